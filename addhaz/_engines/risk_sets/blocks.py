"""Sums and products taken a block at a time, so that their temporaries stay in the cache."""

from __future__ import annotations

import numpy as np

# As many numbers as stay in a core's own cache, beside a few more arrays of their size.
_NUMBERS = 40_000
# A temporary of more numbers than this is built in pieces.
LARGE = 1 << 18
# Over fewer columns than this, the calls cost more than the cache saves.
_NARROWEST = 1_024
# Over more than this, BLAS would start threads for the sums of a single line.
_WIDEST = 8_192
# Cumulative sums of this many numbers or more go through BLAS, in groups of _GROUP.
_GROUPED_FROM, _GROUP = 8_000, 16
_ONES = np.ones(_GROUP)
_FORWARD = np.triu(np.ones((_GROUP, _GROUP)))
_BACKWARD = np.ascontiguousarray(_FORWARD.T)


def width(lines: int) -> int:
    """Return how many columns make a block of a matrix with this many lines."""
    return max(_NARROWEST, min(_WIDEST, _NUMBERS // max(lines, 1)))


def slices(size: int, step: int) -> list[slice]:
    """Cut ``range(size)`` into pieces of ``step``."""
    return [slice(start, min(start + step, size)) for start in range(0, size, step)]


def row_blocks(rows: int, columns: int) -> list[slice]:
    """Cut the rows of a table, so that several temporaries of each piece stay in the cache."""
    return slices(rows, max(16, LARGE // 8 // max(columns, 1)))


def batches(lines: int, length: int) -> list[slice]:
    """Group lines: together while that saves calls, and singly once it would cost memory."""
    return slices(lines, max(1, 8 * _NUMBERS // max(length, 1)))


def cross_product(a: np.ndarray, weights: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return a diag(weights) b' without a temporary the size of ``a``."""
    step = width(len(a))
    if len(weights) < 2 * step:
        return (a * weights) @ b.T
    out = np.zeros((len(a), len(b)))
    for part in slices(len(weights), step):
        out += (a[:, part] * weights[part]) @ b[:, part].T
    return out


def cumulate(
    values: np.ndarray,
    factor: np.ndarray | None = None,
    start: np.ndarray | None = None,
    backward: bool = False,
) -> np.ndarray:
    """Return ``start`` plus the cumulative sums of ``values * factor`` along the last axis.

    numpy adds one number at a time, waiting for each sum; a product with a triangle of ones is
    twice as fast. The order of addition then differs from place to place, so sums that only zeros
    separate may differ by rounding, and a value that is not finite spoils its neighbours.
    """
    if values.size < _GROUPED_FROM:
        values = values if factor is None else values * factor
        out = values[..., ::-1].cumsum(axis=-1)[..., ::-1] if backward else values.cumsum(axis=-1)
        if start is not None:
            out += start[..., None]
        return out
    *lines, size = values.shape
    work = np.empty((*lines, size + -size % _GROUP))
    work[..., size:] = 0.0
    if factor is None:
        work[..., :size] = values
    else:
        np.multiply(values, factor, out=work[..., :size])
    # A product for each line is too small for BLAS to share among threads, whose waits for one
    # another on a busy machine would take many times as long as the sums.
    groups = work.reshape(*lines, -1, _GROUP)
    totals = groups @ _ONES
    # Each group's leading number takes in the sum of all the groups before it.
    leading = work[..., ::-_GROUP] if backward else work[..., ::_GROUP]
    before = np.empty_like(totals)
    before[..., 0] = 0.0 if start is None else start
    before[..., 1:] = totals[..., :0:-1] if backward else totals[..., :-1]
    leading += before.cumsum(axis=-1, out=before)
    return (groups @ (_BACKWARD if backward else _FORWARD)).reshape(work.shape)[..., :size]
