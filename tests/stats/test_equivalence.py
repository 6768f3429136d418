import numpy as np
import pytest
from scipy import stats

from addhaz import AdditiveHazards, DataWarning, PartlyAalen, simulate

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
