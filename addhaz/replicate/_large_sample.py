"""Large-sample values for the papers' designs, by quadrature that shares no code with the fits.

Where a simulation of ours disagrees with a paper, these say whether ours is the one to believe.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

_STEPS = 2000


def _steps(end: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges and middles of steps that are short near 0, where a hazard may be steep."""
    edges = end * np.linspace(0, 1, _STEPS + 1) ** 3
    return edges, (edges[1:] + edges[:-1]) / 2


def competing_risks_se(
    nobs: int, covariate: Any, effect: float, end: float, *, cause: int = 1, p: float | None = None
) -> float:
    """Return the standard error in a design of Chong (2012), chapter 2, censored by ``end``.

    ``covariate`` is a distribution, or None for a binary one. With ``p`` the hazard is the
    subdistribution's, and censoring times are known.
    """
    edges, t = _steps(end)
    values = [0.0, 1.0] if covariate is None else covariate.ppf((np.arange(200) + 0.5) / 200)
    z = np.array(values)[:, None]
    if p is None:
        fading, survival = np.ones_like(t), np.exp(-(2 + (effect + 1) * z) * t)
        hazard = 1 + (effect if cause == 1 else 1) * z
    else:
        fading = np.exp(-t)
        free = 1 - p + p * fading
        survival, hazard = (
            free * np.exp(-effect * z * (1 - fading)),
            (p / free + effect * z) * fading,
        )
    at_risk = survival * (1 - t / end) * np.diff(edges) / len(z)
    centred = (z - (at_risk * z).sum(axis=0) / at_risk.sum(axis=0)) * fading
    weight = at_risk * centred**2
    return math.sqrt((weight * hazard).sum() / nobs) / weight.sum()


def logrank_power(
    nobs: int, scale: float, shape: float, effect: float, censoring: Any, alpha: float
) -> float:
    """Return the power for equal arms: one with a Weibull hazard, one with ``effect`` more."""
    edges, t = _steps(censoring.ppf(1 - 1e-6))
    baseline, excess = np.diff((edges / scale) ** shape), effect * np.diff(edges)
    first = np.exp(-((t / scale) ** shape)) * censoring.sf(t) / 2
    second, share = first * np.exp(-effect * t), special.expit(-effect * t)
    mean = (first * share * excess).sum()
    variance = (share * (1 - share) * (first * baseline + second * (baseline + excess))).sum()
    return float(special.ndtr(mean * math.sqrt(nobs / variance) + special.ndtri(alpha / 2)))


def event_share(scale: float, shape: float, effect: float, rate: float) -> float:
    """Return the share not censored at an exponential ``rate``, even if a hazard is negative."""
    edges, t = _steps(-math.log(1e-9) / rate)
    baseline = (t / scale) ** shape
    survival = (np.exp(-baseline) + np.exp(-baseline - effect * t)) / 2
    return float(1 + survival @ np.diff(np.exp(-rate * edges)))
