"""Rank tests of the survival of several groups, within strata."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..risk_sets.blocks import cross_product
from ..risk_sets.counting import Counts, over_rows, ratio
from ..risk_sets.problem import Problem
from ..solvers.linear import chi_square


@dataclass
class Scores:
    """Each group's score, which is positive if it has too many events, and their covariance."""

    score: np.ndarray
    cov: np.ndarray

    def chi_square(self) -> tuple[float, int]:
        """Return the quadratic form and its rank; a group that meets no other adds to neither."""
        spread = np.sqrt(np.maximum(self.cov.diagonal(), 0))
        keep = spread > 1e-7 * spread.max()
        return chi_square(self.score[keep], self.cov[np.ix_(keep, keep)], spread[keep], 1e-9)


class Tables:
    """Those at risk and those who fail, by group, in each cell of the grid."""

    def __init__(self, problem: Problem, group: np.ndarray) -> None:
        self.counts = counts = Counts(problem)
        self.group = group[counts.rows.source]
        self.size = size = int(group.max()) + 1
        self.at_risk = np.array([counts.sums(1.0 * (self.group == g)) for g in range(size)])
        self.failing = np.array([counts.failing(1.0 * (self.group == g)) for g in range(size)])
        self.n, self.d = self.at_risk.sum(axis=0), self.failing.sum(axis=0)
        self.hazard, self.share = ratio(self.d, self.n), ratio(self.at_risk, self.n)
        self.observed, self.expected = self.failing.sum(axis=1), self.at_risk @ self.hazard

    def hypergeometric(self, weight: np.ndarray) -> Scores:
        """Return weighted observed less expected events, given each table's margins."""
        spread = weight**2 * ratio(self.d * (self.n - self.d), self.n - 1)
        return Scores(
            (self.failing - self.share * self.d) @ weight, _multinomial(self.share, spread)
        )

    def robust(self) -> Scores:
        """Return the logrank scores, with a covariance from the units' influences."""
        counts, rows = self.counts, self.counts.rows
        martingale = rows.status - over_rows(rows, self.hazard)
        residuals = np.empty((self.size, len(rows)))
        for g, share in enumerate(self.share):
            residuals[g] = (self.group == g) * martingale + over_rows(rows, share * self.hazard)
            residuals[g, counts.events] -= share[counts.cells]
        influence = counts.by_unit(residuals)
        return Scores(self.observed - self.expected, influence @ influence.T)

    def product_limit_steps(self) -> np.ndarray:
        """Return the steps of minus the log of the pooled Kaplan-Meier curve.

        Where all who remain fail, the step would be infinite. Altshuler's step of 1 is used.
        """
        last = self.d >= self.n
        return np.where(last, self.hazard, -np.log1p(-np.where(last, 0.0, self.hazard)))

    def permutation(self, weight: np.ndarray, steps: np.ndarray) -> Scores:
        """Permute, within strata, the scores ``weight`` at an event less the ``steps`` so far."""
        counts, rows = self.counts, self.counts.rows
        scores = rows.status * weight[rows.hi - 1] - over_rows(rows, steps)
        stratum = np.searchsorted(counts.grid.offsets, rows.hi - 1, "right") - 1
        n = np.bincount(stratum, counts.weight)
        scores -= (np.bincount(stratum, counts.weight * scores) / n)[stratum]
        spread = n * ratio(np.bincount(stratum, counts.weight * scores**2), n - 1)
        sizes = np.bincount(self.group * len(n) + stratum, counts.weight, self.size * len(n))
        return Scores(
            np.bincount(self.group, counts.weight * scores, self.size),
            _multinomial(sizes.reshape(self.size, -1) / n, spread),
        )

    def zelen(self) -> tuple[float, int, float]:
        """Return the tables' summed chi-squares and df, and the share of them that are sparse."""
        groups = (self.at_risk > 0).sum(axis=0)
        used = (self.d > 0) & (self.d < self.n) & (groups > 1)
        n, d, expected = self.n[used], self.d[used], (self.share * self.d)[:, used]
        pearson = ratio((self.failing[:, used] - expected) ** 2, expected).sum(axis=0)
        sparse = ((expected > 0) & (expected < 2)).any(axis=0)
        statistic = float(pearson @ ((n - 1) / (n - d)))
        return statistic, int((groups[used] - 1).sum()), float(sparse.sum() / max(used.sum(), 1))


def _multinomial(share: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Sum ``spread`` times diag(share) - share share', without the diagonal's cancellation."""
    cov = -cross_product(share, spread, share)
    np.fill_diagonal(cov, 0.0)
    np.fill_diagonal(cov, -cov.sum(axis=1))
    return cov
