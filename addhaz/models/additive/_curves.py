"""The curves and residuals of a least-squares fit."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._base.curves import ModelCurves, by_stratum
from ..._base.fitted_rows import changes_within_subjects
from ..._base.rows import new_offset, offset_of, zero_offsets
from ..._data.new_rows import NewRows
from ..._engines.least_squares.curves import Curves
from ..._engines.least_squares.fit import Fit
from ..._engines.least_squares.units import Units
from ..._engines.risk_sets.problem import Problem
from ..._engines.standardised.additive import mean_survival
from ..._engines.standardised.mean_curve import MeanCurve
from ..._inference import clipping
from ..._inference.prediction import Request, Values
from ..._support.warnings import noted
from ._least_squares import LeastSquaresModel, LeastSquaresRecord

# Up to this share of the rows fitted, offsets of 0 are strays, such as a life table's rounding.
_STRAY_ZEROS = 0.05


class LeastSquaresCurves(ModelCurves):
    """Curves from the engine's fit of each cause."""

    model: LeastSquaresModel
    record: LeastSquaresRecord
    biased_by_ties = True
    curves_type: type[Curves] = Curves

    @cached_property
    def problem(self) -> Problem:
        """The rows as the engine takes them."""
        self.model._sample.require_rows()
        return self.model._problem(self.record.tau)

    @cached_property
    def solved(self) -> list[Fit]:
        """The fit of each cause that is reported."""
        return self.model._estimator(self.record.bandwidth).solve(self.problem)

    @cached_property
    def _units(self) -> dict[tuple[Fit, bool], Units]:
        return {}

    def units_of(self, fit: Fit, robust: bool = False) -> Units:
        """Return the influences behind a curve's variance: robust if asked, or if the fit's are."""
        key = fit, robust or self.record.by_unit
        if key not in self._units:
            self._units[key] = Units(self.problem, *key)
        return self._units[key]

    def fit_options(self) -> dict[str, Any]:
        tau, bandwidth = self.record.tau, self.record.bandwidth
        return {"tau": tau} | (
            {} if bandwidth is None else {"method": "wls", "bandwidth": bandwidth}
        )

    def corners(self) -> tuple[np.ndarray, np.ndarray]:
        # With a time effect, or competing risks, the curves bend a little between the data's times.
        ends = [fit.projection.grid.right for fit in self.solved]
        return np.unique(
            np.concatenate([np.linspace(0, self.record.end, 2049), *ends])
        ), self.event_times()

    def known_until(self, rows: NewRows, cause: Any, given: float | None) -> float:
        return known_until(self.solved[0], rows, given, self.curves_type)

    def standardised(
        self, rows: NewRows, share: np.ndarray, times: np.ndarray, cause: Any, given: float | None
    ) -> MeanCurve:
        units = self.units_of(self.solved[0], robust=True)
        x, z, offset = varying_of(rows), _constant(rows), new_offset(rows.blocks)
        return mean_survival(
            units, x, z, rows.strata, share, times, given, offset, self.curves_type
        )

    def event_times(self) -> np.ndarray:
        return event_times_of(self.solved)

    def cumulative_hazard(self, request: Request, monotone: bool, with_variance: bool) -> Values:
        return self.hazard_of(self.solved[0], request, monotone, with_variance)

    def is_net(self, rows: NewRows) -> np.ndarray:
        offset = new_offset(rows.blocks)
        if offset is None or self._zero_is_ordinary:
            return super().is_net(rows)
        return offset == 0

    @cached_property
    def _zero_is_ordinary(self) -> bool:
        """Whether so many of the rows fitted have no known hazard that 0 is like any value."""
        return zero_offsets(self.sample) > _STRAY_ZEROS

    def event_free(self, request: Request, cause: Any) -> np.ndarray:
        out = super().event_free(request, cause)
        # The search for a quantile needs curves that never rise, and they cross at the same time.
        if (net := self.is_net(request.rows)).any():
            out[net] = np.exp(-self._tabulate(self.solved[0], request, True, False)[0][net])
        return out

    def offset_doubts(self, rows: NewRows) -> list[str]:
        if "offset" not in rows.blocks or self.is_net(rows).all() or not self._offset_changes:
            return []
        text = (
            "The fitted offset changes during follow-up, but a prediction holds each row's fixed "
            "from time 0, and so leaves out that a population's rate rises with age."
        )
        if not self._zero_is_ordinary:
            text += (
                " For net survival, set the offset to 0. For overall survival, multiply that by "
                "the life table's survival."
            )
        return noted(text)

    @cached_property
    def _offset_changes(self) -> bool:
        offset = offset_of(self.sample)
        return offset is not None and changes_within_subjects(self.sample, offset)

    def hazard_of(self, fit: Fit, request: Request, monotone: bool, with_variance: bool) -> Values:
        """Return one fit's cumulative hazard, with a warning if it leans on a negative hazard."""
        found = self._tabulate(fit, request, monotone, with_variance)
        if monotone:
            if (net := self.is_net(request.rows)).any():
                found[0][net] = self._tabulate(fit, request, False, False)[0][net]
            self.check_clipping(fit, request, found[0])
        return found

    def _tabulate(self, fit: Fit, request: Request, monotone: bool, with_variance: bool) -> Values:
        shape = len(request.rows.strata), len(request.times)
        values, variances = [], []
        for stratum, chosen, x, z in designs(request.rows):
            curves = self.curves_type(fit, stratum, given=request.given)
            at = curves.locate(request.times)
            x, z = curves.standardise(x, z)
            unknown = curves.beyond(request.times)
            if with_variance:
                variances.append((chosen, unknown, curves.variances(x, z, at, self.units_of(fit))))
            offset = new_offset(request.rows.blocks, chosen)
            values.append((chosen, unknown, curves.values(x, z, at, monotone, offset)))
        return _joined(values, shape), _joined(variances, shape) if with_variance else None

    def check_clipping(
        self,
        fit: Fit,
        request: Request,
        kept: np.ndarray | None = None,
        hazard: str = "hazard",
        incidence: np.ndarray | None = None,
    ) -> bool:
        """Warn as ``clipping.check`` does, of one fit's curves, and say if it did."""
        raw = partial(self._tabulate, fit, request, False)
        kept = self._tabulate(fit, request, True, False)[0] if kept is None else kept
        strata, places = np.unique(request.rows.strata, return_inverse=True)
        steps = np.empty((len(strata), len(request.times)))
        for step, stratum in zip(steps, strata.tolist(), strict=True):
            step[:] = _event_steps(Curves(fit, stratum), request.times)
        return clipping.check(
            request.times,
            kept,
            raw(False)[0],
            lambda: raw(True)[1],
            steps if len(strata) == 1 else steps[places],
            hazard=hazard,
            incidence=incidence,
        )

    def _by_row(self, fit: Fit, values: np.ndarray) -> np.ndarray:
        """Put the engine's row values back in the order of the data."""
        return np.bincount(fit.rows.source, values, len(self.sample))

    def observed_and_expected(self) -> tuple[np.ndarray, np.ndarray]:
        size, fits = len(self.sample), self.solved
        observed = [np.bincount(fit.rows.source[fit.events], minlength=size) for fit in fits]
        return np.array(observed), np.array([self._by_row(fit, fit.expected()) for fit in fits])

    def dfbeta(self) -> np.ndarray:
        columns = []
        for fit in self.solved:
            influence = fit.bread @ fit.influences()
            influence *= 1.0 if fit.rows.weights is None else fit.rows.weights
            columns += [self._by_row(fit, values) for values in influence]
        return np.reshape(columns, (len(columns), len(self.sample))).T

    def reach(self, tau: float, one_sided: bool) -> float:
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


def _event_steps(curves: Curves, times: np.ndarray) -> np.ndarray:
    """Return how far a curve can have fallen, by each time, for each event that did not occur."""
    cell = curves.locate(times).cell
    # After delayed entries it fell while fewer were at risk, so their mean number so far counts.
    spans = (curves.right - curves.left) * curves.occupied
    person_time, span = np.cumsum(curves.at_risk * spans)[cell], np.cumsum(spans)[cell]
    mean = np.divide(person_time, span, out=np.full(len(cell), np.inf), where=span > 0)
    return 1 / np.maximum(np.minimum(curves.at_risk[cell], mean), 1)


def event_times_of(fits: list[Fit]) -> np.ndarray:
    """Return the distinct times of the events in any of the fits."""
    return np.unique(np.concatenate([fit.projection.grid.right[fit.cells] for fit in fits]))


def known_until(fit: Fit, rows: NewRows, given: float | None, kind: type[Curves] = Curves) -> float:
    """Return the time up to which one fit gives the curves of all these rows."""
    ends = []
    for stratum, _, x, z in designs(rows):
        curves = kind(fit, stratum, given=given)
        ends.append(
            curves.known_until(curves.standardise(x, z)[0]).min() if x.shape[1] > 1 else curves.end
        )
    return float(min(ends))


def varying_of(rows: NewRows) -> np.ndarray:
    """Return x: the intercept, and any time-varying columns."""
    return np.column_stack(
        [np.ones(len(rows.strata)), *rows.blocks.get("varying", np.empty((0, 0))).T]
    )


def _constant(rows: NewRows) -> np.ndarray:
    return rows.blocks["exog" if "exog" in rows.blocks else "prop"]


def designs(rows: NewRows) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
    """Yield each stratum with its rows' places, x and z."""
    x, z = varying_of(rows), _constant(rows)
    for stratum, chosen in by_stratum(rows):
        own = slice(None) if len(chosen) == len(z) else chosen
        yield stratum, chosen, x[own], z[own]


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
