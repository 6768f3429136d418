"""How a column is stored, and whether its rows are counted or repeated, changes no result."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from addhaz import AdditiveHazards, CompetingRisksAH, DataWarning, GroupedHazards, datasets, stats
from tests.every_model import build, clean, curves, each_model
from tests.helpers import close

PROSTATE = datasets.load_prostate().round({"haemoglobin": 1})
SINGLE = PROSTATE.astype({"haemoglobin": "float32"})


def fit(terms, data=PROSTATE, cut=None, **options):
    return AdditiveHazards.from_formula(f"Surv(time, death) ~ {terms}", data, **options).fit()


@pytest.mark.parametrize(
    "choose",
    [pd.Series.median, lambda x: x.quantile(0.75), lambda x: float(x.median())],
    ids=["median", "quantile", "widened"],
)
def test_a_cut_point_taken_from_a_float32_column(choose):
    cut, exact = choose(SINGLE.haemoglobin), choose(PROSTATE.haemoglobin)
    expected = fit("I(haemoglobin > cut)", PROSTATE, exact).params
    close(fit("I(haemoglobin > cut)", SINGLE, cut).params, expected)
    close(fit("I(haemoglobin > cut[0])", SINGLE, [cut]).params, expected)
    close(fit("I(haemoglobin > cut.iloc[0])", SINGLE, pd.Series([cut])).params, expected)
    close(fit(f"I(haemoglobin > {float(cut)})", SINGLE).params, expected)
    assert fit("rx", SINGLE, cut, subset="haemoglobin <= cut").nobs == sum(
        SINGLE.haemoglobin <= cut
    )


def test_a_widened_column_keeps_its_own_cut_point():
    wide = SINGLE.astype({"haemoglobin": float})
    cut = wide.haemoglobin.median()
    assert fit("rx", wide, cut, subset="haemoglobin < cut").nobs == sum(wide.haemoglobin < cut)


def test_a_new_row_taken_from_a_float32_frame():
    results = fit("I(haemoglobin >= 13.7)", SINGLE)
    row = SINGLE[PROSTATE.haemoglobin == 13.7].iloc[0]
    close(results.predict(row), results.params)


@pytest.mark.parametrize("widen", [False, True])
@pytest.mark.parametrize("kind", [np.float32, float])
def test_times_taken_from_a_float32_column(kind, widen):
    exact = datasets.load_leukemia().assign(time=lambda d: d.time / 10)
    single = exact.astype({"time": "float32"})
    single = single.astype({"time": float}) if widen else single

    def answers(data, times):
        formula = "Surv(time, event) ~ treated"
        results = AdditiveHazards.from_formula(formula, data).fit(tau=times[-1])
        return np.r_[
            results.params,
            results.predict_survival({"treated": 0}, times).to_numpy().ravel(),
            GroupedHazards.from_formula(formula, data, breaks=times, link="cloglog").fit().params,
            stats.survival_curves(formula, data).survival(times).estimate,
        ]

    times = [0.7, 1.3, 2.3]
    close(answers(single, [kind(np.float32(t)) for t in times]), answers(exact, times), 1e-5)


@pytest.mark.parametrize(
    "term",
    ["center(k)", "center(x=k)", "scale(k)", "standardize(k)", "bs(k, df=4)", "cr(k, df=3, constraints='center')"],
)  # fmt: skip
def test_transforms_learn_from_counts_as_from_repeated_rows(term):
    data = clean().assign(n=lambda d: 1 + 4 * (d.k > 80))
    terms = (f"b * {term}",)
    counted = build("AdditiveHazards", data, terms, freq_weights="n").fit()
    repeated = build("AdditiveHazards", data.loc[data.index.repeat(data.n)], terms).fit()
    close(counted.params, repeated.params, 1e-7)
    close(counted.predict_survival(data[:5], 1), repeated.predict_survival(data[:5], 1), 1e-7)


def test_counts_too_large_to_learn_from():
    with pytest.raises(ValueError, match=r"the limit is 50,000,000\. Compute the column"):
        fit("center(age)", PROSTATE.assign(n=1e9), freq_weights="n")


def test_a_cap_at_a_quantile_refuses_to_predict():
    with pytest.raises(ValueError, match="depends on the other rows"):
        fit("pmin(age, age.quantile(0.9))").predict({"age": 87})


def decimals(values):
    return pd.Series([Decimal(str(value)) for value in values])


def arrow_decimals(values):
    arrow = pytest.importorskip("pyarrow")
    return decimals(values).astype(pd.ArrowDtype(arrow.decimal128(22, 1)))


@pytest.mark.parametrize(
    "store", [decimals, arrow_decimals, lambda x: x.astype(pd.SparseDtype(x.dtype, 0))]
)
def test_decimal_and_sparse_columns(store):
    data = PROSTATE.assign(id=10**17 + PROSTATE.index)
    stored = data.assign(dose=store(data.dose), id=store(data.id))
    terms = "dose + I(dose == 0.2) + cluster(id)"
    close(fit(terms, stored).summary_frame(), fit(terms, data).summary_frame())


def test_a_nan_in_an_arrow_column_is_missing():
    arrow, age = pytest.importorskip("pyarrow"), PROSTATE.age.where(PROSTATE.index % 5 > 0)
    stored = pd.arrays.ArrowExtensionArray(arrow.array(age.to_numpy(), from_pandas=False))
    close(
        fit("I(age > 70)", PROSTATE.assign(age=stored)).params,
        fit("I(age > 70)", PROSTATE.assign(age=age)).params,
    )


def test_long_identifiers_with_a_gap_in_polars():
    data = PROSTATE.to_dict("list") | {"id": [None, *range(10**17, 10**17 + 482)]}
    frame = pytest.importorskip("polars").DataFrame(data)
    close(
        fit("rx + cluster(id)", frame).bse,
        fit("rx + cluster(id)", PROSTATE[1:].assign(id=range(482))).bse,
    )


def test_percentages_as_text_are_refused():
    with pytest.raises(ValueError, match="looks numeric, but holds text"):
        fit("share", PROSTATE.assign(share=PROSTATE.weight_index.astype(str) + "%"))


def test_a_time_swapped_with_its_cause_warns():
    data = clean().assign(years=lambda d: np.floor(4 * d.time))
    with pytest.warns(DataWarning, match=r"write Surv\(years, cause\)"):
        CompetingRisksAH.from_formula("Surv(cause, years) ~ a", data)


def test_overlap_for_every_subject_warns_with_competing_causes():
    data = clean().assign(id=lambda d: d.index, start=0.0)
    rows = pd.concat([data.assign(time=data.time / 2, cause=0), data], ignore_index=True)
    with pytest.warns(DataWarning, match="overlap within a cluster"):
        CompetingRisksAH.from_formula("Surv(start, time, cause) ~ a + cluster(id)", rows)


@each_model
def test_every_model_reads_a_float32_time_to_predict_at(name):
    data = clean().astype({"time": "float32", "time1": "float32"})
    results, time = build(name, data).fit(), data.time[(data.event == 1) & (data.time < 1)][:20]
    close(curves(results)(data[:2], time.tolist()), curves(results)(data[:2], time))
