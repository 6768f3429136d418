"""Sums over the rows at risk in each cell, and over the cells in which each row is at risk."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..grid import Grid, range_sums, running_total
from .problem import Rows


def by_line(function: Callable[[np.ndarray], np.ndarray], values: np.ndarray) -> np.ndarray:
    """Apply a function of one vector to a vector, or to each line of a matrix."""
    return function(values) if values.ndim == 1 else np.array([function(v) for v in values])


class RiskSets:
    """The two passes between rows and cells from which every estimate is built."""

    def __init__(self, grid: Grid, rows: Rows) -> None:
        self.grid = grid
        self.rows = rows
        self.mass = rows.mass
        # Without entry or strata, every risk set is a tail of the rows.
        simple = not rows.lo.any() and rows.hi[0] == 1 and rows.hi[-1] == len(grid)
        self._lo = None if simple else rows.lo

    @cached_property
    def _first(self) -> np.ndarray | slice:
        """The first row, in order of exit, that is still at risk in each cell."""
        if len(self.grid) == len(self.rows):
            return slice(None)
        return np.searchsorted(self.rows.hi, np.arange(len(self.grid)), "right")

    @property
    def size(self) -> np.ndarray:
        """The number of rows at risk in each cell."""
        change = np.bincount(self.rows.hi, minlength=len(self.grid) + 1)
        if self._lo is not None:
            change -= np.bincount(self._lo, minlength=len(self.grid) + 1)
        return change[:0:-1].cumsum()[::-1]

    def weighted(self, values: np.ndarray) -> np.ndarray:
        """Multiply row values by the rows' weights."""
        return values if self.mass is None else values * self.mass

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Return the weighted sum of row values, the last axis, over each cell's risk set."""
        values = self.weighted(values)
        if self._lo is None:
            return values[..., ::-1].cumsum(axis=-1)[..., ::-1][..., self._first]
        return by_line(lambda v: range_sums(self._lo, self.rows.hi, v, len(self.grid)), values)

    def integrals(self, values: np.ndarray) -> np.ndarray:
        """Return the sum of cell values over each row's time at risk."""
        total = running_total(values)
        out = total[self.rows.hi]
        if self._lo is not None:
            out -= total[self._lo]
        return out
