"""Subdistribution weights under delayed entry and censoring groups, with and without x."""

import numpy as np
import pandas as pd
import pytest

from addhaz import CompetingRisksAH, DataWarning, ProportionalHazards, effects, stats, tables
from tests import naive
from tests.helpers import close, reference
from tests.models.competing.cases import along_directions, by_cluster, entering, from_r, share

pytestmark = pytest.mark.filterwarnings("ignore:.*(clusters|overlap|So few|negative)")
NEW = pd.DataFrame({"a": [0.3, -0.5], "b": [1, 0], "s": [1, 0]})
TIMES = [0.6, 1.5, 2.2]
DESIGNS = {
    "entry": ("start, stop", "a + b", {}),
    "groups": ("stop", "a + b", {"censoring": "~ strata(k)"}),
    "strata": ("start, stop", "a + b + strata(s)", {"censoring": "~ strata(k)"}),
    "varying": ("stop", "const(a) + b", {"time_varying": True}),
    "all": ("start, stop", "const(a) + b + strata(s)", {"time_varying": True, "censoring": "strata(k)"}),
}  # fmt: skip


def model(design, data, extra="", **more):
    response, terms, options = DESIGNS[design]
    formula = f"Surv({response}, cause) ~ {terms}{extra}"
    options = {"hazard": "subdistribution", "cause": 1, "weights": "w", **options, **more}
    return CompetingRisksAH.from_formula(formula, data, **options)


@pytest.mark.parametrize("design", DESIGNS)
def test_against_the_definition(design):
    data, (response, terms, options) = entering(), DESIGNS[design]
    start = data.start if "start" in response else data.start * 0
    stratified, varying = "strata" in terms, "time_varying" in options
    group = data.k * ("censoring" in options) + 2 * data.s * stratified
    expected = naive.Naive(
        data.stop, data.cause == 1, data[["a"] if varying else ["a", "b"]],
        x=data[["s"] * stratified + ["b"]] if varying else None, entry=start, weights=data.w, tau=4,
        strata=data.s if stratified and not varying else None,
        share=share(start, data.stop, data.cause, 1, data.w, group),
    )  # fmt: skip
    results = model(design, data).fit("sandwich", tau=4)
    close(results.params, expected.params)
    close(results.cov_params(), naive.variance(expected.influences(False)))
    close(results.martingale_residuals, expected.martingale_residuals())
    if varying:
        curve = [expected.curve(np.eye(2 + stratified)[-1], np.zeros(1), t)[0] for t in TIMES]
        close(results.cumulative_coefficients(TIMES)["b"], curve)


@pytest.mark.parametrize("design", DESIGNS)
def test_influences_are_the_derivatives_of_the_whole_fit(design):
    data = entering().assign(id=lambda d: d.id % 5)

    def fit(weights):
        return model(design, data, " + cluster(id)", weights=weights).fit(tau=4)

    def hazards(weights):
        return fit(weights).predict_cumulative_hazard(NEW, TIMES, monotone=False).to_numpy()

    directions, slopes = along_directions(lambda w: fit(w).params.to_numpy(), data.w)
    close(directions @ fit(data.w).dfbeta, slopes, 1e-6)
    got = fit(data.w).get_prediction(NEW, TIMES, "cumulative_hazard", monotone=False)
    close(got.se**2, by_cluster(hazards, data), 1e-6)


def test_without_covariates_it_is_the_aalen_johansen_estimate_of_r():
    formula = "Surv(start, time, cause) ~ 1"
    results = CompetingRisksAH.from_formula(formula, from_r(), hazard="subdistribution").fit()
    got = results.predict_cumulative_incidence({}, [1, 2, 3], 1)
    close(got[0], reference("competing")["aalen_johansen_entry"])


@pytest.mark.parametrize("kind", [CompetingRisksAH, ProportionalHazards])
def test_what_should_change_nothing_does_not(kind):
    data = entering(60).assign(id=np.arange(60), one=1, zero=0.0)

    def answer(response, rows, terms="a + b", **options):
        formula = f"Surv({response}, cause) ~ {terms}"
        built = kind.from_formula(formula, rows, hazard="subdistribution", cause=1, **options)
        results = built.fit()
        curves = results.get_prediction(NEW, TIMES, "cumulative_incidence")
        return np.r_[results.params, results.bse, np.ravel(curves.predicted), np.ravel(curves.se)]

    plain = answer("stop", data)
    close(answer("zero, stop", data), plain)
    close(answer("stop", data, censoring="~ strata(one)"), plain)
    close(answer("stop", data, "a + strata(s)", censoring="~ strata(s)"), answer("stop", data, "a + strata(s)"))  # fmt: skip
    middle = (data.start + data.stop) / 2
    halves = pd.concat([data.assign(stop=middle, cause=0), data.assign(start=middle)])
    options = {"censoring": "~ strata(k)"}
    whole = answer("start, stop", data, **options)
    close(answer("start, stop", halves, "a + b + cluster(id)", **options), whole, 1e-3 if kind is CompetingRisksAH else 1e-9)  # fmt: skip
    close(answer("start, stop", data[::-1], **options), whole)
    copies = data.loc[data.index.repeat(data.f)]
    close(answer("start, stop", data, freq_weights="f", **options), answer("start, stop", copies, **options))  # fmt: skip
    built = kind(data.stop, data[["a", "b"]], data.cause, entry=data.start, censoring=data.k.map(str), hazard="subdistribution", cause=1)  # fmt: skip
    close(built.fit().bse, whole[2:4])


@pytest.mark.parametrize("kind", [CompetingRisksAH, ProportionalHazards])
def test_the_jackknife_estimates_the_weights_again(kind):
    data = entering(24).assign(start=0.0)

    def built(rows):
        options = {"hazard": "subdistribution", "cause": 1, "censoring": rows.k}
        return kind(rows.stop, rows.a, rows.cause, entry=rows.start, **options)

    expected = naive.jackknife(lambda rows: built(rows).fit().params, data)
    close(built(data).fit("jackknife").cov_params(), expected, 1e-6)


def test_a_row_without_a_censoring_group_is_dropped():
    data = entering().assign(k=lambda d: d.k.where(d.index != 3))
    results = model("groups", data).fit()
    close(results.params, model("groups", data.drop(3)).fit().params)
    assert "weights in 2 groups" in str(results.summary())
    with pytest.raises(ValueError, match="'k' is missing"):
        model("groups", data, missing="raise")
    with pytest.raises(ValueError, match="'censoring' is missing"):
        CompetingRisksAH(data.stop, data.a, data.cause, hazard="subdistribution", censoring=data.k)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"censoring": "~ k"}, r"one-sided formula of strata\(\)"),
        ({"censoring": "stop ~ strata(k)"}, "one-sided"),
        ({"censoring": np.zeros(120)}, "one-sided"),
        ({"censoring": "~ strata(kk)"}, "'kk'"),
        ({"censoring": "~ strata(a)"}, "120 groups; the limit is 100"),
        ({"hazard": "cause-specific"}, "Cause-specific hazards need no weights"),
        ({"censoring_time": "stop"}, "Leave out censoring_time"),
    ],
)
def test_bad_censoring(options, message):
    with pytest.raises(ValueError, match=message):
        model("groups", entering(120), **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [CompetingRisksAH, ProportionalHazards])
def test_a_thin_start_is_refused_or_warned_of_and_the_remedy_works(kind):
    data = entering(100, ties=False)[["start", "stop", "cause", "a"]] + [1, 1, 0, 0]

    def fit(rows):
        formula = "Surv(start, stop, cause) ~ a"
        return kind.from_formula(formula, rows, hazard="subdistribution", cause=1).fit()

    data.loc[0] = [0, 0.5, 2, 0]
    with pytest.raises(ValueError, match=r"at risk at time 0\.5.* weights are undefined"):
        fit(data)
    data.loc[[1, 2], "start"] = 0
    with pytest.warns(DataWarning, match=r"So few have entered by time 0\.5"):
        fit(data)
    later = data[data.stop > 0.5].assign(start=lambda d: d.start.clip(lower=0.5))
    assert "So few" not in str(fit(later).summary())


def test_tau_is_shown_wherever_a_constant_subdistribution_effect_is():
    data = entering()
    fits = [model("groups", data).fit(tau=tau) for tau in (2, 3.5)]
    assert "average up to tau = 3.5" in " ".join(str(fits[1].summary()).split())
    contrast = effects.contrast(fits[0], {"a": [0], "b": [1]}, {"a": [0], "b": [0]})
    (line,) = (s for s in str(tables.compare([*fits, contrast])).splitlines() if "(tau)" in s)
    assert line.split()[-3:] == ["2", "3.5", "2"]


@pytest.mark.parametrize("design", ["entry", "groups", "all"])
def test_the_time_effect_score_and_its_variance(design):
    """The score is that of z g(t) at the estimates, and its variance that of its derivatives."""
    data, (response, _, options) = entering(30).assign(id=lambda d: d.id % 6), DESIGNS[design]
    start, varying = data.start * ("start" in response), design == "all"
    events = np.unique(data.stop[data.cause == 1])
    group = data.k * ("censoring" in options) + 2 * data.s * varying

    def score(weights):
        fit = naive.Naive(
            data.stop, data.cause == 1, data[["a"] if varying else ["a", "b"]], entry=start, weights=weights,
            x=data[["s", "b"]] if varying else None, share=share(start, data.stop, data.cause, 1, weights, group),
        )  # fmt: skip
        return sum(
            events[min(events.searchsorted(s.right), len(events) - 1)]
            * (s.weight * (s.events - fit.span(s) * s.residual @ fit.params) @ s.residual[:, 0])
            for s in fit.steps
        )

    test = stats.time_effect_test(model(design, data, " + cluster(id)").fit(), "identity")
    close(test.statistic["a"], score(data.w) ** 2 / by_cluster(score, data), 1e-5)
    assert "constant subdistribution excess risks" in repr(test)
