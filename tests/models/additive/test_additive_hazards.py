import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from addhaz import AdditiveHazards, ConvergenceWarning, DataWarning
from tests.helpers import close, messy


def fit(terms="a + b", data=None, response="time", cov_type=None, **options):
    data = messy() if data is None else data
    return AdditiveHazards.from_formula(f"Surv({response}, event) ~ {terms}", data, **options).fit(
        cov_type
    )


def text(results):
    return " ".join(str(results.summary()).split())


def test_leukemia(leukemia):
    results = fit("treated", leukemia)
    assert results.params["treated"] == pytest.approx(-0.09255164, abs=5e-9)
    assert results.bse["treated"] == pytest.approx(0.02711495, abs=5e-9)
    assert (results.nobs, results.n_events, results.tau) == (42, 30, 35)


def test_overall_survival_in_chong_table_2_9(prostate):
    formula = "Surv(time, death) ~ rx + ag + wt + pf + hx + hg + sz + sg"
    results = AdditiveHazards.from_formula(formula, prostate).fit()
    assert list((results.params * 1e4).round()) == [-29, 66, 36, 131, 90, 79, 203, 77]
    assert list((results.bse * 1e4).round()) == [22, 23, 20, 62, 25, 35, 58, 23]


def test_arrays_give_the_formulas_answer():
    data = messy()
    expected = fit("a + b + strata(s) + cluster(id)", data, "start, stop", weights="w")
    results = AdditiveHazards(
        data.stop.to_numpy(), data[["a", "b"]].to_numpy(), list(data.event),
        entry=data.start.to_numpy(), strata=data.s, groups=data.id, weights=data.w,
    ).fit()  # fmt: skip
    assert list(results.params.index) == ["x1", "x2"]
    close(results.cov_params(), expected.cov_params())
    close(
        results.predict_survival([[1, 0]], [2], strata=1),
        expected.predict_survival({"a": 1, "b": 0, "s": 1}, [2]),
    )
    with pytest.raises(ValueError, match="give the stratum"):
        results.predict_survival([[1, 0]], [2])


def test_the_default_covariance():
    assert fit().cov_type == fit(freq_weights="f").cov_type == "sandwich"
    assert fit("a + cluster(id)").cov_type == fit(weights="w").cov_type == "robust"
    assert "ignores the clusters" in text(fit("a + cluster(id)", cov_type="sandwich"))
    assert "only 2 clusters" in text(fit("a + cluster(s)"))


def test_the_summary_says_when_each_row_is_a_subject():
    assert "row counted as a subject" in text(fit(response="start, stop"))
    assert "counted as a subject" not in text(fit("a + cluster(id)", response="start, stop"))


def test_a_span_with_nobody_at_risk_is_reported():
    data = messy().assign(start=lambda d: d.start + 50, stop=lambda d: d.stop + 50)
    assert "Nobody is at risk from 0 to 50" in text(fit(data=data, response="start, stop"))


def test_tau_censors_the_follow_up():
    data = messy()
    cut = data.assign(time=data.time.clip(upper=2), event=data.event * (data.time <= 2))
    results = AdditiveHazards.from_formula("Surv(time, event) ~ a + b", data).fit(
        tau=pd.Timedelta(days=2)
    )
    assert text(results) == text(fit(data=cut))
    assert results.predict_survival(data[:1], [2, 2.01])[0].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("function", "equivalent"),
    [
        (lambda t: math.exp(-t), lambda data: fit(data=data, time_effect="exp")),
        (lambda t: 1, lambda data: fit(data=data)),
        (lambda t: t <= 1.234, lambda data: fit(data=data).model.fit(tau=1.234)),
    ],
)
def test_time_effect_functions(function, equivalent):
    close(fit(time_effect=function).params, equivalent(messy()).params)


def test_a_time_effect_that_is_infinite_at_zero():
    # Both subjects are at risk on (0, 2], where the variance of z is 1/4 and g is log.
    with pytest.warns(DataWarning, match="no events at some level"):
        results = AdditiveHazards([2, 2], [1, 0], [1, 0], time_effect=np.log).fit()
    square = 2 * (np.log(2) ** 2 - 2 * np.log(2) + 2)
    close(results.params, [np.log(2) / 2 / (square / 2)])


def test_curves_are_the_running_maximum_whatever_is_asked():
    data = messy()
    results = fit(data=data)
    new = pd.DataFrame({"a": [-8, 0, np.nan, 8], "b": [0, 1, 1, 3]}, index=list("wxyz"))
    edges = np.unique(data.time)
    times = np.unique(np.r_[np.linspace(0, edges[-1], 200), edges, edges * (1 - 1e-10)])
    raw = results.predict_cumulative_hazard(new, times, monotone=False)
    assert (raw.diff() < 0).any(axis=None)
    # The curve of the first row starts by falling, after the events at time 0.
    expected = np.exp(-raw.clip(lower=0).cummax())
    assert_allclose(results.predict_survival(new, times), expected, atol=1e-8)
    some = times[[150, 7, 150]]
    alone = results.predict_survival(new[3:], some)
    assert list(alone.columns) == ["z"]
    assert_allclose(alone["z"], expected["z"][some], atol=1e-8)
    table = results.get_prediction(new, some).summary_frame().drop("y", level="row")
    assert table.eval("0 <= ci_lower <= predicted <= ci_upper <= 1").all()


@pytest.mark.parametrize("options", [{}, {"time_effect": "exp"}, {"response": "start, stop"}])
@pytest.mark.parametrize("ties", [True, False])
def test_many_rows_get_the_curves_that_each_gets_alone(options, ties):
    results = fit(data=messy(300, ties=ties), **options)
    new, times = pd.DataFrame({"a": np.linspace(-60, 60, 100), "b": 1}), [0, 0.7, 3, 3.1, 6]
    apart = [results.predict_cumulative_hazard(new[i : i + 20], times) for i in range(0, 100, 20)]
    close(results.predict_cumulative_hazard(new, times), pd.concat(apart, axis=1))


def test_each_stratum_ends_with_its_own_follow_up():
    data = messy().assign(time=lambda d: d.time.clip(upper=2 + 9 * d.s))
    baseline = fit("a + strata(s)", data).baseline_cumulative_hazard([2, 3])
    assert baseline.isna().to_numpy().tolist() == [[False, False], [True, False]]


def test_residuals_add_up():
    data, results = messy(), fit()
    close(results.martingale_residuals + results.cox_snell_residuals, data.event)
    assert abs(results.martingale_residuals.sum()) < 1e-12
    close(results.dfbeta.T @ results.dfbeta, fit(cov_type="robust").cov_params())


@pytest.mark.parametrize(
    ("terms", "options"), [("a + b", {}), ("a + cluster(id)", {}), ("a", {"freq_weights": "f"})]
)
def test_the_bootstrap_is_near_the_robust_error(terms, options):
    model = fit(terms, messy(400, ties=False), **options).model
    assert_allclose(
        model.fit("bootstrap", n_boot=400, rng=1).bse, model.fit("robust").bse, rtol=0.12
    )


def test_the_bootstrap_does_not_depend_on_n_jobs():
    model = fit().model
    serial, parallel, other = (
        model.fit("bootstrap", n_boot=30, rng=rng, n_jobs=jobs).bse
        for rng, jobs in ((1, 1), (1, 2), (2, 1))
    )
    close(parallel, serial, 1e-12)
    assert not np.allclose(other, serial)


def test_failed_resamples_are_counted():
    model = fit("a + rare", messy().assign(rare=lambda d: d.time >= d.time.nlargest(2).min())).model
    with pytest.warns(ConvergenceWarning, match=r"\d+ of 100 bootstrap resamples"):
        assert "could not be fitted" in text(model.fit("bootstrap", n_boot=100, rng=1))


def test_later_changes_to_the_data_do_not_reach_the_results():
    data = messy()
    time, exog = data.time.to_numpy().copy(), data[["a"]].to_numpy().copy()
    model = AdditiveHazards(time, exog, data.event)
    time[:], exog[:] = 1, 0
    results = model.fit()
    params = results.params
    params *= 1000
    close(results.params, fit("a").params)


def test_a_fading_effect_under_late_entry():
    data = messy()
    late = fit(
        data=data.assign(start=data.start + 30, stop=data.stop + 30),
        response="start, stop",
        time_effect="exp",
    )
    close(
        late.params * np.exp(-30), fit(data=data, response="start, stop", time_effect="exp").params
    )
