"""Every result is the same when the rows are taken a few at a time as when they are taken whole."""

import numpy as np
import pytest

from addhaz import AdditiveHazards, CompetingRisksAH, PartlyAalen, ProportionalHazards, stats
from tests.helpers import close, messy, small_blocks
from tests.models.additive import test_against_definitions as definitions

TIMES = [1.7, 0.0, 0.5, 1.0, 0.5, 2.5, 99.0]
MODELS = {
    "lin-ying": (AdditiveHazards, "event) ~ a + b + c", {}),
    "fading": (AdditiveHazards, "event) ~ a + b + c", {"time_effect": "exp", "time_scale": 3}),
    "baseline": (AdditiveHazards, "event) ~ 1", {}),
    "aalen": (PartlyAalen, "event) ~ a + b + c", {}),
    "partly": (PartlyAalen, "event) ~ const(a) + const(b) + c", {}),
    "wls": (PartlyAalen, "event) ~ const(a) + const(b) + c", {}),
    "causes": (CompetingRisksAH, "cause) ~ a + b + c", {}),
    "one cause": (CompetingRisksAH, "cause) ~ a + b + c", {"cause": 1}),
    "fine-gray": (CompetingRisksAH, "cause) ~ a + b + c", {"hazard": "subdistribution"}),
    "efron": (ProportionalHazards, "event) ~ a + b + c", {}),
    "breslow": (ProportionalHazards, "event) ~ a + b + c", {"ties": "breslow"}),
}
CASES = [
    (),
    ("counts",),
    ("cluster", "tau"),
    ("weights", "counts"),
    ("strata", "weights"),
    ("entry", "strata", "cluster", "weights", "counts", "tau"),
]


def everything(kind, case, ties, cov_type):
    data = messy(90, seed=6, ties=ties == "many")
    data["time"] = data.time.round(1) if ties == "some" else data.time
    model, right, options = MODELS[kind]
    formula = "Surv(start, stop, " if "entry" in case and kind != "fine-gray" else "Surv(time, "
    formula += right + " + strata(s)" * ("strata" in case) + " + cluster(id)" * ("cluster" in case)
    weights = {"weights": "w"} if "weights" in case else {}
    weights.update({"freq_weights": "f"} if "counts" in case else {})
    fitting = {"method": "wls"} if kind == "wls" else {}
    if model is ProportionalHazards:
        cov_type = "information" if cov_type == "sandwich" else cov_type
    elif "tau" in case:
        fitting["tau"] = 3.25
    results = model.from_formula(formula, data, **options, **weights).fit(cov_type, **fitting)
    out = [results.params, results.cov_params()]
    if cov_type == "jackknife":
        return out
    out += [results.dfbeta, results.martingale_residuals]
    cause = {"cause": 1} if model is CompetingRisksAH else {}
    for rows in (data[:1], data):
        prediction = results.get_prediction(rows, TIMES, "cumulative_hazard", **cause)
        out += [prediction.predicted, prediction.se**2]
    if model is CompetingRisksAH:
        prediction = results.get_prediction(data[:1], TIMES, "cumulative_incidence", cause=1)
        out += [prediction.predicted, prediction.se**2]
    if model is PartlyAalen:
        out += [results.cumulative_coefficients(), results.cumulative_bse() ** 2]
    if kind in ("lin-ying", "partly", "efron"):
        out.append(stats.time_effect_test(results).statistic)
    return out


def check(monkeypatch, rows, *arguments):
    whole = everything(*arguments)
    small_blocks(monkeypatch, rows)
    for got, expected in zip(everything(*arguments), whole, strict=True):
        close(got, expected, 1e-7 if arguments[0] == "aalen" else 1e-9, equal_nan=True)


each_case = pytest.mark.parametrize("case", CASES, ids=lambda c: "+".join(c) or "plain")
each_tie = pytest.mark.parametrize(("ties", "rows"), [("none", 17), ("some", 5), ("many", 7)])


@each_case
@each_tie
@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("cov_type", ["sandwich", "robust"])
def test_fits_residuals_and_curves(kind, case, ties, rows, cov_type, monkeypatch):
    check(monkeypatch, rows, kind, case, ties, cov_type)


@each_case
@each_tie
@pytest.mark.parametrize("kind", ["lin-ying", "fading", "causes"])
def test_jackknife(kind, case, ties, rows, monkeypatch):
    check(monkeypatch, rows, kind, case, ties, "jackknife")


@definitions.each_kind
@pytest.mark.parametrize("case", [(), ("weights", "cluster", "tau"), ("strata",)])
@pytest.mark.parametrize("cov_type", ["sandwich", "robust"])
def test_against_the_definitions(case, kind, cov_type, monkeypatch):
    small_blocks(monkeypatch, 1)
    definitions.test_estimates_residuals_and_curves(case, kind, cov_type)


@pytest.mark.parametrize("rows", [7, 1_000])
@pytest.mark.parametrize("cov_type", ["sandwich", "robust", "jackknife"])
def test_a_huge_mean_costs_no_digits(cov_type, rows, monkeypatch):
    small_blocks(monkeypatch, rows)
    data = messy(200, ties=False)
    data["a"] = np.round(data.a * 1024) / 1024
    near, far = (
        AdditiveHazards.from_formula("Surv(time, event) ~ a + b + c", frame).fit(cov_type)
        for frame in (data, data.assign(a=data.a + 1e9))
    )
    close(far.params, near.params, 1e-11)
    close(far.cov_params(), near.cov_params(), 1e-11)


def test_a_collinear_column_is_still_named(monkeypatch):
    small_blocks(monkeypatch)
    data = messy(90).assign(twice=lambda d: 2 * d.a)
    for model in (AdditiveHazards, PartlyAalen):
        with pytest.raises(ValueError, match="'twice' is collinear with 'a'"):
            model.from_formula("Surv(time, event) ~ a + b + twice", data).fit()
