"""The independent units, subjects or clusters, over which variances are summed."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .fit import Fit, cross_product
from .problem import Problem


class Units:
    """Each unit's influence on a fit, such that summed squares estimate a variance.

    With ``robust=False`` a unit is an event, and its influence is its martingale increment.
    """

    def __init__(self, problem: Problem, fit: Fit, robust: bool) -> None:
        self.fit, self.robust = fit, robust
        rows = fit.rows
        clustered = robust and problem.groups is not None
        self.unit = rows.source
        self.count = len(problem.time)
        if robust and problem.groups is not None:
            self.unit, self.count = problem.groups[rows.source], int(problem.groups.max()) + 1
        self._clustered = clustered

    @cached_property
    def scale(self) -> np.ndarray:
        """(rows,): what each row's own influence is multiplied by."""
        return self._scale(slice(None), len(self.unit))

    def _scale(self, chosen: np.ndarray | slice, size: int) -> np.ndarray:
        rows = self.fit.rows
        scale = np.ones(size) if rows.weights is None else rows.weights[chosen]
        if rows.counts is None:
            return scale
        # Copies in one cluster add up; otherwise each is a unit, and their squares add up.
        return scale * (rows.counts[chosen] if self._clustered else np.sqrt(rows.counts[chosen]))

    def _parts(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the terms of U, (p, terms), and the unit that each belongs to."""
        fit = self.fit
        if not self.robust:
            return fit.scores * self.scale[fit.events], self.unit[fit.events]
        values = fit.influences()
        values *= self.scale
        return values, self.unit

    def _by_unit(self, values: np.ndarray, unit: np.ndarray) -> np.ndarray:
        out = np.empty((len(values), self.count))
        for j, row in enumerate(values):
            out[j] = np.bincount(unit, row, self.count)
        return out

    @cached_property
    def influence(self) -> np.ndarray:
        """(p, units): the influence on the constant effects."""
        return self.fit.projection.bread @ self._by_unit(*self._parts())

    def covariance(self) -> np.ndarray:
        """Return the sandwich covariance of the constant effects."""
        fit = self.fit
        if not self.robust:
            squares = self._scale(fit.events, len(fit.events))
            squares *= squares
            meat = cross_product(fit.scores, squares, fit.scores)
        else:
            values, unit = self._parts()
            if self._clustered or np.bincount(unit).max() > 1:
                values = self._by_unit(values, unit)
            meat = values @ values.T
        bread = self.fit.projection.bread
        return bread @ meat @ bread
