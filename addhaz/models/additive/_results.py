"""What the results of the three least-squares models share: curves and residuals."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._base.curves import CurveResults
from ..._base.methods import EquivalenceTesting
from ..._engines.least_squares.curves import Curves
from ..._engines.least_squares.fit import Fit
from ..._engines.least_squares.units import Units
from ..._engines.risk_sets.problem import Problem
from ..._formula import NewRows
from ..._inference.prediction import Request
from ._least_squares import LeastSquaresModel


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
