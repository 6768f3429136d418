import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from addhaz._engines.likelihood import (
    CollinearTermError,
    Finding,
    diagnose,
    fit,
    illness_death,
    single_transition,
)
from addhaz._engines.likelihood.search import climb, cold_start
from addhaz._engines.solvers.quadratic import project
from addhaz.simulate._semi_competing import additive_multiplicative, semi_competing

from .cases import KINDS, colon, colon_outcomes, frailty_fit, leukemia, outcomes

quick = settings(max_examples=12, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 10_000)
DATA = additive_multiplicative(300, rng=4)


@quick
@given(seeds, st.sampled_from(["exponential", "piecewise", "spline"]), st.sampled_from([0.0, 1.0]))
def test_either_arm_may_be_coded_one(seed, kind, effect):
    data = semi_competing(200, beta=[effect] * 3, rng=seed)
    one, other = (frailty_fit(data, additive=z, baseline=kind) for z in (data.z, 1 - data.z))
    assert one.converged and other.converged
    assert one.llf == pytest.approx(other.llf, abs=1e-8)
    assert_allclose(one.params[:4], other.params[:4] * [-1, -1, -1, 1], atol=1e-5)
    assert_allclose(one.bse[:4], other.bse[:4], rtol=1e-4)


@quick
@given(seeds, st.sampled_from(KINDS), st.sampled_from([1e-6, 365.25, 3e7]))
def test_units_do_not_matter(seed, kind, unit):
    data = additive_multiplicative(200, rng=seed)
    scaled = data.assign(time1=data.time1 * unit, time2=data.time2 * unit)
    options = {"baseline": kind, "restricted": True}
    one = frailty_fit(data, additive=data.z, prop=data.w, **options)
    other = frailty_fit(scaled, additive=data.z * 1e3, prop=data.w * 10 + 60, **options)
    assert one.converged and other.converged
    events = data.event1.sum() + data.event2.sum()
    assert other.llf + events * np.log(unit) == pytest.approx(one.llf, abs=1e-7)
    back = [unit * 1e3, 10, unit * 1e3, 10, 1]
    assert_allclose(other.params[:5] * back, one.params[:5], atol=1e-5)
    assert_allclose(other.bse[:5] * back, one.bse[:5], rtol=1e-4)


@quick
@given(seeds)
def test_counts_are_repeated_rows_in_any_order(seed):
    rng = np.random.default_rng(seed)
    data, counts = semi_competing(150, rng=rng), rng.integers(1, 4, 150)
    long = data.iloc[rng.permutation(np.repeat(np.arange(150), counts))]
    one, other = (
        frailty_fit(data, additive=data.z, counts=counts, knots=4),
        frailty_fit(long, additive=long.z, knots=4),
    )
    assert one.llf == pytest.approx(other.llf, abs=1e-8)
    assert_allclose(one.params[:4], other.params[:4], atol=1e-5)
    assert_allclose(one.bse, other.bse, rtol=1e-4)
    assert_allclose(one.sandwich().diagonal(), other.sandwich().diagonal(), rtol=1e-4)


@settings(quick, max_examples=60)
@given(seeds)
def test_projection_meets_its_optimality_conditions(seed):
    rng = np.random.default_rng(seed)
    # Small integers make many constraints repeat, or meet at one point.
    normals, slack = (
        rng.integers(-1, 2, (25, 5)).astype(float),
        rng.integers(0, 2, 25).astype(float),
    )
    target = 3 * rng.normal(size=5)
    y, multipliers = project(target, normals, slack, rng.permutation(25)[:3].tolist())
    assert (normals @ y + slack).min() > -1e-10 and multipliers.min() >= 0
    assert_allclose(y, target + multipliers @ normals, atol=1e-10)
    assert abs(multipliers @ (normals @ y + slack)) < 1e-10


@pytest.mark.parametrize("seed", range(20))
def test_projection_by_exchanges_agrees_with_the_dual_method(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    problem = 3 * rng.normal(size=12), rng.normal(size=(10, 12)), rng.uniform(size=10)
    guess = rng.permutation(10)[: seed % 5].tolist()
    quick = project(*problem, guess)
    monkeypatch.setattr("addhaz._engines.solvers.quadratic._EXCHANGES", 0)
    assert_allclose(np.concatenate(quick), np.concatenate(project(*problem, guess)), atol=1e-10)


@pytest.mark.parametrize("kind", ["spline", "weibull"])
def test_slsqp_with_every_constraint_finds_nothing_higher(kind):
    data = additive_multiplicative(120, beta=(0, 0), rng=5)
    z = -np.linspace(0, 1, 120) * (1 + (data.time2 > 1))
    result = frailty_fit(data, additive=z, prop=data.w, restricted=True, baseline=kind)
    objective = result.objective
    assert result.converged and result.active

    def lowest_hazards(x):
        user, values = objective.scaling.to_user(x)[0], [x[[result.layout.theta]]]
        for block in result.layout.blocks.values():
            levels = user[block.own[0]]
            if kind == "weibull":
                scale, shape = levels
                times = np.array([1e-200, block.baselines[0].upper])
                levels = np.minimum(shape / scale * (times / scale) ** (shape - 1), 1e3)
            ratio = np.exp(data.w.to_numpy() * user[block.prop])
            values.append((levels[:, None] * ratio + z.to_numpy() * user[block.additive]).ravel())
        return np.concatenate(values)

    x = result.solution.point.x
    assert lowest_hazards(x).min() > -1e-10 or kind == "weibull"
    with np.errstate(all="ignore"):
        other = minimize(
            lambda x: min(-objective.evaluate(x).value, 1e10), cold_start(objective),
            constraints={"type": "ineq", "fun": lowest_hazards}, method="SLSQP",
            options={"maxiter": 500, "ftol": 1e-10},
        )  # fmt: skip
    assert -other.fun == pytest.approx(result.llf, abs=1e-4)


def doubts(result):
    return [finding.kind for finding in diagnose(result)]


def test_the_higher_of_two_peaks_in_theta_is_found():
    data = colon()
    built = illness_death(
        *colon_outcomes(data), prop=data[["lev5fu", "node4"]], baseline="piecewise", knots=6
    )
    result = fit(built.transitions, frailty=True)
    (low,) = climb(result.objective, [cold_start(result.objective, 0.0)], True, maxiter=100)
    assert not low.failure and result.objective.theta(low.point.x) < 0.5
    assert result.llf > low.point.value + 1 and result.model.theta > 1.5
    assert "peak within intervals" in doubts(result)


def test_a_rising_weibull_baseline_cannot_hide_a_negative_hazard():
    time, event, treated = leukemia()
    result = fit([single_transition(time, event, additive=treated)], nonnegative=True)
    constant = fit([single_transition(time, event, additive=treated, baseline="exponential")])
    assert result.converged and result.params[2] == 1
    assert result.llf == pytest.approx(constant.llf)
    assert "Weibull cannot rise" in doubts(result)


def test_two_exponential_arms_by_hand():
    time, event, treated = leukemia()
    result = fit([single_transition(time, event, additive=treated, baseline="exponential")])
    assert_allclose(result.params, [9 / 359 - 21 / 182, 21 / 182], rtol=1e-7)
    assert_allclose(result.bse**2, [9 / 359**2 + 21 / 182**2, 21 / 182**2], rtol=1e-6)


def test_an_event_on_a_knot_belongs_to_the_step_before_it():
    transition = single_transition(
        [0, 1, 2, 2, 5], [1, 1, 1, 0, 1], baseline="piecewise", knots=[2]
    )
    assert_allclose(fit([transition]).params, [3 / 7, 1 / 3], rtol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_splitting_rows_changes_nothing(kind):
    stop, event, terms = DATA.time2.to_numpy(), DATA.event2.to_numpy(), DATA[["z", "w"]].to_numpy()
    whole = fit(
        [single_transition(stop, event, additive=terms[:, 0], prop=terms[:, 1], baseline=kind)]
    )
    terms = np.tile(terms, (2, 1))
    split = single_transition(
        np.r_[stop / 3, stop], np.r_[0 * event, event], entry=np.r_[0 * stop, stop / 3],
        additive=terms[:, 0], prop=terms[:, 1], baseline=kind,
    )  # fmt: skip
    result = fit([split])
    assert result.converged
    assert_allclose(result.params, whole.params, rtol=1e-5, atol=1e-12)
    # Bound directions take their variance from the scores of rows, which splitting alters.
    tolerance = 0.05 if whole.active else 1e-4
    clustered = result.sandwich(np.tile(np.arange(300), 2))
    assert_allclose(clustered.diagonal()[:2], whole.sandwich().diagonal()[:2], rtol=tolerance)


@pytest.mark.parametrize("kind", KINDS)
def test_strata_without_covariates_are_separate_fits(kind):
    joint = fit([single_transition(DATA.time2, DATA.event2, strata=DATA.z, baseline=kind)])
    parts = [
        fit([single_transition(d.time2, d.event2, baseline=kind)]) for _, d in DATA.groupby("z")
    ]
    assert joint.llf == pytest.approx(sum(part.llf for part in parts))
    assert_allclose(joint.params, np.concatenate([part.params for part in parts]), atol=1e-5)
    assert_allclose(joint.bse, np.concatenate([part.bse for part in parts]), rtol=1e-4)


def test_starting_values_good_or_bad_lead_to_the_same_fit():
    transitions = illness_death(*outcomes(DATA), additive=DATA.z).transitions
    result = fit(transitions, frailty=True)
    for start in result.params, [-50, 3, -9, 0], np.zeros(result.params.size):
        assert fit(transitions, frailty=True, start=start).llf == pytest.approx(result.llf)
    for start in [1, 2], [0, 0, 0, -1], [np.nan, 0, 0, 1]:
        with pytest.raises(ValueError, match="start_params"):
            fit(transitions, frailty=True, start=start)


@pytest.mark.parametrize("maxiter", [200, 1500])
@pytest.mark.parametrize("coded", [0, 1])
@pytest.mark.parametrize("kind", KINDS)
def test_an_infinite_hazard_ratio_is_not_convergence(kind, coded, maxiter):
    time, event, treated = leukemia()
    transition = single_transition(
        time, event * (1 - treated), prop=treated == coded, baseline=kind
    )
    result = fit([transition], maxiter=maxiter)
    assert not result.converged and 0 in (result.failure.parameter, result.failure.cause.parameter)
    assert np.isnan(result.bse).all()


def test_an_unidentified_model_is_not_convergence():
    time, event, z = leukemia()
    result = fit([single_transition(time, event, additive=z, prop=z, baseline="exponential")])
    assert not result.converged and result.failure.kind == "undetermined"


def test_an_unbounded_weibull_likelihood_is_not_convergence():
    time, event, treated = leukemia()
    assert not fit([single_transition(time, event * (1 - treated), additive=treated)]).converged


@pytest.mark.parametrize("maxiter", [0, 2, 4])
def test_running_out_of_iterations_is_not_convergence(maxiter):
    result = fit(illness_death(*outcomes(DATA)).transitions, frailty=True, maxiter=maxiter)
    assert not result.converged and result.failure == Finding("out of iterations", (maxiter,))


def test_a_negative_baseline_under_prop_terms_is_pointed_out():
    # Three groups of one subject, whose hazards 1, 3 and 1/2 equal 2 z - 1.5**w.
    terms = {"additive": [1, 2, 1], "prop": [0, 0, 1], "baseline": "exponential"}
    result = fit([single_transition([1, 1 / 3, 2], [1, 1, 1], **terms)], start=[2, 0, -0.5])
    assert_allclose(result.params, [2, np.log(1.5), -1], rtol=1e-5)
    assert "negative baseline" in doubts(result)


@pytest.mark.parametrize("role", ["additive", "prop"])
@pytest.mark.parametrize("second", [np.full(300, 0.1), 1 - DATA.z])
def test_collinear_terms_are_named(role, second):
    terms = np.column_stack([DATA.z, second, DATA.w])
    with pytest.raises(CollinearTermError) as caught:
        fit([single_transition(DATA.time2, DATA.event2, **{role: terms})])
    assert (caught.value.transition, caught.value.role, caught.value.column) == ("event", role, 1)


@pytest.mark.parametrize(
    ("options", "fitting", "message"),
    [
        ({"stop": [0, 2, 3, 4]}, {}, "event at time 0"),
        ({"stop": [1, -2, 3, 4]}, {}, r"stop is negative.*: 1\."),
        ({"event": [1, 2, 0, 1], "labels": list("abcd")}, {}, "neither 0 nor 1.*: b"),
        ({"event": [0, 0, 0, 0]}, {}, "nothing to fit"),
        ({"entry": [0, 2, 0, 0]}, {}, "entry is not before stop"),
        ({"left": [0, 1, 0, 0]}, {"frailty": True}, "one interval-censored event"),
        ({"additive": [0, 1, np.nan, 1]}, {}, "missing"),
        ({"additive": [0, 1, 0, 1], "strata": [0, 1, 0, 1]}, {}, "'additive', 0"),
        ({"strata": [0, 0, 1, 0]}, {}, "Weibull without events.*stratum=1"),
        ({"baseline": "cox"}, {}, "baseline must be"),
        ({"knots": 2}, {}, "no knots"),
        ({"baseline": "spline", "knots": 1.5}, {}, "whole number"),
        ({"baseline": "spline", "knots": [2, 9]}, {}, "end of follow-up"),
        (
            {"baseline": "piecewise", "knots": [2, 3], "entry": [0, 0, 0, 3], "stop": [1, 2, 2, 4]},
            {},
            "empty knot span",
        ),
        ({}, {"weights": [1, 1, -1, 1]}, "weights is negative"),
        ({}, {"frailty": True, "nonnegative": False}, "unbounded"),
    ],
)
def test_bad_input(options, fitting, message):
    with pytest.raises(ValueError, match=message):
        fit(
            [single_transition(**{"stop": [1, 2, 3, 4], "event": [1, 1, 0, 1], **options})],
            **fitting,
        )
