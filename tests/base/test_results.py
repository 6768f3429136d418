"""statsmodels' manners."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.base.model import LikelihoodModelResults, Model
from statsmodels.iolib.summary2 import summary_col

from addhaz import AdditiveHazards
from tests.helpers import close, messy


def fit(terms="a + C(f)", data=None):
    return AdditiveHazards.from_formula(
        f"Surv(time, event) ~ {terms}", messy(80) if data is None else data
    ).fit()


def test_labelled_estimates():
    results = fit()
    assert isinstance(results, LikelihoodModelResults)
    assert isinstance(results.model, Model)
    for part in (
        results.params,
        results.bse,
        results.pvalues,
        results.conf_int(),
        results.cov_params(),
    ):
        assert list(part.index) == ["a", "C(f)[T.2]", "C(f)[T.3]"]
    close(results.pvalues, 2 * stats.norm.sf(np.abs(results.params / results.bse)))
    close(results.conf_int(0.1)[1], results.params + stats.norm.ppf(0.95) * results.bse)
    close(results.cov_params(column=0), results.bse["a"] ** 2)


def test_t_test_and_wald_tests():
    results = fit()
    b, cov = results.params.to_numpy(), results.cov_params().to_numpy()
    contrast = np.array([0, 1, -1])
    test = results.t_test("C(f)[T.2] - C(f)[T.3] = 0.1")
    close(test.tvalue, [[(contrast @ b - 0.1) / np.sqrt(contrast @ cov @ contrast)]])
    assert "c0" in str(test)
    joint = b[1:] @ np.linalg.solve(cov[1:, 1:], b[1:])
    close(results.wald_test("C(f)[T.2], C(f)[T.3]").statistic, joint)
    terms = results.wald_test_terms(extra_constraints=[("all", np.eye(3))])
    assert terms.table.df_constraint.to_dict() == {"a": 1, "C(f)": 2, "all": 3}
    close(terms.table.pvalue[:2], [results.pvalues["a"], stats.chi2.sf(joint, 2)])
    with pytest.raises(ValueError, match="The parameters are 'a'"):
        results.t_test("age = 0")


def test_a_joint_test_does_not_depend_on_the_units():
    data = messy(80)
    tiny = fit("a + c", data.assign(a=data.a * 1e-9, c=data.c * 1e9))
    close(tiny.wald_test("a, c").statistic, fit("a + c", data).wald_test("a, c").statistic)


def test_summary_col():
    table = summary_col(
        [fit("a"), fit()], stars=True, info_dict={"events": lambda r: str(r.n_events)}
    )
    assert f"{fit().params['C(f)[T.3]']:.4f}" in str(table)
    assert "60" in str(table)


def test_the_summary_shows_significant_digits(leukemia):
    results = fit("treated", leukemia.assign(time=leukemia.time * 1e6))
    text = " ".join(str(results.summary()).split())
    for part in (
        "-9.255e-08 2.711e-08",
        "Rows used: 42",
        "Events: 30",
        "Person-time: 541,000,000",
        "sandwich",
    ):
        assert part in text
    assert "per 1,000,000,000 units" in str(results.summary(per=1e9))
    scaled, plain = results.summary_frame(per=1000), results.summary_frame()
    pd.testing.assert_frame_equal(scaled, plain * [1000, 1000, 1, 1, 1000, 1000])
    assert "9.255e-08" in results.summary().as_html()
