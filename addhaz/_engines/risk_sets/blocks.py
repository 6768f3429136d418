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
    work = _padded(values.shape)
    own = work[..., : values.shape[-1]]
    if factor is None:
        own[:] = values
    else:
        np.multiply(values, factor, out=own)
    return _cumulated(work, start, backward)[..., : values.shape[-1]]


def tail_sums(
    values: np.ndarray, factor: np.ndarray | None, later: np.ndarray, exact: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return ``cumulate`` backward from ``later``, and the sum to carry on; each is in two parts.

    Adding a row and later taking it away would leave its rounding error in every small risk set
    that follows. So ``exact`` sums round each value to a step that is coarse enough to add without
    error. What that leaves over is the second part, which is too small for its own error to matter.
    """
    if not exact:
        tails, carried = cumulate(values, factor, later[0] + later[1], True), np.zeros(later.shape)
        carried[0] = tails[..., 0]
        return tails, carried
    size = values.shape[-1]
    work = _padded((2, *values.shape))
    coarse, fine = work[..., :size]
    np.multiply(values, 1.0 if factor is None else factor, out=fine)
    # It exceeds every partial sum fourfold, by the Cauchy-Schwarz inequality.
    large = 4 * (np.sqrt(size * np.einsum("...i,...i->...", fine, fine)) + np.abs(later[0]))
    np.add(fine, large[..., None], out=coarse)
    coarse -= large[..., None]
    fine -= coarse
    start = (later[0] + large) - large
    tails = _cumulated(work, np.array([start, (later[0] - start) + later[1]]), True)[..., :size]
    return tails[0] + tails[1], tails[..., 0].copy()


def _padded(shape: tuple[int, ...]) -> np.ndarray:
    """Return room for some lines, with the zeros after them that make whole groups."""
    *lines, size = shape
    work = np.empty((*lines, size + -size % _GROUP))
    work[..., size:] = 0.0
    return work


def _cumulated(work: np.ndarray, start: np.ndarray | None, backward: bool) -> np.ndarray:
    if work.size < _GROUPED_FROM:
        out = work[..., ::-1].cumsum(axis=-1)[..., ::-1] if backward else work.cumsum(axis=-1)
        return out if start is None else out + start[..., None]
    # A product for each line is too small for BLAS to share among threads, whose waits for one
    # another on a busy machine would take many times as long as the sums.
    groups = work.reshape(*work.shape[:-1], -1, _GROUP)
    totals = groups @ _ONES
    # Each group's leading number takes in the sum of all the groups before it.
    leading = work[..., ::-_GROUP] if backward else work[..., ::_GROUP]
    before = np.empty_like(totals)
    before[..., 0] = 0.0 if start is None else start
    before[..., 1:] = totals[..., :0:-1] if backward else totals[..., :-1]
    leading += before.cumsum(axis=-1, out=before)
    return (groups @ (_BACKWARD if backward else _FORWARD)).reshape(work.shape)
