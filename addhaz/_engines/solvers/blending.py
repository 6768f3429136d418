"""Evaluate a costly function of a few coordinates at many points, from a fraction of the calls.

The function may have kinks, so long as each lies across one axis, as do those of a running maximum
in each coordinate. It is taken as a polynomial plus, for each axis, a remainder that is piecewise
linear along that axis and polynomial in the others: Gordon's (1971) blending.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from ..risk_sets.blocks import row_blocks

# Takes (points, d) to (points, T).
Function = Callable[[np.ndarray], np.ndarray]

_NODES = np.cos(np.pi * (np.arange(6) + 0.5) / 6)
# Each axis is halved at least this often, and a blend is checked at twice this many points.
_LEVELS, _CHECKS = 3, 8


def blend(function: Function, points: np.ndarray, out: np.ndarray, tolerance: float) -> np.ndarray:
    """Fill the rows of ``out`` that can be had cheaply to ``tolerance``, and return the others.

    A box of points is halved until it can be blended, or direct calls would cost little more.
    """
    d = points.shape[1]
    least = 8 * d * len(_NODES) ** (d - 1) * (2 * _CHECKS + 2**_LEVELS)
    pending, left = [np.arange(len(points))], []
    while pending:
        rows = pending.pop()
        box = _Box(function, points[rows], tolerance) if len(rows) >= least else None
        if box is None:
            left.append(rows)
        elif box.blends():
            out[rows], known = box.values()
            left.append(rows[~known])
        else:
            along = points[rows, np.ptp(points[rows], axis=0).argmax()]
            pending += np.array_split(rows[along.argsort()], 2)
    return np.concatenate(left)


class _Box:
    """The blend over the smallest box that holds the points, scaled to [-1, 1] on each axis."""

    def __init__(self, function: Function, points: np.ndarray, tolerance: float) -> None:
        centre, half = (points.max(axis=0) + points.min(axis=0)) / 2, np.ptp(points, axis=0) / 2
        self._function = lambda scaled: function(centre + half * scaled)
        self._points = np.divide(points - centre, half, out=np.zeros(points.shape), where=half > 0)
        self._tolerance, self._d = tolerance, points.shape[1]
        self._at_nodes = self._function(_lattice(self._d))

    def blends(self) -> bool:
        """Say if the axes' remainders account for all that the polynomial misses.

        It is tried nearest the corners, where it errs most, and at a ladder of other points.
        """
        inward = np.argsort(-np.abs(self._points).prod(axis=1))
        ladder = inward[np.linspace(_CHECKS, len(inward) - 1, _CHECKS).astype(int)]
        for point in self._points[np.r_[inward[:_CHECKS], ladder]][:, None]:
            missed = self._function(point) - _basis(point) @ self._at_nodes
            for axis, place in enumerate(point[0]):
                missed -= _basis(np.delete(point, axis, axis=1)) @ self._remainder(axis, place)
            if not np.abs(missed).max() < self._tolerance / 10:
                return False
        return True

    def values(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the blend at each point, and whether it can be trusted there."""
        out = np.empty((len(self._points), self._at_nodes.shape[1]))
        known = np.ones(len(out), dtype=bool)
        parts = row_blocks(len(out), self._at_nodes.size)
        for part in parts:
            out[part] = _basis(self._points[part]) @ self._at_nodes
        for axis, along in enumerate(self._points.T):
            knots, remainders, rough = self._refine(axis)
            piece = np.clip(knots.searchsorted(along, "right") - 1, 0, len(knots) - 2)
            known &= ~np.isin(knots[piece], rough)
            share = ((along - knots[piece]) / np.diff(knots)[piece])[:, None, None]
            for part in parts:
                lines = remainders[piece[part]] * (1 - share[part])
                lines += remainders[piece[part] + 1] * share[part]
                across = _basis(np.delete(self._points[part], axis, axis=1))
                out[part] += np.einsum("nl,nlt->nt", across, lines)
        return out, known

    def _remainder(self, axis: int, place: float) -> np.ndarray:
        """Return what the polynomial misses, where the lines along an axis cross a place."""
        points = np.insert(_lattice(self._d - 1), axis, place, axis=1)
        return self._function(points) - _basis(points) @ self._at_nodes

    def _refine(self, axis: int) -> tuple[np.ndarray, np.ndarray, list[float]]:
        """Return the knots, the remainders there, and the starts of the pieces left rough."""
        along, lines = np.sort(self._points[:, axis]), len(_NODES) ** (self._d - 1)
        found = {place: self._remainder(axis, place) for place in (-1.0, 1.0)}
        pending, rough = [(-1.0, 1.0, 0.0)], []
        while pending:
            low, high, before = pending.pop()
            inside = along.searchsorted(high, "right") - along.searchsorted(low)
            # Halving a smooth piece quarters its error, which tells how many knots are to come.
            if inside < lines * (2 + np.sqrt(before / self._tolerance)) or high - low < 1e-9:
                rough.append(low)
                continue
            middle = (low + high) / 2
            found[middle] = self._remainder(axis, middle)
            error = np.abs(found[middle] - (found[low] + found[high]) / 2).max()
            # One midpoint can be right by chance, so the piece that this was cut from counts too.
            if not max(error, before / 4) < self._tolerance / 4 or high - low > 2 ** (2 - _LEVELS):
                pending += [(low, middle, error), (middle, high, error)]
        knots = sorted(found)
        return np.array(knots), np.array([found[place] for place in knots]), rough


def _lattice(d: int) -> np.ndarray:
    """Return the Chebyshev points of a box, in the order of ``_basis``."""
    return np.array(list(itertools.product(_NODES, repeat=d))).reshape(len(_NODES) ** d, d)


def _basis(points: np.ndarray) -> np.ndarray:
    """Return the weight of each point of the lattice in the polynomial at each of ``points``."""
    out, to_nodes = np.ones((len(points), 1)), np.linalg.inv(np.vander(_NODES))
    for along in points.T:
        weights = np.vander(along, len(_NODES)) @ to_nodes
        out = (out[:, :, None] * weights[:, None]).reshape(len(points), -1)
    return out
