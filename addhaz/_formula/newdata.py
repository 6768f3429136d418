"""Code the rows and times of a prediction as the training data were coded."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import Variable, absent, aligned, column, numbers, recode, rows, tidy
from .._data.frames import as_frame, beside, from_foreign, has_labels, is_foreign_frame
from .._data.precision import as_observed, retyped
from .._data.sample import Sample
from .._support.options import listing, positive
from .._support.warnings import DataWarning, warn
from .coding import Coding
from .design import reader
from .expressions import gaps_by_column


@dataclass
class NewRows:
    """Rows to predict for. The arrays hold the ``complete`` rows only."""

    index: pd.Index
    complete: np.ndarray
    blocks: dict[str, np.ndarray]
    strata: np.ndarray

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Put results, complete rows along the last axis, in their places; NaN elsewhere."""
        if self.complete.all():
            return values
        out = np.full((*values.shape[:-1], len(self.index)), np.nan)
        out[..., self.complete] = values
        return out


def new_rows(
    sample: Sample,
    newdata: Any,
    strata: Any = None,
    order: Sequence[str] | None = None,
    need_strata: bool = True,
) -> NewRows:
    """Code ``newdata``, or return the training rows if it is None.

    ``strata`` and ``order``, the names of an unlabelled array's columns, serve models that
    were built from arrays.
    """
    if strata is not None and (sample.coding or sample.strata is None or newdata is None):
        raise ValueError(
            "strata= is for new rows of a stratified model built from arrays. "
            "A model built from a formula reads the stratum from newdata."
        )
    if newdata is None:
        blocks = {key: block.values for key, block in sample.blocks.items()}
        codes = np.zeros(len(sample), np.intp) if sample.strata is None else sample.strata
        return NewRows(sample.index, np.ones(len(sample), dtype=bool), blocks, codes)
    if sample.coding is not None:
        return _from_formula(sample, sample.coding, newdata, need_strata)
    if need_strata and strata is None and sample.strata is not None:
        raise ValueError("The model is stratified: give the stratum of each new row as strata=.")
    names = order or list(dict.fromkeys(n for b in sample.blocks.values() for n in b.names))
    return _from_arrays(sample, newdata, strata, names)


def _complete(flags: Iterable[np.ndarray], nobs: int) -> np.ndarray:
    complete = np.ones(nobs, dtype=bool)
    for gaps in flags:
        complete &= ~gaps
    return complete


def _from_formula(sample: Sample, coding: Coding, newdata: Any, need_strata: bool) -> NewRows:
    frame = as_frame(newdata, "newdata")
    if frame.shape == (0, 0):
        frame = pd.DataFrame(index=[0])
    strata_keys = coding.strata if need_strata else []
    keys = [k for block in coding.blocks.values() for product in block for k, _ in product]
    factors = {key: coding.factors[key] for key in keys + strata_keys}
    columns = {}
    for factor in factors.values():
        if not factor.rowwise:
            raise ValueError(
                f"{factor.expression.label!r} depends on the other rows of the data, so new rows "
                "would be coded differently. Refit with center(), scale(), fixed cut points or "
                "a column computed beforehand."
            )
        for name in factor.expression.columns:
            columns[name] = coding.column(frame, name)
    for name in columns.keys() & coding.single:
        columns[name] = retyped(tidy(columns[name]))
    for name in columns.keys() & coding.orders.keys():
        given, order = ~absent(columns[name]), coding.orders[name]
        codes = np.full(len(frame), -1)
        codes[given] = recode(Variable(name, columns[name][given], frame.index[given]), order)
        columns[name] = pd.Categorical.from_codes(codes, order, ordered=True)
    flags = gaps_by_column((f.expression for f in factors.values()), columns, coding.variables)
    complete = _complete(flags.values(), len(frame))
    index = frame.index[complete]
    strata = np.zeros(len(index), np.intp)
    if not len(index):
        blocks = {key: block.values[:0] for key, block in sample.blocks.items()}
        return NewRows(frame.index, complete, blocks, strata)
    read = reader(columns, complete)
    encoded = {
        key: factor.encode(factor.expression.evaluate(read, coding.variables), index)
        for key, factor in factors.items()
    }
    if strata_keys:
        known = pd.MultiIndex.from_tuples(sample.strata_levels)
        levels = [pd.Index(factors[k].levels, dtype=object)[encoded[k]] for k in strata_keys]
        strata = known.get_indexer(pd.MultiIndex.from_arrays(levels))
        if (strata < 0).any():
            raise ValueError(
                f"The combination of strata in {rows(index, strata < 0)} does not occur in the "
                f"fitted data. Use one of {listing(sample.strata_levels)}."
            )
    blocks = {key: coding.matrix(key, encoded, len(index)) for key in coding.blocks}
    return NewRows(frame.index, complete, blocks, strata)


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


def _from_arrays(sample: Sample, newdata: Any, strata: Any, names: Sequence[str]) -> NewRows:
    strata = beside(strata, has_labels(newdata))
    newdata = _by_name(newdata, names) if is_foreign_frame(newdata) else from_foreign(newdata)
    if isinstance(newdata, pd.api.extensions.ExtensionArray):
        newdata = tidy(newdata).to_numpy()
    if isinstance(newdata, pd.Series) and not set(names) <= set(newdata.index):
        newdata = newdata.to_frame(names[0]) if len(names) == 1 else newdata.to_numpy()
    if isinstance(newdata, (pd.DataFrame, pd.Series, Mapping)):
        frame = as_frame(newdata, "newdata").rename(columns=str)
    else:
        values = np.asarray(newdata)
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
    complete = _complete(map(absent, [*columns.values(), *given]), len(frame))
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
