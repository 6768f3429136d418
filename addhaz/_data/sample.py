"""The checked arrays that every model is fitted to."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._support.options import TIE_TOLERANCE, one_of
from .._support.sorting import order_within
from .._support.ties import distinct_times, tie_to_observed
from .._support.warnings import DataWarning, warn
from .columns import Variable, factorize, numbers, rows, tidy
from .levels import warn_of_blanks
from .weighting import Weighting

#: The parts of an outcome that are times.
TIMES = ("time", "entry", "time1", "time2", "last_free")
#: Those that say how follow-up ended.
STATUSES = ("event", "cause", "event1", "event2")


@dataclass
class Block:
    """A (rows, columns) design matrix with its column names and the columns of each term."""

    values: np.ndarray
    names: list[str]
    terms: dict[str, list[int]]


@dataclass
class Sample:
    """The rows used by a model. It shares no memory with the caller's data."""

    outcome: dict[str, Any]
    blocks: dict[str, Block]
    index: pd.Index
    response: str
    # What the user called each part of the outcome, for messages.
    labels: dict[str, str]
    n_dropped: int = 0
    strata: np.ndarray | None = None
    strata_levels: list[tuple[Any, ...]] = field(default_factory=list)
    groups: np.ndarray | None = None
    weights: np.ndarray | None = None
    freq_weights: np.ndarray | None = None
    formula: str | None = None
    # How the formula codes new rows, if there is one. Only the formula's own code looks inside.
    coding: Any = None
    # For the summary: how the data were read, and what about them may bear on the estimates.
    remarks: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # How the weights were made, if they were estimated or come from a design.
    weighting: Weighting | None = None

    def __len__(self) -> int:
        return len(self.index)

    @property
    def strata_labels(self) -> list[Any]:
        """One label for each stratum."""
        return [s[0] if len(s) == 1 else ", ".join(map(str, s)) for s in self.strata_levels]

    @property
    def times(self) -> list[np.ndarray]:
        """Every column of observed times."""
        return [self.outcome[k] for k in TIMES if k in self.outcome]

    @property
    def time_label(self) -> str:
        """What to call the axis of time."""
        if "entry" in self.outcome:
            # A name such as "stop" or "exit" is that of a row's end, and not of the scale.
            return "Time"
        label = self.labels.get("time", "endog")
        return "time" if label == "endog" else label

    @property
    def start(self) -> float:
        """When the first row's follow-up starts."""
        return float(self.outcome["entry"].min()) if "entry" in self.outcome else 0.0

    @cached_property
    def _distinct_times(self) -> np.ndarray:
        return distinct_times(self.times)

    def tied(self, times: np.ndarray) -> np.ndarray:
        """Move each time to the observed one, if any, from which only rounding error parts it."""
        return tie_to_observed(times, self._distinct_times)

    def total(self, values: np.ndarray) -> float:
        """Sum over the rows, each as many times as its frequency weight says."""
        return float(values.sum() if self.freq_weights is None else values @ self.freq_weights)

    def require_rows(self) -> Sample:
        """Return the sample, for anything that needs its rows and not just its names."""
        if not len(self):
            raise ValueError(
                "This needs the data, which remove_data() has taken out of these results. "
                "Only the estimates, their tests and the summary remain; refit for the rest."
            )
        return self

    def take(self, kept: np.ndarray) -> Sample:
        """Return the flagged rows, with their strata and clusters numbered afresh."""
        changes: dict[str, Any] = {
            name: values[kept]
            for name in ("weights", "freq_weights")
            if (values := getattr(self, name)) is not None
        }
        if self.groups is not None:
            changes["groups"] = np.unique(self.groups[kept], return_inverse=True)[1]
        if self.weighting is not None:
            changes["weighting"] = self.weighting.take(kept)
        if self.strata is not None:
            present, changes["strata"] = np.unique(self.strata[kept], return_inverse=True)
            changes["strata_levels"] = [self.strata_levels[k] for k in present]
        outcome = dict(self.outcome)
        levels = outcome.pop("frailty_levels", None)
        outcome = {k: v[kept] if isinstance(v, np.ndarray) else v for k, v in outcome.items()}
        if levels is not None:
            present, outcome["frailty"] = np.unique(outcome["frailty"], return_inverse=True)
            outcome["frailty_levels"] = levels[present]
        blocks = {key: replace(b, values=b.values.T[:, kept].T) for key, b in self.blocks.items()}
        return replace(self, outcome=outcome, blocks=blocks, index=self.index[kept], **changes)

    def without_rows(self) -> Sample:
        """Return the names alone, with nothing that describes a subject."""
        blocks = {k: replace(b, values=b.values[:0].copy()) for k, b in self.blocks.items()}
        outcome = {
            key: value[:0].copy() if isinstance(value, np.ndarray) else value
            for key, value in self.outcome.items()
        }
        return Sample(outcome, blocks, pd.RangeIndex(0), self.response, self.labels,
                      self.n_dropped, formula=self.formula)  # fmt: skip

    def to_state(self) -> dict[str, Any]:
        """Return plain data for a saved result."""
        state = {f.name: getattr(self, f.name) for f in fields(self)}
        state["blocks"] = {key: vars(block) for key, block in self.blocks.items()}
        state["coding"] = self.coding and self.coding.to_state()
        state["weighting"] = self.weighting and dict(vars(self.weighting))
        # pandas' pickles do not travel between its versions; numpy arrays and text do.
        state["index"] = {
            "names": [name and _plain_label(name) for name in self.index.names],
            "levels": [
                _plain_labels(self.index.get_level_values(i)) for i in range(self.index.nlevels)
            ],
        }
        return state

    @classmethod
    def from_state(cls, state: Mapping[str, Any], coding: Any) -> Sample:
        """Rebuild the sample of a saved result, given the coding that its state describes."""
        names, levels = state["index"]["names"], state["index"]["levels"]
        rebuilt = {
            "blocks": {key: Block(**block) for key, block in state["blocks"].items()},
            "coding": coding,
            "weighting": Weighting(**made) if (made := state["weighting"]) else None,
            "index": pd.MultiIndex.from_arrays(levels, names=names)
            if len(levels) > 1
            else pd.Index(levels[0], name=names[0]),
        }
        return cls(**{**state, **rebuilt})


def _plain_labels(labels: pd.Index) -> Any:
    values = np.asarray(labels)
    if values.dtype != object:
        # Not every platform has a long double.
        return values.astype(float) if values.dtype.char == "g" else values
    return [_plain_label(label) for label in values]


def _plain_label(label: Any) -> Any:
    return label if type(label) in (str, int, float, bool) else str(label)


def complete_rows(
    flags: Mapping[str, np.ndarray], index: pd.Index, chosen: np.ndarray, missing: str
) -> np.ndarray:
    """Return the chosen rows in which no column is flagged as missing, or refuse if told to."""
    one_of("missing", missing, ("drop", "raise"))
    keep = chosen.copy()
    counts = {}
    for name, gaps in flags.items():
        if not np.count_nonzero(gaps):
            continue
        gaps = gaps & chosen
        counts[name] = int(gaps.sum())
        if missing == "raise" and counts[name]:
            raise ValueError(
                f"{name!r} is missing in {rows(index, gaps)}. Fill these in, or pass "
                "missing='drop' to leave them out."
            )
        keep &= ~gaps
    if not np.count_nonzero(keep):
        detail = ", ".join(f"{name!r} in {n:,}" for name, n in counts.items() if n)
        raise ValueError(
            f"No complete rows are left; values are missing for {detail}."
            if detail
            else "There are no rows to fit: the data, or the subset, is empty."
        )
    return keep


def check_weights(variable: Variable, whole: bool) -> np.ndarray:
    """Return sampling weights, or frequency weights if they must be ``whole`` numbers."""
    weights = numbers(variable).copy()
    if weights.min() < 0:
        variable.refuse(weights < 0, "is negative", "Weights must be zero or more.")
    if whole and (weights != np.rint(weights)).any():
        variable.refuse(
            weights != np.rint(weights),
            "is not a whole number",
            "freq_weights are counts; pass sampling weights as weights=.",
        )
    return weights


def drop_weightless(
    weights: Mapping[str, tuple[str, Any]], index: pd.Index, keep: np.ndarray
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Check both kinds of weight, and leave out the rows where either is zero."""
    if not weights:
        return keep, {}
    checked = {
        kind: check_weights(Variable(label, tidy(values)[keep], index[keep]), kind != "weights")
        for kind, (label, values) in weights.items()
    }
    positive = np.all([values > 0 for values in checked.values()], axis=0)
    if not positive.any():
        raise ValueError("There are no rows to fit: every weight is zero.")
    keep = keep.copy()
    keep[keep] = positive
    return keep, {kind: values[positive] for kind, values in checked.items()}


def set_groups(sample: Sample, variable: Variable) -> None:
    """Check the clusters, and give the sample their codes."""
    codes, levels = pd.factorize(tidy(variable.values), sort=True)
    if (codes < 0).any():
        variable.refuse(codes < 0, "is missing", "Give every row a cluster.")
    if len(levels) < 2:
        raise ValueError(
            f"{variable.label!r} puts every row in one cluster, which leaves nothing to estimate "
            "a variance from. Use the variable that identifies independent groups, or none."
        )
    if levels.dtype.kind not in "biuf":
        sample.notes += warn_of_blanks(variable.label, levels.tolist())
    sample.groups = codes
    check_overlap(sample, "event")


def group_codes(variable: Variable, sample: Sample) -> tuple[np.ndarray, list[Any]]:
    """Return the codes and the levels of a variable that sorts a sample's rows into groups."""
    codes, levels = factorize(variable.values)
    if (codes < 0).any():
        variable.refuse(codes < 0, "is missing", "Give every row a group.")
    sample.notes += warn_of_blanks(variable.label, levels)
    return codes, levels


def check_overlap(sample: Sample, status: str) -> None:
    """Report rows of one cluster that are at risk together, which one subject's must not be.

    ``status`` names the outcome that is 0 where a row is censored; without it nothing is checked.
    """
    if sample.groups is None or not {"entry", status} <= sample.outcome.keys():
        return
    start, stop = sample.outcome["entry"], sample.outcome["time"]
    order = order_within(sample.groups, start)
    groups = sample.groups[order]
    same = groups[1:] == groups[:-1]
    overlaps = same & (start.take(order[1:]) < stop.take(order[:-1]) * (1 - TIE_TOLERANCE))
    if not overlaps.any():
        return
    sample.notes.append(
        "Some intervals overlap within a cluster, so they count as different subjects."
    )
    # Members of a family or a centre overlap as a rule; a subject's rows only by mistake.
    overlapping, several = (np.count_nonzero(np.bincount(groups[1:], v)) for v in (overlaps, same))
    events = np.bincount(sample.groups, sample.outcome[status] > 0)
    if 4 * overlapping <= several or events.max() <= 1:
        flagged = np.zeros(len(order), dtype=bool)
        flagged[order[1:][overlaps]] = True
        warn(
            f"Intervals overlap within a cluster, in {rows(sample.index, flagged)}. "
            "If a cluster is one subject, its person-time is counted twice: remove duplicates, or "
            "correct the times. If a cluster holds several subjects, nothing is wrong.",
            DataWarning,
        )


def combine_strata(
    codes: list[np.ndarray], levels: list[list[Any]]
) -> tuple[np.ndarray, list[tuple[Any, ...]]]:
    """Return one code for each combination of levels that occurs, and the combinations."""
    combined = codes[0]
    for other, known in zip(codes[1:], levels[1:], strict=True):
        combined = np.asarray(factorize(combined * len(known) + other)[0])
    example = np.empty(combined.max() + 1, dtype=np.intp)
    example[combined] = np.arange(len(combined))
    return combined, [tuple(k[c[i]] for c, k in zip(codes, levels, strict=True)) for i in example]


def refuse_constant(block: Block) -> None:
    """Refuse a column that never varies: the baseline hazard already stands for it."""
    values = block.values
    # Most columns are cleared by their first few rows.
    for j in (values[:64] == values[0]).all(axis=0).nonzero()[0]:
        if (values[:, j] == values[0, j]).all():
            raise ValueError(
                f"{block.names[j]!r} is constant ({values[0, j]:g} in every row used), so its "
                "effect cannot be told from the baseline hazard. Remove it from the model."
            )
