"""Shared frailties, intervals and late entry, in the functions that take a fit."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats as distributions

import addhaz
from addhaz import DataWarning, SharedFrailty, effects, simulate, stats
from tests.helpers import close

from .test_shared import CGD, INFECTIONS, LATE, build, split

PAIRS = simulate.shared_frailty(60, 2, log_ratios={"w": 0.4}, theta=1, followup=2, rng=3)
FORMULA = "Surv(time, event) ~ z + prop(w) + frailty(id)"
ILLNESS = "SemiCompeting(time1, event1, time2, event2, {}) ~ z"
INTERVALS = 'Surv(left, right, type="interval2") ~ z'


def risks(results, data, **options):
    return effects.standardize(results, data, "z", times=[1], **options).summary_frame()


@pytest.mark.parametrize("centres", [False, True])
def test_standardised_errors_are_the_derivatives_in_the_clusters_weights(centres):
    data = PAIRS[PAIRS.id < 30].assign(centre=lambda d: d.id // 2)
    unit = data.centre if centres else data.id

    def risk(weights):
        results = build(FORMULA, data, "exponential", weights=weights).fit()
        return 1 - results.predict_survival(data.assign(z=0), 1).iloc[0] @ weights / weights.sum()

    slopes = [
        (risk(1 + 1e-3 * (unit == k)) - risk(1 - 1e-3 * (unit == k))) / 2e-3 for k in set(unit)
    ]
    results = build(FORMULA + " + cluster(centre)" * centres, data, "exponential").fit()
    found = risks(results, data).iloc[0]
    close(found["estimate"], risk(1.0 + 0 * unit), 1e-8)
    close(found["se"], np.linalg.norm(slopes), 1e-4)


def test_counts_standardise_as_repeated_clusters():
    counted = PAIRS.assign(n=1 + PAIRS.id % 2)
    repeated = pd.concat([PAIRS, PAIRS[counted.n == 2].eval("id = id + 100")], ignore_index=True)
    one = build(FORMULA, counted, "exponential", freq_weights="n").fit()
    other = build(FORMULA, repeated, "exponential").fit()
    close(risks(one, counted), risks(other, repeated), 1e-6, equal_nan=True)


@pytest.mark.parametrize("frailty", ["gamma", "lognormal"])
def test_survival_given_a_time_is_a_ratio_and_quantiles_invert_it(frailty):
    results, new = build(FORMULA, PAIRS, frailty=frailty).fit(), {"z": [1], "w": [0.5]}
    whole = results.predict_survival(new, [0.4, 1.5]).iloc[:, 0]
    close(results.predict_survival(new, 1.5, given=0.4).iloc[0, 0], whole[1.5] / whole[0.4], 1e-9)
    time = results.predict_quantiles(new, 0.3, given=0.4).iloc[0, 0]
    close(results.predict_survival(new, time, given=0.4).iloc[0, 0], 0.7, 1e-5)
    with pytest.raises(ValueError, match="given is for survival"):
        results.get_prediction(new, 1, "hazard", given=0.4)


def test_calibration_keeps_a_frailtys_rows_together():
    one, other = (
        stats.calibration(build(FORMULA + more, PAIRS).fit(), PAIRS, 1, groups=2).summary_frame()
        for more in ("", " + cluster(id)")
    )
    close(one, other, 1e-9)


def test_subgroups_may_leave_out_whole_clusters():
    data = PAIRS.assign(site=(PAIRS.id % 2).where(PAIRS.id > 5))
    known = data.dropna()
    found = effects.subgroups(build(FORMULA, data, "exponential").fit(), data, "z", "site")
    expected = effects.subgroups(build(FORMULA, known, "exponential").fit(), known, "z", "site")
    close(found.summary_frame(), expected.summary_frame(), 1e-5, equal_nan=True)


def test_recurrent_events_have_no_risk_of_one_event():
    results = build(f"{INFECTIONS} + prop(interferon)", CGD).fit()
    with pytest.raises(ValueError, match="events recur"):
        stats.calibration(results, CGD, 0.8)
    with pytest.raises(ValueError, match="events recur"):
        effects.standardize(results, CGD, "interferon", times=[0.8])
    with pytest.raises(ValueError, match="Use plot_fit"):
        results.plot_cox_snell()


@pytest.mark.parametrize("most", [2, 3, 99])
def test_gaps_between_recurrences_are_not_taken_for_subjects(most):
    rows = CGD.groupby("id").head(most)
    results = build("Surv(stop - start, infection) ~ prop(interferon) + frailty(id)", rows).fit()
    with pytest.raises(ValueError, match="gaps between recurrences"):
        effects.standardize(results, rows, "interferon", times=[0.5])
    with pytest.raises(ValueError, match="gaps between recurrences"):
        stats.calibration(results, rows, 0.5)


def test_events_recur_in_a_study_that_stops_at_the_second():
    rows = simulate.recurrent_events(100, followup=3, rng=0).groupby("id").head(2)
    formula = "Surv(start, stop, event) ~ z + frailty(id)"
    twice = pd.concat([rows.assign(start=rows.start * 1.001), rows[:1]], ignore_index=True)
    for data in (rows.assign(id=rows.id // 5), twice):
        assert "recurrent events" in str(build(formula, data, late_entry=False).fit().summary())
    with pytest.warns(DataWarning, match="late_entry marks rows that follow"):
        build(formula, twice, late_entry=True)


@pytest.mark.parametrize(
    ("size", "entry_days", "late_entry"), [(24, 1000, False), (2, 20_000, False), (2, 20_000, True)]
)
def test_members_who_follow_one_another_by_chance_do_not_recur(size, entry_days, late_entry):
    rng = np.random.default_rng(0)
    entry, days = rng.integers(1, entry_days, 600), np.ceil(rng.exponential(1500, 600))
    rows = pd.DataFrame({"entry": entry, "time": entry + days.clip(0, 1000), "event": days < 1000})
    rows = rows.assign(id=rows.index // size, z=rng.integers(0, 2, 600))
    formula = "Surv(entry, time, event) ~ prop(z) + frailty(id)"
    results = build(formula, rows, "exponential", late_entry=late_entry).fit()
    assert "recurrent events" not in str(results.summary())


def test_rows_that_overlap_by_a_day_still_recur():
    early = CGD.assign(start=(CGD.start - 1 / 365).clip(0))
    results = build(INFECTIONS, early, late_entry=False).fit()
    assert "recurrent events" in str(results.summary())
    with pytest.warns(DataWarning, match="late_entry marks rows that follow"):
        SharedFrailty.from_formula(INFECTIONS, early, late_entry=True)
    with pytest.warns(DataWarning, match="late_entry marks rows that follow"):
        build(data=split(LATE, 0.8))


def test_late_entrants_cannot_be_calibrated():
    rows = simulate.semi_competing(200, entry=distributions.uniform(0, 0.3), rng=2)
    model = addhaz.FrailtySemiCompeting.from_formula(
        ILLNESS.format("entry=entry"), rows, baseline="exponential"
    )
    for results, data in (model.fit(), rows), (build().fit(), LATE):
        with pytest.raises(ValueError, match="late entrants are healthier"):
            stats.calibration(results, data, 0.5)
    assert "Alive at" in str(effects.standardize(model.fit(), rows, "z", times=[1], given=0.3))


def test_intervals_are_standardised_but_not_taken_for_exact_times():
    rows = simulate.additive_hazards(200, visits=0.5, rng=1)
    results = addhaz.ProportionalHazards.from_formula(INTERVALS, rows, baseline="exponential").fit()
    expected = 1 - results.predict_survival({"z": [0]}, 1).iloc[0, 0]
    close(risks(results, rows)["estimate"].iloc[0], expected, 1e-9)
    with pytest.raises(ValueError, match="needs exact times"):
        stats.calibration(results, rows, 1)
    with pytest.raises(ValueError, match="uncensored times"):
        stats.modified_residuals(results)


def test_a_missing_illness_is_refused_beside_visits():
    rows = simulate.semi_competing(50, visits=0.5, rng=1)
    rows["event1"] = rows.event1.where(rows.event1 == 1)
    with pytest.raises(ValueError, match="Give 0 for anyone never found ill"):
        addhaz.FrailtySemiCompeting.from_formula(ILLNESS.format("last_free=last_free"), rows)


@pytest.mark.slow
def test_a_peak_of_the_rough_quadrature_alone_is_dropped():
    rows = simulate.semi_competing(300, theta=0, visits=0.5, rng=1000)
    formula = ILLNESS.format("last_free=last_free")
    results = addhaz.FrailtySemiCompeting.from_formula(formula, rows, baseline="weibull").fit()
    assert results.params["theta"] < 1 and not results._curves.solved.rivals
