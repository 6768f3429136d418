"""Levels and references that can be fitted, but may not be what they seem.

Each ``warn_of`` function warns, and returns what it said as notes for the summary.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._data.columns import is_numeric, plain, rows
from .._data.levels import is_blank, warn_of_blanks
from .._support.options import listing
from .._support.warnings import noted
from .evaluation import Expression
from .functions import MOST_ORDERED, Levels, ordered_levels
from .missing import Uncut

# The calls that take text as it stands, so that a blank is one more value to them.
_READ_TEXT = {"_checked", "_isin", "interaction"}


def warn_of_blanks_in(
    expression: Expression, read: Callable[[str], pd.Series], levels: list[Any] | None = None
) -> list[str]:
    """Warn of empty text among an expression's levels, or in the columns that it compares."""
    nodes = [] if expression.bare_column else list(ast.walk(ast.parse(expression.code)))
    operands = [
        operand
        for node in nodes
        if isinstance(node, ast.Call)
        for operand in (*node.args, *(k.value for k in node.keywords if k.arg != "sep"))
    ]
    # Whoever types the empty string knows of it.
    if any(
        is_blank(getattr(n, "value", None)) for o in operands for n in (o, *getattr(o, "elts", ()))
    ):
        return []
    if not any(getattr(node, "id", None) in _READ_TEXT for node in nodes):
        return warn_of_blanks(expression.label, levels or [])
    text = [name for name in expression.columns if not is_numeric(read(name))]
    return [note for name in text for note in warn_of_blanks(name, read(name).unique())]


def warn_of_uncut(
    flags: Mapping[str, np.ndarray], chosen: np.ndarray, index: pd.Index
) -> list[str]:
    """Warn of the chosen rows that are dropped, as in R, for lying outside a cut()'s breaks."""
    return [
        note
        for label, outside in flags.items()
        if isinstance(label, Uncut) and (outside & chosen).any()
        for note in noted(
            f"{str(label)!r} has no interval for {rows(index, outside & chosen)}, which are left "
            "out. Widen the breaks, as with -Inf and Inf, or add include.lowest=TRUE for a value "
            "on the outermost break. If they should be left out, say so with subset=."
        )
    ]


def check_reference(
    label: str, marked: Levels, levels: list[Any], declared: list[Any]
) -> list[str]:
    """Refuse a reference level that is absent, and warn where it may be.

    patsy reads a whole number that is not a level as a position. ``declared`` holds the categories
    of the column, whether they occur or not.
    """
    if type(place := marked.reference) is int:
        plain_order = declared or ordered_levels(replace(marked, reference=None), label)
        if 0 < place <= len(plain_order) and plain_order[place - 1] != levels[0]:
            return noted(
                f"The reference level of {label!r} is {levels[0]!r}, where R would count to level "
                f"number {place}, which is {plain_order[place - 1]!r}. Quote the level that you "
                f"mean, as in ref='{levels[0]}'."
            )
    wanted = getattr(marked.contrast, "reference", getattr(marked.contrast, "omit", None))
    if wanted is None:
        first = (marked.order or levels)[0]
        chosen = marked.contrast is None and marked.reference is None
        if not chosen or first in levels or str(first) in map(str, levels):
            return []
        return noted(
            f"The reference level {plain(first)!r} of {label!r} does not occur in the rows used, "
            f"so {levels[0]!r} takes its place. Put a level that occurs first in levels=."
        )
    if wanted in levels or not isinstance(wanted, Integral):
        return []
    place = int(wanted)
    numbers = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce").dropna()
    coded = len(numbers) > 0 and (place >= 0 or numbers.min() < 0)
    # Beside codes such as 2 and 3, a 1 is a code. Beside 10 and 20 it may well be a position.
    like_a_code = coded and place != 0 and numbers.min() < 10 and place not in set(numbers)
    if place in declared or like_a_code or not -len(levels) <= place < len(levels):
        raise ValueError(
            f"The reference level {place} of {label!r} does not occur in the rows used. "
            f"Choose one of {listing(levels)}."
        )
    shifted = len(declared) > len(levels) and declared[place] != levels[place]
    if not shifted and (not coded or str(levels[place]) == str(place)):
        return []
    return noted(
        f"{label!r} has no level {place}, so that is read as a position among the levels that "
        f"occur, and the reference level is {levels[place]!r}. Name the level itself."
    )


def check_trend(label: str, marked: Levels, levels: list[Any], declared: list[Any]) -> list[str]:
    """Warn of polynomial contrasts over words that only the alphabet has put in order."""
    if marked.contrast is not patsy.Poly and not isinstance(marked.contrast, patsy.Poly):
        return []
    if len(levels) > MOST_ORDERED:
        raise ValueError(
            f"{label!r} has {len(levels)} ordered levels; the limit is {MOST_ORDERED}."
        )
    # Codes such as A, IV and T2 are made to sort.
    words = all(re.fullmatch(r"\D*[^\W\d_]{2}\D*", str(v)) and type(v) is str for v in levels)
    if declared or len(levels) < 3 or not words or all(set(v) <= set("IVABC") for v in levels):
        return []
    return noted(
        f"{label!r} fits a trend over {listing(levels, 6)}, in the order of the alphabet. Give "
        "their order as levels=c(...), or as a pandas categorical or a polars Enum."
    )
