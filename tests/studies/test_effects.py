"""Bias and coverage of standardised risks, and the size of the tests of effects, at n = 500.

The data are synthetic. A uniform x raises both the hazard and the chance of the exposure a, and
changes its effect, so that the sampling of x matters.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import addhaz
from addhaz import effects
from addhaz._support.warnings import withheld
from tests.studies.study import rates, show

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::addhaz.NegativeHazardWarning")]
N, REPLICATES, TIMES = 500, 2000, np.array([1.0, 2.0])
# The mean of the exponential part of the hazard that a cluster shares.
SHARED = 0.3


def additive(a, x):
    return 0.15 + 0.4 * x + a * (0.05 + 0.3 * x)


def proportional(a, x):
    return 0.15 * np.exp(1.5 * x + a * (0.2 + 0.5 * x))


def other_cause(a, x):
    return 0.1 + 0.2 * x + 0.1 * a


def draw(rng, hazard=additive, competing=None, size=1, sampled=False):
    """Return rows in clusters of ``size``, which share x, a and a part of the hazard."""
    clusters = N // size
    # Sampled with a chance proportional to 1 + 2x.
    x = (np.sqrt(1 + 8 * rng.random(clusters)) - 1) / 2 if sampled else rng.random(clusters)
    a = (rng.random(clusters) < special.expit(2.5 * x - 1.25)).astype(int)
    shared = rng.exponential(SHARED, clusters) * (size > 1)
    x, a, shared, cluster = (np.repeat(v, size) for v in (x, a, shared, np.arange(clusters)))
    own = hazard(a, x) + shared
    total = own + (competing(a, x) if competing else 0)
    time, censored = rng.exponential(1 / total), rng.uniform(0.5, 5, N)
    cause = (time <= censored) * (1 + (rng.random(N) > own / total))
    columns = {"time": np.minimum(time, censored), "cause": cause, "event": cause > 0}
    return pd.DataFrame({**columns, "a": a, "x": x, "id": cluster, "w": 1 / (1 + 2 * x)})


def truth(hazard=additive, competing=None, size=1, sampled=False):
    """Return (measures, values, times): the risks and the restricted means, by Gauss's rule."""
    nodes, weights = np.polynomial.legendre.leggauss(30)
    nodes, weights = (nodes + 1) / 2, weights / 2

    def risk(a, t):
        own = hazard(a, nodes)
        total = own + (competing(a, nodes) if competing else 0)
        return weights @ (own / total * (1 - np.exp(-total * t) / (1 + SHARED * t * (size > 1))))

    def area(a, t):
        return t * (1 - weights @ [risk(a, t * node) for node in nodes])

    return np.array([[[f(a, t) for t in TIMES] for a in (0, 1)] for f in (risk, area)])


ONE = "Surv(time, event) ~ a * x"
# For each design: how the data are drawn, the model, its formula, and its options.
DESIGNS = {
    "confounded": ({}, "AdditiveHazards", ONE, {}),
    "clusters": ({"size": 5}, "AdditiveHazards", f"{ONE} + cluster(id)", {}),
    "competing": ({"competing": other_cause}, "CompetingRisksAH", "Surv(time, cause) ~ a * x", {}),
    "sampled": ({"sampled": True}, "AdditiveHazards", "Surv(time, event) ~ x + a:x + strata(a)", {"weights": "w"}),
    "aalen": ({}, "PartlyAalen", ONE, {}),
    "cox": ({"hazard": proportional}, "ProportionalHazards", ONE, {}),
    "weibull": ({}, "ParametricAdditiveHazards", ONE, {}),
}  # fmt: skip


@pytest.mark.parametrize("design", DESIGNS)
def test_standardised_risks_and_restricted_means(design):
    drawn, name, formula, options = DESIGNS[design]
    true, cause = truth(**drawn), 1 if design == "competing" else None
    risk, rmst = true
    targets = {
        "risk": risk.ravel(),
        "risk difference": risk[1] - risk[0],
        "risk ratio": risk[1] / risk[0],
        "rmst": rmst.ravel(),
        "rmst difference": rmst[1] - rmst[0],
    }
    expected = np.concatenate(list(targets.values()))

    def trial(rng):
        data = draw(rng, **drawn)
        results = getattr(addhaz, name).from_formula(formula, data, **options).fit()
        found = effects.standardize(results, data, "a", TIMES, cause=cause)
        frames = [found.summary_frame(), found.contrast(), found.contrast(how="ratio")]
        frames += [found.summary_frame("rmst"), found.contrast("rmst")]
        estimate, se, _, lower, upper = np.vstack(frames).T
        error = estimate - expected
        return np.r_[error, error**2, se, (lower <= expected) & (expected <= upper)]

    bias, square, se, coverage = rates(trial, REPLICATES, 18).to_numpy().reshape(4, -1)
    sd = np.sqrt(square - bias**2)
    table = pd.DataFrame(
        {"true": expected, "bias": bias, "bias mcse": sd / np.sqrt(REPLICATES), "sd": sd, "se": se},
        [label for label, values in targets.items() for _ in values],
    ).assign(coverage=coverage, mcse=np.sqrt(coverage * (1 - coverage) / REPLICATES))
    show(design, table)
    assert table["coverage"].between(0.93, 0.97).all()
    assert (table["bias"].abs() < 0.15 * table["sd"]).all()


def test_an_age_scale():
    hazards, formula = np.array([0.02, 0.04]), "Surv(start, stop, event) ~ a"
    risks = 1 - np.exp(-15 * hazards)
    true = np.r_[risks, np.diff(risks), np.diff(risks / hazards)]

    def trial(rng):
        a, start = rng.integers(2, size=1500), rng.normal(60, 8, 1500)
        time = rng.exponential(1 / hazards[a])
        data = pd.DataFrame({"a": a, "start": start, "stop": start + np.minimum(time, 10), "event": time < 10})  # fmt: skip
        results = addhaz.AdditiveHazards.from_formula(formula, data).fit()
        found = effects.standardize(results, data, "a", 70, given=55)
        frame = pd.concat([found.summary_frame(), found.contrast(), found.contrast("rmst")])
        with withheld(addhaz.DataWarning) as met:
            effects.standardize(results, data, "a", 70)
        return np.r_[(frame["ci_lower"] <= true) & (true <= frame["ci_upper"]), bool(met)]

    found = rates(trial, 1000, 20)
    found.index = ["risk", "risk", "risk difference", "rmst difference", "warned without given"]
    show("age scale", found)
    assert found.iloc[:-1].between(0.93, 0.97).all() and found.iloc[-1] > 0.99


def test_sizes_and_reri():
    def trial(rng):
        data = draw(rng, lambda a, x: 0.15 + 0.4 * x + 0.2 * a).assign(g=rng.integers(3, size=N))
        results = addhaz.AdditiveHazards.from_formula("Surv(time, event) ~ a + ns(x, df=3)", data).fit()  # fmt: skip
        bends = effects.dose_response(results, data, "x", reference=0.5, values=0.9)
        differs = effects.subgroups(results, data, "a", "g")
        data = draw(rng, lambda a, x: 0.2 * 1.5**a * 2.0 ** (x > 0.5)).eval("high = x > 0.5")
        cox = addhaz.ProportionalHazards.from_formula("Surv(time, event) ~ a * high", data).fit()
        reri = effects.interaction(cox, data, "a", "high").summary_frame().loc["RERI"]
        return {
            "non-linearity": bends.tests["pvalue"]["non-linearity"] < 0.05,
            "subgroups": differs.tests["pvalue"].iloc[0] < 0.05,
            "RERI missed": not reri["ci_lower"] <= 3 - 1.5 - 2 + 1 <= reri["ci_upper"],
        }

    found = rates(trial, 1000, 19)
    show("sizes", found)
    assert found.between(0.03, 0.07).all()
