"""The rows that a plot of curves draws, and what its legend calls them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from .._data.frames import as_frame, from_foreign, is_foreign_frame
from .._data.new_rows import NewRows
from .._data.sample import Sample
from .term_labels import pieces_of, reference_columns

MOST_CURVES = 10


def rows_to_draw(
    sample: Sample, rows: NewRows, newdata: Any, labels: Sequence[str] | None
) -> tuple[NewRows, list[str]]:
    """Return the rows of ``newdata``, or without it the distinct ones fitted, and their labels."""
    if newdata is None:
        rows, table = _distinct(sample, rows)
    elif sample.coding or isinstance(newdata, pd.DataFrame) or is_foreign_frame(newdata):
        table = as_frame(newdata)
    else:
        table = pd.DataFrame(index=rows.index)
    return rows, curve_labels(labels, _describe(sample, table))


def curve_labels(labels: Any, default: Sequence[Any]) -> list[str]:
    """Return the user's name for each curve, or else the default ones."""
    labels = default if labels is None else from_foreign(labels)
    if isinstance(labels, Mapping) or len(labels) != len(default):
        raise ValueError(f"labels must name each of the {len(default)} curves, in a list.")
    return [str(label) for label in labels]


def _distinct(sample: Sample, rows: NewRows) -> tuple[NewRows, pd.DataFrame]:
    columns = {n: b.values[:, j] for b in sample.blocks.values() for j, n in enumerate(b.names)}
    table = pd.DataFrame({"stratum": rows.strata, **columns}).drop_duplicates()
    if len(table) > MOST_CURVES:
        raise ValueError(
            f"The data have {len(table):,} different covariate rows. Pass newdata, with a "
            "row for each curve to draw."
        )
    table = table.sort_values(list(table.columns))
    first = table.index.to_numpy()
    if sample.strata is not None:
        table["stratum"] = [sample.strata_labels[s] for s in table["stratum"]]
    blocks = {key: values[first] for key, values in rows.blocks.items()}
    index = pd.RangeIndex(len(first))
    return NewRows(index, rows.complete[first], blocks, rows.strata[first]), _as_levels(
        sample, table.set_index(index)
    )


def _as_levels(sample: Sample, table: pd.DataFrame) -> pd.DataFrame:
    """Put each factor's level in the place of its indicator columns."""
    for column, reference in reference_columns(sample).items():
        (name, level), (_, first) = pieces_of(column)[0], pieces_of(reference)[0]
        chosen = table.pop(column) != 0
        table[name] = (table[name] if name in table else pd.Series(first, table.index)).mask(
            chosen, level
        )
    return table.drop(columns=[c for c in table.columns if "[T." in c and ":" in c])


def _describe(sample: Sample, table: pd.DataFrame) -> list[Any]:
    """Name rows by a text index, or else by the few columns in which they differ."""
    coding = sample.coding
    if coding is not None:
        used = {c for factor in coding.factors.values() for c in factor.expression.columns}
        used |= {"stratum", *(n for b in sample.blocks.values() for n in b.names)}
        table = table[[c for c in table.columns if c in used]]
    differing = [c for c in table.columns if table[c].nunique() > 1]
    if not pd.api.types.is_integer_dtype(table.index) or not 0 < len(differing) <= 3:
        return list(table.index)
    return [
        ", ".join(f"{c} = {v:g}" if isinstance(v, float) else f"{c} = {v}" for c, v in row.items())
        for row in table[differing].to_dict("records")
    ]
