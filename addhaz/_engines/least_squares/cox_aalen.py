"""Scheike and Zhang's (2002) estimator, for the hazard x'a(t) exp(z'b).

Given b, the steps of A are Aalen's, with each row weighted by its risk score s = exp(z'b) and each
event counted as 1 / s. Writing r_i(t) for z_i less its projection on x under those weights,

    dA = (sum_i Y_i s_i x_i x_i')^-1 sum_i x_i dN_i,      U(b) = sum_i int r_i dN_i = 0.

Without x, U is the score of Cox's partial likelihood with Breslow's ties. With x it is not the
gradient of anything, and its Jacobian is not symmetric.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..risk_sets.blocks import cross_product
from ..risk_sets.grid import GridTimes, running_total
from ..risk_sets.problem import Problem, arrange
from ..risk_sets.runs import Run
from ..risk_sets.sums import RiskSets
from ..solvers import newton
from ..solvers.linear import Unidentified, whitener
from .curves import Curves
from .estimator import Estimator
from .fit import Fit
from .projection import Projection

# The widest range of z'b that leaves the sums enough digits. Nested risk sets only add rows; the
# others take departed rows away again, and so allow less, least of all above a row that fails.
_NESTED_RANGE, _RANGE, _ABOVE_AN_EVENT = 150.0, 50.0, 25.0
# Variances hold the square of a risk score, and floating point ends near exp(709).
LARGEST_EXPONENT = 300.0


class CoxAalenRows:
    """The rows on their grid, with ``z`` measured from its mean over the events."""

    def __init__(self, problem: Problem) -> None:
        self.effect = problem.effect
        self.grid, rows = arrange(problem)
        self.rows = replace(rows, z=rows.z[:0], z_mean=rows.z_mean[:0])
        self.mass = np.ones(len(rows)) if rows.mass is None else rows.mass
        failed = self.mass * rows.status
        # There A is nearly independent of b, and splitting the rows does not move it.
        shift = rows.z @ failed / failed.sum()
        self.centre, self.z = rows.z_mean + shift, rows.z - shift[:, None]
        self.spread = self.z.std(axis=1)
        self.spread[self.spread == 0] = 1.0
        self.unit = 1.0 if rows.weights is None else float(rows.weights.mean())


class CoxAalenFit(Fit):
    """The cumulative coefficients at the centre of z, and the estimating function, at ``params``.

    Its ``rows`` have no z, and their weights include the risk scores. So whatever is later
    multiplied by those weights, as ``scores`` and ``influences`` are, is here divided by s.
    """

    def __init__(self, data: CoxAalenRows, params: np.ndarray, converged: bool = True) -> None:
        self.data, self.converged = data, converged
        self.runaway = np.zeros(len(params), dtype=bool)
        self.risk_score = np.exp(params @ data.z)
        weights = self.risk_score * (1.0 if data.rows.weights is None else data.rows.weights)
        risk = RiskSets(data.grid, replace(data.rows, weights=weights))
        super().__init__(Projection(risk, data.effect))
        self.params = params
        squares = self.mass * weights[self.events]
        self.meat = cross_product(self.scores, squares, self.scores)

    @cached_property
    def solved(self) -> np.ndarray:
        """(q, events): what each event adds to A, for a unit of its row's weight."""
        return super().solved / self.risk_score[self.events]

    @cached_property
    def jumps(self) -> np.ndarray:
        """(q, cells): the steps of A."""
        size = len(self.projection.grid)
        return np.array([np.bincount(self.cells, line * self.mass, size) for line in self.solved])

    @cached_property
    def predictor(self) -> np.ndarray:
        """(rows,): nothing is added to the hazard."""
        return np.zeros(len(self.rows))

    def expected(self) -> np.ndarray:
        """Return each row's fitted cumulative hazard over its time at risk."""
        return super().expected() * self.risk_score

    @cached_property
    def _sums_of_z(self) -> np.ndarray:
        """(q, p, cells): x z' summed over each risk set."""
        projection = self.projection
        sums = projection.risk.sums
        return np.array([sums(projection.times_x(self.data.z, a)) for a in range(projection.q)])

    @cached_property
    def slopes(self) -> np.ndarray:
        """(q, p, cells): the regression of z on x."""
        return np.einsum("abk,bjk->ajk", self.projection.inverse, self._sums_of_z)

    @cached_property
    def scores(self) -> np.ndarray:
        """(p, events): r_i / s_i at each event."""
        out = self.data.z[:, self.events]
        for a, slopes in enumerate(self.slopes):
            out -= self.projection.times_x(slopes[:, self.cells], a, self.events)
        return out / self.risk_score[self.events]

    def _pairs(self) -> Iterator[tuple[int, int, np.ndarray]]:
        """Yield each a <= b with the rows' x_a x_b, halved where a = b so as to count it once."""
        times_x, ones = self.projection.times_x, np.ones(len(self.rows))
        for a, b in itertools.combinations_with_replacement(range(self.projection.q), 2):
            yield a, b, times_x(times_x(ones / 2 if a == b else ones, a), b)

    @cached_property
    def _compensators(self) -> np.ndarray:
        """(p, rows): the integral of r_i x_i'dA over each row's time at risk."""
        slopes, jumps, integrals = self.slopes, self.jumps, self.projection.risk.integrals
        out = self.data.z * super().expected()
        for a, b, product in self._pairs():
            out -= integrals(slopes[a] * jumps[b] + slopes[b] * jumps[a]) * product
        return out

    @cached_property
    def jacobian(self) -> np.ndarray:
        """(p, p): minus the derivative of U."""
        return cross_product(self._compensators, self.projection.risk.weight, self.data.z)

    @cached_property
    def bread(self) -> np.ndarray:
        """(p, p): the inverse of the Jacobian; NaN unless ``params`` is a root."""
        if not self.converged:
            return np.full((len(self.params),) * 2, np.nan)
        scale = np.outer(self.data.spread, self.data.spread)
        return np.linalg.inv(self.jacobian / scale) / scale

    def influences(self) -> np.ndarray:
        """Return (p, rows): the derivative of U with respect to each row's weight."""
        out = -self._compensators
        out[:, self.events] += self.scores
        return out

    def influences_by_run(self) -> Iterator[tuple[Run, np.ndarray]]:
        """Yield the ``influences`` of all rows at once."""
        rows = slice(0, len(self.rows))
        yield Run(slice(0, len(self.projection.grid)), rows, rows), self.influences()

    @cached_property
    def jump_gradients(self) -> np.ndarray:
        """(q, p, cells): the derivative of the jumps in b."""
        moved = np.zeros(self.slopes.shape)
        for a, b, product in self._pairs():
            sums = self.projection.risk.sums(self.data.z, product)
            moved[a] += sums * self.jumps[b]
            moved[b] += sums * self.jumps[a]
        return -np.einsum("abk,bjk->ajk", self.projection.inverse, moved)

    def whitener(self) -> np.ndarray:
        """Return W with W V W' = I, for V the variance of r summed over the events' risk sets.

        Raises ``Unidentified`` if x and the other columns of z leave one of them no variance.
        """
        risk, z = self.projection.risk, self.data.z
        share = np.bincount(self.cells, self.mass, len(risk.grid))
        share[self.cells] /= risk.sums(np.ones(len(self.rows)))[self.cells]
        raw = cross_product(z, risk.weighted(risk.integrals(share)), z)
        explained = sum(map(cross_product, self._sums_of_z, itertools.repeat(share), self.slopes))
        return whitener(raw - explained, raw.diagonal())

    def shrinkage(self) -> float:
        """Return roughly the share by which tied events pull b toward 0.

        On average half of the others in a tie had already failed, yet all stay in the risk set.
        """
        risk, events = self.projection.risk, self.events
        assert self.rows.weights is not None
        others = np.bincount(self.cells, self.mass)[self.cells] - self.rows.weights[events]
        share = others / risk.sums(np.ones(len(self.rows)))[self.cells]
        return float(np.average(share, weights=self.data.mass[events])) / 2

    def lost_rank(self) -> int:
        """Return the number of dimensions that X lacks, summed over the events' cells."""
        size = len(self.projection.grid)
        return int(np.bincount(self.projection.null.cells, minlength=size)[self.cells].sum())


class _Trial:
    """A point of the search, as Newton's method takes it: ``llf`` is minus a norm of U.

    Where the risk scores range so widely that the sums lose their digits, it is not finite.
    """

    def __init__(self, x: np.ndarray, null: CoxAalenFit, white: np.ndarray) -> None:
        data, self.llf = null.data, -np.inf
        predictor, nested = (x / data.spread) @ data.z, null.projection.risk.nested
        if not np.ptp(predictor) <= (_NESTED_RANGE if nested else _RANGE):
            return
        if not nested and predictor.max() - predictor[null.events].min() > _ABOVE_AN_EVENT:
            return
        try:
            self.fit = fit = CoxAalenFit(data, x / data.spread) if x.any() else null
        except Unidentified:
            return
        if fit.lost_rank() <= null.lost_rank():
            total = fit.scores @ fit.mass
            self.llf = -float(np.sum((white @ total) ** 2))
            self._total = total / data.spread / data.unit

    @cached_property
    def information(self) -> np.ndarray:
        data = self.fit.data
        return self.fit.jacobian / np.outer(data.spread, data.spread) / data.unit

    @cached_property
    def step(self) -> np.ndarray:
        return np.linalg.solve(self.information, self._total)

    @property
    def score(self) -> np.ndarray:
        # The search stops once step @ score is small. Far from the root the Jacobian need not be
        # positive definite, and a negative product must not pass for a small one.
        return self._total * np.sign(self.step @ self._total)


@dataclass(frozen=True)
class CoxAalenEstimator(Estimator):
    """Newton's method from ``start``, which is in the user's units."""

    start: np.ndarray | None = field(default=None, compare=False)
    maxiter: int = 200

    def solve(self, problem: Problem) -> list[Fit]:
        """Return the fit at the root, or where the search for one ended."""
        return [self._root(problem)]

    def _root(self, problem: Problem) -> CoxAalenFit:
        data = CoxAalenRows(problem)
        null = CoxAalenFit(data, np.zeros(len(data.z)))
        if not len(data.z):
            return null
        white = null.whitener()
        start = null.params if self.start is None else self.start * data.spread
        if start.any() and not np.isfinite(_Trial(start, null, white).llf):
            start = null.params
        found = newton.maximise(
            lambda x: _Trial(x, null, white),
            start,
            self.maxiter,
            lambda _, point: point.step,  # type: ignore[attr-defined]
        )
        fit = CoxAalenFit(data, found.x / data.spread, found.converged)
        fit.runaway = found.runaway
        return fit

    def refit(self, problem: Problem, counts: np.ndarray) -> np.ndarray:
        """Return the log hazard ratios with each row present ``counts`` times."""
        again = problem.recounted(counts)
        if not (again.status * (again.time <= (again.tau or np.inf))).any():
            raise ValueError("there are no events")
        fit = self._root(again)
        if not fit.converged:
            raise ValueError("the estimating equations have no finite root")
        return fit.params

    def deletions(self, problem: Problem, fits: list[Fit], progress: bool) -> None:
        """Return None: the jackknife needs refits."""


class ScaledCurves(Curves):
    """The curves exp(z'b) x'A(t). A standardised x includes its row's risk score."""

    fit: CoxAalenFit

    def standardise(self, x: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Map (rows, q) and (rows, p) covariates, intercept included, to the fit's own scale."""
        z = z - self.fit.data.centre
        exponent = np.clip(z @ self.fit.params, -LARGEST_EXPONENT, LARGEST_EXPONENT)
        return super().standardise(x, z[:, :0])[0] * np.exp(exponent)[:, None], z

    def predictor(self, z: np.ndarray, offset: np.ndarray | None) -> np.ndarray:
        """Return zeros: no part of the hazard is constant."""
        return np.zeros(len(z))

    def lever(
        self, x: np.ndarray, totals: np.ndarray, elapsed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the curves themselves, in two factors: z'b multiplies them."""
        return x, totals

    def gradient(
        self, at: GridTimes, weights: np.ndarray, drift_weights: np.ndarray | None = None
    ) -> np.ndarray:
        """Return (m, p, T): the derivative in b of the sum of weights'dA."""
        gradients = self.fit.jump_gradients[..., self.cells]
        steps = (np.einsum("ak,ajk->jk", weight * self.moving, gradients) for weight in weights)
        return np.array([running_total(own)[:, at.done] for own in steps])
