"""What a table needs to know of one fit: the meaning of each estimate, and the totals."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.protocol import curves_of, record_of, specification
from .._base.results import Results
from .._data.sample import Block
from .._output.summary import amount
from ..models.frailty._theta import ThetaInference

EXCESS, RATIO, THETA = range(3)
_FRAILTY = "Frailty variance, shared by the transitions"


@dataclass(frozen=True)
class ShownEstimate:
    """One parameter. ``numbers`` is its row of ``summary_frame``, or None if it varies in time."""

    kind: int
    heading: str
    outcome: str | None
    name: str
    # Whatever a user may call it: its name with and without wrappers, and its term.
    aliases: tuple[str, ...]
    term: tuple[str, ...]
    numbers: Any


class Reading:
    """A fit, as a table sees it."""

    def __init__(self, results: Results, alpha: float, per: float, time_unit: str | None) -> None:
        self.results, self._alpha = results, alpha
        self._model, self._record = specification(results.model), record_of(results)
        self._frame = results.summary_frame(alpha, per)
        self._excess = _excess_heading(self._model.options, per, time_unit)
        self.facts, self.converged = dict(self._record.facts), self._record.converged
        self.hazard = self._model.options.get("hazard", "")
        # The events of each column, in order, even of one without covariates.
        self.events = dict(zip(self._model.outcomes, self._record.events, strict=True))
        self.estimates = [*self._constant(), *self._varying()]

    def outcome_label(self, outcome: str | None) -> str:
        """Return a column's default heading; the name of a cause is the user's own."""
        text = outcome or ""
        return text if hasattr(self.results.model, "causes") else text.replace("_", " ")

    def _constant(self) -> list[ShownEstimate]:
        out = []
        for j, (name, term, outcome, scale) in enumerate(self._model.parameters):
            numbers, term = self._frame.iloc[j], term or name
            outcome = next(iter(self.events)) if outcome is None else outcome
            if scale == "variance":
                out.append(ShownEstimate(THETA, _FRAILTY, None, name, (name,), (), numbers))
            elif scale == "excess":
                out.append(
                    ShownEstimate(EXCESS, self._excess, outcome, name, (name,), (term,), numbers)
                )
            else:
                bare, heading, terms = (
                    _unwrapped(name),
                    scale.capitalize(),
                    (term, _unwrapped(term)),
                )
                out.append(
                    ShownEstimate(RATIO, heading, outcome, bare, (name, bare), terms, numbers)
                )
        return out

    def _varying(self) -> list[ShownEstimate]:
        """List time-varying terms, since a blank would say that the fit leaves them out."""
        block = self._model.sample.blocks.get("varying", Block(np.empty(0), [], {}))
        return [
            ShownEstimate(EXCESS, self._excess, None, name, (name,), (term,), None)
            for term, places in block.terms.items()
            for name in (block.names[j] for j in places)
        ]

    @property
    def rows_are_subjects(self) -> bool:
        """Whether nothing suggests that a subject has several rows."""
        return self._record.clusters is None and "entry" not in self._model.sample.outcome

    @property
    def likelihood(self) -> str:
        """The kind of likelihood, if it cannot be compared with that of the exact times."""
        if self._model.options.get("baseline") == "cox":
            return "partial"
        return "grouped" if "link" in self._model.options else ""

    def cautions(self) -> list[str]:
        """Return the summary's notes that bear on the coefficients."""
        return [note.text for note in self._record.notes if note.kind != "description"]

    def theta_is_wald(self) -> bool:
        """Say whether the interval of theta comes from its standard error alone."""
        record: Any = self._record
        return ThetaInference(curves_of(self.results), record).limits(self._alpha) is None


def _excess_heading(options: Mapping[str, Any], per: float, time_unit: str | None) -> str:
    """Say what an additive coefficient measures; each heading gets its own panel."""
    one, many = f"person-{time_unit}", f"person-{time_unit}s"
    if time_unit is None:
        one, many = "unit of person-time", "units of person-time"
    heading = "Excess events per " + (one if per == 1 else f"{amount(per)} {many}")
    # The option is read as it is stored: a saved function may not be at hand to restore.
    shape, scale = options.get("time_effect", "constant"), options.get("time_scale")
    if shape == "constant":
        return heading
    t = "t" if scale == 1 else f"t/{scale:g}"
    factor = f"exp(-{t})" if shape == "exp" else f"the fit's own time_effect({t})"
    return f"{heading}, to be multiplied by {factor}"


def share_aliases(fits: list[Reading]) -> None:
    """Let estimates that share a row answer to each other's names, as z and prop(z) do."""
    rows: dict[tuple[int, str], list[ShownEstimate]] = {}
    for estimate in (e for fit in fits for e in fit.estimates):
        rows.setdefault((estimate.kind, estimate.name), []).append(estimate)
    for fit in fits:
        for j, own in enumerate(fit.estimates):
            row = [own, *rows[own.kind, own.name]]
            aliases, term = sum((e.aliases for e in row), ()), sum((e.term for e in row), ())
            fit.estimates[j] = replace(own, aliases=aliases, term=term)


def _unwrapped(name: str) -> str:
    """Remove ``prop()``, which the heading makes needless, so that Cox's terms share the row."""
    while match := re.search(r"(?:^|(?<=:))prop\(", name):
        depth = 1
        for end in range(match.end(), len(name)):
            depth += (name[end] == "(") - (name[end] == ")")
            if not depth:
                break
        else:
            return name
        name = name[: match.start()] + name[match.end() : end] + name[end + 1 :]
    return name
