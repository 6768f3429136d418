"""Inside an expression a duration is a number of days, as it is everywhere else.

numpy would take the 365 of ``pmin(end - start, 365)`` for microseconds, and pandas would find no
duration equal to 0.
"""

from __future__ import annotations

import ast
from typing import Any

from .._data.columns import tidy

# What only a duration has.
_OWN_ATTRIBUTES = ("dt", "days", "total_seconds")


def holds_time(values: Any) -> bool:
    """Say whether a column holds durations, or dates that could be subtracted to give them."""
    return values.dtype.kind not in "biuf" and tidy(values).dtype.kind in "mM"


def in_days(node: Any, keep: bool = False) -> Any:
    """Rewrite bound code to pass each of its values through ``_days``.

    A duration is kept (``keep``) to be added or subtracted, since the other side may be a date.
    """
    called = getattr(node.func, "id", None) if isinstance(node, ast.Call) else None
    adds = isinstance(node, ast.BinOp) and isinstance(node.op, (ast.Add, ast.Sub))
    own = isinstance(node, ast.Attribute) and node.attr in _OWN_ATTRIBUTES
    inner = adds or own or (keep and called == "_operand")
    for name, child in ast.iter_fields(node):
        if isinstance(child, list):
            child[:] = [in_days(c, inner) if isinstance(c, ast.AST) else c for c in child]
        elif isinstance(child, ast.AST):
            function = name == "func" and isinstance(child, ast.Name)
            setattr(node, name, in_days(child, inner or function))
    variable = isinstance(node, ast.Name) and node.id.startswith("_caller_")
    if keep or not (variable or isinstance(node, (ast.Call, ast.BinOp, ast.Subscript))):
        return node
    return ast.Call(ast.Name("_days", ast.Load()), [node], [])
