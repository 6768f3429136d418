"""Proportional hazards against R's survival package, statsmodels' PHReg and Kay (1976)."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg

from addhaz import ProportionalHazards, datasets
from tests.helpers import close, messy, reference

each_case = pytest.mark.parametrize("case", ["prostate", "heart", "weighted"])
each_ties = pytest.mark.parametrize("ties", ["efron", "breslow"])


def cox(case, ties, cov_type="information"):
    """Return the fit, R's figures for it, and the rows and times that R predicted at."""
    figures = reference("comparators")
    if case == "prostate":
        data, formula = (
            datasets.load_prostate(),
            "Surv(time, death) ~ rx + factor(ag) + age + strata(hx)",
        )
        request = {"rx": [0, 1], "ag": [2, 0], "age": [81, 60], "hx": [1, 0]}, [0, 12, 60]
    else:
        data = pd.DataFrame(figures["heart"])
        formula = (
            "Surv(start, stop, event) ~ age + transplant + year + strata(surgery) + cluster(id)"
        )
        request = (
            {"age": [-5, 4], "transplant": [0, 1], "year": [3, 3], "surgery": [0, 1]},
            [30, 400],
        )
    weights = "w" if case == "weighted" else None
    model = ProportionalHazards.from_formula(formula, data, ties=ties, weights=weights)
    return model.fit(cov_type), figures["cox"][case][ties], request


@each_case
@each_ties
def test_coxph(case, ties):
    results, r, request = cox(case, ties)
    close(results.params, r["coef"], 1e-8)
    close(results.bse, r["se"], 1e-8)
    close([results.llf, results.bic], [r["llf"], r["bic"]])
    close(cox(case, ties, "robust")[0].bse, r["robust_se"], 1e-8)
    close(results.martingale_residuals[::9], r["martingale"], 1e-8)
    close(results.dfbeta[::9], r["dfbeta"], 1e-7)
    curves = results.get_prediction(*request).summary_frame()
    close(curves[["predicted", "se", "ci_lower"]].T, [r["surv"], r["surv_se"], r["lower"]], 1e-8)


@each_ties
def test_phreg(ties):
    data = messy(80)
    arrays = data.stop, data[["a", "b"]], data.event
    # PHReg counts a row as at risk at its very entry, so enter just after any tied event.
    theirs = PHReg(*arrays, entry=data.start + 0.01, strata=data.s, ties=ties).fit()
    ours = ProportionalHazards(*arrays, entry=data.start, strata=data.s, ties=ties).fit()
    close([*ours.params, *ours.bse, ours.llf], [*theirs.params, *theirs.bse, theirs.llf], 1e-7)


@pytest.mark.parametrize("case", ["weibull", "exponential", "exponential_strata"])
def test_survreg(case):
    r, (baseline, *strata) = reference("comparators")[case], case.split("_")
    formula = "Surv(time, death) ~ prednisone + age + prothrombin" + " + strata(male)" * len(strata)
    data = datasets.load_cirrhosis()
    results = ProportionalHazards.from_formula(formula, data, baseline=baseline).fit()
    close(results.params, r["coef"], 1e-6)
    close(results.bse, r["se"], 1e-6)
    close(results.llf, r["llf"])
    close(results.baseline_params.get("shape", 1), r["shape"], 1e-6)


def test_each_stratum_has_its_own_weibull_shape():
    r, data = reference("comparators")["weibull_strata"], datasets.load_cirrhosis()
    formula = "Surv(time, death) ~ strata(male)"
    results = ProportionalHazards.from_formula(formula, data, baseline="weibull").fit()
    close(results.llf, r["llf"])
    close(results.baseline_params[["shape[0]", "shape[1]"]], r["shape"], 1e-6)


def test_kays_leukemia_fits(leukemia):
    def fit(terms="I(1 - treated)", **options):
        formula = f"Surv(time, event) ~ {terms}"
        return ProportionalHazards.from_formula(formula, leukemia, **options).fit()

    exponential, weibull = fit(baseline="exponential"), fit(baseline="weibull")
    null = fit("1", baseline="weibull")
    got = [np.exp(exponential.params.iloc[0]), exponential.llf, weibull.baseline_params["shape"]]
    got += [weibull.llf, null.llf, weibull.compare_lr_test(null).statistic]
    got += [weibull.compare_lr_test(exponential).statistic]
    printed = [4.602, -108.524, 1.366, -106.580, -116.405, 19.652, 3.890]
    assert got == pytest.approx(printed, abs=1e-3)
    assert fit(ties="breslow").params.iloc[0] == pytest.approx(1.5092, abs=5e-5)


# ZPH
