"""One fitted hazard for many rows of covariates: the building block of every prediction."""

from __future__ import annotations

import copy
import itertools
from functools import cached_property

import numpy as np

from .baselines import TIE, Spline
from .curves import Array, Curve
from .layout import TransitionLayout

# A hazard that the fit holds at 0 comes back within this of it, relative to its usual size.
_ROUNDING = 1e-9


class Hazards:
    """The hazard of one transition and stratum, at frailty 1, for rows of covariates.

    Parameters
    ----------
    block : TransitionLayout
    stratum : int
    params : ndarray
        All the model's parameters, in user units.
    additive, prop : ndarray, shape (rows, terms)
        The prop terms are measured from the baseline's origin.
    """

    def __init__(
        self, block: TransitionLayout, stratum: int, params: Array, additive: Array, prop: Array
    ) -> None:
        self.block, self.size = block, params.size
        self.baseline, self.own = block.baselines[stratum], block.own[stratum]
        self.user = params[self.own]
        spline = isinstance(self.baseline, Spline)
        # A float can hold a Weibull scale whose hazard it cannot, as at a calendar year of 0. So
        # the baseline is taken at a mean hazard of 1, and `ratio` makes up the rest.
        log_factor = 0.0 if spline else float(self.baseline.to_working(self.user, 0.0)[0])
        self.working = self.baseline.to_working(self.user, log_factor)
        self.working_by_user = np.linalg.inv(self.baseline.to_user(self.working, log_factor)[1])
        self.additive, self.prop = additive, prop
        self.excess = additive @ params[block.additive]
        self.ratio = np.exp(prop @ params[block.prop] + log_factor)
        self._lowest = self.user.min() if spline else 0.0
        self._usual = np.abs(self.user).mean() if spline else 1.0

    def __len__(self) -> int:
        return len(self.ratio)

    def take(self, rows: Array | slice) -> Hazards:
        """Return the hazards of some of the rows."""
        other = copy.copy(self)
        other.__dict__.pop("may_be_negative", None)
        other.additive, other.prop = self.additive[rows], self.prop[rows]
        other.excess, other.ratio = self.excess[rows], self.ratio[rows]
        return other

    def rate(self, times: Array) -> Surface:
        """Return the hazard at `times`, shape (times, nodes); NaN outside the baseline's span."""
        lower, upper = self.baseline.span
        known = (times >= lower * (1 - TIE)) & (times <= upper * (1 + TIE))
        curve = self.baseline.hazard(np.clip(times, lower, upper).ravel())
        return Surface(self, curve, np.ones(times.shape), known)

    def cumulative(self, entry: Array | float, stop: Array) -> Surface:
        """Return the cumulative hazard over (entry, stop], shape (times, nodes).

        It counts from the start of the baseline's span at the earliest, is 0 unless `stop` is
        after `entry`, and is NaN past the end of the span.
        """
        lower, upper = self.baseline.span
        entry, stop = np.broadcast_arrays(entry, stop)
        known = (stop <= upper * (1 + TIE)) | (stop <= entry)
        stop = np.clip(stop, lower, upper)
        entry = np.clip(entry, lower, stop)
        curve = self.baseline.cumulative(entry.ravel(), stop.ravel())
        return Surface(self, curve, stop - entry, known)

    def cumulative_baseline(self, times: Array) -> Array:
        """Return the bare baseline's integral up to `times`, in their shape; NaN past its span.

        A Weibull baseline is rescaled, and `ratio` with it. The integral counts from ``lower``,
        the start of the span. From there a row's cumulative hazard is
        ``ratio * cumulative_baseline(times) + excess * (times - lower)``.
        """
        lower, upper = self.baseline.span
        stop = np.clip(times, lower, upper, dtype=float).ravel()
        values = self.baseline.cumulative(np.full_like(stop, lower), stop).value(self.working)
        return np.where(times <= upper * (1 + TIE), values.reshape(times.shape), np.nan)

    @cached_property
    def may_be_negative(self) -> Array:
        """For each row, False if its hazard is certainly never negative."""
        return self._lowest < self._threshold(slice(None))

    def _threshold(self, rows: int | slice) -> Array:
        """Return the baseline below which the rows' hazards are negative by more than rounding."""
        level = -self.excess[rows] / self.ratio[rows]
        return level - _ROUNDING * (np.abs(level) + self._usual)

    def negative_spans(self, row: int) -> list[tuple[float, float]]:
        """Return the spans of time in which one row's hazard is negative."""
        if not self.may_be_negative[row]:
            return []
        level = float(self._threshold(row))
        lower, upper = self.baseline.span
        bare = self.baseline.to_user(self.working, 0.0)[0]
        edges = [lower, *self.baseline.crossings(bare, level).tolist(), upper]
        spans: list[tuple[float, float]] = []
        for start, end in itertools.pairwise(edges):
            inside = (start + end) / 2 if end < np.inf else 2 * start + self.baseline.upper
            with np.errstate(over="ignore"):
                value = self.baseline.hazard(np.array([inside])).value(self.working)[0]
            if value < level:
                joined = spans and spans[-1][1] == start
                spans.append((spans.pop()[0] if joined else start, end))
        return spans

    def first_negative(self, after: Array | float = 0.0) -> Array:
        """Return when each row's hazard is first negative after `after`; infinity if never."""
        times, after = np.full(len(self), np.inf), np.broadcast_to(after, len(self))
        for row in np.flatnonzero(self.may_be_negative).tolist():
            spans = self.negative_spans(row)
            times[row] = next((max(a, after[row]) for a, b in spans if b > after[row]), np.inf)
        return times


class Surface:
    """A hazard or cumulative hazard on a grid, for every row of covariates.

    Attributes
    ----------
    value : ndarray, shape (times, nodes, rows)
        The nodes are those of a quadrature; a plain prediction has one.
    """

    def __init__(self, hazards: Hazards, curve: Curve, length: Array, known: Array) -> None:
        self.hazards, self._curve, self._length = hazards, curve, length
        self._level = np.where(known, curve.value(hazards.working).reshape(known.shape), np.nan)
        self.value = self._level[..., None] * hazards.ratio + length[..., None] * hazards.excess

    def gradient(self, weights: Array | float = 1.0) -> Array:
        """Return the gradient of ``(weights * value).sum(axis=1)``, shape (times, rows, params).

        Summing over the nodes first keeps the memory proportional to the output.
        """
        hazards = self.hazards
        weights = np.broadcast_to(weights, self.value.shape).transpose(0, 2, 1)
        by_user = self._curve.jacobian(hazards.working) @ hazards.working_by_user
        own = weights @ by_user.reshape(*self._level.shape, hazards.user.size)
        out = np.zeros((*weights.shape[:2], hazards.size))
        out[..., hazards.own] = own * hazards.ratio[:, None]
        out[..., hazards.block.additive] = (weights @ self._length[..., None]) * hazards.additive
        scaled = hazards.ratio[:, None] * hazards.prop
        out[..., hazards.block.prop] = (weights @ self._level[..., None]) * scaled
        return out
