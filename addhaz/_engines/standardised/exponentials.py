"""Sums of exp(-u_j'a_n) over rows j or over moments n, without a rows-by-moments array.

Neighbouring moments have nearly the same a. So they are gathered into panels, within which the
exponential is a Taylor polynomial about the panel's centre c:

    exp(-u'a) = exp(-u'c) exp(-m'(a - c)) sum over powers k of (m - u)^k (a - c)^k / k!

with m the median row. Each term is a factor for the row times a factor for the moment. The number
of panels depends on how far the curves move, and not on the number of events.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ..risk_sets.blocks import slices

_MOST_TERMS, _HIGHEST_DEGREE = 130, 12
# The error allowed in the worst row. The bound behind it grows loose with the dimensions, while a
# low degree makes each digit dear.
_TOLERANCE, _LOW_DEGREE_TOLERANCE = 1e-11, 1e-6
_PROBES, _MOMENTS_AT_ONCE, _BLOCK = 200, 16_384, 1 << 17


class Exponentials:
    """The matrix exp(-u a), for (rows, d) ``u`` and (d, moments) ``a``.

    ``stops`` are the increasing numbers of moments over which ``running_sums`` will sum.
    """

    def __init__(self, u: np.ndarray, a: np.ndarray, stops: np.ndarray) -> None:
        self._u, self._a = u, a
        self._median = np.median(u[:: -(-len(u) // 1000)], axis=0)
        reach = np.abs(u - self._median).max(axis=0)
        self._varying = np.flatnonzero(reach)
        self._reach = reach[self._varying]
        self._degree = _degree(len(self._varying), reach.max())
        self._steps, self._factorials = _powers(len(self._varying), self._degree)
        cuts = np.unique(np.r_[0, stops, a.shape[1]])
        self._panels, centres = zip(*self._split(cuts), strict=True)
        self._centres = np.array(centres)
        self._before = np.searchsorted([panel.stop for panel in self._panels], stops, "right")

    def _split(self, cuts: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Halve the panels until Taylor's remainder is negligible; yield each with its centre."""
        # The rows that lie farthest out, and a ladder of the rest, stand for all.
        away = np.abs(self._u - self._median)
        order = np.argsort(-(away @ np.ptp(self._a, axis=1)))
        probes = np.r_[order[:_PROBES], order[:: -(-len(order) // _PROBES)]]
        u, away, power = self._u[probes], away[probes], self._degree + 1
        tolerance = _TOLERANCE if power > 8 else _LOW_DEGREE_TOLERANCE
        allowed = math.log(tolerance * math.factorial(power))
        pending = list(itertools.pairwise(cuts.tolist()))[::-1]
        while pending:
            start, stop = pending.pop()
            low, high = self._a[:, start:stop].min(axis=1), self._a[:, start:stop].max(axis=1)
            centre, half = (low + high) / 2, (high - low) / 2
            with np.errstate(divide="ignore"):
                bound, common = away @ half, np.abs(self._median) @ half
                error = (bound + common - u @ centre + power * np.log(bound)).max()
            if (error > allowed or common > 100) and stop - start > 1:
                pending += [((start + stop) // 2, stop), (start, (start + stop) // 2)]
            else:
                yield slice(start, stop), centre

    def _monomials(self, values: np.ndarray) -> np.ndarray:
        out = np.empty((len(self._factorials), values.shape[1]))
        out[0] = 1.0
        for target, lower, column in self._steps:
            np.multiply(out[lower], values[column], out=out[target])
        return out

    def _of_moments(self) -> Iterator[tuple[int, slice, np.ndarray, np.ndarray]]:
        """Yield a panel's number and some moments of it, with their powers and common factor."""
        for k, (panel, centre) in enumerate(zip(self._panels, self._centres, strict=True)):
            for start in range(panel.start, panel.stop, _MOMENTS_AT_ONCE):
                part = slice(start, min(start + _MOMENTS_AT_ONCE, panel.stop))
                offset = self._a[:, part] - centre[:, None]
                powers = self._monomials(offset[self._varying] * self._reach[:, None])
                yield k, part, powers, np.exp(-self._median @ offset)

    def _of_rows(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Yield blocks of rows, with their (panels, rows) values and (terms, rows) powers."""
        widest = max(len(self._panels), len(self._factorials))
        for rows in slices(len(self._u), max(64, _BLOCK // widest)):
            u = self._u[rows]
            powers = self._monomials(((self._median - u)[:, self._varying] / self._reach).T)
            yield rows, np.exp(-self._centres @ u.T), powers

    def row_sums(self, weights: np.ndarray) -> np.ndarray:
        """Return (r, moments): the sums over the rows, with each line of (r, rows) weights."""
        terms = np.zeros((len(self._panels), len(weights), len(self._factorials)))
        for rows, values, powers in self._of_rows():
            for line, weight in enumerate(weights[:, rows]):
                terms[:, line] += values @ (powers * weight).T
        terms /= self._factorials
        out = np.empty((len(weights), self._a.shape[1]))
        for k, part, powers, factor in self._of_moments():
            out[:, part] = terms[k] @ powers * factor
        return out

    def running_sums(self, weights: np.ndarray) -> np.ndarray:
        """Return (r, stops, rows): the sums up to each stop, with (r, moments) weights."""
        terms = np.zeros((len(weights), len(self._panels), len(self._factorials)))
        for k, part, powers, factor in self._of_moments():
            terms[:, k] += (weights[:, part] * factor) @ powers.T
        terms /= self._factorials
        counted = (np.arange(len(self._panels)) < self._before[:, None]).astype(float)
        out = np.empty((len(weights), len(counted), len(self._u)))
        for rows, values, powers in self._of_rows():
            for line, own in zip(out, terms, strict=True):
                line[:, rows] = counted @ (own @ powers * values)
        return out

    def at(self, moments: np.ndarray) -> np.ndarray:
        """Return (moments, rows): the values themselves, at a few moments."""
        out = -self._a[:, moments].T @ self._u.T
        return np.exp(out, out=out)


def _degree(dimensions: int, reach: float) -> int:
    """Return the highest degree that has few enough terms, and whose powers cannot overflow."""
    degree = max(
        k for k in range(_HIGHEST_DEGREE + 1) if math.comb(dimensions + k, k) <= _MOST_TERMS
    )
    if dimensions <= 40:
        degree = max(degree, 2)
    return min(degree, int(200 / math.log10(max(reach, 10.0))))


def _powers(dimensions: int, degree: int) -> tuple[list[tuple[slice, slice, int]], np.ndarray]:
    """Return how to build the monomials, as (target, lower terms, column); and each one's k!."""
    powers: list[tuple[int, ...]] = [()]
    steps, first = [], 0
    for _ in range(degree):
        last = len(powers)
        for column in range(dimensions):
            # Those of the degree below that hold no later column come first among them.
            lower = [p for p in powers[first:last] if not p or p[-1] <= column]
            target = slice(len(powers), len(powers) + len(lower))
            steps.append((target, slice(first, first + len(lower)), column))
            powers += [(*p, column) for p in lower]
        first = last
    factorials = [math.prod(math.factorial(p.count(k)) for k in set(p)) for p in powers]
    return steps, np.array(factorials, dtype=float)
