"""What the summary says about theta, and about the inference that rests on it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

# An interval for Kendall's tau this wide holds both a weak and a strong dependence.
_VAGUE = 0.3


def on_theta(
    theta: float,
    limits: Sequence[float],
    options: Mapping[str, Any],
    *,
    weighted: bool,
    adjusted: bool,
    along_ridge: bool,
) -> list[str]:
    """Return the notes for an estimate with these 95% limits, from a model with these options."""
    notes = []
    flexible = options["baseline"] in ("spline", "piecewise")
    low, high = (1 - 2 / (limit + 2) for limit in limits)
    if high - low > _VAGUE:
        assumptions = ["baseline='weibull'"] * flexible
        if options["clock"] == "forward" and not options["restricted"]:
            assumptions += ["clock='reset'", "restricted=True"]
        also = f", as does {' or '.join(assumptions)} if it is true of the disease"
        notes.append(
            f"These data say little about theta: Kendall's tau could be anywhere from {low:.2f} "
            f"to {high:.2f}, and the size of the coefficients depends on it. More subjects and "
            f"strong prognostic covariates help{also if assumptions else ''}. Compare the fit with "
            "frailty=None."
        )
    if theta == 0:
        notes.append("theta is estimated as 0, its lower limit, where it has no standard error.")
    if weighted:
        notes.append(
            "With sampling weights every interval and test is Wald's. Intervals can run short, "
            "and the p-value for theta can be much too small."
        )
    elif adjusted:
        notes.append(
            "The p-value and lower limit of theta are adjusted, cautiously, for the bias that "
            "flexible baselines cause. See frailty_test() for a bootstrap test."
        )
    elif flexible:
        notes.append(
            "With these baselines the p-value for theta is often too small, and its lower limit "
            "too high. Refit, or use frailty_test()."
        )
    if along_ridge:
        notes.append(
            "The coefficients' intervals and p-values allow for how they change with theta, so "
            "they do not follow from the standard errors alone."
        )
    return notes
