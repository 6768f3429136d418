"""The weighted log-likelihood that the optimiser climbs, however the data were observed."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from .curves import Array
from .exact_times import Evaluation, ExactTimes, Observation
from .frailty import POSTERIORS, Posterior
from .intervals import IntervalTimes
from .late_entry import LateEntry, before_entry, from_origin
from .layout import Layout
from .scaling import Scaling
from .transitions import Transition
from .visits import VisitTimes


class Objective:
    """The log-likelihood of subjects who pass through transitions, in the working parameters.

    Weights are divided by their mean, `weight_unit`, so that tolerances need not know their scale.
    `pieces`, `events` and `spans` (where each piece's events lie among `event_weights`) take the
    times as recorded, and serve for starting values and constraints.
    """

    def __init__(self, transitions: Sequence[Transition], frailty: Any, weights: Array) -> None:
        shapes = [(t.name, t.baselines, t.additive.shape[1], t.prop.shape[1]) for t in transitions]
        self.layout, self.nobs = Layout(shapes, frailty), weights.size
        self.scaling = Scaling(transitions, self.layout, weights)
        self._recorded = recorded = ExactTimes(transitions, self.scaling, self.nobs)
        self.pieces, self.spans, self.events = recorded.pieces, recorded.spans, recorded.events
        self._transitions, self.fineness = transitions, 1
        #: Whether the likelihood holds an integral over unknown times of illness.
        self.at_visits = len(transitions) > 1 and transitions[0].bounds is not None
        self.observation = self._observe()
        self._set_weights(weights)

    def _observe(self) -> Observation:
        transitions, frailty = self._transitions, self.layout.frailty
        late = frailty and any(t.truncated is not None and t.truncated.any() for t in transitions)
        whole = from_origin(transitions) if late else transitions
        observation: Observation
        if self.at_visits:
            observation = self._visits = VisitTimes(whole, self.scaling, self.fineness)
        elif transitions[0].bounds is not None:
            if frailty:
                raise ValueError("A frailty cannot be fitted to one interval-censored event.")
            observation = IntervalTimes(transitions[0], self.scaling, self.nobs)
        else:
            observation = ExactTimes(whole, self.scaling, self.nobs) if late else self._recorded
        if not late:
            return observation
        before = ExactTimes(before_entry(transitions), self.scaling, self.nobs)
        return LateEntry(observation, before)

    def quadrature_error(self, x: Array) -> float:
        """Return how far twice the `fineness` would move the log-likelihood."""
        with np.errstate(all="ignore"):
            return self._visits.quadrature_error(x, self.weights)

    def with_fineness(self, fineness: int) -> Objective:
        """Return the objective with another rule for its integrals over the time of illness."""
        other = copy.copy(self)
        other.fineness = fineness
        other.observation = other._observe()
        return other

    def _set_weights(self, weights: Array) -> None:
        self.weight_unit = float(weights.sum() / np.count_nonzero(weights))
        self.weights = weights / self.weight_unit
        self.event_weights = self.weights[self._recorded.event_subject]

    def reweighted(self, weights: Array) -> Objective:
        """Return the objective for other weights, sharing the design matrices."""
        other = copy.copy(self)
        other._set_weights(weights)
        return other

    def theta(self, x: Array) -> float:
        """Return the frailty variance; 0 in a model without frailty."""
        return 0.0 if self.layout.theta is None else float(x[self.layout.theta])

    def posterior(self, theta: float, cumulative: Array) -> Posterior:
        """Return the subjects' frailties, if these were their cumulative hazards."""
        return POSTERIORS[self.layout.frailty](theta, cumulative, self.events)

    def evaluate(self, x: Array) -> Evaluation:
        """Return the log-likelihood, which is minus infinity wherever it is undefined."""
        with np.errstate(all="ignore"):
            return self.observation.evaluate(x, self.weights)

    def derivatives(self, point: Evaluation, *, second: bool = True) -> tuple[Array, Array]:
        """Return the gradient and the Hessian (which is left at zero unless `second`)."""
        return self.observation.derivatives(point, self.weights, second)

    def scores(self, point: Evaluation, *, events_only: bool = False) -> Array:
        """Return each subject's unweighted score, shape (subjects, params); 0 at weight 0.

        ``events_only`` leaves out what the time at risk contributes.
        """
        scores = self.observation.scores(point, events_only)
        scores[self.weights == 0] = 0.0
        return scores
