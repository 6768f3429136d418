"""The warnings about estimates that the constraints, or the rounding of times, have moved."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

from addhaz import AdditiveHazards, DataWarning, FrailtySemiCompeting, ParametricAdditiveHazards
from addhaz._engines import likelihood as engine
from tests.helpers import ROOT, close
from tests.illness_death import draw

FORMULA = "SemiCompeting(t1, e1, t2, e2) ~ trt"
EFFECTS = (-0.07, 0, 0.1)


def ageing(n=1500):
    """Return synthetic rows whose hazard is exponential in age, and so far from a line."""
    rng = np.random.default_rng(0)
    age = rng.normal(70, 12, n).clip(25, 95)
    t = rng.exponential(1 / (0.08 * np.exp(0.06 * (age - 70))))
    return pd.DataFrame({"time": np.minimum(t, 15), "event": (t < 15) * 1, "age": age})


def quoted(caught, name):
    """Return the least-squares value that the one warning gives for a coefficient."""
    (warning,) = caught
    return float(re.search(f"'{name}' is [^ ]+ where .*? gives ([^ ]+)", str(warning.message))[1])


@pytest.mark.parametrize("baseline", ["spline", "exponential"])
def test_an_effect_that_the_constraints_halve_warns(baseline):
    formula, rows = "Surv(time, event) ~ age", ageing()
    with pytest.warns(DataWarning, match="age") as caught:
        results = ParametricAdditiveHazards.from_formula(formula, rows, baseline=baseline).fit()
    close(quoted(caught, "age"), AdditiveHazards.from_formula(formula, rows).fit().params.age, 1e-3)
    assert "unconstrained least squares" in results.summary().extra_txt
    ParametricAdditiveHazards.from_formula(
        "Surv(time, event) ~ prop(age)", rows, baseline="spline"
    ).fit()


@pytest.mark.parametrize("low_in", ["a stratum", "a period"])
def test_a_hazard_that_is_low_in_part_of_the_data_warns(low_in):
    rng = np.random.default_rng(0)
    z, s = rng.integers(0, 2, (2, 4000))
    t = rng.exponential(np.where(z, 2, 1))
    if low_in == "a stratum":
        t, terms, options = t * 10**s, "z + strata(s)", {"baseline": "exponential"}
    else:
        t, terms, options = np.maximum(t, 10 * t - 9), "z", {"baseline": "piecewise", "knots": [1]}
    rows = pd.DataFrame({"time": np.minimum(t, 3), "event": t < 3, "z": z, "s": s})
    formula = f"Surv(time, event) ~ {terms}"
    with pytest.warns(DataWarning, match="least squares") as caught:
        ParametricAdditiveHazards.from_formula(formula, rows, **options).fit()
    close(quoted(caught, "z"), AdditiveHazards.from_formula(formula, rows).fit().params.z, 1e-3)


def test_least_squares_is_lin_ying_with_entry_strata_and_weights():
    rows = ageing().assign(s=lambda d: d.index % 2, k=lambda d: 1 + d.index % 3)
    rows = rows.assign(entry=rows.time * (rows.index % 5) / 8, u=rows.index % 7)
    formula = "Surv(entry, time, event) ~ age + u + strata(s)"
    with pytest.warns(DataWarning):
        results = ParametricAdditiveHazards.from_formula(
            formula, rows, baseline="spline", freq_weights=rows.k
        ).fit()
    expected = AdditiveHazards.from_formula(formula, rows, freq_weights=rows.k).fit()
    close(
        np.array(engine.least_squares(results._curves.solved)),
        [expected.params, expected.bse],
        1e-7,
    )


def test_least_squares_allows_for_the_frailty_and_prop_terms():
    rows = draw(np.random.default_rng(0), 20_000, "high peak", b=(-0.085, 0, 0), a=(0.25, 0, 0))
    data = engine.illness_death(*rows.to_numpy().T[:4], additive=rows.trt, prop=rows.x)
    free = engine.least_squares(engine.fit(data.transitions, frailty=True))
    assert abs(free.params[0] + 0.085) < 3 * free.bse[0] < 0.015


def test_age_in_mgus2_warns():
    rows = pd.read_csv(ROOT / "tests" / "reference" / "mgus2.csv")
    rows = rows.assign(t1=rows.ptime / 12, t2=rows.futime / 12, decade=rows.age / 10)
    with pytest.warns(DataWarning) as caught:
        results = FrailtySemiCompeting.from_formula(
            "SemiCompeting(t1, pstat, t2, death) ~ decade + male", rows
        ).fit()
    assert quoted(caught, "death:decade") > 1.5 * results.params["death:decade"]


def test_relapse_dated_at_scans_warns_and_the_remedy_works():
    rng, dated, moved = np.random.default_rng(0), [], []
    for _ in range(8):
        rows = draw(rng, 3000, b=EFFECTS, scan_every=0.5)
        with pytest.warns(DataWarning, match=r"'t1' \(steps of 0.5\).*illness:trt.*last_free="):
            dated.append(FrailtySemiCompeting.from_formula(FORMULA, rows).fit().params)
        rows["t1"] -= rows.e1 * rng.uniform(0, 0.5, len(rows))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "(?!.*on a grid)", DataWarning)
            moved.append(FrailtySemiCompeting.from_formula(FORMULA, rows).fit().params)
    dated, moved = np.mean(dated, axis=0), np.mean(moved, axis=0)
    # Within three Monte Carlo errors.
    assert dated[0] > -0.035 and abs(moved[0] + 0.07) < 0.017 and abs(dated[2] - 0.1) < 0.035


def test_only_rounding_that_matters_warns():
    rows = draw(np.random.default_rng(0), 3000, b=EFFECTS)

    def rounded(how, per_year):
        return rows.assign(**{t: how(rows[t] * per_year) / per_year for t in ("t1", "t2")})

    for harmless in rounded(np.ceil, 365.25), rounded(np.round, 12):
        FrailtySemiCompeting.from_formula(FORMULA, harmless).fit()
    with pytest.warns(DataWarning, match="'t1' .* and 't2' .*and refit.$"):
        FrailtySemiCompeting.from_formula(FORMULA, rounded(np.ceil, 12)).fit()


def test_one_event_rounded_up_to_quarters_warns():
    rows = draw(np.random.default_rng(0), 3000, theta=0, b=EFFECTS)
    rows["t1"] = np.ceil(rows.t1 * 4) / 4
    with pytest.warns(DataWarning, match="lie on a grid.*'trt'"):
        ParametricAdditiveHazards.from_formula("Surv(t1, e1) ~ trt", rows, baseline="spline").fit()
