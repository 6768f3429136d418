"""The illness-death models: estimates, covariances, theta and comparisons."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from addhaz import (
    AdditiveMultiplicativeFrailty,
    ConvergenceWarning,
    DataWarning,
    FrailtySemiCompeting,
    ParametricAdditiveHazards,
    datasets,
    simulate,
)
from addhaz._engines import likelihood as engine
from tests.helpers import close
from tests.models.parametric.test_parametric_interface import saved

COLON = datasets.load_colon()
UNTIED = COLON.query("not (relapse == 1 and relapse_time == death_time)")
RESPONSE = "SemiCompeting(relapse_time, relapse, death_time, death)"
Z = stats.norm.isf(0.025)
# R's SemiCompRisks: log-likelihood, log theta, coefficients, standard errors.
SEMICOMPRISKS = {
    "forward": [-2016.2606, 1.7681, -0.7537, 1.8372, -0.2740, 1.7149, -0.0349, 1.8631,
                0.2448, 0.2508, 0.4134, 0.4569, 0.2495, 0.2634],
    "reset": [-2010.9799, 1.2515, -0.7375, 1.5639, -0.2568, 1.4023, 0.1884, 1.3598,
              0.1976, 0.1971, 0.3831, 0.4274, 0.2053, 0.2037],
}  # fmt: skip


def model(terms, data=COLON, **options):
    return AdditiveMultiplicativeFrailty.from_formula(f"{RESPONSE} ~ {terms}", data, **options)


@cache
def colon(terms="lev5fu + node4", **options):
    return model(terms, **options).fit()


def without_frailty():
    """Return a model of synthetic data that estimates theta as 0."""
    data = simulate.semi_competing(200, theta=0, censoring=None, rng=0)
    formula = "SemiCompeting(time1, event1, time2, event2) ~ z"
    return FrailtySemiCompeting.from_formula(formula, data, baseline="exponential").fit()


@pytest.mark.parametrize("clock", SEMICOMPRISKS)
def test_colon_as_in_semicomprisks(clock):
    results = model("prop(lev5fu) + prop(node4)", UNTIED, baseline="weibull", clock=clock).fit()
    found = [results.llf, np.log(results.params["theta"]), *results.params[:6], *results.bse[:6]]
    assert_allclose(found, SEMICOMPRISKS[clock], rtol=0, atol=1e-4)
    assert results.nobs == 922 and results.params.index[5] == "death_after_illness:prop(node4)"


def test_all_colon_patients():
    results = colon()
    text = " ".join(str(results.summary(per=100)).split())
    assert results.converged and (results.nobs, results.n_events) == (929, 920)
    for part in (
        "illness (468 events): excess events per 100 units",
        "death (38 events)",
        "death_after_illness (414 events)",
        f"Person-time: {COLON.death_time.sum():,.2f}",
        "profile-likelihood interval, likelihood-ratio test",
        "Active constraints",
    ):
        assert part in text
    scaled = results.summary_frame(per=100).coef / results.params
    close(scaled, [100] * 6 + [1])
    close(results.kendalls_tau, 1 / (1 + 2 / results.params["theta"]))


@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_without_a_frailty_each_transition_is_its_own_model(clock):
    own = {"death": "~ prop(age)", "death_after_illness": "sex + prop(node4)"}
    options = {"baseline": "piecewise", "knots": [1, 2.5]}
    results = model("node4", UNTIED, frailty=None, clock=clock, transitions=own, **options).fit()
    after = "relapse_time, death_time" if clock == "forward" else "death_time - relapse_time"
    parts = [
        ParametricAdditiveHazards.from_formula(formula, UNTIED, subset, **options).fit()
        for formula, subset in [
            ("Surv(relapse_time, relapse) ~ node4", None),
            ("Surv(relapse_time, death * (1 - relapse)) ~ prop(age)", None),
            (f"Surv({after}, death) ~ sex + prop(node4)", "relapse == 1"),
        ]
    ]
    assert list(results.params.index) == [
        "illness:node4",
        "death:prop(age)",
        "death_after_illness:sex",
        "death_after_illness:prop(node4)",
    ]
    close(results.params, np.concatenate([part.params for part in parts]), 1e-6)
    close(results.bse, np.concatenate([part.bse for part in parts]), 1e-6)
    close(results.llf, sum(part.llf for part in parts))
    close(results.martingale_residuals.death, parts[1].martingale_residuals, 1e-5)
    new = {"node4": [1], "age": [60], "sex": [1]}
    close(results.predict_survival(new, 2, "death"), parts[1].predict_survival(new, 2), 1e-6)
    close(results.predict(new), [[part.predict(new, "additive")[0] for part in parts]], 1e-6)
    close(results.wald_test_terms().table.statistic, results.tvalues**2)
    with pytest.raises(ValueError, match="no frailty"):
        results.frailty_test()


def test_arrays_give_the_formulas_fit():
    outcome = [COLON[name] for name in ("relapse_time", "relapse", "death_time", "death")]
    exog = COLON[["lev5fu", "node4"]]
    additive = FrailtySemiCompeting(*outcome, exog).fit()
    assert additive.params.to_dict() == pytest.approx(colon().params.to_dict())
    mixed = AdditiveMultiplicativeFrailty(*outcome, exog.to_numpy(), prop=[0]).fit()
    expected = colon("node4 + prop(lev5fu)")
    assert list(mixed.params.index[:2]) == ["illness:x2", "illness:prop(x1)"]
    close(
        mixed.predict_state_probabilities([[1, 0]], 3),
        expected.predict_state_probabilities({"lev5fu": [1], "node4": [0]}, 3),
    )
    with pytest.raises(ValueError, match="use AdditiveMultiplicativeFrailty"):
        FrailtySemiCompeting(*outcome, exog, prop=[0])


def test_the_frailty_test_is_the_likelihood_ratio():
    results = colon()
    with pytest.warns(DataWarning, match="least squares"):
        null = model("lev5fu + node4", frailty=None).fit()
    test, statistic = results.frailty_test("mixture"), 2 * (results.llf - null.llf)
    close([test.statistic, test.pvalue], [statistic, stats.chi2.sf(statistic, 1) / 2], 1e-5)
    assert "often too small" in test.distribution
    shift = (0.5 * len(results.baseline_params) + 6) / np.sqrt(results.n_events)
    assert_allclose(results.pvalues["theta"], stats.norm.sf(np.sqrt(statistic) - shift), 1e-5)
    assert_allclose(results.compare_lr_test(null).pvalue, results.pvalues["theta"], 1e-5)
    # A profile interval leaves 0 out exactly when the likelihood ratio exceeds its cut-off,
    # and the adjusted test rejects at that limit's one-sided level.
    small = model("node4", COLON[:500], baseline="exponential", clock="reset").fit()
    size, spare = min(small.nobs, small.n_events), len(small.params) + len(small.baseline_params)
    t = np.sqrt((size - spare) * np.expm1(small.frailty_test().statistic / size))
    edge = 2 * max(stats.t.sf(t, size - spare), small.pvalues["theta"])
    lower = [small.conf_int(edge * factor).loc["theta", 0] for factor in (0.9, 1.1)]
    assert lower[0] == 0 < lower[1] < small.params["theta"] / 10


@pytest.mark.parametrize(
    ("terms", "cov_type"), [("node4", "robust"), ("node4 + cluster(id // 2)", "information")]
)
def test_other_covariances_can_only_widen_thetas_interval(terms, cov_type):
    plain = colon("node4", baseline="piecewise")
    results = model(terms, baseline="piecewise").fit(cov_type)
    theta, se = results.params["theta"], results.bse["theta"]
    wald = (np.sqrt(theta) + np.array([-Z, Z]) * se / (2 * np.sqrt(theta))) ** 2
    both = np.r_[wald, plain.conf_int().loc["theta"]]
    for copy in results, saved(results, remove_data=True):
        close(copy.conf_int().loc["theta"], [both.min(), both.max()])
        larger = max(stats.norm.sf(theta / se), plain.pvalues["theta"])
        assert_allclose(copy.pvalues["theta"], larger)
        assert "profile and Wald interval" in str(copy.summary())


def test_a_flat_likelihood_is_not_hidden_by_the_robust_covariance():
    synthetic = model("crt", datasets.load_npc(), restricted=True)
    robust, profile = synthetic.fit("robust"), synthetic.fit().conf_int().loc["theta", 1]
    assert profile > 3 * Z * np.sqrt(robust.cov_params().loc["theta", "theta"])
    close(robust.conf_int().loc["theta", 1], profile)


def test_theta_has_wald_inference_with_sampling_weights():
    results = model("node4", baseline="piecewise", weights=1 + COLON.sex).fit()
    assert "can run short" in results.summary().extra_txt
    theta, se = results.params["theta"], results.bse["theta"]
    roots = np.sqrt(theta) + np.array([-Z, Z]) * se / (2 * np.sqrt(theta))
    close(results.conf_int().loc["theta"], roots**2)
    assert_allclose(results.pvalues["theta"], stats.norm.sf(theta / se))
    assert "Wald interval, Wald test" in str(results.summary())
    # The upper limit does not jump where the lower one reaches 0.
    edge = 2 * stats.norm.sf(2 * theta / se)
    before, after = (results.conf_int(edge * k).loc["theta"] for k in (1.001, 0.999))
    assert after[0] == 0 < before[0] and before[1] < after[1] < 1.001 * before[1]


def test_theta_estimated_as_zero():
    results = without_frailty()
    assert results.params["theta"] == 0 and np.isnan(results.bse["theta"])
    assert results.frailty_test().pvalue == 1 and (results.bse[:-1] > 0).all()
    assert results.conf_int().loc["theta", 0] == 0 < results.conf_int().loc["theta", 1]
    assert "theta is estimated as 0" in results.summary().extra_txt
    assert (results.frailty_frame() == [1, 0, 1, 1]).all(axis=None)


def test_resampling_at_theta_zero_does_not_shorten_its_interval():
    robust = without_frailty().model.fit("robust")
    assert robust.frailty_test().pvalue == 1
    with pytest.warns(DataWarning, match=r"jackknife fails .*'theta'"):
        jackknife = robust.model.fit("jackknife")
    assert jackknife.cov_type == "robust" and jackknife.cov_params().equals(robust.cov_params())
    drawn = robust.model.fit("bootstrap", n_boot=20, rng=0, progress=False)
    close(drawn.cov_params().loc["theta", "theta"], robust.cov_params().loc["theta", "theta"])
    assert "robust standard error is used for 'theta'" in drawn.summary().extra_txt


def test_the_covariances_agree_away_from_constraints():
    results = colon("prop(node4) + cluster(id % 40)", baseline="weibull", clock="reset")
    assert results.cov_type == "robust"
    totals = results.dfbeta.groupby(COLON.id % 40).sum()
    close(results.cov_params(), totals.T @ totals)
    assert_allclose(results.model.fit("jackknife").bse, results.bse, 0.1)


def test_the_restricted_model_is_nested_in_the_general_one():
    general = colon()
    with pytest.warns(DataWarning, match="least squares"):
        restricted = model("lev5fu + node4", restricted=True).fit()
        null = model("node4", frailty=None).fit()
    df = 2 + general.baseline_params.index.str.startswith("death:").sum()
    statistic = 2 * (general.llf - restricted.llf)
    close(list(general.compare_lr_test(restricted)), [statistic, stats.chi2.sf(statistic, df), df])
    test = general.compare_lr_test(null)
    shift = (0.5 * len(general.baseline_params) + 6) / np.sqrt(general.n_events)
    root = np.sqrt(test.statistic) - shift
    assert_allclose(test.pvalue, stats.chi2.sf(root**2, [3, 4]).mean())


@pytest.mark.parametrize(
    ("wide", "narrow", "message"),
    [
        ({"clock": "reset"}, {"restricted": True}, "differ in clock"),
        ({"frailty": None}, {"restricted": True}, "only the restricted one has a frailty"),
        ({"transitions": {"death": "~ 1"}}, {"restricted": True}, "terms of 'death'"),
        ({"knots": {"death": 1}}, {"restricted": True}, "baseline of 'death'"),
        ({"same_day_gap": 0.01}, {"restricted": True}, "differ in same_day_gap"),
    ],
)
@pytest.mark.filterwarnings("ignore:Keeping the hazard non-negative")
def test_models_that_are_not_nested(wide, narrow, message):
    general, restricted = (model("node4", baseline="piecewise", **o).fit() for o in (wide, narrow))
    with pytest.raises(ValueError, match=message):
        general.compare_lr_test(restricted)


def test_a_fit_that_did_not_converge_gives_no_inference():
    with pytest.warns(ConvergenceWarning, match="not a maximum"):
        results = model("node4").fit(maxiter=1)
    assert results.summary_frame().drop(columns="coef").isna().all(axis=None)
    assert "Converged: NO" in " ".join(str(results.summary()).split())
    with pytest.warns(ConvergenceWarning):
        results.predict_frailty()
    with pytest.raises(ValueError, match="did not converge"):
        colon().compare_lr_test(results)


def test_saving():
    results = model("node4", transitions={"death": "~ prop(age)"}, clock="reset").fit()
    loaded, bare = saved(results), saved(results, remove_data=True)
    assert str(loaded.summary()) == str(bare.summary()) == str(results.summary())
    close(loaded.conf_int(0.2), results.conf_int(0.2), 1e-5)
    new = {"node4": [1], "age": [70]}
    close(
        loaded.get_prediction(new, 2).summary_frame(),
        results.get_prediction(new, 2).summary_frame(),
    )
    close(loaded.predict_frailty(), results.predict_frailty())
    with pytest.warns(DataWarning, match="theta has a Wald interval"):
        assert "Wald interval, likelihood-ratio test" in str(bare.summary(alpha=0.1))
    with pytest.raises(ValueError, match="remove_data"):
        bare.predict_frailty()


def test_a_failed_profile_falls_back_to_wald_and_says_so(monkeypatch):
    def fail(fit, alpha, shift):
        cause = engine.Finding("unbounded", parameter=0)
        raise engine.ProfileError(engine.Finding("failed at theta", (9,), cause=cause))

    monkeypatch.setattr(engine, "theta_interval", fail)
    results = model("node4", baseline="piecewise").fit()
    with pytest.warns(ConvergenceWarning, match="Wald interval.*'illness:node4'"):
        text = str(results.summary())
    assert "Wald interval, likelihood-ratio test" in text and "profile likelihood failed" in text
    assert np.sqrt(results.conf_int().loc["theta"]).mean() ** 2 == pytest.approx(
        results.params["theta"]
    )
