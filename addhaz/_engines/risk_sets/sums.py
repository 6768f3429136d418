"""Sums over the rows at risk in each cell, and over the cells in which each row is at risk."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from . import blocks
from .grid import Grid, running_total
from .passes import BackwardPass
from .problem import Rows
from .runs import Run, cut, thin_runs

# Sums over the risk sets of a run.
Sums = Callable[[Run], np.ndarray]
# Values within this factor of a typical one leave ten digits in the plain sums of thick risk sets.
_TAME = 1e4


def by_line(
    function: Callable[[np.ndarray], np.ndarray], values: np.ndarray, size: int
) -> np.ndarray:
    """Apply a function that gives ``size`` numbers to a vector, or to each line of a matrix."""
    if values.ndim == 1:
        return function(values)
    out = np.empty((len(values), size))
    for line, target in zip(values, out, strict=True):
        target[:] = function(line)
    return out


class RiskSets:
    """The two passes between rows and cells from which every estimate is built.

    Each goes a run of cells at a time, carrying its running sums, so that it stays in the cache
    and needs few arrays as long as the data.
    """

    # Whether any rows stay at risk after their own time.
    extended = False

    def __init__(self, grid: Grid, rows: Rows) -> None:
        self.grid, self.rows, self.mass = grid, rows, rows.mass
        spanning = rows.hi[0] == 1 and rows.hi[-1] == len(grid)
        #: Whether each risk set is a tail of the rows, as it is without entry or strata.
        self.nested = bool(spanning and not np.count_nonzero(rows.lo))
        self._runs: dict[int, list[Run]] = {}

    @cached_property
    def whole(self) -> Run:
        """The whole grid, as one run."""
        return cut(self.grid, self.rows, None)[0]

    def _cut(self, lines: int) -> list[Run]:
        step = blocks.width(lines)
        if step not in self._runs:
            few = len(self.rows) <= step
            self._runs[step] = [self.whole] if few else cut(self.grid, self.rows, step)
        return self._runs[step]

    def _any_runs(self, lines: int) -> list[Run]:
        return next(iter(self._runs.values()), None) or self._cut(lines)

    def runs(self, lines: int) -> list[Run]:
        """Cut the grid into runs, over each of which this many lines make a block."""
        return self._cut(lines)

    @cached_property
    def own_size(self) -> np.ndarray:
        """The number of rows that are within their own follow-up in each cell."""
        out, later = np.empty(len(self.grid), np.intp), 0
        for run in reversed(self._any_runs(1)):
            later *= not run.closes
            if run.signs is None:
                tails = np.arange(later + run.moves, later - 1, -1)
            else:
                tails = np.append(run.signs[::-1].cumsum()[::-1], 0) + later
            out[run.cells], later = tails[:-1] if run.first is None else tails[run.first], tails[0]
        return out

    @property
    def size(self) -> np.ndarray:
        """The number of rows at risk in each cell."""
        return self.own_size

    @cached_property
    def weight(self) -> np.ndarray:
        """The weight of all copies of each row."""
        return np.ones(len(self.rows)) if self.mass is None else self.mass

    def weighted(self, values: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Multiply row values by the rows' weights."""
        return values if self.mass is None else values * self.mass[rows]

    def sums(self, values: np.ndarray, factor: np.ndarray | None = None) -> np.ndarray:
        """Return the weighted sum of row values, times ``factor``, over each cell's risk set."""
        runs = self._any_runs(values.size // len(self.rows))
        sums = self._own_sums(values, factor)
        if len(runs) == 1:
            return sums(runs[0])
        out = np.empty((*values.shape[:-1], len(self.grid)))
        for run in reversed(runs):
            out[..., run.cells] = sums(run)
        return out

    def sums_by_run(
        self, runs: list[Run], values: np.ndarray, factor: np.ndarray | None = None
    ) -> Sums:
        """Return a function that gives ``sums`` in any one of the runs.

        It must first be given them from the last to the first; after that, in any order.
        """
        if len(runs) == 1:
            return lambda _: self.sums(values, factor)
        return self._own_sums(values, factor)

    def totals_by_run(self, runs: list[Run]) -> Sums:
        """Return ``sums_by_run`` for values that are all 1."""
        if self.mass is None and not self.extended:
            return lambda run: self.size[run.cells]
        return self.sums_by_run(runs, np.ones(len(self.rows)))

    def z_sums_by_run(self, runs: list[Run], factor: np.ndarray | None = None) -> Sums:
        """Return ``sums_by_run`` for the centred covariates, which are most of the work.

        Their rounding errors matter only in thin risk sets, or beside an extreme value.
        """
        z, weights = self.rows.z, self.mass if factor is None else self.weighted(factor)
        if len(runs) == 1 or self.extended or all(run.signs is None for run in runs):
            return self.sums_by_run(runs, z, factor)
        spread = self._z_spread * (1.0 if factor is None else _spread(factor))
        spread *= 1.0 if self.mass is None else self.mass.max() / self.mass.min()
        thin = thin_runs(runs, self.rows, self.own_size) if spread < _TAME else None
        return BackwardPass(self._z_by_row.T, weights, thin)

    @cached_property
    def _z_spread(self) -> float:
        return max(map(_spread, self.rows.z), default=1.0)

    @cached_property
    def _z_by_row(self) -> np.ndarray:
        """The covariates, with each row's together: those who enter are read at random."""
        out = np.empty(self.rows.z.shape[::-1])
        for part in blocks.slices(len(out), blocks.width(len(self.rows.z))):
            out[part] = self.rows.z[:, part].T
        return out

    def _own_sums(self, values: np.ndarray, factor: np.ndarray | None) -> Sums:
        weights = self.mass if factor is None else self.weighted(factor)
        return BackwardPass(np.ascontiguousarray(values), weights)

    def own_integrals(self, values: np.ndarray) -> np.ndarray:
        """Return the sum of cell values, the last axis, up to each row's own time."""
        total = running_total(values)
        out = total.take(self.rows.hi, axis=-1)
        if not self.nested:
            out -= total.take(self.rows.lo, axis=-1)
        return out

    def integrals(self, values: np.ndarray) -> np.ndarray:
        """Return the sum of cell values, the last axis, over each row's time at risk."""
        return self.own_integrals(values)


def _spread(values: np.ndarray) -> float:
    """Return the largest size of some values, over a typical one."""
    typical = np.median(np.abs(values[:: len(values) // 1000 + 1]))
    return float(max(values.max(), -values.min()) / typical) if typical else np.inf
