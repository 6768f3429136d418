import numpy as np
import pytest
from scipy import stats

from addhaz import (
    AdditiveHazards,
    DataWarning,
    NegativeHazardWarning,
    ParametricAdditiveHazards,
    PartlyAalen,
    datasets,
    simulate,
)

DATA = simulate.partly_aalen(300, 0.4, rng=1)
CONSTANT = PartlyAalen.from_formula("Surv(time, event) ~ x + const(z)", DATA)
VARYING = PartlyAalen.from_formula("Surv(time, event) ~ x + z", DATA).fit()


@pytest.mark.parametrize("cov_type", ["sandwich", "jackknife"])
def test_the_wald_test_is_the_noncentral_chi_square_one(cov_type):
    results = CONSTANT.fit(cov_type)
    b, se = results.params["z"], results.bse["z"]
    test = results.equivalence_test("z", 0.4, tau=0.5, alpha=0.1)
    assert (test.estimate, test.se, test.hazard_margin) == (b, se, 0.8)
    assert test.pvalue == pytest.approx(stats.ncx2.cdf((b / se) ** 2, 1, (0.8 / se) ** 2))
    assert test.critical_value**2 == pytest.approx(stats.ncx2.ppf(0.1, 1, (0.8 / se) ** 2))
    assert test.reject == (test.statistic < test.critical_value)


def test_one_sided_tests():
    results = CONSTANT.fit()
    b, se = results.params["z"], results.bse["z"]
    less, greater = (
        results.equivalence_test("const(z)", 0.8, alternative=a) for a in ("less", "greater")
    )
    assert less.pvalue == pytest.approx(stats.norm.cdf((b - 0.8) / se))
    assert greater.pvalue == pytest.approx(stats.norm.sf((b + 0.8) / se))
    assert greater.statistic > greater.critical_value > 0
    assert "Non-inferiority is shown" in repr(greater)


@pytest.mark.parametrize("results", [CONSTANT.fit(), VARYING])
@pytest.mark.parametrize("alternative", ["equivalence", "less"])
def test_the_smallest_margin_is_where_the_verdict_turns(results, alternative):
    options = {"tau": 0.6, "alternative": alternative}
    least = results.equivalence_test("z", 1, **options).smallest_margin
    assert results.equivalence_test("z", least, **options).pvalue == pytest.approx(0.05)
    assert results.equivalence_test("z", least * 1.001, **options).reject
    assert not results.equivalence_test("z", least * 0.999, **options).reject


def test_the_intersection_union_test_takes_the_worst_time():
    times = np.linspace(0.01, 0.6, 30_000)
    curve, se = VARYING.cumulative_coefficients(times)["z"], VARYING.cumulative_bse(times)["z"]
    test = VARYING.equivalence_test("z", 0.5, tau=0.6)
    assert test.pvalue == pytest.approx(stats.norm.cdf((curve.abs() - 0.5) / se).max())
    assert "intersection-union" in repr(test)


def test_the_margin_follows_the_time_effect():
    model = AdditiveHazards.from_formula("Surv(time, event) ~ z", DATA, time_effect="exp")
    assert model.fit().equivalence_test("z", 0.3).hazard_margin == pytest.approx(
        0.3 / (1 - np.exp(-1))
    )


@pytest.mark.parametrize(
    ("term", "margin", "options", "message"),
    [
        ("zz", 1, {}, "Use one of 'z', 'x'"),
        ("z", 0, {}, "margin must be a positive"),
        ("x", 1, {"alpha": 5}, "alpha must lie"),
        ("z", 1, {"alternative": "two-sided"}, "alternative must be one of"),
        ("x", 1, {"tau": 1e-9}, "no events by tau"),
    ],
)
def test_bad_arguments(term, margin, options, message):
    with pytest.raises(ValueError, match=message):
        CONSTANT.fit().equivalence_test(term, margin, **options)


def test_a_horizon_past_the_follow_up_warns():
    with pytest.warns(DataWarning, match="past the follow-up"):
        CONSTANT.fit(tau=0.5).equivalence_test("z", 1, tau=5)


def test_a_fit_cut_past_its_follow_up_warns_of_extrapolation():
    with pytest.warns(DataWarning, match="tau=50 is past the follow-up"):
        assert CONSTANT.fit(tau=50).equivalence_test("z", 0.4).tau == 50


def test_a_coefficient_held_at_zero_does_not_pass_every_margin():
    model = ParametricAdditiveHazards.from_formula(
        "Surv(relapse_time, relapse) ~ perfor", datasets.load_colon(), baseline="spline"
    )
    with pytest.warns(DataWarning, match="not the data alone"):
        results = model.fit()
    results.remove_data()
    assert results.params["perfor"] == 0
    with pytest.warns(NegativeHazardWarning, match="favour equivalence"):
        test, less, greater = (
            results.equivalence_test("perfor", 0.01, tau=5, alternative=side)
            for side in ("equivalence", "less", "greater")
        )
    assert not test.reject and test.statistic > test.critical_value
    assert test.pvalue == pytest.approx(max(less.pvalue, greater.pvalue))
    assert test.smallest_margin == pytest.approx(5 * stats.norm.isf(0.05) * test.se)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::addhaz.DataWarning", "ignore::addhaz.NegativeHazardWarning")
@pytest.mark.parametrize("effect", [0.01, 0.03, 0.06])
def test_the_size_holds_where_a_constraint_binds(effect):
    def passes(seed):
        data = simulate.additive_hazards(200, effect, scale=5, shape=2, followup=5, rng=seed)
        model = ParametricAdditiveHazards(
            data.time, data.iloc[:, 2:], data.event, baseline="spline"
        )
        return model.fit().equivalence_test(model.exog_names[0], 5 * effect, tau=5).reject

    size = np.mean([passes(seed) for seed in range(1000)])
    print(f"\neffect {effect}: size {size:.3f}")
    assert size <= 0.065
