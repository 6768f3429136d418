"""The covariances that come from refitting, and notes on what any covariance assumes."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.sample import Sample
from .._engines.risk_sets import blocks
from .._support.options import count
from .._support.parallel import Outcomes, replicate, seeds
from .._support.warnings import ConvergenceWarning, warn

COV_TYPES = ("information", "sandwich", "robust", "jackknife", "bootstrap")
_FEW_CLUSTERS = 20

# Takes how many times each row is present, and returns the estimates.
Refit = Callable[[np.ndarray], np.ndarray]


@dataclass
class Resampling:
    """The options of ``fit`` that govern refits."""

    n_boot: int
    rng: Any
    n_jobs: int | None
    progress: bool


def cautions(sample: Sample, by_unit: bool, n_params: int) -> list[str]:
    """Return notes on what a covariance assumes; ``by_unit`` if it sums over independent units."""
    if sample.groups is None:
        if not {"entry", "time"} <= sample.outcome.keys() or "frailty" in sample.outcome:
            return []
        return [
            "Each (start, stop] row counted as a subject. If subjects have several rows, "
            "add cluster(id)."
        ]
    if not by_unit:
        return ["This covariance ignores the clusters; cov_type='robust' allows for them."]
    clusters = sample.groups.max() + 1
    if clusters < max(_FEW_CLUSTERS, n_params + 1):
        return [f"With only {clusters} clusters, the standard errors are unreliable."]
    return []


def _copies(sample: Sample) -> np.ndarray:
    return np.ones(len(sample)) if sample.freq_weights is None else sample.freq_weights


def jackknife_covariance(sample: Sample, estimates: np.ndarray) -> np.ndarray:
    """Return the covariance from (units, params) delete-one estimates, or their changes."""
    copies = _copies(sample) if sample.groups is None else np.ones(len(estimates))
    total = copies.sum()
    mean, out = copies @ estimates / total, np.zeros((estimates.shape[1],) * 2)
    for part in blocks.slices(len(copies), blocks.width(len(mean))):
        centred = estimates[part] - mean
        out += (centred.T * copies[part]) @ centred
    return (total - 1) / total * out


def _without(refit: Refit, copies: np.ndarray, groups: np.ndarray | None, unit: int) -> np.ndarray:
    if groups is not None:
        return refit(copies * (groups != unit))
    return refit(copies - (np.arange(len(copies)) == unit))


def _redrawn(refit: Refit, copies: np.ndarray, groups: np.ndarray | None, seed: Any) -> np.ndarray:
    rng = np.random.default_rng(seed)
    if groups is None:
        return refit(rng.multinomial(int(copies.sum()), copies / copies.sum()).astype(float))
    clusters = groups.max() + 1
    return refit(
        copies * np.bincount(rng.integers(clusters, size=clusters), None, clusters)[groups]
    )


def jackknife(sample: Sample, refit: Refit, options: Resampling) -> np.ndarray:
    """Return the delete-one covariance by refitting. Every refit must succeed."""
    units = len(sample) if sample.groups is None else sample.groups.max() + 1
    task = functools.partial(_without, refit, _copies(sample), sample.groups)
    outcomes = _run(task, range(units), options, "jackknife")
    if outcomes.n_failed:
        failed = next(i for i, value in enumerate(outcomes.values) if value is None)
        raise undefined_jackknife(sample, failed, outcomes.commonest_error)
    return jackknife_covariance(sample, np.array(outcomes.values))


def undefined_jackknife(sample: Sample, unit: int, reason: str) -> ValueError:
    """Build the error for a subject or cluster that the fit cannot do without."""
    row = unit if sample.groups is None else int(np.argmax(sample.groups == unit))
    what = "row" if sample.groups is None else "the cluster of row"
    return ValueError(
        f"The jackknife is undefined: the model cannot be fitted without {what} "
        f"{sample.index[row : row + 1].tolist()[0]!r} ({reason}). Merge rare levels, or use "
        "cov_type='robust'."
    )


def bootstrap(sample: Sample, refit: Refit, options: Resampling) -> tuple[np.ndarray, list[str]]:
    """Return the bootstrap covariance, and a note on its resamples."""
    n_boot = count("n_boot", options.n_boot, 2)
    task = functools.partial(_redrawn, refit, _copies(sample), sample.groups)
    outcomes = _run(task, seeds(options.rng, n_boot), options, "bootstrap")
    unit = "subjects" if sample.groups is None else "clusters"
    note = f"The bootstrap drew {n_boot:,} resamples of {unit}."
    if outcomes.n_failed:
        note = (
            f"{outcomes.n_failed:,} of {n_boot:,} bootstrap resamples of {unit} could not be "
            f"fitted ({outcomes.commonest_error})"
        )
        if outcomes.n_failed > n_boot / 2 or n_boot - outcomes.n_failed < 2:
            raise ValueError(f"{note}. Simplify the model, or use cov_type='robust'.")
        note += "; the standard errors come from the rest."
        warn(note, ConvergenceWarning)
    estimates = np.array([value for value in outcomes.values if value is not None])
    centred = estimates - estimates.mean(axis=0)
    return centred.T @ centred / (len(centred) - 1), [note]


def _run(task: Callable[[Any], Any], inputs: Any, options: Resampling, label: str) -> Outcomes:
    return replicate(task, inputs, n_jobs=options.n_jobs, progress=options.progress, label=label)
