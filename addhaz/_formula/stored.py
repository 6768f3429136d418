"""Keep the user's objects in a form that opens on any platform and with any pandas.

pandas' and Arrow's pickles do not travel between their versions, and Windows and Apple silicon
have no long double. Each such object is written as a tuple of plain data, which starts with its
kind. The tuples are part of the saved format.
"""

from __future__ import annotations

import datetime
import importlib
import io
import pickle
import types
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

_CONTRASTS = ("Treatment", "Sum", "Poly", "Helmert", "Diff", "ContrastMatrix")


def without_long_doubles(value: Any) -> Any:
    """Return a long double, or an array of them, as float64; anything else as it is."""
    long = isinstance(value, (np.ndarray, np.generic)) and value.dtype.char == "g"
    return value.astype(float) if long else value


def _library(value: Any) -> str:
    return str(type(value).__module__).partition(".")[0]


def _described(value: Any) -> tuple[Any, ...] | None:
    """Return the plain form of a value, or None if pickle's own will do."""
    if (shorter := without_long_doubles(value)) is not value:
        return ("value", shorter)
    if isinstance(value, (type, types.FunctionType)):
        return ("name", value.__name__) if vars(pd).get(value.__name__) is value else None
    library = _library(value)
    if library == "patsy" and type(value).__name__ in _CONTRASTS:
        return ("contrast", type(value).__name__, vars(value))
    if library == "pyarrow":
        return ("value", value.as_py() if hasattr(value, "as_py") else value.to_pandas())
    if isinstance(value, pd.DataFrame):
        columns = [_values(value.iloc[:, j]) for j in range(value.shape[1])]
        return ("frame", columns, value.index, value.columns)
    if isinstance(value, pd.Series):
        return ("series", _values(value), value.index, value.name)
    return _described_part(value) if library == "pandas" else None


def _values(column: Any) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _described_part(value: Any) -> tuple[Any, ...]:
    if value is pd.NA or value is pd.NaT:
        return ("name", "NA" if value is pd.NA else "NaT")
    if isinstance(value, pd.MultiIndex):
        return ("levels", [value.get_level_values(i) for i in range(value.nlevels)])
    if isinstance(value, pd.Index):
        return ("index", _values(value), value.name)
    if isinstance(value, pd.Categorical):
        return ("categorical", value.codes, value.dtype)
    if isinstance(value, pd.CategoricalDtype):
        return ("call", "CategoricalDtype", value.categories, value.ordered)
    if isinstance(value, pd.api.extensions.ExtensionArray):
        if value.dtype.kind in "biuf" and not value.isna().any():
            return ("value", np.array(value.tolist()))
        if value.dtype.kind in "iuf":
            return ("value", pd.Series(value).astype(float).to_numpy())
        return ("array", [None if gap else v for v, gap in zip(value, value.isna(), strict=True)])
    if isinstance(value, pd.Timestamp):
        zone = value.tzinfo and (getattr(value.tzinfo, "zone", None) or value.tzinfo)
        return ("timestamp", value.to_datetime64(), zone)
    if isinstance(value, pd.Timedelta):
        return ("call", "Timedelta", value.to_timedelta64())
    if isinstance(value, pd.Period):
        return ("call", "Period", value.start_time, value.freqstr)
    if isinstance(value, pd.Interval):
        return ("call", "Interval", value.left, value.right, value.closed)
    if isinstance(value, pd.api.extensions.ExtensionDtype):
        return ("dtype", value.name)
    if isinstance(value, pd.offsets.Tick):
        return ("value", datetime.timedelta(microseconds=value.nanos / 1000))
    if isinstance(value, pd.DateOffset):
        return ("offset", type(value).__name__, value.n, value.normalize, value.kwds)
    raise pickle.PicklingError(f"a {type(value).__name__} has no plain form")


def _contrast(name: str, state: dict[str, Any]) -> Any:
    contrast = object.__new__(getattr(patsy, name))
    vars(contrast).update(state)
    return contrast


_REBUILD: dict[str, Any] = {
    "value": lambda value: value,
    "name": lambda name: getattr(pd, name),
    "call": lambda name, *args: getattr(pd, name)(*args),
    "contrast": _contrast,
    "frame": lambda values, index, columns: pd.DataFrame(dict(enumerate(values)), index).set_axis(
        columns, axis=1
    ),
    "series": lambda values, index, name: pd.Series(values, index, name=name),
    "levels": pd.MultiIndex.from_arrays,
    "index": lambda values, name: pd.Index(values, name=name, tupleize_cols=False),
    "categorical": lambda codes, dtype: pd.Categorical.from_codes(codes, dtype=dtype),
    "array": lambda values: pd.Series(values).array,
    "timestamp": lambda time, zone: pd.Timestamp(time, tz="UTC").tz_convert(zone),
    "dtype": pd.api.types.pandas_dtype,
    "offset": lambda name, n, normalize, options: getattr(pd.offsets, name)(
        n, normalize, **options
    ),
}


class _PlainWriter(pickle.Pickler):
    def persistent_id(self, obj: Any) -> Any:
        return None if type(obj) in (str, int, float) else _described(obj)


class _PlainReader(pickle.Unpickler):
    def persistent_load(self, pid: Any) -> Any:
        return _REBUILD[pid[0]](*pid[1:])


@dataclass
class Stored:
    """One of the user's objects in a saved result, read back only when it is needed.

    A function is saved by its name, so a process that lacks it can still print the summary.
    """

    name: str
    module: str | None
    pickled: bytes | None

    @classmethod
    def of(cls, name: str, value: Any) -> Stored:
        """Store ``value``, or explain why it cannot be."""
        if isinstance(value, Stored):
            # One from an older file may hold pandas' own pickle.
            try:
                return cls.of(name, value.restore())
            except ValueError:
                return value
        if isinstance(value, types.ModuleType):
            return cls(name, value.__name__, None)
        file = io.BytesIO()
        try:
            _PlainWriter(file, protocol=4).dump(value)
        except (pickle.PicklingError, AttributeError, TypeError, NotImplementedError):
            raise ValueError(
                f"The model uses {name!r}, which cannot be saved. Replace a lambda or a nested "
                "function by one defined with def at the top level of a module, and any other "
                "object by plain values or a column computed beforehand."
            ) from None
        return cls(name, None, file.getvalue())

    def restore(self) -> Any:
        """Return the object."""
        try:
            if self.module is not None:
                return importlib.import_module(self.module)
            return _PlainReader(io.BytesIO(self.pickled or b"")).load()
        except (ImportError, AttributeError) as error:
            raise ValueError(
                f"The saved model needs {self.name!r}, which is not defined here ({error}). "
                "Define or import it as it was when the model was saved."
            ) from None
        except (TypeError, NotImplementedError) as error:
            raise ValueError(
                f"The saved model needs {self.name!r}, which cannot be read here ({error}). "
                "Load the file where it was made, and save it again with this addhaz."
            ) from None


def restored(value: Any) -> Any:
    """Return a variable, reading it back first if it is stored."""
    return value.restore() if isinstance(value, Stored) else value
