"""The likelihood of an illness-death model in which the illness is seen only at visits."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .curves import Array
from .exact_times import Evaluation, ExactTimes, scaled_gram
from .frailty import Posterior
from .histories import Histories, chances, possible_histories
from .scaling import Scaling
from .transitions import Transition

# A hazard may be 0 in one history, if others explain the data. Its derivatives are ratios to that
# hazard, so this share of the crude rate is added to it.
_LEAST_HAZARD = 1e-9
# About so many histories are taken at once, so that their scores stay in the processor's cache.
_BATCH = 2048


class _Batch(NamedTuple):
    """The histories at `rows`, which are all those of some subjects."""

    rows: slice
    exact: ExactTimes


class _Terms(NamedTuple):
    """Each batch's hazards at the events, and what each history's likelihood is made of."""

    hazards: list[Array]
    logs: Array
    frailty: Posterior
    loglikes: Array


class VisitTimes:
    """The sum of the likelihoods of a subject's possible histories; an `Observation`.

    The score is the mean of the histories' scores, given the data. The information is the mean of
    theirs, less the variance of those scores (Louis 1982).
    """

    def __init__(self, transitions: Sequence[Transition], scaling: Scaling, fineness: int) -> None:
        self._transitions, self._scaling, self._fineness = transitions, scaling, fineness
        histories = possible_histories(transitions, fineness)
        self.batches, self.subject = list(_batches(histories, scaling)), histories.subject
        self.histories = histories._replace(transitions=[])
        self._first = np.diff(self.subject, prepend=-1) > 0
        self._shares = (
            histories.weights / np.bincount(self.subject, histories.weights)[self.subject]
        )

    def evaluate(self, x: Array, weights: Array) -> Evaluation:
        """Return the log-likelihood; `hazards` has each subject's mean product of hazards."""
        terms = _terms(self.batches, x, weights[self.subject])
        loglikes, chance = chances(self.histories, terms.loglikes)
        value = float(weights.dot(loglikes))
        # Without the addition, so that the optimiser can tell a product that is 0.
        products = np.bincount(self.subject, self._shares * np.exp(terms.logs)) - _LEAST_HAZARD
        value = value if math.isfinite(value) else -np.inf
        return Evaluation(x, value, np.maximum(products, 1e-300), terms.frailty, (terms, chance))

    def quadrature_error(self, x: Array, weights: Array) -> float:
        """Return how far twice the nodes would move the log-likelihood."""
        finer = possible_histories(self._transitions, 2 * self._fineness)
        terms = _terms(_batches(finer, self._scaling), x, weights[finer.subject])
        return abs(weights.dot(chances(finer, terms.loglikes)[0]) - self.evaluate(x, weights).value)

    def _complete(self, point: Evaluation) -> Iterator[tuple[_Batch, Evaluation, Array]]:
        """Yield each batch, its evaluation as if its histories had been seen, and their chances."""
        terms, chance = point.parts
        for batch, hazards in zip(self.batches, terms.hazards, strict=True):
            frailty = terms.frailty.take(batch.rows)
            yield batch, Evaluation(point.x, point.value, hazards, frailty), chance[batch.rows]

    def derivatives(self, point: Evaluation, weights: Array, second: bool) -> tuple[Array, Array]:
        """Return the gradient and the Hessian (which is left at zero unless `second`)."""
        gradient, hessian = np.zeros(point.x.size), np.zeros((point.x.size,) * 2)
        for (rows, exact), complete, chance in self._complete(point):
            own = weights[self.subject[rows]]
            first, twice = exact.derivatives(complete, own * chance, second)
            gradient += first
            if second:
                scores = exact.scores(complete, False)
                means = self._average(rows, scores, chance)
                hessian += twice + scaled_gram(scores, np.sqrt(own * chance))
                hessian -= scaled_gram(means, np.sqrt(own[self._first[rows]]))
        return gradient, hessian

    def scores(self, point: Evaluation, events_only: bool) -> Array:
        """Return each subject's unweighted score, or only the part that their events add."""
        return np.concatenate(
            [
                self._average(rows, exact.scores(complete, events_only), chance)
                for (rows, exact), complete, chance in self._complete(point)
            ]
        )

    def _average(self, rows: slice, scores: Array, chance: Array) -> Array:
        return np.add.reduceat(scores.T * chance, np.flatnonzero(self._first[rows]), axis=1).T


def _batches(histories: Histories, scaling: Scaling) -> Iterator[_Batch]:
    subject = histories.subject
    starts = np.unique(np.searchsorted(subject, subject[::_BATCH])).tolist()
    for start, stop in itertools.pairwise([*starts, subject.size]):
        parts = [
            t.take(np.arange(*np.searchsorted(t.subject, [start, stop])))
            for t in histories.transitions
        ]
        parts = [replace(t, subject=t.subject - start) for t in parts]
        yield _Batch(slice(start, stop), ExactTimes(parts, scaling, stop - start))


def _terms(batches: Iterable[_Batch], x: Array, weights: Array) -> _Terms:
    hazards, columns = [], []
    for rows, exact in batches:
        own, cumulative = exact.hazards_and_cumulative(x, weights[rows])
        hazards.append(np.maximum(own, 0) + _LEAST_HAZARD)
        logs = np.bincount(exact.event_subject, np.log(hazards[-1]), exact.nobs)
        columns.append((logs, exact.log_rates, cumulative, exact.events))
    logs, log_rates, cumulative, events = map(np.concatenate, zip(*columns, strict=True))
    frailty = exact.posterior(x, cumulative, events)
    return _Terms(hazards, logs, frailty, logs + log_rates + frailty.log_marginal())
