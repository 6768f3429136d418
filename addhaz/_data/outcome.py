"""The checks on times and event codes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._support.options import TIE_TOLERANCE, listing
from .._support.ties import tie_times
from .._support.warnings import noted
from .columns import Variable, factorize, is_plain, numbers, rows, tidy
from .intervals import check_interval, fill_visits
from .levels import warn_of_lookalikes
from .sample import TIMES


def check_outcome(
    variables: Mapping[str, Variable], whole: Mapping[str, Any]
) -> tuple[dict[str, Any], list[str], list[str]]:
    """Return the checked arrays of an outcome, and the sample's remarks and notes on it.

    ``whole`` holds event columns as they were before any row was left out.
    """
    if "left" in variables:
        return check_interval(variables), [], []
    if "last_free" in variables:
        variables, undated = fill_visits(variables)
    out: dict[str, Any] = {}
    remarks, notes = [], []
    times = {role: variables[role] for role in TIMES if role in variables}
    for role, variable in variables.items():
        if role.startswith("event"):
            time = variables["time" + role[5:]]
            out[role], one_two = _events(variable, time, whole.get(role))
            if one_two:
                remarks.append(f"{variable.label!r} is coded 1/2: 2 is the event, 1 is censored.")
        elif role == "cause":
            out["cause"], out["cause_levels"] = factorize(variable.values)
            warn_of_lookalikes(variable.label, out["cause_levels"])
        else:
            # A copy, so that later changes to the caller's data cannot reach the model.
            out[role] = numbers(variable).copy()
    if "last_free" in variables and (undated := undated & out["event1"]).any():
        raise ValueError(
            f"{times['time1'].label!r} is missing in {rows(times['time1'].index, undated)}, where "
            "an illness was found. Give the time at which it was found, or the latest that can be."
        )
    given = {role: out[role] for role in times}
    out.update(zip(times, tie_times(list(given.values()), for_grid="time" in given), strict=True))
    for role, variable in times.items():
        _refuse_negative(variable, out[role])
    if "entry" in out and "time" in out:
        notes += _check_intervals(times, given, out)
    if out.keys() <= {"time", "entry"}:
        out["event"] = np.ones(len(out["time"]), dtype=bool)
    if "event" in variables and not np.count_nonzero(out["event"]):
        raise ValueError(
            f"There are no events: {variables['event'].label!r} marks every row used as censored. "
            "Check its coding (True or 1 is an event) and any subset."
        )
    return out, remarks, notes


def _check_intervals(
    variables: Mapping[str, Variable], given: Mapping[str, np.ndarray], tied: dict[str, np.ndarray]
) -> list[str]:
    """Refuse rows of no length. One that only the tying of times would empty keeps its own."""
    start, stop = variables["entry"], variables["time"]
    empty = given["time"] - given["entry"] <= TIE_TOLERANCE * given["time"]
    if empty.any():
        raise ValueError(
            f"{stop.label!r} must be later than {start.label!r}, but is not in "
            f"{rows(stop.index, empty)}. A row is at risk on (start, stop]: correct these "
            "rows, or leave them out with subset=."
        )
    emptied = tied["time"] <= tied["entry"]
    if not emptied.any():
        return []
    for role, values in given.items():
        tied[role] = np.where(emptied, values, tied[role])
    return noted(
        f"{stop.label!r} is later than {start.label!r} by no more than rounding error in "
        f"{rows(stop.index, emptied)}. If the two are meant to be equal, leave these rows out "
        "with subset=; otherwise give them a real length, such as half a day."
    )


def _refuse_negative(variable: Variable, times: np.ndarray) -> None:
    if times.min() < 0:
        variable.refuse(
            times < 0,
            "is negative",
            "Times count from 0: correct these rows, or leave them out with subset=.",
        )


def _events(variable: Variable, time: Variable, whole: Any) -> tuple[np.ndarray, bool]:
    """Return the event indicator, and whether it was in R's 1/2 coding."""
    values = variable.values
    values = np.asarray(values if is_plain(values) else tidy(values))
    one = values == 1
    if values.dtype == bool:
        return one, False
    zero = values == 0
    if 0 < np.count_nonzero(zero) == len(values) - np.count_nonzero(one):
        return one, False
    # Rows left out can settle the coding: all ones are censored if the column also has twos.
    seen = set(pd.unique(values if whole is None else np.asarray(tidy(whole).dropna())))
    if (one | zero).all() and (0 in seen or 2 not in seen):
        return one, False
    if (one | (values == 2)).all() and 0 not in seen:
        return ~one, True
    found = factorize(variable.values if whole is None else whole)[1]
    if len(found) > 2 and set(pd.unique(np.asarray(time.values))) <= {0, 1, 2}:
        remedy = f"The time and the event look swapped: try Surv({variable.label}, {time.label})."
    elif len(found) > 5 and values.dtype.kind in "iuf" and (values >= numbers(time)).all():
        remedy = (
            "If the two are the ends of an interval that holds the event, write "
            f'Surv({time.label}, {variable.label}, type="interval2").'
        )
    else:
        likely = [v for v in found if str(v).lower() in ("dead", "died", "death", "yes", "event")]
        example = f"{variable.label} == {(likely or found)[-1]!r}".replace("'", '"')
        remedy = (
            f"Its values are {listing(found)}. Say which is the event, as in "
            f"Surv({time.label}, {example}), or fit competing causes with CompetingRisksAH."
        )
    variable.refuse(~(one | zero), "must be boolean, 0/1 or 1/2, but has other codes", remedy)
