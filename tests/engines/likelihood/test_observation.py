"""Visits, late entry, intervals, clusters and the log-normal frailty, against their definitions."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad

from addhaz._engines.likelihood import FittedModel, Subjects, illness_death, single_transition
from addhaz._engines.likelihood.frailty import POSTERIORS
from addhaz._engines.likelihood.lognormal import LognormalPosterior
from addhaz._engines.likelihood.objective import Objective

from .cases import KINDS, STRUCTURES, differences, integral, naive_hazard, outcomes
from .test_objective import DATA, WEIGHTS, check_derivatives, knots_for, saved_at, somewhere

NORMAL, CHANCES = np.polynomial.hermite_e.hermegauss(120)
THETA = 0.7
SHARES = np.random.default_rng(5).uniform(size=(2, 40))
ENTRY = DATA.time1.to_numpy() * np.where(SHARES[0] < 0.7, 0.02 + SHARES[0] / 2, 0.02)
# A fifth were last seen at entry, and a fifth have exact times.
LAST_FREE = ENTRY + (DATA.time1.to_numpy() - ENTRY) * np.clip(SHARES[1] * 1.6 - 0.3, 0, 1)


def expectation(frailty, events, total, theta=THETA):
    """Return E[g**events exp(-g total)]."""
    if frailty is None:
        return math.exp(-total)
    if frailty == "gamma":
        shape = 1 / theta
        ratio = math.gamma(shape + events) / math.gamma(shape)
        return ratio * shape**shape / (shape + total) ** (shape + events)
    g = np.exp(NORMAL * theta**0.5 - theta / 2)
    return CHANCES @ (g**events * np.exp(-g * total)) / CHANCES.sum()


def cumulative_of(hazard, knots):
    """Return the integral from one time to another, exact for the polynomial pieces of a spline."""
    nodes, weights = np.polynomial.legendre.leggauss(2)

    def cumulative(start, stop):
        edges = [start, *(k for k in knots if start < k < stop), stop]
        return sum(
            (b - a) / 2 * weight * hazard((a + b + (b - a) * node) / 2)
            for a, b in itertools.pairwise(edges)
            for node, weight in zip(nodes, weights, strict=True)
        )

    return cumulative


def naive_subject(saved, row, entry, last_free, clock, frailty, more=0):
    """Return the likelihood of one subject, with `more` further powers of the frailty."""
    names = [t["name"] for t in saved["transitions"]]
    base = saved["transitions"][0]["baselines"][0]
    hazards = [naive_hazard(saved, n, [row.z], [row.w]) for n in [*names[:2], names[-1]]]
    (ill, dies, later), origin = (h for h, _ in hazards), base.get("lower", 0.0)
    totals = [cumulative_of(*h) for h in hazards]
    if base["kind"] == "weibull":
        pairs = np.reshape(saved["params"][-2 * len(names) :], (-1, 2))[[0, 1, -1]]
        levels = [naive_hazard(saved, n, [0], [row.w])[0] for n in [*names[:2], names[-1]]]

        def from_zero(k, t):
            return t and t * (levels[k](t) * (1 / pairs[k, 1] - 1) + hazards[k][0](t))

        totals = [lambda a, b, k=k: from_zero(k, b) - from_zero(k, a) for k in range(3)]

    def healthy(t):
        return totals[0](origin, t) + totals[1](origin, t)

    def ill_at(u):
        shift = u if clock == "reset" else 0.0
        total = healthy(u) + totals[2](u - shift, row.time2 - shift)
        density = ill(u) * (later(row.time2 - shift) if row.event2 else 1)
        return density * expectation(frailty, 1 + row.event2 + more, total)

    breaks = [*hazards[0][1], *hazards[1][1]]
    breaks += [row.time2 - k if clock == "reset" else k for k in hazards[2][1]]
    inside = [b for b in breaks if last_free < b < row.time1] or None
    value = quad(ill_at, last_free, row.time1, points=inside, epsabs=0, epsrel=1e-8)[0]
    if not row.event1:
        density = dies(row.time2) if row.event2 else 1
        value += density * expectation(frailty, row.event2 + more, healthy(row.time2))
    elif np.isclose(last_free, row.time1, rtol=1e-12):
        value = ill_at(row.time1)
    return value / expectation(frailty, 0, healthy(entry))


def build(kind, structure, frailty, entry=ENTRY, last_free=LAST_FREE, prop=DATA.w):
    built = illness_death(
        *outcomes(DATA), entry=entry, last_free=last_free, additive=DATA.z, prop=prop,
        baseline=kind, knots=knots_for(kind), **structure,
    )  # fmt: skip
    return built.transitions, Objective(built.transitions, frailty, WEIGHTS)


CASES = [
    (kind, structure, ["gamma", "lognormal", None][(i + j) % 3])
    for i, kind in enumerate(KINDS)
    for j, structure in enumerate(STRUCTURES)
]


@pytest.mark.parametrize(("kind", "structure", "frailty"), CASES)
def test_visits_with_late_entry_are_the_definition(kind, structure, frailty):
    # Weibull hazards are steep at 0, where these intervals then begin.
    entry = ENTRY * (SHARES[1] > 0.2) if kind == "weibull" else ENTRY
    last_free = np.where(entry > 0, LAST_FREE, 0.0)
    objective = build(kind, structure, frailty, entry, last_free)[1]
    x = somewhere(objective)
    saved, clock = saved_at(objective, x), structure.get("clock")
    rows = zip(DATA.itertuples(), entry, last_free, strict=True)
    expected = WEIGHTS @ np.log([naive_subject(saved, *row, clock, frailty) for row in rows])
    for rule, error in (objective, 2e-3), (objective.with_fineness(4), 1e-5):
        assert rule.evaluate(x).value * objective.weight_unit == pytest.approx(expected, abs=error)
    check_derivatives(objective, x)


@pytest.mark.parametrize("frailty", ["gamma", "lognormal"])
@pytest.mark.parametrize("last_free", [None, LAST_FREE])
def test_posterior_frailties_follow_bayes_rule(frailty, last_free):
    transitions, objective = build("piecewise", {}, frailty, last_free=last_free)
    x = somewhere(objective)
    saved = saved_at(objective, x)
    subjects = Subjects(FittedModel.from_dict(saved), transitions)
    seen = DATA.time1 if last_free is None else last_free
    rows = list(zip(DATA.itertuples(), ENTRY, seen, strict=True))[:8]
    moments = np.array(
        [[naive_subject(saved, *row, "forward", frailty, k) for row in rows] for k in range(3)]
    )
    mean, square = moments[1:] / moments[0]
    assert_allclose(subjects.mean()[:8], mean, rtol=1e-6)
    assert_allclose(subjects.sd()[:8], np.sqrt(square - mean**2), rtol=1e-5)
    # The mean is the integral of the quantile function.
    levels, weights = np.polynomial.hermite_e.hermegauss(7)
    quantiles = np.array([subjects.quantile(level) for level in stats.norm.cdf(levels)])
    assert_allclose((weights @ quantiles / weights.sum())[:8], mean, rtol=1e-4)


@pytest.mark.parametrize("frailty", ["gamma", "lognormal", None])
def test_histories_in_batches_give_the_same_derivatives(frailty, monkeypatch):
    def everything():
        objective = build("spline", {"clock": "reset"}, frailty)[1]
        point = objective.evaluate(x := somewhere(objective))
        error = abs(objective.with_fineness(2).evaluate(x).value - point.value)
        assert objective.quadrature_error(x) == pytest.approx(error, abs=1e-10)
        return point.value, *objective.derivatives(point), objective.scores(point)

    whole = everything()
    monkeypatch.setattr("addhaz._engines.likelihood.visits._BATCH", 20)
    for found, expected in zip(everything(), whole, strict=True):
        assert_allclose(found, expected, atol=1e-9)


def test_a_hazard_of_zero_in_some_histories_leaves_the_derivatives_right():
    objective = build("piecewise", {}, "gamma", None, 0.0 * ENTRY, None)[1]
    x, block = somewhere(objective), objective.layout.blocks["illness"]
    x[block.additive], x[block.own[0].start + 1] = 0.0, 0.0
    gradient, hessian = objective.derivatives(objective.evaluate(x))
    x[block.own[0].start + 1] = 1e-6
    nearby = objective.derivatives(objective.evaluate(x))
    assert_allclose(gradient, nearby[0], atol=1e-3)
    assert_allclose(hessian, nearby[1], atol=1e-2)


@pytest.mark.parametrize("kind", KINDS)
def test_intervals_of_one_event_are_the_definition(kind):
    left, strata = DATA.time2 * np.clip(SHARES[1] * 1.6 - 0.3, 0, 1), np.arange(40) % 2
    transition = single_transition(
        DATA.time2, DATA.event2, left=left, strata=strata, additive=DATA.z, prop=DATA.w,
        baseline=kind, knots=knots_for(kind),
    )  # fmt: skip
    objective = Objective([transition], False, np.ones(40))
    x = somewhere(objective)
    saved, expected = saved_at(objective, x), 0.0
    for row, start, stratum in zip(DATA.itertuples(), left, strata, strict=True):
        hazard, knots = naive_hazard(saved, "event", [row.z], [row.w], stratum)
        before, after = (np.exp(-integral(hazard, knots, 0, t)) for t in (start, row.time2))
        found = before - after if start < row.time2 else hazard(start) * after
        expected += np.log(found if row.event2 else after)
    assert objective.evaluate(x).value == pytest.approx(expected, abs=1e-7)
    check_derivatives(objective, x)


@pytest.mark.parametrize("frailty", ["gamma", "lognormal"])
@pytest.mark.parametrize("kind", KINDS)
def test_clusters_with_late_entry_are_the_definition(kind, frailty):
    cluster, late = np.arange(40) % 7, SHARES[0] < 0.5
    rows = single_transition(
        DATA.time2, DATA.event2, entry=ENTRY, strata=np.arange(40) % 2, additive=DATA.z,
        prop=DATA.w, baseline=kind, knots=knots_for(kind),
    )  # fmt: skip
    objective = Objective([replace(rows, subject=cluster, truncated=late)], frailty, np.ones(7))
    x = somewhere(objective)
    saved, parts = saved_at(objective, x), []
    for i, row in enumerate(DATA.itertuples()):
        hazard, knots = naive_hazard(saved, "event", [row.z], [row.w], i % 2)
        before = late[i] * integral(hazard, knots, rows.baselines[i % 2].span[0], ENTRY[i])
        during = integral(hazard, knots, ENTRY[i], row.time2)
        parts.append((row.event2 * np.log(hazard(row.time2)), row.event2, before + during, before))
    expected = sum(
        logs + np.log(expectation(frailty, events, total) / expectation(frailty, 0, before))
        for logs, events, total, before in (np.array(parts)[cluster == c].sum(0) for c in range(7))
    )
    assert objective.evaluate(x).value == pytest.approx(expected, abs=1e-6)
    check_derivatives(objective, x)


@pytest.mark.parametrize("theta", [1e-6, 0.05, 1.0, 6.0, 25.0])
@pytest.mark.parametrize("events", [0, 1, 2, 40, 2000])
def test_the_lognormal_integral_is_accurate_wherever_the_posterior_lies(theta, events):
    totals = np.array([1e-4, 0.05, 1.0, 30.0, 3000.0])
    posterior = LognormalPosterior(theta, totals, np.full(5, events))
    for k, total in enumerate(totals):
        centre, sd = np.log(posterior.mean()[k]), theta**0.5
        logs = np.linspace(centre - 16 * sd, centre + 10 * sd, 40001)
        terms = events * logs - total * np.exp(logs) + stats.norm.logpdf(logs, -theta / 2, sd)
        chances = np.exp(terms - terms.max())
        expected = terms.max() + np.log(chances.sum() * 26 * sd / 40000)
        assert posterior.log_marginal()[k] == pytest.approx(expected, rel=1e-10, abs=1e-9)
        mean = np.average(np.exp(logs), weights=chances)
        variance = np.average((np.exp(logs) - mean) ** 2, weights=chances)
        assert_allclose([posterior.mean()[k], posterior.variance()[k]], [mean, variance], 1e-6)


@pytest.mark.parametrize("frailty", ["gamma", "lognormal"])
@pytest.mark.parametrize("theta", [0.01, 0.8, 7.0])
def test_derivatives_in_theta_with_many_events(frailty, theta):
    totals, events = np.array([0.0, 0.3, 5.0, 80.0, 400.0]), np.array([0, 2, 1, 60, 500])

    def at(theta):
        return POSTERIORS[frailty](theta[0], totals, events)

    x = np.array([theta])
    first, second = (
        differences(f, x, 1e-4 * theta)[:, 0]
        for f in (lambda x: at(x).log_marginal(), lambda x: at(x).theta_scores())
    )
    assert_allclose(at(x).theta_scores(), first, rtol=1e-6, atol=1e-7)
    assert_allclose([at(x).theta_totals(w)[1] for w in np.eye(5)], second, rtol=1e-4, atol=1e-4)
    slope = differences(lambda x: at(x).mean(), x, 1e-4 * theta)[:, 0]
    assert_allclose(at(x).mean_by_theta(), slope, rtol=1e-5, atol=1e-6)


def test_the_lognormal_at_zero_is_its_limit():
    totals, events = np.array([0.0, 0.5, 3.0]), np.array([0, 2, 1])
    zero, near = (LognormalPosterior(theta, totals, events) for theta in (0.0, 1e-10))
    for name in ("log_marginal", "mean", "variance", "mean_by_theta", "theta_scores"):
        assert_allclose(getattr(zero, name)(), getattr(near, name)(), atol=1e-8)
    assert_allclose(zero.theta_totals(np.ones(3)), near.theta_totals(np.ones(3)), atol=1e-7)


def test_many_lognormal_integrals_are_the_same_as_a_few():
    totals = np.r_[0.0, np.nan, np.random.default_rng(1).lognormal(-1, 2, 20_000)]
    events = np.arange(totals.size) % 3
    many, few = (LognormalPosterior(1.5, totals[:n], events[:n]) for n in (None, 500))
    for name in ("log_marginal", "mean", "variance", "mean_by_theta", "theta_scores"):
        assert_allclose(getattr(many, name)()[:500], getattr(few, name)(), rtol=1e-8, atol=1e-9)
