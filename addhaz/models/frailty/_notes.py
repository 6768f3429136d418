"""What the summary says about theta, and about the inference that rests on it."""

from __future__ import annotations

import numpy as np

from ..._output.summary import Table, number, pvalue
from ._theta import ThetaInference

# An interval for Kendall's tau this wide holds both a weak and a strong dependence.
_VAGUE = 0.3


def theta_title(distribution: str | None) -> str:
    """Say what theta measures."""
    return "Variance of the log frailty" if distribution == "lognormal" else "Frailty variance"


def theta_table(theta: ThetaInference, alpha: float) -> Table:
    """Return the table of theta, and of the Kendall's tau that it implies."""
    (limits, method), test = theta.interval(alpha), theta.mixture_test(theta.shift)
    kind = "Wald" if test is theta.wald_test else "likelihood-ratio"
    tau, *taus = map(theta.tau, (theta.estimate, *limits))
    error = number(theta.se if theta.estimate else np.nan)
    rows = [
        ["theta", number(theta.estimate), error, pvalue(test.pvalue), *map(number, limits)],
        ["Kendall's tau", number(tau), "", "", *map(number, taus)],
    ]
    header = ["", "estimate", "std err", "p-value", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    title = theta_title(theta.model._options["frailty"])
    return Table(f"{title}: {method} interval, {kind} test of 0", header, rows)


def doubts(theta: ThetaInference) -> list[str]:
    """Return the notes that belong under any table of the estimates."""
    notes, options = [], theta.model._options
    low, high = map(theta.tau, theta.interval(0.05)[0])
    if high - low > _VAGUE and "clock" in options:
        assumptions = ["baseline='weibull'"] * theta.flexible
        if options["clock"] == "forward" and not options["restricted"]:
            assumptions += ["clock='reset'", "restricted=True"]
        also = f", as does {' or '.join(assumptions)} if it is true of the disease"
        notes.append(
            f"These data say little about theta: Kendall's tau could be anywhere from {low:.2f} "
            f"to {high:.2f}, and the size of the coefficients depends on it. More subjects and "
            f"strong prognostic covariates help{also if assumptions else ''}. Compare the fit with "
            "frailty=None."
        )
    if theta.flexible and not theta.shift and theta.record.profile:
        notes.append(
            "With these baselines the p-value for theta is often too small, and its lower limit "
            "too high. Refit, or use frailty_test()."
        )
    return notes


def on_theta(theta: ThetaInference) -> list[str]:
    """Return the notes on an estimate that is a maximum."""
    notes = doubts(theta)
    if theta.estimate == 0:
        notes.append("theta is estimated as 0, its lower limit, where it has no standard error.")
    if not theta.record.profile:
        notes.append(
            "With sampling weights every interval and test is Wald's. Intervals can run short, "
            "and the p-value for theta can be much too small."
        )
    elif theta.shift > 0:
        imitable = not theta.model._sample.outcome.keys() & {"entry", "last_free"}
        advice = ": report that of frailty_test()" * imitable
        notes.append(
            "The p-value and lower limit of theta are adjusted for their bias in small samples."
            + f" The p-value can still be too small{advice}." * theta.flexible
        )
    if theta.ridge is not None and len(theta.record.params) > 1:
        notes.append(
            "The coefficients' intervals and p-values allow for how they change with theta, so "
            "they do not follow from the standard errors alone."
        )
    return notes
