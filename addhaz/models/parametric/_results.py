"""Likelihood models of one event time: the likelihood engine with a single transition."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._engines import likelihood as engine
from ..._engines.likelihood.quantiles import quantile_limit, quantiles
from ..._inference import clipping
from ..._inference.prediction import PredictionResults, Request, plain_limits
from ..._support.options import one_of, probability
from ._curves import LikelihoodResults, hazard_limits
from ._likelihood import LikelihoodModel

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
        try:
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
        except ValueError as error:
            raise ValueError(self._in_user_words(str(error))) from None
        return [transition], []

    def _spread_transitions(self, steps: Mapping[str, float]) -> Sequence[engine.Transition]:
        sample = self._sample
        time, event = sample.outcome["time"], sample.outcome["event"]
        entry = sample.outcome.get("entry", np.zeros(len(sample)))
        transition = engine.single_transition(
            engine.coarse_times.spread(time, event, steps["time"], entry),
            self._copies(event),
            entry=self._copies(entry),
            strata=None if sample.strata is None else self._copies(sample.strata),
            baseline=self.baseline,
            knots=self._options["knots"],
            counts=self._shared_counts,
            **{role: self._copies(z) for role, z in self._training_design(EVENT).items()},
        )
        return [transition]


class ParametricResults(LikelihoodResults):
    """Results with a smooth hazard, and so with quantiles."""

    def _cumulative_hazard(
        self, request: Request, monotone: bool, with_variance: bool
    ) -> tuple[np.ndarray, np.ndarray | None]:
        values, variances = self._tabulate(
            request, EVENT, engine.cumulative_hazard, with_variance, monotone=monotone
        )
        if monotone and self._is_rate().any():
            raw = functools.partial(self._cumulative_hazard, request, False)
            clipping.check(request.times, values, raw(False)[0], lambda: raw(True)[1])
        return values, variances

    def _hazard(self, request: Request, quiet: bool = False) -> PredictionResults:
        # This fit lets the hazard be negative, so limits cut at 0 would hide how far.
        signed = self.model.baseline == "weibull" and self._is_rate().any()
        values = self._hazard_of(request, EVENT, True, quiet)
        return self._labelled("hazard", request, values, plain_limits if signed else hazard_limits)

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
        return request.frame(self._hazard_of(request, EVENT, False)[0])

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
        return self._hazard(self._request(newdata, times, strata))

    def _quantiles(
        self, newdata: Any, q: Any, strata: Any, with_variance: bool
    ) -> tuple[Request, Any]:
        shares = [probability("q", value) for value in np.atleast_1d(q).tolist()]
        if not shares:
            raise ValueError("q must be a share between 0 and 1, or a non-empty list of them.")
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
        request, values = self._quantiles(newdata, q, strata, True)
        limits = functools.partial(self._quantile_limits, request)
        return self._labelled("quantile", request, values, limits)

    def _quantile_limits(
        self, request: Request, value: np.ndarray, se: np.ndarray, z: float
    ) -> tuple[np.ndarray, ...]:
        limits = (self._tabulate(request, EVENT, quantile_limit, False, z=k)[0] for k in (-z, z))
        return tuple(request.frame(limit).to_numpy() for limit in limits)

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
        from ..._output.plots.curves import curve_panels

        # A Weibull hazard can be infinite at 0.
        times = self._plot_times()[1:] if times is None else times
        request, names = self._plot_request(newdata, times, strata, labels)
        prediction = self._hazard(request, quiet=True)
        return curve_panels({"": prediction}, names, alpha, self._time_label, "Hazard", ax)
