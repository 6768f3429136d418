"""Single precision: read a float32 as the short decimal that it stands for.

So 0.2 in such a column still equals the 0.2 that a user types. A number taken from the column, as a
median or a latest time is, must then be read the same way, or tied rows fall on its wrong side.
"""

from __future__ import annotations

from typing import Any

import numpy as np


def is_single(values: Any) -> bool:
    """Say whether a column is stored in single precision."""
    dtype = getattr(values, "dtype", None)
    return dtype is not None and dtype.kind == "f" and getattr(dtype, "itemsize", 8) == 4


def as_typed(values: np.ndarray) -> np.ndarray:
    """Return float64 values, each exact float32 among them replaced by its short decimal."""
    out = wide = values.astype(float)
    with np.errstate(all="ignore"):
        exponent = np.floor(np.log10(np.abs(wide)))
        for digits in (7, 6):
            power = 10 ** np.maximum(digits - 1 - exponent, 0)
            short = np.rint(wide * power) / power
            out = np.where(short.astype(np.float32) == wide, short, out)
    return out


def retyped(value: Any) -> Any:
    """Apply `as_typed` to a float, or to the floats in an array, Series, list, tuple or set."""
    if isinstance(value, (float, np.floating)):
        return float(as_typed(np.array(value)))
    if type(value) in (list, tuple, set):
        return type(value)(map(retyped, value))
    if getattr(getattr(value, "dtype", None), "kind", None) == "f":
        typed = as_typed(np.asarray(value, dtype=float))
        return type(value)(typed, index=value.index) if hasattr(value, "iloc") else typed
    return value


def as_observed(given: Any, read: np.ndarray, observed: list[np.ndarray]) -> np.ndarray:
    """Return the numbers ``read`` from ``given``, each float32 in the form that was ``observed``.

    Either the data or the numbers taken from them may have been widened on the way here.
    """
    other = np.asarray(given, dtype=float) if is_single(given) else as_typed(read)
    if np.array_equal(other, read):
        return read
    return np.where(np.any([np.isin(other, known) for known in observed], axis=0), other, read)
