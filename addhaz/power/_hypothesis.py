"""What a trial sets out to show, and the power of its Wald test at a given standard error."""

from __future__ import annotations

import math
from dataclasses import dataclass

from scipy import optimize
from scipy.special import ndtr, ndtri

from .._inference.equivalence import ALTERNATIVES, critical_value
from .._support.options import one_of, positive, probability

# What statsmodels' power classes call the one-sided tests.
_SYNONYMS = {"smaller": "less", "larger": "greater"}


@dataclass(frozen=True)
class Hypothesis:
    """A claim about the effect. ``limit`` is the margin as a hazard; 0 tests for a difference."""

    alternative: str
    alpha: float
    limit: float

    @classmethod
    def checked(
        cls, alternative: str | None, alpha: float, margin: float | None, tau: float | None
    ) -> Hypothesis:
        """Build the claim from the user's arguments."""
        if alternative is None:
            alternative = "two-sided" if margin is None else "equivalence"
        one_of("alternative", alternative, ("two-sided", *ALTERNATIVES, *_SYNONYMS))
        alternative, alpha = _SYNONYMS.get(alternative, alternative), probability("alpha", alpha)
        if margin is None:
            if alternative == "equivalence" or tau is not None:
                raise ValueError(
                    "tau and alternative='equivalence' belong to a test against a margin. Give "
                    "margin=; or, to end the trial at a fixed time, give the design followup=."
                )
            return cls(alternative, alpha, 0.0)
        if alternative == "two-sided":
            raise ValueError(
                "With a margin, alternative must be 'equivalence', 'less' or 'greater', as in "
                "equivalence_test."
            )
        if tau is None:
            raise ValueError(
                "This design has no fixed end of follow-up, so give tau=, the time up to which "
                "the margin must hold."
            )
        return cls(alternative, alpha, positive("margin", margin) / positive("tau", tau))

    @property
    def boundary(self) -> float:
        """The effect at which the power is ``alpha``; the positive one, if there are two."""
        return 0.0 - self.limit if self.alternative == "greater" else self.limit

    @property
    def direction(self) -> int:
        """The way from ``boundary`` in which the power rises."""
        return 1 if self.alternative in ("two-sided", "greater") else -1

    def distance(self, effect: float) -> float:
        """Return how far ``effect`` lies inside the claim; negative if the claim is false."""
        if self.alternative in ("two-sided", "equivalence"):
            effect = abs(effect)
        return self.direction * (effect - self.boundary)

    def _needed(self, se: float) -> float:
        """Return the ``distance``, in standard errors, beyond which an estimate rejects."""
        if self.alternative == "equivalence":
            return self.limit / se - critical_value(self.limit / se, self.alpha)
        return float(-ndtri(self.alpha / 2 if self.alternative == "two-sided" else self.alpha))

    def rejects(self, estimate: float, se: float) -> bool:
        """Return whether a trial with this outcome shows the claim."""
        return bool(self.distance(estimate) / se > self._needed(se))

    def power(self, effect: float, se: float) -> float:
        """Return the chance that a normal estimate with this standard error shows the claim."""
        z, needed = self.distance(effect) / se, self._needed(se)
        power = ndtr(z - needed)
        if self.alternative == "two-sided":
            power += ndtr(-z - needed)
        elif self.alternative == "equivalence":
            power -= ndtr(z + needed - 2 * self.limit / se)
        return float(power)

    def check_power(self, power: float) -> float:
        """Return ``power``, if some trial could have it."""
        if not self.alpha * (1 + 1e-6) < probability("power", power):
            raise ValueError(
                f"power={power:g} cannot be solved for: any trial has a power above "
                f"alpha={self.alpha:g}. Ask for more, such as 0.8."
            )
        return float(power)

    def check_effect(self, effect: float) -> None:
        """Refuse an effect for which more subjects bring no more power."""
        if self.distance(effect) > 1e-12 * self.limit:
            return
        if effect == 0:
            raise ValueError(
                "With a zero effect the power is alpha at every sample size. Give the smallest "
                "effect worth detecting, or a margin= to show equivalence."
            )
        claim = {
            "less": f"below {self.boundary:.4g}",
            "greater": f"above {self.boundary:.4g}",
            "equivalence": f"within +/-{self.limit:.4g}",
        }[self.alternative]
        raise ValueError(
            f"The trial is to show that the effect is {claim}{' (margin / tau)' * (self.limit > 0)}"
            f", but effect={effect:g} is not, so no sample size gives more power than alpha. "
            f"Change the effect or the {'margin' if self.limit else 'alternative'}."
        )

    def standard_error(self, effect: float, power: float) -> float:
        """Return the standard error at which the test has this power."""
        distance = self.distance(effect)
        # At this many standard errors the power is above the target, whatever the alternative.
        ample = 1 - ndtri(self.alpha / 2) - ndtri((1 - power) / 2)
        log_z = optimize.brentq(
            lambda v: self.power(effect, distance / math.exp(v)) - power,
            -60,
            math.log(ample),
            xtol=1e-13,
        )
        return distance / math.exp(log_z)
