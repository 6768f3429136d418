"""The assumptions of a two-arm trial, and the checked calculations on arrays of its numbers."""

from __future__ import annotations

import functools
import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from .._support.options import one_of, positive, probability
from .._support.warnings import DataWarning, warn
from . import _solving
from ._censoring import calibrate, check_censoring
from ._hypothesis import Hypothesis
from ._solving import FEW_EVENTS, Solution
from ._trial import Trial

# Beyond these, the times that matter span more than floating point holds.
_SHAPES = (0.1, 20.0)


@dataclass(frozen=True, repr=False, eq=False)
class Design:
    """Everything about a trial but its effect and its size. It cannot be changed once checked."""

    scale: float
    shape: float
    _: KW_ONLY
    censoring: Any = None
    followup: float | None = None
    event_fraction: float | None = None
    ratio: float = 1
    test: str = "weibull"

    def __post_init__(self) -> None:
        checks = {"scale": positive, "shape": positive, "ratio": positive}
        if self.followup is not None:
            checks["followup"] = positive
        if self.event_fraction is not None:
            checks["event_fraction"] = probability
        for name, check in checks.items():
            object.__setattr__(self, name, check(name, getattr(self, name)))
        if not _SHAPES[0] <= self.shape <= _SHAPES[1]:
            raise ValueError(
                f"shape must lie between {_SHAPES[0]:g} and {_SHAPES[1]:g}, not {self.shape:g}. "
                "The scale comes first, then the shape."
            )
        if isinstance(self.test, str) and self.test == "cox":
            raise ValueError(
                "The power of a Cox analysis is simulated, not calculated. Use "
                "simulate_power(..., test='cox')."
            )
        one_of("test", self.test, ("weibull", "lin-ying"))
        check_censoring(self.censoring, self.event_fraction)

    def __repr__(self) -> str:
        shown = {name: value for name, value in vars(self).items() if value is not None}
        if hasattr(self.censoring, "dist"):
            values = [f"{value:g}" for value in self.censoring.args]
            values += [f"{name}={value:g}" for name, value in self.censoring.kwds.items()]
            shown["censoring"] = f"{self.censoring.dist.name}({', '.join(values)})"
        for name, value in shown.items():
            if isinstance(getattr(self, name), str):
                shown[name] = repr(value)
            elif isinstance(value, float):
                shown[name] = f"{value:g}"
        return f"{type(self).__name__}({', '.join(f'{k}={v}' for k, v in shown.items())})"

    def _trial(self, effect: float, arms: tuple[int, int] | None = None) -> Trial:
        """Return the trial with this effect; censoring is calibrated at the planned ratio."""
        if not math.isfinite(effect):
            raise ValueError(f"effect must be a finite difference in hazard, not {effect!r}.")
        trial = Trial(self.scale, self.shape, effect, self.ratio, self._fixed, self.followup)
        if self.event_fraction is None:
            trial.check()
        else:
            trial = calibrate(trial, self.censoring, self.event_fraction)
        return trial if arms is None else _solving.with_arms(trial, arms)

    @property
    def _fixed(self) -> Any:
        """The censoring distribution, if it is the same at every effect."""
        return self.censoring if self.event_fraction is None else None

    def _hypothesis(
        self, alternative: str | None, alpha: float, margin: float | None, tau: float | None
    ) -> Hypothesis:
        end = Trial(self.scale, self.shape, 0.0, self.ratio, self._fixed, self.followup).end
        # The uniform family can end follow-up sooner, at a time that moves with the effect.
        if margin is not None and tau is None and end < math.inf and self.censoring != "uniform":
            tau = end
        return Hypothesis.checked(alternative, alpha, margin, tau)

    def _solve(
        self,
        effect: Any,
        nobs: Any,
        power: Any,
        alpha: Any,
        alternative: str | None,
        margin: Any,
        tau: float | None,
        whole: bool = False,
    ) -> tuple[list[Solution], tuple[int, ...]]:
        """Solve each cell of the broadcast arguments for the one that is None."""
        if sum(value is None for value in (effect, nobs, power)) != 1:
            raise ValueError(
                "Give exactly two of effect, nobs and power; the third is solved for. For "
                "equivalence of identical arms, give effect=0."
            )
        cells, shape = broadcast(effect=effect, nobs=nobs, power=power, alpha=alpha, margin=margin)
        # A table repeats its effects, and calibration is the slow step.
        trial_at = functools.cache(self._trial)
        solutions = []
        for b, n, target, size, limit in cells:
            claim = self._hypothesis(alternative, size, limit, tau)
            if n is None:
                found = _solving.for_nobs(trial_at(b), self.test, claim, claim.check_power(target))
                solutions.append(_solving.rounded_up(found, self.test) if whole else found)
                continue
            n = positive("nobs", n)
            at = functools.partial(trial_at, arms=_solving.split(n, self.ratio) if whole else None)
            if target is None:
                solutions.append(_solving.for_power(at(b), self.test, claim, n))
            else:
                target = claim.check_power(target)
                solutions.append(_solving.for_effect(at, self.test, claim, n, target, self.scale))
        return solutions, shape


def broadcast(**given: Any) -> tuple[list[tuple[Any, ...]], tuple[int, ...]]:
    """Return the arguments cell by cell, as floats or None, and the shape that they share."""
    arrays = []
    for name, value in given.items():
        try:
            array = np.asarray(value)
        except ValueError:
            array = np.empty(0)
        if value is not None and (array.dtype.kind not in "iuf" or not array.size):
            raise ValueError(f"{name} must be a number or an array of numbers, not {value!r}.")
        arrays.append(array if value is None else array.astype(float))
    try:
        spread = np.broadcast_arrays(*arrays)
    except ValueError:
        shapes = ", ".join(f"{k} {a.shape}" for k, a in zip(given, arrays, strict=True) if a.ndim)
        raise ValueError(
            f"The shapes do not match: {shapes}. For every combination, give one of them as a "
            "column, such as [[0.05], [0.1]]."
        ) from None
    return list(zip(*(array.ravel().tolist() for array in spread), strict=True)), spread[0].shape


def single(name: str, value: Any) -> float:
    """Return ``value``, if it is one number."""
    cells, shape = broadcast(**{name: value})
    if shape or value is None:
        raise ValueError(f"{name} must be one number here, not {value!r}.")
    return cells[0][0]


def shaped(values: list[float], shape: tuple[int, ...]) -> Any:
    """Return a float for scalar arguments, and otherwise an array."""
    return np.reshape(values, shape) if shape else values[0]


def warn_if_rough(solutions: list[Solution]) -> None:
    """Warn once if any of the figures rests on too few events."""
    rough = [solution for solution in solutions if solution.rough]
    if rough:
        first = rough[0]
        warn(
            f"With effect={first.trial.effect:.4g} and {first.nobs:.0f} subjects"
            + f" (and in {len(rough) - 1} more of these designs)" * (len(rough) > 1)
            + f", the estimate rests on the equivalent of fewer than {FEW_EVENTS} events, and "
            "the large-sample power can be far off. Check it with simulate_power.",
            DataWarning,
        )
