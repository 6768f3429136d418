"""The covariance of the estimates, whether or not constraints are active.

On the directions that the active constraints leave free it is the inverse observed information.
With no active constraint that is all.

Stopping there would treat whatever lies on a constraint as known. But which constraints bind
varies from sample to sample, so intervals run short, and a coefficient caught at a kink of the
constraints (typically at 0) would have a standard error of 0. So the variance of the bound
directions is added, carried through to the other parameters as they would follow. The observed
information is often singular or indefinite there, and two other terms stand in for it:

- the outer product of the subjects' scores. In a model of one event, whose rows need not be
  subjects, the scores are those of the events alone: their product has the same expectation, and
  does not change when a row is split;
- the squared slope with which the likelihood presses each baseline level against its floor. A
  likelihood that falls with slope s and no curvature has variance 1/s**2, so a level that the
  data hold down firmly stays nearly fixed, and one that only just touches is nearly free.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from ..solvers.quadratic import inverse_root, split_directions
from .curves import Array
from .objective import Objective
from .optimizer import SINGULAR, Optimum


def covariance_root(objective: Objective, solution: Optimum, size: float) -> Array | None:
    """Return R with ``R R'`` the working covariance at the objective's weights, if there is one.

    `size` is how many subjects a weight of 1 in the objective stands for.
    """
    scale = solution.scale
    information = solution.information / scale / scale[:, None]
    if not np.isfinite(information).all():
        return None
    bound, free = split_directions(solution.normals[solution.multipliers > 0] / scale)
    inner = inverse_root(free.T @ information @ free, SINGULAR)
    if inner is None:
        return None
    root = free @ inner
    if not bound.size:
        return root / scale[:, None]
    paths = (bound - root @ (root.T @ information @ bound)) / scale[:, None]
    one_event = len(objective.layout.blocks) == 1 and objective.layout.theta is None
    scores = objective.scores(solution.point, events_only=one_event)
    scores, slopes = scores @ paths, _slopes(solution) @ paths
    stiffness = (scores.T * objective.weights) @ scores + size * slopes.T @ slopes
    lengths = np.sqrt(np.maximum(stiffness.diagonal(), 1e-300))
    outer = inverse_root(stiffness / lengths / lengths[:, None], SINGULAR / 100)
    if outer is None:
        return None
    return np.concatenate([root / scale[:, None], (paths / lengths) @ outer], axis=1)


def _slopes(solution: Optimum) -> Array:
    """Return the force on each bound level, as a row: its multiplier times its normal.

    Where several rows of data bind, the multipliers of single constraints are not unique. Their
    total for each level is, and so is the total force on the regression coefficients, which the
    levels of a baseline therefore share in proportion. Rows that tie in one stratum tie in the
    others too, so then all the strata share it.
    """
    size, main = solution.scale.size, solution.constraints.n_main
    labels = solution.constraints.labels
    binding = [k for k in solution.multipliers.nonzero()[0].tolist() if labels[k].kind != "excess"]
    first: dict[tuple[object, ...], Array] = {}
    tied = set()
    for k in binding:
        row = solution.normals[k, :main]
        if not np.allclose(row, first.setdefault(labels[k][:3], row)):
            tied.add(labels[k].transition)
    groups: dict[tuple[object, ...], dict[object, list[int]]] = defaultdict(dict)
    for k in binding:
        kind, transition, stratum, level, _ = labels[k]
        group = kind, transition, None if transition in tied else stratum
        groups[group].setdefault((stratum, level), []).append(k)
    slopes = [np.empty((0, size))]
    for levels in groups.values():
        forces = np.array([solution.multipliers[k] @ solution.normals[k] for k in levels.values()])
        totals = np.array([solution.multipliers[k].sum() for k in levels.values()])
        forces[:, :main] = np.outer(totals / totals.sum(), forces[:, :main].sum(axis=0))
        slopes.append(forces)
    return np.concatenate(slopes)


def pinned(solution: Optimum) -> Array:
    """Return which working parameters the active constraints alone determine."""
    free = split_directions(solution.normals[solution.multipliers > 0])[1]
    return np.abs(free).max(axis=1, initial=0) < 1e-8
