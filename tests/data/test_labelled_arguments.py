"""Labels are honoured wherever an argument has them, or the user is told that they are not."""

import numpy as np
import pandas as pd
import pytest

import addhaz as ah
from addhaz import AdditiveHazards, DataWarning
from tests.every_model import clean
from tests.frames import library
from tests.helpers import close

DATA = clean()
NUMBERED = pd.DataFrame({1: DATA.a, 0: DATA.b, 2: DATA.k})
extra = {"frame": DATA}


def fit(exog):
    return AdditiveHazards(DATA.time, exog, DATA.event).fit()


@pytest.mark.parametrize(
    ("model", "option"), [(ah.PartlyAalen, "const"), (ah.ParametricAdditiveHazards, "prop")]
)
def test_a_position_that_names_another_column_warns(model, option):
    with pytest.warns(DataWarning, match=f"{option}=1 is read as a position.*'0'"):
        model(DATA.time, NUMBERED, DATA.event, **{option: [1]})
    for chosen, name in (("1", "1"), (2, "2")):
        assert name in model(DATA.time, NUMBERED, DATA.event, **{option: [chosen]}).exog_names[-1]


@pytest.mark.parametrize("exog", [NUMBERED, DATA[["k", "a", "b"]]], ids=["numbered", "named"])
def test_rows_given_as_series_are_read_by_label(exog):
    results, rows = fit(exog), exog[sorted(exog.columns)]
    expected = exog[:2].to_numpy() @ results.params.to_numpy()
    close(results.predict(rows.iloc[0]), expected[:1])
    close(results.predict([rows.iloc[0], rows.iloc[1]]), expected)


def test_a_series_with_other_labels_is_not_silently_read_in_order():
    results = fit(DATA[["a", "k"]])
    with pytest.raises(ValueError, match="no column 'a'"):
        results.predict(pd.Series({"k": 3, "A": 1}))
    with pytest.warns(DataWarning, match="taken in that order for 'a', 'k'"):
        close(results.predict(pd.Series({"A": 1, "K": 3})), [results.params @ [1, 3]])
    close(results.predict(pd.Series([1, 3])), [results.params @ [1, 3]])


def test_a_labelled_matrix_selects_covariances_by_name():
    results, k, a = (
        fit(DATA[["a", "k"]]),
        *(pd.DataFrame([r], columns=["k", "a"]) for r in np.eye(2)),
    )
    close(results.cov_params(r_matrix=k), results.bse["k"] ** 2)
    close(results.cov_params(r_matrix=k, other=a), results.cov_params().loc["k", "a"])
    with pytest.raises(ValueError, match="labels are not those of the parameters"):
        results.cov_params(r_matrix=k.rename(columns={"a": "b"}))


def test_a_frame_in_another_order_inside_a_formula_warns():
    formula = "Surv(time, event) ~ np.multiply(extra['frame'][['k', 'b']], np.c_[a, a])"
    with pytest.warns(DataWarning, match="in another order"):
        AdditiveHazards.from_formula(formula, DATA.sort_values("time"))
    results = AdditiveHazards.from_formula(formula, DATA).fit()
    close(results.params, fit(DATA[["k", "b"]].mul(DATA.a, axis=0)).params)


def test_a_frame_of_one_column_is_a_mask():
    rows = DATA.sort_values("time")
    model = AdditiveHazards.from_formula("Surv(time, event) ~ a", rows, DATA[["b"]] == 1)
    close(
        model.fit().params,
        AdditiveHazards(*(DATA[c][DATA.b == 1] for c in ("time", "a", "event"))).fit().params,
    )


@pytest.mark.parametrize(("name", "build"), [("polars", "DataFrame"), ("pyarrow", "table")])
def test_a_simulation_takes_any_frame_of_covariates(name, build):
    columns, effects = {"x": [1, 2, 3], "z": [0, 1, 0]}, {"z": 0.5, "x": 0.1}
    foreign, plain = (
        ah.simulate.additive_hazards(3, effects, covariates=given, rng=0)
        for given in (getattr(library(name), build)(columns), columns)
    )
    pd.testing.assert_frame_equal(foreign, plain)


def test_another_fits_covariance_is_read_by_label():
    results, cov = fit(DATA[["a", "b", "k"]]), fit(DATA[["k", "a", "b"]]).cov_params()
    for given in (cov, cov[["b", "k", "a"]], pd.DataFrame(results.cov_params().to_numpy())):
        close(results.cov_params(cov_p=given), results.cov_params())
        close(results.t_test("a = 0", cov_p=given).sd, results.t_test("a = 0").sd)
        close(results.wald_test("a, b", cov_p=given).pvalue, results.wald_test("a, b").pvalue)
    with pytest.raises(ValueError, match="cov_p: its labels are not those of the parameters"):
        results.t_test("a = 0", cov_p=cov.rename(columns={"b": "c"}))
