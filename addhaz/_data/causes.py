"""The causes of a competing-risks outcome, and its known censoring times."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._support.options import TIE_TOLERANCE, listing, nearest
from .._support.ties import tie_times
from .._support.warnings import DataWarning, warn
from .columns import numbers, rows, tidy
from .levels import warn_of_blanks
from .sample import Sample, check_overlap, group_codes

_MOST_CAUSES = 50
_MOST_GROUPS = 100


def code_causes(sample: Sample, censored: Any) -> list[Any]:
    """Recode the sample's causes as 0 for censored and 1, 2, ...; return their labels."""
    levels, label = sample.outcome["cause_levels"], sample.labels["cause"]
    if len(levels) > _MOST_CAUSES:
        raise ValueError(
            f"{label!r} has {len(levels):,} different codes; the limit is {_MOST_CAUSES}. Group "
            "the causes, and check that the time and the cause are not swapped."
        )
    _warn_if_swapped(sample, levels)
    if np.ndim(censored) or (censored is not None and censored not in levels):
        raise ValueError(
            f"The censoring code {censored!r} does not occur in {label!r}, whose codes are "
            f"{listing(levels, _MOST_CAUSES)}. Name one of them as censored=, or pass "
            "censored=None if nobody is censored."
        )
    causes = [level for level in levels if level != censored]
    if not causes:
        raise ValueError(f"There are no events: {label!r} marks every row used as censored.")
    sample.notes += warn_of_blanks(label, causes)
    codes = np.array([0 if level == censored else causes.index(level) + 1 for level in levels])
    sample.outcome.update(cause=codes.astype(np.int8)[sample.outcome["cause"]], cause_levels=causes)
    check_overlap(sample, "cause")
    return causes


def _warn_if_swapped(sample: Sample, levels: list[Any]) -> None:
    """Warn of times that look like a few codes, beside more causes that look like times."""
    time, labels = sample.outcome["time"], sample.labels
    if time.max() > 9 or len(levels) < 5 or any(isinstance(level, str) for level in levels):
        return
    if (time == np.rint(time)).all() and len(np.unique(time)) < len(levels):
        warn(
            f"{labels['cause']!r} has {len(levels)} codes, and {labels['time']!r} is only ever "
            f"{listing(np.unique(time).astype(int), 10)}. If the time and the cause are swapped, "
            f"write Surv({labels['cause']}, {labels['time']}).",
            DataWarning,
        )


def find_cause(cause: Any, causes: list[Any]) -> int:
    """Return the code of a cause."""
    if np.ndim(cause) or cause not in causes:
        raise ValueError(
            f"{cause!r} is not a cause in the rows used, which has {listing(causes, _MOST_CAUSES)}."
            + nearest(cause, causes)
        )
    return causes.index(cause) + 1


def outcome_of_cause(
    sample: Sample, fitted: Sample, code: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return a sample's times, and 1 for a fitted cause (any, if None) and 2 for the others."""
    codes, known = sample.outcome["cause"], fitted.outcome["cause_levels"]
    if sample is not fitted:
        levels = sample.outcome["cause_levels"]
        # The fit knows its causes, and so whatever else occurs must mean censoring.
        others = [level for level in levels if level not in known]
        if len(others) > (fitted.outcome["cause"] == 0).any():
            raise ValueError(
                f"{sample.labels['cause']!r} has the codes {listing(others)}, but the fit knows "
                f"only the causes {listing(known)} and its code for censoring. Recode them."
            )
        codes = np.array([known.index(k) + 1 if k in known else 0 for k in levels])[codes]
    competing = (codes > 0) & (codes != (codes if code is None else code))
    return sample.outcome["time"], (codes > 0).astype(np.int8) + competing


def check_censoring_groups(sample: Sample) -> None:
    """Code the censoring groups of an array constructor, and limit the number of any."""
    if "censoring" in sample.outcome:
        sample.outcome["censoring_group"] = group_codes(sample.outcome.pop("censoring"), sample)[0]
    group = sample.outcome.get("censoring_group")
    if group is not None and group.max() >= _MOST_GROUPS:
        raise ValueError(
            f"censoring makes {group.max() + 1:,} groups; the limit is {_MOST_GROUPS}. Each needs "
            "enough subjects for its own Kaplan-Meier curve, so merge levels, and cut() any "
            "continuous variable."
        )


def check_censoring_time(sample: Sample, fitted: list[int]) -> None:
    """Check the known censoring times. Only rows that fail of a competing cause need one."""
    variable, time, status = (sample.outcome[k] for k in ("censoring_time", "time", "cause"))
    values = tidy(variable.values)
    known = values.notna().to_numpy()
    needed = (status > 0) & ((status != fitted[0]) | (len(fitted) > 1))
    if (needed & ~known).any():
        # Dropping only those who fail of one cause would bias the fit.
        raise ValueError(
            f"{variable.label!r} is missing in {rows(variable.index, needed & ~known)}, whose "
            "subjects fail of a competing cause and stay at risk until then. Fill it in, or "
            "leave out censoring_time to estimate censoring weights."
        )
    ends = time.copy()
    ends[known] = numbers(replace(variable, values=values[known], index=variable.index[known]))
    time, ends = tie_times([time, ends])
    early = ends < time * (1 - TIE_TOLERANCE)
    if early.any():
        variable.refuse(
            early,
            f"is earlier than {sample.labels['time']!r}",
            "It is the time at which follow-up would have ended, on the same scale.",
        )
    lost = (status == 0) & (ends * (1 - TIE_TOLERANCE) > time)
    if lost.any():
        message = (
            f"Censoring comes before {variable.label!r} in {rows(variable.index, lost)}, so the "
            "censoring times are not all known and the fit may be biased. Leave out "
            "censoring_time to estimate censoring weights."
        )
        warn(message, DataWarning)
        sample.notes.append("Some subjects were censored before their known censoring time.")
    sample.outcome.update(time=time, censoring_time=ends)
