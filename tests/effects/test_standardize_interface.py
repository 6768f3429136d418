"""What ``standardize`` shows, and what it refuses."""

import pickle

import numpy as np
import pandas as pd
import pytest

import addhaz
from addhaz import AdditiveHazards, DataWarning, NegativeHazardWarning
from addhaz.effects import standardize
from tests import every_model
from tests.effects.cases import TIMES, cohort, fit
from tests.helpers import ROOT, close

DATA = cohort()
RESULTS = fit("lin-ying", DATA)


def lin_ying(formula, data=DATA, **options):
    return AdditiveHazards.from_formula(formula, data, **options).fit()


def test_frames_and_summary():
    found = standardize(RESULTS, DATA, "b", [1.21, 0.33])
    risk, difference, ratio = found.summary_frame(), found.contrast(), found.contrast(how="ratio")
    assert list(risk.index) == [(0, 1.21), (0, 0.33), (1, 1.21), (1, 0.33)]
    assert risk.index.names == difference.index.names == ["value", "time"]
    assert list(risk) == list(ratio) == ["estimate", "se", "pvalue", "ci_lower", "ci_upper"]
    close(found.summary_frame("survival")["ci_lower"], 1 - risk["ci_upper"])
    close(difference["estimate"], risk["estimate"][1] - risk["estimate"][0])
    close(ratio["estimate"], risk["estimate"][1] / risk["estimate"][0])
    close(ratio["ci_lower"] * ratio["ci_upper"], ratio["estimate"] ** 2)
    assert f"{1 / difference['estimate'].iloc[0]:.3g} to harm" in str(found)
    assert "to benefit" in str(standardize(RESULTS, DATA, "b", 1.21, values=[1, 0]))
    assert str(pickle.loads(pickle.dumps(found))) == str(found)


def test_the_reference_is_the_models():
    results = lin_ying("Surv(time, event) ~ C(g, Treatment('y')) + a")
    assert list(standardize(results, DATA, "g", 1).summary_frame().index.droplevel(1)) == [*"yxz"]


def test_a_level_that_never_occurs():
    with pytest.raises(ValueError, match="'g' is never 'q'"):
        standardize(lin_ying("Surv(time, event) ~ g"), DATA, "g", 1, values=["x", "q"])


@pytest.mark.parametrize("case", ["lin-ying", "breslow", "weibull"])
def test_rows_without_weight_count_for_nothing(case):
    data = DATA.assign(w=DATA["w"] * (DATA.index % 13 > 0))
    first, second = (
        standardize(fit(case, rows, weights="w"), rows, "b", TIMES).contrast("rmst")
        for rows in (data, data[data["w"] > 0])
    )
    close(first, second, 1e-6)


def test_the_plot_is_the_estimates():
    found = standardize(RESULTS, DATA, "b", TIMES)
    (axis,) = found.plot("rmst").axes
    close([line.get_ydata()[-1] for line in axis.lines], found.summary_frame("rmst")["estimate"][2::3], 1e-6)  # fmt: skip
    assert [line.get_label() for line in axis.lines] == ["b = 0", "b = 1"]
    assert len(axis.collections) == 2


@pytest.mark.parametrize("case", ["lin-ying", "cause", "breslow", "weibull", "grouped", "frailty"])
def test_past_follow_up_there_is_no_number(case):
    with pytest.warns(DataWarning, match="no estimates at 50"):
        found = standardize(fit(case, DATA), DATA, "b", [1, 50])
    for frame in (found.summary_frame("rmst"), found.contrast(how="ratio")):
        assert frame.xs(50, level=1).isna().all(axis=None)
        assert frame.xs(1, level=1)["se"].gt(0).all()
    assert "no estimates at 50" in str(found)
    if case == "breslow":
        assert 2 < found.plot().axes[0].lines[0].get_xdata()[-1] <= 3


def test_a_stratum_that_ends_early_ends_the_mean():
    end = 1 + 5 * DATA["s"]
    data = DATA.assign(
        time=np.minimum(DATA["time"], end), event=DATA["event"] * (DATA["time"] <= end)
    )
    with pytest.warns(DataWarning, match="only up to time 1,"):
        found = standardize(lin_ying("Surv(time, event) ~ b + strata(s)", data), data, "b", 1.5)
    assert found.summary_frame().isna().all(axis=None)


def test_before_the_first_event_nothing_is_tested():
    found = standardize(fit("breslow", DATA, weights="w"), DATA, "b", [0, 0.01])
    assert (found.summary_frame()[["estimate", "se"]] == 0).all(axis=None)
    assert found.contrast("rmst")["pvalue"].isna().all()
    assert found.contrast(how="ratio").isna().all(axis=None)


def test_rows_are_found_in_any_frame_that_holds_them():
    data = DATA.assign(a=DATA["a"].mask(DATA.index % 9 == 0))
    results = lin_ying("Surv(time, event) ~ b + a", data, subset=data["s"] == 1)
    used = data[data["s"] == 1].dropna()
    expected = standardize(lin_ying("Surv(time, event) ~ b + a", used), used, "b", 1).contrast()
    for frame in (data, data.iloc[::-1], used):
        close(standardize(results, frame, "b", 1).contrast(), expected)
    repeated = data.set_axis(data.index % 50)
    results = lin_ying("Surv(time, event) ~ b + a", repeated, subset=repeated["s"].to_numpy() == 1)
    close(standardize(results, repeated, "b", 1).contrast(), expected)


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (DATA.iloc[1:], "lacks"),
        (DATA.drop(columns="c"), "no column 'c'"),
        (DATA.assign(b=1 - DATA["b"]), "'b' differs"),
        (DATA.assign(time=DATA["time"] * 12), "'time' differs"),
        (DATA.assign(event=DATA["s"]), "'event' differs"),
        (DATA.assign(event=1 - DATA["event"]), "'event' differs"),
        (DATA.drop(columns="time"), "outcome cannot be read"),
        (DATA.assign(c=np.nan), "missing"),
        (DATA.iloc[::-1].reset_index(drop=True), "differs"),
    ],
)
def test_another_frame_is_refused(data, reason):
    with pytest.raises(ValueError, match=f"the frame that was fitted, but .*{reason}"):
        standardize(RESULTS, data, "b", 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"results": RESULTS.model}, "Call its fit"),
        ({"results": AdditiveHazards(DATA["time"], DATA[["b"]], DATA["event"]).fit()}, "from_formula"),
        ({"exposure": "s"}, "right-hand side"),
        ({"exposure": "time"}, "right-hand side"),
        ({"exposure": "a"}, "Say which to compare"),
        ({"values": [0, 0]}, "repeated"),
        ({"values": [0, "yes"]}, "is a number"),
        ({"values": []}, "must hold values"),
        ({"times": -1}, "times"),
        ({"times": []}, "times"),
        ({"cause": 1}, "for CompetingRisksAH"),
        ({"target": DATA.iloc[:0]}, "no rows"),
        ({"target": DATA.assign(a=np.nan)}, "missing"),
        ({"target": DATA[["a"]]}, "'c'"),
    ],
)  # fmt: skip
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        standardize(**{"results": RESULTS, "data": DATA, "exposure": "b", "times": 1} | change)


def test_bad_requests_of_the_result():
    found = standardize(RESULTS, DATA, "b", 1, values=1)
    with pytest.raises(ValueError, match="nothing to compare"):
        found.contrast()
    with pytest.raises(ValueError, match="measure"):
        found.summary_frame("hazard")
    assert "Number needed" not in str(found)


def test_what_varies_in_time_is_refused():
    long = DATA.assign(id=DATA.index, start=0.5)[DATA["time"] > 0.5]
    split = pd.concat([long.assign(start=0.0, time=0.5, event=0, b=0), long], ignore_index=True)
    results = lin_ying("Surv(start, time, event) ~ b + s + cluster(id)", split)
    with pytest.raises(ValueError, match="'b' varies in time"):
        standardize(results, split, "b", 1)
    with pytest.raises(ValueError, match=r"'b' varies in time.*target="):
        standardize(results, split, "s", 1)
    assert standardize(results, split, "s", 1, target={"b": 0}).contrast()["se"].gt(0).all()
    with pytest.raises(ValueError, match=r"cluster\(id\)"):
        standardize(lin_ying("Surv(start, time, event) ~ b", split), split, "b", 1)


def test_doubtful_values_warn():
    with pytest.warns(DataWarning, match="extrapolations"):
        standardize(RESULTS, DATA, "a", 1, values=[0.5, 1.5])
    results = lin_ying("Surv(time, event) ~ b + c")
    target = {"c": -2.5 / results.params["c"]}
    with pytest.warns((DataWarning, NegativeHazardWarning)) as met:
        standardize(results, DATA, "b", 1, target=target)
    assert [one.category for one in met] == [DataWarning, NegativeHazardWarning]


def test_saved_results(tmp_path):
    results = fit("cause", DATA)
    results.save(tmp_path / "fit")
    results.save(tmp_path / "bare", remove_data=True)
    loaded, bare = (type(results).load(tmp_path / name) for name in ("fit", "bare"))
    assert str(standardize(loaded, DATA, "b", 1)) == str(standardize(results, DATA, "b", 1))
    with pytest.raises(ValueError, match="remove_data"):
        standardize(bare, DATA, "b", 1)


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("tests/saved/format1/*.pickle")), ids=lambda p: p.stem
)
def test_results_of_the_first_format(path):
    results = addhaz.AdditiveHazardsResults.load(path)
    data = every_model.clean().assign(far=lambda d: d.k + 1e9)
    target = data[:1].assign(g="x")
    found = standardize(results, data, "g", 0.25, values="x", target=target)
    expected = results.predict_survival(target, 0.25)
    close(found.summary_frame("survival")["estimate"], expected.iloc[0], 1e-5)
    assert found.summary_frame()["se"].gt(0).all()
