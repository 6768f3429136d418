"""The equivalence test of every model with constant excess risks."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._formula.newdata import check_tau
from .._support.options import TIE_TOLERANCE
from .._support.warnings import DataWarning, NegativeHazardWarning, warn
from .results import Results

if TYPE_CHECKING:
    from ..stats import EquivalenceResult


class EquivalenceTesting(Results):
    """Results in which a coefficient moves the cumulative hazard by a known multiple of itself."""

    def _reach(self, tau: float, one_sided: bool) -> float:
        """Return the most that a coefficient of 1 moves the cumulative hazard by ``tau``."""
        return tau

    def equivalence_test(
        self,
        term: str,
        margin: float,
        *,
        tau: float | None = None,
        alpha: float = 0.05,
        alternative: str = "equivalence",
    ) -> EquivalenceResult:
        """Test that a term changes the cumulative hazard by less than ``margin`` up to ``tau``.

        A constant effect b gets the Wald test of Chen (2019), with ``eta = margin / tau`` and
        p = Phi((|b| - eta) / se) - Phi((-|b| - eta) / se). A time-varying effect gets the
        intersection-union test: both one-sided pointwise bounds must lie within the margin at
        every time. An effect that a non-negative hazard restrains gets a warning, and must pass
        both one-sided tests.

        Parameters
        ----------
        term : str
            The name of one coefficient. The test is for one unit of its covariate.
        margin : float
            The largest difference in cumulative hazard that counts as equivalent.
        tau : float, optional
            The time up to which the margin must hold. By default, the end of the fit.
        alpha : float, default 0.05
            The size of the test.
        alternative : {"equivalence", "less", "greater"}
            ``"less"`` shows that the difference stays below ``margin``: non-inferiority, when
            the event is harmful. ``"greater"`` shows that it stays above ``-margin``.

        Returns
        -------
        addhaz.stats.EquivalenceResult
        """
        from .._inference.equivalence import constant_effect_test

        place, horizon = self._place(term), self._record["end"]
        end = check_tau(tau, self.model._sample) or self._record.get("tau", horizon)
        if not self._is_rate()[place]:
            raise ValueError(
                f"{term!r} is not an excess risk, so a margin on the cumulative hazard does not "
                "apply to it."
            )
        if end > horizon * (1 + TIE_TOLERANCE):
            warn(
                f"tau={end:g} is past the follow-up that was analysed, which ends at "
                f"{horizon:g}. The test assumes that the effect stays constant beyond it.",
                DataWarning,
            )
        restrained = int(place) in self._record.get("restrained", ())
        if restrained:
            warn(
                f"The need for a non-negative hazard restrains {term!r}. That can pull it toward "
                "0, and so favour equivalence. Confirm the result with AdditiveHazards, which has "
                "no such constraint.",
                NegativeHazardWarning,
            )
        reach = self._reach(end, alternative != "equivalence")
        estimate, se = self._record["params"][place], self.bse.iloc[place]
        return constant_effect_test(
            self._names[place], estimate, se, margin, end, reach, alpha, alternative, restrained
        )
