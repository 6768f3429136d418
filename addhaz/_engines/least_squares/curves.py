"""Cumulative coefficients and cumulative hazards in one stratum, with their influences."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from ..._support.options import TIE_TOLERANCE
from ..risk_sets.blocks import batches, row_blocks
from ..risk_sets.grid import GridTimes, running_total
from ..risk_sets.maxima import running_maxima
from ..risk_sets.process import Process
from ..solvers.linear import NullVectors
from .fine_gray import FineGrayFit
from .fit import Fit
from .units import Units


def _products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return each row's outer product, flattened."""
    return (a[:, :, None] * b[:, None]).reshape(len(a), -1)


def _weighted_total(
    at: GridTimes, jumps: np.ndarray, rates: np.ndarray, length: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    return at.total(jumps * weight, rates * weight, length)


class Curves:
    """The curves x'A(t) + z'b int g of one stratum, from the first entry to the last exit.

    A generalised inverse gives a curve's step wherever x lies in the row space of X. From the
    first cell where it does not, the curve is unknown. Where strata share risk sets,
    ``stratum=None`` gives the curves that they have in common.

    Parameters
    ----------
    within : (cells,), optional
        Sum the steps of these cells only. The caller vouches that they can be estimated.
    given : float, optional
        Sum only what comes after this time.

    Attributes
    ----------
    occupied, full, moving : (cells,)
        Where anyone is at risk, where every x can be estimated, and where the curves move.
    end : float
        Nothing is known of the hazard beyond this.
    """

    def __init__(
        self,
        fit: Fit,
        stratum: int | None = 0,
        within: np.ndarray | None = None,
        given: float | None = None,
    ) -> None:
        self.fit, self.stratum = fit, stratum
        self.projection = projection = fit.projection
        rows = fit.rows
        self.cells = cells = projection.grid.cells(stratum or 0 if rows.level is None else 0)
        self._rows = rows.leaving_in(cells)
        self.left, self.right = projection.grid.left[cells], projection.grid.right[cells]
        self.occupied = self.at_risk > 0
        self.moving = self.full = projection.full[cells] & self.occupied
        self._whole = within is None and rows.x is not None
        if within is not None:
            self.moving = within & self.occupied
        elif self._whole:
            self.moving = self.occupied.copy()
            # Under staggered entry the rank takes a moment to build up. The curves start once it
            # is as it will be at the first event, and so lose no event.
            first = fit.cells[self.occupied[fit.cells]].min(initial=len(self.right))
            short = projection.null.worse_than(first)
            self.moving[short[short < first]] = False
        self.length = projection.length[cells] * self.moving
        self.end = float(self.right[self.moving][-1]) if self.moving.any() else -np.inf
        if given is not None:
            at = self.locate(np.array([given]))
            self.moving = self.moving & (np.arange(len(self.right)) >= at.done[0])
            self.length[at.cell] -= at.part
            self.length *= self.moving
            self.left = np.maximum(self.left, given)

    @cached_property
    def jumps(self) -> np.ndarray:
        """(q, cells): the jumps of the cumulative coefficients."""
        jumps = self.fit.jumps[:, self.cells]
        return jumps if self.moving.all() else jumps * self.moving

    @property
    def drift(self) -> np.ndarray:
        """(q, cells): between events, the cumulative coefficients move at g(t) times this."""
        return self.fit.drift[:, self.cells]

    def estimable(self, x: np.ndarray) -> np.ndarray:
        """Return (rows, cells): where the steps of a few standardised rows can be estimated."""
        null, out = self.projection.null, np.tile(self.moving, (len(x), 1))
        row, vector = null.excludes(x).nonzero()
        out[row, null.cells[vector]] = False
        return out

    @cached_property
    def _losses(self) -> tuple[NullVectors, float]:
        """The null vectors at which a curve can end, and when the stratum first has a gap."""
        null, gap = self.projection.null, np.inf
        if self.fit.rows.level is not None:
            entered = np.logical_or.accumulate(self.moving)
            empty = entered & ~self.occupied & (self.projection.risk.size > 0)
            gap = self.left[empty].min(initial=np.inf)
        return null.take(self.moving[null.cells]).earliest(), gap

    def known_until(self, x: np.ndarray) -> np.ndarray:
        """Return the time up to which the curve of each standardised row is known."""
        if not self._whole:
            return np.full(len(x), self.end)
        null, gap = self._losses
        lost = np.where(null.excludes(x), self.left[null.cells], np.inf)
        return lost.min(axis=1, initial=min(self.end, gap))

    def resumption(self, x: np.ndarray) -> float | None:
        """Return the start of the most eventful span in which a lost curve moves again, if any."""
        known = self.estimable(x[None])[0] & (self.left > self.known_until(x[None])[0])
        span = np.cumsum(~known & (self.projection.risk.size[self.cells] > 0))
        events = np.bincount(span, self.events * known)
        return float(self.left[known & (span == events.argmax())][0]) if events.any() else None

    def blanked(self, values: np.ndarray, x: np.ndarray, at: GridTimes) -> np.ndarray:
        """Put NaN in place of the (rows, T) values that are unknown."""
        known = self.end
        if self._whole:
            null, gap = self._losses
            known = self.left[null.cells].min(initial=min(known, gap))
        # Most curves are known until the last few times.
        late = int(np.searchsorted(at.times, known, "right"))
        if late < len(at.times):
            unknown = at.times[late:] * (1 - TIE_TOLERANCE) > self.known_until(x)[:, None]
            values[:, late:][unknown] = np.nan
        return values

    def _copies(self) -> np.ndarray:
        """Return how many of the stratum's subjects each of the fit's rows stands for."""
        rows = self.fit.rows
        counts = np.ones(len(rows)) if rows.counts is None else rows.counts
        shared = rows.level is None or self.stratum is None
        return counts if shared else counts * (rows.level == self.stratum)

    @cached_property
    def at_risk(self) -> np.ndarray:
        """(cells,): the number of the stratum's subjects at risk."""
        rows, own, size = self.fit.rows, self._rows, len(self.right)
        if self.projection.risk.nested and rows.counts is None and rows.level is None:
            return self.projection.risk.size.astype(float)
        plain = rows.counts is None and rows.level is None
        counts = None if plain else self._copies()[own]
        lo, hi = (
            np.bincount(v[own] - self.cells.start, counts, size + 1) for v in (rows.lo, rows.hi)
        )
        return np.cumsum((lo - hi)[:-1], dtype=float)

    @cached_property
    def events(self) -> np.ndarray:
        """(cells,): the number of the stratum's subjects who fail."""
        fit = self.fit
        return np.bincount(fit.cells, self._copies()[fit.events], self.cells.stop)[self.cells]

    def locate(self, times: np.ndarray) -> GridTimes:
        """Place increasing times on the grid."""
        done = np.searchsorted(self.right, times * (1 + TIE_TOLERANCE), side="right")
        cell = np.minimum(done, len(self.right) - 1)
        start = self.left[cell]
        under_way = (done == cell) & self.moving[cell] & (times > start)
        part = self.projection.effect.integral(start, np.where(under_way, times, start))
        return GridTimes(times, done, cell, part)

    def elapsed(self, at: GridTimes) -> np.ndarray:
        """Return the integral of g up to each time, over the cells in which the curves move."""
        return at.total(0.0, np.ones(len(self.length)), self.length)

    def beyond(self, times: np.ndarray) -> np.ndarray:
        """Flag the times past the end of the curves."""
        return times * (1 - TIE_TOLERANCE) > self.end

    def standardise(self, x: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Map (rows, q) and (rows, p) covariates, intercept included, to the fit's own scale."""
        rows = self.fit.rows
        own = x[:, :1] * (np.arange(1, rows.intercepts) == self.stratum)
        return np.hstack([x[:, :1], own, x[:, 1:]]) @ rows.x_map.T, z - x[:, :1] * rows.z_mean

    def predictor(self, z: np.ndarray, offset: np.ndarray | None) -> np.ndarray:
        """Return the constant part of the hazard of standardised rows."""
        return z @ self.fit.params + (0.0 if offset is None else offset)

    def values(
        self,
        x: np.ndarray,
        z: np.ndarray,
        at: GridTimes,
        monotone: bool = False,
        offset: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return (rows, T): x'A(t) + (z'b + offset) int g, or its running maximum so far."""
        elapsed = self.elapsed(at)
        predictor = self.predictor(z, offset)
        totals = self.totals(at)
        out = self._highest(np.column_stack([x, predictor]), at.done) if monotone else None
        if out is None and not predictor.any():
            return self.blanked(x @ totals, x, at)
        out = np.full((len(x), len(elapsed)), -np.inf) if out is None else out
        for part in row_blocks(len(x), len(elapsed)):
            value = x[part] @ totals + np.outer(predictor[part], elapsed)
            np.maximum(value, out[part], out=out[part])
        return self.blanked(out, x, at)

    def _highest(self, rows: np.ndarray, done: np.ndarray) -> np.ndarray:
        """Return the highest value, and at least 0, in the first ``done`` cells."""
        after = running_total(np.vstack([self.jumps + self.drift * self.length, self.length]))
        # A curve is monotone within a cell, so it peaks just before or just after a jump.
        corners = np.repeat(after, 2, axis=1)[:, 1:]
        corners[:-1, 1::2] -= self.jumps
        return running_maxima(rows, corners, 2 * done + 1, self.length.min() >= 0)

    def totals(self, at: GridTimes) -> np.ndarray:
        """Return (q, T): the cumulative coefficients of the standardised x."""
        return at.total(self.jumps, self.drift, self.length)

    def lever(
        self, x: np.ndarray, totals: np.ndarray, elapsed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return what a unit of z'b adds to each row's curve, as (rows, k) and (k, T) factors."""
        return np.ones((len(x), 1)), elapsed[None]

    def gradient(
        self, at: GridTimes, weights: np.ndarray, drift_weights: np.ndarray | None = None
    ) -> np.ndarray:
        """Return (m, p, T): the derivative in b of the integral of weights'dA; see ``process``."""
        slopes = self.projection.slopes[..., self.cells]
        out = np.empty((len(weights), self.projection.p, len(at.done)))
        for o, weight in enumerate(weights if drift_weights is None else drift_weights):
            for j in batches(self.projection.p, len(self.length)):
                rates = (weight[:, None] * slopes[:, j]).sum(axis=0)
                out[o, j] = -at.total(0.0, rates, self.length)
        return out

    def variances(self, x: np.ndarray, z: np.ndarray, at: GridTimes, units: Units) -> np.ndarray:
        """Return (rows, T): the variances of ``values``, from baseline and coefficients both."""
        direct = len(x) <= self.projection.q
        # For many rows, find the covariance of the q coefficients once and combine it.
        weights = (x if direct else np.eye(self.projection.q))[..., None]
        mix = np.eye(len(x)) if direct else x
        process = self.process(at, units, weights)
        if direct and not z.shape[1]:
            out = process.covariance(diagonal=True)
            return self.blanked(np.maximum(out, 0.0, out=out), x, at)
        # A variance is a quadratic form in (mix, z); ``pure`` is its part in mix alone.
        size, m, p = len(at.done), len(weights), z.shape[1]
        pure = np.zeros((m, m, size)) if direct else process.covariance()
        if direct:
            pure[np.diag_indices(m)] = process.covariance(diagonal=True)
        if p:
            influence = units.influence
            cov = influence @ influence.T
            gradient = self.gradient(at, weights)
            cross = process.combine(np.ascontiguousarray(influence.T)).transpose(0, 2, 1)
            cross = 2 * cross + cov @ gradient
            by_row, by_time = self.lever(x, self.totals(at), self.elapsed(at))
            pure += np.einsum("ajt,bjt->abt", gradient, cross)
            mixed = ((cross + cov @ gradient)[:, :, None] * by_time).reshape(-1, size)
            squares = (by_time[:, None] * by_time).reshape(-1, size)
        out = np.empty((len(x), size))
        for part in row_blocks(len(x), max(size, m * (m + p))):
            own, constant = mix[part], z[part]
            value = _products(own, own) @ pure.reshape(m * m, size)
            if p:
                lever, spread = by_row[part], np.einsum("nj,nj->n", constant @ cov, constant)
                value += _products(_products(own, constant), lever) @ mixed
                value += np.dot(_products(lever, lever) * spread[:, None], squares)
            np.maximum(value, 0.0, out=out[part])
        return self.blanked(out, x, at)

    def process(
        self,
        at: GridTimes,
        units: Units,
        weights: np.ndarray,
        drift_weights: np.ndarray | None = None,
    ) -> Process:
        """Return the influences on the integral of weights'dA, with b held fixed.

        ``weights`` is (m, q, cells), or (m, q, 1) if the same throughout. ``drift_weights``
        replaces it between events.
        """
        fit, own, q = self.fit, self._rows, self.projection.q
        rows = fit.rows
        lo, hi = rows.lo[own] - self.cells.start, rows.hi[own] - self.cells.start
        unit, scale = units.unit[own], units.scale[own]
        mine = slice(*np.searchsorted(fit.events, [own.start, own.stop]))
        events = fit.events[mine] - own.start

        cells = hi[events] - 1
        solved = fit.solved[:, mine]
        if weights.shape[-1] == 1:
            at_event = weights[..., 0] @ solved
        else:
            at_event = np.einsum("oae,ae->oe", weights[..., cells], solved)
        at_event *= self.moving[cells]
        if not units.robust:
            at_event *= scale[events]
            return Process(
                np.searchsorted(at.done, hi[events]),
                unit[events],
                np.empty((0, len(events))),
                at_event,
                np.empty((len(weights), 0, len(at.done))),
            )

        inverse = self.projection.inverse[..., self.cells]
        x = np.ones((1, len(lo))) if rows.x is None else rows.x[:, own]

        def through_inverse(weight: np.ndarray) -> np.ndarray:
            return np.einsum("ak,abk->bk", weight * self.moving, inverse)

        # A row's x dM is linear in the products x_a x_b and x_a z'b, which become its features.
        a, b = np.triu_indices(q)
        twice = np.where(a == b, 0.5, 1.0)[:, None]
        features = np.vstack([x[a] * x[b], x[: q * fit.drifts] * fit.predictor[own]])
        extra = len(features) - len(a)
        levels, loadings, slope = [], [], np.hstack([features, -features])
        for o, h in enumerate(map(through_inverse, weights)):
            g = h if drift_weights is None else through_inverse(drift_weights[o])
            jumps = -twice * (h[a] * self.jumps[b] + h[b] * self.jumps[a])
            jumps = np.vstack([jumps, np.zeros((extra, len(self.length)))])
            rates = -np.vstack([twice * (g[a] * self.drift[b] + g[b] * self.drift[a]), g[:extra]])
            total = running_total(jumps + rates * self.length)
            entering = -np.einsum("dn,dn->n", total[:, lo], features)
            leaving = np.einsum("dn,dn->n", total[:, hi], features)
            leaving[events] += at_event[o]
            loading = total[:, at.done] + rates[:, at.cell] * at.part
            level = np.concatenate([entering, leaving])
            if isinstance(fit, FineGrayFit):
                steps = jumps + rates * self.length
                up_to = partial(_weighted_total, at, jumps, rates, self.length)
                more = fit.risk.changes(self.cells, features, steps, at.done, up_to)
                slope = np.vstack([slope[: len(features)], more.slope])
                level, loading = level + more.level, np.vstack([loading, more.loading])
            levels.append(level)
            loadings.append(loading)
        scale = np.tile(scale, 2)
        when = np.searchsorted(at.done, np.concatenate([lo, hi]))
        return Process(
            when, np.tile(unit, 2), slope * scale, np.array(levels) * scale, np.array(loadings)
        )
