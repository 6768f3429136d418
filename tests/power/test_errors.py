"""Every design that cannot be sized is refused, with its cause."""

import numpy as np
import pytest
from scipy import stats

from addhaz.power import AdditiveHazardsPower

DESIGN = AdditiveHazardsPower(5, 1, censoring=stats.uniform(0, 7))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": 0}, "scale must be a positive"),
        ({"shape": np.nan}, "shape must be a positive"),
        ({"shape": 32}, "scale comes first"),
        ({"ratio": -1}, "ratio must be a positive"),
        ({"followup": 0}, "followup must be a positive"),
        ({"test": "linying"}, "Did you mean 'lin-ying'"),
        ({"test": "cox"}, "simulate_power"),
        ({"censoring": "exponental", "event_fraction": 0.3}, "Did you mean 'exponential'"),
        ({"censoring": "uniform"}, "Give event_fraction"),
        ({"censoring": "uniform", "event_fraction": 35}, "between 0 and 1"),
        ({"event_fraction": 0.3}, "needs a family"),
        ({"censoring": stats.expon(), "event_fraction": 0.3}, "needs a family"),
        ({"censoring": 7}, "use followup="),
        ({"censoring": stats.expon}, "frozen"),
        ({"censoring": stats.norm(5, 1)}, "negative times"),
        ({"censoring": stats.randint(0, 1)}, "only time 0"),
        ({"censoring": stats.expon(scale=-1)}, "invalid parameters"),
        ({"censoring": stats.expon(scale=[1, 2])}, "arrays of them"),
    ],
)
def test_bad_designs(options, message):
    with pytest.raises(ValueError, match=message):
        AdditiveHazardsPower(**{"scale": 5, "shape": 1, **options})


@pytest.mark.parametrize(
    ("scale", "shape", "options", "effect", "message"),
    [
        # Table 2 of Chen et al. (2012).
        (9.08, 1.21, {"censoring": "exponential", "event_fraction": 0.35}, -0.1, r"from time 0 to 2\.314.*lower hazard as the baseline"),
        (5, 2, {"followup": 1, "test": "lin-ying"}, -0.1, "from time 0 to 1,"),
        (5, 1, {}, -0.2, r"at all times, since the baseline hazard is 0\.2"),
        (5, 0.5, {"followup": 21}, -0.05, "from time 20 on.*followup="),
        (5, 0.5, {"censoring": stats.expon()}, -0.05, "from time 20 on"),
        (5, 0.5, {"censoring": "uniform", "event_fraction": 0.7}, -0.05, "from time 20 on"),
        (5, 0.5, {"censoring": "uniform", "event_fraction": 0.9}, -0.05, "from time 20 on"),
        (5, 1, {"censoring": "uniform", "event_fraction": 0.5, "followup": 1}, 0.1, r"cannot be reached.* 0\.2202 of subjects"),
    ],
)  # fmt: skip
def test_trials_that_do_not_exist(scale, shape, options, effect, message):
    design = AdditiveHazardsPower(scale, shape, **options)
    for method in design.power, design.expected_events, design.simulate_power, design.summary_frame:
        with pytest.raises(ValueError, match=message):
            method(effect, 200)
    with pytest.raises(ValueError, match=message):
        design.solve_power(effect, power=0.8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"effect": 0.1}, "exactly two"),
        ({"effect": 0.1, "nobs": 100, "power": 0.8}, "exactly two"),
        ({"effect": 0, "power": 0.8}, "zero effect"),
        ({"effect": [0.1, np.nan], "nobs": 100}, "effect must be a finite"),
        ({"effect": "0.1", "nobs": 100}, "effect must be a number"),
        ({"effect": [], "nobs": 100}, "effect must be a number"),
        ({"effect": [[1], [1, 2]], "nobs": 100}, "effect must be a number"),
        ({"effect": [0.1, 0.2], "nobs": [1, 2, 3]}, r"effect \(2,\), nobs \(3,\)"),
        ({"effect": 0.1, "nobs": -5}, "nobs must be a positive"),
        ({"effect": 0.1, "power": 80}, "power must lie strictly"),
        ({"effect": 0.1, "power": 1}, "power must lie strictly"),
        ({"effect": 0.1, "power": 0.05}, "above alpha"),
        ({"effect": 0.1, "nobs": 100, "alpha": 5}, "alpha must lie strictly"),
        ({"effect": 0.1, "nobs": 100, "alpha": None}, "alpha must lie strictly"),
        ({"effect": 0.1, "power": 0.8, "alternative": "less"}, "below 0, but effect=0.1 is not"),
        ({"effect": 0.1, "power": 0.8, "margin": 0.7}, r"within \+/-0\.1 \(margin / tau\)"),
        ({"effect": 0.1, "nobs": 100, "alternative": "two sided"}, "Did you mean 'two-sided'"),
        ({"effect": 0.1, "nobs": 100, "alternative": "equivalence"}, "Give margin"),
        ({"effect": 0.1, "nobs": 100, "tau": 3}, "followup="),
        ({"effect": 0, "nobs": 100, "margin": 1, "alternative": "two-sided"}, "With a margin"),
        ({"effect": 0, "nobs": 100, "margin": -1}, "margin must be a positive"),
        ({"nobs": 10, "power": 0.9}, "cannot be reached with 10 subjects"),
        ({"nobs": 20, "power": 0.9, "alternative": "less"}, "cannot be reached"),
        ({"nobs": 100, "power": 0.9, "margin": 0.2}, "cannot be reached"),
    ],
)
def test_bad_questions(arguments, message):
    with pytest.raises(ValueError, match=message):
        DESIGN.solve_power(**arguments)


def test_questions_that_a_rising_hazard_rules_out():
    design = AdditiveHazardsPower(5, 2, followup=4)
    with pytest.raises(ValueError, match="lower hazard as the baseline"):
        design.solve_power(nobs=500, power=0.8, alternative="less")
    with pytest.raises(ValueError, match="no effect has just that power"):
        design.solve_power(nobs=5000, power=0.8, alternative="greater", margin=1)
    with pytest.raises(ValueError, match="first few events"):
        design.power(0, 500, margin=0.3)


def test_a_margin_needs_a_horizon():
    with pytest.raises(ValueError, match="give tau="):
        AdditiveHazardsPower(5, 1, censoring="uniform", event_fraction=0.3).power(0, 99, margin=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: DESIGN.summary_frame(0.1, 100.5), "whole number"),
        (lambda: DESIGN.simulate_power(0.1, 1), "a subject in each arm"),
        (lambda: DESIGN.simulate_power([0.1, 0.2], 100), "one number"),
        (lambda: DESIGN.simulate_power(0.1, 100, n_reps=0), "n_reps"),
        (lambda: DESIGN.simulate_power(0.1, 100, test="logrank"), "test must be one of"),
        (lambda: DESIGN.simulate_power(0, 100, test="cox", margin=1), "hazard ratio"),
        (lambda: DESIGN.expected_events(None, 100), "one number"),
        (lambda: DESIGN.plot_power([0.1, 0.2], 100), "several values of nobs"),
        (lambda: DESIGN.plot_power(0.1, [100, 200], dep_var="power"), "dep_var"),
        (lambda: DESIGN.plot_power(0.1, [100, 200], alpha=[0.1, 0.2]), "alpha"),
        (lambda: DESIGN.plot_power(None, [100, 200]), "effect must be"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_margin_needs_tau_when_calibration_ends_the_follow_up():
    design = AdditiveHazardsPower(5, 1, followup=10, censoring="uniform", event_fraction=0.3)
    assert design.censoring_distribution(0).support()[1] < 4
    with pytest.raises(ValueError, match="give tau="):
        design.power(0, 2000, margin=0.3)
