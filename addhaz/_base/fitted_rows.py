"""Find a fit's rows in the user's frame, and its subjects among those rows."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import rows
from .._data.sample import Sample
from .._formula import new_rows, sample_from_formula
from .._support.options import TIE_TOLERANCE
from .._support.sorting import order_within
from .._support.warnings import DataWarning, noted, withheld

# Recoding a row can change it by rounding, and near ties move the times a little.
_ROUNDING = 1e-6


class NotFitted(ValueError):
    """The frame is not the one that was fitted."""

    def __init__(self, reason: str) -> None:
        super().__init__(
            f"data must be the frame that was fitted, but {reason}. Pass that frame unchanged, "
            "with its index, or refit."
        )


def columns_of(sample: Sample) -> list[str]:
    """Return the columns that the right-hand side reads, those of the strata included."""
    factors = sample.coding.factors.values() if sample.coding else ()
    return list(dict.fromkeys(name for factor in factors for name in factor.expression.columns))


def fitted_rows(sample: Sample, frame: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of ``frame`` that were used, in order, once they are seen to be the same."""
    assert sample.coding is not None
    for name in columns_of(sample):
        if name not in frame.columns and name not in sample.coding.variables:
            raise NotFitted(f"it has no column {name!r}")
    if not frame.index.equals(sample.index):
        if not (known := sample.index.isin(frame.index)).all():
            raise NotFitted(f"it lacks {rows(sample.index, ~known)}")
        if frame.index.is_unique:
            frame = frame.iloc[frame.index.get_indexer(sample.index)]
        else:
            frame = _by_content(sample, frame[frame.index.isin(sample.index)])
    coded = new_rows(sample, frame)
    if not coded.complete.all():
        raise NotFitted(f"values are missing in {rows(sample.index, ~coded.complete)}")
    for key, block in sample.blocks.items():
        for name, own, given in zip(block.names, block.values.T, coded.blocks[key].T, strict=True):
            _require_same(sample, name, own, given)
    if sample.strata is not None:
        _require_same(sample, "the stratum", sample.strata, coded.strata)
    _require_same_outcome(sample, frame)
    return frame


def outcome_sample(fitted: Sample, frame: pd.DataFrame, caller: Any, **options: Any) -> Sample:
    """Read a fit's response from a frame, as a sample without covariates."""
    kinds = {"cause": "competing", "time2": "semi-competing", "last_free": "interval"}
    return sample_from_formula(
        f"{fitted.response} ~ 1",
        frame,
        caller=caller,
        model="the fit",
        outcome=next((kinds[key] for key in kinds if key in fitted.outcome), "survival"),
        roles={None: "exog"},
        **options,
    )


def _require_same(sample: Sample, name: str, own: np.ndarray, given: np.ndarray) -> None:
    if not np.array_equal(own, given):
        differs = ~(np.abs(own - given) <= _ROUNDING * np.ptp(own))
        if differs.any():
            raise NotFitted(f"{name!r} differs in {rows(sample.index, differs)}")


def _require_same_outcome(sample: Sample, frame: pd.DataFrame) -> None:
    variables = sample.coding.variables
    try:
        with withheld(DataWarning):
            given = outcome_sample(sample, frame, variables, missing="raise").outcome
    except ValueError as error:
        # A vector from outside the frame has the length of all its rows, and not of those used.
        if any(np.ndim(value) for value in variables.values()):
            return
        raise NotFitted(f"its outcome cannot be read ({str(error).rstrip('.')})") from None
    for role, name in sample.labels.items():
        if role in sample.outcome and role in given:
            # Causes have been numbered afresh, so only their pattern can be compared.
            own, read = (
                pd.factorize(values)[0] if role == "cause" else values.astype(float)
                for values in (sample.outcome[role], given[role])
            )
            _require_same(sample, name, own, read)


def _by_content(sample: Sample, frame: pd.DataFrame) -> pd.DataFrame:
    """Match rows whose labels repeat, as after pd.concat, by their covariates and times too."""
    coded = new_rows(sample, frame)
    frame = frame[coded.complete]
    known = np.ones(len(frame), dtype=bool)
    own = [column for block in sample.blocks.values() for column in block.values.T]
    given = [column for key in sample.blocks for column in coded.blocks[key].T]
    if sample.strata is not None:
        own, given = [*own, sample.strata], [*given, coded.strata]
    for role, name in sample.labels.items():
        if role in ("time", "time2") and name in frame.columns and frame[name].dtype.kind in "iuf":
            own.append(sample.outcome[role])
            given.append(frame[name].to_numpy(dtype=float, na_value=np.nan))
        if role in ("event", "event2", "cause") and name in frame.columns:
            known &= frame[name].notna().to_numpy()
    frame, given = frame[known], [column[known] for column in given]

    def keys(index: pd.Index, columns: list[np.ndarray]) -> pd.MultiIndex:
        parts = [index.to_flat_index(), *(column.astype(np.float32) for column in columns)]
        table = pd.DataFrame(dict(enumerate(parts)))
        return pd.MultiIndex.from_arrays(
            [*parts, table.groupby(list(table), dropna=False).cumcount()]
        )

    offered = keys(frame.index, given)
    places = offered.get_indexer(keys(sample.index, own))
    if (places < 0).any():
        raise NotFitted(f"it has no match for {rows(sample.index, places < 0)}")
    alike = offered.droplevel(-1)
    if (doubtful := alike[places].isin(alike.delete(places))).any():
        raise NotFitted(
            f"its labels repeat, so that {rows(sample.index, doubtful)} cannot be told from rows "
            "that the fit left out; reset_index() before fitting avoids that"
        )
    return frame.iloc[places]


def first_rows(sample: Sample, function: str) -> tuple[np.ndarray, list[str]]:
    """Return, for each row, the first row of its subject; and a note if that is in doubt.

    Clusters whose rows are never at risk together are subjects. Otherwise each row is one, unless
    the rows look like consecutive pieces of follow-up.
    """
    own = np.arange(len(sample))
    if "entry" not in sample.outcome or "time" not in sample.outcome:
        return own, []
    start, stop = sample.outcome["entry"], sample.outcome["time"]
    failed = sample.outcome["event" if "event" in sample.outcome else "cause"] != 0
    groups = sample.outcome.get("frailty", sample.groups)
    if groups is not None:
        order = order_within(groups, start)
        same = np.diff(groups[order]) == 0
        if not (same & (start[order][1:] < stop[order][:-1] * (1 - TIE_TOLERANCE))).any():
            if (again := same & failed[order][:-1]).any():
                raise ValueError(
                    f"Subjects stay at risk after an event, as in "
                    f"{rows(sample.index[order[:-1]], again)}, and the rate of recurrent events "
                    f"does not give the risk of a first one. For {function}, fit each subject's "
                    "rows up to the first event."
                )
            return order[np.flatnonzero(np.r_[True, ~same])][groups], []
    remedy = "Use one row for each subject, or fit these rows with cluster(id) to name them."
    if "frailty" in sample.outcome:
        remedy = "Refit with one row for each subject."
    certain, possible = _look_split(start, stop, failed, groups)
    if certain:
        raise ValueError(
            f"The rows look like pieces of the subjects' follow-up, and {function} must know "
            f"whose they are. {remedy}"
        )
    doubt = (
        f"Many rows start when others stop. {function} takes each row for a subject, which is "
        f"wrong if they are pieces of follow-up. {remedy}"
    )
    return own, noted(doubt) if possible else []


def changes_within_subjects(sample: Sample, values: np.ndarray) -> bool:
    """Say whether row values seem to change from one piece of a subject's follow-up to the next."""
    if "entry" not in sample.outcome or not np.ptp(values):
        return False
    start, stop, failed = (sample.outcome[key] for key in ("entry", "time", "event"))
    if sample.groups is not None:
        order = order_within(sample.groups, start)
        follows = (np.diff(sample.groups[order]) == 0) & (start[order][1:] == stop[order][:-1])
        if np.count_nonzero(follows) > (sample.groups.max() + 1) / 10:
            return bool(np.diff(values[order])[follows].any())
    return _look_split(start, stop, failed, sample.groups)[0]


def first_rows_if_known(sample: Sample) -> np.ndarray | None:
    """Return ``first_rows`` without its warning, or None in place of its refusals."""
    with withheld(DataWarning):
        try:
            return first_rows(sample, "")[0]
        except ValueError:
            return None


def _look_split(
    start: np.ndarray, stop: np.ndarray, failed: np.ndarray, groups: np.ndarray | None
) -> tuple[bool, bool]:
    """Say whether rows certainly, and whether they possibly, continue others of their cluster."""
    late = start > start.min()
    if not late.any():
        return False, False
    times = keys = np.unique(np.r_[start, stop], return_inverse=True)[1]
    size = np.full(len(keys), len(start))
    if groups is not None:
        keys = np.unique(keys + len(keys) * np.tile(groups, 2), return_inverse=True)[1]
        size[keys] = np.tile(np.bincount(groups)[groups], 2)
    (starts, stops), (opens, closes) = np.split(keys, 2), np.split(times, 2)
    used = np.unique(starts[late])
    entering, censored, ending = (
        np.bincount(chosen, minlength=len(keys))[used]
        for chosen in (starts[late], stops[~failed], stops)
    )
    matched = np.minimum(entering, censored)
    # On a coarse time scale, chance too lets a row start where another stops. So it takes more:
    # nearly all have a match; or the times are so fine that no event shares one; or neighbours.
    nearly_all = matched.sum() >= max(3, 0.8 * max(entering.sum(), censored.sum()))
    shared = np.isin(opens[late], closes[failed])
    fine = np.count_nonzero(matched) > 5 + 10 * len(np.unique(starts[late][shared]))
    following = np.count_nonzero((starts[1:] == stops[:-1]) & ~failed[:-1])
    in_order = following > 3 * (entering / size[used]) @ censored + 5
    possible = np.minimum(entering, ending).sum() > 0.1 * entering.sum()
    return bool(nearly_all or fine or in_order), bool(possible)
