"""The results of the illness-death models, and their predictions."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._base.methods import EquivalenceTesting
from ..._engines import likelihood as engine
from ..._formula import NewRows, prediction_times
from ..._inference import clipping
from ..._inference.prediction import (
    PredictionResults,
    Request,
    incidence_limits,
    non_negative_limits,
)
from ..._support.options import one_of, positive
from ..._support.warnings import NegativeHazardWarning, warn
from ..parametric._curves import hazard_limits
from ._contrasts import FrailtyContrasts
from ._posterior import FrailtyPosterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ._model import FrailtySemiCompeting

STATES = ("healthy", "ill", "dead_without_illness", "dead_after_illness")
Curve = tuple[np.ndarray, Any]


class FrailtyResults(EquivalenceTesting, FrailtyContrasts, FrailtyPosterior):
    """A fitted ``FrailtySemiCompeting`` or ``AdditiveMultiplicativeFrailty`` model.

    Coefficients are conditional on the frailty. Predictions are averaged over it, unless
    ``frailty=`` fixes its value.
    """

    __module__ = "addhaz"
    _title = "Illness-death model for semi-competing risks"
    model: FrailtySemiCompeting

    def _joint(self, request: Request, curve: Any, *args: Any, **options: Any) -> Any:
        """Call one of the engine's predictions that use every transition."""
        # Each row costs a quadrature at each time, and most designs repeat their rows.
        blocks = request.rows.blocks
        columns = np.column_stack([request.rows.strata, *blocks.values()])
        _, first, places = np.unique(columns, axis=0, return_index=True, return_inverse=True)
        designs = self.model._designs({key: values[first] for key, values in blocks.items()})
        clock = self.model._options["clock"]
        found = curve(self._fitted, request.times, *args, clock=clock, **designs, **options)

        def spread(estimate: engine.Estimate) -> engine.Estimate:
            value, se, at = *estimate, places.ravel()
            return engine.Estimate(value[:, at], None if se is None else se[:, at])

        return (
            {k: spread(e) for k, e in found.items()} if isinstance(found, dict) else spread(found)
        )

    def _curve(self, request: Request, estimate: engine.Estimate) -> Curve:
        # Up to the end of the shortest baseline, only a negative hazard can give a NaN.
        end = min(block.baselines[0].span[1] for block in self._fitted.layout.blocks.values())
        if np.isnan(estimate.value[request.times <= end]).any():
            warn(
                "A hazard turns negative for some of these covariates, so their probabilities "
                "are NaN from then on. Predict for rows and times within the range of the data.",
                NegativeHazardWarning,
            )
        return estimate.value.T, None if estimate.se is None else estimate.se.T**2

    def _transition(self, name: Any) -> str:
        return one_of("transition", name, self.model._transition_names)

    def _chance(
        self,
        request: Request,
        transition: str | None,
        frailty: float | None,
        illness_time: Any,
        monotone: bool,
        se: bool,
    ) -> Curve:
        """Return overall survival, that given a time of illness, or that of one transition."""
        frailty = None if frailty is None else positive("frailty", frailty)
        if transition is not None:
            if illness_time is not None:
                raise ValueError("Give transition or illness_time, not both.")
            name = self._transition(transition)
            one = partial(self._tabulate, request, name, engine.survival, frailty=frailty)
            kept = one(se, monotone=monotone)
            if monotone and self._is_rate().any():
                clipping.check(
                    request.times,
                    _minus_log(kept)[0],
                    _minus_log(one(False, monotone=False))[0],
                    lambda: _minus_log(one(True, monotone=False))[1],
                )
            return kept
        if illness_time is None:
            return self._curve(request, self._states(request, frailty, se)["alive"])
        if np.ndim(illness_time):
            raise ValueError("illness_time must be one time; predict once for each.")
        onset = prediction_times(illness_time, "illness_time", self._sample)[0]
        end = self._fitted.layout.blocks["illness"].baselines[0].span[1]
        if onset > end:
            raise ValueError(
                f"illness_time must be at most {end:.6g}, where follow-up for the illness ends."
            )
        return self._curve(
            request,
            self._joint(request, engine.survival_after_illness, onset, frailty=frailty, se=se),
        )

    def predict_survival(  # type: ignore[override]
        self,
        newdata: Any = None,
        times: Any = None,
        transition: str | None = None,
        *,
        frailty: float | None = None,
        illness_time: float | None = None,
        monotone: bool = True,
    ) -> pd.DataFrame:
        """Predict the probability of being alive, or the survival of one transition.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            By default, the rows used in the fit.
        times : array_like, optional
            From the origin, in any order. By default, 201 times across follow-up.
        transition : {"illness", "death", "death_after_illness"}, optional
            Give the survival that this hazard implies on its own clock, as if nothing competed
            with it. That is not the chance of any state: see ``predict_state_probabilities``.
        frailty : float, optional
            Condition on this frailty; 1 is the average. By default, average over the population.
        illness_time : float, optional
            Give the chance of being alive for someone who fell ill at this time. An early
            illness marks a frail subject, and that is allowed for.
        monotone : bool, default True
            For one transition, keep the curve from rising where its hazard is negative.

        Returns
        -------
        DataFrame
            Times down the index, and a column for each row of ``newdata``. NaN past the
            follow-up of a spline or piecewise baseline.
        """
        request = self._request(newdata, times, None)
        return request.frame(
            self._chance(request, transition, frailty, illness_time, monotone, False)[0]
        )

    def _request(self, newdata: Any, times: Any, strata: Any) -> Request:
        return super()._request(newdata, self._plot_times() if times is None else times, strata)

    def predict_cumulative_hazard(  # type: ignore[override]
        self,
        newdata: Any = None,
        times: Any = None,
        transition: str | None = None,
        *,
        frailty: float | None = None,
        illness_time: float | None = None,
        monotone: bool = True,
    ) -> pd.DataFrame:
        """Predict minus the log of ``predict_survival``.

        Parameters
        ----------
        newdata, times, transition, frailty, illness_time, monotone
            As for ``predict_survival``. With a ``transition`` and ``frailty=1``, this is the
            integral of the model's hazard.

        Returns
        -------
        DataFrame
        """
        request = self._request(newdata, times, None)
        return request.frame(
            _minus_log(self._chance(request, transition, frailty, illness_time, monotone, False))[0]
        )

    def predict_hazard(
        self, newdata: Any = None, times: Any = None, transition: str = "illness"
    ) -> pd.DataFrame:
        """Predict the hazard of one transition, at frailty 1.

        Parameters
        ----------
        newdata, times, transition
            As for ``predict_survival``.

        Returns
        -------
        DataFrame
        """
        request = self._request(newdata, times, None)
        return request.frame(self._hazard_of(request, self._transition(transition), False)[0])

    def _states(
        self, request: Request, frailty: float | None, se: bool
    ) -> dict[str, engine.Estimate]:
        frailty = None if frailty is None else positive("frailty", frailty)
        self.model._require_baseline_covariates()
        return self._joint(request, engine.state_probabilities, frailty=frailty, se=se)

    def predict_state_probabilities(
        self, newdata: Any = None, times: Any = None, *, frailty: float | None = None
    ) -> pd.DataFrame:
        """Predict the chance of each state, for subjects who are healthy at time 0.

        Parameters
        ----------
        newdata, times, frailty
            As for ``predict_survival``.

        Returns
        -------
        DataFrame
            ``healthy``, ``ill``, ``dead_without_illness`` and ``dead_after_illness``, which sum
            to one, indexed by ``row`` and ``time``.
        """
        request = self._request(newdata, times, None)
        states = self._states(request, frailty, False)
        self._curve(request, states["ill"])
        return request.long({name: states[name].value.T for name in STATES})

    def get_prediction(  # type: ignore[override]
        self,
        newdata: Any = None,
        times: Any = None,
        kind: str = "survival",
        transition: str | None = None,
        *,
        frailty: float | None = None,
        illness_time: float | None = None,
        monotone: bool = True,
    ) -> PredictionResults:
        """Predict curves with delta-method standard errors.

        Parameters
        ----------
        newdata, times, transition, frailty, illness_time, monotone
            As for ``predict_survival``.
        kind : str
            ``"survival"``, ``"cumulative_hazard"`` or ``"hazard"``; the name of a state; or
            ``"ever_ill"``, the cumulative incidence of the illness. A hazard is at frailty 1,
            and by default that of the illness.

        Returns
        -------
        PredictionResults
            Its ``summary_frame(alpha)`` has standard errors and pointwise intervals.
        """
        one_of("kind", kind, ("survival", "cumulative_hazard", "hazard", *STATES, "ever_ill"))
        request = self._request(newdata, times, None)
        if kind in ("survival", "cumulative_hazard"):
            curve = self._chance(request, transition, frailty, illness_time, monotone, True)
            if kind == "survival":
                return self._labelled(kind, request, curve, incidence_limits)
            return self._labelled(kind, request, _minus_log(curve), non_negative_limits)
        unused = (illness_time, frailty if kind == "hazard" else transition)
        if any(value is not None for value in unused):
            takes = "transition" if kind == "hazard" else "frailty"
            raise ValueError(
                f"Of transition, frailty and illness_time, kind={kind!r} takes only {takes}."
            )
        if kind == "hazard":
            name = self._transition("illness" if transition is None else transition)
            return self._labelled(
                kind, request, self._hazard_of(request, name, True), hazard_limits
            )
        return self._labelled(
            kind,
            request,
            self._curve(request, self._states(request, frailty, True)[kind]),
            incidence_limits,
        )

    @property
    def _time_label(self) -> str:
        return "time"

    def _panel(self, transition: str) -> str:
        reset = transition == "death_after_illness" and self.model._options["clock"] == "reset"
        return "death, by time since illness" if reset else transition.replace("_", " ")

    def plot_survival(  # type: ignore[override]
        self,
        newdata: Any = None,
        times: Any = None,
        transition: str | None = None,
        *,
        frailty: float | None = None,
        illness_time: float | None = None,
        alpha: float | None = 0.05,
        labels: Sequence[str] | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the curves of ``predict_survival`` with pointwise intervals.

        Parameters
        ----------
        newdata, times, alpha, labels, ax
            As for ``AdditiveHazardsResults.plot_survival``.
        transition, frailty, illness_time
            As for ``predict_survival``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..._output.plots.curves import curve_panels

        request, names = self._plot_request(newdata, times, None, labels)
        curve = self._chance(request, transition, frailty, illness_time, True, True)
        given = "" if illness_time is None else f"given illness at time {illness_time}"
        title = given if transition is None else self._panel(transition)
        prediction = self._labelled("survival", request, curve, incidence_limits)
        return curve_panels({title: prediction}, names, alpha, self._time_label, "Survival", ax)

    def plot_baseline_hazards(
        self, times: Any = None, *, alpha: float | None = 0.05, ax: Any = None
    ) -> Figure:
        """Draw each transition's hazard at frailty 1 and the covariates of ``baseline_params``.

        Parameters
        ----------
        times, alpha
            As for ``plot_survival``.
        ax : matplotlib.axes.Axes or array of them, optional
            Where to draw: one for each transition, or one for them all.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..._output.plots.curves import curve_panels

        times, curves = self._plot_times()[1:] if times is None else times, {}
        for name, fitted in self._fitted.layout.blocks.items():
            blocks = {
                k: np.zeros((1, len(block.names))) for k, block in self._sample.blocks.items()
            }
            if (key := self.model._key(name, "prop")) is not None:
                blocks[key] += fitted.origins
            rows = NewRows(pd.RangeIndex(1), np.ones(1, dtype=bool), blocks, np.zeros(1, np.intp))
            request = Request(rows, times, sample=self._sample)
            curves[self._panel(name)] = self._labelled(
                "hazard", request, self._hazard_of(request, name, True), hazard_limits
            )
        return curve_panels(curves, ["baseline"], alpha, self._time_label, "Hazard", ax)

    def plot_state_probabilities(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        frailty: float | None = None,
        labels: Sequence[str] | None = None,
        ax: Any = None,
    ) -> Figure:
        """Draw the state probabilities stacked, in a panel for each row of ``newdata``.

        Parameters
        ----------
        newdata, times, frailty, labels
            As for ``plot_survival``.
        ax : matplotlib.axes.Axes or array of them, optional
            Where to draw; one for each row.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..._output.plots.states import stacked_states

        request, names = self._plot_request(newdata, times, None, labels)
        states = self._states(request, frailty, False)
        self._curve(request, states["ill"])
        return stacked_states(
            {name: request.frame(states[name].value.T) for name in STATES}, names, ax
        )


def _minus_log(curve: Curve) -> Curve:
    value, variance = curve
    with np.errstate(divide="ignore", invalid="ignore"):
        return 0.0 - np.log(value), None if variance is None else variance / value**2
