"""What a fitted model says of the subjects in its data: their frailties, and their residuals."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import gammaincinv

from .baselines import TIE
from .curves import Array
from .frailty import POSTERIORS
from .histories import Histories, chances, possible_histories
from .intervals import split_at_left
from .late_entry import from_origin
from .model import FittedModel
from .transitions import Transition


class Subjects:
    """The subjects of `transitions`, given their follow-up, at the model's parameters.

    Attributes
    ----------
    transitions : list of Transition
        Those of the possible histories, which are the subjects themselves if times are exact.
    subject, chance : ndarray, shape (histories,)
        Whose history it is, and its chance given their data.
    frailty : Posterior
        That of each history.
    """

    def __init__(
        self, model: FittedModel, transitions: Sequence[Transition], fineness: int = 2
    ) -> None:
        self.model, self.nobs = model, 1 + max(int(t.subject.max()) for t in transitions)
        self._visits = len(transitions) > 1 and transitions[0].bounds is not None
        histories = Histories(list(transitions), np.arange(self.nobs), np.ones(self.nobs))
        if self._visits:
            histories = possible_histories(transitions, fineness)
        self.transitions, self.subject, self.chance = histories
        size = self.subject.size
        events, cumulative, logs = np.zeros(size, dtype=int), np.zeros(size), np.zeros(size)
        for t in from_origin(self.transitions) if model.theta else self.transitions:
            events += np.bincount(t.subject[t.event], minlength=size)
            cumulative += np.bincount(t.subject, row_cumulative_hazards(model, t), size)
            if self._visits:
                hazards = np.maximum(_event_hazards(model, t), 1e-300)
                logs += np.bincount(t.subject[t.event], np.log(hazards), size)
        self.frailty = POSTERIORS[model.layout.frailty](model.theta, cumulative, events)
        if self._visits:
            self.chance = chances(histories, logs + self.frailty.log_marginal())[1]

    def _average(self, values: Array) -> Array:
        return np.bincount(self.subject, self.chance * values, self.nobs)

    def mean(self) -> Array:
        """Return each subject's mean frailty."""
        return self._average(self.frailty.mean())

    def sd(self) -> Array:
        """Return the standard deviation of each subject's frailty."""
        between = (self.frailty.mean() - self.mean()[self.subject]) ** 2
        return np.sqrt(self._average(self.frailty.variance() + between))

    def quantile(self, level: float) -> Array:
        """Return a quantile of each subject's frailty."""
        mean = self.mean()
        if not self.model.theta:
            return mean
        if self.model.layout.frailty == "gamma" and not self._visits:
            shape = (mean / self.sd()) ** 2
            return mean / shape * gammaincinv(shape, level)
        low, high = np.full(self.nobs, -700.0), np.log(mean / (1 - level))
        for _ in range(36):
            middle = (low + high) / 2
            short = self._average(self.frailty.cdf(np.exp(middle)[self.subject])) < level
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.exp((low + high) / 2)

    def observed_and_expected(self) -> tuple[Array, Array]:
        """Return the events and ``g H``, as means given the data; shape (transitions, rows)."""
        frailty, size, pairs = self.frailty.mean(), self.subject.size, []
        for t in self.transitions:
            pair = [t.event, frailty[t.subject] * row_cumulative_hazards(self.model, t)]
            if self._visits:
                pair = [self._average(np.bincount(t.subject, rows, size)) for rows in pair]
            pairs.append(pair)
        observed, expected = zip(*pairs, strict=True)
        return np.array(observed), np.array(expected)


def row_cumulative_hazards(model: FittedModel, transition: Transition) -> Array:
    """Return each row's cumulative hazard over its (entry, stop] at frailty 1, shape (rows,).

    Without a frailty these are the Cox-Snell residuals, and ``event`` minus them the martingale
    residuals. Where an event lies in an interval, the value is that expected given the interval
    (Farrington 2000).
    """
    if transition.bounds is not None:
        known, intervals = split_at_left(transition)
        values, within = (row_cumulative_hazards(model, part) for part in (known, intervals))
        with np.errstate(over="ignore", invalid="ignore"):
            values[np.less(*transition.bounds)] += 1 - within / np.expm1(within)
        return values
    values = np.empty(transition.stop.size)
    for stratum in range(len(transition.baselines)):
        rows = np.flatnonzero(transition.stratum == stratum)
        z, w = transition.additive[rows], transition.prop[rows]
        hazards = model.transition(transition.name, z, w, stratum)
        baseline = hazards.baseline
        lower, upper = baseline.span
        entry, stop = transition.entry[rows], transition.stop[rows]
        outside = (stop > upper * (1 + TIE)) | ((entry < lower * (1 - TIE)) & (stop > entry))
        own = baseline.cumulative(np.clip(entry, lower, upper), np.clip(stop, lower, upper))
        scaled = hazards.ratio * own.value(hazards.working)
        values[rows] = np.where(outside, np.nan, scaled + hazards.excess * (stop - entry))
    return values


def _event_hazards(model: FittedModel, transition: Transition) -> Array:
    """Return the hazard at each event of a transition without strata, at frailty 1."""
    events = transition.take(np.flatnonzero(transition.event))
    hazards = model.transition(events.name, events.additive, events.prop)
    baseline = hazards.baseline.hazard(events.stop).value(hazards.working)
    return hazards.ratio * baseline + hazards.excess
