"""Standardised survival from a Cox fit."""

from __future__ import annotations

import numpy as np

from ..cox.partial_likelihood import Partial
from ..risk_sets.grid import running_total
from .exponentials import Exponentials
from .mean_curve import MeanCurve, Path, each_stratum, mean_curve

# Floating point ends near exp(709).
_LARGEST_EXPONENT = 600.0


def mean_cox_survival(
    partial: Partial,
    z: np.ndarray,
    strata: np.ndarray,
    share: np.ndarray,
    times: np.ndarray,
    given: float | None = None,
    offset: np.ndarray | None = None,
) -> MeanCurve:
    """Average exp(-L(t) r) over rows with risk scores r, whose ``share`` sums to 1.

    A jump dL(s) moves the mean at t by -mean(S(t) r) dL(s), and the area under it by the integral
    of that from s to t. With ``given``, L sums the jumps after that time.
    """
    cox, counts, size = partial.cox, partial.counts, len(times)
    by_row, gradient = np.empty((2, size, len(share))), np.zeros((2, size, z.shape[1]))
    paths, jumps = [], []
    for stratum, rows in each_stratum(strata):
        span, weight = counts.grid.cells(stratum), share[rows]
        done = counts.locate(stratum, times)[0]
        cells = span.start + np.flatnonzero(cox.deaths[span][: done[-1]])
        if given is not None:
            cells = cells[cells >= span.start + counts.locate(stratum, np.array([given]))[0][0]]
        edges = np.unique(np.r_[0.0, np.minimum(counts.grid.right[cells], times[-1]), times])
        # The baseline is taken at the lowest of the cells' scales, where it is largest.
        level = partial.scores.shift[cells].min() if len(cells) else 0.0
        factor = np.exp(level - partial.scores.shift[cells])
        passed = np.searchsorted(cells, span.start + counts.locate(stratum, edges)[0])
        baseline = running_total(partial.first[0][cells] * factor)[passed]
        own_z = (z[rows] - cox.centre[:, stratum]) / cox.spread
        predictor = partial.predict(stratum, own_z, None if offset is None else offset[rows])
        score = np.exp(np.minimum(predictor - level, _LARGEST_EXPONENT))

        places, width = np.searchsorted(edges, times), np.r_[np.diff(edges), 0.0]
        survival = Exponentials(score[:, None], baseline[None], places)
        mean, scored = survival.row_sums(np.array([weight, weight * score]))
        paths.append(Path(edges, np.r_[weight.sum(), mean[:-1]], mean))
        now = survival.at(places)
        area, exposed = survival.running_sums(np.array([width, width * baseline]))
        by_row[0][:, rows], by_row[1][:, rows] = now, area
        own_z *= weight[:, None]
        gradient -= [(baseline[places, None] * now * score) @ own_z, (exposed * score) @ own_z]

        # Before the first jump nothing counts, however large a score is.
        integral = running_total(scored * width * (passed > 0))
        at_jump = integral[np.searchsorted(passed, np.arange(len(cells)), "right")]
        jumps.append((cells, factor, at_jump, passed[places], scored[places], integral[places]))

    influence = np.empty((2, size, counts.unit.max() + 1))
    for t in range(size):
        weights = np.zeros((2, len(counts.grid)))
        for cells, factor, at_jump, reached, scored, integral in jumps:
            n = reached[t]
            weights[0, cells[:n]] = -scored[t] * factor[:n]
            weights[1, cells[:n]] = (at_jump[:n] - integral[t]) * factor[:n]
        own, slopes = zip(*map(partial.baseline_influence, weights), strict=True)
        influence[:, t] = counts.by_unit(np.array(own))
        influence[:, t] += (gradient[:, t] + slopes) @ partial.influence
    return mean_curve(paths, times, by_row, influence)
