"""Treatment and sampling weights, as every model takes them."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from addhaz import AdditiveHazards, DataWarning, stats
from addhaz.effects import sampling_weights, standardize, subgroups, treatment_weights
from tests import every_model
from tests.effects import staged
from tests.effects.staged import assert_covariance, logistic, ones, summed

DATA = staged.cohort(300)
DATA["s"], DATA["psu"], DATA["p"] = DATA.index % 3, DATA.index % 40, 0.05 / DATA["w"]
DATA["drawn"] = (DATA["event"] == 1) | (DATA.index % 2 == 0)
VISITS = staged.visits(np.random.default_rng(2), 300)
SURV, COUNTING = "Surv(time, event) ~ ", "Surv(start, stop, event) ~ "
TREATMENT = treatment_weights("a ~ c", DATA)
SURVEY = {"probability": "p", "strata": "s", "units": "psu"}
TWO_PHASE = {"probability": None, "selected": "drawn", "strata": "event"}


def fit(weights, right="a", data=DATA, left=SURV, **options):
    return AdditiveHazards.from_formula(left + right, data, weights=weights, **options).fit()


def text(found):
    return " ".join(str(found.summary()).split())


@every_model.each_model
@pytest.mark.filterwarnings("ignore::addhaz.NegativeHazardWarning")
def test_every_model_allows_for_estimated_weights_and_saves_them(name):
    data = every_model.clean()
    data["t"] = (data["k"] + 30 * data["a"] > 90) * 1
    if name == "SharedFrailty":
        data[["a", "t"]] = data.groupby("family")[["a", "t"]].transform("first")
    subject = "family" if name == "SharedFrailty" else None
    weights = treatment_weights("t ~ a", data, stabilize=False, subject=subject)
    results = every_model.build(name, data, ["t"], weights=weights).fit()
    known = every_model.build(name, data, ["t"], weights=weights.values).fit()
    data = data.groupby(subject).first() if subject else data
    x, t, own = ones(data["a"]), data["t"].to_numpy(), known.dfbeta.to_numpy()
    p = logistic(x, t, np.ones(len(t)))(x)[:, 1]
    scores = x * (t - p)[:, None]
    whole = own - scores @ np.linalg.solve((x.T * p * (1 - p)) @ x, scores.T @ own)
    assert_allclose(results.params, known.params)
    assert_covariance(results.cov_params(), summed(whole), 1e-7)
    assert "allows for the estimation of the treatment weights" in text(results)

    file = io.BytesIO()
    results.save(file)
    assert b"Weighting" not in file.getvalue()
    loaded = pickle.loads(file.getvalue())
    assert_allclose(loaded.dfbeta, whole, atol=1e-9)
    assert_allclose(loaded.model.fit().bse, results.bse)


def test_removing_the_data_removes_the_first_stage():
    file = io.BytesIO()
    fit(TREATMENT).save(file, remove_data=True)
    assert b"slopes" not in file.getvalue()
    assert text(pickle.loads(file.getvalue())) == text(fit(TREATMENT))


def test_weights_pickle_print_and_plot():
    for weights in (TREATMENT, sampling_weights(DATA, **SURVEY)):
        copy = pickle.loads(pickle.dumps(weights))
        assert_allclose(fit(copy).bse, fit(weights).bse)
        assert "effective size" in repr(copy) and "assume" in text(copy)
        assert copy.plot().axes[0].get_xlabel() in ("Weight", "Standardised mean difference")
        w = weights.values
        assert_allclose(weights.effective_size, w.sum() ** 2 / (w @ w))


def test_a_saturated_model_balances_exactly():
    balance = treatment_weights("a ~ k", DATA).balance
    groups = (DATA["k"] == "r").groupby(DATA["a"])
    before = groups.mean().diff()[1] / np.sqrt(groups.var().mean())
    assert_allclose(balance.loc["k[T.r]"], [before, 0], atol=1e-9)


def test_rows_are_matched_by_label_or_by_position():
    expected = fit(TREATMENT).bse.to_numpy()
    assert_allclose(fit(TREATMENT, data=DATA.sample(frac=1, random_state=0)).bse, expected)
    assert_allclose(fit(TREATMENT, data={k: DATA[k].to_numpy() for k in DATA}).bse, expected)
    arrays = AdditiveHazards(DATA["time"], DATA[["a"]], DATA["event"], weights=TREATMENT)
    assert_allclose(arrays.fit().bse, expected)
    repeated = DATA.set_axis(DATA.index // 3)
    assert_allclose(fit(treatment_weights("a ~ c", repeated), data=repeated).bse, expected)
    assert_allclose(
        fit(TREATMENT, data=DATA[DATA["g"] > 0]).bse, fit(TREATMENT, subset="g > 0").bse
    )


@pytest.mark.parametrize("design", [None, SURVEY, TWO_PHASE])
def test_labels_that_have_passed_to_other_rows_are_refused(design):
    weights = TREATMENT if design is None else sampling_weights(DATA, **design)
    for moved in (DATA.sort_values("c"), DATA[DATA["g"] > 0]):
        with pytest.raises(ValueError, match="made from other rows"):
            fit(weights, data=moved.reset_index(drop=True))
    recoded = DATA.assign(time=DATA["time"] * 12, a=1 - DATA["a"], c=DATA["c"].round())
    assert_allclose(fit(weights, data=recoded).tvalues, -fit(weights).tvalues)


@pytest.mark.parametrize("strata", [None, "a"])
def test_a_case_cohort_sample_whose_weights_ignore_the_cases_warns(strata):
    data = DATA.assign(event=DATA["event"] * (DATA.index % 3 == 0))
    chosen = (data["event"] == 1) | (data.index % 5 == 0)
    weights = sampling_weights(data, probability=None, selected=chosen, strata=strata)
    with pytest.warns(DataWarning, match="add 'event' to the strata="):
        assert "are biased" in text(fit(weights, data=data))
    with pytest.warns(DataWarning, match="add 'event' to the strata="):
        AdditiveHazards(data["time"], data[["a"]], data["event"], weights=weights)


def test_a_row_without_a_weight_is_left_out_of_the_fit():
    gaps = DATA.assign(c=DATA["c"].mask(DATA.index < 9))
    weights = treatment_weights("a ~ c", gaps)
    assert "9 incomplete row(s)" in text(weights)
    complete = fit(treatment_weights("a ~ c", DATA[9:]), data=DATA[9:])
    assert_allclose(fit(weights, data=gaps).bse, complete.bse)


@pytest.mark.parametrize("cov_type", ["bootstrap", "jackknife", "sandwich"])
def test_other_covariances_say_that_they_take_the_weights_as_known(cov_type):
    model = AdditiveHazards.from_formula(SURV + "a", DATA, weights=TREATMENT)
    assert "does not allow for the estimation" in text(model.fit(cov_type, n_boot=5, rng=0))


def test_what_is_built_on_a_fit_takes_such_weights():
    gaps = DATA.assign(b=DATA["b"].mask(DATA.index < 9))
    found = subgroups(fit(TREATMENT, data=gaps), gaps, "a", ["b"])
    assert_allclose(found.bse.iloc[-2], fit(TREATMENT, "a * b", gaps).bse["a"])
    curves = [
        stats.survival_curves(SURV + "a", DATA, weights=w) for w in (TREATMENT, TREATMENT.values)
    ]
    pd.testing.assert_frame_equal(*(one.summary_frame() for one in curves))


def test_a_treatment_that_never_changes_is_modelled_once():
    data = VISITS.assign(a=VISITS.groupby("id")["a"].transform("first"))
    first = data.drop_duplicates("id")
    whole = first.assign(**data.groupby("id")[["stop", "event"]].last().set_axis(first.index))
    split = fit(treatment_weights("a ~ marker", data, subject="id"), data=data, left=COUNTING)
    merged = fit(treatment_weights("a ~ marker", whole), data=whole, left=COUNTING)
    assert_allclose([split.params, split.bse], [merged.params, merged.bse])


def test_a_treatment_that_nobody_stops_is_modelled_until_it_starts():
    data = VISITS.assign(a=VISITS.groupby("id")["a"].cummax())
    data["previous"] = data.groupby("id")["a"].shift(fill_value=0)
    weights = treatment_weights("a ~ previous + marker", data, stabilize="~ previous", subject="id")
    steps = treatment_weights("a ~ marker", data[data["previous"] == 0]).values
    assert_allclose(
        weights.values, steps.reindex(data.index).fillna(1).groupby(data["id"]).cumprod()
    )


def test_visits_must_be_in_order_complete_and_declared():
    backward = VISITS[::-1]
    with pytest.raises(ValueError, match="Sort the data by time"):
        fit(treatment_weights("a ~ marker", backward, subject="id"), data=backward, left=COUNTING)
    with pytest.warns(DataWarning, match="Give treatment_weights the subject="):
        fit(treatment_weights("a ~ marker", VISITS), data=VISITS, left=COUNTING)
    gap = VISITS.assign(marker=VISITS["marker"].mask(VISITS["start"] == 0.5, np.nan))
    gap.loc[100:, "marker"] = VISITS["marker"]
    with pytest.warns(DataWarning, match="later row"):
        lost = treatment_weights("a ~ marker", gap, subject="id").values.isna()
    assert lost.equals(gap["marker"].isna().groupby(gap["id"]).cummax())


def test_positivity_warns_and_reaches_the_summary_of_the_fit():
    data = DATA.assign(z=DATA["c"] + 1.7 * DATA["a"])
    with pytest.warns(DataWarning, match="Positivity is in doubt"):
        weights = treatment_weights("a ~ z", data)
    assert "Positivity" in text(fit(weights))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("a ~ c + I(a * 2)", {}, "both sides"),
        ("a ~ c + copy", {}, "separated perfectly by 'copy'"),
        ("a ~ c + rare", {}, "separated perfectly by 'rare'"),
        ("k ~ c + rare", {}, "separated perfectly by 'rare'"),
        ("a ~ c + I(2 * c)", {}, "collinear"),
        ("m ~ c", {}, "weights need categories"),
        ("I(m > 3) ~ c", {}, "must be a column"),
        ("~ c", {}, "must be a formula"),
        ("aa ~ c", {}, "no column 'aa'"),
        ("k ~ c", {"target": "treated"}, "two treatments"),
        ("a ~ c", {"truncate": 10}, "must be a quantile"),
        ("a ~ c", {"truncate": (0.9, 0.1)}, "must be a quantile"),
        ("a ~ c", {"stabilize": 1.5}, "True, False or a formula"),
    ],
)
def test_treatment_weights_refuse(formula, options, message):
    rare = ((DATA["a"] == 1) & (DATA["k"] == "q") & (DATA.index < 40)) * 1
    with pytest.raises(ValueError, match=message):
        treatment_weights(formula, DATA.assign(copy=DATA["a"], rare=rare), **options)


def test_covariates_may_be_missing_outside_the_second_phase():
    data = DATA.assign(m=DATA["m"].where(DATA["drawn"]))
    weights = sampling_weights(data, **TWO_PHASE)
    found = fit(weights, "a + m", data, missing="raise")
    own = fit(weights.values, "a + m", data).dfbeta
    rest = own[data["event"][own.index] == 0]
    share = len(rest) / (data["event"] == 0).sum()
    expected = (
        summed(own.drop(rest.index)) + share * summed(rest) + (1 - share) * len(rest) * rest.cov()
    )
    assert_covariance(found.cov_params(), expected.to_numpy(), 1e-10)
    assert "Rows dropped: 0" in text(found)
    given = {"selected": "drawn", "probability": np.where(data["event"], 1, share)}
    assert_allclose(fit(sampling_weights(data, **given), "a + m", data).bse, found.bse)


def test_a_second_phase_of_random_size_is_not_centred():
    weights = sampling_weights(DATA, selected="drawn", probability=np.where(DATA["event"], 1, 0.6))
    assert_allclose(fit(weights).bse, fit(weights.values).bse)
    with pytest.warns(DataWarning, match="add up to"):
        sampling_weights(DATA, selected="drawn", probability=0.5)


def test_a_designs_units_hold_a_subjects_rows():
    pieces = DATA.assign(id=DATA.index, start=0.0, stop=DATA["time"], case=DATA["event"])
    half = pieces["time"] / 2
    parts = [pieces.assign(stop=half, event=0), pieces.assign(start=half)]
    pieces = pd.concat(parts, ignore_index=True)
    for design, more in ((SURVEY, {}), (TWO_PHASE, {"strata": "case", "units": "id"})):
        weights = sampling_weights(pieces, **{**design, **more})
        split = fit(weights, "a + cluster(id)", pieces, COUNTING)
        whole = fit(sampling_weights(DATA, **design))
        assert_allclose(split.bse, whole.bse)
    pair = ((split, pieces), (whole, DATA))
    assert_allclose(*(standardize(*one, "a", 1.0).summary_frame() for one in pair), rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"probability": "w"}, "pass 1 / w"),
        ({"probability": None}, "A survey needs"),
        ({"probability": DATA["p"].mask(DATA.index == 4)}, "missing in row 4"),
        ({"strata": "psu"}, "has one unit"),
        ({"calibrate": "~ c"}, "must give the totals"),
        ({"calibrate": {"k": {"p": 5, "q": 5}}}, "Merge levels"),
        ({"calibrate": {"a": {0: 5, 1: 5}, "b": {0: 5, 1: 6}}}, "same population"),
        ({"calibrate": {"a": {0: 5, 1: 5}, "c": 50}}, "No positive weights"),
        ({"selected": "g"}, "neither 0 nor 1"),
        ({"selected": "drawn"}, "varies within a unit"),
        (
            {**TWO_PHASE, "units": None, "strata": "drawn"},
            "Nobody is selected in the stratum False",
        ),
        ({**TWO_PHASE, "units": None, "calibrate": ["gap"]}, "'gap' for the whole cohort"),
        ({**TWO_PHASE, "units": None, "calibrate": ["drawn"]}, "cannot be calibrated to 'drawn"),
    ],
)
def test_sampling_weights_refuse(options, message):
    with pytest.raises(ValueError, match=message):
        sampling_weights(DATA.assign(gap=DATA["c"].where(DATA["drawn"])), **{**SURVEY, **options})


def test_a_fit_refuses_what_the_weights_do_not_describe():
    with pytest.raises(ValueError, match="freq_weights"):
        fit(TREATMENT, freq_weights=DATA["g"] + 1)
    with pytest.raises(ValueError, match="several of the design's units"):
        fit(sampling_weights(DATA, **SURVEY), "a + cluster(family)")
    with pytest.raises(ValueError, match="not what was sampled"):
        fit(sampling_weights(DATA, **TWO_PHASE), "a + cluster(family)")


@pytest.mark.parametrize(
    "stored", [pd.DataFrame.convert_dtypes, lambda d: d.astype({"time": "f4"})]
)
def test_moved_rows_are_known_in_any_storage_and_among_arrays(stored):
    data = stored(DATA)
    weights, moved = treatment_weights("a ~ c", data), data.sort_values("c", ignore_index=True)
    with pytest.raises(ValueError, match="made from other rows"):
        fit(weights, data=moved)
    with pytest.raises(ValueError, match="made from other rows"):
        AdditiveHazards(moved["time"], moved[["a"]], moved["event"], weights=weights)


def test_a_design_that_takes_pieces_of_follow_up_for_subjects_warns():
    pieces = stats.split_follow_up(DATA, [0.55, 1.05], time="time", event="event")
    with pytest.warns(DataWarning, match="the subjects as units="):
        fit(sampling_weights(pieces, probability="p"), "a", pieces, "Surv(start, time, event) ~ ")


def test_confounders_are_not_needed_once_a_lasting_treatment_has_started():
    data = VISITS.assign(a=VISITS.groupby("id")["a"].cummax())
    data["previous"] = data.groupby("id")["a"].shift(fill_value=0)
    gaps = data.assign(marker=data["marker"].where(data["previous"] == 0))
    weights = [treatment_weights("a ~ previous + marker", d, subject="id") for d in (data, gaps)]
    assert_allclose(weights[0].values, weights[1].values)


@pytest.mark.filterwarnings("ignore:Intervals overlap")
@pytest.mark.parametrize("share", [0.02, 0.5])
def test_relatives_who_enter_at_whole_ages_are_not_one_subject(share):
    rng = np.random.default_rng(0)
    start, c = rng.integers(40, 70, 4000), rng.normal(size=4000)
    data = pd.DataFrame({"start": start, "stop": start + rng.integers(1, 6, 4000), "c": c})
    data = data.assign(a=rng.integers(2, size=4000), event=rng.random(4000) < share)
    data["family"] = data.index // 2
    found = fit(treatment_weights("a ~ c", data), "a + cluster(family)", data, COUNTING)
    assert "several rows" not in text(found)


def test_an_id_column_settles_whether_whole_ages_are_pieces():
    rng, n = np.random.default_rng(0), 4000
    start = rng.integers(40, 80, n)
    data = pd.DataFrame({"start": start, "stop": start + rng.integers(1, 6, n), "id": range(n)})
    data = data.assign(event=rng.random(n) < 0.05, a=rng.integers(2, size=n), p=0.1)
    with pytest.warns(DataWarning, match="If subjects have several rows"):
        doubted = fit(sampling_weights(data, probability="p"), "a", data, COUNTING)
    settled = fit(sampling_weights(data, probability="p", units="id"), "a", data, COUNTING)
    assert_allclose(settled.bse, doubted.bse)


def test_a_recoded_series_is_not_taken_for_moved_rows():
    data = DATA.assign(status=DATA["event"] * (1 + DATA.index % 2), days=DATA.index + 1)
    data = data[["days", "status", "a", "c"]]
    weights = treatment_weights("a ~ c", data)
    for time in (data["days"] / 365.25, data["days"] // 7 + 1):
        arrays = time, 1 - data["a"], data["status"] == 2
        plain = AdditiveHazards(*(v.to_numpy() for v in arrays), weights=weights).fit()
        assert_allclose(AdditiveHazards(*arrays, weights=weights).fit().bse, plain.bse)


def test_resampled_rows_are_not_taken_for_a_recoding():
    data = DATA[["time", "event", "a", "c"]].sort_values("a").reset_index(drop=True)
    drawn = data.groupby("a").sample(frac=1, replace=True, random_state=1).reset_index(drop=True)
    with pytest.raises(ValueError, match="made from other rows"):
        fit(treatment_weights("a ~ c", data), "a", drawn)
