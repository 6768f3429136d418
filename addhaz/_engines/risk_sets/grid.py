"""The intervals between distinct entry, event and censoring times."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._support.options import TIE_TOLERANCE
from ..._support.sorting import sort_times
from . import blocks


@dataclass
class Grid:
    """Cells (left, right], with any events at ``right``; the strata's cells follow one another.

    Each stratum starts at 0. Events at time 0 fall in a first cell of no length.
    """

    left: np.ndarray
    right: np.ndarray
    offsets: np.ndarray
    tau: float

    def __len__(self) -> int:
        return len(self.right)

    def cells(self, stratum: int) -> slice:
        """Return the cells of one stratum."""
        return slice(int(self.offsets[stratum]), int(self.offsets[stratum + 1]))


@dataclass
class GridTimes:
    """Increasing times, each as a number of whole cells and a part of the next one."""

    times: np.ndarray
    done: np.ndarray
    # The cell that is under way, and the integral of g over as much of it as has passed.
    cell: np.ndarray
    part: np.ndarray

    def total(self, jumps: np.ndarray | float, rates: np.ndarray, length: np.ndarray) -> np.ndarray:
        """Accumulate cell values: ``rates`` times g between events, and ``jumps`` at them."""
        if rates.ndim > 1 and rates.size > blocks.LARGE:
            out = np.empty((*rates.shape[:-1], len(self.done)))
            for j, line in enumerate(np.broadcast_to(jumps, rates.shape)):
                out[j] = self.total(line, rates[j], length)
            return out
        whole = running_total(jumps + rates * length)
        return whole[..., self.done] + rates[..., self.cell] * self.part


def build_grid(
    time: np.ndarray, entry: np.ndarray | None, strata: np.ndarray | None, tau: float | None
) -> tuple[Grid, np.ndarray, np.ndarray, np.ndarray]:
    """Return the grid, and the rows in order of exit with the cells [lo, hi) they are at risk in.

    Rows that enter at or after ``tau`` are left out.
    """
    n = len(time)
    order, points = sort_times([time] if entry is None else [time, entry])
    if tau is not None:
        points = np.minimum(points, tau)
    new = np.empty(len(points), dtype=bool)
    new[0] = True
    for part in blocks.slices(len(points) - 1, blocks.width(1)):
        np.greater(points[1:][part] * (1 - TIE_TOLERANCE), points[part], out=new[1:][part])
    if np.count_nonzero(new) == len(new):
        right, after = points, np.arange(1, len(points) + 1)
    else:
        right, after = points[new], new.astype(np.intp)
        after.cumsum(out=after)
    end = float(right[-1])
    offsets = np.array([0, len(right)])
    if strata is not None:
        # Stable, so that each stratum keeps the order of its times.
        # Small integers are sorted by their digits, which is several times faster.
        group = strata.astype(np.min_scalar_type(strata.max())).take(order, mode="wrap")
        again = np.argsort(group, kind="stable")
        order, after, group = (v.take(again, mode="clip") for v in (order, after, group))
        new[1:] = (after[1:] != after[:-1]) | (group[1:] != group[:-1])
        right = right[after[new] - 1]
        offsets = np.searchsorted(group[new], np.arange(int(group[-1]) + 2))
        after = np.cumsum(new)
    edges = np.concatenate([[0.0], right])
    left, right = edges[:-1], edges[1:]
    if strata is not None:
        left = left.copy()
        left[offsets[:-1]] = 0.0
    grid = Grid(left, right, offsets, end)
    if entry is None:
        lo = np.zeros(n, dtype=np.intp) if strata is None else offsets.take(group)
        return grid, order, lo, after
    # Masks that alternate at random are slow to index by.
    entries, exits = np.flatnonzero(order >= n), np.flatnonzero(order < n)
    entered = np.empty(n, dtype=np.intp)
    entered[order.take(entries) - n] = after.take(entries)
    order, hi = order.take(exits), after.take(exits)
    lo = entered.take(order)
    if (at_risk := lo < hi).all():
        return grid, order, lo, hi
    return grid, order[at_risk], lo[at_risk], hi[at_risk]


def running_total(values: np.ndarray) -> np.ndarray:
    """Return cumulative sums along the last axis, with a zero in front."""
    out = np.empty((*values.shape[:-1], values.shape[-1] + 1))
    out[..., 0] = 0.0
    values.cumsum(axis=-1, out=out[..., 1:])
    return out


def range_sums(lo: np.ndarray | None, hi: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """Return, for each cell, the sum of the values whose range [lo, hi) holds it.

    ``lo=None`` starts every range at the first cell.
    """
    if lo is None:
        return np.cumsum(np.bincount(hi, values, size + 1)[:0:-1], dtype=float)[::-1]
    # The values are split in two, for the reason that ``blocks.tail_sums`` gives.
    parts = blocks.slices(len(values), blocks.width(2))
    large = 4 * sum(np.abs(values[part]).sum() for part in parts)
    # As the two halves of a complex number, both are added in the time of one.
    change = np.zeros(size + 1, dtype=complex)
    for part in parts:
        split = np.empty(part.stop - part.start, dtype=complex)
        split.real = coarse = (values[part] + large) - large
        split.imag = values[part] - coarse
        np.add.at(change, hi[part], split)
        np.subtract.at(change, lo[part], split)
    total = change[:0:-1].cumsum()[::-1]
    return total.real + total.imag


def expand_ranges(lo: np.ndarray, hi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return every pair (i, k) with k in [lo[i], hi[i])."""
    lengths = hi - lo
    owner = np.repeat(np.arange(len(lo)), lengths)
    return owner, np.arange(len(owner)) + (hi - np.cumsum(lengths))[owner]
