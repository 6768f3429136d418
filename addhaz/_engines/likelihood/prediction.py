"""Predictions for one transition, and for the subjects of a data set.

Curves have times down the first axis and rows of covariates along the second. Each element is
worked out from its own time and row alone. Past the end of a spline or piecewise baseline it is
NaN. Where such a baseline starts late, because of delayed entry, curves count from its start.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .curves import Array
from .frailty import POSTERIORS, Posterior
from .hazards import Hazards, Surface
from .model import FittedModel
from .transitions import as_nonnegative

# How many numbers an intermediate array may hold.
_BLOCK = 1 << 20


class Estimate(NamedTuple):
    """Values and their delta-method standard errors, which are None if not asked for."""

    value: Array
    se: Array | None


def hazard(model: FittedModel, hazards: Hazards, times: Any, *, se: bool = True) -> Estimate:
    """Return the hazard at frailty 1, shape (times, rows).

    Parameters
    ----------
    model : FittedModel
    hazards : Hazards
        From ``model.transition(name, additive, prop, stratum)``.
    times : array_like, shape (times,)
    se : bool
    """

    def compute(times: Array, rows: slice) -> tuple[Array, Array | None]:
        surface = hazards.take(rows).rate(times[:, None])
        return surface.value[:, 0], surface.gradient() if se else None

    return in_blocks(model, compute, as_times(times), len(hazards), se)


def cumulative_hazard(
    model: FittedModel,
    hazards: Hazards,
    times: Any,
    *,
    start: float = 0.0,
    monotone: bool = True,
    se: bool = True,
) -> Estimate:
    """Return the cumulative hazard over (`start`, time] at frailty 1, shape (times, rows).

    With `monotone`, a curve whose hazard is somewhere negative is replaced by its running
    maximum over continuous time. The other arguments are those of `hazard`.
    """

    def transform(surface: Surface) -> tuple[Array, Array | None]:
        return surface.value[:, 0], surface.gradient() if se else None

    result = _of_cumulative(model, hazards, times, start, monotone, se, transform)
    if monotone:
        np.maximum(result.value, 0, out=result.value)
    return result


def survival(
    model: FittedModel,
    hazards: Hazards,
    times: Any,
    *,
    frailty: float | None = None,
    start: float = 0.0,
    monotone: bool = True,
    se: bool = True,
) -> Estimate:
    """Return the survival that one transition's hazard implies on its own, shape (times, rows).

    It is conditional on `frailty` if that is a number, and otherwise averaged over the frailty's
    distribution among survivors to `start`. Competing transitions are ignored, so in an
    illness-death model it is not the chance of any observable state: see `state_probabilities`.
    The other arguments are those of `cumulative_hazard`.
    """
    average = FrailtyAverage(model, frailty)

    def transform(surface: Surface) -> tuple[Array, Array | None]:
        cumulative = np.maximum(surface.value, 0) if monotone else surface.value
        if start and average.position is not None:
            past = surface.hazards.cumulative(0.0, np.full((len(cumulative), 1), start))
            earlier = np.maximum(past.value, 0)
            before, after = (average.given(total, 0) for total in (earlier, earlier + cumulative))
            value = np.exp(after.log_marginal() - before.log_marginal())
            if not se:
                return value[:, 0], None
            gradient = average.gradient(after, value, [past, surface])
            return value[:, 0], gradient - average.gradient(before, value, [past])
        posterior = average.given(cumulative, 0)
        value = np.exp(posterior.log_marginal())
        if not se:
            return value[:, 0], None
        return value[:, 0], average.gradient(posterior, value, [surface])

    return _of_cumulative(model, hazards, times, start, monotone, se, transform)


def survival_and_gradient(
    model: FittedModel, hazards: Hazards, times: Array
) -> tuple[Array, Array]:
    """Return the raw `survival`, averaged over any frailty, and its gradient in the parameters."""
    average, cumulative = FrailtyAverage(model, None), hazards.cumulative(0.0, times[:, None])
    with np.errstate(invalid="ignore"):
        posterior = average.given(cumulative.value, 0)
        value = np.exp(posterior.log_marginal())
        return value[:, 0], average.gradient(posterior, value, [cumulative])


def _of_cumulative(
    model: FittedModel,
    hazards: Hazards,
    times: Any,
    start: float,
    monotone: bool,
    se: bool,
    transform: Callable[[Surface], tuple[Array, Array | None]],
) -> Estimate:
    """Tabulate a function of the cumulative hazard, or of its running maximum."""
    times, start = as_times(times), as_times(start, "start").item()

    def table(hazards: Hazards, times: Array) -> Estimate:
        def compute(times: Array, rows: slice) -> tuple[Array, Array | None]:
            return transform(hazards.take(rows).cumulative(start, times[:, None]))

        return in_blocks(model, compute, times, len(hazards), se)

    result = table(hazards, times)
    for row in np.flatnonzero(hazards.may_be_negative & monotone).tolist():
        one = hazards.take(slice(row, row + 1))
        highest, highest_at = one.cumulative(start, times[:, None]).value[:, 0, 0], times.copy()
        # The curve can peak only where its hazard turns negative.
        for peak in (max(begin, start) for begin, _ in hazards.negative_spans(row)):
            height = one.cumulative(start, np.array([[peak]])).value.item()
            below = (times > peak) & (highest < height)
            highest[below], highest_at[below] = height, peak
        for column, whole in zip(table(one, highest_at), result, strict=True):
            if column is not None and whole is not None:
                whole[:, row] = column[:, 0]
    return result


class FrailtyAverage:
    """Expectations over the fitted distribution of the frailty, or at one value of it."""

    def __init__(self, model: FittedModel, frailty: float | None) -> None:
        if frailty is not None and not 0 < frailty < np.inf:
            raise ValueError(f"frailty must be a positive number or None, not {frailty!r}.")
        self.factor = 1.0 if frailty is None else frailty
        self.theta = model.theta if frailty is None else 0.0
        self.position = model.layout.theta if frailty is None else None
        self._posterior = POSTERIORS[model.layout.frailty]

    def given(self, cumulative: Array, events: int) -> Posterior:
        """Return the posterior of the frailty over `factor`, which each event's hazard needs."""
        return self._posterior(self.theta, self.factor * cumulative, events)

    def gradient(self, posterior: Posterior, weights: Array, parts: Sequence[Surface]) -> Array:
        """Return that of ``(weights * log_marginal).sum(axis=1)``, given the sum of `parts`."""
        slope = -self.factor * weights * posterior.mean()
        gradient = np.add.reduce([part.gradient(slope) for part in parts])
        if self.position is not None:
            gradient[..., self.position] += (weights * posterior.theta_scores()).sum(axis=1)
        return gradient


def as_times(times: Any, name: str = "times") -> Array:
    """Return a vector of finite, non-negative times."""
    return as_nonnegative(np.atleast_1d(times), name, np.size(times))


def in_blocks(
    model: FittedModel,
    compute: Callable[[Array, slice], tuple[Array, Array | None]],
    times: Array,
    rows: int,
    se: bool,
    *,
    nodes: int = 1,
    leading: tuple[int, ...] = (),
) -> Estimate:
    """Fill a (times, rows) table from the values and gradients of blocks of it."""
    value = np.empty((*leading, times.size, rows))
    errors = np.empty_like(value) if se else None
    cells = max(_BLOCK // (nodes + model.layout.size * se), 1)
    width = max(min(rows, cells), 1)
    height = max(cells // max(width, model.layout.size if nodes > 1 else 1), 1)
    for top in range(0, times.size, height):
        for left in range(0, rows, width):
            down, across = slice(top, top + height), slice(left, left + width)
            # An infinite hazard, as a Weibull one can be at time 0, has a standard error of NaN.
            with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
                value[..., down, across], gradients = compute(times[down], across)
                if errors is not None and gradients is not None:
                    errors[..., down, across] = model.standard_errors(gradients)
    if errors is not None:
        errors[np.isnan(value)] = np.nan
    return Estimate(value, errors)
