"""Small dense linear algebra for the optimiser: a quadratic programme, and null spaces.

LAPACK is called directly because, at these sizes, the checks in the usual wrappers cost more
than the arithmetic.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

Array = NDArray[Any]

_DEPENDENT = 1e-9
_EXCHANGES = 10


def inverse_root(matrix: Array, smallest_pivot: float) -> Array | None:
    """Return R with ``R R' = inv(matrix)``, or None unless it is safely positive definite."""
    if not matrix.size:
        return matrix
    factor, failed = lapack.dpotrf(matrix)
    if failed or not min(factor.diagonal().tolist()) ** 2 > smallest_pivot:
        return None
    return lapack.dtrtri(factor)[0]


def mirrored_root(matrix: Array, smallest: float) -> Array:
    """Return `inverse_root` with each eigenvalue replaced by its size, or by `smallest` if more."""
    # Usually one eigenvalue is at fault, and finding it alone is several times faster.
    values, vectors, count, _, failed = lapack.dsyevr(matrix, range="V", vl=-1e300, vu=smallest)
    if not failed:
        values, vectors = values[:count], vectors[:, :count]
        rise = np.maximum(-values, smallest) - values
        root = inverse_root(matrix + (vectors * rise).dot(vectors.T), smallest / 2)
        if root is not None:
            return root
    values, vectors = np.linalg.eigh(matrix)
    return vectors / np.sqrt(np.maximum(np.abs(values), smallest))


def split_directions(rows: Array) -> tuple[Array, Array]:
    """Return orthonormal columns that span `rows`, and others that span the rest of the space."""
    if not len(rows):
        return rows.T, np.eye(rows.shape[1])
    _, singular, vectors = np.linalg.svd(unit_rows(rows)[0])
    rank = np.count_nonzero(singular > _DEPENDENT)
    return vectors[:rank].T, vectors[rank:].T


def unit_rows(rows: Array) -> tuple[Array, Array]:
    """Return `rows` scaled to length 1, and their lengths (taken as 1 for rows of zeros)."""
    lengths = np.sqrt(np.add.reduce(rows * rows, axis=1))
    lengths[lengths == 0] = 1.0
    return rows / lengths[:, None], lengths


def project(target: Array, normals: Array, slack: Array, guess: list[int]) -> tuple[Array, Array]:
    """Find the point y nearest to `target` with ``normals @ y + slack >= 0``.

    A few wholesale exchanges of active constraints usually find it. Otherwise the dual method of
    Goldfarb and Idnani (1983) does. That keeps its active constraints linearly independent, so
    it copes with many rows binding at one point.

    Parameters
    ----------
    target : ndarray, shape (size,)
    normals : ndarray, shape (constraints, size)
    slack : ndarray, shape (constraints,)
        Non-negative, so that 0 is feasible.
    guess : list of int
        The constraints expected to be active.

    Returns
    -------
    y : ndarray, shape (size,)
    multipliers : ndarray, shape (constraints,)
    """
    multipliers = np.zeros(len(slack))
    if not len(slack):
        return target, multipliers
    normals, lengths = unit_rows(normals)
    slack = slack / lengths
    tolerance = 1e-13 * (1 + max(map(abs, target.tolist())))
    found = _exchange(target, normals, slack, guess, tolerance)
    if found is not None:
        return found[0], found[1] / lengths
    active, y = _warm_start(target, normals, slack, list(guess), multipliers)
    for _ in range(10 * (len(slack) + target.size)):
        values = normals @ y + slack
        values[active] = 0.0
        worst = int(values.argmin())
        if values[worst] >= -tolerance:
            break
        while True:
            along, direction = _decompose(normals[active], normals[worst])
            square = direction @ direction
            full = (
                -(normals[worst] @ y + slack[worst]) / square if square > _DEPENDENT**2 else np.inf
            )
            ratios = [
                multipliers[k] / share if share > _DEPENDENT else np.inf
                for k, share in zip(active, along.tolist(), strict=True)
            ]
            length = min([full, *ratios])
            if length == np.inf:
                # The problem is feasible, so this violation is rounding error.
                slack[worst] = np.inf
                break
            y = y + length * direction
            multipliers[active] -= length * along
            multipliers[worst] += length
            if length == full:
                active.append(worst)
                break
            multipliers[active.pop(ratios.index(length))] = 0.0
    return y, np.maximum(multipliers, 0) / lengths


def _exchange(
    target: Array, normals: Array, slack: Array, guess: list[int], tolerance: float
) -> tuple[Array, Array] | None:
    """Add all violated constraints and drop all slack ones at once, until none is left.

    This can cycle, or meet dependent constraints, so it returns only what it has checked.
    """
    start = normals.dot(target) + slack
    active = np.array(guess) if guess else (start < -tolerance).nonzero()[0]
    for _ in range(_EXCHANGES):
        y, values, multipliers = target, start, np.zeros(len(slack))
        if active.size:
            rows = normals.take(active, axis=0)
            factor, found, failed = lapack.dposv(rows.dot(rows.T), -start[active])
            if failed or not min(factor.diagonal().tolist()) > 1e-4:
                return None
            if min(found.tolist()) <= 0:
                active = active[found > 0]
                continue
            y, multipliers[active] = target + found.dot(rows), found
            values = normals.dot(y) + slack
            if not max(map(abs, values[active].tolist())) <= tolerance:
                return None
        violated = (values < -tolerance).nonzero()[0]
        if not violated.size:
            return y, multipliers
        active = np.concatenate([active, violated])
    return None


def _factor(rows: Array) -> tuple[Array, Array]:
    """Return Q, and R in an upper triangle, for ``rows' = Q R``."""
    packed, reflectors = lapack.dgeqrf(rows.T)[:2]
    return lapack.dorgqr(packed, reflectors)[0], packed[: len(rows)]


def _decompose(rows: Array, vector: Array) -> tuple[Array, Array]:
    """Split `vector` into a combination of `rows` and a remainder orthogonal to them."""
    if not len(rows):
        return np.empty(0), vector
    basis, triangle = _factor(rows)
    inside = vector @ basis
    return lapack.dtrtrs(triangle, inside)[0], vector - basis @ inside


def _warm_start(
    target: Array, normals: Array, slack: Array, active: list[int], multipliers: Array
) -> tuple[list[int], Array]:
    """Shrink a guessed active set until its multipliers are positive, and fill them in."""
    while 0 < len(active) <= target.size:
        basis, triangle = _factor(normals[active])
        if np.abs(triangle.diagonal()).min() < _DEPENDENT:
            break
        move = -lapack.dtrtrs(triangle, slack[active], trans=1)[0] - target @ basis
        found = lapack.dtrtrs(triangle, move)[0]
        if found.min() > 0:
            multipliers[active] = found
            return active, target + basis @ move
        active = [k for k, value in zip(active, found, strict=True) if value > 0]
    return [], target
