"""The least-squares models against R's timereg, cmprsk and survival; see tests/reference."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from addhaz import AdditiveHazards, CompetingRisksAH, PartlyAalen
from tests.helpers import reference, reference_data

R = reference("least_squares")
CASES = {
    "lin_ying": ("Surv(time, dead) ~ const(age) + const(sex) + const(chf) + const(wmi)", 0, 7),
    "clustered": (
        "Surv(time, status) ~ const(treat) + const(adult) + const(agedx) + cluster(id)",
        0,
        60,
    ),
    "delayed": ("Surv(entry, exit, dead) ~ const(sex) + const(chf) + const(wmi)", 50, 90),
    "partly": ("Surv(time, dead) ~ chf + wmi + const(age) + const(sex)", 0, 7),
    "partly_clustered": (
        "Surv(time, status) ~ treat + const(adult) + const(agedx) + cluster(id)",
        0,
        60,
    ),
    "partly_delayed": ("Surv(entry, exit, dead) ~ chf + const(sex) + const(wmi)", 55, 88),
    "aalen": ("Surv(time, dead) ~ age + sex + chf + wmi", 0, 7),
}


def fits(model, name):
    formula, start, tau = CASES[name]
    data = reference_data("retinopathy" if "cluster" in formula else "trace")
    if start:
        data = data[data.exit > start].assign(entry=lambda d: np.maximum(d.age, start))
    built = model.from_formula(formula, data)
    return built.fit("sandwich", tau=tau), built.fit("robust", tau=tau)


@pytest.mark.parametrize(
    ("model", "name"),
    [(AdditiveHazards, name) for name in list(CASES)[:3]]
    + [(PartlyAalen, name) for name in list(CASES)[:-1]],
)
def test_constant_effects_equal_timereg(model, name):
    plain, robust = fits(model, name)
    assert_allclose(plain.params, R[name]["coef"], rtol=1e-7)
    assert_allclose(plain.bse, R[name]["se"], rtol=1e-7)
    assert_allclose(robust.bse, R[name]["robust_se"], rtol=1e-7)


@pytest.mark.parametrize("name", CASES)
def test_cumulative_coefficients_equal_timereg(name):
    plain, robust = fits(PartlyAalen, name)
    times = R[name]["times"]
    assert_allclose(plain.cumulative_coefficients(times), R[name]["cumulative"], rtol=1e-7)
    assert_allclose(plain.cumulative_bse(times), R[name]["cumulative_se"], rtol=1e-7)
    assert_allclose(robust.cumulative_bse(times), R[name]["cumulative_robust_se"], rtol=1e-7)


@pytest.mark.parametrize("hazard", ["cause-specific", "subdistribution"])
def test_incidence_without_covariates_equals_cuminc_and_survfit(melanoma, hazard):
    model = CompetingRisksAH.from_formula(
        "Surv(time, cause) ~ 1", melanoma, censored="alive", hazard=hazard
    )
    times = np.array(R["cuminc"]["days"]) / 365.25
    for i, cause in enumerate(["melanoma", "other"]):
        got = model.fit("robust").get_prediction(melanoma[:1], times, "cumulative_incidence", cause)
        assert_allclose(got.predicted[0], R["cuminc"]["estimate"][i], rtol=1e-12)
        assert_allclose(got.se[0], R["cuminc"]["robust_se"][i], rtol=1e-9)


@pytest.mark.parametrize("way", ["as_it_is", "every_span"])
def test_subdistribution_equals_a_weighted_fit_of_finegray_rows(melanoma, way):
    rows = pd.DataFrame(R["finegray"][way])
    melanoma["time"] = (melanoma.time * 365.25).round()
    terms = "male + age + thickness + ulcer"
    expected = AdditiveHazards.from_formula(
        f"Surv(fgstart, fgstop, fgstatus) ~ {terms}", rows.join(melanoma, on="row"), weights="fgwt"
    ).fit()
    got = CompetingRisksAH.from_formula(
        f"Surv(time, cause) ~ {terms}", melanoma, rows.row.unique(),
        hazard="subdistribution", cause="melanoma", censored="alive",
    ).fit()  # fmt: skip
    assert rows.fgwt.min() < 0.9
    assert_allclose(got.params, expected.params, rtol=1e-9)
