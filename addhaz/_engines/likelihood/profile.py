"""Inference on the frailty variance theta from its profile likelihood.

The likelihood is far from quadratic in theta, whose estimate can be 0, so Wald intervals and
tests do badly. Both functions here refer likelihood ratios to chi-square distributions, which
needs independent subjects and no sampling weights. The interval allows for a small sample.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from .findings import Finding, ProfileError
from .fitting import LikelihoodFit
from .optimizer import Optimum
from .search import best, climb, cold_start

LARGEST_THETA = 1e3
# The profile is followed in steps of about this much in the root of the likelihood ratio, this far.
_STEP, _REACH = 1.0, 4.0
_MOST_STEPS = 14


class BoundaryTest(NamedTuple):
    """The likelihood-ratio test of theta = 0, and the log-likelihood without a frailty."""

    statistic: float
    pvalue: float
    llf_null: float


def profile_loglike(fit: LikelihoodFit, theta: float) -> float:
    """Return the log-likelihood at `theta`, maximised over all other parameters."""
    _check(fit)
    if not 0 <= theta < np.inf:
        raise ValueError(f"theta must be 0 or more, not {theta!r}.")
    solution = _trusted(fit, climb_at(fit, theta, [fit.solution], thorough=True))
    return solution.point.value * fit.objective.weight_unit


def frailty_test(fit: LikelihoodFit) -> BoundaryTest:
    """Test theta = 0 against the 50:50 mixture of 0 and chi-square(1) (Self and Liang 1987).

    The p-value is 1 when theta is estimated as 0.
    """
    _check(fit)
    if fit.model.theta == 0:
        return BoundaryTest(0.0, 1.0, fit.llf)
    null = _trusted(fit, walk(fit)[0]).point.value * fit.objective.weight_unit
    statistic = max(2 * (fit.llf - null), 0.0)
    return BoundaryTest(statistic, float(ndtr(-np.sqrt(statistic))), null)


def critical_ratio(fit: LikelihoodFit, alpha: float = 0.05) -> float:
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
    # Where rows share a frailty, the clusters pay only for theta and the level of the hazard.
    used = fit.layout.size if len(fit.transitions) > 1 else 2
    spare = max(size - used, 1.0)
    return float((spare + used) * np.log1p(stdtrit(spare, alpha / 2) ** 2 / spare))


def root_shift(fit: LikelihoodFit) -> float:
    """Return how far the other parameters push up the root of the likelihood ratio for theta.

    With d events, each adds a bias of order 1 / sqrt(d). The multiples are from simulation, and
    suit the hazards that identify theta worst. A flexible baseline counts for more on the forward
    clock, where few are yet at risk of death after illness at early times. Additive terms count
    most: a frailty lets the baselines rise, and so frees them from the constraints.
    """
    # In one transition theta rests on the clusters, which no baseline can mimic.
    if len(fit.transitions) == 1:
        return 0.0
    kinds = {b.kind for block in fit.layout.blocks.values() for b in block.baselines}
    multiple = 0.5 if any(t.entry.any() for t in fit.transitions) else 0.25
    flexible = 0 if kinds <= {"exponential", "weibull"} else fit.layout.size - fit.layout.n_main
    additive = sum(t.additive.shape[1] for t in fit.transitions)
    return float((multiple * flexible + additive) / np.sqrt(fit.counts @ fit.objective.events))


def theta_interval(
    fit: LikelihoodFit, alpha: float = 0.05, shift: float = 0.0
) -> tuple[float, float]:
    """Return the profile-likelihood interval for theta, at confidence 1 - `alpha`.

    It holds the values whose likelihood-ratio statistic is at most `critical_ratio`. If the
    likelihood has several peaks that the data do not rule out, it spans them all. The upper limit
    is infinite if theta = 1000 is not ruled out. At the lower limit, the root of the statistic
    is at least `shift` (see `root_shift`) beyond the normal quantile.
    """
    _check(fit)
    critical, theta = float(np.sqrt(critical_ratio(fit, alpha))), fit.objective.theta
    below = max(critical, shift - float(ndtri(alpha / 2)))
    # Without a frailty some coefficient may drift without limit, and the fit fail. The likelihood
    # has levelled off by then, which is enough to rule theta = 0 out if it is well short.
    points = [p for p in walk(fit) if not p.failure or root_ratio(fit, p) > below + 1]
    points = sorted([*points, *fit.rivals], key=lambda point: theta(point.point.x))
    inside = [
        k
        for k, point in enumerate(points)
        if root_ratio(fit, point) < (below if theta(point.point.x) < fit.model.theta else critical)
    ]
    if not inside or theta(points[0].point.x) > 0 == inside[0]:
        raise ProfileError(Finding("failed along theta"))
    first, last = inside[0], inside[-1]
    upper = _limit(fit, critical, *points[last : last + 2])
    return _limit(fit, below, points[first], points[first - 1]) if first else 0.0, upper


def walk(fit: LikelihoodFit) -> list[Optimum]:
    """Return the maxima at increasing fixed values of theta, from 0 until theta is ruled out.

    They are found once, and serve the test, the interval for theta and those of the coefficients.
    """
    if fit.profile:
        return fit.profile
    top, place = fit.model.theta, fit.layout.theta
    first = _STEP * min(float(np.nan_to_num(np.sqrt(fit.cov[place, place]), nan=0.5)), 1 + top)
    # The walk goes past any other peak, however deep the valley before it.
    peaks = [fit.objective.theta(r.point.x) for r in fit.rivals if root_ratio(fit, r) < _REACH]
    points = [climb_at(fit, top, [fit.solution])]
    for sign in (1, -1):
        theta, step, last = top, first, 0.0
        for remaining in reversed(range(_MOST_STEPS)):
            beyond = last > _REACH and theta >= max(peaks, default=0.0)
            if (beyond or theta > LARGEST_THETA) if sign > 0 else theta == 0:
                break
            theta = max(theta + sign * step, 0.0) if remaining or sign > 0 else 0.0
            near = points[:-3:-1] if sign > 0 else points[:2]
            point = climb_at(fit, theta, near, thorough=theta == 0 and bool(fit.rivals))
            points.insert(len(points) if sign > 0 else 0, point)
            root = root_ratio(fit, point)
            step *= min(max(_STEP / max(abs(root - last), 1e-9), 0.5), 2) * (1 + (root > _REACH))
            last = root
    _refuse_higher(fit, best(points))
    fit.profile = points
    return points


def _limit(
    fit: LikelihoodFit, critical: float, inside: Optimum, outside: Optimum | None = None
) -> float:
    """Find where the root of the likelihood ratio reaches `critical`, between two points.

    The root is nearly linear in theta and its slope comes free with each fit, so Newton's method
    takes few steps; bisection guards it.
    """
    place = fit.layout.theta
    for _ in range(100):
        ends = [inside] if outside is None or outside.failure else [inside, outside]
        ends.sort(key=lambda end: abs(root_ratio(fit, end) - critical))
        start = float(inside.point.x[place])
        if start >= LARGEST_THETA:
            return np.inf
        far = min(np.inf if outside is None else float(outside.point.x[place]), 3 * start + 1)
        root = root_ratio(fit, ends[0])
        slope = -float(ends[0].gradient[place]) * fit.objective.weight_unit
        theta = float(ends[0].point.x[place]) + (critical - root) * root / (slope or np.nan)
        low, high = sorted([start, far])
        if abs(root - critical) < 1e-3 and low <= theta <= high:
            # Newton's last step leaves an error of about the square of this.
            return theta
        # A step that lands on an end of the bracket has been taken before.
        if not low < theta < high:
            theta = (start + far) / 2
        if abs(far - start) < 1e-9 * theta:
            return theta
        point = _trusted(fit, climb_at(fit, theta, ends, thorough=bool(fit.rivals)))
        inside, outside = (point, outside) if root_ratio(fit, point) < critical else (inside, point)
    raise ProfileError(Finding("limit unsettled"))


def root_ratio(fit: LikelihoodFit, solution: Optimum) -> float:
    """Return the root of the likelihood-ratio statistic of `solution` against the fit."""
    return float(np.sqrt(max(2 * (fit.llf - solution.point.value * fit.objective.weight_unit), 0)))


def climb_at(
    fit: LikelihoodFit, theta: float, near: Sequence[Optimum], *, thorough: bool = False
) -> Optimum:
    """Maximise at a fixed theta, and from afresh as well if `thorough` or that fails.

    The start is the first of `near`, or a better point on the line through it and the second.
    """
    objective, place, x = fit.objective, fit.layout.theta, near[0].point.x
    start = x.copy()
    start[place] = theta
    if len(near) > 1 and (apart := near[1].point.x - x)[place]:
        on_line = near[0].constraints.restore(x + apart * (theta - x[place]) / apart[place])
        on_line[place] = theta
        start = max(start, on_line, key=lambda x: objective.evaluate(x).value)
    options: dict[str, Any] = {"maxiter": fit.maxiter, "hold_theta": True}
    found = climb(objective, [start], fit.nonnegative, near=near[0], **options)
    if thorough or found[0].failure:
        found += climb(objective, [cold_start(objective, theta)], fit.nonnegative, **options)
    return best(found)


def _trusted(fit: LikelihoodFit, solution: Optimum) -> Optimum:
    _refuse_higher(fit, solution)
    if solution.failure:
        theta = fit.objective.theta(solution.point.x)
        raise ProfileError(Finding("failed at theta", (theta,), cause=solution.failure))
    return solution


def _refuse_higher(fit: LikelihoodFit, solution: Optimum) -> None:
    if solution.point.value * fit.objective.weight_unit > fit.llf + 1e-3:
        theta = fit.objective.theta(solution.point.x)
        raise ProfileError(Finding("higher peak", (theta,)))


def _check(fit: LikelihoodFit) -> None:
    if fit.layout.theta is None:
        raise ValueError("The model has no frailty.")
    if not fit.converged:
        raise ProfileError(Finding("not converged", cause=fit.failure))
    if fit.sampling_weighted:
        raise ValueError(
            "With sampling weights a likelihood ratio has no chi-square distribution. Use the "
            "sandwich or the bootstrap."
        )
