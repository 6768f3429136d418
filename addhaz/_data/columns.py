"""One column at a time: pandas' many dtypes in, plain numbers or level codes out."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from pandas.api import types

from .._support.options import listing, nearest
from .frames import from_foreign
from .precision import as_typed, is_single


@dataclass
class Variable:
    """Values, with the name and the row labels that an error about them should quote."""

    label: str
    values: Any
    index: pd.Index

    def refuse(self, bad: np.ndarray, problem: str, remedy: str) -> NoReturn:
        """Raise an error that names the variable, its first bad rows and the remedy."""
        first = np.flatnonzero(bad)[:5]
        shown = listing(np.asarray(pd.Series(self.values).iloc[first], dtype=object))
        raise ValueError(f"{self.label!r} {problem} in {rows(self.index, bad)}: {shown}. {remedy}")


def rows(index: pd.Index, bad: np.ndarray) -> str:
    """Name the first flagged rows by their labels."""
    where = np.flatnonzero(bad)
    more = f" and {len(where) - 5:,} more" if len(where) > 5 else ""
    return f"row{'s' * (len(where) > 1)} {listing(index[where[:5]])}{more}"


def unknown_column(name: str, known: Any, where: str = "data") -> ValueError:
    """Build the error for a name that is not a column."""
    hint = nearest(name, known) or f" The columns are {listing(known, 12)}."
    if len(known) == 1 and any(mark in str(known[0]) for mark in ";\t,|"):
        hint = f" Its only column is {known[0]!r}: read the file with its separator, as sep=."
    return ValueError(f"There is no column {name!r} in the {where}.{hint}")


def column(frame: pd.DataFrame, name: Any, where: str = "data") -> pd.Series:
    """Return the one column called ``name``."""
    if name not in frame.columns:
        raise unknown_column(name, frame.columns, where)
    values = frame[name]
    if values.ndim != 1:
        raise ValueError(f"The {where} has {values.shape[1]} columns called {name!r}. Rename them.")
    return values


def aligned(values: Any, index: pd.Index, label: str) -> Any:
    """Return one value for each row of ``index``; a Series is matched by its labels."""
    values = from_foreign(values)
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, pd.Series) and not values.index.equals(index):
        # One value for each row, of which repeated labels would pick some twice and others never.
        by_position = len(values) == len(index) and not index.is_unique
        if by_position or not (values.index.is_unique and index.isin(values.index).all()):
            raise ValueError(
                f"The index of {label!r} does not match that of the data. Give both the same "
                "index, or pass a plain array to match rows by position."
            )
        return values.reindex(index)
    if isinstance(values, np.ma.MaskedArray):
        values = pd.Series(values)
    if not isinstance(values, (np.ndarray, pd.Series, pd.api.extensions.ExtensionArray)):
        values = np.asarray(values) if np.ndim(values) != 1 else pd.Series(list(values))
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.shape != (len(index),):
        raise ValueError(
            f"{label!r} must hold one value for each of the {len(index):,} rows, "
            f"but has shape {values.shape}."
        )
    return values


def _counts_from_zero(index: pd.Index) -> bool:
    return isinstance(index, pd.RangeIndex) and index.start == 0 and index.step == 1


def is_plain(values: Any) -> bool:
    """Say whether values are numbers or booleans in numpy's own storage, which need no tidying."""
    dtype = getattr(values, "dtype", None)
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf" and dtype != np.float32


def all_finite(values: np.ndarray) -> bool:
    """Say whether every value is finite; on few values, counting is quicker than ``all``."""
    return bool(np.count_nonzero(np.isfinite(values)) == values.size)


def absent(values: Any) -> np.ndarray:
    """Flag the missing values."""
    if not is_plain(values):
        # Nullable and Arrow floats can hold a NaN, as from 0/0, that is not their missing value.
        if getattr(getattr(values, "dtype", None), "kind", None) == "f":
            return np.isnan(pd.Series(values).to_numpy(dtype=float, na_value=np.nan))
        return np.asarray(pd.isna(values))
    array = values if isinstance(values, np.ndarray) else values.to_numpy()
    return np.isnan(array) if array.dtype.kind == "f" else np.zeros(array.shape, dtype=bool)


def tidy(values: Any) -> pd.Series:
    """Return a Series on 0..n-1 whose dtype is one that numpy arithmetic treats as expected."""
    values = from_foreign(values)
    if isinstance(values, pd.Series) and _counts_from_zero(values.index):
        series = values
    else:
        series = pd.Series(getattr(values, "array", values), copy=False)
    if isinstance(series.dtype, pd.CategoricalDtype):
        levels = series.dtype.categories
        return series.cat.rename_categories(tidy(levels).array) if is_single(levels) else series
    if isinstance(series.dtype, pd.SparseDtype):
        series = series.sparse.to_dense()
    if series.dtype.type is Decimal:
        return _from_decimals(series)
    if series.dtype == object:
        kind = types.infer_dtype(series)
        if kind in ("date", "datetime"):
            return pd.to_datetime(series)
        if kind == "decimal":
            return _from_decimals(series)
        series = series.infer_objects()
    kind = series.dtype.kind
    if kind in "biuf":
        exact = {"b": bool, "i": np.int64, "u": np.uint64}.get(kind, float)
        if series.dtype == exact and isinstance(series.dtype, np.dtype):
            return series
        if is_single(series):
            return pd.Series(as_typed(series.to_numpy(dtype=np.float32, na_value=np.nan)))
        if series.hasnans:
            return pd.Series(series.to_numpy(dtype=float, na_value=np.nan))
        return pd.Series(series.to_numpy(dtype=exact))
    if kind == "m":
        return (
            series.astype("timedelta64[us]") if not isinstance(series.dtype, np.dtype) else series
        )
    return series


def _from_decimals(series: pd.Series) -> pd.Series:
    exact = series.to_numpy(dtype=object, na_value=np.nan)
    values = exact.astype(float)
    # Databases keep identifiers as decimals, and floats would merge the long ones.
    if np.isfinite(values).all() and 2**53 <= np.abs(values).max(initial=0) < 2**63:
        return pd.Series([int(value) for value in exact])
    return pd.Series(values)


def days(value: Any) -> Any:
    """Return a duration, or a column of them, in days; anything else as it is."""
    if isinstance(value, (datetime.timedelta, np.timedelta64)):
        return pd.Timedelta(value) / pd.Timedelta(days=1)
    if getattr(getattr(value, "dtype", None), "kind", None) == "m":
        return tidy(value) / pd.Timedelta(days=1)
    return value


def is_numeric(values: Any) -> bool:
    """Say whether tidy values are numbers or durations, as opposed to levels."""
    return values.dtype.kind in "iufm"


def numbers(variable: Variable) -> np.ndarray:
    """Return finite float64 values; a timedelta is read as days."""
    values = variable.values
    if not is_plain(values):
        values = tidy(values)
        refuse_dates(variable, values)
        values = days(values)
        if values.dtype.kind not in "biuf":
            _refuse_text(variable, values)
    out = np.asarray(values.to_numpy() if isinstance(values, pd.Series) else values, dtype=float)
    if not all_finite(out):
        variable.refuse(
            ~np.isfinite(out),
            "is infinite or not a number",
            "Correct these rows, or leave them out with subset=.",
        )
    return out


def refuse_dates(variable: Variable, values: pd.Series) -> None:
    """Refuse calendar dates, whose origin and unit nobody has chosen."""
    if values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype):
        raise ValueError(
            f"{variable.label!r} holds dates, but a number is needed. Subtract the date from "
            "which time is counted, as in end_date - start_date; the difference is read as days."
        )


_DATE = r"\s*\d{1,4}[-/.](?:\d{1,2}|[A-Za-z]{3})[-/.]\d{1,4}"


def _refuse_text(variable: Variable, values: pd.Series) -> NoReturn:
    stray = pd.to_numeric(values.astype(object), errors="coerce").isna().to_numpy()
    if stray.all() and values.astype(str).str.match(_DATE).all():
        raise ValueError(
            f"{variable.label!r} holds dates as text, but a number is needed. Convert it with "
            "pandas.to_datetime, and subtract the date from which time is counted, as in "
            "end_date - start_date; the difference is read as days."
        )
    remedy = (
        "Convert it with pandas.to_numeric, or read the file with na_values= for its "
        "missing-value marks and decimal=',' for a decimal comma."
    )
    if stray.any():
        variable.refuse(stray, "must be numeric, but holds text", remedy)
    raise ValueError(f"{variable.label!r} holds numbers stored as {values.dtype}. {remedy}")


def plain(level: Any) -> Any:
    """Return a level as a bool, int, float or str; 4.0 is 4, however the column was stored."""
    if isinstance(level, (bool, np.bool_)):
        return bool(level)
    if isinstance(level, np.integer):
        return int(level)
    if isinstance(level, Real):
        return int(level) if float(level).is_integer() else float(level)  # type: ignore[call-overload]
    return str(level)


def factorize(values: Any) -> tuple[np.ndarray, list[Any]]:
    """Return codes (-1 where missing) and the levels that occur, in their natural order."""
    codes, levels = pd.factorize(tidy(values), sort=True)
    return codes, [plain(level) for level in levels]


def recode(variable: Variable, levels: list[Any]) -> np.ndarray:
    """Return the place of each value among ``levels``, refusing one that is not there."""
    codes, found = factorize(variable.values)
    place = {level: i for i, level in enumerate(levels)}
    # The extra entry is what code -1, a missing value, selects.
    codes = np.array([place.get(level, -1) for level in found] + [-1])[codes]
    if (codes < 0).any():
        variable.refuse(
            codes < 0,
            "has a level that the model does not know",
            f"Use one of its levels: {listing(levels)}.",
        )
    return codes
