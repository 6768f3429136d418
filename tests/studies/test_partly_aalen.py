"""The designs of Chen (2019), tables 1 to 4, on synthetic data."""

import warnings
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from addhaz import DataWarning, PartlyAalen, simulate
from tests.studies.study import JOBS, rates, show

# For each mean censoring time and sample size: the printed power of the jackknife test and of
# the weighted test, at effects 0.2, 0.4 and 0.6, from 1,000 replicates.
PRINTED = {
    (1.25, 100): ((0.197, 0.129, 0.067), (0.232, 0.151, 0.099)),
    (1.25, 200): ((0.458, 0.258, 0.103), (0.613, 0.356, 0.155)),
    (1.25, 400): ((0.825, 0.480, 0.205), (0.869, 0.541, 0.217)),
    (2.5, 100): ((0.197, 0.163, 0.079), (0.295, 0.173, 0.094)),
    (2.5, 200): ((0.549, 0.318, 0.135), (0.664, 0.406, 0.159)),
    (2.5, 400): ((0.860, 0.585, 0.210), (0.909, 0.588, 0.219)),
}
DESIGNS = [(mean, nobs) for mean, nobs in PRINTED if nobs > 100]


def model(data):
    return PartlyAalen(data.time, data[["x", "z"]], data.event, const=["z"])


def rejections(nobs, effect, mean, rng):
    built = model(simulate.partly_aalen(nobs, effect, censoring_mean=mean, rng=rng))
    fits = {
        "sandwich": built.fit(),
        "jackknife": built.fit("jackknife"),
        "wls": built.fit(method="wls"),
    }
    return {name: fit.equivalence_test("z", 0.8, tau=1).reject for name, fit in fits.items()}


def test_a_short_study():
    def fit(data):
        return model(data).fit(method="wls")

    table = simulate.monte_carlo(
        partial(simulate.partly_aalen, 200), fit, {"z": 0.2}, 200, rng=1
    ).summary_frame()
    assert (table.bias.abs() < 3 * table.bias_se).all()
    assert table.coverage.between(0.90, 0.99).all()


@pytest.mark.slow
@pytest.mark.parametrize(("mean", "nobs"), DESIGNS)
def test_size_at_the_boundary(mean, nobs):
    size = rates(partial(rejections, nobs, 0.8, mean), 3000, 1)
    show(f"size, censoring mean {mean}, n = {nobs}", size)
    assert size.between(0.035, 0.065).all()


@pytest.mark.slow
@pytest.mark.parametrize(("mean", "nobs"), PRINTED)
def test_power_is_no_lower_than_printed(mean, nobs):
    power = pd.DataFrame(
        {b: rates(partial(rejections, nobs, b, mean), 1000, 2) for b in (0.2, 0.4, 0.6)}
    )
    show(f"power, censoring mean {mean}, n = {nobs}; printed {PRINTED[mean, nobs]}", power)
    jackknife, weighted = map(np.array, PRINTED[mean, nobs])
    for name, printed in (("sandwich", jackknife), ("jackknife", jackknife), ("wls", weighted)):
        assert (power.loc[name] > printed - 3 * np.sqrt(2 * printed * (1 - printed) / 1000)).all()


@pytest.mark.slow
@pytest.mark.parametrize(("mean", "nobs"), DESIGNS)
@pytest.mark.parametrize("method", ["ols", "wls"])
def test_cumulative_coefficients_are_unbiased(mean, nobs, method):
    times = [0.7, 0.8, 0.9]
    truth = {(t, "Intercept"): t for t in times} | {(t, "x"): t * t / 2 for t in times}

    def fit(data):
        results = model(data).fit(method=method)
        index = pd.MultiIndex.from_product([times, ["Intercept", "x"]])
        values, errors = results.cumulative_coefficients(times), results.cumulative_bse(times)
        return SimpleNamespace(
            params=pd.Series(values.to_numpy().ravel(), index), bse=errors.to_numpy().ravel()
        )

    draw = partial(simulate.partly_aalen, nobs, censoring_mean=mean)
    table = simulate.monte_carlo(
        draw, fit, truth, 1000, rng=3, n_jobs=JOBS, progress=False
    ).summary_frame()
    show(f"{method}, censoring mean {mean}, n = {nobs}", table)
    assert (table.bias.abs() < 3 * table.bias_se).all()


@pytest.mark.slow
@pytest.mark.parametrize("nobs", [200, 400])
@pytest.mark.parametrize(
    ("method", "cov_type"), [("ols", "sandwich"), ("ols", "robust"), ("wls", "sandwich")]
)
def test_bands_and_supremum_tests(nobs, method, cov_type):
    def trial(rng):
        data = simulate.partly_aalen(nobs, rng=rng)
        results = model(data).fit(cov_type, method=method)
        band = results.cumulative_conf_int(simultaneous=True, n_sim=300, rng=rng).dropna()
        t = band.index.to_numpy()
        out = {
            f"band {name}": ((band[name].lower <= true) & (true <= band[name].upper)).all()
            for name, true in (("Intercept", t), ("x", t * t / 2))
        }
        # The effect of z is constant, that of x is not, and the noise has none.
        data["noise"] = rng.integers(2, size=nobs)
        free = PartlyAalen(data.time, data[["x", "z", "noise"]], data.event).fit(
            cov_type, method=method
        )
        reject = free.test_effects(299, rng=rng).pvalue <= 0.05
        return out | {
            "size no effect": reject.no_effect["noise"],
            "size constant": reject.constant_effect["z"],
            "power no effect": reject.no_effect["x"],
            "power constant": reject.constant_effect["x"],
        }

    table = rates(trial, 1500, 4)
    show(f"{method}, {cov_type}, n = {nobs}", table)
    assert table.filter(like="band").between(0.93, 0.97).all()
    assert table.filter(like="size").between(0.03, 0.07).all()
    assert table["power no effect"] > 0.2


@pytest.mark.slow
@pytest.mark.parametrize("nobs", [200, 400])
def test_time_varying_equivalence_holds_its_size(nobs):
    def trial(rng):
        data = simulate.partly_aalen(nobs, 0.8, rng=rng)
        results = PartlyAalen(data.time, data[["x", "z"]], data.event).fit()
        # The cumulative effect of z reaches 0.4 at time 0.5, and that of x reaches 0.125.
        return {
            "size z": results.equivalence_test("z", 0.4, tau=0.5).reject,
            "size x": results.equivalence_test("x", 0.125, tau=0.5).reject,
            "size z, one-sided": results.equivalence_test(
                "z", 0.4, tau=0.5, alternative="less"
            ).reject,
            "power": results.equivalence_test("z", 1.0, tau=0.5).reject,
        }

    table = rates(trial, 3000, 5)
    show(f"intersection-union, n = {nobs}", table)
    assert (table.filter(like="size") < 0.05 + 2 * np.sqrt(0.05 * 0.95 / 3000)).all()
    assert table["power"] > 0.5


@pytest.mark.slow
def test_inference_across_a_gap_in_one_level():
    def trial(rng):
        # The levels have one hazard, and nobody of level 2 is seen from time 0.3 to 0.6.
        level, z = np.resize([0, 1, 2, 2], 400), rng.integers(2, size=400)
        start = np.resize([0, 0, 0, 0.6], 400)
        end = np.where((level == 2) & (start == 0), 0.3, start + rng.exponential(2, 400))
        time = start + rng.exponential(1 / (1 + z / 2))
        x, event = np.c_[level == 1, level == 2, z], time < end
        results = PartlyAalen(np.minimum(time, end), x, event, entry=start, const=[2]).fit("robust")
        reject = results.test_effects(99, rng=rng).pvalue <= 0.05
        limits = results.get_prediction([[1, 0, 1]], [1], "cumulative_hazard").summary_frame()
        return {
            "size no effect, whole": reject.no_effect.iloc[1],
            "size no effect, broken": reject.no_effect.iloc[2],
            "size constant, whole": reject.constant_effect.iloc[0],
            "size constant, broken": reject.constant_effect.iloc[2],
            "coverage": limits.iloc[0, -2] < 1.5 < limits.iloc[0, -1],
        }

    table = rates(trial, 600, 6)
    show("a gap in one level", table)
    assert table.filter(like="size").between(0.025, 0.08).all()
    assert 0.92 < table["coverage"] < 0.98


@pytest.mark.slow
@pytest.mark.parametrize("spread", [0.6, 1.5])
def test_supremum_tests_hold_their_size_or_warn_of_unequal_weights(spread):
    def trial(rng):
        x, weights = rng.integers(2, size=(300, 2)), rng.lognormal(0, spread, 300)
        time, end = rng.exponential(1 / (1 + x[:, 0] / 2)), rng.exponential(2, 300)
        results = PartlyAalen(np.minimum(time, end), x, time < end, weights=weights).fit()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            size = results.test_effects(99, rng=rng).pvalue.no_effect.iloc[2] <= 0.05
        return {"size": size, "warned": bool(caught)}

    table = rates(trial, 700, 7)
    show(f"log weights with standard deviation {spread}", table)
    assert table["warned"] > 0.99 if spread > 1 else table["warned"] < 0.02
    assert table["size"] > 0.1 if spread > 1 else table["size"] < 0.08
