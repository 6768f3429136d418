"""Supremum tests and simultaneous bands for cumulative coefficients, by multiplier resampling."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..risk_sets.counting import ratio
from .curves import Curves
from .fit import Fit
from .units import Units

# Resampling mimics a curve only while enough are at risk for each time-varying column: the
# second number, or in a small study a quarter of its subjects, but never under the first.
LEAST_AT_RISK, AMPLE_AT_RISK = 5, 20
# In a large study the noise of the last few at risk would swamp the rest, and with it the power.
LEAST_SHARE = 0.1
LEAST_EVENTS = 10
# The supremum over this many event times is within 1% of that over all of them.
MOST_TIMES = 2_000
_BUDGET = 1 << 21


@dataclass
class Suprema:
    """For m curves: observed suprema, (2, m), and resampled ones, (2, m, draws).

    The first of each pair is for no effect, the second for a constant effect. They are taken
    from ``start`` to ``stop``, where the curves have variances ``final``.
    """

    observed: np.ndarray
    resampled: np.ndarray
    start: float
    stop: float
    final: np.ndarray

    @property
    def pvalues(self) -> np.ndarray:
        """(2, m): the share of draws at least as large, with the observed one counted in."""
        larger = (self.resampled >= self.observed[..., None]).sum(axis=-1)
        return (1 + larger) / (1 + self.resampled.shape[-1])


def ample(curves: Curves) -> np.ndarray:
    """Flag the cells with enough at risk."""
    # A stratum's own intercept rests on its own subjects; the shared curves on everyone.
    own = curves.fit.rows.level is not None and curves.stratum is not None
    q, at_risk = 1 if own else curves.projection.q, curves.at_risk
    enough = np.clip(at_risk.max() / 4, LEAST_AT_RISK * q, AMPLE_AT_RISK * q)
    return at_risk >= max(enough, LEAST_SHARE * at_risk.max())


def horizon(fit: Fit) -> float:
    """Return the last time at which X has full rank, or enough are at risk to test a curve."""
    if fit.rows.x is None:
        return np.inf
    curves = Curves(fit, None)
    return float(curves.right[curves.full | ample(curves)].max(initial=0) or curves.end)


def testable(curves: Curves, x: np.ndarray, unbroken: bool) -> Iterator[tuple[list[int], Curves]]:
    """Yield the rows of ``x`` that are estimable in the same cells, and their sum over those.

    A test can use every such cell, but a band needs an ``unbroken`` curve from the start.
    """
    cells = curves.estimable(x) & np.logical_or.accumulate(ample(curves)[::-1])[::-1]
    if unbroken:
        cells &= curves.right <= curves.known_until(x)[:, None]
    alike: dict[bytes, list[int]] = {}
    for row, own in enumerate(cells):
        alike.setdefault(own.tobytes(), []).append(row)
    for rows in alike.values():
        part = type(curves)(curves.fit, curves.stratum, cells[rows[0]])
        if len(window(part)):
            yield rows, part


def window(curves: Curves) -> np.ndarray:
    """Return the start of the span with enough at risk, and its event times; or else nothing."""
    usable, events = curves.moving & ample(curves), curves.events
    times = curves.right[usable & (events > 0)]
    if events[usable].sum() < LEAST_EVENTS or len(times) < 2:
        return times[:0]
    if len(times) > MOST_TIMES:
        times = times[np.linspace(0, len(times) - 1, MOST_TIMES).round().astype(int)]
    return np.union1d(curves.left[usable][0], times)


def band_shape(variance: np.ndarray, final: np.ndarray) -> np.ndarray:
    """Return Hall and Wellner's width, given the variance now and at the end of the window.

    Dividing by the standard error itself would stress the first few events, where the curve is
    far from normal; such bands cover too rarely.
    """
    return ratio(variance + final, np.sqrt(final))


def resample(
    curves: Curves, units: Units, x: np.ndarray, z: np.ndarray, draws: int, rng: np.random.Generator
) -> Suprema:
    """Resample the curves of the standardised rows ``x`` and ``z`` over their window."""
    times = window(curves)
    at = curves.locate(times)
    elapsed = curves.elapsed(at)
    variance = curves.variances(x, z, at, units)
    precision = ratio(1.0, band_shape(variance, variance[:, -1:]))[..., None]
    fraction = ((elapsed - elapsed[0]) / (elapsed[-1] - elapsed[0]))[:, None]

    def suprema(paths: np.ndarray) -> np.ndarray:
        departure = paths - paths[:, :1] - fraction * (paths[:, -1:] - paths[:, :1])
        return np.array([np.abs(paths * precision).max(axis=1), np.abs(departure).max(axis=1)])

    process = curves.process(at, units, x[..., None])
    direct = z[..., None] * np.dot(*curves.lever(x, curves.totals(at), elapsed))[:, None]
    gradient = (curves.gradient(at, x[..., None]) + direct).transpose(0, 2, 1)
    # Multipliers go to the units in an order set by their data, so that neither the order of the
    # rows nor the way a sort breaks ties changes a p-value.
    rows = curves.fit.rows
    keys = [v for v in (rows.weights, rows.counts, rows.x, rows.z, rows.offset) if v is not None]
    failed = np.bincount(curves.fit.events, minlength=len(rows))
    order = np.lexsort(np.vstack([rows.source, rows.status, *keys, failed, rows.lo, rows.hi]))
    present = units.unit[order if units.robust else order[failed[order] > 0]]
    present = present[np.sort(np.unique(present, return_index=True)[1])]
    place = np.zeros(units.count, dtype=np.intp)
    place[present] = np.arange(len(present))
    process.unit = place[process.unit]
    influence = units.influence[:, present]

    batch = int(np.clip(_BUDGET // max(len(present), len(x) * len(times)), 16, 128))
    resampled = []
    for done in range(0, draws, batch):
        multipliers = rng.standard_normal((len(present), min(batch, draws - done)))
        resampled.append(
            suprema(process.combine(multipliers) + gradient @ (influence @ multipliers))
        )
    observed = suprema(curves.values(x, z, at)[..., None])[..., 0]
    return Suprema(
        observed,
        np.concatenate(resampled, axis=-1),
        float(times[0]),
        float(times[-1]),
        variance[:, -1],
    )
