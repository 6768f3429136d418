"""Bad input is refused by name, and the data are left as they were."""

import numpy as np
import pandas as pd
import pytest

from addhaz import AdditiveHazards, DataWarning, PartlyAalen
from tests.helpers import messy


def spoil(column, value, row=3):
    def change(data):
        data[column] = data[column].astype(object if isinstance(value, str) else float)
        data.loc[row, column] = value

    return change


def assign(**columns):
    def change(data):
        for name, value in columns.items():
            data[name] = value(data) if callable(value) else value

    return change


NOTHING = assign()


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("Surv(time, event) ~ a", spoil("time", -1), r"'time' is negative in row 3: -1.0"),
        ("Surv(time, event) ~ a", spoil("time", np.inf), "'time' is infinite .* row 3"),
        ("Surv(time, event) ~ a", spoil("time", "."), "'time' must be numeric, but holds text in row 3"),
        ("Surv(time, event) ~ a", assign(time=0.0), "no person-time"),
        ("Surv(time, event) ~ a", spoil("a", np.inf), "'a' is infinite .* row 3"),
        ("Surv(time, event) ~ log(a)", NOTHING, r"'log\(a\)' is infinite or not a number in rows"),
        ("Surv(start, stop, event) ~ a", spoil("stop", 0), "'stop' must be later than 'start'.* row 3"),
        ("Surv(start, stop, event) ~ a", assign(stop=lambda d: d.start * (1 + 1e-14)), "must be later"),
        ("Surv(time, event) ~ a", assign(event=0), "no events"),
        ("Surv(time, cause) ~ a", NOTHING, r"values are 0, 1, 2.*Surv\(time, cause == 2\)"),
        ("Surv(time, event) ~ a", assign(event=lambda d: d.event.map({0: "alive", 1: "dead"})), 'event == "dead"'),
        ("Surv(event, time) ~ a", NOTHING, r"swapped: try Surv\(time, event\)"),
        ("Surv(time, event) ~ a", assign(time=pd.Timestamp("2020-01-01")), "'time' holds dates"),
        ("Surv(time, event) ~ a + k", assign(k=0.1), "'k' is constant"),
        ("Surv(time, event) ~ a + k", assign(k="x"), "'k' is constant"),
        ("Surv(time, event) ~ a + b + c + k", assign(k=lambda d: d.a - 2 * d.c + 5), "'k' is collinear with 'a', 'c',"),
        ("Surv(time, event) ~ a + s + strata(s)", NOTHING, "'s' is constant among .* the strata"),
        ("Surv(time, event) ~ a + k", assign(k=lambda d: d.index.astype(str) + "x"), "more than the data can identify"),
        ("Surv(time, event) ~ stopp", NOTHING, "no column 'stopp'.*Did you mean 'stop'"),
        ("Surv(Time, event) ~ a", NOTHING, "Did you mean 'time'"),
        ("Surv(time, event) ~ ph.ecgo", assign(**{"ph.ecog": 1}), "'ph.ecgo'.*Did you mean 'ph.ecog'"),
        ("Surv(time, event) ~ sum", NOTHING, "no column 'sum'"),
        ("Surv(time, event) ~ data.a", NOTHING, "refers to the DataFrame 'data'"),
        ("Surv(time, event) ~ spline(a)", NOTHING, r"calls spline\(\), which is not defined"),
        ("Surv(time, event) ~ I(b != 1)", spoil("b", "."), "compares text .* with a number"),
        ("Surv(time, event == '1') ~ a", NOTHING, "compares numbers with the text '1'"),
        ("Surv(time, event) ~ a +", NOTHING, "Cannot read the terms"),
        ("Surv(time, event) ~ log(a", NOTHING, "Cannot read the terms"),
        ("Surv(time, event) ~ a b", NOTHING, "back-quotes"),
        ("Surv(time, event) ~ C(b, Treatment('x'))", NOTHING, "Cannot code"),
        ("Surv(time, event) ~ C(f, levels=[1, 2])", NOTHING, "has a level that the model does not know"),
        ("Surv(time, event) ~ pd.cut(c, [2, 2.5, 3])", NOTHING, "has no level in rows"),
        ("Surv(time, event)", NOTHING, "has no '~'"),
        ("time ~ a", NOTHING, r"must be Surv\(time, event\)"),
        ("Surv(time, event, type='left') ~ a", NOTHING, "must be right-censored"),
        ("Surv(time, event) ~ prop(a)", NOTHING, r"AdditiveHazards does not take prop\(\)"),
        ("Surv(time, event) ~ tt(a)", NOTHING, r"tt\(\) terms are not supported"),
        ("Surv(time, event) ~ const(a + b)", NOTHING, "ambiguous"),
        ("Surv(time, event) ~ log(const(c))", NOTHING, "outermost"),
        ("Surv(time, event) ~ a + const(a)", NOTHING, "both with and without"),
        ("Surv(time, event) ~ a + (1 | id)", NOTHING, r"use cluster\(id\)"),
        ("Surv(time, event) ~ a:cluster(id)", NOTHING, "cannot be part of an interaction"),
        ("Surv(time, event) ~ cluster(s) + cluster(id)", NOTHING, "Only one cluster"),
        ("Surv(time, event) ~ a + cluster(id)", assign(id=1), "one cluster"),
        ("Surv(time, event) ~ a", assign(a=np.nan), "No complete rows.*'a' in 40"),
    ],
)  # fmt: skip
def test_formula_errors(formula, change, message):
    data = messy()
    change(data)
    before = data.copy(deep=True)
    with pytest.raises(ValueError, match=message):
        AdditiveHazards.from_formula(formula, data).fit()
    pd.testing.assert_frame_equal(data, before)


def test_rows_left_out_still_settle_the_event_coding():
    data = messy().assign(event=lambda d: d.event + 1)
    with pytest.raises(ValueError, match="no events"):
        AdditiveHazards.from_formula("Surv(time, event) ~ a", data, data.event == 1)
    with pytest.raises(ValueError, match="other codes"):
        AdditiveHazards.from_formula("Surv(time, cause) ~ a", data, data.cause > 0)


@pytest.mark.parametrize(
    ("build", "fit", "message"),
    [
        ({"weights": "a"}, {}, "'a' is negative in rows"),
        ({"weights": "ww"}, {}, "Did you mean 'w'"),
        ({"weights": [1, 2]}, {}, "one value for each of the 40 rows"),
        ({"freq_weights": "w"}, {}, "freq_weights are counts"),
        ({"missing": "none"}, {}, "missing must be one of"),
        ({"time_effect": "linear"}, {}, "must be one of 'constant', 'exp'"),
        ({"time_scale": 0}, {}, "time_scale must be a positive"),
        ({"time_effect": np.log}, {}, "time_effect is not finite at time 0"),
        ({"subset": []}, {}, "no rows to fit"),
        ({}, {"cov_type": "information"}, "no information matrix"),
        ({}, {"cov_type": "robsut"}, "Did you mean 'robust'"),
        ({}, {"tau": -1}, "tau must be a positive"),
        ({"subset": "time > 1"}, {"tau": 0.5}, "no events by tau=0.5"),
        ({}, {"cov_type": "bootstrap", "n_boot": 1}, "n_boot must be"),
    ],
)
def test_option_errors(build, fit, message):
    with pytest.raises(ValueError, match=message):
        AdditiveHazards.from_formula("Surv(time, event) ~ a", messy(), **build).fit(**fit)


def test_an_unknown_keyword_is_a_type_error():
    with pytest.raises(TypeError, match="weight"):
        AdditiveHazards.from_formula("Surv(time, event) ~ a", messy(), weight="w")
    with pytest.raises(TypeError, match="covtype"):
        AdditiveHazards.from_formula("Surv(time, event) ~ a", messy()).fit(covtype="robust")


def test_array_errors():
    data = messy()
    with pytest.raises(ValueError, match="'x1' is constant"):
        AdditiveHazards(data.time, np.c_[np.ones(40), data.a], data.event)
    with pytest.raises(ValueError, match="one value for each of the 40 rows"):
        AdditiveHazards(data.time, np.ones((39, 2)), data.event)
    with pytest.raises(ValueError, match="different indexes"):
        AdditiveHazards(data.time, data[["a"]][::-1], data.event)
    with pytest.raises(ValueError, match="use from_formula"):
        AdditiveHazards("Surv(time, event) ~ a", data)
    with pytest.raises(ValueError, match="'k' is neither"):
        PartlyAalen(data.time, data[["a"]], data.event, const=["k"])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("a + I(2 * a)", r"'I\(2 \* a\)' is collinear with 'a'"),
        ("a + const(I(2 * a))", "given the time-varying terms"),
    ],
)
def test_collinear_time_varying_terms(terms, message):
    with pytest.raises(ValueError, match=message):
        PartlyAalen.from_formula(f"Surv(time, event) ~ {terms}", messy()).fit()


@pytest.mark.parametrize(
    ("terms", "new", "message"),
    [
        (
            "C(f)",
            {"f": [1, 7]},
            r"'C\(f\)' has a level .* in row 1: 7. Use one of its levels: 1, 2, 3",
        ),
        ("a + strata(s)", {"a": [1], "s": [5]}, "'s' has a level that the model does not know"),
        ("a + strata(s)", {"a": [1]}, "no column 's' in the new data"),
        ("strata(stop > 99 * b, b)", {"stop": [100], "b": [1]}, "combination of strata"),
        ("a", {"A": [1]}, "Did you mean 'A'"),
        ("a", {"a": ["high"]}, "'a' must be numeric"),
        ("a", np.ones((2, 1)), "must be a DataFrame or a dict"),
        ("I(a - a.mean())", {"a": [1, 2]}, "depends on the other rows"),
        ("I(f == 2)", {"f": ["2"]}, "compares text"),
        ("pd.qcut(a, 2)", {"a": [1, 2]}, "depends on the other rows"),
        ("bs(c, df=4)", {"c": [9]}, "defined from .* upper_bound="),
    ],
)
def test_prediction_errors(terms, new, message):
    results = AdditiveHazards.from_formula(f"Surv(time, event) ~ {terms}", messy()).fit()
    with pytest.raises(ValueError, match=message):
        results.predict_survival(new, [1])


@pytest.mark.parametrize("times", [[-1], [np.nan], [], [[1, 2]], ["soon"]])
def test_bad_prediction_times(times):
    with pytest.raises(ValueError, match="times"):
        AdditiveHazards.from_formula("Surv(time, event) ~ a", messy()).fit().predict_survival(
            None, times
        )


def test_a_jackknife_that_cannot_spare_a_row():
    data = messy().assign(rare=lambda d: d.index == 7)
    data.loc[7, "time"] = 2
    with pytest.raises(ValueError, match="cannot be fitted without row 7"):
        AdditiveHazards.from_formula("Surv(time, event) ~ a + rare", data).fit("jackknife")


def test_filling_with_the_mean_cannot_predict():
    data = messy().assign(a=lambda d: d.a.mask(d.index == 5))
    results = AdditiveHazards.from_formula("Surv(time, event) ~ a.fillna(a.mean())", data).fit()
    assert results.nobs == 40
    with pytest.raises(ValueError, match="depends on the other rows"):
        results.predict(data)


def test_a_near_miss_in_a_comparison_warns():
    data = messy().assign(status=lambda d: d.cause.map({0: "alive", 1: "dead", 2: "Dead "}))
    with pytest.warns(DataWarning, match="'Dead ' will not match 'dead'"):
        AdditiveHazards.from_formula("Surv(time, status == 'dead') ~ a", data)


def test_a_standard_error_of_zero_warns():
    with pytest.warns(DataWarning, match="standard error of 'x1' is 0"):
        AdditiveHazards([1, 2, 3, 4, 5, 6], [1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 0]).fit()


@pytest.mark.parametrize(
    "term",
    ["b + s %in% c(1, 2)", "f %in% c(1) * 2", "b == s %in% c(1)", "2 * f %% 3", "a * -f %% 2"],
)
def test_operators_whose_precedence_differs_from_r_need_brackets(term):
    with pytest.raises(ValueError, match=r"is ambiguous.*Add brackets"):
        AdditiveHazards.from_formula(f"Surv(time, event) ~ I({term})", messy())


def test_operators_whose_precedence_matches_r_need_none():
    data = messy()
    terms = "I(b + (f %in% c(-1, 2))) + I(a + f %% 2 * 3) + I(a > 1e-3 & -f %in% c(-1))"
    model = AdditiveHazards.from_formula(f"Surv(time, event) ~ {terms}", data)
    expected = [data.b + (data.f == 2), data.a + data.f % 2 * 3, (data.a > 1e-3) & (data.f == 1)]
    np.testing.assert_allclose(model.exog.T, np.array(expected, dtype=float))
