"""Inference on the frailty variance theta from its profile likelihood.

The likelihood is far from quadratic in theta, whose estimate can be 0, so Wald intervals and
tests do badly. Both functions here refer likelihood ratios to chi-square distributions, which
needs independent subjects and no sampling weights. The interval allows for a small sample.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from .fitting import Fit
from .optimizer import Solution
from .search import best, climb, cold_start

LARGEST_THETA = 1e3


class ProfileError(RuntimeError):
    """The profile likelihood could not be trusted, so no interval or test is given."""


class BoundaryTest(NamedTuple):
    """The likelihood-ratio test of theta = 0, and the log-likelihood without a frailty."""

    statistic: float
    pvalue: float
    llf_null: float


def profile_loglike(fit: Fit, theta: float) -> float:
    """Return the log-likelihood at `theta`, maximised over all other parameters."""
    _check(fit)
    if not 0 <= theta < np.inf:
        raise ValueError(f"theta must be 0 or more, not {theta!r}.")
    return _at(fit, theta, fit.solution, thorough=True).point.value * fit.objective.weight_unit


def frailty_test(fit: Fit) -> BoundaryTest:
    """Test theta = 0 against the 50:50 mixture of 0 and chi-square(1) (Self and Liang 1987).

    The p-value is 1 when theta is estimated as 0.
    """
    _check(fit)
    if fit.model.theta == 0:
        return BoundaryTest(0.0, 1.0, fit.llf)
    null = profile_loglike(fit, 0.0)
    statistic = max(2 * (fit.llf - null), 0.0)
    return BoundaryTest(statistic, float(ndtr(-np.sqrt(statistic))), null)


def critical_ratio(fit: Fit, alpha: float = 0.05) -> float:
    """Return the likelihood-ratio statistic at the limits of `theta_interval`.

    With p parameters fitted to n observations the statistic runs larger than chi-square(1). In
    a normal linear model it is exactly ``n log(1 + t**2 / (n - p))``, with Student's t on n - p
    degrees of freedom, and that distribution is borrowed here. It is an approximation, which
    tends to chi-square(1) as n grows. Censored subjects say little, so n is the number of
    subjects or of events, whichever is smaller.
    """
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must be between 0 and 1, not {alpha!r}.")
    size = min(fit.counts.sum(), fit.counts @ fit.objective.events)
    spare = max(size - fit.layout.size, 1.0)
    return float((spare + fit.layout.size) * np.log1p(stdtrit(spare, alpha / 2) ** 2 / spare))


def root_shift(fit: Fit) -> float:
    """Return how far flexible baselines push up the signed root of the likelihood ratio for theta.

    With p baseline coefficients and d events the bias is of order p / sqrt(d). The
    multiple is from simulation, and suits the hazards that identify theta worst. It is larger on
    the forward clock, where few are yet at risk of death after illness at early times.
    """
    kinds = {b.kind for block in fit.layout.blocks.values() for b in block.baselines}
    if kinds <= {"exponential", "weibull"}:
        return 0.0
    multiple = 0.5 if any(t.entry.any() for t in fit.transitions) else 0.25
    events = fit.counts @ fit.objective.events
    return float(multiple * (fit.layout.size - fit.layout.n_main) / np.sqrt(events))


def theta_interval(fit: Fit, alpha: float = 0.05, shift: float = 0.0) -> tuple[float, float]:
    """Return the profile-likelihood interval for theta, at confidence 1 - `alpha`.

    It holds the values whose likelihood-ratio statistic is at most `critical_ratio`. If the
    likelihood has several peaks that the data do not rule out, it spans them all. The upper limit
    is infinite if theta = 1000 is not ruled out. At the lower limit, the root of the statistic
    is at least `shift` (see `root_shift`) beyond the normal quantile.
    """
    _check(fit)
    critical, theta = float(np.sqrt(critical_ratio(fit, alpha))), fit.objective.theta
    below = max(critical, shift - float(ndtri(alpha / 2)))
    peaks = [
        peak
        for peak in (fit.solution, *fit.rivals)
        if root_ratio(fit, peak) < (below if theta(peak.point.x) < fit.model.theta else critical)
    ]
    peaks.sort(key=lambda peak: theta(peak.point.x))
    reach = critical * float(np.nan_to_num(np.sqrt(fit.cov.diagonal()[fit.layout.theta]), nan=0.5))
    low, high = theta(peaks[0].point.x), theta(peaks[-1].point.x)
    upper = _limit(fit, critical, peaks[-1], np.inf, high + min(reach, 1 + high))
    if low == 0 or _allows_zero(fit, below, peaks[0]):
        return 0.0, upper
    return _limit(fit, below, peaks[0], 0.0, max(low - reach, low / 3)), upper


def _allows_zero(fit: Fit, critical: float, peak: Solution) -> bool:
    # Without a frailty some coefficient may drift without limit. The likelihood has levelled off
    # by then, which is enough to rule theta = 0 out if it is well short.
    null = climb_at(fit, 0.0, peak, thorough=True)
    return root_ratio(fit, null) < critical + 1 and root_ratio(fit, _trusted(fit, null)) <= critical


def _limit(fit: Fit, critical: float, peak: Solution, outside: float, theta: float) -> float:
    """Find where the root of the likelihood ratio reaches `critical`, starting at `theta`.

    The root is nearly linear in theta and its slope comes free with each fit, so Newton's method
    takes few steps; bisection guards it.
    """
    inside, latest, thorough = fit.objective.theta(peak.point.x), peak, False
    farthest = outside
    for _ in range(100):
        latest = _at(fit, theta, latest, thorough=thorough)
        root = root_ratio(fit, latest)
        if abs(root - critical) < 1e-6 or abs(outside - inside) < 1e-9 * theta:
            if thorough:
                return theta
            # Warm starts may have followed a lower ridge, and so placed the limit too near.
            thorough, outside = True, farthest
            continue
        inside, outside = (theta, outside) if root < critical else (inside, theta)
        if inside >= LARGEST_THETA:
            return np.inf
        slope = -float(latest.gradient[fit.layout.theta]) * fit.objective.weight_unit
        theta += (critical - root) * root / slope if slope else np.inf
        far = min(outside, 3 * inside + 1)
        if not min(inside, far) < theta < max(inside, far):
            theta = (inside + far) / 2
    raise ProfileError("The search for a limit of the interval for theta did not settle.")


def root_ratio(fit: Fit, solution: Solution) -> float:
    """Return the root of the likelihood-ratio statistic of `solution` against the fit."""
    return float(np.sqrt(max(2 * (fit.llf - solution.point.value * fit.objective.weight_unit), 0)))


def _at(fit: Fit, theta: float, near: Solution, *, thorough: bool) -> Solution:
    return _trusted(fit, climb_at(fit, theta, near, thorough=thorough))


def climb_at(fit: Fit, theta: float, near: Solution, *, thorough: bool) -> Solution:
    """Maximise at a fixed theta, from `near` and, if `thorough` or that fails, from afresh."""
    starts = [near.point.x.copy()]
    starts[0][fit.layout.theta] = theta
    if thorough:
        starts.append(cold_start(fit.objective, theta))
    found = best(
        climb(fit.objective, starts, fit.nonnegative, maxiter=fit.maxiter, hold_theta=True)
    )
    return climb_at(fit, theta, near, thorough=True) if found.failure and not thorough else found


def _trusted(fit: Fit, solution: Solution) -> Solution:
    theta = fit.objective.theta(solution.point.x)
    if solution.failure:
        raise ProfileError(f"The fit at theta = {theta:.4g} failed: {solution.failure}.")
    if solution.point.value * fit.objective.weight_unit > fit.llf + 1e-3:
        raise ProfileError(
            f"The likelihood is higher at theta = {theta:.4g} than at the fit, which is therefore "
            "only a local maximum. Start from that theta, or use fewer knots."
        )
    return solution


def _check(fit: Fit) -> None:
    if fit.layout.theta is None:
        raise ValueError("The model has no frailty.")
    if not fit.converged:
        raise ProfileError(f"The fit did not converge: {fit.message}.")
    if fit.sampling_weighted:
        raise ValueError(
            "With sampling weights a likelihood ratio has no chi-square distribution. Use the "
            "sandwich or the bootstrap."
        )
