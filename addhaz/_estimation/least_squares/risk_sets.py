"""Sums over the rows at risk in each cell, and over the cells in which each row is at risk."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..grid import Grid, range_sums, running_total
from .problem import Rows


class RiskSets:
    """The two passes between rows and cells from which every estimate is built."""

    def __init__(self, grid: Grid, rows: Rows) -> None:
        self.grid = grid
        self.rows = rows
        self.mass = rows.mass
        self._lo = rows.lo if rows.lo.any() else None

    @cached_property
    def size(self) -> np.ndarray:
        """The number of rows at risk in each cell."""
        change = np.bincount(self.rows.hi, minlength=len(self.grid) + 1)
        if self._lo is not None:
            change -= np.bincount(self._lo, minlength=len(self.grid) + 1)
        return np.cumsum(change[:0:-1])[::-1]

    def weighted(self, values: np.ndarray) -> np.ndarray:
        """Multiply row values by the rows' weights."""
        return values if self.mass is None else values * self.mass

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Return the weighted sum of row values over each cell's risk set."""
        return range_sums(self._lo, self.rows.hi, self.weighted(values), len(self.grid))

    def integrals(self, values: np.ndarray) -> np.ndarray:
        """Return the sum of cell values over each row's time at risk."""
        total = running_total(values)
        out = total[self.rows.hi]
        if self._lo is not None:
            out -= total[self._lo]
        return out
