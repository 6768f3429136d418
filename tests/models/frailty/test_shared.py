"""One frailty for a cluster, or for a subject's recurrent events."""

import io
from itertools import chain

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import addhaz
from addhaz import SharedFrailty, datasets, simulate
from tests.helpers import close, reference

from .test_visits_and_entry import lines, over_frailty

CGD, EYES = datasets.load_cgd(), datasets.load_retinopathy()
INFECTIONS, BLIND = "Surv(start, stop, infection) ~ frailty(id)", "Surv(time, blind) ~ frailty(id)"
LATE = simulate.shared_frailty(
    80, 3, log_ratios={"w": 0.4}, shape=0.8, entry=stats.uniform(0, 0.3), followup=2, rng=1
)
ENTERED = "Surv(entry, time, event) ~ z + prop(w) + frailty(id)"


def build(formula=ENTERED, data=LATE, baseline="weibull", **options):
    options = {"late_entry": True if "entry" in data else None, **options}
    return SharedFrailty.from_formula(formula, data, baseline=baseline, **options)


def split(data, at=0.5):
    """Cut the rows that span a time in two."""
    spans = (data.entry < at) & (data.time > at)
    first = data.assign(time=data.time.mask(spans, at), event=data.event * ~spans, first=True)
    return pd.concat([first, data[spans].assign(entry=at, first=False)], ignore_index=True)


def test_a_gamma_frailty_equals_the_negative_binomial_model():
    expected = reference("follow_up")["gamma"]
    results = build(f"{INFECTIONS} + prop(interferon) + prop(age)", CGD, "exponential").fit()
    close(results.params, expected["estimate"], 1e-6)
    close([results.llf, *results.baseline_params], [expected["llf"], expected["rate"]], 1e-6)


@pytest.mark.parametrize(
    ("name", "formula", "data", "knots"),
    [
        ("cgd", f"{INFECTIONS} + prop(interferon) + prop(female)", CGD, [0.3, 0.7]),
        ("eyes", f"{BLIND} + prop(treated) + prop(adult)", EYES, [1.001, 3.001]),
    ],
    ids=["recurrent", "pairs"],
)
def test_a_lognormal_frailty_equals_the_poisson_mixed_model(name, formula, data, knots):
    expected = reference("follow_up")[f"lognormal_{name}"]
    results = build(formula, data, "piecewise", knots=knots, frailty="lognormal").fit()
    close(results.params, expected["estimate"], 1e-5)
    close(results.baseline_params, expected["rates"], 1e-5)
    close(results.bse.iloc[:2], expected["se"], 1e-4)


@pytest.mark.parametrize("frailty", ["gamma", "lognormal"])
@pytest.mark.parametrize("late_entry", [True, False])
def test_the_likelihood_frailties_and_curves_are_the_definition(frailty, late_entry):
    results = build(frailty=frailty, late_entry=late_entry).fit()
    (b, a, theta), (scale, shape) = results.params, results.baseline_params
    g, chances = over_frailty(frailty, theta)

    def cumulative(t):
        return (t / scale) ** shape * np.exp(a * LATE.w) + b * LATE.z * t

    hazard = (shape * (cumulative(LATE.time) - b * LATE.z * LATE.time)) / LATE.time + b * LATE.z
    during = cumulative(LATE.time) - cumulative(LATE.entry)
    parts = pd.concat([LATE.event, during, cumulative(LATE.entry) * late_entry], axis=1)
    events, total, before = parts.groupby(LATE.id).sum().to_numpy().T[..., None]
    prior = np.exp(-g * before) * chances
    joint = g**events * np.exp(-g * total) * prior / prior.sum(axis=1, keepdims=True)
    close(results.llf, LATE.event @ np.log(hazard) + np.log(joint.sum(axis=1)).sum(), 1e-7)
    mean = joint @ g / joint.sum(axis=1)
    close(results.predict_frailty(), mean, 1e-6)
    close(results.martingale_residuals, LATE.event - mean[LATE.id] * during, 1e-6)
    close(results.predict_mean_events(None, [1]).iloc[0], cumulative(1))
    close(results.predict_survival(None, [1], frailty=2).iloc[0], np.exp(-2 * cumulative(1)))
    marginal = np.exp(-np.outer(cumulative(1), g)) @ chances
    close(results.predict_survival(None, [1]).iloc[0], marginal, 1e-6)


def test_the_test_and_interval_of_theta_come_from_its_profile():
    formula = f"{BLIND} + prop(treated)"
    results, null = (build(formula, EYES, "piecewise", frailty=f).fit() for f in ("gamma", None))
    statistic = 2 * (results.llf - null.llf)
    for test in (results.frailty_test(), results.compare_lr_test(null)):
        close([test.statistic, test.pvalue], [statistic, stats.chi2.sf(statistic, 1) / 2], 1e-5)
    low, high = results.conf_int().loc["theta"]
    assert 0.2 < low < results.params["theta"] < high < 2
    assert "adjusted" not in str(results.summary())
    marginal = addhaz.ProportionalHazards.from_formula(
        "Surv(time, blind) ~ treated + cluster(id)", EYES, baseline="piecewise"
    )
    close(null.summary_frame(), marginal.fit().summary_frame(), 1e-6)


def test_cutting_rows_in_two_changes_nothing():
    whole, data = build().fit(), split(LATE)
    close(build(data=data, late_entry="first").fit().summary_frame(), whole.summary_frame(), 1e-5)
    from_zero = LATE.assign(entry=0.0)
    cut = build(data=split(from_zero), late_entry=None).fit()
    close(cut.params, build(data=from_zero).fit().params, 1e-6)


def test_late_starts_beside_overlaps_are_never_guessed_at():
    day, formula = 1 / 365.25, f"{INFECTIONS} + interferon"
    for arguments in (
        (ENTERED, LATE),
        (formula, CGD.assign(start=CGD.start.mask(CGD.index == 1, 0.1))),
        (formula, CGD.assign(start=np.maximum(CGD.start - day, 0))),
        (formula, CGD.assign(start=CGD.start + (CGD.start > 0) * day / 2, id=CGD.centre)),
    ):
        with pytest.raises(ValueError, match=r"at risk together .* one by one"):
            build(*arguments, late_entry=None)
    for data in (CGD, CGD.assign(start=CGD.start + day / 2), CGD.assign(id=CGD.centre)):
        with pytest.warns(addhaz.DataWarning, match="late_entry marks rows that follow another"):
            build(formula, data, late_entry=True)


def test_subjects_who_enter_centres_one_by_one_are_not_conditioned_on_together():
    rows = simulate.shared_frailty(150, 20, 0.1, scale=5, followup=4.5, rng=0)
    rows["entry"] = np.random.default_rng(0).uniform(0, 0.5, len(rows))
    formula, rows = "Surv(entry, time, event) ~ z + frailty(id)", rows[rows.entry < rows.time]
    results = build(formula, rows, "exponential", late_entry=False).fit()
    assert abs(results.params["z"] - 0.1) < 3 * results.bse["z"] < 0.05
    text = " ".join(str(build(formula, rows, "exponential").fit().summary()).split())
    assert "each 'id' is in the data only if all its late entries were reached" in text
    with pytest.warns(addhaz.ConvergenceWarning, match="refit with late_entry=False"):
        build(formula, rows).fit(maxiter=1)


def test_what_has_no_meaning_here_is_refused_or_warned_of():
    results = build(f"{BLIND} + prop(treated)", EYES).fit()
    with pytest.warns(addhaz.DataWarning, match="not recurrent events on one clock"):
        results.predict_mean_events({"treated": [0]}, [5])
    with pytest.raises(ValueError, match="differ in which rows share a frailty"):
        results.compare_lr_test(build(BLIND, EYES.assign(id=EYES.index // 4)).fit())


def test_the_first_row_of_a_subject_with_one_event_is_a_late_entry():
    data = split(LATE.assign(id=LATE.index))
    with pytest.warns(addhaz.DataWarning, match="No 'id' has more than one event"):
        inferred, told = (build(data=data, late_entry=flag).fit() for flag in (None, "first"))
    assert inferred.llf == told.llf
    assert "240 are late entries" in " ".join(str(inferred.summary()).split())


def test_no_row_of_recurrent_events_is_a_late_entry_even_after_a_gap():
    gaps, formula = CGD.assign(start=CGD.start + 0.001), f"{INFECTIONS} + prop(interferon)"
    results = build(formula, gaps).fit()
    assert results.llf == build(formula, gaps, late_entry=False).fit().llf
    assert "are recurrent events. No row is a late" in " ".join(str(results.summary()).split())


@given(st.integers(0, 1000))
def test_the_order_of_rows_and_the_names_of_clusters_change_nothing(seed):
    rng, formula = np.random.default_rng(seed), f"{INFECTIONS} + prop(interferon)"
    names = dict(zip(range(200), map(str, rng.permutation(200)), strict=True))
    shuffled = CGD.iloc[rng.permutation(len(CGD))].assign(id=lambda d: d.id.map(names))
    first, second = (build(formula, data, "exponential").fit("robust") for data in (CGD, shuffled))
    close(second.bse, first.bse, 1e-6)
    frailties = first.predict_frailty().rename(names)
    close(second.predict_frailty()[frailties.index], frailties, 1e-6)


def test_weights_and_resamples_are_those_of_whole_clusters():
    results, data = build().fit("robust"), LATE.assign(count=1 + LATE.id % 2)
    close(results.bse, np.linalg.norm(results.dfbeta, axis=0))
    assert results.dfbeta.index.equals(pd.Index(range(80), name="id"))
    eyes = build(f"{BLIND} + prop(treated)", EYES[:100], "exponential", frailty=None)
    close(eyes.fit("jackknife", progress=False).bse, eyes.fit().bse, 0.1)
    eyes = build(f"{BLIND} + prop(treated)", EYES, "exponential")
    close(eyes.fit("bootstrap", n_boot=40, rng=0, progress=False).bse, eyes.fit().bse, 0.3)
    close(build(f"{ENTERED} + cluster(id)").fit().bse, results.bse)
    copies = pd.concat([LATE, data[data["count"] == 2].assign(id=data.id + 100)])
    repeated = build(data=copies, baseline="exponential")
    for cov_type in ("information", "robust"):
        counted = build(data=data, baseline="exponential", freq_weights="count").fit(cov_type)
        close(counted.summary_frame(), repeated.fit(cov_type).summary_frame(), 1e-4)
    close(
        build(data=data, baseline="exponential", weights="count").fit().params, counted.params, 1e-6
    )
    assert counted.n_events == data.event @ data["count"]


def test_arrays_strata_saving_tables_and_selection():
    data = LATE.assign(s=LATE.index % 2)
    results = build(f"{ENTERED} + strata(s)", data, "piecewise", knots=1).fit()
    arrays = SharedFrailty(
        data.time, data[["z", "w"]], data.event, ids=data.id, prop=["w"], entry=data.entry,
        strata=data.s, baseline="piecewise", knots=1, late_entry=True,
    ).fit()  # fmt: skip
    close(arrays.summary_frame(), results.summary_frame())
    results.save(file := io.BytesIO())
    loaded = type(results).load(io.BytesIO(file.getvalue()))
    close(loaded.frailty_frame(), results.frailty_frame())
    for kind in ("survival", "cumulative_hazard", "mean_events", "hazard"):
        expected = arrays.get_prediction(data[:2], [1], kind, strata=[0, 1]).summary_frame()
        close(loaded.get_prediction(data[:2], [1], kind).summary_frame(), expected)
    assert len(loaded.plot_fit().axes[0].lines) == 4
    assert len(loaded.plot_survival(data[:2]).axes[0].lines) == 2
    loaded.remove_data()
    assert str(loaded.summary()) == str(results.summary())
    table = str(addhaz.tables.compare([loaded]))
    assert "Frailties" in table and "Observations" in table and "transitions" not in table
    selected = addhaz.stats.stepwise(build(f"{BLIND} + prop(treated) + prop(adult)", EYES))
    assert selected.results.model.formula.endswith("~ prop(treated) + frailty(id)")


def test_times_rounded_up_warn_only_if_that_matters():
    data = simulate.recurrent_events(300, rng=2)
    fine = data.assign(**np.ceil(data[["start", "stop"]] * 100) / 100).query("start < stop")
    assert build("Surv(start, stop, event) ~ z + frailty(id)", fine, "exponential").fit().converged
    data = simulate.shared_frailty(1000, effects=1.0, followup=3, rng=2)
    coarse = data.assign(time=np.ceil(data.time * 2) / 2)
    with pytest.warns(addhaz.DataWarning, match="lie on a grid"):
        build("Surv(time, event) ~ z + frailty(id)", coarse, "exponential").fit()


def test_plot_fit_shows_kaplan_meier_or_nelson_aalen_and_the_predictions():
    data = simulate.shared_frailty(1000, theta=1, censoring=stats.uniform(0, 3), rng=3)
    pairs = build("Surv(time, event) ~ z + frailty(id)", data, "exponential").fit()
    events = simulate.recurrent_events(500, censoring=stats.uniform(0, 3), rng=3)
    recurrent = build("Surv(start, stop, event) ~ z + frailty(id)", events, "exponential").fit()
    times, new = [0.5, 1.5], {"z": [0, 1]}
    curves = addhaz.stats.survival_curves("Surv(time, event) ~ z", data)
    counts = addhaz.stats.survival_curves("Surv(start, stop, event) ~ z", events)
    for results, steps, smooth in (
        (pairs, curves.survival(times).iloc[:, 2], pairs.predict_survival(new, times)),
        (
            recurrent,
            counts.cumulative_hazard(times).iloc[:, 2],
            recurrent.predict_mean_events(new, times),
        ),
    ):
        observed, fitted = lines(results.plot_fit("z"))
        close(np.ravel([curve.asof(times) for curve in observed]), steps)
        close(np.transpose([curve.asof(times) for curve in fitted]), smooth, 0.005)


def test_plot_fit_follows_a_subject_from_row_to_row():
    whole, parts = build().fit(), build(data=split(LATE), late_entry="first").fit()
    for first, second in zip(*(chain(*lines(r.plot_fit())) for r in (whole, parts)), strict=True):
        close(first.asof([0.7, 1.5]), second.asof([0.7, 1.5]), 1e-3)


def test_plot_fit_groups_by_factors_thirds_and_outside_values():
    data = EYES.assign(onset=np.where(EYES.adult, "adult", "child"))
    results = build(f"{BLIND} + prop(onset) + prop(risk)", data).fit()

    def labels(by):
        return [line.get_label() for line in results.plot_fit(by).axes[0].lines[1::2]]

    assert labels("onset") == ["onset = adult: fitted", "onset = child: fitted"]
    assert labels(data.treated[::-1]) == ["treated = 0: fitted", "treated = 1: fitted"]
    assert len(labels(data.id)) == 3
    with pytest.raises(ValueError, match=r"by=data\['treated'\]"):
        results.plot_fit("treated")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Surv(time, event) ~ z", {}, r"Add a term such as frailty\(id\)"),
        (f"{ENTERED} + frailty(w)", {}, r"Only one frailty\(\) term"),
        (f"{ENTERED} + z:frailty(id)", {}, "cannot be part of an interaction"),
        ("Surv(time, event) ~ z + frailty(id * 0)", {}, "puts every row in one cluster"),
        (f"{ENTERED} + cluster(z)", {}, r"cluster\(\) must be the same for all rows with one 'id'"),
        (ENTERED, {"weights": "time"}, "weights must be the same for all rows"),
        (ENTERED, {"late_entry": "time"}, "'time' must be True or False"),
        (ENTERED, {"frailty": "stable"}, "lognormal"),
        ("Surv(time, entry, event) ~ z + frailty(id)", {}, "must be later than"),
    ],
)
def test_bad_input_is_refused(formula, options, message):
    with pytest.raises(ValueError, match=message):
        build(formula, **options)


def test_other_models_point_here():
    with pytest.raises(ValueError, match="Use SharedFrailty"):
        addhaz.ProportionalHazards.from_formula(BLIND, EYES)
