"""Equivalence of survival curves under proportional hazards (Wellek 1993)."""

from __future__ import annotations

from dataclasses import asdict

import numpy as np
from scipy import optimize, special

from .._output.summary import number, pvalue
from .._support.options import probability
from .equivalence import EquivalenceResult, constant_effect_test


class _SurvivalEquivalence(EquivalenceResult):
    """The same figures, with the margins on the scale of survival."""

    def __repr__(self) -> str:
        claim = {
            "equivalence": f"the difference in survival is within +/-{self.margin:g}",
            "less": f"survival is lower by less than {self.margin:g}",
            "greater": f"survival is higher by less than {self.margin:g}",
        }[self.alternative]
        name = "Equivalence" if self.alternative == "equivalence" else "Non-inferiority"
        side = "above" if self.alternative == "greater" else "below"
        lower, upper = (number(np.exp(sign * self.hazard_margin)) for sign in (-1, 1))
        ratios = {"less": f"below {upper}", "greater": f"above {lower}"}
        lines = {
            "log hazard ratio": f"{number(self.estimate)} (std err {number(self.se)})",
            "margin": f"{self.margin:g} survival, hazard ratio "
            + ratios.get(self.alternative, f"{lower} to {upper}"),
            "statistic": f"{self.statistic:.3f} (passes {side} {self.critical_value:.3f})",
            "p-value": pvalue(self.pvalue),
            "smallest margin to pass": number(self.smallest_margin),
        }
        return "\n".join(
            [
                f"{name} test for {self.term} (Wellek)",
                f"Claim: {claim} at all times",
                *(f"  {key:<26}{value}" for key, value in lines.items()),
                f"{name} is {'' if self.reject else 'not '}shown at alpha = {self.alpha:g}.",
            ]
        )


def _largest_gap(log_ratio: float) -> float:
    """Return the largest difference between S and S ** exp(log_ratio), for a ratio above 1."""
    return float(-np.exp(-1 / special.exprel(log_ratio)) * np.expm1(-log_ratio))


def wellek_test(
    term: str, estimate: float, se: float, margin: float, alpha: float, alternative: str
) -> EquivalenceResult:
    """Test a log hazard ratio against the limit that a margin on survival sets."""
    margin = probability("margin, a difference in survival,", margin)
    limit = optimize.brentq(lambda b: _largest_gap(b) - margin, 0, 50, xtol=1e-300, rtol=1e-14)
    test = constant_effect_test(term, estimate, se, limit, np.inf, 1.0, alpha, alternative)
    scaled = {"margin": margin, "smallest_margin": _largest_gap(test.smallest_margin)}
    return _SurvivalEquivalence(**{**asdict(test), **scaled})
