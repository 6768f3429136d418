"""A prediction warns when holding its curve level hides a hazard that is clearly negative."""

import io
import warnings

import numpy as np
import pytest

import addhaz as ah
from addhaz import NegativeHazardWarning
from addhaz._inference import clipping
from tests.helpers import close, reference_data
from tests.studies.test_clipping import DESIGNS, alarms

YOUNG, OLD, YEARS = {"age": [51], "male": [0]}, {"age": [75], "male": [0]}, [1, 5, 10]
LEAST_SQUARES = [ah.AdditiveHazards, ah.PartlyAalen, ah.CompetingRisksAH]


@pytest.fixture(scope="module")
def flchain():
    return reference_data("flchain").eval("time = days / 365.25")


def fit(model, data, terms="age + male", **options):
    status = "cause" if model is ah.CompetingRisksAH else "cause > 0"
    return model.from_formula(f"Surv(time, {status}) ~ {terms}", data, **options).fit()


def warned_once(call, match="clearly negative"):
    with pytest.warns(NegativeHazardWarning, match=match) as caught:
        value = call()
    assert [w.filename for w in caught] == [__file__]
    return value


@pytest.mark.parametrize("model", LEAST_SQUARES)
def test_a_straight_line_in_age_warns_for_the_young_only(flchain, model):
    results = fit(model, flchain)
    level = warned_once(lambda: results.predict_survival(YOUNG, YEARS)).iloc[:, 0]
    assert level[1] == level[10] > 0.996
    assert results.predict_survival(YOUNG, YEARS, monotone=False).iloc[-1, 0] > 1.1
    old = results.predict_survival(OLD, YEARS)
    close(old, results.predict_survival(OLD, YEARS, monotone=False), 2e-3)


@pytest.mark.parametrize("model", LEAST_SQUARES)
@pytest.mark.parametrize("method", ["predict_cumulative_hazard", "get_prediction", "plot_survival"])
def test_every_kind_of_prediction_warns_also_after_loading(flchain, model, method):
    file, results = io.BytesIO(), fit(model, flchain)
    results.save(file)
    loaded = type(results).load(io.BytesIO(file.getvalue()))
    warned_once(lambda: getattr(loaded, method)(YOUNG, YEARS))


def test_the_message_quotes_both_curves(flchain):
    results = ah.AdditiveHazards(flchain.time, flchain[["age", "male"]], flchain.cause > 0).fit()
    raw = results.predict_cumulative_hazard(YOUNG, 10, monotone=False).iloc[0, 0]
    warned_once(
        lambda: results.predict_survival([[75, 0], [51, 0]], YEARS),
        f"at time 10 is raised from {raw:.3g} to 0.002",
    )


@pytest.mark.filterwarnings("ignore:The censoring depends")
@pytest.mark.parametrize("hazard", ["cause-specific", "subdistribution"])
@pytest.mark.parametrize("cause", [1, 2])
def test_incidence_names_its_cause(flchain, hazard, cause):
    results = fit(ah.CompetingRisksAH, flchain, hazard=hazard)
    warned_once(
        lambda: results.predict_cumulative_incidence(YOUNG, YEARS, cause=cause), f"cause {cause}"
    )
    assert (np.diff(results.predict_cumulative_incidence(OLD, YEARS, cause=cause).T) > 0).all()


@pytest.mark.parametrize(
    ("model", "terms"),
    [
        (ah.ProportionalHazards, "age + male"),
        (ah.PartlyAalen, "bs(age, df=4) + male"),
        (ah.AdditiveHazards, "male + strata(cut(age, c(49, 55, 60, 70, 80, 110)))"),
    ],
)
def test_each_remedy_gives_a_falling_curve_without_a_warning(flchain, model, terms):
    survival = fit(model, flchain, terms).predict_survival(YOUNG, YEARS).iloc[:, 0]
    assert survival[1] > survival[5] > survival[10]
    assert 0.96 < survival[10] < 0.99


@pytest.fixture(scope="module")
def trial():
    return ah.simulate.semi_competing(1500, theta=0.5, rng=0)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (ah.ParametricAdditiveHazards, {"baseline": "piecewise"}),
        (ah.GroupedHazards, {"breaks": [0.5, 1, 2]}),
    ],
)
def test_a_constrained_fit_warns_outside_its_data(trial, model, options):
    results = model.from_formula("Surv(time2, event2) ~ z", trial, **options).fit()
    assert (results.predict_survival({"z": [0, 1]}, [0.5, 1]) < 0.7).all(axis=None)
    close(warned_once(lambda: results.predict_survival({"z": [-4]}, [0.5, 1])), [[1], [1]])


@pytest.mark.parametrize("frailty", [None, 2])
def test_a_transition_warns_outside_its_data(trial, frailty):
    formula = "SemiCompeting(time1, event1, time2, event2) ~ z"
    results = ah.FrailtySemiCompeting.from_formula(formula, trial, baseline="exponential").fit()

    def survival(z):
        return results.predict_survival({"z": z}, [0.5, 1], transition="illness", frailty=frailty)

    assert (survival([0, 1]) < 0.7).all(axis=None)
    close(warned_once(lambda: survival([-4]), "hazard of 'illness'"), [[1], [1]])


@pytest.mark.parametrize(
    ("kept", "raw", "se", "step", "doubtful"),
    [
        (0.002, -0.1, 0.01, 0.001, True),
        (0.002, -0.1, 0.04, 0.001, False),  # within three standard errors
        (0.0, -0.1, 0.0, 0.025, False),  # within the steps of five events
        (0.3, 0.29, 0.001, 0.0, False),  # survival moves by 0.007, and the hazard by a thirtieth
        (0.3, 0.28, 0.001, 0.0, True),  # survival moves by 0.015
        (0.002, 0.001, 0.0001, 0.0, True),  # a small risk is doubled
    ],
)
def test_a_change_must_matter_and_exceed_noise(kept, raw, se, step, doubtful):
    kept, raw, variance = np.reshape([kept, raw, se**2], (3, 1, 1))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert clipping.check(np.ones(1), kept, raw, lambda: variance, step) == doubtful
    assert len(caught) == doubtful


@pytest.mark.parametrize("model", LEAST_SQUARES)
@pytest.mark.parametrize("design", DESIGNS)
def test_a_correct_model_is_quiet(model, design):
    assert alarms(model, design, nobs=300, n_reps=4) == 0
