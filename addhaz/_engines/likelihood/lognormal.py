"""A log-normal frailty of mean 1, integrated by adaptive quadrature.

The log of the frailty is normal, with variance theta and mean -theta/2. Each subject's nodes are
equally spaced over the range that holds their own posterior, which makes the error fall
geometrically with their number, however skewed the posterior is.

Derivatives in theta need no differencing, and hold at 0, since ``d E[f(g)] / d theta`` is
``E[g**2 f''(g)] / 2``.
"""

from __future__ import annotations

import copy

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import roots_legendre, wrightomega

from .curves import Array

# The nodes reach as far as where the log posterior has dropped by this much.
_DROP = 30.0
# Nodes lie at most this many standard deviations apart, and at most this far apart in log g.
_STEP_IN_SD, _STEP = 0.75, 0.33
_MOST_NODES = 600
_BLOCK = 512
# So many integrals with few events are read off a table, with this many points to a unit of log H.
_MANY, _DENSITY = 8000, 64


class LognormalPosterior:
    """The frailties of subjects with these cumulative hazards and numbers of events."""

    def __init__(self, theta: float, cumulative: Array, events: Array | int) -> None:
        self.theta, self.cumulative, self.events = theta, cumulative, events
        # The integral diverges for a hazard that is negative by more than rounding.
        known = (cumulative > -1e-6) & (cumulative < np.inf) if theta else np.isfinite(cumulative)
        hazards, counts = cumulative[known], np.broadcast_to(events, cumulative.shape)[known]
        self._parts = np.full((6, *cumulative.shape), np.nan)
        with np.errstate(all="ignore"):
            if theta < 1e-100:
                zero = np.zeros(hazards.size)
                self._parts[:, known] = _from_moments(counts, hazards, zero, zero, np.zeros(4))
            elif hazards.size:
                tabulate = hazards.size > _MANY and counts.max() <= 2
                integrate = _interpolated if tabulate else _integrated
                self._parts[:, known] = integrate(theta, np.maximum(hazards, 0), counts)

    def take(self, rows: slice) -> LognormalPosterior:
        """Return the frailties of some of the subjects."""
        other = copy.copy(self)
        other.cumulative, other.events = self.cumulative[rows], np.asarray(self.events)[rows]
        other._parts = self._parts[:, rows]
        return other

    def log_marginal(self) -> Array:
        """Return the log of ``E[g**events exp(-g cumulative)]``."""
        return self._parts[0]

    def mean(self) -> Array:
        """Return the mean frailty."""
        return self._parts[1]

    def variance(self) -> Array:
        """Return the variance of the frailty."""
        return np.maximum(self._parts[2], 0)

    def mean_by_theta(self) -> Array:
        """Return the derivative of `mean` in theta."""
        return self._parts[3]

    def theta_scores(self) -> Array:
        """Return the derivative of `log_marginal` in theta."""
        return self._parts[4]

    def theta_totals(self, weights: Array) -> tuple[float, float]:
        """Return the weighted sums of its first and second derivatives in theta."""
        return weights.dot(self._parts[4]), weights.dot(self._parts[5])

    def cdf(self, frailty: Array) -> Array:
        """Return the chance that each frailty is at most the given one, for a positive theta."""
        nodes, weights = roots_legendre(48)
        with np.errstate(all="ignore"):
            mode, expected, low, high, _ = _locate(self.theta, self.cumulative, self.events)
            cut = np.clip(np.log(frailty) - mode, low, high)
        below, above = (
            (b - a) * (weights @ _density(self.theta, expected, offsets)[0])
            for a, b in ((low, cut), (cut, high))
            for offsets in [a + (b - a) * (nodes[:, None] + 1) / 2]
        )
        return below / (below + above)


def _locate(theta: float, cumulative: Array, events: Array | int) -> tuple[Array, ...]:
    """Return the mode of log g, gH there, the offsets that span the posterior, and the step."""
    centre = (events - 0.5) * theta
    lambert = wrightomega(np.log(theta * np.maximum(cumulative, 0)) + centre).real
    expected, variance = lambert / theta, theta / (1 + lambert)
    # The two forms are equal, but with many events the second loses digits.
    mode = np.where(lambert > 1, np.log(expected / cumulative), centre - lambert)
    low = np.full_like(mode, -np.sqrt(2 * _DROP * theta))
    for _ in range(3):
        rise = np.expm1(low)
        excess = expected * (rise - low) + low * low / (2 * theta) - _DROP
        low -= excess / (expected * rise + low / theta)
    # To the right the range must hold the posterior times g**2, for the variance.
    high = 2 * variance + np.sqrt(4 * variance * variance + 2 * _DROP * variance)
    high = np.minimum(high, np.log1p(high + (_DROP + 2 * high) / expected))
    step = (1 / (_STEP_IN_SD**2 * variance) + 1 / _STEP**2) ** -0.5
    return mode, expected, low, np.minimum(high, 150), step


def _density(theta: float, expected: Array, offsets: Array) -> tuple[Array, Array]:
    """Return the posterior of log g relative to its mode's, and the rise of g from there."""
    rise = np.expm1(offsets)
    return np.exp(expected * (offsets - rise) - offsets * offsets / (2 * theta)), rise


def _integrated(theta: float, cumulative: Array, events: Array) -> Array:
    mode, expected, low, high, step = _locate(theta, cumulative, events)
    needed = np.minimum(np.nan_to_num((high - low) / step), _MOST_NODES)
    sums = np.empty((5, mode.size))
    for start in range(0, mode.size, _BLOCK):
        rows = slice(start, start + _BLOCK)
        size = int(needed[rows].max()) + 1
        width = (high[rows] - low[rows]) / size
        offsets = low[rows] + width * np.arange(size + 1.0)[:, None]
        terms, rise = _density(theta, expected[rows], offsets)
        for total in sums:
            total[rows] = width * terms.sum(axis=0)
            terms *= rise
    rest = np.log(sums[0] / np.sqrt(2 * np.pi * theta)) - theta * (events - expected) ** 2 / 2
    return _from_moments(events, expected, mode, rest, sums[1:] / sums[0])


def _from_moments(
    events: Array, expected: Array, mode: Array, rest: Array, moments: Array
) -> Array:
    """Return the six quantities of the class, from the moments of ``g / exp(mode) - 1``.

    With v = gH and the residual r = d - v, the derivatives in theta of the log marginal are
    ``E[r**2 - d] / 2`` and ``(Var[r**2] + E[2 v**2 - 4 r**2 v]) / 4``.
    """
    (m1, m2, m3, _), a, r = moments, expected, events - expected
    s1, s2, s3, s4 = (moment * a**power for power, moment in enumerate(moments, 1))
    peak, spread = np.exp(mode), m2 - m1 * m1
    square = r * r - 2 * r * s1 + s2
    varies = 4 * r * r * (s2 - s1 * s1) - 4 * r * (s3 - s1 * s2) + s4 - s2 * s2
    square_times_v = a * square + r * r * s1 - 2 * r * s2 + s3
    return np.array(
        [
            events * mode - a + rest,
            peak * (1 + m1),
            peak * peak * spread,
            peak * (r * (1 + m1) - a * (m1 + m2 + r * spread) + a * a * (m3 - m1 * m2) / 2),
            (square - events) / 2,
            (varies + 2 * (a * a + 2 * a * s1 + s2) - 4 * square_times_v) / 4,
        ]
    )


def _interpolated(theta: float, cumulative: Array, events: Array) -> Array:
    logs = np.clip(np.log(cumulative), -30 - 4 * min(theta, 25), 100)
    grid = np.arange(int(logs.min() * _DENSITY) - 9, int(logs.max() * _DENSITY) + 10) / _DENSITY
    if 3 * grid.size > cumulative.size:
        return _integrated(theta, cumulative, events)
    parts = np.full((6, cumulative.size), np.nan)
    for count in np.flatnonzero(np.bincount(events)):
        table = _integrated(theta, np.exp(grid), np.full(grid.size, count))
        if np.isfinite(table).all():
            parts[:, events == count] = CubicSpline(grid, table.T)(logs[events == count]).T
    return parts
