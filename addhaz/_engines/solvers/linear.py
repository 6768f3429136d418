"""Small symmetric systems: one for each cell, and the one for the constant effects."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

# A column is redundant when the columns before it explain all but this share of it.
_REDUNDANT_IN_CELL = 1e-9
_REDUNDANT = 1e-10
# Rounding error in a null vector stays below this share of its largest entry.
_NULL = 1e-6


class Unidentified(ValueError):
    """A column of ``block`` ("z" or "x") is a combination of the columns ``partners``."""

    def __init__(self, block: str, column: int, partners: list[int]) -> None:
        super().__init__("the covariates are collinear")
        self.block, self.column, self.partners = block, column, partners


class NullVectors(NamedTuple):
    """A basis of the null space of each singular X'X: (m,) ``cells`` and (m, q) ``vectors``.

    x'a can be estimated in a cell if x is orthogonal to all of that cell's vectors.
    """

    cells: np.ndarray
    vectors: np.ndarray

    def take(self, chosen: np.ndarray | list[int]) -> NullVectors:
        """Return some of the vectors."""
        return NullVectors(self.cells[chosen], self.vectors[chosen])

    def excludes(self, x: np.ndarray) -> np.ndarray:
        """Return (rows, m): whether each row of ``x`` has a part along each vector."""
        size = np.abs(x) @ np.abs(self.vectors.T) + np.abs(x[:, :1])
        return np.abs(x @ self.vectors.T) > _NULL * size

    def worse_than(self, cell: int) -> np.ndarray:
        """Return the cells in which something cannot be estimated that can be in this one."""
        basis = np.linalg.qr(self.vectors[self.cells == cell].T)[0]
        rest = self.vectors - self.vectors @ basis @ basis.T
        return self.cells[np.abs(rest).max(axis=1) > _NULL]

    def earliest(self) -> NullVectors:
        """Return the vectors, q at most, that are no combination of those of earlier cells."""
        order = np.argsort(self.cells, kind="stable")
        rest, chosen = self.vectors[order], []
        while len(new := np.flatnonzero(np.abs(rest).max(axis=1) > _NULL)):
            chosen.append(order[new[0]])
            first, rest, order = rest[new[0]], rest[new[1:]], order[new[1:]]
            rest -= np.outer(rest @ first, first / (first @ first))
        return self.take(chosen)


def invert_cells(gram: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, NullVectors]:
    """Replace each (q, q) matrix by a generalised inverse; return the columns kept, and the rest.

    ``gram`` is (q, q, cells), from standardised columns with the intercept first, and ``size``
    counts the rows behind each matrix; one without rows gets no null vectors. Sweeping all cells
    together is several times faster than a LAPACK call for each.
    """
    q = len(gram)
    kept = np.zeros((q, len(size)), dtype=bool)
    cells, vectors = [np.empty(0, np.intp)], [np.empty((0, q))]
    step = max(1024, 400_000 // q**2)
    for start in range(0, len(size), step):
        part = slice(start, start + step)
        block = gram[..., part].copy()
        least = _REDUNDANT_IN_CELL * np.einsum("iik->ik", block) + 1e-14 * block[0, 0]
        room = size[part].copy()
        for j in range(q):
            usable = kept[j, part] = (block[j, j] > least[j]) & (room > 0)
            room -= usable
            if not usable.all():
                # A redundant column, less its regression on those before it, is zero.
                short = np.flatnonzero(~usable & (size[part] > 0))
                null = np.zeros((len(short), q))
                null[:, :j], null[:, j] = block[:j, j, short].T, -1.0
                null /= np.abs(null).max(axis=1, keepdims=True)
                cells.append(start + short)
                vectors.append(null * (np.abs(null) > _NULL / 10))
            pivot = np.divide(1.0, block[j, j], out=np.zeros(len(usable)), where=usable)
            # Only the upper triangle is kept up to date.
            row = np.concatenate([block[:j, j], block[j, j:]])
            column = row * pivot
            for i in range(q):
                if i != j:
                    block[i, i:] -= column[i] * row[i:]
            block[:j, j], block[j, j:] = column[:j], column[j:]
            block[j, j] = -pivot
        for i in range(q):
            gram[i, i:, part] = gram[i:, i, part] = -block[i, i:]
    return kept, NullVectors(np.concatenate(cells), np.concatenate(vectors))


def chi_square(
    score: np.ndarray, cov: np.ndarray, scale: np.ndarray, least: float
) -> tuple[float, int]:
    """Return score' cov^- score and its rank, from the scaled eigenvalues above ``least``."""
    values, axes = np.linalg.eigh(cov / np.outer(scale, scale))
    used = values > least
    parts = (score / scale) @ axes[:, used]
    return float(parts**2 @ (1 / values[used])), int(used.sum())


def first_dependent(values: np.ndarray) -> int | None:
    """Return the first line that is a constant plus a combination of those before it, if any."""
    values = values - values[:, :1]
    gram = values @ values.T
    factor, failed = linalg.lapack.dpotrf(gram)
    small = factor.diagonal() ** 2 <= _REDUNDANT * gram.diagonal()
    if failed:
        small[failed - 1] = True
    return next(iter(small.nonzero()[0].tolist()), None)


def whitener(matrix: np.ndarray, reference: np.ndarray, block: str = "z") -> np.ndarray:
    """Return W with W matrix W' = I, or say which column is redundant.

    ``reference`` is the diagonal before anything was projected out, against which a pivot is
    told from rounding error.
    """
    if not len(matrix):
        return matrix
    scale = np.sqrt(np.where(reference > 0, reference, 1.0))
    scaled = matrix / scale / scale[:, None]
    factor, failed = linalg.lapack.dpotrf(scaled, lower=True)
    pivots = factor.diagonal()[: failed - 1 if failed else None] ** 2
    small = (pivots < _REDUNDANT).nonzero()[0]
    if failed or len(small):
        column = int(small[0]) if len(small) else failed - 1
        share = np.linalg.solve(scaled[:column, :column], scaled[:column, column])
        raise Unidentified(block, column, np.flatnonzero(np.abs(share) > 1e-6).tolist())
    return linalg.lapack.dtrtri(factor, lower=True)[0] / scale
