"""Additive coefficients by least squares, to show how far the constraints have moved a fit's."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .curves import Array
from .exact_times import scaled_gram
from .fitting import LikelihoodFit
from .histories import Histories
from .model import FittedModel
from .posterior import Subjects, row_cumulative_hazards
from .transitions import Transition


class LeastSquares(NamedTuple):
    """Estimates and standard errors in the order of a fit's parameters; NaN where there is none."""

    params: Array
    bse: Array


def least_squares(fit: LikelihoodFit) -> LeastSquares:
    """Estimate the additive terms of each transition whose hazard the likelihood holds up.

    This is the estimator of Lin and Ying (1994), which lets the hazard go negative. Each row's
    time at risk is weighted by its posterior frailty, and the prop coefficients are the fit's.
    An event whose time is unknown is spread over its interval as the fit expects.
    """
    objective, layout, transitions = fit.objective, fit.layout, list(fit.transitions)
    params, bse = np.full((2, layout.n_main), np.nan)
    if not any(t.additive.size for t in transitions):
        return LeastSquares(params, bse)
    frailty, counts = fit.solution.point.frailty.mean(), fit.counts
    weights = objective.weights * objective.weight_unit
    if objective.at_visits:
        subjects = Subjects(fit.model, transitions, objective.fineness)
        transitions, frailty = subjects.transitions, subjects.frailty.mean()
        weights, counts = weights[subjects.subject] * subjects.chance, counts[subjects.subject]
    elif transitions[0].bounds is not None:
        transitions, subject, chance = _possible_times(fit.model, transitions[0])
        weights, counts, frailty = weights[subject] * chance, counts[subject], frailty[subject]
    bound = {constraint.transition for constraint in fit.active}
    for transition in (t for t in transitions if t.additive.size):
        block, who = layout.blocks[transition.name], transition.subject
        log_ratio = transition.prop @ fit.params[block.prop]
        free = _lin_ying(transition, log_ratio, frailty[who], weights[who], counts[who])
        # Even where no constraint binds, the log of the hazard at the events holds it above 0.
        if transition.name in bound or _goes_negative(transition, free[0], frailty, weights):
            params[block.additive], bse[block.additive] = free
    return LeastSquares(params, bse)


def _goes_negative(transition: Transition, effects: Array, frailty: Array, weights: Array) -> bool:
    """Say whether these effects give any row a negative hazard, about the crude rates.

    There is a rate for each third of each stratum's person-time, from early to late.
    """
    for stratum in range(len(transition.baselines)):
        part = transition.take(transition.rows_of(stratum))
        own, excess = weights[part.subject], part.additive @ effects
        mass = own * frailty[part.subject]
        times, places = np.unique(np.r_[part.entry, part.stop], return_inverse=True)
        at_risk = np.bincount(places, np.r_[mass, -mass]).cumsum()[:-1].clip(0)
        elapsed = np.r_[0, np.cumsum(at_risk * np.diff(times))]
        cuts = np.interp(elapsed[-1] * np.array([1, 2]) / 3, elapsed, times)
        for start, end in pairwise([-np.inf, *cuts, np.inf]):
            exposure = mass * (part.stop.clip(start, end) - part.entry.clip(start, end))
            events = own @ (part.event & (start < part.stop) & (part.stop <= end))
            if exposure.any() and events < exposure @ (excess - excess[exposure > 0].min()):
                return True
    return False


def _possible_times(model: FittedModel, transition: Transition, parts: int = 16) -> Histories:
    """Put each event at the middle of every part of its interval, with its fitted chance there."""
    assert transition.bounds is not None
    left, right = transition.bounds
    sizes = np.where(left < right, parts, 1)
    row = np.repeat(np.arange(sizes.size), sizes)
    step = ((right - left) / sizes)[row]
    low = left[row] + step * (np.arange(row.size) - (sizes.cumsum() - sizes)[row])
    rows = replace(transition.take(row), subject=np.arange(row.size), bounds=None)
    before, within = (
        np.maximum(row_cumulative_hazards(model, replace(rows, entry=entry, stop=stop)), 0)
        for entry, stop in ((left[row], low), (low, low + step))
    )
    chance = np.exp(-before) * -np.expm1(-within) + 1e-300
    times = replace(rows, stop=low + step / 2)
    return Histories([times], row, chance / np.bincount(row, chance)[row])


def _lin_ying(
    transition: Transition, log_ratio: Array, frailty: Array, weights: Array, counts: Array
) -> tuple[Array, Array]:
    """Solve ``sum of q (dN - g z'b dt) = 0``, with ``q = z / r - sum(g z) / sum(g r)``.

    The inner sums run over the risk set, g is the frailty and r the hazard ratio. This q cancels
    any baseline, and without prop terms it is z less its mean.
    """
    size = transition.additive.shape[1]
    information, variance, score = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)
    for stratum in range(len(transition.baselines)):
        rows = np.flatnonzero((transition.stratum == stratum) & (weights > 0))
        entry, stop, event = transition.entry[rows], transition.stop[rows], transition.event[rows]
        w, mass = weights[rows], (weights * frailty)[rows]
        ratio = np.exp(np.clip(log_ratio[rows] - log_ratio[rows].mean(), -30, 30))
        # Every fit runs this, so each term is a contiguous row, and is changed in place.
        z = transition.additive.T.take(rows, axis=1)
        # A multiple of the ratio is part of the baseline, and taking it out saves digits.
        for term in z:
            term -= ratio * (term @ mass / (mass @ ratio))
        times, places = np.unique(np.r_[entry, stop], return_inverse=True)
        first, last = places[: rows.size], places[rows.size :]
        # Column k of the totals is the risk set of (times[k - 1], times[k]].
        totals = np.empty((1 + size, times.size))
        for total, term in zip(totals, (ratio, *z), strict=True):
            own = mass * term
            changes = np.bincount(last, own, times.size) - np.bincount(first, own, times.size)
            np.cumsum(changes[::-1], out=total[::-1])
        at_risk = np.where(totals[0] > 1e-10 * (mass @ ratio), totals[0], np.inf)
        information += scaled_gram(z.T, np.sqrt(mass * (stop - entry) / ratio))
        information -= scaled_gram(
            totals[1:].T, np.sqrt(np.diff(times, prepend=times[0]) / at_risk)
        )
        failed = np.flatnonzero(event)
        q = z.take(failed, axis=1) / ratio[failed]
        q -= totals[1:].take(last[failed], axis=1) / at_risk[last[failed]]
        score += q @ w[failed]
        variance += scaled_gram(q.T, w[failed] / np.sqrt(counts[rows][failed]))
    spread = np.sqrt(np.maximum(information.diagonal(), 1e-300))
    scaled = information / spread / spread[:, None]
    if not np.isfinite(scaled).all() or np.linalg.eigvalsh(scaled)[0] < 1e-9:
        return np.full(size, np.nan), np.full(size, np.nan)
    inverse = np.linalg.inv(scaled) / spread / spread[:, None]
    return inverse @ score, np.sqrt(np.abs(np.diag(inverse @ variance @ inverse)))
