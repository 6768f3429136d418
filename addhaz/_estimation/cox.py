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

from . import newton
from .blocks import cross_product
from .counting import Counts, over_rows, ratio
from .grid import expand_ranges, running_total
from .least_squares.linear import whitener
from .least_squares.problem import Problem

_MOST_STEPS = 20_000_000


class Cox:
    """The data of a partial likelihood. ``z`` is centred within strata, and scaled."""

    def __init__(self, problem: Problem, efron: bool) -> None:
        self.problem, self.efron = problem, efron
        self.counts = counts = Counts(problem)
        rows, grid = counts.rows, counts.grid
        self.spread = np.sqrt(np.einsum("ij,ij->i", rows.z, rows.z) / len(rows))
        self.spread[self.spread == 0] = 1.0
        # The rows of a stratum follow one another.
        size = np.diff(rows.hi.searchsorted(grid.offsets, "right"))
        stratum = np.repeat(np.arange(len(size)), size)
        means, self.z = np.empty((len(rows.z), len(size))), np.empty_like(rows.z)
        for j, z in enumerate(rows.z):
            means[j] = z.mean() if len(size) == 1 else np.bincount(stratum, z) / size
            np.subtract(z, means[j] if len(size) == 1 else means[j][stratum], out=self.z[j])
            self.z[j] /= self.spread[j]
        self.centre = means + rows.z_mean[:, None]
        self.runs = counts.runs(len(self.z))
        self.deaths = counts.failing(np.ones(len(rows)))
        steps = (self.deaths > 0).astype(np.intp)
        if efron:
            copies = None if rows.counts is None else rows.counts[counts.events]
            steps = np.bincount(counts.cells, copies, len(grid)).astype(np.intp)
            if steps.sum() > max(_MOST_STEPS, len(rows)):
                raise ValueError(
                    f"The frequency weights stand for {steps.sum():,} events, too many for "
                    "Efron's approximation. Use ties='breslow', or GroupedHazards."
                )
        self.step_cell, k = expand_ranges(np.zeros_like(steps), steps)
        self.fraction = k / steps[self.step_cell]
        self.tied = bool(k.any())
        self.step_weight = (self.deaths / np.maximum(steps, 1))[self.step_cell]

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
        again = Cox(self.problem.recounted(counts), self.efron)
        found = again.fit(start)
        if not found.converged:
            raise ValueError("the partial likelihood has no finite maximum")
        return found.x / again.spread


class Partial:
    """The partial likelihood at one point.

    ``llf``, ``score`` and ``information`` are divided by ``unit``, the mean sampling weight. The
    methods that take ``g``, a value for each cell, give the same sums for the covariates z g(t).
    """

    def __init__(self, cox: Cox, x: np.ndarray) -> None:
        self.cox, self.x = cox, x
        self.counts = counts = cox.counts
        self.unit = 1.0 if counts.rows.weights is None else float(counts.rows.weights.mean())
        predictor = x @ cox.z
        self.risk = np.exp(predictor)
        cell, f = cox.step_cell, cox.fraction
        divisor = counts.sums(self.risk)[cell] - f * counts.failing(self.risk)[cell]
        own = counts.weight[counts.events] @ predictor[counts.events]
        self.llf = float(own - cox.step_weight @ np.log(divisor)) / self.unit
        first = cox.step_weight / divisor
        second, size = first / divisor, len(counts.grid)
        self.first = [np.bincount(cell, v, size) for v in (first, first * f)]
        self.second = [np.bincount(cell, v, size) for v in (second, second * f, second * f**2)]

    def _exposure(self, full: np.ndarray, withheld: np.ndarray) -> np.ndarray:
        """Sum cell values over each row's time at risk, less a share where it fails in a tie."""
        counts = self.counts
        out = over_rows(counts.rows, full)
        out[counts.events] -= withheld[counts.cells]
        return out * self.risk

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
            values = column * self.risk
            at_risk[j], failing[j] = counts.sums(values), counts.failing(values)
        return at_risk, failing

    def _sums_by_run(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray | None]]:
        """Yield runs of cells with their ``_sums``; the second only where it can matter."""
        cox, counts = self.cox, self.counts
        if len(cox.runs) == 1:
            yield slice(None), self._sums[0], self._sums[1] if cox.tied else None
            return
        at_risk = counts.sums_by_run(cox.runs, cox.z, self.risk)
        for run in reversed(cox.runs):
            failing = None
            if self.second[1][run.cells].any():
                failed = (
                    counts.weighted(self.risk[run.rows], run.rows) * counts.rows.status[run.rows]
                )
                failing = cox.z[:, run.rows] * failed
                if run.first is not None:
                    failing = np.add.reduceat(failing, run.first, axis=1)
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

    @cached_property
    def _slopes(self) -> np.ndarray:
        return self._mean(self.second)

    def cumulative_hazard(
        self, stratum: int, z: np.ndarray, times: np.ndarray, variance: str | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Return (rows, times) curves, and their "model" or "robust" variances if asked."""
        counts, cox = self.counts, self.cox
        cells, (done, unknown) = counts.grid.cells(stratum), counts.locate(stratum, times)
        z = (z - cox.centre[:, stratum]) / cox.spread
        risk = np.exp(z @ self.x)[:, None]
        baseline = running_total(self.first[0][cells])[done] + unknown
        if variance is None:
            return risk * baseline, None
        # The gradient in the coefficients is risk * (z * baseline - slope).
        slope = running_total(self._slopes[:, cells])[:, done]
        if variance == "model":
            cov, cross = self.bread, np.zeros_like(slope)
            own = running_total(self.second[0][cells])[done]
        else:
            kick = ratio(self.first[0], cox.deaths)
            process = counts.process(stratum, done, kick, self.second[0], self.risk, self.second[1])
            cov, own = self.influence @ self.influence.T, process.covariance(diagonal=True)[0]
            cross = process.combine(np.ascontiguousarray(self.influence.T))[0].T
        total = own + np.einsum("jt,jt->t", slope, cov @ slope - 2 * cross)
        total = total + 2 * baseline * (z @ (cross - cov @ slope))
        total += np.outer(np.einsum("nj,nj->n", z @ cov, z), baseline**2)
        return risk * baseline, risk**2 * np.maximum(total, 0.0)
