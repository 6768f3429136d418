"""Cumulative coefficients and cumulative hazards in one stratum, with their influences."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._support.options import TIE_TOLERANCE
from ..risk_sets.blocks import batches, slices
from ..risk_sets.grid import running_total
from ..risk_sets.process import Process
from .fine_gray import FineGrayFit
from .fit import Fit
from .units import Units

_BLOCK = 1 << 18


@dataclass
class Moments:
    """Increasing times, each as a number of whole cells and a part of the next one."""

    done: np.ndarray
    # The cell that is under way, and the integral of g over as much of it as has passed.
    cell: np.ndarray
    part: np.ndarray

    def total(self, jumps: np.ndarray | float, rates: np.ndarray, length: np.ndarray) -> np.ndarray:
        """Accumulate cell values: ``rates`` times g between events, and ``jumps`` at them."""
        if rates.ndim > 1 and rates.size > _BLOCK:
            out = np.empty((*rates.shape[:-1], len(self.done)))
            for j, line in enumerate(np.broadcast_to(jumps, rates.shape)):
                out[j] = self.total(line, rates[j], length)
            return out
        whole = running_total(jumps + rates * length)
        return whole[..., self.done] + rates[..., self.cell] * self.part


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct rows, and each row's place among them; faster than ``np.unique``."""
    order = np.lexsort(rows.T)
    new = np.r_[True, (np.diff(rows[order], axis=0) != 0).any(axis=1)]
    back = np.empty(len(rows), dtype=np.intp)
    back[order] = np.cumsum(new) - 1
    return rows[order[new]], back


def _products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return each row's outer product, flattened."""
    return (a[:, :, None] * b[:, None]).reshape(len(a), -1)


def _upper_hulls(corners: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Drop the (baseline, elapsed) corners at which no Lin-Ying curve can peak within its run.

    A corner below the chord of its neighbours is lower than one of them for every z'b. Few are
    left in each run, so the cost for a row follows the times asked for, not the times fitted.
    """
    run = np.searchsorted(starts, np.arange(corners.shape[1]), "right")
    # Of two corners at one moment, the second is the higher: a baseline never jumps down.
    keep = np.r_[(np.diff(corners[1]) > 0) | (np.diff(run) > 0), True]
    for _ in range(100):
        corners, run = corners[:, keep], run[keep]
        rise, step = np.diff(corners, axis=1)
        below = (rise[:-1] * step[1:] < rise[1:] * step[:-1]) & (run[:-2] == run[2:])
        if not below.any():
            break
        keep = np.r_[True, ~below, True]
    return corners, np.searchsorted(run, np.arange(1, len(starts) + 1))


class Curves:
    """The curves of one stratum. They move only in cells where X has full rank.

    Where strata share risk sets, ``stratum=None`` gives the curves that they have in common.
    """

    def __init__(self, fit: Fit, stratum: int | None = 0) -> None:
        self.fit, self.stratum = fit, stratum
        self.projection = projection = fit.projection
        rows = fit.rows
        self.cells = cells = projection.grid.cells(stratum or 0 if rows.level is None else 0)
        self.left, self.right = projection.grid.left[cells], projection.grid.right[cells]
        self.occupied = self.at_risk() > 0
        self.full = projection.full[cells] & self.occupied
        self.length = projection.length[cells] * self.full
        self.drift = fit.drift[:, cells]
        # Nothing is known of the hazard beyond this.
        self.end = float(self.right[self.full][-1]) if self.full.any() else -np.inf

    @cached_property
    def jumps(self) -> np.ndarray:
        """(q, cells): the jumps of the cumulative coefficients."""
        jumps = self.fit.jumps[:, self.cells]
        return jumps if self.full.all() else jumps * self.full

    def at_risk(self) -> np.ndarray:
        """Return the number of the stratum's subjects at risk in each cell."""
        rows, size = self.fit.rows, len(self.right)
        if self.projection.risk.nested and rows.counts is None and rows.level is None:
            return self.projection.risk.size.astype(float)
        own = self._rows
        counts = np.ones(own.stop - own.start) if rows.counts is None else rows.counts[own]
        if rows.level is not None and self.stratum is not None:
            counts = counts * (rows.level == self.stratum)
        first = self.cells.start
        change = np.bincount(rows.lo[own] - first, counts, size + 1) - np.bincount(
            rows.hi[own] - first, counts, size + 1
        )
        return np.cumsum(change[:-1])

    def locate(self, times: np.ndarray) -> Moments:
        """Place increasing times on the grid."""
        done = np.searchsorted(self.right, times * (1 + TIE_TOLERANCE), side="right")
        cell = np.minimum(done, len(self.right) - 1)
        start = self.left[cell]
        under_way = (done == cell) & self.full[cell] & (times > start)
        return Moments(
            done, cell, self.projection.effect.integral(start, np.where(under_way, times, start))
        )

    def beyond(self, times: np.ndarray) -> np.ndarray:
        """Flag the times past the end of the curves."""
        return times * (1 - TIE_TOLERANCE) > self.end

    def standardise(self, x: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Map (rows, q) and (rows, p) covariates, intercept included, to the fit's own scale."""
        rows = self.fit.rows
        own = x[:, :1] * (np.arange(1, rows.intercepts) == self.stratum)
        return np.hstack([x[:, :1], own, x[:, 1:]]) @ rows.x_map.T, z - x[:, :1] * rows.z_mean

    def values(
        self, x: np.ndarray, z: np.ndarray, at: Moments, monotone: bool = False
    ) -> np.ndarray:
        """Return (rows, T): x'A(t) + z'b int g, or its running maximum over all earlier times."""
        elapsed = at.total(0.0, np.ones(len(self.length)), self.length)
        predictor = z @ self.fit.params
        totals = at.total(self.jumps, self.drift, self.length)
        out = self._highest(np.column_stack([x, predictor]), at.done) if monotone else None
        if out is None and not self.projection.p:
            return x @ totals
        out = np.full((len(x), len(elapsed)), -np.inf) if out is None else out
        for part in slices(len(x), max(16, _BLOCK // 8 // max(len(elapsed), 1))):
            value = x[part] @ totals + np.outer(predictor[part], elapsed)
            np.maximum(value, out[part], out=out[part])
        return out

    def _highest(self, rows: np.ndarray, done: np.ndarray) -> np.ndarray:
        """Return the highest value, and at least 0, in the first ``done`` cells."""
        after = running_total(np.vstack([self.jumps + self.drift * self.length, self.length]))
        # A curve is monotone within a cell, so it peaks just before or just after a jump.
        corners = np.repeat(after, 2, axis=1)[:, 1:]
        corners[:-1, 1::2] -= self.jumps
        hulls = len(corners) == 2 and len(rows) > 64 and self.length.min() >= 0
        # With few corners left, a row costs less than finding its duplicates would.
        rows, back = (rows, slice(None)) if hulls else _distinct(rows)
        ends, place = np.unique(2 * done + 1, return_inverse=True)
        corners, starts = corners[:, : ends[-1]], np.r_[0, ends[:-1]]
        if hulls:
            corners, starts = _upper_hulls(corners, starts)
        out = np.empty((len(rows), len(place)))
        for part in slices(len(rows), max(1, _BLOCK // corners.shape[1])):
            peaks = np.maximum.reduceat(rows[part] @ corners, starts, axis=1)
            out[part] = np.maximum.accumulate(peaks, axis=1, out=peaks).take(place, axis=1)
        return out[back]

    def gradient(self, at: Moments, weights: np.ndarray) -> np.ndarray:
        """Return (m, p, T): the derivative in b of the integral of weights'dA; see ``process``."""
        slopes = self.projection.slopes[..., self.cells]
        out = np.empty((len(weights), self.projection.p, len(at.done)))
        for o, weight in enumerate(weights):
            for j in batches(self.projection.p, len(self.length)):
                rates = (weight[:, None] * slopes[:, j]).sum(axis=0)
                out[o, j] = -at.total(0.0, rates, self.length)
        return out

    def variances(self, x: np.ndarray, z: np.ndarray, at: Moments, units: Units) -> np.ndarray:
        """Return (rows, T): the variances of ``values``, from baseline and coefficients both."""
        direct = len(x) <= self.projection.q
        # For many rows, find the covariance of the q coefficients once and combine it.
        weights = (x if direct else np.eye(self.projection.q))[..., None]
        mix = np.eye(len(x)) if direct else x
        process = self.process(at, units, weights)
        if direct and not self.projection.p:
            out = process.covariance(diagonal=True)
            return np.maximum(out, 0.0, out=out)
        # A variance is a quadratic form in (mix, z); ``pure`` is its part in mix alone.
        size, m, p = len(at.done), len(weights), self.projection.p
        pure = np.zeros((m, m, size)) if direct else process.covariance()
        if direct:
            pure[np.diag_indices(m)] = process.covariance(diagonal=True)
        if p:
            influence = units.influence
            cov = influence @ influence.T
            gradient = self.gradient(at, weights)
            cross = process.combine(np.ascontiguousarray(influence.T)).transpose(0, 2, 1)
            cross = 2 * cross + cov @ gradient
            elapsed = at.total(0.0, np.ones(len(self.length)), self.length)
            pure += np.einsum("ajt,bjt->abt", gradient, cross)
            mixed = ((cross + cov @ gradient) * elapsed).reshape(m * p, size)
        out = np.empty((len(x), size))
        for part in slices(len(x), max(16, _BLOCK // 8 // max(size, m * (m + p)))):
            own, constant = mix[part], z[part]
            value = _products(own, own) @ pure.reshape(m * m, size)
            if p:
                value += _products(own, constant) @ mixed
                value += np.outer(np.einsum("nj,nj->n", constant @ cov, constant), elapsed**2)
            np.maximum(value, 0.0, out=out[part])
        return out

    @cached_property
    def _rows(self) -> slice:
        return slice(
            *np.searchsorted(self.fit.rows.hi, [self.cells.start, self.cells.stop], "right")
        )

    def process(
        self,
        at: Moments,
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
            kicks = weights[..., 0] @ solved
        else:
            kicks = np.einsum("oae,ae->oe", weights[..., cells], solved)
        kicks *= self.full[cells]
        if not units.robust:
            kicks *= scale[events]
            return Process(
                np.searchsorted(at.done, hi[events]),
                unit[events],
                np.empty((0, len(events))),
                kicks,
                np.empty((len(weights), 0, len(at.done))),
            )

        inverse = self.projection.inverse[..., self.cells]
        x = np.ones((1, len(lo))) if rows.x is None else rows.x[:, own]

        def through_inverse(weight: np.ndarray) -> np.ndarray:
            return np.einsum("ak,abk->bk", weight * self.full, inverse)

        # A row's x dM is linear in the products x_a x_b and x_a z'b, which become its features.
        a, b = np.triu_indices(q)
        twice = np.where(a == b, 0.5, 1.0)[:, None]
        features = np.vstack([x[a] * x[b], x[: q * bool(self.projection.p)] * fit.predictor[own]])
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
            leaving[events] += kicks[o]
            loading = total[:, at.done] + rates[:, at.cell] * at.part
            if isinstance(fit, FineGrayFit):
                more, kept, level, load = self._censoring(fit, at, features, jumps, rates)
                slope = np.vstack([slope[: len(features)], np.hstack([more, kept])])
                leaving, loading = leaving + level, np.vstack([loading, load])
            levels.append(np.concatenate([entering, leaving]))
            loadings.append(loading)
        scale = np.tile(scale, 2)
        when = np.searchsorted(at.done, np.concatenate([lo, hi]))
        return Process(
            when, np.tile(unit, 2), slope * scale, np.array(levels) * scale, np.array(loadings)
        )

    def _censoring(
        self,
        fit: FineGrayFit,
        at: Moments,
        features: np.ndarray,
        jumps: np.ndarray,
        rates: np.ndarray,
    ) -> tuple[np.ndarray, ...]:
        """Return the further features at entry and at exit, level at exit and loadings.

        They carry two things: the time that a row which failed of another cause stays at risk,
        and every row's influence on the censoring weights.
        """
        risk, cells, own = fit.risk, self.cells, self._rows
        fade, rate = risk.fade[cells], risk.rate[cells]
        hi, watched = fit.rows.hi[own] - cells.start, risk.watched[own] - cells.start
        mine = slice(*np.searchsorted(risk.others, [own.start, own.stop]))
        others = risk.others[mine] - own.start
        lifted = features[:, others] * risk.lift[mine]
        faded = running_total((jumps + rates * self.length) * fade)

        # How one censoring in each cell changes the weighted features of those who linger.
        failed = [
            np.bincount(hi[others] - 1, v * risk.others_mass[mine], len(fade)) for v in lifted
        ]
        effect = np.cumsum(failed, axis=1) * risk.per_survivor[cells]
        spent = np.einsum("dk,dk->k", effect, faded[:, 1:])
        expected, expected_spent = running_total(effect * rate), running_total(spent * rate)
        kept = expected[:, watched] - effect[:, hi - 1] * risk.censored[own]
        level = spent[hi - 1] * risk.censored[own] - expected_spent[watched]
        kept[:, others] += lifted
        level[others] -= np.einsum("dn,dn->n", lifted, faded[:, hi[others]])

        now = at.total(jumps * fade, rates * fade, self.length)
        while_at_risk = np.einsum("dt,dt->t", expected[:, at.done], now) - expected_spent[at.done]
        ones = np.ones((1, len(hi)))
        entering = np.vstack([np.zeros_like(kept), ones])
        return entering, np.vstack([kept, -ones]), level, np.vstack([now, while_at_risk])
