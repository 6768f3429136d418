"""The blocked sums, reordering and sort, against plain numpy."""

import numpy as np
import pytest

from addhaz._engines.risk_sets import blocks, reordering
from addhaz._engines.risk_sets.problem import Problem, arrange
from addhaz._engines.risk_sets.sums import RiskSets
from tests.helpers import close, small_blocks


@pytest.mark.parametrize("shape", [(1,), (15,), (16,), (17,), (3, 32), (3, 1001), (0, 5), (3, 0)])
@pytest.mark.parametrize("backward", [False, True])
@pytest.mark.parametrize("given", [False, True])
def test_cumulative_sums(shape, backward, given, monkeypatch):
    small_blocks(monkeypatch)
    rng = np.random.default_rng(0)
    values, factor, start = (
        rng.integers(-9, 9, size).astype(float) for size in (shape, shape[-1], shape[:-1])
    )
    way = slice(None, None, -1 if backward else 1)
    expected = (values * factor if given else values)[..., way].cumsum(axis=-1)[..., way]
    before = values.copy()
    got = blocks.cumulate(values, *[factor, start] * given, backward=backward)
    assert np.array_equal(got, expected + given * start[..., None])
    assert np.array_equal(values, before)


def test_small_tail_sums_keep_their_digits_beside_large_ones():
    values = np.logspace(100, -100, 20_001)
    expected = values[::-1].cumsum()[::-1]
    np.testing.assert_allclose(blocks.cumulate(values, backward=True), expected, rtol=1e-13)


@pytest.mark.parametrize("size", [3, 16, 17, 64, 101, 2_500])
@pytest.mark.parametrize("lines", [0, 1, 4])
@pytest.mark.parametrize("layout", ["C", "F"])
@pytest.mark.parametrize("kind", ["shuffled", "in order", "reversed", "some"])
def test_reordering(size, lines, layout, kind, monkeypatch):
    small_blocks(monkeypatch)
    rng = np.random.default_rng(0)
    values = np.asarray(rng.normal(5, size=(lines, size)), order=layout)
    order = {
        "shuffled": rng.permutation(size),
        "in order": np.arange(size),
        "reversed": np.arange(size)[::-1],
        "some": rng.permutation(size)[1:],
    }[kind]
    out = np.empty((lines, len(order)))
    mean = reordering.centred(values, order, out)
    close(mean, values[:, order].mean(axis=1), 1e-13)
    assert np.array_equal(out, values[:, order] - mean[:, None])


@pytest.mark.parametrize("step", [1, 2, 5, 40])
def test_runs_cover_the_grid_and_part_no_tie(step, monkeypatch):
    small_blocks(monkeypatch, step)
    time = np.repeat(np.arange(12.0), [9, 1, 1, 1, 2, 30, 1, 1, 5, 5, 1, 14])
    none = np.empty((0, len(time)))
    risk = RiskSets(*arrange(Problem(time, np.ones(len(time), dtype=np.int8), none, none)))
    runs = risk.runs(1)
    assert len(runs) > 1
    assert np.array_equal(np.r_[tuple(run.rows for run in runs)], np.arange(len(time)))
    assert np.array_equal(np.r_[tuple(run.cells for run in runs)], np.arange(12))
    for run in runs:
        cells = risk.grid.right[run.cells]
        assert np.array_equal(run.by_move(cells), time[run.rows])
        assert np.array_equal(risk.size[run.cells], (time >= cells[:, None]).sum(axis=1))
