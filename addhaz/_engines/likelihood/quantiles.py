"""Quantiles of the survival time under a fitted likelihood model."""

from __future__ import annotations

import numpy as np

from .hazards import Hazards
from .model import FittedModel
from .prediction import Estimate, cumulative_hazard, hazard

_BLOCK = 1 << 20


def quantiles(model: FittedModel, hazards: Hazards, shares: np.ndarray, *, se: bool) -> Estimate:
    """Return (shares, rows): when each row's cumulative hazard first reaches -log(1 - share)."""
    times = _first_times(hazards, _targets(shares, hazards))
    if not se:
        return Estimate(times, None)
    spread, slope = _at_own_times(model, hazards, times)
    with np.errstate(divide="ignore"):
        return Estimate(times, spread / slope)


def quantile_limit(
    model: FittedModel, hazards: Hazards, shares: np.ndarray, *, se: bool, z: float
) -> Estimate:
    """Return the confidence limit that lies ``z`` standard errors from each quantile.

    It is the time at which the curve reaches the limit for the log cumulative hazard, and is
    infinite if that never happens. Dividing by the hazard at one time, as the delta method
    does, covers too seldom where the fitted hazard is rough.
    """
    targets = _targets(shares, hazards)
    spread = _at_own_times(model, hazards, _first_times(hazards, targets))[0]
    with np.errstate(over="ignore"):
        limits = _first_times(hazards, np.maximum(targets * np.exp(z * spread / targets), 1e-300))
    return Estimate(np.where(np.isnan(limits) & ~np.isnan(spread), np.inf, limits), None)


def _targets(shares: np.ndarray, hazards: Hazards) -> np.ndarray:
    return np.broadcast_to(-np.log1p(-shares)[:, None], (len(shares), len(hazards)))


def _at_own_times(model: FittedModel, hazards: Hazards, times: np.ndarray) -> np.ndarray:
    """Return the cumulative hazard's standard error, and the hazard, at each row's own times."""
    out = np.full((2, *times.shape), np.nan)
    for row in range(len(hazards)):
        found, one = ~np.isnan(times[:, row]), hazards.take(slice(row, row + 1))
        if found.any():
            at = times[found, row]
            spread = cumulative_hazard(model, one, at, monotone=False).se
            slope = hazard(model, one, at, se=False).value
            out[:, found, row] = np.array([spread, slope])[..., 0]
    return out


def _first_times(hazards: Hazards, targets: np.ndarray) -> np.ndarray:
    """Return when each row's cumulative hazard first reaches each of its positive targets."""
    lower, upper = hazards.baseline.span
    reach = hazards.baseline.upper - lower
    # Fine within follow-up, where a spline can turn; sparse beyond it, where a Weibull cannot.
    grid = lower + reach * np.r_[0, np.geomspace(1e-60, 1e-3, 128), np.linspace(2e-3, 1, 500)]
    grid = np.minimum(grid, upper)
    if upper == np.inf:
        grid = np.r_[grid, lower + reach * np.geomspace(1.02, 1e12, 400)]

    def baseline(times: np.ndarray) -> np.ndarray:
        """Every row's curve is its ratio times this one, plus its excess times the time."""
        with np.errstate(over="ignore", invalid="ignore"):
            return hazards.cumulative_baseline(times)

    on_grid = baseline(grid)
    times = np.empty(targets.shape)
    step = _BLOCK // len(grid)
    for start in range(0, len(hazards), step):
        rows = slice(start, start + step)
        ratio, excess = hazards.ratio[rows], hazards.excess[rows]
        curves = np.outer(on_grid, ratio) + np.outer(grid - lower, excess)
        for i, target in enumerate(targets[:, rows]):
            crossing = (curves >= target).argmax(axis=0)
            low, high = grid[np.maximum(crossing - 1, 0)], grid[crossing]
            for _ in range(52):
                middle = (low + high) / 2
                short = baseline(middle) * ratio + (middle - lower) * excess < target
                low, high = np.where(short, middle, low), np.where(short, high, middle)
            times[i, rows] = np.where(crossing > 0, high, np.nan)
    return times
