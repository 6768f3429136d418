"""The one door for polars and Arrow: past it, data are pandas or numpy.

Neither library is imported here, since users need not have them. Their columns have no row labels,
so they come out as arrays, to be matched by position.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._support.warnings import DataWarning, warn


def _is(value: Any, library: str, *classes: str) -> bool:
    return any(
        kind.__name__ in classes and kind.__module__.partition(".")[0] == library
        for kind in type(value).__mro__
    )


def is_foreign_frame(value: Any) -> bool:
    """Say whether a value is a polars or Arrow table."""
    return _is(value, "polars", "DataFrame", "LazyFrame") or _is(
        value, "pyarrow", "Table", "RecordBatch"
    )


def is_records(value: Any) -> bool:
    """Say whether a value is a numpy array with named columns."""
    return isinstance(value, np.ndarray) and value.dtype.names is not None


def as_frame(data: Any, name: str = "data") -> pd.DataFrame:
    """Return ``data`` as a pandas DataFrame; columns that need no conversion are not copied."""
    try:
        if isinstance(data, pd.DataFrame):
            return _without_dictionaries(data)
        if isinstance(data, pd.Series):
            return pd.DataFrame([data.to_dict()], index=[0 if data.name is None else data.name])
        if isinstance(data, Mapping):
            columns = {key: from_foreign(values) for key, values in data.items()}
            _check_labels(columns.values(), name)
            one_row = all(np.ndim(values) == 0 for values in columns.values())
            return pd.DataFrame(columns, index=[0] if one_row else None)
        if _is(data, "polars", "DataFrame", "LazyFrame"):
            # Its own to_pandas() needs pyarrow, which its users may not have.
            columns = data.lazy().collect().to_dict()
            return pd.DataFrame({key: _from_polars(values) for key, values in columns.items()})
        if _is(data, "polars", "Series"):
            return as_frame(data.to_frame())
        if is_foreign_frame(data):
            return _from_arrow_table(data)
        if hasattr(data, "to_pandas") and isinstance(frame := data.to_pandas(), pd.DataFrame):
            return _without_dictionaries(frame)
        if is_records(data):
            return pd.DataFrame(data)
    except ValueError as error:
        raise ValueError(f"{name} cannot be read as a table: {error}") from None
    raise ValueError(f"{name} must be a DataFrame or a dict of columns, not {type(data).__name__}.")


def _check_labels(columns: Collection[Any], name: str) -> None:
    """Warn where pandas sorts the labels of some columns, and leaves the others in their order."""
    labels = [values.index for values in columns if isinstance(values, pd.Series)]
    if any(not other.equals(labels[0]) for other in labels[1:]) and any(
        np.ndim(values) and not isinstance(values, pd.Series) for values in columns
    ):
        warn(
            f"{name} holds Series with different indexes beside a plain array, whose rows may not "
            "match theirs. Give every column the same index.",
            DataWarning,
        )


def from_foreign(values: Any) -> Any:
    """Return a polars or Arrow column, or a table of one, as an array; anything else as it is."""
    if isinstance(values, (np.ndarray, pd.Series, pd.api.extensions.ExtensionArray)):
        if not _is_dictionary(values.dtype):
            return values
        if isinstance(values, pd.Series):
            return pd.Series(from_foreign(values.array), values.index, name=values.name)
        return _from_arrow(values.__arrow_array__())  # type: ignore[union-attr]
    if _is(values, "polars", "Series"):
        return _from_polars(values)
    if _is(values, "pyarrow", "Array", "ChunkedArray"):
        return _from_arrow(values)
    if _is(values, "pyarrow", "Scalar"):
        return values.as_py()
    if is_foreign_frame(values):
        frame = as_frame(values)
        return _unlabelled(frame.iloc[:, 0]) if frame.shape[1] == 1 else frame.to_numpy()
    if _is(values, "polars", "Expr"):
        raise ValueError(
            "A polars expression holds no values. Pass a column, as in data['age'] > 60, or apply "
            "the expression to the frame first."
        )
    return values


def named_columns(table: Any) -> list[tuple[str, Any]] | None:
    """Return the columns of a table or column without row labels; None for anything else."""
    if is_foreign_frame(table) or is_records(table):
        return [(str(name), _unlabelled(values)) for name, values in as_frame(table).items()]
    if _is(table, "polars", "Series") or _is(table, "pyarrow", "Array", "ChunkedArray"):
        return [(getattr(table, "name", "") or "x1", from_foreign(table))]
    return None


def beside(values: Any, labelled: bool) -> Any:
    """Return an argument that has a value for each row of some data, ready to be matched to them.

    Unless the data are ``labelled``, the labels of a pandas Series refer to nothing, and go.
    """
    values = from_foreign(values)
    if not isinstance(values, (pd.Series, pd.DataFrame)) or labelled:
        return values
    if isinstance(values, pd.DataFrame):
        return _unlabelled(values.iloc[:, 0]) if values.shape[1] == 1 else values
    return _unlabelled(values)


def has_labels(data: Any) -> bool:
    """Say whether the rows of the data have labels of their own."""
    if isinstance(data, Mapping):
        return any(isinstance(values, pd.Series) for values in data.values())
    if _is(data, "pyarrow", "Table", "RecordBatch"):
        return bool(_stored_index(data))
    return not (is_foreign_frame(data) or isinstance(data, (np.ndarray, list, tuple)))


def _unlabelled(values: pd.Series) -> Any:
    return values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array


def _from_polars(column: Any) -> Any:
    kind = type(column.dtype).__name__
    if kind == "Enum":
        codes = column.to_physical().cast(int).fill_null(-1).to_numpy()
        return pd.Categorical.from_codes(codes, column.dtype.categories.to_list(), ordered=True)
    if column.dtype.is_nested() or kind in ("Int128", "UInt128"):
        return np.fromiter(column.to_list(), object, len(column))
    if kind == "Boolean" and column.null_count():
        gaps = column.is_null().to_numpy()
        return pd.arrays.BooleanArray(column.fill_null(False).to_numpy(), gaps)
    if column.dtype.is_integer() and column.null_count():
        # to_numpy() would go through floats, which merge long identifiers.
        return pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
    return column.to_numpy()


def _from_arrow(column: Any) -> Any:
    kind = str(column.type)
    if kind.startswith("dictionary"):
        return _from_dictionary(column)
    if column.null_count and kind.startswith(("int", "uint", "bool")):
        gaps = np.asarray(column.is_null())
        if kind == "bool":
            return pd.arrays.BooleanArray(np.asarray(column.fill_null(False)), gaps)
        return pd.arrays.IntegerArray(np.asarray(column.fill_null(0)), gaps)
    return _unlabelled(column.to_pandas())


def _from_dictionary(column: Any) -> pd.Categorical:
    """Keep the dictionary's order. Chunks may have their own, and a null may be an entry in one."""
    places: dict[Any, int] = {}
    codes = [np.empty(0, np.intp)]
    for chunk in getattr(column, "chunks", [column]):
        entries = pd.Series(_from_arrow(chunk.dictionary))
        own = [
            -1 if gap else places.setdefault(entry, len(places))
            for entry, gap in zip(entries, entries.isna(), strict=True)
        ]
        # The extra entry is what a null selects.
        codes.append(np.array([*own, -1])[np.asarray(chunk.indices.cast("int64").fill_null(-1))])
    levels = pd.Index(list(places), dtype=np.float32 if column.type.value_type == "float" else None)
    return pd.Categorical.from_codes(np.concatenate(codes), levels, ordered=column.type.ordered)


def _stored_index(table: Any) -> list[str]:
    """Return the columns in which a table that came from pandas keeps its row labels."""
    stored = (table.schema.pandas_metadata or {}).get("index_columns", [])
    return [name for name in stored if name in table.schema.names]


def _from_arrow_table(table: Any) -> pd.DataFrame:
    labels = _stored_index(table)
    kept = [j for j, name in enumerate(table.schema.names) if name not in labels]
    index = table.select(labels).to_pandas().index if labels else pd.RangeIndex(table.num_rows)
    frame = pd.DataFrame({j: _from_arrow(table.column(j)) for j in kept}, index)
    return frame.set_axis([table.schema.names[j] for j in kept], axis=1)


def _is_dictionary(dtype: Any) -> bool:
    return isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary")


def _without_dictionaries(frame: pd.DataFrame) -> pd.DataFrame:
    """Make Arrow's dictionaries categorical: pandas would sort their levels by the alphabet."""
    places = [j for j, dtype in enumerate(frame.dtypes) if _is_dictionary(dtype)]
    if places:
        frame = frame.copy(deep=False)
    for j in places:
        frame.isetitem(j, from_foreign(frame.iloc[:, j].array))
    return frame
