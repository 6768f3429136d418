"""Subdistribution risk sets with Fine and Gray's (1999) estimated censoring weights.

A row that fails of another cause at T stays at risk with weight G(t-) / G(T-). That is a
factor for the cell times a factor for the row, so the sums stay linear in the rows.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from ..risk_sets import blocks
from ..risk_sets.grid import Grid, range_sums, running_total
from ..risk_sets.problem import Rows
from ..risk_sets.sums import RiskSets, Run, Sums, by_line
from .fit import Fit

# Sums at some of the edges of a run's cells; edge k is the start of cell k.
AtEdges = Callable[[Run, np.ndarray], np.ndarray]


def _running(values: np.ndarray, factor: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Return ``start``, and then its sum with each further column of ``values * factor``."""
    return np.concatenate([start[..., None], blocks.cumulate(values, factor, start)], axis=-1)


class FineGrayRiskSets(RiskSets):
    """Risk sets for one cause. G is the Kaplan-Meier estimate for censoring in each stratum.

    Where failures and censorings tie, the failures come first, as in R's ``finegray``. With
    that order, a fit without covariates is the Aalen-Johansen estimate.
    """

    lingers = True

    def __init__(self, grid: Grid, rows: Rows, cause: int) -> None:
        super().__init__(grid, rows)
        size = len(grid)
        self.censored = rows.status == 0
        # One past the last cell in which each row could have been censored.
        self.watched = rows.hi - ~self.censored
        ones = self.weighted(np.ones(len(rows)))
        lost = np.bincount(rows.hi - 1, ones * self.censored, size)
        staying = range_sums(self._lo, rows.hi - 1, ones, size)
        # The last cell of a stratum has nobody left whose weight it could change.
        live = np.ones(size, dtype=bool)
        live[grid.offsets[1:] - 1] = False
        self.rate = np.divide(lost, lost + staying, out=np.zeros(size), where=live)
        self.per_survivor = np.divide(1.0, staying, out=np.zeros(size), where=live)
        total = running_total(np.log1p(-self.rate))
        lengths = np.diff(grid.offsets)
        self.fade = np.exp(total[:-1] - np.repeat(total[grid.offsets[:-1]], lengths))

        self.others = np.flatnonzero(~self.censored & (rows.status != cause))
        self.start = rows.hi[self.others]
        self.stratum_end = np.repeat(grid.offsets[1:], lengths)
        self.stop = self.stratum_end[self.start - 1]
        self.lift = 1 / self.fade[self.start - 1]
        self.others_mass = ones[self.others]
        self._lifted = self.others_mass * self.lift

    @cached_property
    def _gone(self) -> np.ndarray:
        """For each cell, how many of the ``others`` failed in the cells before it."""
        return np.cumsum(np.bincount(self.start, minlength=len(self.grid) + 1))

    def lingering(
        self, runs: list[Run], values: np.ndarray, factor: np.ndarray | None = None
    ) -> AtEdges:
        """Return the lifted sums of row values, times ``factor``, over the ``others`` gone."""
        weights = self._lifted if factor is None else self._lifted * factor[self.others]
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
            total = _running(gone, weights[own], earlier[run.rows.start])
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

    def _faded(self, lingering: AtEdges, run: Run) -> np.ndarray:
        """Return what the ``others`` add to the sums over a run's risk sets."""
        out = lingering(run, np.arange(run.cells.start, run.cells.stop))
        out *= self.fade[run.cells]
        return out

    def sums(self, values: np.ndarray, factor: np.ndarray | None = None) -> np.ndarray:
        """Return the weighted sum of row values, times ``factor``, over each cell's risk set."""
        out = self._faded(self.lingering([self.whole], values, factor), self.whole)
        out += super().sums(values, factor)
        return out

    def sums_by_run(
        self, runs: list[Run], values: np.ndarray, factor: np.ndarray | None = None
    ) -> Sums:
        """Return a function that gives ``sums`` in any one of the runs."""
        own = super().sums_by_run(runs, values, factor)
        if len(runs) == 1:
            return own
        lingering = self.lingering(runs, values, factor)
        return lambda run: own(run) + self._faded(lingering, run)

    def totals_by_run(self, runs: list[Run]) -> Sums:
        """Return ``sums_by_run`` for values that are all 1."""
        return self.sums_by_run(runs, np.ones(len(self.rows)))

    def integrals(self, values: np.ndarray) -> np.ndarray:
        """Return the weighted sum of cell values, the last axis, over each row's time at risk."""
        out = self.own_integrals(values)
        later = self.remaining([self.whole], values, self.fade)(self.whole, self.start)
        out[..., self.others] += later * self.lift
        return out


class FineGrayFit(Fit):
    """A fit whose influences allow for G having been estimated."""

    @cached_property
    def risk(self) -> FineGrayRiskSets:
        """The risk sets."""
        assert isinstance(self.projection.risk, FineGrayRiskSets)
        return self.projection.risk

    def influences_by_run(self) -> Iterator[tuple[Run, np.ndarray]]:
        """Yield each run in turn, with the ``influences`` of its rows."""
        risk, projection, rows = self.risk, self.projection, self.rows
        runs, mean, predictor = projection.runs, projection.slopes[0], self.predictor
        square = projection.square * risk.fade
        steps = self.scaled_jumps[0] * risk.fade + self.drift[0] * square
        every_cell, every_row = np.ones(len(projection.grid)), np.ones(len(rows))
        hazard_of, time_of = (risk.remaining(runs, every_cell, v) for v in (steps, square))
        mass_of, excess_of = (risk.lingering(runs, v) for v in (every_row, predictor))
        batches = [
            (
                j,
                [risk.remaining(runs, mean[j], v) for v in (steps, square)],
                [risk.lingering(runs, rows.z[j], v) for v in (None, predictor)],
            )
            for j in projection.batches
        ]
        carried = np.zeros(projection.p)
        for run, out in super().influences_by_run():
            own, start = run.among(risk.others), run.rows.start
            others, censored = risk.others[own], np.flatnonzero(risk.censored[run.rows])
            after = rows.hi[run.rows][censored]
            # What remains is summed after each of the others, and then after each censoring.
            begin = np.concatenate([risk.start[own], after])
            failures, censorings = slice(len(others)), slice(len(others), None)
            hazard, time = hazard_of(run, begin), time_of(run, begin)
            own_predictor = predictor[others]
            own_hazard = hazard[failures] + own_predictor * time[failures]
            mass, excess = mass_of(run, after), excess_of(run, after)
            per_survivor = risk.per_survivor[after - 1]
            # Each censoring's part of its cell's rate, and how many precede each row's two ends.
            share = risk.weighted(per_survivor * (1 - risk.rate[after - 1]), censored + start)
            first_cell, size = run.cells.start, run.cells.stop - run.cells.start
            before = np.cumsum(np.bincount(after - first_cell, minlength=size + 1))
            last, places = before[risk.watched[run.rows] - first_cell], others - start
            for j, remaining, lingering in batches:
                by_hazard, by_time = (sums(run, begin) for sums in remaining)
                later = rows.z[j].take(others, axis=1, mode="clip") * own_hazard
                later -= by_hazard[:, failures] + own_predictor * by_time[:, failures]
                later *= risk.lift[own]
                # A censoring lowers the weight, in every later cell, of every row that has failed.
                ahead = per_survivor * (
                    lingering[0](run, after) * hazard[censorings]
                    + lingering[1](run, after) * time[censorings]
                    - mass * by_hazard[:, censorings]
                    - excess * by_time[:, censorings]
                )
                passed = _running(ahead, share, carried[j])
                carried[j] = passed[:, -1]
                out[j] -= passed.take(last, axis=1, mode="clip")
                if len(projection.grid.offsets) > 2:
                    out[j] += passed.take(before[rows.lo], axis=1)
                for line, lost, gained in zip(out[j], later, ahead, strict=True):
                    line[places] -= lost
                    line[censored] += gained
            yield run, out
