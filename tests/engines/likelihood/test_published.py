"""Agreement with other software and with print, to the last digit given."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from addhaz._engines.likelihood import (
    diagnose,
    fit,
    hazard,
    illness_death,
    single_transition,
    state_probabilities,
)

from .cases import KINDS, STRUCTURES, colon, colon_outcomes, leukemia

# R's SemiCompRisks: log-likelihood, log theta, coefficients, standard errors.
SEMICOMPRISKS = {
    "forward": (
        -2016.2606,
        1.7681,
        [-0.7537, 1.8372, -0.2740, 1.7149, -0.0349, 1.8631],
        [0.2448, 0.2508, 0.4134, 0.4569, 0.2495, 0.2634],
    ),
    "reset": (
        -2010.9799,
        1.2515,
        [-0.7375, 1.5639, -0.2568, 1.4023, 0.1884, 1.3598],
        [0.1976, 0.1971, 0.3831, 0.4274, 0.2053, 0.2037],
    ),
}


@pytest.mark.parametrize("clock", SEMICOMPRISKS)
def test_colon_weibull(clock):
    data = colon().query("not (relapse == 1 and relapse_time == death_time)")
    assert len(data) == 922
    built = illness_death(
        *colon_outcomes(data), prop=data[["lev5fu", "node4"]], baseline="weibull", clock=clock
    )
    result = fit(built.transitions, frailty=True)
    llf, log_theta, params, bse = SEMICOMPRISKS[clock]
    assert result.converged and not diagnose(result)
    assert_allclose([result.llf, np.log(result.model.theta)], [llf, log_theta], rtol=0, atol=1e-4)
    assert_allclose(result.params[:6], params, rtol=0, atol=1e-4)
    assert_allclose(result.bse[:6], bse, rtol=0, atol=1e-4)


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("kind", KINDS)
def test_all_colon_patients_fit_with_non_negative_hazards(kind, structure):
    data = colon()
    z = data[["lev5fu", "node4"]]
    built = illness_death(*colon_outcomes(data), additive=z, baseline=kind, **structure)
    result = fit(built.transitions, frailty=True)
    assert result.converged and np.all(result.bse > 0)
    assert [t.event.sum() for t in built.transitions] in ([468, 38, 414], [468, 452])
    for transition in built.transitions:
        times = np.linspace(0, transition.stop.max(), 300)
        hazards = result.model.transition(transition.name, z.drop_duplicates())
        assert hazard(result.model, hazards, times, se=False).value.min() > -1e-12
    # A hazard held at 0 comes back as -1e-17, which must not count as negative.
    states = state_probabilities(result.model, [5], clock=built.clock, additive=z.drop_duplicates())
    assert np.all(states["alive"].value > 0) and np.all(states["alive"].se > 0)


def test_leukemia_weibull_additive():
    """Chen et al. (2012): the treated arm's hazard is negative for three weeks."""
    time, event, treated = leukemia()
    result = fit([single_transition(time, event, additive=treated)])
    assert result.converged
    assert_allclose([result.params[0], result.bse[0]], [-0.10629, 0.02787], rtol=0, atol=5e-6)
    assert_allclose(
        [*result.params[1:], result.llf], [9.0759, 1.2091, -106.0909], rtol=0, atol=5e-5
    )
    ((name, stratum, start, end),) = result.negative_spans
    effect, scale, shape = result.params
    assert (name, stratum, start, round(end)) == ("event", 0, 0, 3)
    assert shape / scale * (end / scale) ** (shape - 1) == pytest.approx(-effect)


def test_leukemia_with_the_treated_arm_as_baseline():
    time, event, treated = leukemia()
    result = fit([single_transition(time, event, additive=1 - treated)])
    assert np.all(np.abs(result.params - [0.09237, 31.792, 1.4461]) < [5e-6, 5e-4, 5e-5])
    assert result.negative_spans == []


def test_leukemia_proportional_hazards():
    """The models of Kay (1976), by hand and from R's survreg."""
    time, event, treated = leukemia()
    constant = fit([single_transition(time, event, prop=1 - treated, baseline="exponential")])
    weibull = fit([single_transition(time, event, prop=1 - treated)])
    null = fit([single_transition(time, event)])
    found = [np.exp(constant.params[0]), constant.llf, weibull.params[2], weibull.llf, null.llf]
    assert_allclose(
        found, [21 / 182 / (9 / 359), -108.524, 1.366, -106.5795, -116.4054], rtol=0, atol=5e-4
    )
