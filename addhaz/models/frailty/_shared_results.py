"""The results of a shared frailty model, and its predictions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._data.clusters import look_like_gaps, previous_rows
from ..._engines import likelihood as engine
from ..._engines.likelihood.fit_check import shared_stays
from ..._inference.prediction import (
    PredictionResults,
    Request,
    Values,
    hazard_limits,
    incidence_limits,
    non_negative_limits,
)
from ..._support.options import one_of
from ..._support.warnings import DataWarning, warn
from ..parametric._curves import TransitionCurves
from ..parametric._likelihood import EVENT
from ._clusters import ClusterModel
from ._curves import check_clipping, minus_log, transition_survival
from ._fit_check import plot_fit
from ._inference import FrailtyInference

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class ClusterCurves(TransitionCurves):
    """The curves of a member of a new cluster, averaged over the frailty unless it is given."""

    model: ClusterModel

    def cumulative_hazard(self, request: Request, monotone: bool, with_variance: bool) -> Values:
        return minus_log(transition_survival(self, request, EVENT, None, monotone, with_variance))

    def event_label(self, cause: Any) -> str:
        if self.model._options["recurrent"]:
            raise ValueError(
                "These events recur, and this function is for the risk of one event. Fit each "
                "subject's rows up to the first event, or use predict_mean_events and plot_fit."
            )
        if len(self.sample) and look_like_gaps(self.sample):
            raise ValueError(
                "The rows look like the gaps between recurrences, of which the frail have most, "
                "and this function takes each row for a subject. Fit each subject's first row."
            )
        return super().event_label(cause)

    def curve(
        self, kind: str, request: Request, frailty: float | None, monotone: bool, se: bool
    ) -> Values:
        """Return any of the curves of ``get_prediction``."""
        if kind in ("survival", "cumulative_hazard"):
            values = transition_survival(self, request, EVENT, frailty, monotone, se)
            return values if kind == "survival" else minus_log(values)
        if request.given is not None:
            raise ValueError(f"given is for survival, and kind={kind!r} does not take it.")
        if frailty is not None:
            raise ValueError(
                f"kind={kind!r} is that at frailty 1. For another, multiply by the frailty."
            )
        if kind == "hazard":
            return self.hazard_of(request, EVENT, se)
        if not self.sample.outcome.get("entry", np.zeros(1)).any():
            warn(
                "Every row starts at time 0, so these are not recurrent events on one clock. The "
                "mean number of events is that if subjects stayed at risk after each; for the risk "
                "of one event, use predict_survival.",
                DataWarning,
            )
        if monotone:
            check_clipping(self, request, EVENT)
        return self.tabulate(request, EVENT, engine.cumulative_hazard, se, monotone=monotone)


class SharedFrailtyResults(FrailtyInference):
    """A fitted ``SharedFrailty`` model.

    Coefficients are conditional on the frailty. Predictions are for a new cluster, and so averaged
    over it, unless ``frailty=`` fixes its value. ``predict_frailty``, ``frailty_frame`` and
    ``dfbeta`` have a row for each cluster, and the residuals one for each row of the data.
    """

    _title = "Shared frailty model"
    model: ClusterModel
    _curves: ClusterCurves
    _curves_type = ClusterCurves

    def _why_no_bootstrap(self) -> str | None:
        return "the mixture holds where rows share a frailty"

    def predict_survival(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        frailty: float | None = None,
        monotone: bool = True,
        strata: Any = None,
        given: Any = None,
    ) -> pd.DataFrame:
        """Predict the probability of having had no event by each time.

        Parameters
        ----------
        newdata, times, monotone, strata
            As for ``AdditiveHazardsResults.predict_survival``.
        frailty : float, optional
            Condition on this frailty, such as a cluster's own from ``predict_frailty``. By
            default, average over the population.
        given : float, optional
            Predict for those who have had no event by this time, and so are less frail.

        Returns
        -------
        DataFrame
            Times down the index, and a column for each row of ``newdata``. NaN past the
            follow-up of a spline or piecewise baseline.
        """
        request = self._curves.request(newdata, times, strata, given)
        return request.frame(self._curves.curve("survival", request, frailty, monotone, False)[0])

    def predict_cumulative_hazard(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        frailty: float | None = None,
        monotone: bool = True,
        strata: Any = None,
        given: Any = None,
    ) -> pd.DataFrame:
        """Predict minus the log of ``predict_survival``.

        Parameters
        ----------
        newdata, times, frailty, monotone, strata, given
            As for ``predict_survival``. With ``frailty=1``, this is the integral of the hazard.

        Returns
        -------
        DataFrame
        """
        request = self._curves.request(newdata, times, strata, given)
        curve = self._curves.curve("cumulative_hazard", request, frailty, monotone, False)
        return request.frame(curve[0])

    def predict_mean_events(
        self, newdata: Any = None, times: Any = None, *, monotone: bool = True, strata: Any = None
    ) -> pd.DataFrame:
        """Predict the mean number of recurrent events, for subjects who stay at risk.

        It is the same at frailty 1 as over the population, since the frailty has mean 1.

        Parameters
        ----------
        newdata, times, monotone, strata
            As for ``predict_survival``.

        Returns
        -------
        DataFrame
        """
        request = self._curves.request(newdata, times, strata)
        return request.frame(self._curves.curve("mean_events", request, None, monotone, False)[0])

    def predict_hazard(
        self, newdata: Any = None, times: Any = None, *, strata: Any = None
    ) -> pd.DataFrame:
        """Predict the hazard at frailty 1, which for recurrent events is also their mean rate.

        Parameters
        ----------
        newdata, times, strata
            As for ``predict_survival``.

        Returns
        -------
        DataFrame
        """
        request = self._curves.request(newdata, times, strata)
        return request.frame(self._curves.hazard_of(request, EVENT, False)[0])

    def get_prediction(
        self,
        newdata: Any = None,
        times: Any = None,
        kind: str = "survival",
        *,
        frailty: float | None = None,
        monotone: bool = True,
        strata: Any = None,
        given: Any = None,
    ) -> PredictionResults:
        """Predict curves with delta-method standard errors.

        Parameters
        ----------
        newdata, times, frailty, monotone, strata, given
            As for ``predict_survival``. A given frailty is taken to be known exactly.
        kind : {"survival", "cumulative_hazard", "mean_events", "hazard"}
            What to predict. The last two take no ``frailty`` or ``given``.

        Returns
        -------
        PredictionResults
            Its ``summary_frame(alpha)`` has standard errors and pointwise intervals.
        """
        one_of("kind", kind, ("survival", "cumulative_hazard", "mean_events", "hazard"))
        request = self._curves.request(newdata, times, strata, given)
        limits = {"survival": incidence_limits, "hazard": hazard_limits}
        values = self._curves.curve(kind, request, frailty, monotone, True)
        return self._curves.labelled(kind, request, values, limits.get(kind, non_negative_limits))

    def plot_survival(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        frailty: float | None = None,
        alpha: float | None = 0.05,
        labels: Sequence[str] | None = None,
        strata: Any = None,
        xlabel: str | None = None,
        time_unit: str | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the curves of ``predict_survival`` with pointwise intervals.

        Parameters
        ----------
        newdata, times, alpha, labels, strata, ax
            As for ``AdditiveHazardsResults.plot_survival``.
        frailty
            As for ``predict_survival``.
        xlabel : str, optional
            The label of the axis of time. By default, the time column's name or "Time".
        time_unit : str, optional
            Its unit, such as ``"year"``, which is added to the label. It converts nothing.

        Returns
        -------
        matplotlib.figure.Figure
        """
        request, names = self._curves.plot_request(newdata, times, strata, labels)
        values = self._curves.curve("survival", request, frailty, True, True)
        prediction = self._curves.labelled("survival", request, values, incidence_limits)
        time = self._curves.time_axis(xlabel, time_unit)
        return self._curves.draw({"": prediction}, names, alpha, "Survival", time, ax)

    def plot_fit(
        self,
        by: Any = None,
        *,
        xlabel: str | None = None,
        time_unit: str | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the fitted curve over the nonparametric one, for each group.

        For recurrent events it is the mean number of events (Nelson-Aalen), and otherwise survival
        (Kaplan-Meier). The fitted curve is the same estimator, given the events that the model
        expects of those at risk. After late entries both start once enough are at risk.

        Parameters
        ----------
        by : str or array_like, optional
            The name of a covariate, or a value for each row. A number with more than six values
            is cut into thirds. By default, the strata.
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        xlabel : str, optional
            The label of the axis of time. By default, the time column's name or "Time".
        time_unit : str, optional
            Its unit, such as ``"year"``, which is added to the label. It converts nothing.

        Returns
        -------
        matplotlib.figure.Figure
        """
        curves, recurrent = self._curves, self.model._options["recurrent"]
        rows: engine.Transition = curves.transitions[0]
        stays = shared_stays(curves.fitted, rows, previous_rows(curves.sample), recurrent)

        def integrate(rises: np.ndarray) -> np.ndarray:
            return rises.cumsum(axis=1) if recurrent else np.maximum(1 - rises, 0).cumprod(axis=1)

        name = "mean number of events" if recurrent else "survival"
        return plot_fit(
            curves, stays, [name], integrate, by, curves.time_axis(xlabel, time_unit), ax
        )

    def plot_cox_snell(self, *, ax: Axes | None = None) -> Figure:
        """Not available: with a frailty, the residuals of a true model are not exponential."""
        raise ValueError(
            "With a frailty, even a true model bends the plot of Cox-Snell residuals. Use plot_fit."
        )
