"""Outcomes that are known only to lie between two times."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from .._support.ties import tie_times
from .columns import Variable, absent, days, numbers, rows, tidy


def may_be_missing(roles: Collection[str]) -> set[str]:
    """Return the parts of an outcome in which a missing value does not drop the row."""
    return {"last_free", "time1", "event1"} if "last_free" in roles else {"left", "right"}


def in_intervals(outcome: Mapping[str, Any]) -> bool:
    """Say whether an outcome of one event has any whose time is not exact."""
    if not outcome.keys() >= {"last_free", "time"}:
        return False
    return bool((outcome["last_free"] < outcome["time"]).any())


def _end(variable: Variable, open_at: float) -> np.ndarray:
    """Return one end of the intervals, with ``open_at`` wherever it is missing."""
    values = days(tidy(variable.values))
    given = ~absent(values)
    if values.dtype.kind == "f":
        given &= values.to_numpy() != open_at
    out = np.full(len(values), open_at)
    if given.any():
        out[given] = numbers(Variable(variable.label, values[given], variable.index[given]))
    if (negative := given & (out < 0)).any():
        variable.refuse(negative, "is negative", "Times count from 0: correct these rows.")
    return out


def check_interval(variables: Mapping[str, Variable]) -> dict[str, Any]:
    """Return the outcome of events that lie in (left, right], where a missing end is open.

    ``time`` is the right end of an event's interval, and ``last_free`` the left. In a censored or
    exact row they are equal.
    """
    first, second, start = variables["left"], variables["right"], variables.get("entry")
    left, right = _end(first, -np.inf), _end(second, np.inf)
    entry = np.zeros(len(left)) if start is None else numbers(start).copy()
    if start is not None and entry.min() < 0:
        start.refuse(entry < 0, "is negative", "Times count from 0: correct these rows.")
    event, left = np.isfinite(right), np.where(np.isfinite(left), left, entry)
    time, left, entry = tie_times([np.where(event, right, left), left, entry])
    if (left > time).any():
        raise ValueError(
            f"{first.label!r} is after {second.label!r} in {rows(first.index, left > time)}. The "
            "event lies between the last time seen free of it and the first time seen with it: "
            "correct these rows. For a censored row, leave the right end missing."
        )
    if start is not None and (late := (entry > left) | (entry >= time) & (entry > 0)).any():
        raise ValueError(
            f"{start.label!r} is not before the interval in {rows(start.index, late)}. Each "
            "subject must enter free of the event: correct these rows, or leave them out."
        )
    if not event.any():
        raise ValueError(
            f"There are no events: {second.label!r} is missing or infinite in every row used."
        )
    out = {"time": time, "event": event, "last_free": left}
    return out if start is None else {**out, "entry": entry}


def fill_visits(variables: Mapping[str, Variable]) -> tuple[dict[str, Variable], np.ndarray]:
    """Return the outcome with ``time2`` wherever ``time1`` is missing, and where that is.

    A missing ``last_free`` or ``event1`` is refused: dropping rows by their outcome biases a fit.
    """
    variable, first = variables["last_free"], variables["time1"]
    if (gaps := absent(variable.values)).any():
        raise ValueError(
            f"{variable.label!r} is missing in {rows(variable.index, gaps)}. Everyone needs the "
            "time at which they were last seen free of illness, also those never found ill. If no "
            "visit found them free, give the start of their follow-up. If the time of illness is "
            "exact, or it could not have gone unseen, give time1."
        )
    if (gaps := absent((event := variables["event1"]).values)).any():
        raise ValueError(
            f"{event.label!r} is missing in {rows(event.index, gaps)}. Give 0 for anyone never "
            "found ill: the likelihood allows for an illness that went unseen."
        )
    found, undated = days(tidy(first.values)), absent(first.values)
    if undated.any():
        filled = numbers(variables["time2"]).copy()
        if not undated.all():
            filled[~undated] = numbers(
                Variable(first.label, found[~undated], first.index[~undated])
            )
        first = Variable(first.label, filled, first.index)
    return {**variables, "time1": first}, undated
