"""Additive cause-specific and subdistribution hazards."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._base.covariance import Resampling
from .._base.least_squares import (
    LeastSquaresModel,
    LeastSquaresResults,
    time_effect_options,
)
from .._base.model import caller_variables
from .._base.prediction import (
    PredictionResults,
    Request,
    incidence_limits,
    non_negative_limits,
    plain_limits,
)
from .._base.summary import Table, amount, coefficient_table
from .._estimation.least_squares.curves import Curves
from .._estimation.least_squares.estimator import Estimator
from .._estimation.least_squares.fit import Fit
from .._estimation.least_squares.incidence import Incidence
from .._formula import Sample, sample_from_arrays, sample_from_formula
from .._formula.arrays import matrix_columns
from .._formula.causes import check_censoring_time, code_causes, find_cause
from .._formula.newdata import check_tau
from .._options import listing, one_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class CompetingRisksAH(LeastSquaresModel):
    """Additive hazards for competing causes of failure.

    Each cause's hazard is ``h0(t) + g(t) z'b``, with its own baseline and coefficients. Most
    users build the model with ``from_formula``.

    Parameters
    ----------
    endog, exog, entry, strata, groups, weights, freq_weights, missing, time_effect, time_scale
        As for ``AdditiveHazards``. The subdistribution hazard takes no ``entry``.
    status : array_like
        The cause of each failure, or the censoring code: numbers, strings or a Categorical.
    hazard : {"cause-specific", "subdistribution"}
        The cause-specific hazard is the rate among those still free of every event. The
        subdistribution hazard keeps those who failed of other causes at risk, and so maps
        directly to the cumulative incidence.
    cause : optional
        One cause, or a list of them. By default, all. Parameter names start with their cause,
        as in ``cancer:rx``, unless one cause is named alone.
    censored : default 0
        The code of a censored row, or None if nobody is censored.
    censoring_time : array_like, optional
        For the subdistribution hazard, when each subject's follow-up would have ended, if that
        is known. Otherwise Fine and Gray's weights are estimated, within each stratum.

    References
    ----------
    Chong (2012), PhD thesis, National University of Singapore, chapter 2.
    """

    __module__ = "addhaz"

    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: Any,
        *,
        entry: Any = None,
        strata: Any = None,
        groups: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        missing: str = "drop",
        hazard: str = "cause-specific",
        cause: Any = None,
        censored: Any = 0,
        censoring_time: Any = None,
        time_effect: str | Callable[[Any], Any] = "constant",
        time_scale: float = 1,
    ) -> None:
        options = time_effect_options(time_effect, time_scale)
        if status is None:
            raise ValueError("status must hold the cause of each failure, or the censoring code.")
        sample = sample_from_arrays(
            {"time": ("endog", endog), "cause": ("status", status), "entry": ("entry", entry)},
            {"exog": matrix_columns(exog, "exog")},
            strata=strata,
            groups=groups,
            weights=weights,
            freq_weights=freq_weights,
            missing=missing,
            extra_columns={"censoring_time": censoring_time},
        )
        self._setup(sample, **_cause_options(sample, hazard, cause, censored), **options)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        weights: Any = None,
        freq_weights: Any = None,
        missing: str = "drop",
        hazard: str = "cause-specific",
        cause: Any = None,
        censored: Any = 0,
        censoring_time: Any = None,
        time_effect: str | Callable[[Any], Any] = "constant",
        time_scale: float = 1,
    ) -> CompetingRisksAH:
        """Build the model from an R-style formula.

        Parameters
        ----------
        formula : str
            ``Surv(time, cause) ~ ...``, or ``Surv(start, stop, cause) ~ ...`` for cause-specific
            hazards.
        data, subset, weights, freq_weights, missing, time_effect, time_scale
            As for ``AdditiveHazards.from_formula``.
        hazard, cause, censored, censoring_time
            As for the class; ``censoring_time`` may name a column.

        Returns
        -------
        CompetingRisksAH
        """
        options = time_effect_options(time_effect, time_scale)
        sample = sample_from_formula(
            formula,
            data,
            caller=caller_variables(),
            model=cls.__name__,
            outcome="competing",
            roles={None: "exog", "const": "exog"},
            subset=subset,
            weights=weights,
            freq_weights=freq_weights,
            missing=missing,
            extra_columns={"censoring_time": censoring_time},
        )
        options.update(_cause_options(sample, hazard, cause, censored))
        return cls._blank()._setup(sample, **options)

    @property
    def causes(self) -> list[Any]:
        """The causes whose coefficients are reported."""
        return [self._sample.outcome["cause_levels"][k - 1] for k in self._options["fitted"]]

    def _parameters(self) -> tuple[list[str], dict[str, list[int]]]:
        names, terms = super()._parameters()
        if self._options["alone"]:
            return names, terms
        return [f"{cause}:{name}" for cause in self.causes for name in names], {
            f"{cause}:{term}": [i * len(names) + j for j in places]
            for i, cause in enumerate(self.causes)
            for term, places in terms.items()
        }

    def _sections(self) -> list[tuple[str | None, str]]:
        if self._options["alone"]:
            return super()._sections()
        names = self._sample.blocks["exog"].names
        return [(str(cause), name) for cause in self.causes for name in names]

    def _status(self) -> np.ndarray:
        return self._sample.outcome["cause"]

    def _observed(self, tau: float | None) -> np.ndarray:
        observed = super()._observed(tau)
        return observed * np.isin(observed, self._options["fitted"])

    def _estimator(self, record: dict[str, Any]) -> Estimator:
        subdistribution = self._options["hazard"] == "subdistribution"
        return Estimator(tuple(self._options["fitted"]), subdistribution)

    def fit(
        self,
        cov_type: str | None = None,
        *,
        tau: float | None = None,
        n_boot: int = 1000,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> CompetingRisksAHResults:
        """Estimate the excess risks of each cause, and their joint covariance.

        Parameters
        ----------
        cov_type, tau, n_boot, rng, n_jobs, progress
            As for ``AdditiveHazards.fit``. With estimated censoring weights the default is
            ``"robust"``, which allows for estimating them, and the jackknife refits.

        Returns
        -------
        CompetingRisksAHResults
        """
        tau = check_tau(tau)
        observed = self._observed(tau)
        events = [int(self._sample.total(observed == k)) for k in self._options["fitted"]]
        if 0 in events:
            raise ValueError(
                f"There are no events of cause {self.causes[events.index(0)]!r} by tau={tau:g}. "
                "Use a later tau, or choose the other causes with cause=."
            )
        resampling = Resampling(n_boot, rng, n_jobs, progress)
        record, fits = self._fit(cov_type, tau, resampling, events=events)
        record["facts"].append(["Hazard", self._options["hazard"]])
        if self._options["hazard"] == "subdistribution":
            known = "censoring_time" in self._sample.outcome
            record["facts"].append(["Censoring", "known times" if known else "estimated weights"])
        return CompetingRisksAHResults(self, record, fits)


def _cause_options(sample: Sample, hazard: str, cause: Any, censored: Any) -> dict[str, Any]:
    """Code the sample's causes, and check the options that concern them."""
    one_of("hazard", hazard, ("cause-specific", "subdistribution"))
    if hazard == "subdistribution" and "entry" in sample.outcome:
        raise ValueError(
            "The subdistribution hazard does not take delayed entry, or (start, stop] rows. "
            "Use hazard='cause-specific', which also predicts cumulative incidence."
        )
    levels = code_causes(sample, censored)
    alone = cause is not None and np.ndim(cause) == 0
    wanted = levels if cause is None else [cause] if alone else list(cause)
    fitted = list(dict.fromkeys(find_cause(item, levels) for item in wanted))
    if not fitted:
        raise ValueError(f"cause is empty. Choose from {listing(levels)}, or pass None for all.")
    if "censoring_time" in sample.outcome:
        if hazard != "subdistribution":
            raise ValueError("censoring_time belongs to hazard='subdistribution'.")
        check_censoring_time(sample, fitted)
    return {"hazard": hazard, "fitted": fitted, "alone": alone}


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
        from ..graphics._curves import curve_panels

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
