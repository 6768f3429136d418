"""Evaluate the expressions of a formula, on the training rows and again on new ones."""

from __future__ import annotations

import ast
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import absent, tidy
from .._support.options import MAX_REPEATED
from .functions import FUNCTIONS, RESERVED
from .missing import Uncut, is_cut, missing_rows
from .stored import restored, without_long_doubles
from .transforms import FROM_EVERY_ROW, STATEFUL, apply_learned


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
        if self.bare_column is not None:
            return flags
        tree = ast.parse(self.code)
        cuts = any(map(is_cut, ast.walk(tree)))
        if not cuts and not any(values.any() for values in flags.values()):
            return flags

        def truth(node: ast.AST) -> np.ndarray:
            part = Expression(self.label, f"_truth({ast.unparse(node)})", [])
            return np.asarray(part.evaluate(lambda name: tidy(columns[name]), variables))

        missing = missing_rows(tree, flags.__getitem__, truth)
        gaps = {name: values & missing for name, values in flags.items()}
        if cuts:
            gaps[Uncut(self.label)] = missing & ~np.any(list(flags.values()), axis=0)
        return gaps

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
            if not learn:
                return apply_learned(name, next(states), *args, **kwargs)
            step = STATEFUL[name]()
            # Of R's functions only the first argument is a column, however long the others are.
            rows = 1 if name in FROM_EVERY_ROW else len(args)
            step.memorize_chunk(
                *(_repeated(value, counts) for value in args[:rows]),
                *args[rows:],
                **{k: _repeated(v, counts) if k == "x" else v for k, v in kwargs.items()},
            )
            step.memorize_finish()
            self.learned.append({k: without_long_doubles(v) for k, v in vars(step).items()})
            return apply_learned(name, self.learned[-1], *args, **kwargs)

        names = {name: functools.partial(transform, name) for name in STATEFUL}
        names["_learned"] = apply_learned  # type: ignore[assignment]
        # A copy, so that a function which works in place cannot reach the caller's data.
        scope = {**FUNCTIONS, **names, **RESERVED, "_column": lambda name: read(name).copy()}
        program = compile(self.code, "<formula>", "eval")
        used = {n.id for n in ast.walk(ast.parse(self.code)) if isinstance(n, ast.Name)}
        for name, value in variables.items():
            if f"_caller_{name}" in used:
                scope[f"_caller_{name}"] = restored(value)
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
