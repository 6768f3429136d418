import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2

from addhaz._engines.likelihood import (
    Finding,
    ProfileError,
    critical_ratio,
    diagnose,
    fit,
    frailty_test,
    illness_death,
    profile_loglike,
    single_transition,
    theta_interval,
)
from addhaz.simulate._semi_competing import additive_multiplicative, semi_competing

from .cases import colon, colon_outcomes, differences, frailty_fit, leukemia, outcomes

DATA = additive_multiplicative(300, rng=6)
WEIGHTS = np.random.default_rng(7).uniform(1, 5, 300)


def smooth_fit(**options):
    return frailty_fit(
        DATA, additive=DATA.z, prop=DATA.w, baseline="weibull", restricted=True, **options
    )


def test_covariance_is_the_inverse_curvature_in_user_units():
    result = smooth_fit(counts=np.full(300, 2))
    objective = result.objective
    assert not result.active

    def llf(user):
        return objective.evaluate(objective.scaling.to_working(user)).value * objective.weight_unit

    hessian = differences(lambda x: differences(llf, x, 1e-4), result.params, 1e-4)
    assert_allclose(result.cov, np.linalg.inv(-hessian), rtol=1e-3, atol=1e-7)


def test_influences_are_the_slopes_of_refits():
    result = smooth_fit(weights=WEIGHTS)
    for subject in 0, 17, 250:
        change = 0.01 * (np.arange(300) == subject)
        slope = (
            result.refit(WEIGHTS + change).params - result.refit(WEIGHTS - change).params
        ) / 0.02
        assert_allclose(result.influences()[subject], slope, rtol=2e-3, atol=1e-5)


def test_sandwich_by_hand():
    time, event, _ = leukemia()
    weights, groups = WEIGHTS[:42], np.arange(42) // 2
    result = fit([single_transition(time, event, baseline="exponential")], weights=weights)
    rate = weights @ event / (weights @ time)
    terms = weights * (event - rate * time) / (weights @ time)
    assert result.sandwich().item() == pytest.approx(terms @ terms)
    assert result.sandwich(groups).item() == pytest.approx(np.sum(np.bincount(groups, terms) ** 2))
    with pytest.raises(ValueError, match="two clusters"):
        result.sandwich(np.zeros(42))


def test_sandwich_ignores_the_scale_of_sampling_weights():
    one, other = (frailty_fit(DATA, additive=DATA.z, weights=WEIGHTS * k) for k in (1e-6, 1e6))
    assert one.converged and one.active
    assert_allclose(one.sandwich().diagonal(), other.sandwich().diagonal(), rtol=1e-5)


@pytest.mark.parametrize("resample", ["jackknife", "bootstrap"])
def test_a_refit_is_the_fit_to_the_resampled_rows(resample):
    z = np.linspace(0, 1, 300) * (1 + (DATA.time2 > 1))
    options = {"baseline": "piecewise", "knots": [0.1, 0.5, 1.5], "restricted": True}
    result = frailty_fit(DATA, additive=z, prop=DATA.w, **options)
    # The subject who sets a constraint must take it with them when they leave.
    leaves = next(constraint.subject for constraint in result.active if constraint.kind == "hazard")
    rows = (
        np.arange(300)
        if resample == "jackknife"
        else np.random.default_rng(8).integers(300, size=300)
    )
    rows = rows[rows != leaves]
    refit = result.refit(np.bincount(rows, minlength=300))
    direct = frailty_fit(DATA.iloc[rows], additive=z.iloc[rows], prop=DATA.w.iloc[rows], **options)
    assert refit.converged and refit.llf == pytest.approx(direct.llf, abs=1e-8)
    assert_allclose(refit.params, direct.params, atol=1e-5)


def test_a_fit_can_be_sent_to_a_worker():
    result = frailty_fit(DATA, additive=DATA.z)
    weights = np.arange(300) > 0
    assert pickle.loads(pickle.dumps(result)).refit(weights).llf == result.refit(weights).llf


def test_a_refit_without_events_reports_failure():
    result = frailty_fit(DATA, baseline="exponential")
    refit = result.refit(DATA.event1 | (1 - DATA.event2))
    assert not refit.converged and refit.failure == Finding("no events", transition="death")
    assert np.isnan(refit.bse).all()


def test_a_coefficient_caught_at_zero_keeps_its_standard_error():
    rng = np.random.default_rng(9)
    z, time = np.arange(200) % 2, 1 + rng.exponential(size=200)
    # No events in the first step: a coefficient of either sign would force a hazard into it.
    result = fit(
        [single_transition(time, np.ones(200), additive=z, baseline="piecewise", knots=[1])]
    )
    assert result.converged and result.pinned[0] and abs(result.params[0]) < 1e-12
    assert result.bse[0] > 0.02 and result.sandwich()[0, 0] > 0.02**2
    assert Finding("pinned", parameter=0) in diagnose(result)


def test_a_step_without_events_has_the_standard_error_of_about_one_event():
    time = 1 + np.random.default_rng(10).exponential(size=200)
    result = fit([single_transition(time, np.ones(200), baseline="piecewise", knots=[1])])
    assert result.params[0] == 0
    assert_allclose(result.bse, [1 / 200, result.params[1] / np.sqrt(200)], rtol=0.01)


@pytest.mark.parametrize("alpha", [0.05, 0.2])
@pytest.mark.parametrize("kind", ["spline", "weibull"])
def test_interval_ends_where_the_likelihood_ratio_is_critical(kind, alpha):
    result = frailty_fit(DATA, additive=DATA.z, baseline=kind, restricted=True)
    lower, upper = theta_interval(result, alpha)
    assert 0 < lower < result.model.theta < upper
    ratios = [2 * (result.llf - profile_loglike(result, theta)) for theta in (lower, upper)]
    assert_allclose(ratios, critical_ratio(result, alpha), atol=1e-4)


def test_the_critical_ratio_is_exact_for_a_normal_linear_model():
    result = frailty_fit(DATA[:40], additive=DATA.z[:40], knots=0, restricted=True)
    size = min(40, DATA[:40][["event1", "event2"]].to_numpy().sum())
    # Any design's residual sums of squares are those of its last n - p and n - p + 1 errors.
    squares = np.random.default_rng(0).normal(size=(100_000, size - result.layout.size + 1)) ** 2
    ratios = size * np.log(squares.sum(axis=1) / squares[:, 1:].sum(axis=1))
    assert np.mean(ratios > critical_ratio(result)) == pytest.approx(0.05, abs=0.002)


def test_the_critical_ratio_counts_copies_and_tends_to_chi_square():
    options = {"baseline": "exponential"}
    counted = frailty_fit(DATA, counts=np.repeat([2, 0], 150), **options)
    repeated = frailty_fit(DATA.iloc[np.tile(np.arange(150), 2)], **options)
    assert critical_ratio(counted) == critical_ratio(repeated) > chi2.isf(0.05, 1)
    large = frailty_fit(DATA, counts=np.full(300, 1e6), **options)
    assert critical_ratio(large, 0.1) == pytest.approx(chi2.isf(0.1, 1))
    with pytest.raises(ValueError, match="alpha"):
        theta_interval(large, 1)


def test_interval_spans_both_peaks():
    data = colon()
    built = illness_death(
        *colon_outcomes(data), prop=data[["lev5fu", "node4"]], baseline="piecewise", knots=6
    )
    result = fit(built.transitions, frailty=True)
    lower, upper = theta_interval(result)
    assert lower < result.objective.theta(result.rivals[0].point.x) < result.model.theta < upper


def test_boundary_test_compares_with_the_fit_without_frailty():
    built = illness_death(*outcomes(DATA), additive=DATA.z)
    result, null = fit(built.transitions, frailty=True), fit(built.transitions)
    test = frailty_test(result)
    assert test.statistic == pytest.approx(2 * (result.llf - null.llf), abs=1e-7)
    assert test.pvalue == pytest.approx(chi2.sf(test.statistic, 1) / 2)
    with pytest.raises(ValueError, match="no frailty"):
        frailty_test(null)


def test_theta_of_zero():
    data = semi_competing(300, theta=0, rng=0)
    built = illness_death(*outcomes(data), additive=data.z, restricted=True)
    result, null = fit(built.transitions, frailty=True), fit(built.transitions)
    assert result.converged and result.model.theta == 0 and result.active[0].kind == "theta"
    assert_allclose(np.delete(result.params, 2), null.params, atol=1e-5)
    assert np.isnan(result.bse[2]) and np.all(result.bse[:2] >= null.bse[:2])
    assert frailty_test(result)[:2] == (0, 1)
    lower, upper = theta_interval(result)
    assert lower == 0
    ratio = 2 * (result.llf - profile_loglike(result, upper))
    assert ratio == pytest.approx(critical_ratio(result), abs=1e-4)


def test_likelihood_ratios_are_refused_where_they_do_not_hold():
    with pytest.raises(ValueError, match="sampling weights"):
        theta_interval(smooth_fit(weights=WEIGHTS))
    with pytest.raises(ProfileError, match="not converged"):
        frailty_test(fit(illness_death(*outcomes(DATA)).transitions, frailty=True, maxiter=1))
