"""The results of ``CompetingRisksAH``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..._inference.equivalence import EquivalenceResult
from ..._inference.prediction import (
    PredictionResults,
    incidence_limits,
    non_negative_limits,
    plain_limits,
)
from ..._output.summary import Table, amount
from ..._support.options import one_of
from ..additive._partly_aalen_results import PartlyAalenResults
from ..additive._results import LeastSquaresResults
from . import _varying
from ._causes import CauseModel
from ._curves import CauseCurves

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class CompetingRisksAHResults(LeastSquaresResults):
    """A fitted ``CompetingRisksAH`` model.

    With several causes, ``predict`` and the residuals have a column for each. Survival means
    freedom from every cause, and needs cause-specific hazards.
    """

    _title = "Additive hazards regression for competing risks"
    model: CauseModel
    _curves: CauseCurves
    _curves_type = CauseCurves

    cumulative_coefficients = _varying.cumulative_coefficients
    cumulative_bse = _varying.cumulative_bse
    cumulative_conf_int = _varying.cumulative_conf_int
    test_effects = _varying.test_effects
    plot_cumulative = _varying.plot_cumulative

    @property
    def _time_varying(self) -> bool:
        return "varying" in self.model._sample.blocks

    def _one_cause(self, cause: Any) -> PartlyAalenResults:
        if not self._time_varying:
            raise ValueError(
                "The effects of this model are constant. For cumulative coefficients, build it "
                "with time_varying=True."
            )
        code, fitted = self._curves.code(cause), self.model._options["fitted"]
        if code not in fitted:
            raise ValueError(f"The effects on {cause!r} were not reported. Refit with that cause.")
        return PartlyAalenResults(*self._curves.alone(fitted.index(code)))

    def equivalence_test(
        self,
        term: str,
        margin: float,
        *,
        tau: float | None = None,
        alpha: float = 0.05,
        alternative: str = "equivalence",
    ) -> EquivalenceResult:
        options: dict[str, Any] = {"tau": tau, "alpha": alpha, "alternative": alternative}
        block = self.model._varying()
        for cause in self.model.causes:
            prefix = "" if self.model._options["alone"] else f"{cause}:"
            for name in (*block.names, *block.terms):
                if term == prefix + name:
                    test = self._one_cause(cause).equivalence_test(name, margin, **options)
                    return replace(test, term=prefix + test.term)
        return super().equivalence_test(term, margin, **options)

    def predict_cumulative_incidence(
        self,
        newdata: Any = None,
        times: Any = None,
        cause: Any = None,
        *,
        monotone: bool = True,
        strata: Any = None,
        given: Any = None,
    ) -> pd.DataFrame:
        """Predict the probability of having failed of one cause by each time.

        It is the product integral of the fitted hazards, and without covariates the
        Aalen-Johansen estimate. From cause-specific hazards, the incidences and survival sum
        to one.

        Parameters
        ----------
        newdata, times, monotone, strata, given
            As for ``predict_survival``.
        cause
            The cause. It may be left out if only one was fitted.

        Returns
        -------
        DataFrame
            Times down the index, and a column for each row of ``newdata``.
        """
        request = self._curves.request(newdata, times, strata, given)
        return request.frame(
            self._curves.incidence(request, self._curves.code(cause), monotone, False)[0]
        )

    def predict_cumulative_hazard(
        self,
        newdata: Any = None,
        times: Any = None,
        cause: Any = None,
        *,
        monotone: bool = True,
        strata: Any = None,
        given: Any = None,
    ) -> pd.DataFrame:
        """Predict the cumulative cause-specific, or subdistribution, hazard.

        Parameters
        ----------
        newdata, times, monotone, strata, given
            As for ``predict_survival``.
        cause : optional
            By default, the only cause fitted; after a cause-specific fit of several, the hazard
            of any cause.

        Returns
        -------
        DataFrame
            Times down the index, and a column for each row of ``newdata``.
        """
        request = self._curves.request(newdata, times, strata, given)
        return request.frame(
            self._curves.hazard_of(self._curves.fit_of(cause), request, monotone, False)[0]
        )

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
        fit, request = self._curves.fit_of(cause), self._curves.baseline_request(times)
        return request.frame(self._curves.hazard_of(fit, request, monotone, False)[0])

    def get_prediction(
        self,
        newdata: Any = None,
        times: Any = None,
        kind: str = "survival",
        cause: Any = None,
        *,
        monotone: bool = True,
        strata: Any = None,
        given: Any = None,
    ) -> PredictionResults:
        """Predict curves with the uncertainty of every baseline and coefficient they rest on.

        Parameters
        ----------
        newdata, times, monotone, strata, given
            As for ``predict_survival``.
        kind : {"survival", "cumulative_incidence", "cumulative_hazard"}
            What to predict.
        cause : optional
            The cause whose curve is wanted; survival is that free of every cause.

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
            return super().get_prediction(
                newdata, times, monotone=monotone, strata=strata, given=given
            )
        request = self._curves.request(newdata, times, strata, given)
        if kind == "cumulative_incidence":
            values = self._curves.incidence(request, self._curves.code(cause), monotone, True)
            return self._curves.labelled(kind, request, values, incidence_limits)
        values = self._curves.hazard_of(self._curves.fit_of(cause), request, monotone, True)
        return self._curves.labelled(
            kind, request, values, non_negative_limits if monotone else plain_limits
        )

    def predict_quantiles(
        self,
        newdata: Any = None,
        q: Any = 0.5,
        cause: Any = None,
        *,
        strata: Any = None,
        given: Any = None,
    ) -> pd.DataFrame:
        """Predict the time by which a share ``q`` of subjects have had the event.

        Parameters
        ----------
        newdata, strata, given
            As for ``predict_survival``. With ``given`` too, the times count from 0.
        q : float or array_like, default 0.5
            The shares; 0.5 gives the median.
        cause : optional
            The cause whose cumulative incidence is the risk. By default the only cause fitted
            or, from cause-specific hazards of several, any cause.

        Returns
        -------
        DataFrame
            ``q`` down the index, and a column for each row of ``newdata``: the first time at which
            the predicted risk reaches ``q``. NaN if it does not while the curve is known.
        """
        request = self._curves.quantile_request(newdata, q, strata, given)
        return request.frame(self._curves.quantile_times(request, cause))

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
        xlabel : str, optional
            The label of the axis of time. By default, the time column's name or "Time".
        time_unit : str, optional
            Its unit, such as ``"year"``, which is added to the label. It converts nothing.

        Returns
        -------
        matplotlib.figure.Figure
        """
        request, names = self._curves.plot_request(newdata, times, strata, labels)
        predictions = {
            str(item): self._curves.labelled(
                "cumulative_incidence",
                request,
                self._curves.incidence(request, self._curves.code(item), True, True),
                incidence_limits,
            )
            for item in (self.model.causes if cause is None else [cause])
        }
        time = self._curves.time_axis(xlabel, time_unit)
        return self._curves.draw(predictions, names, alpha, "Cumulative incidence", time, ax)

    def _heading(self, outcome: str | None) -> str:
        return f"Cause {super()._heading(self.model._outcomes[0] if outcome is None else outcome)}"

    def _tables(self, alpha: float, per: float) -> list[Table]:
        rows = [
            [c, amount(n)] for c, n in zip(self.model._outcomes, self._record.events, strict=True)
        ]
        tables = super()._tables(alpha, per)
        header = ["", "no effect: sup", "p", "constant effect: sup", "p"]
        tables += [
            Table(f"{self._heading(cause)}time-varying effects", header, tests["rows"])
            for cause, tests in self._recorded_tests().items()
            if tests["rows"]
        ]
        return tables or [Table("Events by cause", ["", "events"], rows)]

    def _recorded_tests(self) -> dict[str, Any]:
        """Return what the summary says of each cause's curves, resampling the first time only."""
        if self._record.tests is None and self._time_varying:
            causes = self.model.causes
            self._record.tests = {str(c): self._one_cause(c)._recorded_tests() for c in causes}
        return self._record.tests or {}

    def _notes(self) -> list[str]:
        causes: dict[str, list[str]] = {}
        for cause, tests in self._recorded_tests().items():
            for note in (tests["note"], *tests["rank_notes"]):
                causes.setdefault(note, []).append(cause)
        return [
            note if len(own) == len(self.model.causes) else f"Cause {', '.join(own)}: {note}"
            for note, own in causes.items()
        ] + super()._notes()
