"""A fit with the frame behind it, in which a variable can be set to one value for everyone."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._base.fitted_rows import columns_of, fitted_rows
from .._base.protocol import curves_of, record_of, require_results, specification
from .._base.rows import mass_of
from .._data.columns import absent, column, factorize, is_numeric, plain, rows, tidy
from .._data.frames import as_frame, from_foreign
from .._data.new_rows import NewRows
from .._data.sample import Sample
from .._support.options import listing, nearest
from .._support.warnings import DataWarning, noted, warn

MOST_LEVELS = 20
_OF_THE_FIT_ALONE = ("Log-likelihood", "Partial log-likelihood", "AIC", "Converged")


def describe_fit(results: Any) -> tuple[dict[str, str], list[str]]:
    """Return the header of a fit's summary, and the notes that bear on whatever is built on it."""
    record = record_of(results)
    notes = [note.text for note in record.notes if note.kind != "description"]
    facts = {fact[0]: fact[1] for fact in record.facts if fact[0] not in _OF_THE_FIT_ALONE}
    return {"Fitted by": type(results.model).__name__, **facts}, notes


def extrapolation(sample: Sample, coded: NewRows, what: str) -> list[str]:
    """Warn of rows that lie outside the data by over half of a column's range; return the note."""
    for key, block in sample.blocks.items():
        low, high = block.values.min(axis=0), block.values.max(axis=0)
        far = np.abs(coded.blocks[key] - (low + high) / 2) > high - low
        if far.any():
            j = int(far.any(axis=0).argmax())
            return noted(
                f"In {rows(coded.index, far[:, j])} of {what}, {block.names[j]!r} is far outside "
                "the data, so the results are extrapolations. Keep to the range that was fitted."
            )
    return []


def shown(value: Any) -> str:
    """Write a variable's value for a label."""
    return f"{value:g}" if isinstance(value, float) else str(value)


class Cohort:
    """``frame`` holds the rows that were used, in the fit's order, and ``mass`` their weights."""

    def __init__(self, results: Any, data: Any, function: str) -> None:
        self.results = require_results(results)
        record_of(results).require_converged("effects")
        self.curves = curves_of(results)
        self.sample = sample = specification(results.model).sample.require_rows()
        if sample.coding is None:
            raise ValueError(
                f"{function} needs to know how the columns enter the model. Build it with "
                "from_formula, not from arrays."
            )
        self.coding, self.mass = sample.coding, mass_of(sample)
        self.frame = fitted_rows(sample, as_frame(data))
        self.columns = [name for name in columns_of(sample) if name in self.frame.columns]

    def variable(self, name: Any, role: str) -> pd.Series:
        """Return a column that the model uses."""
        if not isinstance(name, str) or name not in self.columns:
            raise ValueError(
                f"{role} must name a column on the right-hand side of the formula, and {name!r} "
                f"does not. Use one of {listing(self.columns, 20)}, or refit with it."
                f"{nearest(name, self.columns)}"
            )
        return tidy(column(self.frame, name))

    def is_categorical(self, name: str) -> bool:
        """Say whether the model tells a variable's values apart, as opposed to drawing a line."""
        values = tidy(self.frame[name])
        if not is_numeric(values) or (count := values.nunique()) == 2:
            return True
        return any(
            factor.expression.columns == [name] and len(factor.levels or ()) == count
            for factor in self.coding.factors.values()
        )

    def levels(self, name: str) -> list[Any]:
        """Return the values that a variable takes, with the model's reference level first."""
        found = factorize(self.frame[name])[1]
        for products in self.coding.blocks.values():
            for key, matrix in (pair for product in products for pair in product):
                factor = self.coding.factors[key]
                own = factor.expression.columns == [name] and factor.levels
                if own and matrix is not None and set(own) == set(found):
                    order = np.argsort(matrix.any(axis=1), kind="stable")
                    return [own[k] for k in order]
        return found

    def chosen(self, name: str, values: Any, option: str) -> list[Any]:
        """Check values that the user gave for a variable."""
        values = from_foreign(values)
        if isinstance(values, Mapping | set) or np.ndim(values) > 1:
            raise ValueError(f"{option} must be a value of {name!r}, or a list of them.")
        given = pd.Series([values] if np.ndim(values) == 0 else list(values), dtype=object)
        if not len(given) or absent(given).any() or given.duplicated().any():
            raise ValueError(f"{option} must hold values of {name!r}, none missing or repeated.")
        out, observed = [plain(value) for value in given], tidy(self.frame[name])
        if observed.dtype.kind in "iuf":
            if any(isinstance(value, str) or not np.isfinite(value) for value in out):
                raise ValueError(f"{name!r} is a number, so {option} cannot be {listing(out)}.")
            low, high = observed.min(), observed.max()
            outside = [value for value in out if not low <= value <= high]
            if outside and not (self.is_categorical(name) and observed.nunique() > 2):
                warn(
                    f"{name!r} runs from {low:g} to {high:g} in the data, so the results at "
                    f"{listing(outside)} are extrapolations. Choose {option} within that range.",
                    DataWarning,
                )
        elif observed.dtype.kind in "Ob":
            found = factorize(observed)[1]
            if unknown := [value for value in out if value not in found]:
                raise ValueError(
                    f"{name!r} is never {listing(unknown)} in the rows used. Choose {option} from "
                    f"{listing(found, MOST_LEVELS)}."
                )
        return out

    def with_values(self, frame: pd.DataFrame, values: Mapping[str, Any]) -> NewRows:
        """Code the rows of a frame, with some variables set."""
        kept = [name for name in self.columns if name in frame.columns and name not in values]
        return self.curves.new_rows(frame[kept].assign(**values), None)

    def partners(self, names: list[str]) -> list[str]:
        """Return the other columns that share a term with any of these."""
        shared: set[str] = set()
        for product in (p for products in self.coding.blocks.values() for p in products):
            used = {c for key, _ in product for c in self.coding.factors[key].expression.columns}
            shared |= used if used & set(names) else set()
        return [name for name in self.columns if name in shared and name not in names]
