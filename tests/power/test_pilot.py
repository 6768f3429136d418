"""From pilot data to a sample size."""

import pytest

from addhaz import (
    AdditiveHazards,
    ConvergenceWarning,
    NegativeHazardWarning,
    ParametricAdditiveHazards,
)
from addhaz.power import AdditiveHazardsPower


def pilot(data, terms="I(1 - treated)", **options):
    return ParametricAdditiveHazards.from_formula(f"Surv(time, event) ~ {terms}", data, **options)


def test_leukemia_with_the_lower_hazard_as_baseline(leukemia):
    results = pilot(leukemia).fit()
    options = {"censoring": "exponential", "event_fraction": 0.35, "followup": 52, "ratio": 2, "test": "lin-ying"}  # fmt: skip
    design = AdditiveHazardsPower.from_results(results, **options)
    assert (design.scale, design.shape) == pytest.approx((31.792, 1.4461), rel=5e-5)
    assert results.params.iloc[0] == pytest.approx(0.09237, abs=5e-6)
    by_hand = AdditiveHazardsPower(design.scale, design.shape, **options)
    assert design.solve_power(0.03, power=0.8) == by_hand.solve_power(0.03, power=0.8)


def test_leukemia_as_the_paper_has_it_is_refused(leukemia):
    with pytest.warns(NegativeHazardWarning):
        results = pilot(leukemia, "treated").fit()
    design = AdditiveHazardsPower.from_results(results, followup=30)
    assert (design.scale, design.shape) == pytest.approx((9.0759, 1.2091), abs=5e-5)
    with pytest.raises(ValueError, match=r"from time 0 to 3\.0"):
        design.solve_power(results.params["treated"], power=0.8)


def test_exponential_and_one_arm_pilots(leukemia):
    placebo = leukemia[leukemia.treated == 0]
    for data, terms in (leukemia, "treated"), (placebo, "1"):
        design = AdditiveHazardsPower.from_results(pilot(data, terms, baseline="exponential").fit())
        assert (design.scale, design.shape) == pytest.approx((placebo.time.mean(), 1))


@pytest.mark.filterwarnings("ignore::addhaz.NegativeHazardWarning", "ignore::addhaz.DataWarning")
@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("treated", {"baseline": "piecewise"}, "piecewise baseline"),
        ("strata(treated)", {}, "each stratum"),
        ("prop(treated)", {}, "one additive term"),
        ("I(2 - 2 * treated)", {}, "coded 0 and 1"),
        ("I(1 - treated) + odd", {}, "one additive term"),
    ],
)
def test_pilots_whose_baseline_is_not_an_arm(leukemia, terms, options, message):
    results = pilot(leukemia.assign(odd=leukemia.index % 2), terms, **options).fit()
    with pytest.raises(ValueError, match=message):
        AdditiveHazardsPower.from_results(results)


def test_unusable_pilots(leukemia):
    with pytest.warns(ConvergenceWarning):
        unfinished = pilot(leukemia).fit(maxiter=1)
    stripped = pilot(leukemia).fit()
    stripped.remove_data()
    for results, message in [
        (unfinished, "did not converge"),
        (stripped, "remove_data"),
        (pilot(leukemia), r"\.fit\(\)"),
        (AdditiveHazards.from_formula("Surv(time, event) ~ treated", leukemia).fit(), "not AdditiveHazardsResults"),
    ]:  # fmt: skip
        with pytest.raises(ValueError, match=message):
            AdditiveHazardsPower.from_results(results)
