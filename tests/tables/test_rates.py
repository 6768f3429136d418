"""The table of rates, against its definition."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats as distributions

from addhaz import AdditiveHazards, DataWarning, datasets, stats
from addhaz.tables import rates
from tests.helpers import close

COLON = datasets.load_colon()
SURV = "Surv(death_time, death) ~ "


def numbers(table, column):
    """Return (levels, 3): each estimate with its limits, and NaN for a reference."""
    found = table.to_frame()[column].str.extract(r"(\S+) \((\S+), (\S+)\)")
    return found.astype(float).to_numpy()


def exact(right, data=COLON, left=SURV, **options):
    return rates(left + right, data, **{"per": 100, "digits": 12, **options})


def test_counts_rates_and_crude_differences():
    table = exact("rx", time_unit="years")
    by_arm = COLON.groupby("rx", observed=True)
    events, time = by_arm["death"].sum().to_numpy(), by_arm["death_time"].sum().to_numpy()
    frame = table.to_frame()
    assert list(frame.index) == [("rx", "Obs"), ("rx", "Lev"), ("rx", "Lev+5FU")]
    assert frame["Subjects"].tolist() == ["315", "310", "304"]
    assert frame["Events"].tolist() == [str(count) for count in events]
    assert frame["Person-years"].tolist() == [f"{total:,.0f}" for total in time]
    limits = distributions.chi2.ppf([[0.025], [0.975]], [2 * events, 2 * events + 2]) / 2
    close(numbers(table, "Rate").T, 100 * np.vstack([events, limits]) / time)
    rate, variance = events / time, events / time**2
    half = distributions.norm.ppf(0.975) * np.sqrt(variance[1:] + variance[0])
    expected = rate[1:] - rate[0] + np.outer([0, -1, 1], half)
    close(numbers(table, "Crude difference")[1:].T, 100 * expected)
    assert frame["Crude difference"].iloc[0] == "Reference" and frame.shape[1] == 5
    assert "per 100 person-years" in str(table)


@pytest.mark.parametrize("adjust", [["age", "nodes", "strata(sex)"], "~ age + nodes + strata(sex)"])
def test_adjusted_differences_are_lin_and_yings_on_the_same_rows(adjust):
    table = exact("rx", adjust=adjust)
    fit = AdditiveHazards.from_formula(SURV + "rx + age + nodes + strata(sex)", COLON).fit()
    expected = fit.summary_frame(per=100)[["coef", "ci_lower", "ci_upper"]][:2]
    close(numbers(table, "Adjusted difference")[1:], expected)
    close(numbers(table, "Rate"), numbers(exact("rx", COLON.dropna(subset="nodes")), "Rate"))
    assert "18 incomplete row(s)" in str(table)


def test_each_term_has_a_panel_and_is_not_adjusted_for_itself():
    both = exact("sex + cut(age, c(0, 60, 99))", adjust=["ns(age, df=3)", "sex"])
    each = [exact("sex", adjust="ns(age, df=3)"), exact("cut(age, c(0, 60, 99))", adjust="sex")]
    pd.testing.assert_frame_equal(both.to_frame(), pd.concat([one.to_frame() for one in each]))


def test_labels_and_another_reference():
    labels = {"rx": "Arm", "rx: Obs": "Observation"}
    frame = exact("relevel(rx, 'Lev')", labels=labels).to_frame()
    assert list(frame.index[:2]) == [("Arm", "Lev"), ("Arm", "Observation")]


def test_pieces_of_follow_up_count_each_subject_once():
    pieces = stats.split_follow_up(COLON, [1, 2, 4], time="death_time", event="death")
    left = "Surv(start, death_time, death) ~ "
    split = exact("rx + cluster(id)", pieces, left, adjust="age").to_frame()
    whole = exact("rx + cluster(id)", adjust="age").to_frame()
    pd.testing.assert_frame_equal(split.iloc[:, :3], whole.iloc[:, :3])
    assert exact("rx", pieces, left).to_frame().columns[0] == "Rows"
    robust = stats.survival_curves(SURV + "rx + cluster(id)", COLON).hazard([10])
    found = numbers(exact("rx + cluster(id)", pieces, left), "Rate")
    close(found, 100 * robust[["estimate", "ci_lower", "ci_upper"]])


def test_a_level_with_few_events_warns_and_says_so():
    data = COLON.assign(rare=(COLON.index < 30) & (COLON["death"] == 0))
    with pytest.warns(DataWarning, match="rare"):
        table = exact("rare", data)
    assert numbers(table, "Rate")[1, 1] == 0 and "no events" in str(table).lower()


@pytest.mark.parametrize("term", ["rare", "relevel(rare, 1)"])
def test_a_difference_with_a_level_without_events_has_no_interval(term):
    data = COLON.assign(rare=1 * ((COLON.index < 30) & (COLON["death"] == 0)))
    with pytest.warns(DataWarning, match="rare"):
        table = exact(term, data, adjust="age")
    assert table.to_frame().iloc[1, -2:].str.endswith("(n/a, n/a)").all()
    assert "no events at level 1" in table.to_markdown() and "relevel" not in str(table)


def test_a_subset_is_the_table_of_those_rows():
    expected = str(exact("rx", COLON[COLON.age > 60], adjust="sex"))
    for subset in ("age > 60", COLON.age > 60):
        assert str(exact("rx", adjust="sex", subset=subset)) == expected


def test_the_note_says_when_a_panel_leaves_out_one_of_the_adjustments():
    assert "for itself" in exact("cut(age, 2)", adjust=["age", "sex"]).to_markdown()
    assert "for itself" not in exact("rx", adjust=["age", "sex"]).to_markdown()


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        ("age", {}, r"cut\(age, 4\)"),
        ("1", {}, "needs a variable"),
        ("rx * sex", {}, r"interaction\(a, b\)"),
        ("rx", {"adjust": 3}, "list of terms"),
        ("rx", {"adjust": "agee"}, "agee"),
        ("rx", {"labels": {"rxx": "Arm"}}, "not shown"),
        ("rx", {"per": 0}, "per"),
    ],
)
def test_refusals(right, options, message):
    with pytest.raises(ValueError, match=message):
        exact(right, **options)


def test_every_export(tmp_path):
    table = rates(SURV + "rx", COLON, adjust="age", title="Deaths")
    for text in (table.to_latex(), table.to_html(), table.to_markdown(), table.to_csv()):
        assert "Reference" in text and "Adjusted difference" in text
    assert ",1380," in table.to_csv()
    table.to_docx(tmp_path / "rates.docx")
    assert (tmp_path / "rates.docx").stat().st_size
