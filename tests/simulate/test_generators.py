"""Each generator against its own distribution function."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from addhaz import simulate

N = 20_000


def exponential(cumulative_hazards):
    return stats.kstest(cumulative_hazards, "expon").pvalue > 0.001


@pytest.mark.parametrize("shape", [0.5, 1, 2])
@pytest.mark.parametrize("unit", [1, 1e7])
def test_additive_hazards(shape, unit):
    effects = {"a": 0.5 / unit, "b": 0.2 / unit}
    d = simulate.additive_hazards(
        N, effects, scale=2 * unit, shape=shape, covariates={"b": stats.uniform()}, rng=1
    )
    t = d.time / unit
    assert exponential((t / 2) ** shape + t * (0.5 * d.a + 0.2 * d.b))


def test_censoring_and_seeds():
    options = {"censoring": stats.expon(), "followup": 0.7}
    data = simulate.additive_hazards(N, 0.0, rng=1, **options)
    assert data.time.max() == 0.7
    assert data.event.mean() == pytest.approx((1 - np.exp(-1.4)) / 2, abs=0.01)
    pd.testing.assert_frame_equal(data, simulate.additive_hazards(N, 0.0, rng=1, **options))


def test_partly_aalen():
    d = simulate.partly_aalen(N, 0.6, censoring_mean=None, followup=None, rng=1)
    assert exponential(d.time * (1 + 0.6 * d.z) + d.x * d.time**2 / 2)
    followed = (d.time <= 1) * np.exp(-d.time / 1.25)
    assert simulate.partly_aalen(N, 0.6, rng=2).event.mean() == pytest.approx(
        followed.mean(), abs=0.012
    )


def test_cause_specific():
    d = simulate.cause_specific(N, (-0.5, 1), rng=1)
    assert exponential(d.time * (2 + 0.5 * d.z))
    assert (d.cause[d.z == 1] == 1).mean() == pytest.approx(0.2, abs=0.015)
    censored = simulate.cause_specific(N, censoring=stats.uniform(0, 1), rng=1)
    assert (censored.cause == 0).mean() == pytest.approx(0.34, abs=0.015)
    assert ((censored.time == censored.censoring_time) == (censored.cause == 0)).all()


def test_subdistribution():
    d = simulate.subdistribution(N, covariates={"z": np.ones(N)}, rng=1)
    for t in (0.3, 1, np.inf):
        u = -np.expm1(-t)
        assert ((d.cause == 1) & (d.time <= t)).mean() == pytest.approx(
            1 - (1 - 0.3 * u) * np.exp(-u), abs=0.012
        )
    assert exponential(2 * d.time[d.cause == 2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effects": -1.5}, "hazard is negative"),
        ({"effects": -0.1, "shape": 2}, "hazard is negative"),
        ({"effects": -0.1, "shape": 0.5}, "hazard is negative"),
        ({"effects": -1}, "never have an event"),
        ({"censoring": 5}, "use followup="),
        ({"covariates": {"z": [1, 2]}}, "100 values"),
        ({"rng": "seed"}, "rng must be"),
    ],
)
def test_bad_designs(options, message):
    with pytest.raises(ValueError, match=message):
        simulate.additive_hazards(100, **options)


def test_a_falling_hazard_may_be_lowered_within_a_short_follow_up():
    data = simulate.additive_hazards(
        N, -0.3, shape=0.5, followup=1, covariates={"z": np.ones(N)}, rng=1
    )
    assert data.event.mean() == pytest.approx(1 - np.exp(-0.7), abs=0.012)
