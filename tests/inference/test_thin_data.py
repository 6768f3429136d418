"""Where a covariance would be far too small, the user is told."""

import numpy as np
import pytest
from scipy import stats

from addhaz import AdditiveHazards, CompetingRisksAH, DataWarning, PartlyAalen, datasets
from tests.every_model import build, clean, each_model
from tests.helpers import close

STRATIFIED = ["AdditiveHazards", "PartlyAalen", "CoxAalen", "CompetingRisksAH", "ParametricAdditiveHazards", "ProportionalHazards"]  # fmt: skip


def summary(results):
    return " ".join(str(results.summary()).split())


def test_a_level_without_events_of_one_cause():
    model = CompetingRisksAH.from_formula(
        "Surv(time, cause) ~ I(age < 20)", datasets.load_melanoma(), censored="alive"
    )
    with pytest.warns(
        DataWarning, match=r"no events of cause 'other' at some level of 'I\(age"
    ) as seen:
        results = model.fit()
    assert len(seen) == 1 and "may be far too small" in summary(results)


@pytest.mark.parametrize("level", ["x", "y", "z"])
@pytest.mark.parametrize("terms", ["const(a) + const(g)", "const(C(g, Sum))", "g + const(a)"])
def test_any_level_without_events(level, terms):
    data = clean().assign(event=lambda d: d.event * (d.g != level))
    with pytest.warns(DataWarning, match=r"no events at some level of '(C\()?g"):
        PartlyAalen.from_formula(f"Surv(time, event) ~ {terms}", data).fit()


def test_a_cell_of_an_interaction_without_events_by_tau():
    data = clean().assign(time=lambda d: d.time + ((d.b == 1) & (d.g == "x")))
    model = AdditiveHazards.from_formula("Surv(time, event) ~ b * g", data)
    assert "no events" not in summary(model.fit())
    with pytest.warns(DataWarning, match="no events at some level of 'b:g"):
        model.fit(tau=1)


@each_model
def test_a_covariate_that_varies_in_one_cluster(name):
    data = clean().assign(id=lambda d: np.maximum(d.id, 30), first=lambda d: 1 * (d.id == 30))
    with pytest.warns(DataWarning, match="first.*occurs in one cluster only"):
        build(name, data, ["first"], " + cluster(id)").fit()


@pytest.mark.parametrize("name", ["AdditiveHazards", "ProportionalHazards"])
def test_matched_pairs_need_their_cluster(name):
    with pytest.warns(DataWarning, match="about 2 subjects"):
        build(name, clean(), ["a"], " + strata(id)").fit("robust")
    assert "too few" not in summary(build(name, clean(), ["a"], " + strata(id)").fit())
    assert "too few" not in summary(
        build(name, clean(), ["a"], " + strata(id) + cluster(id)").fit()
    )


@pytest.mark.parametrize("name", STRATIFIED)
def test_a_stratum_within_one_cluster_has_no_intervals(name):
    data = clean().assign(s=lambda d: d.id < 30, id=lambda d: np.maximum(d.id, 29))
    results = build(name, data, ["a"], " + strata(s) + cluster(id)").fit()
    with pytest.warns(DataWarning, match="A stratum within one cluster"):
        frame = results.get_prediction({"a": 1, "b": 0, "s": [False, True]}, 0.5).summary_frame()
    assert frame.iloc[0].notna().all() and frame.iloc[1].notna().tolist() == [True] + [False] * 3
    assert "A stratum within one cluster" in summary(results)
    if "Aalen" in name:
        assert results.cumulative_bse(0.5).iloc[0].isna().tolist() == [False, True, False]
        assert results.test_effects(19).pvalue.iloc[1].isna().all()


def test_a_joint_test_with_few_clusters():
    data = clean().assign(id=lambda d: d.index % 25)
    results = build("CompetingRisksAH", data, ["a", "g", "b"], " + cluster(id)").fit()
    results.remove_data()
    assert len(results.wald_test_terms().table) == 6
    with pytest.warns(DataWarning, match="25 clusters, a Wald test of 8 constraints") as seen:
        statistic = results.wald_test(np.eye(8)).statistic
    shown = float(str(seen[0].message).split("p = ")[1][:-1])
    close(shown, stats.f.sf(statistic * 17 / (8 * 25), 8, 17), 0.05)
