import io

import numpy as np
import pandas as pd
import pytest

from addhaz import (
    ConvergenceWarning,
    DataWarning,
    FineGrayResults,
    ProportionalHazards,
    effects,
    stats,
    tables,
)
from tests.helpers import close, messy, reference, small_blocks
from tests.models.competing.cases import by_cluster, entering, from_r, share
from tests.models.competing.test_dependent_censoring import trial

NEW = pd.DataFrame({"a": [0.5, -1], "b": [1, 0], "s": [1, 0]})
TIMES = [0.6, 1.5, 2.2]


def model(data, terms="a + b", response="time", **options):
    options = {"hazard": "subdistribution", "cause": 1, **options}
    return ProportionalHazards.from_formula(f"Surv({response}, cause) ~ {terms}", data, **options)


def test_against_crr():
    results, expected = model(from_r()).fit(), reference("competing")
    close(results.params, expected["crr"], 1e-8)
    close(np.ravel(results.cov_params()), expected["crr_var"], 1e-8)
    close(np.ravel(model(from_r()).fit("information").cov_params()), expected["crr_information"], 1e-8)  # fmt: skip
    curves = results.predict_cumulative_incidence(NEW, expected["crr_times"])
    close(curves.to_numpy().ravel("F"), expected["crr_incidence"], 1e-8)


def fine_and_grays_variance(data, params, own_events_only):
    """Return the sandwich of eta + psi from untied data, with censoring groups b."""
    z, time, cause, group = (data[name].to_numpy() for name in (["a", "b"], "time", "cause", "b"))
    at, events = share(0 * time, time, cause, 1, 1 + 0 * time, group), np.flatnonzero(cause == 1)
    weight = np.array([at(0, time[i]) for i in events]) * np.exp(z @ params.to_numpy())
    weight /= weight.sum(axis=1, keepdims=True)
    residual = z - (weight @ z)[:, None]
    terms = weight[..., None] * residual
    influence = -terms.sum(axis=0)
    influence[events] += z[events] - weight @ z
    for i in np.flatnonzero(cause == 0):
        mine = group == group[i]
        later = (time[events] >= time[i]) & (mine[events] | (not own_events_only))
        at_risk = mine & (time >= time[i])
        q = terms[later][:, mine & ~at_risk].sum(axis=(0, 1)) / at_risk.sum()
        influence[i] += q
        influence[at_risk] -= q / at_risk.sum()
    root = np.linalg.solve(np.einsum("eij,eik->jk", terms, residual), influence.T)
    return root @ root.T


def test_against_crr_with_censoring_groups():
    results, expected = model(from_r(), censoring="~ strata(b)").fit(), reference("competing")
    close(results.params, expected["crr_groups"], 1e-8)
    close(results.cov_params(), fine_and_grays_variance(from_r(), results.params, False), 1e-8)
    # A group's weights enter the risk set of every event, but crr counts only the group's own.
    theirs = fine_and_grays_variance(from_r(), results.params, True)
    close(np.ravel(theirs), expected["crr_groups_var"], 1e-8)


def test_against_finegray_and_coxph():
    expected = reference("competing")
    close(model(from_r(), "a + b + strata(s)", "month").fit().params, expected["finegray_tied"], 1e-8)  # fmt: skip
    close(model(from_r(), response="start, time").fit().params, expected["finegray_entry"], 1e-8)


def test_the_score_of_the_definition_is_zero():
    data = entering()
    options = {"weights": "w", "censoring": "~ strata(k)", "ties": "breslow"}
    results = model(data, "a + b + strata(s)", "start, stop", **options).fit()
    at, z = (
        share(data.start, data.stop, data.cause, 1, data.w, data.k + 2 * data.s),
        data[["a", "b"]],
    )
    score, expected = 0, 0
    for i in np.flatnonzero(data.cause == 1):
        risk = at(0, data.stop[i]) * (data.s == data.s[i]) * np.exp(z @ results.params)
        score += data.w[i] * (z.loc[i] - np.average(z, axis=0, weights=risk * data.w))
        expected += data.w[i] * risk / (risk @ data.w)
    assert np.abs(score).max() < 1e-8
    close(results.cox_snell_residuals, expected, 1e-8)


@pytest.mark.filterwarnings("ignore:.*(clusters|overlap|So few|Many rows start)")
@pytest.mark.parametrize(
    ("response", "extra", "censoring", "ties"),
    [("stop", "", None, "efron"), ("start, stop", " + strata(s)", "~ strata(k)", "breslow")],
)
def test_influences_are_the_derivatives_of_the_whole_fit(
    response, extra, censoring, ties, monkeypatch
):
    from addhaz._engines.cox import fine_gray

    # Fine and Gray's influence on the weights differs from the derivative by one part in a risk set.
    exact = fine_gray.subdistribution_risk_sets
    monkeypatch.setattr(fine_gray, "subdistribution_risk_sets", lambda *a, martingale: exact(*a))
    data = entering(60, ties=ties == "breslow").assign(id=lambda d: d.id % 4)

    def table(weights):
        options = {"weights": weights, "censoring": censoring, "ties": ties}
        results = model(data, f"a + b + cluster(id){extra}", response, **options).fit()
        own = results.get_prediction(NEW, TIMES).summary_frame()
        mean = effects.standardize(results, data, "b", TIMES, target=NEW)
        parts = results.summary_frame(), own, mean.summary_frame(), mean.summary_frame("rmst")
        return np.vstack([part.iloc[:, :2] for part in parts])

    close(table(data.w)[:, 1] ** 2, by_cluster(lambda w: table(w)[:, 0], data, 1e-5), 1e-5)


def test_without_competing_failures_it_is_cox():
    data = messy(80).assign(cause=lambda d: d.event)
    results = model(data, cause=None).fit()
    cox = ProportionalHazards.from_formula("Surv(time, event) ~ a + b", data).fit("robust")
    close(results.summary_frame(), cox.summary_frame())
    close(results.get_prediction(NEW, TIMES).se, cox.get_prediction(NEW, TIMES).se)
    close(stats.time_effect_test(results).statistic, stats.time_effect_test(cox).statistic)


def test_large_data_take_the_same_values_by_another_route(monkeypatch):
    expected = model(messy(80), weights="w").fit().summary_frame()
    small_blocks(monkeypatch)
    close(model(messy(80), weights="w").fit().summary_frame(), expected)


def test_a_competing_failure_before_any_event_still_counts():
    data = from_r()
    data.loc[0, ["time", "cause"]] = 1e-6, 2
    moved = data.assign(a=data.a.where(data.index != 0, 3))
    assert model(moved).fit().params["a"] < model(data).fit().params["a"] - 0.05


@pytest.mark.parametrize("terms", ["a + b", "a + b + strata(s)"])
def test_extreme_values_give_the_right_answer_or_a_warning(terms):
    data = from_r()
    row = data.index[data.cause == 2][0]
    far, farther = (data.assign(a=data.a.where(data.index != row, -v)) for v in (1e2, 1e5))
    close(model(farther, terms).fit().params, model(far, terms).fit().params, 1e-7)
    with pytest.warns(ConvergenceWarning, match="separated perfectly by 'b'"):
        results = model(
            data.assign(b=data.b * (data.cause != 1)).query("cause > 0"), terms, censored=None
        ).fit()
    assert not results.converged


def test_dependent_censoring_is_noticed_and_the_remedy_works():
    data = trial(np.random.default_rng(0), 5000, 0.3).rename(columns={"event": "cause"})
    with pytest.warns(DataWarning, match=r"censoring depends on 'z'.*censoring='~ strata"):
        assert model(data, "z").fit().pvalues["z"] < 0.01
    assert model(data, "z", censoring="~ strata(z)").fit().pvalues["z"] > 0.05


def test_summary_tables_plots_effects_and_saving(melanoma):
    options = {"cause": "melanoma", "censored": "alive"}
    results = model(melanoma, "ulcer + age", **options).fit()
    text, new = str(results.summary()), {"ulcer": [0, 1], "age": [50, 50]}
    assert isinstance(results, FineGrayResults)
    assert (results.cov_type, results.n_events) == ("robust", 57)
    assert "Fine-Gray" in text
    assert "AIC" not in text
    assert not hasattr(results, "aic")
    assert "subdistribution" in str(tables.compare([results]))
    assert results.plot_cumulative_incidence(new).axes[0].get_ylabel() == "Cumulative incidence"
    first = results.predict_quantiles(new, 0.1).iloc[0, 1]
    risks = results.predict_cumulative_incidence(new, [first * 0.9999, first])[1]
    assert risks.iloc[0] < 0.1 <= risks.iloc[1]
    mean = results.predict_cumulative_incidence(melanoma.assign(ulcer=1), [5]).mean(axis=None)
    close(effects.standardize(results, melanoma, "ulcer", [5]).summary_frame().iloc[1, 0], mean)
    contrast = effects.contrast(results, {"ulcer": [1], "age": [50]}, {"ulcer": [0], "age": [50]})
    assert "subdistribution" in str(contrast.summary())
    assert stats.calibration(results, melanoma[:150], 3, groups=2).concordance > 0.6
    assert stats.stepwise(results.model).terms == ["ulcer"]
    results.save(file := io.BytesIO())
    loaded = FineGrayResults.load(io.BytesIO(file.getvalue()))
    assert str(loaded.summary()) == text
    close(loaded.get_prediction(new, [5]).se, results.get_prediction(new, [5]).se)


def test_mistakes_are_explained():
    data = messy()
    results = model(data).fit()
    for call, message in [
        (lambda: model(data, cause=None), "Say which one cause"),
        (lambda: model(data, cause=[1, 2]), "Say which one cause"),
        (lambda: model(data, cause=5), "5 is not a cause"),
        (lambda: model(data, baseline="weibull"), "needs baseline='cox'"),
        (lambda: model(data, hazard=None), "belong to hazard='subdistribution'"),
        (lambda: model(data, hazard="cause-specific"), "cause == 1"),
        (lambda: ProportionalHazards(data.time, data.a, hazard="subdistribution"), "status must"),
        (lambda: results.predict_survival(NEW), "Use predict_cumulative_incidence"),
        (lambda: results.predict_quantiles(NEW, given=1), "takes no given="),
        (lambda: results.predict_cumulative_incidence(NEW, cause=2), "was not fitted"),
        (lambda: stats.stepwise(results.model, test="lr"), "no likelihood"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert "treats the censoring weights as known" in str(model(data).fit("information").summary())
