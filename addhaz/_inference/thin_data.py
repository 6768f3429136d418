"""Recognise data too thin, in some part, for the standard errors to be trusted.

A sandwich or a resampled covariance measures variation between events or clusters. Where a part of
the model has none to compare, it silently takes that part to be known exactly.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from .._data.sample import Sample
from .._support.options import listing
from .._support.warnings import DataWarning, warn
from .few_events import Outcome, thin_levels

# Strata of m units lose about 1/m of the robust variance.
_SMALL_STRATUM, _MANY_STRATA = 7, 10
# The size of a nominal 5% test above which it is called unreliable.
_WORST_SIZE = 0.1
_PROBES = 256


def units_by_stratum(sample: Sample) -> np.ndarray:
    """Count the clusters, or else the subjects, in each stratum."""
    if sample.strata is None:
        return np.empty(0)
    if sample.groups is None:
        return np.bincount(sample.strata, sample.freq_weights)
    clusters = sample.groups.max() + 1
    # A plain sort is many times faster than np.unique, which hashes.
    pairs = np.sort(sample.strata * clusters + sample.groups)
    return np.bincount(pairs[np.r_[True, pairs[1:] != pairs[:-1]]] // clusters)


def doubts(sample: Sample, by_unit: bool, outcomes: Sequence[Outcome] = ()) -> list[str]:
    """Return notes on what a covariance misses, and warn if a test suffers.

    ``by_unit`` says that it sums over units. ``outcomes`` are those whose levels need their events
    counted; the caller leaves out any that it has warned of already.
    """
    return _few_events(sample, outcomes) + (_few_units(sample) if by_unit else [])


def _few_events(sample: Sample, outcomes: Sequence[Outcome]) -> list[str]:
    found = [
        f"{level} ({events}{outcome.label and ' of '}{outcome.label})"
        for outcome in outcomes
        for level, events in thin_levels(sample, outcome).items()
    ]
    if not found:
        return []
    more = f"; and at {len(found) - 5} more" * (len(found) > 5)
    note = (
        f"Fewer than five events occur at {'; '.join(found[:5])}{more}. Intervals and p-values "
        "that compare such a level are unreliable. Merge rare levels, or remove the term."
    )
    warn(note, DataWarning)
    return [note]


def _few_units(sample: Sample) -> list[str]:
    notes, units = [], units_by_stratum(sample)
    shared = units[units > 1]
    if len(shared) >= _MANY_STRATA and shared.mean() < _SMALL_STRATUM:
        remedy = "Put the stratum in cluster() as well."
        if sample.weighting is not None and sample.weighting.stratum is not None:
            remedy = "The design's own strata need no strata() term."
        notes.append(
            f"The strata hold about {shared.mean():.0f} subjects or clusters each, too few for "
            f"this covariance to treat them as independent. {remedy}"
        )
    if sample.groups is not None and (names := _within_one_cluster(sample, sample.groups)):
        notes.append(
            f"A value of {listing(names, 3)} occurs in one cluster only. Its standard error leaves "
            "out that cluster's own variation, and may be far too small."
        )
    if notes:
        warn(" ".join(notes), DataWarning)
    if sample.groups is not None and (units == 1).any():
        notes.append(
            "A stratum within one cluster has no valid standard errors for its baseline or curves. "
            "Those of the coefficients are not affected."
        )
    return notes


def _within_one_cluster(sample: Sample, groups: np.ndarray) -> list[str]:
    """Name the columns that are constant but for one cluster."""

    def confined(values: np.ndarray, clusters: np.ndarray) -> bool:
        # Of two rows in different clusters, at least one has the common value.
        for common in values[0], values[np.argmax(clusters != clusters[0])]:
            differing = clusters[values != common]
            if (differing == differing[:1]).all():
                return True
        return False

    # A few rows clear most columns.
    some = slice(None, None, max(1, len(groups) // _PROBES))
    found = [
        name
        for block in sample.blocks.values()
        for name, values in zip(block.names, block.values.T, strict=True)
        if confined(values[some], groups[some]) and confined(values, groups)
    ]
    return list(dict.fromkeys(found))


def check_test(statistic: float, df: int, clusters: int) -> None:
    """Warn if a Wald test has too few clusters, judged by Hotelling's distribution.

    ``statistic`` is on the scale of chi-square.
    """

    def tail(value: float) -> float:
        spare = clusters - df
        return float(special.fdtrc(df, spare, value * spare / (df * clusters))) if spare > 0 else 1

    if tail(special.chdtri(df, 0.05)) <= _WORST_SIZE:
        return
    if df == 1:
        warn(
            f"With {clusters} clusters, the standard errors are unreliable, and a test can reject "
            f"too often even on {clusters - 1} degree(s) of freedom. cov_type='jackknife' is the "
            "most cautious choice.",
            DataWarning,
        )
    else:
        warn(
            f"With {clusters} clusters, a Wald test of {df} constraints rejects far too often. "
            f"Allowing for that, by Hotelling's distribution, gives p = {tail(statistic):.2g}.",
            DataWarning,
        )
