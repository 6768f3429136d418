"""Tests of linear hypotheses, and statsmodels' tools that take a model."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.imputation import mice
from statsmodels.stats.mediation import Mediation

import addhaz as ah
from addhaz._formula import linear_constraint

S = "Surv(time, event) ~ "


@pytest.fixture
def data():
    rng, n = np.random.default_rng(0), 300
    x, z = rng.random(n), rng.integers(0, 2, n)
    t, c = rng.exponential(1 / (0.3 + 0.3 * x + 0.2 * z)), rng.uniform(1, 6, n)
    columns = {"time": np.minimum(t, c), "event": (t < c) * 1, "x": x, "z": z}
    return pd.DataFrame(columns).assign(k=np.arange(n) % 8, many=np.arange(n) % 50)


@pytest.mark.parametrize(
    "model", [ah.AdditiveHazards, ah.ProportionalHazards, ah.ParametricAdditiveHazards]
)
def test_f_and_t_tests_count_clusters(data, model):
    results, file = model.from_formula(S + "x + z + cluster(k)", data).fit(), io.BytesIO()
    results.save(file, remove_data=True)
    for each in results, type(results).load(io.BytesIO(file.getvalue())):
        with pytest.warns(ah.DataWarning, match="With 8 clusters") as caught:
            f = each.f_test("x = 0, z = 0")
            each.wald_test("x = 0, z = 0")
            t = each.t_test("x = 0", use_t=True)
        assert f.df_denom == t.df_denom == 7
        assert len(caught) == 3
        assert str(caught[0].message) == str(caught[1].message)
        assert_allclose(f.pvalue, stats.f.sf(f.fvalue, 2, 7))
        assert_allclose(t.pvalue, 2 * stats.t.sf(abs(results.tvalues["x"]), 7))


def test_many_clusters_or_a_covariance_that_ignores_them(data):
    build = ah.AdditiveHazards.from_formula
    assert build(S + "x + z + cluster(many)", data).fit().f_test("x, z").df_denom == 49
    assert build(S + "x + z + cluster(k)", data).fit("sandwich").f_test("x, z").df_denom == 298


@pytest.mark.parametrize(
    ("names", "hypothesis", "row", "value"),
    [
        (["0", "1"], "`1` = 0", [0, 1], 0),
        (["0", "1"], "`1` = `0`", [-1, 1], 0),
        (["0", "1"], "1", [0, 1], 0),
        (["0", "1"], {"1": 0}, [0, 1], 0),
        (["1", "2"], "1 - 2 = 0", [1, -1], 0),
        (["1", "2"], "2 = 1.5e-1", [0, 1], 0.15),
        (["1:z", "2:z"], "2 * 1:z = 2:z + 1", [2, -1], 1),
        (["a", "b", "a-b"], "`a-b` = 0", [0, 0, 1], 0),
        (["a", "b", "a-b"], "a - b = 0", [1, -1, 0], 0),
        (["a", "a-b"], "a-b = 0", [0, 1], 0),
        (["(a)", "-c"], "(a) = -c", [1, -1], 0),
        (["`my x`", "I(x > 1)[T.True]"], ["`my x` = I(x > 1)[T.True]"], [1, -1], 0),
        (["a", "b"], pd.Series({"b": 1, "a": 0}), [0, 1], 0),
    ],
)
def test_awkward_names_are_read_as_meant(names, hypothesis, row, value):
    matrix, values = linear_constraint(hypothesis, names)
    assert_allclose(np.r_[matrix[0], values], [*row, value])


@pytest.mark.parametrize(
    ("names", "hypothesis"),
    [
        (["x", "2"], "x = 2"),
        (["x", "0.5"], ["x = 0", "x = 0.5"]),
        (["1", "2"], {1: 0}),
    ],
)
def test_what_has_two_readings_is_refused(names, hypothesis):
    with pytest.raises(ValueError, match="could be a"):
        linear_constraint(hypothesis, names)


@pytest.mark.parametrize(
    ("names", "hypothesis"),
    [(["a", "b", "a-b"], "a-b = 0"), (["a", "-a"], "-a = 1"), (["dose", "dose=1"], "dose=1")],
)
def test_a_name_that_looks_like_arithmetic_is_a_name(names, hypothesis):
    with pytest.warns(ah.DataWarning, match="read as one parameter"):
        matrix, _ = linear_constraint(hypothesis, names)
    assert_allclose(matrix, np.eye(len(names))[-1:])


def test_labels_that_contradict_their_positions_are_refused():
    with pytest.raises(ValueError, match="labels are not those"):
        linear_constraint(pd.Series({"b": 1, "typo": 0}), ["a", "b"])
    with pytest.raises(ValueError, match="not 'a'"):
        linear_constraint("2a = 0", ["a", "b"])


def test_integer_column_names(data):
    results = ah.AdditiveHazards(data.time, pd.DataFrame({0: data.x, 1: data.z}), data.event).fit()
    with pytest.raises(ValueError, match="backticks"):
        results.t_test("1 = 0")
    assert_allclose(results.t_test("`1` = 0").pvalue, results.pvalues.iloc[1])


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "model",
    [ah.AdditiveHazards, ah.CompetingRisksAH, ah.ProportionalHazards, ah.ParametricAdditiveHazards],
)
def test_mice_pools_by_rubins_rules(data, model):
    data.loc[::7, "x"] = np.nan
    imputer = mice.MICE(S + "x + z", model, mice.MICEData(data.iloc[:, :4].astype(float)), n_skip=0)
    pooled = imputer.fit(n_burnin=1, n_imputations=3)
    params, bse = (
        np.array([getattr(r, k) for r in imputer.results_list]) for k in ("params", "bse")
    )
    assert_allclose(pooled.params, params.mean(axis=0))
    assert_allclose(pooled.bse**2, (bse**2).mean(axis=0) + 4 / 3 * params.var(axis=0, ddof=1))
    assert model.__name__ in str(pooled.summary())


@pytest.mark.parametrize("model", [ah.AdditiveHazards, ah.ProportionalHazards])
def test_what_cannot_work_names_the_remedy(data, model):
    outcome = model.from_formula(S + "x + z", data)
    with pytest.raises(NotImplementedError, match=r"results\.predict_survival"):
        outcome.predict(outcome.fit().params)
    with pytest.raises(NotImplementedError, match="indirect effect"):
        Mediation(outcome, sm.OLS.from_formula("x ~ z", data), "z", "x").fit(n_rep=2)
