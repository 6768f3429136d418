"""The fit is the highest peak of the likelihood, and accidents of the rows do not move it."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from addhaz import AdditiveMultiplicativeFrailty, ConvergenceWarning, DataWarning, datasets, tables
from addhaz._engines.likelihood import critical_ratio, fitting, root_shift, theta_interval
from addhaz._engines.likelihood.profile import profile_loglike
from addhaz._engines.likelihood.search import climb, cold_start
from tests.helpers import ROOT
from tests.illness_death import draw
from tests.studies.test_realistic_frailty import Cell, sample

pytestmark = pytest.mark.filterwarnings("ignore::addhaz.DataWarning")

SYNTHETIC = "SemiCompeting(t1, e1, t2, e2) ~ trt + prop(x)"
RESPONSES = {
    "colon": "SemiCompeting(relapse_time, relapse, death_time, death)",
    "mgus2": "SemiCompeting(ptime, pstat, futime, death)",
    "bmt": "SemiCompeting(ta, da, t1, d1)",
    "bmt, relapse": "SemiCompeting(t2, d2, t1, d1)",
}


def real(name, terms, **options):
    """Return the model of a real data set, with its times in years."""
    if name == "colon":
        rows = datasets.load_colon()
    else:
        rows = pd.read_csv(ROOT / "tests" / "reference" / f"{name.split(',')[0]}.csv")
        for time in {"ptime", "futime", "ta", "t1", "t2"} & set(rows):
            rows[time] = rows[time] / (12 if name == "mgus2" else 365.25)
    formula = f"{RESPONSES[name]} ~ {terms}"
    return AdditiveMultiplicativeFrailty.from_formula(formula, rows, early_end="extend", **options)


def random_start(objective, rng):
    """Return any theta from 0.05 to 50, and rough baselines, some of which rise steeply from 0."""
    x, main = cold_start(objective, np.exp(rng.uniform(-3, 4))), objective.layout.n_main
    x[: main - 1] = rng.normal(0, 0.5, main - 1)
    steep = rng.random() < 0.5
    for piece in objective.pieces:
        size = piece.baseline.size
        trend = np.linspace(-1, 1, size) * rng.uniform(-1, 7)
        if steep:
            trend = np.log(np.linspace(1e-6, 1, size)) + rng.uniform(0, 10)
        x[piece.block.own[0]] *= np.exp(trend + rng.normal(0, rng.uniform(0, 2), size))
    return x


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "terms", "options"),
    [
        ("bmt", "prop((z1 - 28) / 10)", {}),
        ("bmt", "prop((z1 - 28) / 10)", {"baseline": "piecewise"}),
        ("bmt", "prop((z1 - 28) / 10)", {"baseline": "weibull"}),
        ("bmt", "z3", {"knots": 0}),
        ("bmt", "z3", {}),
        ("bmt", "z8", {}),
        ("bmt", "prop(z8)", {}),
        ("bmt, relapse", "z3", {}),
        ("bmt, relapse", "prop(z8)", {"clock": "reset"}),
        ("bmt", "z8 + prop((z1 - 28) / 10)", {"clock": "reset"}),
        ("bmt, relapse", "z8 + prop((z1 - 28) / 10)", {}),
        ("colon", "lev5fu + node4", {}),
        ("colon", "prop(lev5fu)", {}),
        ("colon", "lev5fu + prop(node4)", {"clock": "reset"}),
        ("mgus2", "I(age / 10) + male", {}),
        ("mgus2", "male + prop(age)", {}),
    ],
)
def test_fifty_random_starts_find_nothing_higher(name, terms, options):
    results, rng = real(name, terms, **options).fit(), np.random.default_rng(0)
    objective = results._curves.solved.objective
    found = [
        climb(objective, [random_start(objective, rng)], True, maxiter=200, settle=k % 2 == 0)[0]
        for k in range(50)
    ]
    assert results.converged
    assert max(solution.point.value for solution in found) == pytest.approx(results.llf, abs=1e-4)


def test_a_peak_with_steep_baselines_is_found():
    results = real("bmt", "prop((z1 - 28) / 10)").fit()
    objective = results._curves.solved.objective
    (flat,) = climb(objective, [cold_start(objective, 15.0)], True, maxiter=200, settle=True)
    assert not flat.failure and results.llf > flat.point.value + 6
    assert "profile-likelihood interval" in str(results.summary()) and results.converged


def test_a_fit_that_the_profile_outclimbs_is_not_called_converged(monkeypatch):
    def from_below(objective, nonnegative, starts, maxiter, thorough):
        return climb(objective, [cold_start(objective, 0.0)], nonnegative, maxiter=maxiter)

    monkeypatch.setattr(fitting, "search", from_below)
    results = real("colon", "prop(lev5fu) + prop(node4)", baseline="piecewise", knots=6).fit()
    with pytest.warns(ConvergenceWarning, match="only a local maximum"):
        text = str(results.summary())
    assert re.search("Converged: +to a LOWER peak", text)
    assert re.search("Converged +to a LOWER peak", tables.compare([results]).to_text())


@pytest.mark.filterwarnings("error::addhaz.DataWarning")
def test_a_second_peak_warns_only_if_the_intervals_leave_it_out():
    terms, options = "prop(lev5fu) + prop(node4)", {"baseline": "piecewise", "knots": 6}
    results = real("colon", terms, **options).fit()
    (other,) = results._curves.solved.rivals
    main = results._curves.solved.scaling.to_user(other.point.x)[0][: len(results.params)]
    limits = results.conf_int()
    assert (limits[0] <= main).all() and (main <= limits[1]).all()
    assert "span both" in " ".join(str(results.summary()).split())
    # With sampling weights the intervals are Wald's.
    with pytest.warns(DataWarning, match="another peak.*understate"):
        real("colon", terms, weights=1 + np.arange(929) % 2 / 100, **options).fit()


def test_a_limit_is_found_where_newton_would_repeat_its_step():
    rows = sample(Cell("sharp", 1.5, 300), replicate=23)[0]
    formula = "SemiCompeting(t1, e1, t2, e2) ~ trt"
    fit = AdditiveMultiplicativeFrailty.from_formula(formula, rows).fit()._curves.solved
    upper = theta_interval(fit, shift=root_shift(fit))[1]
    drop = fit.llf - profile_loglike(fit, upper)
    assert 2 * drop == pytest.approx(critical_ratio(fit), abs=1e-3)


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(k, marks=pytest.mark.slow) for k in range(3, 20))]
)
def test_standard_errors_ignore_row_order(seed):
    rows = draw(np.random.default_rng(seed), 300, a=(0.5, 0.3, 0.3), b=(-0.01, 0, 0.1))
    one, other = (
        AdditiveMultiplicativeFrailty.from_formula(SYNTHETIC, r).fit("robust")
        for r in (rows, rows[::-1])
    )
    assert_allclose(one.bse, other.bse, rtol=1e-5)


def test_counts_are_repeated_rows_where_a_constraint_sets_a_coefficient():
    rows = draw(np.random.default_rng(0), 200, a=(0.5, 0.3, 0.3), b=(-0.01, 0, 0.1))
    counts = 1 + np.arange(200) % 3
    one = AdditiveMultiplicativeFrailty.from_formula(SYNTHETIC, rows, freq_weights=counts).fit()
    repeated = rows.loc[rows.index.repeat(counts)].sample(frac=1, random_state=0)
    other = AdditiveMultiplicativeFrailty.from_formula(SYNTHETIC, repeated).fit()
    assert one._curves.solved.pinned.any()
    assert_allclose(one.bse, other.bse, rtol=1e-5)


def test_moving_one_death_by_a_second_changes_nothing():
    colon = datasets.load_colon()
    tied = colon.death_time.duplicated(keep=False) & (colon.relapse_time < colon.death_time)
    second = (colon.index == colon.index[tied][0]) / 86400 / 365.25
    formula = RESPONSES["colon"] + " ~ prop(lev5fu) + prop(node4)"
    one, other = (
        AdditiveMultiplicativeFrailty.from_formula(formula, r, clock="reset", baseline="weibull")
        for r in (colon, colon.assign(death_time=colon.death_time + second))
    )
    assert_allclose(one.fit().params, other.fit().params, atol=1e-4)
