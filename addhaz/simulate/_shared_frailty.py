"""Synthetic data in which several rows share a frailty."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._support.options import count, positive
from .._support.parallel import generator
from ._draws import (
    as_effects,
    draw_censoring,
    draw_covariates,
    draw_entry,
    draw_frailty,
    invert,
    observe,
    predictor,
    refuse_negative,
    until_enough,
)

_MOST_ROWS = 20_000_000
_RESERVED = ("id", "entry", "start", "stop", "frailty")


class _Hazards:
    """Each row's ``(t / scale) ** shape exp(w'a) + t z'b``, up to the end of follow-up."""

    def __init__(
        self, frame: pd.DataFrame, effects: Any, ratios: Any, scale: float, shape: float, end: float
    ) -> None:
        self.scale, self.shape, self.end = positive("scale", scale), positive("shape", shape), end
        self.excess, self.ratio = predictor(frame, effects), np.exp(predictor(frame, ratios))
        lowest = 0.0 if shape > 1 else shape / scale * (end / scale) ** (shape - 1)
        refuse_negative(lowest * self.ratio + self.excess)

    def cumulative(self, times: np.ndarray, rows: Any = slice(None)) -> np.ndarray:
        # Held level past the end of follow-up, where the hazard may turn negative.
        times = np.minimum(times, self.end)
        return (times / self.scale) ** self.shape * self.ratio[rows] + self.excess[rows] * times


def _end(censoring: Any, followup: float | None) -> float:
    return min(followup or np.inf, np.inf if censoring is None else censoring.support()[1])


def shared_frailty(
    n_clusters: int,
    size: int = 2,
    effects: Any = 0.5,
    *,
    log_ratios: Mapping[str, float] | None = None,
    theta: float = 0.5,
    frailty: str = "gamma",
    scale: float = 1.0,
    shape: float = 1.0,
    covariates: Mapping[str, Any] | None = None,
    entry: Any = None,
    censoring: Any = None,
    followup: float | None = None,
    rng: Any = None,
) -> pd.DataFrame:
    """Draw synthetic clusters whose members share a frailty.

    A member's cumulative hazard is ``frailty * ((t / scale) ** shape exp(w'a) + t z'b)``.

    Parameters
    ----------
    n_clusters, size : int
        The number of clusters, and of subjects in each.
    effects, scale, shape, covariates, censoring, followup, rng
        As for ``additive_hazards``. Given values of a covariate are one for each subject.
    log_ratios : dict, optional
        The log hazard ratio of each covariate that multiplies the baseline, by name.
    theta : float, default 0.5
        The variance of a gamma frailty, or of the log of a log-normal one; 0 for no frailty.
    frailty : {"gamma", "lognormal"}
        Its distribution, which has mean 1.
    entry : frozen scipy distribution, optional
        The distribution of the times of entry. A cluster is kept only if all its members are
        still at risk at theirs, and clusters are drawn until there are enough.

    Returns
    -------
    DataFrame
        The cluster's ``id``, any ``entry``, ``time``, ``event``, the covariates, and the true
        ``frailty``.

    Examples
    --------
    >>> from addhaz import simulate
    >>> data = simulate.shared_frailty(100, size=2, followup=2, rng=0)
    >>> data.shape, data.columns.tolist()
    ((200, 5), ['id', 'time', 'event', 'z', 'frailty'])
    """
    rng, effects, ratios = generator(rng), as_effects(effects), as_effects(log_ratios or {})
    nobs = count("n_clusters", n_clusters) * count("size", size)

    def draw() -> tuple[pd.DataFrame, np.ndarray]:
        frame = draw_covariates(nobs, [*effects, *ratios], covariates, rng, _RESERVED)
        censored_at = draw_censoring(nobs, censoring, followup, rng)
        hazards = _Hazards(frame, effects, ratios, scale, shape, _end(censoring, followup))
        shared = np.repeat(draw_frailty(n_clusters, theta, frailty, rng), size)
        with np.errstate(divide="ignore", over="ignore"):
            targets = rng.exponential(size=nobs) / shared
        time, event = observe(invert(hazards.cumulative, targets, scale), censored_at)
        start = draw_entry(nobs, entry, rng)
        columns = {**start, "time": time, "event": event.astype(int), **frame, "frailty": shared}
        present = (start.get("entry", -1.0) < time).reshape(-1, size).all(axis=1)
        return pd.DataFrame(columns), np.repeat(present, size)

    data = until_enough(draw, nobs)
    data.insert(0, "id", np.arange(nobs) // size)
    return data


def recurrent_events(
    nobs: int,
    effects: Any = 0.5,
    *,
    log_ratios: Mapping[str, float] | None = None,
    theta: float = 0.5,
    frailty: str = "gamma",
    scale: float = 1.0,
    shape: float = 1.0,
    covariates: Mapping[str, Any] | None = None,
    censoring: Any = None,
    followup: float | None = 2.0,
    rng: Any = None,
) -> pd.DataFrame:
    """Draw synthetic recurrent events, whose rate is multiplied by each subject's frailty.

    Given the frailty, the events are a Poisson process, whose mean by time t is
    ``frailty * ((t / scale) ** shape exp(w'a) + t z'b)``.

    Parameters
    ----------
    nobs, effects, scale, shape, covariates, censoring, rng
        As for ``additive_hazards``.
    log_ratios, theta, frailty
        As for ``shared_frailty``.
    followup : float or None, default 2
        Everyone still followed is censored at this time.

    Returns
    -------
    DataFrame
        A row for each time at risk: the subject's ``id``, ``start``, ``stop``, ``event``, the
        covariates, and the true ``frailty``.

    Examples
    --------
    >>> from addhaz import simulate
    >>> data = simulate.recurrent_events(100, rng=0)
    >>> data.id.nunique(), data.columns.tolist()
    (100, ['id', 'start', 'stop', 'event', 'z', 'frailty'])
    """
    rng, effects, ratios = generator(rng), as_effects(effects), as_effects(log_ratios or {})
    frame = draw_covariates(nobs, [*effects, *ratios], covariates, rng, _RESERVED)
    end = draw_censoring(nobs, censoring, followup, rng)
    if np.isinf(end).any():
        raise ValueError("Recurrent events need an end of follow-up. Give censoring= or followup=.")
    hazards = _Hazards(frame, effects, ratios, scale, shape, _end(censoring, followup))
    frame["frailty"] = shared = draw_frailty(nobs, theta, frailty, rng)
    totals = hazards.cumulative(end)
    if shared @ totals > _MOST_ROWS:
        raise ValueError(
            f"This design has about {shared @ totals:.2g} events. Lower nobs or the hazard."
        )
    # Given their number, a subject's events are uniform on the scale of the cumulative hazard.
    who = np.repeat(np.arange(nobs), rng.poisson(shared * totals))
    targets = totals[who] * rng.random(who.size)
    times = invert(lambda t: hazards.cumulative(t, who), targets, scale)
    subject, stop = np.r_[who, np.arange(nobs)], np.r_[times, end]
    order = np.lexsort((stop, subject))
    subject, stop, event = subject[order], stop[order], order < who.size
    start = np.where(np.r_[False, event[:-1]], np.roll(stop, 1), 0.0)
    rows = {"id": subject, "start": start, "stop": stop, "event": event.astype(int)}
    return pd.DataFrame({**rows, **frame.iloc[subject].reset_index(drop=True)})
