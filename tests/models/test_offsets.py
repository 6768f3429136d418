"""offset() against its definition, a shifted coefficient, and R."""

import io

import numpy as np
import pandas as pd
import pytest

from addhaz import (
    AdditiveHazards,
    DataWarning,
    PartlyAalen,
    ProportionalHazards,
    effects,
    stats,
    tables,
)
from tests.every_model import build, clean, each_model, model_class
from tests.helpers import close, derivatives, messy, reference, reference_data, small_blocks, trace

TRACE, R = trace(), reference("cox_aalen")
thin = pytest.mark.filterwarnings("ignore::addhaz.DataWarning")


@thin
@pytest.mark.parametrize("terms", ["const(a)", "c + const(a) + strata(s)", "c"])
def test_a_known_hazard_equals_its_definition(terms):
    data = messy(60, seed=2).assign(start=lambda d: d["start"] * (d.index % 2))
    known, w = (data["c"] * data["a"] ** 2 / 9).to_numpy(), data["w"].to_numpy()
    x = np.column_stack([np.ones(60), *(data[k] for k in "cs" if k in terms.replace("const", ""))])
    z = data[["a"] * ("const" in terms)].to_numpy()
    ends = np.arange(1, 6)[:, None] / 2
    at_risk = (data["start"].to_numpy() < ends) & (ends <= data["stop"].to_numpy())
    excess = (data["stop"].to_numpy() == ends) * data["event"].to_numpy() - at_risk * known / 2

    def estimates(w):
        """Return b, and then the cumulative hazard of one row at time 2."""
        weighted = (at_risk * w)[:, None] * x.T
        regress = np.linalg.solve(weighted @ x, weighted)
        r = z - x @ regress @ z
        a = np.einsum("ti,tij,tik->jk", at_risk * w / 2, r, r)
        b = np.linalg.solve(a, np.einsum("ti,tij->j", excess * w, r))
        steps = np.einsum("tai,ti->ta", regress, excess - z @ b / 2)
        return np.r_[b, steps[:4].sum(axis=0) @ x[3] + 2 * (z[3] @ b + known[3])]

    data["known"], formula = known, f"Surv(start, stop, event) ~ {terms} + offset(known)"
    results = PartlyAalen.from_formula(formula, data, weights="w").fit(tau=2.5)
    curve = results.get_prediction(data.iloc[[3]], [2], "cumulative_hazard", monotone=False)
    close(np.r_[results.params, curve.predicted.iloc[0]], estimates(w))
    errors = np.linalg.norm(w * derivatives(estimates, w), axis=1)
    close(np.r_[results.bse, curve.se.iloc[0]], errors, 1e-6)


def everything(results, data):
    curves = results.get_prediction(data.iloc[:5], [0.5, 2, 5], given=0.1)
    parts = [results.bse, results.martingale_residuals, results.dfbeta, results.predict()]
    parts += [curves.predicted, curves.se, results.baseline_cumulative_hazard([1, 3])]
    parts += [results.predict_quantiles(data.iloc[:5], 0.05)]
    parts += [stats.time_effect_test(results).statistic]
    parts += [effects.standardize(results, data, "sex", [1, 3]).summary_frame("rmst")]
    return parts


@pytest.mark.filterwarnings("ignore::addhaz.NegativeHazardWarning")
@pytest.mark.parametrize(
    ("model", "terms", "options"),
    [
        (AdditiveHazards, "old + sex", {"cov_type": "robust"}),
        (
            AdditiveHazards,
            "old + sex + strata(chf)",
            {"cov_type": "bootstrap", "n_boot": 20, "rng": 0},
        ),
        (PartlyAalen, "const(old) + sex", {"cov_type": "robust", "method": "wls", "tau": 7}),
        (PartlyAalen, "const(old) + sex", {"tau": 7}),
        (ProportionalHazards, "old + sex + strata(chf)", {"cov_type": "robust"}),
    ],
)
def test_a_multiple_of_a_covariate_only_moves_its_coefficient(model, terms, options, monkeypatch):
    small_blocks(monkeypatch, 150)
    plain, moved = (
        model.from_formula(f"Surv(time, dead) ~ {terms}{more}", TRACE).fit(**options)
        for more in ("", " + offset(0.05 * old) + offset(-0.02 * old)")
    )
    close(plain.params - moved.params, 0.03 * (plain.params.index == "old"), 1e-7)
    for own, expected in zip(everything(moved, TRACE), everything(plain, TRACE), strict=True):
        close(own, expected, 1e-7, equal_nan=True)
    if model is PartlyAalen:
        close(moved.test_effects(49).summary_frame(), plain.test_effects(49).summary_frame())
        close(stats.aalen_test(moved).coefficients, stats.aalen_test(plain).coefficients)
        first, second = (stats.functional_form_test(r, "old", n_sim=9) for r in (moved, plain))
        close(first.paths["old"], second.paths["old"], 1e-7)


@thin
def test_the_jackknife_keeps_the_offset():
    data, formula = TRACE.assign(ward=TRACE.index % 12), "Surv(time, dead) ~ chf + offset(rate)"
    left = [AdditiveHazards.from_formula(formula, data, data["ward"] != k).fit() for k in range(12)]
    results = AdditiveHazards.from_formula(formula + " + cluster(ward)", data).fit("jackknife")
    close(results.bse, [np.sqrt(11 * np.var([one.params.iloc[0] for one in left]))])


def test_excess_risks_equal_timereg():
    formula = "Surv(time, dead) ~ chf + const(sex) + const(wmi) + offset(rate)"
    results, expected = PartlyAalen.from_formula(formula, TRACE).fit(tau=7), R["offset"]
    close(results.params, expected["coef"])
    # timereg's curves agree until its last few rows, where it adds the offset at other times.
    close(results.cumulative_coefficients(expected["times"][:-1]), expected["cum"][:-1])


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cox_equals_coxph(ties):
    eyes, expected = reference_data("retinopathy"), R["cox_offset"][ties]
    formula = "Surv(time, status) ~ treat + offset(agedx / 30)"
    model = ProportionalHazards.from_formula(
        f"{formula} + strata(adult) + cluster(id)", eyes, ties=ties
    )
    results = model.fit()
    found = [*results.params, *model.fit("information").bse, *results.bse, results.llf]
    np.testing.assert_allclose(
        found, [expected[k] for k in ("coef", "se", "robust_se", "llf")], 1e-7
    )
    close(results.martingale_residuals[:20], expected["residuals"], 1e-7)
    plain = ProportionalHazards.from_formula(formula, eyes, ties=ties).fit()
    curves = plain.get_prediction({"treat": [0, 1], "agedx": [10, 40]}, [12, 36])
    close(curves.predicted, expected["survival"], 1e-7)
    close(curves.se, expected["survival_se"], 1e-7)


def test_an_offset_can_be_the_null_of_a_likelihood_ratio():
    def fit(terms):
        return ProportionalHazards.from_formula(f"Surv(time, dead) ~ {terms}", TRACE).fit()

    general = fit("old + sex")
    at_estimate = fit(f"sex + offset({general.params['old']:.12f} * old + 1000)")
    assert general.compare_lr_test(at_estimate).statistic < 1e-8
    assert general.compare_lr_test(fit("offset(old / 2)")).df == 2
    with pytest.raises(ValueError, match="offsets differ"):
        general.compare_lr_test(fit("sex + offset(wmi)"))


def test_net_survival_saving_and_selection():
    formula = "Surv(time, dead) ~ chf + diabetes + wmi + offset(rate)"
    results, file = AdditiveHazards.from_formula(formula, TRACE).fit(), io.BytesIO()
    assert f"{TRACE['rate'] @ TRACE['time']:.1f}" in str(results.summary())
    results.save(file)
    file.seek(0)
    new = {"chf": [1, 1], "diabetes": [1, 1], "wmi": [1, 1], "rate": [0, 0.1]}
    net, total = type(results).load(file).predict_survival(new, [2], monotone=False).iloc[0]
    close(total, net * np.exp(-0.2))
    chosen = stats.stepwise(results.model).results
    assert "offset(rate)" in chosen.model.formula
    close(chosen.params, AdditiveHazards.from_formula(chosen.model.formula, TRACE).fit().params)
    within = effects.subgroups(results, TRACE, "chf", ["sex"]).summary_frame()["estimate"]
    crossed = AdditiveHazards.from_formula(f"{formula} + C(sex) + chf:sex", TRACE).fit().params
    close(within.iloc[-2:], [crossed["chf"], crossed["chf"] + crossed["chf:sex"]])
    with pytest.raises(ValueError, match=r"no column 'rate'.*net survival"):
        results.predict_survival(TRACE.drop(columns="rate"))
    with pytest.raises(ValueError, match="offset changes"):
        effects.contrast(results, TRACE[:1], TRACE[1:2])
    gap = TRACE.assign(rate=TRACE["rate"].where(TRACE.index > 2))
    assert AdditiveHazards.from_formula(formula, gap).fit().nobs == len(TRACE) - 3


@pytest.mark.parametrize("written", ["rate * 12", "log(rate)", "-rate"])
def test_a_rate_on_the_wrong_scale_warns(written):
    with pytest.warns(DataWarning, match="but 234 occurred.*not a log"):
        AdditiveHazards.from_formula(f"Surv(time, dead) ~ chf + offset({written})", TRACE).fit()


@pytest.mark.parametrize("share", [1.0, 0.7])
def test_net_survival_is_neither_held_level_nor_capped(share):
    rng = np.random.default_rng(1)
    rate = rng.uniform(0.04, 0.14, 300)
    time = rng.exponential(1 / (share * rate))
    data = pd.DataFrame({"rate": rate, "a": rng.integers(0, 2, 300), "time": np.minimum(time, 10)})
    results = PartlyAalen.from_formula("Surv(time, time < 10) ~ a + offset(rate)", data).fit(
        "robust"
    )
    new = {"a": [0, 1, None, 0], "rate": [0, 0, 0, 0.1]}
    raw = results.get_prediction(new, [9], "cumulative_hazard", monotone=False).summary_frame()
    net = results.get_prediction(new, [9]).summary_frame()
    limits = ["predicted", "ci_lower", "ci_upper"]
    close(net[limits][:2], np.exp(-raw[["predicted", "ci_upper", "ci_lower"]][:2]))
    close(results.get_prediction(new, [9], "cumulative_hazard").summary_frame()[:2], raw[:2])
    assert (
        net["ci_upper"].iloc[1]
        > 1
        >= results.get_prediction(new, 0.1).summary_frame()["ci_upper"].iloc[3]
    )
    risks = effects.standardize(results, data, "a", [9], target=data.assign(rate=0))
    table = risks.summary_frame("survival")
    close(table[["estimate", "se"]], net[["predicted", "se"]][:2], 1e-7)
    assert table["ci_upper"].iloc[1] > 1 and "they are net" in str(risks.summary())
    assert (
        results.plot_survival({"a": [1], "rate": 0}).axes[0].get_ylim()[1] > net["ci_upper"].iloc[1]
    )
    times = np.linspace(0, 10, 2001)
    curve = results.predict_survival({"a": [0], "rate": 0}, times)[0]
    first = results.predict_quantiles({"a": [0], "rate": 0}, 0.005).iloc[0, 0]
    reached = times[curve <= 0.995]
    assert len(reached) or share < 1
    assert 0 <= reached[0] - first <= 0.005 if len(reached) else np.isnan(first)


@pytest.mark.parametrize("cluster", ["", " + cluster(id)"])
def test_a_changing_rate_is_not_held_fixed_in_silence(cluster):
    rows = stats.split_follow_up(TRACE.assign(id=TRACE.index), [2, 4], time="time", event="dead")
    rows = rows.assign(rate=rows["rate"] * np.exp(rows["start"] / 11)).reset_index(drop=True)
    formula = f"Surv(start, time, dead) ~ chf + offset(rate){cluster}"
    results = AdditiveHazards.from_formula(formula, rows).fit()
    results.predict_survival({"chf": [1], "rate": 0}, [3])
    for predict in (results.predict_survival, results.predict_quantiles, results.plot_survival):
        with pytest.warns(DataWarning, match="offset changes during follow-up"):
            predict({"chf": [1], "rate": 0.1})
    if cluster:
        with pytest.raises(ValueError, match=r"from time 0\. For net risks, give target="):
            effects.standardize(results, rows, "chf", 3)
        with pytest.warns(DataWarning, match="offset changes during follow-up"):
            effects.standardize(results, rows, "chf", 3, target=TRACE)


def test_tables_show_the_offset_and_group_curves_refuse_it():
    formula = "Surv(time, dead) ~ chf + offset(rate)"
    fits = [m.from_formula(formula, TRACE).fit() for m in (AdditiveHazards, ProportionalHazards)]
    assert ["Offset", "rate", "rate"] in [s.split() for s in str(tables.compare(fits)).splitlines()]
    for function in (stats.survival_curves, stats.compare_survival):
        with pytest.raises(ValueError, match=r"does not take offset\(\)"):
            function(formula, TRACE)


@each_model
def test_a_model_takes_an_offset_or_refuses_it_by_name(name):
    if name in ("AdditiveHazards", "PartlyAalen", "ProportionalHazards"):
        plain, known = (build(name, clean(), extra=e).fit() for e in ("", " + offset(a / 5)"))
        close((plain.params - known.params).sum(), 0.2, 1e-7)
    else:
        with pytest.raises(
            ValueError, match=rf"{model_class(name).__name__} does not take offset\(\)"
        ):
            build(name, clean(), extra=" + offset(a)")


@pytest.mark.parametrize(
    ("model", "terms", "options", "message"),
    [
        (AdditiveHazards, "a + offset(k)", {"time_effect": "exp"}, "offset.* with a time_effect"),
        (ProportionalHazards, "a + offset(k)", {"baseline": "weibull"}, "baseline='weibull'"),
        (AdditiveHazards, "a - offset(k)", {}, "subtracted or repeated"),
        (AdditiveHazards, "a * offset(k)", {}, "part of an interaction"),
        (AdditiveHazards, "a + offset(g)", {}, "one number for each row"),
        (AdditiveHazards, "a + const(offset(k))", {}, "outermost"),
        (AdditiveHazards, "a + offset(a, k)", {}, "one variable"),
    ],
)
def test_refusals(model, terms, options, message):
    with pytest.raises(ValueError, match=message):
        model.from_formula(f"Surv(time, event) ~ {terms}", clean(), **options)


def test_calibration_does_not_set_net_or_frozen_risks_beside_all_deaths():
    data = clean().assign(id=range(240), rate=0.1)
    pieces = stats.split_follow_up(data, [0.3, 0.7], time="time", event="event")
    pieces["rate"] += pieces["start"] / 5
    formula = "Surv(start, time, event) ~ b + offset(rate) + cluster(id)"
    results, whole = AdditiveHazards.from_formula(formula, pieces).fit(), data.assign(start=0.0)
    with pytest.warns(DataWarning, match="holds each row's fixed"):
        stats.calibration(results, whole, 1, groups=2)
    with pytest.raises(ValueError, match="predicted risks are net"):
        stats.calibration(results, whole.assign(rate=0), 1, groups=2)


def test_an_offset_of_zero_among_the_rows_fitted_is_not_net():
    results = AdditiveHazards.from_formula("Surv(time, event) ~ a + offset(b / 5)", clean()).fit()
    curves = results.predict_survival({"a": 1, "b": [0, 1e-12]}, np.linspace(0, 2, 50))
    close(curves[0], curves[1])


def test_a_stray_zero_among_the_rates_leaves_survival_net():
    rng, n = np.random.default_rng(3), 3000
    data = pd.DataFrame({"late": rng.integers(2, size=n), "rate": rng.uniform(0.03, 0.08, n)})
    time = rng.exponential(1 / (0.8 * data["rate"] + 0.1 * data["late"]))
    data = data.assign(time=np.minimum(time, 8), event=time < 8)
    data.loc[data["late"].idxmin(), "rate"] = 0.0
    results = AdditiveHazards.from_formula("Surv(time, event) ~ late + offset(rate)", data).fit()
    net = results.predict_survival({"late": [0], "rate": 0}, [7])
    close(net, results.predict_survival({"late": [0], "rate": 0}, [7], monotone=False))
    assert net.iloc[0, 0] > 1.05
    stats.calibration(results, data, 5, groups=2)
    stats.calibration(results, data[:150], 5, groups=2)
    with pytest.warns(DataWarning, match="0 in 5.0% of these rows"):
        stats.calibration(results, data.assign(rate=data["rate"] * (data.index > 150)), 5, groups=2)
    with pytest.raises(ValueError, match="predicted risks are net"):
        stats.calibration(results, data.assign(rate=0), 5, groups=2)


def test_stray_zeros_are_counted_by_subject_in_a_table():
    rng, n = np.random.default_rng(3), 3000
    time = np.ceil(20 * rng.exponential(6, n)) / 20
    data = pd.DataFrame({"time": np.minimum(time, 8), "event": time < 8, "a": np.arange(n) % 2})
    data["rate"] = 0.05 * (data.index >= 90)
    table = data.groupby(list(data.columns)).size().rename("k").reset_index()
    formula = "Surv(time, event) ~ a + offset(rate)"
    counted = AdditiveHazards.from_formula(formula, table, freq_weights="k").fit()
    listed = AdditiveHazards.from_formula(formula, data).fit()
    close(
        stats.calibration(counted, table, 5, groups=2).concordance,
        stats.calibration(listed, data, 5, groups=2).concordance,
    )
