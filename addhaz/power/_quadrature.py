"""An adaptive quadrature rule that hands back its nodes, so that many integrals can share them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

_ORDER = 10
_TOLERANCE = 1e-12
_MOST_HALVINGS = 45
_MOST_PANELS = 100_000

# Lobatto's rule has nodes at the ends of a panel, so a step in the censoring curve cannot hide
# between the last node and the edge, as it can from Gauss's.
_POLYNOMIAL = legendre.Legendre.basis(_ORDER - 1)
_NODES = np.concatenate([[-1.0], _POLYNOMIAL.deriv().roots().real, [1.0]])
_WEIGHTS = 2 / (_ORDER * (_ORDER - 1) * _POLYNOMIAL(_NODES) ** 2)


def adaptive_rule(
    integrands: Callable[[np.ndarray], np.ndarray], edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and weights that integrate each row of ``integrands(x)`` across ``edges``.

    The integrands must not be negative: each one's error is judged against its own total.
    """

    def sums(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        nodes, weights = _place(low, high)
        return (integrands(nodes) * weights).reshape(-1, len(low), _ORDER).sum(axis=2)

    low, high = edges[:-1], edges[1:]
    whole = sums(low, high)
    settled, panels = np.zeros(len(whole)), []
    for _ in range(_MOST_HALVINGS):
        middle = (low + high) / 2
        low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
        halves = sums(low, high)
        finer = halves[:, : len(middle)] + halves[:, len(middle) :]
        allowed = _TOLERANCE * (settled + finer.sum(axis=1))
        good = np.tile((np.abs(finer - whole) <= allowed[:, None]).all(axis=0), 2)
        panels.append((low[good], high[good]))
        settled += halves[:, good].sum(axis=1)
        low, high, whole = low[~good], high[~good], halves[:, ~good]
        if not len(low):
            return _place(*np.hstack(panels))
        if len(low) > _MOST_PANELS:
            break
    raise ValueError(
        "The integrals over follow-up did not converge. Check that scale, effect and the "
        "censoring times share one time unit, or use a smoother censoring distribution."
    )


def _place(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    half = (high - low)[:, None] / 2
    return (low[:, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()
