"""The functions that a formula can call without an import."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._options import listing
from .._warnings import DataWarning, warn
from .columns import days, factorize, tidy


@dataclass
class Levels:
    """Values that ``C()`` or ``factor()`` has marked as categorical."""

    values: Any
    contrast: Any = None
    order: list[Any] | None = None
    reference: Any = None


def _categorical(data: Any, contrast: Any = None, levels: Any = None) -> Levels:
    inner = data if isinstance(data, Levels) else Levels(data)
    return Levels(
        inner.values,
        inner.contrast if contrast is None else contrast,
        inner.order if levels is None else list(levels),
        inner.reference,
    )


def _factor(x: Any, levels: Any = None) -> Levels:
    return _categorical(x, levels=levels)


def _relevel(x: Any, ref: Any) -> Levels:
    marked = _categorical(x)
    marked.reference = ref
    return marked


def ordered_levels(marked: Levels, label: str) -> list[Any]:
    """Return the levels that occur, in the order that was asked for."""
    levels = factorize(marked.values)[1]
    if marked.order is not None:
        present = {level: level for level in levels}
        levels = [present[level] for level in marked.order if level in present]
    if marked.reference is not None:
        # R's levels are strings, so its users write ref="2" for the number 2.
        first = [v for v in levels if v == marked.reference or str(v) == str(marked.reference)]
        if not first:
            raise ValueError(f"The reference level of {label!r} is not among {listing(levels)}.")
        levels = first + [level for level in levels if level not in first]
    return levels


def _as_numeric(x: Any) -> Any:
    values = days(tidy(x))
    if isinstance(values.dtype, pd.CategoricalDtype):
        raise ValueError("R would use the level codes here; write x.astype(float) for the values")
    return values.astype(float)


def _operand(x: Any) -> Any:
    """Compute in floats: numpy adds booleans as "or", and lets integers overflow."""
    return x.astype(float) if getattr(getattr(x, "dtype", None), "kind", "O") in "biu" else x


def _truth(x: Any) -> Any:
    values = np.asarray(tidy(x) if np.ndim(x) else x)
    if values.dtype.kind not in "biuf":
        raise ValueError("a condition must be true or false")
    return pd.Series(values != 0) if values.ndim else bool(values)


def _comparable(x: Any) -> Any:
    """Return one side of a comparison, in the form that a column of such values is read in."""
    if isinstance(x, Levels):
        raise ValueError("it compares a factor(). Compare the column itself.")
    return tidy([x])[0] if isinstance(x, Decimal) else x


def _checked(left: Any, right: Any) -> Any:
    """Return ``left``, unless comparing it with ``right`` would silently never match."""
    values, other = (left, right) if isinstance(left, pd.Series) else (right, left)
    if not isinstance(values, pd.Series) or isinstance(other, (pd.Series, np.ndarray)):
        return left
    targets = list(other) if isinstance(other, (list, tuple, set)) else [other]
    text = [target for target in targets if isinstance(target, str)]
    if getattr(values.dtype, "categories", values).dtype.kind in "biuf" and text:
        raise ValueError(f"it compares numbers with the text {text[0]!r}. Leave out the quotes.")
    if values.dtype.kind not in "biufmM":
        levels = [level for level in values.dropna().unique() if isinstance(level, str)]
        if levels and any(isinstance(target, Real) for target in targets):
            raise ValueError(
                f"it compares text ({listing(levels, 5)}) with a number. Convert the column with "
                "pandas.to_numeric, or quote the number."
            )
        folded = {target.strip().casefold() for target in text}
        near = [v for v in levels if v not in text and v.strip().casefold() in folded]
        if near:
            warn(
                f"{listing(near)} will not match {listing(text)}, from which they differ only in "
                "case or surrounding space. Merge them with .str.strip().str.lower().",
                DataWarning,
            )
    return left


def _isin(x: Any, values: Any) -> pd.Series:
    wanted = list(values) if isinstance(values, (set, range)) else np.atleast_1d(values).tolist()
    wanted = [_comparable(days(value)) for value in wanted]
    return _checked(tidy(_comparable(x)), wanted).isin(wanted)


class _Scale:
    """R's scale(): it divides by n - 1, unlike patsy's, and takes numbers for either step."""

    def memorize_chunk(self, x: Any, center: Any = True, scale: Any = True) -> None:
        values = np.asarray(x, dtype=float)
        self.centre = float(values.mean() if center is True else center)
        spread = np.sqrt(np.sum((values - self.centre) ** 2) / (len(values) - 1))
        self.spread = float(spread if scale is True else scale or 1.0)

    def memorize_finish(self) -> None:
        pass

    def transform(self, x: Any, center: Any = True, scale: Any = True) -> Any:
        return (_operand(x) - self.centre) / self.spread


# Transforms that learn from the training rows, in patsy's protocol.
STATEFUL: dict[str, Any] = {
    **{
        name: getattr(patsy, name).__patsy_stateful_transform__
        for name in ("center", "standardize", "bs", "cr", "cc", "te")
    },
    "scale": _Scale,
}

# The caller's variables cannot replace these.
RESERVED: dict[str, Any] = {
    "C": _categorical,
    "I": lambda x: x,
    "_operand": _operand,
    "_truth": _truth,
    "_isin": _isin,
    "_checked": _checked,
    "_comparable": _comparable,
    "_days": days,
}

FUNCTIONS: dict[str, Any] = {
    **{n: getattr(np, n) for n in ("log2", "log10", "log1p", "exp", "sqrt", "floor")},
    **{n: getattr(patsy, n) for n in ("Treatment", "Sum", "Poly", "Helmert", "Diff")},
    "factor": _factor,
    "relevel": _relevel,
    "as_numeric": _as_numeric,
    "isna": pd.isna,
    "log": lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
    "ifelse": lambda test, yes, no: np.where(_truth(test), yes, no),
    "pmin": lambda *values: functools.reduce(np.minimum, values),
    "pmax": lambda *values: functools.reduce(np.maximum, values),
    "c": lambda *values: list(values),
    "np": np,
    "pd": pd,
}
