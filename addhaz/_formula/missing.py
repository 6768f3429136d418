"""Where an expression is missing, by R's rules.

pandas would say that a missing status is not equal to 2, and so censor the row. In R the
comparison is missing too, and so is almost anything else that touches a missing value. The
exceptions are here: a test for missingness, %in%, the branch not taken, and a logical operator that
its other side settles.
"""

from __future__ import annotations

import ast
from collections.abc import Callable
from typing import Any

import numpy as np

from .transforms import SUMMARIES

_NEVER_MISSING = {"isna", "isnull", "notna", "notnull", "isnan", "nan_to_num", "_isin"}
_CHOOSES = {"ifelse", "where"}
# With a missing value among its rows, any other call might spoil them all, as a mean would.
_ROW_BY_ROW = {"_column", "_operand", "_truth", "_checked", "_comparable", "_days", "c", "I"}
_ROW_BY_ROW |= {"abs", "exp", "sqrt", "log", "log2", "log10", "log1p", "floor", "ceil", "round"}
_ROW_BY_ROW |= {"pmin", "pmax", "minimum", "maximum", "as_numeric", "_power"}
_ROW_BY_ROW |= _NEVER_MISSING | _CHOOSES | {"fillna"}
# pandas' and numpy's summaries that pass over missing values, and so can fill them in.
_FILLS = {"mean", "median", "min", "max", "quantile", "nanmean", "nanmedian", "nanmin", "nanmax"}


class Uncut(str):
    """The label of an expression, as the key of the rows that lie outside its cut()'s breaks."""


def _called(node: ast.AST) -> str | None:
    if not isinstance(node, ast.Call):
        return None
    return getattr(node.func, "attr", getattr(node.func, "id", ""))


def is_cut(node: ast.AST) -> bool:
    """Say whether bound code is a cut(), which is missing outside its breaks."""
    return _called(node) == "_learned" and node.args[0].value == "cut"  # type: ignore[attr-defined]


def _is_summary(node: ast.AST) -> bool:
    return _called(node) == "_learned" and node.args[0].value in SUMMARIES  # type: ignore[attr-defined]


def _fills(node: ast.AST) -> bool:
    """Say whether code is a summary of one column, such as ``x.mean()`` or ``np.nanmean(x)``."""
    if not isinstance(node, ast.Call) or getattr(node.func, "attr", "") not in _FILLS:
        return False
    return any(_called(part) == "_column" for part in (node.func.value, *node.args[:1]))  # type: ignore[attr-defined]


def missing_rows(node: ast.AST, gaps: Callable[[str], Any], truth: Callable[[ast.AST], Any]) -> Any:
    """Flag the rows where bound code is missing.

    ``gaps`` gives the flags of a column, and ``truth`` evaluates a part of the code as booleans.
    """

    def of(part: ast.AST) -> Any:
        return missing_rows(part, gaps, truth)

    def safe(part: ast.AST) -> bool:
        return all(
            _called(inner) in (None, *_ROW_BY_ROW) or _is_summary(inner) for inner in ast.walk(part)
        )

    def branch(part: ast.AST) -> Any:
        return np.False_ if _fills(part) else of(part)

    name = _called(node)
    if _is_summary(node):
        return np.False_
    if isinstance(node, ast.Call):
        arguments = [*node.args, *(keyword.value for keyword in node.keywords)]
        if name == "_column":
            return gaps(ast.literal_eval(node.args[0]))
        if is_cut(node):
            return of(node.args[2]) | truth(ast.Call(ast.Name("_absent", ast.Load()), [node], []))
        if name in _NEVER_MISSING:
            inside = (inner for part in ast.iter_child_nodes(node) for inner in ast.walk(part))
            if any(isinstance(inner, ast.Compare) and np.any(of(inner)) for inner in inside):
                raise ValueError(
                    "is.na() and %in% cannot take a comparison of missing values. Apply is.na() "
                    "to the column itself, or compute the column beforehand."
                )
            return np.False_
        if name == "fillna" and arguments:
            # A summary of the column itself, such as its mean, is not missing row by row.
            return of(node.func) & of(arguments[0]) & safe(arguments[0])
        if name in _CHOOSES and len(node.args) == 3 and safe(node.args[0]):
            condition, yes, no = node.args
            return of(condition) | np.where(truth(condition), branch(yes), branch(no))
    if isinstance(node, ast.BinOp) and isinstance(node.op, (ast.BitAnd, ast.BitOr)) and safe(node):
        deciding = isinstance(node.op, ast.BitOr)
        left, right = of(node.left), of(node.right)
        settled = (~left & (truth(node.left) == deciding)) | (
            ~right & (truth(node.right) == deciding)
        )
        return (left | right) & ~settled
    flags = np.False_
    for child in ast.iter_child_nodes(node):
        flags = flags | of(child)
    return flags
