"""The results of regression on grouped times."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._base.methods import EquivalenceTesting
from ..._engines.grouped.binomial import Trials
from ..._inference import clipping
from ..._inference.prediction import Request
from ..._output.summary import Table, coefficient_table, number, ratio_table
from .._concave import ConcaveResults, refines

if TYPE_CHECKING:
    from ._model import GroupedHazards

_BASELINES = {
    "additive": "events per unit of person-time",
    "cloglog": "log hazard",
    "logit": "log odds",
}
_PARTS = 8


class GroupedHazardsResults(EquivalenceTesting, ConcaveResults):
    """A fitted ``GroupedHazards`` model, as its ``fit`` returns it.

    Curves are estimated at the breaks; between them the hazard is taken to be constant.
    """

    __module__ = "addhaz"
    _title = "Grouped-time hazards regression"
    _block = "exog"
    model: GroupedHazards

    @property
    def _link(self) -> str:
        return self.model._options["link"]

    @property
    def _ratio(self) -> str:  # type: ignore[override]
        return "Log odds ratio" if self._link == "logit" else "Log hazard ratio"

    @cached_property
    def _trials(self) -> Trials:
        grouped = self.model._grouped(self._record["centre"])
        with np.errstate(all="ignore"):
            return grouped.at(grouped.from_user(self._record["all_params"]))

    def _to_origin(self) -> np.ndarray:
        """Return the matrix that gives the baselines at z = 0; the record's are at its centre."""
        size, degree = len(self._record["baseline_names"]), self.model._options["time_degree"]
        constant = np.arange(size) % ((degree or 0) + 1) == 0
        return np.hstack([-np.outer(constant, self._record["centre"]), np.eye(size)])

    @property
    def baseline_params(self) -> pd.Series:
        """The baseline on the scale of the link: by interval, or by power of its midpoint."""
        values = self._to_origin() @ self._record["all_params"]
        return pd.Series(values, self._record["baseline_names"])

    @property
    def baseline_bse(self) -> pd.Series:
        """The standard errors of ``baseline_params``."""
        matrix = self._to_origin()
        variances = np.einsum("ij,ij->i", matrix @ self._record["all_cov"], matrix)
        return pd.Series(np.sqrt(np.maximum(variances, 0.0)), self._record["baseline_names"])

    def _is_rate(self) -> np.ndarray:
        return np.full(len(self._names), self._link == "additive")

    def _obstacle(self, restricted: Any) -> str | None:
        own, other = self.model._options, restricted.model._options
        for option in ("link", "breaks"):
            if own[option] != other[option]:
                return f"they differ in {option}"
        degrees = [np.inf if o["time_degree"] is None else o["time_degree"] for o in (own, other)]
        if degrees[0] < degrees[1]:
            return "the restricted one has the more flexible baseline"
        if not refines(self._sample, restricted._sample):
            return "the restricted one has strata that the general one lacks"
        return None

    def _event_times(self) -> np.ndarray:
        return np.array(self.model._options["breaks"][1:])

    def _plot_times(self) -> np.ndarray:
        return np.union1d(np.linspace(0, self._record["end"], 101), self._event_times())

    def _cumulative_hazard(
        self, request: Request, monotone: bool, with_variance: bool
    ) -> tuple[np.ndarray, np.ndarray | None]:
        rows, intervals, p = request.rows, self.model._intervals, len(self._names)
        size = intervals.basis().shape[1]
        values = np.empty((len(rows.strata), len(request.times)))
        variances = np.empty_like(values) if with_variance else None
        for stratum in np.unique(rows.strata):
            chosen, own = rows.strata == stratum, np.r_[:p, p + size * stratum + np.arange(size)]
            cov = self._record["all_cov"][np.ix_(own, own)] if with_variance else None
            params = self._record["all_params"][own]
            z = rows.blocks["exog"][chosen] - self._record["centre"]
            values[chosen], variance = intervals.curves(params, cov, z, request.times, monotone)
            if variances is not None:
                variances[chosen] = variance
        if monotone and intervals.link == "additive":
            raw = self._cumulative_hazard(request, False, False)[0]
            clipping.check(
                request.times, values, raw, lambda: self._cumulative_hazard(request, False, True)[1]
            )
        return values, variances

    def _counted(self) -> tuple[np.ndarray, np.ndarray]:
        grouped = self._trials.grouped
        return grouped.observed, grouped.by_row(self._trials.risk)

    def _cox_snell_events(self, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # An event belongs to all of its interval. Put at the end, it would make a correct
        # model's curve lag by half an interval.
        trials = self._trials
        rows, last = trials.grouped.row[trials.grouped.event], trials.risk[trials.grouped.event]
        places = expected[rows, None] - np.outer(last, (np.arange(_PARTS) + 0.5) / _PARTS)
        return places.ravel(), np.repeat(self._mass()[rows] / _PARTS, _PARTS)

    def _row_influences(self) -> np.ndarray:
        return self._trials.influences()[: len(self._names)].T

    def _tables(self, alpha: float, per: float) -> list[Table]:
        frame, tables = self.summary_frame(alpha, per), []
        if len(frame) and self._link == "additive":
            tables.append(coefficient_table(self._unit(per), frame, alpha))
        elif len(frame):
            tables.append(ratio_table(f"{self._ratio}s, and {self._ratio[4:]}s", frame, alpha))
        rows = [
            [str(name), number(value), number(error)]
            for (name, value), error in zip(
                self.baseline_params.items(), self.baseline_bse, strict=True
            )
        ]
        title = f"Baseline: {_BASELINES[self._link]}"
        return [*tables, Table(title, ["", "estimate", "std err"], rows)]
