"""Cox's partial likelihood on cumulative sums, so that its cost is linear in the rows.

With d events tied in a cell, Efron's approximation takes d steps. Step k divides by
D = S0 - f E0, where f = k / d, and S0 and E0 sum the risk scores of those at risk and of those
who fail. Breslow's takes one step, with f = 0. Every derivative needs only the sums over steps of
f^j / D and f^j / D^2.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..risk_sets.blocks import cross_product
from ..risk_sets.counting import Counts, ratio
from ..risk_sets.grid import expand_ranges, running_total
from ..risk_sets.problem import Problem
from ..risk_sets.residual_tests import AddedScores, standardiser
from ..risk_sets.risk_scores import RiskScores, ShiftedRiskScores, SpanTree, need_shifts
from ..solvers import newton
from ..solvers.linear import whitener

_MOST_STEPS = 20_000_000
# A row that fails with all but this share of its risk set's score leaves no variance to measure.
_FOREGONE = 1e-12
# Times whose baselines lie within this much of one another, in logs, are computed on one scale.
_BAND = 4.0
# Where a row this far above that scale is at risk, the baseline gains nothing to speak of.
_NEGLIGIBLE = 22.0


class TooManyTies(ValueError):
    """Efron's approximation would take as many steps as the argument says."""


class Cox:
    """The data of a partial likelihood. ``z`` is centred within strata, and scaled."""

    def __init__(self, problem: Problem, efron: bool) -> None:
        self.problem, self.efron = problem, efron
        self.counts = counts = self._risk_sets()
        rows, grid = counts.rows, counts.grid
        # The rows of a stratum follow one another, and so do its events.
        size = np.diff(rows.hi.searchsorted(grid.offsets, "right"))
        ends = counts.cells.searchsorted(grid.offsets)
        # One extreme value would drag a mean far from all the others, and cost them their digits.
        middle = counts.events.take((ends[:-1] + ends[1:]) // 2, mode="clip")
        self.centre = problem.z[:, rows.source[middle]]
        # A row that is at risk at no event is no part of the likelihood, whatever its values.
        idle = counts.idle()
        self.z, self.spread = np.empty_like(rows.z), np.ones(len(rows.z))
        for j, z in enumerate(self.z):
            z[:] = problem.z[j].take(rows.source)
            z[idle] = self.centre[j, 0]
            self.spread[j] = (z - z[0]).std() or 1.0
            z -= self.centre[j] if len(size) == 1 else np.repeat(self.centre[j], size)
            z[idle] = 0.0
            z /= self.spread[j]
        self.offset = self.offset_centre = None
        if rows.offset is not None:
            self.offset_centre = rows.offset[middle]
            self.offset = rows.offset - np.repeat(self.offset_centre, size)
            self.offset[idle] = 0.0
        self.runs = counts.runs(len(self.z))
        self.deaths = counts.failing(np.ones(len(rows)))
        steps = (self.deaths > 0).astype(np.intp)
        if efron:
            copies = None if rows.counts is None else rows.counts[counts.events]
            steps = np.bincount(counts.cells, copies, len(grid)).astype(np.intp)
            if steps.sum() > max(_MOST_STEPS, len(rows)):
                raise TooManyTies(int(steps.sum()))
        self.step_cell, k = expand_ranges(np.zeros_like(steps), steps)
        self.fraction = k / steps[self.step_cell]
        self.tied = bool(k.any())
        self.step_weight = (self.deaths / np.maximum(steps, 1))[self.step_cell]

    def _risk_sets(self) -> Counts:
        return Counts(self.problem)

    @cached_property
    def spans(self) -> SpanTree:
        """The risk sets, in the form that widely ranging scores need."""
        return SpanTree(self.counts)

    @cached_property
    def single(self) -> np.ndarray:
        """Flags the cells in which just one row fails."""
        return np.bincount(self.counts.cells, minlength=len(self.counts.grid)) == 1

    def at(self, x: np.ndarray) -> Partial:
        """Evaluate at coefficients of the standardised columns."""
        return Partial(self, x)

    def fit(self, start: np.ndarray | None = None, maxiter: int = 200) -> newton.Maximum:
        """Maximise; ``start`` is in the user's units. Raises ``Unidentified`` if collinear."""
        null = self.at(np.zeros(len(self.z)))
        reference = np.diag(cross_product(self.z, self.counts.weight * null.expected(), self.z))
        whitener(null.information * null.unit, np.maximum(reference, 1e-6 * self.deaths.sum()))
        x = null.x if start is None else start * self.spread
        return newton.maximise(lambda x: self.at(x) if x.any() else null, x, maxiter)

    def refit(self, start: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Return the coefficients with each row present ``counts`` times."""
        again = type(self)(self.problem.recounted(counts), self.efron)
        return again.fit(start).require() / again.spread


class Partial:
    """The partial likelihood at one point.

    ``llf``, ``score`` and ``information`` are divided by ``unit``, the mean sampling weight. The
    methods that take ``g``, a value for each cell, give the same sums for the covariates z g(t).
    """

    def __init__(self, cox: Cox, x: np.ndarray) -> None:
        self.cox, self.x = cox, x
        self.counts = counts = cox.counts
        self.unit = 1.0 if counts.rows.weights is None else float(counts.rows.weights.mean())
        self.predictor = predictor = x @ cox.z if cox.offset is None else x @ cox.z + cox.offset
        self.scores = scores = (
            ShiftedRiskScores(counts, predictor, cox.spans)
            if need_shifts(counts, predictor)
            else RiskScores(counts, predictor)
        )
        cell, f = cox.step_cell, cox.fraction
        at_risk, failing = scores.at_risk(), scores.failing()
        divisor = at_risk[cell] - f * failing[cell]
        self._open = ~cox.single | (failing < at_risk * (1 - _FOREGONE))
        own = counts.weight[counts.events] @ (predictor[counts.events] - scores.shift[counts.cells])
        self.llf = float(own - cox.step_weight @ np.log(divisor)) / self.unit
        first = cox.step_weight / divisor
        second, size = first / divisor, len(counts.grid)
        self.first = [np.bincount(cell, v, size) for v in (first, first * f)]
        self.second = [np.bincount(cell, v, size) for v in (second, second * f, second * f**2)]

    def _exposure(self, full: np.ndarray, withheld: np.ndarray) -> np.ndarray:
        """Sum cell values over each row's time at risk, less a share where it fails in a tie."""
        counts = self.counts
        out = self.scores.over_rows(full)
        out[counts.events] -= withheld[counts.cells] * self.scores.own
        return out

    def expected(self, g: np.ndarray | float = 1.0) -> np.ndarray:
        """Return each row's fitted cumulative hazard over its time at risk."""
        return self._exposure(g * self.first[0], g * self.first[1])

    @cached_property
    def _expected(self) -> np.ndarray:
        return self.expected()

    @cached_property
    def _sums(self) -> tuple[np.ndarray, np.ndarray]:
        """(p, cells) each: z times the risk score, summed over those at risk and those who fail."""
        counts, z = self.counts, self.cox.z
        at_risk, failing = np.empty((2, len(z), len(counts.grid)))
        for j, column in enumerate(z):
            at_risk[j] = self.scores.at_risk(column)
            failing[j] = self.scores.failing(column[counts.events])
        return at_risk, failing

    def _sums_by_run(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray | None]]:
        """Yield runs of cells with their ``_sums``; the second only where it can matter."""
        cox, counts = self.cox, self.counts
        if len(cox.runs) == 1 or self.scores.shifted:
            yield slice(None), self._sums[0], self._sums[1] if cox.tied else None
            return
        risk = self.scores.risk
        at_risk = counts.sums_by_run(cox.runs, cox.z, risk)
        for run in reversed(cox.runs):
            failing = None
            if self.second[1][run.cells].any():
                failed = counts.weighted(risk[run.rows], run.rows) * counts.rows.status[run.rows]
                last = counts.rows.hi[run.rows] - (run.cells.start + 1)
                size = run.cells.stop - run.cells.start
                failing = np.array(
                    [np.bincount(last, z * failed, size) for z in cox.z[:, run.rows]]
                )
            yield run.cells, at_risk(run), failing

    def _mean(self, weights: list[np.ndarray]) -> np.ndarray:
        return self._sums[0] * weights[0] - self._sums[1] * weights[1]

    @cached_property
    def score(self) -> np.ndarray:
        """The gradient."""
        counts = self.counts
        return self.cox.z @ (counts.weight * (counts.rows.status - self._expected)) / self.unit

    @cached_property
    def information(self) -> np.ndarray:
        """Minus the Hessian."""
        return self.curvature() / self.unit

    def curvature(self, g: np.ndarray | None = None) -> np.ndarray:
        """Return the sum over events of g times the covariance of z in the risk set."""
        z = self.cox.z
        # Alone at the very end, a row adds a harmless zero. An extreme one would add the rounding
        # error of its own square.
        if not self._open[:-1].all():
            g = self._open * (1.0 if g is None else g)
        expected = self._expected if g is None else self.expected(g)
        second = self.second if g is None else [g * values for values in self.second]
        out = cross_product(z, self.counts.weighted(expected), z)
        for cells, at_risk, failing in self._sums_by_run():
            out -= cross_product(at_risk, second[0][cells], at_risk)
            if failing is not None:
                mixed = cross_product(at_risk, second[1][cells], failing)
                out += mixed + mixed.T - cross_product(failing, second[2][cells], failing)
        return out

    def residuals(self, g: np.ndarray | None = None) -> np.ndarray:
        """Return (p, rows): each row's score residual."""
        counts, z = self.counts, self.cox.z
        g = np.ones(len(counts.grid)) if g is None else g
        events, cells = counts.events, counts.cells
        out = -z * self.expected(g)
        full, withheld = self._mean(self.second), self._mean(self.second[1:])
        for j in range(len(z)):
            out[j] += self._exposure(g * full[j], g * withheld[j])
        mean = self._mean(self.first)[:, cells] / self.cox.deaths[cells]
        out[:, events] += g[cells] * (z[:, events] - mean)
        return out

    @cached_property
    def bread(self) -> np.ndarray:
        """The inverse information, with weights as counts."""
        return newton.inverse(self.information) / self.unit

    @cached_property
    def influence(self) -> np.ndarray:
        """(p, units): the influence on the standardised coefficients."""
        return self.bread @ self.counts.by_unit(self.residuals())

    def trend_scores(self, g: np.ndarray, robust: bool) -> AddedScores:
        """Return the scores of Grambsch and Therneau's (1994) test, with their exact variance."""
        counts = self.counts
        g = standardiser(g, counts.cells)(g)
        explained, residuals = self.curvature(g) @ self.bread, self.residuals(g)
        score = residuals @ counts.weight
        if robust:
            own = counts.by_unit(residuals)
            left = own - explained @ counts.by_unit(self.residuals())
            return AddedScores(score, left @ left.T, (own**2).sum(axis=1))
        whole = self.curvature(g**2)
        return AddedScores(score, whole - explained @ self.curvature(g), whole.diagonal())

    @cached_property
    def _slopes(self) -> np.ndarray:
        return self._mean(self.second)

    def baseline_influence(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Differentiate the sum of the baseline's jumps, each times its cell's weight.

        Return the (rows,) influences at fixed coefficients, and the gradient in those.
        """
        counts = self.counts
        out = -self._exposure(weights * self.second[0], weights * self.second[1])
        out[counts.events] += ratio(weights * self.first[0], self.cox.deaths)[counts.cells]
        return out, -self._slopes @ weights

    def predict(self, stratum: int, z: np.ndarray, offset: np.ndarray | None) -> np.ndarray:
        """Return ``predictor`` for new rows, whose z is standardised and whose offset is not."""
        if offset is None or self.cox.offset_centre is None:
            return z @ self.x
        return z @ self.x + (offset - self.cox.offset_centre[stratum])

    def cumulative_hazard(
        self,
        stratum: int,
        z: np.ndarray,
        times: np.ndarray,
        variance: str | None,
        given: float | None = None,
        offset: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Return (rows, times) curves, and their "model" or "robust" variances if asked.

        With ``given``, they sum the jumps after that time.
        """
        cells, (done, unknown) = self.counts.grid.cells(stratum), self.counts.locate(stratum, times)
        z = (z - self.cox.centre[:, stratum]) / self.cox.spread
        logs = np.full((len(z), len(times)), -np.inf)
        relative = np.zeros(logs.shape)
        # The baseline so far is dominated by the risk sets with the smallest scores.
        shift = np.where(self.cox.deaths[cells] > 0, self.scores.shift[cells], np.inf)
        if given is not None:
            shift[: self.counts.locate(stratum, np.array([given]))[0][0]] = np.inf
        lowest = np.minimum.accumulate(np.r_[np.inf, shift])[done]
        levels = np.floor(lowest / _BAND) * _BAND
        for level in np.unique(levels[np.isfinite(levels)]):
            band = np.flatnonzero(levels == level)
            factor = np.zeros(len(self.counts.grid))
            reached = done[band].max()
            factor[cells][:reached] = np.exp(level - shift[:reached])
            baseline = running_total((self.first[0] * factor)[cells])[done[band]]
            logs[:, band] = (self.predict(stratum, z, offset) - level)[:, None] + np.log(baseline)
            if variance is not None:
                own, slope, cross, cov = self._errors(stratum, done[band], level, factor, variance)
                # The gradient of the curve's log in the coefficients is z - slope / baseline.
                total = (own + np.einsum("jt,jt->t", slope, cov @ slope - 2 * cross)) / baseline**2
                total = total + 2 * (z @ (cross - cov @ slope)) / baseline
                relative[:, band] = total + np.einsum("nj,nj->n", z @ cov, z)[:, None]
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.exp(logs) + unknown
            variances = values**2 * np.maximum(relative, 0.0)
        # An extreme row's hazard can be too large to hold. Its survival is 0, with no interval.
        variances[np.isinf(variances)] = np.nan
        return values, None if variance is None else variances

    def _errors(
        self, stratum: int, done: np.ndarray, level: float, factor: np.ndarray, variance: str
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return the parts of the variance of the cumulative hazard where z'b is ``level``.

        They are its variance at fixed coefficients, minus its gradient in them, its covariance
        with them, and their own. ``factor`` takes each cell from its shift to that level.
        """
        counts, cells = self.counts, self.counts.grid.cells(stratum)
        slope = running_total(self._slopes[:, cells] * factor[cells])[:, done]
        rate = self.second[0] * factor**2
        if variance == "model":
            return running_total(rate[cells])[done], slope, np.zeros_like(slope), self.bread
        excess = self.predictor - level
        if self.scores.shifted:
            excess[excess > _NEGLIGIBLE] = -np.inf
        jump, tied = ratio(self.first[0] * factor, self.cox.deaths), self.second[1] * factor**2
        process = counts.process(stratum, done, jump, rate, np.exp(excess), tied)
        cross = process.combine(np.ascontiguousarray(self.influence.T))[0].T
        own = process.covariance(diagonal=True)[0]
        return own, slope, cross, self.influence @ self.influence.T
