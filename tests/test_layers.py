"""Imports point one way, and each outside library stays in its layer."""

import ast
from importlib.util import resolve_name

import pytest

from tests.helpers import ROOT

SHARED = {"_options", "_warnings", "_parallel", "_files", "_origins", "_ties", "_sorting"}
# What each layer may import when it is loaded. A results method may reach up to `graphics`,
# `stats` or `tables` inside its body, which is how plots and tests hang off the results.
BELOW = {
    "_formula": set(),
    "_estimation": set(),
    "datasets": set(),
    "_base": {"_formula", "_estimation"},
    "models": {"_formula", "_estimation", "_base"},
    "simulate": {"_base"},
    "stats": {"_formula", "_estimation", "_base", "models"},
    "power": {"_estimation", "_base", "models", "simulate", "stats"},
    "graphics": {"_base"},
    "tables": {"_base"},
    "replicate": {"_base", "models", "datasets", "simulate", "stats", "power", "tables"},
}
MODULES = sorted(path for path in (ROOT / "addhaz").rglob("*.py") if path.parent.name != "addhaz")


def imports(path):
    """Yield each imported name, and whether it is imported when the module loads."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, node in tree.body) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from ((f"{module}.{alias.name}", node in tree.body) for alias in node.names)


@pytest.mark.parametrize("layer", sorted({path.relative_to(ROOT).parts[1] for path in MODULES}))
def test_imports(layer):
    for path in (p for p in MODULES if p.relative_to(ROOT).parts[1] == layer):
        for name, at_load in imports(path):
            library, part, *_ = [*name.split("."), ""]
            where = f"{path.name} imports {name}"
            assert library != "patsy" or layer == "_formula", where
            assert library not in ("pandas", "statsmodels") or layer != "_estimation", where
            assert library != "matplotlib" or not at_load, where
            if library == "addhaz":
                reach = not at_load and layer not in ("_formula", "_estimation", "datasets")
                allowed = {layer, *SHARED, *BELOW[layer], *["graphics", "stats", "tables"] * reach}
                assert part in allowed, where
