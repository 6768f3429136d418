"""A subdistribution fit says when its censoring weights are clearly wrong."""

import numpy as np
import pandas as pd
import pytest

from addhaz import CompetingRisksAH, DataWarning
from addhaz._support.warnings import withheld

DESIGNS = ["plain", "ties", "weights", "clusters", "strata", "rare"]


def trial(rng, n, extra_loss):
    """Neither z nor x affects the failures."""
    z, t = rng.integers(0, 2, n), rng.exponential(10, n)
    cause = np.where(t < 6, 1, 2)
    t = np.where(t < 6, t, rng.exponential(2, n))
    c = np.minimum(rng.exponential(1 / (0.1 + extra_loss * z)), 6)
    return pd.DataFrame(
        {"time": np.minimum(t, c), "event": cause * (t < c), "z": z, "x": rng.random(n), "c": c}
    )


def fit(terms, data, hazard="subdistribution", **options):
    formula = f"Surv(time, event) ~ {terms}"
    return CompetingRisksAH.from_formula(formula, data, hazard=hazard, **options).fit()


def test_censoring_that_depends_on_the_arm_is_noticed_and_each_remedy_works():
    data = trial(np.random.default_rng(0), 5000, 0.3)
    with pytest.warns(DataWarning, match=r"censoring depends on 'z' \(") as caught:
        results = fit("x + z", data)
    assert len(caught) == 1
    assert "censoring depends" in str(results.summary())
    assert results.pvalues["1:z"] < 0.01
    assert fit("x + z", data, censoring_time="c").pvalues["1:z"] > 0.05
    assert fit("x + z", data, "cause-specific").pvalues["1:z"] > 0.05
    assert "censoring='~ strata(...)'" in str(caught[0].message)
    assert fit("x + z", data, censoring="~ strata(z)").pvalues["1:z"] > 0.05
    assert fit("x + strata(z)", data).pvalues["1:x"] > 0.05


def test_time_varying_terms_and_entry_are_checked_too():
    rng = np.random.default_rng(0)
    with pytest.warns(DataWarning, match="censoring depends on 'z'"):
        fit("const(x) + z", trial(rng, 1000, 0.3), time_varying=True)
    data = trial(rng, 1500, 0)
    data = data.assign(start=np.maximum(rng.uniform(-1, 1 + data.z), 0)).query("start < time")

    def entering(rows, extra="", **options):
        formula = f"Surv(start, time, event) ~ x + z{extra}"
        return CompetingRisksAH.from_formula(
            formula, rows, hazard="subdistribution", **options
        ).fit()

    with pytest.warns(DataWarning, match=r"The time of entry depends on 'z' \("):
        entering(data)
    entering(data, censoring="~ strata(z)")
    # A covariate that changes ends a row, which is no censoring.
    data = data.assign(id=data.index, start=0.0, z=0)
    cut = data.time * rng.random(len(data))
    later = data.assign(start=cut, z=rng.integers(2, size=len(data)))
    pieces = pd.concat([data.assign(time=cut, event=0), later])
    assert not alarmed(entering(pieces, " + cluster(id)"))


def test_without_competing_failures_the_weights_do_not_matter():
    data = trial(np.random.default_rng(0), 2000, 0.3)
    assert "censoring depends" not in str(fit("z", data[data.event != 2]).summary())


def sound(rng, design, n=400):
    """Fit data whose covariates affect the failures strongly, and the censoring not at all."""
    k = np.arange(n) % 25
    z = rng.random(n) < (0.03 if design == "rare" else 0.2 + 0.6 * (k % 2) * (design == "strata"))
    x = rng.lognormal(size=25)[k] if design == "clusters" else rng.lognormal(size=n)
    loss = {"clusters": rng.gamma(2, 0.2, 25)[k], "strata": 0.1 + k % 2}.get(design, 0.3)
    t, c = rng.exponential(1 / (0.2 + z + 0.1 * x)), np.minimum(rng.exponential(size=n) / loss, 4)
    if design == "ties":
        t, c = np.ceil(t), np.ceil(c)
    event = rng.integers(1, 3, n) * (t <= c)
    data = pd.DataFrame({"time": np.minimum(t, c), "event": event, "z": z * 1, "x": x, "k": k})
    more = {"clusters": " + cluster(k)", "strata": " + strata(k % 2)"}.get(design, "")
    weights = rng.lognormal(size=n) if design == "weights" else None
    with withheld(DataWarning):
        return fit("x + z" + more, data, cause=1, weights=weights)


def alarmed(results):
    return any("censoring depends" in note for note in results._notes())


@pytest.mark.parametrize("design", DESIGNS)
def test_a_large_sound_fit_is_quiet(design):
    assert not alarmed(sound(np.random.default_rng(0), design, 10_000))


@pytest.mark.slow
def test_false_alarms_and_power():
    rng = np.random.default_rng(0)
    alarms = {design: sum(alarmed(sound(rng, design)) for _ in range(1000)) for design in DESIGNS}
    with withheld(DataWarning):
        caught = sum(alarmed(fit("z", trial(rng, 300, 0.3), cause=1)) for _ in range(200))
    print(f"false alarms in 1,000: {alarms}; caught in 200: {caught}")
    assert max(alarms.values()) <= 5
    assert caught >= 190
