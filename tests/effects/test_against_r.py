"""The figures of ``tests/reference/stages.R``."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from addhaz import AdditiveHazards, ProportionalHazards
from addhaz.effects import instrumental, mediation, sampling_weights, treatment_weights
from tests.effects.staged import assert_covariance
from tests.helpers import ROOT

DATA = pd.read_csv(ROOT / "tests/reference/stages.csv")
R = json.loads((ROOT / "tests/reference/stages.json").read_text(encoding="utf-8"))
SURV = "Surv(time, event) ~ "
SURVEY = {"probability": "p", "strata": "stratum", "units": "psu"}
TWO_PHASE = {"probability": None, "selected": "drawn", "strata": ["event", "a"]}


def test_products_agree_with_timereg_and_lm():
    found = mediation(SURV + "a + m + c", DATA, exposure="a", mediators=["m ~ a + c"])
    assert_allclose(found.params[["direct", "indirect"]], R["product"], rtol=1e-7)


def test_weighting_is_close_to_mets_which_breaks_the_ties_of_the_copies():
    found = mediation(SURV + "a + b + c", DATA, exposure="a", mediators=["b ~ a + c"])
    assert_allclose(np.r_[found.params[:2], found.bse[:2]], R["mets"], rtol=0.03)


@pytest.mark.parametrize("method", ["residual", "fitted"])
def test_instruments_agree_with_timereg_and_lm(method):
    found = instrumental(SURV + "x + c", DATA, first_stage="x ~ g + c", method=method)
    assert_allclose(found.params, R[method], rtol=1e-7)
    assert_allclose(found.strength["F"], R["f"])


def test_treatment_weights_agree_with_glm():
    assert_allclose(treatment_weights("a ~ c + g", DATA).values[:10], R["treatment_weights"])


# survey takes a raked sample's residuals under the design weights, and we under the raked ones.
# Its first phase has a finite-sample correction.
@pytest.mark.parametrize(
    ("name", "design", "tolerance"),
    [
        ("survey", SURVEY, 1e-6),
        ("domain", SURVEY, 1e-6),
        ("additive_survey", SURVEY, 1e-6),
        ("post_stratified", {**SURVEY, "calibrate": {"b": {0: 3500, 1: 2600}}}, 1e-6),
        ("raked", {**SURVEY, "calibrate": {"b": {0: 3500, 1: 2600}, "c": 6300}}, 0.01),
        ("two_phase", TWO_PHASE, 0.01),
        ("two_phase_raked", {**TWO_PHASE, "calibrate": "~ c + a"}, 0.01),
    ],
)
def test_design_variances_agree_with_survey(name, design, tolerance):
    kind = AdditiveHazards if name == "additive_survey" else ProportionalHazards
    subset, weights = "c > 1.2" if name == "domain" else None, sampling_weights(DATA, **design)
    fit = kind.from_formula(SURV + "a + m", DATA, subset, weights=weights).fit()
    assert_allclose(fit.params, R[name][:2], rtol=1e-6)
    assert_covariance(fit.cov_params(), np.reshape(R[name][2:], (2, 2)), tolerance)
