"""Match by label a Series that reaches a formula from outside the data.

Expressions are evaluated on rows numbered from 0, against which pandas would align such a Series
wrongly and without a word.
"""

from __future__ import annotations

import ast
import functools
import types
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import aligned
from .._data.frames import from_foreign
from .._support.warnings import DataWarning, warn
from .functions import FUNCTIONS, RESERVED, Levels
from .syntax import PACKAGE
from .transforms import STATEFUL

# Through these a Series serves as a table to look values up in, or gives up its labels.
_LOOKS_UP = {"loc", "iloc", "at", "iat", "get", "reindex", "take"}
_TAKES_A_TABLE = {"map", "replace", "isin"}
_NOT_ROWS = {"knots", "breaks", "levels", "labels", "bins"}


def _root(node: ast.AST) -> str | None:
    """Return the name at which a chain such as ``a.b["c"]()`` starts."""
    while isinstance(node, (ast.Attribute, ast.Subscript, ast.Call)):
        node = node.func if isinstance(node, ast.Call) else node.value
    return getattr(node, "id", None)


def _tables(tree: ast.AST) -> set[int]:
    """Return the ids of the nodes that stand where a Series is not one value for each row."""
    found: list[ast.AST] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Subscript) or getattr(node, "attr", None) in _LOOKS_UP:
            found.append(node.value)  # type: ignore[attr-defined]
        elif isinstance(node, ast.Compare) and isinstance(node.ops[0], (ast.In, ast.NotIn)):
            found += node.comparators
        elif isinstance(node, ast.Call):
            found.append(node.func)
            found += [keyword.value for keyword in node.keywords if keyword.arg in _NOT_ROWS]
            if getattr(node.func, "attr", None) in _TAKES_A_TABLE:
                found += node.args[-1:]
            elif getattr(node.func, "id", "").removeprefix(PACKAGE) == "cut":
                found += node.args[1:]
    return set(map(id, found))


def _operands(tree: ast.AST, caller: Mapping[str, Any]) -> set[int]:
    """Return the ids of the nodes that stand where only one value for each row makes sense."""
    found = [tree]
    for node in ast.walk(tree):
        if isinstance(node, (ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare)):
            found += ast.iter_child_nodes(node)
        elif isinstance(node, ast.Attribute):
            found.append(node.value)
        elif isinstance(node, ast.Call):
            name, method = _root(node) or "", getattr(node.func, "attr", "")
            ours = not method and (name in RESERVED or not callable(caller.get(name)))
            by_row = method == "where" or isinstance(getattr(np, method, None), np.ufunc)
            found += node.args if ours or by_row else []
    return set(map(id, found))


class OutsideSeries:
    """Finds, from the top of an expression down, the parts that are a Series of the caller's."""

    def __init__(
        self,
        tree: ast.AST,
        caller: Mapping[str, Any],
        index: pd.Index,
        is_column: Callable[[ast.Name], bool],
    ) -> None:
        self.caller, self.index, self.is_column = caller, index, is_column
        self.passed, self.operands = _tables(tree), _operands(tree, caller)

    def at(self, node: ast.AST) -> pd.Series | None:
        """Return the Series, if ``node`` is one that has a value for each row."""
        if not isinstance(node, (ast.Name, ast.Attribute, ast.Subscript, ast.Call)):
            return None
        names = [n for n in ast.walk(node) if isinstance(n, ast.Name)]
        if id(node) in self.passed or not any(n.id in self.caller for n in names):
            return None
        root = _root(node) or ""
        if root in RESERVED or (root in STATEFUL and isinstance(node, ast.Call)):
            return None
        if any(map(self.is_column, names)):
            return None
        try:
            value = from_foreign(eval(ast.unparse(node), dict(FUNCTIONS), self.caller))
        except Exception:
            # If it is at fault, the evaluation of the whole expression says so.
            return None
        shape = getattr(value, "shape", ())
        by_row = isinstance(shape, tuple) and shape[:1] >= self.index.shape
        if not by_row and not isinstance(value, Levels):
            # In np.mean(extra["k"]) the labels play no part.
            self.passed.update(map(id, ast.walk(node)))
        # np.log(extra["k"]) is a function of a column, and follows the rules for missing values.
        if root not in self.caller or self.caller[root] is np:
            return None
        # Nor do they in extra["k"].values.
        self.passed.add(id(getattr(getattr(node, "func", node), "value", None)))
        if isinstance(value, pd.DataFrame) and id(node) in self.operands:
            self._check_order(node, value)
        if shape == self.index.shape and id(node) in self.operands and not hasattr(value, "iloc"):
            # An array has no labels, and is matched by position.
            return pd.Series(value, self.index)
        return value if isinstance(value, pd.Series) and self._has_rows(node, value) else None

    def _check_order(self, node: ast.AST, frame: pd.DataFrame) -> None:
        """Warn of a frame that has the data's rows in another order. No column can hold it."""
        shuffled = len(frame) == len(self.index) and not frame.index.equals(self.index)
        if shuffled and frame.shape[1] and _covers(frame.iloc[:, 0], self.index):
            warn(
                f"{ast.unparse(node)!r} has the rows of the data in another order, but a frame is "
                "not matched by its labels. Join it to the data, or name its columns one by one.",
                DataWarning,
            )

    def _has_rows(self, node: ast.AST, values: pd.Series) -> bool:
        if len(values) != len(self.index):
            # In the hands of a function, a longer Series may be a table to look values up in.
            return id(node) in self.operands and _covers(values, self.index)
        if _covers(values, self.index) or not values.index.equals(pd.RangeIndex(len(values))):
            return True
        warn(
            f"The index of {ast.unparse(node)!r} does not match that of the data, so its rows are "
            "matched by position. Give both the same index, or add it to the data as a column.",
            DataWarning,
        )
        return False


def _covers(value: Any, index: pd.Index) -> bool:
    """Say whether ``value`` is a Series with one value for each label of ``index``."""
    if not isinstance(value, pd.Series) or value.index.nlevels != index.nlevels:
        return False
    return value.index.equals(index) or (value.index.is_unique and index.isin(value.index).all())


def for_new_rows(values: pd.Series, index: pd.Index, name: str) -> pd.Series:
    """Return the values that were outside the data, for the labels of new rows."""
    if not _covers(values, index):
        raise ValueError(
            f"{name!r} is matched to new rows by their index labels, but lacks some of them. "
            f"Give the new data a column called {name!r}."
        )
    if len(index) < len(values) and index.equals(pd.RangeIndex(len(index))):
        warn(
            f"The new rows are merely numbered from 0, and take {name!r} from the subjects with "
            f"those labels. If they are other subjects, give them a column called {name!r}.",
            DataWarning,
        )
    return aligned(values, index, name)


def with_labels(variables: Mapping[str, Any], index: pd.Index) -> Mapping[str, Any]:
    """Make each function that reaches a Series of its own see the labels of the rows."""
    if index.equals(pd.RangeIndex(len(index))):
        return variables
    return {
        name: functools.partial(_call_with_labels, value, index)
        if isinstance(value, types.FunctionType)
        else value
        for name, value in variables.items()
    }


def _reaches(value: Any, index: pd.Index, depth: int = 4) -> bool:
    """Say whether a Series or a frame with these labels can be reached from ``value``."""
    if isinstance(value, (pd.Series, pd.DataFrame)):
        return value.index.nlevels == index.nlevels and bool(index.isin(value.index).all())
    if not depth or isinstance(value, (types.ModuleType, type)):
        return False
    if isinstance(value, types.FunctionType):
        inner = [value.__globals__.get(name) for name in value.__code__.co_names]
        inner += [value.__defaults__, *(cell.cell_contents for cell in value.__closure__ or ())]
    elif isinstance(value, (list, tuple)):
        inner = list(value[:100])
    else:
        inner = list(
            (value if isinstance(value, dict) else getattr(value, "__dict__", {})).values()
        )
    return any(_reaches(item, index, depth - 1) for item in inner)


def _call_with_labels(
    function: Callable[..., Any], index: pd.Index, *args: Any, **kwargs: Any
) -> Any:
    def is_column(value: Any) -> bool:
        return isinstance(value, pd.Series) and value.index.equals(pd.RangeIndex(len(index)))

    def call(labels: pd.Index) -> Any:
        def put(value: Any) -> Any:
            return value.copy().set_axis(labels) if is_column(value) else value

        return function(*map(put, args), **{key: put(value) for key, value in kwargs.items()})

    others = [value for value in (*args, *kwargs.values()) if not is_column(value)]
    if not _reaches([function, *others], index):
        return function(*args, **kwargs)
    try:
        # A function that aligns nothing works as well on labels that match none.
        if np.shape(call(pd.RangeIndex(-len(index), 0)))[:1] == (len(index),):
            return function(*args, **kwargs)
    except (KeyError, ValueError, pd.errors.IndexingError):
        pass
    value = call(index)
    if not isinstance(value, pd.Series):
        return value
    return aligned(value, index, f"{function.__name__}()").reset_index(drop=True)
