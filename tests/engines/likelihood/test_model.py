import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from addhaz._engines.likelihood import (
    FittedModel,
    cumulative_hazard,
    fit,
    single_transition,
    survival,
)

from .cases import KINDS, colon, integral, naive_hazard

DATA = colon()[:300]
TIMES = np.array([0.5, 2.0, 5.0])


def death_fit(shift=0.0, baseline="piecewise", maxiter=200, **options):
    transition = single_transition(
        DATA.death_time, DATA.death, additive=DATA.node4 + shift, baseline=baseline, **options
    )
    return fit([transition], maxiter=maxiter)


@pytest.mark.parametrize("kind", ["exponential", "piecewise", "spline"])
@pytest.mark.parametrize(
    "choose",
    [
        lambda result: result.model,
        lambda result: result.model.with_root(result.sandwich_root()),
        lambda result: result.model.with_root(result.sandwich_root(np.arange(300) % 5)),
    ],
    ids=["information", "sandwich", "five clusters"],
)
def test_standard_errors_survive_a_huge_covariate_mean_and_saving(kind, choose):
    errors = []
    for shift in 0.0, 1e9:
        saved = json.dumps(choose(death_fit(shift, kind)).to_dict())
        model = FittedModel.from_dict(json.loads(saved))
        errors.append(survival(model, model.transition("event", [shift, shift + 1]), TIMES).se)
    assert_allclose(*errors, rtol=1e-5, equal_nan=False)


def test_a_wide_root_is_narrowed_without_changing_the_covariance():
    result = death_fit()
    influences = result.influences()
    model = result.model.with_root(influences.T)
    assert model.root.shape == result.sandwich_root().shape == (result.layout.size,) * 2
    assert_allclose(model.cov, influences.T @ influences, rtol=1e-9)
    assert_allclose(result.sandwich(), model.cov, rtol=1e-9)


def test_a_covariance_may_be_singular_badly_scaled_or_partly_unknown():
    model = death_fit(knots=3).model
    root = np.random.default_rng(0).normal(size=(5, 2)) * np.c_[[1e-30, 1, 0, 1e30, 1]]
    cov = root @ root.T
    assert_allclose(FittedModel(model.layout, model.params, cov).cov, cov, rtol=1e-10)
    cov[1] = cov[:, 1] = root[1] = np.nan
    assert_allclose(FittedModel(model.layout, model.params, cov).cov, cov, rtol=1e-10)
    assert_allclose(model.with_root(np.tile(root, 4) / 2).cov, cov, rtol=1e-10)


def test_a_failed_fit_has_no_standard_errors():
    result = death_fit(maxiter=0)
    base = result.model
    for model in (
        base,
        FittedModel(base.layout, base.params, result.cov),
        base.with_root(result.sandwich_root()),
    ):
        assert np.isnan(model.cov).all()
        assert np.isnan(survival(model, model.transition("event", [0]), TIMES).se).all()


def test_what_is_no_covariance_is_refused():
    model = death_fit(baseline="exponential").model
    for call, message in [
        (lambda: FittedModel(model.layout, model.params, [[1, 2], [2, 1]]), "negative variance"),
        (
            lambda: FittedModel(model.layout, model.params, [[1, 0], [0, -1e-30]]),
            "negative variance",
        ),
        (lambda: model.with_root(np.eye(3)), "baselines included"),
        (lambda: model.with_root(np.ones(2)), "baselines included"),
        (lambda: model.with_root(np.ones((2, 0))), "baselines included"),
        (lambda: FittedModel(model.layout, model.params), "either"),
        (lambda: FittedModel(model.layout, model.params, model.cov, root=model.root), "either"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("kind", KINDS)
def test_the_bare_cumulative_baseline(kind):
    model = death_fit(baseline=kind, prop=DATA.sex, entry=np.full(300, 0.01)).model
    hazards = model.transition("event", [1.0], [1.0])
    lower, upper = hazards.baseline.span
    bare = hazards.cumulative_baseline(TIMES)
    curve = naive_hazard(model.to_dict(), "event", [0.0], [0.0])
    at_zero = model.transition("event", [0.0], [0.0]).ratio
    assert_allclose(at_zero * bare, [integral(*curve, lower, time) for time in TIMES], rtol=1e-8)
    whole = cumulative_hazard(model, hazards, TIMES, monotone=False).value[:, 0]
    assert_allclose(hazards.ratio * bare + hazards.excess * (TIMES - lower), whole)
    ends = hazards.cumulative_baseline(np.array([[0, 100]]))
    assert ends[0, 0] == 0 and np.isnan(ends[0, 1]) == (upper < 100)
