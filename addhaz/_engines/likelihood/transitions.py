"""The data of a transition, the checks on it, and the builder for one-transition models."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .baselines import Baseline
from .curves import Array
from .findings import Finding, UnfitDataError
from .knots import check_knots
from .resolution import resolved_baseline


@dataclass(frozen=True, eq=False)
class Transition:
    """Rows (entry, stop] at risk of one kind of event.

    A row with ``entry == stop`` and no event adds nothing to the likelihood, but the hazard is
    still kept non-negative for its covariates.

    Attributes
    ----------
    name : str
    subject : ndarray of int, shape (rows,)
        Whose row it is, counting from 0. A subject's rows share a frailty and a weight.
    entry, stop : ndarray of float, shape (rows,)
    event : ndarray of bool, shape (rows,)
    additive, prop : ndarray of float, shape (rows, terms)
        The covariates with additive and with multiplicative effects; no intercept.
    stratum : ndarray of int, shape (rows,)
        The position in `baselines` of the row's baseline.
    baselines : tuple of Spline or Weibull
    bounds : (ndarray, ndarray), optional
        Where times are not all exact, the interval (left, right] that may hold each row's event.
        Its ends are equal in an exact row. In another, an event's `stop` is the midpoint, which
        serves only for starting values and descriptions.
    truncated : ndarray of bool, shape (rows,), optional
        Whether the row is in the data only because no event came before its entry. That tells of
        the frailty.
    resets : bool
        Whether time is counted from the illness.
    """

    name: str
    subject: Array
    entry: Array
    stop: Array
    event: Array
    additive: Array
    prop: Array
    stratum: Array
    baselines: tuple[Baseline, ...]
    bounds: tuple[Array, Array] | None = None
    truncated: Array | None = None
    resets: bool = False

    @property
    def recorded(self) -> Array:
        """Each row's last time: `stop`, or the right end of its interval."""
        return self.stop if self.bounds is None else self.bounds[1]

    def take(self, rows: Array | slice) -> Transition:
        """Return the transition of the rows at these positions."""
        names = "subject", "entry", "stop", "event", "additive", "prop", "stratum", "truncated"
        taken = {n: getattr(self, n)[rows] for n in names if getattr(self, n) is not None}
        bounds = self.bounds and (self.bounds[0][rows], self.bounds[1][rows])
        return replace(self, **taken, bounds=bounds)

    def rows_of(self, stratum: int) -> Array | slice:
        """Return an index of the rows of one stratum."""
        return slice(None) if len(self.baselines) == 1 else np.flatnonzero(self.stratum == stratum)


def single_transition(
    stop: Any,
    event: Any,
    *,
    entry: Any = None,
    left: Any = None,
    additive: Any = None,
    prop: Any = None,
    strata: Any = None,
    baseline: str = "weibull",
    knots: Any = None,
    counts: Any = None,
    labels: Any = None,
) -> Transition:
    """Build the one transition, named "event", of an ordinary survival model.

    Each row is its own subject; sum the influences by cluster where rows belong together.

    Parameters
    ----------
    stop, event : array_like, shape (rows,)
    entry : array_like, shape (rows,), optional
        Times of delayed entry. A spline or piecewise baseline starts at its first entry.
    left : array_like, shape (rows,), optional
        Each event is known only to lie in (left, stop], unless the two are equal.
    additive, prop : array_like, shape (rows, terms), optional
    strata : array_like of int, shape (rows,), optional
        Codes 0, 1, ... with none left out. Each stratum has its own baseline and knots.
    baseline : {"exponential", "weibull", "piecewise", "spline"}
    knots : int or array_like, optional
        The number of interior knots, or their places. By default see `default_size`.
    counts : array_like, shape (rows,), optional
        Frequency weights, used here only to place knots. Pass them to `fit` as well.
    labels : array_like, shape (rows,), optional
        What error messages call the rows; by default their positions.

    Returns
    -------
    Transition
    """
    size = np.size(stop)
    stop = as_nonnegative(stop, "stop", size, labels)
    entry = np.zeros(size) if entry is None else as_nonnegative(entry, "entry", size, labels)
    event = as_events(event, "event", size, labels)
    counts = np.ones(size) if counts is None else as_nonnegative(counts, "counts", size, labels)
    refuse((entry >= stop) & (entry > 0), "entry is not before stop", "Correct them.", labels)
    left = stop if left is None else np.where(event, as_nonnegative(left, "left", size), stop)
    refuse((left > stop) | (left < entry), "left is not in [entry, stop]", "Correct them.", labels)
    if not stop.any():
        raise ValueError("There is no time at risk: every time is 0.")
    if baseline == "weibull":
        refuse_weibull_at_zero(stop, event, labels)
    stratum = np.zeros(size, dtype=np.intp) if strata is None else np.asarray(strata)
    if stratum.shape != (size,) or stratum.dtype.kind not in "iu" or stratum.min() < 0:
        raise ValueError("strata must hold one integer code, 0 or more, for each row.")
    knots = check_knots(baseline, knots, stop.max())
    baselines = []
    for code in range(stratum.max() + 1):
        rows = stratum == code
        if not stop[rows].any():
            raise UnfitDataError(Finding("stratum without time", stratum=code))
        hit = rows & event
        span = entry[rows].min(), stop[rows].max()
        baselines.append(
            resolved_baseline(baseline, knots, left[hit], stop[hit], counts[hit], *span)
        )
    additive, prop = as_matrix(additive, "additive", size), as_matrix(prop, "prop", size)
    refuse_missing(additive, prop, True, labels)
    bounds = (left, stop) if np.any(left < stop) else None
    columns = np.arange(size), entry, (left + stop) / 2, event, additive, prop, stratum
    return Transition("event", *columns, tuple(baselines), bounds, truncated=entry > 0)


def refuse(bad: Array, problem: str, remedy: str, labels: Any = None) -> None:
    """Raise a ValueError that names the first bad rows, if there are any."""
    if bad.any():
        rows = np.flatnonzero(bad)
        shown = rows[:5] if labels is None else np.asarray(labels)[rows[:5]]
        listed = ", ".join(map(str, shown)) + (", ..." if rows.size > 5 else "")
        raise ValueError(f"{problem} in {rows.size} row(s): {listed}. {remedy}")


def refuse_weibull_at_zero(stop: Array, event: Array, labels: Any) -> None:
    """Refuse events at time 0, where a Weibull hazard is zero or infinite."""
    remedy = "Give them a small positive time, or use another baseline."
    refuse(event & (stop == 0), "A Weibull baseline cannot fit the event at time 0", remedy, labels)


def refuse_missing(additive: Array, prop: Array, needed: Array | bool, labels: Any) -> Array:
    """Refuse missing covariates in the rows `needed`, and return which rows are complete."""
    complete = np.asarray(np.isfinite(additive).all(axis=1) & np.isfinite(prop).all(axis=1))
    refuse(needed & ~complete, "A covariate is missing or infinite", "Drop or fill them.", labels)
    return complete


def as_nonnegative(values: Any, name: str, size: int, labels: Any = None) -> Array:
    """Return a copy of `values` as a vector of finite, non-negative numbers."""
    out = np.array(values, dtype=float)
    if out.shape != (size,):
        raise ValueError(f"{name} must have shape ({size},), not {out.shape}.")
    bad = ~np.isfinite(out) | (out < 0)
    refuse(bad, f"{name} is negative, missing or infinite", "Correct or drop them.", labels)
    return out


def as_events(values: Any, name: str, size: int, labels: Any = None) -> Array:
    """Return 0/1 `values` as a boolean vector."""
    out = as_nonnegative(values, name, size, labels)
    refuse((out != 0) & (out != 1), f"{name} is neither 0 nor 1", "Recode them.", labels)
    return out == 1


def as_matrix(values: Any, name: str, size: int) -> Array:
    """Return a copy of `values` as a matrix of `size` rows; None has no columns."""
    out = np.empty((size, 0)) if values is None else np.array(values, dtype=float, order="F")
    if out.ndim == 1:
        out = out[:, None]
    if out.ndim != 2 or len(out) != size:
        raise ValueError(f"{name} must have shape ({size}, terms), not {out.shape}.")
    return out
