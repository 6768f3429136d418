from decimal import Decimal, localcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose

from addhaz._engines.likelihood import FittedModel, illness_death, single_transition
from addhaz._engines.likelihood.frailty import GammaPosterior
from addhaz._engines.likelihood.objective import Objective
from addhaz._engines.likelihood.search import cold_start
from addhaz.simulate._semi_competing import additive_multiplicative

from .cases import (
    KINDS,
    STRUCTURES,
    differences,
    integral,
    naive_hazard,
    naive_illness_death,
    outcomes,
)

DATA = additive_multiplicative(40, rng=1)
WEIGHTS = np.random.default_rng(2).uniform(0.5, 3, 40)


def knots_for(kind):
    return 2 if kind in ("piecewise", "spline") else None


def somewhere(objective, theta=0.7):
    x = cold_start(objective, theta)
    x += np.random.default_rng(3).uniform(0.02, 0.2, x.size)
    if objective.layout.theta is not None:
        x[objective.layout.theta] = theta
    return x


def saved_at(objective, x):
    user = objective.scaling.to_user(x)[0]
    return FittedModel(objective.layout, user, np.eye(x.size)).to_dict()


def check_derivatives(objective, x):
    point = objective.evaluate(x)
    gradient, hessian = objective.derivatives(point)
    assert_allclose(gradient, differences(lambda x: objective.evaluate(x).value, x), atol=1e-6)
    numerical = differences(lambda x: objective.derivatives(objective.evaluate(x))[0], x)
    assert_allclose(hessian, numerical, rtol=1e-6, atol=1e-6)
    assert_allclose(objective.weights @ objective.scores(point), gradient, atol=1e-10)
    user, jacobian = objective.scaling.to_user(x)
    assert_allclose(jacobian, differences(lambda x: objective.scaling.to_user(x)[0], x), atol=1e-7)
    assert_allclose(objective.scaling.to_working(user), x, atol=1e-12)


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("kind", KINDS)
class TestIllnessDeath:
    def objective(self, kind, structure, **terms):
        built = illness_death(
            *outcomes(DATA), baseline=kind, knots=knots_for(kind), **structure, **terms
        )
        return Objective(built.transitions, True, WEIGHTS)

    @pytest.mark.parametrize("theta", [0.0, 0.7])
    def test_value_is_the_definition(self, kind, structure, theta):
        objective = self.objective(kind, structure, additive=DATA.z, prop=DATA.w)
        x = somewhere(objective, theta)
        expected = naive_illness_death(saved_at(objective, x), DATA, structure.get("clock"))[0]
        value = objective.evaluate(x).value * objective.weight_unit
        assert value == pytest.approx(WEIGHTS @ expected, abs=1e-7)

    @pytest.mark.parametrize("terms", [["additive"], ["prop"], ["additive", "prop"]])
    def test_derivatives(self, kind, structure, terms):
        objective = self.objective(kind, structure, **dict.fromkeys(terms, DATA[["z", "w"]]))
        check_derivatives(objective, somewhere(objective))


@pytest.mark.parametrize("kind", KINDS)
def test_delayed_entry_and_strata(kind):
    entry, strata = DATA.time2.to_numpy() * np.linspace(0, 0.6, 40), np.arange(40) % 2
    transition = single_transition(
        DATA.time2, DATA.event2, entry=entry, strata=strata, additive=DATA.z, prop=DATA.w,
        baseline=kind, knots=knots_for(kind),
    )  # fmt: skip
    objective = Objective([transition], False, np.ones(40))
    x = somewhere(objective)
    saved, expected = saved_at(objective, x), 0.0
    for row, start, stratum in zip(DATA.itertuples(), entry, strata, strict=True):
        hazard, knots = naive_hazard(saved, "event", [row.z], [row.w], stratum)
        expected += row.event2 * np.log(hazard(row.time2)) - integral(
            hazard, knots, start, row.time2
        )
    assert objective.evaluate(x).value == pytest.approx(expected, abs=1e-7)
    check_derivatives(objective, x)


def test_each_subjects_score_is_the_slope_of_their_own_term():
    data = DATA[:15]
    built = illness_death(
        *outcomes(data), additive=data.z, prop=data.w, baseline="exponential", restricted=True
    )
    objective = Objective(built.transitions, True, WEIGHTS[:15])
    x = somewhere(objective)
    expected = differences(lambda x: naive_illness_death(saved_at(objective, x), data)[0], x)
    assert_allclose(objective.scores(objective.evaluate(x)), expected, atol=1e-7)


@pytest.mark.parametrize("theta", [1e-14, 1e-8, 1e-4, 0.0099, 0.0101, 0.5, 50.0])
def test_gamma_terms_keep_their_digits_near_zero(theta):
    with localcontext() as context:
        context.prec = 120
        step = Decimal("1e-35")
        low, middle, high = (
            -(1 / t + 1) * (1 + 2 * t).ln() for t in (Decimal(theta) + k * step for k in (-1, 0, 1))
        )
        exact = [middle, (high - low) / (2 * step), (high - 2 * middle + low) / step**2]
    posterior = GammaPosterior(theta, np.array([2.0]), np.array([1]))
    found = [*posterior.log_marginal(), *posterior.theta_totals(np.ones(1))]
    assert_allclose(posterior.theta_scores(), float(exact[1]), rtol=1e-10, atol=1e-13)
    assert_allclose(np.ravel(found), np.array(exact, dtype=float), rtol=1e-10, atol=1e-13)


def test_gamma_terms_at_zero_are_their_limits():
    cumulative = np.array([0.0, 3.0])
    posterior = GammaPosterior(0.0, cumulative, np.array([2, 2]))
    assert_allclose(posterior.log_marginal(), -cumulative)
    assert_allclose(posterior.theta_scores(), 1 + cumulative**2 / 2 - 2 * cumulative)
    assert_allclose(posterior.theta_totals(np.array([0, 1]))[1], 2 * 3**2 - 2 * 3**3 / 3 - 1)
