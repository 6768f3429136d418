"""Times that differ by the rounding error of a subtraction are tied, and no others."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from addhaz import AdditiveHazards, DataWarning, stats
from addhaz._support import sorting as _sorting
from addhaz._support.ties import tie_times
from tests.every_model import MODELS, answer, build, clean, each_model, model_class, required
from tests.helpers import close

S = "Surv(time, event) ~ "
WEEK = 7 / 365.25


def subtracted(years, seed=0):
    start = np.random.default_rng(seed).integers(0, 36500, len(years)) / 365.25
    return (1990 + (start + years)) - (1990 + start)


@cache
def weekly(noisy):
    """Return synthetic rows whose times are whole weeks, in years."""
    data = clean()
    data["time1"], data["time"] = (np.ceil(data[c] * 6) * WEEK for c in ("time1", "time"))
    data["start"] = np.where(data.time > 2.5 * WEEK, data.k % 3, 0) * WEEK
    data["end"] = np.where(data.event, data.time + data.k % 4 * WEEK, data.time)
    times = ["time1", "time", "start", "end"]
    return data.assign(**{c: subtracted(data[c], i) for i, c in enumerate(times) if noisy})


# A step is half the mean time to an event, so the frailty models are right to warn of rounding.
@pytest.mark.filterwarnings("ignore:.*lie on a grid:addhaz.DataWarning")
@each_model
@pytest.mark.parametrize("unit", [1, 365.25])
def test_every_model(name, unit):
    def run(data):
        data = data.assign(time=data.time * unit, time1=data.time1 * unit)
        results = build(name, data, unit=4 * WEEK * unit).fit()
        return answer(results, clean()[:3], 4 * WEEK * unit)

    close(run(weekly(True)[::-1]), run(weekly(False)), 1e-6)


# On so coarse a grid, many enter just as a relative leaves, which looks like one subject's rows.
@pytest.mark.filterwarnings("ignore:.*(lie on a grid|rows that follow):addhaz.DataWarning")
@pytest.mark.parametrize("name", [name for name in MODELS if "Surv" in MODELS[name][0]])
def test_start_and_stop(name):
    response, _, options = MODELS[name]
    if "breaks" in options:
        options = {"breaks": WEEK * np.array([1, 2, 4, 8])}
    if name == "SharedFrailty":
        options = {**options, "late_entry": True}
    formula = response.replace("(", "(start, ") + " ~ a" + required(name)
    fits = [model_class(name).from_formula(formula, weekly(n), **options).fit() for n in (1, 0)]
    close(*(answer(fit, clean()[:3], 4 * WEEK) for fit in fits), 1e-6)


def test_curves_and_rank_tests():
    times = WEEK * np.arange(1, 6)
    noisy, exact = (stats.survival_curves(S + "b", weekly(n)) for n in (True, False))
    pd.testing.assert_frame_equal(noisy.survival(times), exact.survival(times), check_exact=True)
    close(noisy.hazard(times), exact.hazard(times))
    close(exact.survival(subtracted(times)), exact.survival(times))
    for test in ("logrank", "gehan"):
        close(*(stats.compare_survival(S + "b", weekly(n), test).statistic for n in (True, False)))


def test_the_moment_before_an_event_can_be_asked_for(leukemia):
    curve = stats.survival_curves(S + "1", leukemia).survival([7.5, 8 - 1e-9, 8]).estimate
    assert curve.iloc[0] == curve.iloc[1] > curve.iloc[2]


@given(st.integers(0, 999), st.sampled_from([12, 365.25, 8766]), st.floats(-9, 9))
def test_the_ties_are_the_true_ones_in_any_unit_and_order(seed, per_year, power):
    rng = np.random.default_rng(seed)
    steps = rng.integers(0, per_year, 500)
    times = subtracted(steps / per_year, seed) * 10**power
    tied, order = tie_times([times])[0], rng.permutation(500)
    assert np.array_equal(*(np.unique(v, return_inverse=True)[1] for v in (tied, steps)))
    assert np.array_equal(tie_times([times[order]])[0], tied[order])


def test_a_large_sample_is_sorted_once_and_the_order_is_not_left_behind():
    rng = np.random.default_rng(0)
    years, z = rng.integers(1, 400, 30_000) / 365.25, rng.random(30_000)
    before = set(_sorting._kept)
    model, unused = (AdditiveHazards(subtracted(years), z) for _ in range(2))
    assert len(set(_sorting._kept) - before) == 2
    first, again = model.fit(tau=1), model.fit(tau=1)
    del unused
    assert set(_sorting._kept) <= before
    close(first.params, again.params)
    close(first.params, AdditiveHazards(years, z).fit(tau=1).params)


def test_ties_are_found_among_many_continuous_times():
    rng = np.random.default_rng(0)
    months = subtracted(rng.integers(1, 61, 5000) / 12)
    tied = tie_times([np.r_[months, rng.uniform(0, 5, 200_000)]])[0]
    assert len(np.unique(tied[:5000])) == 60


def test_rounding_error_around_zero():
    times = np.r_[0, -2e-13, 2e-13, np.arange(1, 9) / 12]
    assert tie_times([times])[0][:4].tolist() == [0, 0, 0, 1 / 12]


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: 1.7e9 + rng.integers(0, 1000, 5000),
        lambda rng: 1.7e9 + np.add.outer(rng.integers(0, 20, 9) * 3e7, [0, 1]).ravel(),
        lambda rng: (1.7e9 + np.arange(1000)) / 86400,
        lambda rng: 1.7e9 + rng.uniform(0, 1000, 5000),
        lambda rng: rng.exponential(size=1_000_000),
        lambda rng: np.r_[0, rng.weibull(0.2, 1_000_000)],
        lambda rng: np.array([0, 1, 2, 3, 1e15]),
    ],
)
def test_distinct_times_stay_distinct(draw):
    times = draw(np.random.default_rng(0))
    assert np.array_equal(tie_times([times])[0], times)


def test_a_row_that_tying_would_empty_is_kept_and_named():
    data = weekly(False).copy()
    data.loc[3, ["start", "time"]] = WEEK, WEEK + 1e-12
    with pytest.warns(DataWarning, match="no more than rounding error in row 3"):
        model = AdditiveHazards.from_formula("Surv(start, time, event) ~ a", data)
    assert model.endog[3] == WEEK + 1e-12
