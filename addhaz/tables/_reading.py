"""What a table needs to know of one fit: the meaning of each estimate, and the totals."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.protocol import curves_of, record_of, specification
from .._base.results import Results
from .._base.term_labels import reference_columns
from .._data.sample import Block
from .._output.summary import amount, p_equals
from ..effects._effects import Effects, effect_label, row_labels
from ..effects._standardized import StandardizedCurves
from ..models.frailty._notes import doubts, theta_title
from ..models.frailty._theta import ThetaInference

EXCESS, RATIO, NUMBER, THETA = range(4)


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
    # The name that the column of its factor's reference level would have.
    reference: str | None = None

    def for_reader(self, labels: Mapping[str, str]) -> str:
        """Return its label with the levels spelled out, as in ``stage: II``."""
        chosen = next((alias for alias in self.aliases if alias in labels), self.name)
        return effect_label(chosen, labels)


class Reading:
    """A fit, as a table sees it."""

    def __init__(self, results: Results, alpha: float, per: float, time_unit: str | None) -> None:
        self.results: Any = results
        self._alpha, self.nobs, self.cov_type = alpha, f"{results.nobs:,}", results.cov_type
        self._model, self._record = specification(results.model), record_of(results)
        self._frame = results.summary_frame(alpha, per)
        self._excess = _excess_heading(self._model.options, per, time_unit)
        self.facts, self.converged = dict(self._record.facts), self._record.converged
        self.hazard = self._model.options.get("hazard", "")
        # The events of each column, in order, even of one without covariates.
        self.events: dict[str | None, int | None] = dict(
            zip(self._model.outcomes, self._record.events, strict=True)
        )
        self.estimates = [*self._constant(), *self._varying()]

    def outcome_label(self, outcome: str | None) -> str:
        """Return a column's default heading; the name of a cause is the user's own."""
        text = outcome or ""
        return text if hasattr(self.results.model, "causes") else text.replace("_", " ")

    def _constant(self) -> list[ShownEstimate]:
        out, references = [], reference_columns(self._model.sample)
        for j, (name, term, outcome, scale) in enumerate(self._model.parameters):
            numbers, term = self._frame.iloc[j], term or name
            outcome = next(iter(self.events)) if outcome is None else outcome
            if scale == "variance":
                heading = _frailty_heading(self._model.options)
                out.append(ShownEstimate(THETA, heading, None, name, (name,), (), numbers))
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
            out[-1] = replace(out[-1], reference=references.get(name))
        return out

    def _varying(self) -> list[ShownEstimate]:
        """List time-varying terms, since a blank would say that the fit leaves them out."""
        block = self._model.sample.blocks.get("varying", Block(np.empty(0), [], {}))
        return [
            ShownEstimate(EXCESS, self._excess, outcome, name, (name,), (term,), None)
            for outcome in self.events
            for term, places in block.terms.items()
            for name in (block.names[j] for j in places)
        ]

    @property
    def rows_are_subjects(self) -> bool:
        """Whether nothing suggests that a subject has several rows."""
        outcome = self._model.sample.outcome.keys()
        split = {"entry", "time"} <= outcome or "frailty" in outcome
        return self._record.clusters is None and not split

    @property
    def likelihood(self) -> str:
        """The kind of likelihood, if it cannot be compared with that of the exact times."""
        if self._model.options.get("baseline") == "cox":
            return "partial"
        if "last_free" in self._model.sample.outcome:
            return "intervals"
        return "grouped" if "link" in self._model.options else ""

    def cautions(self) -> list[str]:
        """Return the summary's notes that bear on the coefficients."""
        shown = self.converged and any(estimate.kind == THETA for estimate in self.estimates)
        on_theta = doubts(self._theta()) if shown else []
        return on_theta + [note.text for note in self._record.notes if note.kind != "description"]

    def _theta(self) -> ThetaInference:
        record: Any = self._record
        return ThetaInference(curves_of(self.results), record)

    def theta_is_wald(self) -> bool:
        """Say whether the interval of theta comes from its standard error alone."""
        return self._theta().limits(self._alpha) is None


class EffectsReading(Reading):
    """Effects, read as a fit that has no totals."""

    def __init__(self, effects: Effects, alpha: float, per: float, time_unit: str | None) -> None:
        self.results, self.facts, self.converged = effects, effects.facts, True
        self.hazard = effects.facts.get("Hazard", "")
        frame = effects.summary_frame(alpha, per).rename(columns={"estimate": "coef"})
        self.estimates = []
        for j, ((outcome, name), scale) in enumerate(
            zip(row_labels(frame.index), effects.scales, strict=True)
        ):
            heading = (
                _excess_heading({}, per, time_unit) if scale == "excess" else scale.capitalize()
            )
            kind = RATIO if scale.startswith("log ") else EXCESS if scale == "excess" else NUMBER
            self.estimates.append(
                ShownEstimate(kind, heading, outcome, name, (name,), (), frame.iloc[j])
            )
        self.events = dict.fromkeys(estimate.outcome for estimate in self.estimates)
        self.nobs, self.cov_type = (
            effects.facts.get("Sum of frequencies") or effects.facts.get("Rows used", ""),
            effects.facts.get("Covariance", ""),
        )

    rows_are_subjects = False
    likelihood = ""

    def outcome_label(self, outcome: str | None) -> str:
        return outcome or ""

    def cautions(self) -> list[str]:
        tests = self.results.tests
        if tests is None:
            return self.results.notes
        names = [": ".join(filter(None, label)) for label in row_labels(tests.index)]
        found = [f"{name}, {p_equals(p)}" for name, p in zip(names, tests["pvalue"], strict=True)]
        return [f"Wald tests: {'; '.join(found)}.", *self.results.notes]


class StandardizedReading(EffectsReading):
    """Standardised risks and restricted means, each with its contrasts in a panel of their own."""

    def __init__(self, curves: StandardizedCurves, alpha: float, per: float, unit: Any) -> None:
        self.results, self.facts, self.converged = curves, curves.facts, True
        self.hazard, self.events = curves.facts.get("Hazard", ""), {None: None}
        self.nobs = curves.facts.get("Sum of frequencies") or curves.facts.get("Rows used", "")
        self.cov_type, self.estimates = "", []
        for panel, frame in curves.summary_frames(alpha).items():
            heading = str(frame.index.name)
            heading += f", in {unit}s" * (panel.startswith("rmst") and unit is not None)
            self.estimates += [
                ShownEstimate(NUMBER, heading, None, str(name), (str(name),), (panel,), numbers)
                for name, numbers in frame.rename(columns={"estimate": "coef"}).iterrows()
            ]

    def cautions(self) -> list[str]:
        return self.results.notes


def reading_of(fit: Any) -> type[Reading]:
    """Return the class that reads a fit, or effects."""
    if isinstance(fit, StandardizedCurves):
        return StandardizedReading
    return EffectsReading if isinstance(fit, Effects) else Reading


def _frailty_heading(options: Mapping[str, Any]) -> str:
    """Say what theta measures, so that those of two distributions never share a row."""
    return theta_title(options["frailty"]) + ", shared by the transitions" * ("clock" in options)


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
    # Standardised curves use the same row names in every panel.
    fits = [fit for fit in fits if not isinstance(fit, StandardizedReading)]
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
