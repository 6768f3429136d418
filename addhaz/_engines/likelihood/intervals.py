"""The likelihood of one event that is known only to lie in an interval."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .curves import Array, weighted_gradient
from .exact_times import Evaluation, ExactTimes, scaled_gram
from .scaling import Scaling
from .transitions import Transition


def split_at_left(transition: Transition) -> tuple[Transition, Transition]:
    """Return the follow-up that is known exactly, and the intervals that hold an event."""
    assert transition.bounds is not None
    left, right = transition.bounds
    wide = left < right
    known = replace(transition, stop=left, event=transition.event & ~wide, bounds=None)
    intervals = replace(known, entry=left, stop=right).take(np.flatnonzero(wide))
    return known, intervals


class IntervalTimes:
    """Survival to an interval's left end, times ``1 - exp(-H)`` over it; an `Observation`."""

    def __init__(self, transition: Transition, scaling: Scaling, nobs: int) -> None:
        known, intervals = split_at_left(transition)
        self.known = ExactTimes([known], scaling, nobs)
        self.pieces = ExactTimes([intervals], scaling, nobs).pieces

    def evaluate(self, x: Array, weights: Array) -> Evaluation:
        """Return the log-likelihood. An interval's mean hazard stands among the `hazards`."""
        known = self.known.evaluate(x, weights)
        value, hazards, totals = known.value, [known.hazards], []
        for piece in self.pieces:
            own = weights[piece.subject]
            total = np.where(own > 0, piece.rate * piece.cumulative.value(x[piece.index]), 1.0)
            value += own.dot(np.log(-np.expm1(-total)))
            hazards.append(total / (piece.rate * piece.length))
            totals.append(total)
        value = float(value) if math.isfinite(value) else -np.inf
        return Evaluation(x, value, np.concatenate(hazards), known.frailty, (known, totals))

    def derivatives(self, point: Evaluation, weights: Array, second: bool) -> tuple[Array, Array]:
        """Return the gradient and the Hessian (which is left at zero unless `second`)."""
        known, totals = point.parts
        gradient, hessian = self.known.derivatives(known, weights, second)
        for piece, total in zip(self.pieces, totals, strict=True):
            params, own, odds = point.x[piece.index], weights[piece.subject], _odds(total)
            gradient[piece.index] += weighted_gradient(
                piece.cumulative, params, piece.rate * own * odds
            )
            if second:
                roots = piece.rate * np.sqrt(own * odds * (1 + odds))
                block = piece.cumulative.curvature(params, piece.rate * own * odds)
                block -= scaled_gram(piece.cumulative.jacobian(params), roots)
                hessian[np.ix_(piece.index, piece.index)] += block
        return gradient, hessian

    def scores(self, point: Evaluation, events_only: bool) -> Array:
        """Return each row's score, or the root of the information that its event brings."""
        known, totals = point.parts
        scores = self.known.scores(known, events_only)
        for piece, total in zip(self.pieces, totals, strict=True):
            odds = _odds(total)
            factor = piece.rate * (np.sqrt(odds * (1 + odds)) if events_only else odds)
            slopes = piece.cumulative.jacobian(point.x[piece.index])
            scores[np.ix_(piece.subject, piece.index)] += factor[:, None] * slopes
        return scores


def _odds(cumulative: Array) -> Array:
    """Return the odds of surviving, which is the slope of ``log(1 - exp(-H))``."""
    return np.exp(-cumulative) / -np.expm1(-cumulative)
