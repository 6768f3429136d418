"""The prediction methods that every model of one event time offers."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._data.frames import as_frame, from_foreign, is_foreign_frame
from .._engines.nonparametric.curves import residual_hazard
from .._formula import NewRows, new_rows
from .._formula.means import means_by_stratum
from .._inference import thin_data as sparsity
from .._inference.prediction import (
    PredictionResults,
    Request,
    non_negative_limits,
    plain_limits,
    survival_limits,
)
from .._support.options import one_of
from .._support.warnings import DataWarning, warn
from .results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_CURVES = 10
_MOST_STEPS = 1_000


class CurveResults(Results):
    """Results whose subclass supplies the cumulative hazard of new rows."""

    def _cumulative_hazard(
        self, request: Request, monotone: bool, with_variance: bool
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Return (complete rows, times) values, and their variances if asked."""
        raise NotImplementedError

    def _event_times(self) -> np.ndarray:
        """Return the distinct event times, at which curves are given by default."""
        raise NotImplementedError

    def _plot_times(self) -> np.ndarray:
        """Return times that trace a curve: each event time, and the moment before it."""
        events = self._event_times()
        events = events[:: -(-len(events) // _MOST_STEPS)]
        end = min(self._sample.outcome["time"].max(), self._record.get("tau") or np.inf)
        return np.unique(np.r_[np.linspace(0, end, 101), events, events * (1 - 1e-9)])

    def _new_rows(self, newdata: Any, strata: Any, need_strata: bool = True) -> NewRows:
        order = self.model._options.get("columns")
        return new_rows(self._sample, newdata, strata, order, need_strata)

    def _request(self, newdata: Any, times: Any, strata: Any) -> Request:
        rows = self._new_rows(newdata, strata)
        return Request(rows, self._event_times() if times is None else times, sample=self._sample)

    def _survival(
        self, request: Request, monotone: bool, with_variance: bool
    ) -> tuple[np.ndarray, np.ndarray | None]:
        hazard, variance = self._cumulative_hazard(request, monotone, with_variance)
        survival = np.exp(-hazard)
        return survival, None if variance is None else variance * survival**2

    def predict_cumulative_hazard(
        self, newdata: Any = None, times: Any = None, *, monotone: bool = True, strata: Any = None
    ) -> pd.DataFrame:
        """Predict the cumulative hazard.

        Parameters
        ----------
        newdata, times, monotone, strata
            As for ``predict_survival``.

        Returns
        -------
        DataFrame
            Times down the index, and a column for each row of ``newdata``.
        """
        request = self._request(newdata, times, strata)
        return request.frame(self._cumulative_hazard(request, monotone, False)[0])

    def predict_survival(
        self, newdata: Any = None, times: Any = None, *, monotone: bool = True, strata: Any = None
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
            and stays within [0, 1].
        strata : array_like, optional
            The stratum of each new row, for a stratified model built from arrays.

        Returns
        -------
        DataFrame
            Times down the index, and a column for each row of ``newdata``. It is NaN for a row
            with a missing covariate, and past the follow-up of a nonparametric baseline.
        """
        request = self._request(newdata, times, strata)
        return request.frame(self._survival(request, monotone, False)[0])

    def get_prediction(
        self,
        newdata: Any = None,
        times: Any = None,
        kind: str = "survival",
        *,
        monotone: bool = True,
        strata: Any = None,
    ) -> PredictionResults:
        """Predict curves with the uncertainty of both the baseline and the coefficients.

        Parameters
        ----------
        newdata, times, monotone, strata
            As for ``predict_survival``.
        kind : {"survival", "cumulative_hazard"}
            What to predict.

        Returns
        -------
        PredictionResults
            Its ``summary_frame(alpha)`` has standard errors and pointwise intervals.
        """
        one_of("kind", kind, ("survival", "cumulative_hazard"))
        request = self._request(newdata, times, strata)
        if kind == "survival":
            return self._labelled(
                kind, request, self._survival(request, monotone, True), survival_limits
            )
        limits = non_negative_limits if monotone else plain_limits
        return self._labelled(
            kind, request, self._cumulative_hazard(request, monotone, True), limits
        )

    @cached_property
    def _lone_strata(self) -> np.ndarray:
        """The strata within one cluster, whose residuals sum to 0 and so show no variance."""
        if self._sample.groups is None or not self._by_unit:
            return np.empty(0, np.intp)
        return np.flatnonzero(sparsity.units_by_stratum(self._sample) == 1)

    def _labelled(
        self, kind: str, request: Request, values: tuple[np.ndarray, Any], limits: Any
    ) -> PredictionResults:
        predicted, variance = values
        lone = np.isin(request.rows.strata, self._lone_strata)
        if lone.any():
            variance = np.where(lone[:, None], np.nan, variance)
            warn(
                "A stratum within one cluster has no standard errors or intervals for its curves. "
                "If its subjects are independent, refit without cluster().",
                DataWarning,
            )
        se = request.frame(np.sqrt(variance), copy=False)
        return PredictionResults(kind, request.frame(predicted), se, limits)

    def _plot_request(
        self, newdata: Any, times: Any, strata: Any, labels: Sequence[str] | None
    ) -> tuple[Request, list[str]]:
        """Return the rows to draw, by default the few distinct ones fitted, and their labels."""
        rows = self._new_rows(newdata, strata)
        if newdata is None:
            rows, table = self._distinct(rows)
        elif self._sample.coding or isinstance(newdata, pd.DataFrame) or is_foreign_frame(newdata):
            table = as_frame(newdata)
        else:
            table = pd.DataFrame(index=rows.index)
        labels = from_foreign(labels)
        if labels is not None and len(labels) != len(rows.index):
            raise ValueError(f"labels must name each of the {len(rows.index)} curves.")
        request = Request(rows, self._plot_times() if times is None else times, sample=self._sample)
        return request, [
            str(label) for label in (self._describe(table) if labels is None else labels)
        ]

    def _distinct(self, rows: NewRows) -> tuple[NewRows, pd.DataFrame]:
        sample = self._sample
        columns = {n: b.values[:, j] for b in sample.blocks.values() for j, n in enumerate(b.names)}
        table = pd.DataFrame({"stratum": rows.strata, **columns}).drop_duplicates()
        if len(table) > _MOST_CURVES:
            raise ValueError(
                f"The data have {len(table):,} different covariate rows. Pass newdata, with a "
                "row for each curve to draw."
            )
        table = table.sort_values(list(table.columns))
        first = table.index.to_numpy()
        if sample.strata is not None:
            table["stratum"] = [sample.strata_labels[s] for s in table["stratum"]]
        blocks = {key: values[first] for key, values in rows.blocks.items()}
        index = pd.RangeIndex(len(first))
        return NewRows(index, rows.complete[first], blocks, rows.strata[first]), table.set_index(
            index
        )

    def _describe(self, table: pd.DataFrame) -> list[Any]:
        """Name rows by a text index, or else by the few columns in which they differ."""
        coding = self._sample.coding
        if coding is not None:
            used = {c for factor in coding.factors.values() for c in factor.expression.columns}
            used |= {"stratum", *(n for b in self._sample.blocks.values() for n in b.names)}
            table = table[[c for c in table.columns if c in used]]
        differing = [c for c in table.columns if table[c].nunique() > 1]
        if not pd.api.types.is_integer_dtype(table.index) or not 0 < len(differing) <= 3:
            return list(table.index)
        return [
            ", ".join(
                f"{c} = {v:g}" if isinstance(v, float) else f"{c} = {v}" for c, v in row.items()
            )
            for row in table[differing].to_dict("records")
        ]

    def plot_survival(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        alpha: float | None = 0.05,
        labels: Sequence[str] | None = None,
        strata: Any = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw predicted survival curves with pointwise intervals.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            A row for each curve. By default, the distinct rows fitted, if there are at most ten.
        times : array_like, optional
            Where to evaluate the curves. By default, throughout follow-up.
        alpha : float or None, default 0.05
            The intervals have level ``1 - alpha``; None leaves them out.
        labels : list of str, optional
            The legend. By default, the covariates in which the rows differ.
        strata : array_like, optional
            As for ``predict_survival``.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .._output.plots.curves import curve_panels

        request, names = self._plot_request(newdata, times, strata, labels)
        values = self._survival(request, True, True)
        prediction = self._labelled("survival", request, values, survival_limits)
        return curve_panels({"": prediction}, names, alpha, self._time_label, "Survival", ax)

    def plot_cox_snell(self, *, ax: Axes | None = None) -> Figure:
        """Draw the cumulative hazard of the Cox-Snell residuals, for a model of one event.

        If the model holds, the residuals are a censored unit exponential sample, and the curve
        follows the diagonal. A negative residual counts as 0. A nonparametric baseline pulls the
        curve toward the diagonal, so there a good plot is weak evidence.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .._output.plots.checks import cox_snell

        self._require_one_event("plot_cox_snell")
        expected = np.maximum(self.cox_snell_residuals.to_numpy(), 0.0)
        curve = residual_hazard(expected, self._mass(), *self._cox_snell_events(expected))
        return cox_snell(*curve, ax)

    def _cox_snell_events(self, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return where the events lie among the residuals, and their weights."""
        # The sum leaves out events that the fit did, such as those after tau.
        observed = (self.martingale_residuals + self.cox_snell_residuals).to_numpy() > 0.5
        return expected[observed], self._mass()[observed]

    def plot_strata(
        self, scale: str | None = None, *, ax: Axes | Sequence[Axes] | None = None
    ) -> Figure:
        """Draw each stratum's cumulative hazard, at the mean of the covariates.

        To see how a variable acts, fit it as ``strata()`` (Kay 1976, section 6.1). A constant
        excess risk makes the differences straight lines from 0, whose slopes are the excess
        risks. Proportional hazards make the logs parallel.

        Parameters
        ----------
        scale : {"difference", "log"}, optional
            Differences from the first stratum, or logs. By default, a panel for each.
        ax : matplotlib.axes.Axes or a pair of them, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .._output.plots.checks import strata_panels

        self._require_one_event("plot_strata")
        one_of("scale", scale, (None, "difference", "log"))
        sample = self._sample
        if not 2 <= len(sample.strata_levels) <= _MOST_CURVES:
            raise ValueError(
                f"plot_strata needs from 2 to {_MOST_CURVES} strata, and the model has "
                f"{len(sample.strata_levels)}. Fit the variable to check as strata(), cut into a "
                "few groups if it is continuous."
            )
        request = Request(self._each_stratum(at_mean=True), self._plot_times())
        curves = request.frame(self._cumulative_hazard(request, False, False)[0])
        if sample.coding is not None:
            name = ", ".join(
                sample.coding.factors[k].expression.label for k in sample.coding.strata
            )
            curves.columns = [f"{name} = {label}" for label in curves.columns]
        scales = [scale] if scale else ["difference", "log"]
        return strata_panels(curves, scales, self._time_label, ax)

    def _require_one_event(self, method: str) -> None:
        if "event" not in self._sample.outcome:
            raise ValueError(
                f"{method} is for models of one event. To check one cause or transition, fit it "
                "alone, as with Surv(time, cause == 1)."
            )

    def _each_stratum(self, at_mean: bool) -> NewRows:
        """Return a row for each stratum, with the covariates at their means or at zero."""
        sample = self._sample
        labels = sample.strata_labels or ["baseline"]
        blocks = {k: np.zeros((len(labels), len(b.names))) for k, b in sample.blocks.items()}
        if at_mean:
            blocks = means_by_stratum(sample, self._mass())
        places = np.arange(len(labels))
        return NewRows(pd.Index(labels), np.ones(len(labels), dtype=bool), blocks, places)

    def _mass(self) -> np.ndarray:
        """Return the weight of all copies of each row."""
        sample, mass = self._sample, np.ones(len(self._sample))
        for weights in (sample.weights, sample.freq_weights):
            mass = mass if weights is None else mass * weights
        return mass

    @property
    def _time_label(self) -> str:
        label = self._sample.labels.get("time", "endog")
        return "time" if label == "endog" else label
