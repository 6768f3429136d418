"""ParametricAdditiveHazards against print, R and its definition."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from addhaz import NegativeHazardWarning, ParametricAdditiveHazards, datasets, simulate
from tests.helpers import close, reference

BASELINES = ["exponential", "weibull", "piecewise", "spline"]
each_baseline = pytest.mark.parametrize("baseline", BASELINES)
COLON = datasets.load_colon()
DEATH = "Surv(death_time, death)"
NEW = pd.DataFrame({"lev5fu": [0, 1], "node4": [1, 0]})


def fit(formula, data=COLON, cov_type=None, **options):
    return ParametricAdditiveHazards.from_formula(formula, data, **options).fit(cov_type)


@pytest.fixture
def published(leukemia):
    with pytest.warns(NegativeHazardWarning, match="from time 0 to 3.08"):
        return fit("Surv(time, event) ~ treated", leukemia)


def test_leukemia_as_in_chen_et_al(published):
    assert_allclose([*published.params, *published.bse], [-0.10629, 0.02787], rtol=0, atol=5e-6)
    found = [*published.baseline_params[["scale", "shape"]], published.llf]
    assert_allclose(found, [9.0759, 1.2091, -106.0909], rtol=0, atol=5e-5)
    close([published.aic, published.bic], np.array([6, 3 * np.log(42)]) - 2 * published.llf)
    assert "negative from time 0 to 3.08" in published.summary().extra_txt


def test_leukemia_with_the_treated_arm_as_baseline(leukemia):
    results = fit("Surv(time, event) ~ I(1 - treated)", leukemia)
    gaps = np.abs(np.r_[results.params, results.baseline_params] - [0.09237, 31.792, 1.4461])
    assert (gaps < [5e-6, 5e-4, 5e-5]).all()


def test_a_curve_held_at_one_keeps_its_uncertainty(published):
    """Three of the 21 treated relapsed in week 6, so an interval of [1, 1] would be absurd."""
    held, raw = (
        published.get_prediction({"treated": [1]}, [2, 7], "cumulative_hazard", monotone=monotone)
        for monotone in (True, False)
    )
    assert (held.predicted == 0).all(axis=None) and (raw.predicted < 0).all(axis=None)
    close(held.se, raw.se)
    assert published.get_prediction({"treated": [1]}, 7).summary_frame().ci_lower.item() < 18 / 21


def test_a_hazard_that_can_be_negative_has_plain_limits(published):
    with pytest.warns(NegativeHazardWarning, match="from 1 to 1"):
        frame = published.get_prediction({"treated": [1]}, [1, 3.5], "hazard").summary_frame()
    close(frame.ci_lower, frame.predicted - stats.norm.isf(0.025) * frame.se)
    assert (frame.ci_lower < 0).all() and frame.predicted.iloc[1] > 0


def agree(results, expected, rtol):
    assert_allclose(np.r_[results.params, results.baseline_params], expected["estimate"], rtol)
    assert_allclose(np.r_[results.bse, results.baseline_bse], expected["se"], rtol)
    close(results.llf, expected["llf"][0])


@pytest.mark.parametrize("name", ["weibull", "weibull_clustered"])
def test_against_survreg(name):
    extra, weights = ("", None) if name == "weibull" else (" + cluster(id // 3)", 1 + COLON.sex)
    results = fit(f"{DEATH} ~ prop(lev5fu) + prop(node4){extra}", weights=weights)
    expected = reference("likelihood")[name]
    agree(results, expected, 1e-6)
    found = results.get_quantiles(NEW, [0.25, 0.5])
    assert_allclose(found.predicted, expected["quantiles"], 1e-6)
    assert_allclose(found.se, expected["quantile_se"], 1e-6)
    frame = found.summary_frame(0.1)
    factor = np.exp(stats.norm.isf(0.05) * frame.se / frame.predicted)
    close([frame.ci_lower, frame.ci_upper], [frame.predicted / factor, frame.predicted * factor])


@pytest.mark.parametrize(
    ("name", "terms"), [("additive", "lev5fu + node4"), ("prop", "prop(lev5fu) + prop(node4)")]
)
def test_steps_with_entry_and_strata_against_poisson_regression(name, terms):
    data = COLON.assign(entry=COLON.death_time * (COLON.id % 4) / 8)
    formula = f"Surv(entry, death_time, death) ~ {terms} + strata(sex)"
    results = fit(formula, data, baseline="piecewise", knots=[1.5, 4])
    agree(results, reference("likelihood")[f"piecewise_{name}"], 1e-6)
    assert "Knots in stratum 1: 1.500, 4.000." in results.summary().extra_txt


def test_two_constant_hazards_by_hand(leukemia):
    results = fit("Surv(time, event) ~ treated", leukemia, baseline="exponential")
    variances = np.array([21 / 182**2, 9 / 359**2])
    close([*results.params, *results.bse], [9 / 359 - 21 / 182, variances.sum() ** 0.5], 1e-7)
    curves = results.get_prediction({"treated": [0, 1]}, 10, "cumulative_hazard")
    close(curves.predicted, [[210 / 182, 90 / 359]], 1e-7)
    close(curves.se, [10 * variances**0.5], 1e-7)
    medians = results.predict_quantiles({"treated": [0, 1]})
    close(medians, [[np.log(2) * 182 / 21, np.log(2) * 359 / 9]], 1e-7)


@each_baseline
def test_curves_quantiles_residuals_and_likelihood_fit_together(baseline):
    results = fit(f"{DEATH} ~ node4 + prop(lev5fu)", baseline=baseline)
    # Midpoints on a fine grid, since a step is open on its left.
    edges = np.linspace(0, 2, 20_001) ** 2
    rates = results.predict_hazard(NEW, (edges[1:] + edges[:-1]) / 2)
    total = results.predict_cumulative_hazard(NEW, 4)
    close(total, [np.diff(edges) @ rates], 1e-4)
    close(results.predict_survival(NEW, 4), np.exp(-total))
    for row, time in results.predict_quantiles(NEW, 0.2).iloc[0].items():
        close(results.predict_survival(NEW.loc[[row]], time), [[0.8]])
    at_exit = np.diag(results.predict_cumulative_hazard(COLON, COLON.death_time))
    close(results.cox_snell_residuals, at_exit)
    close(results.martingale_residuals, COLON.death - at_exit)
    dead = COLON[COLON.death == 1]
    logs = np.log(np.diag(results.predict_hazard(dead, dead.death_time)))
    close(results.llf, logs.sum() - at_exit.sum())
    close(results.predict(NEW), NEW.node4 * results.params["node4"])
    close(results.predict(NEW, "prop"), NEW.lev5fu * results.params["prop(lev5fu)"])


def test_quantile_limits_invert_those_of_the_cumulative_hazard():
    results, row = fit(f"{DEATH} ~ lev5fu + node4", baseline="spline"), NEW.iloc[[1]]
    found = results.get_quantiles(row, [0.2, 0.4, 0.9]).summary_frame()
    low, median, high = found.iloc[0][["ci_lower", "predicted", "ci_upper"]]
    curve = results.get_prediction(row, [low, median, high], "cumulative_hazard")
    target, se = -np.log(0.8), curve.se.iloc[1, 0]
    close(curve.predicted[1], target * np.exp(stats.norm.ppf([0.025, 0.5, 0.975]) * se / target))
    assert found.ci_lower.iloc[1] < found.predicted.iloc[1] < found.ci_upper.iloc[1] == np.inf
    assert found.iloc[2].isna().all()


def test_a_spline_recovers_a_synthetic_weibull_hazard():
    data = simulate.additive_hazards(20_000, 0.5, shape=2, followup=1.5, rng=0)
    results = fit("Surv(time, event) ~ z", data, baseline="spline")
    found = results.get_prediction({"z": [0, 1]}, [0.3, 1.0])
    times = np.array([[0.3], [1.0]])
    truth = np.exp(-(times**2) - times * [0, 0.5])
    assert ((found.predicted - truth).abs() < 3 * found.se).all(axis=None)
    assert (found.se < 0.005).all(axis=None)


@pytest.mark.parametrize(
    ("baseline", "beyond"), [(b, b in ("piecewise", "spline")) for b in BASELINES]
)
def test_only_a_parametric_shape_goes_beyond_follow_up(baseline, beyond):
    curve = fit(f"{DEATH} ~ node4", baseline=baseline).predict_survival(NEW, [9, 20])
    assert curve.isna().all(axis=1).tolist() == [False, beyond]


def test_the_summary_says_where_curves_start_after_late_entry():
    formula = "Surv(age, age + death_time, death) ~ node4"
    steps, constant = (fit(formula, baseline=kind) for kind in ("piecewise", "exponential"))
    assert "conditional on reaching the first entry, at time 18" in steps.summary().extra_txt
    assert "Nobody is at risk before time 18" in constant.summary().extra_txt
    close(steps.predict_survival(NEW, 18), [[1, 1]])
    close(steps.predict_survival(NEW.iloc[[0]], steps.predict_quantiles(NEW).iloc[0, 0]), [[0.5]])


def test_a_hazard_held_at_zero_is_not_negative():
    results = fit("Surv(relapse_time, relapse) ~ lev5fu", baseline="piecewise", knots=[2, 7.5])
    assert "Active constraints" in results.summary().extra_txt
    assert 0 <= results.predict_hazard({"lev5fu": [1]}, 8).iloc[0, 0] < 1e-12


def test_covariances_and_dfbeta_against_refits():
    data = COLON.iloc[:120].assign(family=np.arange(120) // 5)
    formula = f"{DEATH} ~ node4 + prop(age)"

    def without(rows):
        return fit(formula, data.drop(rows)).params

    deleted = np.array([without(rows) for rows in data.groupby("family").groups.values()])
    jackknife = fit(f"{formula} + cluster(family)", data, "jackknife")
    close(jackknife.cov_params(), 23 * np.cov(deleted.T, bias=True), 1e-5)
    robust = fit(formula, data, "robust")
    close(robust.cov_params(), robust.dfbeta.T @ robust.dfbeta)
    close(fit(formula, data, "sandwich").bse, robust.bse)
    nudged = fit(formula, data, weights=np.where(data.index == 7, 0.999, 1))
    assert_allclose(robust.dfbeta.loc[7], (robust.params - nudged.params) * 1000, 2e-3)
    drawn = robust.model.fit("bootstrap", n_boot=100, rng=0)
    assert_allclose(drawn.bse, robust.bse, 0.25)


@pytest.mark.parametrize("cov_type", ["information", "robust", "jackknife", "bootstrap"])
def test_a_predictions_error_does_not_depend_on_where_a_covariate_is_zero(cov_type):
    def error(term):
        model = ParametricAdditiveHazards.from_formula(
            f"{DEATH} ~ prop({term})", COLON[:60], baseline="exponential"
        )
        return model.fit(cov_type, n_boot=30, rng=0).get_prediction({"age": [60]}, 3).se

    close(error("I(1990 - age)"), error("I(age - 60)"), 1e-6)
