import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from addhaz import AdditiveHazards, CompetingRisksAH, DataWarning, datasets
from tests import naive
from tests.helpers import close, messy, outside_file

TERMS = "rx + ag + wt + pf + hx + hg + sz + sg"
# Chong (2012), tables 2.9 and 2.10, in units of 0.0001: coefficients, then standard errors.
TABLE_2_9 = {
    "cancer": ([-43, 0, 14, 47, -4, 63, 183, 101], [15, 14, 14, 41, 15, 25, 48, 16]),
    "cvd": ([30, 35, 4, 58, 94, 2, -9, -8], [14, 15, 12, 39, 17, 19, 25, 15]),
    "other": ([-17, 31, 18, 25, 0, 14, 29, -15], [9, 12, 8, 25, 10, 14, 21, 9]),
}
TABLE_2_10 = {
    "cancer": (
        [122, 184, -130, 208, -144, 235, 641, 229],
        [179, 133, 149, 415, 191, 238, 525, 180],
    ),
    "cvd": ([386, 102, -4, 54, 778, 281, 14, 147], [255, 244, 159, 517, 282, 349, 416, 247]),
    "other": ([-79, 107, 123, 797, -65, 613, -6, 145], [189, 249, 70, 637, 209, 453, 396, 170]),
}
NEW = pd.DataFrame({"a": [0.3, -2.5], "b": [1, 0], "s": [1, 0]})
TIMES = [0, 0.5, 0.8, 2, 2.7]


def model(data, terms="a + b", **options):
    return CompetingRisksAH.from_formula(f"Surv(time, cause) ~ {terms}", data, **options)


def printed(table, part):
    return np.concatenate([values[part] for values in table.values()]) / 1e4


def test_chong_table_2_9():
    data = datasets.fetch_prostate(outside_file("prostate.csv"))
    results = model(data, TERMS, censored="alive").fit()
    assert list(results.params.index[::8]) == ["cancer:rx", "cvd:rx", "other:rx"]
    assert_allclose(results.params, printed(TABLE_2_9, 0), atol=0.5e-4, rtol=0)
    assert_allclose(results.bse, printed(TABLE_2_9, 1), atol=0.5e-4, rtol=0)


def test_chong_table_2_10():
    data = datasets.fetch_prostate(outside_file("prostate.csv"))
    built = model(data, TERMS, censored="alive", hazard="subdistribution", time_effect="exp")
    results = built.fit("sandwich")
    assert_allclose(results.params, printed(TABLE_2_10, 0), atol=0.002, rtol=0)
    assert_allclose(results.bse, printed(TABLE_2_10, 1), atol=0.0004, rtol=0)
    assert "carries almost no weight" in " ".join(str(results.summary()).split())


@pytest.mark.parametrize("cov_type", ["sandwich", "robust", "jackknife", "bootstrap"])
@pytest.mark.parametrize("response", ["time", "start, stop"])
def test_causes_sum_to_all_causes_with_their_joint_covariance(cov_type, response):
    data, options = messy(), {"n_boot": 20, "rng": 1}
    terms = "a + b + strata(s) + cluster(id)"
    each = CompetingRisksAH.from_formula(f"Surv({response}, cause) ~ {terms}", data, weights="w")
    whole = AdditiveHazards.from_formula(f"Surv({response}, event) ~ {terms}", data, weights="w")
    test = each.fit(cov_type, **options).t_test("1:a + 2:a, 1:b + 2:b")
    close(test.effect, whole.fit().params)
    close(test.sd, whole.fit(cov_type, **options).bse)


def test_one_cause_is_a_fit_with_the_others_censored():
    data = messy()
    results = model(data, cause=2).fit()
    expected = AdditiveHazards.from_formula("Surv(time, cause == 2) ~ a + b", data).fit()
    pd.testing.assert_frame_equal(results.summary_frame(), expected.summary_frame())
    close(results.martingale_residuals, expected.martingale_residuals)
    close(
        results.predict_cumulative_hazard(NEW, TIMES),
        expected.predict_cumulative_hazard(NEW, TIMES),
    )
    assert results.n_events == expected.n_events
    everything = model(data).fit()
    close(
        results.predict_cumulative_incidence(NEW, TIMES),
        everything.predict_cumulative_incidence(NEW, TIMES, 2),
    )
    assert list(everything.martingale_residuals) == list(everything.predict(NEW)) == [1, 2]
    assert list(model(data, cause=[2]).fit().params.index) == ["2:a", "2:b"]


@pytest.mark.parametrize("stratified", [False, True])
@pytest.mark.parametrize("tau", [None, 3.25])
def test_censoring_weights_against_the_definition(stratified, tau):
    data = messy()
    strata = data.s if stratified else None
    built = model(
        data,
        "a + b" + " + strata(s)" * stratified,
        hazard="subdistribution",
        weights="w",
        time_effect="exp",
    )
    for cause in (1, 2):
        expected = naive.Naive(
            data.time, data.cause == cause, data[["a", "b"]], strata=strata, weights=data.w, tau=tau,
            g=lambda t: np.exp(-t), share=naive.fine_gray_share(data.time, data.cause, cause, data.w, strata),
        )  # fmt: skip
        results = built.fit("sandwich", tau=tau)
        names = [f"{cause}:a", f"{cause}:b"]
        close(results.params[names], expected.params)
        close(results.cov_params().loc[names, names], naive.variance(expected.influences(False)))
        close(results.martingale_residuals[cause], expected.martingale_residuals())


@pytest.mark.parametrize("terms", ["a + b", "a + b + strata(s) + cluster(id)"])
def test_robust_variances_allow_for_estimating_the_weights(terms):
    data = messy()
    groups = data.id if "cluster" in terms else None

    def fit(weights):
        return model(data, terms, hazard="subdistribution", weights=weights).fit()

    def everything(weights):
        results = fit(weights)
        return np.r_[
            results.params, results.predict_cumulative_hazard(NEW, TIMES, 1, monotone=False)[0]
        ]

    results = fit(data.w)
    influences = naive.weight_derivatives(everything, data.w.to_numpy())
    expected = naive.variance(influences, groups)
    assert results.cov_type == "robust"
    close(results.dfbeta, influences[:, :4], 1e-6)
    close(results.cov_params(), expected[:4, :4], 1e-6)
    got = results.get_prediction(NEW, TIMES, "cumulative_hazard", 1, monotone=False)
    close(got.se[0] ** 2, np.diag(expected)[4:], 1e-6)


@pytest.mark.parametrize("hazard", ["cause-specific", "subdistribution"])
def test_incidence_variance_is_the_delta_method(hazard):
    data = messy(50, ties=False)
    times = np.sort(data.time)[[10, 25, 40]]

    def fit(weights):
        return model(data, "a + b + cluster(id)", hazard=hazard, weights=weights).fit()

    def incidence(weights):
        return (
            fit(weights).predict_cumulative_incidence(NEW, times, 1, monotone=False)[0].to_numpy()
        )

    expected = naive.variance(naive.weight_derivatives(incidence, data.w.to_numpy()), data.id)
    got = fit(data.w).get_prediction(NEW, times, "cumulative_incidence", 1, monotone=False)
    # Between events the weights of the delta method are trapezoid averages, hence 1e-3.
    close(got.se[0], np.sqrt(np.diag(expected)), 1e-3)


def test_incidence_is_the_product_integral_of_the_hazards():
    data = messy(60)
    results = model(data).fit()
    times = np.arange(0, 3001) / 1000
    options = {"monotone": False}
    hazards = [results.predict_cumulative_hazard(NEW, times, k, **options)[0] for k in (1, 2)]
    steps = np.diff(hazards, prepend=0)
    before = np.r_[1, np.cumprod(1 - steps.sum(axis=0))[:-1]]
    got = results.predict_cumulative_incidence(NEW, times, 1, **options)[0]
    assert_allclose(got, np.cumsum(before * steps[0]), atol=2e-4)


@pytest.mark.parametrize("seed", range(5))
def test_incidences_are_monotone_and_sum_to_one_with_survival(seed):
    data = messy(30, seed)
    results = model(data).fit()
    new, times = (
        pd.DataFrame({"a": [-9, 0, 9], "b": [0, 1, 4]}),
        np.linspace(0, data.time.max(), 400),
    )
    parts = [results.predict_cumulative_incidence(new, times, k) for k in (1, 2)]
    survival = results.predict_survival(new, times)
    assert_allclose(sum(parts) + survival, 1, atol=1e-12)
    for curve in [*parts, 1 - survival]:
        assert (curve.diff().iloc[1:] >= -1e-15).all(axis=None)
        assert ((curve >= 0) & (curve <= 1)).all(axis=None)
    close(results.predict_cumulative_incidence(new[1:2], times[[77]], 1), [[parts[0].iloc[77, 1]]])
    table = results.get_prediction(new, times, "cumulative_incidence", 1).summary_frame()
    assert table.eval(
        "0 <= ci_lower <= predicted + 1e-15 and predicted - 1e-15 <= ci_upper <= 1"
    ).all()
    assert results.predict_cumulative_incidence(new, [99], 1).isna().all(axis=None)


def with_known_censoring(nobs=40):
    data = messy(nobs)
    return data.assign(end=data.time + (data.cause > 0) * data.c)


@pytest.mark.parametrize("cov_type", ["sandwich", "robust", "jackknife"])
def test_known_censoring_times_extend_the_other_causes(cov_type):
    data = with_known_censoring()
    results = model(data, hazard="subdistribution", censoring_time="end").fit(cov_type)
    expected = AdditiveHazards.from_formula(
        "Surv(ifelse(cause == 2, end, time), cause == 1) ~ a + b", data
    ).fit(cov_type)
    close(results.params[:2], expected.params)
    close(results.cov_params().iloc[:2, :2], expected.cov_params())
    assert np.linalg.eigvalsh(results.cov_params()).min() > 0


def test_subdistributions_are_correlated_under_the_default_covariance():
    built = model(with_known_censoring(400), hazard="subdistribution", censoring_time="end")
    assert built.fit().cov_type == "sandwich"
    errors = [built.fit(kind).t_test("1:b = 2:b").sd.item() for kind in (None, "robust")]
    assert errors[0] == pytest.approx(errors[1], rel=0.05)
    assert errors[0] > 1.1 * np.hypot(*built.fit().bse[["1:b", "2:b"]])


def test_jackknife_reestimates_the_censoring_weights():
    data = messy(25)
    expected = naive.jackknife(lambda d: model(d, hazard="subdistribution").fit().params, data)
    close(model(data, hazard="subdistribution").fit("jackknife").cov_params(), expected)


def test_causes_as_numbers_strings_or_categories():
    data = messy()
    names = data.cause.map({0: "alive", 1: "z", 2: "y"})
    expected = model(data).fit().params
    ordered = pd.Categorical(names, ["z", "unused", "alive", "y"])
    results = model(data.assign(cause=ordered), censored="alive").fit()
    assert list(results.params.index) == ["z:a", "z:b", "y:a", "y:b"]
    close(results.params, expected)
    close(
        model(data.assign(cause=names), censored="alive").fit().params, expected.iloc[[2, 3, 0, 1]]
    )
    close(CompetingRisksAH(data.time, data[["a", "b"]], data.cause * 1.0).fit().params, expected)
    assert model(data, censored=None).causes == [0, 1, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"censored": "alive"}, r"code 'alive' does not occur in 'cause', whose codes are 0, 1, 2"),
        ({"cause": 3}, "3 is not a cause"),
        ({"cause": 0}, "0 is not a cause"),
        ({"hazard": "subdist"}, "Did you mean 'subdistribution'"),
        ({"censoring_time": "end"}, "belongs to hazard='subdistribution'"),
        (
            {"hazard": "subdistribution", "censoring_time": "start"},
            "'start' is earlier than 'time'",
        ),
        ({"hazard": "subdistribution", "censoring_time": "gaps"}, "'gaps' is missing in rows"),
    ],
)
def test_bad_options(options, message):
    data = with_known_censoring().assign(gaps=lambda d: d.end.where(d.cause != 2))
    with pytest.raises(ValueError, match=message):
        model(data, **options)


def test_censoring_time_is_needed_only_for_competing_failures():
    data = with_known_censoring().assign(gaps=lambda d: d.end.where(d.cause == 2))
    options = {"hazard": "subdistribution", "cause": 1}
    close(
        model(data, censoring_time="gaps", **options).fit().params,
        model(data, censoring_time="end", **options).fit().params,
    )
    with pytest.warns(DataWarning, match="Censoring comes before"):
        model(data, censoring_time=data.end + 1, **options)


def test_what_a_subdistribution_cannot_do_is_refused():
    data = messy()
    results = model(data, hazard="subdistribution", cause=1).fit()
    with pytest.raises(ValueError, match="Use predict_cumulative_incidence"):
        results.predict_survival(NEW, TIMES)
    with pytest.raises(ValueError, match="was not fitted"):
        results.predict_cumulative_incidence(NEW, TIMES, 2)
    with pytest.raises(ValueError, match="Say which cause"):
        model(data).fit().predict_cumulative_incidence(NEW, TIMES)
    with pytest.raises(ValueError, match="no events of cause 2 by tau"):
        model(data.assign(time=data.time + (data.cause == 2))).fit(tau=0.75)


def test_summary_has_a_table_for_each_cause(melanoma):
    results = model(melanoma, "ulcer", censored="alive").fit()
    text = str(results.summary(per=1000))
    assert "Cause melanoma (57 events)" in text
    assert "Cause other (14 events)" in text
    assert results.n_events == 71
    assert list(results.wald_test_terms(combine_terms=["ulcer"]).table.df_constraint) == [1, 1, 2]
