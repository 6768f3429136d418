"""The results of ``CompetingRisksAH``, and their cumulative incidence."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._data.causes import find_cause
from ..._engines.least_squares.curves import Curves
from ..._engines.least_squares.fit import Fit
from ..._engines.least_squares.incidence import Incidence
from ..._inference.prediction import (
    PredictionResults,
    Request,
    incidence_limits,
    non_negative_limits,
    plain_limits,
)
from ..._output.summary import Table, amount, coefficient_table
from ..._support.options import listing, one_of
from ..additive._results import LeastSquaresResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ._model import CompetingRisksAH


class CompetingRisksAHResults(LeastSquaresResults):
    """A fitted ``CompetingRisksAH`` model.

    With several causes, ``predict`` and the residuals have a column for each. Survival means
    freedom from every cause, and needs cause-specific hazards.
    """

    __module__ = "addhaz"
    _title = "Additive hazards regression for competing risks"
    model: CompetingRisksAH

    @property
    def _subdistribution(self) -> bool:
        return self.model._options["hazard"] == "subdistribution"

    @cached_property
    def _by_cause(self) -> dict[int, Fit]:
        """The fit of each cause. Incidence needs all cause-specific ones, reported or not."""
        fits = dict(zip(self.model._options["fitted"], self._fits, strict=True))
        if self._subdistribution:
            return fits
        every = range(1, len(self._sample.outcome["cause_levels"]) + 1)
        return {k: fits.get(k) or Fit(self._fits[0].projection, k) for k in every}

    @cached_property
    def _any_cause(self) -> Fit:
        return Fit(self._fits[0].projection, None)

    def _code(self, cause: Any) -> int:
        fitted = self.model._options["fitted"]
        if cause is None and len(fitted) > 1:
            raise ValueError(
                f"Say which cause is meant, with cause= one of {listing(self.model.causes)}."
            )
        code = (
            fitted[0] if cause is None else find_cause(cause, self._sample.outcome["cause_levels"])
        )
        if code not in self._by_cause:
            raise ValueError(
                f"The subdistribution of {cause!r} was not fitted. Refit with that cause."
            )
        return code

    def _hazard_fit(self, cause: Any) -> Fit:
        if cause is None and len(self._fits) > 1 and not self._subdistribution:
            return self._any_cause
        return self._by_cause[self._code(cause)]

    def _event_times(self) -> np.ndarray:
        return (
            super()._event_times() if self._subdistribution else self._times_of([self._any_cause])
        )

    def _incidence(
        self, request: Request, code: int | None, monotone: bool, with_variance: bool
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the incidence of one cause, or of any if ``code`` is None."""
        codes = [k for k in self._by_cause if k == code or not self._subdistribution]
        target = np.array([code in (k, None) for k in codes], dtype=float)
        values = np.empty((len(request.rows.strata), len(request.times)))
        variances = np.empty_like(values) if with_variance else None
        for stratum, chosen, _, z in self._by_stratum(request.rows):
            curves = [Curves(self._by_cause[k], stratum) for k in codes]
            units = [self._units_of(curve.fit) for curve in curves]
            at = curves[0].locate(request.times)
            unknown = np.where(curves[0].beyond(request.times), np.nan, 0.0)
            distinct, back = np.unique(z, axis=0, return_inverse=True)
            found = np.empty((2, len(distinct), len(request.times)))
            for i, row in enumerate(distinct):
                path = Incidence(curves, row, monotone)
                found[0, i] = target @ path.at(at) + unknown
                if with_variance:
                    found[1, i] = path.variance(target, at, units) + unknown
            values[chosen] = found[0, back.ravel()]
            if variances is not None:
                variances[chosen] = found[1, back.ravel()]
        return np.clip(values, 0, 1) if monotone else values, variances

    def _survival(
        self, request: Request, monotone: bool, with_variance: bool
    ) -> tuple[np.ndarray, np.ndarray | None]:
        if self._subdistribution:
            raise ValueError(
                "Subdistribution hazards do not determine survival free of every cause. Use "
                "predict_cumulative_incidence, or fit hazard='cause-specific'."
            )
        incidence, variances = self._incidence(request, None, monotone, with_variance)
        return 1 - incidence, variances

    def predict_cumulative_incidence(
        self,
        newdata: Any = None,
        times: Any = None,
        cause: Any = None,
        *,
        monotone: bool = True,
        strata: Any = None,
    ) -> pd.DataFrame:
        """Predict the probability of having failed of one cause by each time.

        It is the product integral of the fitted hazards, and without covariates the
        Aalen-Johansen estimate. From cause-specific hazards, the incidences and survival sum
        to one.

        Parameters
        ----------
        newdata, times, monotone, strata
            As for ``predict_survival``.
        cause
            The cause. It may be left out if only one was fitted.

        Returns
        -------
        DataFrame
            Times down the index, and a column for each row of ``newdata``.
        """
        request = self._request(newdata, times, strata)
        return request.frame(self._incidence(request, self._code(cause), monotone, False)[0])

    def predict_cumulative_hazard(
        self,
        newdata: Any = None,
        times: Any = None,
        cause: Any = None,
        *,
        monotone: bool = True,
        strata: Any = None,
    ) -> pd.DataFrame:
        """Predict the cumulative cause-specific, or subdistribution, hazard.

        Parameters
        ----------
        newdata, times, monotone, strata
            As for ``predict_survival``.
        cause : optional
            By default, the only cause fitted; after a cause-specific fit of several, the hazard
            of any cause.

        Returns
        -------
        DataFrame
            Times down the index, and a column for each row of ``newdata``.
        """
        request = self._request(newdata, times, strata)
        return request.frame(self._hazard_of(self._hazard_fit(cause), request, monotone, False)[0])

    def baseline_cumulative_hazard(
        self, times: Any = None, cause: Any = None, *, monotone: bool = False
    ) -> pd.DataFrame:
        """Return the cumulative hazard of a subject whose covariates are all zero.

        Parameters
        ----------
        times, monotone
            As for ``AdditiveHazardsResults.baseline_cumulative_hazard``.
        cause : optional
            As for ``predict_cumulative_hazard``.

        Returns
        -------
        DataFrame
        """
        return self._baseline_of(self._hazard_fit(cause), times, monotone)

    def get_prediction(
        self,
        newdata: Any = None,
        times: Any = None,
        kind: str = "survival",
        cause: Any = None,
        *,
        monotone: bool = True,
        strata: Any = None,
    ) -> PredictionResults:
        """Predict curves with the uncertainty of every baseline and coefficient they rest on.

        Parameters
        ----------
        newdata, times, monotone, strata
            As for ``predict_survival``.
        kind : {"survival", "cumulative_incidence", "cumulative_hazard"}
            What to predict.
        cause : optional
            As for the ``predict_`` method of that kind.

        Returns
        -------
        PredictionResults
            Its ``summary_frame(alpha)`` has standard errors and pointwise intervals.
        """
        one_of("kind", kind, ("survival", "cumulative_incidence", "cumulative_hazard"))
        if kind == "survival":
            if cause is not None:
                raise ValueError(
                    "Survival has no cause. For one cause, use kind='cumulative_incidence'."
                )
            return super().get_prediction(newdata, times, monotone=monotone, strata=strata)
        request = self._request(newdata, times, strata)
        if kind == "cumulative_incidence":
            values = self._incidence(request, self._code(cause), monotone, True)
            return self._labelled(kind, request, values, incidence_limits)
        values = self._hazard_of(self._hazard_fit(cause), request, monotone, True)
        return self._labelled(
            kind, request, values, non_negative_limits if monotone else plain_limits
        )

    def plot_cumulative_incidence(
        self,
        newdata: Any = None,
        times: Any = None,
        cause: Any = None,
        *,
        alpha: float | None = 0.05,
        labels: Sequence[str] | None = None,
        strata: Any = None,
        ax: Axes | Sequence[Axes] | None = None,
    ) -> Figure:
        """Draw cumulative incidence curves with pointwise intervals.

        Parameters
        ----------
        newdata, times, alpha, labels, strata
            As for ``plot_survival``.
        cause : optional
            By default, every cause fitted, each in its own panel.
        ax : matplotlib.axes.Axes or array of them, optional
            Where to draw: one for each cause, or one for them all.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..._output.plots.curves import curve_panels

        request, names = self._plot_request(newdata, times, strata, labels)
        predictions = {
            str(item): self._labelled(
                "cumulative_incidence",
                request,
                self._incidence(request, self._code(item), True, True),
                incidence_limits,
            )
            for item in (self.model.causes if cause is None else [cause])
        }
        return curve_panels(predictions, names, alpha, self._time_label, "Cumulative incidence", ax)

    def _by_fit(self, values: np.ndarray, index: pd.Index) -> Any:
        if self.model._options["alone"]:
            return super()._by_fit(values, index)
        return pd.DataFrame(values.T, index, self.model.causes)

    def _tables(self, alpha: float, per: float) -> list[Table]:
        frame, names = self.summary_frame(alpha, per), self.model._sample.blocks["exog"].names
        causes = list(zip(self.model.causes, self._record["events"], strict=True))
        if not names:
            return [
                Table("Events by cause", ["", "events"], [[str(c), amount(n)] for c, n in causes])
            ]
        return [
            coefficient_table(
                f"Cause {cause} ({amount(events)} events): e{self._unit(per)[1:]}",
                frame.iloc[i * len(names) : (i + 1) * len(names)],
                alpha,
            )
            for i, (cause, events) in enumerate(causes)
        ]
