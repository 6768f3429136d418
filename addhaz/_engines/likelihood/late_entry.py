"""The likelihood, with a frailty, of subjects who had to be free of events to enter."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .curves import Array
from .exact_times import Evaluation, ExactTimes, Observation
from .transitions import Transition


def from_origin(transitions: Sequence[Transition]) -> list[Transition]:
    """Return the transitions with each late entry moved back to the start of its baseline."""
    return [
        t if t.truncated is None else replace(t, entry=np.where(t.truncated, _origin(t), t.entry))
        for t in transitions
    ]


def before_entry(transitions: Sequence[Transition]) -> list[Transition]:
    """Return the time that each late entrant passed without an event before entering."""
    return [
        replace(t, entry=_origin(t), stop=t.entry, event=np.zeros_like(t.event), bounds=None).take(
            np.flatnonzero(False if t.truncated is None else t.truncated)
        )
        for t in transitions
    ]


def _origin(transition: Transition) -> Array:
    return np.array([baseline.span[0] for baseline in transition.baselines])[transition.stratum]


class LateEntry:
    """The likelihood from the origin over the chance of reaching entry; an `Observation`.

    The frail are less likely to reach it, so it is not enough to count time at risk from there.
    """

    def __init__(self, whole: Observation, before: ExactTimes) -> None:
        self.whole, self.before = whole, before

    def evaluate(self, x: Array, weights: Array) -> Evaluation:
        """Return the log-likelihood, which is minus infinity wherever it is undefined."""
        whole, before = self.whole.evaluate(x, weights), self.before.evaluate(x, weights)
        value = whole.value - before.value
        return whole._replace(
            value=value if math.isfinite(value) else -np.inf, parts=(whole, before)
        )

    def derivatives(self, point: Evaluation, weights: Array, second: bool) -> tuple[Array, Array]:
        """Return the gradient and the Hessian (which is left at zero unless `second`)."""
        whole = self.whole.derivatives(point.parts[0], weights, second)
        before = self.before.derivatives(point.parts[1], weights, second)
        return whole[0] - before[0], whole[1] - before[1]

    def scores(self, point: Evaluation, events_only: bool) -> Array:
        """Return each subject's unweighted score, or only the part that their events add."""
        whole, before = point.parts
        return self.whole.scores(whole, events_only) - self.before.scores(before, events_only)
