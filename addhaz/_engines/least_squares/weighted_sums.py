"""Aalen's (1989) tests: each coefficient's steps, summed with a weight that is known beforehand."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..risk_sets.counting import ratio
from .curves import Curves
from .units import Units


@dataclass
class WeightedSums:
    """The integrals of K dA for m coefficients, with their (m, m) covariance.

    ``weight`` is what R divides each by: Aalen's K summed over the events, or else their number.
    """

    totals: np.ndarray
    cov: np.ndarray
    weight: np.ndarray


def weighted_sums(
    units: Units,
    coefficients: Sequence[tuple[int | None, np.ndarray]],
    used: np.ndarray,
    at_risk: np.ndarray | None,
) -> WeightedSums:
    """Sum the steps, in the ``used`` cells, of coefficients given by stratum and standardised x.

    K is ``at_risk`` if that is given. Otherwise it is one over the coefficient's diagonal element
    of the inverse of X'X, to which the variance of its step is roughly proportional.
    """
    fit, size = units.fit, len(coefficients)
    totals, weight, influence = np.empty(size), np.empty(size), np.empty((size, units.count))
    events = Curves(fit, None).events
    for j, (stratum, x) in enumerate(coefficients):
        curves = Curves(fit, stratum, used)
        at = curves.locate(curves.right[-1:])
        k = at_risk
        if k is None:
            k = ratio(1.0, np.einsum("a,abk,b->k", x, fit.projection.inverse, x))
        k = k * curves.moving
        weights = x[None, :, None] * k
        # An intercept is the hazard where z is 0, and not at its mean.
        direct = -x[0] * fit.rows.z_mean * (k @ curves.length)
        totals[j] = x @ (curves.jumps + curves.drift * curves.length) @ k + direct @ fit.params
        weight[j] = (k if at_risk is None else curves.moving) @ events
        process = curves.process(at, units, weights)
        changes = process.loading[0, :, 0] @ process.slope + process.level[0]
        influence[j] = np.bincount(process.unit, changes, units.count)
        if fit.projection.p:
            influence[j] += (curves.gradient(at, weights)[0, :, 0] + direct) @ units.influence
    return WeightedSums(totals, influence @ influence.T, weight)
