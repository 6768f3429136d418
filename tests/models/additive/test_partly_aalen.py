import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from addhaz import AdditiveHazards, DataWarning, PartlyAalen, simulate
from tests import naive
from tests.helpers import close, messy


def model(terms, data, response="time"):
    return PartlyAalen.from_formula(f"Surv({response}, event) ~ {terms}", data)


def text(results):
    return " ".join(str(results.summary()).split())


@pytest.fixture(scope="module")
def trial():
    return model("x + const(z)", simulate.partly_aalen(6000, slope=3, rng=1)).fit()


@pytest.mark.parametrize("cov_type", ["sandwich", "robust", "jackknife"])
@pytest.mark.parametrize("terms", ["const(a) + strata(s)", "C(s) + const(a)"])
def test_equals_stratified_lin_ying(terms, cov_type):
    data = messy()
    expected = AdditiveHazards.from_formula("Surv(time, event) ~ a + strata(s)", data).fit(cov_type)
    results = model(terms, data).fit(cov_type)
    close(results.summary_frame(), expected.summary_frame())
    close(results.martingale_residuals, expected.martingale_residuals)
    close(
        results.get_prediction(data, [1, 2]).summary_frame(),
        expected.get_prediction(data, [1, 2]).summary_frame(),
    )


def test_each_stratum_has_its_own_intercept():
    data = messy()
    curves = model("a + strata(s)", data).fit().cumulative_coefficients([1, 2])
    factor = model("s + a", data).fit().cumulative_coefficients([1, 2])
    assert list(curves) == ["Intercept[0]", "Intercept[1]", "a"]
    close(curves, np.c_[factor.Intercept, factor.Intercept + factor.s, factor.a])


@pytest.mark.parametrize("cov_type", ["sandwich", "robust"])
@pytest.mark.parametrize("lone", [0, 2])
def test_an_empty_stratum_stops_only_its_own_intercept(cov_type, lone):
    # A stratum of one subject tells nothing about the rest, wherever it comes in the order.
    data = messy(80).assign(s=1)
    both = pd.concat([data, data[:1].assign(s=lone, start=1, stop=1.5)], ignore_index=True)
    results = model("a + const(b) + strata(s)", both, "start, stop").fit(cov_type)
    expected = model("a + const(b)", data, "start, stop").fit(cov_type)
    times, names = [0.7, 1.2, 4], ["Intercept[1]", "a"]
    close(results.cumulative_coefficients(times)[names], expected.cumulative_coefficients(times))
    close(results.cumulative_bse(times)[names], expected.cumulative_bse(times))
    close(results.predict_survival(data[:3], times), expected.predict_survival(data[:3], times))
    assert results.cumulative_coefficients(times)[f"Intercept[{lone}]"].isna().tolist() == [
        False,
        False,
        True,
    ]
    close(*(fit.equivalence_test("a", 1, tau=3).pvalue for fit in (results, expected)))
    assert results.test_effects(99).pvalue.no_effect.isna().sum() == 1
    assert len(results.plot_cumulative().axes) == 3
    assert np.isfinite(results.model.fit(method="wls").bse).all()


def test_a_stratum_without_events():
    data = messy().assign(event=lambda d: d.event * d.s)
    results = model("const(a) + strata(s)", data).fit()
    assert (results.get_prediction({"a": 2, "s": 0}, [1]).se > 0).all(axis=None)


def test_arrays():
    data = messy()
    expected = model("c + const(a)", data).fit()
    for const in (["a"], [0], "a"):
        results = PartlyAalen(data.time, data[["a", "c"]], data.event, const=const).fit()
        close(results.params, expected.params)
        close(
            results.predict_survival([0.5, 2], [1]),
            expected.predict_survival({"a": 0.5, "c": 2}, [1]),
        )


def test_rank_lost_late():
    data = messy(80).assign(time=lambda d: d.time.clip(upper=2 + 99 * d.b))
    results = model("b + const(a)", data).fit()
    assert "After time 2 the time-varying terms lose rank" in text(results)
    with pytest.warns(DataWarning, match="cannot be estimated after time 2,"):
        curves = results.cumulative_coefficients([2, 4, 999])
    assert curves.isna().sum(axis=1).tolist() == [0, 2, 2]
    with pytest.warns(DataWarning, match="cannot be estimated after time 2,"):
        survival = results.predict_survival({"a": 0, "b": [0, 1]}, [4])
    assert survival.iloc[0].isna().tolist() == [True, False]
    # The last few at risk lose rank in most studies, which is no cause for a warning.
    assert np.isfinite(results.cumulative_bse()).all(axis=None)
    assert results.predict_survival().iloc[-1].isna().tolist() == (data.b == 0).tolist()
    assert results.plot_survival({"a": 0, "b": [0, 1]}).axes
    assert results.equivalence_test("b", 1).tau == 2
    with pytest.raises(ValueError, match="estimated only up to time 2"):
        results.equivalence_test("b", 1, tau=3)


def test_very_unequal_weights_cast_doubt_on_the_supremum_tests():
    data, noise = simulate.partly_aalen(300, rng=1), np.random.default_rng(1).normal(size=300)

    def fit(**weights):
        return PartlyAalen.from_formula("Surv(time, event) ~ x + z", data, **weights).fit()

    results, weights = fit(weights=np.exp(1.5 * noise)), np.exp(1.5 * noise)[data.event == 1]
    message = f"count as about {weights.sum() ** 2 / (weights @ weights):.0f}"
    with pytest.warns(DataWarning, match=message):
        results.test_effects(19)
    with pytest.warns(DataWarning, match=message):
        results.cumulative_conf_int(simultaneous=True, n_sim=19)
    with pytest.warns(DataWarning, match=message):
        assert message in text(results)
    for sound in (
        fit(weights=1e3 * np.exp(0.3 * noise)),
        fit(weights=np.where(noise > 0.8, 10, 1), freq_weights=np.full(300, 4)),
        fit(freq_weights=np.ceil(np.exp(1.5 * noise))),
        fit(weights=np.exp(1.5 * noise), freq_weights=np.full(300, 30)),
    ):
        assert "unequal" not in text(sound)


def test_rank_is_judged_rightly_after_many_rows_have_come_and_gone():
    rng = np.random.default_rng(0)
    nobs = 30_000
    start = np.r_[np.zeros(5), rng.uniform(1, 2, nobs)]
    stop = np.r_[np.linspace(0.1, 0.9, 5), start[5:] + rng.exponential(size=nobs)]
    x = np.r_[np.full(5, 0.3), rng.normal(size=nobs)]
    weights = rng.uniform(0.5, 2, nobs + 5)
    results = PartlyAalen(stop, x, entry=start, weights=weights).fit()
    with pytest.warns(DataWarning, match="cannot be estimated after time 0,"):
        hazard = results.predict_cumulative_hazard([[0.3], [0.301]], [0.9])
    close(
        hazard.iloc[0],
        [(weights[:5] / weights[4::-1].cumsum()[::-1]).sum(), np.nan],
        equal_nan=True,
    )


def test_effects_are_found_and_shown(trial):
    tests = trial.test_effects()
    assert list(tests.pvalue.index) == ["Intercept", "x"]
    assert (tests.pvalue.loc["x"] < 0.01).all()
    times = [t for t in trial.cumulative_coefficients().index if tests.start <= t <= tests.stop]
    se = trial.cumulative_bse(times)
    ratio = trial.cumulative_coefficients(times) * se.iloc[-1] / (se**2 + se.iloc[-1] ** 2)
    # The supremum is over at most 2,000 of the event times.
    close(tests.statistic.no_effect, ratio.abs().max(), 1e-2)
    assert f"{tests.statistic.no_effect['x']:.3f}" in text(trial)
    assert "constant effect" in repr(tests)


@pytest.mark.parametrize("cov_type", ["sandwich", "robust"])
def test_bands_against_naive_resampling(cov_type):
    data = simulate.partly_aalen(70, rng=2)
    results = model("x + const(z)", data).fit(cov_type)
    band = results.cumulative_conf_int(simultaneous=True, n_sim=20_000)["x"].dropna()
    definition = naive.Naive(data.time, data.event, data.z, data.x)
    influences = np.array(
        [definition.curve([0, 1], [0], t, robust=cov_type == "robust")[1] for t in band.index]
    )
    variance = (influences**2).sum(axis=1)
    shape = variance + variance[-1]
    influences /= shape[:, None]
    suprema = np.abs(influences @ np.random.default_rng(0).normal(size=(70, 20_000))).max(axis=0)
    assert_allclose((band.upper - band.lower) / 2, shape * np.quantile(suprema, 0.95), rtol=0.02)


@pytest.mark.parametrize("cov_type", ["sandwich", "robust"])
def test_resampled_p_values_do_not_depend_on_the_order_of_tied_rows(cov_type):
    first, second = (
        model("a + const(b)", rows).fit(cov_type).test_effects(200).pvalue
        for rows in (messy(150), messy(150)[::-1])
    )
    pd.testing.assert_frame_equal(first, second)


def test_pointwise_intervals(trial):
    limits = trial.cumulative_conf_int([0.5], 0.1)
    close(
        limits["x", "upper"],
        (trial.cumulative_coefficients([0.5]) + 1.6448536269514722 * trial.cumulative_bse([0.5]))[
            "x"
        ],
    )


def test_too_few_data_for_the_supremum_tests():
    results = model("a + b + c", messy(20)).fit()
    assert "too few data" in text(results)
    with pytest.raises(ValueError, match="too few data"):
        results.test_effects()


def test_weighting_pays_where_hazards_differ_widely():
    level = np.resize([0, 1], 1500)
    data = simulate.additive_hazards(
        1500, {"z": 0.5, "x": 8}, covariates={"x": level}, followup=0.4, rng=1
    )
    built = model("x + const(z)", data)
    weighted = built.fit(method="wls")
    assert weighted.bse["z"] < 0.85 * built.fit().bse["z"]
    assert f"Bandwidth: {weighted.bandwidth:.4g}" in text(weighted)
    with pytest.raises(ValueError, match="bandwidth belongs to"):
        built.fit(bandwidth=1)


def test_the_weighted_jackknife_reestimates_the_weights():
    data = simulate.partly_aalen(40, rng=3)

    def fit(rows, cov_type=None):
        return model("x + const(z)", rows).fit(cov_type, method="wls", bandwidth=0.4)

    close(fit(data, "jackknife").cov_params(), naive.jackknife(lambda d: fit(d).params, data))


def test_aalens_model_has_no_constant_effects():
    results = model("a", messy(80)).fit("bootstrap")
    assert results.params.empty
    assert results.dfbeta.shape == (80, 0)
    pd.testing.assert_series_equal(results.predict(), pd.Series(np.zeros(80)))
