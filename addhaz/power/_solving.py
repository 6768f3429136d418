"""Solve a design for its power, its sample size or its effect, one set of numbers at a time."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from ._hypothesis import Hypothesis
from ._trial import Trial

# Below this many effective events (see `Precision`), simulated power differs from the
# calculated by about 0.05 or more, in either direction.
FEW_EVENTS = 15


@dataclass(frozen=True)
class Solution:
    """A trial with its size and power, all consistent."""

    trial: Trial
    hypothesis: Hypothesis
    nobs: float
    power: float
    effective_events: float

    @property
    def events(self) -> float:
        """The expected number of events."""
        return self.nobs * self.trial.event_fraction()

    @property
    def rough(self) -> bool:
        """Whether the estimate rests on too few events to be close to normal."""
        return self.effective_events < FEW_EVENTS


def for_power(trial: Trial, test: str, hypothesis: Hypothesis, nobs: float) -> Solution:
    """Return the power of ``nobs`` subjects."""
    if hypothesis.limit == 0 and trial.is_irregular(test):
        # The nominal size, with no events to its credit: the real one can be far larger.
        return Solution(trial, hypothesis, nobs, hypothesis.alpha, 0.0)
    sd, effective = trial.precision(test)
    power = hypothesis.power(trial.effect, sd / math.sqrt(nobs))
    return Solution(trial, hypothesis, nobs, power, nobs * effective)


def for_nobs(trial: Trial, test: str, hypothesis: Hypothesis, power: float) -> Solution:
    """Return the total sample size, not rounded, that has ``power``."""
    hypothesis.check_effect(trial.effect)
    sd, effective = trial.precision(test)
    nobs = (sd / hypothesis.standard_error(trial.effect, power)) ** 2
    return Solution(trial, hypothesis, nobs, power, nobs * effective)


def for_effect(
    trial_at: Callable[[float], Trial],
    test: str,
    hypothesis: Hypothesis,
    nobs: float,
    power: float,
    scale: float,
) -> Solution:
    """Return the effect nearest the null hypothesis at which ``nobs`` subjects have ``power``.

    The variance moves with the effect, so the power may level off or fall again, and some
    effects give no trial at all. The search therefore walks out from the null.
    """
    refusals: list[str] = []
    powers: list[float] = []

    def solve(distance: float) -> Solution:
        effect = hypothesis.boundary + hypothesis.direction * distance
        return for_power(trial_at(effect), test, hypothesis, nobs)

    def gap(distance: float) -> float:
        try:
            powers.append(solve(distance).power)
        except ValueError as error:
            refusals.append(str(error))
            return math.nan
        return powers[-1] - power

    # In standard errors of a constant hazard, then on until any effect is plain to see.
    steps = np.geomspace(1e-3, 1e9, 26) / (scale * math.sqrt(nobs))
    if hypothesis.alternative == "equivalence":
        steps = np.append(steps[steps < hypothesis.limit], hypothesis.limit)
    near, near_gap = 0.0, gap(0.0)
    for step in steps.tolist():
        step_gap = gap(step)
        (low, low_gap), (high, high_gap) = (near, near_gap), (step, step_gap)
        if math.isnan(low_gap) != math.isnan(high_gap):
            # The trials that exist end in between: close in on that edge.
            for _ in range(30):
                if low_gap < 0 <= high_gap:
                    break
                middle = (low + high) / 2
                middle_gap = gap(middle)
                if middle_gap < 0 or (math.isnan(middle_gap) and math.isnan(low_gap)):
                    low, low_gap = middle, middle_gap
                else:
                    high, high_gap = middle, middle_gap
        if low_gap < 0 <= high_gap:
            return solve(optimize.brentq(gap, low, high, xtol=1e-12 * high))
        near, near_gap = step, step_gap

    reached = [value for value in powers if value > hypothesis.alpha * (1 + 1e-9)]
    if not reached and refusals:
        raise ValueError(refusals[0])
    if max(powers) >= power:
        raise ValueError(
            f"The power is above {power:g} as near the null hypothesis as a trial exists, so no "
            f"effect has just that power. Nearer to it: {refusals[0]}"
        )
    raise ValueError(
        f"power={power:g} cannot be reached with {nobs:g} subjects: no effect gives more than "
        f"about {max(powers):.2g}. Give more subjects or longer follow-up, or ask for less."
    )


def split(nobs: float, ratio: float) -> tuple[int, int]:
    """Return the whole arms that add up to ``nobs`` and are nearest to ``ratio``."""
    first = round(nobs / (1 + ratio))
    if nobs != round(nobs) or not 0 < first < nobs:
        raise ValueError(
            f"nobs must be a whole number that leaves a subject in each arm, not {nobs:g}. "
            "summary_frame(effect=, power=) rounds a sample size up to whole arms."
        )
    return first, round(nobs) - first


def with_arms(trial: Trial, arms: tuple[int, int]) -> Trial:
    """Return the trial with the ratio that whole arms really have."""
    return replace(trial, ratio=arms[1] / arms[0])


def rounded_up(exact: Solution, test: str) -> Solution:
    """Return the solution with each arm rounded up, and at least the power that was asked for."""
    ratio = exact.trial.ratio
    first = exact.nobs / (1 + ratio) * (1 - 1e-10)
    while True:
        arms = math.ceil(first), math.ceil(first * ratio)
        whole = for_power(with_arms(exact.trial, arms), test, exact.hypothesis, sum(arms))
        # Least squares is not efficient, so one more subject in one arm can cost it power.
        if whole.power >= exact.power - 1e-9:
            return whole
        first += 1 / max(ratio, 1)
