import io
import sys

import numpy as np
import pandas as pd
import pytest

from addhaz import AdditiveHazards, AdditiveHazardsResults, DataWarning, RegularizedResults, effects
from addhaz.models.additive._regularized import _folds
from tests import naive
from tests.helpers import close, messy

pytest.importorskip("sklearn")


def covariates(data, count, seed=0):
    """Return correlated columns on different scales, the first related to the time."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(len(data), count)) + rng.normal(size=(len(data), 1)) / 2
    z[:, 0] -= np.log(data.time + 0.5)
    return z * rng.lognormal(size=count) + 3


def moments(data, z, g=None, plain=False):
    """Return A and U from their definitions."""
    options = {} if plain else {"entry": data.start, "strata": data.s, "weights": data.w}
    fit = naive.Naive(data.stop, data.event, data.a, g=g, **options)
    a, u = 0, 0
    for step in fit.steps:
        r = z - fit.x @ step.solve @ z
        a = a + fit.span(step, 2) * (r.T * step.weight) @ r
        u = u + fit.height(step) * (step.weight * step.events) @ r
    return a, u


def model(data, z, **options):
    return AdditiveHazards(data.stop, z, data.event, entry=data.start, strata=data.s, weights=data.w, **options)  # fmt: skip


def spread(data, z):
    return np.sqrt(np.cov(z.T, aweights=data.w, ddof=0).diagonal())


def descend(a, u, lasso, ridge):
    """Coordinate descent, one number at a time."""
    b = np.zeros(len(u))
    for _ in range(3000):
        before = b.copy()
        for j in range(len(b)):
            rest = u[j] - a[j] @ b + a[j, j] * b[j]
            b[j] = np.sign(rest) * max(abs(rest) - lasso[j], 0) / (a[j, j] + ridge[j])
        if np.abs(b - before).max() < 1e-13:
            return b
    raise AssertionError("the naive solver did not converge")


@pytest.mark.parametrize("count", [6, 60])
@pytest.mark.parametrize(("l1", "standardize"), [(1, True), (0.4, False), (0, True)])
def test_equals_a_naive_solver(count, l1, standardize):
    data = messy(40)
    z, alpha = covariates(data, count), 0.1 if l1 else 2.0
    a, u = moments(data, z)
    scale, n = spread(data, z) if standardize else np.ones(count), data.w.sum()
    penalty = alpha * (np.arange(count) != 1)
    expected = descend(a / n, u / n, l1 * penalty * scale, (1 - l1) * penalty * scale**2)
    results = model(data, z).fit_regularized(alpha, l1, unpenalized="x2", standardize=standardize)
    close(results.params, expected, 1e-8)
    assert ((results.params == 0) == (expected == 0)).all()
    assert np.count_nonzero(expected) > 1


@pytest.mark.parametrize(("count", "l1"), [(8, 1), (150, 1), (150, 0.02)])
def test_the_whole_path_meets_the_optimality_conditions(count, l1):
    data = messy(50, ties=False)
    z = covariates(data, count)
    z[:, 3] = z[:, 0]
    a, u = moments(data, z, lambda t: np.exp(-t / 3))
    path = model(data, z, time_effect="exp", time_scale=3).fit_regularized(1.0, l1).path
    scale, b, alpha = spread(data, z), path.to_numpy(), path.index.to_numpy()[:, None]
    gradient = ((u - b @ a) / data.w.sum() / scale / alpha - (1 - l1) * b * scale) / l1
    close(gradient[b != 0], np.sign(b[b != 0]), 1e-7)
    assert np.abs(gradient).max() < 1 + 1e-7
    assert len(path) == 100
    assert not b[0].any()
    assert b[1].any()


@pytest.mark.parametrize("count", [5, 50])
def test_cross_validation_uses_each_held_out_folds_own_loss(count):
    data = messy(45)
    z, folds, alphas = covariates(data, count), np.arange(45) % 3, [0.3, 0.1, 0.05]
    results = model(data, z).fit_regularized(alphas[::-1], standardize=False, cv=folds)
    expected = np.zeros(3)
    for k, j in np.ndindex(3, 3):
        others = model(data[folds != k], z[folds != k])
        b = others.fit_regularized(alphas[j], standardize=False).params.to_numpy()
        a, u = moments(data[folds == k], z[folds == k])
        expected[j] += (b @ a @ b / 2 - u @ b) / data.w.sum()
    close(results.cv_loss["loss"], expected, 1e-7)
    assert results.alpha == alphas[expected.argmin()]
    close(results.params, results.path.loc[results.alpha])


def test_the_ends_of_the_path_are_the_unpenalised_fits():
    data, times = messy(60), [0.7, 1.5, 3]
    built = AdditiveHazards.from_formula("Surv(time, event) ~ a + b + c + strata(s)", data)
    new = data[:3]
    for alpha, free, terms in [(0, (), "a + b + c"), (1e-11, (), "a + b + c"), (9, ["b"], "b"), (9, (), "1")]:  # fmt: skip
        results = built.fit_regularized(alpha, unpenalized=free)
        expected = AdditiveHazards.from_formula(f"Surv(time, event) ~ {terms} + strata(s)", data).fit()  # fmt: skip
        close(results.summary_frame()["coef"], expected.params, 1e-7)
        close(results.predict(new), expected.predict(new), 1e-7)
        close(results.predict_survival(new, times, given=0.5), expected.predict_survival(new, times, given=0.5), 1e-7)  # fmt: skip
        close(results.baseline_cumulative_hazard(times), expected.baseline_cumulative_hazard(times), 1e-7)  # fmt: skip
        close(results.predict_quantiles(new), expected.predict_quantiles(new), 1e-7)


def test_the_baseline_goes_with_the_shrunken_coefficients():
    data = messy(60)
    z = covariates(data, 4)
    results = AdditiveHazards(data.stop, z, data.event).fit_regularized(0.1)
    expected = naive.Naive(data.stop, data.event, z)
    expected.params = results.params.to_numpy()
    got = results.predict_cumulative_hazard(z[:1], [1.2, 3], monotone=False)
    close(got[0], [expected.curve([1], z[0], t)[0] for t in (1.2, 3)])


def test_units_order_and_copies_change_nothing():
    data = messy(40)
    z = covariates(data, 70)

    def fit(rows, z, unit=1, **options):
        return (
            AdditiveHazards(rows.stop * unit, z, rows.event, **options).fit_regularized(0.1).params
        )

    expected, scale = fit(data, z), np.geomspace(1e-6, 1e6, 70)
    close(fit(data[::-1], ((z + 1e3) * scale)[::-1], 365) * scale * 365, expected, 1e-7)
    copies = data.index.repeat(data.f)
    close(fit(data, z, freq_weights=data.f), fit(data.loc[copies], z[copies]), 1e-7)


def test_it_finds_a_few_effects_among_thousands_of_covariates():
    rng = np.random.default_rng(0)
    z = rng.integers(2, size=(300, 2100)) * 1.0
    built = AdditiveHazards(rng.exponential(1 / (0.2 + 2 * z[:, :2].sum(axis=1))), z)
    results = built.fit_regularized(np.geomspace(0.4, 0.1, 8), cv=3, rng=0)
    assert set(results.params.nlargest(2).index) == {"x1", "x2"}
    assert np.count_nonzero(results.params) < 30
    assert results.predict_survival(z[:2], [0.1]).shape == (1, 2)
    for fit in (built.fit, lambda: built.fit_regularized(0)):
        with pytest.raises(ValueError, match="2,100 covariates for 300 rows"):
            fit()


def test_folds_are_seeded_and_keep_subjects_whole():
    data = messy(60, ties=False).assign(id=np.arange(60))
    halves = pd.concat([data.assign(start=0.0, stop=data.time / 2, event=0), data.assign(start=data.time / 2, stop=data.time)])  # fmt: skip

    def loss(formula, rows, rng=1):
        return AdditiveHazards.from_formula(formula, rows).fit_regularized([0.1, 0.01], cv=4, rng=rng).cv_loss  # fmt: skip

    expected = loss("Surv(time, event) ~ a + b", data)
    assert not expected.equals(loss("Surv(time, event) ~ a + b", data, 2))
    halves = halves.assign(w=0.5)
    split = AdditiveHazards.from_formula("Surv(start, stop, event) ~ a + b + cluster(id)", halves)
    close(split.fit_regularized([0.05, 0.005], cv=4, rng=1).cv_loss * 2, expected, 1e-7)
    with pytest.warns(DataWarning, match=r"cluster\(id\)"):
        loss("Surv(start, stop, event) ~ a + b", halves)


def test_summary_plot_and_saving(melanoma):
    formula = "Surv(time, cause == 'melanoma') ~ ulcer + age + thickness"
    results = AdditiveHazards.from_formula(formula, melanoma).fit_regularized(cv=2, rng=0)
    text = str(results.summary(per=100))
    assert "2-fold CV" in text
    assert "no standard errors" in " ".join(text.split())
    assert [axis.get_xscale() for axis in results.plot_path().axes] == ["log", "log"]
    for remove_data in (True, False):
        results.save(file := io.BytesIO(), remove_data)
        loaded = RegularizedResults.load(io.BytesIO(file.getvalue()))
        assert str(loaded.summary(per=100)) == text
        assert loaded.path.equals(results.path)
        assert b"_regularized" not in file.getvalue()
    close(loaded.predict_survival(melanoma[:2], [5]), results.predict_survival(melanoma[:2], [5]))
    with pytest.raises(ValueError, match=r"Open it with RegularizedResults\.load"):
        AdditiveHazardsResults.load(io.BytesIO(file.getvalue()))
    with pytest.raises(AttributeError, match="no standard errors or p-values"):
        _ = results.pvalues
    with pytest.raises(ValueError, match="penalised fit has no covariance"):
        effects.standardize(results, melanoma, "ulcer", [5])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": -1}, "alpha must be"),
        ({"alpha": "cv"}, "alpha must be"),
        ({"alpha": [0, 1]}, "must be positive"),
        ({"L1_wt": 2}, "between 0"),
        ({"unpenalized": ["aa"]}, "Did you mean 'a'"),
        ({"unpenalized": ["a", "b", "I(2 * b)"]}, "no term to penalise"),
        ({"unpenalized": ["b", "I(2 * b)"]}, "collinear with 'b'"),
        ({"cv": 1}, "at least 2"),
        ({"cv": 30}, "folds are too many"),
        ({"cv": [0] * 40}, "at least two"),
    ],
)
def test_bad_options(options, message):
    built = AdditiveHazards.from_formula("Surv(time, event) ~ a + b + I(2 * b)", messy())
    with pytest.raises(ValueError, match=message):
        built.fit_regularized(**options)


def test_events_at_time_zero_are_refused_only_where_the_loss_has_no_minimum():
    data = messy()
    assert (data.time[data.event == 1] == 0).any()
    assert AdditiveHazards(data.time, covariates(data, 5), data.event).fit_regularized(0.01).params.any()  # fmt: skip
    with pytest.raises(ValueError, match="events at time 0"):
        AdditiveHazards(data.time, covariates(data, 80), data.event).fit_regularized(0.01)


def test_without_scikit_learn_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.exceptions", None)
    with pytest.raises(ImportError, match="pip install scikit-learn"):
        AdditiveHazards.from_formula("Surv(time, event) ~ a", messy()).fit_regularized(1e-4)


def test_matched_pairs_are_held_out_whole():
    rng = np.random.default_rng(2)
    z = rng.random((200, 10))
    time, event = rng.exponential(1 / (0.1 + 3 * z[:, 0] ** 3)), rng.random(200) < 0.8
    model = AdditiveHazards(time, z, event, strata=np.arange(200) // 2)
    assert all(model.fit_regularized(rng=seed).params["x1"] > 0 for seed in range(3))


@pytest.mark.parametrize("cluster", ["", " + cluster(id)"])
def test_small_strata_stay_whole_beside_a_large_one(cluster):
    data = messy(600, ties=False).assign(id=range(600), s=np.r_[[0] * 540, 1 + np.arange(60) // 3])
    model = AdditiveHazards.from_formula(f"Surv(time, event) ~ a + strata(s){cluster}", data)
    folds = pd.Series(_folds(model._sample, 10, 0, []))
    assert (folds.groupby(data["s"]).nunique() == [10] + [1] * 20).all()
    assert folds.value_counts().between(55, 65).all()


def test_clusters_that_chain_small_strata_together_are_still_dealt_evenly():
    data = messy(200, ties=False).assign(s=np.arange(200) // 2, id=np.arange(1, 201) // 2)
    model = AdditiveHazards.from_formula("Surv(time, event) ~ a + strata(s) + cluster(id)", data)
    folds = pd.Series(_folds(model._sample, 10, 0, []))
    assert (folds.groupby(data["id"]).nunique() == 1).all()
    assert folds.value_counts().between(18, 22).all()
