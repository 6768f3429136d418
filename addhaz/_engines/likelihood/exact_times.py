"""The likelihood of transitions whose times are known, in the working parameters."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from .curves import Array, LinearCurve, weighted_gradient, with_covariates
from .frailty import POSTERIORS, Posterior
from .layout import TransitionLayout
from .scaling import Scaling, TransitionScale
from .transitions import Transition


class StratumRows:
    """A piece of the likelihood: the rows of one transition that share a baseline."""

    def __init__(
        self, data: Transition, stratum: int, block: TransitionLayout, scale: TransitionScale
    ) -> None:
        rows = data.rows_of(stratum)
        entry, stop, event = data.entry[rows], data.stop[rows], data.event[rows]
        self.block, self.stratum, self.rate = block, stratum, scale.rate
        self.baseline = baseline = data.baselines[stratum]
        self.index = block.index(stratum)
        self.additive, self.prop = scale.standardise(data.additive[rows], data.prop[rows], stratum)
        self.subject = data.subject[rows]
        self.event_subject = self.subject[event]
        self.length = stop - entry
        self.basis = baseline.hazard(stop[event])
        self.hazard = with_covariates(
            self.basis, baseline.size, self.additive[event], self.prop[event]
        )
        self.exposure = baseline.cumulative(entry, stop)
        self.cumulative = with_covariates(
            self.exposure, baseline.size, self.additive * self.length[:, None], self.prop
        )
        self.linear = isinstance(self.cumulative, LinearCurve)
        self._in_order = bool(np.all(self.subject == np.arange(self.subject.size)))

    def by_subject(self, rows: Array, nobs: int) -> Array:
        """Sum a vector or matrix over each subject's rows."""
        if self._in_order and len(rows) == nobs:
            return rows
        return sum_by_subject(rows, self.subject, nobs)

    def add_at_events(self, scores: Array, values: Array) -> None:
        """Add the (events, own parameters) `values` to their subjects' `scores`."""
        for column, own in zip(self.index.tolist(), values.T, strict=True):
            np.add.at(scores[:, column], self.event_subject, own)


class Evaluation(NamedTuple):
    """The log-likelihood at `x`, with the hazards at the events and the subjects' frailties.

    `parts` is whatever else its `Observation` needs for the derivatives.
    """

    x: Array
    value: float
    hazards: Array
    frailty: Posterior
    parts: Any = None


class Observation(Protocol):
    """The likelihood under one way of observing transitions, in the working parameters."""

    def evaluate(self, x: Array, weights: Array) -> Evaluation:
        """Return the log-likelihood, which is minus infinity wherever it is undefined."""

    def derivatives(self, point: Evaluation, weights: Array, second: bool) -> tuple[Array, Array]:
        """Return the gradient and the Hessian (which is left at zero unless `second`)."""

    def scores(self, point: Evaluation, events_only: bool) -> Array:
        """Return each subject's unweighted score, or only the part that their events add."""


class ExactTimes:
    """A subject's hazards at their d events, times ``E[g**d exp(-g H)]``; an `Observation`."""

    def __init__(self, transitions: Sequence[Transition], scaling: Scaling, nobs: int) -> None:
        self.layout, self.nobs = scaling.layout, nobs
        parts = zip(transitions, self.layout.blocks.values(), scaling.units, strict=True)
        self.pieces = pieces = [
            StratumRows(transition, stratum, block, scale)
            for transition, block, scale in parts
            for stratum in range(len(block.baselines))
        ]
        self.event_subject = np.concatenate([piece.event_subject for piece in pieces])
        self.events = np.bincount(self.event_subject, minlength=nobs)
        sizes = [piece.event_subject.size for piece in pieces]
        self.spans = [slice(*e) for e in itertools.pairwise(itertools.accumulate(sizes, initial=0))]
        logs = np.repeat([math.log(piece.rate) for piece in pieces], sizes)
        #: What the unit of the working hazards adds to each subject's log-likelihood.
        self.log_rates = np.bincount(self.event_subject, logs, nobs)
        self._squares = [p.index[:, None] * self.layout.size + p.index for p in pieces]
        # A frailty needs the derivatives of each subject's cumulative hazard. Those of the linear
        # pieces never change, and one product with them then serves for all of these pieces.
        frailty = self.layout.theta is not None
        self._slopes = np.zeros((nobs if frailty else 0, self.layout.size), order="F")
        self._curved = [piece for piece in pieces if not (frailty and piece.linear)]
        for piece in pieces:
            if frailty and isinstance(piece.cumulative, LinearCurve):
                design = piece.by_subject(piece.cumulative.design, nobs)
                self._slopes[:, piece.index] += piece.rate * design

    def evaluate(self, x: Array, weights: Array) -> Evaluation:
        """Return the log-likelihood, which is minus infinity wherever it is undefined."""
        hazards, cumulative = self.hazards_and_cumulative(x, weights)
        frailty = self.posterior(x, cumulative, self.events)
        value = weights[self.event_subject].dot(np.log(hazards))
        value += weights.dot(self.log_rates + frailty.log_marginal())
        return Evaluation(x, float(value) if math.isfinite(value) else -np.inf, hazards, frailty)

    def posterior(self, x: Array, cumulative: Array, events: Array) -> Posterior:
        """Return the frailties of subjects with these cumulative hazards and events."""
        theta = 0.0 if self.layout.theta is None else float(x[self.layout.theta])
        return POSTERIORS[self.layout.frailty](theta, cumulative, events)

    def hazards_and_cumulative(self, x: Array, weights: Array) -> tuple[Array, Array]:
        """Return the hazards at the events, and each subject's H; harmless ones at weight 0."""
        hazards = np.concatenate([piece.hazard.value(x[piece.index]) for piece in self.pieces])
        cumulative = self._slopes.dot(x) if len(self._slopes) else np.zeros(self.nobs)
        for piece in self._curved:
            rows = piece.rate * piece.cumulative.value(x[piece.index])
            cumulative += piece.by_subject(rows, self.nobs)
        if np.count_nonzero(weights) < self.nobs:
            hazards[weights[self.event_subject] == 0] = 1.0
            cumulative[weights == 0] = 0.0
        return hazards, cumulative

    def derivatives(self, point: Evaluation, weights: Array, second: bool) -> tuple[Array, Array]:
        """Return the gradient and the Hessian (which is left at zero unless `second`)."""
        x, frailty, t, slopes = point.x, point.frailty, self.layout.theta, self._slopes
        hessian = np.zeros((x.size, x.size))
        cells = hessian.reshape(-1)
        # Time at risk counts in proportion to the frailty, and an event inversely to its hazard.
        at_risk = weights if t is None else weights * frailty.mean()
        event_weights = weights[self.event_subject]
        inverse, roots = event_weights / point.hazards, np.sqrt(event_weights) / point.hazards
        gradient = np.zeros(x.size) if t is None else -at_risk.dot(slopes)
        for piece, span, square in zip(self.pieces, self.spans, self._squares, strict=True):
            params = x[piece.index]
            at_events = piece.hazard.jacobian(params)
            score = inverse[span].dot(at_events)
            if t is None or not piece.linear:
                row_weights = piece.rate * at_risk[piece.subject]
                score -= weighted_gradient(piece.cumulative, params, row_weights)
            gradient[piece.index] += score
            if not second:
                continue
            block = -scaled_gram(at_events, roots[span])
            if not piece.linear:
                block += piece.hazard.curvature(params, inverse[span])
                block -= piece.cumulative.curvature(params, row_weights)
                if t is not None:
                    slopes = slopes.copy(order="F") if slopes is self._slopes else slopes
                    rows = piece.rate * piece.cumulative.jacobian(params)
                    slopes[:, piece.index] += piece.by_subject(rows, self.nobs)
            cells[square] += block
        if t is None:
            return gradient, hessian
        gradient[t], twice = frailty.theta_totals(weights)
        if second:
            if x[t] > 0:
                hessian += scaled_gram(slopes, np.sqrt(weights * frailty.variance()))
            cross = -(weights * frailty.mean_by_theta()).dot(slopes)
            cross[t] = twice
            hessian[t] = hessian[:, t] = cross
        return gradient, hessian

    def scores(self, point: Evaluation, events_only: bool) -> Array:
        """Return each subject's unweighted score, or only the part that their events add."""
        mean = point.frailty.mean()
        if len(self._slopes) and not events_only:
            scores = self._slopes * -mean[:, None]
        else:
            scores = np.zeros((self.nobs, point.x.size), order="F")
        for piece, span in zip(self.pieces, self.spans, strict=True):
            params = point.x[piece.index]
            piece.add_at_events(scores, piece.hazard.jacobian(params) / point.hazards[span, None])
            if not events_only and piece in self._curved:
                slopes = piece.by_subject(piece.cumulative.jacobian(params), self.nobs)
                scores[:, piece.index] -= piece.rate * mean[:, None] * slopes
        if self.layout.theta is not None:
            scores[:, self.layout.theta] = point.frailty.theta_scores()
        return scores


def sum_by_subject(rows: Array, subject: Array, nobs: int) -> Array:
    """Sum the elements of a vector, or the rows of a matrix, by subject."""
    if rows.ndim == 1:
        return np.bincount(subject, rows, nobs)
    size = subject.size
    return sparse.csc_matrix((np.ones(size), subject, np.arange(size + 1)), (nobs, size)) @ rows


def scaled_gram(matrix: Array, scales: Array, block: int = 4096) -> Array:
    """Return ``matrix' diag(scales**2) matrix``, in blocks that stay in the processor's cache."""
    total = 0
    for start in range(0, max(len(matrix), 1), block):
        columns = matrix[start : start + block].T * scales[start : start + block]
        # BLAS does half the work for a matrix times its own transpose.
        total += columns.dot(columns.T)
    return np.asarray(total)
