"""The distributions of the frailty g, each seen through its posterior.

A subject with d events and cumulative hazard H contributes ``E[g**d exp(-g H)]`` to the
likelihood. The derivatives of its log in H are minus the mean, and the variance, of g given the
data. Every distribution has mean 1, and is that constant at theta = 0.
"""

from __future__ import annotations

import numpy as np
from scipy.special import gammainc

from .curves import Array
from .lognormal import LognormalPosterior

# Below this the closed forms of phi' and phi'' cancel badly, and ten terms of the series suffice.
_SERIES_BELOW = 0.02
_POWERS = np.arange(10)
_SERIES = (-1.0) ** _POWERS[:, None] * np.column_stack(
    [-(_POWERS + 1) / (_POWERS + 2), (_POWERS + 1) * (_POWERS + 2) / (_POWERS + 3)]
)


class GammaPosterior:
    """A gamma frailty of variance theta, accurate down to theta = 0.

    Its marginal is ``prod_{k < d} (1 + k theta) x (1 + theta H)**-(1/theta + d)``. Near 0,
    ``log(1 + theta H) / theta`` is written ``H phi(theta H)``, with ``phi(u) = log(1 + u) / u``.
    """

    def __init__(self, theta: float, cumulative: Array, events: Array | int) -> None:
        self.theta, self.cumulative, self.events = theta, cumulative, events
        # 0, 0, 1, ...: so a running sum has the terms k < d at position d.
        self._ranks = np.maximum(np.arange(-1, np.asarray(events).max(initial=0)), 0)

    def take(self, rows: slice) -> GammaPosterior:
        """Return the frailties of some of the subjects."""
        return GammaPosterior(self.theta, self.cumulative[rows], np.asarray(self.events)[rows])

    def log_marginal(self) -> Array:
        """Return the log of ``E[g**events exp(-g cumulative)]``."""
        theta, events = self.theta, self.events
        # Here the limit is exact to rounding, and 1/theta could overflow.
        if theta < 1e-100:
            return -self.cumulative
        product = np.log1p(theta * self._ranks).cumsum()[events]
        return product - (1 / theta + events) * np.log1p(theta * self.cumulative)

    def mean(self) -> Array:
        """Return the mean frailty."""
        return (1 + self.theta * self.events) / (1 + self.theta * self.cumulative)

    def variance(self) -> Array:
        """Return the variance of the frailty."""
        return self.theta * (1 + self.theta * self.events) / (1 + self.theta * self.cumulative) ** 2

    def mean_by_theta(self) -> Array:
        """Return the derivative of `mean` in theta."""
        return (self.events - self.cumulative) / (1 + self.theta * self.cumulative) ** 2

    def theta_scores(self) -> Array:
        """Return the derivative of `log_marginal` in theta."""
        return self._of_power()[0] + self._of_product(1)

    def theta_totals(self, weights: Array) -> tuple[float, float]:
        """Return the weighted sums of its first and second derivatives in theta."""
        theta = self.theta
        if theta < _SERIES_BELOW:
            first, second = (weights.dot(values) for values in self._of_power())
        else:
            # The closed forms lose digits only for subjects who add next to nothing to the sums.
            u = theta * self.cumulative
            shrunk, powers = self.cumulative / (1 + u), weights * (1 / theta + self.events)
            logs = weights.dot(np.log1p(u)) / (theta * theta)
            first = logs - powers.dot(shrunk)
            second = 2 * (weights.dot(shrunk) / theta - logs) / theta + powers.dot(shrunk * shrunk)
        return first + weights.dot(self._of_product(1)), second - weights.dot(self._of_product(2))

    def cdf(self, frailty: Array) -> Array:
        """Return the chance that each frailty is at most the given one, for a positive theta."""
        return gammainc(1 / self.theta + self.events, (1 / self.theta + self.cumulative) * frailty)

    def _of_product(self, power: int) -> Array:
        return ((self._ranks / (1 + self.theta * self._ranks)) ** power).cumsum()[self.events]

    def _of_power(self) -> tuple[Array, Array]:
        """Return two derivatives in theta of ``-(1/theta + d) log(1 + theta H)``."""
        cumulative, events = self.cumulative, self.events
        square = cumulative * cumulative
        if self.theta == 0:
            return square / 2 - events * cumulative, square * (events - 2 / 3 * cumulative)
        u = self.theta * cumulative
        small = np.abs(u) < _SERIES_BELOW
        safe, inverse = np.where(small, 1.0, u), 1 / (1 + u)
        first = (inverse - np.log1p(safe) / safe) / safe
        second = -(inverse * inverse + 2 * first) / safe
        series = np.vander(u[small], _POWERS.size, increasing=True) @ _SERIES
        first[small], second[small] = series.T
        shrunk = cumulative * inverse
        return -square * first - events * shrunk, events * shrunk**2 - square * cumulative * second


def kendalls_tau(distribution: str | None, theta: float) -> float:
    """Return the rank correlation of two times that share the frailty.

    It is the mean of ``((g - h) / (g + h))**2`` over two independent frailties.
    """
    if distribution != "lognormal" or not 0 < theta < np.inf:
        return 1 - 2 / (theta + 2)
    # Half the difference of their logs is normal, with variance theta / 2.
    sd = np.sqrt(theta / 2)
    x = np.linspace(-1, 1, 401) * min(9 * sd, 20)
    density = np.exp(-0.5 * (x / sd) ** 2) / (sd * np.sqrt(2 * np.pi))
    return float(1 - (x[1] - x[0]) * (density @ np.cosh(x) ** -2))


#: The distributions have the same public methods.
Posterior = GammaPosterior | LognormalPosterior
#: By the name in `Layout.frailty`. A model without frailty is a gamma one at theta = 0.
POSTERIORS: dict[str | None, type[Posterior]] = {
    None: GammaPosterior,
    "gamma": GammaPosterior,
    "lognormal": LognormalPosterior,
}
