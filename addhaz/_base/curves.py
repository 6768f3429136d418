"""A fit's curves and residuals, which its results hold and put into labelled form."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .._data.new_rows import NewRows, prediction_times
from .._data.sample import Sample
from .._engines.risk_sets import counting
from .._engines.risk_sets.crossings import first_crossings
from .._engines.standardised.mean_curve import MeanCurve
from .._formula import new_rows
from .._formula.means import means_by_stratum
from .._inference import thin_data
from .._inference.prediction import (
    PredictionResults,
    Request,
    Values,
    either_limits,
    log_limits,
    non_negative_limits,
    plain_limits,
    survival_limits,
)
from .._output.plots.axes import TimeAxis
from .._output.plots.curves import curve_panels
from .._support.options import probability
from .._support.warnings import DataWarning, NegativeHazardWarning, warn, withheld
from . import legends
from .model import Model
from .record import FitRecord
from .rows import mass_of, new_offset, offset_of, units_of

_MOST_STEPS = 1_000
# Floating point ends near exp(709), and the baseline's own size needs some of that room.
_LARGEST_EXPONENT = 650


class ModelCurves:
    """What a fit gives from its data. A subclass supplies the methods that come first.

    It keeps the engine's fit as the cached property ``solved``, which loaded results find again.
    """

    def __init__(self, model: Model, record: FitRecord, solved: Any = None) -> None:
        self.model, self.record = model, record
        if solved is not None:
            self.__dict__["solved"] = solved

    def cumulative_hazard(self, request: Request, monotone: bool, with_variance: bool) -> Values:
        """Return the cumulative hazard of new rows."""
        raise NotImplementedError

    def event_times(self) -> np.ndarray:
        """Return the distinct event times, at which curves are given by default."""
        raise NotImplementedError

    def observed_and_expected(self) -> tuple[np.ndarray, np.ndarray]:
        """Return (outcomes, rows) events: those that occurred, and those that the fit expects."""
        raise NotImplementedError

    def dfbeta(self) -> np.ndarray:
        """Return (rows, coefficients): the influence of one copy of each row."""
        raise NotImplementedError

    def known_until(self, rows: NewRows, cause: Any, given: float | None) -> float:
        """Return the time up to which the curves of all these rows are known."""
        raise NotImplementedError

    def standardised(
        self, rows: NewRows, share: np.ndarray, times: np.ndarray, cause: Any, given: float | None
    ) -> MeanCurve:
        """Return the mean of ``event_free`` over rows whose shares sum to 1, at known times."""
        raise NotImplementedError

    def corners(self) -> tuple[np.ndarray, np.ndarray]:
        """Return times between which a cumulative hazard is straight, and those where it jumps."""
        raise NotImplementedError

    @property
    def biased_by_ties(self) -> bool:
        """Whether heavy ties make the risks too low, as they do in exp(-Nelson-Aalen)."""
        return False

    @property
    def is_subdistribution(self) -> bool:
        """Whether those who fail of another cause stay in the risk sets."""
        return self.model._options.get("hazard") == "subdistribution"

    def is_net(self, rows: NewRows) -> np.ndarray:
        """Flag the rows whose curves are an excess over a known hazard, and so may be negative."""
        return np.zeros(len(rows.strata), dtype=bool)

    def offset_doubts(self, rows: NewRows) -> list[str]:
        """Warn if holding these rows' offsets fixed is likely to mislead, and return the note."""
        return []

    def event_label(self, cause: Any) -> str:
        """Check the cause whose risk is asked for, and name it if the model has several events."""
        if cause is not None:
            raise ValueError(
                f"cause= is for CompetingRisksAH, and this is {type(self.model).__name__}. "
                "Leave it out."
            )
        return ""

    def event_free(self, request: Request, cause: Any) -> np.ndarray:
        """Return one less the risk of the event that ``event_label`` names."""
        return self.survival(request, True, False)[0]

    def outcome_of(self, sample: Sample, cause: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return a sample's times, and 1 for that event, 2 for a competing one and 0 for none."""
        return sample.outcome["time"], sample.outcome["event"].view(np.int8)

    def time_at_risk(self) -> np.ndarray:
        """Return (outcomes, rows): the person-time that was analysed."""
        outcome = self.sample.outcome
        time = np.minimum(outcome["time"], self.record.end) - outcome.get("entry", 0.0)
        return np.tile(np.maximum(time, 0.0), (len(self.model._outcomes), 1))

    def fit_options(self) -> dict[str, Any]:
        """Return the arguments of ``fit`` that shaped the estimates."""
        return {}

    def linear_predictor(self, rows: NewRows) -> np.ndarray:
        """Return (outcomes, complete rows) values of z'b, plus any offset."""
        z = rows.blocks["exog" if "exog" in rows.blocks else "prop"]
        out = self.record.params.reshape(len(self.model._outcomes), z.shape[1]) @ z.T
        return out if (offset := new_offset(rows.blocks)) is None else out + offset

    def reach(self, tau: float, one_sided: bool) -> float:
        """Return the most that an excess risk of 1 moves the cumulative hazard by ``tau``."""
        return tau

    @property
    def sample(self) -> Sample:
        """The rows used, unless they were removed."""
        return self.model._sample.require_rows()

    @property
    def time_label(self) -> str:
        """What to call the axis of time."""
        return self.sample.time_label

    def by_outcome(self, values: np.ndarray, index: pd.Index) -> Any:
        """Label (outcomes, rows) values."""
        names = list(self.model._outcomes)
        return pd.DataFrame(values.T, index, names) if names[0] else pd.Series(values[0], index)

    def weighted(self, influences: np.ndarray) -> np.ndarray:
        """Return dfbeta from the (rows, coefficients) effects of a unit of each row's weight."""
        weights = self.model._units.weights
        return influences if weights is None else influences * weights[:, None]

    def by_unit(self, influences: np.ndarray) -> np.ndarray:
        """Turn (m, rows) effects of a unit of weight into (m, units) influences."""
        return counting.by_unit(influences, *units_of(self.model._units))

    def plot_times(self) -> np.ndarray:
        """Return times that trace a curve: each event time, and the moment before it."""
        events = self.event_times()
        events = events[:: -(-len(events) // _MOST_STEPS)]
        end = min(self.sample.outcome["time"].max(), self.record.tau or np.inf)
        return np.unique(
            np.r_[np.linspace(self.sample.start, end, 101), events, events * (1 - 1e-9)]
        )

    def new_rows(self, newdata: Any, strata: Any, need_strata: bool = True) -> NewRows:
        """Code new data as the fitted rows were coded."""
        self.record.warn_unless_converged()
        order = self.model._options.get("columns")
        return new_rows(self.sample, newdata, strata, order, need_strata)

    def _rows_to_predict(self, newdata: Any, strata: Any) -> NewRows:
        rows = self.new_rows(newdata, strata)
        self.offset_doubts(rows)
        return rows

    def request(self, newdata: Any, times: Any, strata: Any, given: Any = None) -> Request:
        """Return the rows and times that the user asks for."""
        rows, given = self._rows_to_predict(newdata, strata), self.given_time(given)
        if times is None:
            times = self.default_times()
            times = times if given is None else np.r_[given, times[times > given]]
        return Request(rows, times, sample=self.sample, given=given)

    def default_times(self) -> np.ndarray:
        """Return the times of a prediction that names none."""
        return self.event_times()

    def given_time(self, given: Any) -> float | None:
        """Check the time at which the subjects are known to be free of the event."""
        if given is None:
            return None
        if np.ndim(given):
            raise ValueError("given must be one time; predict once for each.")
        return float(self.sample.tied(prediction_times(given, "given", self.sample))[0])

    def quantile_request(self, newdata: Any, q: Any, strata: Any, given: Any = None) -> Request:
        """Return the rows, with the shares ``q`` in place of times."""
        shares = [probability("q", value) for value in np.atleast_1d(q).tolist()]
        if not shares:
            raise ValueError("q must be a share between 0 and 1, or a non-empty list of them.")
        return Request(
            self._rows_to_predict(newdata, strata), shares, "q", given=self.given_time(given)
        )

    def quantile_times(self, request: Request, cause: Any = None) -> np.ndarray:
        """Return when each row's risk first reaches each of the request's shares."""
        rows, given = request.rows, request.given

        def hazards(chosen: np.ndarray, times: np.ndarray) -> np.ndarray:
            some = rows.take(chosen)
            with np.errstate(divide="ignore"):
                return -np.log(self.event_free(Request(some, times, given=given), cause))

        grid, jumps = self.corners()
        grid = grid if given is None else np.r_[given, grid[grid > given]]
        # The search reads the curves to their ends, where nobody asked for them.
        with withheld(NegativeHazardWarning, DataWarning) as met:
            out = first_crossings(hazards, len(rows.strata), -np.log1p(-request.times), grid, jumps)
        if NegativeHazardWarning.__name__ in met:
            warn(
                "The fitted hazard is clearly negative at times for some of these covariates, so "
                "their quantiles are not to be trusted. predict_survival shows where.",
                NegativeHazardWarning,
            )
        return out

    def each_stratum(self, at_mean: bool) -> NewRows:
        """Return a row for each stratum, with the covariates at their means or at zero."""
        sample = self.sample
        labels = sample.strata_labels or ["baseline"]
        blocks = {k: np.zeros((len(labels), len(b.names))) for k, b in sample.blocks.items()}
        if at_mean:
            blocks = means_by_stratum(sample, mass_of(self.sample))
        places = np.arange(len(labels))
        return NewRows(pd.Index(labels), np.ones(len(labels), dtype=bool), blocks, places)

    def baseline_request(self, times: Any) -> Request:
        """Return a row with covariates of zero for each stratum."""
        sample, ratios = self.sample, [p.scale != "excess" for p in self.model._parameters]
        if "prop" in sample.blocks:
            exponents = sample.blocks["prop"].values @ self.record.params[np.flatnonzero(ratios)]
            exponents += 0.0 if (offset := offset_of(sample)) is None else offset
            if abs(np.median(exponents)) > _LARGEST_EXPONENT:
                raise ValueError(
                    "Covariates of zero are so far from the data that the hazard there is too "
                    "large or too small to hold. Write center(x) for a covariate with a large "
                    "mean, or use predict_cumulative_hazard."
                )
        times = self.event_times() if times is None else times
        return Request(self.each_stratum(at_mean=False), times, sample=sample)

    def survival(self, request: Request, monotone: bool, with_variance: bool) -> Values:
        """Return the survival of new rows."""
        # Both arrays are made for this request, and can be large, so they are reused.
        values, variances = self.cumulative_hazard(request, monotone, with_variance)
        np.exp(np.negative(values, out=values), out=values)
        if variances is not None:
            variances *= values
            variances *= values
        return values, variances

    def prediction(self, kind: str, request: Request, monotone: bool) -> PredictionResults:
        """Return the survival or the cumulative hazard, with its intervals."""
        if kind == "survival":
            values = self.survival(request, monotone, True)
            limits, free = survival_limits, log_limits
        else:
            values = self.cumulative_hazard(request, monotone, True)
            limits, free = non_negative_limits if monotone else plain_limits, plain_limits
        if (net := self.is_net(request.rows)).any():
            limits = partial(either_limits, request.rows.spread(net) == 1, free, limits)
        return self.labelled(kind, request, values, limits)

    @cached_property
    def lone_strata(self) -> np.ndarray:
        """The strata within one cluster, whose residuals sum to 0 and so show no variance."""
        if self.sample.groups is None or not self.record.by_unit:
            return np.empty(0, np.intp)
        return np.flatnonzero(thin_data.units_by_stratum(self.sample) == 1)

    def labelled(
        self, kind: str, request: Request, values: Values, limits: Any
    ) -> PredictionResults:
        """Return values and their variances as a prediction with these limits."""
        predicted, variance = values
        lone = np.isin(request.rows.strata, self.lone_strata)
        if lone.any():
            variance = np.where(lone[:, None], np.nan, variance)
            warn(
                "A stratum within one cluster has no standard errors or intervals for its curves. "
                "If its subjects are independent, refit without cluster().",
                DataWarning,
            )
        se = request.frame(np.sqrt(variance), copy=False)
        return PredictionResults(kind, request.frame(predicted), se, limits)

    def plot_request(
        self, newdata: Any, times: Any, strata: Any, labels: Sequence[str] | None
    ) -> tuple[Request, list[str]]:
        """Return the rows to draw, by default the few distinct ones fitted, and their labels."""
        rows, names = legends.rows_to_draw(
            self.sample, self._rows_to_predict(newdata, strata), newdata, labels
        )
        times = self.plot_times() if times is None else times
        return Request(rows, times, sample=self.sample), names

    def time_axis(self, xlabel: str | None, time_unit: str | None) -> TimeAxis:
        """Return the axis of a plot over follow-up, as the user names it."""
        return TimeAxis(self.time_label, self.sample.start).named(xlabel, time_unit)

    def draw(
        self,
        predictions: Mapping[str, PredictionResults],
        names: Sequence[str],
        alpha: float | None,
        ylabel: str,
        time: TimeAxis,
        ax: Any,
    ) -> Any:
        """Draw each prediction under its title."""
        panels = {
            title: (one.predicted, None if alpha is None else one._interval(alpha))
            for title, one in predictions.items()
        }
        return curve_panels(panels, names, time, ylabel, ax)

    def cox_snell_events(self, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return where the events lie among the residuals, and their weights."""
        observed = self.observed_and_expected()[0][0] > 0.5
        return expected[observed], mass_of(self.sample)[observed]


def by_stratum(rows: NewRows) -> list[tuple[int, np.ndarray]]:
    """Return each stratum that the rows fall in, with their places."""
    order = np.argsort(rows.strata, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(rows.strata[order])) + 1)
    return [(int(rows.strata[chosen[0]]), chosen) for chosen in parts if len(chosen)]
