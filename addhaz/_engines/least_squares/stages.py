"""Lin and Ying's estimator as the second of two stages: estimated covariates, and weighted copies.

Both need, beside the influences, three integrals over each row's time at risk:

    T_i = int Y_i dt,   R_i = int Y_i r_i dt,   M_i = int Y_i dM_i.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..risk_sets.problem import Problem, arrange
from ..risk_sets.sums import RiskSets
from .fit import Fit
from .projection import Projection


def _in_data_order(fit: Fit, values: np.ndarray, size: int) -> np.ndarray:
    out = np.zeros((*values.shape[:-1], size))
    out[..., fit.rows.source] = values
    return out


def _integrals(fit: Fit, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return T, R and M, in the order of the data."""
    projection = fit.projection
    integrals, length = projection.risk.integrals, projection.length
    time = integrals(length)
    centred = fit.rows.z * time - [integrals(mean * length) for mean in projection.slopes[0]]
    residual = -fit.expected()
    residual[fit.events] += 1.0
    time, centred, residual = (_in_data_order(fit, v, size) for v in (time, centred, residual))
    return time, centred, residual


def covariate_derivative(fit: Fit, direction: np.ndarray) -> np.ndarray:
    """Return (p, rows): the derivative of b as each row's z moves along its own ``direction``."""
    size = direction.shape[1]
    _, centred, residual = _integrals(fit, size)
    change = direction * residual - centred * (fit.params @ direction)
    if fit.rows.mass is not None:
        change *= _in_data_order(fit, fit.rows.mass, size)
    return fit.projection.bread @ change


class _MergedProjection(Projection):
    """That of rows which each stand for several copies; ``within`` is what these add to A."""

    def __init__(self, risk: RiskSets, problem: Problem, within: np.ndarray) -> None:
        self._within = within
        super().__init__(risk, problem.effect)

    def _sweep(self) -> tuple[np.ndarray, np.ndarray]:
        raw, explained = super()._sweep()
        return raw + self._within, explained


class CopiedFit:
    """The fit to several weighted copies of each row, which are never stored.

    The copies share their times and ``problem.z``, and copy k has the further covariates
    ``extra(k)``. In every risk set they act as one row with their total weight and mean
    covariates. Only A sees their spread about that mean.
    """

    def __init__(
        self, problem: Problem, weights: np.ndarray, extra: Callable[[int], np.ndarray]
    ) -> None:
        self._weights, self._extra, self._shared = weights, extra, len(problem.z)
        total = weights.sum(axis=0)
        self._mean = sum(weight * extra(k) for k, weight in enumerate(weights)) / total
        merged = replace(problem, z=np.vstack([problem.z, self._mean]), weights=total)
        grid, rows = arrange(merged)
        risk, time = RiskSets(grid, rows), np.zeros(len(total))
        time[rows.source] = risk.integrals(grid.right - grid.left)
        within = np.zeros((len(merged.z),) * 2)
        for weight, offset in self._offsets():
            within[self._shared :, self._shared :] += (offset * (weight * time)) @ offset.T
        self._fit = Fit(_MergedProjection(risk, merged, within))
        self.params = self._fit.params

    def _offsets(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return ((w, self._extra(k) - self._mean) for k, w in enumerate(self._weights))

    def influences(self) -> Iterator[np.ndarray]:
        """Yield (p, rows) for each copy in turn: its weight times the derivative of b in it."""
        fit, size = self._fit, self._weights.shape[1]
        time, centred, residual = _integrals(fit, size)
        merged = _in_data_order(fit, fit.influences(), size)
        for weight, offset in self._offsets():
            excess = self.params[self._shared :] @ offset
            own = merged - centred * excess
            own[self._shared :] += offset * (residual - excess * time)
            own *= weight
            yield fit.projection.bread @ own
