import numpy as np
import pandas as pd
import pytest
from scipy import stats as scipy_stats

from addhaz import DataWarning
from addhaz.stats import survival_curves
from tests.helpers import close, messy, reference
from tests.naive_comparators import jacobian


@pytest.mark.parametrize("case", ["prostate", "heart", "robust"])
def test_survfit_in_r(prostate, case):
    r, times = reference("comparators")["curves"][case], [0, 12, 60]
    if case == "heart":
        data, times = pd.DataFrame(reference("comparators")["heart"]), [30, 400]
        curves = survival_curves("Surv(start, stop, event) ~ surgery", data)
    else:
        weights = 0.5 + (np.arange(1, 484) % 7) / 4 if case == "robust" else None
        curves = survival_curves("Surv(time, death) ~ hx", prostate, weights=weights)
    columns = {
        "estimate": "surv",
        "se": "se",
        "ci_lower": "lower",
        "ci_upper": "upper",
        "at_risk": "at_risk",
    }
    for ours, theirs in columns.items():
        close(curves.survival(times)[ours], r[theirs], 1e-8)
    close(
        curves.cumulative_hazard(times)[["estimate", "se"]].T, [r["cumhaz"], r["cumhaz_se"]], 1e-8
    )
    medians = [[np.nan if value == "NA" else value for value in row] for row in r["median"]]
    close(curves.summary_frame()[["median", "ci_lower", "ci_upper"]], medians, equal_nan=True)


def test_by_hand():
    data = {"time": [0, 2, 2, 3, 5, 1, 4], "event": [1, 1, 0, 1, 1, 0, 0], "g": list("aaaaabb")}
    curves = survival_curves("Surv(time, event) ~ g", data)
    table = curves.survival([9, 0, 2.5])
    close(table.estimate, [0, 0.8, 0.6, np.nan, 1, 1], equal_nan=True)
    close(
        table.se,
        [np.nan, 0.8 * (1 / 20) ** 0.5, 0.6 * (1 / 20 + 1 / 12) ** 0.5, np.nan, 0, 0],
        equal_nan=True,
    )
    close(curves.cumulative_hazard().estimate, np.cumsum([1 / 5, 1 / 4, 1 / 2, 1]))
    close(
        curves.summary_frame()[["n", "events", "median"]],
        [[5, 4, 3], [2, 0, np.nan]],
        equal_nan=True,
    )
    steps = curves.hazard([2, 4, 6])
    close(steps.estimate, [2 / 8, 1 / 3, 1, 0, 0, np.nan], equal_nan=True)
    first = steps.iloc[0]
    close(
        [
            scipy_stats.poisson.sf(1, 8 * first.ci_lower),
            scipy_stats.poisson.cdf(2, 8 * first.ci_upper),
        ],
        [0.025] * 2,
    )
    assert (
        survival_curves("Surv(t) ~ 1", {"t": [1, 2, 3, 4]}).summary_frame()["median"]["all"] == 2.5
    )


def test_robust_errors_sum_derivatives_in_the_weights():
    data = messy(60).assign(id=np.arange(60) % 5, start=lambda d: d.start / 2)

    def tables(weights, extra=""):
        curves = survival_curves(f"Surv(start, stop, event) ~ b{extra}", data, weights=weights)
        return pd.concat(
            [
                t.reset_index()
                for t in (
                    curves.survival([2, 1]),
                    curves.cumulative_hazard(2),
                    curves.hazard([1, 3]),
                )
            ]
        )

    slopes = jacobian(
        lambda u: tables(data.w * np.exp(u[data.id])).estimate.to_numpy(), np.zeros(5)
    )
    errors = tables("w", " + cluster(id)").se
    close(errors, np.sqrt((slopes**2).sum(axis=0)), 1e-6)


def test_a_curve_that_empties_before_others_enter_says_so():
    data = {"start": [0, 2, 2, 2], "stop": [1, 3, 4, 5], "event": [1, 1, 0, 1]}
    with pytest.warns(match="falls to 0 at time 1"):
        curves = survival_curves("Surv(start, stop, event) ~ 1", data)
    assert "falls to 0" in repr(curves)


def test_a_group_within_one_cluster_has_no_interval(leukemia):
    data = leukemia.assign(centre=leukemia.treated * (1 + leukemia.index))
    with pytest.warns(DataWarning, match="Group 0 lies within one cluster"):
        curves = survival_curves("Surv(time, event) ~ treated + cluster(centre)", data)
    for table in (
        curves.survival([0, 9]),
        curves.cumulative_hazard([0, 9]),
        curves.hazard([9, 20]),
    ):
        assert table["estimate"].notna().all()
        assert table.loc[0, ["se", "ci_lower", "ci_upper"]].isna().all(axis=None)
        assert table.loc[1].notna().all(axis=None)
    close(curves.summary_frame().loc[0, "median":], [8, np.nan, np.nan], equal_nan=True)
