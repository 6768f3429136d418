import json
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.stats import gamma

from addhaz._engines.likelihood import (
    FittedModel,
    Subjects,
    cumulative_hazard,
    fit,
    hazard,
    prediction,
    row_cumulative_hazards,
    single_transition,
    state_probabilities,
    survival,
    survival_after_illness,
)
from addhaz.simulate._semi_competing import additive_multiplicative

from .cases import (
    KINDS,
    differences,
    frailty_fit,
    integral,
    leukemia,
    naive_hazard,
    naive_illness_death,
)

DATA = additive_multiplicative(250, rng=11)
TIMES = np.array([0.9, 0.0, 0.05, 1.4])
ROWS = {"additive": np.array([[0.0], [1.0], [1.0]]), "prop": np.array([[0.3], [-1.0], [0.5]])}
CASES = [
    ("spline", "forward", False),
    ("spline", "forward", True),
    ("piecewise", "reset", False),
    ("weibull", "reset", False),
]


@cache
def fitted(kind, clock, restricted):
    knots = 2 if kind in ("spline", "piecewise") else None
    result = frailty_fit(
        DATA,
        additive=DATA.z,
        prop=DATA.w,
        baseline=kind,
        knots=knots,
        clock=clock,
        restricted=restricted,
    )
    assert result.converged
    return result


def everything(model, clock, times=TIMES, rows=ROWS, **options):
    hazards = model.transition("death", **rows)
    return [
        hazard(model, hazards, times + 0.01, **options),
        cumulative_hazard(model, hazards, times, **options),
        survival(model, hazards, times, **options),
        survival(model, hazards, times, frailty=1.5, start=0.02, **options),
        survival_after_illness(model, times, 0.3, clock=clock, **rows, **options),
        survival_after_illness(model, times, 0.3, clock=clock, frailty=2, **rows, **options),
        *state_probabilities(model, times, clock=clock, **rows, **options).values(),
        state_probabilities(model, times, clock=clock, frailty=0.5, **rows, **options)["ill"],
    ]


@pytest.mark.parametrize("case", CASES)
class TestEveryPrediction:
    def test_values_are_the_integrals_that_define_them(self, case):
        model, clock = fitted(*case).model, case[1]
        saved, names, theta, t = model.to_dict(), list(model.layout.blocks), model.theta, TIMES[0]
        first, second, third = (naive_hazard(saved, n, [1], [-1]) for n in [*names[:2], names[-1]])

        def before(s):
            return integral(*first, 0, s) + integral(*second, 0, s)

        def after(s):
            return integral(*third, 0, t - s) if clock == "reset" else integral(*third, s, t)

        def mean(function):
            return quad(lambda g: function(g) * gamma.pdf(g, 1 / theta, scale=theta), 0, np.inf)[0]

        def ill_at(s):
            return first[0](s) * (1 + theta * (before(s) + after(s))) ** (-1 / theta - 1)

        total, past, onward, both = integral(*second, 0, t), before(0.3), after(0.3), before(t)
        expected = [
            second[0](t + 0.01),
            total,
            mean(lambda g: np.exp(-g * total)),
            np.exp(-1.5 * integral(*second, 0.02, t)),
            mean(lambda g: g * np.exp(-g * (past + onward)))
            / mean(lambda g: g * np.exp(-g * past)),
            np.exp(-2 * onward),
            mean(lambda g: np.exp(-g * both)),
        ]
        knots = [*first[1], *second[1], *third[1], *(t - knot for knot in third[1])]
        expected.append(quad(ill_at, 0, t, points=[k for k in knots if 0 < k < t] or None)[0])
        found = [estimate.value[0, 1] for estimate in everything(model, clock, se=False)]
        assert_allclose(found[:8], expected, rtol=1e-7)

    def test_standard_errors_are_the_numerical_delta_method(self, case):
        model = fitted(*case).model
        # Off the constraints, so that no difference steps into a negative hazard.
        model = FittedModel(model.layout, model.params + 0.01, model.cov)

        def values(params):
            moved = FittedModel(model.layout, params, model.cov)
            return np.array([estimate.value for estimate in everything(moved, case[1], se=False)])

        slopes = differences(values, model.params)
        expected = np.sqrt(np.einsum("...i,ij,...j", slopes, model.cov, slopes))
        assert np.isfinite(expected).all()
        assert_allclose([e.se for e in everything(model, case[1])], expected, rtol=1e-6, atol=1e-10)

    def test_other_times_and_rows_do_not_matter(self, case, monkeypatch):
        model = fitted(*case).model
        together = np.array(everything(model, case[1]))
        alone = everything(model, case[1], TIMES[:1], {key: x[2:] for key, x in ROWS.items()})
        assert_allclose(alone, together[..., :1, 2:], rtol=1e-12)
        monkeypatch.setattr(prediction, "_BLOCK", 1)
        assert_allclose(everything(model, case[1]), together, rtol=1e-12, atol=1e-15)

    def test_a_model_rebuilt_from_json_predicts_the_same(self, case):
        model = fitted(*case).model
        rebuilt = FittedModel.from_dict(json.loads(json.dumps(model.to_dict())))
        assert_array_equal(everything(rebuilt, case[1]), everything(model, case[1]))

    def test_states_sum_to_one(self, case):
        states = state_probabilities(fitted(*case).model, TIMES, clock=case[1], **ROWS)
        assert_allclose(
            sum(estimate.value for estimate in list(states.values())[:4]), 1, atol=1e-11
        )
        assert_array_equal(states["healthy"].value[1], 1)

    def test_posterior_frailty(self, case):
        result = fitted(*case)
        model, posterior = result.model, Subjects(result.model, result.transitions)
        _, events, total = naive_illness_death(model.to_dict(), DATA[:10], case[1])
        exact = gamma(1 / model.theta + events, scale=1 / (1 / model.theta + total))
        assert_allclose([posterior.mean()[:10], posterior.sd()[:10]], [exact.mean(), exact.std()])
        rows = sum(row_cumulative_hazards(model, transition) for transition in result.transitions)
        assert_allclose(rows[:10], total)


def test_constant_hazards_give_the_matrix_exponential():
    model = fitted("exponential", "forward", False).model
    a, b, c = 2 * model.params[-3:]
    rates = np.array([[-a - b, a, b, 0], [0, -c, 0, c], [0] * 4, [0] * 4])
    for time in 0.5, 300:
        states = state_probabilities(
            model, time, clock="forward", additive=[0], prop=[0], frailty=2
        )
        found = [estimate.value.item() for estimate in states.values()]
        assert_allclose(found[:4], expm(rates * time)[0], atol=1e-9)


@pytest.mark.parametrize("shape", [0.15, 0.5, 6.0])
def test_quadrature_with_extreme_weibull_shapes(shape):
    model = fitted("weibull", "reset", False).model
    params = np.abs(model.params)
    params[-5::2] = shape
    model = FittedModel(model.layout, params, model.cov)
    states = state_probabilities(model, [1e-9, 0.5, 3], clock="reset", **ROWS)
    total = sum(states[name].value for name in ("healthy", "ever_ill", "dead_without_illness"))
    assert_allclose(total, 1, atol=1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_only_parametric_baselines_go_past_follow_up(kind):
    model = fitted(kind, "forward", False).model
    for estimate in everything(model, "forward", np.array([0.5, 3.0])):
        assert np.isfinite(np.array(estimate)[:, 0]).all()
        assert np.all(np.isnan(np.array(estimate)[:, 1]) == (kind in ("spline", "piecewise")))


@pytest.mark.parametrize("kind", KINDS)
def test_a_negative_hazard_gives_the_running_maximum(kind):
    model = fitted(kind, "forward", True).model
    block, times = model.layout.blocks["illness"], np.linspace(0, 2, 4001)
    level = hazard(model, model.transition("illness", [0], [0]), [0.3]).value.item()
    rows = {
        "additive": -np.array([1.01, 0.9, 0]) * level / model.params[block.additive],
        "prop": np.zeros(3),
    }
    hazards = model.transition("illness", **rows)
    raw = cumulative_hazard(model, hazards, times, monotone=False).value
    curve = cumulative_hazard(model, hazards, times).value
    assert np.diff(raw[:, 0]).min() < 0
    assert_allclose(curve, np.maximum.accumulate(raw), atol=5e-4)
    assert_allclose(cumulative_hazard(model, hazards, 2.0).value[0], curve[-1], atol=1e-14)
    assert np.diff(survival(model, hazards, times).value, axis=0).max() < 1e-14
    healthy = state_probabilities(model, 2.0, clock="forward", **rows)["healthy"].value[0]
    assert np.isnan(healthy[0]) and 0 < healthy[2] < 1


def test_leukemia_survival_stays_at_one_until_the_hazard_has_made_up_its_deficit():
    time, event, treated = leukemia()
    model = fit([single_transition(time, event, additive=treated)]).model
    hazards = model.transition("event", [1])
    raw = survival(model, hazards, [3, 20], monotone=False).value[:, 0]
    assert raw[0] > 1
    assert_allclose(survival(model, hazards, [3, 20]).value[:, 0], [1, raw[1]])


@pytest.mark.parametrize("kind", KINDS)
def test_martingale_residuals_sum_to_zero_in_each_stratum(kind):
    transition = single_transition(
        DATA.time2 + 0.01,
        DATA.event2,
        entry=0.01 + DATA.time2 / 4,
        prop=DATA.w,
        strata=DATA.z,
        baseline=kind,
    )
    result = fit([transition])
    assert result.converged
    residuals = transition.event - row_cumulative_hazards(result.model, transition)
    assert_allclose(np.bincount(DATA.z, residuals), 0, atol=1e-5)


def test_a_late_starting_baseline_counts_from_the_first_entry():
    transition = single_transition(
        [62, 63, 66], [1, 1, 0], entry=[60, 61, 61], baseline="piecewise"
    )
    model = fit([transition]).model
    hazards = model.transition("event")
    assert_allclose(cumulative_hazard(model, hazards, [50, 63]).value[:, 0], [0, 3 * 2 / 9])
    assert np.isnan(hazard(model, hazards, 50).value)


def test_survivors_to_a_start_have_a_frailty_of_their_own():
    model = fitted("spline", "forward", True).model

    def curve(params, **options):
        moved = FittedModel(model.layout, params, model.cov)
        return survival(moved, moved.transition("death", **ROWS), [0.3, 0.8], **options)

    whole, given = curve(model.params).value, curve(model.params, start=0.3)
    assert_allclose(given.value, whole / whole[0])
    slopes = differences(lambda x: curve(x, start=0.3).value[1], model.params, 1e-6)
    assert_allclose(given.se[1], model.standard_errors(slopes), rtol=1e-4)


def test_bad_requests():
    model = fitted("spline", "forward", True).model
    hazards = model.transition("death", **ROWS)
    for request, message in [
        (lambda: model.transition("death_after_illness"), "No transition"),
        (lambda: model.transition("death", [0]), "1 prop term"),
        (lambda: model.transition("death", [np.nan], [0]), "missing"),
        (lambda: FittedModel(model.layout, model.params, np.eye(2)), "baselines included"),
        (lambda: survival(model, hazards, [-1]), "times is negative"),
        (lambda: survival(model, hazards, [1], frailty=0), "frailty must be"),
        (lambda: state_probabilities(model, [1], clock="reset", **ROWS), "clock must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            request()
