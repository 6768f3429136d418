"""The bootstrap test of theta, and the intervals that follow its profile likelihood."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from addhaz import AdditiveMultiplicativeFrailty, ConvergenceWarning, DataWarning, datasets, tables
from addhaz._engines import likelihood as engine
from addhaz._engines.likelihood.null_draws import reverse_kaplan_meier
from addhaz.models.frailty._bootstrap import sequential_pvalue
from tests.helpers import close
from tests.illness_death import draw
from tests.models.parametric.test_parametric_interface import saved

RESPONSE = "SemiCompeting(t1, e1, t2, e2) ~ "
ROWS = draw(np.random.default_rng(5), 400, "flat", 0.3, b=(0.15, 0.03, 0.2), a=(0.3, 0.3, 0.3))


def fit(terms="trt", rows=ROWS, cov_type=None, **options):
    return AdditiveMultiplicativeFrailty.from_formula(RESPONSE + terms, rows, **options).fit(
        cov_type
    )


@cache
def plain():
    return fit()


def test_the_bootstrap_ignores_row_order_workers_and_saving():
    test = plain().frailty_test("bootstrap", n_boot=19)
    assert "parametric bootstrap" in test.distribution and test.statistic > 0
    close(test.statistic, plain().frailty_test("mixture").statistic)
    for other in fit(rows=ROWS[::-1]), saved(plain()):
        again = other.frailty_test("bootstrap", n_boot=19)
        assert (again.pvalue, again.distribution) == (test.pvalue, test.distribution)
    with pytest.importorskip("joblib").parallel_backend("threading"):
        assert plain().frailty_test("bootstrap", n_boot=19, n_jobs=2).pvalue == test.pvalue
    assert plain().frailty_test(n_boot=19).pvalue == max(test.pvalue, plain().pvalues["theta"])


def test_counts_draw_what_repeated_rows_do():
    counts = 1 + np.arange(len(ROWS)) % 2
    draws = [
        engine.NullModel(r._curves.solved, r.model._engine_options()).draw(np.random.default_rng(0))
        for r in (fit(freq_weights=counts), fit(rows=ROWS.loc[ROWS.index.repeat(counts)]))
    ]
    close(np.array(draws[0]), np.array(draws[1]), 1e-5)


@pytest.mark.parametrize("options", [{}, {"clock": "reset"}, {"restricted": True}])
def test_draws_follow_the_fit_without_frailty(options):
    rows = draw(np.random.default_rng(1), 500, "falling", 0, (0.15, 0.03, 0.2), (0.3, 0.3, 0.3))
    options = {"baseline": "weibull", **options}
    results = fit("trt + prop(x)", rows, freq_weights=np.full(500, 40), **options)
    null = engine.fit(results._curves.transitions, counts=np.full(500, 40))
    model = engine.NullModel(results._curves.solved, results.model._engine_options())
    outcome, hazards = model.draw(np.random.default_rng(0)), model.hazards["illness"]
    data = engine.illness_death(*outcome, additive=hazards.additive, prop=hazards.prop, **options)
    again = engine.fit(data.transitions)
    assert np.abs((again.params - null.params) / again.bse).max() < 3.5
    assert_allclose(np.mean(~outcome[3]), np.mean(rows.e2 == 0), atol=0.03)


def test_reverse_kaplan_meier_by_hand():
    end, dead = np.array([1.0, 2, 2, 3, 4]), np.array([0, 1, 0, 0, 1], dtype=bool)
    times, chances = reverse_kaplan_meier(end, dead, np.ones(5))
    close([times, chances], [[1, 2, 3, 4], [1 / 5, 1 - 4 / 5 * 2 / 3, 1 - 4 / 5 * 2 / 3 / 2, 1]])


def test_drawing_stops_early_and_reports_failures():
    options = {"n_boot": 199, "rng": 0, "n_jobs": None, "progress": False}
    assert sequential_pvalue(lambda seed: 2.0, 1.0, **options) == (1, 20)
    assert sequential_pvalue(lambda seed: 0.0, 1.0, **options) == (1 / 200, 199)

    def fragile(seed):
        if seed.spawn_key[0] % 2:
            raise ValueError("no events")
        return 0.0

    with pytest.warns(ConvergenceWarning, match="99 of 199 .* no events"):
        assert sequential_pvalue(fragile, 1.0, **options) == (1 / 101, 100)


def test_where_there_is_no_bootstrap():
    assert "mixture" in fit("prop(trt)", baseline="weibull").frailty_test().distribution
    clustered = fit("trt + cluster(id)", ROWS.assign(id=ROWS.index // 2))
    for results, why in [
        (clustered, "clusters"),
        (saved(plain(), remove_data=True), "remove_data"),
        (fit(transitions={"death_after_illness": "~ prop(t1)"}), "part of the outcome"),
    ]:
        assert results.frailty_test().pvalue == results.pvalues["theta"]
        with pytest.raises(ValueError, match=why):
            results.frailty_test("bootstrap")
    with pytest.raises(ValueError, match="method"):
        plain().frailty_test("wald")


def test_a_coefficients_interval_is_close_to_its_exact_profile():
    results = fit("prop(x)", baseline="exponential")
    objective, peak = results._curves.solved.objective, results._curves.solved.solution.point.x
    unit = peak[0] / results.params.iloc[0]
    for limit in results.conf_int().iloc[0]:
        best = optimize.minimize(
            lambda rest, b=limit: -objective.evaluate(np.r_[b * unit, rest]).value,
            peak[1:],
            bounds=[(None, None)] * 2 + [(1e-6, None)] * 4,
        )
        assert_allclose(
            2 * (results.llf + best.fun), engine.critical_ratio(results._curves.solved), 0.05
        )


@pytest.mark.parametrize("cov_type", [None, "robust"])
def test_intervals_p_values_and_tests_agree(cov_type):
    results = fit(cov_type=cov_type)
    for copy in results, saved(results), saved(results, remove_data=True):
        close(copy.summary_frame(), results.summary_frame())
        close(copy.t_test(np.eye(4)).pvalue, results.pvalues)
        close(copy.t_test(-2 * np.eye(4)).conf_int(), -2 * results.conf_int()[[1, 0]])
        close(copy.wald_test("theta = 0").pvalue, results.pvalues["theta"])
        close(copy.wald_test_terms().table.pvalue, results.pvalues[:-1])
    for name, p in results.pvalues[:-1].items():
        assert abs(results.conf_int(p).loc[name]).min() < 1e-6
        close(results.t_test(f"{name} = {results.conf_int().loc[name, 1]:.12f}").pvalue, 0.05, 1e-6)
    difference = results.t_test("illness:trt = death:trt")
    close(difference.pvalue, 2 * stats.norm.sf(abs(difference.statistic)))
    with pytest.warns(DataWarning, match="joint Wald test"):
        results.wald_test("theta = 0, death:trt = 0")
    upper = results.conf_int().loc["illness:trt", 1]
    assert f"{upper:.3f}" in str(tables.compare(results, show="ci", decimals=3))


@pytest.mark.parametrize("options", [{"cov_type": "robust"}, {"weights": 1 + ROWS.index % 2 / 2}])
def test_theta_is_not_rejected_within_its_interval(options):
    results = fit(**options)
    upper = results.conf_int().loc["theta", 1]
    close(results.t_test(f"theta = {upper:.12f}").pvalue, 0.05, 0.1)


@pytest.mark.filterwarnings("ignore::addhaz.DataWarning")
def test_the_test_of_a_value_of_theta_inverts_the_adjusted_lower_limit():
    formula = "SemiCompeting(relapse_time, relapse, death_time, death) ~ lev5fu + node4"
    rows = datasets.load_colon()[:300]
    results = AdditiveMultiplicativeFrailty.from_formula(formula, rows, clock="reset").fit()
    lower = results.conf_int().loc["theta", 0]
    assert lower > 0
    close(results.t_test(f"theta = {lower:.12f}").pvalue, 0.05, 0.1)


def test_the_summary_says_when_theta_is_hardly_identified():
    assert "say little about theta" in " ".join(str(tables.compare(plain())).split())
    assert "say little about theta" in plain().summary().extra_txt
    assert "adjusted" in plain().summary().extra_txt
    sure = fit("prop(x)", baseline="exponential")
    assert (
        "say little" not in sure.summary().extra_txt and "adjusted" not in sure.summary().extra_txt
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::addhaz.DataWarning")
def test_the_frailty_test_holds_its_level():
    rng = np.random.default_rng(0)
    fits = (fit(rows=draw(rng, 300, "flat", theta=0)) for _ in range(100))
    assert sum(results.frailty_test(progress=False).pvalue < 0.05 for results in fits) <= 11
