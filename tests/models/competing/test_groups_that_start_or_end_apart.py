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


def dying_out(n):
    rng, x = np.random.default_rng(1), np.arange(n) % 2
    cause = 1 + (rng.random(n) < 0.6)
    time = rng.uniform(0, 1 + 4 * (cause == 1) * (1 - x))
    return pd.DataFrame({"time": time, "cause": cause, "x": x})


def counted(data):
    return data.groupby(list(data.columns)).size().rename("k").reset_index()


@each_kind
def test_the_gaps_of_many_strata_add_up(kind):
    data = dying_out(2000).assign(centre=np.arange(2000) // 2 % 20)
    with pytest.warns(DataWarning, match=r"censoring group fails at time 0\.9"):
        fit(kind, "x + strata(centre)", data, "time", censored=None, censoring="~ strata(x)")


def test_a_table_of_counts_shows_a_group_that_dies_out():
    table = counted(dying_out(4000).assign(time=lambda d: np.ceil(4 * d.time) / 4))
    options = {"censored": None, "censoring": "~ strata(x)", "freq_weights": "k"}
    with pytest.warns(DataWarning, match="censoring group fails at time 1,"):
        fit(CompetingRisksAH, "x", table, "time", **options)


def test_a_table_of_counts_shows_that_competing_failures_are_rare():
    rng, n = np.random.default_rng(1), 20000
    x, time = np.arange(n) % 2, np.ceil(rng.exponential(10, n))
    lost, cause = x + rng.integers(3, 9, n), 1 + (rng.random(n) < 0.03)
    data = {"start": x, "stop": np.minimum(time, lost), "x": x, "z": rng.integers(2, size=n)}
    table = counted(pd.DataFrame({**data, "cause": cause * (time <= lost)})[time > x])
    fit(CompetingRisksAH, "x", table, censoring="~ strata(x)", freq_weights="k")
    results = fit(CompetingRisksAH, "z + strata(x)", table, freq_weights="k")
    with pytest.warns(DataWarning):
        assert effects.standardize(results, table, "z", [5]).facts["Event-free at"] == "1"


def test_the_copies_of_a_competing_failure_are_not_one_heavy_failure():
    rows = [(0, 1, 2, 30), (0, 3, 1, 30), (0, 4, 0, 30), (2, 3, 1, 200), (2, 4, 0, 200)]
    table = pd.DataFrame(rows, columns=["start", "stop", "cause", "k"])
    table = pd.concat([table.assign(x=0), table.assign(x=1)], ignore_index=True)
    fit(CompetingRisksAH, "x", table, freq_weights="k")


@each_kind
@pytest.mark.filterwarnings("ignore:The curves are for those who are event-free")
def test_a_late_stratum_alone_has_risks_from_its_own_start(kind):
    data = staggered()
    results, late = fit(kind, "z + strata(x)", data), data[data.x == 1]
    risks = effects.standardize(results, data, "z", [3], target=late).summary_frame()
    assert (abs(risks.estimate - (1 - np.exp(-2)) / 2) < 2 * risks.se).all()
    stats.calibration(results, late, 3, groups=1)


def test_the_chance_gaps_of_many_small_groups_bias_the_fit_and_warn():
    rng, n = np.random.default_rng(0), 2000
    centre = np.arange(n) // 20
    x = centre % 2
    cause = 1 + (rng.random(n) > 0.3 + 0.3 * x)
    time = rng.exponential(np.where((cause == 2) & (x == 0), 0.3, 1))
    data = pd.DataFrame({"time": time, "cause": cause, "x": x, "centre": centre})
    # Nobody is censored, so the groups ought to change nothing.
    right = fit(ProportionalHazards, "x", data, "time", censored=None)
    with pytest.warns(DataWarning, match="last subject of a censoring group"):
        grouped = fit(
            ProportionalHazards, "x", data, "time", censored=None, censoring="~ strata(centre)"
        )
    assert right.params["x"] - grouped.params["x"] > right.bse["x"]
