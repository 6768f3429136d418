"""A test of what Fine and Gray's weights assume: that censoring is unrelated to the covariates."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..risk_sets.counting import by_unit, ratio, units
from ..risk_sets.fine_gray import FineGrayRiskSets
from ..risk_sets.grid import range_sums, running_total


def censoring_pvalues(
    risk: FineGrayRiskSets, groups: np.ndarray | None, level: float
) -> np.ndarray:
    """Return each column's p-value in a log-rank test for trend of the censoring times.

    It is the larger of two, from the variance under the hypothesis and from the robust one. The
    first is too small with clusters, and the second where a rare level has no censoring. A column
    that the first puts above ``level`` is spared the second.
    """
    rows, size, rate = risk.rows, len(risk.grid), risk.rate
    lo, mass = None if risk.nested else rows.lo, risk.weight
    unit, scale = units(groups, rows.source, rows.weights, rows.counts)

    def while_watched(values: np.ndarray) -> np.ndarray:
        total = running_total(values)
        return total[risk.watched] if lo is None else total[risk.watched] - total[lo]

    # The rate is 0 at the end of follow-up, where a censoring changes no weight.
    lost = risk.censored & (rate[rows.hi - 1] > 0)
    residual = lost - while_watched(rate)
    per_row = ratio(1.0, range_sums(lo, risk.watched, mass, size))
    # Ties lessen the variance, as in any log-rank test, and unequal weights add to it.
    spread = rate * (1 - rate)
    exposure, by_cell = mass * while_watched(spread), spread * per_row
    typical = 1.0 if rows.weights is None else mass @ rows.weights / mass.sum()
    out = np.ones(len(rows.z))
    for j, z in enumerate(rows.z):
        weighted = risk.weighted(z)
        score, total = weighted @ residual, range_sums(lo, risk.watched, weighted, size)
        whole = z**2 @ exposure
        variance = whole - total**2 @ by_cell
        if variance <= 1e-9 * whole:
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
