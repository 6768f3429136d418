"""The influence of every unit on a curve at every time, held in linear space.

A unit's influence on output o at time t is ``loading[o, :, t] @ V + kappa[o]``, where V and
kappa change only when one of its rows enters or leaves. A process lists those changes.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from .blocks import slices

_TIMES, _CHANGES = 64, 4096
_DENSE_FROM = 512


@dataclass
class Process:
    """Changes to the units' states, for m curves at T increasing times.

    Attributes
    ----------
    when : (changes,)
        The first of the times that each change affects; T for none.
    unit : (changes,)
    slope, level : (d, changes), (m, changes)
        The changes in V and in kappa.
    loading : (m, d, T)
    """

    when: np.ndarray
    unit: np.ndarray
    slope: np.ndarray
    level: np.ndarray
    loading: np.ndarray

    def __add__(self, other: Process) -> Process:
        return Process(
            np.concatenate([self.when, other.when]),
            np.concatenate([self.unit, other.unit]),
            linalg.block_diag(self.slope, other.slope),
            np.hstack([self.level, other.level]),
            np.concatenate([self.loading, other.loading], axis=1),
        )

    def combine(self, multipliers: np.ndarray) -> np.ndarray:
        """Return (m, T, r): the influences summed with each column of (units, r) multipliers."""
        size = self.loading.shape[-1]
        order = np.argsort(self.when, kind="stable")
        starts = np.searchsorted(self.when[order], np.arange(size + 1))
        order = order[: starts[-1]]
        d, lines = len(self.slope), [*self.slope, *self.level]
        totals = np.empty((size, len(lines), multipliers.shape[1]))
        if len(order) > _DENSE_FROM * size:
            # With many changes at each time, a unit's multipliers are fetched once for all lines.
            totals[:] = 0.0
            for time, (start, stop) in enumerate(itertools.pairwise(starts)):
                for begin in range(start, stop, _CHANGES):
                    some = order[begin : min(begin + _CHANGES, stop)]
                    values = np.array([line[some] for line in lines])
                    totals[time] += values @ multipliers.take(self.unit[some], axis=0)
        else:
            shape = (size, len(multipliers))
            table = sparse.csr_matrix((np.ones(len(order)), self.unit[order], starts), shape)
            for j, values in enumerate(lines):
                table.data = values[order]
                totals[:, j] = table @ multipliers
        if totals[0].size < 256:
            np.cumsum(totals, axis=0, out=totals)
        else:
            # numpy accumulates down one column at a time, which is slow when they are many.
            for before, after in itertools.pairwise(totals):
                after += before
        out = self.loading.transpose(2, 0, 1) @ totals[:, :d]
        out += totals[:, d:]
        return out.transpose(1, 0, 2)

    def covariance(self, diagonal: bool = False) -> np.ndarray:
        """Return the influences' summed products: (m, m, T), or (m, T) for the diagonal."""
        m, d, size = self.loading.shape
        if d == 0 and diagonal and np.bincount(self.unit).max(initial=0) <= 1:
            out = np.empty((m, size))
            for level, target in zip(self.level, out, strict=True):
                target[:] = np.bincount(self.when, level**2, size + 1)[:size]
            return out.cumsum(axis=1, out=out)
        begin, end, states = self._states()
        pairs = (np.arange(m),) * 2 if diagonal else np.triu_indices(m)
        if d == 0:
            out = np.empty((len(pairs[0]), size))
            for a, b, target in zip(*pairs, out, strict=True):
                products = states[a] * states[b]
                added, removed = (np.bincount(v, products, size + 1) for v in (begin, end))
                target[:] = (added - removed)[:size].cumsum()
        else:
            levels = np.broadcast_to(np.eye(m)[..., None], (m, m, size))
            loading = np.concatenate([self.loading, levels], axis=1).transpose(0, 2, 1)
            out = _summed_products(begin, end, states, loading, pairs)
        if diagonal:
            return out
        full = np.empty((m, m, size))
        full[pairs] = full[pairs[::-1]] = out
        return full

    def _states(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the state of its unit after each change, and the times [begin, end) it lasts."""
        change, half = np.vstack([self.slope, self.level]), len(self.unit) // 2
        end = np.full(len(self.when), self.loading.shape[-1])
        # Where each unit only enters and then leaves, its changes need not be sorted together.
        if (
            np.array_equal(self.unit[:half], self.unit[half:])
            and (self.when[:half] <= self.when[half:]).all()
            and np.bincount(self.unit[:half]).max(initial=0) == 1
        ):
            end[:half] = self.when[half:]
            change[:, half:] += change[:, :half]
            return self.when, end, change
        order = np.lexsort((self.when, self.unit))
        unit, begin = self.unit[order], self.when[order]
        np.copyto(end[:-1], begin[1:], where=unit[1:] == unit[:-1])
        return begin, end, _running_within(unit, change.take(order, axis=1))


def _running_within(unit: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return cumulative sums that restart with each run of ``unit``.

    Doubling the reach at each pass keeps one unit's rounding error out of the next.
    """
    out, reach = values.copy(), 1
    while reach < len(unit) and (same := unit[reach:] == unit[:-reach]).any():
        out[:, reach:] += out[:, :-reach] * same
        reach *= 2
    return out


def _summed_products(
    begin: np.ndarray,
    end: np.ndarray,
    states: np.ndarray,
    loading: np.ndarray,
    pairs: tuple[np.ndarray, ...],
) -> np.ndarray:
    """Return (pairs, T): the products of ``loading @ state``, summed over the states of each time.

    The times are halved again and again, and the states that last through a whole part are folded
    into a triangular root of their Gram matrix. One running Gram matrix would be cheaper, but it
    keeps the rounding error of the states taken out of it, which swamps the rest when extreme
    covariates or weights leave early.
    """
    size = loading.shape[1]
    out = np.zeros((len(pairs[0]), size))
    pending = [(0, size, np.flatnonzero(begin < end), states[:, :0])]
    while pending:
        start, stop, some, root = pending.pop()
        whole = (begin[some] <= start) & (end[some] >= stop)
        folded, some = some[whole], some[~whole]
        for part in slices(len(folded), _CHANGES):
            root = _narrowed(np.hstack([root, states.take(folded[part], axis=1)]))
        if stop - start > _TIMES:
            middle = (start + stop) // 2
            pending.append((middle, stop, some[end[some] > middle], root))
            pending.append((start, middle, some[begin[some] < middle], root))
            continue
        times, load = np.arange(start, stop)[:, None], loading[:, start:stop]
        _add_products(out[:, start:stop], load @ root, pairs)
        for own in (some[part] for part in slices(len(some), _CHANGES)):
            values = load @ states.take(own, axis=1)
            values *= (begin[own] <= times) & (times < end[own])
            _add_products(out[:, start:stop], values, pairs)
    return out


def _narrowed(columns: np.ndarray) -> np.ndarray:
    """Return at most as many columns as there are lines, with the same Gram matrix."""
    if columns.shape[1] <= len(columns):
        return columns
    return np.triu(linalg.lapack.dgeqrf(columns.T, overwrite_a=True)[0][: len(columns)]).T


def _add_products(total: np.ndarray, values: np.ndarray, pairs: tuple[np.ndarray, ...]) -> None:
    for line, a, b in zip(total, *pairs, strict=True):
        line += np.einsum("tu,tu->t", values[a], values[b])
