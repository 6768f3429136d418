"""Power by analysing synthetic trials."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support.parallel import replicate, seeds
from .._support.pickling import Public
from .._support.warnings import ConvergenceWarning, warn
from ..simulate import additive_hazards
from ..simulate._draws import draw_censoring, observe
from ._analyses import ANALYSES
from ._hypothesis import Hypothesis
from ._trial import Trial


@dataclass(frozen=True, repr=False)
class SimulatedPower(metaclass=Public):
    """The outcome of ``simulate_power``.

    Attributes
    ----------
    power, se : float
        The share of all the trials that showed the claim, and its Monte Carlo standard error.
    test : str
        The analysis.
    nobs0, nobs1 : int
        The subjects in each arm.
    events : float
        The mean number of events in a trial.
    n_reps, n_failed : int
        The trials drawn, and those that could not be analysed. These count as showing nothing.
    errors : dict
        How many trials failed for each reason.
    """

    power: float
    se: float
    test: str
    nobs0: int
    nobs1: int
    events: float
    n_reps: int
    n_failed: int
    errors: dict[str, int]

    def __repr__(self) -> str:
        lines = [
            f"Simulated power of the {self.test} test: {self.power:.3f} "
            f"(Monte Carlo error {self.se:.3f})",
            f"{self.n_reps:,} trials of {self.nobs0:,} + {self.nobs1:,} subjects, "
            f"{self.events:,.1f} events on average, {self.n_failed:,} failed",
        ]
        lines += [f"{n:,} failed: {reason}" for reason, n in list(self.errors.items())[:5]]
        return "\n".join(lines)


def draw(
    trial: Trial, arms: tuple[int, int], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the times, events and arms of one synthetic trial."""
    arm = np.repeat([0.0, 1.0], arms)
    if trial.effect < 0:
        data = additive_hazards(
            len(arm),
            trial.effect,
            scale=trial.scale,
            shape=trial.shape,
            covariates={"z": arm},
            censoring=trial.censoring,
            followup=trial.followup,
            rng=rng,
        )
        return data["time"].to_numpy(), data["event"].to_numpy() == 1, arm
    # An added hazard is a second, exponential, cause of the event. Drawing it so needs no
    # numerical inversion, which would take longer than most analyses.
    times = trial.scale * rng.weibull(trial.shape, len(arm))
    if trial.effect > 0:
        times[arms[0] :] = np.minimum(times[arms[0] :], rng.exponential(1 / trial.effect, arms[1]))
    return *observe(times, draw_censoring(len(arm), trial.censoring, trial.followup, rng)), arm


def simulate(
    trial: Trial,
    arms: tuple[int, int],
    hypothesis: Hypothesis,
    test: str,
    n_reps: int,
    rng: Any,
    n_jobs: int | None,
    progress: bool,
) -> SimulatedPower:
    """Draw and analyse ``n_reps`` trials."""
    task = functools.partial(_one_trial, trial, arms, hypothesis, test)
    outcomes = replicate(task, seeds(rng, n_reps), n_jobs=n_jobs, progress=progress, label="Trials")
    if outcomes.n_failed:
        raise ValueError(f"The trials could not be drawn: {outcomes.commonest_error}")
    events, shown, reasons = zip(*outcomes.values, strict=True)
    outcomes.errors.update(filter(None, reasons))
    if outcomes.n_failed == n_reps:
        raise ValueError(
            f"No trial could be analysed: {outcomes.commonest_error}. Give more subjects or "
            "longer follow-up."
        )
    if outcomes.n_failed:
        warn(
            f"{outcomes.n_failed:,} of {n_reps:,} trials could not be analysed, and count as "
            f"showing nothing. The commonest reason: {outcomes.commonest_error}.",
            ConvergenceWarning,
        )
    power = sum(shown) / n_reps
    return SimulatedPower(
        power,
        math.sqrt(power * (1 - power) / n_reps),
        test,
        *arms,
        sum(events) / n_reps,
        n_reps,
        outcomes.n_failed,
        dict(outcomes.errors.most_common()),
    )


def _one_trial(
    trial: Trial, arms: tuple[int, int], hypothesis: Hypothesis, test: str, seed: Any
) -> tuple[int, bool, str]:
    """Return the events, whether the claim was shown, and why the analysis failed if it did.

    A failure is returned, not raised, so that its events still count toward the mean.
    """
    time, event, arm = draw(trial, arms, np.random.default_rng(seed))
    events = int(event.sum())
    if not events:
        return 0, False, "there were no events"
    try:
        estimate, se = ANALYSES[test](time, event, arm)
    except (ValueError, ArithmeticError) as error:
        return events, False, str(error).rstrip(".") or type(error).__name__
    if not 0 < se < math.inf:
        return events, False, "the estimate has no standard error"
    return events, hypothesis.rejects(estimate, se), ""
