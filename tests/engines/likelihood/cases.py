"""Data for the tests, and a likelihood written slowly from its definition."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import quad
from scipy.interpolate import BSpline
from scipy.special import gammaln

import addhaz
from addhaz._engines.likelihood import fit, illness_death

KINDS = ["exponential", "weibull", "piecewise", "spline"]
STRUCTURES = [{}, {"clock": "reset"}, {"restricted": True}]

# Freireich et al. (1963), weeks of remission; a minus sign marks a censored time.
_TREATED = "6 6 6 -6 7 -9 10 -10 -11 13 16 -17 -19 -20 22 23 -25 -32 -32 -34 -35"
_PLACEBO = "1 1 2 2 3 4 4 5 5 8 8 8 8 11 11 12 12 15 17 22 23"


def leukemia():
    signed = np.array(f"{_TREATED} {_PLACEBO}".split(), dtype=float)
    return np.abs(signed), signed > 0, np.repeat([1.0, 0.0], 21)


@cache
def colon():
    return pd.read_csv(Path(addhaz.__file__).parent / "datasets" / "data" / "colon.csv")


def colon_outcomes(data):
    return data.relapse_time, data.relapse, data.death_time, data.death


def outcomes(data):
    return [data[name].to_numpy() for name in ("time1", "event1", "time2", "event2")]


def frailty_fit(data, *, weights=None, counts=None, **options):
    built = illness_death(*outcomes(data), counts=counts, **options)
    return fit(built.transitions, frailty=True, weights=weights, counts=counts)


def naive_hazard(saved, name, z, w, stratum=0):
    """Return a transition's hazard as a function of time, and its knots, from plain data."""
    params = list(saved["params"])

    def take(count):
        return np.array([params.pop(0) for _ in range(count)])

    effects = {t["name"]: (take(t["n_additive"]), take(t["n_prop"])) for t in saved["transitions"]}
    take(saved["frailty"])
    baselines = {
        t["name"]: [
            (b, take(2 if b["kind"] == "weibull" else len(b["knots"]) + b["degree"] + 1))
            for b in t["baselines"]
        ]
        for t in saved["transitions"]
    }
    base, c = baselines[name][stratum]
    excess, ratio = effects[name][0] @ z, np.exp(effects[name][1] @ w)
    if base["kind"] == "weibull":
        return lambda t: c[1] / c[0] * (t / c[0]) ** (c[1] - 1) * ratio + excess, []
    knots, order = base["knots"], base["degree"] + 1
    if order == 1:
        return lambda t: c[sum(t > knot for knot in knots)] * ratio + excess, knots
    spline = BSpline([base["lower"]] * order + knots + [base["upper"]] * order, c, order - 1)
    return lambda t: float(spline(t)) * ratio + excess, knots


def integral(function, knots, start, stop):
    inside = [knot for knot in knots if start < knot < stop]
    if stop <= start:
        return 0.0
    return quad(function, start, stop, points=inside or None, epsabs=1e-11, epsrel=1e-11)[0]


def naive_illness_death(saved, data, clock="forward"):
    """Return each subject's log-likelihood, events and cumulative hazard, from the raw columns."""
    names = [t["name"] for t in saved["transitions"]]
    theta = saved["params"][sum(t["n_additive"] + t["n_prop"] for t in saved["transitions"])]
    rows = []
    for row in data.itertuples():
        first, second, third = (
            naive_hazard(saved, n, [row.z], [row.w]) for n in [*names[:2], names[-1]]
        )
        total = integral(*first, 0, row.time1) + integral(*second, 0, row.time1)
        log = 0.0
        if row.event1:
            origin = row.time1 if clock == "reset" else 0.0
            total += integral(*third, row.time1 - origin, row.time2 - origin)
            log += np.log(first[0](row.time1))
            log += np.log(third[0](row.time2 - origin)) if row.event2 else 0.0
        elif row.event2:
            log += np.log(second[0](row.time2))
        events = row.event1 + row.event2
        if theta:
            shape = 1 / theta
            log += gammaln(shape + events) - gammaln(shape) + shape * np.log(shape)
            log -= (shape + events) * np.log(shape + total)
        else:
            log -= total
        rows.append((log, events, total))
    return np.array(rows).T


def differences(function, x, step=1e-5):
    """Return central differences, with the parameters on the last axis."""
    steps = np.broadcast_to(step, x.shape)
    return np.stack(
        [(function(x + move) - function(x - move)) / (2 * move.sum()) for move in np.diag(steps)],
        axis=-1,
    )
