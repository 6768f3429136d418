"""A stratum's follow-up as a sequence of steps, and the influences on sums over those steps."""

from __future__ import annotations

import numpy as np

from ..least_squares.curves import Curves
from ..least_squares.units import Units
from ..risk_sets.grid import GridTimes, running_total
from ..risk_sets.process import Process
from .mean_curve import Path

# Between events the curves are integrated by trapezoids, none wider than this part of follow-up.
_PIECES = 1024


class Timeline:
    """Pieces of time up to the last of ``times``, each within one cell.

    Piece i ends at ``edges[i]``, and the first has no length. Step 2i is its drift, and step
    2i + 1 the jump at its end, if any. Moment n is the one before step n.

    Attributes
    ----------
    stops : (T,)
        The number of steps up to each time, and so the moment that each time is.
    elapsed : (moments,)
        The integral of g so far.
    width, when : (moments,)
        Each moment's weight in an integral over time, and its time.
    """

    def __init__(self, curves: Curves, times: np.ndarray) -> None:
        self._curves, self._times = curves, times
        even = np.linspace(0, curves.end, _PIECES + 1)
        edges = np.unique(np.r_[even, curves.left[0], curves.right, times])
        self.edges = edges = edges[: np.searchsorted(edges, times[-1], "right")]
        self.stops = 2 * np.searchsorted(edges, times) + 2
        starts, done = np.r_[0.0, edges[:-1]], curves.locate(edges).done
        earlier = np.r_[0, done[:-1]]
        self._cell, self._ends_cell = np.minimum(earlier, len(curves.right) - 1), done > earlier
        moving = curves.moving[self._cell] & (starts >= curves.left[0])
        self._length = curves.projection.effect.integral(starts, edges) * moving
        self.lengths = self._interleaved(self._length, 0.0)
        self.elapsed = running_total(self.lengths)
        self.width = np.r_[np.repeat((edges - starts) / 2, 2), 0.0]
        self.when = np.r_[0.0, np.repeat(edges, 2)]

    @staticmethod
    def _interleaved(drifts: np.ndarray, jumps: np.ndarray | float) -> np.ndarray:
        out = np.empty((*drifts.shape[:-1], 2 * drifts.shape[-1]))
        out[..., 0::2], out[..., 1::2] = drifts, jumps
        return out

    def steps(self, curves: Curves) -> np.ndarray:
        """Return (q, steps): the changes in the cumulative coefficients of a fit on this grid."""
        drifts = curves.drift[:, self._cell] * self._length
        return self._interleaved(drifts, curves.jumps[:, self._cell] * self._ends_cell)

    def path(self, values: np.ndarray) -> Path:
        """Return the curve with these values at the moments."""
        return Path(self.edges, values[1::2], values[2::2])

    def add_influence(
        self, out: np.ndarray, curves: Curves, units: Units, weights: np.ndarray, mix: np.ndarray
    ) -> np.ndarray:
        """Add to (r, T, units) the influences on sums of weighted steps, with b held fixed.

        Each of the m lines of (m, q, steps) ``weights`` gives a sum up to each time, and
        (r, m, T) ``mix`` combines them. The first q lines must weigh the drifts by the identity.
        Return (r, T, p): the derivative in b.
        """
        size, q = len(curves.right), weights.shape[1]
        on_jumps = np.zeros((len(weights), q, size))
        on_jumps[..., self._cell[self._ends_cell]] = weights[..., 1::2][..., self._ends_cell]
        drifted = running_total(weights[..., 0::2] * self._length)
        first = np.searchsorted(self._cell, np.arange(size + 1))
        covered = running_total(self._length)
        between = np.diff(drifted[..., first]) * _inverse(np.diff(covered[first]))

        # A cell that is under way needs the mean weight of its part so far, not of all of it. The
        # identity lines, read at the cell's start and again at the time, isolate that part.
        at = curves.locate(self._times)
        times, done, cell = (np.repeat(v, 2) for v in (at.times, at.done, at.cell))
        twice = GridTimes(times, done, cell, np.kron(at.part, [0, 1]))
        now, start = self.stops // 2, first[at.cell]
        so_far = (drifted[..., now] - drifted[..., start]) * _inverse(covered[now] - covered[start])

        def at_times(values: np.ndarray) -> np.ndarray:
            part = values[:q, :, 1::2] - values[:q, :, 0::2]
            return values[..., 0::2] + np.einsum("oat,adt->odt", so_far, part)

        both = curves.process(twice, units, on_jumps, between)
        process = Process(both.when // 2, both.unit, both.slope, both.level, at_times(both.loading))
        _add_by_unit(out, process, mix)
        return np.einsum("rot,ojt->rtj", mix, at_times(curves.gradient(twice, on_jumps, between)))


def _inverse(values: np.ndarray) -> np.ndarray:
    return np.divide(1.0, values, out=np.zeros(len(values)), where=values != 0)


def _add_by_unit(out: np.ndarray, process: Process, mix: np.ndarray) -> None:
    """Add each unit's influence on the mixed curves, carrying its state from time to time."""
    present = np.zeros(out.shape[-1], dtype=bool)
    present[process.unit] = True
    own = slice(None) if present.all() else np.flatnonzero(present)
    unit = process.unit if present.all() else (np.cumsum(present) - 1)[process.unit]
    changes = [*process.slope, *process.level]
    state = np.zeros((len(changes), np.count_nonzero(present)))
    order = np.argsort(process.when.astype(np.min_scalar_type(out.shape[1])), kind="stable")
    starts = np.searchsorted(process.when[order], np.arange(out.shape[1] + 1))
    for t in range(out.shape[1]):
        now = order[starts[t] : starts[t + 1]]
        changed = unit[now]
        for line, change in zip(state, changes, strict=True):
            np.add.at(line, changed, change[now])
        out[:, t, own] += np.hstack([mix[..., t] @ process.loading[..., t], mix[..., t]]) @ state
