"""Cut the grid into runs of cells, each with the moves by which its risk sets change.

A move is a row's exit at the end of its last cell, or its entry at the end of the cell before its
first. Going backward, a risk set gains a row at each exit and loses one at each entry.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from . import blocks
from .grid import Grid
from .problem import Rows

# A risk set is thick if it has this many rows, and this part of the largest that it is summed from.
_THICK = 100


class Run(NamedTuple):
    """Consecutive cells, the rows that leave in them, and their moves in order of time."""

    cells: slice
    rows: slice
    # Each move's row, and 1 for an exit or -1 for an entry. In a stretch of runs that rows enter
    # only at its start there are no signs, and the movers are the rows themselves.
    movers: np.ndarray | slice
    signs: np.ndarray | None = None
    # Counting from the run's own start: each cell's first move, and each move's cell. None where
    # moves and cells pair off.
    first: np.ndarray | None = None
    last: np.ndarray | None = None
    # Whether sums start afresh at its first edge, and at its last.
    opens: bool = True
    closes: bool = True

    @property
    def moves(self) -> int:
        """The number of moves."""
        return self.rows.stop - self.rows.start if self.signs is None else len(self.signs)

    def at_moves(self, values: np.ndarray, part: slice = slice(None)) -> np.ndarray:
        """Return the row values, the last axis, of some of the movers."""
        if isinstance(self.movers, slice):
            return values[..., self.movers][..., part]
        # Throughout, "clip" skips the bounds check; every index is in range.
        if not values.flags.c_contiguous:
            return values.T.take(self.movers[part], axis=0, mode="clip").T
        return values.take(self.movers[part], axis=-1, mode="clip")

    def by_move(self, values: np.ndarray) -> np.ndarray:
        """Return the cell values at the end of which each move falls."""
        return values if self.last is None else values.take(self.last, axis=-1, mode="clip")

    def among(self, rows: np.ndarray) -> slice:
        """Return where the run's rows lie in an increasing list of rows."""
        return slice(*rows.searchsorted((self.rows.start, self.rows.stop)))


def cut(grid: Grid, rows: Rows, step: int | None) -> list[Run]:
    """Return runs of about ``step`` moves, or the whole grid as one run."""
    size = len(grid)
    fresh = np.array([0, size]) if step is None else _fresh_edges(grid, rows)
    needs_move = np.ones(size + 1, dtype=bool)
    needs_move[fresh] = False
    edges, movers, signs = rows.hi, None, None
    if rows.lo.any() and len(entering := np.flatnonzero(needs_move.take(rows.lo, mode="clip"))):
        edges, movers, signs = _moves(rows, entering)
    cuts = fresh
    if step is not None:
        # Both ends of a long tie are cuts, so that it takes no other moves into its run.
        regular = edges[step::step] - 1
        cuts = np.unique(np.r_[fresh, regular, regular[1:][regular[1:] == regular[:-1]] + 1])
    leaving, moved = (values.searchsorted(cuts, "right") for values in (rows.hi, edges))
    entered = (moved - leaving)[cuts.searchsorted(fresh)]
    late = (entered[1:] > entered[:-1])[fresh.searchsorted(cuts[:-1], "right") - 1]
    ends, runs = (~needs_move[cuts]).tolist(), []
    for k, (start, stop) in enumerate(zip(cuts[:-1].tolist(), cuts[1:].tolist(), strict=True)):
        own, moves = slice(*leaving[k : k + 2].tolist()), slice(*moved[k : k + 2].tolist())
        last, first = edges[moves] - (start + 1), None
        if len(last) != stop - start or np.count_nonzero(last[1:] == last[:-1]):
            counts = np.bincount(last, minlength=stop - start)
            first = counts.cumsum() - counts
        run = Run(slice(start, stop), own, own, opens=ends[k], closes=ends[k + 1])
        if movers is not None and signs is not None and late[k]:
            run = run._replace(movers=movers[moves], signs=signs[moves])
        runs.append(run if first is None else run._replace(first=first, last=last))
    return runs


def thin_runs(runs: list[Run], rows: Rows, size: np.ndarray) -> dict[int, np.ndarray | None]:
    """Find the runs in which plain sums would leave too much rounding error in some risk set.

    Each is given by its last edge, with the rows at risk just after it if plain sums came before.
    """
    found: dict[int, np.ndarray | None] = {}
    peak, end = 0, 0
    for run in reversed(runs):
        own, edge = size[run.cells], run.cells.stop
        if run.closes:
            peak, end = 0, run.rows.stop
        if run.signs is None:
            continue
        if own.min() < max(_THICK, max(peak, own.max()) / _THICK):
            later = run.rows.stop
            found[edge] = later + np.flatnonzero(rows.lo[later:end] <= edge) if peak else None
            peak = 0
        else:
            peak = max(peak, own.max())
    return found


def _fresh_edges(grid: Grid, rows: Rows) -> np.ndarray:
    """Return the ends of the grid, and of each large stratum, and where its first rows enter.

    Nobody is at risk across these edges, so those who enter there need no move.
    """
    starts = rows.hi.searchsorted(grid.offsets, "right")
    large = np.flatnonzero(np.diff(starts) >= blocks.width(len(rows)))
    opening = [rows.lo[starts[k] : starts[k + 1]].min() for k in large.tolist()]
    return np.unique([0, len(grid), *grid.offsets[large], *opening, *grid.offsets[large + 1]])


def _moves(rows: Rows, entering: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the edge, the row and the sign of every move, in order of time."""
    # The three are packed into one number, which sorts several times faster than an argsort.
    size, bits = len(rows), len(rows).bit_length()
    packed = np.concatenate([rows.hi, rows.lo.take(entering, mode="clip")]).astype(
        np.int64, copy=False
    )
    packed <<= bits + 1
    packed[:size] |= np.arange(size)
    packed[size:] |= entering | (1 << bits)
    packed[size:].sort()
    # The two halves are each in order, and a stable sort merges them in one pass.
    packed.sort(kind="stable")
    signs = 1 - 2 * ((packed & (1 << bits)) > 0).view(np.int8)
    movers = packed & ((1 << bits) - 1)
    packed >>= bits + 1
    return packed, movers, signs
