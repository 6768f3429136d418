"""The maximum of Cox's partial likelihood, and its curves."""

from __future__ import annotations

import functools
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.curves import ModelCurves, by_stratum
from ..._base.model import Model
from ..._base.pipeline import Covariance
from ..._base.rows import mass_of, new_offset, problem_of
from ..._data.new_rows import NewRows
from ..._engines.cox.fine_gray import FineGray
from ..._engines.cox.partial_likelihood import Cox, Partial, TooManyTies
from ..._engines.solvers.linear import Unidentified
from ..._engines.solvers.newton import ImpossibleStart
from ..._engines.standardised.cox import mean_cox_survival
from ..._engines.standardised.mean_curve import MeanCurve
from ..._inference.identification import unidentified
from ..._inference.prediction import Request, Values
from ..._support.options import count
from .._concave import ConcaveEstimation, failure, starting_values
from .._notes import empty_risk_sets


def _partial_likelihood(model: Model) -> Cox:
    sample = model._sample.require_rows()
    cause = model._options.get("fitted", [None])[0]
    problem = problem_of(sample, sample.blocks["prop"].values, sample.strata, cause)
    try:
        return (Cox if cause is None else FineGray)(problem, model._options["ties"] == "efron")
    except TooManyTies as error:
        raise ValueError(
            f"The frequency weights stand for {error.args[0]:,} events, too many for Efron's "
            "approximation. Use ties='breslow', or GroupedHazards."
        ) from None


class CoxEstimation(ConcaveEstimation):
    """The maximum of the partial likelihood."""

    solved: Partial

    def __init__(self, model: Model, start_params: Any, maxiter: int) -> None:
        super().__init__(model)
        sample, names, cox = self.sample, model.exog_names, _partial_likelihood(model)
        try:
            found = cox.fit(starting_values(start_params, names), count("maxiter", maxiter))
        except Unidentified as error:
            raise unidentified(error, names, sample) from None
        except ImpossibleStart:
            text = "The likelihood is zero at start_params. Start nearer to zero."
            raise ValueError(text) from None
        with np.errstate(all="ignore"):
            self.solved = cox.at(found.x)
        self.params, self.llf = found.x / cox.spread, float(self.solved.llf * self.solved.unit)
        self.refit = functools.partial(cox.refit, self.params)
        time = sample.outcome["time"]
        self.person_time = sample.total(time - sample.outcome.get("entry", 0.0))
        self.end = float(time.max())
        self.facts = [
            ["Ties", model._options["ties"]],
            ["Partial log-likelihood", f"{self.llf:.3f}"],
        ]
        self.notes = empty_risk_sets(cox.counts.grid, cox.counts.size)
        runaway = [name for name, flag in zip(names, found.runaway, strict=True) if flag]
        self.conclude(None if found.converged else failure(runaway), cox.problem.status == 1)

    def plain_covariance(self) -> Covariance:
        spread = self.solved.cox.spread
        return Covariance(self.solved.bread / np.outer(spread, spread))

    def robust_covariance(self) -> Covariance:
        influence = self.solved.influence / self.solved.cox.spread[:, None]
        return Covariance(influence @ influence.T)

    def influences(self) -> np.ndarray:
        partial, out = self.solved, np.zeros((len(self.sample), len(self.params)))
        out[partial.counts.rows.source] = (partial.bread @ partial.residuals()).T
        return out * mass_of(self.sample)[:, None] / partial.cox.spread


class CoxCurves(ModelCurves):
    """Curves from Breslow's or Efron's estimate of the baseline."""

    @cached_property
    def solved(self) -> Partial:
        """The partial likelihood at the estimates."""
        cox = _partial_likelihood(self.model)
        with np.errstate(all="ignore"):
            return cox.at(self.record.params * cox.spread)

    def event_times(self) -> np.ndarray:
        counts = self.solved.counts
        return np.unique(counts.grid.right[counts.cells])

    def cumulative_hazard(self, request: Request, monotone: bool, with_variance: bool) -> Values:
        rows, kind = request.rows, None
        if with_variance and self.record.converged:
            kind = "robust" if self.record.by_unit else "model"
        values = np.empty((len(rows.strata), len(request.times)))
        variances = np.full(values.shape, np.nan) if with_variance else None
        for stratum, chosen in by_stratum(rows):
            z = rows.blocks["prop"][chosen]
            values[chosen], variance = self.solved.cumulative_hazard(
                stratum, z, request.times, kind, request.given, new_offset(rows.blocks, chosen)
            )
            if variances is not None and variance is not None:
                variances[chosen] = variance
        return values, variances

    @property
    def biased_by_ties(self) -> bool:
        return self.model._options["ties"] == "breslow"

    def corners(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array([0.0, self.record.end]), self.event_times()

    def known_until(self, rows: NewRows, cause: Any, given: float | None) -> float:
        grid = self.solved.counts.grid
        return float(grid.right[grid.offsets[rows.strata + 1] - 1].min())

    def standardised(
        self, rows: NewRows, share: np.ndarray, times: np.ndarray, cause: Any, given: float | None
    ) -> MeanCurve:
        z, offset = rows.blocks["prop"], new_offset(rows.blocks)
        return mean_cox_survival(self.solved, z, rows.strata, share, times, given, offset)

    def _in_data_order(self, values: np.ndarray) -> np.ndarray:
        out = np.zeros((len(self.sample), *values.shape[1:]))
        out[self.solved.counts.rows.source] = values
        return out

    def observed_and_expected(self) -> tuple[np.ndarray, np.ndarray]:
        return self.sample.outcome["event"][None], self._in_data_order(self.solved.expected())[None]

    def dfbeta(self) -> np.ndarray:
        partial = self.solved
        influences = (partial.bread @ partial.residuals()).T / partial.cox.spread
        return self.weighted(self._in_data_order(influences))
