import io

import numpy as np
import pytest

from addhaz import (
    AdditiveHazards,
    CompetingRisksAH,
    GroupedHazards,
    ParametricAdditiveHazards,
    PartlyAalen,
    ProportionalHazards,
    datasets,
)
from addhaz.stats import stepwise
from tests.helpers import close, messy

LEFT = "Surv(time, death) ~ "
FULL = "rx * factor(ag) + hx * sz + systolic_bp"
MODELS = {
    "cox": (ProportionalHazards, {}),
    "exponential": (ProportionalHazards, {"baseline": "exponential"}),
    "grouped": (GroupedHazards, {"breaks": [12, 36, 60], "link": "cloglog"}),
    "lin-ying": (AdditiveHazards, {}),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("direction", ["forward", "backward"])
def test_every_line_of_the_path_is_a_refit_on_the_full_models_rows(prostate, name, direction):
    (kind, options), data = MODELS[name], prostate.copy()
    data.loc[::5, "systolic_bp"] = np.nan

    def refit(terms):
        return kind.from_formula(f"{LEFT}{terms} + strata(pf)", data.dropna(), **options).fit()

    selection = stepwise(
        kind.from_formula(f"{LEFT}{FULL} + strata(pf)", data, **options), direction, alpha=0.1
    )
    path, current = selection.path, selection.path.terms[0]
    for step, lines in path[1:].groupby("step"):
        for line in lines.itertuples():
            large, small = (line.terms, current)[:: 1 if direction == "forward" else -1]
            if name == "lin-ying":
                expected = refit(large).wald_test_terms().table.loc[line.term]
            else:
                expected = tuple(refit(large).compare_lr_test(refit(small)))
                close(line.llf, refit(line.terms).llf)
            close([line.statistic, line.pvalue, line.df], expected, 1e-6)
            terms = line.terms.split(" + ")
            assert all(part in terms for term in terms for part in term.split(":"))
        best = lines.pvalue.idxmin() if direction == "forward" else lines.pvalue.idxmax()
        moves = (lines.pvalue[best] < 0.1) == (direction == "forward")
        assert lines.index[lines.chosen].tolist() == [best] * int(moves)
        assert moves or step == path.step.max()
        current = lines.terms[best] if moves else current
    assert selection.terms == current.split(" + ") and "systolic_bp" not in current
    new = data.drop(columns="systolic_bp")[:3]
    close(
        selection.results.predict_survival(new, 24), refit(current).predict_survival(new, 24), 1e-6
    )
    assert "chosen stepwise" in str(selection.results.summary())


def test_kept_terms_bring_their_margins_and_clusters_bring_wald(prostate):
    model = ProportionalHazards.from_formula(f"{LEFT}{FULL} + cluster(age)", prostate)
    selection = stepwise(model, alpha=1e-30, keep="hx:sz")
    assert (selection.terms, selection.test) == (["hx", "sz", "hx:sz"], "wald")
    file = io.BytesIO()
    selection.results.save(file)
    loaded = type(selection.results).load(io.BytesIO(file.getvalue()))
    assert loaded.model.formula == f"{LEFT}hx + sz + hx:sz + cluster(age)"
    close(ProportionalHazards.from_formula(loaded.model.formula, prostate).fit().bse, loaded.bse)


def test_time_varying_terms_stay_and_fit_options_pass(prostate):
    model = PartlyAalen.from_formula(f"{LEFT}rx + const(hx) + const(systolic_bp)", prostate)
    results = stepwise(model, "forward", tau=50).results
    assert (results.model.formula, results.tau) == (f"{LEFT}rx + const(hx)", 50)
    with pytest.raises(TypeError, match="taus"):
        stepwise(model, taus=50)


def test_a_term_moves_in_every_cause(melanoma):
    model = CompetingRisksAH.from_formula(
        "Surv(time, cause) ~ ulcer + year", melanoma, censored="alive"
    )
    line = stepwise(model).path.iloc[1]
    joint = model.fit().wald_test("melanoma:ulcer = 0, other:ulcer = 0")
    close([line.statistic, line.df], [joint.statistic, 2])


@pytest.mark.parametrize("test", ["lr", "wald"])
def test_arrays_with_both_kinds_of_term(test):
    data = datasets.load_cirrhosis()
    columns = data[["prednisone", "age", "male"]].assign(age=data.age - 60)
    model = ParametricAdditiveHazards(
        data.time, columns, data.death, prop=["age"], baseline="exponential"
    )
    results = stepwise(model, test=test, keep="male").results
    assert results.params.index.tolist() == ["male", "prop(age)"]
    close(
        results.predict_survival([[5, 1]], 2),
        results.predict_survival({"age": [5], "male": [1]}, 2),
    )


def test_nothing_may_be_left():
    selection = stepwise(
        ProportionalHazards.from_formula("Surv(time, event) ~ a + b", messy()), alpha=1e-6
    )
    assert selection.terms == [] and repr(selection).endswith("Selected: no terms")


def test_refusals():
    data = messy(60).assign(censored=lambda d: 1 - d.event)

    def cox(terms):
        return ProportionalHazards.from_formula(f"Surv(time, event) ~ {terms}", data)

    for call, message in [
        (lambda: stepwise(cox("a").fit()), "results.model"),
        (lambda: stepwise(cox("1")), "no constant effects"),
        (lambda: stepwise(cox("a"), "both"), "direction"),
        (lambda: stepwise(cox("a"), keep=["z"]), "'z' is not a term"),
        (lambda: stepwise(cox("a + censored")), "separated perfectly"),
        (lambda: stepwise(cox("a + cluster(id)"), test="lr"), "no chi-square"),
        (lambda: stepwise(cox("a:factor(b) + a:factor(s)")), "share 'a'"),
        (lambda: stepwise(AdditiveHazards(data.time, data.a), test="lr"), "no likelihood"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
