"""Checks on scalar arguments, and the limits on the size of a problem."""

from __future__ import annotations

import difflib
import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

# Times this close, relative to their size, are always tied. `ties` finds the larger errors that
# subtraction leaves, before any engine sees the times.
TIE_TOLERANCE = 1e-12

# Far above real use: they turn an identifier typed as a covariate, or a runaway grid of times,
# into a message instead of an exhausted machine.
MAX_LEVELS = 1_000
MAX_COLUMNS = 2_000
MAX_CELLS = 500_000_000
MAX_REPEATED = 50_000_000


def nearest(name: Any, known: Iterable[Any]) -> str:
    """Return " Did you mean ...?" for the closest known name, or "" if none is close."""
    folded = {str(k).casefold(): k for k in known}
    match = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    return f" Did you mean {folded[match[0]]!r}?" if match else ""


def listing(values: Iterable[Any], most: int = 8) -> str:
    """List the first few values for a message."""
    items = [v.item() if hasattr(v, "item") else v for v in values]
    shown = ", ".join(repr(v) for v in items[:most])
    return shown + (f" and {len(items) - most:,} more" if len(items) > most else "")


def one_of(name: str, value: Any, choices: Collection[Any]) -> Any:
    """Return ``value`` if it is among ``choices``."""
    if not any(value is c or (isinstance(value, str) and value == c) for c in choices):
        raise ValueError(
            f"{name} must be one of {listing(choices, 20)}, not {value!r}.{nearest(value, choices)}"
        )
    return value


def positive(name: str, value: Any) -> float:
    """Return ``value`` as a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a positive, finite number, not {value!r}.")
    return float(value)


def probability(name: str, value: Any) -> float:
    """Return ``value`` as a number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {value!r}.")
    return float(value)


def count(name: str, value: Any, least: int = 1) -> int:
    """Return ``value`` as a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, at least {least}, not {value!r}.")
    return int(value)


def check_cells(what: str, cells: int, remedy: str) -> None:
    """Refuse an array that is too large, before it is allocated."""
    if cells > MAX_CELLS:
        raise too_large(what, cells, remedy)


def too_large(what: str, cells: int, remedy: str) -> ValueError:
    """Build the error for an array of more than ``MAX_CELLS`` numbers."""
    return ValueError(f"{what} would hold {cells:,} numbers; the limit is {MAX_CELLS:,}. {remedy}")
