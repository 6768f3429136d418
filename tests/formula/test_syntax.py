"""What an R user types gives the columns that R would."""

from math import log  # noqa: F401 - it must not hide the version that takes a column

import numpy as np
import pandas as pd
import patsy
import pytest

from addhaz import AdditiveHazards, PartlyAalen
from tests.helpers import close, messy

CUTOFF = 2.0


def double(x):
    return 2 * x


@pytest.fixture
def data():
    frame = messy(60)
    frame["g"] = np.resize(["lo", "mid", "hi"], 60)
    frame["ph.ecog"], frame["my var"], frame["class"], frame["µ"] = (
        frame.a,
        frame.c,
        frame.w,
        frame.a,
    )
    return frame


def model(terms, data, **options):
    return AdditiveHazards.from_formula(f"Surv(time, event) ~ {terms}", data, **options)


@pytest.mark.parametrize(
    "terms",
    [
        "a + g", "a * g", "a:g", "g * C(f)", "g:C(b)", "a + a:g:C(b)", "C(g, Sum)", "C(f, Poly)",
        "C(g, Treatment('mid'))", "C(g, levels=['mid', 'lo', 'hi'])", "bs(c, df=4) * g", "center(a)",
        "standardize(a)", "I(a > 0)", "g / a", "(a + b + c)**2", "np.log(c)", "double(a)",
    ],
)  # fmt: skip
def test_columns_and_names_are_patsys(terms, data):
    expected = patsy.dmatrix(terms, data, return_type="dataframe").drop(columns="Intercept")
    built = model(terms, data)
    assert sorted(built.exog_names) == sorted(expected)
    close(built.exog, expected[built.exog_names])


@pytest.mark.parametrize(
    ("terms", "names", "values"),
    [
        ("I(a^2)", ["I(a ** 2)"], lambda d: d.a**2),
        ("(a + b)^2", ["a", "b", "a:b"], lambda d: np.c_[d.a, d.b, d.a * d.b]),
        ("log(c) + sqrt(c) + exp(a)", ["log(c)", "sqrt(c)", "exp(a)"], lambda d: np.c_[np.log(d.c), d.c**0.5, np.exp(d.a)]),
        ("factor(b)", ["factor(b)[T.1]"], lambda d: d.b),
        ("as.factor(b) - 1", ["factor(b)[T.1]"], lambda d: d.b),
        ("0 + C(b * 1.0)", ["C(b * 1.0)[T.1]"], lambda d: d.b),
        ("relevel(factor(b), ref='1')", ["relevel(factor(b), ref='1')[T.0]"], lambda d: 1 - d.b),
        ("ph.ecog + `my var`", ["ph.ecog", "my var"], lambda d: np.c_[d.a, d.c]),
        ("log(`my var`):ph.ecog", ["log(my var):ph.ecog"], lambda d: np.log(d.c) * d.a),
        ("class + µ", ["class", "µ"], lambda d: np.c_[d.w, d.a]),
        ("const(ph.ecog) + const(c / 10)", ["ph.ecog", "c / 10"], lambda d: np.c_[d.a, d.c / 10]),
        ("const(C(b))", ["C(b)[T.1]"], lambda d: d.b),
        ("I(c > 2 & b)", ["I(c > 2 & b)[T.True]"], lambda d: (d.c > 2) & (d.b == 1)),
        ("I(!b | g == 'lo')", None, lambda d: (d.b == 0) | (d.g == "lo")),
        ("I(g %in% c('lo', 'hi'))", None, lambda d: d.g != "mid"),
        ("I((c > 1.5) + (c > CUTOFF))", None, lambda d: 1 * (d.c > 1.5) + (d.c > 2)),
        ("I(f^-1)", None, lambda d: 1 / d.f),
        ("scale(a)", ["scale(a)"], lambda d: (d.a - d.a.mean()) / d.a.std(ddof=1)),
        ("scale(a, center=2, scale=10)", None, lambda d: (d.a - 2) / 10),
        ("scale(c, center=FALSE)", None, lambda d: d.c / np.sqrt((d.c**2).sum() / 59)),
        ("pmax(a, b, s) + log(c, 2)", None, lambda d: np.c_[d[["a", "b", "s"]].max(axis=1), np.log2(d.c)]),
        ("ifelse(b == 1, a, 0)", None, lambda d: d.a * d.b),
        ("a:strata(s)", ["a:strata(s)[0]", "a:strata(s)[1]"], lambda d: np.c_[d.a * (1 - d.s), d.a * d.s]),
        ("a +\n b", ["a", "b"], lambda d: np.c_[d.a, d.b]),
    ],
)  # fmt: skip
def test_r_habits(terms, names, values, data):
    built = model(terms, data)
    assert names is None or built.exog_names == names
    close(built.exog, np.reshape(np.asarray(values(data), float), (60, -1)))


def test_the_dot_is_every_column_without_another_role(data):
    few = data[["time", "event", "a", "my var", "s", "id", "w"]]
    assert model(". + strata(s) + cluster(id)", few, weights="w").exog_names == ["a", "my var"]
    assert model(". - s - id - w", few).exog_names == ["a", "my var"]
    assert model(".^2", few.iloc[:, :4]).exog_names == ["a", "my var", "a:my var"]
    with pytest.raises(ValueError, match="no column 'idd'"):
        model(". - idd", few)


def test_no_covariates_gives_nelson_aalen(leukemia):
    results = model("1", leukemia).fit()
    got = results.get_prediction({}, [2], "cumulative_hazard")
    close(got.predicted, [[2 / 42 + 2 / 40]])
    close(got.se**2, [[2 / 42**2 + 2 / 40**2]])
    assert results.params.empty
    assert "Events:" in str(results.summary())


def test_the_callers_variables_are_seen_and_kept_as_they_were(data):
    shift, knots, outside = 1.0, [1.5, 2.5], data.w.to_numpy()  # noqa: F841
    formula = "Surv(time, event) ~ I(a + shift) + bs(c, knots=knots, degree=1) + outside"
    results = AdditiveHazards.from_formula(formula, data).fit()
    knots[0] = 0
    close(results.predict(data.assign(outside=data.w)), results.predict())


def test_a_column_may_share_its_name_with_a_function(data):
    renamed = data.assign(cluster=data.id, strata=data.s, log=data.c, C=data.b)
    results = model("log(log) + C(C) + strata(strata) + cluster(cluster)", renamed).fit()
    close(results.bse, model("log(c) + b + strata(s) + cluster(id)", data).fit().bse)


@pytest.mark.parametrize(
    "response",
    ["time, event == 1", "time, event + 1", "time, cause %in% c(1, 2)", "time, cause == 1 | cause == 2",
     "time=time, event=event", "time, event=cause > 0", "span, event", "end - begin, event"],
)  # fmt: skip
def test_forms_of_surv(response, data):
    data["span"] = pd.to_timedelta(data.time * 24, unit="h")
    data["begin"] = pd.Timestamp("2020-01-01")
    data["end"] = data.begin + data.span
    results = AdditiveHazards.from_formula(f"Surv({response}) ~ a", data).fit()
    close(results.params, model("a", data).fit().params)


def test_strata_of_several_variables(data):
    expected = model("a + strata(both)", data.assign(both=data.g + data.s.astype(str))).fit()
    for terms in ("a + strata(g, s)", "a + strata(g) + strata(s)"):
        results = model(terms, data).fit()
        close(results.params, expected.params)
        close(
            results.predict_survival(data[:5], [1]),
            expected.predict_survival(None, [1]).iloc[:, :5],
        )


def test_constant_and_varying_terms_are_coded_together(data):
    built = PartlyAalen.from_formula("Surv(time, event) ~ g + const(C(b)):const(g)", data)
    assert built.exog_names == ["C(b)[T.1]:g[hi]", "C(b)[T.1]:g[lo]", "C(b)[T.1]:g[mid]"]


@pytest.mark.parametrize("column", ["time", "cause", "a", "g", "s", "id", "w"])
def test_a_missing_value_drops_its_row_everywhere(column, data):
    formula = "Surv(time, cause == 1) ~ center(a) + g + strata(s) + cluster(id)"
    gaps = data.assign(**{column: data[column].mask(data.index.isin([3, 8]))}, unused=np.nan)
    results = AdditiveHazards.from_formula(formula, gaps, weights=gaps.w.to_numpy()).fit()
    expected = AdditiveHazards.from_formula(formula, data.drop([3, 8]), weights="w").fit()
    pd.testing.assert_frame_equal(results.summary_frame(), expected.summary_frame())
    assert results.martingale_residuals.index.equals(data.index.drop([3, 8]))
    assert "Rows dropped: 2" in " ".join(str(results.summary()).split())
    with pytest.raises(ValueError, match=f"'{column}' is missing in rows 3, 8"):
        AdditiveHazards.from_formula(formula, gaps, weights="w", missing="raise")


def test_an_expression_may_handle_missing_values_itself(data):
    data.loc[:9, "a"] = np.nan
    assert model("is.na(a) + a.fillna(0)", data).fit().nobs == 60


@pytest.mark.parametrize(
    ("term", "kept"),
    [
        ("ifelse(b == 1, gap, c)", lambda d: (d.b == 0) | d.gap.notna()),
        ("ifelse(gap > 0, a, c)", lambda d: d.gap.notna()),
        ("I(gap > 0 | b == 1)", lambda d: (d.b == 1) | d.gap.notna()),
        ("I(gap > 0 & b == 1)", lambda d: (d.b == 0) | d.gap.notna()),
        ("I(!is.na(a) & gap > 0)", lambda d: d.gap.notna()),
        ("I(!is.na(gap) & gap > 0)", lambda d: d.a.notna()),
        ("I(center(gap) > 0 & b == 1)", lambda d: d.gap.notna()),
        ("gap.fillna(c)", lambda d: d.a.notna()),
    ],
)
def test_missing_values_follow_rs_logic(term, kept, data):
    data["gap"] = data.a.mask(data.index % 3 == 0)
    results = model(term, data).fit()
    assert results.martingale_residuals.index.equals(data.index[kept(data)])
    close(results.predict(data), results.predict().reindex(data.index), equal_nan=True)


def test_new_text_is_compared_in_the_training_order(data):
    data["g"] = pd.Categorical(data.g, ["lo", "mid", "hi"], ordered=True)
    results = model("I(g >= 'mid')", data).fit()
    close(
        results.predict({"g": ["hi", "lo", None]}),
        [results.params.iloc[0], 0, np.nan],
        equal_nan=True,
    )


def test_subsets(data):
    data.index = data.index[::-1] + 100
    mask = data.c > 1.5
    expected = model("a", data[mask]).fit().params
    for subset in (mask, mask.to_numpy(), mask.sort_index(), list(data.index[mask]), "c > 1.5"):
        close(model("a", data, subset=subset).fit().params, expected)
    with pytest.raises(ValueError, match="not as 0/1"):
        model("a", data.reset_index(), subset=mask.astype(int).to_numpy())


def test_weights_in_a_series_follow_their_labels(data):
    close(
        model("a", data, weights=data.w[::-1]).fit().params,
        model("a", data, weights="w").fit().params,
    )


def test_a_zero_weight_leaves_the_row_out(data):
    results = model("a", data, freq_weights=data.b).fit("jackknife")
    close(results.bse, model("a", data[data.b == 1]).fit("jackknife").bse)
