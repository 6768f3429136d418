"""The results of proportional hazards models."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._base.curves import CurveResults
from ..._engines.cox.partial_likelihood import Partial
from ..._inference.prediction import Request
from ..._output.summary import Table, ratio_table
from .._concave import ConcaveResults, refines
from ..parametric._results import ParametricResults

if TYPE_CHECKING:
    from ...stats import EquivalenceResult
    from ._model import ProportionalHazards

# Floating point ends near exp(709), and the baseline's own size needs some of that room.
_LARGEST_EXPONENT = 650


class _Proportional(CurveResults):
    """What proportional hazards offer whatever the baseline."""

    def baseline_cumulative_hazard(self, times: Any = None) -> pd.DataFrame:
        """Return the cumulative hazard of a subject whose covariates are all zero.

        Parameters
        ----------
        times : array_like, optional
            By default, the event times.

        Returns
        -------
        DataFrame
            Times down the index, and a column for each stratum, or one called ``baseline``.
        """
        rows, params = self._each_stratum(at_mean=False), self._record["params"]
        if abs(np.median(self._sample.blocks["prop"].values @ params)) > _LARGEST_EXPONENT:
            raise ValueError(
                "Covariates of zero are so far from the data that the hazard there is too large or "
                "too small to hold. Write center(x) for a covariate with a large mean, or use "
                "predict_cumulative_hazard."
            )
        request = Request(
            rows, self._event_times() if times is None else times, sample=self._sample
        )
        return request.frame(self._cumulative_hazard(request, True, False)[0])

    def equivalence_test(
        self, term: str, margin: float, *, alpha: float = 0.05, alternative: str = "equivalence"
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
        from ..._inference.wellek import wellek_test

        place = self._place(term)
        if not self._record["converged"]:
            raise ValueError("The fit did not converge, so it has no test. See its summary.")
        estimate, se = self._record["params"][place], self.bse.iloc[place]
        return wellek_test(self._names[place], estimate, se, margin, alpha, alternative)


class ParametricProportionalHazardsResults(_Proportional, ParametricResults):
    """A fitted ``ProportionalHazards`` model with a parametric baseline."""

    __module__ = "addhaz"
    _title = "Parametric proportional hazards regression"


class ProportionalHazardsResults(_Proportional, ConcaveResults):
    """A fitted Cox model, as ``ProportionalHazards.fit`` returns it.

    ``llf``, ``aic`` and ``bic`` come from the partial likelihood, so they compare only with those
    of Cox fits that have the same rows, strata and ``ties``.
    """

    __module__ = "addhaz"
    _title = "Proportional hazards regression (Cox)"
    _block = "prop"
    model: ProportionalHazards

    def __init__(
        self, model: ProportionalHazards, record: dict[str, Any], partial: Partial | None = None
    ) -> None:
        super().__init__(model, record)
        if partial is not None:
            self.__dict__["_partial"] = partial

    @cached_property
    def _partial(self) -> Partial:
        cox = self.model._cox()
        with np.errstate(all="ignore"):
            return cox.at(self._record["params"] * cox.spread)

    @property
    def bic(self) -> float:
        """The Bayesian criterion, with the number of events as the sample size, as in R."""
        return float(np.log(self.n_events)) * self.df_model - 2 * self.llf

    def _is_rate(self) -> np.ndarray:
        return np.zeros(len(self._names), dtype=bool)

    def _obstacle(self, restricted: Any) -> str | None:
        if self.model._options["ties"] != restricted.model._options["ties"]:
            return "they differ in ties"
        own, other = self._sample, restricted._sample
        if not (refines(own, other) and refines(other, own)):
            return "partial likelihoods with different strata cannot be compared"
        return None

    def _event_times(self) -> np.ndarray:
        counts = self._partial.counts
        return np.unique(counts.grid.right[counts.cells])

    def _cumulative_hazard(
        self, request: Request, monotone: bool, with_variance: bool
    ) -> tuple[np.ndarray, np.ndarray | None]:
        rows, kind = request.rows, None
        if with_variance and self.converged:
            kind = "model" if self.cov_type == "information" else "robust"
        values = np.empty((len(rows.strata), len(request.times)))
        variances = np.full(values.shape, np.nan) if with_variance else None
        order = np.argsort(rows.strata, kind="stable")
        for chosen in np.split(order, np.flatnonzero(np.diff(rows.strata[order])) + 1):
            if len(chosen):
                values[chosen], variance = self._partial.cumulative_hazard(
                    int(rows.strata[chosen[0]]), rows.blocks["prop"][chosen], request.times, kind
                )
                if variances is not None and variance is not None:
                    variances[chosen] = variance
        return values, variances

    def _in_data_order(self, values: np.ndarray) -> np.ndarray:
        out = np.zeros((len(self._sample), *values.shape[1:]))
        out[self._partial.counts.rows.source] = values
        return out

    def _counted(self) -> tuple[np.ndarray, np.ndarray]:
        return self._sample.outcome["event"], self._in_data_order(self._partial.expected())

    def _row_influences(self) -> np.ndarray:
        partial = self._partial
        return self._in_data_order((partial.bread @ partial.residuals()).T / partial.cox.spread)

    def _tables(self, alpha: float, per: float) -> list[Table]:
        frame, title = self.summary_frame(alpha, per), "Log hazard ratios, and hazard ratios"
        return [ratio_table(title, frame, alpha)] if len(frame) else []
