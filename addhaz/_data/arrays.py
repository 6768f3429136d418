"""From the arguments of an array constructor to a checked sample."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .._support.options import MAX_COLUMNS, listing
from .._support.warnings import DataWarning, warn
from .clusters import set_frailty
from .columns import Variable, absent, aligned, all_finite, factorize, is_plain, numbers
from .frames import as_frame, from_foreign, named_columns
from .intervals import may_be_missing
from .leaks import outcome_in_columns, warn_of_outcome
from .levels import warn_of_blanks, warn_of_near_levels
from .outcome import check_outcome
from .sample import (
    STATUSES,
    Block,
    Sample,
    complete_rows,
    drop_weightless,
    refuse_constant,
    set_groups,
)
from .weights_door import WeightsDoor


class _Columns(dict[str, Any]):
    """Columns by name. Simulations fit thousands of small arrays, so a clean one is kept whole."""

    clean: np.ndarray | None = None


@lru_cache(maxsize=16)
def _numbered(count: int) -> tuple[str, ...]:
    return tuple(f"x{j + 1}" for j in range(count))


def matrix_columns(matrix: Any, argument: str, wide_beside: Any = None) -> dict[str, Any]:
    """Return the columns of a frame or array by name; unnamed ones are x1, x2, ...

    An array that is as long as ``wide_beside`` may have any number of columns.
    """
    if matrix is None:
        return {}
    if isinstance(matrix, pd.Series):
        return {"x1" if matrix.name is None else str(matrix.name): matrix}
    if isinstance(matrix, (pd.DataFrame, Mapping)):
        table = matrix if isinstance(matrix, Mapping) else as_frame(matrix)
        named = [(str(name), from_foreign(values)) for name, values in table.items()]
        return _by_name(named, argument)
    if (foreign := named_columns(matrix)) is not None:
        return _by_name(foreign, argument)
    values = np.asanyarray(matrix)
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or (
        values.shape[1] > MAX_COLUMNS and np.shape(wide_beside) != (len(values),)
    ):
        raise ValueError(
            f"{argument} must have a row for each subject and at most {MAX_COLUMNS:,} columns, "
            f"but has shape {values.shape}."
        )
    columns = _Columns(zip(_numbered(values.shape[1]), values.T, strict=True))
    if type(values) is np.ndarray and is_plain(values) and all_finite(values):
        columns.clean = values
    return columns


def _by_name(named: list[tuple[str, Any]], argument: str) -> dict[str, Any]:
    columns = dict(named)
    if len(columns) < len(named):
        names = pd.Index([name for name, _ in named])
        twice = listing(names[names.duplicated()])
        raise ValueError(f"{argument} has more than one column called {twice}. Rename them.")
    return columns


def split_columns(
    columns: Mapping[str, Any], chosen: Any, argument: str
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the columns that ``chosen`` does not name or number, and those that it does."""
    names = list(columns)
    picked, chosen = set(), from_foreign(chosen)
    for item in [] if chosen is None else [chosen] if np.ndim(chosen) == 0 else chosen:
        position = isinstance(item, Integral) and not isinstance(item, bool)
        if item not in (range(len(names)) if position else names):
            raise ValueError(
                f"{argument} must hold names or positions of the columns of exog, which are "
                f"{listing(names)}; {item!r} is neither."
            )
        if position and str(item) in names and names[item] != str(item):
            warn(
                f"{argument}={item} is read as a position, which is the column {names[item]!r}. "
                f"Write '{item}' for the column of that name, or {names[item]!r} for this one.",
                DataWarning,
            )
        picked.add(names[item] if position else item)
    return {n: v for n, v in columns.items() if n not in picked}, {
        n: v for n, v in columns.items() if n in picked
    }


def survival_outcome(endog: Any, status: Any, entry: Any, left: Any) -> dict[str, tuple[str, Any]]:
    """Return the ``outcome`` of one event, which with ``left`` lies in an interval."""
    if left is None:
        return {"time": ("endog", endog), "event": ("status", status), "entry": ("entry", entry)}
    if status is not None:
        raise ValueError(
            "With left, endog is the right end of each interval, and is missing where a row is "
            "censored. Leave out status."
        )
    return {"right": ("endog", endog), "left": ("left", left), "entry": ("entry", entry)}


def sample_from_arrays(
    outcome: Mapping[str, tuple[str, Any]],
    blocks: Mapping[str, Mapping[str, Any]],
    *,
    strata: Any = None,
    groups: Any = None,
    frailty: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    missing: str = "drop",
    extra_columns: Mapping[str, Any] | None = None,
) -> Sample:
    """Check arrays as a formula's columns are checked.

    ``outcome`` maps each role ("time", "event", ...) to its argument's name and value, the
    main time first; ``blocks`` holds the named columns of each design block.
    """
    arguments = {role: pair for role, pair in outcome.items() if pair[1] is not None}
    labels = {r: str(getattr(v, "name", None) or name) for r, (name, v) in arguments.items()}
    door = WeightsDoor(weights)
    weights = door.values
    optional = dict(strata=strata, groups=groups, weights=weights, freq_weights=freq_weights)  # noqa: C408
    optional["frailty"] = frailty
    given = {name: from_foreign(values) for name, values in optional.items() if values is not None}
    arguments = {role: (name, from_foreign(values)) for role, (name, values) in arguments.items()}
    main = next(iter(outcome))
    argument, first = arguments.get(main, outcome[main])
    if np.ndim(first) == 0:
        raise ValueError(
            f"{argument} must hold a time for each subject. For a formula, use from_formula()."
        )
    everything = [*(v for _, v in arguments.values()), *given.values()]
    clean = {
        key: block.clean
        for key, block in blocks.items()
        if isinstance(block, _Columns)
        and block.clean is not None
        and len(block.clean) == len(first)
    }
    unchecked = {key: block for key, block in blocks.items() if key not in clean}
    everything += [v for block in unchecked.values() for v in block.values()]
    extras = {role: v for role, v in (extra_columns or {}).items() if v is not None}
    labelled = [v.index for v in everything if isinstance(v, pd.Series)]
    index = labelled[0] if labelled else pd.RangeIndex(len(first))
    if any(other is not index and not other.equals(index) for other in labelled):
        raise ValueError(
            "The pandas arguments have different indexes, so their rows may not match. "
            "Give them one index, or pass plain arrays to match rows by position."
        )

    response = {role: aligned(v, index, labels[role]) for role, (_, v) in arguments.items()}
    given = {name: aligned(values, index, name) for name, values in given.items()}
    columns = {
        key: {name: aligned(values, index, name) for name, values in block.items()}
        for key, block in unchecked.items()
    }
    named = {v.name: v for v in everything if isinstance(v, pd.Series)} if labelled else {}
    keep = np.ones(len(index), dtype=bool) & door.sampled(index, named)
    offered = int(np.count_nonzero(keep))
    needed = {labels[r]: v for r, v in response.items() if r not in may_be_missing(response)}
    if "left" in response:
        ends = {labels[main]: absent(response["left"]) & absent(response["right"])}
        keep = complete_rows(ends, index, keep, missing)
    for part in (needed, given, *columns.values()):
        if part:
            keep = complete_rows({n: absent(v) for n, v in part.items()}, index, keep, missing)
    keep, checked = drop_weightless(
        {k: (k, given[k]) for k in ("weights", "freq_weights") if k in given}, index, keep
    )
    whole = np.count_nonzero(keep) == len(keep)
    used = index if whole else index[keep]

    def variable(label: str, values: Any) -> Variable:
        return Variable(label, values if whole else values[keep], used)

    arrays, remarks, notes = check_outcome(
        {role: variable(labels[role], values) for role, values in response.items()},
        {} if whole else response,
    )
    for role, values in extras.items():
        # Among arguments that have no labels, those of a Series refer to nothing.
        values = values if labelled else getattr(values, "array", values)
        arrays[role] = variable(role, aligned(values, index, role))
    sample = Sample(
        arrays,
        {},
        used,
        labels[main],
        labels,
        n_dropped=offered - len(used),
        weights=checked.get("weights"),
        freq_weights=checked.get("freq_weights"),
        remarks=remarks,
        notes=notes,
    )
    for key, block in blocks.items():
        values = np.empty((len(block), len(used)))
        if key in clean:
            values[:] = (clean[key] if whole else clean[key][keep]).T
        for j, (name, column) in enumerate(columns.get(key, {}).items()):
            values[j] = numbers(variable(name, column))
        sample.blocks[key] = Block(values.T, list(block), {n: [j] for j, n in enumerate(block)})
        refuse_constant(sample.blocks[key])
    if "groups" in given:
        set_groups(sample, variable("groups", given["groups"]))
    if "frailty" in given:
        label = str(getattr(frailty, "name", None) or "ids")
        set_frailty(sample, variable(label, given["frailty"]))
    events = {labels[role]: values for role, values in response.items() if role in STATUSES}
    door.attach(sample, keep, given.get("groups", given.get("frailty")), events)
    if "strata" in given:
        sample.strata, levels = factorize(variable("strata", given["strata"]).values)
        sample.strata_levels = [(level,) for level in levels]
        sample.notes += warn_of_blanks("strata", levels) + warn_of_near_levels("strata", levels)
    warn_of_outcome(sample, outcome_in_columns(sample, events=True))
    return sample
