"""Standard errors where large numbers leave the risk sets, and their rounding error could stay."""

import numpy as np
import pytest

from addhaz import AdditiveHazards, DataWarning, PartlyAalen
from tests.helpers import close

TIMES = [0.2, 1.0, 2.0]


def naive_robust_errors(time, x, weights, groups):
    """Sum each cluster's influences on Aalen's increments; every row ends in an event."""
    influence, errors = np.zeros(x.shape), []
    for before, end in zip([0, *TIMES], TIMES, strict=False):
        for i in np.flatnonzero((time > before) & (time <= end)):
            risk = time >= time[i]
            roots = np.sqrt(weights[risk])
            solver = np.linalg.pinv(x[risk] * roots[:, None]) * roots
            jump = solver[:, risk[:i].sum()]
            influence[risk] -= solver.T * (x[risk] @ jump)[:, None]
            influence[i] += jump
        errors.append([np.linalg.norm(np.bincount(groups, column)) for column in influence.T])
    return np.array(errors)


@pytest.mark.parametrize("cluster_size", [1, 3])
@pytest.mark.parametrize("design", ["skewed", "outlier", "steep weights"])
def test_robust_errors_of_aalens_curves(design, cluster_size):
    rng, nobs = np.random.default_rng(0), 500
    z, time, weights = rng.normal(size=nobs), rng.exponential(size=nobs), np.ones(nobs)
    if design == "skewed":
        z = np.exp(3.5 * z)
        time /= 1 + z
    elif design == "outlier":
        z[time.argsort()[5]] = 1e4
    else:
        weights = np.exp(-8 * time)
    groups = np.arange(nobs) // cluster_size
    results = PartlyAalen(time, z, groups=groups, weights=weights).fit()
    expected = naive_robust_errors(time, np.column_stack([z * 0 + 1, z]), weights, groups)
    np.testing.assert_allclose(results.cumulative_bse(TIMES), expected, rtol=1e-6)
    # Asking for many times takes the path that halves them.
    many = np.union1d(TIMES, np.linspace(0, 2, 300))
    np.testing.assert_allclose(results.cumulative_bse(many).loc[TIMES], expected, rtol=1e-6)


def test_robust_errors_of_a_baseline_under_steep_weights():
    time = np.random.default_rng(1).exponential(size=500)
    weights = np.exp(-10 * time)
    results = AdditiveHazards(time, None, weights=weights).fit()
    errors = results.get_prediction(np.empty((1, 0)), TIMES, "cumulative_hazard").se
    close(errors, naive_robust_errors(time, np.ones((500, 1)), weights, np.arange(500)), 1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("cov_type", ["sandwich", "robust"])
def test_an_effect_that_is_zero_but_for_rounding_is_not_tested(cov_type, unit):
    rng = np.random.default_rng(0)
    time, event = rng.exponential(size=500), rng.random(500) < 0.7
    time[event] += 1
    gone_before_any_event = (time < 1) & (rng.random(500) < 0.5)
    model = AdditiveHazards(time * unit, gone_before_any_event * unit, event)
    with pytest.warns(DataWarning, match="It cannot be tested"):
        results = model.fit(cov_type)
    assert results.params.iloc[0] == results.bse.iloc[0] == 0 and results.pvalues.isna().all()
