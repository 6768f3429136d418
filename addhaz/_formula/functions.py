"""The functions that a formula can call without an import."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._data.columns import days, factorize, plain, tidy
from .._support.options import listing
from .._support.warnings import DataWarning, warn

_LONGEST = 10_000
# R's limit: beyond it the contrasts are rounding error.
MOST_ORDERED = 95


@dataclass
class Levels:
    """Values that ``C()`` or ``factor()`` has marked as categorical."""

    values: Any
    contrast: Any = None
    order: list[Any] | None = None
    reference: Any = None
    # The factors that an interaction() crosses.
    parts: tuple[Levels, ...] = ()


class _Trend(patsy.Poly):
    """R's coding of an ordered factor: polynomials, or indicators where every level needs one."""

    def code_with_intercept(self, levels: list[Any]) -> Any:
        return patsy.Treatment().code_with_intercept(levels)


def flag(name: str, value: Any) -> bool:
    """Return an option that must be true or false."""
    if np.ndim(value) or value not in (True, False):
        raise ValueError(f"{name} must be TRUE or FALSE.")
    return bool(value)


def level_text(level: Any) -> str:
    """Write a level as R does."""
    level = plain(level)
    if isinstance(level, float):
        return f"{level:.15g}"
    return str(level).upper() if isinstance(level, bool) else str(level)


def _categorical(data: Any, contrast: Any = None, levels: Any = None) -> Levels:
    inner = data if isinstance(data, Levels) else Levels(data)
    return Levels(
        inner.values,
        inner.contrast if contrast is None else contrast,
        inner.order if levels is None else list(levels),
        inner.reference,
        inner.parts,
    )


def _factor(x: Any, levels: Any = None, labels: Any = None, ordered: Any = False) -> Levels:
    marked = _categorical(x, _Trend() if flag("ordered", ordered) else None, levels)
    if labels is None:
        return marked
    names = [level_text(label) for label in np.atleast_1d(labels)]
    if marked.order is None or len(marked.order) != len(names):
        hint = "" if marked.order is None else f" The levels are {listing(marked.order)}."
        raise ValueError(f"labels= needs levels=, with one level for each label.{hint}")
    named = dict(zip(map(level_text, marked.order), names, strict=True))
    codes, found = factorize(marked.values)
    values = np.array([*(named.get(level_text(level)) for level in found), None])[codes]
    return Levels(values, marked.contrast, list(dict.fromkeys(names)))


def ordered(x: Any, levels: Any = None, labels: Any = None) -> Levels:
    """Mark values as a factor with polynomial contrasts."""
    return _factor(x, levels, labels, True)


def _interaction(*factors: Any, drop: Any = True, sep: str = ".", lex_order: Any = False) -> Levels:
    """Cross factors into one, of the combinations that occur; the first varies fastest."""
    parts = tuple(map(_categorical, factors))
    if not parts or any(np.ndim(part.values) != 1 for part in parts):
        raise ValueError("it takes columns, as in interaction(a, b).")
    places, names, slowest_first = [], [], flag("lex.order", lex_order)
    for part in parts:
        codes, found = factorize(part.values)
        levels = _sorted_levels(part)
        place = {level: i for i, level in enumerate(levels)}
        places.append(np.array([*(place.get(level, -1) for level in found), -1])[codes])
        names.append([level_text(level) for level in levels])
    combined = np.zeros(len(places[0]), dtype=np.int64)
    for codes in places if slowest_first else places[::-1]:
        combined = pd.factorize(combined * (codes.max() + 2) + codes + 1, sort=True)[0]
    known = np.min(places, axis=0) >= 0
    combined[known] = pd.factorize(combined[known], sort=True)[0]
    combined[~known] = -1
    examples = np.flatnonzero(known)[np.unique(combined[known], return_index=True)[1]]
    labels = [sep.join(n[p[row]] for n, p in zip(names, places, strict=True)) for row in examples]
    if len(set(labels)) < len(labels):
        raise ValueError(f"two combinations share a name. Give a sep= other than {sep!r}.")
    return Levels(pd.Categorical.from_codes(combined, labels), parts=parts)


def _relevel(x: Any, ref: Any) -> Levels:
    marked = _categorical(x)
    marked.reference = ref
    return marked


def _is_level(level: Any, wanted: Any) -> bool:
    # R's levels are strings, so its users write ref="2" for the number 2.
    return bool(level == wanted or str(level) == str(wanted))


def _sorted_levels(marked: Levels) -> list[Any]:
    levels = factorize(marked.values)[1]
    if marked.order is not None:
        present = {str(level): level for level in levels} | {level: level for level in levels}
        levels = list(dict.fromkeys(present[level] for level in marked.order if level in present))
    if marked.reference is None:
        return levels
    return sorted(levels, key=lambda level: not _is_level(level, marked.reference))


def ordered_levels(marked: Levels, label: str) -> list[Any]:
    """Return the levels that occur, in the order that was asked for."""
    for part in marked.parts:
        ordered_levels(part, label)
    levels = _sorted_levels(marked)
    if marked.reference is not None and not any(_is_level(v, marked.reference) for v in levels[:1]):
        raise ValueError(f"The reference level of {label!r} is not among {listing(levels)}.")
    return levels


def _as_numeric(x: Any) -> Any:
    values = days(tidy(x))
    if isinstance(values.dtype, pd.CategoricalDtype):
        raise ValueError("R would use the level codes here; write x.astype(float) for the values")
    return values.astype(float)


def operand(x: Any) -> Any:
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


def _power(base: Any, exponent: Any) -> Any:
    """Raise one constant to another, in floats where whole numbers would take for ever."""
    whole = isinstance(base, int) and isinstance(exponent, int)
    return (float(base) if whole and base.bit_length() * exponent > 4096 else base) ** exponent


def _seq(from_: Any, to: Any, by: Any = None, length_out: Any = None) -> np.ndarray:
    if length_out is None:
        by = (1 if to >= from_ else -1) if by is None else by
        length_out = math.floor((to - from_) / by + 1e-10) + 1
    if not 1 <= length_out <= _LONGEST:
        raise ValueError(
            f"seq() would give {length_out:,} numbers; the limit is 1 to {_LONGEST:,}."
        )
    if by is None:
        return np.linspace(from_, to, math.ceil(length_out))
    return np.clip(from_ + np.arange(length_out) * by, min(from_, to), max(from_, to))


# The caller's variables cannot replace these.
RESERVED: dict[str, Any] = {
    "C": _categorical,
    "I": lambda x: x,
    "_operand": operand,
    "_power": _power,
    "_absent": lambda x: pd.isna(x.values if isinstance(x, Levels) else x),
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
    "ordered": ordered,
    "interaction": _interaction,
    "seq": _seq,
    "Inf": np.inf,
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
