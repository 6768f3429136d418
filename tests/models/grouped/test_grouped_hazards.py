import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize

from addhaz import DataWarning, GroupedHazards, NegativeHazardWarning, datasets, stats
from addhaz._engines.grouped.binomial import Grouped
from addhaz._support.parallel import seeds
from tests.helpers import close, messy, reference
from tests.naive_comparators import binomial, jacobian, risk, trials
from tests.studies.test_model_checks import at_the_boundary

BREAKS = [0, 1, 2, 3]
WEEKS = [5, 10, 15, 20, 25]
each_link = pytest.mark.parametrize("link", ["additive", "cloglog", "logit"])


def staggered(nobs=300, seed=0):
    data = messy(nobs, seed, ties=False)
    return data.assign(start=np.floor(data.start), stop=np.floor(data.start) + data.time, a=data.c)


def fit(data, terms="a + b", cov_type=None, times="start, stop", **options):
    formula = f"Surv({times}, event) ~ {terms}"
    return GroupedHazards.from_formula(formula, data, **{"breaks": BREAKS, **options}).fit(cov_type)


@each_link
@pytest.mark.parametrize("degree", [None, 1])
def test_the_likelihood_and_curves_by_their_definitions(link, degree):
    data = staggered()
    results = fit(
        data, "a + b + strata(s)", "information", link=link, time_degree=degree, weights="w"
    )
    table = trials(data, BREAKS)
    row, k = table[:, :2].T.astype(int)
    basis = np.eye(3) if degree is None else np.array([[1, 0.5], [1, 1.5], [1, 2.5]])
    z, strata, weights = data[["a", "b"]].to_numpy(), data.s.to_numpy(), data.w.to_numpy()

    def levels(params):
        return params[2:].reshape(2, -1) @ basis.T

    def risks(params):
        return risk(z[row] @ params[:2] + levels(params)[strata[row], k], 1, link)

    def score(params):
        return jacobian(lambda x: binomial(table, risks(x), weights), params, 1e-5)

    def survival(params):
        spared = 1 - risk(params[:2] @ [2.5, 1] + levels(params)[1], 1, link)
        return np.array(
            [spared[0] ** 0.5, spared[:2].prod(), spared[:2].prod() * spared[2] ** 0.25]
        )

    params = np.r_[results.params, results.baseline_params]
    cov = np.linalg.inv(-jacobian(score, params, 1e-4))
    close(results.llf, binomial(table, risks(params), weights))
    assert np.abs(score(params)).max() < 1e-4
    close(np.r_[results.bse, results.baseline_bse], np.sqrt(cov.diagonal()), 1e-4)
    close(results.martingale_residuals, np.bincount(row, table[:, 2] - table[:, 3] * risks(params)))
    curve = results.get_prediction({"a": [2.5], "b": [1], "s": [1]}, [0.5, 2, 2.25, 3.1])
    slopes = jacobian(survival, params)
    close(curve.predicted[0], [*survival(params), np.nan], equal_nan=True)
    close(curve.se[0], [*np.sqrt(np.diag(slopes.T @ cov @ slopes)), np.nan], 1e-4, equal_nan=True)


@each_link
def test_the_robust_covariance_sums_derivatives_in_the_weights(link):
    data = staggered().assign(id=np.arange(300) % 6)
    slopes = jacobian(
        lambda u: fit(data, link=link, weights=data.w * np.exp(u[data.id])).params,
        np.zeros(6),
        1e-4,
    )
    results = fit(data, "a + b + cluster(id)", link=link, weights="w")
    close(results.cov_params(), slopes.T @ slopes, 1e-5)
    close(results.dfbeta.groupby(data.id).sum(), slopes, 1e-5)


@each_link
def test_glm_in_r(link):
    r, data = reference("comparators")["grouped"][link], datasets.load_cirrhosis()
    formula, breaks = "Surv(time, death) ~ prednisone + male + I(prothrombin < 70)", [1, 2, 4, 6, 9]
    results = GroupedHazards.from_formula(formula, data, breaks=breaks, link=link).fit()
    params = results.params[["prednisone", "male", "I(prothrombin < 70)[T.True]"]]
    close([*results.baseline_params, *params], r["coef"], 1e-6)
    close(results.llf, r["llf"])
    if link != "logit":
        scores = stats.aranda_ordaz_test(formula, data, breaks).statistic
        close(scores["additive" if link == "additive" else "proportional"], r["z"], 1e-6)


@pytest.mark.parametrize("degree", [0, 2])
def test_the_logistic_exponential_model_is_a_logistic_regression_on_weeks(leukemia, degree):
    weeks = leukemia.loc[leukemia.index.repeat(leukemia.time)]
    week = weeks.groupby(level=0).cumcount().to_numpy() + 1
    x = np.column_stack([weeks.treated, np.vander(week - 0.5, degree + 1, True)])
    theirs = sm.GLM(weeks.event * (week == weeks.time), x, sm.families.Binomial()).fit(tol=1e-13)
    ours = fit(
        leukemia, "treated", times="time", breaks=range(36), link="logit", time_degree=degree
    )
    close([*ours.params, *ours.baseline_params], theirs.params, 1e-7)
    close([*ours.bse, *ours.baseline_bse], theirs.bse, 1e-6)
    close([ours.llf, ours.aic], [theirs.llf, theirs.aic])


def test_the_additive_hazard_is_held_at_zero(leukemia):
    with pytest.warns(NegativeHazardWarning, match=r"\(0, 5\]"):
        results = fit(leukemia, "treated", times="time", breaks=WEEKS)
        flipped = fit(leukemia, "I(1 - treated)", times="time", breaks=WEEKS)
    close([-flipped.params.iloc[0], flipped.bse.iloc[0]], [*results.params, *results.bse], 1e-7)
    table = trials(leukemia.assign(start=0, stop=leukemia.time), [0, *WEEKS])
    row, k = table[:, :2].T.astype(int)
    placebo = 1 - leukemia.treated.to_numpy()[row]

    def loss(x):
        return -binomial(table, risk(x[k] + x[5] * placebo, 5, "additive"), np.ones(42))

    bounds = [(0, 1)] + [(1e-6, 1)] * 5
    best = optimize.minimize(loss, np.full(6, 0.05), bounds=bounds, method="SLSQP", tol=1e-13)
    close([results.llf, -results.params.iloc[0]], [-best.fun, best.x[5]], 1e-5)
    assert "held at" in str(results.summary())


def test_many_constraints_leave_no_better_feasible_point():
    rng = np.random.default_rng(3)
    z = rng.uniform(size=(400, 3))
    time = rng.exponential(1 / (z @ [1, 1, 1]) ** 3)
    with pytest.warns(NegativeHazardWarning):
        results = GroupedHazards(time, z, breaks=[0.1, 0.3, 1]).fit()
    table = trials(pd.DataFrame({"start": 0, "stop": time, "event": 1}), [0, 0.1, 0.3, 1])
    row, k = table[:, :2].T.astype(int)
    x, params = (
        np.column_stack([z[row], np.eye(3)[k]]),
        np.r_[results.params, results.baseline_params],
    )
    score = jacobian(
        lambda b: binomial(
            table, risk(x @ b, np.array([0.1, 0.2, 0.7])[k], "additive"), np.ones(400)
        ),
        params,
        1e-6,
    )
    # At a constrained peak, minus the gradient is a non-negative mix of the active rows.
    assert (x @ params).min() > -1e-9 and np.linalg.norm(score) > 1
    assert optimize.nnls(x[x @ params < 1e-8].T, -score)[1] < 1e-4


def test_no_step_takes_the_hazard_of_an_event_to_zero():
    data = at_the_boundary(np.random.default_rng(seeds(103, 367)[-1]), 400)
    with pytest.warns(NegativeHazardWarning):
        assert fit(data, "arm + x", times="time", breaks=[0.4, 0.8, 1.2, 1.6, 2]).converged


def test_a_new_row_with_a_negative_hazard_has_a_monotone_curve():
    results = fit(staggered())
    new = {"a": [-100 * np.sign(results.params["a"]) / abs(results.params["a"])], "b": [0]}
    assert (results.predict_survival(new, [1, 2.5]) == 1).all(axis=None)
    assert (results.predict_cumulative_hazard(new, [1, 2.5], monotone=False) < 0).all(axis=None)


def test_nesting_and_equivalence():
    data = staggered()
    free, constant = fit(data), fit(data, "a", time_degree=0)
    assert tuple(free.compare_lr_test(constant))[::2] == (2 * (free.llf - constant.llf), 3)
    for other, message in [
        (fit(data, "a", link="logit"), "link"),
        (fit(data, "a", breaks=[1, 2]), "breaks"),
        (fit(data, "strata(s)", time_degree=0), "strata"),
    ]:
        with pytest.raises(ValueError, match=message):
            free.compare_lr_test(other)
    assert free.equivalence_test("b", 0.6).hazard_margin == pytest.approx(0.2)
    with pytest.raises(ValueError, match="not an excess risk"):
        fit(data, link="logit").equivalence_test("b", 0.6)


@each_link
@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("treated", {"breaks": [10, 25, 30]}, r"no events in \(25, 30\]"),
        ("treated", {"breaks": [10, 35, 40]}, r"Nobody is at risk in \(35, 40\]"),
        (
            "1",
            {"breaks": [10, 20, 25], "subset": "treated == 0"},
            r"Everyone at risk fails in \(20, 25\]",
        ),
        ("strata(treated)", {"breaks": [5, 10]}, r"no events in \(0, 5\] of stratum 1"),
        ("treated", {"breaks": [10, 20], "time_degree": 2}, "needs 3 interval"),
        ("treated", {"breaks": [10, 5]}, "must increase"),
        ("treated", {"breaks": 5}, "must list the ends"),
        ("treated + I(1 - treated)", {"breaks": [10, 20]}, "collinear with 'treated'"),
    ],
)
def test_bad_input(leukemia, link, terms, options, message):
    with pytest.raises(ValueError, match=message):
        fit(leukemia, terms, times="time", link=link, **options)


def test_other_refusals(leukemia):
    with pytest.raises(ValueError, match="'start' falls inside an interval"):
        fit(messy())
    with pytest.raises(ValueError, match="one width"):
        fit(leukemia, "treated", times="time", breaks=[5, 20], link="logit", time_degree=0)
    with pytest.raises(ValueError, match="'cured' separates the events"):
        fit(leukemia.assign(cured=1 - leukemia.event), "cured", times="time", breaks=[10, 25])


@each_link
@pytest.mark.parametrize("cov_type", ["information", "robust", "bootstrap"])
def test_a_huge_mean_costs_the_predictions_nothing(prostate, link, cov_type):
    def predicted(shift):
        data = prostate.assign(k=prostate.hx + shift)
        model = GroupedHazards.from_formula(
            "Surv(time, death) ~ k + strata(rx)", data, breaks=[20, 40, 60], link=link
        )
        results = model.fit(cov_type, n_boot=5, rng=0)
        return results.get_prediction(data[:3], [10, 60]).summary_frame(), results.dfbeta

    for far, near in zip(predicted(1e9), predicted(0), strict=True):
        close(far, near, 1e-5)


def test_refitting_after_remove_data(leukemia):
    results = fit(leukemia, "treated", times="time", breaks=[10, 25], link="cloglog")
    results.remove_data()
    with pytest.raises(ValueError, match="remove_data"):
        results.model.fit()


def test_a_last_break_long_after_follow_up(prostate):
    formula, breaks = "Surv(time, death) ~ rx + hx + sz", [12, 24, 36]
    within = GroupedHazards.from_formula(formula, prostate, breaks=[*breaks, 80]).fit()
    message = r"ends at 76, but the events in \(36, 200\]"
    with pytest.warns(DataWarning, match=message):
        beyond = GroupedHazards.from_formula(formula, prostate, breaks=[*breaks, 200]).fit()
    assert beyond.params["hx"] < 0.75 * within.params["hx"]
    assert "ends at 76" in str(beyond.summary())
    with pytest.warns(DataWarning, match=message):
        stats.aranda_ordaz_test("Surv(time, death) ~ rx", prostate, [*breaks, 200])
    short = prostate[(prostate.rx == 0) | (prostate.time <= 40)]
    with pytest.warns(DataWarning, match="follow-up of stratum 1 ends at 40"):
        GroupedHazards.from_formula(
            "Surv(time, death) ~ hx + strata(rx)",
            short,
            breaks=[12, 76],
            link="cloglog",
            time_degree=0,
        ).fit()


@pytest.mark.parametrize("link", ["additive", "cloglog", "logit"])
def test_starting_values_shorten_the_search_and_change_no_estimate(link, monkeypatch):
    model = GroupedHazards.from_formula(
        "Surv(time, event) ~ treated", datasets.load_leukemia(), breaks=[8, 16, 24], link=link
    )
    points, at = [], Grouped.at
    monkeypatch.setattr(Grouped, "at", lambda self, x: points.append(x) or at(self, x))
    plain = model.fit()
    for start in ([50.0], [-50.0], plain.params / 2):
        close(model.fit(start_params=start).params, plain.params, 1e-6)
    # The last search began at the given coefficient, after it was weighed against no effect.
    points.clear()
    model.fit(start_params=plain.params / 2)
    close(points[2][-1], points[-1][-1] / 2, 1e-6)
    with pytest.raises(ValueError, match="start_params must have a finite value for each of"):
        model.fit(start_params=[0, 0])
