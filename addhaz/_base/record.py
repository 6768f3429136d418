"""The typed facts of a fit: what each parameter is, what was estimated, and the notes on it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from .._support.warnings import ConvergenceWarning, warn

Scale = Literal["excess", "log hazard ratio", "log odds ratio", "variance"]


class ParameterInfo(NamedTuple):
    """One of ``params``. ``outcome`` is its cause or transition, if its label starts with one."""

    name: str
    term: str | None
    outcome: str | None
    scale: Scale

    def labelled(self, text: str) -> str:
        """Return its name, or its term, as the user sees it."""
        return text if self.outcome is None else f"{self.outcome}:{text}"


class Note(NamedTuple):
    """A remark under the summary. All but descriptions bear on the coefficients."""

    kind: Literal["failure", "caution", "description"]
    text: str


def caution(text: str, warning: type[Warning] | None = None) -> Note:
    """Return a caution, and give it as a warning too if there is a class for that."""
    if warning is not None:
        warn(text, warning)
    return Note("caution", text)


def description(text: str) -> Note:
    """Return a note that casts no doubt on the coefficients."""
    return Note("description", text)


@dataclass(kw_only=True)
class FitRecord:
    """All that outlives ``remove_data``. A model that needs more adds fields in a subclass."""

    params: np.ndarray
    cov: np.ndarray
    cov_type: str
    # Whether the covariance sums over subjects or clusters, taken as independent.
    by_unit: bool
    nobs: int
    clusters: int | None
    # The strata of a survey's design, each of which costs the clusters a degree of freedom.
    survey_strata: int = 1
    # One count for each of the model's outcomes.
    events: list[int]
    # The end of the follow-up that was analysed, and the time at which the user cut it.
    end: float
    tau: float | None = None
    # Whether the user gave no tau, so that it is only where the data end.
    uncut: bool = False
    # The number of parameters, those of the baseline included.
    n_params: int
    llf: float = np.nan
    converged: bool = True
    # The places of the coefficients that the need for a non-negative hazard restrains.
    restrained: list[int] = field(default_factory=list)
    # The summary's header, as pairs of text.
    facts: list[list[str]]
    notes: list[Note]

    def warn_unless_converged(self) -> None:
        """Warn of anything that is computed from estimates which are not a maximum."""
        if not self.converged:
            warn(
                "The fit did not converge, so nothing computed from it can be trusted.",
                ConvergenceWarning,
            )

    def require_converged(self, what: str) -> None:
        """Refuse to give ``what``, which only a maximum has."""
        if not self.converged:
            raise ValueError(f"The fit did not converge, so it has no {what}. See its summary.")
