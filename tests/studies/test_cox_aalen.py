"""Coverage and size for CoxAalen, offsets and aalen_test, on synthetic data."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special

from addhaz import AdditiveHazards, CoxAalen, PartlyAalen, ProportionalHazards, stats
from addhaz.effects import standardize
from tests.studies.study import rates, show

pytestmark = pytest.mark.slow
REPLICATES, TIMES = 1000, np.array([0.4, 1.0])
NEW = pd.DataFrame({"x": [0, 1], "u": [0.3, 0.7], "v": [0, 1], "w": [-0.5, 0.5], "arm": [1, 0]})


def score(rows):
    return np.exp(0.5 * rows["w"] - 0.5 * rows["arm"]).to_numpy()


def survival(rows, times):
    """The hazard is (0.5 + x t + 0.5 u) exp(0.5 w - 0.5 arm), and v has no effect."""
    x, u = rows[["x", "u"]].to_numpy().T
    return np.exp(-(np.outer(times, 0.5 + 0.5 * u) + np.outer(times**2 / 2, x)) * score(rows))


def cohort(rng, nobs, dependent=False):
    """Return rows; if ``dependent``, in pairs, with late entries, and sampled by their outcome."""
    u, pair = rng.random(nobs), np.arange(nobs) // 2
    x, v, arm = rng.integers(2, size=(3, nobs))
    arm = arm[2 * pair] if dependent else arm
    rows = pd.DataFrame({"x": x, "u": u, "v": v, "w": rng.normal(u - 0.5), "arm": arm, "id": pair})
    latent = rng.normal(size=nobs)
    latent = (latent + rng.normal(size=nobs)[pair]) / np.sqrt(2) if dependent else latent
    total, level = -special.log_ndtr(latent) / score(rows), 0.5 + 0.5 * u
    time = 2 * total / (level + np.sqrt(level**2 + 2 * x * total))
    censored = rng.uniform(0.3, 3, nobs)
    rows = rows.assign(time=np.minimum(time, censored), event=time <= censored)
    if not dependent:
        return rows
    rows["start"] = rng.uniform(0, 0.3, nobs) * rng.integers(2, size=nobs)
    rows["weight"] = np.where(rows["event"], 1.0, 2.0)
    return rows[(rows["start"] < rows["time"]) & (rng.random(nobs) < 1 / rows["weight"])]


def covered(name, lower, upper, truth):
    inside = (np.asarray(lower) <= truth) & (truth <= np.asarray(upper))
    return {f"covers {name} {j}": value for j, value in enumerate(np.ravel(inside))}


def coefficients(results, truth):
    errors = {f"bias {j}": value for j, value in enumerate(results.params - truth)}
    return errors | covered("coefficient", *results.conf_int().to_numpy().T, truth)


def predictions(results, new, times, truth):
    table = results.get_prediction(new, times).summary_frame()
    return covered("survival", table["ci_lower"], table["ci_upper"], truth.T.ravel())


def check(title, trial, seed, replicates=REPLICATES):
    def counted(rng):
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            return trial(rng) | {"warned": bool(seen)}

    found = rates(counted, replicates, seed)
    show(f"{title}, {replicates:,} replicates", found)
    assert found.filter(like="covers").between(0.93, 0.97).all()
    assert found.filter(like="size").between(0.03, 0.07).all()
    assert found["warned"] < 0.01


def true_curves(times):
    return np.column_stack([times / 2, times**2 / 2, times / 2, 0 * times])


@pytest.mark.parametrize("dependent", [False, True])
def test_cox_aalen(dependent):
    response = "Surv(start, time, event)" if dependent else "Surv(time, event)"
    formula = f"{response} ~ x + u + v + prop(w) + prop(arm)" + " + cluster(id)" * dependent

    def trial(rng):
        data = cohort(rng, 600 if dependent else 400, dependent)
        results = CoxAalen.from_formula(formula, data, weights=data.get("weight")).fit()
        limits = results.cumulative_conf_int(TIMES).to_numpy()
        out = coefficients(results, [0.5, -0.5])
        out |= covered("curve", limits[:, ::2], limits[:, 1::2], true_curves(TIMES))
        out |= predictions(results, NEW, TIMES, survival(NEW, TIMES))
        if dependent:
            return out
        band = results.cumulative_conf_int(simultaneous=True, n_sim=199, rng=rng)
        truth, band = true_curves(band.index.to_numpy()), band.to_numpy()
        missed = ((truth < band[:, ::2]) | (truth > band[:, 1::2])).any(axis=0)
        out |= {f"covers band {j}": not value for j, value in enumerate(missed)}
        rejected = results.test_effects(199, rng=rng).pvalue <= 0.05
        return out | {
            "size, no effect": rejected.loc["v", "no_effect"],
            "size, constant effect": rejected.loc["u", "constant_effect"],
            "power, constant effect": rejected.loc["x", "constant_effect"],
        }

    check("Cox-Aalen" + ", with pairs, late entry and weights" * dependent, trial, 1)


def test_a_standardised_risk_difference():
    everyone = cohort(np.random.default_rng(0), 1_000_000)
    effect = -np.diff([survival(everyone.assign(arm=k), TIMES[1:]).mean() for k in (0, 1)])

    def trial(rng):
        data = cohort(rng, 400)
        formula = "Surv(time, event) ~ x + u + v + prop(w) + prop(arm)"
        results = CoxAalen.from_formula(formula, data).fit()
        risks = standardize(results, data, "arm", TIMES[1]).contrast()
        return covered("risk difference", risks["ci_lower"], risks["ci_upper"], effect)

    # The first thousand are the cohorts of test_cox_aalen.
    check("Cox-Aalen, standardised", trial, 1, 3000)


@pytest.mark.parametrize("cov_type", ["sandwich", "robust"])
def test_excess_mortality(cov_type):
    """The population's rate rises each year with age, which confounds the stage."""
    years, new = np.arange(5), {"stage": [0, 1], "rate": 0}

    def trial(rng, nobs=600):
        age = rng.uniform(50, 85, nobs)
        stage = (rng.random(nobs) < (age - 40) / 55).astype(int)
        hazards = np.exp((age[:, None] + years - 100) / 10) + (0.05 + 0.08 * stage)[:, None]
        waits = rng.exponential(1 / hazards)
        time = np.where(waits < 1, years + waits, np.inf).min(axis=1)
        censored = np.minimum(rng.uniform(1, 9, nobs), 5)
        data = {"id": np.arange(nobs), "age": age, "stage": stage, "event": time <= censored}
        data["time"] = np.minimum(time, censored)
        rows = stats.split_follow_up(data, years, time="time", event="event")
        rows["rate"] = np.exp((rows["age"] + rows["start"] - 100) / 10)
        formula = "Surv(start, time, event) ~ stage + offset(rate) + cluster(id)"
        results = AdditiveHazards.from_formula(formula, rows).fit(cov_type)
        net = np.exp(-np.outer([2, 4], [0.05, 0.13]))
        return coefficients(results, [0.08]) | predictions(results, new, [2, 4], net)

    check(f"Excess mortality, {cov_type}", trial, 2)


def test_cox_with_an_offset():
    truth = survival(NEW.assign(x=0, u=0), TIMES)

    def trial(rng, nobs=400):
        arm = rng.integers(2, size=nobs)
        data = pd.DataFrame({"arm": arm, "w": rng.normal(arm - 0.5)})
        time, censored = rng.exponential(2 / score(data)), rng.uniform(0.3, 4, nobs)
        data = data.assign(time=np.minimum(time, censored), event=time <= censored)
        formula = "Surv(time, event) ~ arm + offset(w / 2)"
        results = ProportionalHazards.from_formula(formula, data).fit()
        return coefficients(results, [-0.5]) | predictions(results, NEW, TIMES, truth)

    check("Cox with an offset", trial, 3)


def test_aalens_tests():
    def trial(rng, nobs=200):
        data = pd.DataFrame({"g": rng.choice(list("abc"), nobs), "u": rng.random(nobs)})
        data["z"] = rng.random(nobs) + data["u"]
        time, censored = rng.exponential(1 / (0.5 + data["z"])), rng.uniform(0.2, 2, nobs)
        data = data.assign(time=np.minimum(time, censored), event=time <= censored)
        out = {}
        for terms, cov_type, weight in [
            ("g + u + z", "sandwich", "aalen"),
            ("g + u + const(z)", "sandwich", "at_risk"),
            ("g + u + const(z)", "robust", "aalen"),
        ]:
            results = PartlyAalen.from_formula(f"Surv(time, event) ~ {terms}", data).fit(cov_type)
            rejected = stats.aalen_test(results, weight).pvalue < 0.05
            for name in ["g", "u", *["GLOBAL"] * ("const" in terms)]:
                out[f"size, {name} in {terms}, {cov_type}, {weight}"] = rejected[name]
        return out

    check("Aalen's tests", trial, 4)
