"""Lin and Ying's estimator with an elastic net penalty (Martinussen and Scheike 2009).

It minimises (b'Ab / 2 - U'b) / n plus the penalty. A = z L z' and U = z m, where L and m depend on
the outcomes alone. A square root of the smaller of A and L turns this into ordinary least squares,
so no matrix is larger than the data.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from ..risk_sets.blocks import cross_product
from ..risk_sets.problem import Problem, arrange
from ..risk_sets.sums import RiskSets
from ..solvers.elastic_net import solve_path
from ..solvers.linear import whitener
from .fit import Fit
from .projection import Projection

STEPS = 100


class Unbounded(ValueError):
    """Events without any time at risk let the loss fall without limit."""


class Loss:
    """The quadratic of some rows, for any lines of values in the order of ``risk.rows``."""

    def __init__(self, problem: Problem) -> None:
        grid, rows = arrange(problem)
        self.z, self.risk = rows.z, RiskSets(grid, replace(rows, z=rows.z[:0]))
        null = Fit(Projection(self.risk, problem.effect))
        square = null.projection.square
        self.instant = bool((square[null.cells] == 0).any())
        self._by_cell = square * null.projection.inverse[0, 0]
        self.exposure = self.risk.weighted(self.risk.integrals(square))
        residuals = -self.risk.integrals(null.scaled_jumps[0])
        residuals[null.events] += null.g
        self.residuals = self.risk.weighted(residuals)

    def values(self) -> np.ndarray:
        """Return b'Ab / 2 - U'b, where each line of z is one b's linear predictor."""
        spread = self.z**2 @ self.exposure - self.risk.sums(self.z) ** 2 @ self._by_cell
        return spread / 2 - self.z @ self.residuals

    def least_squares(self) -> tuple[np.ndarray, np.ndarray]:
        """Return x and y, with x x' = A and x y = U."""
        wide = len(self.z) > self.z.shape[1]
        lines = np.eye(self.z.shape[1]) if wide else self.z
        sums, gram = self.risk.sums(lines), cross_product(lines, self.exposure, lines)
        scale = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
        gram -= cross_product(sums, self._by_cell, sums)
        factor, pivots, rank, _ = linalg.lapack.dpstrf(gram / scale / scale[:, None], 1e-11, 1)
        rank *= bool(factor[0, 0] ** 2 > 1e-11)
        factor, order = np.tril(factor)[:, :rank], pivots - 1
        score = (lines @ self.residuals / scale)[order]
        y = linalg.solve_triangular(factor[:rank], score[:rank], lower=True) if rank else score[:0]
        beyond = (score - factor @ y) * scale[order]
        if self.instant and np.abs(beyond).max() > 1e-6 * np.abs(score * scale[order]).max():
            raise Unbounded
        root = factor[np.argsort(order)] * scale[:, None]
        return self.z @ root if wide else root, y


def spreads(problem: Problem) -> np.ndarray:
    """Return the standard deviation of each covariate over the rows, with divisor n."""
    share = mass_of_rows(problem) / mass_of_rows(problem).sum()
    centred = problem.z - (problem.z @ share)[:, None]
    return np.sqrt(np.square(centred, out=centred) @ share)


def mass_of_rows(problem: Problem) -> np.ndarray:
    """Return the weight of all copies of each row."""
    mass = np.ones(len(problem.time))
    for factor in (problem.weights, problem.counts):
        mass = mass if factor is None else mass * factor
    return mass


class Penalised:
    """The penalised problem. The penalty is on b times ``scale``, and spares the ``free`` ones."""

    def __init__(self, problem: Problem, l1: float, free: np.ndarray, scale: np.ndarray) -> None:
        self.problem, self.l1, self.free, self.scale = problem, l1, free, scale
        loss, root_n = Loss(problem), np.sqrt(mass_of_rows(problem).sum())
        x, y = loss.least_squares()
        x /= scale[:, None] * root_n
        self.x, self.y = x[~free] if free.any() else x, y / root_n
        # The free columns are projected out of the rest, and their coefficients found afterwards.
        raw = loss.z[free] ** 2 @ loss.exposure / (scale[free] * root_n) ** 2
        self._white = whitener(x[free] @ x[free].T, raw)
        basis = self._white @ x[free]
        self._explained = basis @ self.y, self.x @ basis.T
        if free.any():
            self.y = self.y - self._explained[0] @ basis
            self.x -= self._explained[1] @ basis

    @property
    def largest_alpha(self) -> float:
        """The least alpha that keeps every penalised coefficient at 0, or for a ridge near it."""
        if self.l1 == 0:
            return 100 * float(np.einsum("jm,jm->", self.x, self.x)) or 1.0
        return float(np.abs(self.x @ self.y).max(initial=0)) / self.l1 or 1.0

    def alphas(self) -> np.ndarray:
        """Return the default path. With more covariates than rows it stops well short of 0."""
        wide = len(self.free) >= len(self.problem.time)
        least = 1e-6 if self.l1 == 0 else 0.05 if wide else 1e-3
        return self.largest_alpha * np.geomspace(1, least, STEPS)

    def path(self, alphas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return (alphas, p) coefficients at decreasing alphas, and whether each is optimal."""
        # A search does best from a solution nearby, so long leaps are taken in several steps.
        steps = np.r_[max(self.largest_alpha, alphas[0]), alphas]
        leaps = (
            np.ceil(np.log2(steps[:-1] / steps[1:]) * 2).clip(1, 40 if self.l1 else 1).astype(int)
        )
        ends = zip(steps[:-1], alphas, leaps, strict=True)
        visited = np.concatenate([np.geomspace(a, b, k + 1)[1:] for a, b, k in ends])
        penalised, optimal = solve_path(self.x, self.y, visited, self.l1)
        penalised = penalised[leaps.cumsum() - 1]
        out = np.empty((len(alphas), len(self.free)))
        out[:, ~self.free] = penalised
        out[:, self.free] = (self._explained[0] - penalised @ self._explained[1]) @ self._white
        return out / self.scale, optimal[leaps.cumsum() - 1]

    def held_out(self, alphas: np.ndarray, fold: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the loss of a fold's rows along the path of all the other rows."""
        problem = self.problem
        counts = np.ones(len(fold)) if problem.counts is None else problem.counts
        others = Penalised(problem.recounted(counts * ~fold), self.l1, self.free, self.scale)
        path, optimal = others.path(alphas)
        own = problem.recounted(counts * fold)
        used = path.any(axis=0)
        return Loss(replace(own, z=path[:, used] @ own.z[used])).values(), optimal


def fit_of_predictor(problem: Problem, params: np.ndarray) -> Fit:
    """Return the fit that goes with given coefficients: z'b is its one column, with effect 1."""
    z = (params @ problem.z)[None] if params.any() else problem.z[:0]
    fit = Fit(Projection(RiskSets(*arrange(replace(problem, z=z))), problem.effect))
    fit.params = np.ones(len(z))
    return fit
