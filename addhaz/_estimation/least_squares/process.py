"""The influence of every unit on a curve at every time, held in linear space.

A unit's influence on output o at time t is ``loading[o, :, t] @ V + kappa[o]``, where V and
kappa change only when one of its rows enters or leaves. A process lists those changes.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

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
        when, new, old = self._states()
        pairs = (np.arange(m),) * 2 if diagonal else np.triu_indices(m)
        if d == 0:
            steps = (new[a] * new[b] - old[a] * old[b] for a, b in zip(*pairs, strict=True))
            out = np.array([np.bincount(when, s, size + 1)[:size] for s in steps], float).cumsum(1)
        else:
            if (when[1:] < when[:-1]).any():
                order = np.argsort(when, kind="stable")
                when, new, old = when[order], new.take(order, axis=1), old.take(order, axis=1)
            levels = np.broadcast_to(np.eye(m)[..., None], (m, m, size))
            loading = np.concatenate([self.loading, levels], axis=1).transpose(0, 2, 1)
            out = _sweep(when, new, old, loading, pairs)
        if diagonal:
            return out
        full = np.empty((m, m, size))
        full[pairs] = full[pairs[::-1]] = out
        return full

    def _states(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return when each change happens, and its unit's state after it and before it.

        Changes at one time may be taken in any order, since the products of the states between
        them cancel.
        """
        change, half = np.vstack([self.slope, self.level]), len(self.unit) // 2
        old = np.zeros_like(change)
        # Where each unit only enters and then leaves, its changes need not be sorted together.
        if (
            np.array_equal(self.unit[:half], self.unit[half:])
            and (self.when[:half] <= self.when[half:]).all()
            and np.bincount(self.unit[:half]).max(initial=0) == 1
        ):
            old[:, half:] = change[:, :half]
            change[:, half:] += change[:, :half]
            return self.when, change, old
        order = np.lexsort((self.when, self.unit))
        unit = self.unit[order]
        new = _running_within(unit, change.take(order, axis=1))
        np.multiply(new[:, :-1], unit[1:] == unit[:-1], out=old[:, 1:])
        return self.when[order], new, old


def _running_within(unit: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return cumulative sums that restart with each run of ``unit``.

    Doubling the reach at each pass keeps one unit's rounding error out of the next.
    """
    out, reach = values.copy(), 1
    while reach < len(unit) and (same := unit[reach:] == unit[:-reach]).any():
        out[:, reach:] += out[:, :-reach] * same
        reach *= 2
    return out


def _sweep(
    when: np.ndarray,
    new: np.ndarray,
    old: np.ndarray,
    loading: np.ndarray,
    pairs: tuple[np.ndarray, ...],
) -> np.ndarray:
    """Go through the times in blocks, carrying the states' Gram matrix from one to the next."""
    size = loading.shape[1]
    out = np.empty((len(pairs[0]), size))
    gram = np.zeros((len(new), len(new)))
    for start in range(0, size, _TIMES):
        times = np.arange(start, min(start + _TIMES, size))
        load = loading[:, times]
        total = np.einsum("otd,otd->ot", (load @ gram)[pairs[0]], load[pairs[1]])
        first, last = np.searchsorted(when, [start, times[-1] + 1])
        for begin in range(first, last, _CHANGES):
            part = slice(begin, min(begin + _CHANGES, last))
            applies = when[part] <= times[:, None]
            for state, sign in ((new[:, part], 1), (old[:, part], -1)):
                values = load @ state
                values *= applies
                for i, (a, b) in enumerate(zip(*pairs, strict=True)):
                    total[i] += sign * np.einsum("tu,tu->t", values[a], values[b])
                gram += sign * (state @ state.T)
        out[:, times] = total
    return out
