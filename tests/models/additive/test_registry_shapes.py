"""Entry times and strata at sizes where risk sets are thick, and sums are carried between runs."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from addhaz import AdditiveHazards, PartlyAalen
from tests.helpers import close, small_blocks

pytestmark = pytest.mark.filterwarnings("ignore::addhaz.DataWarning")


def cohort(shape, rows=3_000):
    rng = np.random.default_rng(3)
    a, b, start = rng.normal(size=rows), rng.integers(2, size=rows), rng.uniform(0, 2, rows)
    # One large stratum between small ones, so that sums both start afresh and run through.
    s = rng.choice(6, rows, p=[0.01, 0.02, 0.6, 0.005, 0.35, 0.015])
    length = rng.exponential(1 / (1 + b / 2)).clip(0.01, 1.5)
    if shape == "two waves":
        start += 4 * (np.arange(rows) % 2)
    elif shape == "thin start":
        start[:5], length[:5] = -np.arange(1, 6), 8
        start += 5
    elif shape == "some enter late":
        start *= s == 4
    elif shape == "extreme value":
        a[np.argmax(start * (s == 2))] = 1e7
    stop = start + length
    if shape == "rounded":
        start, stop = np.floor(start * 10), np.ceil(stop * 10)
    columns = {"start": start, "stop": stop, "event": (length < 1.5) * 1, "a": a, "b": b, "s": s}
    return pd.DataFrame({**columns, "w": rng.uniform(0.5, 2, rows), "id": np.arange(rows) % 700})


def by_definition(data):
    """Return the weighted Lin-Ying estimate and its clustered covariance, a risk set at a time."""
    z, w = data[["a", "b"]].to_numpy(float), data["w"].to_numpy()
    cells = []
    for _, own in data.groupby("s"):
        edges = np.unique(own[["start", "stop"]])
        start, stop, event = own[["start", "stop", "event"]].to_numpy().T
        for left, right in pairwise(edges):
            if len(rows := own.index.to_numpy()[at_risk := (start <= left) & (stop >= right)]):
                centred = z[rows] - w[rows] @ z[rows] / w[rows].sum()
                cells.append((rows, centred, right - left, (event * (stop == right))[at_risk]))
    bread = np.linalg.inv(sum((r.T * w[rows]) @ r * dt for rows, r, dt, _ in cells))
    params = bread @ sum((w[rows] * dn) @ r for rows, r, _, dn in cells)
    scores = np.zeros(z.shape)
    for rows, r, dt, dn in cells:
        scores[rows] += r * (dn - w[rows] @ dn / w[rows].sum() - r @ params * dt)[:, None]
    totals = pd.DataFrame(scores * w[:, None]).groupby(data["id"]).sum().to_numpy()
    return params, bread @ totals.T @ totals @ bread


each_shape = pytest.mark.parametrize(
    "shape", ["plain", "two waves", "thin start", "some enter late", "extreme value", "rounded"]
)


@each_shape
def test_lin_ying_against_its_definition(shape, monkeypatch):
    data = cohort(shape)
    small_blocks(monkeypatch, 64)
    formula = "Surv(start, stop, event) ~ a + b + strata(s) + cluster(id)"
    results = AdditiveHazards.from_formula(formula, data, weights="w").fit()
    params, cov = by_definition(data)
    np.testing.assert_allclose(results.params, params, rtol=1e-8)
    np.testing.assert_allclose(results.bse, np.sqrt(cov.diagonal()), rtol=1e-7)


@each_shape
def test_time_varying_terms_are_the_same_in_runs_as_whole(shape, monkeypatch):
    formula = "Surv(start, stop, event) ~ const(a) + b"
    model = PartlyAalen.from_formula(formula, cohort(shape), weights="w")
    small_blocks(monkeypatch, 10_000)
    whole = model.fit()
    expected = whole.params, whole.bse, whole.cumulative_coefficients()
    small_blocks(monkeypatch, 64)
    found = model.fit()
    for got, value in zip(
        (found.params, found.bse, found.cumulative_coefficients()), expected, strict=True
    ):
        close(got, value, 1e-8, equal_nan=True)
