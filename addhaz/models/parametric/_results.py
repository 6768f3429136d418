"""The results of a likelihood model of one event time."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..._base import methods
from ..._base.maximum import MaximumResults
from ..._inference.prediction import PredictionResults
from ..._output.summary import Table
from ..._support.options import one_of
from . import _methods
from ._curves import ParametricCurves
from ._estimation import LikelihoodRecord
from ._likelihood import EVENT

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class ParametricResults(MaximumResults):
    """Results with a smooth hazard, and so with quantiles."""

    _curves: ParametricCurves
    _record_type = LikelihoodRecord
    _curves_type = ParametricCurves

    baseline_params = property(_methods.baseline_params)
    baseline_bse = property(_methods.baseline_bse)
    predict = _methods.predict
    _obstacle = _methods.obstacle
    baseline_cumulative_hazard = methods.baseline_cumulative_hazard
    plot_cox_snell = methods.plot_cox_snell
    plot_strata = methods.plot_strata

    def _tables(self, alpha: float, per: float) -> list[Table]:
        return super()._tables(alpha, per) + _methods.baseline_tables(self)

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
        request = self._curves.request(newdata, times, strata)
        return request.frame(self._curves.hazard_of(request, EVENT, False)[0])

    def get_prediction(
        self,
        newdata: Any = None,
        times: Any = None,
        kind: str = "survival",
        *,
        monotone: bool = True,
        strata: Any = None,
        given: Any = None,
    ) -> PredictionResults:
        """Predict curves with delta-method standard errors.

        Parameters
        ----------
        newdata, times, monotone, strata, given
            As for ``predict_survival``.
        kind : {"survival", "cumulative_hazard", "hazard"}
            What to predict.

        Returns
        -------
        PredictionResults
            Its ``summary_frame(alpha)`` has standard errors and pointwise intervals.
        """
        if one_of("kind", kind, ("survival", "cumulative_hazard", "hazard")) != "hazard":
            return super().get_prediction(
                newdata, times, kind, monotone=monotone, strata=strata, given=given
            )
        return self._curves.hazard(self._curves.request(newdata, times, strata, given))

    def get_quantiles(
        self, newdata: Any = None, q: Any = 0.5, *, strata: Any = None
    ) -> PredictionResults:
        """Predict quantiles with standard errors and intervals.

        The limits are the times at which the curve reaches the confidence limits of its
        cumulative hazard at the quantile. One that it never reaches, or for a spline or
        piecewise baseline not within follow-up, is infinite.

        Parameters
        ----------
        newdata, q, strata
            As for ``predict_quantiles``.

        Returns
        -------
        PredictionResults
        """
        request = self._curves.quantile_request(newdata, q, strata)
        limits = functools.partial(self._curves.quantile_limits, request)
        return self._curves.labelled("quantile", request, self._curves.quantiles(request), limits)

    def plot_hazard(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        alpha: float | None = 0.05,
        labels: Sequence[str] | None = None,
        strata: Any = None,
        xlabel: str | None = None,
        time_unit: str | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw predicted hazards with pointwise intervals.

        Parameters
        ----------
        newdata, times, alpha, labels, strata, ax
            As for ``plot_survival``.
        xlabel : str, optional
            The label of the axis of time. By default, the time column's name or "Time".
        time_unit : str, optional
            Its unit, such as ``"year"``, which is added to the label. It converts nothing.

        Returns
        -------
        matplotlib.figure.Figure
        """
        # A Weibull hazard can be infinite at 0.
        times = self._curves.plot_times()[1:] if times is None else times
        request, names = self._curves.plot_request(newdata, times, strata, labels)
        prediction = self._curves.hazard(request, quiet=True)
        time = self._curves.time_axis(xlabel, time_unit)
        return self._curves.draw({"": prediction}, names, alpha, "Hazard", time, ax)
