"""What tests on the residuals of any model share: trends in time, and cumulative sums."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..solvers.linear import chi_square
from .counting import Counts, ratio
from .grid import Grid

# Takes a multiplier for each row, and returns the change in each row's weighted residual.
Perturbation = Callable[[np.ndarray], np.ndarray]


class NoSurvivors(ValueError):
    """The Kaplan-Meier curve falls to 0 before the last event, at the time in the argument."""


class OneEventTime(ValueError):
    """The function of time is the same at every event."""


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
        cov = self.cov[np.ix_(columns, columns)]
        statistic, rank = chi_square(self.score[columns], cov, scale, 1e-10)
        return statistic if rank else np.nan, rank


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
        raise NoSurvivors(float(pooled.grid.right[emptied[0]]))
    return 1 - np.r_[1.0, np.cumprod(1 - hazard)[:-1]]


def standardiser(g: np.ndarray, cells: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Return the map that gives g mean 0 and variance 1 over the events' cells."""
    centre, spread = g[cells].mean(), g[cells].std()
    if not spread > 1e-12 * abs(centre):
        raise OneEventTime
    return lambda values: (values - centre) / spread


class Cumulator:
    """Sums of row values over the rows whose covariate is at most each of its distinct values."""

    def __init__(self, covariate: np.ndarray) -> None:
        self.values, self._place = np.unique(covariate, return_inverse=True)

    def __call__(self, residuals: np.ndarray) -> np.ndarray:
        """Return the path."""
        return np.bincount(self._place, residuals).cumsum()
