"""Relative efficiencies against the tables and formulas of Kay (1976), and their definitions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

from addhaz import DataWarning
from addhaz.power import relative_efficiency

# Cox against exponential, Cox against Weibull, Weibull against exponential. Table 5.1, for
# b = 0.05, 0.10, ... 0.50; the scan has its rows shifted by one.
TABLE_5_1 = [
    [0.998, 0.990, 0.978, 0.961, 0.939, 0.914, 0.885, 0.852, 0.817, 0.779],
    [0.999, 0.996, 0.991, 0.984, 0.975, 0.964, 0.951, 0.935, 0.917, 0.897],
    [0.994, 0.987, 0.976, 0.963, 0.948, 0.931, 0.911, 0.890, 0.868],
]
# By correlation, for b = 0.1, 0.2, ... 0.5.
TABLE_5_6 = {
    0.2: [(0.990, 0.996, 0.994), (0.962, 0.985, 0.977), (0.917, 0.965, 0.950), (0.858, 0.938, 0.915), (0.787, 0.901, 0.873)],
    0.4: [(0.992, 0.997, 0.995), (0.967, 0.987, 0.980), (0.927, 0.970, 0.956), (0.874, 0.946, 0.924), (0.811, 0.914, 0.887)],
    0.6: [(0.994, 0.997, 0.996), (0.975, 0.990, 0.985), (0.944, 0.977, 0.966), (0.903, 0.959, 0.941), (0.852, 0.935, 0.911)],
    0.8: [(0.996, 0.999, 0.998), (0.986, 0.994, 0.991), (0.968, 0.987, 0.981), (0.944, 0.977, 0.966), (0.914, 0.964, 0.948)],
}  # fmt: skip
# Two strata, each with three equally likely pairs of covariates.
POINTS = np.array([[[0, 0], [1, 0.5], [2, 3]], [[1, 4], [0, 1], [3, 0]]])
SHARES = np.array([0.3, 0.7])
COVS = [np.cov(points.T, bias=True) for points in POINTS]


def test_table_5_1():
    found = np.vstack([relative_efficiency(b) for b in np.arange(1, 11) / 20]).T
    # The scan has lost the first entry of the third column.
    np.testing.assert_allclose(found[:2], TABLE_5_1[:2], atol=1e-3)
    np.testing.assert_allclose(found[2, 1:], TABLE_5_1[2], atol=1e-3)


@pytest.mark.parametrize("correlation", TABLE_5_6)
def test_table_5_6(correlation):
    for sign in 1, -1:
        cov = [[1, sign * correlation], [sign * correlation, 1]]
        found = [relative_efficiency([b / 10, 0.05], cov).iloc[0] for b in range(1, 6)]
        np.testing.assert_allclose(found, TABLE_5_6[correlation], atol=1e-3)


def test_one_covariate_within_strata():
    b, q, u = 0.4, np.array([0.2, 0.5, 0.3]), np.array([0.25, 2.0, 0.0])
    cox = np.exp(-(b**2) * (q @ u**2) / (q @ u))
    weibull = q @ (u / (1 + 6 * b**2 * u / np.pi**2)) / (q @ u)
    found = relative_efficiency(b, u, shares=100 * q)
    np.testing.assert_allclose(found, [[cox, cox / weibull, weibull]])


def test_weibull_within_strata_against_the_whole_information_matrix():
    b = np.array([0.3, -0.2])

    def information(e):
        # The hazard is rate * shape * t ** (shape - 1) * exp(z'b); e is its integral.
        total = np.zeros((6, 6))
        for j, points in enumerate(POINTS):
            for z in points:
                score = np.zeros(6)
                score[:2], score[2 + j], score[4 + j] = z, 1, 1 + np.log(e) - z @ b
                total += SHARES[j] / 3 * np.outer(score, score) * np.exp(-e)
        return total

    whole = integrate.quad_vec(lambda x: information(np.exp(x)) * np.exp(x), -40, 5)[0]
    expected = np.linalg.inv(whole[:4, :4]).diagonal()[:2] / np.linalg.inv(whole).diagonal()[:2]
    found = relative_efficiency(b, COVS, shares=SHARES).weibull_vs_exponential
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def exact_cox(b, strata, shares):
    """Return the ratio of variances from the limit of the partial likelihood's information."""

    def information(t):
        total = 0
        for share, points in zip(shares, strata, strict=True):
            density = np.exp(points @ b - t * np.exp(points @ b)) / len(points)
            centred = points - density @ points / density.sum()
            total = total + share * (centred.T * density) @ centred
        return total

    pooled = sum(q * np.atleast_2d(np.cov(z.T, bias=True)) for q, z in zip(shares, strata, strict=True))  # fmt: skip
    whole = integrate.quad_vec(information, 0, 100, epsrel=1e-12)[0]
    return np.linalg.inv(pooled).diagonal() / np.linalg.inv(whole).diagonal()


def test_cox_within_strata_is_the_exact_ratio_to_second_order():
    b = np.array([0.002, -0.001])
    found = relative_efficiency(b, COVS, shares=SHARES).cox_vs_exponential
    np.testing.assert_allclose(1 - found, 1 - exact_cox(b, POINTS, SHARES), rtol=0.01)


def test_the_expansion_understates_cox_for_two_groups():
    exact = exact_cox(np.array([1.0]), [np.array([[0.0], [1.0]])], [1])[0]
    assert exact == pytest.approx(0.819, abs=5e-4)
    assert relative_efficiency(1, 0.25).cox_vs_exponential[0] == pytest.approx(0.779, abs=5e-4)


@given(st.floats(-8, 8), st.floats(-0.3, 0.3))
def test_units_and_identical_strata_change_nothing(log_unit, b):
    units = np.array([10**log_unit, 1])
    rescaled = COVS[0] * np.outer(units, units)
    found = relative_efficiency([b, 0.1] / units, [rescaled, rescaled], shares=[1, 4])
    np.testing.assert_allclose(found, relative_efficiency([b, 0.1], COVS[0]), rtol=1e-10)


def test_labels_are_matched():
    cov = pd.DataFrame(COVS[0], ["a", "b"], ["a", "b"])
    found = relative_efficiency(pd.Series({"b": 0.1, "a": 0.3}), cov)
    np.testing.assert_allclose(found.loc[["a", "b"]], relative_efficiency([0.3, 0.1], COVS[0]))


def test_strong_effects_warn():
    with pytest.warns(DataWarning, match="expansion about 0"):
        relative_efficiency(1.5, 0.25)


@pytest.mark.parametrize(
    ("params", "cov", "shares", "message"),
    [
        (np.nan, 1, None, "finite numbers"),
        ("a", 1, None, "finite numbers"),
        ([], 1, None, "one per covariate"),
        ([0.1, 0.2], 1, None, "2 by 2"),
        (0.1, [1, 2], None, "give shares="),
        (0.1, 0, None, "variance of 0"),
        (0.1, -1, None, "covariance matrix"),
        ([0.1, 0.2], [[1, 1], [1, 1]], None, "collinear"),
        ([0.1, 0.2], [[1, 0.5], [0, 1]], None, "symmetric"),
        (0.1, 1, [1, 1], "entry for each stratum"),
        (0.1, [1, 2, 3], [1, 1], "2 strata, but cov has 3"),
        (0.1, [1, 2], [1, 0], "positive size"),
        (pd.Series({"a": 0.1}), pd.DataFrame([[1]]), None, "a row and a column"),
    ],
)
def test_bad_input(params, cov, shares, message):
    with pytest.raises(ValueError, match=message):
        relative_efficiency(params, cov, shares=shares)
