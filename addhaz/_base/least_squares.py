"""What the three least-squares models share: fitting, residuals and curves."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._estimation.least_squares.curves import Curves
from .._estimation.least_squares.estimator import Estimator
from .._estimation.least_squares.fit import Fit
from .._estimation.least_squares.jackknife import Indispensable
from .._estimation.least_squares.linear import Unidentified
from .._estimation.least_squares.problem import Problem
from .._estimation.least_squares.time_effect import TimeEffect
from .._estimation.least_squares.units import Units
from .._formula import Block, NewRows
from .._options import TIE_TOLERANCE, listing, one_of, positive
from .._warnings import DataWarning, warn
from . import covariance, sparsity
from .curves import CurveResults
from .equivalence import EquivalenceTesting
from .identification import unidentified_column
from .model import Model
from .prediction import Request
from .results import describe_sample
from .summary import amount


def time_effect_options(time_effect: Any, time_scale: Any) -> dict[str, Any]:
    """Check the two options that define g(t)."""
    if not callable(time_effect):
        one_of("time_effect (or a function)", time_effect, ("constant", "exp"))
    return {"time_effect": time_effect, "time_scale": positive("time_scale", time_scale)}


def _joined(
    parts: list[tuple[np.ndarray, np.ndarray, np.ndarray]], shape: tuple[int, int]
) -> np.ndarray:
    """Join the values of some rows each, with NaN at the times that are unknown for them."""
    for _, unknown, values in parts:
        values[:, unknown] = np.nan
    if len(parts) == 1:
        return parts[0][2]
    out = np.empty(shape)
    for chosen, _, values in parts:
        out[chosen] = values
    return out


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
        notes += sparsity.doubts(sample, cov_type != "sandwich")
        if estimated_weights and cov_type == "sandwich":
            notes.append("This covariance treats the censoring weights as known.")
        eventless = [fit.eventless() for fit in fits]
        if any(column is not None for column in eventless):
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

    def _eventless(self, columns: list[int | None]) -> list[str]:
        """Warn of a group without events, whose own variance every covariance takes to be 0."""
        notes = []
        for place, column in enumerate(columns):
            if column is not None:
                name = (self._sample.blocks["exog"].names + self._varying().names)[column]
                cause = f" of cause {self.causes[place]!r}" if hasattr(self, "causes") else ""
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


class LeastSquaresResults(EquivalenceTesting, CurveResults):
    """Results that rebuild the engine's fits from the data when they are needed."""

    model: LeastSquaresModel

    def __init__(
        self, model: LeastSquaresModel, record: dict[str, Any], fits: list[Fit] | None = None
    ) -> None:
        super().__init__(model, record)
        if fits is not None:
            self.__dict__["_fits"] = fits

    @property
    def tau(self) -> float:
        """The time at which follow-up was cut: the fit's ``tau``, or else the largest time."""
        return self._record["tau"]

    @property
    def llf(self) -> float:
        """Not available: least squares has no likelihood."""
        raise AttributeError(f"{type(self.model).__name__} is not fitted by likelihood.")

    @property
    def _by_unit(self) -> bool:
        return self.cov_type != "sandwich"

    @cached_property
    def _problem(self) -> Problem:
        self.model._sample.require_rows()
        return self.model._problem(self.tau)

    @cached_property
    def _fits(self) -> list[Fit]:
        return self.model._estimator(self._record).solve(self._problem)

    @cached_property
    def _units(self) -> dict[Fit, Units]:
        return {}

    def _units_of(self, fit: Fit) -> Units:
        """Return the influences behind a curve's variance: robust, unless the fit's are not."""
        if fit not in self._units:
            self._units[fit] = Units(self._problem, fit, self._by_unit)
        return self._units[fit]

    def _event_times(self) -> np.ndarray:
        return self._times_of(self._fits)

    @staticmethod
    def _times_of(fits: list[Fit]) -> np.ndarray:
        return np.unique(np.concatenate([fit.projection.grid.right[fit.cells] for fit in fits]))

    def _by_stratum(
        self, rows: NewRows
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
        """Yield each stratum with its rows' places, x and z."""
        strata = rows.strata
        x = np.column_stack([np.ones(len(strata)), *rows.blocks.get("varying", np.empty((0, 0))).T])
        order = np.argsort(strata, kind="stable")
        for chosen in np.split(order, np.flatnonzero(np.diff(strata[order])) + 1):
            if len(chosen) == len(strata) > 0:
                yield int(strata[0]), chosen, x, rows.blocks["exog"]
            elif len(chosen):
                yield int(strata[chosen[0]]), chosen, x[chosen], rows.blocks["exog"][chosen]

    def _hazard_of(
        self, fit: Fit, request: Request, monotone: bool, with_variance: bool
    ) -> tuple[np.ndarray, np.ndarray | None]:
        shape = len(request.rows.strata), len(request.times)
        values, variances = [], []
        for stratum, chosen, x, z in self._by_stratum(request.rows):
            curves = Curves(fit, stratum)
            at = curves.locate(request.times)
            x, z = curves.standardise(x, z)
            unknown = curves.beyond(request.times)
            if with_variance:
                variances.append((chosen, unknown, curves.variances(x, z, at, self._units_of(fit))))
            values.append((chosen, unknown, curves.values(x, z, at, monotone)))
        return _joined(values, shape), _joined(variances, shape) if with_variance else None

    def _cumulative_hazard(
        self, request: Request, monotone: bool, with_variance: bool
    ) -> tuple[np.ndarray, np.ndarray | None]:
        return self._hazard_of(self._fits[0], request, monotone, with_variance)

    def _survival(
        self, request: Request, monotone: bool, with_variance: bool
    ) -> tuple[np.ndarray, np.ndarray | None]:
        # Both arrays are made for this request, and can be large, so they are reused.
        values, variances = self._cumulative_hazard(request, monotone, with_variance)
        np.exp(np.negative(values, out=values), out=values)
        if variances is not None:
            variances *= values
            variances *= values
        return values, variances

    def _baseline_of(self, fit: Fit, times: Any, monotone: bool) -> pd.DataFrame:
        rows = self._each_stratum(at_mean=False)
        request = Request(
            rows, self._event_times() if times is None else times, sample=self._sample
        )
        return request.frame(self._hazard_of(fit, request, monotone, False)[0])

    def baseline_cumulative_hazard(
        self, times: Any = None, *, monotone: bool = False
    ) -> pd.DataFrame:
        """Return the cumulative hazard of a subject whose covariates are all zero.

        Parameters
        ----------
        times : array_like, optional
            By default, the event times.
        monotone : bool, default False
            Return the running maximum. The estimate itself, to which excess risks add, falls
            wherever zero lies well outside the data.

        Returns
        -------
        DataFrame
            Times down the index, and a column for each stratum, or one called ``baseline``.
        """
        return self._baseline_of(self._fits[0], times, monotone)

    def predict(self, newdata: Any = None) -> pd.Series:
        """Return the linear predictor z'b, the constant excess hazard over the baseline.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            By default, the rows used in the fit.

        Returns
        -------
        Series
            NaN for a row with a missing covariate.
        """
        rows = self._new_rows(newdata, None, need_strata=False)
        params = np.array([fit.params for fit in self._fits])
        return self._by_fit(rows.spread(params @ rows.blocks["exog"].T), rows.index)

    def _by_fit(self, values: np.ndarray, index: pd.Index) -> Any:
        """Label (fits, rows) values."""
        return pd.Series(values[0], index)

    def _by_row(self, fit: Fit, values: np.ndarray) -> np.ndarray:
        """Put the engine's row values back in the order of the data."""
        return np.bincount(fit.rows.source, values, len(self._sample))

    def _residuals(self, martingale: bool) -> Any:
        out = []
        for fit in self._fits:
            values = -fit.expected() if martingale else fit.expected()
            values[fit.events] += martingale
            out.append(self._by_row(fit, values))
        return self._by_fit(np.array(out), self._sample.index)

    @property
    def martingale_residuals(self) -> pd.Series:
        """Each row's observed less expected events, up to ``tau``."""
        return self._residuals(martingale=True)

    @property
    def cox_snell_residuals(self) -> pd.Series:
        """Each row's fitted cumulative hazard over its time at risk; it can be negative."""
        return self._residuals(martingale=False)

    @property
    def dfbeta(self) -> pd.DataFrame:
        """To first order, the estimates less those without the row (or one copy of it)."""
        columns = []
        for fit in self._fits:
            influence = fit.projection.bread @ fit.influences()
            influence *= 1.0 if fit.rows.weights is None else fit.rows.weights
            columns += [self._by_row(fit, values) for values in influence]
        values = np.reshape(columns, (len(columns), len(self._sample))).T
        return pd.DataFrame(values, self._sample.index, self._names)

    def _reach(self, tau: float, one_sided: bool) -> float:
        effect = self.model._effect()
        if effect.shape == "constant":
            return tau
        edges = np.linspace(0, tau, 1025)
        reach = np.cumsum(effect.integral(edges[:-1], edges[1:]))
        if one_sided and reach.min() < 0:
            raise ValueError(
                "A one-sided test needs a time_effect whose integral is never negative."
            )
        return float(np.abs(reach).max())
