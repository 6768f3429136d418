"""Sample sizes, detectable effects, tables and plots."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from addhaz.power import AdditiveHazardsPower

UNIFORM = stats.uniform(0, 7)
DESIGN = AdditiveHazardsPower(5, 1, censoring=UNIFORM)


@pytest.mark.filterwarnings("ignore::addhaz.DataWarning")
@given(
    st.floats(0.3, 2.5),
    st.floats(0.005, 0.2),
    st.floats(0.1, 0.999),
    st.floats(0.2, 5),
    st.sampled_from(["weibull", "lin-ying"]),
)
def test_the_three_solutions_agree(shape, effect, power, ratio, test):
    design = AdditiveHazardsPower(5, shape, followup=4, ratio=ratio, test=test)
    nobs = design.solve_power(effect, power=power)
    assert design.solve_power(effect, nobs) == pytest.approx(power, rel=1e-9)
    assert design.solve_power(nobs=nobs, power=power) == pytest.approx(effect, rel=1e-7)
    row = design.summary_frame(effect, power=power).iloc[0]
    assert row.power >= power - 1e-9
    assert 0 <= row.nobs0 - nobs / (1 + ratio) < 2
    assert 0 <= row.nobs1 - nobs * ratio / (1 + ratio) < 2


@pytest.mark.parametrize(
    ("options", "effect", "claim"),
    [
        ({"shape": 1}, -0.05, {"alternative": "less"}),
        ({"shape": 1}, 0.02, {"margin": 0.5}),
        ({"shape": 1}, -0.02, {"margin": 0.5, "alternative": "less"}),
        # The hazard would turn negative at -0.0845.
        ({"shape": 0.5, "test": "lin-ying"}, -0.084, {"alternative": "less"}),
        # The null hypothesis itself has a negative hazard.
        ({"shape": 2, "test": "lin-ying"}, 0.001, {"margin": 0.5, "alternative": "greater"}),
        ({"shape": 2}, 0.02, {"margin": 0.25}),
        # Smaller effects than 0.09 cannot give this many events.
        ({"shape": 1, "censoring": "uniform", "followup": 2, "event_fraction": 0.385}, 0.1, {}),
    ],
)
def test_solving_for_other_claims(options, effect, claim):
    design = AdditiveHazardsPower(5, **{"censoring": UNIFORM, **options})
    nobs = design.solve_power(effect, power=0.9, **claim)
    assert design.power(effect, nobs, **claim) == pytest.approx(0.9, rel=1e-9)
    assert design.solve_power(None, nobs, 0.9, **claim) == pytest.approx(effect, rel=1e-7)


def test_arrays_broadcast():
    table = DESIGN.power([[0.05], [0.1]], [200, 400, 800])
    assert table.shape == (2, 3)
    assert table[1, 2] == DESIGN.power(0.1, 800)
    assert isinstance(DESIGN.power(0.1, 800), float)
    sizes = DESIGN.solve_power(0.1, power=[0.8, 0.9], alpha=[0.05, 0.01])
    assert sizes[1] == DESIGN.solve_power(0.1, power=0.9, alpha=0.01)
    events = DESIGN.expected_events([[0.05], [0.1]], [200, 400])
    assert events[1, 1] == DESIGN.expected_events(0.1, 400)


def test_whole_arms_are_the_smallest_that_suffice():
    table = DESIGN.summary_frame([0.05, 0.1], power=0.8)
    assert list(table) == ["effect", "alpha", "nobs", "nobs0", "nobs1", "events", "power"]
    assert all(table[name].dtype.kind == "i" for name in ("nobs", "nobs0", "nobs1"))
    assert (table.nobs0 == table.nobs1).all()
    assert (table.nobs == 2 * table.nobs0).all()
    assert (table.power >= 0.8).all()
    assert (DESIGN.power(table.effect, table.nobs - 2) < 0.8).all()
    np.testing.assert_allclose(table.power, DESIGN.power(table.effect, table.nobs))
    np.testing.assert_allclose(table.events, DESIGN.expected_events(table.effect, table.nobs))


def test_a_given_size_is_split_and_judged_as_split():
    design = AdditiveHazardsPower(5, 1, censoring=UNIFORM, ratio=2)
    as_split = AdditiveHazardsPower(5, 1, censoring=UNIFORM, ratio=133 / 67)
    row = design.summary_frame(0.1, 200).iloc[0]
    assert (row.nobs0, row.nobs1) == (67, 133)
    assert row.power == as_split.power(0.1, 200)
    row = design.summary_frame(nobs=200, power=0.8).iloc[0]
    assert as_split.power(row.effect, 200) == pytest.approx(0.8)


def test_a_table_of_margins():
    table = DESIGN.summary_frame(0, power=[0.8, 0.9], margin=[[0.3], [0.5]])
    assert table.margin.tolist() == [0.3, 0.3, 0.5, 0.5]
    np.testing.assert_allclose(table.power, DESIGN.power(0, table.nobs, margin=table.margin))


def test_a_design_shows_itself_pickles_and_stays_as_checked():
    assert repr(DESIGN) == (
        "AdditiveHazardsPower(scale=5, shape=1, censoring=uniform(0, 7), ratio=1, test='weibull')"
    )
    assert pickle.loads(pickle.dumps(DESIGN)).power(0.1, 300) == DESIGN.power(0.1, 300)
    with pytest.raises(AttributeError):
        DESIGN.test = "cox"


def test_plot_against_the_sample_size():
    axis = DESIGN.plot_power([0.05, 0.1], [800, 200, 400]).axes[0]
    assert [line.get_label() for line in axis.lines] == ["effect 0.05", "effect 0.1"]
    assert axis.lines[1].get_xdata().tolist() == [200, 400, 800]
    np.testing.assert_allclose(axis.lines[1].get_ydata(), DESIGN.power(0.1, [200, 400, 800]))


def test_no_trusted_curve_is_dotted():
    lines = DESIGN.plot_power([0.04, 0.05, 0.06, 0.07, 0.08], [400, 800]).axes[0].lines
    patterns = [line._unscaled_dash_pattern[1] for line in lines]
    assert len(set(map(str, patterns))) == 5
    assert all(max(pattern[::2]) >= 4 for pattern in patterns[1:])


def test_plot_against_the_effect_is_dotted_where_events_are_few():
    from matplotlib import pyplot

    figure, axis = pyplot.subplots()
    effects = [-0.05, 0, 0.05]
    assert DESIGN.plot_power(effects, [1000, 10], dep_var="effect", margin=0.5, ax=axis) is figure
    large, small, dotted = axis.lines
    assert large.get_label() == "1,000 subjects"
    np.testing.assert_allclose(large.get_ydata(), DESIGN.power(effects, 1000, margin=0.5))
    assert np.isnan(small.get_ydata()).all()
    assert dotted.get_linestyle() == ":"
    assert np.isfinite(dotted.get_ydata()).all()
