"""Minimise |y - b'x|^2 / 2 + alpha (l1 |b| + (1 - l1) b'b / 2) for decreasing alphas.

``x`` has a line for each coefficient. scikit-learn's coordinate descent finds which coefficients
are not zero, among those that the strong rule (Tibshirani and others 2012) lets through. Newton's
method then gives their values, and the optimality conditions are checked for all.
"""

from __future__ import annotations

import warnings

import numpy as np
from scipy import linalg

# How far the optimality conditions may be missed, as a share of the penalty: the aim, and at most.
_AIM, _ENOUGH = 1e-9, 1e-5
_TOLERANCES = (1e-5, 1e-7, 1e-9, 1e-12)


def solve_path(
    x: np.ndarray, y: np.ndarray, alphas: np.ndarray, l1: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (alphas, lines) coefficients, and whether each line was verified to be optimal."""
    if l1 == 0:
        left, values, right = linalg.svd(x, full_matrices=False)
        return (values * (right @ y) / (values**2 + alphas[:, None])) @ left.T, np.ones(
            len(alphas), bool
        )
    out, b, gradient = np.empty((len(alphas), len(x))), np.zeros(len(x)), x @ y
    previous = largest = np.abs(gradient).max(initial=0)
    optimal = []
    for target, alpha in zip(out, alphas, strict=True):
        lasso, ridge, effort = alpha * l1, alpha * (1 - l1), 0
        working = (b != 0) | (np.abs(gradient) > max(2 * lasso - previous, lasso / 2))
        while effort < len(_TOLERANCES):
            if lasso < largest:
                own = x[working]
                start = _descend(own, y, alpha, l1, b[working], _TOLERANCES[effort])
                b[working] = _polish(own, y, lasso, ridge, start)
            active = b != 0
            gradient = x @ (y - b[active] @ x[active])
            missed = np.abs(gradient - ridge * b - lasso * np.sign(b)) - lasso * ~active
            missed -= 1e-13 * largest
            if missed.max(initial=0) <= _AIM * lasso:
                break
            late = (missed > 0) & ~working
            working, effort = working | late, effort + (not late.any())
        optimal.append(missed.max(initial=0) <= _ENOUGH * lasso)
        target[:], previous = b, min(lasso, largest)
    return out, np.array(optimal)


def _descend(
    x: np.ndarray, y: np.ndarray, alpha: float, l1: float, start: np.ndarray, tolerance: float
) -> np.ndarray:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import enet_path

    if not len(x):
        return start
    options = {"precompute": False, "copy_X": False, "check_input": False, "tol": tolerance}
    with warnings.catch_warnings():
        # The caller judges convergence, by the optimality conditions.
        warnings.simplefilter("ignore", ConvergenceWarning)
        alphas = np.array([alpha / len(y)])
        return enet_path(x.T, y, l1_ratio=l1, alphas=alphas, coef_init=start, **options)[1][:, 0]


def _polish(x: np.ndarray, y: np.ndarray, lasso: float, ridge: float, b: np.ndarray) -> np.ndarray:
    """Minimise with the signs held, dropping each coefficient that reaches zero on the way."""
    while len(active := np.flatnonzero(b)):
        own, values = x[active], b[active]
        gradient = own @ (y - values @ own) - ridge * values - lasso * np.sign(values)
        step = _newton_step(own, ridge, gradient)
        crossing = np.flatnonzero((values + step) * values < 0)
        if not len(crossing):
            b[active] += step
            break
        shares = -values[crossing] / step[crossing]
        b[active] += shares.min() * step
        b[active[crossing[shares.argmin()]]] = 0.0
    return b


def _newton_step(x: np.ndarray, ridge: float, gradient: np.ndarray) -> np.ndarray:
    """Solve (x x' + ridge) step = gradient, in the smaller of x's two dimensions."""
    wide = len(x) > x.shape[1] and ridge > 0
    gram = x.T @ x if wide else x @ x.T
    # Copies of a column leave no unique solution, and any one will do.
    gram[np.diag_indices(len(gram))] += ridge + 1e-12 * gram.diagonal()
    try:
        factor = linalg.cho_factor(gram, check_finite=False)
    except linalg.LinAlgError:
        return np.zeros(len(x))
    if wide:
        return (gradient - x @ linalg.cho_solve(factor, gradient @ x)) / ridge
    return linalg.cho_solve(factor, gradient)
