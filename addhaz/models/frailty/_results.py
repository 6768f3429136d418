"""The results of the illness-death models, and their predictions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._data.new_rows import NewRows
from ..._engines import likelihood as engine
from ..._engines.likelihood.fit_check import aalen_johansen, illness_death_stays
from ..._inference.prediction import (
    PredictionResults,
    Request,
    hazard_limits,
    incidence_limits,
    non_negative_limits,
)
from ..._output.plots.states import stacked_states
from ..._output.summary import Table, amount
from ..._support.options import one_of
from ._curves import IllnessDeathCurves, minus_log
from ._fit_check import plot_fit
from ._illness_death import IllnessDeathModel
from ._inference import FrailtyInference

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

STATES = ("healthy", "ill", "dead_without_illness", "dead_after_illness")
_ONE_EVENT = (
    "{} is for models of one event. To check one cause or transition, fit it alone, as with "
    "Surv(time, cause == 1)."
)


class FrailtyResults(FrailtyInference):
    """A fitted ``FrailtySemiCompeting`` or ``AdditiveMultiplicativeFrailty`` model.

    Coefficients are conditional on the frailty. Predictions are averaged over it, unless
    ``frailty=`` fixes its value.
    """

    _title = "Illness-death model for semi-competing risks"
    model: IllnessDeathModel
    _curves: IllnessDeathCurves
    _curves_type = IllnessDeathCurves

    def _why_no_bootstrap(self) -> str | None:
        if self.model._sample.outcome.keys() & {"entry", "last_free"}:
            return "it cannot imitate visits or late entry"
        label = self.model._outcome_term()
        return f"{label!r} is part of the outcome" if label else super()._why_no_bootstrap()

    def _null_statistic(self) -> Callable[[Any], float]:
        return engine.NullModel(self._curves.solved, self.model._engine_options()).statistic

    def _baseline_tables(self) -> list[Table]:
        with_terms = {parameter.outcome for parameter in self.model._parameters}
        events = zip(self.model._transition_names, self._record.events, strict=True)
        bare = [[name, amount(n)] for name, n in events if name not in with_terms]
        tables = [Table("Transitions without covariates", ["", "events"], bare)] * bool(bare)
        return tables + super()._baseline_tables()

    def predict_survival(  # type: ignore[override]
        self,
        newdata: Any = None,
        times: Any = None,
        transition: str | None = None,
        *,
        frailty: float | None = None,
        illness_time: float | None = None,
        monotone: bool = True,
        given: Any = None,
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
        given : float, optional
            Give the chance of being alive for those who are alive at this time, ill or not.

        Returns
        -------
        DataFrame
            Times down the index, and a column for each row of ``newdata``. NaN past the
            follow-up of a spline or piecewise baseline.
        """
        request = self._curves.request(newdata, times, given=given)
        return request.frame(
            self._curves.chance(request, transition, frailty, illness_time, monotone, False)[0]
        )

    def predict_cumulative_hazard(  # type: ignore[override]
        self,
        newdata: Any = None,
        times: Any = None,
        transition: str | None = None,
        *,
        frailty: float | None = None,
        illness_time: float | None = None,
        monotone: bool = True,
        given: Any = None,
    ) -> pd.DataFrame:
        """Predict minus the log of ``predict_survival``.

        Parameters
        ----------
        newdata, times, transition, frailty, illness_time, monotone, given
            As for ``predict_survival``. With a ``transition`` and ``frailty=1``, this is the
            integral of the model's hazard.

        Returns
        -------
        DataFrame
        """
        request = self._curves.request(newdata, times, given=given)
        return request.frame(
            minus_log(
                self._curves.chance(request, transition, frailty, illness_time, monotone, False)
            )[0]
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
        request = self._curves.request(newdata, times)
        return request.frame(
            self._curves.hazard_of(request, self._curves.transition(transition), False)[0]
        )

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
        request = self._curves.request(newdata, times)
        states = self._curves.states(request, frailty, False)
        self._curves.values(request, states["ill"])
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
        given: Any = None,
    ) -> PredictionResults:
        """Predict curves with delta-method standard errors.

        Parameters
        ----------
        newdata, times, transition, frailty, illness_time, monotone, given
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
        request = self._curves.request(newdata, times, given=given)
        if kind in ("survival", "cumulative_hazard"):
            curve = self._curves.chance(request, transition, frailty, illness_time, monotone, True)
            if kind == "survival":
                return self._curves.labelled(kind, request, curve, incidence_limits)
            return self._curves.labelled(kind, request, minus_log(curve), non_negative_limits)
        if given is not None:
            raise ValueError(f"given is for overall survival, and kind={kind!r} does not take it.")
        unused = (illness_time, frailty if kind == "hazard" else transition)
        if any(value is not None for value in unused):
            takes = "transition" if kind == "hazard" else "frailty"
            raise ValueError(
                f"Of transition, frailty and illness_time, kind={kind!r} takes only {takes}."
            )
        if kind == "hazard":
            name = self._curves.transition("illness" if transition is None else transition)
            return self._curves.labelled(
                kind, request, self._curves.hazard_of(request, name, True), hazard_limits
            )
        return self._curves.labelled(
            kind,
            request,
            self._curves.values(request, self._curves.states(request, frailty, True)[kind]),
            incidence_limits,
        )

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
        xlabel: str | None = None,
        time_unit: str | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the curves of ``predict_survival`` with pointwise intervals.

        Parameters
        ----------
        newdata, times, alpha, labels, ax
            As for ``AdditiveHazardsResults.plot_survival``.
        transition, frailty, illness_time
            As for ``predict_survival``.
        xlabel : str, optional
            The label of the axis of time. By default, the time column's name or "Time".
        time_unit : str, optional
            Its unit, such as ``"year"``, which is added to the label. It converts nothing.

        Returns
        -------
        matplotlib.figure.Figure
        """
        request, names = self._curves.plot_request(newdata, times, None, labels)
        curve = self._curves.chance(request, transition, frailty, illness_time, True, True)
        given = "" if illness_time is None else f"given illness at time {illness_time}"
        title = given if transition is None else self._curves.panel(transition)
        prediction = self._curves.labelled("survival", request, curve, incidence_limits)
        time = self._curves.time_axis(xlabel, time_unit)
        return self._curves.draw({title: prediction}, names, alpha, "Survival", time, ax)

    def plot_baseline_hazards(
        self,
        times: Any = None,
        *,
        alpha: float | None = 0.05,
        xlabel: str | None = None,
        time_unit: str | None = None,
        ax: Any = None,
    ) -> Figure:
        """Draw each transition's hazard at frailty 1 and the covariates of ``baseline_params``.

        Parameters
        ----------
        times, alpha
            As for ``plot_survival``.
        ax : matplotlib.axes.Axes or array of them, optional
            Where to draw: one for each transition, or one for them all.
        xlabel : str, optional
            The label of the axis of time. By default, the time column's name or "Time".
        time_unit : str, optional
            Its unit, such as ``"year"``, which is added to the label. It converts nothing.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if times is None:
            times = np.linspace(0, self._curves.plot_times()[-1], 201)[1:]
        curves = {}
        for name, fitted in self._curves.fitted.layout.blocks.items():
            blocks = {
                k: np.zeros((1, len(block.names)))
                for k, block in self._curves.sample.blocks.items()
            }
            if (key := self.model._key(name, "prop")) is not None:
                blocks[key] += fitted.origins
            rows = NewRows(pd.RangeIndex(1), np.ones(1, dtype=bool), blocks, np.zeros(1, np.intp))
            request = Request(rows, times, sample=self._curves.sample)
            curves[self._curves.panel(name)] = self._curves.labelled(
                "hazard", request, self._curves.hazard_of(request, name, True), hazard_limits
            )
        time = self._curves.time_axis(xlabel, time_unit)
        # On a clock that is reset, time starts at 0 whenever the subjects entered.
        time = time._replace(start=0.0) if self.model._options["clock"] == "reset" else time
        return self._curves.draw(curves, ["baseline"], alpha, "Hazard", time, ax)

    def plot_state_probabilities(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        frailty: float | None = None,
        labels: Sequence[str] | None = None,
        xlabel: str | None = None,
        time_unit: str | None = None,
        ax: Any = None,
    ) -> Figure:
        """Draw the state probabilities stacked, in a panel for each row of ``newdata``.

        Parameters
        ----------
        newdata, times, frailty, labels
            As for ``plot_survival``.
        ax : matplotlib.axes.Axes or array of them, optional
            Where to draw; one for each row.
        xlabel : str, optional
            The label of the axis of time. By default, the time column's name or "Time".
        time_unit : str, optional
            Its unit, such as ``"year"``, which is added to the label. It converts nothing.

        Returns
        -------
        matplotlib.figure.Figure
        """
        request, names = self._curves.plot_request(newdata, times, None, labels)
        states = self._curves.states(request, frailty, False)
        self._curves.values(request, states["ill"])
        return stacked_states(
            {name: request.frame(states[name].value.T) for name in STATES},
            names,
            self._curves.time_axis(xlabel, time_unit),
            ax,
        )

    def plot_fit(
        self,
        by: Any = None,
        *,
        xlabel: str | None = None,
        time_unit: str | None = None,
        ax: Any = None,
    ) -> Figure:
        """Draw the fitted chance of each state over the Aalen-Johansen estimate, for each group.

        The fitted curves are the same estimator, given the events that the model expects of those
        at risk. After late entries both start from health, once enough are at risk. With
        ``last_free``, the observed curves place each illness within its interval as the fit
        expects, so they cannot show a misfit between visits.

        Parameters
        ----------
        by : str or array_like, optional
            The name of a covariate, or a value for each row. A number with more than six values
            is cut into thirds. By default all subjects are one group.
        ax : array of matplotlib.axes.Axes, optional
            Where to draw; one for each of the four states.
        xlabel : str, optional
            The label of the axis of time. By default, the time column's name or "Time".
        time_unit : str, optional
            Its unit, such as ``"year"``, which is added to the label. It converts nothing.

        Returns
        -------
        matplotlib.figure.Figure
        """
        stays = illness_death_stays(self._curves.fitted, self._curves.transitions)
        return plot_fit(
            self._curves,
            stays,
            STATES,
            aalen_johansen,
            by,
            self._curves.time_axis(xlabel, time_unit),
            ax,
        )

    def plot_cox_snell(self, *, ax: Axes | None = None) -> Figure:
        """Not available: it is for models of one event."""
        raise ValueError(_ONE_EVENT.format("plot_cox_snell"))

    def plot_strata(self, scale: str | None = None, *, ax: Any = None) -> Figure:
        """Not available: an illness-death model has no strata."""
        raise ValueError(_ONE_EVENT.format("plot_strata"))
