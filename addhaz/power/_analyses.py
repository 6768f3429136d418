"""The three analyses of a two-arm trial. Each returns an estimate and its standard error."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from .._engines import likelihood
from .._engines.least_squares.estimator import Estimator
from .._engines.risk_sets.problem import Problem

Analysis = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[float, float]]


def weibull(time: np.ndarray, event: np.ndarray, arm: np.ndarray) -> tuple[float, float]:
    """Fit as ``ParametricAdditiveHazards`` does by default."""
    fit = likelihood.fit([likelihood.single_transition(time, event, additive=arm)])
    if not fit.converged:
        raise ValueError("the fit did not converge")
    return float(fit.params[0]), float(fit.bse[0])


def lin_ying(time: np.ndarray, event: np.ndarray, arm: np.ndarray) -> tuple[float, float]:
    """Fit as ``AdditiveHazards`` does by default."""
    problem = Problem(time, event.astype(np.int8), arm[None], np.empty((0, len(time))))
    estimator = Estimator()
    fits = estimator.solve(problem)
    return float(fits[0].params[0]), float(np.sqrt(estimator.sandwich(problem, fits, False)[0, 0]))


def cox(time: np.ndarray, event: np.ndarray, arm: np.ndarray) -> tuple[float, float]:
    """Maximise Cox's partial likelihood, with Breslow's ties.

    With two arms it depends only on the odds of arm 1 in each event's risk set, which makes it
    a logistic regression with an offset, and far quicker than a general fit.
    """
    when, in_arm_1 = time[event], arm[event] == 1
    at_risk = np.array(
        [
            len(times) - np.searchsorted(times, when)
            for times in (np.sort(time[arm == 0]), np.sort(time[arm == 1]))
        ]
    )
    both = at_risk.all(axis=0)
    offset, observed = np.log(at_risk[1, both] / at_risk[0, both]), in_arm_1[both].sum()
    if not 0 < observed < len(offset):
        raise ValueError("the hazard ratio is 0 or infinite")
    estimate = 0.0
    for _ in range(100):
        chance = expit(offset + estimate)
        information = chance @ (1 - chance)
        step = (observed - chance.sum()) / information
        if abs(step) < 1e-10:
            return estimate, float(information**-0.5)
        # The curvature changes by at most a factor of e over a step of 1, so this cannot diverge.
        estimate += float(np.clip(step, -1, 1))
    raise ValueError("the fit did not converge")


ANALYSES: dict[str, Analysis] = {"weibull": weibull, "lin-ying": lin_ying, "cox": cox}
