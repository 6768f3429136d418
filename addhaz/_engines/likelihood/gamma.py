"""Integrals over a gamma frailty g of mean 1 and variance theta, accurate down to theta = 0.

A subject with d events and cumulative hazard H contributes the factor

    E[g**d exp(-g H)] = prod_{k < d} (1 + k theta) x (1 + theta H)**-(1/theta + d).

The functions here give the log of the last factor and its derivatives. They write
``log(1 + theta H) / theta`` as ``H phi(theta H)``, with ``phi(u) = log(1 + u) / u``.
"""

from __future__ import annotations

import numpy as np

from .curves import Array

# Below this the closed forms of phi' and phi'' cancel badly, and ten terms of the series suffice.
_SERIES_BELOW = 0.02
_POWERS = np.arange(10)
_SERIES = (-1.0) ** _POWERS[:, None] * np.column_stack(
    [-(_POWERS + 1) / (_POWERS + 2), (_POWERS + 1) * (_POWERS + 2) / (_POWERS + 3)]
)


def log_laplace(theta: float, cumulative: Array, events: Array | int) -> Array:
    """Return ``-(1/theta + events) log(1 + theta cumulative)``."""
    # Here the limit is exact to rounding, and 1/theta could overflow.
    if theta < 1e-100:
        return -cumulative
    return -(1 / theta + events) * np.log1p(theta * cumulative)


def posterior_mean(theta: float, cumulative: Array, events: Array | int) -> Array:
    """Return the mean frailty given the data: minus the slope of `log_laplace` in `cumulative`."""
    return (1 + theta * events) / (1 + theta * cumulative)


def theta_derivatives(theta: float, cumulative: Array, events: Array | int) -> tuple[Array, Array]:
    """Return the first and second derivatives of `log_laplace` in theta."""
    if theta == 0:
        square = cumulative * cumulative
        return square / 2 - events * cumulative, square * (events - 2 / 3 * cumulative)
    u = theta * cumulative
    small = np.abs(u) < _SERIES_BELOW
    safe = np.where(small, 1.0, u)
    inverse = 1 / (1 + u)
    first = (inverse - np.log1p(safe) / safe) / safe
    second = -(inverse * inverse + 2 * first) / safe
    first[small], second[small] = (np.vander(u[small], _POWERS.size, increasing=True) @ _SERIES).T
    shrunk, square = cumulative * inverse, cumulative * cumulative
    return -square * first - events * shrunk, events * shrunk**2 - square * cumulative * second


def total_theta_derivatives(
    theta: float, cumulative: Array, events: Array, weights: Array
) -> tuple[float, float]:
    """Return the weighted sums of `theta_derivatives`."""
    if theta < _SERIES_BELOW:
        first, second = theta_derivatives(theta, cumulative, events)
        return weights.dot(first), weights.dot(second)
    # The closed forms lose digits only for subjects who add next to nothing to the sums.
    u = theta * cumulative
    shrunk = cumulative / (1 + u)
    pulled = weights * (1 / theta + events)
    logs = weights.dot(np.log1p(u)) / (theta * theta)
    twice = 2 * (weights.dot(shrunk) / theta - logs) / theta + pulled.dot(shrunk * shrunk)
    return logs - pulled.dot(shrunk), twice
