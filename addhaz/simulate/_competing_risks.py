"""Synthetic competing risks, from the two designs of Chong (2012), section 2.5.1."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._support.options import positive, probability
from .._support.parallel import generator
from ._draws import (
    as_effects,
    draw_censoring,
    draw_covariates,
    invert,
    observe,
    predictor,
    refuse_negative,
)


def _frame(
    times: np.ndarray, causes: np.ndarray, censored_at: np.ndarray, covariates: pd.DataFrame
) -> pd.DataFrame:
    time, event = observe(times, censored_at)
    known = {"censoring_time": censored_at} if np.isfinite(censored_at).all() else {}
    return pd.DataFrame({"time": time, "cause": causes * event, **known, **covariates})


def cause_specific(
    nobs: int,
    effects: Sequence[Any] = (1.0, 1.0),
    *,
    baselines: Sequence[float] | None = None,
    covariates: Mapping[str, Any] | None = None,
    censoring: Any = None,
    followup: float | None = None,
    rng: Any = None,
) -> pd.DataFrame:
    """Draw synthetic competing risks whose cause-specific hazards are ``baseline + z'b``.

    Parameters
    ----------
    nobs : int
        The number of subjects.
    effects : sequence, default (1, 1)
        For each cause, its effects as ``additive_hazards`` takes them.
    baselines : sequence of float, optional
        The constant baseline hazard of each cause; by default 1.
    covariates, censoring, followup, rng
        As for ``additive_hazards``.

    Returns
    -------
    DataFrame
        ``time``, ``cause`` (0 if censored, else 1, 2, ...), ``censoring_time`` if there is any
        censoring, and the covariates.

    Raises
    ------
    ValueError
        If a subject's hazard is negative.

    Examples
    --------
    >>> from addhaz import simulate
    >>> data = simulate.cause_specific(200, effects=(0.5, 0), followup=1, rng=0)
    >>> data.cause.value_counts().sort_index().to_dict()
    {0: 24, 1: 95, 2: 81}
    """
    rng, named = generator(rng), [as_effects(item) for item in effects]
    levels = [
        positive("baselines", v) for v in ([1.0] * len(named) if baselines is None else baselines)
    ]
    if len(levels) != len(named) or not named:
        raise ValueError("effects and baselines must each have one entry for every cause.")
    frame = draw_covariates(nobs, [name for item in named for name in item], covariates, rng)
    hazards = np.array(
        [level + predictor(frame, item) for level, item in zip(levels, named, strict=True)]
    )
    refuse_negative(hazards.min(axis=0))
    running = np.cumsum(hazards, axis=0)
    with np.errstate(divide="ignore"):
        times = rng.exponential(size=nobs) / running[-1]
    causes = 1 + (rng.random(nobs) * running[-1] > running).sum(axis=0)
    return _frame(times, causes, draw_censoring(nobs, censoring, followup, rng), frame)


def subdistribution(
    nobs: int,
    effects: Sequence[Any] = (1.0, 1.0),
    *,
    p: float = 0.3,
    covariates: Mapping[str, Any] | None = None,
    censoring: Any = None,
    followup: float | None = None,
    rng: Any = None,
) -> pd.DataFrame:
    """Draw synthetic competing risks with an additive subdistribution hazard for cause 1.

    With u = 1 - exp(-t), its incidence is ``1 - (1 - p u) exp(-u z'b1)``, so it is fitted with
    ``time_effect="exp"``. Those who fail of cause 2 do so at the rate ``1 + z'b2``.

    Parameters
    ----------
    nobs : int
        The number of subjects.
    effects : pair, default (1, 1)
        b1 and b2, each as ``additive_hazards`` takes effects.
    p : float, default 0.3
        The chance of ever failing of cause 1 when the covariates are zero.
    covariates, censoring, followup, rng
        As for ``additive_hazards``.

    Returns
    -------
    DataFrame
        As for ``cause_specific``.

    Raises
    ------
    ValueError
        If a subject's hazard is negative, as it is when ``z'b1 < -p``.

    Examples
    --------
    >>> from addhaz import simulate
    >>> data = simulate.subdistribution(200, effects=(0.5, 0), p=0.3, followup=2, rng=0)
    >>> data.cause.value_counts().sort_index().to_dict()
    {0: 18, 1: 69, 2: 113}
    """
    rng, p = generator(rng), probability("p", p)
    if len(effects) != 2:
        raise ValueError("effects must be a pair: those on cause 1, and those on cause 2.")
    first, second = map(as_effects, effects)
    frame = draw_covariates(nobs, [*first, *second], covariates, rng)
    excess, rate = predictor(frame, first), 1 + predictor(frame, second)
    refuse_negative(p + excess, "subdistribution hazard")
    refuse_negative(rate, "hazard of cause 2")

    def cumulative(times: np.ndarray) -> np.ndarray:
        u = -np.expm1(-times)
        return excess * u - np.log1p(-p * u)

    # The curve levels off, and whoever it never reaches fails of the other cause.
    times = invert(cumulative, rng.exponential(size=nobs), 1.0)
    other = np.isinf(times)
    with np.errstate(divide="ignore"):
        times = np.where(other, rng.exponential(size=nobs) / rate, times)
    return _frame(times, 1 + other, draw_censoring(nobs, censoring, followup, rng), frame)
