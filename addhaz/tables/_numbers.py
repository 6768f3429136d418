"""Rounding and stars."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support.options import count, probability
from ._sheet import Entry

MISSING, REFERENCE = "n/a", "Reference"
_MOST_DIGITS = 15


def places(digits: Any, decimals: Any) -> tuple[int, int | None]:
    """Check the options that say how to round."""
    for name, value, least in [("digits", digits, 1), ("decimals", decimals, 0)]:
        if (name, value) != ("decimals", None) and count(name, value, least) > _MOST_DIGITS:
            raise ValueError(f"{name} must be at most {_MOST_DIGITS}, not {value!r}.")
    return int(digits), None if decimals is None else int(decimals)


def rounded_pvalue(value: float) -> str:
    """Round to three decimals, but never to 0 or 1, nor up to 0.05."""
    if math.isnan(value):
        return ""
    if not 0.001 <= value <= 0.999:
        return "<0.001" if value < 0.001 else ">0.999"
    return f"{math.floor(value * 1e4) / 1e4:.4f}" if 0.0495 <= value < 0.05 else f"{value:.3f}"


def rounded(value: float, digits: int, decimals: int | None = None) -> str:
    """Round to significant digits or to fixed decimals, but never a nonzero value to zero."""
    if math.isnan(value):
        return MISSING
    if math.isinf(value) or value == 0:
        return f"{value + 0.0:.{decimals or 0}f}"
    if decimals is not None:
        text = f"{value:.{decimals}f}"
        if float(text) and abs(value) < 1e9:
            return text
        digits = digits if float(text) else 1
    scientific = f"{value:.{digits - 1}e}"
    # Taken after rounding, which can carry 9.996 into the next power of ten.
    exponent = int(scientific.partition("e")[2])
    return f"{value:.{max(digits - 1 - exponent, 0)}f}" if -7 < exponent < 9 else scientific


def rounded_ratio(value: float, digits: int, decimals: int | None = None) -> str:
    """Round likewise, but never to 1, which on this scale is what says there is no effect."""
    text = rounded(value, digits, decimals)
    if text == MISSING or float(text) != 1 or value == 1:
        return text
    texts = (f"{value:.{places}f}" for places in range(len(text.partition(".")[2]) + 1, 18))
    return next(text for text in texts if float(text) != 1)


def star_levels(stars: Any) -> tuple[float, ...]:
    """Return the p-values below which an estimate gets one star, two, and so on."""
    if stars is None or isinstance(stars, bool | np.bool_):
        return (0.05, 0.01, 0.001) if stars else ()
    levels = [probability("stars", level) for level in np.atleast_1d(stars).tolist()]
    return tuple(sorted(set(levels), reverse=True))


@dataclass(frozen=True)
class Style:
    """How a row of ``summary_frame`` is shown."""

    digits: int
    decimals: int | None
    show: str
    levels: tuple[float, ...]

    def entry(self, numbers: Any, span: int, exponentiate: bool) -> Entry:
        """Return the estimate with its stars, and its standard error or interval."""
        names = ["coef", "se"] if self.show == "se" else ["coef", "ci_lower", "ci_upper"]
        values = numbers[names].to_numpy(dtype=float)
        if exponentiate:
            with np.errstate(over="ignore"):
                values = np.exp(values)
        write = rounded_ratio if exponentiate else rounded
        value, *spread = (write(v, self.digits, self.decimals) for v in values.tolist())
        stars = "*" * sum(bool(numbers["pvalue"] < level) for level in self.levels)
        return Entry(value, span, stars, tuple(spread), rounded_pvalue(numbers["pvalue"]))
