"""Sums over risk sets that the Cox model, the group curves and the model checks share."""

from __future__ import annotations

import numpy as np

from ..._support.options import TIE_TOLERANCE
from .grid import running_total
from .problem import Problem, Rows, arrange
from .process import Process
from .sums import RiskSets, by_line


def over_rows(rows: Rows, values: np.ndarray) -> np.ndarray:
    """Return the sum of cell values over each row's time at risk."""
    return range_totals(rows.lo, rows.hi, values)


def range_totals(lo: np.ndarray, hi: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the sum of cell values over each range [lo, hi).

    As in ``range_sums``, a coarse part adds exactly, so that the large values of one stratum or
    period leave no rounding error in the small ones of the next.
    """
    large = 4 * np.abs(values).sum()
    coarse = (values + large) - large
    totals = running_total(np.array([coarse, values - coarse]))
    return (totals.take(hi, axis=1) - totals.take(lo, axis=1)).sum(axis=0)


class Counts(RiskSets):
    """Risk sets with their events, and the independent units that the rows belong to.

    Attributes
    ----------
    events, cells : (events,)
        The rows that end in an event, and the cells in which they do.
    unit, scale : (rows,)
        Each row's subject or cluster, and what its influence is multiplied by.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(*arrange(problem))
        rows = self.rows
        self.events = np.flatnonzero(rows.status)
        self.cells = rows.hi[self.events] - 1
        self.unit, self.scale = units(problem.groups, rows.source, rows.weights, rows.counts)

    def failing(self, values: np.ndarray) -> np.ndarray:
        """Return the weighted sum of row values over each cell's events."""
        return np.bincount(self.cells, (values * self.weight)[self.events], len(self.grid))

    def over_rows(self, values: np.ndarray) -> np.ndarray:
        """Return the sum of cell values over each row's time at risk, without cancellation."""
        return over_rows(self.rows, values)

    def idle(self) -> np.ndarray:
        """Return the rows that are at risk at no event."""
        passed = np.cumsum(np.bincount(self.cells + 1, minlength=len(self.grid) + 1))
        return np.flatnonzero(passed[self.rows.lo] == passed[self.rows.hi])

    def by_unit(self, values: np.ndarray) -> np.ndarray:
        """Turn (m, rows) influences into (m, units), whose summed squares are a variance."""
        return by_unit(values, self.unit, self.scale)

    def locate(self, stratum: int, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return how many of a stratum's cells each time has completed, and NaN past the last."""
        right = self.grid.right[self.grid.cells(stratum)]
        done = np.searchsorted(right, times * (1 + TIE_TOLERANCE), side="right")
        return done, np.where(times * (1 - TIE_TOLERANCE) > right[-1], np.nan, 0.0)

    def process(
        self,
        stratum: int,
        done: np.ndarray,
        jump: np.ndarray,
        rate: np.ndarray,
        risk: np.ndarray | None = None,
        tied: np.ndarray | None = None,
    ) -> Process:
        """Return the influences on a stratum's curve that is a sum over its cells.

        A row adds ``jump + risk * tied`` where it fails, and ``-risk * rate`` while at risk.
        """
        cells, rows = self.grid.cells(stratum), self.rows
        own = rows.leaving_in(cells)
        lo, hi, last = rows.lo[own] - cells.start, rows.hi[own] - cells.start, rows.hi[own] - 1
        risk = np.ones(len(lo)) if risk is None else risk[own]
        total = running_total(rate[cells])
        failure = (jump[last] + (0.0 if tied is None else risk * tied[last])) * rows.status[own]
        scale = np.tile(self.scale[own], 2)
        return Process(
            np.searchsorted(done, np.concatenate([lo, hi])),
            np.tile(self.unit[own], 2),
            np.concatenate([risk, -risk])[None] * scale,
            np.concatenate([risk * total[lo], failure - risk * total[hi]])[None] * scale,
            -total[done][None, None],
        )


def units(
    groups: np.ndarray | None,
    source: np.ndarray,
    weights: np.ndarray | None,
    counts: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's unit, and what its influence is multiplied by."""
    scale = np.ones(len(source)) if weights is None else weights
    if counts is not None:
        # Copies in one cluster add up; otherwise each is a unit, and their squares add up.
        scale = scale * (np.sqrt(counts) if groups is None else counts)
    return source if groups is None else groups[source], scale


def by_unit(values: np.ndarray, unit: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Sum (m, rows) values, times ``scale``, within units."""
    size = unit.max() + 1
    return by_line(lambda line: np.bincount(unit, line * scale, size), values, size)


def ratio(top: np.ndarray | float, bottom: np.ndarray) -> np.ndarray:
    """Divide, giving 0 where the divisor is not positive."""
    out = np.zeros(np.broadcast(top, bottom).shape)
    return np.divide(top, bottom, out=out, where=bottom > 0)
