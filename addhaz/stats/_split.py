"""Cut follow-up into (start, stop] rows."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import Variable, absent, column, numbers, rows, tidy
from .._data.frames import as_frame
from .._data.new_rows import prediction_times
from .._engines.risk_sets.grid import expand_ranges
from .._support.options import check_cells, listing

# A cut this close to a row's start or stop, beside its size, is the same time but for rounding.
_ROUNDING = 1e-9


def split_follow_up(
    data: Any, at: Any, *, time: str, event: str, start: str | None = None
) -> pd.DataFrame:
    """Cut each row's follow-up at some times, as R's ``survSplit`` does.

    Only the last piece of a row keeps its event. Splitting changes no estimate; it lets a
    covariate or a population rate differ from piece to piece. Name the subject in ``cluster()``
    for any covariance that sums over subjects.

    Parameters
    ----------
    data : DataFrame or dict
        The rows. They are never changed.
    at : float or array_like
        The times at which to cut, in any order. A timedelta is read as days, here and in ``data``.
    time : str
        The column with the end of follow-up.
    event : str
        The column that is 0 or False where follow-up is censored. Any other number is an event
        or a cause.
    start : str, optional
        The column with the start of follow-up. By default every row starts at 0, and the result
        has a new column called ``start``.

    Returns
    -------
    DataFrame
        A row for each piece, with the other columns and the index label of the row that it came
        from. A row whose times or event are missing stays whole.

    Examples
    --------
    >>> data = {"id": [1, 2], "years": [2.5, 0.8], "died": [1, 0]}
    >>> split_follow_up(data, [1, 2], time="years", event="died")
       id  start  years  died
    0   1    0.0    1.0     0
    0   1    1.0    2.0     0
    0   1    2.0    2.5     1
    1   2    0.0    0.8     0
    """
    # Break points are often written with an open end.
    if np.ndim(at) == 1 and np.asarray(at).dtype.kind == "f" and np.isposinf(at).any():
        at = np.minimum(at, np.finfo(float).max)
    frame, cuts = as_frame(data), np.unique(prediction_times(at, "at"))
    cuts = cuts[np.r_[True, np.diff(cuts) > _ROUNDING * cuts[1:]]]
    names = [name for name in (start, time, event) if name is not None]
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ValueError("time, event and start must be the names of different columns.")
    if start is None and "start" in frame.columns:
        raise ValueError(
            "The data already have a column 'start'. Pass start='start' if follow-up begins "
            "then, and otherwise rename it."
        )
    stop, status = _times(frame, time), _status(frame, event)
    begin = np.zeros(len(frame)) if start is None else _times(frame, start)
    if (empty := stop <= begin).any():
        raise ValueError(
            f"{time!r} must be later than {0 if start is None else start!r}, but is not in "
            f"{rows(frame.index, empty)}. A row is at risk on (start, stop]: leave these rows out, "
            "or give them a real length, such as half a day."
        )
    first = np.searchsorted(cuts, begin * (1 + _ROUNDING), "right")
    last = np.maximum(np.searchsorted(cuts, stop * (1 - _ROUNDING), "left"), first)
    last = np.where(np.isnan(stop) | absent(status), first, last)
    size = int((last - first + 1).sum())
    check_cells("The split data", size * (frame.shape[1] + 1), "Use fewer cuts or fewer columns.")
    row, cut = expand_ranges(first, last + 1)
    out, ends = frame.take(row), cut == last[row]
    out[time] = np.where(ends, stop[row], cuts.take(cut, mode="clip"))
    events = status.array.take(row)
    events[~ends] = False if status.dtype.kind == "b" else 0
    out[event] = events
    starts = np.where(cut == first[row], begin[row], cuts.take(cut - 1, mode="clip"))
    if start is None:
        out.insert(list(out.columns).index(time), "start", starts)
    else:
        out[start] = starts
    return out


def _times(frame: pd.DataFrame, name: str) -> np.ndarray:
    """Return a column of times as numbers, with NaN where it is missing."""
    values, out = column(frame, name), np.full(len(frame), np.nan)
    known = ~absent(values)
    if known.any():
        out[known] = numbers(Variable(name, values[known], frame.index[known]))
    if (out < 0).any():
        Variable(name, values, frame.index).refuse(out < 0, "is negative", "Times count from 0.")
    return out


def _status(frame: pd.DataFrame, name: str) -> pd.Series:
    """Return the events, once it is clear which value means that follow-up was censored."""
    values = column(frame, name)
    if values.dtype == object:
        values = values.convert_dtypes()
    seen = sorted(tidy(values).dropna().unique().tolist(), key=str)
    if values.dtype.kind not in "biuf":
        raise ValueError(
            f"{name!r} must be boolean, or a number that is 0 where censored, but it has type "
            f"{values.dtype} and the values {listing(seen)}. Recode it before splitting."
        )
    if seen == [1, 2]:
        raise ValueError(
            f"{name!r} holds only 1 and 2, so a piece without an event cannot be marked. If 1 is "
            "censored, as in R, subtract 1. If they are two causes, split with other codes, such "
            "as 10 and 20."
        )
    return values
