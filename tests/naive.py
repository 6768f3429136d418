"""The least-squares estimators written from their definitions, one interval at a time.

Nothing here shares code with the package, or cares about speed.
"""

from dataclasses import dataclass

import numpy as np
from scipy import integrate


@dataclass
class Step:
    left: float
    right: float
    stratum: int
    at_risk: np.ndarray  # the share of each row that is at risk
    weight: np.ndarray
    events: np.ndarray
    solve: np.ndarray  # (X'WX)^- X'W
    residual: np.ndarray
    full: bool


class Naive:
    """``share(left, right)`` may replace the at-risk indicator, and ``extra`` multiply weights."""

    def __init__(
        self, time, event, z, x=None, entry=None, strata=None, weights=None, tau=None, g=None,
        share=None, extra=None,
    ):  # fmt: skip
        n = len(time)
        time, event = np.asarray(time, float), np.asarray(event, bool)
        self.z = z = np.asarray(z, float).reshape(n, -1)
        self.x = x = np.column_stack([np.ones(n)] + ([] if x is None else [x]))
        self.weights = np.ones(n) if weights is None else np.asarray(weights, float)
        self.g = g
        entry = np.full(n, -1.0) if entry is None else np.asarray(entry, float)
        strata = np.zeros(n, int) if strata is None else np.asarray(strata)
        tau = time.max() if tau is None else tau
        self.steps = []
        for stratum in np.unique(strata):
            mine = strata == stratum
            edges = np.unique(np.minimum(np.r_[time[mine], entry[mine & (entry >= 0)]], tau))
            for left, right in zip(np.r_[0, edges[:-1]], edges, strict=True):
                y = (entry < right) & (right <= time) if share is None else share(left, right)
                y = y * mine * 1.0
                w = y * self.weights * (1 if extra is None else extra(left, right))
                root = np.sqrt(w)[:, None]
                solve = np.linalg.pinv(root * x, rcond=1e-9) * root.T
                full = np.linalg.matrix_rank(root * x, tol=1e-8) == x.shape[1]
                events = (event & (time == right) & mine) * 1.0
                self.steps.append(
                    Step(left, right, stratum, y, w, events, solve, z - x @ solve @ z, full)
                )
        a = sum(self.span(s, 2) * (s.residual.T * s.weight) @ s.residual for s in self.steps)
        self.bread = np.linalg.inv(a)
        self.event_scores = sum(
            self.height(s) * s.residual * (s.weight * s.events)[:, None] for s in self.steps
        )
        self.params = self.bread @ self.event_scores.sum(axis=0)

    def height(self, step):
        return 1.0 if self.g is None else self.g(step.right)

    def span(self, step, power=1, until=np.inf):
        right = min(step.right, until)
        if self.g is None:
            return right - step.left
        return integrate.quad(lambda t: self.g(t) ** power, step.left, right, epsabs=1e-13)[0]

    def martingale_residuals(self):
        return sum(
            s.events
            - s.at_risk * (self.x @ s.solve @ s.events + self.span(s) * s.residual @ self.params)
            for s in self.steps
        )

    def influences(self, robust=True):
        if not robust:
            return self.event_scores @ self.bread
        total = 0
        for s in self.steps:
            jump = self.height(s) * (s.events - self.x @ s.solve @ s.events)
            drift = self.span(s, 2) * s.residual @ self.params
            total = total + s.residual * (s.weight * (jump - drift))[:, None]
        return total @ self.bread

    def estimable(self, x, step):
        """Say whether x, or each of its rows, lies in the row space of the step's risk set."""
        return np.allclose(x @ step.solve @ self.x, x, atol=1e-7)

    def curve(self, x, z, t, stratum=0, robust=False, only=None):
        """Return x'A(t) + z'b int g, and each row's influence on it; NaN if it is not estimable.

        ``only(step)`` chooses the steps to sum. By default they are all that hold anyone, less
        those before the first event that lack some of its rank.
        """
        value, influence, gradient = 0.0, np.zeros(len(self.z)), np.zeros(self.z.shape[1])
        steps = [s for s in self.steps if s.stratum == stratum and s.at_risk.any()]
        first = next((s for s in steps if s.events.any()), steps[0])
        for s in steps if only is None else filter(only, steps):
            if s.left >= t < s.right:
                break
            if s.right < first.right and not self.estimable(self.x[first.at_risk > 0], s):
                continue
            if not self.estimable(np.asarray(x), s):
                return np.nan, influence * np.nan
            loading, span = np.asarray(x) @ s.solve, self.span(s, until=t)
            gradient += span * (z - loading @ self.z)
            if s.right <= t:
                value += loading @ s.events
                influence += loading * (s.events - robust * self.x @ s.solve @ s.events)
            influence -= robust * loading * span * (s.residual @ self.params)
        return value + gradient @ self.params, influence + self.influences(robust) @ gradient


def variance(influences, groups=None):
    influences = np.asarray(influences)
    if groups is not None:
        groups = np.asarray(groups)
        influences = np.array([influences[groups == g].sum(axis=0) for g in np.unique(groups)])
    return influences.T @ influences


def jackknife(fit, data, groups=None):
    """Return the delete-one covariance of ``fit(data)``, by refitting."""
    groups = np.arange(len(data)) if groups is None else np.asarray(groups)
    estimates = np.array([fit(data[groups != g]) for g in np.unique(groups)])
    return np.atleast_2d(np.cov(estimates.T, ddof=0)) * (len(estimates) - 1)


def fine_gray_share(time, cause, target, weights=None, strata=None):
    """Return Fine and Gray's at-risk weights. Failures come before censorings at a tie."""
    time, cause = np.asarray(time, float), np.asarray(cause)
    weights = np.ones(len(time)) if weights is None else np.asarray(weights, float)
    strata = np.zeros(len(time)) if strata is None else np.asarray(strata)

    def uncensored_before(t, mine):
        value = 1.0
        for c in np.unique(time[mine & (cause == 0) & (time < t)]):
            lost = weights[mine & (time == c) & (cause == 0)].sum()
            value *= 1 - lost / (lost + weights[mine & (time > c)].sum())
        return value

    def share(left, right):
        out = (time >= right) * 1.0
        for i in np.flatnonzero((time < right) & (cause != 0) & (cause != target)):
            mine = strata == strata[i]
            out[i] = uncensored_before(right, mine) / uncensored_before(time[i], mine)
        return out

    return share


def weight_derivatives(function, weights, step=1e-6):
    """Return each row's weight times the derivative of ``function`` in it: its influence."""
    bumps = np.eye(len(weights)) * step
    return np.array(
        [(function(weights * (1 + b)) - function(weights * (1 - b))) / (2 * step) for b in bumps]
    )
