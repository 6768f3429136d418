"""Quantiles of the survival time under a fitted likelihood model."""

from __future__ import annotations

from typing import Any

import numpy as np

from . import likelihood as engine

_BLOCK = 1 << 20


def quantiles(
    model: engine.FittedModel, hazards: Any, shares: np.ndarray, *, se: bool
) -> engine.Estimate:
    """Return (shares, rows): when each row's cumulative hazard first reaches -log(1 - share)."""
    lower, upper = hazards.baseline.span
    reach = hazards.baseline.upper - lower
    # Fine within follow-up, where a spline can turn; sparse beyond it, where a Weibull cannot.
    grid = lower + reach * np.r_[0, np.geomspace(1e-12, 1e-3, 64), np.linspace(2e-3, 1, 500)]
    if upper == np.inf:
        grid = np.r_[grid, lower + reach * np.geomspace(1.02, 1e12, 400)]
    first = hazards.take(slice(0, 1))

    def baseline(times: np.ndarray) -> np.ndarray:
        """Every row's curve is its ratio times this one, plus its excess times the time."""
        with np.errstate(over="ignore", invalid="ignore"):
            return first.cumulative(0.0, times[:, None])._level[:, 0]

    on_grid = baseline(grid)
    times = np.empty((len(shares), len(hazards)))
    step = _BLOCK // len(grid)
    for start in range(0, len(hazards), step):
        rows = slice(start, start + step)
        ratio, excess = hazards.ratio[rows], hazards.excess[rows]
        curves = np.outer(on_grid, ratio) + np.outer(grid - lower, excess)
        for i, target in enumerate(-np.log1p(-shares)):
            crossing = (curves >= target).argmax(axis=0)
            low, high = grid[np.maximum(crossing - 1, 0)], grid[crossing]
            for _ in range(52):
                middle = (low + high) / 2
                short = baseline(middle) * ratio + (middle - lower) * excess < target
                low, high = np.where(short, middle, low), np.where(short, high, middle)
            times[i, rows] = np.where(crossing > 0, high, np.nan)
    if not se:
        return engine.Estimate(times, None)
    errors = np.full(times.shape, np.nan)
    for row in range(len(hazards)):
        found, one = ~np.isnan(times[:, row]), hazards.take(slice(row, row + 1))
        if found.any():
            at = times[found, row]
            spread = engine.cumulative_hazard(model, one, at, monotone=False).se
            errors[found, row] = (spread / engine.hazard(model, one, at, se=False).value)[:, 0]
    return engine.Estimate(times, errors)
