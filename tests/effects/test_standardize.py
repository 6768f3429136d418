"""Standardised curves against their definition, their numerical derivatives, and mets."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from addhaz import AdditiveHazards, DataWarning, PartlyAalen, ProportionalHazards
from addhaz._engines.standardised.exponentials import Exponentials
from addhaz._support.warnings import withheld
from addhaz.effects import standardize
from addhaz.effects._cohort import Cohort
from addhaz.effects._population import Population
from tests.effects.cases import CASES, TIMES, cohort, event_free, fit
from tests.helpers import close, reference
from tests.naive import Naive

DATA = cohort()


def mean_curve(case, data, target=None, given=None):
    results = fit(case, data, weights="w")
    with withheld(DataWarning):
        population = Population(Cohort(results, data, ""), "b", [1], target, CASES[case][3], given)
    return population.mean_curve(0, TIMES)


def everything(curves):
    frames = [curves.summary_frame("risk"), curves.summary_frame("rmst")]
    frames += [curves.contrast("risk"), curves.contrast("rmst", "ratio")]
    return pd.concat(frames)[["estimate", "se"]].to_numpy()


# One of these is the time of some events, and one is not.
GIVEN = [("entry", 0.2), ("partly", 0.22), ("any cause", 0.22), ("efron", 0.2), ("piecewise", 0.22), ("grouped", 0.22), ("frailty", 0.2)]  # fmt: skip
each_start = pytest.mark.parametrize(("case", "start"), [*((case, None) for case in CASES), *GIVEN])


@each_start
def test_it_is_the_mean_of_the_predictions(case, start):
    data, edges = DATA.iloc[:150], np.union1d(np.arange(25) / 20, [0.22, *TIMES])
    data = DATA if "frailty" in case else data
    results = fit(case, data, weights="w")
    # The curves are smooth between the edges, so Gauss's rule gives their area.
    nodes, weights = np.polynomial.legendre.leggauss(3)
    times = np.r_[TIMES, (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()]
    followed = data[data["time"] > start] if start else data
    rows = (
        followed.assign(b=1).groupby(["b", "s"] + ["a", "c"] * ("frailty" not in case))["w"].sum()
    )
    curves = event_free(
        case, results, rows.index.to_frame(index=False), times, monotone=False, given=start
    )
    mean = curves @ rows.to_numpy() / rows.sum()
    area = np.cumsum(mean[3:].reshape(-1, 3) @ weights * np.diff(edges) / 2)
    found = mean_curve(case, data, given=start).raw
    close(found[0], mean[:3], 1e-6)
    close(found[1], area[np.searchsorted(edges, TIMES) - 1], 1e-5)


@each_start
def test_influences_are_derivatives_in_the_case_weights(case, start):
    target = DATA[["a", "s"]][:7] if (case, start) == ("partly", 0.22) else None
    # A wrong influence for any one unit would change the derivative along a random direction.
    groups = fit(case, DATA).model._sample.groups
    unit = np.arange(len(DATA)) if groups is None else groups
    direction, step = np.random.default_rng(0).normal(size=unit.max() + 1), 1e-3
    up, down = (
        mean_curve(case, DATA.assign(w=DATA["w"] * (1 + h * direction[unit])), target, start).raw
        for h in (step, -step)
    )
    influence = mean_curve(case, DATA, target, start).influence
    error = influence @ direction - (up - down) / (2 * step)
    assert np.abs(error / np.linalg.norm(influence, axis=-1)).max() < 1e-5


def test_a_contrast_against_the_naive_estimator():
    data, time = DATA.iloc[:40], 0.62
    naive = Naive(data["time"], data["event"], data["a"], x=data["b"])
    means, influences = [], []
    for b in (0, 1):
        curves = [naive.curve([1, b], np.array([a]), time, robust=True) for a in data["a"]]
        survival = np.exp(-np.array([value for value, _ in curves]))
        through_fit = -survival @ np.array([influence for _, influence in curves])
        means.append(survival.mean())
        influences.append((through_fit + survival - survival.mean()) / len(data))
    results = PartlyAalen.from_formula("Surv(time, event) ~ b + const(a)", data).fit()
    found = standardize(results, data, "b", time)
    close(found._found.raw[0, :, 0], means)
    close(found.summary_frame("survival")["se"], np.linalg.norm(influences, axis=1))
    close(found.contrast()["se"], [np.linalg.norm(influences[1] - influences[0])])


@pytest.mark.parametrize("time", [1000, 2500])
def test_cox_equals_mets(melanoma, time):
    formula = "Surv(time, cause == 'melanoma') ~ ulcer + age + thickness"
    results = ProportionalHazards.from_formula(formula, melanoma, ties="breslow").fit()
    found = standardize(results, melanoma, "ulcer", time / 365.25)
    for name, frame in {
        "survival": found.summary_frame("survival"),
        "difference": found.contrast("survival"),
        "ratio": found.contrast("survival", "ratio"),
    }.items():
        close(np.r_[frame["estimate"], frame["se"]], reference("effects")[f"{name} {time}"], 1e-7)


@pytest.mark.parametrize("case", ["lin-ying", "cause", "breslow", "grouped", "piecewise"])
def test_frequency_weights_are_repeated_rows(case):
    repeated = DATA.loc[DATA.index.repeat(DATA["f"])].reset_index(drop=True)
    first, second = (
        everything(standardize(fit(case, data, **more), data, "b", TIMES, cause=CASES[case][3]))
        for data, more in ((DATA, {"freq_weights": "f"}), (repeated, {}))
    )
    close(first, second, 1e-6)


@pytest.mark.parametrize("model", [AdditiveHazards, ProportionalHazards])
def test_split_rows_count_as_one_subject(model):
    whole = DATA.assign(id=np.arange(len(DATA)), start=0.0)
    long = whole["time"] > 0.5
    early = whole[long].assign(time=0.5, event=0)
    split = pd.concat([early, whole.assign(start=0.5 * long)])
    formula = "Surv(start, time, event) ~ b + a + cluster(id)"
    first, second = (
        everything(standardize(model.from_formula(formula, data).fit(), data, "b", TIMES))
        for data in (whole, split)
    )
    close(first, second, 1e-7)


@settings(max_examples=5)
@given(st.integers(0, 99), st.sampled_from([1e-3, 365.25]), st.sampled_from([0, 2000]))
def test_order_units_and_origins_do_not_matter(seed, unit, shift):
    other = DATA.assign(time=DATA["time"] * unit, a=DATA["a"] * 50 + shift)
    results = fit("lin-ying", other.sample(frac=1, random_state=seed))
    found = standardize(results, other, "b", TIMES[::-1] * unit)
    expected = standardize(fit("lin-ying", DATA), DATA, "b", TIMES[::-1])
    close(found.contrast(), expected.contrast(), 1e-7)
    close(found.contrast("rmst")["se"], expected.contrast("rmst")["se"] * unit, 1e-7)


def test_the_causes_share_the_risk_of_any():
    results = fit("cause", DATA)
    one, two, both = (standardize(results, DATA, "b", TIMES, cause=k) for k in (1, 2, None))
    close(one._found.raw[0] + two._found.raw[0] - 1, both._found.raw[0], 1e-8)


def test_only_the_mean_is_kept_from_rising():
    results, times = fit("lin-ying", DATA), np.linspace(0, 2.5, 201)
    risks = standardize(results, DATA, "b", times, values=0).summary_frame()["estimate"]
    raw = results.predict_survival(DATA.assign(b=0), times, monotone=False).mean(axis=1)
    assert risks.is_monotonic_increasing and not raw.is_monotonic_decreasing
    close(risks, 1 - raw.cummin(), 1e-3)


def test_a_target_of_one_row_is_its_prediction():
    results, row = fit("entry", DATA), DATA.iloc[[4]]
    found = standardize(results, DATA, "b", 0.7, values=1, target=row.drop(columns="b"))
    expected = results.get_prediction(row.assign(b=1), 0.7).summary_frame()
    close(found.summary_frame("survival")[["estimate", "se"]], expected[["predicted", "se"]])


def test_many_times_are_taken_in_blocks(monkeypatch):
    results = fit("partly", DATA)
    expected = everything(standardize(results, DATA, "b", TIMES))
    for name in ("_BLOCK", "_FEWEST_TIMES"):
        monkeypatch.setattr(f"addhaz.effects._population.{name}", 1)
    close(everything(standardize(results, DATA, "b", TIMES)), expected, 1e-6)


@pytest.mark.parametrize("dimensions", [1, 2, 6, 20, 45])
def test_sums_of_exponentials(dimensions, monkeypatch):
    monkeypatch.setattr("addhaz._engines.standardised.exponentials._MOMENTS_AT_ONCE", 50)
    rng = np.random.default_rng(dimensions)
    u = rng.standard_t(4, (500, dimensions))
    a = np.cumsum(rng.normal(2e-4, 1e-3, (dimensions, 900)), axis=1)
    stops, exact = np.array([0, 17, 600, 900]), np.exp(-u @ a)
    sums, by_row, by_moment = Exponentials(u, a, stops), rng.random((2, 500)), rng.random((1, 900))
    close(sums.row_sums(by_row), by_row @ exact, 1e-7)
    expected = [exact[:, :stop] @ by_moment[0, :stop] for stop in stops]
    close(sums.running_sums(by_moment)[0], expected, 1e-6)


def test_more_moments_on_the_same_path_need_no_more_panels():
    u = np.random.default_rng(0).normal(size=(100, 1))
    paths = (np.linspace(0, 3, size)[None] for size in (1024, 131_072))
    few, many = (len(Exponentials(u, a, np.array([0]))._panels) for a in paths)
    assert many <= few + 1
