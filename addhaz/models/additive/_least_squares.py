"""What the three least-squares models share: their options, and their estimation."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.model import Model
from ..._base.pipeline import Covariance, Estimation
from ..._base.record import FitRecord, Note, caution, description
from ..._base.rows import offset_of
from ..._data.sample import Block
from ..._engines.least_squares.estimator import Estimator
from ..._engines.least_squares.jackknife import Indispensable
from ..._engines.least_squares.units import Units
from ..._engines.risk_sets.problem import Problem
from ..._engines.risk_sets.time_effect import Fault, TimeEffect
from ..._engines.solvers.linear import Unidentified
from ..._inference import covariance
from ..._inference.few_events import Outcome
from ..._inference.identification import unidentified, unidentified_column
from ..._output.summary import amount
from ..._support.options import MAX_COLUMNS, TIE_TOLERANCE, one_of, positive
from ..._support.warnings import DataWarning
from .._notes import empty_risk_sets


def time_effect_options(time_effect: Any, time_scale: Any) -> dict[str, Any]:
    """Check the two options that define g(t)."""
    if not callable(time_effect):
        one_of("time_effect (or a function)", time_effect, ("constant", "exp"))
    return {"time_effect": time_effect, "time_scale": positive("time_scale", time_scale)}


def _refusal(fault: Fault, time: float) -> ValueError:
    texts = {
        "shape": "must return one number for each time it is given.",
        "infinite": f"is not finite at time {time:g}. Use a function that is finite throughout "
        "follow-up, such as log(1 + t) in place of log(t).",
        "rough": f"cannot be integrated near time {time:g}. Use a function that is bounded and "
        "piecewise smooth.",
    }
    return ValueError(f"time_effect {texts[fault]}")


@dataclass(kw_only=True)
class LeastSquaresRecord(FitRecord):
    """The record of a least-squares fit."""

    # That of the efficient weights, if they were used.
    bandwidth: float | None = None
    # The summary's supremum tests and its notes on rank, as text, once they have been made.
    tests: dict[str, Any] | None = None


class LeastSquaresModel(Model):
    """A model that the least-squares engine fits."""

    def _status(self) -> np.ndarray:
        """Return 0 where censored, and 1, 2, ... for the causes."""
        return self._sample.outcome["event"].view(np.int8)

    def _varying(self) -> Block:
        """Return the time-varying columns, beside the intercept."""
        return self._sample.blocks.get("varying") or Block(np.empty((len(self._sample), 0)), [], {})

    def _constant(self) -> Block:
        """Return the columns that have a coefficient each."""
        return self._sample.blocks["exog"]

    def _estimator(self, bandwidth: float | None) -> Estimator:
        return Estimator(bandwidth=bandwidth)

    def _effect(self) -> TimeEffect:
        if "time_effect" not in self._options:
            return TimeEffect()
        return TimeEffect(self._option("time_effect"), self._options["time_scale"], _refusal)

    def _problem(self, tau: float | None) -> Problem:
        sample = self._sample
        return Problem(
            sample.outcome["time"],
            self._status(),
            self._constant().values.T,
            self._varying().values.T,
            sample.outcome.get("entry"),
            sample.strata,
            sample.groups,
            sample.weights,
            sample.freq_weights,
            self._effect(),
            tau,
            sample.outcome.get("censoring_time"),
            offset_of(sample),
            censoring_group=sample.outcome.get("censoring_group"),
        )

    def _observed(self, tau: float | None) -> np.ndarray:
        """Return the status of each row at ``tau``."""
        status, time = self._status(), self._sample.require_rows().outcome["time"]
        if tau is None:
            return status
        observed = status * (time * (1 - TIE_TOLERANCE) <= tau)
        if not observed.any():
            raise ValueError(
                f"There are no events by tau={tau:g}; the first is at {time[status > 0].min():g}. "
                "Use a later tau."
            )
        return observed

    def _refuse_wide(self) -> None:
        """Refuse more constant effects than rows, before their matrix exhausts the memory."""
        rows, columns = self._sample.require_rows().blocks["exog"].values.shape
        if columns > max(rows, MAX_COLUMNS):
            raise ValueError(
                f"There are {columns:,} covariates for {rows:,} rows, too many to estimate without "
                "a penalty. Use fit_regularized, with a positive alpha or none."
            )

    def _cause_label(self, place: int) -> str:
        """Name the cause of one of the fits, if the model has causes."""
        return ""


class LeastSquaresEstimation(Estimation):
    """The least-squares fit of each cause, to follow-up that is cut at ``tau``."""

    plain = "sandwich"

    def __init__(
        self,
        model: LeastSquaresModel,
        tau: float | None,
        bandwidth: float | None = None,
        estimator: Estimator | None = None,
    ) -> None:
        super().__init__(model)
        self.model, self.tau, sample = model, tau, self.sample
        self.estimator, self.problem = estimator or model._estimator(bandwidth), model._problem(tau)
        observed = model._observed(tau)
        self.outcomes = [
            Outcome(model._cause_label(place), observed == cause, list(sample.blocks))
            for place, cause in enumerate(self.estimator.causes)
        ]
        self.events = [int(sample.total(outcome.failed)) for outcome in self.outcomes]
        at_risk = np.minimum(self.problem.time, tau) if tau else self.problem.time
        if self.problem.entry is not None:
            at_risk = np.maximum(at_risk - self.problem.entry, 0)
        self.person_time = sample.total(at_risk)
        if not self.person_time:
            raise ValueError("There is no person-time: every row ends at time 0. Check the times.")
        try:
            self.solved = self.estimator.solve(self.problem)
        except Unidentified as error:
            raise self._unidentified(error) from None
        self.params = np.concatenate([fit.params for fit in self.solved])
        self.refit = functools.partial(self.estimator.refit, self.problem)
        self.end = max(fit.projection.grid.tau for fit in self.solved)
        self.facts = [["Follow-up to", amount(self.end)]]
        self.notes = self._describe()
        if self.problem.offset is not None:
            self._describe_offset(sample.total(self.problem.offset * at_risk))

    def _describe_offset(self, expected: float) -> None:
        """Set the events that the offset accounts for beside those observed."""
        known, observed = " + ".join(self.sample.blocks["offset"].names), self.events[0]
        self.facts.append(["Events from offset", f"{expected:,.1f}"])
        text = f"The baseline and the effects are in excess of the known hazard {known}."
        self.notes = [description(text), *self.notes]
        # A healthy cohort can have half of a population's mortality, but a wrong unit is far worse.
        if not -0.1 * observed <= expected <= 3 * observed + 10:
            text = (
                f"The known hazard {known} accounts for {expected:,.0f} events, but {observed:,} "
                "occurred. It must be in events per unit of the model's time: not per 1,000, not "
                "per year if time is in days, and not a log."
            )
            self.doubts = [caution(text, DataWarning)]

    def plain_covariance(self) -> Covariance:
        return Covariance(self.estimator.sandwich(self.problem, self.solved, False))

    def robust_covariance(self) -> Covariance:
        return Covariance(self.estimator.sandwich(self.problem, self.solved, True))

    def influences(self) -> np.ndarray:
        rows = replace(self.problem, groups=None)
        return np.vstack([Units(rows, fit, True).influence for fit in self.solved]).T

    def jackknife(self, resampling: covariance.Resampling) -> Covariance:
        try:
            changes = self.estimator.deletions(self.problem, self.solved, resampling.progress)
        except Indispensable as error:
            raise covariance.undefined_jackknife(self.sample, error.unit, str(error)) from None
        if changes is None:
            return super().jackknife(resampling)
        return Covariance(covariance.jackknife_covariance(self.sample, changes))

    def diagnose(self, found: Covariance, by_unit: bool) -> list[Note]:
        """Warn of a group without events, whose own variance every covariance takes to be 0."""
        sample, model, cov = self.sample, self.model, found.matrix
        eventless = {
            i: j for i, fit in enumerate(self.solved) if (j := fit.eventless()) is not None
        }
        if eventless:
            # Two rounding errors, in place of two zeros, would give a z of any size.
            weight = 1.0 if sample.weights is None else sample.weights.mean()
            usual = np.concatenate([fit.projection.bread.diagonal() for fit in self.solved])
            noise = cov.diagonal() < 1e-22 * usual * weight * sum(self.events) / self.person_time
            self.params[noise] = cov[noise] = cov[:, noise] = 0.0
        names = [repr(model.exog_names[j]) for j in (cov.diagonal() <= 0).nonzero()[0]]
        if names or eventless:
            self.outcomes = []
        if names:
            text = (
                f"The standard error of {', '.join(names)} is 0 only because no event occurs while "
                "the covariate varies among those at risk. It cannot be tested."
            )
            return [caution(text, DataWarning)]
        notes = []
        for place, column in eventless.items():
            name = (sample.blocks["exog"].names + model._varying().names)[column]
            cause = model._cause_label(place) and f" of {model._cause_label(place)}"
            text = (
                f"There are no events{cause} at some level of {name!r}, or in some combination "
                "with the terms before it. Its standard error leaves out that group, and may "
                "be far too small. Merge rare levels, or use an exact test of the rates."
            )
            notes.append(caution(text, DataWarning))
        return notes

    def record(self, found: Covariance, **common: Any) -> FitRecord:
        bandwidth = self.estimator.bandwidth
        return LeastSquaresRecord(
            **common, tau=self.tau or self.end, uncut=self.tau is None, bandwidth=bandwidth
        )

    def _describe(self) -> list[Note]:
        """Say what the coefficients multiply, and where the risk set is empty."""
        projection = self.solved[0].projection
        effect, notes = projection.effect, []
        if effect.shape != "constant":
            t = "t" if effect.scale == 1 else f"t/{effect.scale:g}"
            g = f"exp(-{t})" if effect.shape == "exp" else f"time_effect({t})"
            notes.append(description(f"The excess risk at time t is the coefficient times {g}."))
        if effect.shape == "exp" and 10 * effect.scale < projection.grid.tau:
            text = (
                f"Follow-up after time {3 * effect.scale:g} carries almost no weight; "
                "consider a larger time_scale."
            )
            notes.append(caution(text))
        if "entry" in self.sample.outcome:
            notes += empty_risk_sets(projection.grid, projection.risk.size)
        return notes

    def _unidentified(self, error: Unidentified) -> ValueError:
        varying = self.model._varying().names
        # The engine puts the strata's intercepts before the time-varying columns.
        first = ["the strata"] * len(self.sample.strata_levels) or ["the baseline"]
        names = first + varying if error.block == "x" else self.model._constant().names
        error.partners = [j for j in error.partners if (error.block, j) != ("x", 0)]
        if error.block == "x" and not error.partners:
            cause = "is collinear with the other time-varying terms in every risk set"
            return unidentified_column(self.sample, names[error.column], cause)
        return unidentified(error, names, self.sample, bool(varying))
