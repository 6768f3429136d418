"""Scores for effects that change with time, and resampled martingale residuals."""

from __future__ import annotations

import copy

import numpy as np

from ..risk_sets.blocks import cross_product
from ..risk_sets.counting import by_unit
from ..risk_sets.residual_tests import AddedScores, Perturbation, standardiser
from .fit import Fit
from .units import Units


def trend_scores(fit: Fit, units: Units, end: np.ndarray, mean: np.ndarray) -> AddedScores:
    """Return the integrals of g r against the martingale residuals."""
    standardise = standardiser(end, fit.cells)
    end, mean = standardise(end), standardise(mean)
    projection, rows, risk = fit.projection, fit.rows, fit.projection.risk
    square = projection.square * mean
    # The fit's own influences, with every jump and every stretch of time weighted by g.
    timed = copy.copy(fit)
    timed.projection = copy.copy(projection)
    timed.projection.square = square
    timed.scores, timed.scaled_jumps = fit.scores * end[fit.cells], fit.scaled_jumps * end
    own = timed.influences()
    score = risk.weighted(own).sum(axis=1)
    cross = cross_product(rows.z, risk.weighted(risk.integrals(square)), rows.z)
    for a, slopes in enumerate(projection.slopes):
        cross -= cross_product(risk.sums(projection.times_x(rows.z, a)), square, slopes)
    chosen: slice | np.ndarray = slice(None) if units.robust else fit.events
    own, plain = (own, fit.influences()) if units.robust else (timed.scores, fit.scores)
    left = by_unit(own - cross @ projection.bread @ plain, units.unit[chosen], units.scale[chosen])
    return AddedScores(
        score, left @ left.T, (own * units.scale[chosen]) ** 2 @ np.ones(own.shape[1])
    )


def additive_perturbation(fit: Fit, robust: bool) -> Perturbation:
    """Return the residuals that refitting leaves of the martingales, each times its multiplier.

    Unless ``robust``, a martingale is represented by its event alone (Lin, Wei and Ying 1993).
    """
    projection, rows, risk = fit.projection, fit.rows, fit.projection.risk
    x = np.ones((1, len(rows))) if rows.x is None else rows.x
    size, mass = len(projection.grid), risk.weight
    events, steps = fit.events, fit.jumps + fit.drift * projection.length
    own, scores = np.zeros(len(rows)), np.zeros(rows.z.shape)
    own[events], scores[:, events] = 1.0, fit.scores
    if robust:
        own, scores = own - fit.expected(), fit.influences()
    influence = projection.bread @ scores
    # How each row's expected events move with the constant effects.
    exposure = rows.z * risk.integrals(projection.length)
    for a, j in np.ndindex(projection.q, projection.p):
        exposure[j] -= x[a] * risk.integrals(projection.slopes[a, j] * projection.length)

    def perturb(multipliers: np.ndarray) -> np.ndarray:
        jumps = np.array([np.bincount(fit.cells, (multipliers * v)[events], size) for v in x])
        if robust:
            for a, column in enumerate(x * (multipliers / mass)):
                jumps[a] -= (risk.sums(column * x) * steps).sum(axis=0)
                jumps[a] -= risk.sums(column * fit.predictor) * projection.length
        fitted = (influence @ multipliers) @ exposure
        changes = np.einsum("abk,bk->ak", projection.inverse, jumps)
        for column, change in zip(x, changes, strict=True):
            fitted += column * risk.integrals(change)
        return multipliers * own - mass * fitted

    return perturb
