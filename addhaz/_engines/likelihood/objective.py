"""The log-likelihood, with its gradient, Hessian and scores, in the working parameters."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from . import gamma
from .curves import Array, LinearCurve, weighted_gradient, with_covariates
from .layout import Block, Layout
from .scaling import Scaling, Units
from .transitions import Transition


class Piece:
    """One stratum of one transition: the rows that share a baseline."""

    def __init__(
        self, transition: Transition, stratum: int, block: Block, units: Units, nobs: int
    ) -> None:
        rows = transition.rows_of(stratum)
        entry, stop, event = transition.entry[rows], transition.stop[rows], transition.event[rows]
        self.block, self.stratum, self.rate = block, stratum, units.rate
        self.baseline = baseline = transition.baselines[stratum]
        self.index = block.index(stratum)
        self.additive, self.prop = units.additive[rows], units.prop[rows]
        self.subject = transition.subject[rows]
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
        self.aligned = self.subject.size == nobs and bool(np.all(self.subject == np.arange(nobs)))


class Point(NamedTuple):
    """The log-likelihood at `x`, with the parts of it that its derivatives use again."""

    x: Array
    value: float
    hazards: Array
    cumulative: Array


class Objective:
    """The weighted log-likelihood of subjects who pass through transitions.

    Weights are divided by their mean, `weight_unit`, so that tolerances need not know their scale.
    """

    def __init__(self, transitions: Sequence[Transition], frailty: bool, weights: Array) -> None:
        shapes = [(t.name, t.baselines, t.additive.shape[1], t.prop.shape[1]) for t in transitions]
        self.layout = Layout(shapes, frailty)
        self.nobs = weights.size
        self.scaling = Scaling(transitions, self.layout, weights)
        parts = zip(transitions, self.layout.blocks.values(), self.scaling.units, strict=True)
        self.pieces = [
            Piece(transition, stratum, block, units, self.nobs)
            for transition, block, units in parts
            for stratum in range(len(block.baselines))
        ]
        self._with_event = np.concatenate([piece.event_subject for piece in self.pieces])
        ends = itertools.accumulate((piece.event_subject.size for piece in self.pieces), initial=0)
        #: Where each piece's events lie among a `Point`'s hazards.
        self.spans = [slice(*pair) for pair in itertools.pairwise(ends)]
        self._squares = [p.index[:, None] * self.layout.size + p.index for p in self.pieces]
        self.events = np.bincount(self._with_event, minlength=self.nobs).astype(float)
        # A frailty needs the derivatives of each subject's cumulative hazard. Those of the linear
        # pieces never change, and one product with them then serves for all of these pieces.
        self._slopes = np.zeros((self.nobs if frailty else 0, self.layout.size), order="F")
        self._apart = [piece for piece in self.pieces if not (frailty and piece.linear)]
        for piece in self.pieces:
            if frailty and isinstance(piece.cumulative, LinearCurve):
                self._add_rows(self._slopes, piece, piece.rate * piece.cumulative.design)
        self._set_weights(weights)

    def _set_weights(self, weights: Array) -> None:
        self.weight_unit = float(weights.sum() / np.count_nonzero(weights))
        self.weights = weights / self.weight_unit
        self._absent = None if weights.all() else weights == 0
        self.event_weights = self.weights[self._with_event]
        self._event_roots = np.sqrt(self.event_weights)
        # For k = 1, 2, ..., the weight of the subjects with more than k events.
        self._beyond = [
            (k, float(self.weights.dot(self.events > k))) for k in range(1, int(self.events.max()))
        ]
        self._constant = sum(
            self.event_weights[span].sum() * math.log(piece.rate)
            for piece, span in zip(self.pieces, self.spans, strict=True)
        )

    def reweighted(self, weights: Array) -> Objective:
        """Return the objective for other weights, sharing the design matrices."""
        other = copy.copy(self)
        other._set_weights(weights)
        return other

    def theta(self, x: Array) -> float:
        """Return the frailty variance; 0 in a model without frailty."""
        return 0.0 if self.layout.theta is None else float(x[self.layout.theta])

    def evaluate(self, x: Array) -> Point:
        """Return the log-likelihood, which is minus infinity wherever it is undefined."""
        theta = self.theta(x)
        with np.errstate(all="ignore"):
            hazards = np.concatenate([piece.hazard.value(x[piece.index]) for piece in self.pieces])
            cumulative = self._slopes.dot(x) if len(self._slopes) else np.zeros(self.nobs)
            for piece in self._apart:
                rows = piece.rate * piece.cumulative.value(x[piece.index])
                cumulative += rows if piece.aligned else np.bincount(piece.subject, rows, self.nobs)
            if self._absent is not None:
                hazards[self.event_weights == 0] = 1.0
                cumulative[self._absent] = 0.0
            value = self._constant + self.event_weights.dot(np.log(hazards))
            value += self.weights.dot(gamma.log_laplace(theta, cumulative, self.events))
            for rank, weight in self._beyond:
                value += weight * np.log1p(theta * rank)
        return Point(x, float(value) if math.isfinite(value) else -np.inf, hazards, cumulative)

    def derivatives(self, point: Point, *, second: bool = True) -> tuple[Array, Array]:
        """Return the gradient and the Hessian (which is left at zero unless `second`)."""
        x, cumulative, t = point.x, point.cumulative, self.layout.theta
        theta, slopes = self.theta(x), self._slopes
        hessian = np.zeros((x.size, x.size))
        cells = hessian.reshape(-1)
        pull = self.weights
        if t is not None:
            pull = pull * gamma.posterior_mean(theta, cumulative, self.events)
        gradient = -pull.dot(slopes) if t is not None else np.zeros(x.size)
        push = self.event_weights / point.hazards
        bend = self._event_roots / point.hazards
        for piece, span, square in zip(self.pieces, self.spans, self._squares, strict=True):
            params = x[piece.index]
            at_events = piece.hazard.jacobian(params)
            slope = push[span].dot(at_events)
            if t is None or not piece.linear:
                row_pull = piece.rate * (pull if piece.aligned else pull[piece.subject])
                slope -= weighted_gradient(piece.cumulative, params, row_pull)
            gradient[piece.index] += slope
            if not second:
                continue
            block = -_scaled_gram(at_events, bend[span])
            if not piece.linear:
                block += piece.hazard.curvature(params, push[span])
                block -= piece.cumulative.curvature(params, row_pull)
                if t is not None:
                    slopes = slopes.copy(order="F") if slopes is self._slopes else slopes
                    self._add_rows(slopes, piece, piece.rate * piece.cumulative.jacobian(params))
            cells[square] += block
        if t is None:
            return gradient, hessian
        by_theta, twice = gamma.total_theta_derivatives(
            theta, cumulative, self.events, self.weights
        )
        for rank, weight in self._beyond:
            share = rank / (1 + theta * rank)
            by_theta, twice = by_theta + weight * share, twice - weight * share * share
        gradient[t] = by_theta
        if second:
            inverse = 1 / (1 + theta * cumulative)
            if theta > 0:
                hessian += _scaled_gram(slopes, np.sqrt(theta * pull * inverse))
            cross = (self.weights * (cumulative - self.events) * inverse * inverse).dot(slopes)
            cross[t] = twice
            hessian[t] = hessian[:, t] = cross
        return gradient, hessian

    def scores(self, point: Point, *, events_only: bool = False) -> Array:
        """Return each subject's unweighted score, shape (subjects, params); 0 at weight 0.

        ``events_only`` leaves out what the time at risk contributes.
        """
        x, t = point.x, self.layout.theta
        theta = self.theta(x)
        mean = gamma.posterior_mean(theta, point.cumulative, self.events)
        scores = np.zeros((self.nobs, x.size), order="F")
        for piece, span in zip(self.pieces, self.spans, strict=True):
            params = x[piece.index]
            if not events_only:
                pull = -piece.rate * mean[piece.subject, None]
                self._add_rows(scores, piece, pull * piece.cumulative.jacobian(params))
            at_events = piece.hazard.jacobian(params) / point.hazards[span, None]
            if piece.aligned:
                scores[piece.event_subject[:, None], piece.index] += at_events
            else:
                scores[:, piece.index] += sum_by_subject(at_events, piece.event_subject, self.nobs)
        if t is not None:
            scores[:, t] = gamma.theta_derivatives(theta, point.cumulative, self.events)[0]
            for rank, _ in self._beyond:
                scores[self.events > rank, t] += rank / (1 + theta * rank)
        if self._absent is not None:
            scores[self._absent] = 0.0
        return scores

    def _add_rows(self, total: Array, piece: Piece, rows: Array) -> None:
        by_subject = rows if piece.aligned else sum_by_subject(rows, piece.subject, self.nobs)
        total[:, piece.index] += by_subject


def sum_by_subject(rows: Array, subject: Array, nobs: int) -> Array:
    """Sum the rows of a matrix by subject."""
    size = subject.size
    return sparse.csc_matrix((np.ones(size), subject, np.arange(size + 1)), (nobs, size)) @ rows


def _scaled_gram(matrix: Array, scales: Array, block: int = 4096) -> Array:
    """Return ``matrix' diag(scales**2) matrix``, in blocks that stay in the processor's cache."""
    total = 0
    for start in range(0, max(len(matrix), 1), block):
        columns = matrix[start : start + block].T * scales[start : start + block]
        # BLAS does half the work for a matrix times its own transpose.
        total += columns.dot(columns.T)
    return np.asarray(total)
