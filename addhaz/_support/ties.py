"""Which times differ only by rounding error.

A time computed as (2000 + a + b) - (2000 + a) carries the rounding error of 2000, which is far
above its own. Closeness alone cannot tell that from two times that really differ, since among a
million some are as close by chance. Rounding error also stands apart: the next time is millions
of times further away.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .options import TIE_TOLERANCE
from .sorting import keep_order, sort_times

# The most that rounding error can be, beside the size of the times. A second in a Unix timestamp
# is six times as much.
_CLOSE = 1e-10
# The most that it can be beside the distance to the next time. Chance does that once in twenty
# million continuous times.
_APART = 1e-7
# So many runs that stand apart are no accident.
_CONVINCING = 3


def distinct_times(columns: Sequence[np.ndarray]) -> np.ndarray:
    """Return the different values in the columns, in increasing order."""
    return _distinct(np.sort(np.concatenate(columns)))


def _distinct(times: np.ndarray) -> np.ndarray:
    new = times[1:] != times[:-1]
    return times if np.count_nonzero(new) == len(new) else times[np.concatenate([[True], new])]


def _typical(distinct: np.ndarray) -> float:
    """Return the upper quartile, a size that neither an outlier nor many zeros can move."""
    return float(distinct[3 * (len(distinct) - 1) // 4])


def tie_times(columns: Sequence[np.ndarray], for_grid: bool = False) -> list[np.ndarray]:
    """Give times that differ only by rounding error one value, their least, in all the columns.

    If nothing changes, the columns are returned as they are, and not as copies. ``for_grid`` says
    that they will be sorted again, unchanged, so that their order is worth keeping.
    """
    columns = list(columns)
    if any(map(_blurred_zero, columns)):
        distinct = distinct_times(columns)
        columns = [_tie_to_zero(column, distinct) for column in columns]
        if min(column.min() for column in columns) < 0:
            return columns
    order, times = sort_times(columns)
    distinct = _distinct(times)
    joined = _rounding_gaps(distinct)
    if len(joined):
        first, last = (distinct[ends] for ends in _runs(joined))
        run = np.maximum(first.searchsorted(times, "right") - 1, 0)
        times = np.where(times <= last[run], np.minimum(first[run], times), times)
        tied = np.empty(len(times))
        tied[order] = times
        columns = np.split(tied, np.cumsum([len(column) for column in columns[:-1]], dtype=int))
    if for_grid:
        keep_order(columns, order, times)
    return columns


def _blurred_zero(column: np.ndarray) -> bool:
    """Say whether a column that reaches 0 has other values that might be 0, or are below it."""
    return column.min() <= 0 and bool(column[column <= _CLOSE * max(column.max(), 0)].any())


def _tie_to_zero(column: np.ndarray, distinct: np.ndarray) -> np.ndarray:
    """Clear the rounding error on either side of 0, in a column that reaches 0."""
    above = distinct.searchsorted(_CLOSE * _typical(distinct), "right")
    if not 0 < above < len(distinct):
        return column
    error = max(-distinct[0], distinct[above - 1])
    if not 0 < error <= min(_APART * distinct[above], _CLOSE * _typical(distinct)):
        return column
    return column if column.min() > 0 else np.where(column <= error, 0.0, column)


def _runs(gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and last time of each run of gaps; gap k lies between times k and k + 1."""
    breaks = np.diff(gaps) > 1
    return gaps[np.r_[True, breaks]], gaps[np.r_[breaks, True]] + 1


def _neighbour(distinct: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Return the distance from each run of times to the nearest other time, or to 0."""
    end = len(distinct) - 1
    before = distinct[first] - np.where(first > 0, distinct[first - 1], 0.0)
    after = np.where(last < end, distinct[np.minimum(last + 1, end)] - distinct[last], np.inf)
    return np.minimum(before, after)


def _rounding_gaps(distinct: np.ndarray) -> np.ndarray:
    """Return the places of the gaps that are rounding error."""
    gaps = distinct[1:] - distinct[:-1]
    close = (gaps <= _CLOSE * distinct[-1]).nonzero()[0]
    if len(close):
        close = close[gaps[close] <= _CLOSE * np.maximum(distinct[close], _typical(distinct))]
    if not len(close):
        return close
    first, last = _runs(close)
    width = distinct[last] - distinct[first]
    apart = width <= _APART * _neighbour(distinct, first, last)
    if np.count_nonzero(apart) < _CONVINCING:
        return close[np.repeat(apart, last - first)]
    # The size of the error is then known, and is recognised also where other times crowd round.
    return close[gaps[close] <= np.minimum(4 * width[apart].max(), 10 * _APART * distinct[close])]


def tie_to_observed(times: np.ndarray, distinct: np.ndarray) -> np.ndarray:
    """Move each time to the one among ``distinct`` from which only rounding error parts it."""
    if not len(distinct):
        return times
    above = np.minimum(distinct.searchsorted(times), len(distinct) - 1)
    below = np.maximum(above - 1, 0)
    place = np.where(times - distinct[below] < distinct[above] - times, below, above)
    nearest = distinct[place]
    # A short decimal has no error of its own, so t - 1e-9 can still ask for the moment before it.
    with np.errstate(over="ignore"):
        close = np.where(nearest == nearest.round(6), TIE_TOLERANCE, _CLOSE)
    # A few times are asked for, and not a million, so less distance rules out chance.
    limit = np.minimum(
        close * np.maximum(nearest, _typical(distinct)),
        1000 * _APART * _neighbour(distinct, place, place),
    )
    # And so can t * (1 - 1e-9), at any time. The error in a day of decimal years is below this.
    limit = np.minimum(limit, 5 * _CLOSE * nearest)
    return np.where(np.abs(times - nearest) <= limit, nearest, times)
