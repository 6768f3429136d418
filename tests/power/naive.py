"""The variances straight from their definitions, in the user's own parameters and time unit."""

from itertools import pairwise

import numpy as np
from scipy import integrate, stats


class Naive:
    def __init__(self, scale, shape, effect, censoring=None, end=200.0, ratio=1.0, breaks=()):
        self.scale, self.shape, self.effect = scale, shape, effect
        self.censoring, self.shares = censoring, np.array([1, ratio]) / (1 + ratio)
        self.edges = np.unique([0, *breaks, end])

    def hazards(self, t):
        return self.shape / self.scale**self.shape * t ** (self.shape - 1) + np.array([0, self.effect])  # fmt: skip

    def at_risk(self, t):
        followed = 1 if self.censoring is None else self.censoring.sf(t)
        cumulative = (t / self.scale) ** self.shape + np.array([0, self.effect * t])
        return self.shares * np.exp(-cumulative) * followed

    def integral(self, f):
        # t = v^8 takes the singularity at 0 away.
        return sum(
            integrate.quad_vec(lambda v: f(v**8) * 8 * v**7, a, b, epsrel=1e-10)[0]
            for a, b in pairwise(self.edges ** (1 / 8))
        )

    def event_fraction(self):
        return self.integral(lambda t: self.at_risk(t) @ self.hazards(t))

    def weibull(self):
        def information(t):
            h, y = self.hazards(t), self.at_risk(t)
            own = [-h[0] * self.shape / self.scale, h[0] * (1 / self.shape + np.log(t / self.scale))]  # fmt: skip
            return sum(np.outer([z, *own], [z, *own]) / h[z] * y[z] for z in (0, 1))

        return np.linalg.inv(self.integral(information))[0, 0]

    def lin_ying(self):
        def parts(t):
            h, y = self.hazards(t), self.at_risk(t)
            p = y[1] / y.sum() if y.sum() else 0.0
            return np.array([y[0] * p, y[0] * h[0] * p**2 + y[1] * h[1] * (1 - p) ** 2])

        a, b = self.integral(parts)
        return b / a**2

    def power(self, test, nobs, alpha=0.05):
        variance = self.weibull() if test == "weibull" else self.lin_ying()
        return stats.ncx2.sf(stats.chi2.isf(alpha, 1), 1, nobs * self.effect**2 / variance)
