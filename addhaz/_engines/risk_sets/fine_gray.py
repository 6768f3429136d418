"""The usual subdistribution risk sets: one censoring group, entry at 0, and constant effects.

They are summed a run of cells at a time, which large data need for speed.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from . import blocks
from .grid import Grid, range_sums, running_total
from .problem import Problem, Rows
from .runs import Run
from .subdistribution import SubdistributionRiskSets
from .sums import RiskSets, Sums, by_line

# Sums at some of the edges of a run's cells; edge k is the start of cell k.
AtEdges = Callable[[Run, np.ndarray], np.ndarray]


def running_from(values: np.ndarray, factor: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Return ``start``, and then its sum with each further column of ``values * factor``."""
    return np.concatenate([start[..., None], blocks.cumulate(values, factor, start)], axis=-1)


def subdistribution_risk_sets(
    problem: Problem, grid: Grid, rows: Rows, cause: int, martingale: bool = False
) -> SubdistributionRiskSets:
    """Return the risk sets of one cause, in the fastest form that the problem allows."""
    if problem.entry is None and problem.censoring_group is None and rows.x is None:
        return FineGrayRiskSets(grid, rows, cause, martingale)
    return SubdistributionRiskSets(grid, rows, cause, problem.censoring_group, martingale)


class FineGrayRiskSets(SubdistributionRiskSets):
    """Risk sets for one cause. G is the Kaplan-Meier estimate for censoring in each stratum.

    Attributes
    ----------
    rate, uncensored : (cells,)
        The hazard of censoring, and G(t-).
    others, others_weight : (others,)
        The rows that fail of another cause, and 1 / G(T-) for each.
    """

    def __init__(self, grid: Grid, rows: Rows, cause: int, martingale: bool = False) -> None:
        super().__init__(grid, rows, cause, None, martingale)
        size, live = len(grid), self.followed
        ones = self.weight
        lost = np.bincount(rows.hi - 1, ones * self.censored, size)
        staying = range_sums(None if self.nested else rows.lo, rows.hi - 1, ones, size)
        self.rate = np.divide(lost, lost + staying, out=np.zeros(size), where=live)
        self.per_survivor = np.divide(1.0, staying, out=np.zeros(size), where=live)
        total = running_total(np.log1p(-self.rate))
        lengths = np.diff(grid.offsets)
        self.uncensored = np.exp(total[:-1] - np.repeat(total[grid.offsets[:-1]], lengths))

        self.start = rows.hi[self.others]
        self.stop = self.stratum_end[self.start - 1]
        self.others_weight = 1 / self.uncensored[self.start - 1]
        self.others_mass = ones[self.others]
        self._weighted_mass = self.others_mass * self.others_weight

    def runs(self, lines: int) -> list[Run]:
        """Cut the grid into runs, if it has no strata."""
        return RiskSets.runs(self, lines) if self.nested else [self.whole]

    @cached_property
    def _gone(self) -> np.ndarray:
        """For each cell, how many of the ``others`` failed in the cells before it."""
        return np.cumsum(np.bincount(self.start, minlength=len(self.grid) + 1))

    def over_others(
        self, runs: list[Run], values: np.ndarray, factor: np.ndarray | None = None
    ) -> AtEdges:
        """Return the sums of row values times ``factor`` / G(T-) over the ``others`` gone."""
        weights = (
            self._weighted_mass if factor is None else self._weighted_mass * factor[self.others]
        )
        if len(self.grid.offsets) > 2:
            size = len(self.grid) + 1
            return lambda _, edges: by_line(
                lambda v: range_sums(self.start, self.stop, v[self.others] * weights, size)[edges],
                values,
                len(edges),
            )
        earlier = {0: np.zeros(values.shape[:-1])}
        for run in runs[:-1]:
            own = run.among(self.others)
            spread = np.zeros(run.rows.stop - run.rows.start)
            spread[self.others[own] - run.rows.start] = weights[own]
            earlier[run.rows.stop] = earlier[run.rows.start] + values[..., run.rows] @ spread

        def at_edges(run: Run, edges: np.ndarray) -> np.ndarray:
            own = run.among(self.others)
            gone = values.take(self.others[own], axis=-1, mode="clip")
            total = running_from(gone, weights[own], earlier[run.rows.start])
            return total.take(self._gone[edges] - own.start, axis=-1, mode="clip")

        return at_edges

    def remaining(self, runs: list[Run], values: np.ndarray, factor: np.ndarray) -> AtEdges:
        """Return the sums of cell values, times ``factor``, over the rest of the stratum."""
        if len(runs) == 1:

            def in_one_run(_: Run, edges: np.ndarray) -> np.ndarray:
                total = running_total(values * factor)
                return total.take(self.stratum_end[edges - 1], axis=-1) - total.take(edges, axis=-1)

            return in_one_run
        later = {len(self.grid): np.zeros(values.shape[:-1])}
        for cells in (run.cells for run in reversed(runs)):
            later[cells.start] = later[cells.stop] + values[..., cells] @ factor[cells]

        def at_edges(run: Run, edges: np.ndarray) -> np.ndarray:
            cells, end = run.cells, later[run.cells.stop]
            tails = blocks.cumulate(values[..., cells], factor[cells], end, backward=True)
            tails = np.concatenate([tails, end[..., None]], axis=-1)
            return tails.take(edges - cells.start, axis=-1, mode="clip")

        return at_edges

    def _extension(self, over_others: AtEdges, run: Run) -> np.ndarray:
        """Return what the ``others`` add to the sums over a run's risk sets."""
        out = over_others(run, np.arange(run.cells.start, run.cells.stop))
        out *= self.uncensored[run.cells]
        return out

    def sums(self, values: np.ndarray, factor: np.ndarray | None = None) -> np.ndarray:
        """Return the weighted sum of row values, times ``factor``, over each cell's risk set."""
        out = self._extension(self.over_others([self.whole], values, factor), self.whole)
        out += RiskSets.sums(self, values, factor)
        return out

    def sums_by_run(
        self, runs: list[Run], values: np.ndarray, factor: np.ndarray | None = None
    ) -> Sums:
        """Return a function that gives ``sums`` in any one of the runs."""
        own = super().sums_by_run(runs, values, factor)
        if len(runs) == 1:
            return own
        over_others = self.over_others(runs, values, factor)
        return lambda run: own(run) + self._extension(over_others, run)

    def integrals(self, values: np.ndarray) -> np.ndarray:
        """Return the weighted sum of cell values, the last axis, over each row's time at risk."""
        out = self.own_integrals(values)
        later = self.remaining([self.whole], values, self.uncensored)(self.whole, self.start)
        out[..., self.others] += later * self.others_weight
        return out
