"""The log-likelihood, with its gradient, Hessian and scores, in the working parameters."""

from __future__ import annotations

import copy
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
        self.square = (self.index[:, None], self.index)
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
    hazards: list[Array]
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
        with_event = np.concatenate([piece.event_subject for piece in self.pieces])
        self.events = np.bincount(with_event, minlength=self.nobs).astype(float)
        self._ranks = np.arange(1.0, self.events.max())
        # The derivatives of each subject's cumulative hazard, as far as they never change.
        self._slopes = np.zeros((self.nobs if frailty else 0, self.layout.size), order="F")
        for piece in self.pieces:
            if frailty and isinstance(piece.cumulative, LinearCurve):
                self._add_rows(self._slopes, piece, piece.rate * piece.cumulative.design)
        self._set_weights(weights)

    def _set_weights(self, weights: Array) -> None:
        self.weight_unit = float(weights.sum() / np.count_nonzero(weights))
        self.weights = weights / self.weight_unit
        self._absent = None if weights.all() else weights == 0
        self.event_weights = [self.weights[piece.event_subject] for piece in self.pieces]
        self._beyond_rank = np.array([self.weights @ (self.events > k) for k in self._ranks])
        self._constant = sum(
            w.sum() * np.log(p.rate) for p, w in zip(self.pieces, self.event_weights, strict=True)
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
        value, hazards, cumulative = self._constant, [], np.zeros(self.nobs)
        theta = self.theta(x)
        with np.errstate(all="ignore"):
            for piece, weights in zip(self.pieces, self.event_weights, strict=True):
                params = x[piece.index]
                hazard = piece.hazard.value(params)
                if self._absent is not None:
                    hazard[weights == 0] = 1.0
                hazards.append(hazard)
                value += weights @ np.log(hazard)
                rows = piece.rate * piece.cumulative.value(params)
                cumulative += rows if piece.aligned else np.bincount(piece.subject, rows, self.nobs)
            if self._absent is not None:
                cumulative[self._absent] = 0.0
            value += self.weights @ gamma.log_laplace(theta, cumulative, self.events)
            value += self._beyond_rank @ np.log1p(theta * self._ranks)
        return Point(x, float(value) if np.isfinite(value) else -np.inf, hazards, cumulative)

    def derivatives(self, point: Point, *, second: bool = True) -> tuple[Array, Array]:
        """Return the gradient and the Hessian (which is left at zero unless `second`)."""
        x, cumulative, t = point.x, point.cumulative, self.layout.theta
        theta = self.theta(x)
        gradient, hessian = np.zeros(x.size), np.zeros((x.size, x.size))
        pull = self.weights * gamma.posterior_mean(theta, cumulative, self.events)
        slopes = self._slopes
        for piece, weights, hazard in zip(
            self.pieces, self.event_weights, point.hazards, strict=True
        ):
            params = x[piece.index]
            at_events = piece.hazard.jacobian(params)
            push = weights / hazard
            row_pull = piece.rate * (pull if piece.aligned else pull[piece.subject])
            gradient[piece.index] += push @ at_events - weighted_gradient(
                piece.cumulative, params, row_pull
            )
            if not second:
                continue
            block = -_weighted_gram(at_events, push / hazard)
            if not piece.linear:
                block += piece.hazard.curvature(params, push)
                block -= piece.cumulative.curvature(params, row_pull)
                if t is not None:
                    slopes = slopes.copy(order="F") if slopes is self._slopes else slopes
                    self._add_rows(slopes, piece, piece.rate * piece.cumulative.jacobian(params))
            hessian[piece.square] += block
        if t is None:
            return gradient, hessian
        by_theta, by_theta_twice = gamma.theta_derivatives(theta, cumulative, self.events)
        ranks = self._ranks / (1 + theta * self._ranks)
        gradient[t] = self.weights @ by_theta + self._beyond_rank @ ranks
        if second:
            inverse = 1 / (1 + theta * cumulative)
            hessian += _weighted_gram(slopes, theta * pull * inverse)
            cross = (self.weights * (cumulative - self.events) * inverse**2) @ slopes
            hessian[t] = hessian[:, t] = cross
            hessian[t, t] = self.weights @ by_theta_twice - self._beyond_rank @ ranks**2
        return gradient, hessian

    def scores(self, point: Point, *, events_only: bool = False) -> Array:
        """Return each subject's unweighted score, shape (subjects, params); 0 at weight 0.

        ``events_only`` leaves out what the time at risk contributes.
        """
        x, t = point.x, self.layout.theta
        theta = self.theta(x)
        mean = gamma.posterior_mean(theta, point.cumulative, self.events)
        scores = np.zeros((self.nobs, x.size), order="F")
        for piece, hazard in zip(self.pieces, point.hazards, strict=True):
            params = x[piece.index]
            if not events_only:
                pull = -piece.rate * mean[piece.subject, None]
                self._add_rows(scores, piece, pull * piece.cumulative.jacobian(params))
            at_events = piece.hazard.jacobian(params) / hazard[:, None]
            if piece.aligned:
                scores[piece.event_subject[:, None], piece.index] += at_events
            else:
                scores[:, piece.index] += sum_by_subject(at_events, piece.event_subject, self.nobs)
        if t is not None:
            scores[:, t] = gamma.theta_derivatives(theta, point.cumulative, self.events)[0]
            for rank in self._ranks:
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


def _weighted_gram(matrix: Array, weights: Array, block: int = 4096) -> Array:
    """Return ``matrix' diag(weights) matrix``, in blocks that stay in the processor's cache."""
    total = np.zeros((matrix.shape[1], matrix.shape[1]))
    for start in range(0, len(matrix), block):
        rows = matrix[start : start + block]
        total += (rows.T * weights[start : start + block]) @ rows
    return total
