"""Standardised survival from a model whose curves are smooth functions of a few parameters."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..risk_sets.blocks import slices
from .mean_curve import MeanCurve, each_stratum

# Takes times, a stratum and the places of some of its rows. Returns their (times, rows) survival,
# its (times, rows, parameters) gradient, and which parameters those are.
Survival = Callable[[np.ndarray, int, np.ndarray], tuple[Any, ...]]

_BLOCK = 1 << 20
# Panels narrow toward 0, where a Weibull curve can be infinitely steep.
_GRADED = np.array([1 / 512, 1 / 64, 1 / 16, 1 / 4, 1 / 2, 3 / 4])


def mean_smooth_survival(
    survival: Survival,
    influence: np.ndarray,
    design: np.ndarray,
    strata: np.ndarray,
    share: np.ndarray,
    times: np.ndarray,
    breaks: np.ndarray,
    given: float | None = None,
) -> MeanCurve:
    """Average the curves of rows whose ``share`` sums to 1; the areas are by Gauss's rule.

    ``influence`` is (parameters, units). A stratum's equal rows of ``design`` share a curve, and
    ``breaks`` are the times at which the curves may have corners. With ``given``, each curve is
    divided by its value then, and is 1 before.
    """
    start = given or 0.0
    breaks = breaks[(breaks > start) & (breaks < times[-1])]
    edges = np.unique(np.r_[0.0, start, start + (times[-1] - start) * _GRADED, breaks, times])
    nodes, weights = np.polynomial.legendre.leggauss(4 if len(edges) < 30 else 2)
    # Each panel's nodes are followed by its end, which has no weight.
    widths = np.diff(edges)[:, None]
    inner = edges[:-1, None] + widths * (nodes + 1) / 2
    moments = np.r_[0.0, np.column_stack([inner, edges[1:]]).ravel()]
    weights = np.r_[0.0, (widths * np.r_[weights / 2, 0.0]).ravel()]
    places = np.searchsorted(edges, times) * (len(nodes) + 1)

    def read(values: np.ndarray) -> np.ndarray:
        return np.array([values[places], np.cumsum((values.T * weights).T, axis=0)[places]])

    design = np.column_stack([strata, design])
    _, first, back = np.unique(design, axis=0, return_index=True, return_inverse=True)
    share = np.bincount(back.ravel(), share)
    by_row = np.empty((2, len(times), len(first)))
    mean, gradient = np.zeros(len(moments)), np.zeros((len(moments), len(influence)))
    for stratum, own in each_stratum(strata[first]):
        own = np.arange(len(first))[own]
        for rows in (own[part] for part in slices(len(own), max(1, _BLOCK // gradient.size))):
            values, gradients, parameters = survival(
                np.maximum(moments, start), stratum, first[rows]
            )
            if start:
                gradients = gradients - (values / values[0])[..., None] * gradients[0]
                values, gradients = values / values[0], gradients / values[0, :, None]
            by_row[..., rows] = read(values)
            mean += values @ share[rows]
            gradient[:, parameters] += share[rows] @ gradients
    lowest = np.clip(np.minimum.accumulate(mean), 0.0, 1.0)
    return MeanCurve(
        read(lowest), read(mean), by_row[..., back.ravel()], read(gradient) @ influence
    )
