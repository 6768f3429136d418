"""The packed sorts against numpy's own."""

import numpy as np

from addhaz._support.sorting import order_within


def test_many_rows_are_ordered_by_group_and_time_with_ties_left_in_place():
    rng = np.random.default_rng(0)
    groups, times = rng.integers(500, size=30_000), rng.exponential(size=30_000).round(1)
    assert np.array_equal(order_within(groups, times), np.lexsort((times, groups)))
