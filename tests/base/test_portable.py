"""A saved result holds no long double, and nothing of pandas' or Arrow's."""

import io
import pickle
import pickletools
from types import SimpleNamespace

import numpy as np
import pandas as pd
import patsy
import pytest

from addhaz import AdditiveHazards, AdditiveHazardsResults
from addhaz._base.saving import _decoded
from addhaz._formula.stored import Stored
from tests.every_model import MODELS, build, clean, curves, each_model, model_class, required
from tests.helpers import ROOT, close

UNPORTABLE = "Surv(time, event) ~ center(a - 3) + standardize(k) + g.map(scores)"
scores, contrast = pd.Series({"x": 1.0, "y": 2.0, "z": 4.0}), patsy.Treatment(1)
origin = pd.Timestamp("2020-01-01")


def unportable(content):
    """List what a pickle, and any pickle inside it, should not name."""
    found = []
    for _, value, _ in pickletools.genops(content):
        if isinstance(value, bytes) and value.startswith(b"\x80\x04") and value.endswith(b"."):
            found += unportable(value)
        elif isinstance(value, str):
            banned = ("pandas", "pyarrow", "polars", "patsy", "addhaz.")
            found += [value] * (value in ("f16", "f12") or value.startswith(banned))
    return found


@each_model
def test_every_model_saves_plain_data(name):
    data = clean().assign(day=lambda d: origin + pd.to_timedelta(d.k, "D"))
    data = data.astype({"g": "category", "a": np.longdouble, "cause": "Int64"})
    data.index = pd.MultiIndex.from_arrays(
        [data.day.dt.tz_localize("UTC"), data.g], names=["t", "u"]
    )
    response, template, options = MODELS[name]
    options = {k: pd.Series(v) if isinstance(v, list) else v for k, v in options.items()}
    if "knots" in options:
        options["knots"] = pd.Series([0.5])
    terms = ["center(a)", "standardize(day - origin)", "C(g, contrast)"]
    formula = f"{response} ~ " + " + ".join(map(template.format, terms)) + required(name)
    results = model_class(name).from_formula(formula, data, **options).fit()
    results.summary()
    content = pickle.dumps(results, protocol=4)
    assert unportable(content) == []
    close(
        curves(pickle.loads(content))(data[:3], 0.5),
        curves(results)(data[:3], 0.5),
    )


TIMES = pd.date_range("2020-03-28", periods=3, tz="Europe/London")


@pytest.mark.parametrize(
    "value",
    [
        scores, scores.astype(np.longdouble), pd.Series([1, None], dtype="Int64"), pd.Series(TIMES),
        pd.Series(["a", None], dtype="string"), pd.cut(pd.Series([1, 5, 9]), [0, 4, 9]),
        pd.Categorical(["b", "a"], ["b", "a"], ordered=True), TIMES, TIMES.tz_localize(None),
        pd.period_range("2020", periods=2, freq="M"), clean()[:3].set_index(["id", "g"]),
        pd.IntervalIndex.from_breaks([0, 1, 3]), pd.Series(pd.to_timedelta([1, 2], "D")),
    ],
    ids=lambda value: type(value).__name__,
)  # fmt: skip
def test_pandas_containers_come_back(value):
    stored = Stored.of("v", {"inside": SimpleNamespace(v=value)})
    assert unportable(stored.pickled) == []
    back = stored.restore()["inside"].v
    assert type(back) is type(value)
    back, value = (pd.DataFrame(v).astype(object) for v in (back, value))
    assert back.index.equals(value.index)
    assert (
        back.where(back.notna(), None).values.tolist()
        == value.where(value.notna(), None).values.tolist()
    )


@pytest.mark.parametrize(
    "value",
    [origin, TIMES[2], pd.Timedelta("36h"), pd.Interval(0, 1), pd.DateOffset(years=5), pd.cut,
     pd.CategoricalDtype(["b", "a"], True), np.longdouble(1.5)],
    ids=lambda value: type(value).__name__,
)  # fmt: skip
def test_pandas_scalars_come_back(value):
    stored = Stored.of("v", value)
    assert unportable(stored.pickled) == []
    assert stored.restore() == value


def test_arrow_values_come_back_as_pandas():
    arrow = pytest.importorskip("pyarrow")
    stored = Stored.of("v", [arrow.array([1, 2]), scores.astype("double[pyarrow]")])
    assert unportable(stored.pickled) == []
    assert [list(values) for values in stored.restore()] == [[1, 2], [1, 2, 4]]


@pytest.mark.parametrize("has_long_double", [True, False])
@pytest.mark.parametrize("name", ["fit", "long_doubles"])
def test_files_that_hold_them_open_and_are_saved_again_without(name, has_long_double, monkeypatch):
    if name == "fit" and int(pd.__version__.split(".")[0]) < 3:
        pytest.skip("the Series in this file is pandas 3's own pickle")
    if not has_long_double:
        monkeypatch.setattr("addhaz._base.saving._HAS_LONG_DOUBLE", False)
    content = (ROOT / "tests" / "saved" / "unportable" / f"{name}.pickle").read_bytes()
    assert "f16" in unportable(content)
    loaded, data = AdditiveHazardsResults.load(io.BytesIO(content)), clean()
    formula = UNPORTABLE if name == "fit" else UNPORTABLE.rpartition(" + ")[0]
    close(loaded.predict(data), AdditiveHazards.from_formula(formula, data).fit().predict())
    assert unportable(pickle.dumps(loaded, protocol=4)) == []


def test_arms_long_doubles_are_decoded_too():
    minus_three = (0xC000_8 << 108).to_bytes(16, "little")
    assert list(_decoded(np.frombuffer(minus_three + bytes(16), complex))) == [-3, 0]


def test_row_labels_are_saved_as_plain_data():
    data = clean()
    data.index = pd.Index(np.arange(len(data), dtype=np.longdouble), name=pd.Timestamp("2020"))
    saved = pickle.dumps(build("AdditiveHazards", data).fit())
    assert b"\x03f16" not in saved and b"pandas" not in saved
