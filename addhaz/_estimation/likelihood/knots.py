"""The choice of a baseline's knots and degree from the event times."""

from __future__ import annotations

from typing import Any

import numpy as np

from .baselines import KINDS, TIE, Baseline, Spline, Weibull
from .curves import Array

EVENTS_PER_COEFFICIENT = 10
# The fewest and the most coefficients at which the default stops.
FEWEST_CAP, LARGEST_CAP = 8, 14


def default_complexity(kind: str, events: float, largest: float = np.inf) -> tuple[int, int]:
    """Return the number of interior knots and the degree, with at most `largest` coefficients.

    The default allows a coefficient for every ten events, up to the eight of Chong (2012). So a
    spline has her four knots from 80 events on; under 40 it has none, and a degree below 3. A
    baseline that is too stiff biases theta however large the sample, so from 512 events the cap
    grows with their cube root.
    """
    cap = min(max(int(np.cbrt(events) + 1e-9) + 1, FEWEST_CAP), LARGEST_CAP)
    size = max(int(min(events / EVENTS_PER_COEFFICIENT, largest, cap) + 1e-9), 1)
    degree = min(3, size - 1) if kind == "spline" else 0
    return size - degree - 1, degree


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
    largest: float = np.inf,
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
    largest : float
        A further limit on the default number of coefficients.
    """
    lower, upper = float(lower), float(upper)
    if kind == "weibull":
        return Weibull(upper)
    if kind == "exponential":
        return Spline(kind, 0.0, upper)
    degree = 3 if kind == "spline" else 0
    if knots is None:
        knots, degree = default_complexity(kind, counts.sum(), largest)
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
