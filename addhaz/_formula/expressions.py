"""Bind the expressions of a formula to the data and to the caller's variables."""

from __future__ import annotations

import ast
import builtins
import copy
import functools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import aligned, column, tidy, unknown_column
from .._data.precision import is_single, retyped
from .._support.options import MAX_COLUMNS
from .durations import holds_time, in_days
from .evaluation import Expression
from .functions import FUNCTIONS, RESERVED
from .outside import OutsideSeries
from .syntax import PACKAGE, parse_expression, shown
from .transforms import FROM_EVERY_ROW, STATEFUL

# Likely names for columns too, so that one which is not called is a column that the data lack.
_ONLY_CALLED = {*FROM_EVERY_ROW, "ordered", "interaction", "seq"}
# R's constants that are read as such only as the value of an option.
_OPTION_VALUES = {"T": True, "F": False, "NULL": None}


class Scope:
    """Resolves names to columns, or else to the caller's variables, and records what it used."""

    def __init__(self, frame: pd.DataFrame, caller: Mapping[str, Any]) -> None:
        self.frame = frame
        self.caller = caller
        self.columns: dict[str, Any] = {}
        self.variables: dict[str, Any] = {}
        # The frequency weight of each row of the frame, as given.
        self.counts: Any = None
        self._spline_columns: dict[str, float] = {}

    def bind(self, code: str) -> Expression:
        """Compile one expression against the data and the caller's variables."""
        if code.isidentifier() and self.is_column(code):
            return Expression(code, f"_column({code!r})", [code])
        tree = parse_expression(code)
        binder = _Binder(self, tree)
        tree = ast.fix_missing_locations(binder.visit(tree))
        if not binder.columns:
            raise unknown_column(shown(code), self.frame.columns)
        if any(is_single(self.columns[name]) for name in binder.columns):
            self._retype(tree)
        if any(holds_time(self.columns[name]) for name in binder.columns):
            tree = ast.fix_missing_locations(in_days(tree, keep=True))
        self._count_spline_columns(code, tree)
        tree = _Learner(self, shown(code)).visit(tree)
        return Expression(shown(code), ast.unparse(tree), binder.columns)

    def _count_spline_columns(self, code: str, tree: ast.expr) -> None:
        """Refuse splines that are too wide together, before any of them is computed."""
        if isinstance(tree, ast.Call) and getattr(tree.func, "id", "") in ("bs", "ns", "cr", "cc"):
            for df in (*tree.args[1:2], *(k.value for k in tree.keywords if k.arg == "df")):
                if isinstance(df, ast.Constant) and isinstance(df.value, (int, float)):
                    self._spline_columns[code] = df.value
        if (total := sum(self._spline_columns.values())) > MAX_COLUMNS:
            raise ValueError(
                f"With {shown(code)!r} the splines have {total:,.0f} columns; the limit is "
                f"{MAX_COLUMNS:,}. Lower df."
            )

    def learn(self, label: str, call: ast.Call) -> str:
        """Teach one transform from every row that has its values; return its state's variable."""
        calls = (n for n in ast.walk(call) if isinstance(n, ast.Call))
        names = [
            ast.literal_eval(n.args[0]) for n in calls if getattr(n.func, "id", 0) == "_column"
        ]
        part = Expression(label, ast.unparse(call), names)
        keep = np.ones(len(self.frame), dtype=bool)
        for gaps in part.gaps(self.columns, self.variables).values():
            keep &= ~gaps
        counts = None
        if self.counts is not None and getattr(call.func, "id", "") != "_levels":
            # Weights that are not counts are refused afterwards, if their rows are used.
            given = pd.to_numeric(tidy(self.counts).astype(object), errors="coerce")
            counts = np.nan_to_num(given.to_numpy(dtype=float), posinf=0).clip(0)[keep]
        part.evaluate(lambda name: tidy(self.columns[name][keep]), self.variables, True, counts)
        name = f"_state{len(self.variables)}"
        self.variables[name] = part.learned[-1]
        return name

    def add_outside(self, code: str, values: pd.Series) -> None:
        """Make a column of a Series that code such as ``extra["k"]`` gives."""
        self.columns[code] = aligned(values, self.frame.index, code)
        if not code.isidentifier():
            self.variables[code] = values.copy()

    def _retype(self, tree: ast.expr) -> None:
        """Read an expression's numbers as its float32 columns are read."""
        for node in ast.walk(tree):
            if isinstance(node, ast.Constant):
                node.value = retyped(node.value)
            elif isinstance(node, ast.Name) and node.id.startswith("_caller_"):
                name = node.id.removeprefix("_caller_")
                self.variables[name] = retyped(self.variables[name])

    def is_column(self, name: str) -> bool:
        """Say whether ``name`` has a value for each row, and keep it if so."""
        if name in self.columns:
            return True
        value = self.caller.get(name)
        if name in self.frame.columns:
            self.columns[name] = column(self.frame, name)
        elif isinstance(value, pd.DataFrame):
            raise ValueError(
                f"The formula refers to the DataFrame {name!r}. Write its columns by their "
                "bare names, and pass the frame as data."
            )
        elif isinstance(value, (pd.Series, pd.Categorical, np.ndarray, list)) and (
            getattr(value, "ndim", 1) == 1 and len(value) == len(self.frame)
        ):
            self.columns[name] = aligned(value, self.frame.index, name)
        return name in self.columns

    def is_variable(self, name: str, called: bool) -> bool:
        """Say whether the caller's ``name`` is meant, and keep its present value if so."""
        if name in RESERVED or name not in self.caller:
            return False
        value = self.variables.get(name, self.caller[name])
        # `from math import log` and `from patsy import bs` must not hide the versions that
        # take whole columns and remember the training rows.
        home = str(getattr(value, "__module__", "")).split(".")[0]
        shadows = (name in FUNCTIONS or name in STATEFUL) and home in ("math", "patsy")
        if shadows or (called and not callable(value)):
            return False
        mutable = isinstance(value, (list, dict, set, np.ndarray, pd.Series))
        self.variables[name] = copy.deepcopy(value) if mutable else value
        return True


def _call(name: str, *args: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(args), [])


class _Learner(ast.NodeTransformer):
    """Fixes what ns(), poly(), cut() and the transforms inside them learn from the whole frame."""

    def __init__(self, scope: Scope, label: str) -> None:
        self.scope, self.label, self.depth = scope, label, 0

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = getattr(node.func, "id", "")
        options = {keyword.arg for keyword in node.keywords}
        labelled = name in ("factor", "ordered") and "labels" in options
        if labelled and len(node.args) == 1 and "levels" not in options:
            node.args.append(_call("_levels", copy.deepcopy(node.args[0])))
        early = name in FROM_EVERY_ROW
        self.depth += early
        self.generic_visit(node)
        self.depth -= early
        if not (early or (self.depth and name in STATEFUL)):
            return node
        state = ast.Name(f"_caller_{self.scope.learn(self.label, node)}", ast.Load())
        if early:
            x = node.args[:1] or [keyword.value for keyword in node.keywords if keyword.arg == "x"]
            return _call("_learned", ast.Constant(name), state, *x)
        node.func, node.args = (
            ast.Name("_learned", ast.Load()),
            [ast.Constant(name), state, *node.args],
        )
        return node


class _Binder(ast.NodeTransformer):
    """Makes each name explicit, and gives operators their R meaning on columns."""

    def __init__(self, scope: Scope, tree: ast.expr) -> None:
        self.scope = scope
        self.columns: list[str] = []
        nodes = list(ast.walk(tree))
        self.called = {id(n.func) for n in nodes if isinstance(n, ast.Call)}
        self.local = {n.arg for n in nodes if isinstance(n, ast.arg)} | {
            n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
        }
        # For a misspelt dotted column, the error should quote the whole name.
        self.dotted = {id(n.value): ast.unparse(n) for n in nodes if isinstance(n, ast.Attribute)}
        self.outside = OutsideSeries(tree, scope.caller, scope.frame.index, self._is_column)

    def _is_column(self, node: ast.Name) -> bool:
        if id(node) in self.called:
            return node.id in ("_column", "Q")
        return node.id in self.local or self.scope.is_column(node.id)

    def visit(self, node: ast.AST) -> Any:
        if (values := self.outside.at(node)) is None:
            return super().visit(node)
        self.scope.add_outside(ast.unparse(node), values)
        return self._column(ast.unparse(node))

    def visit_keyword(self, node: ast.keyword) -> ast.AST:
        name = getattr(node.value, "id", None)
        if name in _OPTION_VALUES and not (name in self.scope.caller or self.scope.is_column(name)):
            return ast.keyword(node.arg, ast.Constant(_OPTION_VALUES[name]))
        return self.generic_visit(node)

    def _column(self, name: str) -> ast.expr:
        if not self.scope.is_column(name):
            raise unknown_column(name, self.scope.frame.columns)
        if name not in self.columns:
            self.columns.append(name)
        return _call("_column", ast.Constant(name))

    def visit_Call(self, node: ast.Call) -> ast.AST:
        quoted = getattr(node.func, "id", None) in ("_column", "Q") and len(node.args) == 1
        if quoted and isinstance(node.args[0], ast.Constant):
            return self._column(node.args[0].value)  # type: ignore[arg-type]
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.expr:
        name, called = node.id, id(node) in self.called
        if name in self.local:
            return node
        if name.startswith(PACKAGE):
            name = name.removeprefix(PACKAGE)
            node = ast.Name(name, ast.Load())
            if name in FUNCTIONS or name in STATEFUL:
                return node
        if not called and self.scope.is_column(name):
            return self._column(name)
        if self.scope.is_variable(name, called):
            return ast.Name(f"_caller_{name}", ast.Load())
        known = name in RESERVED or name in FUNCTIONS or name in STATEFUL or hasattr(builtins, name)
        if known and (called or name not in _ONLY_CALLED):
            return node
        if called:
            raise ValueError(
                f"The formula calls {name}(), which is not defined. Define or import it where "
                "from_formula is called."
            )
        raise unknown_column(self.dotted.get(id(node), name), self.scope.frame.columns)

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        left, right = (_call("_operand", self.visit(side)) for side in (node.left, node.right))
        if isinstance(node.op, ast.Pow) and "_column(" not in ast.unparse(left) + ast.unparse(
            right
        ):
            return _call("_power", left, right)
        return ast.BinOp(left, node.op, right)

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        operator = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        values: list[ast.expr] = [_call("_truth", self.visit(value)) for value in node.values]
        return functools.reduce(lambda a, b: ast.BinOp(a, operator, b), values)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        operand = self.visit(node.operand)
        if isinstance(node.op, (ast.Not, ast.Invert)):
            return ast.BinOp(_call("_truth", operand), ast.BitXor(), ast.Constant(True))
        return ast.UnaryOp(node.op, _call("_operand", operand))

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        if len(node.ops) == 1 and isinstance(node.ops[0], ast.In):
            return _call("_isin", self.visit(node.left), self.visit(node.comparators[0]))
        node.left = _call("_comparable", self.visit(node.left))
        node.comparators = [_call("_comparable", self.visit(side)) for side in node.comparators]
        if len(node.ops) == 1:
            node.left = _call("_checked", node.left, node.comparators[0])
        return node


def gaps_by_column(
    expressions: Iterable[Expression], columns: Mapping[str, Any], variables: Mapping[str, Any]
) -> dict[str, np.ndarray]:
    """Flag, for each column, the rows in which it leaves some expression missing."""
    out: dict[str, np.ndarray] = {}
    for expression in expressions:
        for name, flags in expression.gaps(columns, variables).items():
            out[name] = out[name] | flags if name in out else flags
    return out
