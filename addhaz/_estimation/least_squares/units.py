"""The independent units, subjects or clusters, over which variances are summed."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .. import blocks
from .fit import Fit
from .problem import Problem


class Units:
    """Each unit's influence on a fit, such that summed squares estimate a variance.

    With ``robust=False`` a unit is an event, and its influence is its martingale increment.
    """

    def __init__(self, problem: Problem, fit: Fit, robust: bool) -> None:
        self.fit, self.robust = fit, robust
        rows = fit.rows
        clustered = robust and problem.groups is not None
        self.unit = rows.source
        self.count = len(problem.time)
        if robust and problem.groups is not None:
            self.unit, self.count = problem.groups[rows.source], int(problem.groups.max()) + 1
        self._clustered = clustered

    @cached_property
    def scale(self) -> np.ndarray:
        """(rows,): what each row's own influence is multiplied by."""
        rows = self.fit.rows
        scale = np.ones(len(rows)) if rows.weights is None else rows.weights
        if rows.counts is None:
            return scale
        # Copies in one cluster add up; otherwise each is a unit, and their squares add up.
        return scale * (rows.counts if self._clustered else np.sqrt(rows.counts))

    @property
    def _scaled(self) -> bool:
        return self.fit.projection.risk.mass is not None

    def _terms(self) -> np.ndarray:
        """Return (p, units): each unit's term of U."""
        fit = self.fit
        chosen = slice(None) if self.robust else fit.events
        values, unit = fit.influences() if self.robust else fit.scores, self.unit[chosen]
        out = np.empty((len(values), self.count))
        for line, target in zip(values, out, strict=True):
            target[:] = np.bincount(
                unit, line * self.scale[chosen] if self._scaled else line, self.count
            )
        return out

    @cached_property
    def influence(self) -> np.ndarray:
        """(p, units): the influence on the constant effects."""
        out, bread = self._terms(), self.fit.projection.bread
        for part in blocks.slices(self.count, blocks.width(len(out))):
            out[:, part] = bread @ out[:, part]
        return out

    def covariance(self) -> np.ndarray:
        """Return the sandwich covariance of the constant effects."""
        fit = self.fit
        if not self.robust:
            meat = fit.meat
        # Rows that have been cut into pieces are not nested.
        elif self._clustered or not (
            fit.projection.risk.nested or np.bincount(self.unit).max() == 1
        ):
            terms = self._terms()
            meat = terms @ terms.T
        else:
            meat = np.zeros(fit.meat.shape)
            for run, values in fit.influences_by_run():
                if self._scaled:
                    values *= self.scale[run.rows]
                meat += values @ values.T
        bread = fit.projection.bread
        return bread @ meat @ bread
