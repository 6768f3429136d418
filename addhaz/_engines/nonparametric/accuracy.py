"""How well predicted risks fit censored outcomes.

In each function a ``Problem``'s status is 1 for the event that was predicted, and 2 for any that
competes with it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..least_squares.curves import Curves
from ..least_squares.estimator import Estimator
from ..least_squares.incidence import CauseSteps, Incidence
from ..least_squares.units import Units
from ..risk_sets.counting import Counts, ratio
from ..risk_sets.problem import Problem


def observed_risks(problem: Problem, time: float) -> np.ndarray:
    """Return (2, strata): Aalen and Johansen's incidence at a time, and its robust variance.

    Both are NaN for a stratum whose follow-up is censored before then.
    """
    causes = (1, 2) if (problem.status == 2).any() else (1,)
    fits, target = Estimator(causes).solve(problem), np.eye(len(causes))[0]
    units = [Units(problem, fit, True) for fit in fits]
    out = np.full((2, len(fits[0].projection.grid.offsets) - 1), np.nan)
    for stratum in range(out.shape[1]):
        curves = [Curves(fit, stratum) for fit in fits]
        path = Incidence(CauseSteps(curves, np.ones(1), False), np.zeros(len(causes)))
        at = curves[0].locate(np.array([time]))
        if time <= curves[0].end or path.survival[-1] < 1e-12:
            out[:, stratum] = np.r_[
                path.at(target, at), path.variance(target, at, units, np.empty(0))
            ]
    return out


def brier_score(problem: Problem, risk: np.ndarray, time: float) -> float:
    """Return the mean squared error of the risks, with Graf and others' (1999) censoring weights.

    Those who fail share the Kaplan-Meier curve's drop then, and those who survive the time share
    what is left of it. In that form the weights allow for delayed entry too.
    """
    counts = Counts(replace(problem, strata=None))
    rows, done = counts.rows, int(counts.locate(0, np.array([time]))[0][0])
    at_risk = counts.sums(np.ones(len(rows)))
    hazard = ratio(counts.failing(np.ones(len(rows))), at_risk * (counts.size > 0))
    survival = np.r_[1.0, np.cumprod(np.maximum(1 - hazard, 0.0))]
    own, failed = risk[rows.source], counts.events[counts.cells < done]
    cells = rows.hi[failed] - 1
    errors = (own[failed] - (rows.status[failed] == 1)) ** 2
    total = (counts.weight[failed] * survival[cells] / at_risk[cells]) @ errors
    # Those censored at the very time are known to have survived it.
    stop, start = (
        problem.time[rows.source],
        0.0 if problem.entry is None else problem.entry[rows.source],
    )
    alive = ((stop > time) | ((stop == time) & (rows.status == 0))) & (start < time)
    if alive.any():
        return float(
            total + survival[done] * np.average(own[alive] ** 2, weights=counts.weight[alive])
        )
    return float(total) if survival[done] < 1e-12 else np.nan


def concordance(problem: Problem, rank: np.ndarray) -> float:
    """Return Harrell's C: how often the first of a pair to fail has the higher ``rank``.

    A tie in rank counts half. Whoever fails of a competing cause never has the event, and so
    stays at risk (Wolbers and others 2009).
    """
    weight = np.ones(len(rank))
    for factor in (problem.weights, problem.counts):
        weight = weight if factor is None else weight * factor
    size, events = len(rank), problem.status == 1
    times = problem.time if problem.entry is None else np.r_[problem.time, problem.entry]
    places = 2 * np.unique(times, return_inverse=True)[1]
    # At one time, events come first; then censorings, and entries.
    keys = np.where(problem.status == 2, places.max() + 2, places[:size] + ~events)
    ranks, weights = rank, weight
    if problem.entry is not None:
        # Whoever has yet to enter is taken out again.
        keys, ranks = np.r_[keys, places[size:] + 1], np.tile(rank, 2)
        weights = np.r_[weight, -weight]
    bounds = np.array([rank[events], rank[events] + 1, np.full(events.sum(), rank.max() + 1)])
    below, up_to, pairs = (
        _later_and_lower(keys, ranks, weights, keys[:size][events], bounds) @ weight[events]
    )
    return float((below + up_to) / 2 / pairs) if pairs > 0 else np.nan


def _later_and_lower(
    keys: np.ndarray, ranks: np.ndarray, weights: np.ndarray, after: np.ndarray, bounds: np.ndarray
) -> np.ndarray:
    """Return the weight of the points whose key is above ``after`` and rank below ``bounds``.

    The ranks below a bound are a few aligned blocks, one for each of its binary digits that is 1.
    """
    out, span = np.zeros(bounds.shape), int(keys.max()) + 1
    after = np.broadcast_to(after, bounds.shape)
    for digit in range(int(bounds.max(initial=0)).bit_length()):
        labels = (ranks >> digit) * span + keys
        order = np.argsort(labels)
        labels, total = labels[order], np.r_[0.0, np.cumsum(weights[order])]
        asked = (bounds >> digit) % 2 == 1
        block = ((bounds[asked] >> digit) - 1) * span
        first, last = (
            np.searchsorted(labels, block + k, "right") for k in (after[asked], span - 1)
        )
        out[asked] += total[last] - total[first]
    return out
