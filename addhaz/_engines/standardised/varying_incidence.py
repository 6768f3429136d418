"""Standardised incidence where effects vary with time, so that every row has its own jumps."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..least_squares.curves import Curves
from ..least_squares.incidence import cause_shares
from ..least_squares.units import Units
from ..risk_sets.blocks import row_blocks
from ..risk_sets.grid import running_total
from .mean_curve import MeanCurve, each_stratum, mean_curve
from .timeline import Timeline


def mean_varying_incidence(
    causes: list[Units],
    curves_in: Callable[[int], list[Curves]],
    target: np.ndarray,
    design: tuple[np.ndarray, np.ndarray, np.ndarray],
    share: np.ndarray,
    times: np.ndarray,
) -> MeanCurve:
    """Average one less the incidence, as ``mean_incidence`` does; ``design`` is x, z and strata.

    A product of jumps does not factor into a part for the row and a part for the time, so each
    distinct row is followed through every step.
    """
    (x, z, strata), size = design, len(times)
    by_row, influence = np.empty((2, size, len(share))), np.zeros((2, size, causes[0].count))
    paths = []
    for stratum, rows in each_stratum(strata):
        curves = curves_in(stratum)
        line, q = Timeline(curves[0], times), curves[0].projection.q
        own = np.hstack(curves[0].standardise(x[rows], z[rows]))
        distinct, back = np.unique(own, axis=0, return_inverse=True)
        weight = np.bincount(back.ravel(), share[rows])
        walk = _Walk(line, curves, target, times)
        blocks = row_blocks(len(distinct), len(line.lengths))
        parts = [walk.add(distinct[b, :q], distinct[b, q:], weight[b]) for b in blocks]
        found = np.concatenate(parts, axis=-1)[..., back.ravel()]
        by_row[..., rows] = np.array([np.ones(size), times])[..., None] - found
        paths.append(line.path(weight.sum() - walk.reached))

        # After the identity come the two lines that all times share, and two for each time.
        identity = np.broadcast_to(np.eye(q)[..., None], (q, q, len(line.lengths)))
        mix = np.zeros((2, q + 2 + 2 * size, size))
        mix[0, q], mix[1, q], mix[1, q + 1] = -1.0, -times, 1.0
        mix[:, q + 2 :] = np.eye(2 * size).reshape(2, size, -1).transpose(0, 2, 1)
        for k, units in enumerate(causes):
            weights = np.concatenate([identity, walk.shared[k], walk.own.reshape(2 * size, q, -1)])
            gradient = line.add_influence(influence, curves[k], units, weights, mix)
            influence += (gradient - walk.gradient[k]) @ units.influence
    return mean_curve(paths, times, by_row, influence)


class _Walk:
    """Weighted sums over rows of the incidence F, and of its derivatives in each step.

    A step dL(s) in a cause's hazard moves F(t) by the first ``shared`` line less the ``own`` line
    of t. It moves the area by t times the first, less the second, less the area's ``own`` line.
    """

    def __init__(
        self, line: Timeline, curves: list[Curves], target: np.ndarray, times: np.ndarray
    ) -> None:
        self.line, self.target, self.times = line, target, times
        self.steps = np.array([line.steps(own) for own in curves])
        self.params = np.array([own.fit.params for own in curves])
        causes, q, size = self.steps.shape
        self.reached = np.zeros(size + 1)
        self.shared, self.own = np.zeros((causes, 2, q, size)), np.zeros((2, len(times), q, size))
        self.gradient = np.zeros((causes, 2, len(times), self.params.shape[1]))

    def add(self, x: np.ndarray, z: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Add some standardised rows; return (2, T, rows), their incidences and their areas."""
        line, times, stops = self.line, self.times[:, None], self.line.stops
        steps = x @ self.steps + (self.params @ z.T)[..., None] * line.lengths
        steps[..., 1::2] /= np.maximum(steps[..., 1::2].sum(axis=0), 1.0)
        total = steps.sum(axis=0)
        passing, lift = np.maximum(1 - total, 0.0), np.ones(total.shape)
        passing[:, 0::2] = np.exp(-total[:, 0::2])
        lift[:, 1::2] = 1 / np.where(passing[:, 1::2] > 1e-12, passing[:, 1::2], np.inf)
        after = np.cumprod(passing, axis=1)
        survival = np.column_stack([np.ones(len(x)), after[:, :-1]])
        steps[..., 0::2] = cause_shares(steps[..., 0::2])
        gains = np.tensordot(self.target, steps, 1) * survival
        middle = (line.when[:-1] + line.when[1:]) / 2
        reached, moment = running_total(gains), running_total(gains * middle)
        found = np.array([reached[:, stops].T, times * reached[:, stops].T - moment[:, stops].T])
        self.reached += weight @ reached

        # A drift acts on the mean survival over it, and takes away half of its own gain.
        survival[:, 0::2] = (survival[:, 0::2] + after[:, 0::2]) / 2
        gains[:, 1::2] = 0.0
        x, z = x.T * weight, z * weight[:, None]
        self.own += (found[:, :, None] * x) @ lift
        for flag in np.unique(self.target):
            direct = flag * survival - gains / 2
            shared = np.array(
                [direct + lift * reached[:, 1:], direct * middle + lift * moment[:, 1:]]
            )
            self.shared[self.target == flag] += x @ shared
            first, second = running_total(shared * line.lengths)[..., stops].transpose(0, 2, 1)
            slopes = np.array([first, times * first - second]) - found * line.elapsed[stops, None]
            self.gradient[self.target == flag] += slopes @ z
        return found
