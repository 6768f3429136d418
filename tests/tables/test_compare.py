import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from addhaz import (
    AdditiveHazards,
    CompetingRisksAH,
    ConvergenceWarning,
    FrailtySemiCompeting,
    GroupedHazards,
    NegativeHazardWarning,
    ParametricAdditiveHazards,
    PartlyAalen,
    ProportionalHazards,
    datasets,
    simulate,
)
from addhaz.tables import compare
from addhaz.tables._numbers import rounded
from tests.helpers import messy
from tests.tables.conftest import ILLNESS_DEATH

EXCESS = "Excess events per unit of person-time"
VARIANCE = "Frailty variance, shared by the transitions"


def numbers(text):
    return [float(part) for part in text.translate(str.maketrans("", "", "(),*")).split()]


def words(table):
    return " ".join(str(table).split())


def footer(table):
    return table.to_frame().xs("").T.to_dict("list")


def terms(table):
    return [term for quantity, term in table.to_frame().index if quantity]


def test_leukemia_in_full(leukemia):
    fit = AdditiveHazards.from_formula("Surv(time, event) ~ treated", leukemia).fit()
    table = compare({"Lin-Ying": fit}, per=100, time_unit="week", stars=True, title="Relapse")
    assert str(table).splitlines() == [
        "Relapse",
        "==================================",
        "                          Lin-Ying",
        "----------------------------------",
        "Excess events per 100 person-weeks",
        "  treated                 -9.26***",
        "                          (2.71)",
        "----------------------------------",
        "Subjects                     42",
        "Events                       30",
        "Covariance                sandwich",
        "==================================",
        "Standard errors in parentheses. * p < 0.05, ** p < 0.01, *** p < 0.001.",
    ]


def test_per_scales_excess_risks_and_nothing_else(frailty):
    frame = compare(frailty, per=1000, digits=12).to_frame()["Model 1"]
    for transition in ("illness", "death", "death_after_illness"):
        column = frame[transition.replace("_", " ")]
        for row, name, factor in (
            (("Excess events per 1,000 units of person-time", "z"), f"{transition}:z", 1000),
            (("Log hazard ratio", "w"), f"{transition}:prop(w)", 1),
            ((VARIANCE, "theta"), "theta", 1),
        ):
            expected = [factor * frailty.params[name], factor * frailty.bse[name]]
            assert numbers(column[row]) == pytest.approx(expected, rel=1e-10)


def test_intervals_and_ratios(frailty):
    table = compare(frailty, show="ci", alpha=0.1, ratios=True, digits=12)
    column, limits = table.to_frame()["Model 1", "death"], frailty.conf_int(0.1)
    for row, name, transform in (
        ((EXCESS, "z"), "death:z", np.array),
        (("Hazard ratio", "w"), "death:prop(w)", np.exp),
        ((VARIANCE, "theta"), "theta", np.array),
    ):
        expected = transform([frailty.params[name], *limits.loc[name]])
        assert numbers(column[row]) == pytest.approx(expected, rel=1e-10)
    assert "90% confidence intervals" in words(table)
    assert "by profile likelihood" in words(table)


def test_each_estimate_is_under_its_own_fit_and_cause(additive, competing):
    table = compare([additive, competing], ["all", "each"], digits=12, outcomes={"a:b": "A"})
    frame = table.to_frame()
    assert list(frame) == [("all", ""), ("each", "A"), ("each", "c_d")]
    blank, first, second = frame.loc[EXCESS, :].loc["z"]
    assert blank == ""
    assert [numbers(first)[0], numbers(second)[0]] == pytest.approx(list(competing.params))
    status = competing.model._status()
    assert footer(table) == {
        "Subjects": ["483", "200", "200"],
        "Events": ["344", str((status == 1).sum()), str((status == 2).sum())],
        "Covariance": ["sandwich"] * 3,
    }


def test_a_transition_without_terms_keeps_its_column_and_a_covariate_may_be_called_theta():
    data = simulate.semi_competing(300, rng=2).rename(columns={"z": "theta"})
    fit = FrailtySemiCompeting.from_formula(
        ILLNESS_DEATH + "theta", data, baseline="exponential", transitions={"death": "~ 1"}
    ).fit()
    table = compare(fit, per=10, digits=12, footer=["llf", "n_events", "aic"])
    excess, variance = table.to_frame().to_numpy()[:2]
    assert excess[1] == ""
    assert numbers(excess[2])[0] == pytest.approx(10 * fit.params["death_after_illness:theta"])
    assert numbers(variance[0])[0] == pytest.approx(fit.params["theta"])
    assert list(footer(table)) == ["Log-likelihood", "Events", "AIC"]
    assert footer(table)["Log-likelihood"][0] == f"{fit.llf:.2f}"
    assert footer(table)["Events"][0] == str(data.event1.sum())


def test_theta_of_zero_has_no_standard_error():
    data = simulate.semi_competing(300, theta=0, rng=0)
    fit = FrailtySemiCompeting.from_formula(ILLNESS_DEATH + "z", data, baseline="exponential").fit()
    table = compare(fit, stars=True)
    assert table.to_frame().iloc[1, 0] == "0 (n/a)"
    assert "has no standard error" in words(table)


def test_stars_follow_the_p_values(additive):
    frame = compare(additive, stars=[0.001, 0.2]).to_frame().loc[EXCESS]
    expected = [int(p < 0.2) + int(p < 0.001) for p in additive.pvalues]
    assert [text.count("*") for text in frame["Model 1"]] == expected
    assert len(set(expected)) > 1
    assert "*" not in str(compare(additive))


def test_terms_are_chosen_ordered_and_renamed(additive, frailty):
    table = compare(additive, terms=["sz", "factor(ag)"], labels={"sz": "Size", "rx": "Dose"})
    assert terms(table) == ["Size", "factor(ag)[T.1]", "factor(ag)[T.2]"]
    assert table.to_frame().iloc[0, 0] == compare(additive).to_frame().iloc[3, 0]
    assert "Also in the model: Dose." in words(table)
    for name in ("w", "prop(w)"):
        assert terms(compare(frailty, terms=name, labels={name: "W"})) == ["W"]


def test_one_label_joins_the_rows_of_different_fits(additive, competing):
    table = compare([additive, competing], terms=["rx", "z"], labels={"rx": "Arm", "z": "Arm"})
    assert terms(table) == ["Arm"]
    assert all(table.to_frame().iloc[0])


def test_estimates_on_different_scales_never_share_a_row():
    data = simulate.cause_specific(200, followup=1, rng=0)
    formula = "Surv(time, cause == 1) ~ "
    fits = [
        AdditiveHazards.from_formula(formula + "z", data).fit(),
        CompetingRisksAH.from_formula(
            "Surv(time, cause) ~ z", data, cause=1, hazard="subdistribution", time_effect="exp"
        ).fit(),
        AdditiveHazards.from_formula(formula + "z", data, time_effect=np.cos, time_scale=2).fit(),
        ParametricAdditiveHazards.from_formula(formula + "prop(C(z))", data).fit(),
    ]
    table = compare(fits, footer=[])
    frame = table.to_frame()
    assert list(frame.index[:4]) == [
        (EXCESS, "z"),
        (f"{EXCESS}, to be multiplied by exp(-t)", "z"),
        (f"{EXCESS}, to be multiplied by the fit's own time_effect(t/2)", "z"),
        ("Log hazard ratio", "C(z)[T.1]"),
    ]
    assert ((frame.iloc[:4] != "").to_numpy() == np.eye(4)).all()
    assert frame.columns[1] == ("Model 2", "1")
    assert footer(table) == {
        "Hazard": ["", "subdistribution", "", ""],
        "Follow-up to (tau)": ["1", "1", "1", ""],
    }


def test_ratios_are_not_scaled_and_unlike_likelihoods_are_kept_apart(leukemia):
    formula = "Surv(time, event) ~ treated"
    fits = [
        ProportionalHazards.from_formula(formula, leukemia).fit(),
        ProportionalHazards.from_formula(formula, leukemia, baseline="weibull").fit(),
        GroupedHazards.from_formula(formula, leukemia, breaks=[0, 10, 25], link="logit").fit(),
    ]
    table = compare(fits, per=1000, show="ci", ratios=True, digits=12, footer=["llf"])
    frame = table.to_frame()
    assert list(frame.index[:2]) == [("Hazard ratio", "treated"), ("Odds ratio", "treated")]
    shown = [numbers(frame.iloc[row, j])[0] for j, row in enumerate([0, 0, 1])]
    assert shown == pytest.approx([np.exp(fit.params["treated"]) for fit in fits])
    assert footer(table) == {
        "Log-likelihood (partial)": [f"{fits[0].llf:.2f}", "", ""],
        "Log-likelihood": ["", "-106.58", ""],
        "Log-likelihood (grouped)": ["", "", f"{fits[2].llf:.2f}"],
    }


def test_a_time_varying_term_is_not_left_blank(additive, prostate):
    partly = PartlyAalen.from_formula("Surv(time, death) ~ const(rx) + sz", prostate).fit()
    column = compare([additive, partly], digits=12).to_frame()["Model 2"]
    assert column[EXCESS, "sz"] == "time-varying"
    assert numbers(column[EXCESS, "rx"])[0] == pytest.approx(partly.params["rx"])


def test_rows_are_not_called_subjects_when_they_may_not_be():
    formula = "Surv(start, stop, event) ~ a + cluster(id) + strata(s)"
    data = messy()
    fit = AdditiveHazards.from_formula(formula, data).fit()
    table = compare(fit, footer=["nobs", "person_time"])
    assert footer(table) == {
        "Observations": ["40"],
        "Clusters": [str(data.id.nunique())],
        "Strata": ["2"],
        "Person-time": [f"{(data.stop - data.start).sum():g}"],
    }
    assert "standard errors are unreliable" in words(table)


def test_doubts_reach_the_table(leukemia):
    model = ParametricAdditiveHazards.from_formula("Surv(time, event) ~ treated", leukemia)
    with pytest.warns(NegativeHazardWarning):
        negative = model.fit()
    with pytest.warns(ConvergenceWarning):
        stopped = ParametricAdditiveHazards.from_formula(
            "Surv(time, event) ~ prop(treated)", leukemia
        ).fit(maxiter=1)
    assert any(
        line.startswith("Model 1:") and "negative" in line
        for line in str(compare([negative, stopped])).splitlines()
    )
    own = compare([negative, stopped], footer=[], notes=["Mine."], stars=True)
    assert str(own).endswith("0.001.\nMine.")
    assert footer(own) == {"Converged": ["yes", "NO"]}
    assert own.to_frame().iloc[1, 1].endswith(" (n/a)")


def test_results_without_their_data_give_the_same_table(additive, competing, frailty, tmp_path):
    fits, loaded = [additive, competing, frailty], []
    for fit in fits:
        fit.save(tmp_path / "fit", remove_data=True)
        loaded.append(type(fit).load(tmp_path / "fit"))
    assert str(compare(loaded, show="ci")) == str(compare(fits, show="ci"))


@pytest.mark.parametrize(
    ("value", "digits", "decimals", "text"),
    [
        (0.0012345, 3, None, "0.00123"),
        (9.996, 3, None, "10.0"),
        (-12345.6, 3, None, "-12346"),
        (1.2e-9, 3, None, "1.20e-09"),
        (3e40, 2, 2, "3.0e+40"),
        (-0.0, 3, 2, "0.00"),
        (-0.00426, 3, 4, "-0.0043"),
        (-0.0000261, 3, 4, "-0.00003"),
        (np.inf, 3, None, "inf"),
    ],
)
def test_rounding(value, digits, decimals, text):
    assert rounded(value, digits, decimals) == text


@settings(max_examples=200)
@given(st.floats(1e-30, 1e30), st.integers(1, 10), st.integers(0, 6))
def test_rounding_keeps_the_digits_and_never_gives_zero(value, digits, decimals):
    assert abs(float(rounded(value, digits)) - value) <= 0.5001 * 10.0 ** (1 - digits) * value
    assert float(rounded(-value, digits, decimals)) < 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"per": 0}, "per must be a positive"),
        ({"digits": 0}, "digits must be a whole number"),
        ({"decimals": 99}, "at most 15"),
        ({"show": "CI"}, "Did you mean 'ci'"),
        ({"alpha": 95}, "alpha"),
        ({"ratios": True}, "use show='ci'"),
        ({"stars": [5]}, "between 0 and 1"),
        ({"inline": "no"}, "inline must be one of"),
        ({"names": ["a", "b"]}, "each of the 1 fits"),
        ({"terms": ["rxx"]}, "Did you mean 'rx'"),
        ({"terms": {"rx": "Dose"}}, "use labels="),
        ({"terms": []}, "nothing to show"),
        ({"labels": {"factor(ag)": "Age"}}, r"factor\(ag\)\[T.1\]"),
        ({"labels": ["Dose"]}, "must be a dict"),
        ({"labels": {"rx": "sz"}}, "would both be called 'sz'"),
        ({"outcomes": {"death": "Death"}}, "Leave out outcomes"),
        ({"footer": ["events"]}, "Did you mean 'n_events'"),
        ({"title": 3}, "title must be a string"),
        ({"notes": False}, "notes must be a list"),
    ],
)
def test_bad_options(additive, options, message):
    with pytest.raises(ValueError, match=message):
        compare(additive, **options)


def test_bad_results(additive, competing):
    for arguments, message in (
        (([],), "results is empty"),
        (([additive.model],), r"Call its fit\(\)"),
        ((additive, competing), "in one list"),
        (([additive, additive], ["a", "a"]), "a different name"),
        (({"a": additive}, ["b"]), "Leave out names"),
    ):
        with pytest.raises(ValueError, match=message):
            compare(*arguments)
    with pytest.raises(ValueError, match="two columns"):
        compare(competing, outcomes={"a:b": "c_d"})


@pytest.mark.parametrize("options", [{}, {"decimals": 2}, {"digits": 1}])
def test_a_ratio_is_never_rounded_to_one(prostate, options):
    results = ProportionalHazards.from_formula("Surv(time, death) ~ I(100 * hx)", prostate).fit()
    table = compare(results, ratios=True, show="ci", **options).to_frame()
    shown = [float(text.strip("(,)")) for text in table.iloc[0, 0].split()]
    exact = np.exp(results.summary_frame().iloc[0][["coef", "ci_lower", "ci_upper"]])
    assert min(shown) > 1
    assert (np.abs(shown - exact) <= (np.array(shown) - 1) / 2).all()


def test_either_name_of_a_shared_row_selects_and_labels_all_of_it():
    data = datasets.load_leukemia()
    fits = [
        ProportionalHazards.from_formula(f"Surv(time, event) ~ {term}", data).fit()
        for term in ("treated", "prop(treated)")
    ]
    table = compare(fits, terms=["prop(treated)"], labels={"prop(treated)": "6-MP"})
    assert str(table) == str(compare(fits, labels={"treated": "6-MP"}))
