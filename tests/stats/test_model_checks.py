import numpy as np
import pandas as pd
import pytest
from scipy import special

from addhaz import (
    AdditiveHazards,
    GroupedHazards,
    NegativeHazardWarning,
    ParametricAdditiveHazards,
    PartlyAalen,
    ProportionalHazards,
    datasets,
    stats,
)
from addhaz.stats import _functional_form
from tests.helpers import close, messy, reference, reference_data
from tests.models.proportional.test_proportional_against_r import cox
from tests.naive import Naive
from tests.naive_comparators import binomial, jacobian, trials

ADDITIVE = {
    "lin-ying": (AdditiveHazards, "a + c + strata(s)", None, "s"),
    "partly": (PartlyAalen, "b + const(a) + const(c)", "b", None),
}


@pytest.mark.parametrize("case", ["prostate", "heart"])
@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cox_zph_in_r(case, ties):
    results, r, _ = cox(case, ties)
    for transform, expected in r["zph"].items():
        if expected is None:
            with pytest.raises(ValueError, match="events at time 0"):
                stats.time_effect_test(results, transform)
        else:
            close(stats.time_effect_test(results, transform).statistic, expected, 1e-7)


def additive(name, data, cov_type="robust", weights="w"):
    kind, terms, _, _ = ADDITIVE[name]
    return kind.from_formula(f"Surv(start, stop, event) ~ {terms}", data, weights=weights).fit(
        cov_type
    )


@pytest.mark.parametrize("name", ADDITIVE)
@pytest.mark.parametrize("transform", ["identity", "log"])
def test_the_additive_time_effect_score_by_its_definition(name, transform):
    data, (_, _, x, strata) = messy(30), ADDITIVE[name]
    z, rows = data[["a", "c"]].to_numpy(), {"x": x and data[x], "strata": strata and data[strata]}
    times = np.unique(data.stop[data.event == 1])
    heights = times if transform == "identity" else np.log(times)

    def g(t):
        return heights[min(np.searchsorted(times, t), len(times) - 1)]

    def integral(t):
        return heights @ np.diff(np.r_[0, np.minimum(times[:-1], t), t])

    def parts(weights):
        naive = Naive(data.stop, data.event, z, entry=data.start, weights=weights, **rows)
        scores = [s.residual * (s.weight * s.events)[:, None] for s in naive.steps]
        timed = sum(g(s.right) * u for s, u in zip(naive.steps, scores, strict=True) if u.any())
        cross = sum(
            (integral(s.right) - integral(s.left)) * (s.residual.T * s.weight) @ s.residual
            for s in naive.steps
        )
        return timed - sum(scores) @ naive.bread @ cross

    weights = data.w.to_numpy()
    events, score = parts(weights), parts(weights).sum(axis=0)
    slopes = jacobian(lambda u: parts(weights * np.exp(u)).sum(axis=0), np.zeros(30))
    for cov_type, values in (("sandwich", events), ("robust", slopes)):
        cov = values.T @ values
        expected = [*score**2 / cov.diagonal(), score @ np.linalg.solve(cov, score)]
        close(
            stats.time_effect_test(additive(name, data, cov_type), transform).statistic,
            expected,
            1e-6,
        )


@pytest.mark.parametrize("transform", ["km", "identity", "log"])
def test_constant_hazards_recorded_by_the_year_show_no_time_effect(transform):
    counts = np.r_[1e4 * 0.9 ** np.arange(4) * 0.1, 6561, 1e4 * 0.7 ** np.arange(4) * 0.3, 2401]
    model = AdditiveHazards(
        [1, 2, 3, 4, 4] * 2, [0] * 5 + [1] * 5, [1, 1, 1, 1, 0] * 2, freq_weights=counts.round()
    )
    assert stats.time_effect_test(model.fit(), transform).statistic.max() < 1e-12


@pytest.mark.parametrize("name", [*ADDITIVE, "weibull"])
@pytest.mark.filterwarnings("ignore:The event times in .stop.")
def test_drawn_residuals_are_the_derivative_of_refitted_ones(name):
    data = messy(60, 2)

    def fit(weights):
        if name != "weibull":
            return additive(name, data, weights=weights)
        model = ParametricAdditiveHazards(data.stop, data[["c"]], data.event, weights=weights)
        return model.fit()

    multipliers, weights = np.random.default_rng(0).normal(size=60), data.w.to_numpy()

    def weighted(step):
        moved = weights * (1 + step * multipliers)
        return moved * fit(moved).martingale_residuals.to_numpy()

    build = _functional_form._parametric if name == "weibull" else _functional_form._least_squares
    with pytest.warns(NegativeHazardWarning) if name == "weibull" else np.errstate():
        own, expected = build(fit(weights)), jacobian(weighted, [0.0], 1e-4)[0]
    close(own.perturb(multipliers[own.source] * own.scale), expected[own.source], 1e-5)


def test_cumulative_residuals_in_timereg():
    r, data = reference("comparators")["form"], reference_data("trace")
    results = PartlyAalen.from_formula("Surv(time, dead) ~ age + wmi + chf", data).fit(
        "robust", tau=5
    )
    test = stats.functional_form_test(results, n_sim=2000)
    close(test.statistic, r["sup"], 1e-6)
    assert test.pvalue.tolist() == pytest.approx(r["pvalue"], abs=0.04)


def test_the_path_sums_the_residuals_whatever_the_row_order():
    data = messy(80)
    results = additive("lin-ying", data, "sandwich", None)
    test = stats.functional_form_test(results, n_sim=99)
    close(test.paths["a"]["observed"], results.martingale_residuals[data.a.argsort()].cumsum())
    shuffled = additive("lin-ying", data.sample(frac=1, random_state=0), "sandwich", None)
    close(stats.functional_form_test(shuffled, "c", n_sim=99).pvalue, test.pvalue[["c"]])


def test_a_covariate_that_is_fitted_exactly_gets_no_p_value():
    results = AdditiveHazards.from_formula("Surv(time, event) ~ a + f + I(f^2)", messy()).fit()
    test = stats.functional_form_test(results, n_sim=20)
    assert test.pvalue.isna().tolist() == [False, True, True] and "fitted exactly" in repr(test)


@pytest.mark.parametrize(
    ("model", "link", "power"), [("additive", "additive", 1), ("proportional", "cloglog", 0)]
)
def test_aranda_ordaz_by_differentiating_the_family(model, link, power):
    data, breaks = datasets.load_cirrhosis(), [0, 1, 3, 8]
    formula = "Surv(time, death) ~ male + I(1 * (age > 60))"
    results = GroupedHazards.from_formula(formula, data, breaks=breaks, link=link).fit()
    table = trials(data.assign(start=0, stop=data.time, event=data.death), breaks)
    row, k = table[:, :2].T.astype(int)

    def risks(x):
        eta = results.model.exog[row] @ x[1:3] + x[3:][k]
        hazard = np.exp(np.log1p(x[0] * eta) / x[0] if x[0] else eta)
        return 1 - np.exp(-hazard * np.diff(breaks)[k])

    x = np.r_[power, results.params, results.baseline_params - power]
    slopes, p = jacobian(risks, x), risks(x)
    information = (slopes * table[:, 3] / p / (1 - p)) @ slopes.T
    score = jacobian(lambda x: binomial(table, risks(x), np.ones(len(data))), x)[0]
    z = score * np.sqrt(np.linalg.inv(information)[0, 0])
    test = stats.aranda_ordaz_test(formula, data, breaks)
    close(test.summary_frame().loc[model], [z, 2 * special.ndtr(-abs(z))], 1e-4)


def test_modified_residuals_by_kays_sums():
    data = messy(30, ties=False)
    results = ProportionalHazards.from_formula(
        "Surv(time) ~ a + c", data, baseline="exponential"
    ).fit()
    x, n, w = (data[["a", "c"]] - data[["a", "c"]].mean()).to_numpy(), 30, np.euler_gamma
    inverse = np.linalg.inv(x.T @ x)
    bias = np.einsum("kr,tu,ir,it,iu->k", inverse, inverse, x, x, x) / 2
    square = np.einsum("kl,ik,il->i", inverse, x, x)
    a, c = 2 / (2 * n) + x @ bias - square / 2, -2 / n + 2 * 2 / n + 4 * (x @ bias - square)
    expected = (results.cox_snell_residuals / (1 - (1 - w) * c / 2 + (3 - 2 * w) * a)) ** (
        1 + (4 * a - c) / 2
    )
    close(stats.modified_residuals(results), expected)


def test_modified_residuals_with_strata_and_counts():
    def run(data, terms, **options):
        model = ProportionalHazards.from_formula(
            f"Surv(time) ~ {terms}", data, baseline="exponential", **options
        )
        return stats.modified_residuals(model.fit())

    data = messy(30, ties=False)
    repeated = run(data.loc[data.index.repeat(data.f)], "a + s").groupby(level=0).first()
    close(run(data, "a + strata(s)", freq_weights="f"), repeated, 1e-7)


def test_refusals(leukemia):
    formula = "Surv(time, event) ~ treated"
    exponential = ProportionalHazards.from_formula(formula, leukemia, baseline="exponential").fit()
    lin_ying = AdditiveHazards.from_formula(formula, leukemia).fit()
    fading = AdditiveHazards.from_formula(formula, leukemia, time_effect="exp", time_scale=9).fit()
    at_once = pd.DataFrame({"time": 1, "event": [1, 0, 1] * 6, "treated": [0, 1] * 9})
    for call, message in [
        (lambda: stats.time_effect_test(exponential), "baseline='cox'"),
        (lambda: stats.time_effect_test(fading), "already change"),
        (
            lambda: stats.time_effect_test(PartlyAalen.from_formula(formula, leukemia).fit()),
            "no constant effects",
        ),
        (
            lambda: stats.time_effect_test(
                ProportionalHazards.from_formula(formula, at_once).fit()
            ),
            "all at one time",
        ),
        (lambda: stats.functional_form_test(exponential), "does not take"),
        (lambda: stats.functional_form_test(lin_ying), "more than two values"),
        (lambda: stats.functional_form_test(additive("partly", messy()), "b"), "'b' is not one"),
        (lambda: stats.modified_residuals(exponential), "uncensored"),
        (lambda: stats.modified_residuals(lin_ying), "baseline='exponential'"),
        (
            lambda: stats.aranda_ordaz_test("Surv(time, event) ~ 1", leukemia, [10, 25]),
            "nothing to test",
        ),
        (lambda: stats.aranda_ordaz_test(formula, leukemia, [10]), "nothing to test"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_a_refusal_names_the_fit_to_test_instead(prostate):
    data, formula, breaks = prostate, "Surv(time, death) ~ hx", [30, 60]
    for model, remedy in [
        (
            ParametricAdditiveHazards.from_formula(formula, data, baseline="exponential"),
            "same formula by AdditiveHazards",
        ),
        (GroupedHazards.from_formula(formula, data, breaks=breaks), "by AdditiveHazards"),
        (GroupedHazards.from_formula(formula, data, breaks=breaks, link="logit"), "by Proport"),
    ]:
        with pytest.raises(ValueError, match=remedy):
            stats.time_effect_test(model.fit())
    with pytest.raises(ValueError, match=r"fit\(\) first"):
        stats.time_effect_test(model)


@pytest.mark.parametrize("model", [AdditiveHazards, ProportionalHazards])
def test_a_kaplan_meier_curve_that_ends_before_others_enter(prostate, model):
    data = prostate.assign(start=2.0, stop=prostate.time + 3)
    data.loc[0, ["start", "stop", "death"]] = 0, 1, 1
    results = model.from_formula("Surv(start, stop, death) ~ hx", data).fit()
    with pytest.raises(ValueError, match=r"falls to 0 at time 1, .*'identity'"):
        stats.time_effect_test(results)
    assert stats.time_effect_test(results, "identity").pvalue.notna().all()


def test_the_checks_say_when_clusters_are_few(prostate):
    data = prostate.assign(centre=prostate.index % 4)
    results = AdditiveHazards.from_formula("Surv(time, death) ~ age + cluster(centre)", data).fit()
    assert "only 4 clusters" in str(stats.time_effect_test(results))
    assert "only 4 clusters" in str(stats.functional_form_test(results, n_sim=5))
