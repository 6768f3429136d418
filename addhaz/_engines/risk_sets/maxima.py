"""The running maxima of many curves that are combinations of the same few."""

from __future__ import annotations

import numpy as np

from . import blocks


def running_maxima(
    rows: np.ndarray, corners: np.ndarray, counts: np.ndarray, forward: bool
) -> np.ndarray:
    """Return (rows, T): the largest of ``rows @ corners`` among the first ``counts`` corners.

    ``forward`` says that the corners' last line, the time elapsed, never falls.
    """
    hulls = len(corners) == 2 and len(rows) > 64 and forward
    # With few corners left, a row costs less than finding its duplicates would.
    rows, back = (rows, slice(None)) if hulls else _distinct(rows)
    ends, place = np.unique(counts, return_inverse=True)
    corners, starts = corners[:, : ends[-1]], np.r_[0, ends[:-1]]
    if hulls:
        corners, starts = _upper_hulls(corners, starts)
    out = np.empty((len(rows), len(place)))
    for part in blocks.slices(len(rows), max(1, blocks.LARGE // corners.shape[1])):
        peaks = np.maximum.reduceat(rows[part] @ corners, starts, axis=1)
        out[part] = np.maximum.accumulate(peaks, axis=1, out=peaks).take(place, axis=1)
    return out[back]


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct rows, and each row's place among them; faster than ``np.unique``."""
    order = np.lexsort(rows.T)
    new = np.r_[True, (np.diff(rows[order], axis=0) != 0).any(axis=1)]
    back = np.empty(len(rows), dtype=np.intp)
    back[order] = np.cumsum(new) - 1
    return rows[order[new]], back


def _upper_hulls(corners: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Drop the (baseline, elapsed) corners at which no Lin-Ying curve can peak within its run.

    A corner below the chord of its neighbours is lower than one of them for every z'b. Few are
    left in each run, so the cost for a row follows the times asked for, not the times fitted.
    """
    run = np.searchsorted(starts, np.arange(corners.shape[1]), "right")
    # Of two corners at one moment, the second is the higher: a baseline never jumps down.
    keep = np.r_[(np.diff(corners[1]) > 0) | (np.diff(run) > 0), True]
    for _ in range(100):
        corners, run = corners[:, keep], run[keep]
        rise, step = np.diff(corners, axis=1)
        below = (rise[:-1] * step[1:] < rise[1:] * step[:-1]) & (run[:-2] == run[2:])
        if not below.any():
            break
        keep = np.r_[True, ~below, True]
    return corners, np.searchsorted(run, np.arange(1, len(starts) + 1))
