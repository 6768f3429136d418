"""Fits of every kind, to rows with ties, entry, strata, clusters and weights."""

import warnings

import numpy as np
import pandas as pd
import pytest

import addhaz

ONE, LATE, CAUSES = "Surv(time, event)", "Surv(start, time, event)", "Surv(time, cause)"
SEMI = "SemiCompeting(time1, event1, time, event)"
BREAKS = {"breaks": [0, 0.4, 0.8, 1.5, 3]}
# For each case: the class, the formula, its options, and the cause whose risk is meant.
CASES = {
    "lin-ying": ("AdditiveHazards", f"{ONE} ~ b * a + c", {}, None),
    "entry": ("AdditiveHazards", f"{LATE} ~ b + a + strata(s) + cluster(id)", {}, None),
    "by strata": ("AdditiveHazards", f"{ONE} ~ a + strata(b)", {}, None),
    "time effect": ("AdditiveHazards", f"{ONE} ~ b + a", {"time_effect": "exp"}, None),
    "aalen": ("PartlyAalen", f"{ONE} ~ b + a + c", {}, None),
    "partly": ("PartlyAalen", f"{LATE} ~ b + const(a) + strata(s) + cluster(id)", {}, None),
    "cox-aalen": ("CoxAalen", f"{LATE} ~ b + prop(a) + prop(c) + strata(s) + cluster(id)", {}, None),
    "scaled aalen": ("CoxAalen", f"{ONE} ~ a + prop(b)", {}, None),
    "excess": ("PartlyAalen", f"{LATE} ~ b + const(c) + offset(a^2 / 2)", {}, None),
    "cox offset": ("ProportionalHazards", f"{ONE} ~ b + offset(a) + strata(s)", {}, None),
    "cause": ("CompetingRisksAH", f"{CAUSES} ~ b + a + cluster(id)", {}, 1),
    "any cause": ("CompetingRisksAH", "Surv(start, time, cause) ~ b + a + strata(s)", {}, None),
    "fine-gray": ("CompetingRisksAH", f"{CAUSES} ~ b + a", {"hazard": "subdistribution"}, 2),
    "efron": ("ProportionalHazards", f"{LATE} ~ b * a + strata(s) + cluster(id)", {}, None),
    "breslow": ("ProportionalHazards", f"{ONE} ~ b + a", {"ties": "breslow"}, None),
    "weibull": ("ProportionalHazards", f"{ONE} ~ b + a + strata(s)", {"baseline": "weibull"}, None),
    "piecewise": ("ParametricAdditiveHazards", f"{LATE} ~ b + prop(a) + cluster(id)", {"baseline": "piecewise", "knots": [0.7]}, None),
    "grouped": ("GroupedHazards", f"{ONE} ~ b + a + strata(s)", BREAKS, None),
    "frailty": ("FrailtySemiCompeting", f"{SEMI} ~ b + cluster(id)", {"baseline": "exponential"}, None),
    "mixed frailty": ("AdditiveMultiplicativeFrailty", f"{SEMI} ~ b + prop(s)", {"baseline": "exponential", "restricted": True}, None),
}  # fmt: skip
each_case = pytest.mark.parametrize("case", CASES)
# One time is that of some events, and the others fall between the data's times.
TIMES = np.array([0.33, 0.7, 1.21])


def cohort(nobs=300, seed=3):
    """Return synthetic rows in which `a` confounds the exposure `b`."""
    rng = np.random.default_rng(seed)
    a = rng.uniform(0, 1, nobs)
    b = (rng.random(nobs) < 0.3 + 0.4 * a).astype(int)
    rate = rng.gamma(2, 0.5, nobs) * (0.6 + 0.4 * a + 0.4 * b)
    first, later = rng.exponential(size=(2, nobs)) / rate * [[0.7], [0.5]]
    censored = np.minimum(rng.uniform(0.3, 5, nobs), 2.9)
    ill = (rng.random(nobs) < 0.5) & (first < censored)
    death = first + later * ill
    time = np.ceil(np.minimum(death, censored) * 20 + ill) / 20
    event = (death <= censored).astype(int)
    return pd.DataFrame(
        {
            "time": time,
            "start": np.floor(time * rng.uniform(0, 8, nobs)) / 20 * (rng.random(nobs) < 0.4),
            "event": event,
            "cause": event * (1 + ill),
            "time1": np.where(ill, np.ceil(first * 20) / 20, time),
            "event1": ill.astype(int),
            "a": a,
            "b": b,
            "c": rng.normal(size=nobs),
            "s": rng.integers(2, size=nobs),
            "g": rng.choice(["x", "y", "z"], nobs),
            "id": rng.permutation(nobs) // 3,
            "w": rng.uniform(0.5, 2, nobs),
            "f": rng.integers(1, 4, nobs),
        }
    )


def fit(case, data, clustered=False, **more):
    """Fit a case. Whether the model suits these rows is beside the point."""
    name, formula, options, _ = CASES[case]
    formula += " + cluster(id)" * (clustered and "cluster" not in formula)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", addhaz.DataWarning)
        return getattr(addhaz, name).from_formula(formula, data, **options, **more).fit()


def event_free(case, results, rows, times, **options):
    """Return (times, rows): one less the risk, from the fit's own predictions."""
    cause = CASES[case][3]
    if cause is None:
        return results.predict_survival(rows, times, **options).to_numpy()
    return 1 - results.predict_cumulative_incidence(rows, times, cause, **options).to_numpy()
