"""Decide whether an expression is numeric or categorical, and hold it to that on new rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import (
    Variable,
    absent,
    factorize,
    is_numeric,
    numbers,
    plain,
    recode,
    refuse_dates,
    tidy,
)
from .._data.levels import warn_of_labelled_codes, warn_of_lookalikes, warn_of_near_levels
from .._support.options import MAX_LEVELS, listing
from .evaluation import Expression
from .functions import Levels, ordered_levels
from .levels import check_reference, check_trend, warn_of_blanks_in
from .outside import with_labels

Reader = Callable[[str], pd.Series]


@dataclass
class Factor:
    """An expression with its levels, or with its number of columns if it is numeric."""

    expression: Expression
    levels: list[Any] | None
    width: int = 1
    # False where a row's value depends on the other rows, as in x - x.mean().
    rowwise: bool = True
    # What a single numeric column is measured from; see ``centring``.
    origin: float = 0.0
    # For the summary, which keeps them; they are not saved here.
    notes: list[str] = field(default_factory=list)

    def encode(self, value: Any, index: pd.Index) -> np.ndarray:
        """Return level codes, or a (width, rows) array of numbers."""
        label = self.expression.label
        value = value.values if isinstance(value, Levels) else value
        if np.ndim(value) not in (1, 2) or len(value) != len(index):
            raise ValueError(f"{label!r} must give one value for each row of the data.")
        if self.levels is not None:
            return recode(Variable(label, value, index), self.levels)
        if np.ndim(value) == 1:
            values = numbers(Variable(label, value, index))[None]
        else:
            values = np.array([numbers(Variable(label, v, index)) for v in np.asarray(value).T])
        return values - self.origin if self.origin else values


def learn_factor(
    expression: Expression,
    read: Reader,
    variables: Mapping[str, Any],
    index: pd.Index,
    grouping: bool = False,
    counts: np.ndarray | None = None,
) -> tuple[Factor, np.ndarray, Any]:
    """Evaluate on the training rows; return the factor, its encoded values and its contrast.

    A ``grouping`` variable is categorical whatever it holds, with any number of levels.
    """
    value = expression.evaluate(read, with_labels(variables, index), learn=True, counts=counts)
    label = expression.label
    marked = value if isinstance(value, Levels) else Levels(value)
    levels, notes = None, []
    if np.ndim(marked.values) == 1:
        marked.values = tidy(marked.values)
        if grouping or marked is value or not is_numeric(marked.values):
            variable = Variable(label, marked.values, index)
            if marked.values.hasnans:
                variable.refuse(
                    marked.values.isna().to_numpy(),
                    "has no level",
                    "Give every value a level, or leave these rows out with subset=.",
                )
            # Hashing text is slow, so it is done once.
            codes, found = factorize(marked.values)
            if not grouping and marked is not value:
                refuse_dates(variable, marked.values)
                _refuse_numbers_as_text(variable, codes, found)
                notes += warn_of_labelled_codes(label, found)
            declared = getattr(marked.values.dtype, "categories", [])
            marked.values = pd.Categorical.from_codes(codes, pd.Index(found, dtype=object))
            levels = ordered_levels(marked, label)
            _check_levels(label, levels, grouping)
            notes += warn_of_near_levels(label, levels)
            if not grouping:
                declared = marked.order or [plain(level) for level in declared]
                notes += check_reference(label, marked, levels, declared)
                notes += check_trend(label, marked, levels, declared)
    notes += warn_of_blanks_in(expression, read, levels)
    width = np.shape(marked.values)[1] if np.ndim(marked.values) == 2 else 1
    factor = Factor(expression, levels, width, notes=notes)
    encoded = factor.encode(marked, index)
    if expression.bare_column is None:
        factor.rowwise = _is_rowwise(factor, encoded, read, variables, index)
    return factor, encoded, marked.contrast


def _refuse_numbers_as_text(variable: Variable, codes: np.ndarray, levels: list[Any]) -> None:
    """Refuse a measurement that one stray mark has turned into hundreds of levels."""
    if isinstance(variable.values.dtype, pd.CategoricalDtype) or variable.values.dtype == bool:
        return
    text = pd.Series(levels, dtype=object).astype(str).str.strip()
    parsed = pd.to_numeric(text, errors="coerce").notna().to_numpy()
    numeric = parsed | text.str.fullmatch(r"[<>=\s]*[-+]?[\d.,\s]*\d[\d.,]*").to_numpy(dtype=bool)
    mark = text.str.fullmatch(r"(?i)[\W_]*|n/?a|nan|null|missing|unknown").to_numpy(dtype=bool)
    # A few codes such as "1", "2", "3a" are a factor; many numbers, or numbers among nothing
    # but missing-value marks, are a measurement.
    measured = numeric | text.str.fullmatch(r"[-+]?[\d.,]+\s*%").to_numpy(dtype=bool)
    many = measured.sum() > 10 and measured.mean() > 0.5
    if not (many or (numeric.any() and (numeric | mark).all() and not parsed.all())):
        return
    remedy = (
        "Convert it with pandas.to_numeric, or read the file with na_values= or decimal=','. "
        f"If it is a factor, write C({variable.label})."
    )
    if parsed.all():
        raise ValueError(f"{variable.label!r} holds numbers stored as text. {remedy}")
    variable.refuse(~parsed[codes], "looks numeric, but holds text", remedy)


def _check_levels(label: str, levels: list[Any], grouping: bool) -> None:
    if not grouping and len(levels) > MAX_LEVELS:
        raise ValueError(
            f"{label!r} has {len(levels):,} levels; the limit is {MAX_LEVELS:,}. "
            "An identifier belongs in cluster() or strata()."
        )
    if not grouping and len(levels) < 2:
        raise ValueError(
            f"{label!r} is constant: its only level in the rows used is {listing(levels)}. "
            "Remove it from the model."
        )
    warn_of_lookalikes(label, levels)


def _is_rowwise(
    factor: Factor, encoded: np.ndarray, read: Reader, variables: Mapping[str, Any], index: pd.Index
) -> bool:
    """Check that rows evaluated alone get the values they had among the others."""
    first = encoded if encoded.ndim == 1 else encoded[0]
    size = np.abs(encoded).max()
    unusual = []
    for values in map(read, factor.expression.columns):
        unusual.append(int(absent(values).argmax()))
        # A cap at a quantile shows only in the rows beyond it, which it makes look like others.
        if is_numeric(values) and values.notna().any():
            unusual += [int(values.argmin()), int(values.argmax())]
    for row in {int(first.argmin()), int(first.argmax()), len(index) // 2, *unusual}:
        # Doubled, since a user's function may squeeze a single row into a scalar.
        take = [row, row]
        try:
            value = factor.expression.evaluate(
                lambda name, take=take: read(name).iloc[take].reset_index(drop=True),  # type: ignore[misc]
                variables,
            )
            alone = factor.encode(value, index[take])
        except ValueError:
            return False
        if alone.shape[:-1] != encoded.shape[:-1]:
            return False
        if np.abs(alone - encoded[..., take]).max() > 1e-10 * size:
            return False
    return True
