"""Newton's method for a concave log-likelihood whose maximum may lie at infinity."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg

# The gain that a step promises, for weights of mean 1, below which the likelihood is level.
_LEVEL = 1e-9
# On a level likelihood, a step this long can only be heading for infinity.
_LONG_STEP = 1e-2


class Derivatives(Protocol):
    """A log-likelihood and its derivatives; the value is not finite outside its domain."""

    llf: float

    @property
    def score(self) -> np.ndarray:
        """The gradient."""

    @property
    def information(self) -> np.ndarray:
        """Minus the Hessian."""


class ImpossibleStart(ValueError):
    """The likelihood is zero at the starting values."""


@dataclass
class Maximum:
    """Where the search ended; ``runaway`` flags the parameters that were heading for infinity."""

    x: np.ndarray
    converged: bool
    runaway: np.ndarray

    def require(self) -> np.ndarray:
        """Return ``x`` for a refit, which counts as failed unless it is a maximum."""
        if not self.converged:
            raise ValueError("the likelihood has no finite maximum")
        return self.x


def inverse(information: np.ndarray) -> np.ndarray:
    """Invert a positive definite matrix, or raise ``LinAlgError``."""
    if not len(information):
        return information
    if not np.isfinite(information).all():
        raise np.linalg.LinAlgError("the information is not finite")
    return linalg.cho_solve(linalg.cho_factor(information), np.eye(len(information)))


def _plain_step(x: np.ndarray, point: Derivatives) -> np.ndarray:
    return inverse(point.information) @ point.score


def maximise(
    evaluate: Callable[[np.ndarray], Derivatives],
    start: np.ndarray,
    maxiter: int,
    direction: Callable[[np.ndarray, Derivatives], np.ndarray] = _plain_step,
) -> Maximum:
    """Climb from ``start``. The parameters must be those of standardised columns."""
    x, step, was_level = start, np.zeros(len(start)), False
    with np.errstate(all="ignore"):
        point = evaluate(x)
        if not np.isfinite(point.llf):
            raise ImpossibleStart
        for _ in range(maxiter):
            try:
                step = direction(x, point)
            except np.linalg.LinAlgError:
                break
            length = np.abs(step).max(initial=0)
            if step @ point.score < _LEVEL:
                # An extreme value makes a standardised coefficient huge, and its last digits too.
                if (np.abs(step) <= np.maximum(_LONG_STEP, 1e-8 * np.abs(x))).all():
                    return Maximum(x + step, True, np.zeros(len(x), dtype=bool))
                # Nearly collinear columns can need one long, level step, but not two.
                if was_level:
                    break
                was_level = True
            # Far from the peak the curvature can all but vanish, and the step be absurd.
            step = step * min(1.0, max(5.0, np.abs(x).max()) / length)
            for halvings in range(30):
                trial = evaluate(x + step / 2**halvings)
                if np.isfinite(trial.llf) and trial.llf >= point.llf - 1e-13 * abs(point.llf):
                    break
            else:
                break
            x, point = x + step / 2**halvings, trial
        else:
            step = step * (np.abs(x).max(initial=0) > 20)
    return Maximum(x, False, np.abs(step) > 0.1 * np.abs(step).max(initial=0))
