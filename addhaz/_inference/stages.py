"""Influences and variances when a fit rests on an earlier stage: a model, or a sampling design.

An influence is the derivative of an estimate in a row's case weight. Arrays are (rows, estimates);
where rows share a frailty, a model gives one line for each such group.
"""

from __future__ import annotations

import numpy as np

from .._data.sample import Sample
from .._data.weighting import Weighting


def through_stage(influence: np.ndarray, derivative: np.ndarray) -> np.ndarray:
    """Return what a first stage adds to the influences on some estimates, by the chain rule.

    ``influence`` is (rows, k), on its k parameters, and ``derivative`` is (k, estimates).
    """
    return influence @ derivative


def through_weights(influence: np.ndarray, slopes: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Return the same for a stage that acts through the weights, whose logs have these slopes."""
    return through_stage(influence, slopes.T @ own)


def _totals(values: np.ndarray, codes: np.ndarray, size: int) -> np.ndarray:
    out = np.empty((values.shape[1], size))
    for target, line in zip(out, values.T, strict=True):
        target[:] = np.bincount(codes, line, size)
    return out.T


def _by_row(sample: Sample, own: np.ndarray) -> np.ndarray:
    """Share out the influence of each group with one frailty equally among its rows."""
    frailty = sample.outcome.get("frailty")
    return own if frailty is None else (own / np.bincount(frailty)[:, None])[frailty]


def _spread(weighting: Weighting, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the influences of every row of the weighting, without its first stage and with it."""
    assert weighting.fitted is not None
    own = _totals(own, weighting.fitted, len(weighting.slopes))
    return own, own + through_weights(weighting.influence, weighting.slopes, own)


def whole_influence(sample: Sample, own: np.ndarray) -> np.ndarray:
    """Return the influences of the rows fitted, through any estimated weights as well."""
    weighting = sample.weighting
    if weighting is None:
        return own
    assert weighting.fitted is not None
    stage = weighting.influence[weighting.fitted]
    if weighting.cohort_influence is not None:
        stage = stage + weighting.cohort_influence[weighting.fitted]
    # Rows that share one row of the first stage share its influence.
    stage = stage / np.bincount(weighting.fitted)[weighting.fitted, None]
    added = through_weights(stage, weighting.slopes[weighting.fitted], _by_row(sample, own))
    frailty = sample.outcome.get("frailty")
    return own + (added if frailty is None else _totals(added, frailty, len(own)))


def variance_root(sample: Sample, own: np.ndarray) -> np.ndarray:
    """Return R, such that R'R is the covariance of estimates on which the rows have ``own``."""
    weighting = sample.weighting
    if weighting is None:
        groups = sample.groups
        return own if groups is None else _totals(own, groups, groups.max() + 1)
    direct, whole = _spread(weighting, _by_row(sample, own))
    unit = np.arange(len(whole)) if weighting.unit is None else weighting.unit
    count = unit.max() + 1
    totals = _totals(whole, unit, count)
    if weighting.stratum is None:
        return totals
    example = np.empty(count, np.intp)
    example[unit] = np.arange(len(unit))
    stratum = weighting.stratum[example]
    if weighting.selected is None:
        # As if with replacement: the target is the process, and not the finite population.
        return _within_strata(totals, stratum, np.ones(count), np.ones(stratum.max() + 1, bool))
    assert weighting.probability is not None
    drawn, chance = weighting.selected[example], weighting.probability[example]
    fixed = sizes_are_fixed(stratum, chance, drawn)
    second = _within_strata(totals[drawn], stratum[drawn], 1 - chance[drawn], fixed)
    first = _totals(direct, unit, count)[drawn] * np.sqrt(chance[drawn])[:, None]
    return np.vstack([first, second])


def sizes_are_fixed(stratum: np.ndarray, chance: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """Flag the strata whose weights add up to their size, to within one unit drawn.

    Elsewhere the number drawn was left to chance, and its variation is part of the variance.
    """
    sizes = np.bincount(stratum)
    largest = np.zeros(len(sizes))
    np.maximum.at(largest, stratum[drawn], 1 / chance[drawn])
    return np.abs(np.bincount(stratum[drawn], 1 / chance[drawn], len(sizes)) - sizes) < largest


def _within_strata(
    totals: np.ndarray, stratum: np.ndarray, unsampled: np.ndarray, fixed: np.ndarray
) -> np.ndarray:
    """Return the root of the variance between units, each scaled by its ``unsampled`` fraction.

    Where that varies within a stratum, this is Hajek's (1964) approximation.
    """
    size = len(fixed)
    count = np.bincount(stratum, unsampled > 0, size)
    fixed = fixed & (count > 1)
    mass = np.where(fixed, np.bincount(stratum, unsampled, size), np.inf)
    means = _totals(totals * unsampled[:, None], stratum, size) / mass[:, None]
    factor = np.divide(count, count - 1, out=np.ones(size), where=fixed)
    return (totals - means[stratum]) * np.sqrt(unsampled * factor[stratum])[:, None]
