"""Synthetic trials follow the design, and are analysed as the models analyse them."""

import numpy as np
import pytest
from joblib import parallel_config
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg

from addhaz import AdditiveHazards, ConvergenceWarning, ParametricAdditiveHazards
from addhaz.power import AdditiveHazardsPower
from addhaz.power._analyses import ANALYSES
from addhaz.power._hypothesis import Hypothesis
from addhaz.power._simulation import draw
from addhaz.power._trial import Trial

UNIFORM = stats.uniform(0, 7)


def one_trial(seed, effect=0.1, arms=(60, 90)):
    return draw(Trial(5, 0.8, effect, 1, UNIFORM, 6), arms, np.random.default_rng(seed))


@pytest.mark.parametrize("effect", [0.1, 0, -0.1])
def test_draws_follow_the_design(effect):
    time, event, arm = one_trial(0, effect, (10_000, 20_000))
    assert arm.sum() == 20_000
    assert time.max() == 6
    grid = np.array([0.1, 1, 3, 5.9])
    for z in 0, 1:
        expected = np.exp(-((grid / 5) ** 0.8) - z * effect * grid) * UNIFORM.sf(grid)
        assert (time[arm == z, None] > grid).mean(axis=0) == pytest.approx(expected, abs=0.015)
    share = Trial(5, 0.8, effect, 2, UNIFORM, 6).event_fraction()
    assert event.mean() == pytest.approx(share, abs=0.01)


@pytest.mark.parametrize(("effect", "digits"), [(0.1, 12), (0.1, 0), (10, 12)])
def test_cox_against_statsmodels(effect, digits):
    time, event, arm = one_trial(1, effect)
    time = time.round(digits)
    expected = PHReg(time, arm, event, ties="breslow").fit()
    assert ANALYSES["cox"](time, event, arm) == pytest.approx((*expected.params, *expected.bse))


@pytest.mark.parametrize(
    ("test", "model"), [("weibull", ParametricAdditiveHazards), ("lin-ying", AdditiveHazards)]
)
def test_analyses_and_decisions_are_those_of_the_models(test, model):
    time, event, arm = one_trial(2)
    results = model(time, arm, event).fit()
    estimate, se = ANALYSES[test](time, event, arm)
    assert (estimate, se) == pytest.approx((*results.params, *results.bse), rel=1e-9)
    claims = {("two-sided", None, None): results.pvalues.iloc[0]}
    for alternative, margin in ("equivalence", 0.8), ("less", 0.8), ("greater", 0.1):
        claims[alternative, margin, 5] = results.equivalence_test(
            results.params.index[0], margin, tau=5, alternative=alternative
        ).pvalue
    for (alternative, margin, tau), p in claims.items():
        assert Hypothesis.checked(alternative, p * 1.001, margin, tau).rejects(estimate, se)
        assert not Hypothesis.checked(alternative, p * 0.999, margin, tau).rejects(estimate, se)


@pytest.mark.parametrize(
    ("options", "effect", "claim", "n_reps"),
    [
        ({"shape": 2}, 0.06, {}, 200),
        ({"shape": 1, "test": "lin-ying"}, -0.04, {"alternative": "less"}, 400),
        ({"shape": 0.5, "test": "lin-ying", "ratio": 2}, 0.02, {"margin": 0.7}, 1000),
        ({"shape": 2, "test": "lin-ying", "censoring": "weibull", "event_fraction": 0.6}, 0.05, {}, 1000),
    ],
)  # fmt: skip
def test_simulated_power_is_near_the_calculated(options, effect, claim, n_reps):
    design = AdditiveHazardsPower(5, **{"censoring": UNIFORM, **options})
    found = design.simulate_power(effect, 450, n_reps=n_reps, rng=3, **claim)
    assert found.power == pytest.approx(design.power(effect, 450, **claim), abs=3 * found.se)
    assert found.se == pytest.approx(np.sqrt(found.power * (1 - found.power) / n_reps))
    assert found.events == pytest.approx(design.expected_events(effect, 450), rel=0.015)
    assert (found.nobs0 + found.nobs1, found.nobs1 / found.nobs0) == (450, design.ratio)
    assert (found.n_reps, found.n_failed, found.test) == (n_reps, 0, design.test)


def test_the_seed_alone_decides_the_trials():
    def run(**options):
        design = AdditiveHazardsPower(5, 1, censoring=UNIFORM, test="lin-ying")
        return design.simulate_power(0.1, 100, n_reps=40, **options)

    with parallel_config("threading"):
        assert run(rng=1, n_jobs=2, test="cox") == run(rng=1, test="cox")
    assert run(rng=1, test="cox").events == run(rng=1).events != run(rng=2).events


def test_failed_trials_are_counted_and_show_nothing():
    # Arm 0 has no event in about 3 trials of 5. In the rest, the difference is plain.
    design = AdditiveHazardsPower(100, 1, followup=1)
    with pytest.warns(ConvergenceWarning, match="count as showing nothing"):
        found = design.simulate_power(2, 100, test="cox", n_reps=200, rng=0)
    assert found.n_failed / 200 == pytest.approx(np.exp(-0.5), abs=0.1)
    assert found.power == pytest.approx(1 - found.n_failed / 200)
    assert found.errors == {"the hazard ratio is 0 or infinite": found.n_failed}
    assert f"{found.n_failed} failed: the hazard ratio" in repr(found)
    assert found.events == pytest.approx(design.expected_events(2, 100), rel=0.02)


def test_no_trial_can_be_analysed():
    with pytest.raises(ValueError, match="No trial could be analysed: there were no events"):
        AdditiveHazardsPower(1e9, 1, followup=1).simulate_power(0, 10, n_reps=5, rng=0)
