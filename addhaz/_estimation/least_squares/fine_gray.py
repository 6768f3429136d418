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
        self.stratum_end = np.repeat(grid.offsets[1:], lengths)
        self.stop = self.stratum_end[self.start - 1]
        self.lift = 1 / self.fade[self.start - 1]
        self.others_mass = ones[self.others]

    @cached_property
    def _gone(self) -> np.ndarray:
        """For each cell, how many of the ``others`` failed in the cells before it."""
        return np.cumsum(np.bincount(self.start, minlength=len(self.grid) + 1))

    def lingering(self, values: np.ndarray, cells: np.ndarray | slice = slice(-1)) -> np.ndarray:
        """Return, for ``cells``, the lifted sum of ``values`` over the ``others`` gone before."""
        values = values * self.others_mass * self.lift
        if len(self.grid.offsets) == 2:
            return running_total(values)[self._gone[cells]]
        return range_sums(self.start, self.stop, values, len(self.grid) + 1)[cells]

    def own_integrals(self, values: np.ndarray) -> np.ndarray:
        """Return the sum of cell values up to each row's own time."""
        return super().integrals(values)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Return the weighted sum of row values over each cell's risk set."""
        return super().sums(values) + self.fade * by_line(self.lingering, values[..., self.others])

    def integrals(self, values: np.ndarray) -> np.ndarray:
        """Return the weighted sum of cell values over each row's time at risk."""
        out = super().integrals(values)
        total = running_total(values * self.fade)
        out[self.others] += (total[self.stop] - total[self.start]) * self.lift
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
        out = self.compensators(risk.own_integrals)
        np.negative(out, out=out)

        others, censored = risk.others, np.flatnonzero(risk.censored)
        after = rows.hi[censored]
        begin = np.concatenate([risk.start, after])
        end = risk.stratum_end[begin - 1]
        failures, censorings = slice(len(others)), slice(len(others), None)

        def remaining(values: np.ndarray) -> np.ndarray:
            """Sum faded cell values after each of the others, and then after each censoring."""
            total = running_total(values * risk.fade)
            return total[end] - total[begin]

        steps = self.scaled_jumps[0] + self.drift[0] * projection.square
        hazard, time = remaining(steps), remaining(projection.square)
        predictor = self.predictor[others]
        own_hazard = hazard[failures] + predictor * time[failures]
        mass, excess = risk.lingering(np.ones(len(others)), after), risk.lingering(predictor, after)
        per_survivor = risk.per_survivor[after - 1]
        # Each censoring's part of its cell's rate, and how many precede each row's two ends.
        share = risk.weighted(np.ones(len(rows)))[censored] * per_survivor
        share *= 1 - risk.rate[after - 1]
        before = np.cumsum(np.bincount(after, minlength=len(projection.grid) + 1))
        first, last = before[rows.lo], before[risk.watched]
        for j, (column, mean) in enumerate(zip(out, projection.slopes[0], strict=True)):
            z = rows.z[j][others]
            by_hazard, by_time = remaining(mean * steps), remaining(mean * projection.square)
            column[others] -= risk.lift * (
                z * own_hazard - by_hazard[failures] - predictor * by_time[failures]
            )
            # A censoring lowers the weight, in every later cell, of every row that has failed.
            ahead = per_survivor * (
                risk.lingering(z, after) * hazard[censorings]
                + risk.lingering(z * predictor, after) * time[censorings]
                - mass * by_hazard[censorings]
                - excess * by_time[censorings]
            )
            column[censored] += ahead
            passed = running_total(ahead * share)
            column -= passed[last]
            if len(projection.grid.offsets) > 2:
                column += passed[first]
            column[self.events] += self.scores[j]
        return out
