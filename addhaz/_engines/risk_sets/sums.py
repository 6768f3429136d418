"""Sums over the rows at risk in each cell, and over the cells in which each row is at risk."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from . import blocks
from .grid import Grid, range_sums, running_total
from .problem import Rows


class Run(NamedTuple):
    """Consecutive cells, and the rows that leave in them."""

    cells: slice
    rows: slice
    # Counting from the run's own start: the first row still at risk in each cell, and each row's
    # last cell. None where rows and cells pair off. Only nested risk sets have a first row, so
    # `by_cell` is for them alone.
    first: np.ndarray | None
    last: np.ndarray | None

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        """Return the row values at each cell's first row."""
        return values if self.first is None else values.take(self.first, axis=-1, mode="clip")

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """Return the cell values at each row's last cell."""
        return values if self.last is None else values.take(self.last, axis=-1, mode="clip")

    def among(self, rows: np.ndarray) -> slice:
        """Return where the run's rows lie in an increasing list of rows."""
        return slice(*rows.searchsorted((self.rows.start, self.rows.stop)))


# Sums over the risk sets of a run; and of cell values times a factor over its rows' times at risk.
Sums = Callable[[Run], np.ndarray]
Integrals = Callable[[Hashable, Run, np.ndarray, np.ndarray | None], np.ndarray]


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

    Without entry or strata the risk sets are ``nested``: each is a tail of the rows. A pass can
    then go a run at a time, carrying its running sums, and needs no arrays as long as the data.
    Otherwise the whole grid is one run.
    """

    # Whether any rows stay at risk after their own time.
    extended = False

    def __init__(self, grid: Grid, rows: Rows) -> None:
        self.grid = grid
        self.rows = rows
        self.mass = rows.mass
        spanning = rows.hi[0] == 1 and rows.hi[-1] == len(grid)
        self.nested = bool(spanning and not np.count_nonzero(rows.lo))
        self._lo = None if self.nested else rows.lo

    def _run(self, start: int, stop: int) -> Run:
        """Return the run of nested rows from ``start`` to ``stop``, which must not part a tie."""
        hi, rows = self.rows.hi[start:stop], slice(start, stop)
        cells = slice(int(hi[0]) - 1, int(hi[-1]))
        if cells.stop - cells.start == stop - start:
            return Run(cells, rows, None, None)
        first = np.concatenate([[True], hi[1:] != hi[:-1]]).nonzero()[0]
        return Run(cells, rows, first, hi - hi[0])

    @cached_property
    def whole(self) -> Run:
        """The whole grid, as one run."""
        if self.nested:
            return self._run(0, len(self.rows))
        return Run(slice(0, len(self.grid)), slice(0, len(self.rows)), None, self.rows.hi - 1)

    def runs(self, lines: int) -> list[Run]:
        """Cut the grid into runs, over each of which this many lines make a block."""
        hi, step = self.rows.hi, blocks.width(lines)
        if not self.nested or len(hi) <= step:
            return [self.whole]
        # Both ends of a long tie are cuts, so that it takes no other rows into its run.
        cut = hi[step::step]
        tie = cut[1:][cut[1:] == cut[:-1]]
        cuts = np.unique(np.r_[0, hi.searchsorted(np.r_[cut, tie + 1]), len(hi)]).tolist()
        return list(map(self._run, cuts[:-1], cuts[1:]))

    def size_in(self, run: Run) -> np.ndarray:
        """Return the number of rows at risk in each cell of a run."""
        if self.nested:
            left = len(self.rows) - run.rows.start
            if run.first is None:
                return np.arange(left, len(self.rows) - run.rows.stop, -1)
            return left - run.first
        change = np.bincount(self.rows.hi, minlength=len(self.grid) + 1)
        change -= np.bincount(self.rows.lo, minlength=len(self.grid) + 1)
        return change[:0:-1].cumsum()[::-1]

    @property
    def size(self) -> np.ndarray:
        """The number of rows at risk in each cell."""
        return self.size_in(self.whole)

    @cached_property
    def weight(self) -> np.ndarray:
        """The weight of all copies of each row."""
        return np.ones(len(self.rows)) if self.mass is None else self.mass

    def weighted(self, values: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Multiply row values by the rows' weights."""
        return values if self.mass is None else values * self.mass[rows]

    def _weights(self, factor: np.ndarray | None, rows: slice) -> np.ndarray | None:
        """Return the rows' weights times ``factor``; None if they are all 1."""
        if factor is None:
            return None if self.mass is None else self.mass[rows]
        return self.weighted(factor[rows], rows)

    def sums(self, values: np.ndarray, factor: np.ndarray | None = None) -> np.ndarray:
        """Return the weighted sum of row values, times ``factor``, over each cell's risk set."""
        weights, size = self._weights(factor, slice(None)), len(self.grid)
        if self.nested:
            values = values if weights is None else values * weights
            return self.whole.by_cell(values[..., ::-1].cumsum(axis=-1)[..., ::-1])

        def one(line: np.ndarray) -> np.ndarray:
            line = line if weights is None else line * weights
            return range_sums(self.rows.lo, self.rows.hi, line, size)

        return by_line(one, values, size)

    def sums_by_run(
        self, runs: list[Run], values: np.ndarray, factor: np.ndarray | None = None
    ) -> Sums:
        """Return a function that gives ``sums`` in any one of the runs.

        It must first be given them from the last to the first; after that, in any order.
        """
        if len(runs) == 1:
            return lambda _: self.sums(values, factor)
        return partial(self._tail_sums, values, factor, {len(self.rows): None})

    def totals_by_run(self, runs: list[Run]) -> Sums:
        """Return ``sums_by_run`` for values that are all 1."""
        if self.mass is None:
            return self.size_in
        return self.sums_by_run(runs, np.broadcast_to(1.0, len(self.rows)))

    def _tail_sums(
        self,
        values: np.ndarray,
        factor: np.ndarray | None,
        later: dict[int, np.ndarray | None],
        run: Run,
    ) -> np.ndarray:
        weights = self._weights(factor, run.rows)
        tails = blocks.cumulate(values[..., run.rows], weights, later[run.rows.stop], True)
        later[run.rows.start] = tails[..., 0].copy()
        return run.by_cell(tails)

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

    def own_integrals_by_run(self, runs: list[Run]) -> Integrals:
        """Return a function that gives ``own_integrals`` for each of the runs in turn.

        Its first argument names an integral, which carries on from where it was in the run before.
        """
        if len(runs) == 1:
            return lambda _, __, v, factor: self.own_integrals(v if factor is None else v * factor)
        earlier: dict[Hashable, np.ndarray] = {}

        def integrals(
            name: Hashable, run: Run, values: np.ndarray, factor: np.ndarray | None
        ) -> np.ndarray:
            heads = blocks.cumulate(values, factor, earlier.get(name))
            earlier[name] = heads[..., -1].copy()
            return run.by_row(heads)

        return integrals
