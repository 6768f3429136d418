import copy
import io
import json
import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import addhaz
from addhaz import AdditiveHazards, AdditiveHazardsResults
from addhaz._formula.functions import RESERVED
from tests.every_model import MODELS, answer, build, clean, each_model, model_class
from tests.helpers import ROOT, close
from tests.saved.make import NEW, describe

SAVED = sorted((ROOT / "tests" / "saved").glob("format*/*.pickle"))


def fading(t):
    return 1 / (1 + t)


def test_every_model_class_is_covered():
    classes = {name for name in addhaz.__all__ if hasattr(getattr(addhaz, name), "from_formula")}
    assert classes == {model_class(name).__name__ for name in MODELS}
    assert set(MODELS) == {path.stem for path in SAVED}


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_what_earlier_releases_saved_still_opens(path):
    results, before = (
        AdditiveHazardsResults.load(path),
        json.loads(path.with_suffix(".json").read_text()),
    )
    now = describe(results)
    assert now.pop("names") == before["names"]
    for part, values in now.items():
        close(values, before[part], 1e-6)
    assert before["names"][0] in str(results.summary())


def test_the_names_that_saved_expressions_call_still_exist():
    written = {"C", "I", "_operand", "_truth", "_isin", "_checked", "_comparable", "_days"}
    written |= {"_power"}
    assert written <= RESERVED.keys()


def test_results_summarise_and_predict_in_a_new_process(tmp_path):
    expected = {}
    for name in MODELS:
        results = build(name, clean(), ("center(k)", "np.sqrt(a)", "g"), " + cluster(id)").fit()
        results.save(tmp_path / name)
        expected[name] = [
            str(results.summary()),
            results.get_prediction(NEW, [1]).predicted.to_numpy().tolist(),
        ]
    code = (
        "import json, pathlib, sys, addhaz\n"
        "fits = {p.name: addhaz.AdditiveHazardsResults.load(p) for p in pathlib.Path().iterdir()}\n"
        f"new = {NEW}\n"
        "print(json.dumps({n: [str(r.summary()), r.get_prediction(new, [1]).predicted.values.tolist()] for n, r in fits.items()}))"
    )
    environment = {**os.environ, "PYTHONPATH": os.path.dirname(addhaz.__path__[0])}
    got = json.loads(
        subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment)
    )
    for name, (summary, survival) in expected.items():
        assert got[name][0] == summary
        close(got[name][1], survival)


class Recorder(pickle.Unpickler):
    def find_class(self, module, name):
        self.seen.add((module, name))
        return super().find_class(module, name)


@each_model
def test_a_pickle_names_only_the_public_class_and_numpy(name):
    data = clean().assign(g=lambda d: pd.Categorical(d.g)).set_index(["id", "event1"], drop=False)
    results = build(name, data, ("bs(a, df=2, degree=1)", "g"), weights=data.family + 1).fit()
    reader = Recorder(io.BytesIO(pickle.dumps(results)))
    reader.seen = set()
    loaded = reader.load()
    assert {item for item in reader.seen if not item[0].startswith("numpy")} == {
        ("pkgutil", "resolve_name")
    }
    assert f"addhaz:{type(results).__name__}".encode() in pickle.dumps(results)
    pd.testing.assert_frame_equal(loaded.dfbeta, results.dfbeta, rtol=1e-4)
    close(copy.deepcopy(results.model).fit().params, results.params)


@each_model
def test_remove_data_leaves_no_patient_and_keeps_the_summary(name):
    data = (
        clean().set_axis([f"patient {i}" for i in range(240)]).assign(a=lambda d: d.a + d.k * 1e-7)
    )
    results, file = build(name, data, ["a"], " + cluster(id)").fit(), io.BytesIO()
    results.save(file, remove_data=True)
    assert np.isfinite(answer(results, NEW)[-1])
    content = file.getvalue()
    assert b"patient" not in content
    assert not any(value.tobytes() in content for value in data.a.to_numpy()[data.k > 0])
    assert len(content) < 8_000
    loaded = type(results).load(io.BytesIO(content))
    assert str(loaded.summary()) == str(results.summary())
    close(loaded.wald_test_terms().statistic, results.wald_test_terms().statistic)
    results.remove_data()
    assert b"patient" not in pickle.dumps(results)
    with pytest.raises(ValueError, match="remove_data"):
        results.get_prediction(NEW, [1])
    with pytest.raises(ValueError, match="remove_data"):
        results.model.fit()


def test_a_users_function_is_saved_by_name(monkeypatch):
    results = AdditiveHazards.from_formula(
        "Surv(time, event) ~ fading(a)", clean(), time_effect=fading
    ).fit()
    content = pickle.dumps(results)
    close(answer(pickle.loads(content), NEW), answer(results, NEW))
    monkeypatch.delattr(sys.modules[__name__], "fading")
    loaded = pickle.loads(content)
    assert str(loaded.summary()) == str(results.summary())
    with pytest.raises(ValueError, match="needs 'fading', which is not defined here"):
        loaded.predict(NEW)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "fit.pickle"
    path.write_bytes(b"old")
    with pytest.raises(ValueError, match="'time_effect', which cannot be saved"):
        build("AdditiveHazards", clean(), time_effect=lambda t: 1 + t).fit().save(path)

    def full_disk(descriptor):
        raise OSError("no space left")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space left"):
        build("AdditiveHazards", clean()).fit().save(path)
    assert [(p.name, p.read_bytes()) for p in tmp_path.iterdir()] == [("fit.pickle", b"old")]


def test_files_that_cannot_be_opened(monkeypatch):
    results = build("AdditiveHazards", clean()).fit()
    with pytest.raises(ValueError, match="damaged"):
        results.load(io.BytesIO(pickle.dumps(results)[:500]))
    with pytest.raises(ValueError, match="holds a list"):
        results.load(io.BytesIO(pickle.dumps([])))
    with monkeypatch.context() as later:
        later.setattr("addhaz._base.saving.FORMAT", 99)
        content = pickle.dumps(results)
    with pytest.raises(ValueError, match="Upgrade addhaz"):
        pickle.loads(content)


def test_pickled_outputs_open_after_their_modules_have_moved():
    saved = pickle.loads((ROOT / "tests" / "saved" / "outputs" / "outputs.pickle").read_bytes())
    opened = {name: pickle.loads(content) for name, (content, _) in saved.items()}
    assert {k: str(v) for k, v in opened.items()} == {k: text for k, (_, text) in saved.items()}
    fresh = addhaz.stats.survival_curves("Surv(time, event) ~ g + cluster(id)", clean(80))
    for curves in (opened["curves"], pickle.loads(pickle.dumps(fresh))):
        close(curves.survival([0.5, 1]), fresh.survival([0.5, 1]))
        close(curves.hazard([0.5, 1]), fresh.hazard([0.5, 1]))
