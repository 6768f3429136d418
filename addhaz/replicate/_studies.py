"""Run a paper's simulations, and judge a figure that has Monte Carlo error on both sides."""

from __future__ import annotations

import functools
import math
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._support.parallel import replicate, seeds
from ._figures import DIFFERS, FAILED, WITHIN, Figure, rounding

# In standard errors of the difference. The full run has about 1,200 simulated figures, so chance
# alone puts a few of them past the first limit, but one past the second only in 1 run of 100.
AGREES, TOO_FAR = 3.0, 4.5
# With fewer, the Monte Carlo error is itself too uncertain to judge by.
FEWEST_REPLICATES = 20
_MOST_FAILURES = 0.05
# In a sample of a few hundred, how far the mean standard error may be from the true spread, and
# from its own large-sample limit.
_SE_SLACK, _LIMIT_SLACK = 0.15, 0.05

_CHANCE = (
    f"The gap is {AGREES:g} to {TOO_FAR:g} Monte Carlo standard errors, as chance makes it for "
    "about 1 figure in 370."
)


@dataclass(frozen=True)
class Settings:
    """What the command line asked for. ``prostate`` has the causes of death, or is None."""

    full: bool = False
    replicates: int | None = None
    seed: int = 0
    n_jobs: int | None = None
    progress: bool = False
    prostate: pd.DataFrame | None = None

    def count(self, printed: int, quick: int) -> int:
        """Return how many replicates to run: the paper's number in a full run."""
        return self.replicates or (printed if self.full else quick)

    def rng(self, *design: Any) -> np.random.Generator:
        """Return a design's own stream, which is the same whatever else is run."""
        return np.random.default_rng([self.seed, zlib.crc32(repr(design).encode())])


@dataclass(frozen=True)
class Study:
    """A row of results for each replicate of each design, with anything that went wrong."""

    draws: dict[Any, pd.DataFrame]
    notes: list[str]
    failures: list[Figure]


def run(
    label: str,
    trial: Callable[[Any, np.random.Generator], Mapping[Any, float]],
    counts: Mapping[Any, int],
    settings: Settings,
) -> Study:
    """Call ``trial(design, rng)`` as often as ``counts`` says for each design."""
    inputs = [(d, seed) for d, n in counts.items() for seed in seeds(settings.rng(label, d), n)]
    task = functools.partial(_one, trial)
    outcomes = replicate(
        task, inputs, n_jobs=settings.n_jobs, progress=settings.progress, label=label
    )
    done: dict[Any, list[Any]] = {design: [] for design in counts}
    for (design, _), value in zip(inputs, outcomes.values, strict=True):
        if value is not None:
            done[design].append(value)
    if min(map(len, done.values())) < 2:
        raise RuntimeError(f"{label} could not be run: {outcomes.commonest_error}")
    sizes = " or ".join(f"{n:,}" for n in sorted(set(counts.values())))
    notes, failures = [f"Synthetic data, {sizes} replicates of each design."], []
    if outcomes.n_failed:
        notes.append(
            f"{outcomes.n_failed:,} of {len(inputs):,} replicates could not be fitted and are left "
            f"out. The commonest reason: {outcomes.commonest_error}"
        )
        failures = too_many_failures(outcomes.n_failed, len(inputs))
    return Study({d: pd.DataFrame(values) for d, values in done.items()}, notes, failures)


def _one(trial: Callable[..., Any], item: tuple[Any, Any]) -> Any:
    return trial(item[0], np.random.default_rng(item[1]))


def too_many_failures(failed: int, total: int) -> list[Figure]:
    """Return a failure if so many fits failed that the rest may not be typical."""
    if stats.binom.sf(failed - 1, total, _MOST_FAILURES) > stats.norm.sf(AGREES):
        return []
    why = f"No more than {_MOST_FAILURES:.0%} of the fits should fail."
    return [Figure("share of fits that failed", "-", failed / total, FAILED, why)]


def judged(name: str, printed: str, ours: float, error: float, why: str | None = None) -> Figure:
    """Judge a gap against its standard error. ``why``, if given, excuses a large one."""
    gap = abs(ours - float(printed)) - rounding(printed)
    return _verdict(name, printed, ours, error, gap / error if error else math.inf * gap, why)


def _verdict(
    name: str, printed: str, ours: float, error: float, z: float, why: str | None
) -> Figure:
    if z <= AGREES:
        return Figure(name, printed, ours, WITHIN, "", error)
    if math.isfinite(ours) and (why or z <= TOO_FAR):
        return Figure(name, printed, ours, DIFFERS, why or _CHANCE, error)
    why = f"The gap is over {TOO_FAR:g} Monte Carlo standard errors, and nothing explains it."
    return Figure(name, printed, ours, FAILED, why, error)


def rate(
    name: str, printed: str, theirs: int, hits: int, count: int, why: str | None = None
) -> Figure:
    """Judge a rejection rate by Fisher's exact test, since many are near 0 or 1."""
    total = hits + round(float(printed) * theirs)
    law = stats.hypergeom(count + theirs, total, count)
    z = stats.norm.isf(min(law.cdf(hits), law.sf(hits - 1), 0.5))
    pooled = total / (count + theirs)
    error = math.sqrt(pooled * (1 - pooled) * (1 / count + 1 / theirs))
    return _verdict(name, printed, hits / count, error, z, why)


class Estimates:
    """One parameter's replicates, to set against a study of ``theirs`` replicates.

    Each method's ``why`` counts only if ours passes a check that does not involve the paper's
    estimator, so that a known difference cannot hide a fault of ours.
    """

    def __init__(self, values: Sequence[float], errors: Any, truth: float, theirs: int) -> None:
        kept = np.isfinite(values)
        self._values, self._errors = np.asarray(values)[kept], np.asarray(errors)[kept]
        self._truth, self._size = truth, len(self._values)
        self._both = math.sqrt(1 / self._size + 1 / theirs)
        self._sd = float(self._values.std(ddof=1))
        # The relative error of a standard deviation, for one replicate. Few replicates
        # understate the kurtosis, so it is taken as no less than the normal's.
        self._relative = math.sqrt((max(stats.kurtosis(self._values), 0) + 2) / 4)

    def mean(self, name: str, printed: str, why: str | None = None, bias: bool = False) -> Figure:
        """Judge the mean or the bias; ``why`` needs ours to be nearer the truth."""
        origin = self._truth * bias
        ours, truth = float(self._values.mean()) - origin, self._truth - origin
        nearer = abs(ours - truth) < abs(float(printed) - truth)
        return judged(name, printed, ours, self._sd * self._both, why if nearer else None)

    def sd(self, name: str, printed: str, why: str | None = None) -> Figure:
        """Judge the standard deviation; ``why`` needs our standard errors to match it."""
        error = max(self._sd, float(printed)) * self._relative * self._both
        return judged(name, printed, self._sd, error, why if self._calibrated else None)

    def se(self, name: str, printed: str, why: str | None = None) -> Figure:
        """Judge the mean standard error; ``why`` needs it to match the standard deviation."""
        ours, error = float(np.nanmean(self._errors)), np.nanstd(self._errors, ddof=1) * self._both
        return judged(name, printed, ours, float(error), why if self._calibrated else None)

    def se_is_near(self, expected: float) -> bool:
        """Whether the mean standard error is the given large-sample one."""
        error = np.nanstd(self._errors, ddof=1) / math.sqrt(self._size)
        return abs(np.nanmean(self._errors) - expected) <= _LIMIT_SLACK * expected + TOO_FAR * error

    @property
    def _calibrated(self) -> bool:
        gap = abs(math.log(np.nanmean(self._errors) / self._sd))
        return gap <= _SE_SLACK + AGREES * self._relative / math.sqrt(self._size)
