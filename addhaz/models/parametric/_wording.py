"""The likelihood engine's findings, in sentences with the user's own names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..._engines import likelihood as engine

_FAR_FROM_ZERO = (
    " its 0 is part of the model, which can distort every estimate. Subtract the value with the "
    "lowest risk, as in I(year - 1990)."
)
_LAST_FREE = " It is when they were last seen free of illness: correct these rows."
_HIGHEST_ALONE = " Standard errors describe the highest peak alone, and understate the uncertainty."

# Numbered fields are the finding's values. For the others, see ``Wording.__call__``.
SENTENCES: dict[engine.Kind, str] = {
    "overflow": "the likelihood's derivatives overflowed; it may have no maximum{aside}",
    "out of iterations": "no maximum was reached in {0} iterations{aside}",
    "stalled on constraints": "the search stalled before it settled on its constraints{aside}",
    "stalled before theta": "the search stalled before theta could move{aside}",
    "stalled on a slope": "the search stalled where the likelihood still has a slope{aside}",
    "undetermined": (
        "the data do not determine {parameter}: the likelihood has no peak in it{aside}"
    ),
    "unbounded": "{parameter} grows without limit{aside}",
    "infinite ratio": "{parameter} may be infinite, as when a group has no events",
    "unrepresentable": (
        "a parameter is too large or too small to represent; change the units of time or of the "
        "covariates"
    ),
    "too fast between visits": (
        "the hazards change too fast between visits to be integrated; use fewer knots"
    ),
    "no events": "{subject} has no events",
    "not converged": "The fit did not converge: {cause}.",
    "far from 0, Weibull": (
        "All values of {parameter} lie far from 0. With a Weibull baseline" + _FAR_FROM_ZERO
    ),
    "far from 0, prop": (
        "All values of {parameter} lie far from 0. Beside multiplicative terms" + _FAR_FROM_ZERO
    ),
    "few events": (
        "{subject} has {0:g} event(s) for {1} parameter(s), too few to trust their standard errors."
    ),
    "pinned": "The need for a non-negative hazard, not the data alone, sets {parameter}.",
    "Weibull cannot rise": (
        "The Weibull baseline{of} cannot rise from 0 while additive terms lower the hazard, and "
        "that restricts the fit. Use a spline baseline, or take the group with the lowest hazard "
        "as the reference."
    ),
    "negative baseline": (
        "The baseline{of} has negative coefficients, which the additive terms make up for. "
        "Wherever it is negative, a positive prop coefficient lowers the hazard. Measure the "
        "additive terms from values of low risk."
    ),
    "another peak": "The likelihood has another peak, only {0:.2g} lower." + _HIGHEST_ALONE,
    "another peak in theta": (
        "The likelihood has another peak, only {0:.2g} lower, at theta = {1:.3g}." + _HIGHEST_ALONE
    ),
    "peak within intervals": (
        "The likelihood has another peak, only {0:.2g} lower, at theta = {1:.3g}. The intervals of "
        "theta and the coefficients span both; standard errors and predictions describe the "
        "highest alone."
    ),
    "singular": "The information is singular, so there are no standard errors.",
    "higher peak": (
        "The likelihood is higher at theta = {0:.4g} than at the fit, which is therefore only a "
        "local maximum. Use fewer knots, or another baseline."
    ),
    "failed at theta": "The fit at theta = {0:.4g} failed: {cause}.",
    "failed along theta": "The fits at fixed values of theta failed.",
    "limit unsettled": "The search for a limit of the interval for theta did not settle.",
    "null not converged": "The fit without frailty did not converge: {cause}.",
    "nothing to fit": "{subject} has no events or no time at risk, so it cannot be fitted.",
    "stratum without time": "Stratum {stratum} has no time at risk. Merge it with another.",
    "empty knot span": (
        "Nobody is at risk{of}{within} between some of the knots {0}. Use fewer knots, or move "
        "them."
    ),
    "Weibull without events": (
        "{subject} has no events{within}, so it cannot have a Weibull baseline."
    ),
    "illness after death": (
        "{time1} is after {time2} in {rows}. Follow-up for the non-terminal event cannot outlast "
        "that for the terminal one: correct the times, or set {time1} to {time2} where no "
        "non-terminal event occurred."
    ),
    "early end": (
        "Follow-up for the non-terminal event ends, without that event, before {time2} in {rows}. "
        "Their state in between is unknown. Set {time1} to {time2} if the event would have been "
        "recorded; otherwise censor them, by setting {time2} to {time1} and {event2} to 0. "
        "early_end='extend' or early_end='censor' does this for you. If {time1} is the last visit "
        "that found no illness, give it as last_free= in SemiCompeting()."
    ),
    "entry after exit": (
        "{entry} is not before the illness, death or censoring in {rows}. Each subject must enter "
        "alive and free of illness: correct these rows, or leave them out with subset=."
    ),
    "free after illness": "{last_free} is after the illness at {time1} in {rows}." + _LAST_FREE,
    "free after exit": "{last_free} is after {time2} in {rows}." + _LAST_FREE,
    "free before entry": (
        "{last_free} is before {entry} in {rows}. Each subject enters free of illness, so give "
        "their entry if no later visit found them free."
    ),
    "censored early": (
        "{0} subject(s) were censored when follow-up for illness ended, which leaves out {1} "
        "later death(s)."
    ),
    "extended": "{0} subject(s) were taken to stay free of illness until {time2}.",
    "illness on last day": (
        "{0} illness(es) on the last day of follow-up count as events, with no time at risk "
        "afterwards."
    ),
    "illness at death": (
        "{0} illness(es) recorded at the time of death were taken to precede it by {1:.4g}."
    ),
}


@dataclass(frozen=True)
class Wording:
    """The user's names for a model's parameters, strata, response columns and rows."""

    parameters: Sequence[str]
    strata: Sequence[Any]
    columns: Mapping[str, str]
    rows: Any
    several_transitions: bool

    def __call__(self, finding: engine.Finding) -> str:
        """Return the sentence, or for the cause of a failure the clause, that says a finding."""
        cause = "" if finding.cause is None else self(finding.cause)
        known = self.strata and finding.stratum is not None
        stratum = repr(self.strata[finding.stratum or 0]) if known else ""
        parameter = "" if finding.parameter is None else self.parameters[finding.parameter]
        shown = [str(self.rows[row]) for row in finding.rows[:5]] + ["..."] * (
            len(finding.rows) > 5
        )
        return SENTENCES[finding.kind].format(
            *finding.values,
            **{role: repr(label) for role, label in self.columns.items()},
            subject=repr(finding.transition) if self.several_transitions else "The model",
            of=f" of {finding.transition!r}" * self.several_transitions,
            stratum=stratum,
            within=stratum and f" in stratum {stratum}",
            parameter=parameter if parameter == "theta" else repr(parameter),
            rows=f"{len(finding.rows)} row(s): {', '.join(shown)}",
            cause=cause,
            aside=cause and f" ({cause})",
        )
