"""The running sums that are carried from one run of cells to the next."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np

from . import blocks
from .runs import Run


class BackwardPass:
    """Sums weighted row values over the risk sets of a run, whose later runs it must have had.

    Where rows enter, the sums are exact: in the ``thin`` runs if these are given, or else in all.
    """

    def __init__(
        self,
        values: np.ndarray,
        weights: np.ndarray | None,
        thin: Mapping[int, np.ndarray | None] | None = None,
    ) -> None:
        self._values, self._weights, self._thin = values, weights, thin
        self._lines = values.shape[:-1]
        self._step = 2 * blocks.width(values.size // values.shape[-1])
        # The sums at each edge between runs, in the two parts that ``blocks.tail_sums`` keeps.
        self._later: dict[int, np.ndarray] = {}

    def __call__(self, run: Run) -> np.ndarray:
        """Return the sums in each cell of a run."""
        carried = np.zeros((2, *self._lines)) if run.closes else self._later[run.cells.stop]
        exact = run.signs is not None and (self._thin is None or run.cells.stop in self._thin)
        if exact and self._thin is not None and (staying := self._thin[run.cells.stop]) is not None:
            carried = np.zeros(carried.shape)
            if len(staying):
                carried = self._tails(
                    Run(run.cells, run.rows, staying), slice(None), carried, True
                )[1]
        # A long tie is taken in parts, like any other moves.
        parts, first = blocks.slices(run.moves, self._step), run.first
        if first is None and len(parts) == 1:
            out, carried = self._tails(run, parts[0], carried, exact)
        else:
            first = np.arange(run.moves) if first is None else first
            out = np.empty((*self._lines, len(first)))
            out[..., first.searchsorted(run.moves) :] = carried.sum(axis=0)[..., None]
            for part in reversed(parts):
                tails, carried = self._tails(run, part, carried, exact)
                cells = slice(*first.searchsorted((part.start, part.stop)))
                out[..., cells] = tails.take(first[cells] - part.start, axis=-1, mode="clip")
        self._later[run.cells.start] = carried
        return out

    def _tails(
        self, run: Run, part: slice, carried: np.ndarray, exact: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        weights = None if self._weights is None else run.at_moves(self._weights, part)
        if run.signs is not None:
            weights = run.signs[part] * (1.0 if weights is None else weights)
        return blocks.tail_sums(run.at_moves(self._values, part), weights, carried, exact)


class ForwardPass:
    """Gives ``own_integrals`` for the rows of each run in turn, from the first run to the last."""

    def __init__(self, runs: list[Run]) -> None:
        self._ends = np.array([run.rows.stop for run in runs if run.closes])
        self._earlier: dict[Hashable, np.ndarray] = {}
        # The values at entry of the rows of one stratum, or of several small ones.
        self._first, self._at_entry = 0, np.empty((0, 0))

    def integral(
        self, name: Hashable, run: Run, values: np.ndarray, factor: np.ndarray | None
    ) -> np.ndarray:
        """Sum cell values times ``factor`` up to each move, carrying on the sum of that name."""
        heads = blocks.cumulate(values, factor, None if run.opens else self._earlier[name])
        self._earlier[name] = heads[..., -1].copy()
        return run.by_move(heads)

    def since_entry(self, run: Run, values: np.ndarray) -> np.ndarray:
        """Turn (lines, moves) values into (lines, rows): those at exit, less those at entry."""
        if run.signs is None or isinstance(run.movers, slice):
            return values
        if run.opens:
            self._first = run.rows.start
            end = self._ends[self._ends > self._first].min()
            # A row's values lie together, so that setting them misses the cache only once.
            self._at_entry = np.zeros((end - self._first, len(values)))
        entries, exits = np.flatnonzero(run.signs < 0), np.flatnonzero(run.signs > 0)
        entering = run.movers[entries] - self._first
        self._at_entry[entering] = values.take(entries, axis=1, mode="clip").T
        out = values.take(exits, axis=1, mode="clip")
        out -= self._at_entry[run.rows.start - self._first : run.rows.stop - self._first].T
        return out
