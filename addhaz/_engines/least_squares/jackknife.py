"""The exact change in the constant effects when one subject or cluster is left out.

Leaving out a row changes each cell's regression by a rank-one update, with c = 1 / (1 - h)
for leverage h, or 0 where h = 1:

    A(-i) = A - int c g^2 r r' dt,   U(-i) = U - int c g r (dN_i - x'(X'X)^-1 X' dN).

For Lin-Ying, the members of a cluster at risk together act as one row at their mean.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._support.parallel import progress_bar
from ..risk_sets.blocks import slices
from ..risk_sets.grid import running_total
from ..risk_sets.leverage import (
    InflatedSums,
    InflatedSumsByRun,
    UnitSpans,
    inflation,
    merge_spans,
    near_cells,
    unit_blocks,
)
from ..risk_sets.problem import Problem
from .fit import Fit
from .projection import Projection

# How many numbers one block of units may hold. Each Lin-Ying block passes over every cell, so
# they are few and large; blocks of rows by cells are 256 times smaller.
_BUDGET = 1 << 28
_SOLVED_AT_ONCE = 1024
# The share of A below which a unit's deletion is summed as a series.
_SLIGHT = 0.01

# Some units, and what each adds to A, (units, p, p), and to U, (units, p, fits).
_Changes = tuple[np.ndarray, np.ndarray, np.ndarray]


class Indispensable(ValueError):
    """Without ``unit``, the constant effects cannot be estimated."""

    def __init__(self, unit: int) -> None:
        super().__init__("a covariate varies in one unit only")
        self.unit = unit


def has_closed_form(problem: Problem, projection: Projection) -> bool:
    """Say whether ``deletions`` applies: with x, a cluster must have one row at risk at a time."""
    rows = projection.rows
    if rows.offset is not None:
        return False
    # A row that outweighs the rest this much leaves too few digits when it is subtracted.
    if rows.weights is not None and rows.weights.max() > 1e6 * np.median(rows.weights):
        return False
    if rows.x is None or problem.groups is None:
        return True
    order = np.lexsort((rows.lo, problem.groups[rows.source]))
    same = np.diff(problem.groups[rows.source][order]) == 0
    return not (same & (rows.lo[order][1:] < rows.hi[order][:-1])).any()


def deletions(problem: Problem, fits: list[Fit], progress: bool) -> np.ndarray:
    """Return (units, fits * p): b(-unit) - b, for fits that share one projection."""
    projection = fits[0].projection
    rows, white, p = projection.rows, projection.white, projection.p
    grouped = problem.groups is not None
    unit = rows.source if problem.groups is None else problem.groups[rows.source]
    count = len(problem.time) if problem.groups is None else problem.groups.max() + 1
    # A cluster takes all copies of its rows with it; a subject is one copy.
    weight = rows.mass if grouped else rows.weights
    weight = np.ones(len(rows)) if weight is None else weight
    out = np.zeros((count, len(fits), p))
    if not p:
        return out.reshape(count, 0)

    # In coordinates where A is the identity, the systems are as well conditioned as they can be.
    params = np.linalg.solve(white.T, np.array([fit.params for fit in fits]).T)
    longest = max(run.rows.stop - run.rows.start for run in projection.runs)
    alike = not grouped and rows.weights is None and rows.x is None
    if alike and projection.risk.nested and len(projection.runs) > 1 and longest * p * p <= _BUDGET:
        changes = _by_run(fits, progress)
    else:
        own = UnitSpans(unit, rows.lo, rows.hi, weight, white @ rows.z)
        changes = _by_block(fits, own, grouped, progress)
    for units, lost, scores in changes:
        for part in slices(len(units), _SOLVED_AT_ONCE):
            shift = _shifts(lost[part].T, scores[part].T, params, units[part])
            out[units[part]] = (white.T @ shift).transpose(2, 0, 1)
    return out.reshape(count, -1)


def _by_block(fits: list[Fit], own: UnitSpans, grouped: bool, progress: bool) -> Iterator[_Changes]:
    """Yield blocks of units with what they add to A and to U; each passes over every cell."""
    projection = fits[0].projection
    rows, p, unit = projection.rows, projection.p, own.unit
    slopes = projection.white @ projection.slopes
    order = np.argsort(unit, kind="stable") if grouped else np.arange(len(rows))
    general = rows.x is not None
    cost = np.full(len(rows), p * p + (p + 4) * len(projection.grid) * general)
    if not general:
        cost += 8 * near_cells(projection.inverse[0, 0] * np.bincount(unit, own.weight).max(), own)
    blocks = list(unit_blocks(unit[order], cost[order], _BUDGET // (256 if general else 1)))
    for block in progress_bar(blocks, "jackknife", progress) if len(blocks) > 1 else blocks:
        chosen = order[block]
        members = own.take(chosen)
        first = np.r_[True, members.unit[1:] != members.unit[:-1]]
        units, members.unit = members.unit[first], np.cumsum(first) - 1
        if general:
            yield units, *_with_leverage(fits, chosen, members, slopes)
        else:
            spans, last = merge_spans(members, len(projection.grid))
            summed = InflatedSums(spans, projection.inverse[0, 0])
            event_g = [_event_g(fit)[chosen] for fit in fits]
            yield units, *_lin_ying(fits, event_g, members, spans, last, slopes[0], summed)


def _by_run(fits: list[Fit], progress: bool) -> Iterator[_Changes]:
    """Yield the same for subjects of equal weight in nested risk sets, in one pass."""
    projection = fits[0].projection
    rows, runs, white = projection.rows, projection.runs, projection.white
    summed, event_g = (
        InflatedSumsByRun(projection.inverse[0, 0]),
        [_event_g(fit) for fit in fits],
    )
    for run in progress_bar(runs, "jackknife", progress):
        summed.move_to(run)
        hi = rows.hi[run.rows]
        each, z = np.arange(len(hi)), white @ rows.z[:, run.rows]
        spans = UnitSpans(each, rows.lo[run.rows], hi, np.ones(len(hi)), z)
        mean, own = white @ projection.slopes_in(run)[0], [v[run.rows] for v in event_g]
        yield rows.source[run.rows], *_lin_ying(fits, own, spans, spans, each, mean, summed)


def _shifts(
    lost: np.ndarray, scores: np.ndarray, params: np.ndarray, units: np.ndarray
) -> np.ndarray:
    """Solve ``(I - lost) shift = lost b - score`` for each unit, which is the last axis."""
    right = np.einsum("iju,jf->fiu", lost, params) - scores
    # The trace bounds the eigenvalues, since what a unit adds to A is positive semi-definite.
    share = np.einsum("iiu->u", lost)
    # In a large sample nearly every unit is slight, and a geometric series beats LAPACK.
    slight = share < _SLIGHT
    shift = right
    for _ in range(int(np.log(1e-16) / np.log(share[slight].max(initial=1e-16)))):
        shift = right + np.einsum("iju,fju->fiu", lost, shift)
    heavy = np.flatnonzero(~slight)
    if len(heavy):
        _check_identified(lost.T[share > 0.5], units[share > 0.5])
        shift[..., heavy] = np.linalg.solve(np.eye(len(lost)) - lost.T[heavy], right.T[heavy]).T
    return shift


def _check_identified(lost: np.ndarray, units: np.ndarray) -> None:
    largest = np.linalg.eigvalsh(lost)[:, -1]
    if largest.max(initial=0) > 1 - 1e-8:
        raise Indispensable(int(units[largest.argmax()]))


def _by_unit(unit: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Sum the last axis within each run of ``unit``."""
    if unit[-1] + 1 == len(unit):
        return values
    return np.add.reduceat(values, np.searchsorted(unit, np.arange(unit[-1] + 1)), axis=-1)


def _with_leverage(
    fits: list[Fit], chosen: np.ndarray, spans: UnitSpans, slopes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return what each unit adds to A and to U, from every row's leverage in every cell."""
    projection = fits[0].projection
    assert projection.rows.x is not None
    x = projection.rows.x[:, chosen].T
    cells = slice(spans.lo.min(), spans.hi.max())
    k = np.arange(cells.start, cells.stop)
    pairs = (x[:, :, None] * x[:, None]).reshape(len(x), -1)
    weight = spans.weight[:, None]
    leverage = weight * (pairs @ projection.inverse[..., cells].reshape(-1, len(k)))
    at_risk = weight * inflation(leverage) * ((spans.lo[:, None] <= k) & (k < spans.hi[:, None]))
    residual = spans.z.T[:, :, None] - np.tensordot(x, slopes[..., cells], 1)
    inflated = residual * at_risk[:, None]
    lost = (inflated * projection.square[cells]) @ np.swapaxes(residual, 1, 2)
    scores = np.empty((len(x), projection.p, len(fits)))
    for i, fit in enumerate(fits):
        martingale = -x @ fit.scaled_jumps[:, cells]
        martingale[np.arange(len(x)), spans.hi - 1 - cells.start] += _event_g(fit)[chosen]
        scores[..., i] = np.einsum("njk,nk->nj", inflated, martingale)
    return _by_unit(spans.unit, lost.T).T, _by_unit(spans.unit, scores.T).T


def _event_g(fit: Fit) -> np.ndarray:
    """Return g at each row's event, and 0 for a row without one."""
    out = np.zeros(len(fit.rows))
    out[fit.events] = fit.g
    return out


def _lin_ying(
    fits: list[Fit],
    event_g: list[np.ndarray],
    rows: UnitSpans,
    spans: UnitSpans,
    last: np.ndarray,
    mean: np.ndarray,
    summed: InflatedSums | InflatedSumsByRun,
) -> tuple[np.ndarray, np.ndarray]:
    """Return what each unit adds to A and to U, in time linear in the rows.

    ``spans`` and ``last`` are from ``merge_spans``; ``mean`` covers the cells of ``summed``.
    """
    projection, cells, z = fits[0].projection, summed.cells, spans.z
    p, square, inverse = projection.p, projection.square[cells], projection.inverse[0, 0, cells]
    ones = np.ones(len(square))

    first = summed("first", mean, square)
    centred = z * summed("time", ones, square) - first
    if spans is not rows:
        elapsed = running_total(square)
        row_time = rows.z * (rows.weight * (elapsed[rows.hi] - elapsed[rows.lo]))
        span_time = z * (spans.weight * (elapsed[spans.hi] - elapsed[spans.lo]))
    lost = np.empty((p, p, rows.unit[-1] + 1))
    for i in range(p):
        part = summed(("second", i), mean[i:], square * mean[i])
        part += centred[i] * z[i:]
        part -= z[i] * first[i:]
        if spans is not rows:
            # The scatter of a cluster's members about their own mean goes with it too.
            part = _by_unit(spans.unit, part - span_time[i] * z[i:])
            part += _by_unit(rows.unit, row_time[i] * rows.z[i:])
        lost[i, i:] = lost[i:, i] = part

    cell = rows.hi - (cells.start + 1)
    own = z if spans is rows else z.take(last, axis=1)
    at_exit = (own - mean.take(cell, axis=1)) * inflation(spans.weight[last] * inverse[cell])
    if spans is not rows:
        at_exit += rows.z - own
    scores = np.empty((len(fits), p, lost.shape[-1]))
    for i, (fit, g) in enumerate(zip(fits, event_g, strict=True)):
        jumps = fit.scaled_jumps[0, cells]
        expected = z * summed(("jumps", i), ones, jumps) - summed(("mean", i), mean, jumps)
        observed = at_exit * (rows.weight * g)
        scores[i] = _by_unit(rows.unit, observed) - _by_unit(spans.unit, expected)
    return lost.T, scores.T
