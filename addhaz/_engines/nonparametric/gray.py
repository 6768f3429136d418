"""Gray's (1988) test that several groups have the same cumulative incidence, within strata."""

from __future__ import annotations

import numpy as np

from ..risk_sets.blocks import cross_product
from ..risk_sets.counting import ratio
from .rank_tests import Scores, Tables


def gray_scores(tables: Tables) -> tuple[np.ndarray, Scores]:
    """Return each group's events of cause 1, and its score. The status 2 marks the other causes."""
    counts, groups = tables.counts, np.arange(tables.size)
    wanted = counts.rows.status == 1
    events = np.array([counts.failing(wanted & (tables.group == g)) for g in groups])
    score, cov = np.zeros(tables.size), np.zeros((tables.size,) * 2)
    for cells in map(counts.grid.cells, range(len(counts.grid.offsets) - 1)):
        others = tables.failing[:, cells] - events[:, cells]
        own = _one_stratum(tables.at_risk[:, cells], events[:, cells], others)
        score, cov = score + own.score, cov + own.cov
    return events.sum(axis=1), Scores(score, cov)


def _before(values: np.ndarray, start: float) -> np.ndarray:
    return np.concatenate([np.full((*values.shape[:-1], 1), start), values[..., :-1]], axis=-1)


def _one_stratum(at_risk: np.ndarray, events: np.ndarray, others: np.ndarray) -> Scores:
    """Return the scores from (groups, cells) counts, with the variance of Gray's section 2."""
    survival = np.cumprod(1 - ratio(events + others, at_risk), axis=1)
    surviving = _before(survival, 1.0)
    # How many of each group would be under observation if nobody ever failed.
    observed = ratio(at_risk, surviving)
    total, failing = observed.sum(axis=0), events.sum(axis=0)
    risk_set = observed * (1 - _before(ratio(events, observed).cumsum(axis=1), 0.0))
    score = (events - failing * ratio(risk_set, risk_set.sum(axis=0))).sum(axis=1)

    step = ratio(failing, total)
    free = 1 - step.cumsum()
    hazard = ratio(step, _before(free, 1.0))
    cov = np.zeros((len(score),) * 2)
    for k, own in enumerate(observed):
        # The weight of group k's incidence in each score, now and through all later hazards.
        now = -observed * ratio(own, total)
        now[k] += own
        later = np.cumsum(now * hazard, axis=1)
        later = later[:, -1:] - later
        lift = ratio(free, survival[k])
        direct, indirect = now + (1 - lift) * later, lift * later
        ties = 1 - ratio(np.maximum(failing - 1, 0), total * surviving[k] - 1)
        cov += cross_product(direct, ties * ratio(step, own), direct)
        ties = 1 - ratio(np.maximum(others[k] - 1, 0), at_risk[k] - 1)
        cov += cross_product(indirect, ties * ratio(others[k], own**2), indirect)
    return Scores(score, cov)
