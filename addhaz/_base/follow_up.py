"""Doubts about a risk that come from how the subjects were followed, whatever the covariates."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._data.sample import Sample
from .._engines.risk_sets.counting import Counts, ratio
from .._engines.risk_sets.problem import Problem
from .rows import mass_of, strata_of

# With fewer than this at risk, an event is so rare that the standard errors seldom show the span.
_FEW = 10
# A bias of half a standard error takes a 95% interval's coverage to 92%.
_ERRORS = 0.5
#: A subdistribution hazard may lose sight of this much hazard of the competing causes.
NEGLIGIBLE = 0.02
RESTART = "drop the rows that stop by then, and raise earlier start times to it"


def first_entry(curves: Any, strata: np.ndarray) -> float:
    """Return the time from which the fitted rows bear on the curves of all these strata."""
    sample = curves.sample
    if "entry" not in sample.outcome:
        return 0.0
    first = np.full(len(sample.strata_levels) or 1, np.inf)
    np.minimum.at(first, strata_of(sample), sample.outcome["entry"])
    return float(first[strata].max() if len(curves.corners()[1]) else first.min())


def starts_late(first: float, start: float, end: float) -> bool:
    """Say whether risks that count from ``start`` miss enough of (first, end] to matter."""
    return start - first > 0.05 * (end - first)


def later_start(curves: Any) -> str:
    """Say how to make risks count from a later time."""
    if curves.is_subdistribution:
        return f"Refit from that time: {RESTART}."
    return "Pass given= with that time, or later."


def require_start(curves: Any, cause: Any, strata: np.ndarray, start: float) -> None:
    """Refuse to count these strata's risks from a time by which other causes have struck there."""
    if not (start and curves.is_subdistribution):
        return
    sample = curves.sample
    wanted = np.zeros(len(sample.strata_levels) or 1, dtype=bool)
    wanted[strata] = True
    time, status = curves.outcome_of(sample, cause)
    nothing, entry = np.empty((0, len(sample))), sample.outcome.get("entry")
    problem = Problem(time, (status == 2).view(np.int8), nothing, nothing, entry)
    counts = Counts(problem.recounted(mass_of(sample) * wanted[strata_of(sample)]))
    ones = np.ones(len(counts.rows))
    steps = ratio(counts.failing(ones), counts.sums(ones))
    if steps[counts.grid.right <= start].sum() > NEGLIGIBLE:
        raise ValueError(
            f"These rows, or some of their strata, are followed only from time {start:g}, and a "
            "subdistribution hazard that was fitted from earlier does not give the risks of those "
            f"still event-free then. {later_start(curves)} Or fit cause-specific hazards."
        )


class FollowUp:
    """Crude risk sets from ``start`` to ``end``, in strata that count by their ``share``."""

    def __init__(
        self,
        sample: Sample,
        outcome: tuple[np.ndarray, np.ndarray],
        strata: np.ndarray | None,
        share: np.ndarray,
        start: float,
        end: float,
    ) -> None:
        nothing, entry = np.empty((0, len(sample))), sample.outcome.get("entry")
        counts = Counts(
            Problem(*outcome, nothing, nothing, entry, strata, counts=sample.freq_weights)
        )
        grid, ones = counts.grid, np.ones(len(counts.rows))
        self._stratum = np.repeat(np.arange(len(grid.offsets) - 1), np.diff(grid.offsets))
        self._share, self._right, self._start = share[self._stratum], grid.right, start
        self._at_risk = np.rint(counts.sums(ones))
        self._events = counts.failing(ones) * ((grid.right > start) & (grid.right <= end))
        self._length = np.clip(grid.right, start, end) - np.clip(grid.left, start, end)

    def thin_start(self) -> float | None:
        """Return when the risk sets have filled, if the hazard before then matters."""
        at_risk, stratum = self._at_risk, self._stratum
        peak = np.zeros(stratum[-1] + 1)
        np.maximum.at(peak, stratum, at_risk * (self._right > self._start))
        enough = at_risk >= np.minimum(peak, _FEW)[stratum]
        filled = np.zeros(len(peak))
        np.maximum.at(filled, stratum, self._right * enough)
        # Risk sets that dwindle at the end of follow-up are no fault of the entries.
        thin = ~enough & (self._right < filled[stratum]) & (self._length * self._share > 0)
        rate = ratio(self._events.sum(), np.array(at_risk @ self._length))
        unseen = rate * (self._share * self._length) @ thin
        variance = rate * (self._share**2 * self._length * ~thin) @ ratio(1.0, at_risk)
        return float(self._right[thin].max()) if unseen > _ERRORS * np.sqrt(variance) else None

    def is_coarse(self) -> bool:
        """Say whether tied events leave the summed hazard well short of minus the log survival."""
        step, each = ratio(self._events, self._at_risk), ratio(1.0, self._at_risk)
        shortfall = self._share @ (step * (step - each)) / 2
        return bool(shortfall > max(0.005, _ERRORS * np.sqrt(self._share**2 @ (step * each))))


COARSE_TIMES = (
    "So many events are tied that this model's risks are biased, by more than their standard "
    "errors allow for. If the times are rounded or dated at visits, use GroupedHazards, or "
    "ProportionalHazards with ties='efron'."
)
