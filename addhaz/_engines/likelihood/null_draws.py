"""Illness-death data drawn from a fit without frailty, for the bootstrap test of theta = 0."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .curves import Array
from .findings import Finding, ProfileError
from .fitting import LikelihoodFit, fit
from .hazards import Hazards
from .profile import climb_at, root_ratio
from .semi_competing import illness_death

# Cumulative baselines are linear between these shares of follow-up, which crowd toward 0.
_GRID = np.linspace(0, 1, 1025) ** 2


class NullModel:
    """The fit without frailty, with its subjects' covariates and their law of censoring.

    Parameters
    ----------
    observed : LikelihoodFit
        An illness-death model with a frailty, a row for each subject in every transition, and no
        sampling weights.
    options : mapping
        The ``restricted``, ``clock``, ``baseline`` and ``knots`` of `illness_death`. Each draw
        places its knots by them, as the data did.
    """

    def __init__(self, observed: LikelihoodFit, options: Mapping[str, Any]) -> None:
        transitions, counts = observed.transitions, observed.counts
        null = fit(transitions, counts=counts)
        if not null.converged:
            raise ProfileError(Finding("null not converged", cause=null.failure))
        # Subjects in the order of their covariates, so that the draws ignore that of the rows.
        columns = [column for t in transitions for column in (*t.additive.T, *t.prop.T)]
        order = np.lexsort(columns) if columns else np.arange(counts.size)
        rows = np.repeat(order, np.rint(counts[order]).astype(int))
        self.options, self.maxiter = dict(options), observed.maxiter
        self.frailty = observed.layout.frailty
        self.hazards = {
            t.name: null.model.transition(t.name, t.additive[rows], t.prop[rows])
            for t in transitions
        }
        deaths = transitions[1:]
        # To the precision of a float, the two clocks' times at risk add up to the time of death.
        end = np.sum([t.stop - t.entry for t in deaths], axis=0)
        dead = np.any([t.event for t in deaths], axis=0)
        self.censoring = reverse_kaplan_meier(end, dead, counts)

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array, Array, Array]:
        """Return ``time1, event1, time2, event2`` for the same subjects."""
        hazards = list(self.hazards.values())
        size, (times, chances) = len(hazards[0]), self.censoring
        censored = times[np.searchsorted(chances, rng.random(size))]
        zero, units = np.zeros(size), rng.standard_exponential((3, size))
        illness, direct = (_event_times(hazards[k], zero, units[k]) for k in (0, 1))
        ill = illness < np.minimum(direct, censored)
        onset = np.where(ill, illness, 0.0)
        if self.options["clock"] == "reset":
            after = onset + _event_times(hazards[-1], zero, units[2])
        else:
            after = _event_times(hazards[-1], onset, units[2])
        death = np.where(ill, after, direct)
        end = np.minimum(death, censored)
        return np.where(ill, illness, end), ill, end, death <= censored

    def statistic(self, seed: np.random.SeedSequence) -> float:
        """Return the likelihood-ratio statistic for theta = 0 in one draw."""
        data = illness_death(
            *self.draw(np.random.default_rng(seed)),
            additive={name: hazard.additive for name, hazard in self.hazards.items()},
            prop={name: hazard.prop for name, hazard in self.hazards.items()},
            **self.options,
        )
        again = fit(data.transitions, frailty=self.frailty, maxiter=self.maxiter, thorough=False)
        if not again.converged:
            raise ProfileError(Finding("not converged", cause=again.failure))
        if again.model.theta == 0:
            return 0.0
        return root_ratio(again, climb_at(again, 0.0, [again.solution])) ** 2


def reverse_kaplan_meier(end: Array, dead: Array, counts: Array) -> tuple[Array, Array]:
    """Return times, and the chance of being censored by each; it is 1 at the last.

    A death comes before a censoring at the same time.
    """
    times, places = np.unique(end[counts > 0], return_inverse=True)
    leaving = np.bincount(places, counts[counts > 0])
    censored = np.bincount(places, (counts * ~dead)[counts > 0])
    at_risk = leaving[::-1].cumsum()[::-1] - (leaving - censored)
    chances = 1 - np.cumprod(1 - censored / np.maximum(at_risk, 1e-300))
    chances[-1] = 1.0
    return times, chances


def _event_times(hazards: Hazards, start: Array, units: Array) -> Array:
    """Return when each cumulative hazard has grown by `units` since `start`; else infinity."""
    grid = _GRID * hazards.baseline.upper
    baseline = hazards.cumulative_baseline(grid)

    def cumulative(at: Array) -> Array:
        return hazards.ratio * baseline[at] + hazards.excess * grid[at]

    target = hazards.ratio * np.interp(start, grid, baseline) + hazards.excess * start + units
    low, high = np.zeros(start.size, dtype=int), np.full(start.size, grid.size - 1)
    reached = (cumulative(high) > target) & (start < grid[-1])
    while (high - low > 1).any():
        middle = (low + high) // 2
        short = cumulative(middle) < target
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    rise = np.maximum(cumulative(high) - cumulative(low), 1e-300)
    share = np.where(reached, target - cumulative(low), 0.0) / rise
    return np.where(reached, grid[low] + share * (grid[high] - grid[low]), np.inf)
