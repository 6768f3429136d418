"""The estimate, its martingale scores and its influences.

Writing r_i(t) for z_i less its least-squares projection on x over the risk set,

    A = sum_i int Y_i g^2 r_i r_i' dt,   U = sum_i int g r_i dN_i,   b = A^-1 U.

Each integral is expanded into sums over cells and sums over rows, so that no array is ever
rows by times.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import cached_property

import numpy as np

from .linear import Unidentified, first_dependent, invert_cells, whitener
from .risk_sets import RiskSets
from .time_effect import TimeEffect

# As many numbers as stay in a core's own cache.
_BLOCK = 1 << 15


def cross_product(a: np.ndarray, weights: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return a diag(weights) b' without a temporary the size of ``a``."""
    step = max(512, _BLOCK // max(len(a), 1))
    if len(weights) <= step:
        return (a * weights) @ b.T
    out = np.zeros((len(a), len(b)))
    for start in range(0, len(weights), step):
        part = slice(start, start + step)
        out += (a[:, part] * weights[part]) @ b[:, part].T
    return out


class Projection:
    """Everything that does not depend on who had an event; all causes can share it.

    Attributes
    ----------
    inverse : (q, q, cells)
        A generalised inverse of X'X.
    slopes : (q, p, cells)
        The regression of z on x; for Lin-Ying, the mean of z.
    full : (cells,)
        Where X, without the strata that are empty there, has full rank.
    white : (p, p)
        ``white.T @ white`` is the inverse of A.
    """

    def __init__(self, risk: RiskSets, effect: TimeEffect) -> None:
        self.risk, self.effect = risk, effect
        self.grid, self.rows = grid, rows = risk.grid, risk.rows
        self.p, self.q = p, q = len(rows.z), len(rows.x_map)
        self.length = effect.integral(grid.left, grid.right)
        constant = effect.shape == "constant"
        self.square = self.length if constant else effect.integral(grid.left, grid.right, 2)
        if not constant:
            # Before anyone enters, a fading g may be large enough to drown all later cells.
            self.length, self.square = self.length * (risk.size > 0), self.square * (risk.size > 0)
        raw = cross_product(rows.z, risk.weighted(risk.integrals(self.square)), rows.z)
        # Columns are taken together while that saves calls, and singly once it would cost memory.
        step = max(1, _BLOCK // len(rows))
        self.batches = [slice(j, j + step) for j in range(0, p, step)]

        self.slopes = np.empty((q, p, len(grid)))
        if rows.x is None:
            self.full = risk.size > 0
            total = risk.sums(np.ones(len(rows)))
            inverse = np.divide(1.0, total, out=np.zeros(len(grid)), where=self.full)
            self.inverse = inverse[None, None]
            for j in self.batches:
                np.multiply(risk.sums(rows.z[j]), inverse, out=self.slopes[0, j])
            explained = cross_product(self.slopes[0], total * self.square, self.slopes[0])
        else:
            self.inverse, self.full = self._invert(rows.x)
            sums = np.empty_like(self.slopes)
            for a, j in itertools.product(range(q), self.batches):
                sums[a, j] = risk.sums(rows.x[a] * rows.z[j])
            np.einsum("abk,bjk->ajk", self.inverse, sums, out=self.slopes)
            explained = np.zeros((p, p))
            for a in range(q):
                explained += cross_product(sums[a], self.square, self.slopes[a])
        self.white = whitener(raw - explained, raw.diagonal())
        self.bread = self.white.T @ self.white

    def _invert(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gram = np.empty((self.q, self.q, len(self.grid)))
        for a, b in zip(*np.triu_indices(self.q), strict=True):
            gram[a, b] = gram[b, a] = self.risk.sums(x[a] * x[b])
        overall = gram.sum(axis=2)
        # A stratum that is never at risk has a column of zeros, and is no fault.
        unused = np.flatnonzero(np.diag(overall)[: self.rows.intercepts] == 0)
        overall[unused, unused] = 1.0
        whitener(overall, np.diag(overall), "x")
        kept = invert_cells(gram, self.risk.size)
        # A stratum with nobody at risk takes only its own intercept with it.
        full = kept[0] & kept[self.rows.intercepts :].all(axis=0)
        if not full.any():
            best = kept[self.rows.intercepts :, kept[self.rows.intercepts :].sum(axis=0).argmax()]
            raise Unidentified("x", self.rows.intercepts + int(np.argmin(best)), [])
        return gram, full

    def times_x(
        self, values: np.ndarray, a: int, rows: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """Multiply row values by column ``a`` of x; the intercept costs nothing."""
        return values if a == 0 or self.rows.x is None else values * self.rows.x[a, rows]


class Fit:
    """The estimate for the events of one cause, or of any if it is None.

    Attributes
    ----------
    params : (p,)
    events, cells : (events,)
        The rows that end in the event, and the cells in which they do.
    scores : (p, events)
        g r_i at each event, unweighted.
    """

    def __init__(self, projection: Projection, cause: int | None = 1) -> None:
        self.projection = projection
        self.rows = rows = projection.rows
        self.events = (rows.status if cause is None else rows.status == cause).nonzero()[0]
        self.cells = rows.hi[self.events] - 1
        self.scores = rows.z.take(self.events, axis=1, mode="clip")
        for a, j in itertools.product(range(projection.q), projection.batches):
            fitted = projection.slopes[a, j].take(self.cells, axis=1, mode="clip")
            self.scores[j] -= projection.times_x(fitted, a, self.events)
        if projection.effect.shape != "constant":
            self.scores *= self.height
        total = self.scores.sum(axis=1) if projection.risk.mass is None else self.scores @ self.mass
        self.params = projection.bread @ total

    def eventless(self) -> int | None:
        """Return a column, of z and then x's covariates, that has a level without events."""
        rows, column = self.rows, None
        # A few events clear most fits.
        for events in (self.events[: 64 + 2 * len(rows.z)], self.events):
            values = rows.z.take(events, axis=1)
            if rows.x is not None:
                values = np.vstack([values, rows.x[rows.intercepts :, events]])
            if not values.size or (column := first_dependent(values)) is None:
                break
        return column

    @cached_property
    def mass(self) -> np.ndarray:
        """(events,): the weight of each event."""
        mass = self.projection.risk.mass
        return np.ones(len(self.events)) if mass is None else mass[self.events]

    @cached_property
    def height(self) -> np.ndarray:
        """(events,): g at each event."""
        return self.projection.effect(self.projection.grid.right[self.cells])

    @cached_property
    def jumps(self) -> np.ndarray:
        """(q, cells): the regression of dN on x."""
        projection = self.projection
        size = len(projection.grid)
        counted = [
            np.bincount(self.cells, projection.times_x(self.mass, a, self.events), size)
            for a in range(projection.q)
        ]
        return np.einsum("abk,bk->ak", projection.inverse, np.array(counted, dtype=float))

    @cached_property
    def scaled_jumps(self) -> np.ndarray:
        """(q, cells): the jumps times g."""
        height = np.zeros(len(self.projection.grid))
        height[self.cells] = self.height
        return self.jumps * height

    @cached_property
    def drift(self) -> np.ndarray:
        """(q, cells): between events, the cumulative coefficients move at g(t) times this."""
        return -np.einsum("j,ajk->ak", self.params, self.projection.slopes)

    @cached_property
    def predictor(self) -> np.ndarray:
        """(rows,): z'b."""
        return self.params @ self.rows.z

    def _along_x(
        self, values: np.ndarray, integrals: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """Return the sum of x_i'values over each row's cells."""
        out = integrals(values[0])
        for a in range(1, self.projection.q):
            out += self.projection.times_x(integrals(values[a]), a)
        return out

    def expected(self) -> np.ndarray:
        """Return each row's fitted cumulative hazard over its time at risk."""
        projection = self.projection
        integrals = projection.risk.integrals
        baseline = self._along_x(self.jumps + self.drift * projection.length, integrals)
        return baseline + self.predictor * integrals(projection.length)

    def compensators(self, integrals: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Return (p, rows): the integral of g r_i against each row's fitted hazard.

        ``integrals`` sums cell values over each row's time at risk.
        """
        projection, predictor = self.projection, self.predictor
        steps = self.scaled_jumps + self.drift * projection.square
        total = self._along_x(steps, integrals) + predictor * integrals(projection.square)
        out = self.rows.z * total
        for a, j in np.ndindex(projection.q, projection.p):
            slope = projection.slopes[a, j]
            part = self._along_x(slope * steps, integrals)
            part += predictor * integrals(slope * projection.square)
            out[j] -= projection.times_x(part, a)
        return out

    def influences(self) -> np.ndarray:
        """Return (p, rows): the derivative of U - A b with respect to each row's weight."""
        out = self.compensators(self.projection.risk.integrals)
        np.negative(out, out=out)
        for j in range(len(out)):
            out[j][self.events] += self.scores[j]
        return out
