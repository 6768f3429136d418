"""The results of proportional hazards models."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._base import methods, nesting
from ..._base.maximum import MaximumResults
from ..._inference.equivalence import EquivalenceResult
from ..._inference.wellek import wellek_test
from ..parametric._results import ParametricResults
from ._cox import CoxCurves


def equivalence_test(
    self: MaximumResults,
    term: str,
    margin: float,
    *,
    alpha: float = 0.05,
    alternative: str = "equivalence",
) -> EquivalenceResult:
    """Test that a term changes survival by less than ``margin`` at all times (Wellek 1993).

    Here the margin is a **difference in survival probability**; in the additive models it
    is a difference in cumulative hazard. Under proportional hazards the largest gap between
    two survival curves is ``r ** (-1 / (r - 1)) * (1 - 1 / r)`` for a hazard ratio r above
    1, whatever the baseline, so the margin sets a limit on ``|log r|``, which gets a Wald
    test (Chen 2019, introduction). The test's size depends on the hazards being proportional.

    Parameters
    ----------
    term : str
        The name of one coefficient. The test is for one unit of its covariate.
    margin : float
        The largest difference in survival, between 0 and 1, that counts as equivalent.
    alpha : float, default 0.05
        The size of the test.
    alternative : {"equivalence", "less", "greater"}
        ``"less"`` shows that the term raises the probability of the event by less than
        ``margin``: non-inferiority, when the event is harmful. ``"greater"`` shows that it
        lowers it by less than ``margin``.

    Returns
    -------
    addhaz.stats.EquivalenceResult
        Its ``estimate`` and ``hazard_margin`` are log hazard ratios, its ``margin`` and
        ``smallest_margin`` are differences in survival, and its ``tau`` is infinite.
    """
    place = self._place(term)
    self._record.require_converged("test")
    estimate, se = self._record.params[place], self.bse.iloc[place]
    return wellek_test(self._names[place], estimate, se, margin, alpha, alternative)


class ParametricProportionalHazardsResults(ParametricResults):
    """A fitted ``ProportionalHazards`` model with a parametric baseline."""

    _title = "Parametric proportional hazards regression"

    equivalence_test = equivalence_test


class ProportionalHazardsResults(MaximumResults):
    """A fitted Cox model, as ``ProportionalHazards.fit`` returns it.

    ``llf``, ``aic`` and ``bic`` come from the partial likelihood, so they compare only with those
    of Cox fits that have the same rows, strata and ``ties``.
    """

    _title = "Proportional hazards regression (Cox)"
    _curves_type = CoxCurves

    equivalence_test = equivalence_test
    baseline_cumulative_hazard = methods.baseline_cumulative_hazard
    plot_cox_snell = methods.plot_cox_snell
    plot_strata = methods.plot_strata

    @property
    def bic(self) -> float:
        """The Bayesian criterion, with the number of events as the sample size, as in R."""
        return float(np.log(self.n_events)) * self.df_model - 2 * self.llf

    def _obstacle(self, restricted: Any) -> str | None:
        if self.model._options["ties"] != restricted.model._options["ties"]:
            return "they differ in ties"
        own, other = self._curves.sample, restricted._curves.sample
        if not (nesting.refines(own, other) and nesting.refines(other, own)):
            return "partial likelihoods with different strata cannot be compared"
        return nesting.extra_terms(own, other, "prop")
