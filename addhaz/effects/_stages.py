"""An additive hazards model and its first stages, on the rows that all of them can use."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._base.fitted_rows import columns_of, first_rows
from .._base.protocol import build
from .._base.rows import mass_of
from .._data.columns import factorize, rows
from .._data.frames import as_frame, has_labels
from .._data.sample import Block
from .._formula import response_columns
from .._inference.stages import variance_root
from .._output.summary import amount
from .._support.options import listing, nearest
from .._support.warnings import DataWarning, withheld
from ..models.additive._lin_ying import AdditiveHazards
from ._cohort import describe_fit
from ._first_stage import Regressors, design_at, read_rows


class Stages:
    """The outcome's ``sample``, the ``first`` stages' regressors, and the ``frame`` of their rows.

    Attributes
    ----------
    mass : (rows,)
        Each subject's weight on its first row, and 0 on any others: a subject counts once in a
        first stage, and in a mean over subjects.
    """

    def __init__(
        self,
        function: str,
        formula: str,
        data: Any,
        first: Sequence[tuple[str, str]],
        caller: Mapping[str, Any],
        weights: Any,
    ) -> None:
        self._function, frame = function, as_frame(data)
        options = {"caller": caller, "model": function, "weights": weights}
        options |= {"roles": {None: "exog", "const": "exog"}, "labelled": has_labels(data)}

        def read(chosen: np.ndarray | None) -> np.ndarray:
            self.sample, places = read_rows(formula, frame, subset=chosen, **options)
            used = np.bincount(places, minlength=len(frame)) > 0
            self.first = [Regressors(*sides, frame, caller, used) for sides in first]
            return np.bincount(np.concatenate([r.places for r in self.first]), None, len(frame))

        complete = read(None) == len(first)
        dropped, lost = self.sample.n_dropped, len(self.sample) - int(complete.sum())
        self.notes = []
        if lost:
            # What there was to say of the columns has been said.
            with withheld(DataWarning):
                read(complete)
            self.sample.n_dropped = dropped + lost
            self.notes.append(
                f"{amount(lost)} row(s) lack a value that only a first stage needs, and are left "
                "out of every stage."
            )
        self.frame = frame.iloc[self.first[0].places]
        self.block, self.coding = self.sample.blocks["exog"], self.sample.coding
        self.columns = columns_of(self.sample)
        self.response = response_columns(formula, frame, caller, has_labels(data))
        self.notes += [note for regressors in self.first for note in regressors.sample.notes]
        self.mass = mass_of(self.sample) * self._subjects()
        self.share = self.mass / self.mass.sum()

    def _subjects(self) -> np.ndarray:
        first, notes = first_rows(self.sample, self._function)
        self.notes += notes
        once = first == np.arange(len(first))
        if once.all():
            return once
        for name in dict.fromkeys(n for r in self.first for n in (r.name, *r.columns)):
            codes = factorize(self.frame[name])[0] if name in self.frame.columns else first
            if (changes := codes != codes[first]).any():
                raise ValueError(
                    f"{name!r} varies in time within a subject, as in "
                    f"{rows(self.frame.index, changes)}, and {self._function} is for variables "
                    "that are fixed at entry. Use its value at entry."
                )
        return once

    def reads(self) -> list[set[str]]:
        """Return, for each column of the outcome's design, the variables that it is made from."""
        return variables_by_column(self.coding)

    def strata(self) -> set[str]:
        """Return the variables that the outcome's strata are made from."""
        return {
            n for key in self.coding.strata for n in self.coding.factors[key].expression.columns
        }

    def require_term(self, name: Any, role: str) -> None:
        """Refuse a variable that has no coefficient in the outcome's formula."""
        self.refuse_strata(name, role)
        if not isinstance(name, str) or not any(name in own for own in self.reads()):
            raise ValueError(
                f"The {role} {name!r} is not in the outcome's formula, {self.sample.formula!r}. "
                f"Add it there.{nearest(name, self.columns)}"
            )

    def refuse_strata(self, name: Any, role: str) -> None:
        """Refuse a variable that has a baseline hazard for each of its values."""
        if isinstance(name, str) and name in self.strata():
            raise ValueError(
                f"The {role} {name!r} is in strata(), so it has no effect to measure. Write it as "
                "an ordinary term."
            )

    def design(self, values: Mapping[str, Any]) -> np.ndarray:
        """Return the outcome's design with some variables set."""
        return design_at(self.sample, self.frame, values)

    def fit(self, block: Block | None = None) -> Any:
        """Fit the outcome, with the formula's own design or another."""
        sample = self.sample
        if block is not None:
            sample = replace(sample, blocks={"exog": block}, coding=None)
        return build(AdditiveHazards, sample, time_effect="constant", time_scale=1.0).fit("robust")

    def covariance(self, influence: np.ndarray) -> np.ndarray:
        """Return the covariance from (rows, estimates) influences, under any clusters or design."""
        root = variance_root(self.sample, influence)
        return root.T @ root

    def describe(self, results: Any) -> tuple[dict[str, str], list[str]]:
        """Return the header and the notes of a fit of the outcome."""
        facts, notes = describe_fit(results)
        weighting = self.sample.weighting
        if weighting is not None:
            notes.append(f"The covariance also allows for {weighting.source}.")
        entry = self.sample.outcome.get("entry")
        everywhere = set(self.columns).intersection(*(r.columns for r in self.first))
        adjusted = self.response.get("entry", set()) <= everywhere
        if entry is not None and not adjusted and np.ptp(entry[self.mass > 0]):
            notes.append(
                "With delayed entry, the first stage describes those who survived to enter. Add "
                "the time of entry as a term to every formula."
            )
        return {**facts, "Covariance": "robust"}, [*self.notes, *notes]


def variables_by_column(coding: Any) -> list[set[str]]:
    """Return the variables behind each column of a design."""
    return [
        {name for key, _ in product for name in coding.factors[key].expression.columns}
        for product in coding.blocks["exog"]
        for _ in range(int(np.prod(coding.shape(product))))
    ]


def require_linear(sample: Any, frame: pd.DataFrame, names: Sequence[str], remedy: str) -> None:
    """Refuse a design that is not linear in these variables, all taken together."""
    own, reads = sample.blocks["exog"], variables_by_column(sample.coding)
    names = [name for name in names if any(name in read for read in reads)]
    factors = [f for f in sample.coding.factors.values() if f.levels is not None]
    coded = {name for factor in factors for name in factor.expression.columns} & set(names)
    bent = np.array([bool(read & coded) for read in reads], dtype=bool)
    if names and not coded:
        values = {name: frame[name].to_numpy(dtype=float) for name in names}
        # Each row is paired with another, so that every value stays within the data's range.
        other = np.random.default_rng(0).permutation(len(frame))
        far = design_at(sample, frame, {n: v[other] for n, v in values.items()})
        between = design_at(sample, frame, {n: (3 * v + v[other]) / 4 for n, v in values.items()})
        error = np.abs(4 * between - 3 * own.values - far).max(axis=0)
        bent = error > 1e-5 * np.ptp(own.values, axis=0)
    if bent.any():
        j = int(bent.argmax())
        raise ValueError(
            f"The term {own.names[j]!r} is not linear in {listing(sorted(reads[j] & set(names)))}. "
            f"{remedy}"
        )
