"""Bias and coverage with visits, late entry, clusters and recurrent events.

`python -m tests.studies.test_follow_up [replicates] [design ...]` prints the tables alone.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import addhaz
from addhaz import simulate
from addhaz._support.parallel import replicate, seeds
from tests.illness_death import draw

from .study import JOBS, show

TRANSITIONS = ("illness", "death", "death_after_illness")
EFFECTS = (-0.07, 0.0, 0.1)
COVARIATES = {"w": stats.uniform(-1, 2)}


def _illness_truth(name, effects, theta):
    return {**{f"{t}:{name}": b for t, b in zip(TRANSITIONS, effects, strict=True)}, "theta": theta}


def scans(rng, nobs=3000, every=0.5):
    """Relapse with a peaked hazard, found at scans so many years apart."""
    rows = draw(rng, nobs, "peak", 1.0, EFFECTS, scan_every=every)
    formula = "SemiCompeting(t1, e1, t2, e2, last_free=clear) ~ trt"
    model = addhaz.FrailtySemiCompeting.from_formula(formula, rows)
    return model, _illness_truth("trt", EFFECTS, 1.0), {}


def late_entry(rng, nobs=3000, **options):
    """The same hazards, exact times, and entry in the first two years; a third enter at 0."""
    rows = draw(rng, 2 * nobs, "peak", 1.0, EFFECTS)
    rows["entry"] = rng.uniform(-1, 2, len(rows)).clip(0)
    rows = rows[rows.entry < rows.t1].iloc[:nobs]
    formula = "SemiCompeting(t1, e1, t2, e2, entry=entry) ~ trt"
    model = addhaz.FrailtySemiCompeting.from_formula(formula, rows, **options)
    return model, _illness_truth("trt", EFFECTS, 1.0), {}


def everyone_late(rng):
    """Constant hazards, and nobody under observation at 0."""
    rows = simulate.semi_competing(1000, entry=stats.uniform(0, 0.6), rng=rng)
    formula = "SemiCompeting(time1, event1, time2, event2, entry=entry) ~ z"
    model = addhaz.FrailtySemiCompeting.from_formula(formula, rows)
    return model, _illness_truth("z", (1, 1, 1), 0.95), {}


def lognormal(rng):
    rows = simulate.semi_competing(1000, frailty="lognormal", rng=rng)
    formula = "SemiCompeting(time1, event1, time2, event2) ~ z"
    model = addhaz.FrailtySemiCompeting.from_formula(
        formula, rows, frailty="lognormal", clock="reset"
    )
    return model, _illness_truth("z", (1, 1, 1), 0.95), {}


def intervals(rng):
    """One event with a falling hazard, at irregular visits."""
    rows = simulate.additive_hazards(
        500, 0.3, scale=2, shape=0.8, followup=4, visits=stats.uniform(0.25, 0.5), rng=rng
    )
    formula = 'Surv(left, right, type="interval2") ~ z'
    model = addhaz.ParametricAdditiveHazards.from_formula(formula, rows, baseline="spline")
    return model, {"z": 0.3}, {"survival": np.exp(-(0.5**0.8) - 0.3)}


def _shared(rows, response, theta, frailty):
    formula = f"{response} ~ z + prop(w) + frailty(id)"
    model = addhaz.SharedFrailty.from_formula(
        formula, rows, frailty=frailty, late_entry="entry" in rows
    )
    return model, {"z": 0.4, "prop(w)": 0.5, "theta": theta}


def clusters(rng, number, size, theta=0.5, frailty="gamma", late=False, whole=False):
    """With `whole`, z is the same throughout a cluster."""
    covariates = {**COVARIATES, "z": np.arange(number * size) // size % 2} if whole else COVARIATES
    rows = simulate.shared_frailty(
        number, size, 0.4, log_ratios={"w": 0.5}, theta=theta, frailty=frailty, scale=1.5,
        covariates=covariates, entry=stats.uniform(0, 0.5) if late else None,
        censoring=stats.uniform(1, 3), rng=rng,
    )  # fmt: skip
    response = "Surv(entry, time, event)" if late else "Surv(time, event)"
    known = theta and frailty == "gamma" and not late
    curves = {"survival": (1 + theta * (1 / 1.5 + 0.4)) ** (-1 / theta)} if known else {}
    return *_shared(rows, response, theta, frailty), curves


def recurrent(rng, theta=0.5, frailty="gamma"):
    rows = simulate.recurrent_events(
        200, 0.4, log_ratios={"w": 0.5}, theta=theta, frailty=frailty, shape=0.8,
        covariates=COVARIATES, censoring=stats.uniform(1, 2), followup=None, rng=rng,
    )  # fmt: skip
    return *_shared(rows, "Surv(start, stop, event)", theta, frailty), {"mean_events": 1.4}


# Each design with its number of replicates.
DESIGNS = {
    "scans": (scans, 200),
    "late entry": (late_entry, 400),
    "everyone late": (everyone_late, 300),
    "log-normal": (lognormal, 200),
    "intervals": (intervals, 1000),
    "pairs": (partial(clusters, number=200, size=2), 500),
    "clusters of 20": (partial(clusters, number=40, size=20, whole=True), 500),
    "late pairs": (partial(clusters, number=300, size=2, late=True), 500),
    "log-normal pairs": (partial(clusters, number=200, size=2, frailty="lognormal"), 300),
    "recurrent": (recurrent, 500),
    "pairs, no frailty": (partial(clusters, number=200, size=2, theta=0.0), 500),
    "recurrent, no frailty": (partial(recurrent, theta=0.0), 500),
    "yearly scans": (partial(scans, nobs=1000, every=1.0), 120),
}


def trial(design, seed):
    """Return a row for each parameter, and for a curve at time 1 with z = 1 and w = 0."""
    model, truth, curves = design(np.random.default_rng(seed))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = model.fit()
        table = results.summary_frame()[["coef", "ci_lower", "ci_upper", "pvalue"]]
        for kind in curves:
            curve = results.get_prediction({"z": [1], "w": [0]}, [1.0], kind).summary_frame()
            table.loc[kind] = [*curve.iloc[0][["predicted", "ci_lower", "ci_upper"]], np.nan]
    true = pd.Series({**truth, **curves})
    covered = (table.ci_lower <= true) & (true <= table.ci_upper)
    return table.assign(
        true=true, covered=covered, rejected=table.pvalue < 0.05, warned=bool(caught)
    )


def study(name, n_reps=None):
    design, usual = DESIGNS[name]
    inputs = seeds(list(DESIGNS).index(name), n_reps or usual)
    outcomes = replicate(partial(trial, design), inputs, n_jobs=JOBS, progress=False, label="")
    assert not outcomes.errors, outcomes.errors
    rows = pd.concat(outcomes.values).astype(float).groupby(level=0, sort=False)
    table = rows.mean()[["true", "coef", "covered", "rejected", "warned"]]
    table.insert(2, "error", rows.coef.sem())
    table.insert(4, "its error", rows.covered.sem())
    show(f"{name}: {len(inputs)} replicates, with Monte Carlo errors", table)
    return table


@pytest.mark.slow
@pytest.mark.parametrize("name", DESIGNS)
def test_estimates_are_centred_and_intervals_cover(name):
    table = study(name)
    assert table.covered.min() >= 0.92
    first = table.iloc[0]
    if name == "yearly scans":
        pytest.xfail("Theta, and so the effect, come out a fifth too large.")
    assert abs(first.coef / first.true - 1) < 0.1
    if table.true.get("theta") == 0:
        assert table.rejected["theta"] < 0.07


if __name__ == "__main__":
    for chosen in sys.argv[2:] or DESIGNS:
        study(chosen, int(sys.argv[1]) if sys.argv[1:] else None)
