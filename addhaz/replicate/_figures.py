"""A printed figure beside ours, and the verdict on one that involves no simulation."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

REPRODUCED = "reproduced"
WITHIN = "within Monte Carlo error"
DIFFERS = "differs"
UNAVAILABLE = "data not available"
FAILED = "FAILED"
VERDICTS = (REPRODUCED, WITHIN, DIFFERS, UNAVAILABLE, FAILED)


@dataclass(frozen=True)
class Figure:
    """One comparison. ``error`` is the Monte Carlo standard error of the difference."""

    name: str
    printed: str
    ours: float | None
    verdict: str
    why: str = ""
    error: float | None = None


@dataclass(frozen=True)
class Section:
    """The figures of one of a paper's tables."""

    title: str
    figures: Sequence[Figure]
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Known:
    """Why a figure differs. It excuses ours only within ``tolerance`` of a checked ``value``.

    The value is the printed one by default. Without a tolerance, nothing is known of what ours
    should be.
    """

    why: str
    tolerance: float = math.inf
    value: float | None = None


def rows(table: str) -> list[list[str]]:
    """Split a printed table into its cells."""
    return [line.split() for line in table.strip().splitlines()]


def decimals(printed: str) -> int:
    """Return the number of decimals that were printed."""
    return len(printed.partition(".")[2])


def rounding(printed: str) -> float:
    """Return the most that rounding can have changed a printed figure."""
    return 0.5 * 10.0 ** -decimals(printed) * (1 + 1e-9)


def exact(name: str, printed: str, ours: float, known: Known | None = None) -> Figure:
    """Judge a figure that should agree to its last printed digit."""
    ours = float(ours)
    if abs(ours - float(printed)) <= rounding(printed):
        return Figure(name, printed, ours, REPRODUCED)
    if known is None:
        return Figure(name, printed, ours, FAILED, "This should agree to the last printed digit.")
    checked = float(printed) if known.value is None else known.value
    if abs(ours - checked) <= known.tolerance:
        return Figure(name, printed, ours, DIFFERS, known.why)
    why = f"Ours should lie within {known.tolerance:g} of {checked:g}."
    return Figure(name, printed, ours, FAILED, why)


def each_exact(
    printed: Mapping[str, str], ours: Mapping[str, float], known: Mapping[str, Known] | None = None
) -> list[Figure]:
    """Judge several figures by name."""
    return [
        exact(name, text, ours[name], (known or {}).get(name)) for name, text in printed.items()
    ]


def unavailable(printed: Mapping[str, str], why: str) -> list[Figure]:
    """List figures whose data we lack."""
    return [Figure(name, text, None, UNAVAILABLE, why) for name, text in printed.items()]


def refused(name: str, printed: str, compute: Callable[[], object], why: str) -> Figure:
    """Judge a figure whose design has a negative hazard, which the library must refuse."""
    try:
        compute()
    except ValueError as error:
        if "negative" not in str(error):
            raise
        return Figure(name, printed, None, DIFFERS, why)
    return Figure(name, printed, None, FAILED, "This design should have been refused.")
