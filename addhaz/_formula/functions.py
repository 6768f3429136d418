"""The functions that a formula can call without an import."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._options import listing
from .columns import factorize, tidy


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
    values = tidy(x)
    if values.dtype.kind == "m":
        return values / pd.Timedelta(days=1)
    if isinstance(values.dtype, pd.CategoricalDtype):
        raise ValueError("R would use the level codes here; write x.astype(float) for the values")
    return values.astype(float)


def _operand(x: Any) -> Any:
    """Compute in floats: numpy adds booleans as "or", and lets integers overflow."""
    return x.astype(float) if getattr(getattr(x, "dtype", None), "kind", "O") in "biu" else x


def _truth(x: Any) -> Any:
    values = np.asarray(x)
    if values.dtype.kind not in "biuf":
        raise ValueError("&, | and ! need true-or-false values")
    return pd.Series(values != 0) if values.ndim else bool(values)


def _scale(x: Any, center: bool = True, scale: bool = True) -> dict[str, Any]:
    return {"x": x, "center": center, "rescale": scale, "ddof": 1}


# Transforms that learn from the training rows, with the function that adapts their arguments.
# R's scale() divides by n - 1, where patsy's alias of that name divides by n.
STATEFUL: dict[str, tuple[Any, Any]] = {
    **{
        name: (getattr(patsy, name).__patsy_stateful_transform__, None)
        for name in ("center", "standardize", "bs", "cr", "cc", "te")
    },
    "scale": (patsy.standardize.__patsy_stateful_transform__, _scale),
}

# The caller's variables cannot replace these.
RESERVED: dict[str, Any] = {
    "C": _categorical,
    "I": lambda x: x,
    "_operand": _operand,
    "_truth": _truth,
    "_isin": lambda x, values: tidy(x).isin(np.atleast_1d(values)),
}

FUNCTIONS: dict[str, Any] = {
    **{n: getattr(np, n) for n in ("log", "log2", "log10", "log1p", "exp", "sqrt", "floor")},
    **{n: getattr(patsy, n) for n in ("Treatment", "Sum", "Poly", "Helmert", "Diff")},
    "factor": _factor,
    "relevel": _relevel,
    "as_numeric": _as_numeric,
    "isna": pd.isna,
    "ifelse": np.where,
    "pmin": np.minimum,
    "pmax": np.maximum,
    "c": lambda *values: list(values),
    "np": np,
    "pd": pd,
}
