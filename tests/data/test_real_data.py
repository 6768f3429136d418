"""The forms that users' data take, for every model: the clean answer, or a clear message."""

import io
from functools import cache

import numpy as np
import pandas as pd
import pytest

from addhaz import AdditiveHazards, DataWarning
from tests.every_model import MODELS, TIMES, answer, build, clean, curves, each_model, required
from tests.helpers import close

TERMS = ("a", "g", "I(k * k / 1e4)")


@cache
def expected(name):
    return answer(build(name, clean(), TERMS).fit(), clean()[:4])


FORMS = {
    "nullable": lambda d: d.convert_dtypes(),
    "float32": lambda d: d.astype({"time": "float32", "time1": "float32", "a": "Float32"}),
    "small integers": lambda d: d.astype(
        {"k": "int8", "event": "uint8", "cause": "int8", "b": "uint8"}
    ),
    "booleans": lambda d: d.astype({"event": bool, "event1": "boolean", "b": bool}),
    "objects": lambda d: d.astype(object),
    "unused levels": lambda d: d.assign(g=pd.Categorical(d.g, ["w", "x", "y", "v", "z"])),
    "timedeltas": lambda d: d.assign(
        **{t: pd.to_timedelta((d[t] * 86400).round(), unit="s") for t in ("time", "time1")}
    ),
    "repeated index": lambda d: d.set_axis(d.index % 3),
    "shuffled index": lambda d: d.set_axis(np.random.default_rng(0).permutation(len(d))),
    "multi-level index": lambda d: d.set_index(["id", d.g.rename("group")]),
    "non-ASCII levels": lambda d: d.assign(g=d.g.map({"x": "é", "y": "ж", "z": "男"})),
    "dict": lambda d: d.to_dict("list"),
    "unused gaps": lambda d: d.assign(other=np.nan, note=None),
    "rounding error": lambda d: d.assign(
        time=d.time * (1 + 1e-15 * d.k), time1=d.time1 * (1 - 1e-15 * d.k)
    ),
}


@each_model
@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_clean_answer(name, form):
    results = build(name, FORMS[form](clean()), TERMS).fit()
    close(answer(results, FORMS[form](clean()[:4])), expected(name), 1e-6)
    assert len(results.martingale_residuals) == 240


@each_model
def test_empty_rows_and_non_ascii_names(name):
    data = clean().rename(columns={"a": "âge", "g": "性別"}).reindex(range(-2, 244))
    results = build(name, data, ("âge", "性別", TERMS[2])).fit()
    close(answer(results, data.loc[0:3]), expected(name), 1e-6)


@each_model
@pytest.mark.parametrize("unit", [365.25 * 86400, 0.01])
def test_seconds_and_centuries(name, unit):
    data = clean().assign(time=lambda d: d.time * unit, time1=lambda d: d.time1 * unit)
    close(answer(build(name, data, TERMS, unit=unit).fit(), data[:4], unit), expected(name), 1e-5)


@each_model
def test_a_huge_mean_beside_a_tiny_scale(name):
    data = clean().assign(k=lambda d: d.k + 1e9, a=lambda d: d.a * 1e-9)
    got = answer(build(name, data, ("a", "k")).fit(), data[:4])
    close(got, answer(build(name, clean(), ("a", "k")).fit(), clean()[:4]), 1e-4)


@each_model
def test_a_prediction_does_not_depend_on_its_company(name):
    data = clean()
    results = build(name, data, ("center(k)", "bs(a, df=2, degree=1)", "g")).fit()
    whole = curves(results)(data, TIMES)
    some = data[data.g == "y"][:3].copy()
    close(curves(results)(some[:1], TIMES), whole[some.index[:1]])
    close(curves(results)(some.iloc[0], TIMES), whole[some.index[:1]])
    some.loc[some.index[1], "k"] = None
    got = curves(results)(some, TIMES[[2, 0, 2]])
    close(got, whole[some.index].iloc[[2, 0, 2]] * [1, np.nan, 1], equal_nan=True)
    assert results.get_prediction(some[1:2], TIMES).summary_frame().isna().all(axis=None)
    assert len(results.predict(some)) == 3


def text(column, value):
    return lambda d: d.assign(**{column: d[column].astype(str).mask(d.index == 3, value)})


@each_model
@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (text("a", "."), {}, r"'a' looks numeric, but holds text in row 3: '\.'.*write C\(a\)"),
        (text("a", "<5"), {}, "'a' looks numeric, but holds text in row 3: '<5'"),
        (lambda d: d.assign(a=d.a.astype(str).str.replace(".", ",")), {}, "decimal=','"),
        (lambda d: d.assign(time=pd.Timestamp("2020-01-01") + pd.to_timedelta(d.k, "D")), {}, "'time' holds dates"),
        (lambda d: d.assign(time=[f"2020-05-{k % 28 + 1:02}" for k in d.k]), {}, "'time' holds dates as text.*to_datetime"),
        (lambda d: d.assign(**dict.fromkeys(["event", "cause"], d.event.map({0: "No", 1: "Yes"}))), {}, 'event == "Yes"|censored='),
        (lambda d: d.assign(time=d.event, event=d.time, cause=d.time), {}, "swapped"),
        (lambda d: d.assign(w=d.a - 1), {"weights": "w"}, "'w' is negative in rows"),
        (lambda d: d.assign(id=1), {"extra": " + cluster(id)"}, "one cluster"),
        (lambda d: d.assign(g=[f"level {i}" for i in d.index]), {}, "more than the data can identify"),
    ],
)  # fmt: skip
def test_a_fault_gives_a_message(name, change, options, message):
    with pytest.raises(ValueError, match=message):
        build(name, change(clean()), **options).fit()


@each_model
def test_lookalike_levels_warn(name):
    with pytest.warns(DataWarning, match="differ only in case or surrounding space"):
        build(name, clean().assign(g=lambda d: d.g.replace("z", "X ")))


def test_c_says_that_a_factor_is_meant():
    assert len(build("AdditiveHazards", text("b", ".")(clean()), ["C(b)"]).exog_names) == 2


@pytest.mark.parametrize("name", [name for name in MODELS if "Surv" in MODELS[name][0]])
def test_overlapping_intervals_of_one_subject_warn(name):
    data = clean().assign(id=lambda d: d.index, start=0.0)
    rows = pd.concat(
        [data.assign(time=data.time / 2, event=0, cause=0), data.assign(start=data.time / 2)],
        ignore_index=True,
    )
    rows.loc[245, "start"] /= 2
    response, _, options = MODELS[name]
    if name == "SharedFrailty":
        options = {**options, "late_entry": False}
    with pytest.warns(DataWarning, match="overlap within a cluster, in row 245"):
        type(build(name, data)).from_formula(
            f"{response.replace('(', '(start, ')} ~ a + cluster(id){required(name, 'cluster(id)')}",
            rows,
            **options,
        )


@each_model
def test_limits_are_checked_before_allocating(name):
    data = clean(3000).assign(g=lambda d: [f"p{i}" for i in d.index])
    with pytest.raises(ValueError, match="3,000 levels; the limit is 1,000"):
        build(name, data)
    with pytest.raises(ValueError, match="columns; the limit is 2,000"):
        build(name, data.assign(u=data.k + 1), extra=" + C(k):C(u)", terms=["a"])
    with pytest.raises(ValueError, match="the limit is 500,000,000"):
        build(name, clean(), ["a"]).fit().predict_survival(data, np.linspace(0, 1, 200_000))


@pytest.mark.parametrize(
    ("write", "read", "message"),
    [
        ({"sep": ";", "decimal": ","}, {"sep": ";", "decimal": ","}, None),
        ({"encoding": "utf-8-sig"}, {}, None),
        ({"encoding": "utf-16", "sep": "\t"}, {"encoding": "utf-16", "sep": "\t"}, None),
        ({"encoding": "cp1252"}, {"encoding": "cp1252"}, None),
        ({"lineterminator": "\r\n\r\n"}, {"skip_blank_lines": False}, None),
        ({"sep": ";"}, {}, "no column 'time'.*separator"),
        ({"sep": ";", "decimal": ","}, {"sep": ";"}, "'time' must be numeric.*decimal=','"),
        ({"header": [c.upper() for c in clean()]}, {}, "Did you mean 'TIME'"),
        ({"header": [f" {c}" for c in clean()]}, {}, "Did you mean ' time'"),
    ],
)
def test_csv_exports(write, read, message):
    file = io.BytesIO()
    clean().assign(g=lambda d: d.g + "é").to_csv(file, index=False, **write)
    data = pd.read_csv(io.BytesIO(file.getvalue()), **read)
    formula = "Surv(time, event) ~ a + g"
    if message:
        with pytest.raises(ValueError, match=message):
            AdditiveHazards.from_formula(formula, data)
    else:
        close(*(AdditiveHazards.from_formula(formula, d).fit().params for d in (data, clean())))
