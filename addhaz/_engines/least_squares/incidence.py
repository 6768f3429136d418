"""Cumulative incidence as the product integral of fitted cumulative hazards."""

from __future__ import annotations

import functools
import operator

import numpy as np

from ..risk_sets.counting import ratio
from ..risk_sets.grid import GridTimes, running_total
from .curves import Curves
from .units import Units


class Incidence:
    """The path of one covariate row through the causes whose ``curves`` share a grid.

    Each cell is a continuous stretch followed by a jump. With ``monotone``, each cumulative
    hazard is first replaced by its running maximum, so no probability ever moves backward.
    ``x`` is standardised, and ``z`` is not.
    """

    def __init__(
        self, curves: list[Curves], z: np.ndarray, monotone: bool, x: np.ndarray | None = None
    ) -> None:
        self.curves, self.x = curves, np.ones(1) if x is None else x
        self.z = z - curves[0].fit.rows.z_mean
        self.length = curves[0].length
        steps = np.empty((len(curves), 2 * len(self.length)))
        for row, curve in zip(steps, curves, strict=True):
            row[0::2] = (self.x @ curve.drift + self.z @ curve.fit.params) * self.length
            row[1::2] = self.x @ curve.jumps
        if monotone:
            steps = np.diff(np.maximum.accumulate(running_total(steps), axis=1))
        # A regression on x can give one row a jump above 1, of which only 1 can be taken.
        steps[:, 1::2] /= np.maximum(steps[:, 1::2].sum(axis=0), 1.0)
        self.continuous, jumps = steps[:, 0::2], steps[:, 1::2]
        total = steps.sum(axis=0)
        passing = np.empty(len(total))
        passing[0::2] = np.exp(-total[0::2])
        self.staying = passing[1::2] = np.maximum(1 - total[1::2], 0.0)
        # Survival and incidences at the start of every stretch and of every jump.
        self.survival = np.cumprod(np.r_[1.0, passing])
        gains = np.empty_like(steps)
        gains[:, 0::2], gains[:, 1::2] = cause_shares(self.continuous), jumps
        self.incidence = running_total(gains * self.survival[:-1])

    def at(self, times: GridTimes) -> np.ndarray:
        """Return (causes, T) incidences."""
        length = self.length[times.cell]
        passed = np.divide(times.part, length, out=np.zeros(len(length)), where=length != 0)
        gain = cause_shares(self.continuous[:, times.cell] * passed)
        return self.incidence[:, 2 * times.done] + self.survival[2 * times.done] * gain

    def variance(self, target: np.ndarray, times: GridTimes, units: list[Units]) -> np.ndarray:
        """Return the delta-method variance of ``target @ at(times)``.

        A change dL in cause l's hazard at s moves F(t) by target[l] S(s) + F(s) - F(t) times
        dL. The part in F(t) is integrated as a second curve, and the two are combined at t.
        """
        reached = target @ self.incidence
        now = target @ self.at(times)
        per_survivor = ratio(self.staying > 1e-12, self.staying)
        processes, gradients = [], []
        for share, curve, unit in zip(target, self.curves, units, strict=True):
            level = share * self.survival + reached
            on_jumps = np.array(
                [share * self.survival[1::2] + reached[2::2] * per_survivor, per_survivor]
            )[:, None]
            between = np.array([(level[:-1:2] + level[1::2]) / 2, np.ones(len(per_survivor))])[
                :, None
            ]
            elapsed = times.total(0.0, between, self.length)
            on_jumps, between = on_jumps * self.x[:, None], between * self.x[:, None]
            processes.append(curve.process(times, unit, on_jumps, between))
            gradients.append(curve.gradient(times, between) + self.z[:, None] * elapsed)
        process = functools.reduce(operator.add, processes)
        mix = np.array([np.ones(len(now)), -now])
        out = np.einsum("at,abt,bt->t", mix, process.covariance(), mix)
        if len(self.z):
            influence = np.vstack([unit.influence for unit in units])
            gradient = np.einsum("at,ajt->tj", mix, np.concatenate(gradients, axis=1))
            cross = np.einsum("at,atj->tj", mix, process.combine(np.ascontiguousarray(influence.T)))
            out += np.einsum("tj,tj->t", gradient, 2 * cross + gradient @ (influence @ influence.T))
        return np.maximum(out, 0.0)


def cause_shares(continuous: np.ndarray) -> np.ndarray:
    """Return the chance of each cause over stretches with these cumulative hazards."""
    total = continuous.sum(axis=0)
    return continuous * np.divide(
        -np.expm1(-total), total, out=np.ones(total.shape), where=total != 0
    )
