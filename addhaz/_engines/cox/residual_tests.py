"""Score tests for effects that change with time, and cumulative martingale residuals."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..least_squares.fit import Fit
from ..least_squares.units import Units
from ..risk_sets.blocks import cross_product
from ..risk_sets.counting import Counts, by_unit, ratio
from ..risk_sets.grid import Grid
from .partial_likelihood import Partial

# Takes a multiplier for each row, and returns the change in each row's weighted residual.
Perturbation = Callable[[np.ndarray], np.ndarray]


@dataclass
class AddedScores:
    """The scores of the covariates z g(t), and their covariance given the fitted effects.

    ``reference`` holds their variances before the fitted effects were allowed for.
    """

    score: np.ndarray
    cov: np.ndarray
    reference: np.ndarray

    def chi_square(self, columns: list[int]) -> tuple[float, int]:
        """Return the statistic of some columns, and its rank; NaN if they hold no information."""
        scale = np.sqrt(np.where(self.reference > 0, self.reference, 1.0))[columns]
        values, axes = np.linalg.eigh(self.cov[np.ix_(columns, columns)] / np.outer(scale, scale))
        used = values > 1e-10
        parts = (self.score[columns] / scale) @ axes[:, used]
        return float(parts**2 @ (1 / values[used])) if used.any() else np.nan, int(used.sum())


def time_function(transform: str, grid: Grid, pooled: Counts) -> tuple[np.ndarray, np.ndarray]:
    """Return g at the end of each cell, and its mean over the cell.

    ``pooled`` is the sample without strata, whose Kaplan-Meier curve gives g = 1 - S(t-). Every g
    keeps its value at an event time since the event time before. Otherwise events recorded at the
    end of a month or a year would be weighted more than the person-time in which they happened.
    """
    left, right, edges = grid.left, grid.right, pooled.grid.right
    if transform == "km":
        steps = _failed_before(pooled)
    else:
        following = np.searchsorted(pooled.cells, np.arange(len(edges)))
        steps = edges[pooled.cells.take(following, mode="clip")]
        steps = np.log(steps) if transform == "log" else steps
    area = np.r_[0.0, np.cumsum(steps * (edges - pooled.grid.left))]
    gained = np.diff(np.interp([left, right], np.r_[0.0, edges], area), axis=0)[0]
    end = steps[np.minimum(np.searchsorted(edges, right), len(steps) - 1)]
    # A short cell would lose its mean to rounding error, and holds one step at most.
    return end, np.where(right - left > 1e-7 * right, ratio(gained, right - left), end)


def _failed_before(pooled: Counts) -> np.ndarray:
    ones = np.ones(len(pooled.rows))
    hazard = np.minimum(ratio(pooled.failing(ones), pooled.sums(ones)), 1.0)
    emptied = np.flatnonzero(hazard[: pooled.cells.max()] > 1 - 1e-12)
    if len(emptied):
        raise ValueError(
            f"The Kaplan-Meier curve falls to 0 at time {pooled.grid.right[emptied[0]]:g}, before "
            "others enter, so it cannot tell later times apart. Use transform='identity'."
        )
    return 1 - np.r_[1.0, np.cumprod(1 - hazard)[:-1]]


def _standardised(g: np.ndarray, cells: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    centre, spread = g[cells].mean(), g[cells].std()
    if not spread > 1e-12 * abs(centre):
        raise ValueError("The events are all at one time, so no effect can be seen to change.")
    return lambda values: (values - centre) / spread


def cox_scores(partial: Partial, g: np.ndarray, robust: bool) -> AddedScores:
    """Return the scores of Grambsch and Therneau's (1994) test, with their exact variance."""
    counts = partial.counts
    g = _standardised(g, counts.cells)(g)
    explained, residuals = partial.curvature(g) @ partial.bread, partial.residuals(g)
    score = residuals @ counts.weight
    if robust:
        own = counts.by_unit(residuals)
        left = own - explained @ counts.by_unit(partial.residuals())
        return AddedScores(score, left @ left.T, (own**2).sum(axis=1))
    whole = partial.curvature(g**2)
    return AddedScores(score, whole - explained @ partial.curvature(g), whole.diagonal())


def additive_scores(fit: Fit, units: Units, end: np.ndarray, mean: np.ndarray) -> AddedScores:
    """Return the integrals of g r against the martingale residuals."""
    standardise = _standardised(end, fit.cells)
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
    size, mass = len(projection.grid), risk.weighted(np.ones(len(rows)))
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
        for column, change in zip(
            x, np.einsum("abk,bk->ak", projection.inverse, jumps), strict=True
        ):
            fitted += column * risk.integrals(change)
        return multipliers * own - mass * fitted

    return perturb


class Cumulator:
    """Sums of row values over the rows whose covariate is at most each of its distinct values."""

    def __init__(self, covariate: np.ndarray) -> None:
        self.values, self._place = np.unique(covariate, return_inverse=True)

    def __call__(self, residuals: np.ndarray) -> np.ndarray:
        """Return the path."""
        return np.bincount(self._place, residuals).cumsum()
