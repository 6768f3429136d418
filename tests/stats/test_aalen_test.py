"""The weighted tests of Aalen's model, against R's aareg and their definition."""

import numpy as np
import pytest

from addhaz import AdditiveHazards, PartlyAalen
from addhaz.stats import aalen_test
from tests.helpers import close, derivatives, messy, reference, reference_data, trace

TRACE, THREE = trace(), "Surv(time, dead) ~ chf + wmi + old"
# The formula, and the options of the model, of its fit and of the test.
CASES = {
    "aalen": (THREE, {}, {}, {}),
    "at_risk": (THREE, {}, {}, {"weight": "at_risk"}),
    "one": ("Surv(time, dead) ~ chf", {}, {}, {}),
    "early": (THREE, {}, {"tau": 3}, {}),
    "robust": (THREE, {}, {"cov_type": "robust"}, {}),
    "weights": (THREE, {"weights": "w"}, {}, {}),
    "clusters": (THREE + " + cluster(family)", {}, {}, {}),
    "larynx": ("Surv(time, delta) ~ factor(stage) + I(age - 64.11)", {}, {}, {"min_at_risk": 1}),
}


@pytest.mark.parametrize("case", CASES)
def test_it_equals_aareg(case):
    formula, built, fitted, options = CASES[case]
    data = reference_data("larynx") if case == "larynx" else TRACE
    tests = aalen_test(PartlyAalen.from_formula(formula, data, **built).fit(**fitted), **options)
    expected = reference("cox_aalen")["aareg"][case]
    table = expected["table"]
    columns = [table["coef"], table.get("robust se", table["se(coef)"]), table["z"], table["p"]]
    np.testing.assert_allclose(tests.coefficients.T, columns, 1e-7)
    close(tests.statistic["GLOBAL"], expected["chisq"], 1e-8)
    if case == "larynx":
        assert tests.df.tolist() == [3, 1, 4]
        close(tests.pvalue.iloc[1], table["p"][-1])
        assert "39 of the 50 events, from time 0.1 to 4.3" in repr(tests)


@pytest.mark.filterwarnings("ignore::addhaz.DataWarning")
def test_constant_effects_strata_ties_and_entry():
    data = messy(60, seed=2).assign(start=lambda d: d["start"] * (d.index % 2))
    x, z = np.c_[1 - data["s"], data[["s", "b", "c"]]], data["a"].to_numpy()
    ends, w = np.arange(1, 6)[:, None] / 2, data["w"].to_numpy()
    at_risk = (data["start"].to_numpy() < ends) & (ends <= data["stop"].to_numpy())
    failed = (data["stop"].to_numpy() == ends) * data["event"].to_numpy()
    k = 1 / np.linalg.inv((at_risk * w)[:, None] * x.T @ x).diagonal(0, 1, 2)

    def sums(w):
        weighted = (at_risk * w)[:, None] * x.T
        regress = np.linalg.solve(weighted @ x, weighted)
        r = z - regress @ z @ x.T
        b = (failed * w * r).sum() / (at_risk * w * r**2 / 2).sum()
        return np.einsum("ta,tai,ti->a", k, regress, failed - z * b / 2)

    formula = "Surv(start, stop, event) ~ b + c + const(a) + strata(s)"
    results = PartlyAalen.from_formula(formula, data, weights="w").fit(tau=2.5)
    tests, influence = aalen_test(results, min_at_risk=1), w * derivatives(sums, w)
    close(tests.coefficients["z"], sums(w) / np.linalg.norm(influence, axis=1), 1e-6)
    cov = influence[2:] @ influence[2:].T
    close(tests.statistic["GLOBAL"], sums(w)[2:] @ np.linalg.solve(cov, sums(w)[2:]), 1e-6)


def test_refusals():
    model = PartlyAalen.from_formula(THREE, TRACE)
    constant = "Surv(time, dead) ~ const(chf)"
    for results, options, message in [
        (model, {}, r"Call its fit\(\)"),
        (AdditiveHazards.from_formula(constant, TRACE).fit(), {}, "Pass a fit of PartlyAalen"),
        (PartlyAalen.from_formula(constant, TRACE).fit(), {}, "no time-varying terms"),
        (model.fit(), {"weight": "nrisk"}, "'at_risk'"),
        (model.fit(), {"min_at_risk": 1000}, "Lower min_at_risk"),
    ]:
        with pytest.raises(ValueError, match=message):
            aalen_test(results, **options)
