"""Sort a sample's times once, although both the search for ties and the fit need them in order."""

from __future__ import annotations

import weakref
from collections.abc import Sequence

import numpy as np

# From so many times on, sorting is a third of a fit.
_PACKED_FROM = 20_000
_IN_CACHE = 32_768

# By the identities of the columns, until it is used or one of them is freed.
_kept: dict[tuple[int, ...], tuple[np.ndarray, np.ndarray]] = {}


def sort_times(columns: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the order of non-negative times, the columns end to end, and the times in it."""
    kept = _kept.pop(tuple(map(id, columns)), None) if _kept else None
    return kept or _sort(columns[0] if len(columns) == 1 else np.concatenate(columns))


def keep_order(columns: Sequence[np.ndarray], order: np.ndarray, times: np.ndarray) -> None:
    """Keep the answer for the next ``sort_times`` of these columns, which must not be changed."""
    if len(times) >= _PACKED_FROM:
        key = tuple(map(id, columns))
        _kept[key] = order, times
        for column in columns:
            weakref.finalize(column, _kept.pop, key, None)


def order_within(groups: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return the order by group and then by time; on many rows it is far faster than lexsort."""
    if len(times) < _PACKED_FROM:
        return np.lexsort((times, groups))
    order, bits = _sort(times)[0], len(times).bit_length()
    packed = groups.take(order).astype(np.int64, copy=False) << bits | np.arange(len(order))
    packed.sort()
    return order.take(packed & ((1 << bits) - 1))


def _sort(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the order of the times, and the times in it."""
    if len(times) < _PACKED_FROM:
        order = times.argsort()
        return order, times[order]
    # argsort misses the cache at every comparison. Non-negative floats sort as their bits do, so
    # each row's number can ride in its time's last bits, through a direct sort.
    last_bits = (1 << len(times).bit_length()) - 1
    bits = np.ascontiguousarray(times, dtype=float).view(np.int64)
    order = np.arange(len(times))
    for part in (slice(k, k + _IN_CACHE) for k in range(0, len(times), _IN_CACHE)):
        order[part] |= bits[part] & ~last_bits
    order.sort()
    order &= last_bits
    times = bits.take(order, mode="clip").view(float)
    wrong = (times[1:] < times[:-1]).nonzero()[0]
    if len(wrong):
        # Times that differ only in those bits stand together, and are sorted again.
        bits = times.view(np.int64)
        shared = np.unique(bits[wrong] & ~last_bits)
        lo, hi = bits.searchsorted(shared), bits.searchsorted(shared | last_bits, "right")
        places = np.arange((hi - lo).sum()) + np.repeat(hi - np.cumsum(hi - lo), hi - lo)
        again = places[times[places].argsort(kind="stable")]
        order[places], times[places] = order[again], times[again]
    return order, times
