"""Calculated power against its definition, closed forms and published figures."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from addhaz import DataWarning
from addhaz.power import AdditiveHazardsPower
from addhaz.replicate import _chen_2012_tables as paper
from tests.power.naive import Naive

UNIFORM = stats.uniform(0, 7)
Z = stats.norm.isf(0.025) + stats.norm.ppf(0.8)
each_test = pytest.mark.parametrize("test", ["weibull", "lin-ying"])
tests = st.sampled_from(["weibull", "lin-ying"])
shapes = st.floats(0.2, 2.2)
small_trials = pytest.mark.filterwarnings("ignore::addhaz.DataWarning")


def variance(design, effect):
    """Return the variance for one subject, read off a one-sided sample size."""
    side = "greater" if effect > 0 else "less"
    return design.solve_power(effect, None, 0.8, 0.025, alternative=side) * (effect / Z) ** 2


@pytest.mark.parametrize(
    ("shape", "effect", "nobs", "weibull", "lin_ying", "share"),
    [
        (1, 0.05, 1120, 0.743, 0.743, 0.495),
        (2, 0.10, 190, 0.827, 0.686, 0.461),
        (0.5, 0.15, 226, 0.770, 0.655, 0.604),
    ],
)
def test_reference_figures(shape, effect, nobs, weibull, lin_ying, share):
    for test, expected in ("weibull", weibull), ("lin-ying", lin_ying):
        design = AdditiveHazardsPower(5, shape, censoring=UNIFORM, test=test)
        assert design.power(effect, nobs) == pytest.approx(expected, abs=5e-4)
        assert design.expected_events(effect, nobs) / nobs == pytest.approx(share, abs=5e-4)


@pytest.mark.parametrize(
    ("table", "censoring"),
    [
        (paper.TABLE_3, stats.uniform(0, paper.CENSORING_END)),
        (paper.TABLE_4, stats.expon(scale=1 / paper.CENSORING_RATE)),
    ],
)
def test_printed_event_shares(table, censoring):
    assert len(table) == 27
    for cell in table:
        design = AdditiveHazardsPower(paper.SCALE, cell.shape, censoring=censoring)
        share = design.expected_events(cell.effect, cell.nobs) / cell.nobs
        assert share == pytest.approx(cell.event_fraction, abs=0.006)


@pytest.mark.parametrize(
    ("shape", "effect", "censoring", "followup", "ratio", "breaks"),
    [
        (0.3, 0.1, UNIFORM, None, 1, [7]),
        (0.7, -0.08, stats.expon(scale=9), 12, 2, []),
        (1, -0.1, None, 4, 0.5, []),
        (1.3, 0.05, stats.uniform(2, 3), None, 3, [2, 5]),
        (2.5, 0.05, None, None, 1, [5, 20]),
        (2, 0.1, stats.lognorm(1, scale=3), 6, 1, []),
        (1.5, 0.1, stats.randint(0, 4), None, 1, [1, 2, 3]),
    ],
)
def test_against_the_definition(shape, effect, censoring, followup, ratio, breaks):
    naive = Naive(5, shape, effect, censoring, followup or breaks[-1], ratio, breaks)
    for test in "weibull", "lin-ying":
        design = AdditiveHazardsPower(
            5, shape, censoring=censoring, followup=followup, ratio=ratio, test=test
        )
        assert design.power(effect, 400, 0.01) == pytest.approx(naive.power(test, 400, 0.01), 1e-7)
    assert design.expected_events(effect, 1) == pytest.approx(naive.event_fraction(), 1e-8)


@pytest.mark.parametrize("shape", [0.1, 0.5, 1, 4, 20])
@pytest.mark.parametrize("followup", [1e-3, 4.5, None])
def test_events_in_closed_form(shape, followup):
    end = followup or np.inf
    cumulative = (end / 5) ** shape + np.array([0, 0.1 * end])
    design = AdditiveHazardsPower(5, shape, followup=followup, ratio=3)
    assert design.expected_events(0.1, 4) == pytest.approx(-np.expm1(-cumulative) @ [1, 3], 1e-10)


@small_trials
@pytest.mark.parametrize("shape", [0.1, 0.25, 0.5, 1, 1.3, 1.49])
def test_variances_of_identical_uncensored_arms_in_closed_form(shape):
    # With E = (T / scale) ** shape exponential, 1 / hazard is a power of E, and the moments of
    # E ** c and log E are gamma functions.
    c, k = 1 / shape - 1, 5 / shape
    mean, square = k * special.gamma(1 + c), k**2 * special.gamma(1 + 2 * c)
    with_log = mean * (special.digamma(1 + c) - special.digamma(1))
    information = square / 2 - mean**2 / 4 - with_log**2 / 4 / (np.pi**2 / 6)
    for test, expected in ("weibull", 1 / information), ("lin-ying", 4 / mean**2):
        design = AdditiveHazardsPower(5, shape, test=test)
        nobs = design.solve_power(0, None, 0.8, 0.025, alternative="less", margin=1, tau=100)
        assert nobs * (0.01 / Z) ** 2 == pytest.approx(expected, rel=1e-8, abs=0)


@each_test
def test_events_needed_approach_schoenfeld_for_a_small_effect(test):
    design = AdditiveHazardsPower(5, 1, censoring=UNIFORM, ratio=2, test=test)
    events = design.expected_events(1e-5, design.solve_power(1e-5, power=0.8))
    assert events == pytest.approx(Z**2 / (2 / 9 * np.log1p(5e-5) ** 2), rel=1e-3)


@small_trials
@given(shapes, st.floats(0.01, 0.3), st.floats(-9, 9), tests, st.booleans())
def test_the_time_unit_changes_nothing(shape, effect, log_unit, test, calibrated):
    def figures(unit):
        censoring = {"censoring": stats.gamma(2, scale=4 * unit)}
        if calibrated:
            censoring = {"censoring": "weibull", "event_fraction": 0.4}
        design = AdditiveHazardsPower(5 * unit, shape, followup=9 * unit, test=test, **censoring)
        return (
            design.solve_power(effect / unit, power=0.9),
            design.expected_events(effect / unit, 100),
            design.power(effect / unit, 300, margin=3.0),
        )

    assert figures(10**log_unit) == pytest.approx(figures(1), rel=1e-8)


@small_trials
@given(st.floats(0.1, 20), st.floats(1e-4, 3), st.floats(0.1, 10))
def test_maximum_likelihood_is_never_less_precise(shape, effect, ratio):
    weibull, lin_ying = (
        variance(AdditiveHazardsPower(5, shape, censoring=UNIFORM, ratio=ratio, test=test), effect)
        for test in ("weibull", "lin-ying")
    )
    assert 0 < weibull <= lin_ying * (1 + 1e-9)


@small_trials
@given(st.floats(0.01, 1), st.floats(0.2, 5))
def test_lin_ying_does_not_depend_on_which_arm_is_the_baseline(effect, ratio):
    options = {"censoring": UNIFORM, "test": "lin-ying"}
    one = AdditiveHazardsPower(5, 1, ratio=ratio, **options)
    other = AdditiveHazardsPower(1 / (0.2 + effect), 1, ratio=1 / ratio, **options)
    assert variance(one, effect) == pytest.approx(variance(other, -effect), rel=1e-9)


def test_one_side_and_no_effect():
    design = AdditiveHazardsPower(5, 1, censoring=UNIFORM)
    right, wrong = (design.power(0.02, 300, 0.025, alternative=a) for a in ("greater", "less"))
    assert wrong < 0.025 < right
    assert right + wrong == pytest.approx(design.power(0.02, 300), rel=1e-12)
    assert design.power(0.02, 300, 0.025, alternative="larger") == right
    assert design.power(0.02, 300, 0.025, alternative="smaller") == wrong
    assert design.power(0, 300, 0.01) == pytest.approx(0.01, rel=1e-12)


def test_the_nominal_size_is_not_trusted_under_a_rising_weibull_hazard():
    with pytest.warns(DataWarning, match="simulate_power"):
        assert AdditiveHazardsPower(5, 2, censoring=UNIFORM).power(0, 10**6) == 0.05


@pytest.mark.parametrize("effect", [0.02, -0.03, 0.07])
def test_equivalence_against_the_noncentral_chi_square(effect):
    design = AdditiveHazardsPower(5, 1, censoring=UNIFORM, test="lin-ying")
    se = np.sqrt(Naive(5, 1, effect, UNIFORM, 7).lin_ying() / 250)
    critical = stats.ncx2.ppf(0.05, 1, (0.07 / se) ** 2)
    expected = {
        "equivalence": stats.ncx2.cdf(critical, 1, (effect / se) ** 2),
        "less": stats.norm.cdf((0.07 - effect) / se + stats.norm.ppf(0.05)),
        "greater": stats.norm.cdf((0.07 + effect) / se + stats.norm.ppf(0.05)),
    }
    for alternative, power in expected.items():
        found = design.power(effect, 250, alternative=alternative, margin=0.35, tau=5)
        assert found == pytest.approx(power, rel=1e-7)
    assert design.power(effect, 250, margin=0.49) == pytest.approx(expected["equivalence"], 1e-7)


@pytest.mark.parametrize("family", ["exponential", "uniform", "weibull"])
@pytest.mark.parametrize("followup", [None, 8])
def test_calibrated_censoring(family, followup):
    design = AdditiveHazardsPower(
        5, 1.5, censoring=family, event_fraction=0.35, followup=followup, ratio=2
    )
    assert design.expected_events([0.05, 0.2], 100) == pytest.approx([35, 35], rel=1e-9)
    censoring = design.censoring_distribution(0.1)
    assert censoring.dist.name == {"exponential": "expon", "weibull": "weibull_min"}.get(family, family)  # fmt: skip
    fixed = AdditiveHazardsPower(5, 1.5, censoring=censoring, followup=followup, ratio=2)
    assert fixed.expected_events(0.1, 100) == pytest.approx(35, rel=1e-9)
    assert fixed.power(0.1, 500) == design.power(0.1, 500)


def test_calibration_in_closed_form():
    # Competing exponential times: the share of events is rate / (rate + censoring rate).
    design = AdditiveHazardsPower(5, 1, censoring="exponential", event_fraction=0.25)
    assert design.censoring_distribution(0).mean() == pytest.approx(1 / 0.6, rel=1e-9)


def test_uniform_censoring_may_end_before_a_falling_hazard_turns_negative():
    design = AdditiveHazardsPower(5, 0.5, censoring="uniform", event_fraction=0.3)
    assert design.censoring_distribution(-0.05).support()[1] < 20
    assert design.expected_events(-0.05, 100) == pytest.approx(30)


@pytest.mark.parametrize(
    ("shape", "test", "effect", "nobs", "claim"),
    [
        (1, "lin-ying", 1.5, 23, {}),
        # Over a hundred events, but the Weibull estimate leans on the first few.
        (2, "weibull", 0.01, 326, {"margin": 0.35, "alternative": "less"}),
    ],
)
def test_few_effective_events_warn(shape, test, effect, nobs, claim):
    design = AdditiveHazardsPower(5, shape, censoring=UNIFORM, test=test)
    with pytest.warns(DataWarning, match="simulate_power") as caught:
        design.power(effect, [nobs, nobs - 1, 10**6], **claim)
    assert [w.filename for w in caught] == [__file__]
    assert "in 1 more" in str(caught[0].message)
