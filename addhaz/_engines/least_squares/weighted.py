"""McKeague and Sasieni's (1994) efficient weights, one over each row's estimated hazard.

The hazard comes from the unweighted fit, through Huffer and McKeague's (1991) predictable
smoother: the slope of the cumulative coefficients over the last ``bandwidth`` of time. The
weights are renewed at a bounded number of times and each row is cut there, so that the weighted
fit is an ordinary fit of the pieces and its cost stays linear in the rows.
"""

from __future__ import annotations

import numpy as np

from ..._support.options import TIE_TOLERANCE
from ..risk_sets.grid import build_grid, expand_ranges, running_total
from ..risk_sets.problem import Rows
from .curves import Curves
from .fit import Fit

RENEWALS = 32
# No hazard is taken to be below this share of the window's rate. A low floor lets one badly
# estimated row dominate its risk set.
FLOOR = 0.5
# Raw estimates from a window with few events are so noisy that they lose to equal weights. So
# its rate is shrunk toward the overall rate, and each row toward that, as if by this many events.
PRIOR_EVENTS = 10


def default_bandwidth(event_times: np.ndarray) -> float:
    """Return half of the time by which nine in ten of the distinct event times have passed.

    Time is counted from the first event, so that late entry does not widen the window.
    """
    first, late = np.quantile(build_grid(event_times, None, None, None)[0].right, [0, 0.9])
    return float((late - first) / 2 or late or 1.0)


def efficient_rows(pilot: Fit, bandwidth: float) -> Rows:
    """Return the pilot's rows, cut into pieces that each carry one over their hazard."""
    grid, rows = pilot.projection.grid, pilot.rows
    strata = range(len(grid.offsets) - 1) if rows.level is None else [None]
    # A row's smoothed hazard can come from before its entry, so every x must be estimable there.
    full = pilot.projection.full
    windows = [_windows(Curves(pilot, s, full[grid.cells(s or 0)]), bandwidth) for s in strata]
    starts, slopes, crude, level, trust = (
        np.concatenate(v, axis=-1) for v in zip(*windows, strict=True)
    )
    row, period, hi = _pieces(rows, starts, len(grid))

    hazard = pilot.predictor[row] + slopes[0, period]
    for a in range(1, len(slopes)):
        hazard += pilot.projection.times_x(slopes[a, period], a, row)
    hazard = level[period] + trust[period] * (hazard - crude[period])
    np.maximum(hazard, FLOOR * level[period], out=hazard)

    pieces = rows.take(row)
    pieces.status *= pieces.hi == hi
    np.maximum(pieces.lo, starts[period], out=pieces.lo)
    pieces.hi = hi
    weights = 1.0 if pieces.weights is None else pieces.weights
    pieces.weights = np.divide(weights, hazard, out=hazard)
    return pieces


def _pieces(rows: Rows, starts: np.ndarray, size: int) -> tuple[np.ndarray, ...]:
    """Return the row, the period and the end of each piece, in order of exit."""
    row, period = expand_ranges(
        np.searchsorted(starts, rows.lo, "right") - 1, np.searchsorted(starts, rows.hi, "left")
    )
    hi = np.minimum(rows.hi[row], np.r_[starts[1:], size][period])
    order = np.argsort(hi, kind="stable")
    return row[order], period[order], hi[order]


def _windows(curves: Curves, bandwidth: float) -> tuple[np.ndarray, ...]:
    """Return each period's first cell, and what the window before it says.

    That is the slopes, the crude rate, the shrunken rate, and how far to trust the slopes.
    """
    fit, cells = curves.fit, curves.cells
    counted, events = curves.events, np.bincount(fit.cells, fit.mass, cells.stop)[cells]
    at_risk = fit.projection.risk.sums(np.ones(len(fit.rows)))
    overall = fit.mass.sum() / (at_risk @ fit.projection.length)

    # Periods begin just after an event, and hold equal numbers of distinct event times.
    after_event = np.flatnonzero(counted[:-1]) + 1
    places = np.arange(1, RENEWALS) * len(after_event) // RENEWALS
    starts = np.unique(np.r_[0, after_event[places] if len(after_event) else []]).astype(np.intp)
    now = curves.left[starts]
    late, early = curves.locate(now), curves.locate(np.maximum(now - bandwidth, 0))
    # A window that reaches back to the origin includes events at time 0.
    early.done[now * (1 + TIE_TOLERANCE) < bandwidth] = 0
    late.done[0] = 0

    def in_window(jumps: np.ndarray | float, rates: np.ndarray) -> np.ndarray:
        return late.total(jumps, rates, curves.length) - early.total(jumps, rates, curves.length)

    def count(values: np.ndarray) -> np.ndarray:
        total = running_total(values * curves.moving)
        return total[late.done] - total[early.done]

    width, exposure = in_window(0.0, np.ones(len(counted))), in_window(0.0, at_risk[cells])
    seen, weight = count(counted) * (width > 0), count(events)
    width[seen == 0] = 1.0
    copies = fit.rows.counts
    prior = (
        PRIOR_EVENTS
        * fit.mass.sum()
        / (len(fit.mass) if copies is None else copies[fit.events].sum())
    )
    level = (weight + prior) / (exposure + prior / overall)
    trust = seen / (seen + PRIOR_EVENTS * fit.projection.q)
    slopes = in_window(curves.jumps, curves.drift) / width
    return starts + cells.start, slopes, weight / np.where(seen > 0, exposure, 1.0), level, trust
