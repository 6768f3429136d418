"""Intervals and tests for the coefficients that allow for how they move with theta.

Coefficients and their standard errors both grow with theta, so a Wald interval taken at one
uncertain theta runs short. Here the likelihood is followed exactly along its ridge in theta, and
taken as quadratic across it. The likelihood-ratio statistic for a coefficient's value b is then

    min over theta of  root(theta)**2 + ((b - estimate(theta)) / se(theta))**2,

which is divided by the allowance that theta's interval makes for a small sample.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import chdtri

from .curves import Array
from .fitting import Fit
from .profile import LARGEST_THETA, ProfileError, climb_at, critical_ratio, root_ratio

# The ridge is followed in steps of about this much in the root of the likelihood ratio, this far.
_STEP, _REACH = 0.8, 4.0
_MOST_STEPS = 14
_POINTS_BETWEEN = 40


class Ridge(NamedTuple):
    """The fits at increasing fixed values of theta.

    Attributes
    ----------
    thetas, roots : ndarray, shape (points,)
        `roots` are those of the likelihood ratio, negative below the estimate of theta.
    params, bse : ndarray, shape (points, coefficients)
        The estimates, and their standard errors if theta were known, times the allowance.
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


def follow_ridge(fit: Fit) -> Ridge:
    """Refit at values of theta on both sides of the estimate, down to 0 and up until ruled out."""
    top, place = fit.model.theta, fit.layout.theta
    first = _STEP * min(float(np.nan_to_num(np.sqrt(fit.cov[place, place]), nan=0.5)), 1 + top)
    # The walk goes past any other peak, however deep the valley before it.
    peaks = [fit.objective.theta(r.point.x) for r in fit.rivals if root_ratio(fit, r) < _REACH]
    points, allowance = {}, np.sqrt(critical_ratio(fit, 0.05) / chdtri(1, 0.05))
    for sign in (1, -1):
        theta, step, near, last = top, first, fit.solution, 0.0
        for _ in range(_MOST_STEPS):
            if theta not in points:
                near = climb_at(fit, theta, near, thorough=False)
                held = Fit(
                    fit.transitions, fit.objective, [near], fit.counts, fit.nonnegative, fit.maxiter
                )
                root, bse = root_ratio(fit, near), held.bse[:place]
                if held.converged and (bse > 0).all():
                    points[theta] = (sign * root / allowance, held.params[:place], bse * allowance)
                if theta != top:
                    step *= np.clip(_STEP / max(abs(root - last), 1e-9), 0.5, 2)
                    step *= 2 if root > _REACH else 1
                last = root
            beyond = last > _REACH and theta >= max(peaks, default=0.0)
            if (beyond or theta > LARGEST_THETA) if sign > 0 else theta == 0:
                break
            theta = max(theta + sign * step, 0.0)
    if top not in points or len(points) < 2:
        raise ProfileError("The fits at fixed values of theta failed.")
    thetas = sorted(points)
    return Ridge(np.array(thetas), *map(np.array, zip(*map(points.get, thetas), strict=True)))
