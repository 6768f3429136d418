"""The estimate, its martingale scores and its influences.

Writing r_i(t) for z_i less its least-squares projection on x over the risk set,

    A = sum_i int Y_i g^2 r_i r_i' dt,   U = sum_i int g r_i dN_i,   b = A^-1 U.

A known hazard h, the offset, puts dN_i - Y_i h_i dt in place of dN_i. It needs g = 1.

Each integral is expanded into sums over cells and sums over rows, so that no array is ever
rows by times.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..risk_sets.passes import ForwardPass
from ..risk_sets.runs import Run
from ..risk_sets.sums import by_line
from ..solvers.linear import first_dependent
from .projection import Projection


class Fit:
    """The estimate for the events of one cause, or of any if it is None.

    Attributes
    ----------
    params : (p,)
    events : (events,)
        The rows that end in the event.
    meat : (p, p)
        The martingale estimate of the variance of U.
    """

    def __init__(self, projection: Projection, cause: int | None = 1) -> None:
        self.projection, self.rows = projection, projection.rows
        self._sums = sums = projection.event_sums(cause)
        self.events, self.meat = sums.events, sums.squares
        known = self.rows.offset is not None
        self.params = projection.bread @ (sums.total - self._known_score() if known else sums.total)
        # Whether the curves move between events.
        self.drifts = bool(projection.p) or known

    @property
    def bread(self) -> np.ndarray:
        """(p, p): what turns an influence on U into one on ``params``."""
        return self.projection.bread

    @cached_property
    def _known_sums(self) -> np.ndarray:
        """(q, cells): x times the offset, summed over each risk set."""
        projection, offset = self.projection, self.rows.offset
        assert offset is not None
        return np.array(
            [projection.risk.sums(projection.times_x(offset, a)) for a in range(projection.q)]
        )

    @cached_property
    def _known_slopes(self) -> np.ndarray:
        """(q, cells): the regression of the offset on x."""
        return np.einsum("abk,bk->ak", self.projection.inverse, self._known_sums)

    def _known_score(self) -> np.ndarray:
        """Return (p,): the sum of the integrals of r_i h_i."""
        projection, risk = self.projection, self.projection.risk
        own = self.rows.z @ risk.weighted(risk.integrals(projection.length) * self.rows.offset)
        return own - np.einsum("ajk,ak->j", projection.slopes, self._known_sums * projection.length)

    @cached_property
    def cells(self) -> np.ndarray:
        """(events,): the cell in which each event falls."""
        return self.rows.hi[self.events] - 1

    @cached_property
    def scores(self) -> np.ndarray:
        """(p, events): g r_i at each event, unweighted."""
        out = np.empty((self.projection.p, len(self.events)))
        for run in self.projection.runs:
            out[:, run.among(self.events)] = self._scores_in(run, self.projection.slopes_in(run))
        return out

    def _scores_in(self, run: Run, slopes: np.ndarray) -> np.ndarray:
        own = run.among(self.events)
        # Stored scores come first, since a test of the time effect puts its own in their place.
        if "scores" in vars(self):
            return self.scores[:, own]
        return self.projection.scores(run, slopes, self.events[own])

    @cached_property
    def solved(self) -> np.ndarray:
        """(q, events): the inverse of X'X times x, at each event."""
        if self._sums.solved is not None:
            return self._sums.solved
        return self.projection.solve(slice(0, None), self.projection.inverse, self.events)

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
        return self.projection.risk.weighted(np.ones(len(self.events)), self.events)

    @cached_property
    def g(self) -> np.ndarray:
        """(events,): g at each event."""
        return self.projection.effect(self.projection.grid.right[self.cells])

    @cached_property
    def jumps(self) -> np.ndarray:
        """(q, cells): the regression of dN on x."""
        projection, size = self.projection, len(self.projection.grid)
        if projection.q == 1:
            return np.bincount(self.cells, self.mass, size) * projection.inverse[0]
        return by_line(lambda v: np.bincount(self.cells, v * self.mass, size), self.solved, size)

    @cached_property
    def scaled_jumps(self) -> np.ndarray:
        """(q, cells): the jumps times g."""
        if self.projection.effect.shape == "constant":
            return self.jumps
        g = np.zeros(len(self.projection.grid))
        g[self.cells] = self.g
        return self.jumps * g

    @cached_property
    def drift(self) -> np.ndarray:
        """(q, cells): between events, the cumulative coefficients move at g(t) times this."""
        projection = self.projection
        if not self.drifts:
            return np.broadcast_to(0.0, (projection.q, len(projection.grid)))
        out = np.empty((projection.q, len(projection.grid)))
        for run in projection.runs:
            out[:, run.cells] = -self.params @ projection.slopes_in(run)
        return out if self.rows.offset is None else out - self._known_slopes

    @cached_property
    def predictor(self) -> np.ndarray:
        """(rows,): z'b, plus any offset."""
        out = self.params @ self.rows.z
        return out if self.rows.offset is None else out + self.rows.offset

    def expected(self) -> np.ndarray:
        """Return each row's fitted cumulative hazard over its time at risk."""
        projection = self.projection
        integrals = projection.risk.integrals
        out = self.predictor * integrals(projection.length)
        for a, (jumps, drift) in enumerate(zip(self.jumps, self.drift, strict=True)):
            out += projection.times_x(integrals(jumps + drift * projection.length), a)
        return out

    def _influences_in(self, run: Run, forward: ForwardPass) -> np.ndarray:
        """Return (p, rows): the integral of g r_i against dM_i, up to each row's own time.

        With r_i = z_i - slopes'x_i and g dM_i = g dN_i - x_i'steps - z_i'b g^2 dt, it is the score
        at the row's event, less z_i times the compensator, plus x_i' slopes times the compensator.
        """
        projection, integral = self.projection, forward.integral
        slopes, square = projection.slopes_in(run), projection.square[run.cells]
        steps = self.scaled_jumps[:, run.cells] - (self.params @ slopes) * square
        if self.rows.offset is not None:
            steps -= self._known_slopes[:, run.cells] * square
        predictor = run.at_moves(self.predictor)
        x = [None, *([] if self.rows.x is None else run.at_moves(self.rows.x[1:]))]

        def times_x(values: np.ndarray, a: int) -> np.ndarray:
            return values if a == 0 else values * x[a]

        # Up to each move: x' slopes times the compensator, and in the last line the compensator.
        parts = np.zeros((projection.p + 1, run.moves))
        parts[-1] = predictor * integral("square", run, square, None)
        for a, by_column in enumerate(integral("steps", run, steps, None)):
            parts[-1] += times_x(by_column, a)
            for j in projection.batches:
                part = integral((a, j.start), run, slopes[a, j], square)
                part *= predictor
                for b, step in enumerate(steps):
                    part += times_x(integral((a, j.start, b), run, slopes[a, j], step), b)
                parts[j] += times_x(part, a)
        parts, rows = forward.since_entry(run, parts), run.rows
        out = parts[:-1]
        out -= self.rows.z[:, rows] * parts[-1]
        events = self.events[run.among(self.events)] - rows.start
        for line, scores in zip(out, self._scores_in(run, slopes), strict=True):
            line[events] += scores
        return out

    def influences_by_run(self) -> Iterator[tuple[Run, np.ndarray]]:
        """Yield each run in turn, with the ``influences`` of its rows."""
        forward = ForwardPass(self.projection.runs)
        return ((run, self._influences_in(run, forward)) for run in self.projection.runs)

    def influences(self) -> np.ndarray:
        """Return (p, rows): the derivative of U - A b with respect to each row's weight."""
        if len(self.projection.runs) == 1:
            return next(self.influences_by_run())[1]
        out = np.empty(self.rows.z.shape)
        for run, values in self.influences_by_run():
            out[:, run.rows] = values
        return out
