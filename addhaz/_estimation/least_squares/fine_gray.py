"""Subdistribution risk sets with Fine and Gray's (1999) estimated censoring weights.

A row that fails of another cause at T stays at risk with weight G(t-) / G(T-). That is a
factor for the cell times a factor for the row, so the sums stay linear in the rows.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..grid import Grid, range_sums, running_total
from .fit import Fit
from .problem import Rows
from .risk_sets import RiskSets, by_line


class FineGrayRiskSets(RiskSets):
    """Risk sets for one cause. G is the Kaplan-Meier estimate for censoring in each stratum.

    Where failures and censorings tie, the failures come first, as in R's ``finegray``. With
    that order, a fit without covariates is the Aalen-Johansen estimate.
    """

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
        self.stop = np.repeat(grid.offsets[1:], lengths)[self.start - 1]
        self.lift = 1 / self.fade[self.start - 1]
        self.others_mass = ones[self.others]

    def lingering(self, values: np.ndarray) -> np.ndarray:
        """Return, for each cell, the lifted sum of ``values`` over the ``others`` gone before."""
        values = values * self.others_mass * self.lift
        if len(self.grid.offsets) == 2:
            return np.cumsum(np.bincount(self.start, values, len(self.grid) + 1)[:-1], dtype=float)
        return range_sums(self.start, self.stop, values, len(self.grid))

    def tail_integrals(self, values: np.ndarray) -> np.ndarray:
        """Return, for each of the ``others``, the weighted sum of cell values after it failed."""
        total = running_total(values * self.fade)
        return (total[self.stop] - total[self.start]) * self.lift

    def own_integrals(self, values: np.ndarray) -> np.ndarray:
        """Return the sum of cell values up to each row's own time."""
        return super().integrals(values)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Return the weighted sum of row values over each cell's risk set."""
        return super().sums(values) + self.fade * by_line(self.lingering, values[..., self.others])

    def integrals(self, values: np.ndarray) -> np.ndarray:
        """Return the weighted sum of cell values over each row's time at risk."""
        out = super().integrals(values)
        out[self.others] += self.tail_integrals(values)
        return out


class FineGrayFit(Fit):
    """A fit whose influences allow for G having been estimated."""

    @cached_property
    def risk(self) -> FineGrayRiskSets:
        """The risk sets."""
        assert isinstance(self.projection.risk, FineGrayRiskSets)
        return self.projection.risk

    def influences(self) -> np.ndarray:
        """Return (p, rows): the derivative of U - A b with respect to each row's weight."""
        risk, projection, rows = self.risk, self.projection, self.rows
        others, size = risk.others, len(projection.grid)
        out = self.compensators(risk.own_integrals)
        np.negative(out, out=out)
        tails = self.compensators(risk.tail_integrals, others)

        steps = (self.scaled_jumps[0] + self.drift[0] * projection.square) * risk.fade
        square = projection.square * risk.fade
        predictor = self.predictor[others]
        hazard = steps * risk.lingering(np.ones(len(others))) + square * risk.lingering(predictor)
        censored = np.flatnonzero(risk.censored)
        censored_cells = rows.hi[censored] - 1
        for j in range(projection.p):
            z = rows.z[j][others]
            in_cell = steps * risk.lingering(z) + square * risk.lingering(z * predictor)
            in_cell -= projection.slopes[0, j] * hazard
            # A censoring in a cell lowers the weight, in every later cell, of every row that has
            # failed by then: all that those rows contribute, less what has already been used.
            ahead = np.cumsum(
                np.bincount(risk.start - 1, tails[j] * risk.others_mass, size) - in_cell
            )
            ahead *= risk.per_survivor
            passed = running_total(ahead * risk.rate)
            column = out[j]
            column -= passed[risk.watched]
            if len(projection.grid.offsets) > 2:
                column += passed[rows.lo]
            column[censored] += ahead[censored_cells]
            column[others] -= tails[j]
            column[self.events] += self.scores[j]
        return out
