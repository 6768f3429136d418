"""Intervals and tests for the coefficients that allow for how they move with theta.

Coefficients and their standard errors both grow with theta, so a Wald interval taken at one
uncertain theta runs short. Here the likelihood is followed exactly along its ridge in theta, and
taken as quadratic across it. The likelihood-ratio statistic for a coefficient's value b is then

    min over theta of  root(theta)**2 + ((b - estimate(theta)) / se(theta))**2.

The first term is divided by the allowance that theta's interval makes for a small sample.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import chdtri

from .curves import Array
from .findings import Finding, ProfileError
from .fitting import LikelihoodFit
from .profile import critical_ratio, root_ratio, walk

_POINTS_BETWEEN = 40


class Ridge(NamedTuple):
    """The fits at increasing fixed values of theta.

    Attributes
    ----------
    thetas, roots : ndarray, shape (points,)
        `roots` are those of the likelihood ratio, negative below the estimate of theta.
    params, bse : ndarray, shape (points, coefficients)
        The estimates, and their standard errors if theta were known.
    """

    thetas: Array
    roots: Array
    params: Array
    bse: Array

    def smoothed(self, shift: float) -> Ridge:
        """Interpolate between the points, and take `shift` off the roots below the estimate."""
        steps = np.arange((self.thetas.size - 1) * _POINTS_BETWEEN + 1) / _POINTS_BETWEEN
        thetas = np.interp(steps, np.arange(self.thetas.size), self.thetas)
        roots, params, bse = (PchipInterpolator(self.thetas, v)(thetas) for v in self[1:])
        return Ridge(thetas, np.where(roots < 0, np.minimum(roots + shift, 0), roots), params, bse)

    def limits(self, z: float) -> Array:
        """Return the (coefficients, 2) extremes of the values whose statistic is at most z**2."""
        near = np.abs(self.roots) <= max(z, np.abs(self.roots).min())
        half = np.sqrt(np.maximum(z * z - self.roots[near, None] ** 2, 0)) * self.bse[near]
        params = self.params[near]
        return np.column_stack([(params - half).min(axis=0), (params + half).max(axis=0)])

    def statistics(self, values: Array) -> Array:
        """Return each coefficient's likelihood-ratio statistic for its element of `values`."""
        return (self.roots[:, None] ** 2 + ((values - self.params) / self.bse) ** 2).min(axis=0)


def small_sample_allowance(fit: LikelihoodFit) -> float:
    """Return how many times the usual root of the likelihood ratio theta's 95% interval allows."""
    return float(np.sqrt(critical_ratio(fit, 0.05) / chdtri(1, 0.05)))


def follow_ridge(fit: LikelihoodFit) -> Ridge:
    """Return the coefficients and their standard errors along the profile of theta."""
    top, place = fit.model.theta, fit.layout.theta
    points, allowance = {}, small_sample_allowance(fit)
    for point in walk(fit):
        held = LikelihoodFit(
            fit.transitions, fit.objective, [point], fit.counts, fit.nonnegative, fit.maxiter
        )
        theta, bse = fit.objective.theta(point.point.x), held.bse[:place]
        if held.converged and (bse > 0).all():
            root = np.sign(theta - top) * root_ratio(fit, point)
            points[theta] = (root / allowance, held.params[:place], bse)
    if top not in points or len(points) < 2:
        raise ProfileError(Finding("failed along theta"))
    thetas = sorted(points)
    return Ridge(np.array(thetas), *map(np.array, zip(*map(points.get, thetas), strict=True)))
