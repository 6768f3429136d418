"""Synthetic data with one kind of event."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._support.options import count, positive
from .._support.parallel import generator
from ._draws import (
    as_effects,
    between_visits,
    draw_censoring,
    draw_covariates,
    invert,
    observe,
    predictor,
    refuse_negative,
)


def additive_hazards(
    nobs: int,
    effects: Any = 0.5,
    *,
    scale: float = 1.0,
    shape: float = 1.0,
    covariates: Mapping[str, Any] | None = None,
    censoring: Any = None,
    followup: float | None = None,
    visits: Any = None,
    rng: Any = None,
) -> pd.DataFrame:
    """Draw synthetic data with cumulative hazard ``(t / scale) ** shape + t z'b``.

    Parameters
    ----------
    nobs : int
        The number of subjects.
    effects : dict, float or list, default 0.5
        The excess hazard of each covariate, by name. One number is for a covariate ``z``, and
        a list for ``z1``, ``z2``, ...
    scale, shape : float, default 1
        The Weibull baseline; with shape 1 its hazard is ``1 / scale``.
    covariates : dict or DataFrame, optional
        For each name, a frozen scipy distribution or ``nobs`` values. By default a covariate
        is 0 or 1 with equal chance.
    censoring : frozen scipy distribution, optional
        The distribution of independent censoring times.
    followup : float, optional
        Everyone still at risk is censored at this time.
    visits : float or frozen scipy distribution, optional
        The time between visits, if the event is seen only at them.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    DataFrame
        ``time``, ``event`` and the covariates. With ``visits``, the first two are replaced by
        ``left`` and ``right``, the visits around the event; ``right`` is missing if none found it.

    Raises
    ------
    ValueError
        If a subject's hazard is negative at some time in follow-up.

    Examples
    --------
    >>> from addhaz import AdditiveHazards, simulate
    >>> data = simulate.additive_hazards(5000, {"z": 0.5}, followup=2, rng=1)
    >>> AdditiveHazards.from_formula("Surv(time, event) ~ z", data).fit().params.round(1).to_dict()
    {'z': 0.5}
    """
    rng, effects = generator(rng), as_effects(effects)
    scale, shape = positive("scale", scale), positive("shape", shape)
    reserved = () if visits is None else ("left", "right")
    frame = draw_covariates(nobs, list(effects), covariates, rng, reserved)
    excess = predictor(frame, effects)
    censored_at = draw_censoring(nobs, censoring, followup, rng)
    end = min(followup or np.inf, np.inf if censoring is None else censoring.support()[1])
    lowest = 0.0 if shape > 1 else shape / scale * (end / scale) ** (shape - 1)
    refuse_negative((lowest + excess) * scale, "hazard times scale" if scale != 1 else "hazard")
    targets = rng.exponential(size=nobs)
    if shape == 1:
        rate = 1 / scale + excess
        times = np.divide(targets, rate, out=np.full(nobs, np.inf), where=rate > 0)
    else:
        # Held level past the end of follow-up, where the hazard may turn negative.
        times = invert(
            lambda t: (np.minimum(t, end) / scale) ** shape + excess * np.minimum(t, end),
            targets,
            scale,
        )
    time, event = observe(times, censored_at)
    if visits is None:
        return pd.DataFrame({"time": time, "event": event.astype(int), **frame})
    left, right = between_visits(times, np.zeros(nobs), censored_at, visits, rng)
    return pd.DataFrame({"left": left, "right": np.where(right < np.inf, right, np.nan), **frame})


def partly_aalen(
    nobs: int,
    effect: float = 0.2,
    *,
    slope: float = 1.0,
    censoring_mean: float | None = 1.25,
    followup: float | None = 1.0,
    rng: Any = None,
) -> pd.DataFrame:
    """Draw synthetic data from the design of Chen (2019): hazard ``1 + slope t x + effect z``.

    ``x`` is 1, 2, 3 or 4, and ``z`` is 0 or 1, with equal chances. The true cumulative
    coefficients are t for the intercept and ``slope t ** 2 / 2`` for ``x``.

    Parameters
    ----------
    nobs : int
        The number of subjects.
    effect : float, default 0.2
        The constant excess hazard of ``z``; at least -1.
    slope : float, default 1
        How fast the effect of ``x`` grows; 0 for no effect.
    censoring_mean : float or None, default 1.25
        The mean of the exponential censoring times.
    followup : float or None, default 1
        Everyone still at risk is censored at this time.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    DataFrame
        ``time``, ``event``, ``x`` and ``z``.

    References
    ----------
    Chen, P.-H. (2019). Equivalence tests for the difference of two cumulative hazard functions
    under partly Aalen's additive hazard model. Master's thesis, Tunghai University.

    Examples
    --------
    >>> from addhaz import simulate
    >>> simulate.partly_aalen(200, effect=0.2, rng=0).columns.tolist()
    ['time', 'event', 'x', 'z']
    """
    rng, nobs = generator(rng), count("nobs", nobs)
    if not slope >= 0:
        raise ValueError(
            f"slope must be zero or more, not {slope!r}: the hazard would turn negative."
        )
    x, z = rng.integers(1, 5, nobs), rng.integers(2, size=nobs)
    level = 1 + predictor(pd.DataFrame({"z": z}), {"z": effect})
    refuse_negative(level)
    targets = rng.exponential(size=nobs)
    with np.errstate(divide="ignore"):
        times = 2 * targets / (level + np.sqrt(level**2 + 2 * slope * x * targets))
    censored_at = draw_censoring(nobs, None, followup, rng)
    if censoring_mean is not None:
        lost = rng.exponential(positive("censoring_mean", censoring_mean), nobs)
        censored_at = np.minimum(censored_at, lost)
    time, event = observe(times, censored_at)
    return pd.DataFrame({"time": time, "event": event.astype(int), "x": x, "z": z})
