"""Code the rows of a prediction as the training data were coded."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import Variable, absent, recode, rows, tidy
from .._data.frames import as_frame
from .._data.new_rows import NewRows, rows_from_arrays, without_gaps
from .._data.precision import retyped
from .._data.sample import Sample
from .._support.options import listing
from .coding import Coding
from .design import reader
from .expressions import gaps_by_column
from .levels import warn_of_blanks_in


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
    return rows_from_arrays(sample, newdata, strata, names)


def _require_offsets(coding: Coding, frame: pd.DataFrame) -> None:
    for ((key, _),) in coding.blocks.get("offset", ()):
        for name in coding.factors[key].expression.columns:
            if name not in frame.columns and name not in coding.variables:
                raise ValueError(
                    f"The new data have no column {name!r}, which the model's offset needs. Set "
                    "it to 0 to leave the offset out, as for net survival or a contrast."
                )


def _from_formula(sample: Sample, coding: Coding, newdata: Any, need_strata: bool) -> NewRows:
    frame = as_frame(newdata, "newdata")
    if frame.shape == (0, 0):
        frame = pd.DataFrame(index=[0])
    strata_keys = coding.strata if need_strata else []
    keys = [k for block in coding.blocks.values() for product in block for k, _ in product]
    factors = {key: coding.factors[key] for key in keys + strata_keys}
    _require_offsets(coding, frame)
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
    complete = without_gaps(flags.values(), len(frame))
    index = frame.index[complete]
    strata = np.zeros(len(index), np.intp)
    if not len(index):
        blocks = {key: block.values[:0] for key, block in sample.blocks.items()}
        return NewRows(frame.index, complete, blocks, strata)
    read = reader(columns, complete)
    for factor in factors.values():
        warn_of_blanks_in(factor.expression, read)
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
