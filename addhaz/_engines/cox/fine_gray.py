"""Fine and Gray's (1999) model: Cox's partial likelihood over subdistribution risk sets.

The problem's status is 1 for the cause of interest, and 2 for any that competes with it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..risk_sets.counting import Counts
from ..risk_sets.fine_gray import subdistribution_risk_sets
from ..risk_sets.grid import running_total
from ..risk_sets.problem import Problem
from ..risk_sets.process import Process
from ..risk_sets.runs import Run
from ..risk_sets.sums import Sums
from .partial_likelihood import Cox, Partial

# Where sums take departed rows away again, the largest z'b can exceed that of an event by this much
# and leave it ten digits.
_WIDEST = 50.0


class SubdistributionCounts(Counts):
    """Counts of one cause, whose sums are those of its subdistribution risk sets."""

    extended = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        rows = self.rows
        self.risk = subdistribution_risk_sets(problem, self.grid, rows, 1, martingale=True)
        self.rows = replace(rows, status=(rows.status == 1).view(np.int8))
        self.events = np.flatnonzero(self.rows.status)
        self.cells = rows.hi[self.events] - 1

    def runs(self, lines: int) -> list[Run]:
        """Cut the grid into runs, if the weights allow it."""
        return self.risk.runs(lines)

    def sums(self, values: np.ndarray, factor: np.ndarray | None = None) -> np.ndarray:
        """Return the weighted sum of row values, times ``factor``, over each cell's risk set."""
        return self.risk.sums(values, factor)

    def sums_by_run(
        self, runs: list[Run], values: np.ndarray, factor: np.ndarray | None = None
    ) -> Sums:
        """Return a function that gives ``sums`` in any one of the runs."""
        return self.risk.sums_by_run(runs, values, factor)

    def over_rows(self, values: np.ndarray) -> np.ndarray:
        """Return the weighted sum of cell values over each row's time at risk."""
        return super().over_rows(values) + self.risk.later_integrals(values)

    def idle(self) -> np.ndarray:
        """Return the rows that are at risk at no event, before or after their own time."""
        idle = super().idle()
        events = np.bincount(self.cells, minlength=len(self.grid))
        return idle[self.risk.later_integrals(events)[idle] == 0]

    def process(
        self,
        stratum: int,
        done: np.ndarray,
        jump: np.ndarray,
        rate: np.ndarray,
        risk: np.ndarray | None = None,
        tied: np.ndarray | None = None,
    ) -> Process:
        """Return the influences on a stratum's curve, allowing for the estimated weights."""
        own, cells = (
            super().process(stratum, done, jump, rate, risk, tied),
            self.grid.cells(stratum),
        )
        risk = np.ones(len(self.rows)) if risk is None else risk
        rows, steps = self.rows.leaving_in(cells), -rate[None, cells]
        more = self.risk.changes(
            cells, risk[None, rows], steps, done, lambda k: running_total(steps * k)[:, done]
        )
        scale = np.tile(self.scale[rows], 2)
        own.slope = np.vstack([own.slope, more.slope * scale])
        own.level += more.level * scale
        own.loading = np.concatenate([own.loading, more.loading[None]], axis=1)
        return own


class FineGray(Cox):
    """The data of the weighted partial likelihood."""

    def _risk_sets(self) -> Counts:
        return SubdistributionCounts(self.problem)

    def at(self, x: np.ndarray) -> Partial:
        """Evaluate at coefficients of the standardised columns."""
        return FineGrayPartial(self, x)


class FineGrayPartial(Partial):
    """The weighted partial likelihood, whose influences allow for the weights being estimated."""

    counts: SubdistributionCounts

    def __init__(self, cox: Cox, x: np.ndarray) -> None:
        super().__init__(cox, x)
        counts, predictor = self.counts, self.predictor
        if not counts.nested and predictor.max() - predictor[counts.events].min() > _WIDEST:
            self.llf = -np.inf

    def residuals(self, g: np.ndarray | None = None) -> np.ndarray:
        """Return (p, rows): each row's score residual, with its influence on the weights."""
        out, risk, factor = super().residuals(g), self.scores.risk, 1.0 if g is None else g
        hazard = factor * self.first[0]
        for line, z, mean in zip(out, self.cox.z, self._slopes, strict=True):
            line += self.counts.risk.weights_influence([(-risk * z, hazard), (risk, factor * mean)])
        return out

    def baseline_influence(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Differentiate the sum of the baseline's jumps, each times its cell's weight."""
        out, gradient = super().baseline_influence(weights)
        terms = [(self.scores.risk, weights * self.second[0])]
        return out - self.counts.risk.weights_influence(terms), gradient
