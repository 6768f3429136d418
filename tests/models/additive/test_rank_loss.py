"""PartlyAalen estimates whatever can be estimated where its time-varying terms lose rank."""

import pickle
import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from addhaz import AdditiveHazards, DataWarning, PartlyAalen, PartlyAalenResults
from tests import naive
from tests.helpers import ROOT, close, messy, reference_data, small_blocks

# The spans in which nobody of a level is seen.
ABSENCES = {
    "early": {"C": (0, 1)},
    "gap": {"C": (1, 1.5)},
    "late": {"C": (1.5, 99)},
    "reference early": {"A": (0, 1)},
    "reference gap": {"A": (1, 1.5)},
    "reference late": {"A": (1.5, 99)},
    "two at once": {"A": (1, 2), "B": (1.5, 2.5)},
    "never full": {"A": (1, 99), "C": (0, 1.5)},
}
each_absence = pytest.mark.parametrize("absence", ABSENCES)
TIMES = [0, 0.4, 1, 1.2, 1.5, 2.2, 3]
NEW = pd.DataFrame({"g": list("ABCB"), "a": [0.5, -1, 0, 1], "c": [2, 1, 3, 2.5], "s": 1})


def cohort(absence, nobs=75, ties=True):
    rows = messy(nobs, seed=1, ties=ties).assign(g=np.resize(list("ABC"), nobs), start=0.0)
    rows = rows.assign(stop=rows.time + 0.5, id=np.arange(nobs))
    for level, (start, stop) in ABSENCES[absence].items():
        own = rows[rows.g == level]
        before = own.assign(stop=own.stop.clip(upper=start), event=own.event * (own.stop <= start))
        rows = pd.concat([rows[rows.g != level], before, own.assign(start=stop)], ignore_index=True)
    return rows[rows.start < rows.stop].reset_index(drop=True)


def fit(terms, rows, cov_type=None, weights=None, **options):
    model = PartlyAalen.from_formula(f"Surv(start, stop, event) ~ {terms}", rows, weights=weights)
    return model.fit(cov_type, **options)


def design(rows):
    return np.c_[rows.g == "B", rows.g == "C", rows.c]


def define(rows, **options):
    return naive.Naive(rows.stop, rows.event, rows.a, design(rows), rows.start, **options)


def text(results):
    return " ".join(str(results.summary()).split())


def unknown():
    return pytest.warns(DataWarning, match="cannot be estimated")


@contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*cannot be estimated")
        yield


def test_events_before_anyone_is_exposed_count():
    # R: survfit(..., stype=2) on the rows with z = 0.
    results = fit("z", reference_data("late_exposure"))
    survival = results.predict_survival({"z": [0]}, [0.5, 1, 3])[0]
    assert_allclose(survival, [0.851, 0.702, 0.468], atol=6e-4)
    with unknown():
        assert results.predict_survival({"z": [1]}, [0.5, 3]).isna().all(axis=None)
    with unknown():
        assert results.cumulative_coefficients().isna().all().tolist() == [False, True]


def test_a_gap_in_one_group_leaves_the_other_alone():
    rng, nobs = np.random.default_rng(0), 4000
    g = rng.integers(0, 2, nobs)
    start = 3.0 * rng.integers(0, 2, nobs) * g
    time, end = start + rng.exponential(1 / (0.2 + 0.1 * g)), np.where(g & (start == 0), 1, 6)
    rows = pd.DataFrame({"start": start, "stop": time.clip(max=end), "event": time < end, "g": g})
    with unknown() as caught:
        survival = fit("g", rows).predict_survival({"g": [0, 1]}, [5])
    # R: survfit(..., stype=2) on the rows with g = 0.
    close(survival.iloc[0], [0.3355313497, np.nan], equal_nan=True)
    assert len(caught) == 1


def test_an_older_file_is_summarised_as_a_new_fit_is():
    results = PartlyAalenResults.load(ROOT / "tests" / "saved" / "rank_loss" / "gap.pickle")
    fresh = fit("g + const(a)", cohort("gap", 90))
    assert text(results) == text(fresh)
    results.remove_data()
    assert text(pickle.loads(pickle.dumps(results))) == text(fresh)


@each_absence
def test_each_level_of_a_factor_has_its_nelson_aalen_curve(absence):
    rows = cohort(absence)
    results = fit("g", rows)
    for level in "ABC":
        own, (lost, _) = rows[rows.g == level], ABSENCES[absence].get(level, (99, 99))
        steps = np.array([1 / ((own.start < t) & (t <= own.stop)).sum() for t in own.stop])
        counted = own.event.to_numpy() * np.greater_equal.outer(TIMES, own.stop.to_numpy())
        missing = np.where(np.greater(TIMES, lost), np.nan, 0)
        with unknown() if lost < 99 else warnings.catch_warnings():
            got = results.get_prediction({"g": [level]}, TIMES, "cumulative_hazard")
        close(got.predicted[0], counted @ steps + missing, equal_nan=True)
        close(got.se[0] ** 2, counted @ steps**2 + missing, equal_nan=True)


@each_absence
@pytest.mark.parametrize("robust", [False, True])
def test_against_the_definition(absence, robust):
    rows = cohort(absence)
    results = fit("g + c + const(a)" + " + cluster(id)" * robust, rows, None, "w" * robust or None)
    expected, groups = define(rows, weights=rows.w if robust else None), rows.id if robust else None
    close(results.params, expected.params)
    close(results.cov_params(), naive.variance(expected.influences(robust), groups))
    close(results.martingale_residuals, expected.martingale_residuals())

    def check(values, errors, x, z):
        curves = [expected.curve(x, z, t, robust=robust) for t in TIMES]
        close(values, [value for value, _ in curves], equal_nan=True)
        close(errors**2, [naive.variance(parts, groups) for _, parts in curves], equal_nan=True)

    # Few rows and many rows take different routes to the variance.
    for new in (NEW, pd.concat([NEW, NEW], ignore_index=True)):
        with unknown():
            got = results.get_prediction(new, TIMES, "cumulative_hazard", monotone=False)
        for i, x in enumerate(design(NEW)):
            check(got.predicted[i], got.se[i], np.r_[1, x], NEW.a[i])
    with unknown():
        values, errors = results.cumulative_coefficients(TIMES), results.cumulative_bse(TIMES)
    for name, x in zip(values, np.eye(4), strict=True):
        check(values[name], errors[name], x, 0)


@each_absence
@pytest.mark.parametrize("method", ["ols", "wls"])
def test_coding_units_and_order_change_no_prediction(absence, method):
    rows = cohort(absence)
    first = fit("g + c + const(a)", rows, "robust", method=method)
    second = fit("I(1e6 + 50 * c) + C(g, Sum) + const(a)", rows[::-1], "robust", method=method)
    with unknown():
        frames = [one.get_prediction(NEW, TIMES).summary_frame() for one in (first, second)]
    close(*frames, 1e-7, equal_nan=True)
    close(first.params, second.params, 1e-7)
    assert np.isfinite(frames[0].loc[1].iloc[:5]).all(axis=None)


@pytest.mark.parametrize("absence", ["reference gap", "never full"])
def test_the_jackknife_equals_refitting(absence):
    rows, terms = cohort(absence, 36), "g + const(a) + cluster(id)"
    expected = naive.jackknife(lambda d: fit(terms, d).params, rows, rows.id)
    close(fit(terms, rows, "jackknife").cov_params(), expected)
    strata = AdditiveHazards.from_formula("Surv(start, stop, event) ~ a + strata(g)", rows)
    close(fit(terms, rows).params, strata.fit().params)


def test_loaded_results_and_small_blocks(monkeypatch):
    rows = cohort("reference late", ties=False).drop(columns="start")
    model = PartlyAalen.from_formula("Surv(stop, event) ~ g + c + const(a)", rows)
    results = model.fit("robust")
    with unknown():
        expected = results.get_prediction(NEW, TIMES).summary_frame()
    small_blocks(monkeypatch)
    with unknown():
        loaded = pickle.loads(pickle.dumps(results)).get_prediction(NEW, TIMES)
    close(loaded.summary_frame(), expected, equal_nan=True)
    assert loaded.predicted.isna().sum().tolist() == [2, 0, 0, 0]


@pytest.mark.parametrize("absence", ["gap", "reference gap", "late"])
def test_strata_are_like_levels_once_they_have_entered(absence):
    rows = cohort(absence)
    with quietly():
        strata, factor = (
            fit(f"{g} + c + const(a)", rows).get_prediction(NEW, TIMES).summary_frame()
            for g in ("strata(g)", "g")
        )
    close(strata, factor, equal_nan=True)


def test_a_level_that_is_absent_from_one_stratum_only():
    rows = cohort("gap", 120)
    rows = rows[(rows.g != "C") | (rows.s == 0)].assign(s=lambda d: d.s.where(d.g != "B", 1))
    expected = naive.Naive(rows.stop, rows.event, rows.a, np.c_[design(rows), rows.s], rows.start)
    with unknown():
        got = fit("g + c + const(a) + strata(s)", rows).predict_cumulative_hazard(
            NEW, TIMES, monotone=False
        )
    for i, x in enumerate(design(NEW)):
        curve = [expected.curve(np.r_[1, x, 1], NEW.a[i], t)[0] for t in TIMES]
        close(got[i], curve, equal_nan=True)


def test_staggered_entry_starts_the_curves_once_the_rank_has_built_up():
    rows = cohort("early")
    rows["start"] += np.random.default_rng(0).uniform(0, 0.3, len(rows))
    expected, results = define(rows), fit("g + c + const(a)", rows)
    got = results.predict_cumulative_hazard(NEW[:2], TIMES, monotone=False)
    for i, x in enumerate(design(NEW[:2])):
        close(got[i], [expected.curve(np.r_[1, x], NEW.a[i], t)[0] for t in TIMES])
    sound = fit("c + const(a)", rows)
    assert f"start at time {np.sort(rows.start)[1]:g}" in text(sound)
    assert np.isfinite(sound.cumulative_bse()).all(axis=None)


def test_the_remedy_in_the_warning_works():
    rows = cohort("gap")
    with pytest.warns(DataWarning, match="start follow-up at time 1.5"):
        fit("g", rows).cumulative_coefficients([2])
    later = rows[rows.stop > 1.5].assign(start=lambda d: d.start.clip(lower=1.5))
    assert np.isfinite(fit("g", later).cumulative_coefficients([2])).all(axis=None)


def test_a_column_that_only_marks_the_period_is_refused():
    rows = cohort("gap").query("g == 'C'").assign(period=lambda d: 1 * (d.start > 0))
    with pytest.raises(ValueError, match=r"'period' is collinear .* in every risk set"):
        fit("c + period", rows)


@pytest.mark.parametrize("absence", ["early", "gap", "late"])
def test_tests_and_bands_of_the_other_levels_use_all_their_events(absence):
    rows = cohort(absence, 600, ties=False)
    results = fit("g", rows)
    tests = results.test_effects(199)
    with unknown():
        values, errors = results.cumulative_coefficients(), results.cumulative_bse()
        band = results.cumulative_conf_int(simultaneous=True, n_sim=199)
    inside = values.index <= tests.stop
    name, other = values.columns[1:]
    value, se = values.loc[inside, name], errors.loc[inside, name]
    close(tests.statistic.no_effect[name], (value.abs() * se.max() / (se**2 + se.max() ** 2)).max())
    assert tests.start == 0
    assert tests.stop > 3
    assert np.isfinite(band.loc[inside, name]).all(axis=None)
    assert (band.loc[inside, (other, "upper")].isna() == values.loc[inside, other].isna()).all()
    assert np.isfinite(tests.pvalue).all(axis=None)
    with unknown():
        assert len(results.plot_cumulative(n_sim=19).axes) == 3


def test_bands_are_unknown_where_every_curve_is():
    with unknown():
        band = fit("g", cohort("reference early", 300)).cumulative_conf_int(simultaneous=True)
    assert band.isna().all(axis=None)


def test_a_curve_with_a_gap_is_tested_on_the_steps_that_can_be_estimated():
    rows = cohort("gap", 600, ties=False)
    results = fit("g + c + const(a)", rows)
    tests, expected, x = results.test_effects(19), define(rows), np.eye(4)[2]
    steps = [s for s in expected.steps if s.right <= tests.stop and expected.estimable(x, s)]
    moves = [
        x @ s.solve @ (s.events - expected.span(s) * expected.z @ expected.params) for s in steps
    ]
    path, elapsed = np.cumsum(moves), np.cumsum([expected.span(s) for s in steps])
    departure = (path - path[-1] * elapsed / elapsed[-1])[[s.events.any() for s in steps]]
    close(tests.statistic.constant_effect.iloc[2], np.abs(departure).max())


def test_equivalence_is_shown_only_while_the_curve_is_known():
    rows = cohort("gap", 300)
    results = fit("g", rows)
    _, known, broken = results.cumulative_coefficients([1])
    alone = fit("g", rows[rows.g != "C"]).equivalence_test(known, 1, tau=3)
    close(results.equivalence_test(known, 1, tau=3).statistic, alone.statistic)
    with unknown():
        assert results.equivalence_test(broken, 9).tau == 1
    with unknown():
        test = results.equivalence_test(broken, 9, tau=3)
    assert np.isnan(test.pvalue)
    assert not test.reject


@pytest.mark.parametrize(
    ("absence", "names"), [("gap", r"g\[T.C\]' after time 1\b"), ("reference late", "Intercept")]
)
def test_the_summary_names_the_curves_that_stop(absence, names):
    assert pd.Series(text(fit("g", cohort(absence)))).str.contains(f"estimated.*{names}")[0]


def with_outlier(value):
    rows = messy(200, seed=1, ties=False).assign(start=0.0, stop=lambda rows: rows.time + 0.5)
    rows.loc[rows.stop.sort_values().index[50], "c"] = value
    return rows


def test_an_extreme_value_that_passes_for_a_loss_of_rank_is_named():
    with pytest.warns(DataWarning, match=r"'c' is extreme in row \d+, as far as 1e\+09"):
        results = fit("c + const(a)", with_outlier(1e9))
    assert "'c' is extreme" in str(results.summary())


def test_a_large_value_that_costs_no_rank_is_fitted_without_a_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        large, larger = (fit("c + const(a)", with_outlier(value)) for value in (1e5, 1e6))
    assert_allclose(larger.params, large.params, rtol=1e-3)
