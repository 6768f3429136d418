import numpy as np
import pytest

from addhaz._engines.risk_sets.grid import build_grid


@pytest.mark.parametrize("spread", [1.0, 1e-9, 1e-11, 0.0])
def test_many_rows_are_put_in_order_however_close_their_times(spread):
    rng = np.random.default_rng(0)
    time = rng.integers(1, 50, 60_000) * (1 + spread * rng.random(60_000))
    time[:3] = 0.0, -0.0, 1e300
    order = build_grid(time[::2], None, None, None)[1]
    assert np.array_equal(np.sort(order), np.arange(30_000))
    assert np.array_equal(time[::2][order], np.sort(time[::2]))


def test_a_few_close_times_among_many_distant_ones_are_put_in_order():
    rng = np.random.default_rng(1)
    time = rng.exponential(size=30_000)
    time[:900] = np.repeat(time[-300:], 3) * (1 + 3e-12 * rng.normal(size=900))
    time = rng.permutation(time)
    assert np.array_equal(build_grid(time, None, None, None)[1], np.argsort(time, kind="stable"))
