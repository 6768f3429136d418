"""Evaluate the expressions of a formula, on the training rows and again on new ones."""

from __future__ import annotations

import ast
import builtins
import copy
import functools
import importlib
import pickle
import types
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._options import MAX_REPEATED
from .columns import absent, aligned, column, tidy, unknown_column
from .durations import holds_time, in_days
from .functions import FUNCTIONS, RESERVED, STATEFUL
from .missing import missing_rows
from .precision import is_single, retyped
from .syntax import parse_expression, shown


@dataclass
class Expression:
    """Python code in which every column is read through ``_column(name)``."""

    label: str
    code: str
    columns: list[str]
    learned: list[dict[str, Any]] = field(default_factory=list)

    @property
    def bare_column(self) -> str | None:
        """The column, if the expression is nothing else."""
        bare = len(self.columns) == 1 and self.code == f"_column({self.columns[0]!r})"
        return self.columns[0] if bare else None

    def gaps(
        self, columns: Mapping[str, Any], variables: Mapping[str, Any]
    ) -> dict[str, np.ndarray]:
        """Flag, for each column, the rows in which it leaves the expression missing."""
        flags = {name: absent(columns[name]) for name in self.columns}
        if self.bare_column is not None or not any(values.any() for values in flags.values()):
            return flags

        def truth(node: ast.AST) -> np.ndarray:
            part = Expression(self.label, f"_truth({ast.unparse(node)})", [])
            return np.asarray(part.evaluate(lambda name: tidy(columns[name]), variables))

        missing = missing_rows(ast.parse(self.code), flags.__getitem__, truth)
        return {name: values & missing for name, values in flags.items()}

    def evaluate(
        self,
        read: Callable[[str], pd.Series],
        variables: Mapping[str, Any],
        learn: bool = False,
        counts: np.ndarray | None = None,
    ) -> Any:
        """Evaluate on the columns that ``read`` returns.

        ``learn`` fits center(), bs() and the like, to each row as many times as ``counts`` says.
        """
        if self.bare_column is not None:
            return read(self.bare_column)
        if learn:
            self.learned = []
        states = iter(self.learned)

        def transform(name: str, *args: Any, **kwargs: Any) -> Any:
            step = STATEFUL[name]()
            if learn:
                step.memorize_chunk(
                    *(_repeated(value, counts) for value in args),
                    **{k: _repeated(v, counts) if k == "x" else v for k, v in kwargs.items()},
                )
                step.memorize_finish()
                self.learned.append(vars(step))
            else:
                vars(step).update(next(states))
            return step.transform(*args, **kwargs)

        names = {name: functools.partial(transform, name) for name in STATEFUL}
        # A copy, so that a function which works in place cannot reach the caller's data.
        scope = {**FUNCTIONS, **names, **RESERVED, "_column": lambda name: read(name).copy()}
        program = compile(self.code, "<formula>", "eval")
        used = {n.id for n in ast.walk(ast.parse(self.code)) if isinstance(n, ast.Name)}
        for name, value in variables.items():
            if f"_caller_{name}" in used:
                scope[f"_caller_{name}"] = value.restore() if isinstance(value, Stored) else value
        try:
            # Non-finite results are reported afterwards, with their rows.
            with np.errstate(all="ignore"):
                return eval(program, scope)
        except Exception as error:
            reason = getattr(error, "message", error)
            raise ValueError(f"Cannot evaluate {self.label!r}: {reason}") from None


def _repeated(value: Any, counts: np.ndarray | None) -> Any:
    """Repeat the rows of an argument that has one for each count."""
    if counts is None or np.shape(value)[:1] != counts.shape:
        return value
    if counts.sum() > MAX_REPEATED:
        raise ValueError(
            f"it would learn from the {counts.sum():,.0f} rows that freq_weights stand for; the "
            f"limit is {MAX_REPEATED:,}. Compute the column beforehand."
        )
    return np.repeat(np.asarray(value), counts.astype(np.intp), axis=0)


class Scope:
    """Resolves names to columns, or else to the caller's variables, and records what it used."""

    def __init__(self, frame: pd.DataFrame, caller: Mapping[str, Any]) -> None:
        self.frame = frame
        self.caller = caller
        self.columns: dict[str, Any] = {}
        self.variables: dict[str, Any] = {}
        # The frequency weight of each row of the frame, as given.
        self.counts: Any = None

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
        return Expression(shown(code), ast.unparse(tree), binder.columns)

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
        if not called and self.scope.is_column(name):
            return self._column(name)
        if self.scope.is_variable(name, called):
            return ast.Name(f"_caller_{name}", ast.Load())
        if name in RESERVED or name in FUNCTIONS or name in STATEFUL or hasattr(builtins, name):
            return node
        if called:
            raise ValueError(
                f"The formula calls {name}(), which is not defined. Define or import it where "
                "from_formula is called."
            )
        raise unknown_column(self.dotted.get(id(node), name), self.scope.frame.columns)

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        left, right = (_call("_operand", self.visit(side)) for side in (node.left, node.right))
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


@dataclass
class Stored:
    """One of the user's objects in a saved result, read back only when it is needed.

    A function is saved by its name, so a process that lacks it can still print the summary.
    """

    name: str
    module: str | None
    pickled: bytes | None

    @classmethod
    def of(cls, name: str, value: Any) -> Stored:
        """Store ``value``, or explain why it cannot be."""
        if isinstance(value, Stored):
            return value
        if isinstance(value, types.ModuleType):
            return cls(name, value.__name__, None)
        try:
            return cls(name, None, pickle.dumps(value, protocol=4))
        except (pickle.PicklingError, AttributeError, TypeError):
            raise ValueError(
                f"The model uses {name!r}, which cannot be saved. Replace a lambda or a nested "
                "function by one defined with def at the top level of a module."
            ) from None

    def restore(self) -> Any:
        """Return the object."""
        try:
            if self.module is not None:
                return importlib.import_module(self.module)
            return pickle.loads(self.pickled or b"")
        except (ImportError, AttributeError) as error:
            raise ValueError(
                f"The saved model needs {self.name!r}, which is not defined here ({error}). "
                "Define or import it as it was when the model was saved."
            ) from None


def gaps_by_column(
    expressions: Iterable[Expression], columns: Mapping[str, Any], variables: Mapping[str, Any]
) -> dict[str, np.ndarray]:
    """Flag, for each column, the rows in which it leaves some expression missing."""
    out: dict[str, np.ndarray] = {}
    for expression in expressions:
        for name, flags in expression.gaps(columns, variables).items():
            out[name] = out[name] | flags if name in out else flags
    return out
