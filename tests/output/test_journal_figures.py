"""What a journal asks of a figure: numbers at risk, readable forests, and honest axes."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from addhaz import (
    AdditiveHazards,
    CompetingRisksAH,
    DataWarning,
    ProportionalHazards,
    datasets,
    effects,
    stats,
)
from addhaz._output.plots.forest import Forest, ForestLine, forests
from tests import every_model
from tests.helpers import close
from tests.models.competing.cases import from_r

COLON, LEUKEMIA = datasets.load_colon(), datasets.load_leukemia()
SURV = "Surv(death_time, death) ~ "
ARMS = stats.survival_curves("Surv(time, event) ~ treated", LEUKEMIA)


@pytest.fixture(autouse=True)
def closed():
    yield
    pyplot.close("all")


def texts(figure):
    return [text.get_text() for text in figure.axes[0].texts]


def ticks(figure):
    return [label.get_text() for label in figure.axes[0].get_yticklabels()]


def within_figure(figure):
    figure.canvas.draw()
    box, page = figure.get_tightbbox(), figure.bbox_inches.padded(0.01)
    return page.contains(*box.min) and page.contains(*box.max)


def test_numbers_at_risk_marks_and_a_test():
    figure = ARMS.plot(at_risk=[0, 10, 20], censor_marks=True, test=True, labels=["P", "6-MP"])
    expected = ["Logrank test, p < 0.0001", "Number at risk", "P", "21", "8", "2"]
    assert texts(figure) == [*expected, "6-MP", "21", "15", "8"]
    assert figure.axes[0].get_xticks().tolist() == [0, 10, 20]
    (marks,) = (line for line in figure.axes[0].lines if line.get_marker() == "|")
    censored = np.unique(LEUKEMIA.time[LEUKEMIA.event == 0])
    close(marks.get_xydata().T, [censored, ARMS.survival(censored).loc[1, "estimate"]])


def test_pieces_of_follow_up_are_not_censorings_or_further_subjects():
    pieces = stats.split_follow_up(LEUKEMIA.assign(id=range(42)), [10, 15], time="time", event="event")  # fmt: skip
    split = stats.survival_curves("Surv(start, time, event) ~ treated + cluster(id)", pieces)
    figures = [curves.plot(at_risk=True, censor_marks=True) for curves in (split, ARMS)]
    assert texts(figures[0]) == texts(figures[1])
    close(*(figure.axes[0].lines[-1].get_xydata() for figure in figures))


def test_a_named_test_and_a_finished_one():
    finished = stats.compare_survival("Surv(time, event) ~ treated", LEUKEMIA, "gehan")
    assert texts(ARMS.plot(test="gehan")) == texts(ARMS.plot(test=finished)) == [f"Gehan's test, p = {finished.pvalue:.4f}"]  # fmt: skip
    with pytest.raises(ValueError, match="goes with the cumulative incidence"):
        ARMS.plot(test="gray")


def test_the_incidence_of_a_cause_is_aalen_and_johansens():
    data, times = from_r(), [0.5, 1, 2]
    curves = stats.survival_curves("Surv(month, cause) ~ b", data, cause=2)
    model = CompetingRisksAH.from_formula("Surv(month, cause) ~ strata(b)", data).fit()
    expected = model.get_prediction({"b": [0, 1]}, times, "cumulative_incidence", 2).summary_frame()
    found = pickle.loads(pickle.dumps(curves)).cumulative_incidence(times)
    close(found.iloc[:, 2:], expected)
    assert found["events"].iloc[-1] == len(data.query("b == 1 and cause == 2 and month <= 2"))
    gray = stats.compare_survival("Surv(month, cause) ~ b", data, "gray", cause=2)
    figure = curves.plot("cumulative_incidence", test=True)
    assert texts(figure) == [f"Gray's test, p = {gray.pvalue:.4f}"]
    assert figure.axes[0].get_ylabel() == "Cumulative incidence of cause 2"
    close(ARMS.cumulative_incidence([10]).ci_lower, 1 - ARMS.survival([10]).ci_upper)


def test_a_forest_has_readable_labels_references_and_numbers():
    results = AdditiveHazards.from_formula(SURV + "rx + node4", COLON).fit()
    figure = results.plot_coefficients(per=100, time_unit="year", labels={"rx": "Arm"})
    assert ticks(figure) == ["Arm: Obs", "Arm: Lev", "Arm: Lev+5FU", "node4"]
    row = results.summary_frame(per=100).loc["node4"]
    assert texts(figure)[:2] == ["Estimate (95% CI)", "Reference"]
    assert texts(figure)[-1] == f"{row.coef:.1f} ({row.ci_lower:.1f} to {row.ci_upper:.1f})"
    assert figure.axes[0].get_xlabel() == "Excess events per 100 person-years"
    assert len(ticks(results.plot_coefficients(["rx"], reference=False))) == 2
    with pytest.raises(ValueError, match="'arm', which is not shown"):
        results.plot_coefficients(labels={"arm": "Arm"})


def test_ratios_are_drawn_as_ratios_on_a_log_axis():
    results = ProportionalHazards.from_formula(SURV + "lev5fu + node4", COLON).fit()
    (axis,) = results.plot_coefficients().axes
    assert (axis.get_xscale(), axis.get_xlabel()) == ("log", "Hazard ratio")
    close(axis.lines[1].get_xdata(), np.exp(results.params))


def test_a_forest_of_subgroups_ends_each_variable_with_its_test():
    results = AdditiveHazards.from_formula(SURV + "lev5fu", COLON).fit()
    found = effects.subgroups(results, COLON, "lev5fu", ["sex", "node4"])
    figure = found.plot(labels={"sex=0": "Women", "node4": "Nodes"})
    assert ticks(figure) == ["sex: Women", "sex: 1", "Nodes: 0", "Nodes: 1"]
    assert texts(figure)[3::3] == [f"interaction p = {p:.4f}" for p in found.tests["pvalue"]]


@pytest.mark.parametrize("size", [None, (3.4, 3.0)])
def test_nothing_is_cut_off_even_at_one_columns_width(size):
    results = AdditiveHazards.from_formula(SURV + "rx + node4", COLON).fit()
    for draw in (lambda ax: ARMS.plot(at_risk=True, test=True, ax=ax), lambda ax: results.plot_coefficients(per=100, xlabel="Excess", ax=ax)):  # fmt: skip
        assert within_figure(draw(size and pyplot.subplots(figsize=size)[1]))


def test_curves_differ_without_colour():
    lines = stats.survival_curves(SURV + "extent", COLON).plot().axes[0].lines
    assert len({str(line._unscaled_dash_pattern) for line in lines}) == 4


def test_panels_name_their_cause_and_legends_their_levels():
    data = from_r().assign(g=lambda d: d.g.map({1: "low", 2: "mid", 3: "top"}))
    results = CompetingRisksAH.from_formula("Surv(time, cause) ~ g", data).fit(tau=2)
    axes = results.plot_cumulative_incidence().axes
    assert [axis.get_title() for axis in axes] == ["Cause 1", "Cause 2"]
    assert sorted(line.get_label() for line in axes[0].lines) == ["g = low", "g = mid", "g = top"]
    assert ticks(results.plot_coefficients())[0] == "Cause 1, g: low"


@every_model.each_model
@pytest.mark.filterwarnings("ignore::addhaz.NegativeHazardWarning")
def test_every_plot_over_time_takes_a_label_and_a_unit(name):
    results = every_model.build(name, every_model.clean(), ["a"]).fit()
    new = pd.DataFrame({"a": [1.0], "b": [0]})
    refused = {"plot_coefficients", "plot_strata", *["plot_survival"] * (name == "FineGray")}
    refused |= {"plot_cumulative"} if "CompetingRisks" in name else set()
    for method in (m for m in dir(type(results)) if m.startswith("plot_") and m not in refused):
        parameters = inspect.signature(getattr(results, method)).parameters
        if method not in ("plot_cox_snell", "plot_frailty"):
            figure = getattr(results, method)(*[new] * ("newdata" in parameters), xlabel="Age", time_unit="year")  # fmt: skip
            assert figure.axes[0].get_xlabel() == "Age (years)", method


@pytest.mark.parametrize("kind", [AdditiveHazards, ProportionalHazards])
def test_axes_start_where_follow_up_starts(kind):
    data = COLON.query("age >= 50").eval("exit = age + death_time")
    formula = "Surv(age, exit, death) ~ node4"
    for figure in (
        kind.from_formula(formula, data).fit().plot_survival(),
        stats.survival_curves(formula, data).plot(at_risk=True),
    ):
        assert figure.axes[0].get_xlim()[0] == 50
    assert texts(figure)[2] == str(len(data.query("age == 50 and node4 == 0")))


def test_the_axis_of_time_is_not_named_after_a_rows_end_or_its_own_unit():
    data = COLON.assign(start=0.0, stop=COLON.death_time, years=COLON.death_time)
    for times in ("start, stop", "years"):
        formula = f"Surv({times}, death) ~ node4"
        results = AdditiveHazards.from_formula(formula + " + cluster(id)", data).fit()
        for draw in (
            stats.survival_curves(formula, data).plot,
            results.plot_survival,
            effects.standardize(results, data, "node4", times=5).plot,
        ):
            assert draw(time_unit="year").axes[0].get_xlabel() == "Time (years)"


def test_a_label_is_not_broken_at_a_hyphen():
    results = AdditiveHazards.from_formula(SURV + "age", COLON).fit()
    figure = effects.dose_response(results, COLON, "age", reference=60).plot(per=100, time_unit="year")  # fmt: skip
    assert figure.axes[0].get_ylabel() == "Excess events per 100\nperson-years"


def forest(*rows):
    lines = [ForestLine("x", value, (lower, upper)) for value, lower, upper in rows]
    return forests({"": Forest(lines, "Excess", False)}, 0.05, None)


def test_a_forests_lines_share_their_decimals_unless_one_is_on_another_scale():
    figure = forest((20, 5, 35), (5.7, 2.1, 9.3), (8, 1, 15), (0.071, 0.02, 0.122))
    assert texts(figure)[1:] == ["20.0 (5.0 to 35.0)", "5.7 (2.1 to 9.3)", "8.0 (1.0 to 15.0)", "0.071 (0.020 to 0.122)"]  # fmt: skip


@pytest.mark.parametrize("row", [(60, 12, 125), (-4, -9, 1), (-0.02, -0.13, 0.04), (0.004, -0.002, 0.011), (900, -2500, 4300)])  # fmt: skip
def test_a_forests_axis_has_several_ticks_that_do_not_touch(row):
    (axis,) = forest(row).axes
    axis.figure.canvas.draw()
    low, high = axis.get_xlim()
    shown = [t for t in axis.get_xticklabels() if low <= t.get_position()[0] <= high]
    edges = np.ravel([label.get_window_extent().intervalx for label in shown])
    assert len(shown) >= (5 if row[0] == 60 else 3) and (np.diff(edges) > 0).all()
    assert len(axis.get_xticks(minor=True))


def test_a_renamed_subgroup_keeps_its_variable_in_either_spelling():
    results = AdditiveHazards.from_formula(SURV + "rx", COLON).fit()
    found = effects.subgroups(results, COLON, "rx", ["sex"])
    labels = {"sex": "Sex", "sex=0": "Women", "sex: 1": "Men", "rx=Lev+5FU | sex=1": "Last"}
    expected = {"rx: Lev | Sex: Women", "rx: Lev | Sex: Men", "rx: Lev+5FU | Sex: Women", "Last"}
    assert set(ticks(found.plot(labels=labels))) == expected


def test_a_forest_says_when_there_is_no_test_of_interaction():
    data = COLON.assign(rare=(COLON.index < 100) & (COLON.lev5fu == 0))
    results = AdditiveHazards.from_formula(SURV + "lev5fu", data).fit()
    with pytest.warns(DataWarning, match="nobody to compare"):
        found = effects.subgroups(results, data, "lev5fu", ["rare"])
    assert texts(found.plot())[-2:] == ["n/a", "no test of interaction"]
