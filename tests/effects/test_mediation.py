"""Mediation and instruments, as users call them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from addhaz import AdditiveHazards, DataWarning, tables
from addhaz.effects import instrumental, mediation, sampling_weights
from tests.effects import staged

DATA = staged.cohort(400)
SURV = "Surv(time, event) ~ "


def mediate(right="a + m + c", mediators="m ~ a + c", data=DATA, left=SURV, **options):
    return mediation(left + right, data, mediators=mediators, **{"exposure": "a", **options})


def instrument(right="x + c", first_stage="x ~ g + c", data=DATA, left=SURV, **options):
    return instrumental(left + right, data, first_stage=first_stage, **options)


def same(first, second):
    assert_allclose([first.params, first.bse], [second.params, second.bse], rtol=1e-6)


def text(found):
    return " ".join(str(found.summary()).split())


ANALYSES = {
    "product": mediate,
    "weighting": lambda right="a + b + c", **more: mediate(right, "b ~ a + c", **more),
    "instrument": instrument,
}
RIGHT = {"product": "a + m + c", "weighting": "a + b + c", "instrument": "x + c"}
each_analysis = pytest.mark.parametrize("name", ANALYSES)


@each_analysis
def test_effects_print_plot_pickle_and_go_into_tables(name):
    before, found = DATA.copy(), ANALYSES[name]()
    pd.testing.assert_frame_equal(DATA, before)
    assert " must " in text(found) and text(pickle.loads(pickle.dumps(found))) == text(found)
    frame = found.summary_frame(per=100)
    assert list(frame) == ["estimate", "se", "pvalue", "ci_lower", "ci_upper"]
    assert_allclose(frame["estimate"], found.params * np.where(frame.index == "proportion", 1, 100))
    assert len(found.plot().axes[0].get_yticks()) == 3
    assert frame.index[-1] in str(tables.compare([found]))


@each_analysis
def test_a_subjects_rows_count_once(name):
    whole = DATA.assign(id=DATA.index, entry=0.0)
    long = whole[whole["time"] > 1]
    first = whole.assign(
        time=whole["time"].clip(upper=1), event=whole["event"] * (whole["time"] <= 1)
    )
    options = {
        "data": pd.concat([first, long.assign(entry=1.0)]),
        "left": "Surv(entry, time, event) ~",
    }
    same(ANALYSES[name](RIGHT[name] + " + cluster(id)", **options), ANALYSES[name]())
    with pytest.raises(ValueError, match=r"cluster\(id\)"):
        ANALYSES[name](**options)
    options["data"] = options["data"].assign(c=options["data"]["c"] + options["data"]["entry"])
    with pytest.raises(ValueError, match="'c' varies in time"):
        ANALYSES[name](RIGHT[name] + " + cluster(id)", **options)


@each_analysis
@pytest.mark.filterwarnings("ignore:The outcome's formula has 's'")
def test_a_cohort_repeated_in_two_strata_and_clustered_gives_the_same(name):
    doubled = pd.concat([DATA.assign(s=0, id=DATA.index), DATA.assign(s=1, id=DATA.index)])
    plain = ANALYSES[name](weights="w")
    same(
        ANALYSES[name](RIGHT[name] + "+ strata(s) + cluster(id)", data=doubled, weights="w"), plain
    )


@each_analysis
@settings(max_examples=3, derandomize=True, deadline=None)
@given(st.integers(-6, 6), st.integers(-4, 4), st.integers(0, 99))
def test_units_origins_and_the_order_of_rows_change_nothing(name, power, time_power, seed):
    unit, time = 10.0**power, DATA["time"] * 10.0**time_power
    data = DATA.assign(c=unit * (DATA["c"] + seed), w=DATA["w"] / unit, time=time)
    found = ANALYSES[name](data=data.sample(frac=1, random_state=seed), weights="w")
    plain = ANALYSES[name](weights="w")
    assert_allclose(found.params / found.bse, plain.params / plain.bse, rtol=1e-6)


def test_a_variable_outside_the_data_is_named():
    outside = DATA["c"].to_numpy()  # noqa: F841
    with pytest.raises(ValueError, match="'outside' must be in the data"):
        mediation(SURV + "a + m + outside", DATA, exposure="a", mediators="m ~ a")


@each_analysis
def test_a_survey_design_reaches_both_stages(name):
    design = sampling_weights(DATA, probability=0.1 / DATA["w"], units="family")
    count = DATA["family"].nunique()
    clustered = ANALYSES[name](RIGHT[name] + " + cluster(family)", weights="w")
    assert_allclose(
        ANALYSES[name](weights=design).bse, clustered.bse * (count / (count - 1)) ** 0.5
    )


def test_a_row_that_one_stage_lacks_leaves_both():
    gaps = DATA.assign(g=DATA["g"].mask(DATA.index < 7), time=DATA["time"].mask(DATA.index > 394))
    found = instrument(data=gaps)
    same(found, instrument(data=DATA[7:395]))
    assert found.facts["Rows dropped"] == "12" and "7 row(s) lack" in text(found)
    same(
        mediate(mediators="m ~ a + g", data=gaps), mediate(mediators="m ~ a + g", data=DATA[7:395])
    )


def test_the_exposures_values():
    plain = mediate().params
    assert_allclose(mediate(values=[1, 0]).params[:3], -plain[:3])
    words = DATA.assign(a=DATA["a"].map({0: "none", 1: "active"}))
    assert_allclose(mediate("relevel(a, 'none') + m + c", data=words).params, plain)
    unit = mediate(exposure="c").params
    assert_allclose(mediate(exposure="c", values=(0.5, 1)).params[:3], unit[:3] / 2)
    with pytest.warns(DataWarning, match="extrapolations"):
        mediate(exposure="c", values=(0, 9))


def test_with_an_interaction_the_summary_says_how_the_direct_effect_drifts():
    b = AdditiveHazards.from_formula(SURV + "a * m", DATA).fit().params
    spread = (DATA["m"] - DATA.groupby("a")["m"].transform("mean")).var(ddof=0)
    drift = -spread * ((b["m"] + b["a:m"]) ** 2 - b["m"] ** 2)
    assert f"change by {drift:#.4g} per unit" in text(mediate("a * m", "m ~ a"))
    assert "change with time" not in text(mediate())


def test_the_method_follows_the_mediators():
    assert "by weights" in text(mediate("a + C(g)", "g ~ a"))
    assert "by products" in text(mediate("a + g", "g ~ a"))
    same(mediate("a + g", "C(g) ~ a"), mediate("a", "g ~ a", method="weighting"))
    assert "takes two values" in text(mediate("a + b + m", ["b ~ a", "m ~ a"], method="product"))
    same(mediate("a + scale(m) + c"), mediate())


def test_weighting_copes_with_a_mediator_that_the_exposure_leaves_exactly_alone():
    data = DATA.assign(a=DATA.index % 2, b=DATA.index // 2 % 2)
    assert abs(mediate("a + b", "b ~ a", data).params["indirect"]) < 1e-12


def test_the_proportions_interval_is_fiellers_when_the_total_is_clear():
    found = mediate(data=staged.cohort(3000))
    cov, limits = found.cov_params(), found.summary_frame().loc["proportion"]
    for ratio, z in ((limits["ci_lower"], 1.96), (limits["ci_upper"], -1.96)):
        line = pd.Series([0, 1, -ratio, 0], found.params.index)
        assert_allclose(line @ found.params / np.sqrt(line @ cov @ line), z, atol=0.02)


@pytest.mark.parametrize(
    ("right", "mediators", "options", "message"),
    [
        ("a + c", "m ~ a", {}, "mediator 'm' is not in the outcome's formula"),
        ("m + c", "m ~ a", {}, "exposure 'a' is not in the outcome's formula"),
        ("a + m", "m ~ c", {}, "lacks the exposure"),
        ("a + strata(b)", "b ~ a", {}, "mediator 'b' is in strata"),
        ("a + m + I(m * m)", "m ~ a", {}, "not linear in 'm'"),
        ("a + m * n", ["m ~ a", "n ~ a"], {}, "'m:n' is not linear"),
        ("a + k", "k ~ a", {"method": "product"}, "not linear in 'k'"),
        ("a + m + n", ["m ~ a + n", "n ~ a"], {}, "causal order"),
        ("a + m", ["m ~ a", "m ~ a + c"], {}, "given twice"),
        ("a + m + b", ["m ~ a", "b ~ a"], {}, "'b' is categorical and 'm' is continuous"),
        ("a + m", "m ~ a", {"method": "weighting"}, "at most 20 categories"),
        ("a + only", "only ~ a", {}, "separated perfectly by 'a'"),
        ("a + m", [], {}, "is empty"),
        ("a + m", "m", {}, "must be a formula"),
        ("a + m", "m ~ a", {"values": [1, 1]}, "two different values"),
        ("a + m", "m ~ a", {"values": [0, 2]}, "is never 2"),
        ("k + m", "m ~ k", {"exposure": "k"}, "Choose two with values="),
    ],
)
def test_mediation_refuses(right, mediators, options, message):
    with pytest.raises(ValueError, match=message):
        mediate(right, mediators, DATA.assign(only=DATA["a"] * DATA["b"]), **options)


def test_a_weak_instrument_and_a_forgotten_covariate_warn():
    with pytest.warns(DataWarning, match="instruments are weak"):
        assert instrument(first_stage="x ~ w + c").strength["F"] < 10
    with pytest.warns(DataWarning, match="has 'c', but the first stage does not"):
        instrument(first_stage="x ~ g")


def test_non_compliance_scales_up_the_effect_of_assignment():
    data = DATA.assign(taken=np.where((DATA["a"] == 1) & (DATA["w"] > 1), "yes", "no"))
    assigned = AdditiveHazards.from_formula(SURV + "a", data).fit().params["a"]
    with pytest.warns(DataWarning, match="takes two values"):
        found = instrument("taken", "taken ~ a", data, method="fitted")
    assert_allclose(found.params, assigned / (data["w"][data["a"] == 1] > 1).mean())


@pytest.mark.parametrize(
    ("right", "first_stage", "options", "message"),
    [
        ("x + g", "x ~ g", {}, "has no instrument"),
        ("c", "x ~ g + c", {}, "exposure 'x' is not in"),
        ("log(x)", "x ~ g", {"method": "fitted"}, "not linear in 'x'"),
        ("k", "k ~ g", {}, "must be a number or take two values"),
        ("a", "a ~ copy", {}, "perfect compliance"),
        ("x", "x ~ g", {"method": "2sls"}, "method must be one of"),
    ],
)
def test_instrumental_refuses(right, first_stage, options, message):
    with pytest.raises(ValueError, match=message):
        instrument(right, first_stage, DATA.assign(copy=DATA["a"]), **options)


@pytest.mark.parametrize("doses", [[1, 1, 1, 2], np.linspace(0.8, 1.2, 50)])
def test_a_dose_that_controls_cannot_take_warns(doses):
    taken = DATA["a"] * (DATA["w"] > 1) * np.random.default_rng(0).choice(doses, len(DATA))
    with pytest.warns(DataWarning, match="spread of 'taken' changes with the instruments"):
        instrument("taken", "taken ~ a", DATA.assign(taken=taken))
