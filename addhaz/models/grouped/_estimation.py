"""The binomial likelihood of a grouped sample, its maximum, and what makes that doubtful."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.model import Model
from ..._base.pipeline import Covariance
from ..._base.record import FitRecord, caution
from ..._base.rows import mass_of, problem_of, strata_of
from ..._data.columns import rows
from ..._data.sample import Sample
from ..._engines.grouped import binomial
from ..._engines.grouped.binomial import Grouped, Intervals, Lack, Separated, Trials, Uninformative
from ..._engines.solvers.linear import Unidentified
from ..._inference.identification import unidentified
from ..._support.options import MAX_COLUMNS, TIE_TOLERANCE, count, too_large
from ..._support.warnings import DataWarning, NegativeHazardWarning, warn
from .._concave import ConcaveEstimation, failure, starting_values

# The share of the time at risk that may lie after follow-up; the hazards are low by about as much.
_MOST_OVERHANG = 0.02


def interval_names(breaks: Any) -> list[str]:
    """Name the intervals, with as many digits as it takes to tell their ends apart."""
    digits = next(d for d in range(6, 18) if len({f"{b:.{d}g}" for b in breaks}) == len(breaks))
    ends = [f"{value:.{digits}g}" for value in breaks]
    return [f"({ends[k]}, {ends[k + 1]}]" for k in range(len(ends) - 1)]


@dataclass
class GroupedLikelihood:
    """A sample with the options that group it; it puts the engine's findings into words."""

    sample: Sample
    options: Mapping[str, Any]

    @property
    def intervals(self) -> Intervals:
        """The intervals, with their link and the shape of their baseline."""
        breaks = self.sample.tied(np.array(self.options["breaks"]))
        return Intervals(breaks, self.options["link"], self.options["time_degree"])

    def grouped(self, centre: np.ndarray | None = None) -> Grouped:
        """Return the rows as binomial trials."""
        sample, intervals = self.sample.require_rows(), self.intervals
        n_strata = max(len(sample.strata_levels), 1)
        if n_strata * len(intervals) > MAX_COLUMNS:
            raise ValueError(
                f"There are {n_strata * len(intervals):,} intervals, over all strata; the limit is "
                f"{MAX_COLUMNS:,}. Use fewer breaks, or a model for continuous time."
            )
        if "entry" in sample.outcome:
            entry = sample.outcome["entry"]
            after = np.searchsorted(intervals.breaks, entry * (1 - TIE_TOLERANCE))
            inside = np.r_[intervals.breaks, 0.0][after] * (1 - TIE_TOLERANCE) > entry
            if inside.any():
                raise ValueError(
                    f"{sample.labels['entry']!r} falls inside an interval in "
                    f"{rows(sample.index, inside)}. Move each entry, and each change of a "
                    "covariate, up to the next break, and leave out the rows that end by then."
                )
        problem = problem_of(sample, sample.blocks["exog"].values, sample.strata)
        try:
            return Grouped(problem, intervals, n_strata, centre)
        except Uninformative as error:
            raise self._uninformative(error) from None
        except binomial.TooManyTrials as error:
            raise too_large("The person-intervals", error.args[0], "Use fewer breaks.") from None

    def _where(self, stratum: int) -> str:
        labels = self.sample.strata_labels
        return f" of stratum {labels[stratum]!r}" if labels else ""

    def _uninformative(self, error: Uninformative) -> ValueError:
        where, degree = self._where(error.stratum), self.options["time_degree"]
        if error.lack is Lack.INTERVALS:
            return ValueError(
                f"time_degree={degree} needs {degree + 1} interval(s){where} with both events and "
                "survivors, and there are fewer. Lower it, or change breaks."
            )
        names = interval_names(self.options["breaks"])
        listed = ", ".join(names[k] for k in error.intervals[:5]) + ", ..." * (
            len(error.intervals) > 5
        )
        what = {
            Lack.AT_RISK: "Nobody is at risk",
            Lack.EVENTS: "There are no events",
            Lack.SURVIVORS: "Everyone at risk fails",
        }[error.lack]
        return ValueError(
            f"{what} in {listed}{where}, so the baseline there cannot be estimated. Remove breaks "
            "to merge intervals or to end sooner, or smooth the baseline with time_degree."
        )

    def baseline_names(self) -> list[str]:
        """Name the parameters of the baseline."""
        degree, names = self.options["time_degree"], interval_names(self.options["breaks"])
        if degree is not None:
            names = ["Intercept", "time", *(f"time^{j}" for j in range(2, degree + 1))][
                : degree + 1
            ]
        labels = self.sample.strata_labels
        return [f"{name}[{label}]" for label in labels for name in names] or names

    def maximise(
        self, maxiter: int, start_params: Any = None
    ) -> tuple[Trials, np.ndarray, str | None]:
        """Return the likelihood at the estimates, the estimates, and why they are no maximum."""
        names, grouped = self.sample.blocks["exog"].names, self.grouped()
        try:
            found = grouped.fit(count("maxiter", maxiter), starting_values(start_params, names))
        except (Unidentified, Separated) as error:
            if error.column < 0:
                raise ValueError(
                    "The data cannot determine the baseline. Lower time_degree."
                ) from None
            if isinstance(error, Unidentified):
                raise unidentified(error, names, self.sample) from None
            raise ValueError(
                f"{names[error.column]!r} separates the events perfectly: among them it is "
                "constant, or fixed by the interval and the other terms, so its excess risk has "
                "no standard error. Merge levels that have no events, or remove the term."
            ) from None
        runaway = [n for n, flag in zip(names, found.runaway[grouped.m :], strict=True) if flag]
        with np.errstate(all="ignore"):
            trials = grouped.at(found.x)
        trouble = None if found.converged else failure(runaway)
        return trials, grouped.to_user @ found.x, trouble

    def overhanging(self, grouped: Grouped) -> list[str]:
        """Warn of a break so long after the end of follow-up that it distorts the estimates."""
        shares, sample = grouped.overhang(), self.sample
        if shares.sum() <= _MOST_OVERHANG:
            return []
        stratum = int(shares.argmax())
        end = sample.outcome["time"][strata_of(sample) == stratum].max(keepdims=True)
        name = interval_names(self.options["breaks"])[grouped.intervals.locate(end)[0][0]]
        message = (
            f"The follow-up{self._where(stratum)} ends at {end[0]:g}, but the events in {name} are "
            "taken to lie anywhere in that interval. That understates the hazard there, and biases "
            "the effects. End the breaks at or before the end of follow-up."
        )
        warn(message, DataWarning)
        return [message]

    def held(self, trials: Trials) -> list[str]:
        """Warn where the additive fit rests on its constraint."""
        names = interval_names(self.options["breaks"])
        places = [divmod(slot, len(names)) for slot in trials.held.tolist()]
        if not places:
            return []
        listed = ", ".join(names[k] + self._where(stratum) for stratum, k in places[:5])
        message = (
            f"The hazard of the lowest-risk rows would be negative in {listed}"
            f"{', ...' * (len(places) > 5)}, and is held at zero. That pulls the excess risks "
            "toward zero, and makes the inference approximate. Wider intervals may avoid it."
        )
        warn(message, NegativeHazardWarning)
        return [message]


@dataclass(kw_only=True)
class GroupedRecord(FitRecord):
    """The record of a grouped fit. Its baseline is that at covariates of ``centre``."""

    all_params: np.ndarray
    all_cov: np.ndarray
    baseline_names: list[str]
    centre: np.ndarray


class GroupedEstimation(ConcaveEstimation):
    """The maximum of the binomial likelihood."""

    def __init__(self, model: Model, maxiter: int, start_params: Any) -> None:
        super().__init__(model)
        sample, breaks = self.sample, model._options["breaks"]
        self.likelihood = likelihood = GroupedLikelihood(sample, model._options)
        self.trials, self.all_params, trouble = likelihood.maximise(maxiter, start_params)
        grouped, self.solved = self.trials.grouped, None
        self.params, self.refit = self.all_params[: len(grouped.z)], grouped.refit
        self.n_baseline = len(self.all_params) - len(self.params)
        self.llf, self.end = float(self.trials.llf * grouped.unit), breaks[-1]
        at_risk = np.minimum(sample.outcome["time"], self.end) - sample.outcome.get("entry", 0.0)
        self.person_time = sample.total(np.maximum(at_risk, 0.0))
        notes = likelihood.overhanging(grouped) + ([] if trouble else likelihood.held(self.trials))
        if later := sample.total(sample.outcome["event"]) - sample.total(grouped.observed):
            notes.append(f"{later:,.0f} event(s) after the last break are counted as censored.")
        self.notes = list(map(caution, notes))
        self.facts = [
            ["Link", model._options["link"]],
            ["Intervals", f"{len(breaks) - 1}, to {breaks[-1]:g}"],
            ["Log-likelihood", f"{self.llf:.3f}"],
        ]
        self.conclude(trouble, grouped.observed)

    def plain_covariance(self) -> Covariance:
        return Covariance(self.trials.covariance())

    def robust_covariance(self) -> Covariance:
        influence = self.trials.grouped.by_unit(self.trials.influences())
        return Covariance(influence @ influence.T)

    def influences(self) -> np.ndarray:
        return (self.trials.influences() * mass_of(self.sample)).T

    def record(self, found: Covariance, **common: Any) -> FitRecord:
        return GroupedRecord(
            **common,
            llf=self.llf,
            restrained=list(range(len(self.params))) if len(self.trials.held) else [],
            all_params=self.all_params,
            all_cov=(found.matrix + found.matrix.T) / 2,
            baseline_names=self.likelihood.baseline_names(),
            centre=self.trials.grouped.centre,
        )
