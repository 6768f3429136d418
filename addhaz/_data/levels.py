"""Levels that can be fitted, but may not be what they seem."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._support.options import listing
from .._support.warnings import DataWarning, noted, warn


def rounding_error(values: np.ndarray) -> np.ndarray:
    """Return the most error that subtracting decimal years or ages can have left in each value."""
    # It stops growing with the size, so that timestamps stay distinct.
    return 1e-10 * np.abs(values).clip(max=1e4)


def is_blank(value: Any) -> bool:
    """Say whether a value is text with nothing in it."""
    return isinstance(value, str) and not value.strip()


def warn_of_blanks(label: str, levels: Iterable[Any]) -> list[str]:
    """Warn of empty text, which is how Stata and SPSS write a missing string."""
    blanks = [level for level in levels if is_blank(level)]
    if not blanks:
        return []
    return noted(
        f"{label!r} holds empty text ({listing(blanks, 3)}), which counts as a value of its own. "
        "Stata and SPSS write a missing string so. If it is missing, set it to None; if not, give "
        "it a name."
    )


def warn_of_labelled_codes(label: str, levels: list[Any]) -> list[str]:
    """Warn of numbers mixed with text, as a file's value labels leave a count."""
    text = [level for level in levels if isinstance(level, str)]
    count = len(levels) - len(text)
    if text and not count:
        # Some formats keep the numbers as text too. A few of those are codes, as stages are.
        numerals = pd.to_numeric(pd.Series(text, dtype=object), errors="coerce").notna()
        text = [level for level, numeral in zip(text, numerals, strict=True) if not numeral]
        count = numerals.sum() if numerals.sum() > max(10, len(text)) else 0
    if count < 2 or not text:
        return []
    return noted(
        f"{label!r} mixes numbers with the text {listing(text, 3)}, as a labelled code in a Stata "
        f"or SPSS file does, so it is fitted as a factor with {len(levels):,} levels. If it is a "
        "number and the text means missing, convert it with pandas.to_numeric(column.astype"
        f"(object), errors='coerce'). If it is a factor, write C({label})."
    )


def warn_of_lookalikes(label: str, levels: list[Any]) -> None:
    """Warn about levels that differ only in case or surrounding space."""
    alike: dict[str, list[str]] = {}
    for level in levels:
        if isinstance(level, str):
            alike.setdefault(level.strip().casefold(), []).append(level)
    twins = [level for group in alike.values() if len(group) > 1 for level in group]
    if twins:
        warn(
            f"{label!r} has levels that differ only in case or surrounding space, and each counts "
            f"as its own level: {listing(twins)}. Merge them with .str.strip().str.lower().",
            DataWarning,
        )


def warn_of_near_levels(label: str, levels: Iterable[Any]) -> list[str]:
    """Warn of numbers that count as different levels, though only rounding error parts them."""
    numbers = [level for level in levels if type(level) in (int, float)]
    if float not in map(type, numbers):
        return []
    values = np.sort(np.array(numbers, dtype=float))
    gaps = np.diff(values)
    near = (gaps > 0) & (gaps < rounding_error(values[1:]))
    if not near.any():
        return []
    first, second = values[near.argmax() :][:2].tolist()
    return noted(
        f"{label!r} has values that differ only by rounding error, such as {first!r} and "
        f"{second!r}, and each counts as its own level. Round them, as with round(x, 6)."
    )
