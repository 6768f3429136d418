"""Standardisation, subgroups and calibration where rows are late, left out or labelled alike."""

import numpy as np
import pandas as pd
import pytest

from addhaz import (
    AdditiveHazards,
    CompetingRisksAH,
    DataWarning,
    GroupedHazards,
    ParametricAdditiveHazards,
    ProportionalHazards,
    datasets,
    effects,
    stats,
)
from tests.helpers import close

COLON = datasets.load_colon()
DEATH = "Surv(death_time, death) ~ "


def entering(age, nobs=3000):
    """Return synthetic rows with hazards of 0.02 and 0.04, who enter within ten years of an age."""
    rng = np.random.default_rng(age)
    a, entry = rng.integers(0, 2, nobs), age + rng.uniform(-10, 10, nobs).clip(0)
    time = rng.exponential(1 / (0.02 + 0.02 * a))
    return pd.DataFrame({"a": a, "entry": entry, "time": entry + time.clip(0, 25), "e": time < 25})


@pytest.mark.filterwarnings("ignore:The risks count only from time 60")
@pytest.mark.parametrize("model", [AdditiveHazards, ParametricAdditiveHazards, ProportionalHazards])
@pytest.mark.parametrize(
    ("fitted", "assessed", "given"), [(50, 50, None), (50, 60, None), (60, 50, None), (50, 50, 62)]
)
def test_expected_and_observed_risks_start_together(model, fitted, assessed, given):
    options = {"baseline": "exponential"} if model is ParametricAdditiveHazards else {}
    results = model.from_formula("Surv(entry, time, e) ~ a", entering(fitted), **options).fit()
    found = stats.calibration(results, entering(assessed), 70, given=given).summary_frame()
    truth = -np.expm1(-np.array([0.02, 0.04]) * (70 - (given or max(fitted, assessed))))
    assert (abs(found[["expected", "observed"]].T - truth) < 3 * found.se).all(axis=None)


def test_calibration_from_a_later_time_is_that_of_those_still_followed():
    rows = COLON.assign(cause=COLON.death * (1 + COLON.relapse))
    results = CompetingRisksAH.from_formula("Surv(death_time, cause) ~ node4", rows).fit()
    later = rows[rows.death_time > 2]
    whole, part = (stats.calibration(results, d, 5, cause=2, given=2) for d in (rows, later))
    close(whole.summary_frame(), part.summary_frame())
    assert whole.summary_frame().subjects.sum() == len(later)
    close(whole.summary_frame().expected, np.unique(
        results.predict_cumulative_incidence(later, 5, cause=2, given=2).round(12)
    ))  # fmt: skip
    with pytest.raises(ValueError, match="time must be after 2"):
        stats.calibration(results, rows, 1, given=2)


def test_a_stratum_that_enters_late_moves_the_start_with_a_warning():
    rows = pd.concat([entering(50).assign(s=0), entering(60, 300).assign(s=1)], ignore_index=True)
    results = AdditiveHazards.from_formula("Surv(entry, time, e) ~ a + strata(s)", rows).fit()
    with pytest.warns(DataWarning, match="count only from time 60"):
        assert "from time 60 to 70" in str(stats.calibration(results, rows, 70, groups=2))
    with pytest.raises(ValueError, match="any stratum that enters late"):
        stats.calibration(results, rows, 55)


def test_a_start_between_the_times_of_a_grid_warns():
    rows = COLON.assign(death_time=np.ceil(COLON.death_time).clip(0, 5))
    results = GroupedHazards.from_formula(DEATH + "node4", rows, breaks=[1, 2, 3, 4, 5]).fit()
    stats.calibration(results, rows, 3, given=1)
    with pytest.warns(DataWarning, match=r"observed by 1\.5 is that by 1\."):
        stats.calibration(results, rows, 3, given=1.5)


def test_given_averages_over_those_still_followed():
    rows = COLON[:60]

    def risk(weights, **options):
        results = AdditiveHazards.from_formula(DEATH + "lev5fu + node4", rows, weights=weights)
        return effects.standardize(results.fit(), rows, "lev5fu", 5, given=2, **options)

    ones = np.ones(len(rows))
    found = risk(ones).summary_frame()
    close(found.estimate, risk(ones, target=rows[rows.death_time > 2]).summary_frame().estimate)
    slopes = [(risk(ones + step)._found.raw - risk(ones)._found.raw) for step in np.eye(60) / 1e6]
    close(found.se, 1e6 * np.linalg.norm(slopes, axis=0)[0, :, 0], 1e-4)


def test_rows_that_were_left_out_never_stand_in_for_fitted_ones():
    rows = COLON.assign(death=COLON.death * (COLON.death_time < 1))
    rows = rows.assign(death_time=rows.death_time.clip(0, 1)).set_axis(np.arange(len(rows)) % 500)
    second = np.arange(len(rows)) >= 500
    results = AdditiveHazards.from_formula(DEATH + "lev5fu", rows, subset=second).fit()
    with pytest.raises(ValueError, match="its labels repeat"):
        effects.subgroups(results, rows, "lev5fu", "sex")
    rows["death"] = rows.death.where(second)
    results = AdditiveHazards.from_formula(DEATH + "lev5fu", rows).fit()
    close(*(effects.subgroups(results, d, "lev5fu", "sex").params for d in (rows, rows[second])))


@pytest.mark.parametrize(
    ("terms", "exposure"), [("I(rx == 'Lev+5FU') + node4", "rx"), ("age + lev5fu:age", "lev5fu")]
)
def test_subgroups_do_not_depend_on_which_level_comes_first(terms, exposure):
    results = AdditiveHazards.from_formula(DEATH + terms, COLON).fit()
    one, other = (
        effects.subgroups(results, COLON.assign(by=by), exposure, "by")
        for by in (COLON.sex, 1 - COLON.sex)
    )
    close(np.sort(one.params), np.sort(other.params))
    close(one.tests, other.tests)


def test_a_subgroup_variable_that_is_recorded_for_one_sex():
    rows = COLON.assign(older=(COLON.age > 55).where(COLON.sex == 0))
    women = rows[rows.sex == 0]
    found, expected = (
        effects.subgroups(
            ProportionalHazards.from_formula(DEATH + t, d).fit(), d, "lev5fu", "older"
        )
        for t, d in (("lev5fu + sex + node4", rows), ("lev5fu + node4", women))
    )
    close(found.summary_frame(), expected.summary_frame())
