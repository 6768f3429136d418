"""Covariates so far from 0 that a baseline, or a main effect, cannot be reported there."""

import pickle

import numpy as np
import pandas as pd
import pytest

import addhaz
from addhaz import DataWarning, stats
from tests.every_model import SEMI, SINGLE, TIMES, answer, build, clean, each_model
from tests.helpers import close

BASELINES = ["weibull", "exponential", "piecewise", "spline"]


def shifted(shift):
    return clean().assign(k=lambda d: d.k + shift)


def parametric(shift, baseline, terms="a + prop(k) + prop(b)", **options):
    model = addhaz.ParametricAdditiveHazards.from_formula(
        f"{SINGLE} ~ {terms}", shifted(shift), baseline=baseline
    )
    return model.fit(**options)


@pytest.mark.parametrize("baseline", BASELINES)
@pytest.mark.parametrize("shift", [1e9, -1e9, 1e7])
def test_a_multiplicative_term_gives_the_clean_result(shift, baseline):
    terms = "prop(k) + prop(b) + strata(g)"
    far, near = parametric(shift, baseline, terms), parametric(0, baseline, terms)
    for results in far, pickle.loads(pickle.dumps(far)):
        close(answer(results, shifted(shift)[:4]), answer(near, clean()[:4]), 1e-6)
        close(results.llf, near.llf)
        close(results.dfbeta, near.dfbeta, 1e-5)
        close(results.martingale_residuals, near.martingale_residuals, 1e-6)
        close(results.predict_quantiles(shifted(shift)[:4]), near.predict_quantiles(clean()[:4]))


@pytest.mark.parametrize("baseline", ["weibull", "spline"])
def test_the_baseline_is_that_at_the_value_in_the_summary(baseline):
    far, at_origin = parametric(1e9, baseline), parametric(-60, baseline)
    assert "is that at prop(k) = 1000000060:" in " ".join(str(far.summary()).split())
    assert "is that at" not in str(at_origin.summary())
    close(far.baseline_params, at_origin.baseline_params, 1e-6)
    close(far.baseline_bse, at_origin.baseline_bse, 1e-6)
    again = parametric(1e9, baseline, start_params=np.r_[far.params, far.baseline_params])
    close(again.params, far.params, 1e-6)


def test_a_baseline_that_a_float_can_hold_stays_at_zero():
    far, near = parametric(2000, "exponential", "prop(k)"), parametric(0, "exponential", "prop(k)")
    close(far.baseline_params, near.baseline_params * np.exp(-2000 * near.params.iloc[0]))


@pytest.mark.parametrize("cov_type", ["robust", "jackknife", "bootstrap"])
def test_other_covariances_and_checks(cov_type):
    options = {"cov_type": cov_type, "rng": 1, "n_boot": 50}
    far, near = (parametric(shift, "weibull", "prop(k)", **options) for shift in (1e9, 0))
    close(answer(far, shifted(1e9)[:4]), answer(near, clean()[:4]), 1e-5)
    tests = [stats.functional_form_test(fit, "prop(k)", rng=1) for fit in (far, near)]
    close(*((test.statistic, test.pvalue) for test in tests), 1e-5)


def steep(shape, shift):
    """Return synthetic rows whose hazard rises as a Weibull's, and by 0.35 in log with each k."""
    rng = np.random.default_rng(0)
    k, b = rng.integers(-3, 4, 300), rng.integers(2, size=300)
    first, later = (rng.exponential(size=(2, 300)) / np.exp(0.35 * k)) ** (1 / shape)
    columns = {"time1": np.minimum(first, later), "event1": first < later, "time": later}
    return pd.DataFrame({**columns, "event": 1, "k": k + shift, "b": b})


@pytest.mark.parametrize("shift", [1000, 1700, 2020, 2100, 2500, -2020, 9000])
@pytest.mark.parametrize("shape", [1.5, 3, 6])
def test_a_weibull_scale_that_a_float_holds_with_a_hazard_that_it_does_not(shape, shift):
    def outcome(shift):
        data = steep(shape, shift)
        model = addhaz.ProportionalHazards.from_formula(f"{SINGLE} ~ k", data, baseline="weibull")
        results = pickle.loads(pickle.dumps(model.fit()))
        frames = [
            results.get_prediction(data[:3], 0.8).summary_frame(),
            results.get_prediction(data[:3], 0.8, "hazard").summary_frame(),
            results.get_quantiles(data[:3]).summary_frame(),
            results.martingale_residuals,
            results.dfbeta,
        ]
        return np.concatenate([frame.to_numpy().ravel() for frame in frames])

    close(outcome(shift), outcome(0), 1e-6)


@pytest.mark.parametrize("shift", [60, 2020])
@pytest.mark.parametrize("shape", [3, 10])
def test_state_probabilities_under_steep_hazards(shape, shift):
    def outcome(shift):
        data = steep(shape, shift)
        model = addhaz.AdditiveMultiplicativeFrailty.from_formula(
            f"{SEMI} ~ prop(k)", data, baseline="weibull", restricted=True
        )
        return model.fit().predict_state_probabilities(data[:9], [0.8, 1.2, 2])

    np.testing.assert_allclose(outcome(shift), outcome(0), atol=1e-7)


@pytest.mark.parametrize("baseline", BASELINES)
@pytest.mark.parametrize(
    ("terms", "shift"),
    [("k + k:strata(g)", 2000), ("k + k:strata(g)", 3e5), ("k * b", 2000), ("k * b", 1e6)],
)
def test_multiplicative_interactions_in_the_middle_distance(terms, shift, baseline):
    def outcome(shift):
        data = shifted(shift)
        formula = f"{SINGLE} ~ {terms}"
        results = addhaz.ProportionalHazards.from_formula(formula, data, baseline=baseline).fit()
        return answer(results, data[:4])[len(results.params) - 1 :]

    close(outcome(shift), outcome(0), 1e-5)


@pytest.mark.parametrize(
    ("baseline", "terms"), [("weibull", "k"), ("piecewise", "k + prop(b)"), ("spline", "k")]
)
def test_a_far_additive_term_is_remarked_on_where_its_zero_matters(baseline, terms):
    if baseline == "spline":
        close(parametric(2000, baseline, terms).params, parametric(0, baseline, terms).params)
        return
    with pytest.warns(DataWarning, match="All values of 'k' lie far from 0"):
        assert "I(year - 1990)" in " ".join(
            str(parametric(2000, baseline, terms).summary()).split()
        )


def test_a_term_that_is_a_matrix_of_one_column():
    data = shifted(1e9)
    with pytest.warns(DataWarning, match="too far from 0"):
        results = addhaz.AdditiveHazards.from_formula(f"{SINGLE} ~ np.c_[k] * b", data).fit()
    close(results.predict_survival(data, TIMES), results.predict_survival(times=TIMES))


def test_each_transition_has_its_own_origin():
    def fit(shift):
        return addhaz.AdditiveMultiplicativeFrailty.from_formula(
            f"{SEMI} ~ prop(b) + prop(k)",
            shifted(shift),
            baseline="exponential",
            transitions={"death": "~ prop(a)"},
        ).fit()

    far, near = fit(1e9), fit(0)
    close(far.summary_frame(), near.summary_frame(), 1e-5)
    close(far.predict_frailty(), near.predict_frailty(), 1e-6)
    close(
        far.predict_state_probabilities(shifted(1e9)[:3], TIMES),
        near.predict_state_probabilities(clean()[:3], TIMES),
        1e-6,
    )
    text = str(far.summary())
    assert "baseline of illness is that at" in text and "baseline of death is that at" not in text
    pytest.importorskip("matplotlib")
    drawn = [panel.lines[0].get_ydata()[0] for panel in far.plot_baseline_hazards().axes]
    close(drawn, far.baseline_params)


@each_model
@pytest.mark.parametrize("terms", [("k", "g", "k:g"), ("g", "k:g"), ("k", "a", "k:a")])
def test_an_interaction_is_measured_from_the_value_in_the_warning(name, terms):
    with pytest.warns(DataWarning, match="'k' is too far from 0.*measured from 1000000060\\."):
        model = build(name, shifted(1e9), terms)
    far = pickle.loads(pickle.dumps(model.fit()))
    assert "1000000060" in str(far.summary())
    got = answer(far, shifted(1e9)[:4])
    close(got, answer(build(name, shifted(-60), terms).fit(), shifted(-60)[:4]))
    near, size = build(name, clean(), terms).fit(), len(far.params)
    close(got[size:], answer(near, clean()[:4])[size:], 1e-6)
    with_k = far.params.index.str.contains("k")
    close(far.summary_frame()[with_k], near.summary_frame()[with_k], 1e-6)


@pytest.mark.parametrize(
    ("model", "terms", "options"),
    [
        (addhaz.AdditiveHazards, "k + k:g", {}),
        (addhaz.PartlyAalen, "const(k) + const(b) + k:b", {}),
        (addhaz.ParametricAdditiveHazards, "k * b", {"baseline": "weibull"}),
        (addhaz.ParametricAdditiveHazards, "k * b + prop(a)", {"baseline": "spline"}),
        (addhaz.FrailtySemiCompeting, "k * b", {"transitions": {"death": "~ k:a"}}),
    ],
)
def test_no_origin_is_moved_if_that_would_change_the_model(model, terms, options):
    response = SEMI if model is addhaz.FrailtySemiCompeting else SINGLE
    built = model.from_formula(f"{response} ~ {terms}", shifted(1e9), **options)
    assert built.exog[:, 0].min() >= 1e9


@each_model
def test_an_interaction_refused_as_collinear_asks_for_centring(name):
    with pytest.raises(ValueError, match="far from 0, centre that"):
        build(name, shifted(3e7), ("k", "g", "k:g")).fit()


@pytest.mark.parametrize("kind", [addhaz.AdditiveHazards, addhaz.ProportionalHazards])
@pytest.mark.parametrize(
    "terms",
    [
        "k + k:strata(b)",
        "strata(b):k + a",
        "k * g * strata(b)",
        "k:g + k:g:strata(b)",
        "bs(a, df=3) + strata(b):bs(a, df=3) + strata(g) + k:strata(g)",
    ],
)
def test_plot_strata_puts_the_same_subjects_in_each_stratum(kind, terms):
    """The design's mean is linear in the rows, so it is that of everyone moved to the stratum."""
    pytest.importorskip("matplotlib")
    data = shifted(60)
    results = kind.from_formula(f"{SINGLE} ~ {terms} + strata(b)", data).fit()
    rows, sample = results._curves.each_stratum(at_mean=True), results._curves.sample
    names = [key[7:-1] for key in sample.coding.strata]
    for code, levels in enumerate(sample.strata_levels):
        moved = results._curves.new_rows(data.assign(**dict(zip(names, levels, strict=True))), None)
        for key, values in moved.blocks.items():
            np.testing.assert_allclose(rows.blocks[key][code], values.mean(axis=0), atol=1e-10)
    if "g" not in terms:
        line = results.plot_strata("log").axes[0].lines[1]
        new = {"k": [data.k.mean()], "a": [data.a.mean()], "b": [1]}
        times = np.asarray(line.get_xdata())[[20]]
        expected = results.predict_cumulative_hazard(new, times, monotone=False)
        close(np.exp(np.asarray(line.get_ydata())[20]), expected.iloc[0, 0])


def test_plot_strata_refuses_a_mean_that_the_design_does_not_hold():
    formula = f"{SINGLE} ~ k * g + g * strata(b) + k:g:strata(b)"
    with pytest.raises(ValueError, match="Draw predict_cumulative_hazard"):
        addhaz.AdditiveHazards.from_formula(formula, clean()).fit()._curves.each_stratum(
            at_mean=True
        )
