"""CoxAalen against its definition, its special cases and timereg."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from addhaz import (
    ConvergenceWarning,
    CoxAalen,
    CoxAalenResults,
    DataWarning,
    PartlyAalen,
    ProportionalHazards,
    effects,
    stats,
    tables,
)
from tests.helpers import close, derivatives, messy, reference, small_blocks, trace

TRACE, R = trace(), reference("cox_aalen")
MIXED = "Surv(time, dead) ~ chf + wmi + prop(old) + prop(sex) + prop(diabetes)"
NEW = R["prediction"]["new"]
thin = pytest.mark.filterwarnings("ignore::addhaz.DataWarning")


def fit(formula=MIXED, data=TRACE, *arguments, **options):
    return CoxAalen.from_formula(formula, data).fit(*arguments, **options)


def answers(results, new=NEW, times=(0.5, 2, 5), **options):
    curves = results.get_prediction(new, times, "cumulative_hazard", monotone=False, **options)
    return np.r_[results.params, results.bse, np.ravel(curves.predicted), np.ravel(curves.se)]


@thin
@pytest.mark.parametrize("delayed", [False, True])
@pytest.mark.parametrize("strata", [False, True])
def test_it_equals_its_definition(delayed, strata):
    data = messy(60, seed=2).assign(start=lambda d: d["start"] * (d.index % 2))
    stop, start = (data["stop"], data["start"]) if delayed else (data["time"], data["time"] * 0 - 1)
    stop, start, z = stop.to_numpy(), start.to_numpy(), data[["a", "b"]].to_numpy()
    x = np.column_stack([np.ones(60), data["c"], *[data["s"]] * strata])
    times = np.unique(stop[(data["event"] == 1) & (stop <= 2.5)])[:, None]
    at_risk, failed = (start < times) & (times <= stop), (stop == times) * data["event"].to_numpy()

    def equations(b, weights, event_weights):
        """Return U, and then the cumulative hazard of one row over (0.5, 2]."""
        weighted = (at_risk * weights * np.exp(z @ b))[:, :, None] * x
        gram, events = x.T @ weighted, failed * event_weights
        steps = np.linalg.solve(gram, (events @ x)[..., None])[..., 0]
        score = (events @ z).sum(axis=0) - np.einsum("tia,ta,ij->j", weighted, steps, z)
        hazard = steps[(times[:, 0] > 0.5) & (times[:, 0] <= 2)].sum(axis=0) @ x[3]
        return np.r_[score, hazard * np.exp(z[3] @ b)]

    response = "Surv(start, stop, event)" if delayed else "Surv(time, event)"
    formula = f"{response} ~ c + prop(a) + prop(b) + cluster(id)" + " + strata(s)" * strata
    model, w = CoxAalen.from_formula(formula, data, weights="w"), data["w"].to_numpy()
    for cov_type in ("sandwich", "robust"):
        results, robust = model.fit(cov_type, tau=2.5), cov_type == "robust"
        b = results.params.to_numpy()
        assert np.abs(equations(b, w, w)[:2]).max() < 1e-8
        by_b = derivatives(lambda b: equations(b, w, w), b)
        by_row = w * derivatives(lambda v, b=b, r=robust: equations(b, v if r else w, v), w)
        on_b = -np.linalg.solve(by_b[:2], by_row[:2])
        influence = np.vstack([on_b, by_row[2] + by_b[2] @ on_b])
        if robust:
            close(results.dfbeta, on_b.T, 1e-6)
            influence = np.array([np.bincount(data["id"], line) for line in influence])
        close(results.cov_params(), influence[:2] @ influence[:2].T, 1e-6)
        expected = [equations(b, w, w)[2], np.linalg.norm(influence[2])]
        close(answers(results, data.iloc[[3]], [2], given=0.5)[4:], expected, 1e-6)
        # Many rows share one covariance of the coefficients.
        close(answers(results, data.iloc[[3] * 9], [2], given=0.5)[[4, -1]], expected, 1e-6)
    close(
        results.martingale_residuals @ (w[:, None] * np.c_[x, z]) + 1, np.ones(x.shape[1] + 2), 1e-7
    )


@pytest.mark.parametrize("name", ["cox_aalen", "clusters", "delayed"])
def test_it_equals_timereg(name):
    formula, data, tau = MIXED + " + cluster(family)" * (name == "clusters"), TRACE, 7
    if name == "delayed":
        formula = "Surv(pmax(age, 65), exit, dead) ~ chf + prop(wmi) + prop(sex)"
        data, tau = TRACE[TRACE["exit"] > 65], 88
    robust, expected = fit(formula, data, "robust", tau=tau), R[name]
    close(robust.params, expected["coef"], 1e-8)
    close(robust.bse, expected["iid_se"], 1e-8)
    close(robust.cumulative_coefficients(expected["times"]), expected["cum"], 1e-8)
    close(robust.cumulative_bse(expected["times"]), expected["cum_robust_se"], 1e-8)
    # timereg's sandwich does not transpose its second slice of bread, which is not symmetric.
    for results, key in ((robust, "robust_se"), (fit(formula, data, "sandwich", tau=tau), "se")):
        jacobian = results._curves.solved[0].jacobian
        theirs = results.cov_params().to_numpy() @ jacobian.T @ np.linalg.inv(jacobian)
        close(np.sqrt(theirs.diagonal()), expected[key], 1e-8)


def test_predictions_equal_timereg():
    expected = R["prediction"]
    found = fit(MIXED, TRACE, "robust", tau=7).get_prediction(
        NEW, expected["times"], monotone=False
    )
    close(found.predicted.T, expected["survival"], 1e-8)
    close(found.se.T, expected["se"], 1e-8)


@thin
@pytest.mark.parametrize("written", ["strata(chf)", "chf", "1"])
def test_with_one_factor_it_is_the_stratified_cox_model(written):
    data = TRACE.assign(time=np.ceil(TRACE["time"] * 4) / 4)
    formula = "Surv(time, dead) ~ prop(old) + prop(sex) + "
    strata = "1" if written == "1" else "strata(chf)"
    cox = ProportionalHazards.from_formula(formula + strata, data, ties="breslow")
    cox, own = cox.fit("robust"), fit(formula + written, data, "robust")
    close(answers(own), answers(cox), 1e-7)
    close(own.martingale_residuals, cox.martingale_residuals, 1e-7)
    close(own.predict_quantiles(NEW, 0.1), cox.predict_quantiles(NEW, 0.1))
    close(own.predict_survival(NEW, [1, 3]), cox.predict_survival(NEW, [1, 3]), 1e-7)
    close(
        own.equivalence_test("prop(sex)", 0.2).pvalue,
        cox.equivalence_test("prop(sex)", 0.2).pvalue,
        1e-6,
    )
    first, second = (effects.standardize(r, data, "sex", [1, 4]).contrast() for r in (own, cox))
    close(first, second, 1e-6)


def test_without_prop_terms_it_is_aalens_model():
    formula = "Surv(time, dead) ~ chf + wmi"
    own, aalen = fit(formula), PartlyAalen.from_formula(formula, TRACE).fit()
    close(answers(own), answers(aalen))
    close(own.test_effects(99).summary_frame(), aalen.test_effects(99).summary_frame())


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.floats(-1e3, 1e3), st.floats(1e-3, 1e3), st.integers(0, 99))
def test_origins_units_order_and_splitting_change_nothing(origin, unit, seed):
    formula = "Surv(start, time, dead) ~ chf + wmi + prop(old) + prop(sex) + cluster(id)"
    data = TRACE.assign(id=TRACE.index, start=0.0)
    moved = data.assign(old=(data["old"] + origin) * unit).sample(frac=1, random_state=seed)
    moved = stats.split_follow_up(moved, [1, 2.5], time="time", event="dead", start="start")
    first, second = fit(formula, data), fit(formula, moved)
    close(second.tvalues, first.tvalues, 1e-7)
    new = pd.DataFrame(NEW)
    close(
        answers(second, new.assign(old=(new["old"] + origin) * unit))[4:], answers(first)[4:], 1e-7
    )
    close(second.test_effects(19).statistic, first.test_effects(19).statistic, 1e-7)


def test_frequency_weights_are_repeated_rows():
    copies = 1 + TRACE.index % 3
    counted = CoxAalen.from_formula(MIXED, TRACE, freq_weights=copies)
    repeated = CoxAalen.from_formula(MIXED, TRACE.loc[TRACE.index.repeat(copies)])
    for cov_type in ("sandwich", "robust"):
        close(answers(counted.fit(cov_type)), answers(repeated.fit(cov_type)), 1e-7)


def test_blocks_change_nothing(monkeypatch):
    whole = answers(fit(MIXED, TRACE, "robust"))
    small_blocks(monkeypatch, 50)
    results = fit(MIXED, TRACE, "robust")
    assert len(results._curves.solved[0].projection.runs) > 5
    close(answers(results), whole, 1e-8)


@thin
def test_the_jackknife_refits():
    data, formula = TRACE.assign(ward=TRACE.index % 12), "Surv(time, dead) ~ wmi + prop(old)"
    left = [fit(formula, data[data["ward"] != k]).params.iloc[0] for k in range(12)]
    results = fit(formula + " + cluster(ward)", data, "jackknife")
    close(results.bse, [np.sqrt(11 * np.var(left))], 1e-6)


def test_arrays_saving_tables_and_plots():
    columns = ["chf", "wmi", "old", "sex", "diabetes"]
    model = CoxAalen(TRACE["time"], TRACE[columns], TRACE["dead"], prop=columns[2:])
    results, file = fit(), io.BytesIO()
    close(answers(model.fit(start_params=[1e6, 0, 0])), answers(results))
    results.save(file)
    file.seek(0)
    close(answers(CoxAalenResults.load(file)), answers(results))
    text = str(results.summary())
    assert "hazard ratios" in text and "Time-varying effects" in text
    assert "time-varying" in str(tables.compare([results]))
    assert [axis.get_title() for axis in results.plot_cumulative().axes] == [
        "Intercept",
        "chf",
        "wmi",
    ]
    band, pointwise = (results.cumulative_conf_int([3], simultaneous=s) for s in (True, False))
    assert (np.abs(band - pointwise) > 0).all(axis=None)
    close(
        results.baseline_cumulative_hazard([3]), results.cumulative_coefficients([3])[["Intercept"]]
    )
    assert list(stats.stepwise(results.model).results.params.index) == ["prop(old)", "prop(sex)"]
    results.remove_data()
    assert str(results.summary()) == text


def test_a_far_origin_is_warned_of_only_where_it_matters():
    results = fit("Surv(time, dead) ~ chf + prop(age)")
    results.summary(), results.cumulative_coefficients(), results.get_prediction(TRACE[:2], [1])
    with pytest.warns(DataWarning, match=r"cover too rarely.*center\(x\)"):
        results.cumulative_conf_int([1])
    fit("Surv(time, dead) ~ chf + prop(center(age))").cumulative_conf_int([1])
    with pytest.raises(ValueError, match="too large or too small"):
        fit("Surv(time, dead) ~ chf + prop(I(age + 1e4))").cumulative_coefficients()


@pytest.mark.parametrize("response", ["Surv(time, dead)", "Surv(age, exit, dead)"])
def test_separation_is_no_solution(response):
    data = TRACE.assign(spared=(TRACE["dead"] == 0) & (TRACE.index % 4 == 0))
    with pytest.warns(ConvergenceWarning, match=r"prop\(spared\)"):
        results = fit(f"{response} ~ chf + prop(spared) + prop(sex)", data)
    assert not results.converged and results.bse.isna().all()
    assert "not a solution" in " ".join(str(results.summary()).split())
    with pytest.raises(ValueError, match="did not converge"):
        results.test_effects()


def test_a_row_with_a_tiny_risk_score_survives_splitting():
    data, formula = TRACE.assign(start=0.0), "Surv(start, time, dead) ~ chf + prop(old)"
    data.loc[data["time"].idxmax(), "old"] = -60
    pieces = stats.split_follow_up(data, 1, time="time", event="dead", start="start")
    cox = ProportionalHazards.from_formula(formula.replace("chf", "strata(chf)"), data).fit()
    close(fit(formula, pieces).params, cox.params, 1e-7)


def test_heavy_ties_warn_of_the_shrinkage_that_they_cause():
    exact = fit().params["prop(old)"]
    fit(MIXED, TRACE.assign(time=np.ceil(TRACE["time"] * 52)))
    with pytest.warns(DataWarning, match="too near 0") as seen:
        coarse = fit(MIXED, TRACE.assign(time=np.ceil(TRACE["time"] / 2))).params["prop(old)"]
    said = int(str(seen[0].message).split("roughly ")[1].split("%")[0]) / 100
    assert 0.5 < said / (1 - coarse / exact) < 2


def test_doubts_and_refusals():
    data = TRACE.assign(spared=(TRACE["dead"] == 0) & (TRACE.index % 4 == 0))
    with pytest.warns(DataWarning, match="no events at some level of 'spared"):
        fit("Surv(time, dead) ~ spared + prop(sex)", data)
    with pytest.warns(ConvergenceWarning, match="maxiter"):
        fit(maxiter=1)
    for terms, message in {
        "chf + prop(chf)": r"'prop\(chf\)' is also a time-varying term",
        "prop(age) + prop(old)": r"collinear with 'prop\(age\)'",
        "age + old + prop(sex)": "collinear with 'age'",
        "chf + const(sex)": r"CoxAalen does not take const\(\)",
    }.items():
        with pytest.raises(ValueError, match=message):
            fit(f"Surv(time, dead) ~ {terms}")
    results = fit()
    with pytest.raises(ValueError, match=r"outside prop\(\)"):
        effects.contrast(results, TRACE[:1].assign(chf=1), TRACE[:1].assign(chf=0))
    for test in (stats.time_effect_test, stats.functional_form_test, stats.aalen_test):
        with pytest.raises(ValueError, match="does not take CoxAalenResults"):
            test(results)
