"""Equivalence and non-inferiority of cumulative hazards (Chen 2019)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.special import ndtr, ndtri

from .._output.summary import number, pvalue
from .._support.options import one_of, positive, probability

ALTERNATIVES = ("equivalence", "less", "greater")


@dataclass(frozen=True, repr=False)
class EquivalenceResult:
    """The outcome of ``equivalence_test``.

    Attributes
    ----------
    term, alternative : str
        What was tested.
    estimate, se : float
        The constant effect. For a time-varying term, the cumulative coefficient at ``time``.
    margin : float
        The margin on the cumulative-hazard scale.
    hazard_margin : float
        The constant excess hazard that would reach the margin by ``tau``.
    tau, alpha : float
        The horizon and the size.
    statistic, critical_value : float
        The test rejects when the statistic is below the critical value; for
        ``alternative="greater"``, when it is above.
    pvalue : float
        Small values support equivalence, or non-inferiority.
    smallest_margin : float
        Any larger margin, on the cumulative-hazard scale, would pass.
    time : float or None
        For a time-varying term, the time at which the evidence is weakest.
    """

    term: str
    alternative: str
    estimate: float
    se: float
    margin: float
    hazard_margin: float
    tau: float
    alpha: float
    statistic: float
    critical_value: float
    pvalue: float
    smallest_margin: float
    time: float | None = None

    @property
    def reject(self) -> bool:
        """Whether equivalence, or non-inferiority, is shown at size ``alpha``."""
        return self.pvalue < self.alpha

    def __repr__(self) -> str:
        claim = {
            "equivalence": f"within +/-{self.margin:g}",
            "less": f"below {self.margin:g}",
            "greater": f"above -{self.margin:g}",
        }[self.alternative]
        name = "Equivalence" if self.alternative == "equivalence" else "Non-inferiority"
        varying = self.time is not None
        side = "above" if self.alternative == "greater" else "below"
        lines = {
            f"estimate at time {self.time:.4g}" if varying else "estimate (excess hazard)": (
                f"{number(self.estimate)} (std err {number(self.se)})"
            ),
            "margin": f"{self.margin:g} cumulative hazard, {number(self.hazard_margin)} hazard",
            "statistic": f"{self.statistic:.3f} (passes {side} {self.critical_value:.3f})",
            "p-value": pvalue(self.pvalue),
            "smallest margin to pass": number(self.smallest_margin),
        }
        return "\n".join(
            [
                f"{name} test for {self.term}" + " (intersection-union)" * varying,
                f"Claim: the difference in cumulative hazard is {claim} up to time {self.tau:g}",
                *(f"  {key:<26}{value}" for key, value in lines.items()),
                f"{name} is {'' if self.reject else 'not '}shown at alpha = {self.alpha:g}.",
            ]
        )


def _check(margin: float, alpha: float, alternative: str) -> None:
    positive("margin", margin)
    probability("alpha", alpha)
    one_of("alternative", alternative, ALTERNATIVES)


def _folded(distance: float, limit: float) -> float:
    """Return P(|N(limit, 1)| < distance)."""
    return float(ndtr(distance - limit) - ndtr(-distance - limit))


def critical_value(limit: float, alpha: float) -> float:
    """Return the root of the alpha quantile of a chi-square with noncentrality ``limit ** 2``."""
    return optimize.brentq(lambda c: _folded(c, limit) - alpha, 0, limit + 10, xtol=1e-14)


def constant_effect_test(
    term: str,
    estimate: float,
    se: float,
    margin: float,
    tau: float,
    reach: float,
    alpha: float,
    alternative: str,
    restrained: bool = False,
) -> EquivalenceResult:
    """Test a coefficient that moves the cumulative hazard by at most ``reach`` times itself.

    Chen's test passes any margin at an estimate of 0, where a constraint can hold it in many
    samples. So a ``restrained`` estimate must pass both one-sided tests instead.
    """
    _check(margin, alpha, alternative)
    if not se > 0:
        raise ValueError(f"{term!r} has no standard error to test it with: too few events.")
    eta, z = margin / reach, estimate / se
    if alternative == "equivalence" and restrained:
        statistic, critical = abs(z), eta / se + ndtri(alpha)
        p, least = ndtr(statistic - eta / se), max(statistic - ndtri(alpha), 0.0)
    elif alternative == "equivalence":
        statistic, critical = abs(z), critical_value(eta / se, alpha)
        p = _folded(statistic, eta / se)
        least = 0.0
        if _folded(statistic, 0.0) > alpha:
            least = optimize.brentq(
                lambda e: _folded(abs(z), e) - alpha, 0, abs(z) + 10, xtol=1e-14
            )
    else:
        sign = 1 if alternative == "less" else -1
        statistic, critical = z - sign * eta / se, sign * ndtri(alpha)
        p, least = ndtr(sign * statistic), max(sign * z - ndtri(alpha), 0.0)
    numbers = estimate, se, margin, eta, tau, alpha, statistic, critical, p, least * se * reach
    return EquivalenceResult(term, alternative, *map(float, numbers))


def varying_effect_test(
    term: str,
    times: np.ndarray,
    estimate: np.ndarray,
    se: np.ndarray,
    margin: float,
    alpha: float,
    alternative: str,
) -> EquivalenceResult:
    """Test a cumulative coefficient at every one of ``times``, the last of which is tau.

    The null is a union over times and sides, so no adjustment for their number is needed.
    """
    _check(margin, alpha, alternative)
    toward = {"equivalence": np.abs(estimate), "less": estimate, "greater": -estimate}[alternative]
    certain = np.where(toward < margin, -np.inf, np.inf)
    z = np.divide(toward - margin, se, out=certain, where=se > 0)
    worst = int(np.argmax(z))
    sign = -1 if alternative == "greater" else 1
    least = max((toward - ndtri(alpha) * se).max(), 0.0)
    numbers = (
        *(estimate[worst], se[worst], margin, margin / times[-1], times[-1], alpha),
        *(sign * z[worst], sign * ndtri(alpha), ndtr(z[worst]), least, times[worst]),
    )
    return EquivalenceResult(term, alternative, *map(float, numbers))
