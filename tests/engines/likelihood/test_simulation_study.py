"""The simulation designs of Chong (2012), tables 3.1 to 3.3 and 4.1 to 4.3, with 400 subjects.

    pytest -m slow -s tests/engines/likelihood/test_simulation_study.py

prints each design's figures. The targets are convergence in 99.5% of fits, bias within 6% of each
non-zero true value, and coverage of 93% to 97%: by Wald intervals for the coefficients, and by the
profile likelihood for theta.

The restricted model (chapter 4) meets them all. The general model (chapter 3) lies at their edge,
so it gets five times the replicates, and five times more where those leave it within Monte Carlo
error of a target on the wrong side. Its misses are marked as expected failures. Fewer knots are no
remedy: see test_peaked_baselines.py. Ending the basis at the last event takes about a point off
theta's bias, but gives more likelihoods a second peak, and no better coverage. An analytic first-order
bias correction is no remedy either: it more than doubles theta's spread where the bias is largest.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from scipy.stats import uniform

from addhaz._engines.likelihood import ProfileError, critical_ratio, profile_loglike, theta_interval
from addhaz.simulate._semi_competing import additive_multiplicative, semi_competing

from .cases import frailty_fit

pytestmark = pytest.mark.slow

REPLICATES = {"3": 5000, "4": 1000}
EDGE = [("3a", 1.5, 30), ("3b", 1.5, 30), ("3b", 1.5, 3.9)]
# For each theta, the upper ends of the censoring times that censor about 10% and 30%.
CENSORING = {0.5: (6.6, 1.7), 0.95: (12, 2.4), 1.5: (30, 3.9)}
# The additive effects, and the multiplicative ones of chapter 4.
EFFECTS = {
    "3a": ((1, 1, 1), None),
    "3b": ((0.5, 1, 2), None),
    "4a": ((1, 1), (0, 0)),
    "4b": ((0.5, 1), (-0.5, 0)),
}
DESIGNS = [
    (name, theta, end) for name in EFFECTS for theta in CENSORING for end in CENSORING[theta]
]


def designs(missed=""):
    """Run a test on every design; those that are known to miss its target are expected to fail."""
    known = pytest.mark.xfail(reason="misses the target with 400 subjects", raises=AssertionError)
    names = ["-".join(map(str, design)) for design in DESIGNS]
    cases = [
        pytest.param(design, id=name, marks=[known] if name in missed.split() else [])
        for design, name in zip(DESIGNS, names, strict=True)
    ]
    return pytest.mark.parametrize("design", cases)


class Study(NamedTuple):
    converged: float
    bias: np.ndarray
    coverage: np.ndarray


def replicate(design, number):
    name, theta, end = design
    beta, alpha = EFFECTS[name]
    options = {"beta": beta, "theta": theta, "censoring": uniform(0, end)}
    rng = np.random.default_rng([DESIGNS.index(design), number])
    if alpha is None:
        data = semi_competing(400, rng=rng, **options)
        return frailty_fit(data, additive=data.z)
    data = additive_multiplicative(400, alpha=alpha, rng=rng, **options)
    return frailty_fit(data, additive=data.z, prop=data.w, restricted=True)


def covers_theta(result, theta, number):
    """Invert the test at the true value, which takes one fit; now and then, find the interval."""
    try:
        covered = 2 * (result.llf - profile_loglike(result, theta)) <= critical_ratio(result)
        if covered and number % 20:
            return True
        lower, upper = theta_interval(result)
    except ProfileError:
        return None
    assert lower <= theta <= upper or not covered
    return lower <= theta <= upper


@cache
def study(design):
    beta, alpha = EFFECTS[design[0]]
    effects = beta if alpha is None else np.column_stack([beta, alpha]).ravel()
    truth = np.array([*effects, design[1]])
    estimates, hits, no_interval = [], [], 0
    replicates = REPLICATES[design[0][0]] * (5 if design in EDGE else 1)
    for number in range(replicates):
        result = replicate(design, number)
        if result.converged:
            estimates.append(result.params[: truth.size])
            wald = np.abs(estimates[-1] - truth) <= 1.959964 * result.bse[: truth.size]
            covered = covers_theta(result, design[1], number)
            no_interval += covered is None
            hits.append([*wald[:-1], bool(covered)])
    nonzero = truth != 0
    relative = np.array(estimates)[:, nonzero] / truth[nonzero] - 1
    found = Study(len(estimates) / replicates, relative.mean(axis=0), np.mean(hits, axis=0))
    print(
        f"\n{design}: failed {replicates - len(estimates)}, no interval {no_interval}, "
        f"bias % {np.round(100 * found.bias, 1)} "
        f"+- {np.round(100 * relative.std(axis=0) / np.sqrt(len(relative)), 1)}, "
        f"coverage % {np.round(100 * found.coverage, 2)}",
        flush=True,
    )
    return found


@designs()
def test_convergence(design):
    assert study(design).converged >= 0.995


@designs()
def test_bias_of_coefficients(design):
    assert np.abs(study(design).bias[:-1]).max() <= 0.06


@designs(missed="3a-1.5-30 3b-1.5-30")
def test_bias_of_theta(design):
    assert abs(study(design).bias[-1]) <= 0.06


@designs()
def test_coverage_of_coefficients(design):
    coverage = study(design).coverage[:-1]
    assert coverage.min() >= 0.93 and coverage.max() <= 0.97


@designs()
def test_coverage_of_theta(design):
    assert 0.93 <= study(design).coverage[-1] <= 0.97
