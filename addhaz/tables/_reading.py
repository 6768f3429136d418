"""What a table needs to know of one fit: the meaning of each estimate, and the totals."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

from .._base.results import Results
from .._output.summary import amount

EXCESS, RATIO, THETA = range(3)
_FRAILTY = "Frailty variance, shared by the transitions"

# Notes that describe a fit and cast no doubt on its coefficients. Any other note is printed.
_DESCRIPTIVE = re.compile(
    r"Knots\b|The baseline.* has no knots|Active constraints|The cumulative coefficients st"
    r"|The excess risk at time t is|.* is coded 1/2: "
)


@dataclass(frozen=True)
class Estimate:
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
        self._model: Any = results.model
        self._frame = results.summary_frame(alpha, per)
        self._excess = _excess_heading(self._model, per, time_unit)
        self.facts = dict(results._record["facts"])
        self.has_frailty = bool(getattr(self._model, "_has_frailty", False))
        self.events = self._events()
        self.estimates = [*self._constant(), *self._varying()]

    def _events(self) -> dict[str | None, int]:
        """Return the events of each column, in order, even of one without covariates."""
        model, record = self._model, self.results._record
        if hasattr(model, "causes"):
            return dict(zip(map(str, model.causes), record["events"], strict=True))
        if len(getattr(model, "_transition_names", ())) > 1:
            return {name: record["events"][name] for name in model._transition_names}
        return {None: self.results.n_events}

    def outcome_label(self, outcome: str | None) -> str:
        """Return a column's default heading; the name of a cause is the user's own."""
        text = outcome or ""
        return text if hasattr(self._model, "causes") else text.replace("_", " ")

    def _constant(self) -> list[Estimate]:
        model, rates = self._model, self.results._is_rate()
        terms = {j: term for term, places in model._parameters()[1].items() for j in places}
        out = []
        for j, (section, name) in enumerate(model._sections()):
            numbers = self._frame.iloc[j]
            # By place, since a covariate may be called theta too.
            if self.has_frailty and j == len(rates) - 1:
                out.append(Estimate(THETA, _FRAILTY, None, name, (name,), (), numbers))
                continue
            term = terms.get(j, name).removeprefix("" if section is None else f"{section}:")
            outcome = next(iter(self.events)) if section is None else section
            if rates[j]:
                out.append(Estimate(EXCESS, self._excess, outcome, name, (name,), (term,), numbers))
            else:
                bare, heading = _unwrapped(name), self.results._ratio
                terms_of = (term, _unwrapped(term))
                out.append(Estimate(RATIO, heading, outcome, bare, (name, bare), terms_of, numbers))
        return out

    def _varying(self) -> list[Estimate]:
        """List time-varying terms, since a blank would say that the fit leaves them out."""
        block = self._model._sample.blocks.get("varying")
        return [
            Estimate(EXCESS, self._excess, None, name, (name,), (term,), None)
            for term, places in (block.terms.items() if block else ())
            for name in (block.names[j] for j in places)
        ]

    @property
    def rows_are_subjects(self) -> bool:
        """Whether nothing suggests that a subject has several rows."""
        return "Clusters" not in self.facts and "entry" not in self._model._sample.outcome

    @property
    def likelihood(self) -> str:
        """The kind of likelihood, if it cannot be compared with that of the exact times."""
        if getattr(self._model, "baseline", None) == "cox":
            return "partial"
        return "grouped" if "link" in self._model._options else ""

    @property
    def converged(self) -> bool:
        """Whether the estimates are a solution."""
        return getattr(self.results, "converged", True)

    def cautions(self) -> list[str]:
        """Return the summary's notes that bear on the coefficients."""
        return [note for note in self.results._record["notes"] if not _DESCRIPTIVE.match(note)]

    def theta_method(self) -> str:
        """Say how the interval of theta was found."""
        results: Any = self.results
        return results._theta_interval(self._alpha)[1]


def _excess_heading(model: Any, per: float, time_unit: str | None) -> str:
    """Say what an additive coefficient measures; each heading gets its own panel."""
    one, many = f"person-{time_unit}", f"person-{time_unit}s"
    if time_unit is None:
        one, many = "unit of person-time", "units of person-time"
    heading = "Excess events per " + (one if per == 1 else f"{amount(per)} {many}")
    # The option is read as it is stored: a saved function may not be at hand to restore.
    shape, scale = model._options.get("time_effect", "constant"), model._options.get("time_scale")
    if shape == "constant":
        return heading
    t = "t" if scale == 1 else f"t/{scale:g}"
    factor = f"exp(-{t})" if shape == "exp" else f"the fit's own time_effect({t})"
    return f"{heading}, to be multiplied by {factor}"


def share_aliases(fits: list[Reading]) -> None:
    """Let estimates that share a row answer to each other's names, as z and prop(z) do."""
    rows: dict[tuple[int, str], list[Estimate]] = {}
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
