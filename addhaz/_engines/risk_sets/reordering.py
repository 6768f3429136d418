"""Put long lines of numbers into another order, without waiting on memory for each one."""

from __future__ import annotations

import numpy as np

from .blocks import slices

# A line of 2 ** _BITS numbers fills a core's own cache.
_BITS = 17
# From these lengths a line is read into the cache first, and is reordered in two stages.
_WARMED_FROM, _STAGED_FROM = 20_000, 4 << _BITS


def centred(values: np.ndarray, order: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Fill ``out`` with the distinct columns ``order``, less their mean; return that mean."""
    size = len(order)
    # Throughout, "clip" skips the bounds check; every index is in range.
    if size < _WARMED_FROM or size < values.shape[1]:
        values.astype(float, copy=False).take(order, axis=1, mode="clip", out=out)
        mean = out.sum(axis=1) / size
        out -= mean[:, None]
        return mean
    # A plan costs about as much as it saves on two lines.
    if size >= _STAGED_FROM and len(values) > 2:
        return _in_stages(values.astype(float, copy=False), order, out)
    mean, work = np.empty(len(values)), np.empty(size)
    for j, line in enumerate(values):
        mean[j] = line.sum() / size
        # Random reads are several times faster from a line that has just been written.
        np.subtract(line, mean[j], out=work).take(order, mode="clip", out=out[j])
    return mean


def _in_stages(values: np.ndarray, order: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Deal each block's numbers out to the blocks they belong in, then order each of those.

    Both stages read at random only within one block.
    """
    parts = slices(len(order), 1 << _BITS)
    labels = np.arange(len(parts), dtype=np.min_scalar_type(len(parts)))
    dealt, ordered = np.empty_like(order), np.empty_like(order)
    # For each block of the source, where its numbers go in each block of the result.
    hands: list[list[slice]] = [[] for _ in parts]
    for part in parts:
        source = (order[part] >> _BITS).astype(labels.dtype)
        by_source = source.argsort(kind="stable")
        np.bitwise_and(order[part].take(by_source), (1 << _BITS) - 1, out=dealt[part])
        ordered[part][by_source] = np.arange(len(source))
        starts = (part.start + source.take(by_source).searchsorted(labels)).tolist()
        for hand, start, stop in zip(hands, starts, [*starts[1:], part.stop], strict=True):
            hand.append(slice(start, stop))

    mean, work = np.zeros(len(values)), np.empty(1 << _BITS)
    for j, (line, target) in enumerate(zip(values, out, strict=True)):
        for part, hand in zip(parts, hands, strict=True):
            block = np.ascontiguousarray(line[part])
            # Summing the block also brings it into the cache.
            mean[j] += block.sum()
            for places in hand:
                block.take(dealt[places], mode="clip", out=target[places])
        mean[j] /= len(order)
        for part in parts:
            block = np.subtract(target[part], mean[j], out=work[: part.stop - part.start])
            block.take(ordered[part], mode="clip", out=target[part])
    return mean
