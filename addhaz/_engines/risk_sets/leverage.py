"""Sums over each unit's time at risk, with every cell inflated by 1 / (1 - leverage)."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .grid import expand_ranges, running_total
from .passes import ForwardPass
from .runs import Run
from .sums import by_line

# 1 / (1 - h) is summed as a power series where h < 1 / _FAR; _TERMS of it reach rounding error.
_FAR, _TERMS = 32, 10


@dataclass
class UnitSpans:
    """Stretches of cells [lo, hi) over which a unit's weight and mean z stay the same."""

    unit: np.ndarray
    lo: np.ndarray
    hi: np.ndarray
    weight: np.ndarray
    z: np.ndarray

    def take(self, chosen: np.ndarray | slice) -> UnitSpans:
        return UnitSpans(*(values[..., chosen] for values in vars(self).values()))


def unit_blocks(unit: np.ndarray, cost: np.ndarray, budget: int) -> Iterator[slice]:
    """Cut rows into runs of about equal cost, never inside a unit."""
    starts = np.flatnonzero(np.r_[True, unit[1:] != unit[:-1]])
    batch = (np.cumsum(cost) - cost)[starts] // budget
    cuts = [*starts[np.r_[True, batch[1:] != batch[:-1]]], len(unit)]
    return map(slice, cuts[:-1], cuts[1:])


def inflation(leverage: np.ndarray) -> np.ndarray:
    """Return 1 / (1 - leverage), or 0 where the leverage is 1."""
    spare = 1 - leverage
    return np.divide(1.0, spare, out=np.zeros(spare.shape), where=spare > 1e-9)


def merge_spans(rows: UnitSpans, size: int) -> tuple[UnitSpans, np.ndarray]:
    """Return each unit's spans, and the span in which each of its rows ends."""
    n = len(rows.unit)
    if rows.unit[-1] + 1 == n:
        return rows, np.arange(n)
    keys = np.concatenate([rows.lo, rows.hi]) + np.tile(rows.unit, 2) * (size + 1)
    edges, place = np.unique(keys, return_inverse=True)

    def present(values: np.ndarray) -> np.ndarray:
        return np.cumsum(np.bincount(place, np.concatenate([values, -values])))

    occupied = present(np.ones(n)) > 0
    kept = np.flatnonzero(occupied)
    weight = present(rows.weight)[kept]
    z = np.array([present(column * rows.weight)[kept] for column in rows.z]) / weight
    unit, lo = np.divmod(edges[kept], size + 1)
    spans = UnitSpans(unit, lo, edges[kept + 1] % (size + 1), weight, z)
    return spans, np.cumsum(occupied)[place[n:] - 1] - 1


def near_cells(leverage: np.ndarray, spans: UnitSpans) -> np.ndarray:
    """Count each span's cells in which the leverage may be too high for the series."""
    before = np.r_[0, np.cumsum(leverage > 1 / _FAR)]
    return before[spans.hi] - before[spans.lo]


class InflatedSums:
    """Sums of cell values over spans, each cell weighted by W / (1 - W / S0).

    The weight is a short sum of span factors times cell factors, so each term is one cumulative
    sum. That is exact if the spans have few distinct weights W; otherwise the few small risk
    sets, where the series in W / S0 is slow, are summed one by one.
    """

    def __init__(self, spans: UnitSpans, inverse: np.ndarray) -> None:
        self.spans, self.cells = spans, slice(0, len(inverse))
        self.terms: list[tuple[np.ndarray | slice, np.ndarray, np.ndarray]] = []
        self.near = None
        weight = spans.weight
        distinct = np.unique(weight)
        if len(distinct) <= _TERMS:
            for value in distinct:
                some = np.flatnonzero(weight == value) if len(distinct) > 1 else slice(None)
                self.terms.append((some, weight[some], inflation(value * inverse)))
            return
        leverage = distinct[-1] * inverse
        far = leverage <= 1 / _FAR
        for power in range(_TERMS):
            by_span = weight * (weight / distinct[-1]) ** power
            self.terms.append((slice(None), by_span, (leverage * far) ** power * far))
        near = np.flatnonzero(~far)
        span, place = expand_ranges(
            np.searchsorted(near, spans.lo), np.searchsorted(near, spans.hi)
        )
        values = weight[span] * inflation(weight[span] * inverse[near[place]])
        self.near = sparse.csr_matrix((values, (span, near[place])), (len(weight), len(inverse)))

    def __call__(self, name: Hashable, values: np.ndarray, factor: np.ndarray) -> np.ndarray:
        return by_line(lambda line: self._line(line * factor), values, len(self.spans.lo))

    def _line(self, values: np.ndarray) -> np.ndarray:
        out = np.zeros(len(self.spans.lo)) if self.near is None else self.near @ values
        for some, by_span, by_cell in self.terms:
            total = running_total(values * by_cell)
            out[some] += by_span * (total[self.spans.hi[some]] - total[self.spans.lo[some]])
        return out


class InflatedSumsByRun:
    """The same sums for W = 1, over the rows of each run in turn.

    Each sum carries on from the one that had its ``name`` in the run before.
    """

    def __init__(self, inverse: np.ndarray) -> None:
        self._inverse, self._integrals = inverse, ForwardPass([]).integral

    def move_to(self, run: Run) -> None:
        self._run, self.cells = run, run.cells
        self._inflation = inflation(self._inverse[run.cells])

    def __call__(self, name: Hashable, values: np.ndarray, factor: np.ndarray) -> np.ndarray:
        return self._integrals(name, self._run, values, factor * self._inflation)
