"""The independent units, subjects or clusters, over which variances are summed."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from ..risk_sets.counting import units
from ..risk_sets.problem import Problem
from .fit import Fit


class Units:
    """Each unit's influence on a fit, such that summed squares estimate a variance.

    With ``robust=False`` a unit is an event, and its influence is its martingale increment.
    """

    def __init__(self, problem: Problem, fit: Fit, robust: bool) -> None:
        self.fit, self.robust = fit, robust
        self._groups = groups = problem.groups if robust else None
        self.unit = fit.rows.source if groups is None else groups[fit.rows.source]
        self.count = len(problem.time) if groups is None else int(groups.max()) + 1

    @cached_property
    def scale(self) -> np.ndarray:
        """(rows,): what each row's own influence is multiplied by."""
        rows = self.fit.rows
        return units(self._groups, rows.source, rows.weights, rows.counts)[1]

    @cached_property
    def _one_row_each(self) -> bool:
        # Rows that have been cut into pieces are never nested.
        nested = self.fit.projection.risk.nested
        return self._groups is None and (nested or np.bincount(self.unit).max() == 1)

    def _scaled(self, values: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
        return values if self.fit.projection.risk.mass is None else values * self.scale[rows]

    def _terms(self) -> np.ndarray:
        """Return (p, units): each unit's term of U."""
        fit = self.fit
        parts: Iterable[tuple[Any, np.ndarray]] = (
            ((run.rows, values) for run, values in fit.influences_by_run())
            if self.robust
            else [(fit.events, fit.scores)]
        )
        out = np.zeros((len(fit.params), self.count))
        for rows, values in parts:
            for total, line in zip(out, self._scaled(values, rows), strict=True):
                np.add.at(total, self.unit[rows], line)
        return out

    @cached_property
    def influence(self) -> np.ndarray:
        """(p, units): the influence on the constant effects."""
        bread = self.fit.bread
        if not (self.robust and self._one_row_each):
            return bread @ self._terms()
        out = np.zeros((self.count, len(bread)))
        for run, values in self.fit.influences_by_run():
            out[self.unit[run.rows]] = self._scaled(values, run.rows).T @ bread.T
        return out.T

    def covariance(self) -> np.ndarray:
        """Return the sandwich covariance of the constant effects."""
        fit, meat = self.fit, self.fit.meat
        if self.robust:
            parts = (self._scaled(values, run.rows) for run, values in fit.influences_by_run())
            meat = np.zeros(meat.shape)
            for terms in parts if self._one_row_each else [self._terms()]:
                meat += terms @ terms.T
        return fit.bread @ meat @ fit.bread.T
