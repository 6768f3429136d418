"""Starting values, and the search over the regions and starts that may hold the maximum."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from .curves import Array
from .objective import Objective
from .optimizer import Optimum, maximise

_MAX_WEIBULL_PIECES = 6
_THETAS = (0.0, 6.0)
_MORE_THETAS = (0.5, 2.0, 15.0)
# Above this theta, baselines that rise steeply from 0 can make a peak of their own.
_STRONG = 3.0
_EM_STEPS = 2
# Log-likelihoods this close belong to the same peak.
_LEVEL = 1e-6


def regions(objective: Objective, nonnegative: bool) -> list[dict[int, bool]]:
    """List the smooth regions whose union is the feasible set; see `Constraints`."""
    split = [
        position
        for position, piece in enumerate(objective.pieces)
        if nonnegative and piece.baseline.kind == "weibull" and piece.additive.shape[1]
    ]
    if len(split) > _MAX_WEIBULL_PIECES:
        raise ValueError(
            f"At most {_MAX_WEIBULL_PIECES} Weibull baselines with additive terms can be kept "
            f"non-negative, not {len(split)}. Use a spline or piecewise baseline."
        )
    choices = itertools.product([False, True], repeat=len(split))
    return [dict(zip(split, choice, strict=True)) for choice in choices]


def cold_start(objective: Objective, theta: float = 1.0) -> Array:
    """Return constant hazards and no effects, at the level that suits `theta`."""
    x = np.zeros(objective.layout.size)
    level = 1.0
    if objective.layout.theta is not None:
        x[objective.layout.theta] = theta
        crude = sum(
            np.bincount(piece.subject, piece.rate * piece.length, objective.nobs)
            for piece in objective.pieces
        )
        events, weights = objective.events, objective.weights
        for _ in range(4):
            cumulative = level * np.asarray(crude)
            expected = weights * cumulative * objective.posterior(theta, cumulative).mean()
            step = (weights @ events - expected.sum()) / (expected @ (1 / (1 + theta * cumulative)))
            level *= np.exp(min(max(step, -1.0), 1.0))
    for piece in objective.pieces:
        x[piece.block.own[piece.stratum]] = piece.baseline.constant(level)
    return x


def shaped_start(objective: Objective, theta: float) -> Array:
    """Return `cold_start` with its B-spline baselines bent toward the data by steps of EM.

    Each step multiplies a coefficient by its observed over its expected events. That needs no
    Hessian and breaks no constraint, so costs a fraction of the Newton step that it saves.
    """
    x, pieces = cold_start(objective, theta), objective.pieces
    if any(piece.baseline.kind == "weibull" for piece in pieces):
        return x
    levels = [x[piece.block.own[piece.stratum]] for piece in pieces]
    bases = [piece.basis.jacobian(own) for piece, own in zip(pieces, levels, strict=True)]
    for _ in range(_EM_STEPS):
        cumulative = np.zeros(objective.nobs)
        for piece, own in zip(pieces, levels, strict=True):
            rows = piece.rate * piece.exposure.value(own)
            cumulative += np.bincount(piece.subject, rows, objective.nobs)
        pull = objective.weights * objective.posterior(theta, cumulative).mean()
        for piece, own, basis, span in zip(pieces, levels, bases, objective.spans, strict=True):
            observed = (objective.event_weights[span] / (basis @ own)) @ basis
            expected = piece.rate * pull[piece.subject] @ piece.exposure.jacobian(own)
            ratio = np.divide(observed, expected, out=np.ones(own.size), where=expected > 0)
            # Newton's method is slow to leave a level near 0. `own` is a view of `x`.
            own *= np.minimum(np.maximum(ratio, 1 / 3), 3)
    return x


def steep_start(objective: Objective, theta: float) -> Array:
    """Return `cold_start` with splines that rise a thousandfold from near 0.

    Under a strong frailty the survivors' frailties are tiny, so their baselines must be huge.
    """
    x = cold_start(objective, theta)
    for piece in objective.pieces:
        if piece.baseline.kind == "spline" and piece.baseline.size > 1:
            x[piece.block.own[piece.stratum]] *= np.linspace(1e-3, 1e3, piece.baseline.size)
    return x


def best(solutions: Sequence[Optimum]) -> Optimum:
    """Return the highest solution; of those that are level, the first that is verified.

    A failed search that climbed higher than every verified one wins, since it shows that none
    of those is the maximum.
    """
    top = max(solution.point.value for solution in solutions)
    level = [solution for solution in solutions if solution.point.value >= top - _LEVEL]
    return next((solution for solution in level if not solution.failure), level[0])


def rivals(solutions: Sequence[Optimum]) -> list[Optimum]:
    """Return the verified maxima other than the `best`, each once, the highest first."""
    found = [best(solutions)]
    for solution in sorted(solutions, key=lambda solution: -solution.point.value):
        if not solution.failure and solution.point.value < found[-1].point.value - _LEVEL:
            found.append(solution)
    return found[1:]


def climb(
    objective: Objective,
    starts: Sequence[Array],
    nonnegative: bool,
    *,
    maxiter: int,
    hold_theta: bool = False,
    settle: bool = False,
    near: Optimum | None = None,
) -> list[Optimum]:
    """Return, for each start, the best maximum over all regions."""
    by_region = []
    for falling in regions(objective, nonnegative):
        found: list[Optimum] = []
        for start in starts:
            found.append(
                maximise(
                    objective,
                    start,
                    falling,
                    maxiter=maxiter,
                    hold_theta=hold_theta,
                    settle=settle,
                    known=found,
                    near=near,
                )
            )
        by_region.append(found)
    return [best(solutions) for solutions in zip(*by_region, strict=True)]


def search(
    objective: Objective,
    nonnegative: bool,
    starts: Sequence[Array],
    *,
    maxiter: int,
    thorough: bool = True,
) -> list[Optimum]:
    """Return the maxima reached from `starts` and from the engine's own starting values.

    A strong frailty with rising baselines can mimic a weak one with falling baselines, and real
    data often have a peak for each. So the search comes at theta from both sides. It tries
    more starts if one fails or, when `thorough`, if the two do not meet.
    """
    frailty = objective.layout.theta is not None
    cold = (
        [shaped_start(objective, t) for t in _THETAS] if frailty else [cold_start(objective, 0.0)]
    )
    found = climb(objective, [*starts, *cold], nonnegative, maxiter=maxiter, settle=True)
    if frailty and ((thorough and rivals(found)) or any(solution.failure for solution in found)):
        cold = [cold_start(objective, theta) for theta in _MORE_THETAS]
        found += climb(objective, cold, nonnegative, maxiter=maxiter, settle=True)
    theta = objective.theta(best(found).point.x)
    if theta > _STRONG and any(piece.baseline.kind == "spline" for piece in objective.pieces):
        steep = [steep_start(objective, 4 * theta)]
        found += climb(objective, steep, nonnegative, maxiter=maxiter, settle=True)
    split = _split_starts(objective, best(found).point.x)
    return found + climb(objective, split, nonnegative, maxiter=maxiter)


def _split_starts(objective: Objective, x: Array) -> list[Array]:
    """Return starts that share an effect out differently between additive and prop terms.

    When a transition has both, the likelihood is not concave even without a frailty: one kind
    of term can overshoot while the other makes up for it.
    """
    starts = []
    for piece in objective.pieces:
        if piece.stratum or not (piece.additive.size and piece.prop.size):
            continue
        z, w = (values - values.mean(axis=0) for values in (piece.additive, piece.prop))
        sizes = np.outer(np.linalg.norm(z, axis=0), np.linalg.norm(w, axis=0))
        # Only covariates that are the same, or nearly, can trade off.
        for column in np.flatnonzero((np.abs(z.T @ w) > 0.7 * sizes).any(axis=0)):
            for value in (-1.0, 1.0):
                start = x.copy()
                start[piece.block.additive] = 0.0
                start[piece.block.prop.start + column] = value
                starts.append(start)
    return starts
