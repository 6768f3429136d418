import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import uniform

from addhaz._engines.likelihood import diagnose, fit, illness_death, single_transition
from addhaz._engines.likelihood.objective import Objective
from addhaz.simulate._semi_competing import additive_multiplicative, semi_competing

from .cases import KINDS, colon, colon_outcomes, outcomes

# time1, event1, time2, event2
ORDINARY = [(2, 1, 5, 1), (3, 0, 3, 1), (7, 0, 7, 0), (4, 1, 9, 0)]


def build(*rows, **options):
    return illness_death(
        *np.array([*ORDINARY, *rows], dtype=float).T, baseline="exponential", **options
    )


def last_rows(built):
    return [(t.entry[-1], t.stop[-1], t.event[-1]) for t in built.transitions]


@pytest.mark.parametrize(
    ("row", "options", "expected", "note"),
    [
        ((6, 1, 8, 1), {}, [(0, 6, 1), (0, 6, 0), (6, 8, 1)], None),
        ((6, 1, 8, 1), {"clock": "reset"}, [(0, 6, 1), (0, 6, 0), (0, 2, 1)], None),
        ((6, 1, 8, 1), {"restricted": True}, [(0, 6, 1), (0, 8, 1)], None),
        ((6 + 1e-14, 0, 6, 1), {}, [(0, 6, 0), (0, 6, 1), (0, 0, 0)], None),
        ((6, 1, 6, 0), {}, [(0, 6, 1), (0, 6, 0), (6, 6, 0)], ("illness on last day", 1)),
        ((6, 1, 6, 1), {}, [(0, 5.5, 1), (0, 5.5, 0), (5.5, 6, 1)], ("illness at death", 1, 0.5)),
        (
            (6, 1, 6, 1),
            {"same_day_gap": 2},
            [(0, 4, 1), (0, 4, 0), (4, 6, 1)],
            ("illness at death", 1, 2),
        ),
        ((0, 1, 0, 1), {}, [(0, 0, 1), (0, 0, 0), (0, 0.5, 1)], ("illness at death", 1, 0.5)),
        (
            (6, 0, 8, 1),
            {"early_end": "censor"},
            [(0, 6, 0), (0, 6, 0), (0, 0, 0)],
            ("censored early", 1, 1),
        ),
        ((6, 0, 8, 1), {"early_end": "extend"}, [(0, 8, 0), (0, 8, 1), (0, 0, 0)], ("extended", 1)),
    ],
)
def test_rules_for_rows(row, options, expected, note):
    built = build(row, **options)
    assert last_rows(built) == expected
    assert [(found.kind, *found.values) for found in built.notes] == ([note] if note else [])


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ((8, 1, 6, 1), {}, r"illness after death.*rows=\(4,\)"),
        ((6, 0, 8, 1), {}, "early end"),
        ((6, 1, np.nan, 1), {}, "time2 is negative, missing"),
        ((6, 1, 8, 1), {"restricted": True, "clock": "reset"}, "clock='forward'"),
        ((6, 1, 8, 1), {"clock": "back"}, "clock must be"),
        ((6, 1, 8, 1), {"early_end": "drop"}, "early_end must be"),
        ((6, 1, 8, 1), {"same_day_gap": 0}, "same_day_gap must be"),
        ((6, 1, 8, 1), {"additive": {"relapse": np.ones(5)}}, "the transitions are"),
        ((6, 1, 8, 1), {"counts": [1, 0, 1, 1, 1]}, "'death' has no events.*restricted=True"),
    ],
)
def test_refusals(row, options, message):
    with pytest.raises(ValueError, match=message):
        build(row, **options)


def test_the_callers_arrays_are_left_alone():
    columns = np.array([*ORDINARY, (6, 1, 6, 1), (6, 0, 8, 1)], dtype=float).T
    before = columns.copy()
    illness_death(*columns, early_end="censor")
    assert_array_equal(columns, before)


def test_same_day_rule_follows_the_time_unit():
    data = colon()
    built = illness_death(*colon_outcomes(data), clock="reset")
    after = built.transitions[2]
    assert np.sum(np.isclose(after.stop[after.event] * 365.25, 0.5)) == 5
    assert [note.values[0] for note in built.notes] == [2, 5]


def test_a_covariate_of_the_ill_may_be_missing_for_the_rest():
    data = semi_competing(200, rng=1)
    results = [
        fit(
            illness_death(*outcomes(data), prop={"death_after_illness": w}).transitions,
            frailty=True,
        )
        for w in (data.time1.where(data.event1 == 1), data.time1)
    ]
    assert results[0].llf == pytest.approx(results[1].llf)
    with pytest.raises(ValueError, match="missing"):
        illness_death(*outcomes(data), prop=data.time1.where(data.event1 == 1))


@pytest.mark.parametrize("kind", KINDS)
def test_restricted_is_nested_in_general(kind):
    data = colon()
    small, large = (
        illness_death(*colon_outcomes(data), additive=data.node4, baseline=kind, restricted=r)
        for r in (True, False)
    )
    result = fit(small.transitions, frailty=True)
    death = result.layout.blocks["death"]
    params = np.r_[result.params[[0, 1, 1]], result.params[2:], result.params[death.own[0]]]
    general = Objective(large.transitions, True, np.ones(929))
    assert general.evaluate(general.scaling.to_working(params)).value == pytest.approx(result.llf)


def test_a_rare_transition_gets_a_simple_baseline_and_a_note():
    data = semi_competing(300, baseline=(1, 0.01, 1), beta=(1, 0.01, 1), rng=2)
    built = illness_death(*outcomes(data), additive=data.z)
    assert [t.baselines[0].size for t in built.transitions] == [16, 1, 13]
    result = fit(built.transitions, frailty=True)
    assert result.converged and diagnose(result)[0].kind == "few events"


@pytest.mark.parametrize(
    ("events", "alone", "illness"),
    [
        (3, (0, 0), (0, 0)),
        (20, (0, 1), (0, 1)),
        (39, (0, 2), (0, 3)),
        (40, (0, 3), (1, 3)),
        (79, (3, 3), (5, 3)),
        (80, (4, 3), (6, 3)),
        (511, (4, 3), (12, 3)),
        (512, (5, 3), (12, 3)),
        (5000, (10, 3), (12, 3)),
    ],
)
def test_default_knots_and_degree(events, alone, illness):
    time, ones = np.arange(1.0, events + 1), np.ones(events)

    def shapes(kind):
        both = illness_death(time, ones, time + 1, ones, restricted=True, baseline=kind)
        built = single_transition(time, ones, baseline=kind), both.transitions[0]
        return [(len(t.baselines[0].knots), t.baselines[0].degree) for t in built]

    assert shapes("spline") == [alone, illness]
    assert shapes("piecewise") == [(sum(alone), 0)] * 2


def test_generators_agree_with_their_models():
    data = semi_competing(40_000, beta=(0.5, 1, 2), baseline=(1, 0.5, 2), theta=0.5, rng=3)
    built = illness_death(*outcomes(data), additive=data.z, baseline="exponential")
    result = fit(built.transitions, frailty=True)
    assert np.all(np.abs(result.params - [0.5, 1, 2, 0.5, 1, 0.5, 2]) < 3.5 * result.bse)
    data = additive_multiplicative(40_000, rng=3)
    built = illness_death(
        *outcomes(data), additive=data.z, prop=data.w, baseline="exponential", restricted=True
    )
    result = fit(built.transitions, frailty=True)
    assert np.all(np.abs(result.params - [0.5, -0.5, 1, 0, 0.95, 1, 1]) < 3.5 * result.bse)


@pytest.mark.parametrize("generator", [semi_competing, additive_multiplicative])
def test_generators_take_a_seed_or_a_generator(generator):
    data = generator(50, rng=4, censoring=None, theta=0)
    assert_allclose(data, generator(50, rng=np.random.default_rng(4), censoring=None, theta=0))
    assert data.event2.all()
    for options in {"theta": -1}, {"censoring": 0}, {"beta": [1]}, {"baseline": -1}, {"nobs": 0}:
        with pytest.raises(ValueError, match=next(iter(options))):
            generator(**{"nobs": 5, **options})


@pytest.mark.parametrize("generator", [semi_competing, additive_multiplicative])
def test_generators_censor_as_the_others_do(generator):
    whole = generator(500, censoring=None, rng=0)
    cut = generator(500, censoring=None, followup=0.5, rng=0)
    assert_allclose(cut[["time1", "time2"]], whole[["time1", "time2"]].clip(upper=0.5))
    assert cut.event1.equals(whole.event1 * (whole.time1 < 0.5))
    assert cut.event2.equals(whole.event2 * (whole.time2 < 0.5))
    late = generator(500, censoring=uniform(1, 1), rng=0)
    assert late.time2[late.event2 == 0].between(1, 2).all() and not late.event2.all()
