"""What the engine has to report, as facts. The models word them, with the user's names."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .curves import Array

Kind = Literal[
    # Why a point is not a verified maximum.
    "overflow",
    "out of iterations",
    "stalled on constraints",
    "stalled before theta",
    "stalled on a slope",
    "undetermined",
    "unbounded",
    "infinite ratio",
    "unrepresentable",
    "too fast between visits",
    "no events",
    # What makes a fit doubtful.
    "not converged",
    "far from 0, Weibull",
    "far from 0, prop",
    "few events",
    "pinned",
    "Weibull cannot rise",
    "negative baseline",
    "another peak",
    "another peak in theta",
    "peak within intervals",
    "singular",
    # Why there is no profile likelihood.
    "higher peak",
    "failed at theta",
    "failed along theta",
    "limit unsettled",
    "null not converged",
    # Data that cannot be fitted.
    "nothing to fit",
    "stratum without time",
    "empty knot span",
    "Weibull without events",
    "illness after death",
    "early end",
    "entry after exit",
    "free after illness",
    "free after exit",
    "free before entry",
    # What was done to awkward rows.
    "censored early",
    "extended",
    "illness on last day",
    "illness at death",
]


@dataclass(frozen=True)
class Finding:
    """One fact about the data or the fit.

    Attributes
    ----------
    kind : str
    values : tuple
        The numbers that go with the kind.
    transition, stratum, parameter, rows
        Where it applies; `parameter` is a place in the `Layout`, and `rows` are positions.
    cause : Finding, optional
    """

    kind: Kind
    values: tuple[Any, ...] = ()
    transition: str | None = None
    stratum: int | None = None
    parameter: int | None = None
    rows: tuple[int, ...] = ()
    cause: Finding | None = None


class UnfitDataError(ValueError):
    """The data cannot be fitted, for the reason in `finding`."""

    def __init__(self, finding: Finding) -> None:
        super().__init__(finding)
        self.finding = finding


class ProfileError(RuntimeError):
    """The profile likelihood could not be trusted, for the reason in `finding`."""

    def __init__(self, finding: Finding) -> None:
        super().__init__(finding)
        self.finding = finding


def refuse_rows(kind: Kind, bad: Array) -> None:
    """Raise an `UnfitDataError` with the positions of the bad rows, if there are any."""
    if bad.any():
        raise UnfitDataError(Finding(kind, rows=tuple(np.flatnonzero(bad).tolist())))
