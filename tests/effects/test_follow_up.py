"""Ways of following subjects that make a risk wrong must be refused, or warned of."""

import numpy as np
import pandas as pd
import pytest

from addhaz import AdditiveHazards, DataWarning, GroupedHazards, PartlyAalen, ProportionalHazards
from addhaz.effects import standardize
from addhaz.stats import calibration
from tests.helpers import close

LATE = "Surv(start, time, event) ~ "


def draw(nobs, rates, start=0.0, years=5, seed=0):
    rng = np.random.default_rng(seed)
    a, x = rng.integers(2, size=(2, nobs))
    time = rng.exponential(1 / np.take(rates, a))
    columns = {"start": start, "time": start + np.minimum(time, years), "event": time < years}
    return pd.DataFrame({**columns, "a": a, "x": x, "id": np.arange(nobs)})


def ages():
    return draw(1500, [0.02, 0.04], np.random.default_rng(1).normal(60, 8, 1500), 10)


def fit(formula, data, model=AdditiveHazards, **options):
    return model.from_formula(formula, data, **options).fit()


def split(data, at):
    """Cut each row at its own time, and shuffle the pieces."""
    cut = (data["start"] < at) & (at < data["time"])
    early = data.assign(time=at, event=False)[cut]
    late = data.assign(start=data["start"].mask(cut, at))
    return pd.concat([early, late]).sample(frac=1, random_state=0).reset_index(drop=True)


@pytest.mark.parametrize("how", ["one dropped", "sites", "own times"])
def test_split_rows_are_refused_in_any_order(how):
    data = ages() if how == "own times" else draw(300, [0.1, 0.2])
    data = split(data, data["start"] + 2)
    data = data.drop(data.index[data["start"] == 0][:3]).assign(site=lambda d: d["id"] % 20)
    results = fit(LATE + "a" + " + cluster(site)" * (how == "sites"), data)
    t = 70 if how == "own times" else 3
    for call in (lambda: standardize(results, data, "a", t), lambda: calibration(results, data, t)):
        with pytest.raises(ValueError, match="pieces of the subjects' follow-up"):
            call()


def test_rows_that_may_be_split_warn():
    data = draw(300, [0.1, 0.2])
    survived = data["time"] > 1
    data.loc[survived & (data["id"] % 10 == 0), "start"] = 1.0
    data.loc[survived & (data["id"] % 10 > 6), ["time", "event"]] = [1.0, False]
    with pytest.warns(DataWarning, match="takes each row for a subject"):
        first = standardize(fit(LATE + "a", data), data, "a", 3)
    close(
        first.contrast(), standardize(fit(LATE + "a + cluster(id)", data), data, "a", 3).contrast()
    )


def test_recurrent_events_are_refused():
    data = split(draw(100, [0.1, 0.2]), 1.0)
    data.loc[(data["time"] == 1) & (data["x"] == 1), "event"] = True
    with pytest.raises(ValueError, match="up to the first event"):
        standardize(fit(LATE + "a + cluster(id)", data), data, "a", 3)


@pytest.mark.parametrize("model", [AdditiveHazards, ProportionalHazards])
def test_an_age_scale_needs_given(model):
    data = ages()
    results = fit(LATE + "a", data, model)
    with pytest.warns(DataWarning, match="Pass given="):
        standardize(results, data, "a", 70)
    with pytest.warns(DataWarning, match="So few of a group"):
        calibration(results, data, 70)
    found, rates = standardize(results, data, "a", 70, given=55), np.array([0.02, 0.04])
    risks = 1 - np.exp(-15 * rates)
    for measure, true in ("risk", risks), ("rmst", risks / rates):
        frame = found.summary_frame(measure)
        assert (np.abs(frame["estimate"] - true) < 3 * frame["se"]).all()
        assert (frame["ci_upper"] - frame["ci_lower"] < 4 * frame["se"]).all()
    assert "Risk, from 55" in str(found) and found.plot().axes[0].get_xlim()[0] == 55
    with pytest.warns(DataWarning, match="no estimates at earlier times"):
        early = standardize(results, data, "a", [20, 55, 70], given=55).summary_frame("rmst")
    close(early["estimate"][0], [np.nan, 0, found.summary_frame("rmst")["estimate"].iloc[0]], equal_nan=True)  # fmt: skip


def test_arms_that_enter_at_different_ages_start_together():
    data = ages().query("a == 0 or start > 60")
    results = fit(LATE + "x + strata(a)", data)
    with pytest.warns(DataWarning, match="a stratum has nobody at risk"):
        found = standardize(results, data, "a", [58, 70]).contrast()["estimate"]
    assert np.isnan(found[1, 58]) and found[1, 70] > 0
    with pytest.warns(DataWarning, match="before 60"):
        standardize(results, data, "a", 70, given=50)
    aalen = standardize(fit(LATE + "a", data, PartlyAalen), data, "a", 70, given=61)
    strata = standardize(fit(LATE + "strata(a)", data), data, "a", 70, given=61)
    close(aalen.contrast("rmst"), strata.contrast("rmst"), 1e-6)


def test_ordinary_delayed_entry_does_not_warn():
    data = draw(500, [0.1, 0.2], np.random.default_rng(2).uniform(0, 2, 500))
    found = standardize(fit(LATE + "a + strata(x)", data), data, "a", 4)
    assert "lived to enter" in str(found)


def test_times_rounded_to_years():
    data = draw(2000, [0.1, 0.25]).assign(time=lambda d: np.ceil(d["time"]))
    formula, crude = "Surv(time, event) ~ a", data.groupby("a")["event"].mean()
    for results in (fit(formula, data), fit(formula, data, ProportionalHazards, ties="breslow")):
        with pytest.warns(DataWarning, match="GroupedHazards"):
            standardize(results, data, "a", 5)
        with pytest.warns(DataWarning, match="GroupedHazards"):
            calibration(results, data, 5)
    grouped = fit(formula, data, GroupedHazards, breaks=range(6))
    for results in (grouped, fit(formula, data, ProportionalHazards)):
        risks = standardize(results, data, "a", 5).summary_frame()["estimate"]
        assert np.abs(risks.to_numpy() - crude).max() < 0.005
    assert calibration(grouped, data, 2).brier > 0
    with pytest.warns(DataWarning, match="is that by 1. Choose a time on the grid, such as 2"):
        calibration(grouped, data, 1.5)


def test_a_response_that_is_an_expression_is_read_again():
    data = draw(200, [0.1, 0.5]).assign(status=lambda d: 2 * d["event"])
    results = fit("Surv(time / 12, status == 2) ~ a", data)
    other = data.assign(time=data["time"].to_numpy()[::-1], status=data["status"].to_numpy()[::-1])
    with pytest.raises(ValueError, match="the frame that was fitted"):
        standardize(results, other, "a", 0.2)
    scores = [calibration(results, rows, 0.2).concordance for rows in (data, other, other.set_axis(other.index + 200))]  # fmt: skip
    assert scores[0] > scores[1] == scores[2]


def test_rows_held_out_of_the_fit_are_not_passed_over_in_silence():
    data = draw(200, [0.1, 0.5])
    with pytest.warns(DataWarning, match="pass them without the fitted ones"):
        calibration(fit("Surv(time, event) ~ a", data[:100]), data, 2)


@pytest.mark.parametrize("kind", ["weights", "freq_weights"])
def test_a_target_keeps_the_weights(kind):
    data = draw(200, [0.1, 0.5]).assign(w=lambda d: 1 + 9 * d["x"])
    results = fit("Surv(time, event) ~ a + x", data, ProportionalHazards, **{kind: "w"})
    own, same = (standardize(results, data, "a", 2, target=t) for t in (None, data[::-1]))
    close(same.summary_frame()["estimate"], own.summary_frame()["estimate"])
    assert "counts once" in str(standardize(results, data, "a", 2, target=data[["x"]]))
    bare = data.drop(columns="w")
    with pytest.warns(DataWarning, match="counts once"):
        standardize(results, bare, "a", 2, target=bare)


def test_quantiles_do_not_warn_of_curves_that_end_long_after():
    data = draw(200, [0.1, 0.9], years=100)
    assert fit("Surv(time, event) ~ a", data, PartlyAalen).predict_quantiles({"a": [0, 1]}, 0.1).notna().all(axis=None)  # fmt: skip
