"""The choice of a baseline's knots and degree from the event times."""

from __future__ import annotations

from typing import Any

import numpy as np

from .baselines import KINDS, TIE, Baseline, Spline, Weibull
from .curves import Array

EVENTS_PER_COEFFICIENT = 10


def default_size(events: float) -> int:
    """Return the default number of coefficients: one for every ten events, up to a cap.

    The cap is the eight of Chong (2012), and from 512 events grows with their cube root to 14.
    """
    cap = min(max(int(np.cbrt(events) + 1e-9) + 1, 8), 14)
    return _whole(min(events / EVENTS_PER_COEFFICIENT, cap))


def flexible_size(events: float) -> int:
    """Return the same for a spline of the illness-death model: one for every eight, up to 16.

    Whatever its baselines cannot follow is taken for frailty, so a stiff spline biases theta
    however large the sample, while spare coefficients cost theta almost no precision.
    """
    return _whole(min(events / 8, 16))


def _whole(size: float) -> int:
    return max(int(size + 1e-9), 1)


def check_knots(kind: str, knots: Any, upper: float) -> int | Array | None:
    """Return `knots` as None, a count, or increasing places within (0, `upper`)."""
    if kind not in KINDS:
        raise ValueError(f"baseline must be one of {KINDS}, not {kind!r}.")
    if knots is None:
        return None
    if kind in ("exponential", "weibull"):
        raise ValueError(f"The {kind} baseline has no knots; use 'spline' or 'piecewise'.")
    if np.ndim(knots) == 0:
        if isinstance(knots, bool) or not isinstance(knots, int | np.integer) or knots < 0:
            raise ValueError(
                f"knots must be a whole number, 0 or more, or a list of times, not {knots!r}."
            )
        return int(knots)
    places = np.asarray(knots, dtype=float)
    inside = places.ndim == 1 and np.all((places > 0) & (places < upper))
    if not inside or np.any(np.diff(places) <= 0):
        raise ValueError(
            f"knots must be increasing times between 0 and the end of follow-up ({upper:g}), "
            f"both excluded; got {places.tolist()}."
        )
    return places


def make_baseline(
    kind: str,
    knots: int | Array | None,
    times: Array,
    counts: Array,
    lower: float,
    upper: float,
    size: float | None = None,
) -> Baseline:
    """Build a baseline over (`lower`, `upper`].

    Parameters
    ----------
    kind : {"exponential", "weibull", "piecewise", "spline"}
    knots : None, int or ndarray
        As `check_knots` returns it. A count places the knots at quantiles of the event times.
        Knots that coincide, or fall outside the span, are left out.
    times, counts : ndarray
        The event times, and how many events each stands for.
    lower, upper : float
    size : float, optional
        The most coefficients if `knots` is None; by default `default_size`. A spline with fewer
        than four has no knots, and a degree below 3.
    """
    lower, upper = float(lower), float(upper)
    if kind == "weibull":
        return Weibull(upper)
    if kind == "exponential":
        return Spline(kind, 0.0, upper)
    degree = 3 if kind == "spline" else 0
    if knots is None:
        size = default_size(counts.sum()) if size is None else _whole(size)
        degree = min(degree, size - 1)
        knots = size - degree - 1
    places = _quantiles(times, counts, knots) if isinstance(knots, int) else knots
    places = places[(places > lower * (1 + TIE)) & (places < upper * (1 - TIE))]
    places = places[np.diff(places, prepend=0.0) > TIE * places]
    return Spline(kind, lower, upper, tuple(places.tolist()), degree)


def _quantiles(times: Array, counts: Array, number: int) -> Array:
    """Invert the empirical distribution, so that counts act exactly as repeated rows do."""
    if not number or not counts.any():
        return np.empty(0)
    order = np.argsort(times)
    total = np.cumsum(counts[order])
    targets = total[-1] * np.arange(1, number + 1) / (number + 1)
    return times[order[np.searchsorted(total, targets * (1 - TIE))]]
