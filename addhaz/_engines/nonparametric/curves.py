"""Kaplan-Meier and Nelson-Aalen curves and step-function hazards, one for each stratum."""

from __future__ import annotations

import numpy as np

from ..._support.options import TIE_TOLERANCE
from ..risk_sets.counting import Counts, by_unit, ratio
from ..risk_sets.grid import running_total
from ..risk_sets.problem import Problem


class GroupCurves:
    """With sampling weights or clusters, the variances sum the units' squared influences."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.counts = problem, Counts(problem)
        self.robust = problem.weights is not None or problem.groups is not None
        counts, ones = self.counts, np.ones(len(self.counts.rows))
        self.at_risk, self.events = counts.sums(ones) * (counts.size > 0), counts.failing(ones)
        # Counted in rows, since weighted sums that should be equal differ by rounding error.
        spared = counts.size > np.bincount(counts.cells, minlength=len(counts.grid))
        self.survivors = (self.at_risk - self.events) * spared
        self.hazard = np.where(spared, ratio(self.events, self.at_risk), self.events > 0)

    def has_variance(self, stratum: int) -> bool:
        """Say whether a stratum has several clusters, if any; a lone one's influence is 0."""
        if self.problem.groups is None:
            return True
        return bool(np.ptp(self.counts.unit[self._rows(stratum)]))

    def _rows(self, stratum: int) -> slice:
        return self.counts.rows.leaving_in(self.counts.grid.cells(stratum))

    def event_times(self, stratum: int) -> np.ndarray:
        """Return the distinct times of a stratum's events."""
        cells = self.counts.grid.cells(stratum)
        return self.counts.grid.right[cells][self.events[cells] > 0]

    def size(self, stratum: int, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return those at risk at each time, and the events up to it."""
        cells = self.counts.grid.cells(stratum)
        now = np.searchsorted(self.counts.grid.right[cells], times * (1 - TIE_TOLERANCE))
        done, _ = self.counts.locate(stratum, times)
        return np.r_[self.at_risk[cells], 0.0][now], running_total(self.events[cells])[done]

    def _variance(self, stratum: int, done: np.ndarray, divisor: np.ndarray) -> np.ndarray:
        """Return the variance of the sum of the martingale's steps, each over its divisor."""
        jump, cells = ratio(1.0, divisor), self.counts.grid.cells(stratum)
        if not self.robust:
            return running_total((jump * self.hazard)[cells])[done]
        if not self.has_variance(stratum):
            return np.full(len(done), np.nan)
        distinct, place = np.unique(done, return_inverse=True)
        process = self.counts.process(stratum, distinct, jump, jump * self.hazard)
        return np.maximum(process.covariance(diagonal=True)[0], 0.0)[place]

    def cumulative_hazard(self, stratum: int, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the Nelson-Aalen estimate and its standard error."""
        done, unknown = self.counts.locate(stratum, times)
        values = running_total(self.hazard[self.counts.grid.cells(stratum)])[done]
        return values + unknown, np.sqrt(self._variance(stratum, done, self.at_risk)) + unknown

    def survival(self, stratum: int, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the Kaplan-Meier estimate and Greenwood's standard error, which 0 has not."""
        done, unknown = self.counts.locate(stratum, times)
        values = np.r_[1.0, np.cumprod(1 - self.hazard[self.counts.grid.cells(stratum)])][done]
        errors = values * np.sqrt(self._variance(stratum, done, self.survivors)) + unknown
        return np.where(values > 0, values + unknown, 0.0), np.where(values > 0, errors, np.nan)

    def rates(self, stratum: int, breaks: np.ndarray) -> np.ndarray:
        """Return (3, intervals): events, person-time, and the variance of events less expected."""
        problem, rows, own = self.problem, self.counts.rows, self._rows(stratum)
        source, weight = rows.source[own], self.counts.weight[own]
        time, entry = problem.time[source], 0.0 if problem.entry is None else problem.entry[source]
        last = np.searchsorted(breaks[1:], time * (1 - TIE_TOLERANCE))
        unit = np.unique(self.counts.unit[own], return_inverse=True)[1]
        out = np.empty((3, len(breaks) - 1))
        for k in range(len(breaks) - 1):
            events = rows.status[own] * (last == k)
            exposure = np.maximum(np.minimum(time, breaks[k + 1]) - np.maximum(entry, breaks[k]), 0)
            exposure *= last >= k
            out[:, k] = weight @ events, weight @ exposure, weight @ events
            if self.robust and out[1, k] > 0:
                residuals = events - exposure * out[0, k] / out[1, k]
                out[2, k] = (by_unit(residuals[None], unit, self.counts.scale[own]) ** 2).sum()
        if not self.has_variance(stratum):
            out[2] = np.nan
        return out


def residual_hazard(
    residuals: np.ndarray, mass: np.ndarray, places: np.ndarray, events: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the Nelson-Aalen curve of censored residuals that have ``events`` at ``places``.

    The three arrays are the distinct places, the curve, and the share still at risk.
    """
    order = np.argsort(residuals)
    remaining = np.cumsum(mass[order][::-1])[::-1]
    distinct, place = np.unique(places, return_inverse=True)
    at_risk = remaining[np.searchsorted(residuals[order], distinct)]
    return distinct, np.cumsum(np.bincount(place, events) / at_risk), at_risk / remaining[0]
