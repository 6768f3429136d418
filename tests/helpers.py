"""Data and reference figures that many tests share."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"


@cache
def reference(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())


def reference_data(name):
    return pd.read_csv(REFERENCE / f"{name}.csv")


def outside_file(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is not distributed with the project, and ../shared/data lacks it")
    return path


def messy(nobs=40, seed=0, ties=True):
    """Return synthetic rows with ties, times of 0, entry, strata, clusters and weights."""
    rng = np.random.default_rng(seed)
    time = rng.exponential(2, nobs)
    time = np.round(time * 2) / 2 if ties else time
    start = np.round(rng.uniform(0, 2, nobs) * 2) / 2 if ties else rng.uniform(0, 2, nobs)
    cause = rng.permutation(np.resize([1, 0, 2, 1], nobs))
    return pd.DataFrame(
        {
            "time": time,
            "start": start,
            "stop": start + time + 0.5,
            "cause": cause,
            "event": (cause > 0).astype(int),
            "a": rng.normal(size=nobs),
            "b": rng.permutation(np.resize([0, 1], nobs)),
            "c": rng.uniform(1, 3, nobs),
            "s": rng.permutation(np.resize([0, 1], nobs)),
            "id": rng.integers(nobs // 3, size=nobs),
            "w": rng.uniform(0.5, 3, nobs),
            "f": rng.integers(1, 4, nobs),
        }
    )


def close(actual, expected, rtol=1e-9, equal_nan=False):
    """Compare relative to the largest expected value, so that a true zero may be 1e-17."""
    expected = np.asarray(expected, dtype=float)
    size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    actual = np.asarray(actual, dtype=float)
    np.testing.assert_allclose(actual, expected, rtol, rtol * size * 1e-2, equal_nan=equal_nan)


def small_blocks(monkeypatch, rows=7):
    """Make a few dozen rows take every route that is meant for many thousands."""
    for name, value in {
        "risk_sets.blocks._NUMBERS": 0,
        "risk_sets.blocks._NARROWEST": rows,
        "risk_sets.blocks._GROUPED_FROM": 1,
        "risk_sets.reordering._BITS": 3,
        "risk_sets.reordering._WARMED_FROM": 5,
        "risk_sets.reordering._STAGED_FROM": 17,
        "risk_sets.blocks.LARGE": 8,
        "least_squares.jackknife._SOLVED_AT_ONCE": 3,
        "risk_sets.process._CHANGES": 5,
        "risk_sets.process._DENSE_FROM": 0,
    }.items():
        monkeypatch.setattr(f"addhaz._engines.{name}", value)
    monkeypatch.setattr("addhaz._support.sorting._PACKED_FROM", 0)
    monkeypatch.setattr("addhaz._support.sorting._IN_CACHE", rows)


def derivatives(function, values, step=1e-6):
    """Return the central differences of ``function`` in each of ``values``, along the last axis."""
    moves = step * np.eye(len(values))
    return np.stack([(function(values + h) - function(values - h)) / (2 * step) for h in moves], -1)


def trace():
    """Return the rows of trace.csv, with the columns that cox_aalen.R adds."""
    data = reference_data("trace")
    return data.assign(
        old=(data["age"] - 67) / 10,
        rate=np.exp((data["age"] - 100) / 11),
        family=data.index // 3,
        w=1 + data["sex"] + data["diabetes"] / 2,
    )
