"""Sums of the risk scores exp(z'b) over risk sets, however widely the scores range.

A partial likelihood depends only on ratios of scores within a risk set. So each cell has a
``shift``, and its sums are those of exp(z'b - shift).
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from .counting import Counts

# The largest |z'b| that needs no shift. Nested sums only add, so squares need only not overflow.
# Other sums take departed rows away again, and keep about 32 digits.
_NESTED_LIMIT, _LIMIT = 150.0, 15.0


class RiskScores:
    """Scores on one scale for all cells.

    Attributes
    ----------
    shift : (cells,)
    own : (events,)
        The score of each row that fails, on the scale of its cell.
    """

    shifted = False

    def __init__(self, counts: Counts, predictor: np.ndarray) -> None:
        self.counts, self.risk = counts, np.exp(predictor)
        self.shift, self.own = np.zeros(len(counts.grid)), self.risk[counts.events]

    def at_risk(self, values: np.ndarray | float = 1.0) -> np.ndarray:
        """Return the weighted sum of row values times scores, for the cells with events."""
        return self.counts.sums(values * self.risk)

    def over_rows(self, values: np.ndarray) -> np.ndarray:
        """Return each row's sum of cell values times its score; only cells with events count."""
        return self.counts.over_rows(values) * self.risk

    def failing(self, values: np.ndarray | float = 1.0) -> np.ndarray:
        """Return the weighted sum of the events' values times scores, in each cell."""
        counts = self.counts
        return np.bincount(counts.cells, values * self._own_weight, len(counts.grid))

    @cached_property
    def _own_weight(self) -> np.ndarray:
        return self.counts.weighted(self.own, self.counts.events)


class SpanTree:
    """A binary tree over the cells with events, whose nodes are spans of consecutive cells.

    A row's time at risk is the union of a few spans, so sums over a risk set need no subtraction.

    Attributes
    ----------
    rows, cells : sparse (nodes, rows), (cells, nodes)
        The rows that are at risk throughout each span, and the spans that hold each cell.
    """

    def __init__(self, counts: Counts) -> None:
        rows, leaves = counts.rows, np.unique(counts.cells)
        size = 1 << (len(leaves) - 1).bit_length()
        row = np.arange(len(rows))
        lo, hi = (leaves.searchsorted(end) + size for end in (rows.lo, rows.hi))
        pairs = []
        while (left := lo < hi).any():
            row, lo, hi = row[left], lo[left], hi[left]
            first, last = lo % 2 == 1, hi % 2 == 1
            pairs += [(lo[first], row[first]), (hi[last] - 1, row[last])]
            lo, hi = (lo + 1) // 2, hi // 2
        node, row = map(np.concatenate, zip(*pairs, strict=True))
        self.rows = sparse.csr_matrix((np.ones(len(row)), (node, row)), (2 * size, len(rows)))
        node = ((np.arange(len(leaves)) + size)[:, None] >> np.arange(size.bit_length())).ravel()
        used = np.diff(self.rows.indptr)[node] > 0
        cell = np.repeat(leaves, size.bit_length())[used]
        shape = (len(counts.grid), 2 * size)
        self.cells = sparse.csr_matrix((np.ones(len(cell)), (cell, node[used])), shape)


def _relative(members: sparse.csr_matrix, logs: np.ndarray) -> tuple[sparse.csr_matrix, np.ndarray]:
    """Return exp(logs) for each line's members, relative to its largest; and that largest log."""
    values, sizes = logs[members.indices], np.diff(members.indptr)
    largest = np.zeros(len(sizes))
    largest[sizes > 0] = np.maximum.reduceat(values, members.indptr[:-1][sizes > 0])
    values = np.exp(values - np.repeat(largest, sizes))
    return sparse.csr_matrix((values, members.indices, members.indptr), members.shape), largest


class ShiftedRiskScores(RiskScores):
    """Scores relative to the largest in each risk set, at a cost of rows times log(events)."""

    shifted = True

    def __init__(self, counts: Counts, predictor: np.ndarray, spans: SpanTree) -> None:
        self.counts = counts
        self._rows, largest = _relative(spans.rows, predictor)
        self._cells, self.shift = _relative(spans.cells, largest)
        self.own = np.exp(predictor[counts.events] - self.shift[counts.cells])

    def at_risk(self, values: np.ndarray | float = 1.0) -> np.ndarray:
        """Return the weighted sum of row values times scores, for the cells with events."""
        return self._cells @ (self._rows @ (values * self.counts.weight))

    def over_rows(self, values: np.ndarray) -> np.ndarray:
        """Return each row's sum of cell values times its score; only cells with events count."""
        return self._rows.T @ (self._cells.T @ values)


def need_shifts(counts: Counts, predictor: np.ndarray) -> bool:
    """Say whether the scores range too widely to be summed on one scale."""
    if counts.extended:
        return False
    return max(predictor.max(), -predictor.min()) > (_NESTED_LIMIT if counts.nested else _LIMIT)
