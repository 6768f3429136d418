"""Newton's method under the constraints, and the check that it reached a maximum.

Each step maximises a quadratic model of the log-likelihood under the linearised constraints
(sequential quadratic programming; Nocedal and Wright 2006, chapter 18). Every iterate is
feasible, because the likelihood is unbounded outside the constraints.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..solvers.quadratic import inverse_root, mirrored_root, project, split_directions, unit_rows
from .constraints import Constraints
from .curves import Array
from .exact_times import Evaluation
from .findings import Finding
from .objective import Objective

# The squared length of the next step, in standard errors, at which to stop.
_TOLERANCE = 1e-13
# The same length below which the other parameters have adapted to a starting theta.
_SETTLED = 20.0
# Parameters that sit in an exponent move by at most this in a step.
_LOG_STEP = 2.0
#: A pivot of the scaled information below this leaves no trustworthy digits in a variance.
SINGULAR = 1e-11


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where the optimiser stopped, in working parameters.

    `information` is minus the Hessian of the Lagrangian, and `scale` is near the root of its
    diagonal. `normals` and `multipliers` belong to the working set of `constraints`. `failure`
    says why the point is not a verified maximum, and is None if it is one.
    """

    point: Evaluation
    gradient: Array
    information: Array
    scale: Array
    constraints: Constraints
    normals: Array
    multipliers: Array
    iterations: int
    failure: Finding | None


def maximise(
    objective: Objective,
    start: Array,
    falling: Mapping[int, bool],
    *,
    maxiter: int,
    hold_theta: bool = False,
    settle: bool = False,
    known: Sequence[Optimum] = (),
    near: Optimum | None = None,
) -> Optimum:
    """Climb from `start` to a local maximum.

    Parameters
    ----------
    objective : Objective
    start : ndarray
        Working parameters. If the likelihood is undefined there, its additive coefficients are
        dropped and its baselines kept above 0.
    falling : mapping of int to bool
        See `Constraints`.
    maxiter : int
    hold_theta : bool
        Keep theta at its starting value.
    settle : bool
        Keep it there only until the other parameters have nearly adapted to it. Otherwise a crude
        start throws theta far off at the first step, perhaps to another peak.
    known : sequence of Optimum
        Maxima already found in this region. One is returned as soon as the climb has joined it.
    near : Optimum, optional
        The maximum of the same objective at another theta, whose constraints probably bind again.
    """
    constraints = Constraints(objective, falling)
    held = objective.layout.theta if hold_theta or settle else None
    in_exponent = _in_exponent(objective)
    multipliers = np.zeros(len(constraints.labels))
    iterations, failure = 0, None
    # A diverging fit may overflow; that is caught below and reported as a failure.
    with np.errstate(all="ignore"):
        point = _feasible_start(objective, constraints, start)
        if near is not None and near.constraints.falling == falling:
            multipliers = constraints.resume(near.constraints, near.multipliers, point.x)
        while True:
            gradient, hessian = objective.derivatives(point)
            free_gradient, information = _model(
                gradient, hessian, constraints, point, multipliers, held
            )
            scale = _scale(information, free_gradient)
            if not math.isfinite(information.sum() + gradient.sum()):
                failure = Finding("overflow")
                break
            step, multipliers, size = _newton_step(
                constraints, point.x, free_gradient, information, scale, multipliers
            )
            if held is not None and not hold_theta and size < _SETTLED:
                held = None
                if size < 1e-6:
                    continue
            if size < _TOLERANCE:
                break
            if iterations >= maxiter:
                failure = Finding("out of iterations", (maxiter,))
                break
            length = _first_length(objective, step, in_exponent)
            better = _line_search(objective, constraints, point, step, length, size)
            if better is None:
                break
            point, iterations = better, iterations + 1
            for peak in known:
                if _has_joined(point, peak):
                    return peak
        free_gradient, information = _model(
            gradient, hessian, constraints, point, multipliers, held
        )
        values, normals = constraints.linearise(point.x)
        if not failure and (constraints.violation(point.x) > 1e-9 or multipliers @ values > 1e-5):
            failure = Finding("stalled on constraints")
        failure = failure or _verify(
            objective, point, free_gradient, information, scale, normals, multipliers
        )
    if held is not None and not hold_theta:
        failure = failure or Finding("stalled before theta")
    if failure:
        failure = replace(failure, cause=_runaway(objective, point.x))
    return Optimum(
        point, gradient, information, scale, constraints, normals, multipliers, iterations, failure
    )


def _has_joined(point: Evaluation, peak: Optimum) -> bool:
    """Return whether `point` is just below `peak`, and a fraction of a standard error from it."""
    if peak.failure or not 0 <= peak.point.value - point.value < 0.1:
        return False
    gap = point.x - peak.point.x
    return abs(gap @ peak.information @ gap) < 0.2 and np.abs(gap * peak.scale).max() < 1


def _runaway(objective: Objective, x: Array) -> Finding | None:
    """Find the likely cause of a failure, if it is a hazard ratio on its way to 0 or infinity."""
    parameters = objective.layout.parameters
    sizes = np.abs(x) * [parameter.role == "prop" for parameter in parameters]
    return Finding("infinite ratio", parameter=int(sizes.argmax())) if sizes.max() > 2.5 else None


def _in_exponent(objective: Objective) -> Array:
    mask = np.zeros(objective.layout.size, dtype=bool)
    for piece in objective.pieces:
        mask[piece.block.prop] = True
        mask[piece.block.own[piece.stratum]] = piece.baseline.kind == "weibull"
    return mask


def _first_length(objective: Objective, step: Array, in_exponent: Array) -> float:
    """Return the share of `step`, at most 1, that moves no exponent by more than `_LOG_STEP`."""
    if max(map(abs, step[in_exponent].tolist()), default=0.0) <= _LOG_STEP:
        return 1.0
    longest = _LOG_STEP
    for piece in objective.pieces:
        moves = np.abs(step[piece.index]) * in_exponent[piece.index]
        longest = max(longest, moves[: piece.baseline.size].max())
        # Nearly collinear terms need long steps, which all but cancel in every row.
        in_rows = np.abs(piece.prop @ step[piece.block.prop]).max()
        longest = max(longest, min(moves[piece.baseline.size :].max(initial=0), in_rows))
    return _LOG_STEP / longest


def _feasible_start(objective: Objective, constraints: Constraints, start: Array) -> Evaluation:
    point = objective.evaluate(constraints.restore(start))
    # Restoring can leave a hazard at 0, to rounding, at an event: Newton is slow to leave there.
    if point.value == -np.inf or point.hazards.min(initial=1.0) < 1e-10:
        x = point.x.copy()
        for piece in objective.pieces:
            x[piece.block.additive] = 0.0
            if piece.baseline.kind != "weibull":
                own = piece.block.own[piece.stratum]
                x[own] = np.maximum(x[own], 0.1)
        point = objective.evaluate(constraints.restore(x))
    if point.value == -np.inf:
        raise ValueError("The likelihood is undefined at start_params. Leave them out.")
    return point


def _model(
    gradient: Array,
    hessian: Array,
    constraints: Constraints,
    point: Evaluation,
    multipliers: Array,
    held: int | None,
) -> tuple[Array, Array]:
    """Return the slope and curvature of the quadratic model, in which `held` cannot move."""
    information = -constraints.lagrangian(hessian, point.x, multipliers)
    if held is not None:
        gradient = gradient.copy()
        gradient[held] = information[held] = information[:, held] = 0.0
        information[held, held] = 1.0
    return gradient, information


def _scale(information: Array, gradient: Array) -> Array:
    # A B-spline with no events under it has a slope but no curvature.
    square = np.maximum(np.abs(information.diagonal()), np.minimum(gradient**2, 1.0))
    return np.sqrt(np.where(square > 1e-60, square, 1.0))


def _newton_step(
    constraints: Constraints,
    x: Array,
    gradient: Array,
    information: Array,
    scale: Array,
    multipliers: Array,
) -> tuple[Array, Array, float]:
    """Return the step, its multipliers, and its squared length in the model's metric."""
    values, normals = constraints.linearise(x)
    binding = normals[(multipliers > 0) & (values < 1e-6)] / scale
    root = _convex_root(information / scale / scale[:, None], binding) / scale[:, None]
    target = gradient.dot(root)
    while True:
        guess = multipliers.nonzero()[0].tolist()
        y, multipliers = project(target, normals.dot(root), np.maximum(values, 0), guess)
        step = root.dot(y)
        if not constraints.extend(x, step):
            return step, multipliers, float(y.dot(y))
        values, normals = constraints.linearise(x)


def _convex_root(information: Array, binding: Array) -> Array:
    """Return the `inverse_root` of the information, altered if need be to be positive definite."""
    root = inverse_root(information, 1e-7)
    if root is None and len(binding):
        # Curvature added across constraints that stay binding does not change the step.
        binding = unit_rows(binding)[0]
        across = binding.T.dot(binding)
        information = information + 10 * across
        root = inverse_root(information, SINGULAR)
        if root is None:
            root = inverse_root(information + 1e3 * across, SINGULAR)
    elif root is None:
        root = inverse_root(information, SINGULAR)
    return mirrored_root(information, 1e-6) if root is None else root


def _line_search(
    objective: Objective,
    constraints: Constraints,
    point: Evaluation,
    step: Array,
    length: float,
    gain: float,
) -> Evaluation | None:
    rounding = 1e-14 * (abs(point.value) + objective.nobs)
    for _ in range(40):
        trial = objective.evaluate(constraints.restore(point.x + length * step))
        # Newton's method only doubles a hazard that it has driven almost to 0 at an event, so
        # such a step costs many more to undo.
        enough = point.value + 1e-4 * length * gain - rounding
        if trial.value >= enough and not np.count_nonzero(trial.hazards <= 0.05 * point.hazards):
            return trial
        length /= 2
    return None


def _verify(
    objective: Objective,
    point: Evaluation,
    gradient: Array,
    information: Array,
    scale: Array,
    normals: Array,
    multipliers: Array,
) -> Finding | None:
    """Check the first- and second-order conditions with the unaltered curvature."""
    residual = (gradient + multipliers @ normals) / scale
    if not np.abs(residual).max() < 1e-4:
        return Finding("stalled on a slope")
    free = split_directions(normals[multipliers > 0] / scale)[1]
    if not free.size:
        return None
    reduced = free.T @ (information / scale / scale[:, None]) @ free
    root = inverse_root(reduced, SINGULAR)
    if root is None or np.sum(root**2) > 1e4:
        curvatures, directions = np.linalg.eigh(reduced)
        flattest = free @ directions[:, 0]
        # Stopping a hair beside a level ridge leaves a slight false curvature along it. The
        # subjects' scores are not deceived: each is 0 in that direction.
        spread = objective.weights @ (objective.scores(point) @ (flattest / scale)) ** 2
        if root is None or spread < 1e-3 * curvatures[0]:
            culprit = int(np.argmax(np.abs(flattest) > 0.1 * np.abs(flattest).max()))
            return Finding("undetermined", parameter=culprit)
    root = free @ root
    whitened = residual @ root
    # A likelihood that levels off at infinity has a tiny slope, yet Newton's step stays long.
    drift = np.abs(root @ whitened) / scale / (1 + np.abs(point.x))
    if drift.max() > 1e-3:
        return Finding("unbounded", parameter=int(np.argmax(drift > 1e-3)))
    if whitened @ whitened > 1e-9:
        return Finding("stalled on a slope")
    return None
