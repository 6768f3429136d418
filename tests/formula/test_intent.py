"""Formulas that fit another model than their writer means."""

import numpy as np
import pytest

import addhaz
from addhaz import AdditiveHazards, DataWarning, FrailtySemiCompeting, ProportionalHazards, stats
from tests.every_model import MODELS, SEMI, build, clean, each_model, model_class, required

S = "Surv(time, event) ~ "


@pytest.fixture
def data():
    data = clean().assign(age=lambda d: 40 + d.k / 4, start=lambda d: d.k / 500)
    return data.assign(exit=data.age + data.time, stop=data.start + data.time, copy=data.time)


@each_model
@pytest.mark.parametrize("term", ["time", "a:log(time)", "I(time > 1)", "copy"])
def test_the_time_as_a_covariate_warns(data, name, term):
    with pytest.warns(DataWarning, match=r"'time'.*PartlyAalen.*time_effect=.*\(start, stop\]"):
        build(name, data, ["a", term])


@each_model
def test_the_event_as_a_covariate_warns(data, name):
    event = "cause" if "cause" in MODELS[name][0] else "event"
    with pytest.warns(DataWarning, match=f"outcome '{event}'"):
        build(name, data, ["a", f"a:{event}"])


@pytest.mark.parametrize(
    "formula",
    [
        "Surv(start, stop, event) ~ I(stop - start)",
        "Surv(start, start + time, event) ~ log(time)",
        "Surv(stop - time, stop, event) ~ log(stop)",
        "Surv(exit - age, event) ~ exit",
        "Surv(age + time, event) ~ log(age + time)",
        "Surv(time / 12, cause == 1) ~ C(cause)",
        "Surv(pmin(time, 2), event == 1 & time <= 2) ~ time",
        "Surv(time, event) ~ a + strata(event)",
        "Surv(time, ifelse(cause == 2, 1, 0)) ~ cause",
        "Surv(pmin(time, 70.5 - age), event) ~ age + log(time)",
    ],
)
def test_the_outcome_is_found_inside_expressions(data, formula):
    with pytest.warns(DataWarning, match="also among the covariates"):
        AdditiveHazards.from_formula(formula, data)


@pytest.mark.parametrize(
    "formula",
    [
        "Surv(start, stop, event) ~ a * start",
        "Surv(age, age + time, event) ~ a + log(age)",
        "Surv(age - 40, exit - 40, event) ~ age",
        "Surv(exit - time, exit, event) ~ a",
        "Surv(exit - age, event) ~ age",
        "Surv((exit - age) * 12, event) ~ age",
        "Surv(exit - age, event == 1 & exit - age < 2) ~ age",
        "Surv(age + time, event) ~ age",
        "Surv(ifelse(b == 1, time, time1), event) ~ b",
        "Surv(pmin(time, 70.5 - age), event == 1 & time <= 70.5 - age) ~ age",
        "Surv(time, ifelse(b == 1, event, event1)) ~ b",
        "Surv(time, time + 1, event) ~ log(time)",
        "Surv(time, event) ~ (a + b)^2 + I(a^2)",
        "Surv(time, event) ~ const(a) + const(b):g + strata(g)",
    ],
)
def test_what_is_known_at_the_start_is_fine(data, formula):
    assert not AdditiveHazards.from_formula(formula, data)._sample.notes


def test_the_time_of_illness_belongs_after_illness_only(data):
    def model(terms, **transitions):
        return FrailtySemiCompeting.from_formula(f"{SEMI} ~ {terms}", data, transitions=transitions)

    model("a", death_after_illness="~ a + time1")
    model("time1", illness="~ a", death="~ a")
    for terms, own in [("time1", {}), ("a", {"death": "~ log(time1)"}), ("a", {"death_after_illness": "~ I(time - time1)"})]:  # fmt: skip
        with pytest.warns(DataWarning, match="death_after_illness"):
            model(terms, **own)


@each_model
@pytest.mark.parametrize("copied", ["time", "status"])
def test_a_copy_among_arrays_warns(data, name, copied):
    data["status"] = data.cause if "cause" in MODELS[name][0] else data.event + 1
    exog = data[["a", copied]].to_numpy()
    arguments = (data.time, exog, data.status)
    ids = {"ids": data.id} if name == "SharedFrailty" else {}
    if "SemiCompeting" in MODELS[name][0]:
        arguments = (data.time1, data.event1, data.time, data.status, exog)
    with pytest.warns(DataWarning, match=f"outcome '{copied}'.* in 'x2'"):
        model_class(name)(*arguments, **ids, **MODELS[name][2])


def test_the_summary_and_the_rank_tests_say_so(data):
    with pytest.warns(DataWarning, match="time"):
        results = ProportionalHazards.from_formula(S + "b + b:log(time)", data).fit()
    assert "among the covariates" in " ".join(str(results.summary()).split())
    with pytest.warns(DataWarning, match="time"):
        stats.compare_survival(S + "I(time > 1)", data)


@pytest.mark.parametrize(
    "name",
    sorted(
        set(MODELS)
        - {"PartlyAalen", "CoxAalen", "ProportionalHazards", "FineGray", "VaryingCompetingRisks"}
    ),
)
def test_const_beside_bare_terms_warns(data, name):
    response, _, options = MODELS[name]
    with pytest.warns(DataWarning, match="'a' constant in time too.*(PartlyAalen|time_varying)"):
        model_class(name).from_formula(
            f"{response} ~ a + const(b){required(name)}", data, **options
        )


def test_prop_beside_bare_terms_warns_only_where_they_are_alike(data):
    with pytest.warns(DataWarning, match="'a' multiplies.*ParametricAdditiveHazards"):
        ProportionalHazards.from_formula(S + "a + prop(b)", data)
    addhaz.ParametricAdditiveHazards.from_formula(S + "a + prop(b)", data)
    addhaz.ParametricAdditiveHazards.from_formula(S + "const(a) + prop(b)", data)


@pytest.mark.parametrize("change", [np.log, np.negative, lambda time: np.round(12 * time)])
def test_the_time_on_another_scale_warns(data, change):
    data["other"] = change(data.time)
    with pytest.warns(DataWarning, match="outcome 'time'.* in 'other'"):
        AdditiveHazards.from_formula(S + ".", data[["time", "event", "a", "other"]])
    with pytest.warns(DataWarning, match="outcome 'time'.* in 'other'"):
        AdditiveHazards(data.time, data[["a", "other"]], data.event)


@pytest.mark.parametrize("terms", ["a + a^2", "b * a**2"])
def test_a_power_outside_i_warns(data, terms):
    with pytest.warns(DataWarning, match=r"write I\(a\^2\)"):
        AdditiveHazards.from_formula(S + terms, data)


def test_a_reference_that_r_would_read_as_a_position_warns(data):
    data["dose"] = data.k % 3
    with pytest.warns(DataWarning, match="is 2, where R would count to level number 2, which is 1"):
        AdditiveHazards.from_formula(S + "relevel(factor(dose), ref=2)", data)
    for term in "factor(dose), ref='2'", "factor(dose), ref=0", "factor(dose + 1), ref=2":
        assert not AdditiveHazards.from_formula(f"{S}relevel({term})", data)._sample.notes


def test_empty_text_that_a_subset_keeps_is_named(data):
    data["g"] = data.g.replace("x", "")
    with pytest.warns(DataWarning, match="'g' holds empty text"):
        AdditiveHazards.from_formula(S + "a", data, subset="g != 'y'")
    assert AdditiveHazards.from_formula(S + "a", data, subset="g == 'y'").exog_names == ["a"]


@each_model
@pytest.mark.parametrize("product", ["arm * time", "arm * log(time)", "a * time / 365.25"])
def test_a_product_with_the_time_computed_beforehand_warns(data, name, product):
    data["arm"] = data.k % 2
    with pytest.warns(DataWarning, match="'time' is also among the covariates, in '(prop.)?later"):
        build(name, data.assign(later=data.eval(product)), ["a", "arm", "later"])


def test_a_product_among_arrays_warns_unless_the_rows_have_a_start(data):
    exog = np.c_[data.b, data.b * np.log(data.stop)]
    with pytest.warns(DataWarning, match="'stop' is also among the covariates, in 'x2'"):
        ProportionalHazards(data.stop, exog, data.event)
    assert not ProportionalHazards(data.stop, exog, data.event, entry=data.start)._sample.notes


def test_products_of_covariates_and_rare_indicators_are_fine(data):
    rare = np.random.default_rng(0).random((len(data), 40)) < 0.03
    exog = np.c_[data.a, data.b, data.a * data.b, data.a * data.k, rare[:, rare.any(axis=0)]]
    for time in (data.time, np.ceil(data.time), data.time - data.time.min()):
        assert not AdditiveHazards(time, exog, data.event)._sample.notes


def test_a_cause_that_the_dot_sweeps_in_warns(data):
    with pytest.warns(DataWarning, match="'event' is also among the covariates, in 'cause'"):
        AdditiveHazards.from_formula(S + ".", data[["time", "event", "a", "cause"]])


def test_the_event_as_an_array_of_strata_warns(data):
    with pytest.warns(DataWarning, match="'event' is also among the covariates, in 'strata'"):
        AdditiveHazards(data.time, data.a, data.event, strata=data.cause)
