"""Series from outside the data, reference levels, and what Stata and SPSS leave in a column."""

import io
import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from addhaz import AdditiveHazards, DataWarning
from tests.every_model import clean
from tests.helpers import close

DATA = clean().assign(stage=lambda d: d.k % 4 + 1)
SORTED = DATA.sort_values("time")
extra, box, held, whole = {"k": DATA.k, "frame": DATA}, SimpleNamespace(k=DATA.k), [DATA.k], DATA.k
tables = {"g": pd.Series({"x": 1.0, "y": 2.0, "z": 4.0}), "id": pd.Series(np.arange(240.0) ** 2)}
grid = pd.Series(np.arange(-50.0, 500))


def fetch(name="k"):
    return DATA[name]


def times_k(x):
    return x * DATA.k


def times(x, container):
    return x * container["k"]


def from_mean(x):
    return pd.Series(x.to_numpy() - DATA.a.mean())


def fit(terms, data=SORTED, **options):
    return AdditiveHazards.from_formula(f"Surv(time, event) ~ {terms}", data, **options).fit()


def summary(results):
    return " ".join(str(results.summary()).split())


@pytest.mark.parametrize("rows", [SORTED, SORTED[SORTED.b == 1]], ids=["sorted", "fewer"])
@pytest.mark.parametrize(
    "series", ["extra['k']", "box.k", "held[0]", "fetch()", "fetch('k')", "extra['frame'].k"]
)
def test_a_series_inside_a_container_is_matched_by_label(series, rows):
    for term in ("I(a * {})", "{}", "center({})", "np.where({} > 50, a, 0)", "{}.mul(a)"):
        results, expected = fit(term.format(series), rows), fit(term.format("k"), rows)
        close(results.params, expected.params)
        close(pickle.loads(pickle.dumps(results)).predict(rows[5:9]), expected.predict(rows[5:9]))


@pytest.mark.parametrize("term", ["times_k(a)", "times(a, extra)", "I(a * whole)"])
def test_a_function_that_reaches_a_series_is_matched_by_label(term):
    for rows in SORTED, SORTED[SORTED.b == 1]:
        close(fit(term, rows).params, fit("I(a * k)", rows).params)


@pytest.mark.parametrize(
    ("term", "same"),
    [
        ("g.map(tables['g'])", "ifelse(g == 'x', 1, ifelse(g == 'y', 2, 4))"),
        ("id.map(tables['id'])", "I(id^2)"), ("tables['id'].loc[id]", "I(id^2)"),
        ("np.interp(id, grid, 2 * grid.values)", "I(2 * id)"), ("I(a / np.max(extra['k']))", "I(a / 119)"),
        ("I(a - extra['k'].mean())", "a"), ("from_mean(a)", "a"),
    ],
)  # fmt: skip
def test_tables_and_summaries_are_not_rows(term, same):
    close(fit(term).params, fit(same).params)


@pytest.mark.parametrize("library", ["numpy", "polars"])
def test_an_array_inside_a_container_is_matched_by_position(library):
    module = pytest.importorskip(library)
    kept = [(np.array if module is np else module.Series)(SORTED.k.tolist())]  # noqa: F841
    built = AdditiveHazards.from_formula("Surv(time, event) ~ I(a * kept[0])", SORTED, "b == 1")
    close(built.fit().params, fit("I(a * k)", subset="b == 1").params)


def test_new_rows_without_the_labels():
    results = fit("I(a * extra['k'])")
    close(results.predict({"a": 2, "extra['k']": 3}), 6 * results.params)
    with pytest.warns(DataWarning, match="merely numbered"):
        results.predict({"a": 2})
    with pytest.raises(ValueError, match="lacks some of them"):
        results.predict(pd.DataFrame({"a": 2}, index=[999]))


@pytest.mark.parametrize("kind", [int, float, "category", str])
@pytest.mark.parametrize(
    "term",
    ["C(stage, Treatment(1))", "C(stage, Sum(1))", "relevel(stage, 1)", "C(stage, Treatment('1'))"],
)
def test_an_absent_reference_level_is_refused(term, kind):
    with pytest.raises(ValueError, match="reference"):
        fit(term, DATA.astype({"stage": kind})[DATA.stage != 1])


def test_a_position_still_chooses_the_reference():
    close(fit("C(g, Treatment(1))").params, fit("C(g, Treatment('y'))").params)
    close(fit("C(stage, Treatment(-1))").params, fit("C(stage, Treatment(4))").params)
    for term in "C(stage, Treatment(0))", "C(stage, levels=[0, 1, 2, 3, 4])":
        with pytest.warns(DataWarning, match="reference level"):
            close(fit(term).params, fit("C(stage)").params)


@pytest.mark.parametrize("blank", ["", "  "])
@pytest.mark.parametrize(
    "term", ["site", "C(site)", "a + strata(site)", "interaction(site, b)", "I(site == 'y')"]
)
def test_empty_text_is_named(term, blank):
    data = DATA.assign(site=DATA.g.replace("x", blank))
    with pytest.warns(DataWarning, match="site.* holds empty text") as caught:
        assert "holds empty text" in summary(fit(term, data))
    assert len(caught) == 1
    fit(f"I(site == '{blank}')", data)
    fit(term, data, subset=data.site != blank)


def test_a_count_with_a_labelled_code_is_named():
    file = io.BytesIO()
    coded = DATA.assign(visits=DATA.stage.replace(4, 99))
    coded.to_stata(file, value_labels={"visits": {99: "unknown"}})
    data = pd.read_stata(io.BytesIO(file.getvalue()))
    with pytest.warns(DataWarning, match="'visits' mixes numbers with the text 'unknown'"):
        assert "mixes numbers" in summary(fit("visits", data))
    fit("C(visits)", data)
    data["visits"] = pd.to_numeric(data.visits.astype(object), errors="coerce")
    close(fit("visits", data).params, fit("stage", DATA[DATA.stage < 4]).params)


def build(terms, data):
    return AdditiveHazards.from_formula(f"Surv(time, event) ~ {terms}", data)


@pytest.mark.parametrize("term", ["ordered(grade)", "C(grade, Poly)", "C(grade, Poly())"])
def test_a_trend_over_words_in_alphabetical_order_warns(term):
    order = ["low", "mid", "high"]
    grade = np.array(order)[DATA.k % 3]
    with pytest.warns(DataWarning, match="'high', 'low', 'mid', in the order of the alphabet"):
        build(term, DATA.assign(grade=grade))
    codes = [
        np.array(own)[DATA.k % 3] for own in (["I", "II", "III"], ["T1", "T2", "T3"], [*"abc"])
    ]
    expected = build(term, DATA.assign(grade=DATA.k % 3)).fit().params
    for sound in (pd.Categorical(grade, order), *codes):
        close(build(term, DATA.assign(grade=sound)).fit().params, expected)


def test_polynomial_contrasts_have_a_limit():
    with pytest.raises(ValueError, match="120 ordered levels; the limit is 95"):
        build("C(id, Poly)", DATA)


# Tenths of a year, as differences of decimal years.
WAITS = DATA.assign(wait=(1990 + (DATA.id + DATA.stage) / 10) - (1990 + DATA.id / 10))


@pytest.mark.parametrize(
    "term",
    ["factor({})", "a + strata({})", "cut({}, c(0, 0.2, 1))", "cut({}, c(0, 0.3, 1), right=FALSE)"],
)
def test_groups_that_rounding_error_splits_warn(term):
    with pytest.warns(DataWarning, match="rounding error.*round") as caught:
        build(term.format("wait"), WAITS)
    assert len(caught) == 1
    rounded, exact = (build(term.format(x), WAITS).fit() for x in ("round(wait, 6)", "stage / 10"))
    close(rounded.params, exact.params)


def test_an_array_of_strata_that_rounding_error_splits_warns():
    with pytest.warns(DataWarning, match="'strata' has values that differ only by rounding"):
        AdditiveHazards(DATA.time, DATA.a, DATA.event, strata=WAITS.wait)
    timestamps = 1.7e9 + DATA.stage / 100
    assert not AdditiveHazards(DATA.time, DATA.a, DATA.event, strata=timestamps)._sample.notes


def test_empty_text_in_new_rows_is_named_where_it_is_compared():
    results = build("I(g == 'x')", DATA).fit()
    with pytest.warns(DataWarning, match="'g' holds empty text"):
        close(results.predict({"g": ["", "x"]}), [0, results.params.iloc[0]])
