"""Which fits a model needs, and the joint covariance of their constant effects."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..risk_sets.fine_gray import subdistribution_risk_sets
from ..risk_sets.problem import Problem, arrange
from ..risk_sets.sums import RiskSets
from . import jackknife
from .fine_gray import FineGrayFit
from .fit import Fit
from .projection import Projection
from .units import Units
from .weighted import efficient_rows


@dataclass(frozen=True)
class Estimator:
    """One fit for each of ``causes``; a ``bandwidth`` asks for the efficient weights."""

    causes: tuple[int, ...] = (1,)
    subdistribution: bool = False
    bandwidth: float | None = None

    def solve(self, problem: Problem) -> list[Fit]:
        """Return the fits."""
        if self.subdistribution and problem.censoring_time is not None:
            return [self._censoring_complete(problem, cause) for cause in self.causes]
        grid, rows = arrange(problem)
        if self.subdistribution:
            risks = ((subdistribution_risk_sets(problem, grid, rows, k), k) for k in self.causes)
            return [FineGrayFit(Projection(risk, problem.effect, [k]), k) for risk, k in risks]
        projection = Projection(RiskSets(grid, rows), problem.effect, self.causes)
        if self.bandwidth is not None:
            pieces = efficient_rows(Fit(projection), self.bandwidth)
            projection = Projection(RiskSets(grid, pieces), problem.effect, self.causes)
        return [Fit(projection, cause) for cause in self.causes]

    @staticmethod
    def _censoring_complete(problem: Problem, cause: int) -> Fit:
        assert problem.censoring_time is not None
        other = (problem.status != 0) & (problem.status != cause)
        extended = replace(problem, time=np.where(other, problem.censoring_time, problem.time))
        return Fit(Projection(RiskSets(*arrange(extended)), problem.effect, [cause]), cause)

    def refit(self, problem: Problem, counts: np.ndarray) -> np.ndarray:
        """Return the constant effects with each row present ``counts`` times."""
        fits = self.solve(problem.recounted(counts))
        return np.concatenate([fit.params for fit in fits])

    def deletions(self, problem: Problem, fits: list[Fit], progress: bool) -> np.ndarray | None:
        """Return (units, params) exact delete-one changes, or None if they need refits.

        Estimated weights, of either kind, change with every deletion.
        """
        if self.bandwidth is not None or isinstance(fits[0], FineGrayFit):
            return None
        if not jackknife.has_closed_form(problem, fits[0].projection):
            return None
        if self.subdistribution:
            return np.hstack([jackknife.deletions(problem, [fit], progress) for fit in fits])
        return jackknife.deletions(problem, fits, progress)

    def sandwich(self, problem: Problem, fits: list[Fit], robust: bool) -> np.ndarray:
        """Return the joint martingale or robust covariance."""
        if len(fits) == 1:
            return Units(problem, fits[0], robust).covariance()
        if robust:
            influence = np.vstack([Units(problem, fit, True).influence for fit in fits])
            return influence @ influence.T
        own = [Units(problem, fit, False).covariance() for fit in fits]
        if not self.subdistribution:
            # No two causes jump together, so their martingales are uncorrelated.
            return linalg.block_diag(*own)
        # Subdistribution martingales have different filtrations and are correlated. Take the
        # correlation from the subjects' influences, and each cause's own block as it stands.
        subjects = replace(problem, groups=None)
        parts = [Units(subjects, fit, True).influence for fit in fits]
        influence = np.vstack([_rescaled(*pair) for pair in zip(parts, own, strict=True)])
        return influence @ influence.T


def _rescaled(influence: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Map influences to have the ``target`` covariance, in a way that no choice of units alters."""
    scale = np.sqrt(np.einsum("ij,ij->i", influence, influence))[:, None]
    if not scale.all():
        return influence
    left, values, right = np.linalg.svd(influence / scale, full_matrices=False)
    keep = values > 1e-10 * values.max(initial=0)
    left, values, right = left[:, keep], values[keep], right[keep]
    whiten = (left / values).T / scale.T
    spread, axes = np.linalg.eigh(whiten @ target @ whiten.T)
    return scale * (left * values) @ (axes * np.sqrt(np.maximum(spread, 0))) @ axes.T @ right
