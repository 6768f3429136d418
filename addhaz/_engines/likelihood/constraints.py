"""The constraints that keep every hazard non-negative, brought in only as they are violated.

Dividing a row's hazard by ``exp(a'w)`` leaves ``baseline(t) + offset``, with
``offset = b'z exp(-a'w)``. So each constraint is ``level + offset >= 0``, for a *level* below
which the baseline does not fall:

- B-splines are non-negative and sum to one, so each coefficient is a level.
- A Weibull baseline with shape above 1 starts from 0, so its level is 0: no row may have a
  negative offset. With shape at most 1 it is lowest at the end of follow-up, which is its level.
  The union of the two regions is not convex, so each is searched in turn.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .baselines import Spline, Weibull
from .curves import Array, Curve, LinearCurve
from .exact_times import StratumRows
from .objective import Objective


class ActiveConstraint(NamedTuple):
    """A constraint that holds with equality at the fit.

    `kind` is "theta" (it is 0), "shape" (a Weibull shape is held at 1), "hazard" (a level of the
    baseline is as low as `subject`'s covariates allow; `level` is which B-spline coefficient) or
    "excess" (under a rising Weibull baseline, `subject`'s additive terms are held at 0).
    """

    kind: str
    transition: str | None = None
    stratum: int | None = None
    level: int | None = None
    subject: int | None = None


class Floor:
    """The constraints of one piece, for all of its rows."""

    def __init__(self, piece: StratumRows, present: Array, falling: bool) -> None:
        self.piece, self.falling = piece, falling
        self.own, self.b, self.a = (
            piece.block.own[piece.stratum],
            piece.block.additive,
            piece.block.prop,
        )
        rows = present[piece.subject]
        keep = slice(None) if rows.all() else rows
        self.additive, self.prop = piece.additive[keep], piece.prop[keep]
        self.subject = piece.subject[keep]
        if not self.additive.shape[1]:
            self.additive, self.prop = self.additive[:1], self.prop[:1]
        elif self.additive.shape[1] == 1 and not self.prop.size and self.subject.size:
            # With one covariate, only its extremes can have the lowest hazard.
            ends = sorted([self.additive.argmin(), self.additive.argmax()])
            self.additive, self.prop = self.additive[ends], self.prop[ends]
            self.subject = self.subject[ends]
        self.spline = isinstance(piece.baseline, Spline)
        self.kind = "hazard" if self.spline or falling else "excess"
        self.levels: Curve
        if falling:
            self.levels = piece.baseline.hazard(np.array([piece.baseline.upper]))
        else:
            self.levels = LinearCurve(
                np.eye(piece.baseline.size) if self.spline else np.zeros((1, 2))
            )
        # Against a level of 0 only the sign of an offset matters.
        self.curved = self.kind == "hazard" and bool(self.prop.size and self.additive.size)
        self.linear = not (self.curved or falling)
        self.size = piece.baseline.size if self.spline else 1
        self.working: set[int] = set()

    def offsets(self, x: Array, step: Array | None = None) -> Array:
        """Return every row's offset at `x`, or its linear extrapolation by `step`."""
        if not self.curved:
            return self.additive.dot(x[self.b] if step is None else x[self.b] + step[self.b])
        excess = self.additive @ x[self.b]
        if step is not None:
            excess = excess * (1 - self.prop @ step[self.a]) + self.additive @ step[self.b]
        return excess * np.exp(-self.prop @ x[self.a])

    def linearise(self, x: Array, row: int) -> tuple[Array, Array]:
        """Return the values and gradients of one row's constraints."""
        ratio = np.exp(-self.prop[row] @ x[self.a]) if self.curved else 1.0
        offset = ratio * self.additive[row] @ x[self.b]
        gradients = np.zeros((self.size, x.size))
        gradients[:, self.own] = self.levels.jacobian(x[self.own])
        gradients[:, self.b] = ratio * self.additive[row]
        if self.curved:
            gradients[:, self.a] = -offset * self.prop[row]
        return self.levels.value(x[self.own]) + offset, gradients

    def add_curvature(self, hessian: Array, x: Array, row: int, multipliers: Array) -> None:
        """Add the second derivatives of one row's constraints, times their multipliers."""
        hessian[self.own, self.own] += self.levels.curvature(x[self.own], multipliers)
        z, w = self.additive[row], self.prop[row]
        # All rows whose offset is 0 bind together, and which of them hold the multipliers is an
        # accident of their order. Their curvature is 0 along the directions left free.
        if self.curved and abs(z @ x[self.b]) > 1e-9:
            weight = multipliers.sum() * np.exp(-w @ x[self.a])
            hessian[self.b, self.a] -= weight * np.outer(z, w)
            hessian[self.a, self.b] -= weight * np.outer(w, z)
            hessian[self.a, self.a] += weight * (z @ x[self.b]) * np.outer(w, w)

    def restore(self, x: Array) -> None:
        """Make `x` feasible in place, by raising the baseline where that can help."""
        offsets = self.offsets(x)
        needed = -offsets[offsets.argmin()]
        if self.spline:
            np.maximum(x[self.own], needed, out=x[self.own])
        elif self.falling:
            shape = self.own.start + 1
            x[shape] = min(x[shape], 0.0)
            if needed > 0:
                x[self.own.start] = max(x[self.own.start], np.log(needed) - x[shape])
        elif needed > 1e-9:
            x[self.b] = 0.0


class Constraints:
    """A growing working set of constraints ``values(x) >= 0``.

    Parameters
    ----------
    objective : Objective
    falling : mapping of int to bool
        For each Weibull piece to be constrained, by position: whether to search shapes up to 1.
    """

    def __init__(self, objective: Objective, falling: Mapping[int, bool]) -> None:
        present = objective.weights > 0
        self.theta, self.n_main = objective.layout.theta, objective.layout.n_main
        self.floors = [
            Floor(piece, present, falling.get(position, False))
            for position, piece in enumerate(objective.pieces)
            if (position in falling or not isinstance(piece.baseline, Weibull))
            and present[piece.subject].any()
        ]
        self.labels: list[ActiveConstraint] = []
        bounds = []
        if self.theta is not None:
            bounds.append((self.theta, 1.0))
            self.labels.append(ActiveConstraint("theta"))
        for floor in self.floors:
            if floor.falling:
                bounds.append((floor.own.start + 1, -1.0))
                piece = floor.piece
                self.labels.append(ActiveConstraint("shape", piece.block.name, piece.stratum))
        self._gradients = np.zeros((len(bounds), objective.layout.size))
        for row, (column, sign) in enumerate(bounds):
            self._gradients[row, column] = sign
        self.falling = falling
        self._rows: list[tuple[int, int, slice]] = []
        self._curved: list[tuple[Floor, int, slice]] = []

    def linearise(self, x: Array) -> tuple[Array, Array]:
        """Return the values and gradients of the working set."""
        values, gradients = self._gradients.dot(x), self._gradients.copy()
        for floor, row, place in self._curved:
            values[place], gradients[place] = floor.linearise(x, row)
        return values, gradients

    def extend(self, x: Array, step: Array) -> bool:
        """Add each piece's worst row if `step` would violate it; return whether any was added."""
        before = len(self.labels)
        for position, floor in enumerate(self.floors):
            offsets = floor.offsets(x, step)
            row = int(offsets.argmin())
            if row in floor.working:
                continue
            own = x[floor.own]
            levels = floor.levels.value(own) + floor.levels.jacobian(own).dot(step[floor.own])
            if min(levels.tolist()) + offsets[row] < -1e-13:
                self._add(position, x, row)
        return len(self.labels) > before

    def _add(self, position: int, x: Array, row: int) -> None:
        floor = self.floors[position]
        place = slice(len(self.labels), len(self.labels) + floor.size)
        floor.working.add(row)
        self._rows.append((position, row, place))
        if not floor.linear:
            self._curved.append((floor, row, place))
        self._gradients = np.concatenate([self._gradients, floor.linearise(x, row)[1]])
        where = floor.kind, floor.piece.block.name, floor.piece.stratum
        subject = int(floor.subject[row]) if floor.additive.size else None
        self.labels.extend(ActiveConstraint(*where, level, subject) for level in range(floor.size))

    def resume(self, earlier: Constraints, multipliers: Array, x: Array) -> Array:
        """Start from the rows that bound a nearby problem, and return their multipliers."""
        kept = [multipliers[: len(self.labels)]]
        for position, row, place in earlier._rows:
            if multipliers[place].any():
                self._add(position, x, row)
                kept.append(multipliers[place])
        return np.concatenate(kept)

    def lagrangian(self, hessian: Array, x: Array, multipliers: Array) -> Array:
        """Return the Hessian of the Lagrangian, given that of the log-likelihood."""
        hessian = hessian.copy() if self._curved else hessian
        for floor, row, place in self._curved:
            if multipliers[place].any():
                floor.add_curvature(hessian, x, row, multipliers[place])
        return hessian

    def restore(self, x: Array) -> Array:
        """Return a nearby point that satisfies every constraint, in the working set or not."""
        x = x.copy()
        if self.theta is not None and x[self.theta] < 1e-12:
            x[self.theta] = 0.0
        for floor in self.floors:
            floor.restore(x)
        return x

    def violation(self, x: Array) -> float:
        """Return by how much `x` breaks the constraints, over all rows."""
        lowest = [f.levels.value(x[f.own]).min() + f.offsets(x).min() for f in self.floors]
        return -float(min([0.0, *lowest, *self.linearise(x)[0]]))
