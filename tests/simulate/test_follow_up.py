"""The generators of visits, late entry, clusters and recurrent events, against their formulas."""

import numpy as np
import pytest
from scipy import stats

from addhaz import simulate
from tests.helpers import close


@pytest.mark.parametrize("visits", [0.1, stats.uniform(0.05, 0.2)])
def test_visits_enclose_the_times_that_the_same_seed_gives(visits):
    exact, seen = (
        simulate.additive_hazards(500, followup=0.7, visits=v, rng=0) for v in (None, visits)
    )
    assert ((seen.left <= exact.time) & ~(seen.right < exact.time)).all()
    assert ((seen.right - seen.left).dropna() < 0.25).all() and not (seen.right > 0.7).any()
    assert (seen.left[seen.right.isna()] > 0.45).all()
    if visits == 0.1:
        assert (seen.right.notna() == exact.event).all()
    exact, seen = (simulate.semi_competing(500, visits=v, rng=0) for v in (None, visits))
    assert ((seen.last_free < exact.time1) & (exact.time1 <= seen.time1)).all()
    assert (seen.time1 - seen.last_free < 0.25).all() and seen.time2.equals(exact.time2)
    assert (seen.event1 <= exact.event1).all() and seen.event1.sum() < exact.event1.sum()


def test_late_entrants_are_the_survivors():
    at = stats.uniform(0.5, 1e-9)
    rows = simulate.semi_competing(20_000, beta=(0, 0, 0), theta=1, entry=at, censoring=None, rng=1)
    assert len(rows) == 20_000 and (rows.entry < rows.time1).all()
    close((rows.time1 > 1).mean(), (1 + 1) / (1 + 2), 0.02)
    pairs = simulate.shared_frailty(5000, 2, 0.0, theta=1, entry=at, followup=2, rng=1)
    assert (pairs.groupby("id").frailty.agg(["size", "nunique"]) == [2, 1]).all(axis=None)
    close(pairs.frailty.mean(), 1 / (1 + 2 * 0.5), 0.04)


@pytest.mark.parametrize(("frailty", "variance"), [("gamma", 0.4), ("lognormal", np.expm1(0.4))])
def test_recurrent_events_have_the_mean_and_variance_of_their_model(frailty, variance):
    rows = simulate.recurrent_events(
        8000, 0.5, log_ratios={"w": 0.3}, theta=0.4, frailty=frailty, scale=2, shape=1.5,
        covariates={"z": np.ones(8000), "w": np.ones(8000)}, rng=2,
    )  # fmt: skip
    assert (rows.start == rows.groupby("id").stop.shift(fill_value=0)).all()
    counts = (rows.event * (rows.stop <= 1)).groupby(rows.id).sum()
    mean = 0.5**1.5 * np.exp(0.3) + 0.5
    close([counts.mean(), counts.var()], [mean, mean + variance * mean**2], 0.06)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate.recurrent_events(5, followup=None), "need an end of follow-up"),
        (lambda: simulate.recurrent_events(5, scale=1e-9), "Lower nobs or the hazard"),
        (lambda: simulate.shared_frailty(5, effects=-2), "hazard is negative"),
        (lambda: simulate.shared_frailty(5, effects={"id": 1}), "cannot be called 'id'"),
        (lambda: simulate.shared_frailty(5, frailty="stable"), "lognormal"),
        (lambda: simulate.semi_competing(5, entry=1), "entry must be a frozen"),
        (lambda: simulate.semi_competing(5, entry=stats.uniform(3, 1)), "Make entry earlier"),
        (lambda: simulate.additive_hazards(5, visits=0), "visits"),
        (lambda: simulate.additive_hazards(5, visits=stats.norm()), "not negative"),
    ],
)
def test_impossible_designs_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
