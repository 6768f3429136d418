"""What the generators share: covariates, censoring, and times from a cumulative hazard."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._data.frames import as_frame, is_foreign_frame
from .._support.options import count, listing, one_of, positive

_MOST_DRAWS, _MOST_VISITS = 200, 100_000


def draw_covariates(
    nobs: int,
    names: list[str],
    covariates: Mapping[str, Any] | None,
    rng: np.random.Generator,
    reserved: Collection[str] = (),
) -> pd.DataFrame:
    """Return a column for each name: drawn from its distribution, as given, or Bernoulli(0.5).

    ``reserved`` holds the names of any further columns that the simulator makes.
    """
    nobs = count("nobs", nobs)
    covariates = as_frame(covariates) if is_foreign_frame(covariates) else covariates
    given = {} if covariates is None else dict(covariates.items())
    columns = {}
    for name in dict.fromkeys([*names, *given]):
        source = given.get(name)
        if source is None:
            columns[name] = rng.integers(2, size=nobs)
        elif hasattr(source, "rvs"):
            columns[name] = source.rvs(size=nobs, random_state=rng)
        else:
            columns[name] = np.array(source)
            if columns[name].shape != (nobs,):
                raise ValueError(
                    f"covariates[{name!r}] must be a frozen scipy distribution or {nobs} values."
                )
    taken = {"time", "event", "cause", "censoring_time", *reserved} & set(columns)
    if taken:
        raise ValueError(f"A covariate cannot be called {listing(sorted(taken))}. Rename it.")
    return pd.DataFrame(columns, index=pd.RangeIndex(nobs))


def as_effects(effects: Any) -> dict[str, float]:
    """Return effects by name; one number is for ``z``, and a list for ``z1``, ``z2``, ..."""
    if hasattr(effects, "items"):
        return {name: float(value) for name, value in effects.items()}
    if np.ndim(effects) == 0:
        return {"z": float(effects)}
    return {f"z{j + 1}": float(value) for j, value in enumerate(effects)}


def predictor(frame: pd.DataFrame, effects: Mapping[str, float]) -> np.ndarray:
    """Return z'b."""
    values = np.zeros(len(frame))
    for name, effect in effects.items():
        values += effect * frame[name].to_numpy(dtype=float)
    if not np.isfinite(values).all():
        raise ValueError("The effects and the covariates must be finite numbers.")
    return values


def refuse_negative(hazard: np.ndarray, what: str = "hazard") -> None:
    """Refuse a design in which some subject's hazard is below zero."""
    if (hazard < -1e-12).any():
        raise ValueError(
            f"The {what} is negative (down to {hazard.min():.3g}) for {(hazard < -1e-12).sum()} of "
            f"{len(hazard)} subjects. Raise the baseline, shrink the effects or bound the "
            "covariates."
        )


def draw_censoring(
    nobs: int, censoring: Any, followup: float | None, rng: np.random.Generator
) -> np.ndarray:
    """Return censoring times; infinite where there is no censoring."""
    times = np.full(nobs, np.inf if followup is None else positive("followup", followup))
    if censoring is None:
        return times
    if not hasattr(censoring, "rvs"):
        raise ValueError(
            "censoring must be a frozen scipy distribution, such as scipy.stats.uniform(0, 5). "
            "For a fixed end of follow-up, use followup=."
        )
    if censoring.support()[0] < 0:
        raise ValueError("The censoring distribution must not give negative times.")
    return np.minimum(times, censoring.rvs(size=nobs, random_state=rng))


def invert(
    cumulative: Callable[[np.ndarray], np.ndarray], targets: np.ndarray, unit: float
) -> np.ndarray:
    """Return the time at which each increasing curve reaches its target.

    Bisection on the log scale needs no derivative and has the same accuracy in any time unit.
    """
    low, high = np.full(len(targets), -200.0), np.full(len(targets), 56.0)
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(60):
            middle = (low + high) / 2
            short = cumulative(unit * np.exp(middle)) < targets
            low, high = np.where(short, middle, low), np.where(short, high, middle)
    return np.where(high == 56.0, np.inf, unit * np.exp(high))


def observe(times: np.ndarray, censored_at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the observed times, and whether each is an event."""
    observed = np.minimum(times, censored_at)
    if np.isinf(observed).any():
        raise ValueError("Some subjects never have an event. Give censoring= or followup=.")
    return observed, times <= censored_at


def draw_frailty(size: int, theta: float, frailty: str, rng: np.random.Generator) -> np.ndarray:
    """Return frailties of mean 1; ``theta`` is their variance or, if log-normal, their log's."""
    one_of("frailty", frailty, ("gamma", "lognormal"))
    if not 0 <= theta < np.inf:
        raise ValueError(f"theta is a variance and must be 0 or more, not {theta!r}.")
    if not theta:
        return np.ones(size)
    if frailty == "gamma":
        return rng.gamma(1 / theta, theta, size)
    return rng.lognormal(-theta / 2, np.sqrt(theta), size)


def _refuse_other_times(name: str, distribution: Any, otherwise: str = "") -> None:
    if not hasattr(distribution, "rvs") or distribution.support()[0] < 0:
        raise ValueError(
            f"{name} must be {otherwise}a frozen scipy distribution of times that are not "
            "negative, such as scipy.stats.uniform(0, 1)."
        )


def draw_entry(nobs: int, entry: Any, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Return the column of times of entry, or none without a distribution for them."""
    if entry is None:
        return {}
    _refuse_other_times("entry", entry)
    return {"entry": entry.rvs(size=nobs, random_state=rng).astype(float)}


def until_enough(draw: Callable[[], tuple[pd.DataFrame, np.ndarray]], nobs: int) -> pd.DataFrame:
    """Return the first ``nobs`` rows that repeated draws flag as having entered."""
    parts: list[pd.DataFrame] = []
    while sum(map(len, parts)) < nobs:
        if len(parts) == _MOST_DRAWS:
            raise ValueError("Hardly anyone is still at risk at their entry. Make entry earlier.")
        frame, present = draw()
        parts.append(frame[present])
    return pd.concat(parts, ignore_index=True).iloc[:nobs].copy()


def between_visits(
    times: np.ndarray, start: np.ndarray, end: np.ndarray, visits: Any, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the last visit before each time, and the next; infinity if none comes by ``end``.

    The first is at ``start``, and ``visits`` is the gap between them or its distribution.
    """
    if isinstance(visits, Real):
        gap = positive("visits", visits)
        # A visit that falls at the end of follow-up, to rounding, takes place.
        held = np.floor((end - start) / gap * (1 + 1e-12))
        missed = np.minimum(np.ceil((times - start) / gap) - 1, held).clip(0)
        before, after = (np.minimum(start + k * gap, end) for k in (missed, missed + 1))
        return before, np.where(missed < held, after, np.inf)
    _refuse_other_times("visits", visits, "the time between them, or ")
    before, after, rows = start.astype(float), np.full(len(times), np.inf), np.arange(len(times))
    for _ in range(_MOST_VISITS):
        visit = before[rows] + visits.rvs(size=rows.size, random_state=rng)
        held, found = visit <= end[rows], visit >= times[rows]
        after[rows[held & found]] = visit[held & found]
        rows = rows[held & ~found]
        before[rows] = visit[held & ~found]
        if not rows.size:
            return before, after
    raise ValueError(f"Some subjects have over {_MOST_VISITS:,} visits. Give followup=.")
