"""ns(), poly(), cut(), interaction() and ordered() give R's columns, and remember them."""

import pickle
import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from addhaz import AdditiveHazards, DataWarning, ProportionalHazards, stats
from addhaz._formula import new_rows
from addhaz._formula.terms import expand
from tests.every_model import answer, build, clean, each_model
from tests.helpers import close, reference

R = reference("formulas")
DATA, NEW = pd.DataFrame(R["data"]), pd.DataFrame(R["new"])


def model(terms, data=DATA, **options):
    return AdditiveHazards.from_formula(f"Surv(time, event) ~ {terms}", data, **options)


@pytest.mark.parametrize("terms", R["designs"])
def test_columns_are_rs(terms):
    expected = R["designs"][terms]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*has no interval", DataWarning)
        sample = pickle.loads(pickle.dumps(model(terms)))._sample
    assert list(sample.index) == expected["rows"]
    np.testing.assert_allclose(sample.blocks["exog"].values, expected["fitted"], 1e-9, 1e-11)
    levels = [list(map(str, f.levels)) for f in sample.coding.factors.values() if f.levels]
    assert levels == (expected["levels"] or [])
    if "new" in expected:
        rows, wanted = new_rows(sample, NEW), np.array(expected["new"], dtype=float)
        assert list(rows.complete) == list(~np.isnan(wanted).any(axis=1))
        np.testing.assert_allclose(rows.blocks["exog"], wanted[rows.complete], 1e-9, 1e-11)
    some = new_rows(sample, DATA.loc[sample.index[:2]])
    np.testing.assert_allclose(some.blocks["exog"], expected["fitted"][:2], 1e-9, 1e-11)


@pytest.mark.parametrize(
    ("case", "options"), [("subset", {"subset": "k > 1"}), ("repeated", {"freq_weights": "f"})]
)
def test_a_cox_fit_with_package_prefixes_is_rs(case, options):
    built = ProportionalHazards.from_formula(
        R["cox"]["formula"][0], DATA, ties="breslow", **options
    )
    close(built.fit().params, R["cox"][case], 1e-6)
    assert built.exog_names[0] == "ns(x, 3)[0]"


def test_names_show_options_as_typed():
    assert model("ns(x, 1, Boundary.knots=c(0, 99))").exog_names == [
        "ns(x, 1, Boundary.knots=c(0, 99))"
    ]


@each_model
def test_every_model_takes_them_and_predicts_after_loading(name):
    data = clean()
    terms = ("ns(a, 2)", "cut(k, c(-1, 60, Inf))", "ordered(g)")
    results = build(name, data, terms).fit()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*negative")
        close(answer(pickle.loads(pickle.dumps(results)), data[:3]), answer(results, data[:3]))


def test_they_make_strata_and_groups():
    data = DATA.assign(band=DATA.x > 50, both=DATA.g + DATA.b.astype(str))
    for term, column in {"cut(x, c(0, 50, 99))": "band", "interaction(g, b)": "both"}.items():
        ours, plain = (model(f"z + strata({t})", data).fit() for t in (term, column))
        close(ours.predict_survival(data[:3], 0.3), plain.predict_survival(data[:3], 0.3))
        tests = [stats.compare_survival(f"Surv(time, event) ~ {t}", data) for t in (term, column)]
        close(tests[0].statistic, tests[1].statistic)


def test_rows_outside_the_breaks_are_named_unless_a_subset_leaves_them_out():
    with pytest.warns(DataWarning, match="has no interval for rows .*include.lowest"):
        results = model("cut(x, c(30, 50, 99))").fit()
    assert "has no interval" in " ".join(str(results.summary()).split())
    close(model("cut(x, c(30, 50, 99))", subset="x > 30").fit().params, results.params)


def test_the_callers_own_names_keep_their_meaning():
    def ns(x, df):
        return x * df

    cut, ordered = 50, DATA.assign(poly=DATA.z, interaction=DATA.b)  # noqa: F841
    formula = "Surv(time, event) ~ ns(x, 2) + poly + interaction + I(x > cut) + splines::ns(k, 2)"
    built = AdditiveHazards.from_formula(formula, ordered)
    close(built.exog[:, :4], np.c_[2 * DATA.x, DATA.z, DATA.b, DATA.x > 50])
    close(built.exog[:, 4:], model("ns(k, 2)").exog)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("cr(x, df=4)", "constraints='center'"), ("z * cc(x, df=4)", "constraints='center'"),
        ("te(cr(x, df=3), cr(z, df=3))", "'center' to te"), ("ns(g, 2)", "one numeric variable"),
        ("bs(x, df=4, lower_bound=30)", "defined from 30 to"), ("poly(b, 2)", "2 distinct values"),
        ("poly(x, z, degree=2)", "one variable"), ("cut(x, c(1, 1, 99))", "must all differ"),
        ("cut(x, 3, labels=c('a', 'b'))", "3 intervals, but 2 labels"), ("I(x * cut)", "no column 'cut'"),
        ("ns(x, knots=200)", "inside its boundary"), ("rms::rcs(x)", r"rcs\(\), which is not defined"),
        ("interaction(relevel(g, 'q'), b)", "reference level"), ("survival::frailty(k)", "Use SharedFrailty"),
    ],
)  # fmt: skip
def test_errors_name_the_remedy(terms, message):
    with pytest.raises(ValueError, match=message):
        model(terms)


def test_the_remedies_for_splines_work():
    for term in "cr(x, df=8, ", "cc(x, df=8, ", "te(cr(x, df=3), cr(z, df=3), ":
        assert model(term + "constraints='center')").fit().params.size == 8
    assert model("z:cr(x, df=3)").fit().params.size == 3
    with pytest.raises(ValueError, match=r"asked for at 5\.0, 120\.0.*upper_bound="):
        model("bs(x, df=4)").fit().predict(NEW)
    assert model("bs(x, df=4, lower_bound=0, upper_bound=150)").fit().predict(NEW).notna().all()


WIDE = DATA[["time", "event"]].assign(**{f"v{i}": DATA.x**0.1 + i * DATA.z for i in range(25)})
NAMES = list(WIDE)[2:]


@pytest.mark.parametrize(
    "terms",
    [
        "*".join(NAMES), ".^8", "((.^2)^2)^2", ".*.*.*.*.", ".^99999999999", "(.^2):(.^2):(.^2)",
        ":".join(f"({a} + {b})" for a, b in pairwise(NAMES)),
        *(f"{name}(v1, df=100000)" for name in ("bs", "ns", "cr", "cc")),
        "bs(v1, knots=c(2), degree=100000)", "poly(v1, 100000)", "poly(v1, 1e9, raw=TRUE)",
        "cut(v1, 1e9)", "cut(v1, seq(0, 1e12))", "te(bs(v1, df=99), bs(v2, df=99), bs(v3, df=99))",
        " + ".join(f"bs({name}, df=1500)" for name in NAMES), "cr(v1, df=10^5)",
        "poly(v1, 20):poly(v2, 20):poly(v3, 20)",
    ],
    ids=lambda terms: terms[:30],
)  # fmt: skip
def test_a_runaway_formula_is_refused(terms):
    with pytest.raises(ValueError, match="the limit is"):
        model(terms, WIDE)


def test_a_tower_of_powers_is_refused():
    with pytest.raises(ValueError, match="Cannot evaluate"):
        model("I(x^9^9^9^9)")


def _joined(parts):
    operators = st.sampled_from("+-*:/")
    return st.builds("({} {} {})".format, parts, operators, parts) | st.builds(
        "({})**{}".format, parts, st.integers(1, 4)
    )


@settings(max_examples=200)
@given(st.recursive(st.sampled_from("abcdef01"), _joined, max_leaves=8))
def test_terms_are_patsys_in_patsys_order(text):
    try:
        terms = patsy.ModelDesc.from_formula(text).rhs_termlist
    except patsy.PatsyError:
        return
    assert expand(text) == [tuple(f.code for f in term.factors) for term in terms if term.factors]


@pytest.mark.parametrize(
    "options", ["4, None, 3, True", "df=4, intercept=TRUE", "df=4, include_intercept=True"]
)
def test_a_spline_keeps_the_intercept_that_is_asked_for(options):
    expected = patsy.bs(DATA.x.to_numpy(), 4, include_intercept=True) * DATA[["z"]].to_numpy()
    results = pickle.loads(pickle.dumps(model(f"z:bs(x, {options})").fit()))
    close(results.predict(DATA), expected @ results.params)
    with pytest.raises(ValueError, match="collinear"):
        model(f"bs(x, {options})").fit()


@pytest.mark.parametrize("fill", ["mean(gap)", "gap.mean()", "np.nanmean(gap)"])
def test_filling_gaps_with_a_summary_drops_no_row(fill):
    results = model(f"ifelse(is.na(gap), {fill}, gap)").fit()
    close(results.params, model("gap", DATA.fillna(DATA.gap.mean())).fit().params)


def test_new_rows_are_measured_from_the_fitted_mean():
    results = pickle.loads(pickle.dumps(model("I(x - mean(x))", freq_weights="f").fit()))
    close(
        results.predict(NEW), (NEW.x - np.average(DATA.x, weights=DATA.f)) * results.params.iloc[0]
    )


def test_labels_follow_the_order_of_categories_and_are_refused_for_text():
    term, data = "factor(g, labels=c('C', 'A', 'B'))", DATA.copy()
    with pytest.raises(ValueError, match="text needs levels="):
        model(term)
    data["g"] = pd.Categorical(data.g, ["c", "a", "b"])
    labelled, plain = (model(t, data, freq_weights="f").fit() for t in (term, "g"))
    assert [name[-2] for name in labelled.params.index] == ["A", "B"]
    close(labelled.params, plain.params)
