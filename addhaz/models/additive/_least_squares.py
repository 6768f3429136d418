"""What the three least-squares models share: their options, and fitting them."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ..._base.model import Model
from ..._base.results import describe_sample
from ..._engines.least_squares.estimator import Estimator
from ..._engines.least_squares.fit import Fit
from ..._engines.least_squares.jackknife import Indispensable
from ..._engines.risk_sets.problem import Problem
from ..._engines.risk_sets.time_effect import TimeEffect
from ..._engines.solvers.linear import Unidentified
from ..._formula import Block
from ..._inference import covariance
from ..._inference import thin_data as sparsity
from ..._inference.few_events import Outcome
from ..._inference.identification import unidentified_column
from ..._output.summary import amount
from ..._support.options import TIE_TOLERANCE, listing, one_of, positive
from ..._support.warnings import DataWarning, warn


def time_effect_options(time_effect: Any, time_scale: Any) -> dict[str, Any]:
    """Check the two options that define g(t)."""
    if not callable(time_effect):
        one_of("time_effect (or a function)", time_effect, ("constant", "exp"))
    return {"time_effect": time_effect, "time_scale": positive("time_scale", time_scale)}


class LeastSquaresModel(Model):
    """A model that the least-squares engine fits."""

    def _status(self) -> np.ndarray:
        """Return 0 where censored, and 1, 2, ... for the causes."""
        return self._sample.outcome["event"].view(np.int8)

    def _varying(self) -> Block:
        """Return the time-varying columns, beside the intercept."""
        return self._sample.blocks.get("varying") or Block(np.empty((len(self._sample), 0)), [], {})

    def _estimator(self, record: dict[str, Any]) -> Estimator:
        return Estimator(bandwidth=record.get("bandwidth"))

    def _effect(self) -> TimeEffect:
        if "time_effect" not in self._options:
            return TimeEffect()
        return TimeEffect(self._option("time_effect"), self._options["time_scale"])

    def _problem(self, tau: float | None) -> Problem:
        sample = self._sample
        return Problem(
            sample.outcome["time"],
            self._status(),
            sample.blocks["exog"].values.T,
            self._varying().values.T,
            sample.outcome.get("entry"),
            sample.strata,
            sample.groups,
            sample.weights,
            sample.freq_weights,
            self._effect(),
            tau,
            sample.outcome.get("censoring_time"),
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

    def _fit(
        self,
        cov_type: str | None,
        tau: float | None,
        resampling: covariance.Resampling,
        **extra: Any,
    ) -> tuple[dict[str, Any], list[Fit]]:
        """Estimate; return the results' record, which begins as ``extra``, and the fits."""
        sample = self._sample
        if cov_type == "information":
            raise ValueError(
                f"{type(self).__name__} is fitted by least squares, so it has no information "
                "matrix. Use cov_type='sandwich', 'robust', 'jackknife' or 'bootstrap'."
            )
        estimator, problem = self._estimator(extra), self._problem(tau)
        estimated_weights = estimator.subdistribution and problem.censoring_time is None
        cov_type = covariance.choose(cov_type, sample, "sandwich", estimated_weights)
        observed = self._observed(tau)
        plain = sample.freq_weights is None
        events = float(np.count_nonzero(observed)) if plain else sample.total(observed > 0)
        at_risk = np.minimum(problem.time, tau) if tau else problem.time
        if problem.entry is not None:
            at_risk = np.maximum(at_risk - problem.entry, 0)
        person_time = sample.total(at_risk)
        if not person_time:
            raise ValueError("There is no person-time: every row ends at time 0. Check the times.")
        try:
            fits = estimator.solve(problem)
        except Unidentified as error:
            raise self._unidentified(error) from None
        params = np.concatenate([fit.params for fit in fits])
        cov, notes = self._covariance(cov_type, estimator, problem, fits, resampling)
        notes += covariance.cautions(sample, cov_type != "sandwich", len(params))
        if estimated_weights and cov_type == "sandwich":
            notes.append("This covariance treats the censoring weights as known.")
        eventless = [fit.eventless() for fit in fits]
        if any_eventless := any(column is not None for column in eventless):
            # Two rounding errors, in place of two zeros, would give a z of any size.
            weight = 1.0 if sample.weights is None else sample.weights.mean()
            usual = np.concatenate([fit.projection.bread.diagonal() for fit in fits])
            noise = cov.diagonal() < 1e-22 * usual * weight * events / person_time
            params[noise] = cov[noise] = cov[:, noise] = 0.0
        names = [repr(self.exog_names[j]) for j in (cov.diagonal() <= 0).nonzero()[0]]
        if names:
            notes.append(
                f"The standard error of {', '.join(names)} is 0 only because no event occurs while "
                "the covariate varies among those at risk. It cannot be tested."
            )
            warn(notes[-1], DataWarning)
        else:
            notes += self._eventless(eventless)
        outcomes = [
            Outcome(self._cause_label(place), observed == cause, list(sample.blocks))
            for place, cause in enumerate(estimator.causes)
            if not (any_eventless or names)
        ]
        notes += sparsity.doubts(sample, cov_type != "sandwich", outcomes)
        end = max(fit.projection.grid.tau for fit in fits)
        facts = describe_sample(sample, events, person_time)
        record = {
            **extra,
            "params": params,
            "cov": (cov + cov.T) / 2,
            "cov_type": cov_type,
            "nobs": len(sample) if sample.freq_weights is None else int(sample.freq_weights.sum()),
            "n_events": int(events),
            "tau": tau or end,
            "end": end,
            "facts": [*facts, ["Follow-up to", amount(end)]],
            "notes": [*sample.notes, *self._fit_notes(fits), *notes],
        }
        return record, fits

    def _cause_label(self, place: int) -> str:
        """Name the cause of one of the fits, if the model has causes."""
        return ""

    def _eventless(self, columns: list[int | None]) -> list[str]:
        """Warn of a group without events, whose own variance every covariance takes to be 0."""
        notes = []
        for place, column in enumerate(columns):
            if column is not None:
                name = (self._sample.blocks["exog"].names + self._varying().names)[column]
                cause = self._cause_label(place) and f" of {self._cause_label(place)}"
                notes.append(
                    f"There are no events{cause} at some level of {name!r}, or in some combination "
                    "with the terms before it. Its standard error leaves out that group, and may "
                    "be far too small. Merge rare levels, or use an exact test of the rates."
                )
                warn(notes[-1], DataWarning)
        return notes

    def _covariance(
        self,
        cov_type: str,
        estimator: Estimator,
        problem: Problem,
        fits: list[Fit],
        resampling: covariance.Resampling,
    ) -> tuple[np.ndarray, list[str]]:
        if not len(problem.z):
            return np.empty((0, 0)), []
        if cov_type in ("sandwich", "robust"):
            return estimator.sandwich(problem, fits, cov_type == "robust"), []
        refit = functools.partial(estimator.refit, problem)
        if cov_type == "bootstrap":
            return covariance.bootstrap(self._sample, refit, resampling)
        try:
            changes = estimator.deletions(problem, fits, resampling.progress)
        except Indispensable as error:
            raise covariance.undefined_jackknife(self._sample, error.unit, str(error)) from None
        if changes is None:
            return covariance.jackknife(self._sample, refit, resampling), []
        return covariance.jackknife_covariance(self._sample, changes), []

    def _fit_notes(self, fits: list[Fit]) -> list[str]:
        """Say what the coefficients multiply, and where the risk set is empty."""
        projection = fits[0].projection
        effect, grid = projection.effect, projection.grid
        notes = []
        if effect.shape != "constant":
            t = "t" if effect.scale == 1 else f"t/{effect.scale:g}"
            g = f"exp(-{t})" if effect.shape == "exp" else f"time_effect({t})"
            notes.append(f"The excess risk at time t is the coefficient times {g}.")
        if effect.shape == "exp" and 10 * effect.scale < grid.tau:
            notes.append(
                f"Follow-up after time {3 * effect.scale:g} carries almost no weight; "
                "consider a larger time_scale."
            )
        if "entry" in self._sample.outcome:
            empty = (projection.risk.size == 0) & (grid.right > grid.left)
            if empty.any():
                first = np.argmax(empty)
                where = " in a stratum" if len(grid.offsets) > 2 else ""
                more = " and in other spans" if empty.sum() > 1 else ""
                notes.append(
                    f"Nobody is at risk{where} from {grid.left[first]:g} to {grid.right[first]:g}"
                    f"{more}. Predicted curves leave out the hazard there."
                )
        return notes

    def _unidentified(self, error: Unidentified) -> ValueError:
        varying, strata = self._varying().names, self._sample.strata
        # The engine puts the strata's intercepts before the time-varying columns.
        first = ["the strata"] * len(self._sample.strata_levels) or ["the baseline"]
        names = first + varying if error.block == "x" else self._sample.blocks["exog"].names
        name = names[error.column]
        partners = list(
            dict.fromkeys(names[j] for j in error.partners if (error.block, j) != ("x", 0))
        )
        if partners:
            cause = f"is collinear with {listing(partners)}"
        elif error.block == "x":
            cause = "is collinear with the other time-varying terms in every risk set"
        else:
            others = ["the strata"] * (strata is not None) + ["the time-varying terms"] * bool(
                varying
            )
            cause = "is constant among those at risk at each time"
            cause += f", given {' and '.join(others)}" if others else ""
        return unidentified_column(self._sample, name, cause)
