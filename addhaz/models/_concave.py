"""What the Cox and the grouped-time models share: the maximum of one concave likelihood."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.pipeline import Covariance, Estimation
from .._base.record import FitRecord, Note, caution
from .._inference.few_events import Outcome
from .._support.options import listing
from .._support.warnings import ConvergenceWarning, DataWarning, warn

_FEW_EVENTS_PER_PARAMETER = 4


def starting_values(start_params: Any, names: Sequence[str]) -> np.ndarray | None:
    """Return the user's starting values in the order of ``params``."""
    if start_params is None:
        return None
    try:
        if hasattr(start_params, "keys") and len(start_params) == len(names):
            start_params = [start_params[name] for name in names]
        values = np.atleast_1d(np.asarray(start_params, dtype=float))
    except (KeyError, TypeError, ValueError):
        values = np.array([np.nan])
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise ValueError(f"start_params must have a finite value for each of {listing(names, 20)}.")
    return values


def failure(runaway: Sequence[str]) -> str:
    """Say why there is no maximum, given the coefficients that were heading for infinity."""
    if not runaway:
        return "The fit did not converge. Raise maxiter, or simplify the model."
    return (
        f"The fit did not converge: the events are separated perfectly by {listing(runaway)}, so "
        "there is no finite estimate. Merge levels that have no events, or remove the term."
    )


def few_events_for(events: int, size: int) -> list[Note]:
    """Warn if there are too few events for this many coefficients."""
    if events >= _FEW_EVENTS_PER_PARAMETER * size:
        return []
    text = (
        f"The model has {events:g} event(s) for {size} coefficient(s), too few to trust "
        "their standard errors."
    )
    return [caution(text, DataWarning)]


class ConcaveEstimation(Estimation):
    """A subclass sets its estimates and ``llf``, and then calls ``conclude``."""

    notes_split_rows = False
    llf: float

    def conclude(self, trouble: str | None, observed: np.ndarray) -> None:
        """Warn of a doubtful fit, given why it is no maximum and the rows whose events count."""
        events, size = int(self.sample.total(observed)), len(self.params)
        self.events, self.converged = [events], not trouble
        if trouble:
            text = f"{trouble} The estimates are not a maximum, and have no standard errors."
            warn(text, ConvergenceWarning)
            self.doubts = [Note("failure", text)]
        elif doubts := few_events_for(events, size):
            self.doubts = doubts
        else:
            self.outcomes = [Outcome("", observed > 0, list(self.sample.blocks))]
        self.facts.append(["AIC", f"{2 * (size + self.n_baseline - self.llf):.1f}"])
        self.facts.append(["Converged", "NO" if trouble else "yes"])

    def record(self, found: Covariance, **common: Any) -> FitRecord:
        return FitRecord(**common, llf=self.llf)
