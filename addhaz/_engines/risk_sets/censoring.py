"""A test of what subdistribution weights assume: that observation is unrelated to covariates."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from .counting import Counts, by_unit, ratio, units
from .fine_gray import FineGrayRiskSets
from .grid import range_sums, running_total
from .problem import Problem
from .subdistribution import SubdistributionRiskSets
from .sums import RiskSets


def _within_groups(problem: Problem) -> np.ndarray | None:
    """Return a code for each combination of stratum and censoring group."""
    strata, group = problem.strata, problem.censoring_group
    if group is None:
        return strata
    codes = group if strata is None else group * (strata.max() + 1) + strata
    return np.unique(codes, return_inverse=True)[1]


def censoring_pvalues(problem: Problem, risk: SubdistributionRiskSets, level: float) -> np.ndarray:
    """Return a p-value for each column of z, and then of x, against the times of censoring.

    The fit's own ``risk`` sets spare a second sort, where they are also those of the censoring.
    """
    if isinstance(risk, FineGrayRiskSets):
        return _trend(risk, risk.censored, risk.watched, problem.groups, level)
    z = np.vstack([problem.z, problem.x])
    apart = Counts(replace(problem, z=z, x=z[:0], strata=_within_groups(problem)))
    censored = apart.rows.status == 0
    return _trend(apart, censored, apart.rows.hi - ~censored, problem.groups, level)


def entry_pvalues(problem: Problem, level: float) -> np.ndarray:
    """Return the same p-values against the times of entry, which are exits in reversed time."""
    assert problem.entry is not None
    z, ranks = np.vstack([problem.z, problem.x]), np.r_[problem.time, problem.entry]
    start, stop = np.split(len(ranks) - np.unique(ranks, return_inverse=True)[1], 2)
    backward = replace(problem, time=1.0 * stop, entry=1.0 * start, tau=None, z=z, x=z[:0])
    apart = Counts(replace(backward, strata=_within_groups(problem)))
    return _trend(apart, np.ones(len(apart.rows), bool), apart.rows.hi, problem.groups, level)


def _trend(
    risk: RiskSets, lost: np.ndarray, watched: np.ndarray, groups: np.ndarray | None, level: float
) -> np.ndarray:
    """Return each column's p-value in a log-rank test for trend of the times of being ``lost``.

    It is the larger of two, from the variance under the hypothesis and from the robust one. The
    first is too small with clusters, and the second where a rare level has no censoring. A column
    that the first puts above ``level`` is spared the second. A row can be lost in the cells before
    ``watched``.
    """
    rows, size = risk.rows, len(risk.grid)
    lo, mass = None if risk.nested else rows.lo, risk.weight
    unit, scale = units(groups, rows.source, rows.weights, rows.counts)

    def while_watched(values: np.ndarray) -> np.ndarray:
        total = running_total(values)
        return total[watched] if lo is None else total[watched] - total[lo]

    per_row = ratio(1.0, range_sums(lo, watched, mass, size))
    rate = np.bincount(rows.hi - 1, mass * lost, size) * per_row
    # At the end of follow-up, a loss changes no weight.
    rate[risk.grid.offsets[1:] - 1] = 0.0
    lost = lost & (rate[rows.hi - 1] > 0)
    residual = lost - while_watched(rate)
    # Ties lessen the variance, as in any log-rank test, and unequal weights add to it.
    spread = rate * (1 - rate)
    exposure, by_cell = mass * while_watched(spread), spread * per_row
    typical = 1.0 if rows.weights is None else mass @ rows.weights / mass.sum()
    out = np.ones(len(rows.z))
    for j, z in enumerate(rows.z):
        weighted = risk.weighted(z)
        score, total = weighted @ residual, range_sums(lo, watched, weighted, size)
        whole = z**2 @ exposure
        variance = whole - total**2 @ by_cell
        if variance <= 1e-9 * max(whole, 1e-3 * z**2 @ mass):
            continue
        out[j] = special.chdtrc(1, score**2 / (typical * variance))
        if out[j] < level:
            mean = total * per_row
            own = z * residual - lost * mean[rows.hi - 1] + while_watched(rate * mean)
            (parts,) = by_unit(own[None], unit, scale)
            if groups is None:
                robust = special.chdtrc(1, score**2 / (parts @ parts))
            else:
                robust = special.fdtrc(1, len(parts) - 1, score**2 / len(parts) / parts.var(ddof=1))
            out[j] = max(out[j], robust)
    return out
