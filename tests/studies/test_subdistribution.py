"""Censoring groups, delayed entry, time-varying effects, Fine-Gray and Gray's test; synthetic data."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from addhaz import CompetingRisksAH, DataWarning, ProportionalHazards, effects, stats
from addhaz._support.warnings import NegativeHazardWarning, withheld
from tests.studies.study import rates, show

pytestmark = pytest.mark.slow
END, TIME = 2.0, 1.2
NEW = pd.DataFrame({"arm": [0, 1], "x": [0.5, 0.5]})


def additive(arm, x):
    return 0.2 + 0.2 * arm + 0.2 * x


def proportional(arm, x):
    return 0.2 * np.exp(0.5 * arm + 0.5 * x)


def draw(rng, n, hazard, late=False, by_arm=True, cause_specific=False):
    """Return n subjects whose first cause has this (subdistribution) hazard until END.

    Drop-out is 0.1 against 0.4 by arm, or else 0.25. With ``late``, half would enter after 0, and
    later in one arm; those who fail first are never seen.
    """
    arm, x = rng.integers(2, size=2 * n), rng.random(2 * n)
    first, other = rng.exponential(1 / hazard(arm, x)), rng.exponential(2, 2 * n)
    wins = first < (other if cause_specific else END)
    time, cause = np.where(wins, first, other), np.where(wins, 1, 2)
    start = np.maximum(rng.uniform(-1, 1, 2 * n), 0) * (0.6 + 0.6 * arm) * late
    lost = np.minimum(
        start + rng.exponential(1 / (0.1 + 0.3 * arm if by_arm else 0.25), 2 * n), END
    )
    data = {"start": start, "time": np.minimum(time, lost), "cause": cause * (time < lost)}
    return pd.DataFrame({**data, "arm": arm, "x": x})[start < time][:n]


def covered(label, frame, truth):
    inside = (frame["ci_lower"].to_numpy() <= truth) & (truth <= frame["ci_upper"].to_numpy())
    return {f"covers {label} {j}": value for j, value in enumerate(inside)}


def risks(results, data, risk):
    """Return whether the intervals hold two incidences, and the standardised difference."""
    own = results.get_prediction(NEW, [TIME], "cumulative_incidence", 1).summary_frame()
    target = pd.DataFrame({"x": [0.2, 0.5, 0.8]})
    mean = effects.standardize(results, data, "arm", [TIME], cause=1, target=target).contrast()
    difference = (risk(1, target.x) - risk(0, target.x)).mean()
    return covered("incidence", own, risk(NEW.arm, NEW.x).to_numpy()) | covered(
        "difference", mean, difference
    )


def check(title, trial, n_reps, seed):
    def quiet(rng):
        with withheld(DataWarning, NegativeHazardWarning) as met:
            out = trial(rng)
        return {**out, "warned": bool(met)}

    found = rates(quiet, n_reps, seed)
    error = np.sqrt(found.abs() * (1 - found.abs()) / n_reps).mask(
        found.index.str.startswith("bias")
    )
    show(f"{title}, {n_reps} replicates", pd.DataFrame({"rate": found, "mc_error": error}))
    assert found.filter(like="covers").between(0.93, 0.97).all()
    assert (found.filter(like="rejects") <= 0.07).all()
    return found


def test_a_true_zero_under_unequal_drop_out():
    def trial(rng):
        data, out = draw(rng, 400, lambda arm, x: 0.2 + 0 * x), {}
        for name, kind in (("additive", CompetingRisksAH), ("Fine-Gray", ProportionalHazards)):
            built = partial(
                kind, data.time, data.arm, data.cause, hazard="subdistribution", cause=1
            )
            out[f"{name} rejects"] = built(censoring=data.arm).fit().pvalues["arm"] < 0.05
            with withheld(DataWarning):
                out[f"{name}, pooled weights"] = built().fit().pvalues["arm"] < 0.05
        test = stats.compare_survival("Surv(time, cause) ~ arm", data, "gray", cause=1)
        return {**out, "Gray rejects": test.pvalue < 0.05}

    check("No effect; drop-out of 0.1 against 0.4", trial, 1500, 1)


@pytest.mark.parametrize(
    ("kind", "late", "by_arm"),
    [(CompetingRisksAH, True, True), (ProportionalHazards, True, True), (ProportionalHazards, False, False)],
)  # fmt: skip
def test_constant_effects(kind, late, by_arm):
    hazard, truth = (additive, 0.2) if kind is CompetingRisksAH else (proportional, 0.5)
    formula = f"Surv({'start, ' * late}time, cause) ~ arm + x"
    options = {
        "hazard": "subdistribution",
        "cause": 1,
        "censoring": "~ strata(arm)" if by_arm else None,
    }

    def trial(rng):
        data = draw(rng, 400, hazard, late, by_arm)
        results = kind.from_formula(formula, data, **options).fit()
        return {
            **covered("coefficient", results.summary_frame(), truth),
            **risks(results, data, lambda arm, x: 1 - np.exp(-TIME * hazard(arm, x))),
            "time effect rejects": stats.time_effect_test(results).pvalue["GLOBAL"] < 0.05,
            "bias of arm": results.params["arm"] - truth,
        }

    check(f"{kind.__name__}, late={late}, by_arm={by_arm}", trial, 1000, 2)


@pytest.mark.parametrize("hazard", ["cause-specific", "subdistribution"])
def test_time_varying_effects(hazard):
    specific = hazard == "cause-specific"
    options = {"hazard": hazard, "cause": 1, "censoring": None if specific else "~ strata(arm)"}
    times = np.linspace(0.05, 1.95, 39)

    def risk(arm, x):
        total = additive(arm, x) + 0.5 * specific
        return additive(arm, x) / total * (1 - np.exp(-TIME * total))

    def trial(rng):
        data = draw(rng, 400, additive, True, True, specific)
        formula = "Surv(start, time, cause) ~ arm + const(x)"
        results = CompetingRisksAH.from_formula(formula, data, time_varying=True, **options).fit()
        lower, upper = results.cumulative_conf_int([TIME])["arm"].iloc[0]
        band = results.cumulative_conf_int(times, simultaneous=True, n_sim=199, rng=rng)["arm"]
        return {
            **covered("coefficient", results.summary_frame(), 0.2),
            **risks(results, data, risk),
            "covers cumulative": lower <= 0.2 * TIME <= upper,
            "band covers": not ((band.lower > 0.2 * times) | (band.upper < 0.2 * times)).any(),
            "constancy rejects": results.test_effects(199, rng=rng).pvalue.loc[
                "arm", "constant_effect"
            ]
            <= 0.05,
        }

    check(f"Time-varying {hazard} hazard, with delayed entry", trial, 1000, 3)
