"""The modified residuals of an uncensored exponential regression."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._base.protocol import specification
from .._base.rows import mass_of, strata_of
from .._data.intervals import in_intervals
from ..models.proportional._results import ParametricProportionalHazardsResults


def modified_residuals(results: Any) -> pd.Series:
    """Return Cox-Snell residuals, corrected to be nearer a unit exponential sample.

    With H the hat matrix of the covariates and strata, h its diagonal and b = H h / 2, a crude
    residual R has mean ``1 + a`` and mean square ``2 + c`` to order 1/n, where ``a = b - h / 2``
    and ``c = 4 (b - h)``. The modified residual is ``(R / (1 - l)) ** (1 + k)``, with
    ``k = 2 a - c / 2`` and ``l = (1 - w) c / 2 - (3 - 2 w) a``, w being Euler's constant
    (Cox and Snell 1968; Kay 1976, section 6.2).

    Parameters
    ----------
    results : results
        A fit of ``ProportionalHazards`` with ``baseline="exponential"``, with or without strata,
        to uncensored times.

    Returns
    -------
    Series
        On the index of the rows used.

    References
    ----------
    Cox, D. R. and Snell, E. J. (1968). A general definition of residuals. Journal of the Royal
    Statistical Society B 30, 248-275.

    Kay, R. (1976). Regression models and the analysis of censored survival data. PhD thesis,
    University of London, section 6.2.

    Examples
    --------
    >>> from addhaz import ProportionalHazards, datasets, stats
    >>> relapsed = datasets.load_leukemia().query("event == 1")
    >>> formula = "Surv(time, event) ~ treated"
    >>> results = ProportionalHazards.from_formula(formula, relapsed, baseline="exponential").fit()
    >>> stats.modified_residuals(results).agg(["mean", "std"]).round(2).to_dict()
    {'mean': 0.98, 'std': 0.71}
    """
    fitted = isinstance(results, ParametricProportionalHazardsResults)
    if not fitted or results.model.baseline != "exponential":
        raise ValueError(
            "Modified residuals are for ProportionalHazards with baseline='exponential'. For "
            "other fits, use cox_snell_residuals."
        )
    sample = specification(results.model).sample.require_rows()
    censored = not sample.outcome["event"].all() or in_intervals(sample.outcome)
    if censored or sample.weights is not None:
        raise ValueError(
            "Modified residuals need uncensored times and no sampling weights. Use "
            "cox_snell_residuals."
        )
    copies, strata = mass_of(sample), strata_of(sample)
    sizes = np.bincount(strata, copies)

    def stratum_mean(values: np.ndarray) -> np.ndarray:
        return (np.bincount(strata, copies * values) / sizes)[strata]

    z = sample.blocks["prop"].values.T
    centred = np.reshape([column - stratum_mean(column) for column in z], z.shape).T
    root = np.sqrt(copies)[:, None]
    basis = np.linalg.qr(centred * root)[0] / root
    leverage = 1 / sizes[strata] + (basis**2).sum(axis=1)
    bias = (stratum_mean(leverage) + basis @ (basis.T @ (copies * leverage))) / 2
    mean, square = bias - leverage / 2, 4 * (bias - leverage)
    shrink = (1 - np.euler_gamma) * square / 2 - (3 - 2 * np.euler_gamma) * mean
    return (results.cox_snell_residuals / (1 - shrink)) ** (1 + 2 * mean - square / 2)
