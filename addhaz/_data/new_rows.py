"""The rows and times of a prediction, read as the training data were."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._support.options import listing, positive
from .._support.warnings import DataWarning, warn
from .columns import Variable, absent, aligned, column, numbers, recode, tidy
from .frames import as_frame, beside, from_foreign, has_labels, is_foreign_frame, is_records
from .precision import as_observed
from .sample import Sample


@dataclass
class NewRows:
    """Rows to predict for. The arrays hold the ``complete`` rows only."""

    index: pd.Index
    complete: np.ndarray
    blocks: dict[str, np.ndarray]
    strata: np.ndarray

    def take(self, kept: np.ndarray) -> NewRows:
        """Return some of the complete rows, by flags or by their places among those."""
        index = (self.index if self.complete.all() else self.index[self.complete])[kept]
        blocks = {key: values[kept] for key, values in self.blocks.items()}
        return NewRows(index, np.ones(len(index), bool), blocks, self.strata[kept])

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Put results, complete rows along the last axis, in their places; NaN elsewhere."""
        if self.complete.all():
            return values
        out = np.full((*values.shape[:-1], len(self.index)), np.nan)
        out[..., self.complete] = values
        return out


def without_gaps(flags: Iterable[np.ndarray], nobs: int) -> np.ndarray:
    """Return the rows that no column flags as missing."""
    complete = np.ones(nobs, dtype=bool)
    for gaps in flags:
        complete &= ~gaps
    return complete


def _by_name(table: Any, names: Sequence[str]) -> pd.DataFrame:
    """Read a polars or Arrow table by name, or in order if the model's columns have no names."""
    frame = as_frame(table, "newdata")
    numbered = list(names) == [f"x{j + 1}" for j in range(frame.shape[1])]
    if not numbered or frame.columns.isin(names).any():
        return frame
    if len(names) > 1:
        warn(
            f"The model's columns have no names, so {listing(frame.columns)} are taken in that "
            f"order for {listing(names)}. Rename them so, or pass an array, if that is right.",
            DataWarning,
        )
    return frame.set_axis(list(names), axis=1)


def _names_columns(row: pd.Series, names: Sequence[str]) -> bool:
    """Say whether a Series is labelled by the model's columns, and not just numbered."""
    labels = set(map(str, row.index))
    numbered = row.index.equals(pd.RangeIndex(len(row)))
    return set(names) <= labels or (not numbered and not labels.isdisjoint(names))


def _one_row(row: pd.Series, names: Sequence[str]) -> Any:
    """Read a Series of one subject's covariates by its labels, if they name any column."""
    if _names_columns(row, names):
        return row
    if names[0] != "x1" and any(isinstance(label, str) for label in row.index):
        warn(
            f"The labels {listing(row.index)} are not the model's columns, so they are taken in "
            f"that order for {listing(names)}. Rename them so, or pass an array, if that is right.",
            DataWarning,
        )
    return row.to_numpy()


def rows_from_arrays(sample: Sample, newdata: Any, strata: Any, names: Sequence[str]) -> NewRows:
    """Read new rows for a model that was built from arrays."""
    strata = beside(strata, has_labels(newdata))
    newdata = _by_name(newdata, names) if is_foreign_frame(newdata) else from_foreign(newdata)
    if isinstance(newdata, pd.api.extensions.ExtensionArray):
        newdata = tidy(newdata).to_numpy()
    if isinstance(newdata, pd.Series) and len(names) > 1:
        newdata = _one_row(newdata, names)
    elif isinstance(newdata, pd.Series) and not set(names) <= set(newdata.index):
        newdata = newdata.to_frame(names[0]) if names else newdata.to_numpy()
    elif (
        isinstance(newdata, (list, tuple))
        and newdata
        and all(isinstance(row, pd.Series) and _names_columns(row, names) for row in newdata)
    ):
        newdata = pd.DataFrame([row.to_dict() for row in newdata])
    if isinstance(newdata, (pd.DataFrame, pd.Series, Mapping)) or is_records(newdata):
        frame = as_frame(newdata, "newdata").rename(columns=str)
    else:
        values = newdata if np.ma.isMaskedArray(newdata) else np.asarray(newdata)
        if values.ndim < 2:
            values = values.reshape((-1, 1) if len(names) == 1 else (1, -1))
        if values.ndim != 2 or values.shape[1] != len(names):
            raise ValueError(
                f"newdata must have {len(names)} columns ({listing(names)}), "
                f"but has shape {values.shape}."
            )
        frame = pd.DataFrame(values, columns=list(names))
    columns = {name: column(frame, name, "new data") for name in names}
    given = []
    if strata is not None:
        strata = [strata] * len(frame) if np.ndim(strata) == 0 else strata
        given.append(aligned(strata, frame.index, "strata"))
    complete = without_gaps(map(absent, [*columns.values(), *given]), len(frame))
    index = frame.index[complete]
    blocks = {}
    for key, block in sample.blocks.items():
        blocks[key] = np.empty((len(index), len(block.names)))
        for j, name in enumerate(block.names if len(index) else []):
            blocks[key][:, j] = numbers(Variable(name, columns[name][complete], index))
    codes = np.zeros(len(index), np.intp)
    if given:
        codes = recode(Variable("strata", given[0][complete], index), sample.strata_labels)
    return NewRows(frame.index, complete, blocks, codes)


def prediction_times(times: Any, name: str = "times", sample: Sample | None = None) -> np.ndarray:
    """Return times in the order given, read as those of ``sample`` were; a timedelta is days."""
    times = from_foreign(times)
    values = [times] if np.ndim(times) == 0 else times
    if np.ndim(values) != 1 or not len(values):
        raise ValueError(f"{name} must be a number or a non-empty list of numbers.")
    index = pd.RangeIndex(len(values))
    variable = Variable(name, aligned(getattr(values, "array", values), index, name), index)
    checked = numbers(variable)
    if (checked < 0).any():
        variable.refuse(checked < 0, "is negative", "Times count from 0.")
    return checked if sample is None else as_observed(variable.values, checked, sample.times)


def check_tau(tau: Any, sample: Sample) -> float | None:
    """Return the end of the analysis as a number; a timedelta is read as days."""
    if tau is None:
        return None
    tau = from_foreign(tau)
    if not isinstance(tau, np.timedelta64) and not hasattr(tau, "total_seconds"):
        tau = positive("tau", tau)
    return positive("tau", sample.tied(prediction_times(tau, "tau", sample))[0])
