"""Predictions that join the transitions of the illness-death model.

They are probabilities only while every hazard involved is non-negative. The fit ensures that for
the observed covariates during follow-up; for others they are NaN from the time at which it fails,
which `Hazards.negative_spans` gives.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..risk_sets.blocks import slices
from .baselines import TIE
from .curves import Array
from .hazards import Hazards
from .model import FittedModel
from .prediction import Estimate, FrailtyAverage, as_times, in_blocks
from .semi_competing import AFTER, DEATH, ILLNESS, by_name
from .transitions import as_matrix

STATES = ("healthy", "ill", "dead_without_illness", "dead_after_illness", "alive", "ever_ill")

# How many numbers an array of rows by nodes may hold.
_BLOCK = 1 << 17

# The tanh-sinh rule on (0, 1) (Takahasi and Mori 1974). Its nodes crowd towards both ends, so it
# integrates a Weibull hazard that is infinite at 0, and a survival curve that drops steeply.
_STEP = 1 / 12
_GRID = np.arange(-60, 39) * _STEP
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_GRID)))
_WEIGHTS = _STEP * np.pi * np.cosh(_GRID) * _NODES / (1 + np.exp(np.pi * np.sinh(_GRID)))


def state_probabilities(
    model: FittedModel,
    times: Any,
    *,
    clock: str,
    additive: Any = None,
    prop: Any = None,
    frailty: float | None = None,
    se: bool = True,
) -> dict[str, Estimate]:
    """Return the chance of each state at `times`, for subjects who are healthy at time 0.

    With delayed entry and a spline or piecewise baseline, they are healthy at the first entry.

    Parameters
    ----------
    model : FittedModel
        Fitted to the transitions of `illness_death`.
    times : array_like, shape (times,)
    clock : {"forward", "reset"}
        The one that the transitions were built with.
    additive, prop : array_like of shape (rows, terms), or mapping, optional
        Covariates for every transition, or a mapping from transition names to them.
    frailty : float, optional
        Condition on this frailty; by default, average over it.
    se : bool

    Returns
    -------
    dict of str to Estimate, shape (times, rows)
        "healthy", "ill", "dead_without_illness" and "dead_after_illness", which sum to 1; then
        "alive" (overall survival) and "ever_ill" (the cumulative incidence of illness).
    """
    hazards, times = _hazards(model, clock, additive, prop), as_times(times)
    compute, nodes = _integrals(hazards, FrailtyAverage(model, frailty), clock, se)
    result = in_blocks(
        model, compute, times, len(hazards[0]), se, nodes=nodes, leading=(len(STATES),)
    )
    np.clip(result.value, 0, 1, out=result.value)
    limits = [np.minimum(h.first_negative(), h.baseline.span[1]) for h in hazards]
    before_illness = np.minimum(limits[0], limits[1])
    estimates = {}
    for k, state in enumerate(STATES):
        uses_third = state in ("ill", "dead_after_illness", "alive")
        limit = np.minimum(before_illness, limits[2]) if uses_third else before_illness
        estimate = Estimate(result.value[k], None if result.se is None else result.se[k])
        estimates[state] = _blank(estimate, times[:, None] > limit * (1 + TIE))
    return estimates


def overall_survival(
    model: FittedModel,
    times: Array,
    *,
    clock: str,
    additive: Any = None,
    prop: Any = None,
    frailty: float | None = None,
) -> tuple[Array, Array]:
    """Return the chance of being alive, shape (times, rows), and its gradient in the parameters.

    The arguments are those of `state_probabilities`, but a negative hazard is taken as it is.
    """
    hazards = _hazards(model, clock, additive, prop)
    compute, nodes = _integrals(hazards, FrailtyAverage(model, frailty), clock, True)
    value, alive = np.empty((times.size, len(hazards[0]))), STATES.index("alive")
    gradient = np.empty((*value.shape, model.layout.size))
    for rows in slices(value.shape[1], max(_BLOCK // nodes, 1)):
        for part in slices(times.size, max(_BLOCK // nodes // (rows.stop - rows.start), 1)):
            with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
                values, gradients = compute(times[part], rows)
            value[part, rows], gradient[part, rows] = values[alive], gradients[alive]
    return value, gradient


def survival_given_alive(
    model: FittedModel, times: Any, given: float, *, se: bool = True, **options: Any
) -> Estimate:
    """Return the chance of being alive at `times`, for those alive at `given`.

    The other arguments are those of `state_probabilities`.
    """
    times = np.r_[given, np.maximum(as_times(times), given)]
    alive = state_probabilities(model, times, se=False, **options)["alive"].value
    with np.errstate(invalid="ignore", divide="ignore"):
        value = np.minimum(alive[1:] / alive[0], 1.0)
        if not se:
            return Estimate(value, None)
        gradient = overall_survival(model, times, **options)[1]
        errors = model.standard_errors(gradient[1:] - value[..., None] * gradient[0])
        return Estimate(value, errors / alive[0])


def _integrals(
    hazards: list[Hazards], average: FrailtyAverage, clock: str, se: bool
) -> tuple[Callable[[Array, slice], tuple[Array, Any]], int]:
    """Return what gives every state at some times and rows, and how many nodes each time takes."""
    reset, origin = clock == "reset", hazards[0].baseline.span[0]
    fixed, later = np.array([*_breaks(hazards[0]), *_breaks(hazards[1])]), _breaks(hazards[2])
    fixed, moving = (np.unique(fixed), later) if reset else (np.union1d(fixed, later), later[:0])

    def compute(times: Array, rows: slice) -> tuple[Array, Array | None]:
        first, second, third = (hazard.take(rows) for hazard in hazards)
        # At the origin every weight is 0, and any time at which the hazards are finite will do.
        end = np.where(times > origin, times, min(h.baseline.upper for h in hazards))[:, None]
        nodes, weights = _rule(origin, end, fixed, moving)
        weights = (weights * (times > origin)[:, None])[..., None]
        by_end = [hazard.cumulative(0.0, times[:, None]) for hazard in (first, second)]
        by_node = [hazard.cumulative(0.0, nodes) for hazard in (first, second)]
        onward = third.cumulative(0.0, end - nodes) if reset else third.cumulative(nodes, end)
        falls_ill, dies = first.rate(nodes), second.rate(nodes)

        posterior = average.given(by_end[0].value + by_end[1].value, 0)
        healthy = np.exp(posterior.log_marginal())
        values = [healthy[:, 0]]
        gradients = [average.gradient(posterior, healthy, by_end)] if se else []
        # Each of the others integrates, over the time of leaving health, that transition's
        # hazard times the chance of escaping the hazards that come before and after it.
        for rate, escaped in (falls_ill, [*by_node, onward]), (dies, by_node), (falls_ill, by_node):
            posterior = average.given(np.add.reduce([part.value for part in escaped]), 1)
            kernel = average.factor * weights * np.exp(posterior.log_marginal())
            terms = kernel * rate.value
            values.append(terms.sum(axis=1))
            if se:
                gradients.append(
                    rate.gradient(kernel) + average.gradient(posterior, terms, escaped)
                )
        return _all_states(values), _all_states(gradients) if se else None

    return compute, (fixed.size + moving.size + 1) * _NODES.size


def survival_after_illness(
    model: FittedModel,
    times: Any,
    illness_time: float,
    *,
    clock: str,
    additive: Any = None,
    prop: Any = None,
    frailty: float | None = None,
    se: bool = True,
) -> Estimate:
    """Return the chance of being alive at `times`, given illness at `illness_time`.

    Both are measured from the origin, on either clock, and the chance is 1 up to the illness.
    Unless `frailty` is given, it is averaged over the frailty of those who fall ill at that
    time: an early illness marks a frail subject. The other arguments are those of
    `state_probabilities`.

    Returns
    -------
    Estimate, shape (times, rows)
    """
    hazards, average = _hazards(model, clock, additive, prop), FrailtyAverage(model, frailty)
    times, onset = as_times(times), as_times(illness_time, "illness_time").item()
    entry, shift = (0.0, onset) if clock == "reset" else (onset, 0.0)
    # The past matters only through what it says about the frailty.
    history = onset if average.position is not None else 0.0

    def compute(times: Array, rows: slice) -> tuple[Array, Array | None]:
        first, second, third = (hazard.take(rows) for hazard in hazards)
        past = [h.cumulative(0.0, np.full((times.size, 1), history)) for h in (first, second)]
        onward = third.cumulative(entry, times[:, None] - shift)
        total = past[0].value + past[1].value
        before = average.given(total, 1)
        after = average.given(total + np.maximum(onward.value, 0), 1)
        value = np.exp(after.log_marginal() - before.log_marginal())
        if not se:
            return value[:, 0], None
        gradient = average.gradient(after, value, [*past, onward])
        return value[:, 0], gradient - average.gradient(before, value, past)

    result = in_blocks(model, compute, times, len(hazards[0]), se)
    bad_past = np.minimum(hazards[0].first_negative(), hazards[1].first_negative()) < history
    return _blank(result, bad_past | (times[:, None] - shift > hazards[2].first_negative(entry)))


def _hazards(model: FittedModel, clock: str, additive: Any, prop: Any) -> list[Hazards]:
    """Return the hazards of illness, death and death after illness, for the same rows."""
    names = list(model.layout.blocks)
    if names not in ([ILLNESS, DEATH], [ILLNESS, DEATH, AFTER]):
        raise ValueError(f"An illness-death model is needed, not one of {names}.")
    if clock != "forward" and (clock != "reset" or AFTER not in names):
        raise ValueError(f"clock must be 'forward', or 'reset' in a general model, not {clock!r}.")
    z, w = (by_name(value, what, names) for value, what in [(additive, "additive"), (prop, "prop")])
    rows = next((len(values) for values in [*z.values(), *w.values()] if values is not None), 1)
    hazards = [
        model.transition(name, as_matrix(z[name], "additive", rows), w[name]) for name in names
    ]
    return [*hazards[:2], hazards[-1]]


def _breaks(hazards: Hazards) -> Array:
    """Return the times at which a hazard is not smooth, or around which it climbs steeply."""
    if hazards.baseline.kind == "weibull" and hazards.user[1] > 1.5:
        # With prop terms the scale is that at their origin, which may be far from any subject's.
        scales = [hazards.user[0], hazards.baseline.upper][: 1 + bool(hazards.prop.shape[1])]
        return np.outer(scales, [0.25, 0.5, 1.0, 2.0]).ravel()
    return np.array(hazards.baseline.knots)


def _rule(start: float, end: Array, fixed: Array, moving: Array) -> tuple[Array, Array]:
    """Return nodes and weights on (start, end), in panels cut at `fixed` and `end - moving`."""
    breaks = np.concatenate([0 * end + start, 0 * end + fixed, end - moving, end], axis=1)
    breaks = np.sort(np.clip(breaks, start, end), axis=1)[..., None]
    widths = np.diff(breaks, axis=1)
    # An empty panel has no weight, but its nodes must avoid time 0.
    nodes = np.where(widths > 0, breaks[:, :-1] + widths * _NODES, end[..., None])
    return nodes.reshape(len(end), -1), (widths * _WEIGHTS).reshape(len(end), -1)


def _all_states(parts: list[Array]) -> Array:
    healthy, ill, dead_without, ever_ill = parts
    return np.stack([healthy, ill, dead_without, ever_ill - ill, healthy + ill, ever_ill])


def _blank(estimate: Estimate, undefined: Array) -> Estimate:
    for values in estimate:
        if values is not None:
            values[undefined] = np.nan
    return estimate
