"""Cox's model where the risk scores range too widely for floating point."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from addhaz import ConvergenceWarning, ProportionalHazards
from addhaz._engines.risk_sets import risk_scores
from addhaz.stats import time_effect_test
from tests.helpers import ROOT

REFERENCE = ROOT / "tests" / "reference"
R = json.loads((REFERENCE / "strong_predictors.json").read_text())
STRONG, NEW = pd.DataFrame(R["data"]), pd.DataFrame(R["new"])
each_fit = pytest.mark.parametrize("r", R["fits"], ids=lambda r: f"{r['formula']} {r['ties']}")


def fit(formula, data, cov_type=None, **options):
    return ProportionalHazards.from_formula(formula, data, **options).fit(cov_type)


def ordinary(n=200):
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=n), rng.integers(0, 2, n)
    stop = 1 + np.ceil(20 * rng.exponential(np.exp(-x - z / 2))) / 20
    return pd.DataFrame(
        {"x": x, "z": z, "stop": stop, "start": stop * rng.random(n) * (rng.random(n) < 0.5)}
    ).assign(event=rng.random(n) < 0.8, s=np.arange(n) % 2, w=rng.uniform(0.5, 2, n))


def test_an_outlier_that_is_never_at_risk_at_an_event_changes_nothing():
    results = fit("Surv(time, event) ~ x", pd.read_csv(REFERENCE / "early_outlier.csv"))
    # From R's coxph.
    assert_allclose([results.params["x"], results.bse["x"]], [0.96889482, 0.28070048], rtol=1e-6)


@pytest.mark.parametrize("formula", sorted({r["formula"] for r in R["fits"]}))
@pytest.mark.parametrize(
    ("x", "stop", "event"),
    [(x, 0.5, False) for x in (1e3, -1e9, 1e150)]
    + [(x, 0.5, True) for x in (999, 1e6, 999_999_999)]
    + [(x, 2.0, False) for x in (-999, -1e6, -999_999_999)],
)
def test_a_row_whose_fate_is_certain_changes_nothing(formula, x, stop, event):
    data = ordinary()
    row = data.iloc[:1].assign(x=x, start=0.0, stop=stop, event=event)
    both = pd.concat([data, row], ignore_index=True)
    for cov_type in ("information", "robust"):
        ours, without = (fit(formula, d, cov_type, weights="w") for d in (both, data))
        assert_allclose(ours.params, without.params, rtol=1e-6)
        assert_allclose(ours.bse, without.bse, rtol=1e-5)
        assert_allclose(ours.martingale_residuals, [*without.martingale_residuals, 0], atol=1e-6)
        got, wanted = (r.get_prediction(NEW, [1.2, 2]).summary_frame() for r in (ours, without))
        assert_allclose(got, wanted, rtol=1e-5, atol=1e-9)
    assert_allclose(*(r.baseline_cumulative_hazard([2]) for r in (ours, without)), rtol=1e-6)


def test_an_extreme_row_is_predicted_to_fail_at_once():
    curves = fit("Surv(stop, event) ~ x", ordinary()).get_prediction({"x": [9999]}, [0.5, 2])
    assert curves.summary_frame()["predicted"].tolist() == [1, 0]


@each_fit
def test_very_strong_predictors_match_r(r):
    results = fit(r["formula"], STRONG, "information", weights="w", ties=r["ties"])
    assert_allclose(results.params, r["params"], rtol=1e-6)
    assert_allclose(results.bse, r["bse"], rtol=1e-6)
    assert_allclose(results.llf, r["llf"], rtol=1e-9)


@each_fit
def test_residuals_and_curves_match_their_definitions(r):
    results, d = fit(r["formula"], STRONG, weights="w", ties=r["ties"]), STRONG
    eta, new = (rows[["x", "z"]].to_numpy() @ results.params.to_numpy() for rows in (d, NEW))
    start = d.start * ("start" in r["formula"])
    stratum = d.s if "strata" in r["formula"] else d.s * 0 + 1
    expected, curves = np.zeros(len(d)), np.zeros((len(R["times"]), len(new)))
    for (s, t), dead in d[d.event == 1].groupby([stratum, "stop"]):
        at_risk = ((stratum == s) & (start < t) & (d.stop >= t)).to_numpy()
        for k in range(len(dead)):
            share = (1 - d.index.isin(dead.index) * k / len(dead) * (r["ties"] == "efron"))[at_risk]
            step = np.log(dead.w.mean()) - logsumexp(eta[at_risk], b=share * d.w[at_risk])
            expected[at_risk] += share * np.exp(eta[at_risk] + step)
            curves += np.outer((np.array(R["times"]) >= t) * (s == 1), np.exp(new + step))
    assert_allclose(results.cox_snell_residuals, expected, rtol=1e-8)
    assert_allclose(results.predict_cumulative_hazard(NEW, R["times"]), curves, rtol=1e-8)


def test_robust_errors_of_a_very_strong_predictor_are_derivatives_in_the_weights():
    formula = "Surv(start, stop, event) ~ x + z + strata(s)"

    def estimates(results):
        curves = results.predict_cumulative_hazard(NEW, R["times"]).to_numpy()
        return np.r_[results.params, np.log(curves).T.ravel()]

    results = fit(formula, STRONG, weights="w", ties="breslow")
    model = ProportionalHazards.from_formula
    nudged = [
        model(formula, STRONG, weights=STRONG.w * (1 + 1e-5 * row), ties="breslow").fit(
            start_params=results.params
        )
        for row in np.eye(len(STRONG))
    ]
    slopes = (np.array([estimates(r) for r in nudged]) - estimates(results)) / 1e-5
    curves = results.get_prediction(NEW, R["times"], kind="cumulative_hazard")
    ours = np.r_[results.bse, (curves.se / curves.predicted).to_numpy().T.ravel()]
    assert_allclose(ours, np.sqrt((slopes**2).sum(axis=0)), rtol=1e-4)


@each_fit
def test_shifting_the_scores_changes_nothing(r, monkeypatch):
    def everything():
        out = []
        for cov_type in ("information", "robust"):
            results = fit(r["formula"], ordinary(), cov_type, weights="w", ties=r["ties"])
            curves = results.get_prediction(NEW, [0.5, 1.2, 2, 4]).summary_frame()
            out += [results.bse, results.dfbeta, curves, time_effect_test(results).statistic]
        return np.concatenate([np.ravel(values) for values in out])

    plain = everything()
    monkeypatch.setattr(risk_scores, "_LIMIT", 0)
    monkeypatch.setattr(risk_scores, "_NESTED_LIMIT", 0)
    assert_allclose(everything(), plain, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("response", ["Surv(stop, event)", "Surv(start, stop, event)"])
@pytest.mark.parametrize("n", [30, 1000])
@pytest.mark.parametrize("kind", ["order", "skewed order", "level"])
@pytest.mark.filterwarnings("ignore:The outcome 'stop' is also among")
def test_true_separation_is_caught(response, n, kind):
    data = ordinary(n)
    data["stop"] += np.random.default_rng(1).random(n) / 20
    data["u"] = {
        "order": -data.stop.rank(),
        "skewed order": -data.stop,
        "level": ~data.event & (data.s == 0),
    }[kind] * 1.0
    with pytest.warns(ConvergenceWarning, match="separated perfectly by 'u'"):
        assert not fit(f"{response} ~ u + z", data).converged


@pytest.mark.parametrize("baseline", ["cox", "weibull"])
def test_a_fit_that_an_extreme_value_defeats_names_it(baseline):
    data = ordinary()
    both = pd.concat([data, data[:1].assign(x=-1e15, stop=2.0, event=False)], ignore_index=True)
    with pytest.warns(ConvergenceWarning) as caught:
        results = fit("Surv(stop, event) ~ x + z", both, baseline=baseline)
    message = "'x' is extreme in row 200, as far as -1e+15"
    assert not results.converged
    assert message in str(caught[-1].message)
    assert message in " ".join(str(results.summary()).split())
