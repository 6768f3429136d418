"""Predictions for one transition, and for the subjects of a data set.

Curves have times down the first axis and rows of covariates along the second. Each element is
worked out from its own time and row alone. Past the end of a spline or piecewise baseline it is
NaN. Where such a baseline starts late, because of delayed entry, curves count from its start.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .baselines import TIE
from .curves import Array
from .exact_times import sum_by_subject
from .frailty import POSTERIORS, Posterior
from .hazards import Hazards, Surface
from .model import FittedModel
from .transitions import Transition, as_nonnegative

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
    distribution at the origin. Competing transitions are ignored, so in an illness-death model
    it is not the chance of any observable state: see `state_probabilities`. The other arguments
    are those of `cumulative_hazard`.
    """
    average = FrailtyAverage(model, frailty)
    if start and average.theta:
        raise ValueError(
            "Survivors to `start` have a frailty distribution of their own. Give a frailty, or "
            "use the survival after illness."
        )

    def transform(surface: Surface) -> tuple[Array, Array | None]:
        cumulative = np.maximum(surface.value, 0) if monotone else surface.value
        posterior = average.given(cumulative, 0)
        value = np.exp(posterior.log_marginal())
        if not se:
            return value[:, 0], None
        return value[:, 0], average.gradient(posterior, value, [surface])

    return _of_cumulative(model, hazards, times, start, monotone, se, transform)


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


def row_cumulative_hazards(model: FittedModel, transition: Transition) -> Array:
    """Return each row's cumulative hazard over its (entry, stop] at frailty 1, shape (rows,).

    Without a frailty these are the Cox-Snell residuals, and ``event`` minus them the martingale
    residuals. With one, multiply them by the subject's `posterior_frailty` first.
    """
    return _over_rows(model, transition, gradients=False)[0]


class PosteriorFrailty(NamedTuple):
    """Each subject's frailty given their data.

    `sd` is its spread about `mean`. `se` is the sampling error of `mean` alone.
    """

    mean: Array
    sd: Array
    se: Array


def posterior_frailty(model: FittedModel, transitions: Sequence[Transition]) -> PosteriorFrailty:
    """Return the frailty of each subject of `transitions`, given their follow-up."""
    if model.layout.theta is None:
        raise ValueError("The model has no frailty.")
    nobs = 1 + max(int(transition.subject.max()) for transition in transitions)
    events, cumulative = np.zeros(nobs, dtype=int), np.zeros(nobs)
    gradients = np.zeros((nobs, model.layout.size))
    for transition in transitions:
        values, slopes = _over_rows(model, transition, gradients=True)
        events += np.bincount(transition.subject[transition.event], minlength=nobs)
        cumulative += np.bincount(transition.subject, values, nobs)
        gradients += sum_by_subject(slopes, transition.subject, nobs)
    frailty = POSTERIORS[model.layout.frailty](model.theta, cumulative, events)
    gradients *= -frailty.variance()[:, None]
    gradients[:, model.layout.theta] = frailty.mean_by_theta()
    errors = model.standard_errors(gradients)
    return PosteriorFrailty(frailty.mean(), np.sqrt(frailty.variance()), errors)


def _over_rows(model: FittedModel, transition: Transition, gradients: bool) -> tuple[Array, Array]:
    block = model.layout.blocks[transition.name]
    values = np.empty(transition.stop.size)
    slopes = np.zeros((values.size if gradients else 0, model.layout.size))
    for stratum, baseline in enumerate(block.baselines):
        rows, index = np.flatnonzero(transition.stratum == stratum), block.index(stratum)
        z, w = transition.additive[rows], transition.prop[rows]
        hazards = model.transition(transition.name, z, w, stratum)
        lower, upper = baseline.span
        entry, stop = transition.entry[rows], transition.stop[rows]
        outside = (stop > upper * (1 + TIE)) | ((entry < lower * (1 - TIE)) & (stop > entry))
        own = baseline.cumulative(np.clip(entry, lower, upper), np.clip(stop, lower, upper))
        scaled = hazards.ratio * own.value(hazards.working)
        values[rows] = np.where(outside, np.nan, scaled + hazards.excess * (stop - entry))
        if gradients:
            by_own = own.jacobian(hazards.working) @ hazards.working_by_user
            parts = (by_own, hazards.ratio), (z, stop - entry), (hazards.prop, scaled)
            slopes[rows[:, None], index] = np.hstack([m * f[:, None] for m, f in parts])
    return values, slopes
