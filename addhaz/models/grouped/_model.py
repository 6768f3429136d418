"""Regression for survival times that are grouped into intervals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base.model import Model, caller_variables
from ..._data.columns import rows
from ..._data.frames import from_foreign
from ..._engines.grouped.binomial import Grouped, Intervals, Separated, Trials, Uninformative
from ..._engines.solvers.linear import Unidentified
from ..._formula import Sample, sample_from_arrays, sample_from_formula
from ..._formula.arrays import matrix_columns
from ..._formula.newdata import prediction_times
from ..._inference.covariance import Resampling
from ..._support.options import MAX_COLUMNS, TIE_TOLERANCE, count, one_of
from ..._support.warnings import DataWarning, NegativeHazardWarning, warn
from .. import _concave as concave
from ._results import GroupedHazardsResults

_HIGHEST_DEGREE = 5
# The share of the time at risk that may lie after follow-up; the hazards are low by about as much.
_MOST_OVERHANG = 0.02


def check_breaks(breaks: Any, sample: Sample) -> np.ndarray:
    """Return the ends of the intervals, from 0."""
    breaks = from_foreign(breaks)
    if np.ndim(breaks) == 0:
        raise ValueError(
            f"breaks must list the ends of the intervals, as in [5, 10], not {breaks}."
        )
    values = prediction_times(breaks, "breaks", sample)
    values = np.r_[0.0, values[1:] if values[0] == 0 else values]
    if len(values) < 2 or (np.diff(sample.tied(values)) <= TIE_TOLERANCE * values[1:]).any():
        raise ValueError("breaks must increase, and hold at least one time above 0.")
    return values


def interval_names(breaks: Any) -> list[str]:
    """Name the intervals, with as many digits as it takes to tell their ends apart."""
    digits = next(d for d in range(6, 18) if len({f"{b:.{d}g}" for b in breaks}) == len(breaks))
    ends = [f"{value:.{digits}g}" for value in breaks]
    return [f"({ends[k]}, {ends[k + 1]}]" for k in range(len(ends) - 1)]


def grouped_options(
    sample: Sample, breaks: Any, link: str, time_degree: int | None
) -> dict[str, Any]:
    """Check the options that define the model, and return them as plain data."""
    values = check_breaks(breaks, sample)
    one_of("link", link, ("additive", "cloglog", "logit"))
    if time_degree is not None:
        time_degree, widths = count("time_degree", time_degree, 0), np.diff(values)
        if time_degree > _HIGHEST_DEGREE:
            raise ValueError(f"time_degree is at most {_HIGHEST_DEGREE}. Use None for a free one.")
        if link == "logit" and np.ptp(widths) > 1e-9 * widths.max():
            raise ValueError(
                "The odds of an event depend on an interval's width, so the logit link with a "
                "time_degree needs intervals of one width. Change breaks, or use link='cloglog'."
            )
    return {"breaks": values.tolist(), "link": link, "time_degree": time_degree}


def grouped_sample(
    formula: str, data: Any, caller: Mapping[str, Any], name: str, link: str, **options: Any
) -> Sample:
    """Evaluate a formula; a special is allowed where it says what the link does anyway."""
    roles: dict[str | None, str] = {
        None: "exog",
        **({"const": "exog"} if link == "additive" else {}),
    }
    return sample_from_formula(
        formula, data, caller=caller, model=name, outcome="survival", roles=roles, **options
    )


class GroupedHazards(Model):
    """Regression for times that are known only by interval.

    With p the probability of an event in interval k for someone who enters it, and
    ``h = -log(1 - p) / width`` the mean hazard there, ``a_k + z'b`` equals

    - h, for ``link="additive"``: b is the excess risk of the additive hazards model;
    - log h, for ``"cloglog"``: b is the log hazard ratio of the proportional hazards model;
    - log(p / (1 - p)), for ``"logit"``: b is a log odds ratio.

    A row that is censored inside an interval counts as that share of a survivor.

    Parameters
    ----------
    endog, exog, status, strata, groups, weights, freq_weights, missing
        As for ``AdditiveHazards``.
    breaks : array_like
        The ends of the intervals (0, b1], (b1, b2], ...; the first includes time 0. Follow-up
        after the last is left out. The last should not be later than the end of follow-up.
    entry : array_like, optional
        Each entry must be 0 or one of the breaks.
    link : {"additive", "cloglog", "logit"}
        The additive fit keeps the hazard of every row at or above zero.
    time_degree : int, optional
        Make a_k a polynomial of this degree in the interval's midpoint, and not free. With the
        logit link, 0 gives the logistic-exponential model (Kay 1976, section 3.2).

    References
    ----------
    Aranda-Ordaz, F. J. (1983). An extension of the proportional hazards model for grouped data.
    Biometrics 39, 109-117.
    """

    __module__ = "addhaz"

    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: Any = None,
        *,
        breaks: Any,
        entry: Any = None,
        strata: Any = None,
        groups: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        missing: str = "drop",
        link: str = "additive",
        time_degree: int | None = None,
    ) -> None:
        sample = sample_from_arrays(
            {"time": ("endog", endog), "event": ("status", status), "entry": ("entry", entry)},
            {"exog": matrix_columns(exog, "exog")},
            strata=strata,
            groups=groups,
            weights=weights,
            freq_weights=freq_weights,
            missing=missing,
        )
        self._setup(sample, **grouped_options(sample, breaks, link, time_degree))

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        breaks: Any,
        weights: Any = None,
        freq_weights: Any = None,
        missing: str = "drop",
        link: str = "additive",
        time_degree: int | None = None,
    ) -> GroupedHazards:
        """Build the model from an R-style formula.

        Parameters
        ----------
        formula, data, subset, weights, freq_weights, missing
            As for ``AdditiveHazards.from_formula``.
        breaks, link, time_degree
            As for the class.

        Returns
        -------
        GroupedHazards
        """
        sample = grouped_sample(
            formula,
            data,
            caller_variables(),
            cls.__name__,
            link,
            subset=subset,
            weights=weights,
            freq_weights=freq_weights,
            missing=missing,
        )
        return cls._blank()._setup(sample, **grouped_options(sample, breaks, link, time_degree))

    @property
    def _intervals(self) -> Intervals:
        options = self._options
        breaks = self._sample.tied(np.array(options["breaks"]))
        return Intervals(breaks, options["link"], options["time_degree"])

    def _grouped(self, centre: np.ndarray | None = None) -> Grouped:
        sample, intervals = self._sample.require_rows(), self._intervals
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
        problem = concave.problem_of(sample, sample.blocks["exog"].values, sample.strata)
        try:
            return Grouped(problem, intervals, n_strata, centre)
        except Uninformative as error:
            raise self._uninformative(error) from None

    def _where(self, stratum: int) -> str:
        labels = self._sample.strata_labels
        return f" of stratum {labels[stratum]!r}" if labels else ""

    def _uninformative(self, error: Uninformative) -> ValueError:
        where, degree = self._where(error.stratum), self._options["time_degree"]
        if not error.intervals:
            return ValueError(
                f"time_degree={degree} needs {degree + 1} interval(s){where} with both events and "
                "survivors, and there are fewer. Lower it, or change breaks."
            )
        names = interval_names(self._options["breaks"])
        listed = ", ".join(names[k] for k in error.intervals[:5]) + ", ..." * (
            len(error.intervals) > 5
        )
        what = {
            "nobody at risk": "Nobody is at risk",
            "no events": "There are no events",
            "no survivors": "Everyone at risk fails",
        }[error.reason]
        return ValueError(
            f"{what} in {listed}{where}, so the baseline there cannot be estimated. Remove breaks "
            "to merge intervals or to end sooner, or smooth the baseline with time_degree."
        )

    def _baseline_names(self) -> list[str]:
        degree, names = self._options["time_degree"], interval_names(self._options["breaks"])
        if degree is not None:
            names = ["Intercept", "time", *(f"time^{j}" for j in range(2, degree + 1))][
                : degree + 1
            ]
        labels = self._sample.strata_labels
        return [f"{name}[{label}]" for label in labels for name in names] or names

    def _maximise(self, maxiter: int) -> tuple[Trials, np.ndarray, str | None]:
        """Return the likelihood at the estimates, the estimates, and why they are no maximum."""
        names, grouped = self.exog_names, self._grouped()
        try:
            found = grouped.fit(count("maxiter", maxiter))
        except (Unidentified, Separated) as error:
            if error.column < 0:
                raise ValueError(
                    "The data cannot determine the baseline. Lower time_degree."
                ) from None
            if isinstance(error, Unidentified):
                raise concave.unidentified(error, names, self._sample) from None
            raise ValueError(
                f"{names[error.column]!r} separates the events perfectly: among them it is "
                "constant, or fixed by the interval and the other terms, so its excess risk has "
                "no standard error. Merge levels that have no events, or remove the term."
            ) from None
        runaway = [n for n, flag in zip(names, found.runaway[grouped.m :], strict=True) if flag]
        with np.errstate(all="ignore"):
            trials = grouped.at(found.x)
        trouble = None if found.converged else concave.failure(runaway)
        return trials, grouped.to_user @ found.x, trouble

    def _overhanging(self, grouped: Grouped) -> list[str]:
        """Warn of a break so long after the end of follow-up that it distorts the estimates."""
        shares, sample = grouped.overhang(), self._sample
        if shares.sum() <= _MOST_OVERHANG:
            return []
        stratum = int(shares.argmax())
        end = sample.outcome["time"][concave.strata_of(sample) == stratum].max(keepdims=True)
        name = interval_names(self._options["breaks"])[grouped.intervals.locate(end)[0][0]]
        message = (
            f"The follow-up{self._where(stratum)} ends at {end[0]:g}, but the events in {name} are "
            "taken to lie anywhere in that interval. That understates the hazard there, and biases "
            "the effects. End the breaks at or before the end of follow-up."
        )
        warn(message, DataWarning)
        return [message]

    def _held(self, trials: Trials) -> list[str]:
        """Warn where the additive fit rests on its constraint."""
        names = interval_names(self._options["breaks"])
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

    def fit(
        self,
        cov_type: str | None = None,
        *,
        maxiter: int = 200,
        n_boot: int = 1000,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool = True,
        start_params: Any = None,
    ) -> GroupedHazardsResults:
        """Maximise the likelihood, which has one peak at most.

        Parameters
        ----------
        cov_type, maxiter, n_boot, rng, n_jobs, progress
            As for ``ParametricAdditiveHazards.fit``.
        start_params : array_like, optional
            Ignored, since the likelihood has one peak. statsmodels' MICE passes it.

        Returns
        -------
        GroupedHazardsResults
        """
        trials, params, trouble = self._maximise(maxiter)
        sample, grouped, breaks = self._sample, trials.grouped, self._options["breaks"]
        llf, entry = trials.llf * grouped.unit, sample.outcome.get("entry", 0.0)
        at_risk = np.maximum(np.minimum(sample.outcome["time"], breaks[-1]) - entry, 0.0)
        events = sample.total(grouped.observed)
        later = sample.total(sample.outcome["event"]) - events
        notes = self._overhanging(grouped) + ([] if trouble else self._held(trials))
        if later:
            notes.append(f"{later:,.0f} event(s) after the last break are counted as censored.")
        record = concave.inference(
            sample,
            cov_type,
            Resampling(n_boot, rng, n_jobs, progress),
            params=params,
            n_main=len(grouped.z),
            llf=llf,
            trouble=trouble,
            events=events,
            observed=grouped.observed,
            person_time=sample.total(at_risk),
            information=trials.covariance,
            influence=lambda: grouped.by_unit(trials.influences()),
            refit=grouped.refit,
            facts=[
                ["Link", self._options["link"]],
                ["Intervals", f"{len(breaks) - 1}, to {breaks[-1]:g}"],
                ["Log-likelihood", f"{llf:.3f}"],
            ],
            notes=notes,
        )
        record.update(end=breaks[-1], baseline_names=self._baseline_names(), centre=grouped.centre)
        record["restrained"] = list(range(len(grouped.z))) if len(trials.held) else []
        return GroupedHazardsResults(self, record)
