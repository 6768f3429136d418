"""Fine and Gray's model: its estimation, its curves and its results."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._base import methods
from ..._base.model import Model
from ..._base.pipeline import Covariance
from ..._base.record import Note, caution
from ..._base.results import Results
from ..._data.causes import find_cause, outcome_of_cause
from ..._data.sample import Sample
from ..._engines.cox.fine_gray import FineGrayPartial
from ..._engines.risk_sets.subdistribution import Emptied
from ..._inference.prediction import PredictionResults, Request, Values, incidence_limits
from ..._support.options import one_of
from .._subdistribution import KNOWN_WEIGHTS, doubts_on_weights, emptied, weights_fact
from ._cox import CoxCurves, CoxEstimation

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _cause(model: Model) -> Any:
    return model._sample.outcome["cause_levels"][model._options["fitted"][0] - 1]


class FineGrayEstimation(CoxEstimation):
    """The maximum of the weighted partial likelihood, with notes on the weights."""

    solved: FineGrayPartial
    needs_robust = True

    def __init__(self, model: Model, start_params: Any, maxiter: int) -> None:
        try:
            super().__init__(model, start_params, maxiter)
        except Emptied as error:
            raise emptied(error) from None
        # A weighted partial likelihood has none of the uses of a likelihood.
        self.llf = np.nan
        self.facts = [
            ["Hazard", "subdistribution"],
            ["Cause", str(_cause(model))],
            weights_fact(self.sample),
            *(fact for fact in self.facts if fact[0] in ("Ties", "Converged")),
        ]
        problem, risk = self.solved.cox.problem, self.solved.counts.risk
        otherwise = "Or model the cause-specific hazard, as with Surv(time, cause == 1)."
        self.notes = [*self.notes, *doubts_on_weights(self.sample, problem, [risk], otherwise)]

    def diagnose(self, found: Covariance, by_unit: bool) -> list[Note]:
        return [] if by_unit else [caution(KNOWN_WEIGHTS)]


class FineGrayCurves(CoxCurves):
    """The cumulative incidence of one cause, 1 - exp(-cumulative subdistribution hazard)."""

    def check_cause(self, cause: Any) -> None:
        """Refuse any cause but the one that was fitted."""
        levels = self.sample.outcome["cause_levels"]
        if cause is not None and [find_cause(cause, levels)] != self.model._options["fitted"]:
            raise ValueError(
                f"The subdistribution of {cause!r} was not fitted. Refit with that cause."
            )

    def event_label(self, cause: Any) -> str:
        self.check_cause(cause)
        return f"cause {_cause(self.model)}"

    def given_time(self, given: Any) -> None:
        if given is not None:
            raise ValueError(
                "A subdistribution hazard does not determine who is free of every cause at a "
                "time, so it takes no given=. Fit cause-specific hazards with CompetingRisksAH."
            )

    def survival(self, request: Request, monotone: bool, with_variance: bool) -> Values:
        raise ValueError(
            "A subdistribution hazard does not determine survival free of every cause. Use "
            "predict_cumulative_incidence or plot_cumulative_incidence."
        )

    def event_free(self, request: Request, cause: Any) -> np.ndarray:
        return super().survival(request, True, False)[0]

    def incidence(self, request: Request) -> PredictionResults:
        """Return the cumulative incidence, with its intervals."""
        free, variances = super().survival(request, True, True)
        values = 1 - free, variances
        return self.labelled("cumulative_incidence", request, values, incidence_limits)

    def outcome_of(self, sample: Sample, cause: Any) -> tuple[np.ndarray, np.ndarray]:
        return outcome_of_cause(sample, self.sample, self.model._options["fitted"][0])

    def observed_and_expected(self) -> tuple[np.ndarray, np.ndarray]:
        observed = self.solved.cox.problem.status == 1
        return observed[None], self._in_data_order(self.solved.expected())[None]


class FineGrayResults(Results):
    """A fit of ``ProportionalHazards`` with ``hazard="subdistribution"``.

    The coefficients are log subdistribution hazard ratios. The weighted partial likelihood is no
    true likelihood, so there are Wald tests, but no ``llf``, AIC or likelihood-ratio test.
    """

    _title = "Proportional subdistribution hazards regression (Fine-Gray)"
    _curves: FineGrayCurves
    _curves_type = FineGrayCurves

    baseline_cumulative_hazard = methods.baseline_cumulative_hazard

    @property
    def converged(self) -> bool:
        """Whether the estimate was verified to be a finite maximum."""
        return self._record.converged

    @property
    def llf(self) -> float:
        """Not available: the weights leave no likelihood."""
        raise AttributeError("Fine and Gray's model has no likelihood. Use wald_test_terms().")

    def predict_cumulative_incidence(
        self, newdata: Any = None, times: Any = None, cause: Any = None, *, strata: Any = None
    ) -> pd.DataFrame:
        """Predict the probability of having failed of the cause by each time.

        Parameters
        ----------
        newdata, times, strata
            As for ``AdditiveHazardsResults.predict_survival``.
        cause : optional
            It can only be the cause that was fitted.

        Returns
        -------
        DataFrame
            Times down the index, and a column for each row of ``newdata``.
        """
        self._curves.check_cause(cause)
        request = self._curves.request(newdata, times, strata)
        return request.frame(1 - self._curves.event_free(request, cause))

    def get_prediction(
        self,
        newdata: Any = None,
        times: Any = None,
        kind: str = "cumulative_incidence",
        cause: Any = None,
        *,
        monotone: bool = True,
        strata: Any = None,
        given: Any = None,
    ) -> PredictionResults:
        """Predict curves with the uncertainty of the baseline, the coefficients and the weights.

        Parameters
        ----------
        newdata, times, cause, strata
            As for ``predict_cumulative_incidence``.
        kind : {"cumulative_incidence", "cumulative_hazard"}
            What to predict.
        monotone, given
            For the call shape of the other models. These curves never fall, and take no ``given``.

        Returns
        -------
        PredictionResults
            Its ``summary_frame(alpha)`` has standard errors and pointwise intervals.
        """
        one_of("kind", kind, ("cumulative_incidence", "cumulative_hazard"))
        self._curves.check_cause(cause)
        request = self._curves.request(newdata, times, strata, given)
        if kind == "cumulative_hazard":
            return self._curves.prediction(kind, request, monotone)
        return self._curves.incidence(request)

    def plot_cumulative_incidence(
        self,
        newdata: Any = None,
        times: Any = None,
        cause: Any = None,
        *,
        alpha: float | None = 0.05,
        labels: Sequence[str] | None = None,
        strata: Any = None,
        xlabel: str | None = None,
        time_unit: str | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw cumulative incidence curves with pointwise intervals.

        Parameters
        ----------
        newdata, times, alpha, labels, strata, ax
            As for ``AdditiveHazardsResults.plot_survival``.
        cause : optional
            It can only be the cause that was fitted.
        xlabel : str, optional
            The label of the axis of time. By default, the time column's name or "Time".
        time_unit : str, optional
            Its unit, such as ``"year"``, which is added to the label. It converts nothing.

        Returns
        -------
        matplotlib.figure.Figure
        """
        self._curves.check_cause(cause)
        request, names = self._curves.plot_request(newdata, times, strata, labels)
        predictions = {str(_cause(self.model)): self._curves.incidence(request)}
        time = self._curves.time_axis(xlabel, time_unit)
        return self._curves.draw(predictions, names, alpha, "Cumulative incidence", time, ax)

    def _heading(self, outcome: str | None) -> str:
        return "Subdistribution: "
