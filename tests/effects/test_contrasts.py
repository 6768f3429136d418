"""Contrasts, dose-response, interaction and subgroups, against fits that are written out."""

import numpy as np
import pandas as pd
import pytest

from addhaz import (
    AdditiveHazards,
    DataWarning,
    PartlyAalen,
    ProportionalHazards,
    tables,
)
from addhaz.effects import contrast, dose_response, interaction, subgroups
from tests import every_model
from tests.effects.cases import cohort
from tests.helpers import close

DATA = cohort()


def fit(terms, model=AdditiveHazards, data=DATA, **options):
    return model.from_formula(f"Surv(time, event) ~ {terms}", data, **options).fit()


def same(effects, rows, results, hypotheses):
    test = results.t_test(hypotheses)
    close(effects.params[rows], np.ravel(test.effect), 1e-6)
    close(effects.bse[rows], np.ravel(test.sd), 1e-6)


def test_contrast():
    results, new = (
        fit("b * a + g"),
        pd.DataFrame({"b": [1, 0], "a": [0.5, 1], "g": [*"yx"]}, [*"pq"]),
    )
    found = contrast(results, new, {"b": 0, "a": 0, "g": "x"})
    same(found, ["p", "q"], results, "b + 0.5 * a + 0.5 * b:a + g[T.y], a")
    close(found.cov_params().loc["p", "q"], results.cov_params()["a"] @ pd.Series({"b": 1, "a": 0.5, "b:a": 0.5, "g[T.y]": 1, "g[T.z]": 0}))  # fmt: skip
    close(found.summary_frame(per=100)["se"], 100 * found.bse)
    same(contrast(results, new, new.assign(b=1 - new["b"])), ["q"], results, "-b - b:a")


@every_model.each_model
def test_every_model(name):
    data = every_model.clean()
    data["u"] = data["k"] % 2
    results = every_model.build(name, data, ("a", "u")).fit()
    labels = [label for label in results.params.index if label.split(":")[-1] in ("u", "prop(u)")]
    expected = results.summary_frame().loc[labels, ["coef", "se"]]
    row = {"a": 1, "b": 0}
    for found in (
        contrast(results, {**row, "u": 1}, {**row, "u": 0}),
        dose_response(results, data, "u", reference=0, values=1),
    ):
        close(found.summary_frame()[["estimate", "se"]], expected)
    by_hand = every_model.build(name, data.assign(v=data["u"] * data["b"]), ("a", "u", "v", *"b" * ("b +" not in every_model.MODELS[name][1]))).fit()  # fmt: skip
    found = subgroups(results, data, "u", "b")
    close(found.params.iloc[::2], by_hand.params[labels], 1e-4)
    products = [label.replace("u", "v") for label in labels]
    close(found.tests["statistic"], by_hand.tvalues[products] ** 2, 1e-3)
    assert "Wald tests" in str(found) and "b=1" in str(tables.compare(found))
    assert len(found.plot().axes) >= len(labels)


def test_dose_response_of_a_polynomial():
    results = fit("a + I(a**2) + I(a**3) + b")
    found = dose_response(results, DATA, "a", reference=0.5, values=[0.2, 0.5])
    same(found, [0.2], results, [[0.2**k - 0.5**k for k in (1, 2, 3)] + [0]])
    assert found.params[0.5] == found.bse[0.5] == 0
    tests = [results.wald_test(np.eye(4)[first:3]).statistic for first in (0, 1)]
    close(found.tests["statistic"], tests, 1e-6)
    assert found.tests["df"].to_dict() == {"effect": 3, "non-linearity": 2}
    other = dose_response(fit("poly(a, 3) + b"), DATA, "a", reference=0.5, values=[0.2, 0.5])
    close(other.bse, found.bse, 1e-6)
    close(other.tests, found.tests, 1e-6)


@pytest.mark.parametrize(
    ("terms", "df"),
    [("ns(a, df=4)", [4, 3]), ("bs(a, df=5)", [5, 4]), ("a", [1]), ("log(a)", [1]), ("cut(a, [0, 0.3, 0.6, 1])", [2])],
)  # fmt: skip
def test_non_linearity_is_tested_only_against_a_line_that_the_model_holds(terms, df):
    found = dose_response(fit(terms, ProportionalHazards), DATA, "a", reference=0.5)
    assert found.tests["df"].tolist() == df
    assert ("tested only" in str(found)) == (len(df) == 1)


def test_dose_response_averages_over_what_it_interacts_with():
    results = fit("a * b", weights="w")
    found = dose_response(results, DATA, "a", reference=0.25, values=0.75)
    same(found, [0.75], results, [[0.5, 0, 0.5 * np.average(DATA["b"], weights=DATA["w"])]])
    assert "depend on 'b'" in str(found)


def test_the_curve_of_a_ratio_is_drawn_as_ratios():
    found = dose_response(fit("ns(a, df=2)", ProportionalHazards), DATA, "a", reference=0.5)
    (axis,) = found.plot().axes
    close(axis.lines[-1].get_ydata(), np.exp(found.params))
    assert axis.get_yscale() == "log" and len(axis.collections) == 1


def test_interaction():
    results = fit("b * s + a", freq_weights="f")
    found = interaction(results, DATA, "b", "s")
    rows = {
        "b=0, s=1": "s", "b=1, s=0": "b", "b=1, s=1": "b + s + b:s", "b=1 | s=0": "b",
        "b=1 | s=1": "b + b:s", "s=1 | b=0": "s", "s=1 | b=1": "s + b:s", "interaction": "b:s",
    }  # fmt: skip
    assert list(found.params.index) == list(rows)
    same(found, list(rows), results, ", ".join(rows.values()))
    close(found.tests["pvalue"], [results.pvalues["b:s"]])
    totals = DATA[["event", "time"]].mul(DATA["f"], axis=0).groupby([DATA["b"], DATA["s"]]).sum()
    close(found.counts[["events", "person_time"]], totals)


def test_interaction_of_more_levels_does_not_depend_on_the_coding():
    results = fit("g * b")
    found, other = (interaction(r, DATA, "g", "b") for r in (results, fit("g + g:b")))
    close(found.summary_frame(), other.summary_frame(), 1e-7)
    close(found.tests["statistic"], [results.wald_test_terms().table["statistic"]["g:b"]])
    same(found, ["interaction: g=z, b=1"], results, "g[T.z]:b")


def test_reri():
    results = fit("b * s", ProportionalHazards)
    found, params = interaction(results, DATA, "b", "s"), results.params.to_numpy()

    def reri(c):
        return np.exp(c.sum()) - np.exp(c[0]) - np.exp(c[1]) + 1

    slope = (
        np.array([reri(params + step) - reri(params - step) for step in np.eye(3) * 1e-6]) / 2e-6
    )
    row = found.summary_frame(per=1000).loc["RERI"]
    close(row[["estimate", "se"]], [reri(params), np.sqrt(slope @ results.cov_params() @ slope)], 1e-7)  # fmt: skip
    table = str(
        tables.compare([interaction(fit("b * s"), DATA, "b", "s"), found], ratios=True, show="ci")
    )
    assert f"{np.exp(params[2]):.2f}" in table and "Relative excess risk" in table
    assert "RERI" not in [label.get_text() for label in found.plot().axes[0].get_yticklabels()]


@pytest.mark.parametrize("terms", ["b + a", "b + g + a", "b * g + a"])
def test_subgroups_are_a_fit_with_the_product(terms):
    found = subgroups(fit(f"{terms} + cluster(id)", weights="w"), DATA, "b", ["g", "s"])
    results = fit("b * g + a + cluster(id)", weights="w")
    same(found, ["g=x", "g=y", "g=z"], results, "b, b + b:g[T.y], b + b:g[T.z]")
    close(found.tests["pvalue"].iloc[0], results.wald_test_terms().table["pvalue"]["b:g"], 1e-7)
    assert np.isnan(found.cov_params().loc["g=x", "s=0"])
    assert [text.get_text()[:13] for text in found.plot().axes[0].texts].count("interaction p") == 2


def test_subgroups_of_strata_of_slopes_and_of_levels():
    same(subgroups(fit("b + strata(s)"), DATA, "b", "s"), ["s=1"], fit("b + b:s + strata(s)"), "b + b:s")  # fmt: skip
    same(subgroups(fit("a"), DATA, "a", "s"), ["s=0", "s=1"], fit("a * s"), "a, a + a:s")
    same(subgroups(fit("g"), DATA, "g", "s"), ["g=z | s=1"], fit("g * s"), "g[T.z] + g[T.z]:s")


def test_subgroups_keep_tau_and_omit_missing_rows():
    data = DATA.assign(s=DATA["s"].mask(DATA["g"] == "x"))
    first, second = (
        AdditiveHazards.from_formula(f"Surv(time, event) ~ {terms} + strata(g)", data).fit(tau=1)
        for terms in ("b", "b * s")
    )
    found = subgroups(first, data, "b", "s")
    same(found, ["s=0"], second, "b")
    assert found.counts["events"].sum() == second.n_events and "is missing in" in str(found)


def test_a_subgroup_with_nobody_to_compare():
    data = DATA.assign(b=DATA["b"] * (DATA["g"] != "x"))
    with pytest.warns(DataWarning, match="nobody to compare in g=x"):
        found = subgroups(fit("b", data=data), data, "b", "g")
    assert found.params.isna().tolist() == [True, False, False]
    assert found.tests["df"].tolist() == [1]


def test_a_subgroup_without_events_has_no_ratio():
    data = DATA.assign(event=DATA["event"] * (1 - DATA["b"] * DATA["s"]))
    with pytest.warns(DataWarning, match="no events in s=1"):
        found = subgroups(fit("b", ProportionalHazards, data), data, "b", ["s", "g"])
    assert found.params.isna().tolist() == [False, True, False, False, False]
    assert found.tests["pvalue"].isna().tolist() == [True, False]
    same(found, ["s=0"], fit("b", ProportionalHazards, data[data["s"] == 0]), "b")
    assert found.plot().axes


def test_what_the_data_do_not_reach_warns():
    with pytest.warns(DataWarning, match="'a' is far outside"):
        contrast(fit("a"), {"a": 5}, {"a": 0.5})
    data = DATA.assign(k=(DATA["f"] - 1).where(DATA["b"] == 1, DATA["s"]))
    with pytest.warns(DataWarning, match="Nobody has b=0, k=2"):
        interaction(fit("b * k", data=data), data, "b", "k")


ROW = {"a": 0.5, "b": 0, "s": 0}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: contrast(fit("a + strata(s)"), {"a": 1, "s": 1}, ROW), "changes with time"),
        (lambda: contrast(fit("b + const(a)", PartlyAalen), {**ROW, "b": 1}, ROW), "outside const"),
        (lambda: contrast(fit("a"), ROW, ROW), "nothing to compare"),
        (lambda: contrast(fit("a"), DATA, DATA.iloc[:2]), "Give one, or one for each"),
        (lambda: contrast(fit("a"), {"a": np.nan}, ROW), "missing values"),
        (lambda: dose_response(fit("a"), DATA, "c", reference=0), "right-hand side"),
        (lambda: dose_response(fit("g"), DATA, "g", reference="x"), "not a number"),
        (lambda: dose_response(fit("a"), DATA, "a", reference=[0, 1]), "one value"),
        (lambda: dose_response(fit("a"), DATA.assign(a=DATA["c"]), "a", reference=0), "was fitted"),
        (lambda: interaction(fit("b + s"), DATA, "b", "s"), r"Refit with b \* s"),
        (lambda: interaction(fit("b * a"), DATA, "b", "a"), "too many"),
        (lambda: interaction(fit("b"), DATA, "b", "b"), "different columns"),
        (lambda: interaction(fit("b + b:s + strata(s)"), DATA, "b", "s"), "changes with time"),
        (lambda: subgroups(fit("b"), DATA, "b", ["a"]), "pd.cut"),
        (lambda: subgroups(fit("b"), DATA, "b", ["b"]), "not the exposure"),
        (lambda: subgroups(fit("b"), DATA, "b", []), "list of column names"),
        (lambda: subgroups(fit("b"), DATA, "b", ["sex"]), "no column 'sex'"),
        (lambda: subgroups(fit("ns(a, df=2)"), DATA, "a", ["s"]), "not a straight line"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_none_stands_for_the_rows_fitted():
    data = pd.DataFrame({"time": [1, 2, 3, 4] * 10, "event": 1, "x": np.arange(40) % 7})
    results = fit("x", data=data)
    expected = (data["x"] - 3) * results.params["x"]
    close(contrast(results, None, {"x": 3}).params, expected)
    close(contrast(results, {"x": [3] * 40}, None).params, -expected)
