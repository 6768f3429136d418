"""The predictions that every results class offers. ``Results`` takes each one by name."""

from __future__ import annotations

from typing import Any, Protocol

import pandas as pd

from .._inference.prediction import PredictionResults
from .._support.options import one_of
from .curves import ModelCurves


class HoldsCurves(Protocol):
    """Results, as far as predictions need them."""

    @property
    def _curves(self) -> ModelCurves: ...


def predict_cumulative_hazard(
    self: HoldsCurves,
    newdata: Any = None,
    times: Any = None,
    *,
    monotone: bool = True,
    strata: Any = None,
    given: Any = None,
) -> pd.DataFrame:
    """Predict the cumulative hazard.

    Parameters
    ----------
    newdata, times, monotone, strata, given
        As for ``predict_survival``.

    Returns
    -------
    DataFrame
        Times down the index, and a column for each row of ``newdata``.
    """
    request = self._curves.request(newdata, times, strata, given)
    return request.frame(self._curves.cumulative_hazard(request, monotone, False)[0])


def predict_survival(
    self: HoldsCurves,
    newdata: Any = None,
    times: Any = None,
    *,
    monotone: bool = True,
    strata: Any = None,
    given: Any = None,
) -> pd.DataFrame:
    """Predict the probability of surviving past each time.

    Parameters
    ----------
    newdata : DataFrame or dict, optional
        Covariates, held fixed from time 0. By default, the rows used in the fit. A model
        built from arrays also takes an array.
    times : array_like, optional
        In any order. By default, the event times.
    monotone : bool, default True
        Replace the cumulative hazard by its running maximum, so that the curve never rises
        and stays within [0, 1]. Net survival, for an additive offset of 0, is left as it is.
    strata : array_like, optional
        The stratum of each new row, for a stratified model built from arrays.
    given : float, optional
        Predict for subjects who are free of the event at this time, as an age scale needs.
        The times still count from 0, and survival is 1 up to ``given``.

    Returns
    -------
    DataFrame
        Times down the index, and a column for each row of ``newdata``. It is NaN for a row
        with a missing covariate, and past the follow-up of a nonparametric baseline.
    """
    request = self._curves.request(newdata, times, strata, given)
    return request.frame(self._curves.survival(request, monotone, False)[0])


def get_prediction(
    self: HoldsCurves,
    newdata: Any = None,
    times: Any = None,
    kind: str = "survival",
    *,
    monotone: bool = True,
    strata: Any = None,
    given: Any = None,
) -> PredictionResults:
    """Predict curves with the uncertainty of both the baseline and the coefficients.

    Parameters
    ----------
    newdata, times, monotone, strata, given
        As for ``predict_survival``.
    kind : {"survival", "cumulative_hazard"}
        What to predict.

    Returns
    -------
    PredictionResults
        Its ``summary_frame(alpha)`` has standard errors and pointwise intervals.
    """
    one_of("kind", kind, ("survival", "cumulative_hazard"))
    return self._curves.prediction(
        kind, self._curves.request(newdata, times, strata, given), monotone
    )


def predict_quantiles(
    self: HoldsCurves, newdata: Any = None, q: Any = 0.5, *, strata: Any = None, given: Any = None
) -> pd.DataFrame:
    """Predict the time by which a share ``q`` of subjects have had the event.

    In the illness-death models, the event is death.

    Parameters
    ----------
    newdata, strata, given
        As for ``AdditiveHazardsResults.predict_survival``. With ``given`` too, the times count
        from 0.
    q : float or array_like, default 0.5
        The shares; 0.5 gives the median.

    Returns
    -------
    DataFrame
        ``q`` down the index, and a column for each row of ``newdata``: the first time at which
        the predicted risk reaches ``q``. NaN if it does not while the curve is known.
    """
    request = self._curves.quantile_request(newdata, q, strata, given)
    return request.frame(self._curves.quantile_times(request))
