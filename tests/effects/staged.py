"""Synthetic cohorts with known effects, and the estimators written out from their definitions."""

import itertools

import numpy as np
import pandas as pd
from scipy import special


def followed(rng, hazard, **columns):
    """Add censored times for a constant hazard."""
    time, end = rng.exponential(1 / hazard), np.minimum(rng.exponential(4, len(hazard)), 2.5)
    return pd.DataFrame({"time": np.minimum(time, end), "event": (time <= end) * 1, **columns})


def cohort(nobs=120, seed=0):
    """Return a little of everything, with tied times and delayed entry."""
    rng = np.random.default_rng(seed)
    c, g = rng.uniform(0, 2, nobs), rng.binomial(2, 0.5, nobs)
    a = rng.binomial(1, special.expit(c - 1))
    m = rng.normal(3 + a + c / 2)
    b = rng.binomial(1, special.expit(a - c / 2))
    k = np.array(["p", "q", "r"])[rng.binomial(2, special.expit(a / 2 + b / 2 - 0.5))]
    x = 1.5 * g + c + rng.uniform(0, 2, nobs)
    data = followed(rng, 0.2 + 0.2 * a + 0.1 * abs(m) + 0.2 * b, a=a, b=b, c=c, g=g, k=k, m=m, x=x)
    data["time"] = (data["time"] + 0.1).round(1)
    data["entry"] = (data["time"] * rng.uniform(-1, 0.8, nobs)).clip(lower=0).round(3)
    data["n"] = rng.normal(2 + a / 2 + m / 2)
    data["w"], data["family"] = rng.uniform(0.5, 2, nobs), rng.integers(nobs // 2, size=nobs)
    return data


def visits(rng, nobs, effect=0.2):
    """Return up to three visits a subject. Treatment raises the hazard by ``effect`` while taken.

    A frailty u raises both the hazard and the marker that guides treatment.
    """
    u, alive, previous = rng.uniform(0, 1, nobs), np.ones(nobs, bool), np.zeros(nobs, int)
    parts = []
    for visit in range(3):
        marker = rng.normal(2 * u - 0.3 * previous, 0.5)
        a = rng.binomial(1, special.expit(-1 + 0.8 * marker + 0.6 * previous))
        wait = rng.exponential(1 / (0.1 + effect * a + 0.6 * u))
        part = {
            "id": np.arange(nobs),
            "start": visit / 2,
            "stop": visit / 2 + np.minimum(wait, 0.5),
        }
        part |= {"event": (wait < 0.5) * 1, "a": a, "previous": previous, "marker": marker}
        parts.append(pd.DataFrame(part)[alive])
        alive, previous = alive & (wait >= 0.5), a
    return pd.concat(parts).sort_values(["id", "start"], ignore_index=True)


def ones(*columns):
    return np.column_stack([np.ones(len(columns[0])), *columns])


def ols(x, y, w):
    return np.linalg.solve((x.T * w) @ x, (x.T * w) @ y)


def logistic(x, codes, w):
    """Return the function that gives the probabilities of any rows."""
    size = codes.max()
    y, params = np.eye(size + 1)[codes][:, 1:], np.zeros((size, x.shape[1]))

    def chances(rows):
        return special.softmax(np.column_stack([np.zeros(len(rows)), rows @ params.T]), axis=1)

    for _ in range(7):
        p = chances(x)[:, 1:]
        variance = p[:, :, None] * (np.eye(size) - p[:, None]) * w[:, None, None]
        information = np.einsum("iab,ij,ik->ajbk", variance, x, x).reshape(params.size, -1)
        params += np.linalg.solve(information, (((y - p).T * w) @ x).ravel()).reshape(size, -1)
    return chances


def lin_ying(data, z, w):
    stop, event = data["time"].to_numpy(), data["event"].to_numpy()
    start = data["entry"].to_numpy() if "entry" in data else np.zeros(len(stop))
    grid = np.unique(np.r_[start, stop])
    at_risk = (start < grid[1:, None]) & (grid[1:, None] <= stop)
    mass = at_risk * w
    r = z - (mass @ z / np.maximum(mass.sum(axis=1), 1e-300)[:, None])[:, None]
    weighted = (r * (mass * np.diff(grid)[:, None])[..., None]).reshape(-1, z.shape[1])
    scores = np.einsum("ti,tij->j", mass * (grid[1:, None] == stop) * event, r)
    return np.linalg.solve(weighted.T @ r.reshape(weighted.shape), scores)


def weighted_copies(data, w, interaction):
    """Return the direct effect and those via b and k, from four stored copies of each row."""
    a, b, c = (data[name].to_numpy() for name in "abc")
    k, each = pd.factorize(data["k"], sort=True)[0], np.arange(len(data))
    of_b, of_k = logistic(ones(a, c), b, w), logistic(ones(a, b), k, w)
    designs, weights = [], []
    for first, second in itertools.product((0 * a, 0 * a + 1), repeat=2):
        ratio = of_b(ones(first, c))[each, b] / of_b(ones(a, c))[each, b]
        weights.append(w * ratio * of_k(ones(second, b))[each, k] / of_k(ones(a, b))[each, k])
        more = [a * c, a * first] if interaction else []
        designs.append(np.column_stack([a, c, first, second, *more]))
    fit = lin_ying(data.iloc[np.tile(each, 4)], np.vstack(designs), np.concatenate(weights))
    if not interaction:
        return fit[[0, 2, 3]]
    return np.array([fit[0] + fit[4] * (w @ c) / w.sum(), fit[2] + fit[5], fit[3]])


def derivatives(estimate, w, step=1e-6):
    """Return (rows, estimates): the derivative of ``estimate(w)`` in each row's case weight."""
    base = estimate(w)
    return np.array([(estimate(w * (1 + step * unit)) - base) / step for unit in np.eye(len(w))])


def summed(influence, groups=None):
    if groups is not None:
        influence = pd.DataFrame(influence).groupby(np.asarray(groups)).sum().to_numpy()
    return influence.T @ influence


def assert_covariance(found, expected, tolerance=1e-4):
    spread = np.sqrt(expected.diagonal())
    scale = np.outer(spread, spread)
    np.testing.assert_allclose(np.asarray(found) / scale, expected / scale, atol=tolerance)
