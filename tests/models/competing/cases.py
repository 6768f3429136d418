"""Data, and the subdistribution weights from their definition, for the tests of competing risks."""

from functools import cache

import numpy as np
import pandas as pd

from tests.helpers import messy, reference


def from_r():
    columns = ("a", "b", "g", "s", "time", "cause", "month", "start")
    return pd.DataFrame({name: reference("competing")[name] for name in columns})


def entering(nobs=48, seed=0, ties=True):
    """Return ``messy`` rows of which about half enter late, with censoring groups ``k``."""
    data = messy(nobs, seed, ties)
    start = data["start"].where(np.arange(nobs) % 2 == 0, 0.0) / 2
    return data.assign(start=start, stop=start + data["time"] + 0.5, k=np.arange(nobs) // 2 % 2)


def share(start, stop, cause, target, weights, group):
    """Return the at-risk weights: K(t) / K(T), with K = those at risk over Kaplan-Meier."""
    start, stop, cause, weights, group = map(np.asarray, (start, stop, cause, weights, group))

    @cache
    def observed(t, code):
        mine = group == code

        def at_risk(u):
            return weights[mine & (start < u) & (u <= stop)].sum()

        free = 1.0
        for u in np.unique(stop[mine & (cause > 0) & (stop < t)]):
            free *= 1 - weights[mine & (cause > 0) & (stop == u)].sum() / at_risk(u)
        return at_risk(t) and at_risk(t) / free

    def at(left, right):
        out = ((start < right) & (right <= stop)) * 1.0
        for i in np.flatnonzero((stop < right) & (cause != 0) & (cause != target)):
            out[i] = observed(right, group[i]) / observed(stop[i], group[i])
        return out

    return at


def along_directions(function, weights, count=2, step=1e-6):
    """Return random changes in the log weights, and the derivative of ``function`` along each."""
    directions = np.random.default_rng(1).normal(size=(count, len(weights)))
    ends = [[function(weights * (1 + s * d)) for s in (step, -step)] for d in directions]
    return directions, np.array([(up - down) / (2 * step) for up, down in ends])


def by_cluster(function, data, step=1e-6):
    """Return the variance of ``function(weights)``, from its derivative in each cluster's weights."""
    bumps = [step * (data["id"] == k) for k in data["id"].unique()]
    slopes = [
        (function(data["w"] * (1 + b)) - function(data["w"] * (1 - b))) / (2 * step) for b in bumps
    ]
    return np.sum(np.square(slopes), axis=0)
