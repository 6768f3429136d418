"""Incidences that are interpolated for many rows agree with those found a row at a time."""

import numpy as np
import pandas as pd
import pytest

from addhaz import CompetingRisksAH
from addhaz._engines.solvers.blending import blend


def cohort(baseline, rounded, rows, seed):
    rng = np.random.default_rng(seed)
    a, b = rng.random((2, rows))
    times = rng.exponential(1 / np.array([baseline + a, baseline + b]))
    time = np.minimum(times.min(axis=0), 1.2)
    cause = (times.argmin(axis=0) + 1) * (time < 1.2)
    time = np.ceil(time * 12) / 12 if rounded else time
    return pd.DataFrame({"time": time, "cause": cause, "a": a, "b": b})


@pytest.mark.filterwarnings("ignore::addhaz.DataWarning")
@pytest.mark.parametrize(
    ("baseline", "rounded", "options"),
    [
        (0.5, False, {}),
        (0.5, False, {"given": 0.2}),
        (0.5, True, {}),
        (0.0, False, {}),
        (0.0, False, {"monotone": False}),
    ],
)
def test_many_rows_at_once(baseline, rounded, options):
    data = cohort(baseline, rounded, 1_500, 0)
    results = CompetingRisksAH.from_formula("Surv(time, cause) ~ a + b", data).fit()
    new, times = cohort(baseline, rounded, 6_000, 1), [0.4, 1.0, 9.0]
    together = results.predict_cumulative_incidence(new, times, 1, **options).iloc[:, ::15]
    apart = results.predict_cumulative_incidence(new[::15], times, 1, **options)
    np.testing.assert_allclose(together, apart, rtol=0, atol=1e-8)
    assert together.iloc[2].isna().all()


def blended(function, d):
    points, calls = np.random.default_rng(0).random((40_000, d)), []

    def counted(some):
        calls.append(len(some))
        return function(some)

    out = np.empty((len(points), 1))
    left = blend(counted, points, out, 1e-8)
    out[left] = counted(points[left])
    np.testing.assert_allclose(out, function(points), rtol=0, atol=1e-8)
    return sum(calls) / len(points)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_a_smooth_function_takes_few_calls(d):
    assert blended(lambda p: np.exp(-p.sum(axis=1, keepdims=True) / 2), d) < 0.2


def test_a_small_kink_across_an_axis_is_found():
    assert blended(lambda p: np.exp(-p[:, 1:]) * (1 + 1e-4 * np.abs(p[:, :1] - 0.3)), 2) < 0.2


def test_a_kink_across_a_diagonal_is_left_to_direct_calls():
    assert blended(lambda p: np.abs(p[:, :1] - p[:, 1:]), 2) > 0.2


def test_a_coordinate_may_be_constant():
    points = np.column_stack([np.linspace(0, 1, 9_000), np.full(9_000, 2.0)])
    out = np.full((9_000, 1), np.nan)
    left = blend(lambda p: np.exp(-p[:, :1] * p[:, 1:]), points, out, 1e-8)
    out[left, 0] = np.exp(-2 * points[left, 0])
    np.testing.assert_allclose(out[:, 0], np.exp(-2 * points[:, 0]), rtol=0, atol=1e-8)
