"""The independent units, subjects or clusters, over which variances are summed."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .fit import Fit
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
        self.scale = np.ones(len(rows)) if rows.weights is None else rows.weights
        if rows.counts is not None:
            # Copies in one cluster add up; otherwise each is a unit, and their squares add up.
            self.scale = self.scale * (rows.counts if clustered else np.sqrt(rows.counts))
        self._one_row_each = not clustered and np.bincount(rows.source).max() == 1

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
        values, unit = self._parts()
        if self.robust and not self._one_row_each:
            values = self._by_unit(values, unit)
        bread = self.fit.projection.bread
        return bread @ (values @ values.T) @ bread
