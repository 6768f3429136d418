"""The regression of z on x in every risk set, and the sums that one pass through them yields."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ..risk_sets.blocks import batches, cross_product
from ..risk_sets.problem import Rows
from ..risk_sets.runs import Run
from ..risk_sets.sums import RiskSets
from ..risk_sets.time_effect import TimeEffect
from ..solvers.linear import NullVectors, Unidentified, invert_cells, whitener


class EventSums:
    """Sums over the events of one cause, or of any if it is None.

    Attributes
    ----------
    events : (events,)
        The rows that end in the event.
    total, squares : (p,), (p, p)
        The sum of the weighted scores, and of their products, each copy of a row apart.
    solved : (q, events) or None
        The inverse of X'X times x at each event, if the inverses themselves were not kept.
    """

    def __init__(self, rows: Rows, cause: int | None) -> None:
        self.events = (rows.status if cause is None else rows.status == cause).nonzero()[0]
        self.total, self.squares = np.zeros(len(rows.z)), np.zeros((len(rows.z),) * 2)
        self.solved: np.ndarray | None = None


class Projection:
    """Everything that does not depend on who had an event; all causes can share it.

    It is found a run of cells at a time, and the events of ``causes`` are summed along the way.
    With several runs, ``slopes`` is stored only once it is asked for, and so is ``inverse`` with x.

    Attributes
    ----------
    full : (cells,)
        Where X, without the strata that are empty there, has full rank.
    null : NullVectors
        What cannot be estimated in the other cells that hold anyone.
    white : (p, p)
        ``white.T @ white`` is the inverse of A.
    """

    def __init__(self, risk: RiskSets, effect: TimeEffect, causes: Sequence[int] = (1,)) -> None:
        self.risk, self.effect = risk, effect
        self.grid, self.rows = grid, rows = risk.grid, risk.rows
        self.p, self.q = p, q = len(rows.z), len(rows.x_map)
        self.square = self.length = effect.integral(grid.left, grid.right)
        if effect.shape != "constant":
            # Before anyone enters, a fading g may be large enough to drown all later cells.
            occupied = risk.size > 0
            self.length = self.length * occupied
            self.square = effect.integral(grid.left, grid.right, 2) * occupied
        self.runs = runs = risk.runs(p if rows.x is None else q * (q + p) // 2)
        if rows.x is None:
            self._sums = [risk.z_sums_by_run(runs)]
        else:
            self._grams = [
                risk.sums_by_run(runs, rows.x[a:], rows.x[a] if a else None) for a in range(q)
            ]
            self._sums = [risk.z_sums_by_run(runs, line) for line in (None, *rows.x[1:])]
        self._by_cause: dict[int | None, EventSums] = {c: EventSums(rows, c) for c in causes}
        # Without g, the time at risk is simply that from entry to exit.
        timed = effect.shape == "constant" and not risk.extended
        self._exposure = None if timed else risk.integrals(self.square)
        self.full = np.empty(len(grid), dtype=bool)
        self.null = NullVectors(np.empty(0, np.intp), np.empty((0, q)))
        raw, explained = self._sweep() if rows.x is None else self._sweep_with_x()
        self.white = whitener(raw - explained, raw.diagonal())
        self.bread = self.white.T @ self.white

    def _raw(self, run: Run) -> np.ndarray:
        """Return what a run's rows would add to A if nothing were projected out."""
        z, exposure = self.rows.z[:, run.rows], self._exposure
        if exposure is None:
            grid, rows = self.grid, self.rows
            own = grid.right.take(rows.hi[run.rows] - 1) - grid.left.take(rows.lo[run.rows])
        else:
            own = exposure[run.rows]
        return cross_product(z, self.risk.weighted(own, run.rows), z)

    def _sweep(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the raw A and the part that the risk sets' means explain; sum over the events."""
        raw, explained = np.zeros((2, self.p, self.p))
        # In extended risk sets, the means cost more to find again than to store.
        keep = self.risk.extended and len(self.runs) > 1
        if keep:
            self.slopes = np.empty((1, self.p, len(self.grid)))
        totals, self.inverse = self.risk.totals_by_run(self.runs), np.zeros((1, 1, len(self.grid)))
        np.greater(self.risk.size, 0, out=self.full)
        for run in reversed(self.runs):
            total, full = totals(run), self.full[run.cells]
            np.divide(1.0, total, out=self.inverse[0, 0, run.cells], where=full.all() or full)
            slopes = self._slopes(run)
            if keep:
                self.slopes[..., run.cells] = slopes
            raw += self._raw(run)
            explained += cross_product(slopes[0], total * self.square[run.cells], slopes[0])
            for own in self._by_cause.values():
                self._add(own, run, slopes)
        if len(self.runs) == 1:
            self.slopes = slopes
        return raw, explained

    def _sweep_with_x(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the raw A and the part that x explains; sum over the events."""
        q, first, nulls = self.q, self.rows.intercepts, []
        overall, (raw, explained) = np.zeros((q, q)), np.zeros((2, self.p, self.p))
        for run in reversed(self.runs):
            inverse = self._gram(run)
            overall += inverse.sum(axis=2)
            kept, null = invert_cells(inverse, self.risk.size[run.cells])
            # A stratum with nobody at risk takes only its own intercept with it.
            full = self.full[run.cells] = kept[0] & kept[first:].all(axis=0)
            null = null.take(~full[null.cells])
            nulls.append((null.cells + run.cells.start, null.vectors))
            sums, slopes = self._regress(run, inverse)
            if self.p:
                raw += self._raw(run)
                for a in range(q):
                    explained += cross_product(sums[a], self.square[run.cells], slopes[a])
            for own in self._by_cause.values():
                self._add(own, run, slopes)
                if len(self.runs) > 1:
                    if own.solved is None:
                        own.solved = np.empty((q, len(own.events)))
                    some = run.among(own.events)
                    own.solved[:, some] = self.solve(run.cells, inverse, own.events[some])
        if len(self.runs) == 1:
            self.inverse, self.slopes = inverse, slopes
        self.null = NullVectors(*map(np.concatenate, zip(*nulls, strict=True)))

        # A stratum that is never at risk has a column of zeros, and is no fault.
        unused = np.flatnonzero(np.diag(overall)[:first] == 0)
        overall[unused, unused] = 1.0
        whitener(overall, np.diag(overall), "x")
        if not self.full.any():
            self._require_variation()
        return raw, explained

    def _require_variation(self) -> None:
        """Raise if some combination of x is constant within the strata of every risk set."""
        first = self.rows.intercepts
        gram = np.concatenate([self._gram(run) for run in self.runs], axis=-1)
        inverse, sums, raw = gram[:first, :first], gram[:first, first:], gram[first:, first:].sum(2)
        invert_cells(inverse, self.risk.size)
        try:
            whitener(raw - np.einsum("aik,abk,bjk->ij", sums, inverse, sums), raw.diagonal())
        except Unidentified as error:
            raise Unidentified("x", first + error.column, []) from None

    def _gram(self, run: Run) -> np.ndarray:
        gram = np.empty((self.q, self.q, run.cells.stop - run.cells.start))
        for a, sums in enumerate(self._grams):
            gram[a, a:] = gram[a:, a] = sums(run)
        return gram

    def _inverse(self, run: Run) -> np.ndarray:
        gram = self._gram(run)
        invert_cells(gram, self.risk.size[run.cells])
        return gram

    def _regress(self, run: Run, inverse: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return (q, p, cells) each: the sums of x z' over a run's risk sets, and the slopes."""
        sums = np.empty((self.q, self.p, inverse.shape[-1]))
        for a in range(self.q if self.p else 0):
            sums[a] = self._sums[a](run)
        return sums, np.einsum("abk,bjk->ajk", inverse, sums)

    def _slopes(self, run: Run) -> np.ndarray:
        if self.rows.x is not None:
            stored = "inverse" in vars(self)
            return self._regress(
                run, self.inverse[..., run.cells] if stored else self._inverse(run)
            )[1]
        sums, inverse = self._sums[0](run), self.inverse[0, 0, run.cells]
        # The products that follow are slow on a reversed view.
        return np.multiply(sums, inverse, out=sums if sums.strides[-1] > 0 else None)[None]

    def _joined(self, lines: int, by_run: Callable[[Run], np.ndarray]) -> np.ndarray:
        out = np.empty((self.q, lines, len(self.grid)))
        for run in self.runs:
            out[..., run.cells] = by_run(run)
        return out

    @cached_property
    def inverse(self) -> np.ndarray:
        """(q, q, cells): a generalised inverse of X'X."""
        return self._joined(self.q, self._inverse)

    @cached_property
    def slopes(self) -> np.ndarray:
        """(q, p, cells): the regression of z on x; for Lin-Ying, the mean of z."""
        return self._joined(self.p, self.slopes_in)

    def slopes_in(self, run: Run) -> np.ndarray:
        """Return ``slopes`` in one of the runs, without storing those of the rest."""
        if not self.p:
            return np.empty((self.q, 0, run.cells.stop - run.cells.start))
        if "slopes" in vars(self):
            return self.slopes[..., run.cells]
        return self._slopes(run)

    @cached_property
    def batches(self) -> list[slice]:
        """The columns of z that can be taken together in any run."""
        return batches(self.p, max(run.moves for run in self.runs))

    def times_x(
        self, values: np.ndarray, a: int, rows: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """Multiply row values by column ``a`` of x; the intercept costs nothing."""
        return values if a == 0 or self.rows.x is None else values * self.rows.x[a, rows]

    def solve(self, among: slice, inverse: np.ndarray, events: np.ndarray) -> np.ndarray:
        """Return (q, events): some cells' inverses times x, for rows that leave in them."""
        cells = self.rows.hi[events] - (among.start + 1)
        if self.rows.x is None:
            return inverse[0].take(cells, axis=1)
        x, out = self.rows.x.take(events, axis=1), np.empty((self.q, len(events)))
        for line, target in zip(inverse, out, strict=True):
            np.einsum("be,be->e", line.take(cells, axis=1, mode="clip"), x, out=target)
        return out

    def scores(self, run: Run, slopes: np.ndarray, events: np.ndarray) -> np.ndarray:
        """Return (p, events): g r at the exits of some of a run's rows, given its slopes."""
        cells = self.rows.hi[events] - (run.cells.start + 1)
        # "clip" skips the bounds check; every index is in range.
        out = self.rows.z.take(events, axis=1, mode="clip")
        for a, slope in enumerate(slopes):
            out -= self.times_x(slope.take(cells, axis=1, mode="clip"), a, events)
        if self.effect.shape != "constant":
            out *= self.effect(self.grid.right[run.cells][cells])
        return out

    def _add(self, own: EventSums, run: Run, slopes: np.ndarray) -> None:
        events = own.events if len(self.runs) == 1 else own.events[run.among(own.events)]
        if not (self.p and len(events)):
            return
        scores, mass, weights = self.scores(run, slopes, events), self.risk.mass, self.rows.weights
        if mass is None:
            own.total += scores.sum(axis=1)
            own.squares += scores @ scores.T
        else:
            mass = mass[events]
            own.total += scores @ mass
            squares = mass if weights is None else mass * weights[events]
            own.squares += cross_product(scores, squares, scores)

    def event_sums(self, cause: int | None) -> EventSums:
        """Return the sums over the events of a cause."""
        if cause not in self._by_cause:
            own = EventSums(self.rows, cause)
            for run in self.runs:
                self._add(own, run, self.slopes_in(run))
            self._by_cause[cause] = own
        return self._by_cause[cause]
