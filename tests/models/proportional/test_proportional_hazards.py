import io

import numpy as np
import pandas as pd
import pytest
from scipy import special

from addhaz import ConvergenceWarning, DataWarning, GroupedHazards, ProportionalHazards
from tests.helpers import close, messy
from tests.naive_comparators import cox_llf, cox_steps, jacobian

FORMULA = "Surv(start, stop, event) ~ a + b + strata(s)"
NEW = pd.DataFrame({"a": [0.5, -1.0], "b": [1, 0], "s": [0, 1]})
each_ties = pytest.mark.parametrize("ties", ["efron", "breslow"])


def fit(data, formula=FORMULA, cov_type=None, **options):
    return ProportionalHazards.from_formula(formula, data, **options).fit(cov_type)


@each_ties
def test_the_partial_likelihood_by_its_definition(ties):
    data = messy(40)
    results = fit(data, cov_type="information", weights="w", ties=ties)

    def score(beta):
        return jacobian(lambda b: cox_llf(data, b, ties), beta, 1e-4)

    close(results.llf, cox_llf(data, results.params, ties))
    assert np.abs(score(results.params)).max() < 1e-6
    close(results.cov_params(), np.linalg.inv(-jacobian(score, results.params, 1e-4)), 1e-5)
    steps = list(cox_steps(data, results.params, ties))
    baseline = [sum(w / d for s, t, _, w, d in steps if s == own and t <= 2.5) for own in (0, 1)]
    close(results.baseline_cumulative_hazard(2.5).iloc[0], baseline)
    assert abs(data.w @ results.martingale_residuals) < 1e-10


@each_ties
def test_robust_variances_are_summed_derivatives_in_the_weights(ties):
    data = messy(36)

    def answer(log_weights):
        results = fit(data, weights=data.w * np.exp(log_weights[data.id]), ties=ties)
        return np.r_[results.params, results.predict_survival(NEW, [1.5, 3]).to_numpy().ravel()]

    expected = np.sqrt((jacobian(answer, np.zeros(12)) ** 2).sum(axis=0))
    results = fit(data, FORMULA + " + cluster(id)", weights="w", ties=ties)
    errors = results.get_prediction(NEW, [1.5, 3]).se.to_numpy().ravel()
    close(np.r_[results.bse, errors], expected, 1e-6)


MODELS = {
    "cox": (ProportionalHazards, {}),
    "weibull": (ProportionalHazards, {"baseline": "weibull"}),
    "grouped": (GroupedHazards, {"breaks": [1, 2.5], "link": "cloglog"}),
}
each_model = pytest.mark.parametrize("name", MODELS)


def build(name, data, terms="a + b + strata(s)"):
    kind, options = MODELS[name]
    data = data.assign(time=data.time + 0.25)
    return kind.from_formula(f"Surv(time, event) ~ {terms}", data, **options)


@each_model
def test_jackknife_and_bootstrap(name):
    data = messy(90).assign(id=np.arange(90) % 10)
    model = build(name, data, "a + b + cluster(id)")
    without = np.array([build(name, data[data.id != i], "a + b").fit().params for i in range(10)])
    close(model.fit("jackknife").cov_params(), 9 * np.cov(without.T, ddof=0), 1e-5)
    model = build(name, data, "a + b")
    first, again = (model.fit("bootstrap", n_boot=60, rng=1).bse for _ in range(2))
    assert first.equals(again)
    assert (np.abs(first / model.fit("robust").bse - 1) < 0.35).all()
    close(model.fit("sandwich").bse, model.fit("robust").bse)


@each_model
def test_arrays_saving_and_removing_the_data(name):
    data, (kind, options) = messy(90), MODELS[name]
    results = build(name, data).fit()
    arrays = kind(data.time + 0.25, data[["a", "b"]], data.event, strata=data.s, **options).fit()
    expected = results.get_prediction(NEW, [1, 2]).summary_frame()
    close(arrays.get_prediction(NEW[["a", "b"]], [1, 2], strata=NEW.s).summary_frame(), expected)
    close(arrays.model.exog, data[["a", "b"]])
    close(results.predict(NEW), NEW[["a", "b"]] @ results.params)
    for remove in (False, True):
        file = io.BytesIO()
        results.save(file, remove_data=remove)
        assert b"addhaz._" not in file.getvalue() and b"addhaz.models" not in file.getvalue()
        loaded = type(results).load(io.BytesIO(file.getvalue()))
        assert (str(loaded.summary()), loaded.bic) == (str(results.summary()), results.bic)
        if remove:
            with pytest.raises(ValueError, match="remove_data"):
                loaded.predict_survival(NEW, 1)
        else:
            close(loaded.get_prediction(NEW, [1, 2]).summary_frame(), expected)
            close(loaded.dfbeta, results.dfbeta, 1e-6)


@each_model
def test_a_covariate_that_separates(name):
    data = messy(90)
    with pytest.warns(ConvergenceWarning, match="'cured'"):
        results = build(name, data.assign(cured=(1 - data.event) * data.b), "a + cured").fit()
    assert not results.converged and results.bse.isna().all()
    assert "did not converge" in str(results.summary())
    with pytest.warns(ConvergenceWarning):
        assert results.get_prediction({"a": [0], "cured": [0]}, 1).se.isna().all(axis=None)
    with pytest.raises(ValueError, match="did not converge"):
        _ = results.dfbeta


@pytest.mark.filterwarnings("ignore:The outcome 'time' is also among")
def test_a_continuous_covariate_that_orders_the_events():
    data = messy(60, ties=False)
    with pytest.warns(ConvergenceWarning, match="separated perfectly by 'order'"):
        fit(data.assign(order=-data.time), "Surv(time, event) ~ order")


def test_a_strong_effect_is_not_taken_for_separation():
    rng = np.random.default_rng(0)
    x = rng.normal(size=2000)
    results = ProportionalHazards(rng.exponential(np.exp(-8 * x)), x).fit()
    assert results.converged and abs(results.params.iloc[0] - 8) < 3 * results.bse.iloc[0]


def test_starting_values_and_too_few_steps():
    model = ProportionalHazards.from_formula(FORMULA, messy())
    close(model.fit(start_params={"b": -9, "a": 6}).params, model.fit().params, 1e-7)
    with pytest.warns(ConvergenceWarning, match="Raise maxiter"):
        model.fit(maxiter=1)
    with pytest.raises(ValueError, match="each of 'a', 'b'"):
        model.fit(start_params=[1])
    with pytest.warns(DataWarning, match="too few"):
        fit(messy(14), "Surv(time, event) ~ a + b + c")


def test_likelihood_ratios():
    data = messy()
    full, small = fit(data), fit(data, "Surv(start, stop, event) ~ strata(s)")
    statistic = 2 * (full.llf - cox_llf(data.assign(w=1.0), np.zeros(2), "efron"))
    close(tuple(full.compare_lr_test(small)), [statistic, special.chdtrc(2, statistic), 2])
    for other, message in [
        (fit(data, "Surv(start, stop, event) ~ a"), "different strata"),
        (fit(data, "Surv(start, stop, event) ~ c + strata(s)"), "terms that the general one lacks"),
        (fit(data, "Surv(start, stop, event) ~ strata(s)", ties="breslow"), "ties"),
        (fit(data[1:]), "same rows"),
        (fit(data, baseline="exponential"), "same likelihood"),
        (full, "fewer parameters"),
    ]:
        with pytest.raises(ValueError, match=message):
            full.compare_lr_test(other)


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("a + I(2 * a)", {}, "'I.2 . a.' is collinear with 'a'"),
        ("s + strata(s)", {}, "'s' is constant among those at risk"),
        ("const(a)", {}, "does not take const"),
        ("a", {"baseline": "Cox"}, "Did you mean 'cox'"),
        ("a", {"ties": "exact"}, "ties must be"),
        ("a", {"knots": 3}, "no knots"),
        ("a", {"freq_weights": np.full(40, 10**7)}, "ties='breslow'"),
    ],
)
def test_bad_input(terms, options, message):
    with pytest.raises(ValueError, match=message):
        fit(messy(), f"Surv(time, event) ~ {terms}", **options)


@pytest.mark.parametrize("baseline", ["cox", "weibull"])
def test_wellek(leukemia, baseline):
    results = fit(leukemia, "Surv(time, event) ~ treated", baseline=baseline)
    test = results.equivalence_test("treated", 0.15)
    survival = np.linspace(0, 1, 100_001)
    close((survival - survival ** np.exp(test.hazard_margin)).max(), 0.15, 1e-8)
    # Wellek's own form: a noncentral chi-square, and the margin as Chen (2019) prints it.
    epsilon, z, se = np.expm1(test.hazard_margin), results.tvalues.iloc[0], results.bse.iloc[0]
    close((1 + epsilon) ** (-1 / epsilon) - (1 + epsilon) ** (-1 - 1 / epsilon), 0.15)
    close(test.pvalue, special.chndtr(z**2, 1, (test.hazard_margin / se) ** 2), 1e-7)
    close(results.equivalence_test("treated", test.smallest_margin).pvalue, 0.05, 1e-7)
    assert results.equivalence_test("treated", 0.15, alternative="less").reject and not test.reject
    assert "difference in survival" in repr(test)
    with pytest.raises(ValueError, match="difference in survival"):
        results.equivalence_test("treated", 1.25)


def test_refitting_after_remove_data():
    results = fit(messy())
    results.remove_data()
    with pytest.raises(ValueError, match="remove_data"):
        results.model.fit()


@pytest.mark.parametrize("shift", [-1e9, 1e9])
def test_a_baseline_that_floating_point_cannot_hold(prostate, shift):
    data = prostate.assign(k=prostate.hx + shift)
    with pytest.raises(ValueError, match=r"center\(x\)"):
        fit(data, "Surv(time, death) ~ k").baseline_cumulative_hazard([12])
    close(
        fit(data, "Surv(time, death) ~ center(k)").baseline_cumulative_hazard([12]),
        fit(data, "Surv(time, death) ~ center(hx)").baseline_cumulative_hazard([12]),
        1e-5,
    )


def test_a_fit_without_a_maximum_has_no_tests(prostate):
    data = prostate.assign(spared=1 - prostate.death)
    with pytest.warns(ConvergenceWarning):
        results = fit(data, "Surv(time, death) ~ rx + spared")
    for call in (
        lambda: results.t_test("rx = 0"),
        lambda: results.wald_test("rx = 0"),
        results.wald_test_terms,
        lambda: results.equivalence_test("rx", 0.1),
    ):
        with pytest.raises(ValueError, match="did not converge"):
            call()
