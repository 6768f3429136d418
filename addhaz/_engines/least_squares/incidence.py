"""Cumulative incidence as the product integral of fitted cumulative hazards."""

from __future__ import annotations

import functools
import operator

import numpy as np

from ..._support.parallel import progress_bar
from ..risk_sets.counting import ratio
from ..risk_sets.grid import GridTimes, running_total
from ..solvers.blending import blend
from .curves import Curves
from .units import Units

_TOLERANCE = 1e-8


class CauseSteps:
    """The causes' cumulative hazards at one standardised ``x``, on a grid that they share.

    Each cell is a continuous stretch followed by a jump. With ``monotone``, each cumulative
    hazard is replaced by its running maximum, so no probability ever moves backward. Only the
    first ``cells`` are kept, if a number is given.
    """

    def __init__(
        self, curves: list[Curves], x: np.ndarray, monotone: bool, cells: int | None = None
    ) -> None:
        self.curves, self.x, self.monotone = curves, x, monotone
        self.length = curves[0].length[:cells]
        self._drifts = np.array([x @ curve.drift[:, :cells] for curve in curves]) * self.length
        self._jumps = np.array([x @ curve.jumps[:, :cells] for curve in curves])
        self._recent: dict[tuple[int, float], tuple[np.ndarray, np.ndarray]] = {}

    def _steps_of(self, cause: int, predictor: float) -> tuple[np.ndarray, np.ndarray]:
        stretches = self._drifts[cause] + predictor * self.length
        if not self.monotone:
            return stretches, self._jumps[cause]
        after = running_total(stretches + self._jumps[cause])
        before = after[:-1] + stretches
        np.maximum(after[1:], before, out=after[1:])
        highest = np.maximum.accumulate(after)
        np.maximum(before, highest[:-1], out=before)
        return before - highest[:-1], highest[1:] - before

    def steps(self, predictors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the (causes, cells) stretches and jumps of a row with these values of z'b."""
        found = []
        # Rows that are tabulated for interpolation share each value with several others.
        for key in enumerate(predictors.tolist()):
            found.append(self._recent.pop(key) if key in self._recent else self._steps_of(*key))
            self._recent[key] = found[-1]
            if len(self._recent) > 8 * len(predictors):
                del self._recent[next(iter(self._recent))]
        stretches, jumps = (np.array(part) for part in zip(*found, strict=True))
        # A regression on x can give one row a jump above 1, of which only 1 can be taken.
        total = jumps.sum(axis=0)
        return stretches, jumps / np.maximum(total, 1.0) if total.max() > 1 else jumps


class Incidence:
    """The path of one row through the causes, given its z'b for each of them."""

    def __init__(self, hazards: CauseSteps, predictors: np.ndarray) -> None:
        self.hazards = hazards
        self.continuous, self.jumps = hazards.steps(predictors)
        self.passing = np.exp(-self.continuous.sum(axis=0))
        self.staying = np.maximum(1 - self.jumps.sum(axis=0), 0.0)
        #: Survival at each edge between cells.
        self.survival = np.ones(len(self.staying) + 1)
        np.cumprod(self.passing * self.staying, out=self.survival[1:])

    def _gains(self, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what a survivor adds to the incidence in each stretch, and in each jump."""
        return cause_shares(self.continuous, target), self.passing * (target @ self.jumps)

    def at(self, target: np.ndarray, times: GridTimes) -> np.ndarray:
        """Return the incidence, at each time, of the causes that ``target`` flags with a 1."""
        reached = running_total(np.add(*self._gains(target)) * self.survival[:-1])
        length = self.hazards.length[times.cell]
        passed = np.divide(times.part, length, out=np.zeros(len(length)), where=length != 0)
        gain = cause_shares(self.continuous[:, times.cell] * passed, target)
        return reached[times.done] + self.survival[times.done] * gain

    def variance(
        self, target: np.ndarray, times: GridTimes, units: list[Units], z: np.ndarray
    ) -> np.ndarray:
        """Return the delta-method variance of ``at``, for a row with this centred ``z``.

        A change dL in cause l's hazard at s moves F(t) by target[l] S(s) + F(s) - F(t) times
        dL. The part in F(t) is integrated as a second curve, and the two are combined at t.
        """
        x, start, gains = self.hazards.x[:, None], self.survival[:-1], self._gains(target)
        reached = running_total(np.add(*gains) * start)
        now = self.at(target, times)
        per_survivor = ratio(self.staying > 1e-12, self.staying)
        processes, gradients = [], []
        for share, curve, unit in zip(target, self.hazards.curves, units, strict=True):
            at_jump = share * start * self.passing + reached[1:] * per_survivor
            midway = reached[:-1] + start * (share * (1 + self.passing) + gains[0]) / 2
            on_jumps = np.array([at_jump, per_survivor])[:, None]
            between = np.array([midway, np.ones(len(midway))])[:, None]
            elapsed = times.total(0.0, between, self.hazards.length)
            processes.append(curve.process(times, unit, on_jumps * x, between * x))
            gradients.append(curve.gradient(times, between * x) + z[:, None] * elapsed)
        process = functools.reduce(operator.add, processes)
        mix = np.array([np.ones(len(now)), -now])
        out = np.einsum("at,abt,bt->t", mix, process.covariance(), mix)
        if len(z):
            influence = np.vstack([unit.influence for unit in units])
            gradient = np.einsum("at,ajt->tj", mix, np.concatenate(gradients, axis=1))
            cross = np.einsum("at,atj->tj", mix, process.combine(np.ascontiguousarray(influence.T)))
            out += np.einsum("tj,tj->t", gradient, 2 * cross + gradient @ (influence @ influence.T))
        return np.maximum(out, 0.0)


def incidences(
    curves: list[Curves],
    target: np.ndarray,
    x: np.ndarray,
    z: np.ndarray,
    at: GridTimes,
    monotone: bool,
    units: list[Units] | None,
) -> np.ndarray:
    """Return the (rows, T) incidences of standardised rows, and with ``units`` their variances.

    Rows with one x differ only in each cause's z'b, so that many of them can be interpolated.
    """
    out = np.empty((1 if units is None else 2, len(x), len(at.times)))
    predictors = z @ np.array([curve.fit.params for curve in curves]).T
    cells = int(at.cell.max(initial=0)) + 1 if units is None else None
    hazards, left = CauseSteps(curves, x[0], monotone, cells), np.arange(len(x))
    if units is None and (x == x[0]).all():

        def tabulate(points: np.ndarray) -> np.ndarray:
            return np.array([Incidence(hazards, point).at(target, at) for point in points])

        left = blend(tabulate, predictors, out[0], _TOLERANCE)
    for row in progress_bar(left.tolist(), "Incidence", True) if len(left) > 100 else left:
        if (x[row] != hazards.x).any():
            hazards = CauseSteps(curves, x[row], monotone, cells)
        path = Incidence(hazards, predictors[row])
        out[0, row] = path.at(target, at)
        if units is not None:
            out[1, row] = path.variance(target, at, units, z[row])
    return out


def cause_shares(continuous: np.ndarray, target: np.ndarray | None = None) -> np.ndarray:
    """Return the chance of each cause, or of the ``target``, over stretches with these hazards."""
    # A number too small to matter makes the ratio 1 where nothing happens.
    fall = 1e-300 - continuous.sum(axis=0)
    return (continuous if target is None else target @ continuous) * (np.expm1(fall) / fall)
