"""The results of regression on grouped times."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._base import methods, nesting
from ..._base.curves import ModelCurves
from ..._base.maximum import MaximumResults
from ..._base.rows import mass_of
from ..._data.new_rows import NewRows
from ..._engines.grouped.binomial import Trials
from ..._engines.standardised.mean_curve import MeanCurve
from ..._engines.standardised.smooth import mean_smooth_survival
from ..._inference import clipping
from ..._inference.prediction import Request, Values
from ..._output.summary import Table, baseline_table
from ._estimation import GroupedLikelihood, GroupedRecord

_BASELINES = {
    "additive": "events per unit of person-time",
    "cloglog": "log hazard",
    "logit": "log odds",
}
_PARTS = 8


class GroupedCurves(ModelCurves):
    """Curves that are straight between the breaks."""

    record: GroupedRecord

    @property
    def _likelihood(self) -> GroupedLikelihood:
        return GroupedLikelihood(self.sample, self.model._options)

    @cached_property
    def solved(self) -> Trials:
        """The likelihood at the estimates."""
        grouped = self._likelihood.grouped(self.record.centre)
        with np.errstate(all="ignore"):
            return grouped.at(grouped.from_user(self.record.all_params))

    def event_times(self) -> np.ndarray:
        return np.array(self.model._options["breaks"][1:])

    def plot_times(self) -> np.ndarray:
        return np.union1d(np.linspace(self.sample.start, self.record.end, 101), self.event_times())

    def cumulative_hazard(self, request: Request, monotone: bool, with_variance: bool) -> Values:
        rows, intervals, p = request.rows, self._likelihood.intervals, len(self.record.params)
        size = intervals.basis().shape[1]
        values = np.empty((len(rows.strata), len(request.times)))
        variances = np.empty_like(values) if with_variance else None
        for stratum in np.unique(rows.strata):
            chosen, own = rows.strata == stratum, np.r_[:p, p + size * stratum + np.arange(size)]
            cov = self.record.all_cov[np.ix_(own, own)] if with_variance else None
            params = self.record.all_params[own]
            z = rows.blocks["exog"][chosen] - self.record.centre
            values[chosen], variance = intervals.curves(
                params, cov, z, request.times, monotone, request.given
            )
            if variances is not None:
                variances[chosen] = variance
        if monotone and intervals.link == "additive":
            raw = self.cumulative_hazard(request, False, False)[0]
            clipping.check(
                request.times, values, raw, lambda: self.cumulative_hazard(request, False, True)[1]
            )
        return values, variances

    def corners(self) -> tuple[np.ndarray, np.ndarray]:
        return self._likelihood.intervals.breaks, np.empty(0)

    def known_until(self, rows: NewRows, cause: Any, given: float | None) -> float:
        return float(self._likelihood.intervals.breaks[-1])

    def standardised(
        self, rows: NewRows, share: np.ndarray, times: np.ndarray, cause: Any, given: float | None
    ) -> MeanCurve:
        intervals, params, p = (
            self._likelihood.intervals,
            self.record.all_params,
            len(self.record.params),
        )
        size, z = intervals.basis().shape[1], rows.blocks["exog"] - self.record.centre

        def survival(times: np.ndarray, stratum: int, chosen: np.ndarray) -> tuple[np.ndarray, ...]:
            own = np.r_[:p, p + size * stratum + np.arange(size)]
            return *intervals.survival(params[own], z[chosen], times), own

        influence = self.by_unit(self.solved.influences())
        return mean_smooth_survival(
            survival, influence, z, rows.strata, share, times, intervals.breaks, given
        )

    def cox_snell_events(self, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # An event belongs to all of its interval. Put at the end, it would make a correct
        # model's curve lag by half an interval.
        trials = self.solved
        rows, last = trials.grouped.row[trials.grouped.event], trials.risk[trials.grouped.event]
        places = expected[rows, None] - np.outer(last, (np.arange(_PARTS) + 0.5) / _PARTS)
        return places.ravel(), np.repeat(mass_of(self.sample)[rows] / _PARTS, _PARTS)

    def observed_and_expected(self) -> tuple[np.ndarray, np.ndarray]:
        grouped = self.solved.grouped
        return grouped.observed[None], grouped.by_row(self.solved.risk)[None]

    def dfbeta(self) -> np.ndarray:
        return self.weighted(self.solved.influences()[: len(self.record.params)].T)


class GroupedHazardsResults(MaximumResults):
    """A fitted ``GroupedHazards`` model, as its ``fit`` returns it.

    Curves are estimated at the breaks; between them the hazard is taken to be constant.
    """

    _title = "Grouped-time hazards regression"
    _record: GroupedRecord
    _record_type = GroupedRecord
    _curves_type = GroupedCurves

    equivalence_test = methods.equivalence_test
    plot_cox_snell = methods.plot_cox_snell
    plot_strata = methods.plot_strata

    def _to_origin(self) -> np.ndarray:
        """Return the matrix that gives the baselines at z = 0; the record's are at its centre."""
        size, degree = len(self._record.baseline_names), self.model._options["time_degree"]
        constant = np.arange(size) % ((degree or 0) + 1) == 0
        return np.hstack([-np.outer(constant, self._record.centre), np.eye(size)])

    @property
    def baseline_params(self) -> pd.Series:
        """The baseline on the scale of the link: by interval, or by power of its midpoint."""
        values = self._to_origin() @ self._record.all_params
        return pd.Series(values, self._record.baseline_names)

    @property
    def baseline_bse(self) -> pd.Series:
        """The standard errors of ``baseline_params``."""
        matrix = self._to_origin()
        variances = np.einsum("ij,ij->i", matrix @ self._record.all_cov, matrix)
        return pd.Series(np.sqrt(np.maximum(variances, 0.0)), self._record.baseline_names)

    def _obstacle(self, restricted: Any) -> str | None:
        own, other = self.model._options, restricted.model._options
        for option in ("link", "breaks"):
            if own[option] != other[option]:
                return f"they differ in {option}"
        degrees = [np.inf if o["time_degree"] is None else o["time_degree"] for o in (own, other)]
        if degrees[0] < degrees[1]:
            return "the restricted one has the more flexible baseline"
        wide, narrow = self._curves.sample, restricted._curves.sample
        if not nesting.refines(wide, narrow):
            return "the restricted one has strata that the general one lacks"
        return nesting.extra_terms(wide, narrow, "exog")

    def _tables(self, alpha: float, per: float) -> list[Table]:
        title = _BASELINES[self.model._options["link"]]
        baseline = baseline_table(title, self.baseline_params, self.baseline_bse)
        return [*super()._tables(alpha, per), baseline]
