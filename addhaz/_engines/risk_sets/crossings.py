"""When each of many rising curves first reaches a level."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .blocks import slices

# Takes the places of some rows, and increasing times. Returns (rows, times) curves that never
# fall, and that are NaN from when they are unknown.
Rising = Callable[[np.ndarray, np.ndarray], np.ndarray]

# A curve is read this share of a time before any jump at it.
_JUST_BEFORE = 1e-9
_BLOCK = 1 << 22


def first_crossings(
    curves: Rising, size: int, levels: np.ndarray, grid: np.ndarray, jumps: np.ndarray
) -> np.ndarray:
    """Return (rows, levels) times, or NaN; the curves are straight between the times of the grid.

    A coarse pass brackets each crossing, and a fine one serves all the rows in a bracket. So a
    row costs about the square root of the number of times.
    """
    jumps = jumps[(jumps > grid[0]) & (jumps <= grid[-1])]
    grid = np.unique(np.r_[grid, jumps, jumps * (1 - _JUST_BEFORE)])
    ends = np.unique(np.r_[0 : len(grid) : math.isqrt(len(grid)), len(grid) - 1])
    # A curve without covariates can reach a level exactly, and yet fall short by rounding.
    levels = levels * (1 - 1e-12)
    bracket = np.empty((size, len(levels)), dtype=np.intp)
    for part in slices(size, _BLOCK // len(ends)):
        coarse = curves(np.arange(size)[part], grid[ends])
        bracket[part] = np.transpose([(coarse < level).sum(axis=1) for level in levels])
    out = np.full(bracket.shape, np.nan)
    for k in np.unique(bracket[bracket < len(ends)]).tolist():
        times, (row, line) = grid[ends[max(k - 1, 0)] : ends[k] + 1], np.nonzero(bracket == k)
        for part in slices(len(row), _BLOCK // len(times)):
            found = _within(times, curves(row[part], times), levels[line[part]])
            out[row[part], line[part]] = found
    return out


def _within(times: np.ndarray, values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    reached, rows = values >= levels[:, None], np.arange(len(values))
    after = reached.argmax(axis=1)
    before = np.maximum(after - 1, 0)
    low, high, width = values[rows, before], values[rows, after], times[after] - times[before]
    sloping = (width > 2 * _JUST_BEFORE * times[after]) & np.isfinite(high) & (high > low)
    with np.errstate(invalid="ignore", divide="ignore"):
        back = np.where(sloping, width * (high - levels) / (high - low), 0.0)
    return np.where(reached.any(axis=1), times[after] - back, np.nan)
