import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats as scipy_stats
from statsmodels.duration.survfunc import survdiff

from addhaz import DataWarning
from addhaz.stats import compare_survival
from tests.helpers import close, messy, reference, reference_data

LEUKEMIA = "Surv(time, event) ~ treated"
RANKS = [
    "logrank",
    "logrank-peto",
    "logrank-modified",
    "logrank-approximate",
    "gehan",
    "gehan-breslow",
]


def test_kays_leukemia_figures(leukemia):
    def run(test):
        return compare_survival(LEUKEMIA, leukemia, test)

    assert run("logrank").statistic == pytest.approx(16.793, abs=5e-4)
    assert run("logrank").table.score[0] == pytest.approx(10.25, abs=5e-3)
    assert run("gehan").table.loc[0, ["score", "variance"]].tolist() == pytest.approx(
        [271, 5644.39], abs=5e-3
    )
    assert run("weibull-lr").statistic == pytest.approx(19.652, abs=5e-4)
    assert 1 / run("exponential-f").statistic == pytest.approx(4.602, abs=1e-3)
    modified = run("logrank-modified").table
    assert modified.observed[0] - modified.expected[0] == pytest.approx(9.72, abs=5e-3)
    with pytest.warns(DataWarning, match="fewer than 2 events"):
        zelen = run("zelen")
    assert (round(zelen.statistic, 2), zelen.df) == (38.29, 17)


@pytest.mark.parametrize(
    ("case", "terms"), [("two", "rx"), ("four", "dose"), ("strata", "dose + strata(hx, ag)")]
)
def test_survdiff_in_r(prostate, case, terms):
    r, formula = reference("comparators")["logrank"][case], f"Surv(time, death) ~ {terms}"
    test = compare_survival(formula, prostate)
    close(test.statistic, r["chisq"])
    close(test.table[["expected", "variance"]].T, [r["expected"], r["variance"]])
    rough = ((test.table.observed - r["expected"]) ** 2 / r["expected"]).sum()
    close(compare_survival(formula, prostate, "logrank-approximate").statistic, rough)
    assert test.df == len(r["expected"]) - 1


def test_the_robust_logrank_test_is_coxphs_robust_score_test():
    test = compare_survival(
        "Surv(time, status) ~ treat + cluster(id)", reference_data("retinopathy")
    )
    close(test.statistic, reference("comparators")["logrank"]["robust"])


@pytest.mark.parametrize(("test", "weight_type"), [("logrank", None), ("gehan-breslow", "gb")])
def test_survdiff_in_statsmodels_with_entry(test, weight_type):
    data = messy(90, ties=False).assign(g=np.arange(90) % 3)
    arrays = [data[name].to_numpy() for name in ("stop", "event", "g")]
    expected = survdiff(*arrays, weight_type, entry=data.start.to_numpy())
    close(tuple(compare_survival("Surv(start, stop, event) ~ g", data, test))[:2], expected)


def subject_scores(time, event, test):
    if test == "gehan":
        earlier = (event[:, None] == 1) & (
            (time[:, None] < time) | ((time[:, None] == time) & (event == 0))
        )
        return earlier.sum(axis=1) - earlier.sum(axis=0)
    scores = event.astype(float)
    for t in np.unique(time[event == 1]):
        hazard = event[time == t].sum() / (time >= t).sum()
        scores[time >= t] -= (
            hazard if test == "logrank-peto" or hazard == 1 else -np.log(1 - hazard)
        )
    return scores


@pytest.mark.parametrize("test", ["logrank-peto", "logrank-modified", "gehan"])
def test_permutation_variances_by_enumeration(test):
    data, score, cov = messy(12, 1).assign(g=[0, 1, 2, 0, 1, 1] * 2, s=np.repeat([0, 1], 6)), 0, 0
    for _, part in data.groupby("s"):
        scores = subject_scores(part.time.to_numpy(), part.event.to_numpy(), test)
        totals = np.array([np.bincount(g, scores) for g in itertools.permutations(part.g)])
        score, cov = score + totals[0] - totals.mean(axis=0), cov + np.cov(totals.T, ddof=0)
    got = compare_survival("Surv(time, event) ~ g + strata(s)", data, test)
    close(got.table.score, score)
    close(got.statistic, score[1:] @ np.linalg.solve(cov[1:, 1:], score[1:]))


def test_zelen_sums_the_tables_chi_squares(prostate):
    data, total = prostate.assign(time=np.ceil(np.clip(prostate.time, 1, 48) / 12)), 0
    for year in (1, 2, 3, 4):
        alive = data[data.time >= year]
        table = pd.crosstab(alive.dose, (alive.time == year) & (alive.death == 1))
        total += scipy_stats.chi2_contingency(table)[0] * (1 - 1 / len(alive))
    close(tuple(compare_survival("Surv(time, death) ~ dose", data, "zelen"))[::2], [total, 12])


def test_the_exponential_tests_in_closed_form(leukemia):
    events, time = np.array([21, 9]), np.array([182, 359])
    statistic = 2 * (events @ np.log(events / time) - 30 * np.log(30 / 541))
    close(compare_survival(LEUKEMIA, leukemia, "exponential-lr").statistic, statistic)
    p = 2 * scipy_stats.f.sf((359 / 9) / (182 / 21), 18, 42)
    close(compare_survival(LEUKEMIA, leukemia, "exponential-f").pvalue, p)


@pytest.mark.parametrize("test", [*RANKS, "exponential-lr", "weibull-lr"])
def test_counts_order_and_time_unit(test):
    data, formula = (
        messy(60).eval("time = time + 1"),
        "Surv(time, event) ~ b + I(c > 2) + strata(s)",
    )
    repeated = (
        data.loc[data.index.repeat(data.f)].sample(frac=1, random_state=0).eval("time = time / 7")
    )
    got = compare_survival(formula, data, test, freq_weights="f")
    close(tuple(got), tuple(compare_survival(formula, repeated, test)), 1e-7)
    assert (got.df, got.table.n.sum()) == (3, len(repeated))


def test_labels_missing_values_and_the_callers_variables(leukemia):
    cut = 0.5  # noqa: F841
    data = leukemia.assign(
        **{"arm.name": pd.Categorical.from_codes(leukemia.treated, ["placebo", "6-MP"])}
    )
    data.loc[0, "time"] = np.nan
    test = compare_survival("Surv(time, event) ~ arm.name", data)
    assert test.table.index.tolist() == ["placebo", "6-MP"] and "1 row(s) were dropped" in repr(
        test
    )
    close(compare_survival("Surv(time, event) ~ I(treated > cut)", data).statistic, test.statistic)


def test_a_group_that_meets_no_other_costs_no_degree_of_freedom(leukemia):
    early = pd.DataFrame({"time": [0.5], "event": [0], "treated": [2]})
    close(
        tuple(compare_survival(LEUKEMIA, pd.concat([leukemia, early]))),
        tuple(compare_survival(LEUKEMIA, leukemia)),
    )


@pytest.mark.parametrize(
    ("formula", "test", "message"),
    [
        ("Surv(time, event) ~ 1", "logrank", "makes 1 group"),
        ("Surv(time, event) ~ .", "logrank", "Name the variable"),
        ("Surv(time, event) ~ b", "log-rank", "Did you mean 'logrank'"),
        ("Surv(time, event) ~ b + strata(b)", "logrank", "both the groups and the strata"),
        ("Surv(time, event) ~ b + strata(I(1 - b))", "gehan", "cannot be compared"),
        ("Surv(time, event) ~ b + strata(I(1 - b))", "logrank", "cannot be compared"),
        ("Surv(start, stop, event) ~ b", "gehan", "gehan-breslow"),
        ("Surv(time, event) ~ b + cluster(id)", "gehan", "clusters"),
        ("Surv(time, event) ~ f", "exponential-f", "two groups"),
        ("Surv(time, event) ~ cause", "exponential-lr", "Group 0 has no events"),
    ],
)
def test_bad_input(formula, test, message):
    with pytest.raises(ValueError, match=message):
        compare_survival(formula, messy(), test)


def test_a_stratum_without_events_is_called_by_its_own_name(leukemia):
    data = leukemia.assign(site=np.where((leukemia.event == 0) & (leukemia.time > 30), 1, 0))
    with pytest.raises(ValueError, match="Stratum 1 has no events"):
        compare_survival(f"{LEUKEMIA} + strata(site)", data, "exponential-lr")


@pytest.mark.filterwarnings("ignore")
def test_a_likelihood_ratio_without_a_maximum():
    data = {"time": [1, 2], "event": [1, 1], "treated": [0, 1]}
    with pytest.raises(ValueError, match=r"no maximum.*'logrank'"):
        compare_survival(LEUKEMIA, data, "weibull-lr")
