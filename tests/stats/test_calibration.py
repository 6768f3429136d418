"""Calibration, the concordance and the Brier score, against R and their definitions."""

import numpy as np
import pandas as pd
import pytest

from addhaz import (
    AdditiveHazards,
    CompetingRisksAH,
    DataWarning,
    NegativeHazardWarning,
    ProportionalHazards,
    datasets,
)
from addhaz.stats import calibration
from tests.effects.cases import CASES, cohort, event_free, fit
from tests.helpers import close, reference

DATA, NEW = cohort(), cohort(120, seed=4)
COX = "Surv({}death_time, death) ~ rx + age + node4 + extent"


def test_the_concordance_equals_r():
    colon = datasets.load_colon()
    results = ProportionalHazards.from_formula(COX.format(""), colon).fit()
    close([calibration(results, colon, 5).concordance], reference("effects")["concordance"])
    colon["w"] = 1 + colon["id"] % 3
    colon["entry"] = np.minimum(colon["id"] % 7 / 10, colon["death_time"] / 2)
    results = ProportionalHazards.from_formula(COX.format("entry, "), colon, weights="w").fit()
    found = calibration(results, colon, 5).concordance
    close([found], reference("effects")["weighted_concordance"])


def test_observed_risks_equal_r(melanoma):
    one = ProportionalHazards.from_formula("Surv(time, cause == 'melanoma') ~ ulcer", melanoma)
    both = CompetingRisksAH.from_formula("Surv(time, cause) ~ ulcer", melanoma, censored="alive")
    for name, model, cause in ("kaplan_meier", one, None), ("aalen_johansen", both, "melanoma"):
        frame = calibration(model.fit(), melanoma, 2000 / 365.25, cause=cause).summary_frame()
        close(np.r_[frame["observed"], frame["se"]], reference("effects")[name], 1e-8)


def naive_scores(time, status, risk, horizon):
    """Return Harrell's C over all pairs, and the Brier score by inverse censoring weights."""
    later = (time[None] > time[:, None]) | ((time[None] == time[:, None]) & (status == 0))
    pairs = (status == 1)[:, None] & (later | (status == 2))
    agree = (np.sign(np.round(risk[:, None] - risk, 13)) + 1) / 2

    def uncensored_before(t):
        lost = [(((time == c) & (status == 0)).sum(), (time > c).sum()) for c in np.unique(time[time < t])]  # fmt: skip
        return np.prod([1 - gone / (gone + left) for gone, left in lost])

    known = (time > horizon) | (status > 0)
    weights = known / np.array([uncensored_before(min(t, horizon)) for t in time])
    return agree[pairs].mean(), np.mean(weights * (((status == 1) & (time <= horizon)) - risk) ** 2)


@pytest.mark.parametrize("case", ["lin-ying", "aalen", "cause", "fine-gray", "weibull", "grouped", "frailty"])  # fmt: skip
def test_new_data_against_the_definitions(case):
    results, cause = fit(case, DATA), CASES[case][3]
    found = calibration(results, NEW, 1.21, groups=4, cause=cause)
    risk = 1 - event_free(case, results, NEW, 1.21)[0]
    status = NEW["event"] * (1 if cause is None else 1 + (NEW["cause"] != cause))
    expected = naive_scores(NEW["time"].to_numpy(), status.to_numpy(), risk, 1.21)
    close([found.concordance, found.brier], expected)
    frame = found.summary_frame()
    close(frame["expected"] @ frame["subjects"], risk.sum())
    assert frame["events"].sum() == ((status == 1) & (NEW["time"] <= 1.21)).sum()
    if case != "frailty":
        close(frame["expected"], np.sort(risk).reshape(4, -1).mean(axis=1))


def test_frequency_weights_are_repeated_rows():
    repeated = DATA.loc[DATA.index.repeat(DATA["f"])].reset_index(drop=True)
    first = calibration(fit("cause", DATA, freq_weights="f"), DATA, 1, cause=2)
    second = calibration(fit("cause", repeated), repeated, 1, cause=2)
    close(first.summary_frame(), second.summary_frame())
    close([first.concordance, first.brier], [second.concordance, second.brier])


def test_it_shows_that_a_straight_line_fails():
    rng = np.random.default_rng(1)
    age = rng.uniform(50, 90, 4000)
    time = rng.exponential(1 / (0.002 * np.exp((age - 50) / 8)))
    data = pd.DataFrame({"age": age, "time": np.minimum(time, 6), "event": time < 6})

    def worst(terms):
        results = AdditiveHazards.from_formula(f"Surv(time, event) ~ {terms}", data).fit()
        frame = calibration(results, data, 5).summary_frame()
        return ((frame["observed"] - frame["expected"]) / frame["se"]).abs().max()

    with pytest.warns(NegativeHazardWarning, match="bend"):
        assert worst("age") > 6
    assert worst("ns(age, df=4)") < 3


def test_summary_and_plot():
    found = calibration(fit("breslow", DATA), NEW.assign(a=NEW["a"].mask(NEW.index < 5)), 1)
    assert "5 rows with missing values" in str(found) and f"{found.brier:.4f}" in str(found)
    points = found.plot().axes[0].lines[-1].get_xydata()
    close(points, found.summary_frame()[["expected", "observed"]])


def test_a_group_without_events_has_an_exact_limit():
    spared = NEW.assign(time=NEW["time"].where(NEW["b"] == 1, 2))
    first = calibration(fit("breslow", DATA), spared, 0.2).summary_frame().iloc[0]
    close(first[["observed", "ci_upper"]], [0, 1 - 0.025 ** (1 / first["subjects"])])


def test_past_follow_up_there_is_no_number():
    with pytest.raises(ValueError, match="earlier time"):
        calibration(fit("breslow", DATA), DATA, 50)
    short = NEW.assign(event=NEW["event"] * (NEW["time"] < 1), time=np.minimum(NEW["time"], 1))
    with pytest.warns(DataWarning, match="Nobody is followed"):
        found = calibration(fit("breslow", DATA), short, 2, groups=2)
    assert np.isnan(found.brier) and found.summary_frame()["observed"].isna().all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": [1, 2]}, "one time"),
        ({"time": 0}, "after 0"),
        ({"groups": 0}, "groups"),
        ({"cause": 7}, "7"),
        ({"data": NEW.drop(columns="time")}, "'time'"),
        ({"data": NEW.drop(columns="a")}, "'a'"),
        ({"data": NEW.assign(cause=NEW["cause"] * 3)}, "Recode"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        calibration(**{"results": fit("cause", DATA), "data": NEW, "time": 1} | change)
