"""The rows of totals under the estimates, and the notes under the table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from ._numbers import Style
from ._reading import Reading
from ._sheet import Entry, Row

STATISTICS = ("nobs", "n_events", "person_time", "cov_type", "llf", "aic", "bic")
_CRITERIA = {"llf": ("Log-likelihood", 2), "aic": ("AIC", 1), "bic": ("BIC", 1)}


def footer_rows(fits: Sequence[Reading], wanted: Sequence[str]) -> list[Row]:
    """Return the rows asked for that some fit has, and those without which a reader is misled."""
    rows = [row for name in wanted for row in _statistic(fits, name)]
    if any(fit.hazard == "subdistribution" for fit in fits):
        rows.append(_across(fits, "Hazard", [fit.hazard for fit in fits]))
        rows.append(_across(fits, "Cause", [fit.facts.get("Cause", "") for fit in fits]))
        # A constant excess subdistribution hazard is an average up to tau, and changes with it.
        ends = [fit.facts.get("Follow-up to", "") for fit in fits]
        rows.append(_across(fits, "Follow-up to (tau)", ends))
    rows.append(_across(fits, "Offset", [fit.facts.get("Offset", "") for fit in fits]))
    converged = [fit.facts.get("Converged", "yes") if fit.converged else "NO" for fit in fits]
    if set(converged) != {"yes"}:
        rows.append(_across(fits, "Converged", converged))
    return [row for row in rows if any(entry.value for entry in row.entries)]


def _across(fits: Sequence[Reading], label: str, values: Sequence[str]) -> Row:
    return Row(label, [Entry(v, len(fit.events)) for fit, v in zip(fits, values, strict=True)])


def _statistic(fits: Sequence[Reading], name: str) -> Iterator[Row]:
    if name == "nobs":
        label = "Subjects" if all(fit.rows_are_subjects for fit in fits) else "Observations"
        yield _across(fits, label, [fit.nobs for fit in fits])
        for fact in ("Frailties", "Clusters", "Strata"):
            yield _across(fits, fact, [fit.facts.get(fact, "") for fit in fits])
    elif name == "n_events":
        yield Row(
            "Events",
            [Entry("" if n is None else f"{n:,}") for fit in fits for n in fit.events.values()],
        )
    elif name == "person_time":
        yield _across(fits, "Person-time", [fit.facts.get("Person-time", "") for fit in fits])
    elif name == "cov_type":
        yield _across(fits, "Covariance", [fit.cov_type for fit in fits])
    else:
        label, decimals = _CRITERIA[name]
        values = [getattr(fit.results, name, None) for fit in fits]
        for kind in dict.fromkeys(fit.likelihood for fit in fits):
            shown = [
                f"{value:.{decimals}f}" if value is not None and fit.likelihood == kind else ""
                for fit, value in zip(fits, values, strict=True)
            ]
            yield _across(fits, f"{label} ({kind})" if kind else label, shown)


def legend(style: Style, alpha: float) -> str:
    """Say what the parentheses and the stars mean."""
    spread = "Standard errors" if style.show == "se" else f"{level(alpha)} confidence intervals"
    stars = ", ".join(f"{'*' * k} p < {p:g}" for k, p in enumerate(style.levels, 1))
    return f"{spread} in parentheses." + f" {stars}." * bool(stars)


def level(alpha: float) -> str:
    """Return the level of an interval as a percentage."""
    return f"{100 * (1 - alpha):.10g}%"


def attributed(notes: Mapping[str, Sequence[str]]) -> list[str]:
    """Give each fit's notes once, after the names of the fits that they concern."""
    owners: dict[str, list[str]] = {}
    for name, own in notes.items():
        for note in dict.fromkeys(own):
            owners.setdefault(note, []).append(name)
    return [
        note if len(names) == len(notes) else f"{', '.join(names)}: {note}"
        for note, names in owners.items()
    ]
