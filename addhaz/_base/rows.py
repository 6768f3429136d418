"""A sample's rows as the engines take them."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .._data.causes import outcome_of_cause
from .._data.sample import Sample
from .._engines.risk_sets.counting import units
from .._engines.risk_sets.problem import Problem


def problem_of(
    sample: Sample, z: np.ndarray | None, strata: np.ndarray | None, cause: int | None = None
) -> Problem:
    """Return a sample's rows as the estimators take them; ``z`` is (rows, columns).

    With the code of a ``cause``, the status is 1 for that one and 2 for any other.
    """
    nothing, outcome = np.empty((0, len(sample))), sample.outcome
    return Problem(
        outcome["time"],
        outcome["event"].view(np.int8)
        if cause is None
        else outcome_of_cause(sample, sample, cause)[1],
        nothing if z is None else z.T,
        nothing,
        outcome.get("entry"),
        strata,
        sample.groups,
        sample.weights,
        sample.freq_weights,
        offset=offset_of(sample),
        censoring_group=outcome.get("censoring_group"),
    )


def offset_of(sample: Sample) -> np.ndarray | None:
    """Return the sum of each row's offsets, if the model has any."""
    return sample.blocks["offset"].values.sum(axis=1) if "offset" in sample.blocks else None


def new_offset(
    blocks: Mapping[str, np.ndarray], rows: np.ndarray | slice = slice(None)
) -> np.ndarray | None:
    """Return the same for some new rows."""
    return blocks["offset"][rows].sum(axis=1) if "offset" in blocks else None


def strata_of(sample: Sample) -> np.ndarray:
    """Return each row's stratum, which is 0 in a model without any."""
    return np.zeros(len(sample), np.intp) if sample.strata is None else sample.strata


def copies_of(sample: Sample) -> np.ndarray:
    """Return how many times each row is present."""
    return np.ones(len(sample)) if sample.freq_weights is None else sample.freq_weights


def mass_of(sample: Sample) -> np.ndarray:
    """Return the weight of all copies of each row."""
    return copies_of(sample) * (1.0 if sample.weights is None else sample.weights)


def clusters_of(sample: Sample) -> np.ndarray | None:
    """Return each row's independent group, if rows depend: its cluster, or else its frailty."""
    return sample.outcome.get("frailty") if sample.groups is None else sample.groups


def units_of(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's subject or cluster, and what its influence is multiplied by."""
    unit, scale = units(sample.groups, np.arange(len(sample)), sample.weights, sample.freq_weights)
    return sample.outcome.get("frailty", unit) if sample.groups is None else unit, scale


def zero_offsets(sample: Sample) -> float:
    """Return the share of the subjects' rows that have an offset, and one of 0."""
    offset = offset_of(sample)
    return 0.0 if offset is None else float(np.average(offset == 0, weights=copies_of(sample)))
