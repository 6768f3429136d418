"""The coding of terms as columns: chosen by patsy, kept as plain data, applied with numpy."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.builtins import C

from .._data.columns import column
from .._support.options import MAX_COLUMNS, check_cells
from .evaluation import Expression
from .factors import Factor
from .outside import for_new_rows
from .stored import Stored, restored, without_long_doubles

# A product of factors, each given by its key and its contrast matrix (None if numeric).
Product = list[tuple[str, np.ndarray | None]]


@dataclass
class Coding:
    """All that is needed to turn new rows into the training columns."""

    factors: dict[str, Factor] = field(default_factory=dict)
    blocks: dict[str, list[Product]] = field(default_factory=dict)
    strata: list[str] = field(default_factory=list)
    variables: dict[str, Any] = field(default_factory=dict)
    # The levels of ordered columns in expressions, which new text must be compared by.
    orders: dict[str, list[Any]] = field(default_factory=dict)
    # The float32 columns, whose values pandas may have widened by the time they return as new rows.
    single: list[str] = field(default_factory=list)

    def column(self, frame: pd.DataFrame, name: str) -> pd.Series:
        """Return one of the columns that the expressions read, for new rows."""
        if name in self.variables and not name.isidentifier() and name not in frame.columns:
            return for_new_rows(restored(self.variables[name]), frame.index, name)
        return column(frame, name, "new data")

    def shape(self, product: Product) -> list[int]:
        """Return how many columns each factor brings to a product."""
        return [self.factors[k].width if c is None else c.shape[1] for k, c in product]

    def matrix(self, block: str, encoded: Mapping[str, np.ndarray], nobs: int) -> np.ndarray:
        """Return the (rows, columns) design of one block, each column contiguous."""
        products = self.blocks[block]
        width = sum(math.prod(self.shape(product)) for product in products)
        check_cells("The design matrix", width * nobs, "Use fewer terms or fewer rows.")
        out = np.empty((width, nobs))
        columns = iter(out)
        for product in products:
            parts = [encoded[k] if c is None else c.T[:, encoded[k]] for k, c in product]
            # Reversed, because patsy's names vary the first factor fastest.
            for first, *others in itertools.product(*reversed(parts)):
                target = next(columns)
                target[:] = first
                for other in others:
                    target *= other
        return out.T

    def to_state(self) -> dict[str, Any]:
        """Return plain data for a saved result."""
        return {
            "factors": {
                key: {k: v for k, v in asdict(factor).items() if k != "notes"}
                for key, factor in self.factors.items()
            },
            "blocks": self.blocks,
            "strata": self.strata,
            "orders": self.orders,
            "single": self.single,
            "variables": [asdict(Stored.of(*item)) for item in self.variables.items()],
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Coding:
        """Rebuild the coding of a saved result."""
        factors = {
            key: Factor(**{**saved, "expression": Expression(**saved["expression"])})
            for key, saved in state["factors"].items()
        }
        for learned in (s for factor in factors.values() for s in factor.expression.learned):
            learned.update({key: without_long_doubles(value) for key, value in learned.items()})
        variables = {saved["name"]: Stored(**saved) for saved in state["variables"]}
        return cls(
            factors, state["blocks"], state["strata"], variables, state["orders"], state["single"]
        )


@dataclass(frozen=True)
class _Prototype:
    """Shows patsy a factor's shape without its data, which patsy reads row by row."""

    label: str
    key: str = field(compare=False)
    example: Any = field(compare=False)
    origin = None

    def name(self) -> str:
        return self.label

    def memorize_passes_needed(self, state: Any, environment: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        return self.example


def code_terms(
    terms: Sequence[Sequence[tuple[str, str]]],
    factors: Mapping[str, Factor],
    contrasts: Mapping[str, Any],
) -> list[tuple[list[str], list[Product]]]:
    """Return each term's column names and products; a term is a list of (label, factor key).

    The terms are coded beside an intercept, which the baseline hazard stands for.
    """
    most = sum(
        math.prod(len(factors[k].levels or []) or factors[k].width for _, k in term)
        for term in terms
    )
    if most > MAX_COLUMNS:
        raise ValueError(
            f"The formula expands to about {most:,} columns; the limit is {MAX_COLUMNS:,}. "
            "Use fewer levels or fewer interactions."
        )
    if all(factors[k].levels is None and factors[k].width == 1 for t in terms for _, k in t):
        return [([":".join(n for n, _ in t)], [[(k, None) for _, k in t]]) for t in terms]

    def prototype(label: str, key: str) -> _Prototype:
        levels = factors[key].levels
        if levels is None:
            return _Prototype(label, key, np.zeros((1, factors[key].width)))
        return _Prototype(label, key, C(levels[:1], contrasts[key], levels))

    wanted = [patsy.Term([prototype(*pair) for pair in term]) for term in terms]
    try:
        (info,) = patsy.design_matrix_builders(
            [[patsy.INTERCEPT, *wanted]], lambda: iter([{}]), patsy.EvalEnvironment([])
        )
    except (patsy.PatsyError, TypeError, ValueError) as error:
        names = ", ".join(repr(n) for t in terms for n, k in t if contrasts[k] is not None)
        reason = str(getattr(error, "message", error))
        if reason.startswith("specified level"):
            reason = f"the {reason}. Choose a reference level that occurs in the rows used."
        raise ValueError(f"Cannot code {names}: {reason}") from None
    return [
        (
            info.column_names[info.term_slices[term]],
            [
                [(f.key, getattr(s.contrast_matrices.get(f), "matrix", None)) for f in s.factors]
                for s in info.term_codings[term]
            ],
        )
        for term in wanted
    ]
