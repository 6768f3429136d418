"""The default knots where the baselines are far from constant, on synthetic data.

    pytest -m slow -s tests/engines/likelihood/test_peaked_baselines.py

The thesis's baselines are constant, which flatters few knots. Here the hazard of illness peaks
early, as that of relapse often does. What a spline cannot follow is taken for frailty, so too few
knots bias theta however large the sample. Even with the thesis's four, theta's interval covers
just under 93% with the broad peak and 80% with the sharp one; both are marked as expected failures.
"""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

from addhaz._engines.likelihood import fit, illness_death

from .test_simulation_study import covers_theta

pytestmark = pytest.mark.slow

REPLICATES = 1000
TRUTH = np.array([0.2, 0.15, 0.4, 1.0])
GRID = np.linspace(0, 8, 4001)
ILLNESS = {
    "broad": 0.1 + 0.6 * (GRID / 0.7) * np.exp(1 - GRID / 0.7),
    "sharp": 0.1 + 0.8 * (GRID / 0.6) ** 2 * np.exp(2 - 2 * GRID / 0.6),
}
DEATHS = 0.1 + 0.03 * GRID, 0.3 + 0.5 * np.exp(-GRID / 2)


def draw(peak, nobs, number):
    """Invert the cumulative hazards, on the forward clock."""
    rng = np.random.default_rng([100 + list(ILLNESS).index(peak), number])
    z = rng.integers(2, size=nobs)
    levels = rng.standard_exponential((3, nobs)) / rng.gamma(1 / TRUTH[3], TRUTH[3], nobs)
    illness, death, after = times = np.empty((3, nobs))
    for arm in 0, 1:
        rows = z == arm
        for k, baseline in enumerate([ILLNESS[peak], *DEATHS]):
            curve = cumulative_trapezoid(baseline + arm * TRUTH[k], GRID, initial=0)
            passed = np.interp(illness[rows], GRID, curve) if k == 2 else 0
            times[k, rows] = np.interp(passed + levels[k, rows], curve, GRID, right=np.inf)
    end = rng.uniform(2, 8, nobs)
    ill = illness < np.minimum(death, end)
    death = np.where(ill, after, death)
    time2 = np.minimum(death, end)
    return (np.where(ill, illness, time2), ill, time2, death < end), z


def transitions(peak, nobs, number, knots):
    columns, z = draw(peak, nobs, number)
    return illness_death(*columns, additive=z, knots=knots).transitions


@cache
def study(peak):
    """Return the relative bias and the coverage, in rows for the default and for four knots."""
    errors, hits = np.empty((2, REPLICATES, 2, 4))
    for number in range(REPLICATES):
        known = {}
        for row, knots in enumerate([None, 4]):
            built = transitions(peak, 400, number, knots)
            bases = tuple(transition.baselines for transition in built)
            if bases not in known:
                result = fit(built, frailty=True)
                assert result.converged
                error = result.params[:4] - TRUTH
                wald = np.abs(error[:3]) <= 1.959964 * result.bse[:3]
                known[bases] = error / TRUTH, [*wald, bool(covers_theta(result, TRUTH[3], number))]
            errors[number, row], hits[number, row] = known[bases]
    bias, coverage = errors.mean(axis=0), hits.mean(axis=0)
    print(
        f"\n{peak} peak, default knots: bias % {np.round(100 * bias[0], 1)} "
        f"+- {np.round(100 * errors[:, 0].std(axis=0) / np.sqrt(REPLICATES), 1)}, "
        f"coverage % {np.round(100 * coverage[0], 1)}",
        flush=True,
    )
    return bias, coverage


@pytest.mark.parametrize("peak", ILLNESS)
def test_the_default_is_no_worse_than_four_knots(peak):
    bias, coverage = study(peak)
    # The allowances are about one Monte Carlo standard error.
    assert np.all(np.abs(bias[0]) <= np.abs(bias[1]) + 0.015)
    assert np.all(coverage[0] >= coverage[1] - 0.007)


@pytest.mark.xfail(reason="theta is biased upward with four knots", raises=AssertionError)
@pytest.mark.parametrize("peak", ILLNESS)
def test_coverage_of_theta(peak):
    assert 0.93 <= study(peak)[1][0, 3] <= 0.97


def test_more_knots_remove_the_bias_that_a_large_sample_does_not():
    fits = {k: fit(transitions("sharp", 20_000, 0, k), frailty=True) for k in (0, 1, 2, 4, 10)}
    print(
        "\n20,000 subjects, theta by knots:", {k: round(f.model.theta, 2) for k, f in fits.items()}
    )
    assert np.all(np.abs(fits[10].params[:4] - TRUTH) < 3 * fits[10].bse[:4])
    assert fits[2].model.theta - TRUTH[3] > 3 * fits[2].bse[3]
