"""What the results of any maximised likelihood have, whichever way it was maximised."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from .._inference.hypothesis import HypothesisTest
from . import nesting
from .results import Results


class MaximumResults(Results):
    """Results that have a likelihood, and so can be compared."""

    @property
    def llf(self) -> float:
        """The maximised log-likelihood, in which sampling weights act as counts."""
        return self._record.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting any parameters of the baseline."""
        return 2 * (self._record.n_params - self.llf)

    @property
    def bic(self) -> float:
        """The Bayesian criterion, with ``nobs`` as the sample size."""
        return float(np.log(self.nobs)) * self._record.n_params - 2 * self.llf

    @property
    def converged(self) -> bool:
        """Whether the estimate was verified to be a finite maximum, within any constraints."""
        return self._record.converged

    def _obstacle(self, restricted: Any) -> str | None:
        """Say what keeps a fit with the same likelihood from being a special case of this one."""
        raise NotImplementedError

    def _refer(self, statistic: float, df: int, restricted: Any) -> tuple[float, str]:
        """Return the p-value of a likelihood ratio, and the distribution that it comes from."""
        return float(special.chdtrc(df, statistic)), f"chi-square, {df} df"

    def compare_lr_test(self, restricted: Any) -> HypothesisTest:
        """Test a nested model against this one by the likelihood ratio.

        If only this model has a frailty, the reference is an equal mixture of chi-squares with
        ``df - 1`` and ``df`` degrees of freedom. With spline or piecewise baselines that rejects
        too often, so the statistic is first reduced as it is for theta's entry in ``pvalues``.

        Parameters
        ----------
        restricted : results
            A fit, to the same rows, of a special case of this model. Anything else is refused.

        Returns
        -------
        HypothesisTest
        """
        if getattr(restricted, "_curves_type", None) is not self._curves_type:
            raise ValueError("restricted must be the results of a model with the same likelihood.")
        nesting.require_same_rows(self._curves.sample, restricted._curves.sample)
        if not (self.converged and restricted.converged):
            raise ValueError("One of the two fits did not converge, so they cannot be compared.")
        df = self._record.n_params - restricted._record.n_params
        if df >= 0 and (obstacle := self._obstacle(restricted)):
            raise ValueError(f"The models are not nested: {obstacle}.")
        if df < 1:
            raise ValueError(
                "restricted must have fewer parameters: call general.compare_lr_test(restricted)."
            )
        statistic = 2 * (self.llf - restricted.llf)
        # Sums of millions of terms can differ by more than an optimiser's tolerance.
        if statistic < -max(1e-5, 1e-11 * abs(self.llf)):
            raise ValueError(
                "The restricted model has the higher likelihood, so the general fit is only a "
                "local maximum or is held by its constraints. Refit it with start_params."
            )
        statistic = max(statistic, 0.0)
        p, distribution = self._refer(statistic, df, restricted)
        name = "Likelihood-ratio test of the restricted model"
        return HypothesisTest(name, statistic, p, df, distribution)
