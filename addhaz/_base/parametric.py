"""Likelihood models of one event time: the likelihood engine with a single transition."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._estimation import likelihood as engine
from .._estimation.quantiles import quantiles
from .._options import one_of, probability
from .._warnings import NegativeHazardWarning, warn
from .likelihood_model import LikelihoodModel
from .likelihood_results import LikelihoodResults
from .prediction import PredictionResults, Request, log_limits, non_negative_limits

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

EVENT = "event"


class ParametricModel(LikelihoodModel):
    """One transition, no frailty."""

    @property
    def _transition_names(self) -> Sequence[str]:
        return (EVENT,)

    def _transitions(self) -> tuple[Sequence[engine.Transition], Sequence[str]]:
        sample = self._sample
        event = sample.outcome["event"]
        if sample.strata is not None:
            events = np.bincount(sample.strata, event)
            if not events.all():
                raise ValueError(
                    f"Stratum {sample.strata_labels[events.argmin()]!r} has no events, so its "
                    "baseline cannot be estimated. Merge it with another, or leave it out."
                )
        transition = engine.single_transition(
            sample.outcome["time"],
            event,
            entry=sample.outcome.get("entry"),
            strata=sample.strata,
            baseline=self.baseline,
            knots=self._options["knots"],
            counts=sample.freq_weights,
            labels=sample.index,
            **self._training_design(EVENT),
        )
        return [transition], []


class ParametricResults(LikelihoodResults):
    """Results with a smooth hazard, and so with quantiles."""

    def _cumulative_hazard(
        self, request: Request, monotone: bool, with_variance: bool
    ) -> tuple[np.ndarray, np.ndarray | None]:
        return self._tabulate(
            request, EVENT, engine.cumulative_hazard, with_variance, monotone=monotone
        )

    def _hazard(self, request: Request, with_variance: bool) -> tuple[np.ndarray, Any]:
        values, variances = self._tabulate(request, EVENT, engine.hazard, with_variance)
        size = np.abs(values[np.isfinite(values)]).max(initial=0)
        # A hazard that a constraint holds at zero can round to just below it.
        values[(values < 0) & (values > -1e-8 * size)] = 0.0
        if (values < 0).any():
            times = request.times[(values < 0).any(axis=0)]
            warn(
                f"The predicted hazard is negative at some times from {times[0]:.4g} to "
                f"{times[-1]:.4g}: the model does not hold there.",
                NegativeHazardWarning,
            )
        return values, variances

    def predict_hazard(
        self, newdata: Any = None, times: Any = None, *, strata: Any = None
    ) -> pd.DataFrame:
        """Predict the hazard, with a warning if it is negative.

        Parameters
        ----------
        newdata, times, strata
            As for ``predict_survival``.

        Returns
        -------
        DataFrame
            Times down the index, and a column for each row of ``newdata``.
        """
        request = self._request(newdata, times, strata)
        return request.frame(self._hazard(request, False)[0])

    def get_prediction(
        self,
        newdata: Any = None,
        times: Any = None,
        kind: str = "survival",
        *,
        monotone: bool = True,
        strata: Any = None,
    ) -> PredictionResults:
        """Predict curves with delta-method standard errors.

        Parameters
        ----------
        newdata, times, monotone, strata
            As for ``predict_survival``.
        kind : {"survival", "cumulative_hazard", "hazard"}
            What to predict.

        Returns
        -------
        PredictionResults
            Its ``summary_frame(alpha)`` has standard errors and pointwise intervals.
        """
        if one_of("kind", kind, ("survival", "cumulative_hazard", "hazard")) != "hazard":
            return super().get_prediction(newdata, times, kind, monotone=monotone, strata=strata)
        request = self._request(newdata, times, strata)
        return self._labelled(kind, request, self._hazard(request, True), non_negative_limits)

    def _quantiles(
        self, newdata: Any, q: Any, strata: Any, with_variance: bool
    ) -> tuple[Request, Any]:
        shares = [probability("q", value) for value in np.atleast_1d(q).tolist()]
        request = Request(self._new_rows(newdata, strata), shares, "q")
        return request, self._tabulate(request, EVENT, quantiles, with_variance)

    def predict_quantiles(
        self, newdata: Any = None, q: Any = 0.5, *, strata: Any = None
    ) -> pd.DataFrame:
        """Predict the time by which a share ``q`` of subjects have had the event.

        Parameters
        ----------
        newdata, strata
            As for ``predict_survival``.
        q : float or array_like, default 0.5
            The shares; 0.5 gives the median.

        Returns
        -------
        DataFrame
            ``q`` down the index, and a column for each row of ``newdata``. NaN if the share is
            never reached or, for a spline or piecewise baseline, not within follow-up.
        """
        request, (values, _) = self._quantiles(newdata, q, strata, False)
        return request.frame(values)

    def get_quantiles(
        self, newdata: Any = None, q: Any = 0.5, *, strata: Any = None
    ) -> PredictionResults:
        """Predict quantiles with standard errors, and intervals symmetric on the log scale.

        Parameters
        ----------
        newdata, q, strata
            As for ``predict_quantiles``.

        Returns
        -------
        PredictionResults
        """
        return self._labelled("quantile", *self._quantiles(newdata, q, strata, True), log_limits)

    def plot_hazard(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        alpha: float | None = 0.05,
        labels: Sequence[str] | None = None,
        strata: Any = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw predicted hazards with pointwise intervals.

        Parameters
        ----------
        newdata, times, alpha, labels, strata, ax
            As for ``plot_survival``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..graphics._curves import curve_panels

        # A Weibull hazard can be infinite at 0.
        times = self._plot_times()[1:] if times is None else times
        request, names = self._plot_request(newdata, times, strata, labels)
        values = self._tabulate(request, EVENT, engine.hazard, True)
        prediction = self._labelled("hazard", request, values, non_negative_limits)
        return curve_panels({"": prediction}, names, alpha, self._time_label, "Hazard", ax)
