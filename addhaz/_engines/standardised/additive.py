"""Standardised survival and incidence from least-squares fits (Robins 1986).

In each function ``share`` is the rows' weights, which sum to 1, and the curves must be known at
all the ``times``. With ``given``, each row's curve stays at 1 until then.
"""

from __future__ import annotations

import numpy as np

from ..least_squares.curves import Curves
from ..least_squares.units import Units
from ..risk_sets.grid import running_total
from .exponentials import Exponentials
from .mean_curve import MeanCurve, each_stratum, mean_curve
from .timeline import Timeline


def mean_survival(
    units: Units,
    x: np.ndarray,
    z: np.ndarray,
    strata: np.ndarray,
    share: np.ndarray,
    times: np.ndarray,
    given: float | None = None,
    offset: np.ndarray | None = None,
    kind: type[Curves] = Curves,
) -> MeanCurve:
    """Average exp(-x'A(t) - (z'b + offset) int g) over the rows, or another ``kind`` of curve.

    A step dA(s) moves the mean at t by -mean(S(t) x)'dA(s), and the area under it by the integral
    of that from s to t.
    """
    fit, size = units.fit, len(times)
    by_row, influence = np.empty((2, size, len(share))), np.zeros((2, size, units.count))
    gradient, paths = np.zeros((2, size, z.shape[1])), []
    for stratum, rows in each_stratum(strata):
        curves = kind(fit, stratum, given=given)
        line, (own_x, own_z) = Timeline(curves, times), curves.standardise(x[rows], z[rows])
        stops, q, weight = line.stops, own_x.shape[1], share[rows]
        totals = running_total(line.steps(curves))
        levers, by_time = curves.lever(own_x, totals, line.elapsed)
        survival = Exponentials(
            np.column_stack(
                [own_x, curves.predictor(own_z, None if offset is None else offset[rows])]
            ),
            np.vstack([totals, line.elapsed]),
            stops,
        )
        mean_x = survival.row_sums(own_x.T * weight)
        # The first column of x is 1, unless the rows' risk scores are in it.
        mean = mean_x[0] if (own_x[:, 0] == 1).all() else survival.row_sums(weight[None])[0]
        paths.append(line.path(mean))
        now = survival.at(stops)
        area, *timed = survival.running_sums(np.vstack([line.width, line.width * by_time]))
        by_row[0][:, rows], by_row[1][:, rows] = now, area

        area_x = np.cumsum(mean_x * line.width, axis=1)[:, :-1]
        identity = np.broadcast_to(np.eye(q)[..., None], (q, *area_x.shape))
        mix = np.zeros((2, q + 1, size))
        mix[0, :q], mix[1, :q], mix[1, q] = -mean_x[:, stops], -area_x[:, stops - 1], 1.0
        weights = np.concatenate([identity, area_x[None]])
        gradient += line.add_influence(influence, curves, units, weights, mix)
        for lever, reach, summed in zip(levers.T, by_time, timed, strict=True):
            moved = own_z * (weight * lever)[:, None]
            gradient -= [reach[stops, None] * (now @ moved), summed @ moved]
    _add_coefficients(influence, gradient, units)
    return mean_curve(paths, times, by_row, influence)


def mean_incidence(
    causes: list[Units],
    target: np.ndarray,
    z: np.ndarray,
    strata: np.ndarray,
    share: np.ndarray,
    times: np.ndarray,
    given: float | None = None,
) -> MeanCurve:
    """Average one less the incidence of the ``causes`` that ``target`` flags with a 1.

    Each row's incidence F is the product integral of ``Incidence``. A step dL(s) in a cause's
    hazard moves F(t) by (target S(s) - F(t) + F(s)) dL(s), which is linear in the rows' curves.
    """
    size, params = len(times), np.array([units.fit.params for units in causes])
    by_row, influence = np.empty((2, size, len(share))), np.zeros((2, size, causes[0].count))
    gradients, paths = np.zeros((len(causes), 2, size, z.shape[1])), []
    for stratum, rows in each_stratum(strata):
        curves = [Curves(units.fit, stratum, given=given) for units in causes]
        line, own_z = Timeline(curves[0], times), z[rows] - causes[0].fit.rows.z_mean
        stops, weight, excess = line.stops, share[rows], own_z @ (target @ params)
        steps = np.array([line.steps(own)[0] for own in curves])
        total, is_jump = steps.sum(axis=0), np.arange(steps.shape[1]) % 2 == 1
        staying = np.where(is_jump, np.maximum(1 - total, 0.0), 1.0)
        # A row's survival is the product of the jumps so far times an exponential of the drifts.
        product = np.cumprod(np.r_[1.0, staying])
        drifts = Exponentials(
            np.column_stack([np.ones(len(own_z)), own_z @ params.sum(axis=0)]),
            np.array([running_total(total * ~is_jump), line.elapsed]),
            stops,
        )
        survival, with_excess = drifts.row_sums(np.array([weight, weight * excess])) * product
        gains = (target @ steps) * _over_step(survival) + line.lengths * _over_step(with_excess)
        reached = running_total(gains)
        paths.append(line.path(weight.sum() - reached))

        # What is gained in a step adds to the area for the time that remains after its middle.
        middle = (line.when[:-1] + line.when[1:]) / 2
        lines = np.array([target @ steps, line.lengths])
        lines = _at_moments(np.concatenate([lines, lines * middle])) * product
        sums = drifts.running_sums(np.concatenate([lines, lines * line.elapsed]))
        sums = sums.reshape(2, 2, 2, size, -1)
        sums[:, 1] = times[:, None] * sums[:, 0] - sums[:, 1]
        incidence, timed = sums[:, :, 0] + excess * sums[:, :, 1]
        by_row[..., rows] = np.array([np.ones(size), times])[..., None] - incidence

        lift = np.divide(1.0, staying, out=np.zeros(len(staying)), where=staying > 1e-12)
        # A drift also lowers the survival at its own end, which bears half of its gain.
        late = ((target @ steps) * survival[1:] + line.lengths * with_excess[1:]) / 2 * ~is_jump
        spared, moment = reached[1:] - late, running_total(gains * middle)
        mix = np.zeros((2, 3, size))
        mix[0, 0], mix[0, 1] = reached[stops], -1.0
        mix[1, 0], mix[1, 1], mix[1, 2] = times * reached[stops] - moment[stops], -times, 1.0
        own_z = own_z * weight[:, None]
        for gradient, flag, own, units in zip(gradients, target, curves, causes, strict=True):
            direct = flag * _over_step(survival)
            timing = direct * middle + lift * (moment[1:] - late * middle)
            weights = np.array([lift, direct + lift * spared, timing])[:, None]
            gradient += line.add_influence(influence, own, units, weights, mix)
            gradient += (timed - flag * sums[0, :, 1]) @ own_z
    for gradient, units in zip(gradients, causes, strict=True):
        _add_coefficients(influence, gradient, units)
    return mean_curve(paths, times, by_row, influence)


def _over_step(values: np.ndarray) -> np.ndarray:
    """Return the moments' values as each step meets them: before a jump, or over a drift."""
    out = values[:-1].copy()
    out[0::2] = (values[:-1:2] + values[1::2]) / 2
    return out


def _at_moments(steps: np.ndarray) -> np.ndarray:
    """Return the weights on the moments that give the sum of ``steps * _over_step(values)``."""
    out = np.zeros((len(steps), steps.shape[1] + 1))
    out[:, :-1:2] = steps[:, 0::2] / 2
    out[:, 1::2] = steps[:, 0::2] / 2 + steps[:, 1::2]
    return out


def _add_coefficients(influence: np.ndarray, gradient: np.ndarray, units: Units) -> None:
    if gradient.shape[-1]:
        for measure, slopes in zip(influence, gradient, strict=True):
            measure += slopes @ units.influence
