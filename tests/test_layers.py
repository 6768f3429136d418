"""Imports point down, wherever they are written, and each outside library stays in its layer."""

import ast
import inspect
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest

import addhaz
from tests.helpers import ROOT

# From the ground up. A folder imports those before it, less what APART keeps from it.
FLOORS = [
    "_support",
    "_data",
    "_formula",
    "_engines",
    "_output",
    "_inference",
    "_base",
    "models",
    "datasets",
    "simulate",
    "stats",
    "effects",
    "power",
    "tables",
    "replicate",
    "sklearn",
]
APART = {
    "_engines": {"_data", "_formula", "pandas", "statsmodels"},
    "_output": {"_data", "_formula", "_engines"},
}
OPTIONAL = {"matplotlib", "docx", "xlrd", "sklearn"}
TOP_FLOOR = FLOORS[FLOORS.index("models") + 1 :]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted((ROOT / "addhaz").rglob("*.py"))
}
INNER = [module for module in MODULES if module != "addhaz"]


@cache
def tree(module):
    return ast.parse(MODULES[module].read_text(encoding="utf-8"))


def imports(module):
    """Yield each imported module, and whether it is imported when this one loads."""
    package = ".".join(MODULES[module].relative_to(ROOT).parts[:-1])
    for node in ast.walk(tree(module)):
        at_load = node in tree(module).body
        if isinstance(node, ast.Import):
            yield from ((alias.name, at_load) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                inner = f"{source}.{alias.name}"
                yield (inner if inner in MODULES else source), at_load


def floor(module):
    library, _, rest = module.partition(".")
    return rest.partition(".")[0] if library == "addhaz" else library


@pytest.mark.parametrize("own", sorted(set(map(floor, INNER))))
def test_imports_point_down(own):
    below = FLOORS[: FLOORS.index(own) + 1]
    wrong = [
        f"{module} imports {name}"
        for module in INNER
        if floor(module) == own
        for name, _ in imports(module)
        if floor(name) in APART.get(own, ())
        or (name in MODULES and floor(name) not in below)
        or (floor(name) == "patsy" and own != "_formula")
    ]
    assert wrong == []


def test_only_optional_libraries_load_lazily():
    wrong = [
        f"{module} imports {name}"
        for module in INNER
        for name, at_load in imports(module)
        # This one exists only to subclass scikit-learn's estimator, and nothing imports it.
        if module != "addhaz.sklearn"
        if (name in MODULES and not at_load) or (name.partition(".")[0] in OPTIONAL and at_load)
    ]
    assert wrong == []


def test_no_circle_of_files():
    graph = {module: {name for name, _ in imports(module) if name in MODULES} for module in MODULES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def test_no_two_classes_share_a_name():
    names = [n.name for m in MODULES for n in ast.walk(tree(m)) if isinstance(n, ast.ClassDef)]
    assert sorted({name for name in names if names.count(name) > 1}) == []


def test_the_top_floor_keeps_out_of_other_objects():
    wrong = [
        f"{module}: {ast.unparse(node)}"
        for module in INNER
        if floor(module) in TOP_FLOOR
        for node in ast.walk(tree(module))
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and not node.attr.startswith("__")
        # Named tuples and python-docx document these.
        and node.attr not in ("_asdict", "_replace", "_fields", "_tr", "_tc")
        and ast.unparse(node.value) not in ("self", "cls")
    ]
    assert wrong == []


PUBLIC_CLASSES = [
    value for name in addhaz.__all__ if isinstance(value := getattr(addhaz, name), type)
]


@pytest.mark.parametrize("kind", PUBLIC_CLASSES, ids=lambda kind: kind.__name__)
def test_a_public_class_is_shallow_and_shows_its_source(kind):
    ours = [parent for parent in kind.__mro__ if parent.__module__.startswith("addhaz")]
    assert len(ours) <= 4 or not kind.__name__.endswith("Results")
    assert all(len(parent.__bases__) == 1 for parent in ours)
    assert inspect.getsource(kind).count(f"class {kind.__name__}") == 1
