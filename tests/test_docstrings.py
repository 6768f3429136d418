"""What users call has an example, and every example prints what it shows."""

import doctest
import importlib.util
import inspect
import pkgutil

import pytest

import addhaz
from docs.tools.reference import exports

pytestmark = pytest.mark.filterwarnings("error")

# Results and warnings are handed to users, who never build them.
CALLED = {
    name: value
    for name, value in exports()
    if inspect.isfunction(value)
    or hasattr(value, "from_formula")
    or "Parameters\n" in (value.__doc__ or "")
}
MODELS = {name: value for name, value in CALLED.items() if hasattr(value, "from_formula")}


def examples():
    for found in pkgutil.walk_packages(addhaz.__path__, "addhaz."):
        lacking = found.name == "addhaz.sklearn" and not importlib.util.find_spec("sklearn")
        if not found.name.endswith("__main__") and not lacking:
            module = importlib.import_module(found.name)
            yield from (test for test in doctest.DocTestFinder().find(module) if test.examples)


EXAMPLES = {test.name: test for test in examples()}


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(EXAMPLES[name], out=report.append)
    assert not outcome.failed, "".join(report)


@pytest.mark.parametrize("name", CALLED)
def test_what_users_call_has_an_example_that_uses_it(name):
    value = CALLED[name]
    assert "Examples\n--------\n" in inspect.cleandoc(value.__doc__)
    example = EXAMPLES[f"{value.__module__}.{value.__qualname__}"]
    assert any(value.__name__ in line.source for line in example.examples)


@pytest.mark.parametrize("name", MODELS)
def test_a_model_has_references(name):
    assert "References\n----------\n" in inspect.cleandoc(MODELS[name].__doc__)
