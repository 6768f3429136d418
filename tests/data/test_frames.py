"""polars and Arrow give what pandas gives, in every model and at every entry point."""

import io
from functools import cache

import numpy as np
import pandas as pd
import pytest

import addhaz
from addhaz import AdditiveHazards, CompetingRisksAH, DataWarning, stats
from tests.every_model import MODELS, TIMES, answer, build, clean, each_model, model_class
from tests.frames import FRAMES, column, each_frame, library, polars
from tests.helpers import close

S = "Surv(time, event) ~ "
TERMS = ("a", "C(g, Poly)")


def gappy():
    """Return rows with levels out of alphabetical order, and a null in each type of column."""
    data = clean()
    data["g"] = pd.Categorical(data.g, ["z", "unused", "x", "y"], ordered=True)
    data = data.astype({"event1": "boolean", "b": "Int64"})
    data["w"] = 1 + data.family % 2
    data["id"] = data.family.astype("Int64") + 2**60
    data["chosen"] = (data.k > 5).astype("boolean")
    for row, name in enumerate(["a", "g", "id", "chosen", "b", "event1", "w"], 5):
        data.loc[row, name] = None
    return data


def same_answer(found, wanted):
    # Two of the five new rows are incomplete, at most.
    assert np.isnan(wanted).mean() < 2 / 5
    close(found, wanted, 1e-7, equal_nan=True)


def fitted(name, data, subset, weights):
    model = build(name, data, TERMS, " + cluster(id)", subset=subset, freq_weights=weights)
    return model.fit()


@cache
def expected(name):
    data = gappy()
    results = fitted(name, data, data.chosen, data.w)
    return list(results.params.index), answer(results, data[3:8])


@each_model
@each_frame
def test_a_formula_gives_the_pandas_answer_also_after_loading(name, kind):
    data, file = gappy(), io.BytesIO()
    results = fitted(name, FRAMES[kind](data), column(kind, data.chosen), column(kind, data.w))
    results.save(file)
    assert b"polars" not in file.getvalue() and b"pyarrow" not in file.getvalue()
    file.seek(0)
    loaded = type(results).load(file)
    assert list(loaded.params.index) == expected(name)[0]
    same_answer(answer(loaded, FRAMES[kind](data[data.columns[::-1]][3:8])), expected(name)[1])


def from_arrays(name, data, frame, take):
    options = {**MODELS[name][2], "groups": take(data.id), "freq_weights": take(data.w)}
    exog = frame(data[["a", "b"]])
    if name == "AdditiveMultiplicativeFrailty":
        options["prop"] = ["a", "b"]
    if name == "SharedFrailty":
        options.update(ids=take(data.family), groups=None, freq_weights=take(1 + data.family % 2))
    elif "Frailty" in name:
        outcome = (take(data[c]) for c in ("time1", "event1", "time", "event"))
        return model_class(name)(*outcome, exog, **options).fit()
    status = take(data.cause if "cause" in MODELS[name][0] else data.event)
    return model_class(name)(take(data.time), exog, status, **options).fit()


@cache
def expected_from_arrays(name):
    results = from_arrays(name, gappy(), lambda d: d, lambda v: v)
    return list(results.params.index), answer(results, gappy()[3:8])


@each_model
@each_frame
def test_arrays_are_read_by_name(name, kind):
    results = from_arrays(name, gappy(), FRAMES[kind], lambda values: column(kind, values))
    assert list(results.params.index) == expected_from_arrays(name)[0]
    new = FRAMES[kind](gappy()[["k", "b", "a"]][3:8])
    same_answer(answer(results, new), expected_from_arrays(name)[1])


@each_frame
def test_strata_causes_times_and_labels(kind):
    data, new = gappy(), pd.DataFrame({"b": [0, 1], "a": [1.0, 1.0]})

    def run(frame, take):
        model = CompetingRisksAH(
            data.time.to_numpy(),
            frame(data[["a", "b"]]),
            take(pd.Series(pd.Categorical.from_codes(data.cause, ["none", "late", "early"]))),
            strata=take(data.g),
            censored="none",
        )
        results, strata = model.fit(), take(pd.Series(["x", "z"]))
        curves = results.predict_survival(frame(new), take(pd.Series(TIMES)), strata=strata)
        legends = [
            results.plot_survival(frame(new), strata=strata, labels=labels).axes[0].get_legend()
            for labels in (None, take(pd.Series(["one", "two"])))
        ]
        return curves, model.causes, [t.get_text() for each in legends for t in each.get_texts()]

    got = run(FRAMES[kind], lambda values: column(kind, values))
    close(got[0], run(lambda d: d, lambda v: v)[0])
    assert got[1:] == (["late", "early"], ["b = 0", "b = 1", "one", "two"])


@each_frame
def test_stats_functions(kind):
    data = gappy()
    frame, mask = FRAMES[kind](data), column(kind, data.chosen)
    curves, plain = (
        stats.survival_curves(S + "g", d, subset=s) for d, s in [(frame, mask), (data, data.chosen)]
    )
    assert list(curves.summary_frame().index) == ["z", "x", "y"]
    close(curves.hazard(column(kind, TIMES)), plain.hazard(TIMES))
    close(*(stats.compare_survival(S + "g", d).statistic for d in (frame, data)))
    close(*(stats.aranda_ordaz_test(S + "b", d, TIMES).statistic for d in (frame, data)))


@each_frame
def test_an_order_can_be_compared(kind):
    fits = [
        AdditiveHazards.from_formula(S + "I(g > 'z')", d) for d in (FRAMES[kind](gappy()), gappy())
    ]
    close(fits[0].exog, fits[1].exog)


@pytest.mark.parametrize("kind", ["polars", "Arrow table", "Arrow batch"])
def test_a_column_of_the_caller_and_a_dict_of_columns(kind):
    data = gappy()
    outside = column(kind, data.g)  # noqa: F841
    params = AdditiveHazards.from_formula(S + "a + g", data).fit().params
    close(AdditiveHazards.from_formula(S + "a + outside", data).fit().params, params)
    columns = {name: column(kind, data[name]) for name in data}
    close(AdditiveHazards.from_formula(S + "a + g", columns).fit().params, params)


@pytest.mark.parametrize("kind", ["polars", "Arrow table"])
def test_a_series_beside_a_frame_without_labels_is_matched_by_position(kind):
    data = gappy().sort_values("time")
    outside = data.k  # noqa: F841
    options = {"weights": data.w, "subset": data.chosen}
    got = AdditiveHazards.from_formula(S + "outside", FRAMES[kind](data), **options)
    close(got.fit().params, AdditiveHazards.from_formula(S + "k", data, **options).fit().params)
    tests = [stats.compare_survival(S + "b", d, **options) for d in (FRAMES[kind](data), data)]
    close(tests[0].statistic, tests[1].statistic)


def test_an_arrow_table_keeps_the_labels_that_pandas_stored():
    data = clean().sort_values("time")
    table = library("pyarrow").Table.from_pandas(data[["time", "event", "a"]])
    results = AdditiveHazards.from_formula(S + ".", table, weights=clean().k + 1).fit()
    assert results.martingale_residuals.index.equals(data.index)
    close(
        results.params, AdditiveHazards.from_formula(S + "a", data, weights=data.k + 1).fit().params
    )


def test_chunks_with_dictionaries_of_their_own():
    pa, data = library("pyarrow"), clean().sort_values("g", ascending=False)
    text = [None, *data.g[1:]]
    parts = [pa.array(p).dictionary_encode(null_encoding="encode") for p in (text[:99], text[99:])]
    model = AdditiveHazards(data.time, data.a, data.event, strata=pa.chunked_array(parts))
    results = model.fit()
    assert list(results.baseline_cumulative_hazard([1]).columns) == ["z", "y", "x"]
    assert results.nobs == len(data) - 1


def test_unused_polars_columns_of_any_type_do_no_harm():
    pl = library("polars")
    frame = polars(clean()).with_columns(
        pair=pl.struct("a", "b"),
        several=pl.concat_list("a", "b"),
        fixed=pl.concat_list("a", "b").list.to_array(2),
        nothing=None,
        time=pl.duration(seconds=(pl.col("time") * 86400).round()),
        g=pl.col("g").cast(pl.Categorical),
    )
    close(*(AdditiveHazards.from_formula(S + "a + g", d).fit().params for d in (frame, clean())))
    with pytest.raises(ValueError, match="polars expression"):
        AdditiveHazards.from_formula(S + "a", frame, subset=pl.col("b") == 1)


def test_a_model_without_names_takes_columns_in_order_and_says_so():
    data = clean()
    results = AdditiveHazards(data.time, data[["a", "b"]].to_numpy(), data.event).fit()
    with pytest.warns(DataWarning, match="taken in that order"):
        got = results.predict(polars(data[["a", "b"]]))
    close(got, results.predict())
    close(results.predict(polars(pd.DataFrame({"x2": data.b, "x1": data.a}))), got)


@pytest.mark.parametrize("role", ["strata", "groups", "status"])
def test_empty_text_in_an_array_is_named(role):
    data = clean()
    arguments = {"status": data.cause, role: np.array(["0", "", "x"])[data.cause]}
    if role != "status":
        arguments[role] = np.where(
            data.k < 60, "", data.id.astype(str) if role == "groups" else "x"
        )
    with pytest.warns(DataWarning, match=f"'{role}' holds empty text"):
        CompetingRisksAH(data.time, data.a, **arguments, censored="0" if role == "status" else 0)


def test_empty_text_may_be_the_censoring_code():
    data = clean().assign(cause=lambda d: np.array(["", "x", "y"])[d.cause])
    assert build("CompetingRisksAH", data, censored="").causes == ["x", "y"]


@each_frame
def test_a_hypothesis_is_read_by_name(kind):
    results = build("AdditiveHazards", clean(), ("a", "b")).fit()
    hypothesis = FRAMES[kind](pd.DataFrame({"b": [1.0], "a": [0.0]}))
    close(results.t_test(hypothesis).effect, [results.params["b"]])


def test_masks_records_and_dicts_of_columns():
    data = clean()
    results = addhaz.AdditiveHazards(data.time, data[["a", "b"]], data.event).fit()
    for table in (lambda d: d.to_records(index=False), dict):
        again = addhaz.AdditiveHazards(data.time, table(data[["b", "a"]]), data.event).fit()
        close(again.params[["a", "b"]], results.params)
        close(results.predict(table(data[["b", "a"]][:3])), results.predict()[:3])
    masked = np.ma.masked_equal([[1, 0], [-9, 1]], -9)
    close(results.predict(masked), [results.params["a"], np.nan], equal_nan=True)


def test_an_array_among_series_in_different_orders_warns():
    data = clean()
    columns = {"time": data.time[::-1], "event": data.event[::-1].to_numpy(), "a": data.a}
    with pytest.warns(addhaz.DataWarning, match="different indexes"):
        addhaz.AdditiveHazards.from_formula(S + "a", columns)
