"""Subdistribution risk sets whose groups or strata are not followed over the same span."""

import numpy as np
import pandas as pd
import pytest

from addhaz import CompetingRisksAH, DataWarning, ProportionalHazards, effects, stats

each_kind = pytest.mark.parametrize("kind", [CompetingRisksAH, ProportionalHazards])


def staggered():
    """x has no effect, and those with x = 1 enter only after time 1."""
    rng, n = np.random.default_rng(1), 6000
    x, time = np.arange(n) % 2, rng.exponential(1, n)
    start = rng.uniform(0, 1, n) * (rng.random(n) < 0.7) + x
    lost = start + rng.uniform(1, 4, n)
    data = {"start": start, "stop": np.minimum(time, lost), "x": x, "z": rng.integers(2, size=n)}
    return pd.DataFrame({**data, "cause": rng.choice([1, 2], n) * (time <= lost)})[time > start]


def fit(kind, terms, data, left="start, stop", **options):
    formula = f"Surv({left}, cause) ~ {terms}"
    return kind.from_formula(formula, data, hazard="subdistribution", cause=1, **options).fit()


def restarted(data):
    return data[data.stop > 1].assign(start=lambda d: d.start.clip(lower=1))


@each_kind
def test_risks_are_not_counted_from_a_later_start(kind):
    data = staggered()
    with pytest.raises(ValueError, match="Refit from that time"):
        effects.standardize(fit(kind, "z + strata(x)", data), data, "x", [3])
    with pytest.raises(ValueError, match="Refit from that time"):
        stats.calibration(fit(kind, "z", data[data.x == 0]), data[data.x == 1], 3, groups=1)
    later = restarted(data)
    risks = effects.standardize(fit(kind, "z + strata(x)", later), later, "x", [3]).summary_frame()
    assert (abs(risks.estimate - (1 - np.exp(-2)) / 2) < 2 * risks.se).all()


@each_kind
def test_a_group_that_enters_later_warns(kind):
    with pytest.warns(DataWarning, match="begins to enter only at time 1"):
        fit(kind, "x", staggered(), censoring="~ strata(x)")
    assert fit(kind, "x", restarted(staggered()), censoring="~ strata(x)").pvalues["x"] > 0.05


@each_kind
def test_a_group_that_dies_out_early_warns(kind):
    rng, x = np.random.default_rng(1), np.arange(600) % 2
    cause = 1 + (rng.random(600) < 0.6)
    data = pd.DataFrame({"time": rng.uniform(0, 1 + 4 * (cause == 1) * (1 - x)), "cause": cause})
    with pytest.warns(DataWarning, match="last subject of a censoring group fails"):
        fit(kind, "x", data.assign(x=x), "time", censored=None, censoring="~ strata(x)")
