"""The clusters that share a frailty, and which of their rows are late entries."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._support.sorting import order_within
from .._support.warnings import noted
from .columns import Variable, factorize, rows, tidy
from .levels import warn_of_blanks
from .sample import Sample

# The share of rows that may look like another design's by chance, when times are rounded.
_BY_CHANCE = 0.1
# Beside rows that overlap, this share of the events must have a next row, or of the later rows
# adjoin an earlier one, to show that rows are one subject's. Of pairs who never meet, half of the
# events have a next row.
_MOSTLY = 2 / 3
_FEW_CLUSTERS = 5
_SAY_WHICH = (
    "Pass late_entry=False if subjects entered their clusters one by one, as in centres, or if "
    "events recur. Pass late_entry=True only if a whole cluster was lost when any member had the "
    "event before entry, as with twins who must both be alive; or a column that flags such entries."
)


def set_frailty(sample: Sample, variable: Variable) -> None:
    """Give the outcome the code of each row's cluster, and the clusters' labels."""
    codes, levels = factorize(variable.values)
    if (codes < 0).any():
        variable.refuse(codes < 0, "is missing", "Give every row a cluster.")
    if len(levels) < 2:
        raise ValueError(
            f"{variable.label!r} puts every row in one cluster, so the frailty cannot be told from "
            "the baseline. Use the variable that identifies the subjects, families or centres."
        )
    sample.notes += warn_of_blanks(variable.label, levels)
    sample.outcome.update(frailty=codes, frailty_levels=pd.Index(levels).to_numpy())
    sample.labels["frailty"] = variable.label


def frailty_units(sample: Sample) -> Sample:
    """Return a sample with a row for each frailty, and so with the weights of whole clusters."""
    codes, label = sample.outcome["frailty"], sample.labels["frailty"]
    first = np.unique(codes, return_index=True)[1]

    def of_clusters(values: np.ndarray | None, name: str, remedy: str) -> np.ndarray | None:
        if values is not None and (differs := values != values[first][codes]).any():
            raise ValueError(
                f"{name} must be the same for all rows with one {label!r}, but differs in "
                f"{rows(sample.index, differs)}. {remedy}"
            )
        return None if values is None else values[first]

    whole = "The likelihood is that of whole clusters, so give each cluster one weight."
    return Sample(
        {},
        {},
        pd.Index(sample.outcome["frailty_levels"], name=label),
        sample.response,
        {},
        groups=of_clusters(sample.groups, "cluster()", "Use groups that hold whole frailties."),
        weights=of_clusters(sample.weights, "weights", whole),
        freq_weights=of_clusters(sample.freq_weights, "freq_weights", whole),
    )


def previous_rows(sample: Sample) -> np.ndarray:
    """Return the row of its cluster that stops where each row starts, or -1 if there is none."""
    outcome, size = sample.outcome, len(sample)
    if "entry" not in outcome:
        return np.full(size, -1)
    times, places = np.unique(np.r_[outcome["entry"], outcome["time"]], return_inverse=True)
    starts, stops = places.reshape(2, size) + outcome["frailty"] * len(times)
    order = np.argsort(stops, kind="stable")
    found = order[np.minimum(np.searchsorted(stops[order], starts), size - 1)]
    return np.where(stops[found] == starts, found, -1)


def set_late_entry(sample: Sample, given: Any) -> bool:
    """Flag in the outcome the rows that are late entries, and return whether events recur.

    ``given`` is True, False, a ``Variable`` of flags, or None to read them from the rows.
    """
    outcome, size = sample.outcome, len(sample)
    codes, event, stop = outcome["frailty"], outcome["event"], outcome["time"]
    start = outcome.get("entry", np.zeros(size))
    order = order_within(codes, start)
    before, after = order[:-1], order[1:]
    same = codes[before] == codes[after]
    overlaps = same & (start[after] < stop[before])
    previous = previous_rows(sample)
    if given is None:
        late = np.full(size, not (overlaps.any() or event[before[same]].any()))
        late[after[same]] = False
        if overlaps.any():
            _refuse_to_guess(sample, after[overlaps], (start > 0) & (previous < 0))
    elif isinstance(given, Variable):
        late = _flags(given)
    else:
        late = np.full(size, given)
    outcome["late_entry"] = late = late & (start > 0)
    # One subject's rows may overlap a little, as when both count the day of an event.
    together = same & (stop[before] - start[after] > (stop - start)[after] / 2)
    together |= same & (start[after] - start[before] < (stop - start)[before] / 2)
    adjoins = np.abs(start[after] - stop[before]) < (stop - start)[after] / 2
    chained = (event[before] & same).sum() > _MOSTLY * event.sum()
    chained |= (adjoins & same).sum() > _MOSTLY * same.sum()
    serial = together.sum() <= _BY_CHANCE * same.sum() * chained
    following = late & (previous >= 0)
    following[after[same]] |= late[after[same]] & serial
    if following.sum() > (0 if serial else _BY_CHANCE * late.sum()):
        sample.notes += noted(
            f"late_entry marks rows that follow another with the same "
            f"{sample.labels['frailty']!r} ({rows(sample.index, following)}). If that is one "
            "subject's follow-up, theta and the effects are wrong: a late entry had no event "
            "before. Leave out late_entry, or pass False."
        )
    if serial:
        return bool((event[before] & same & ~late[after]).any())
    continues = (previous >= 0) & ~late
    recurrences = event[np.unique(previous[continues])].sum()
    if continues.sum() > _MOSTLY * (start > 0).sum():
        return bool(recurrences)
    return bool(recurrences > _MOSTLY * event.sum())


def look_like_gaps(sample: Sample) -> bool:
    """Say whether the rows look like the times between recurrences, each counted from 0.

    A subject's gaps then end in events but for the last, which is censored unless the study stops
    at that number of events.
    """
    outcome = sample.outcome
    if "entry" in outcome and outcome["entry"].any():
        return False
    sizes = np.bincount(outcome["frailty"])
    censored = np.bincount(outcome["frailty"], outcome["event"] == 0)
    short, several = censored[sizes < sizes.max()], censored[sizes > 1]
    if min(len(short), len(several)) < _FEW_CLUSTERS:
        return False
    return bool(max((short != 1).mean(), (several > 1).mean()) <= _BY_CHANCE)


def _flags(variable: Variable) -> np.ndarray:
    values = tidy(variable.values)
    if (bad := ~values.isin([0, 1, False, True]).to_numpy()).any():
        variable.refuse(bad, "must be True or False, but is not", _SAY_WHICH)
    return values.to_numpy(dtype=bool)


def _refuse_to_guess(sample: Sample, overlapping: np.ndarray, unexplained: np.ndarray) -> None:
    """Refuse late starts beside overlaps: only the design of the study says what they mean."""
    if unexplained.any():
        flagged = np.isin(np.arange(len(sample)), overlapping)
        raise ValueError(
            f"Rows with the same {sample.labels['frailty']!r} are at risk together "
            f"({rows(sample.index, flagged)}), and some start late without continuing another "
            f"({rows(sample.index, unexplained)}). If each {sample.labels['frailty']!r} is one "
            f"subject, correct the times. Otherwise say how the rows were sampled. {_SAY_WHICH}"
        )
