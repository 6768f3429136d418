"""One fully specified trial: its share of events, and the precision of each estimator.

The integrals run over x = log(t / scale), with hazards in units of 1 / scale. That removes the
time unit, and turns the power of t by which a Weibull hazard is infinite at 0 into a smooth tail.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ._quadrature import adaptive_rule

# The integrals stop where their tails have fallen by exp(-_DEPTH) at least.
_DEPTH = 45.0
# A hazard within this share of the baseline's from zero is zero to rounding error.
_CLEARANCE = 1e-9
# From this shape on, with no effect, the Weibull score for the effect has no third moment; from
# 2 on it has no variance either.
_IRREGULAR_SHAPE = 1.5


class Precision(NamedTuple):
    """What one subject contributes to the estimate of the effect.

    ``sd / sqrt(nobs)`` is the standard error. The estimate is a weighted sum over events, and
    ``nobs * effective_events`` equal terms would have the same Berry-Esseen ratio: when a few
    events carry most of the weight it is small, and the estimate is far from normal.
    """

    sd: float
    effective_events: float


class _ArmHazards(NamedTuple):
    """At each node: x, and a row for each arm of hazards and of person-time per unit of x."""

    x: np.ndarray
    hazard: np.ndarray
    exposure: np.ndarray

    @property
    def events(self) -> np.ndarray:
        return self.hazard * self.exposure


@dataclass(frozen=True)
class Trial:
    """Arm 0 has a Weibull hazard; arm 1 has ``effect`` more, and is ``ratio`` times as large."""

    scale: float
    shape: float
    effect: float
    ratio: float
    censoring: Any
    followup: float | None

    @property
    def end(self) -> float:
        """The longest possible follow-up."""
        last = math.inf if self.censoring is None else float(self.censoring.support()[1])
        return min(last, self.followup or math.inf)

    @property
    def positive_until(self) -> float:
        """The time up to which the hazard of arm 1 stays above zero."""
        drop = -self.effect * self.scale * (1 + _CLEARANCE)
        if drop <= 0 or (self.shape == 1 and drop < 1):
            return math.inf
        if self.shape >= 1:
            return 0.0
        return self._baseline_reaches(drop)

    def _baseline_reaches(self, level: float) -> float:
        return self.scale * math.exp(min(math.log(level / self.shape) / (self.shape - 1), 600))

    def check(self) -> Trial:
        """Return the trial, if its hazard is positive throughout follow-up."""
        if self.positive_until < self.end:
            self.refuse_hazard()
        return self

    def refuse_hazard(self) -> NoReturn:
        """Say where the hazard of arm 1 is not positive, and what to do about it."""
        swap = (
            "Take the arm with the lower hazard as the baseline, with its own scale and shape "
            "(refit a pilot with that arm coded 0), and give a positive effect"
        )
        if self.shape < 1:
            span = f"from time {self.positive_until:.4g} on"
            swap += "; or end follow-up before then with followup="
        elif self.shape == 1:
            span = f"at all times, since the baseline hazard is {1 / self.scale:.4g}"
            swap = "Give a smaller effect, in events per unit of the time in which scale is given"
        else:
            crossing = self._baseline_reaches(-self.effect * self.scale)
            span = f"from time 0 to {min(crossing, self.end):.4g}"
        raise ValueError(
            f"With effect={self.effect:g} the hazard of arm 1 is negative or zero {span}, so "
            f"there is no such trial. {swap}."
        )

    def event_fraction(self) -> float:
        """Return the expected share of subjects whose event is observed."""
        curves, weights = self._integrate(lambda c: c.events.sum(axis=0, keepdims=True))
        return min(float(curves.events.sum(axis=0) @ weights), 1.0)

    def is_irregular(self, test: str) -> bool:
        """Return whether no sample size of practical use makes the estimate nearly normal."""
        return test == "weibull" and self.effect == 0 and self.shape >= _IRREGULAR_SHAPE

    def precision(self, test: str) -> Precision:
        """Return the large-sample precision of the Weibull or the Lin-Ying estimate."""
        if self.is_irregular(test):
            raise ValueError(
                f"With no effect and a shape of {_IRREGULAR_SHAPE:g} or more, the Weibull "
                "estimate rests on the first few events and a normal approximation fails. Use "
                "test='lin-ying', or simulate_power."
            )
        influence, events = self._weibull() if test == "weibull" else self._lin_ying()
        # Scaled before it is raised to a power: the weight of a very early event can be huge.
        terms = np.abs(influence) * np.sqrt(events)
        sd = math.sqrt((terms**2).sum())
        third = ((terms / sd) ** 2 * np.abs(influence) / sd).sum()
        return Precision(sd / self.scale, float(third**-2))

    def _weibull(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the influence of an event at each node in each arm, and the events there.

        The information is the sum over events of s s', with s the gradient of the log hazard.
        Regressing the effect's score on the baseline's gives the effect's entry of its inverse
        without forming the matrix, whose condition number would be the square.
        """
        curves, weights = self._integrate(
            lambda c: np.vstack([c.events, c.exposure[1] / c.hazard[1]]), early=True
        )
        events = curves.events * weights
        x = curves.x - (events * curves.x).sum() / events.sum()
        # With 1 and x, this spans the scores for the scale and the shape.
        part = curves.hazard[0] / curves.hazard
        baseline = np.stack([part, part * x], axis=-1)
        score = np.array([[0.0], [1.0]]) / curves.hazard
        root = np.sqrt(events)
        fitted = np.linalg.lstsq(
            (baseline * root[..., None]).reshape(-1, 2), (score * root).ravel(), rcond=None
        )[0]
        efficient = score - baseline @ fitted
        return efficient / ((efficient * root) ** 2).sum(), events

    def _lin_ying(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the same for least squares: the arm less its mean over the risk set, over A."""

        def integrands(c: _ArmHazards) -> np.ndarray:
            centred = self._centred_arm(c.x)
            return np.vstack([c.events * centred**2, c.exposure * centred**2])

        curves, weights = self._integrate(integrands)
        centred = self._centred_arm(curves.x)
        a = (curves.exposure * centred**2).sum(axis=0) @ weights
        return centred / a, curves.events * weights

    def _centred_arm(self, x: np.ndarray) -> np.ndarray:
        log_odds = math.log(self.ratio) - self.effect * self.scale * np.exp(x)
        return np.array([[-1.0], [1.0]]) * np.exp(-np.logaddexp(0, [-log_odds, log_odds]))

    def _curves(self, x: np.ndarray) -> _ArmHazards:
        time, excess = np.exp(x), np.array([[0.0], [self.effect * self.scale]])
        hazard = self.shape * np.exp((self.shape - 1) * x) + excess
        shares = np.array([[1.0], [self.ratio]]) / (1 + self.ratio)
        exposure = shares * np.exp(x - np.exp(self.shape * x) - excess * time)
        if self.censoring is not None:
            with np.errstate(all="ignore"):
                exposure *= self.censoring.sf(self.scale * time)
        return _ArmHazards(x, np.maximum(hazard, 1e-300), exposure)

    def _integrate(
        self, integrands: Callable[[_ArmHazards], np.ndarray], early: bool = False
    ) -> tuple[_ArmHazards, np.ndarray]:
        """Return the curves on nodes fit for ``integrands``, and the nodes' weights.

        ``early`` reaches far enough toward time 0 for the reciprocal of a rising hazard.
        """
        shape, excess = self.shape, self.effect * self.scale
        # Wherever it is positive, arm 1 has at least this share of arm 0's cumulative hazard.
        least = 1.0 if excess >= 0 else 1 + excess if shape == 1 else 1 - shape
        upper = min(math.log((_DEPTH + 6 / shape) / least) / shape, math.log(self.end / self.scale))
        # The earliest time at which the baseline, the effect or censoring thins the risk set.
        start = min(0.0, upper, -math.log(excess) if excess > 0 else 0.0)
        if self.censoring is not None:
            typical = self.censoring.isf(self.censoring.sf(0) / 2)
            start = min(start, math.log(typical / self.scale))
        lower = start - _DEPTH / min(shape, 1)
        if early and shape > 1:
            lower += min(math.log(excess) if excess > 0 else 0.0, 0) - _DEPTH
        # Panels are narrow where the events are, and widen down the tail.
        width = 1 / max(shape, 1)
        tail = start - np.geomspace(start - lower, width, 16)
        body = np.linspace(start, upper, 1 + math.ceil((upper - start) / width))
        nodes, weights = adaptive_rule(
            lambda x: integrands(self._curves(x)), np.concatenate([tail, body])
        )
        return self._curves(nodes), weights
