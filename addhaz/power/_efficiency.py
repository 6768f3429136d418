"""Relative efficiencies of the Cox, Weibull and exponential estimates (Kay 1976, chapter 5)."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._support.warnings import DataWarning, warn

# The largest variance of the log hazard for which Kay uses the expansion: a ratio of 3 in hazard
# between two equal groups.
_LOCAL = np.log(3) ** 2 / 4


def relative_efficiency(params: Any, cov: Any = 1.0, *, shares: Any = None) -> pd.DataFrame:
    """Return what is lost by assuming less about the baseline of a proportional hazards model.

    These are Kay's large-sample variance ratios for uncensored data. With one covariate and
    ``v = params ** 2 * cov``, Cox against exponential is ``exp(-v)``, Weibull against exponential
    is ``1 / (1 + 6 v / pi ** 2)``, and Cox against Weibull is their ratio. With more, ``cov``
    gives way to the covariate's variance given the others.

    Parameters
    ----------
    params : float, array_like or Series
        The true log hazard ratio of each covariate.
    cov : float, array_like or DataFrame, default 1
        The variance of the covariate, or the covariance matrix of the covariates (not that of
        the estimates). A 0/1 covariate with equal groups has variance 0.25. With ``shares``,
        a list with one variance or matrix for each stratum.
    shares : array_like, optional
        The sizes of the strata, in any unit, for models with a baseline in each stratum.

    Returns
    -------
    DataFrame
        A row for each coefficient, and the columns ``cox_vs_exponential``, ``cox_vs_weibull``
        and ``weibull_vs_exponential``.

    Warns
    -----
    DataWarning
        If the effects are too strong for the Cox figures, which are an expansion about 0.

    References
    ----------
    Kay, R. (1976). Regression models and the analysis of censored survival data. PhD thesis,
    University of London, sections 5.3 to 5.5.

    Examples
    --------
    >>> relative_efficiency(0.5).round(3)
       cox_vs_exponential  cox_vs_weibull  weibull_vs_exponential
    0               0.779           0.897                   0.868
    """
    names = params.index if isinstance(params, pd.Series) else None
    effects = np.atleast_1d(_numbers("params", params))
    if effects.ndim > 1 or not effects.size:
        raise ValueError("params must be one log hazard ratio, or a list with one per covariate.")
    weights = np.ones(1) if shares is None else _numbers("shares", shares)
    if weights.ndim != 1 or not weights.size or (weights <= 0).any():
        raise ValueError("shares must be a list with a positive size for each stratum.")
    weights = weights / weights.sum()
    if shares is not None and (isinstance(cov, pd.DataFrame) or not np.iterable(cov)):
        raise ValueError("With shares, cov must be a list with an entry for each stratum.")
    within = [_matrix(c, len(effects), names) for c in ([cov] if shares is None else cov)]
    if len(within) != len(weights):
        raise ValueError(
            f"shares has {len(weights)} strata, but cov has {len(within)}. Give a variance or a "
            "matrix for each."
        )

    # The ratios do not depend on the covariates' units, so work in standard deviations.
    sd = np.sqrt(np.abs(np.tensordot(weights, within, 1).diagonal()))
    if not sd.all():
        raise ValueError("A covariate has a variance of 0, so it has no estimate. Leave it out.")
    strata, effects = np.array(within) / np.outer(sd, sd), effects * sd
    pooled = np.tensordot(weights, strata, 1)
    if (
        not np.allclose(strata, strata.transpose(0, 2, 1), rtol=0, atol=1e-8)
        or np.linalg.eigvalsh(strata).min() < -1e-10
        or np.linalg.eigvalsh(pooled).min() < 1e-10
    ):
        raise ValueError(
            "cov must be a symmetric covariance matrix of covariates that are not collinear. "
            "Check it, or leave a covariate out."
        )
    exponential = np.linalg.inv(pooled)
    # In each stratum, the covariances with the log hazard, and its variance.
    slopes = strata @ effects
    spread = slopes @ effects
    lost_to_shapes = (slopes.T * weights / (np.pi**2 / 6 + spread)) @ slopes
    weibull = exponential.diagonal() / np.linalg.inv(pooled - lost_to_shapes).diagonal()
    cox = np.exp(-weights @ (slopes @ exponential) ** 2 / exponential.diagonal())
    if weights @ spread > _LOCAL * (1 + 1e-9):
        warn(
            f"The log hazard has variance {weights @ spread:.3g}, and the Cox efficiencies are an "
            f"expansion about 0 that is a rough guide beyond {_LOCAL:.1f}. Simulate instead.",
            DataWarning,
        )
    return pd.DataFrame(
        {
            "cox_vs_exponential": cox,
            "cox_vs_weibull": cox / weibull,
            "weibull_vs_exponential": weibull,
        },
        index=names,
    )


def _numbers(name: str, values: Any) -> np.ndarray:
    try:
        out = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        out = np.array(np.nan)
    if not np.isfinite(out).all():
        raise ValueError(f"{name} must hold finite numbers, not {values!r}.")
    return out


def _matrix(cov: Any, size: int, names: pd.Index | None) -> np.ndarray:
    """Return one stratum's covariance matrix, in the order of the coefficients."""
    if names is not None and isinstance(cov, pd.DataFrame):
        if not (names.isin(cov.index).all() and names.isin(cov.columns).all()):
            raise ValueError(
                f"cov must have a row and a column for each of {list(names)}. Rename them, or "
                "pass an array."
            )
        cov = cov.loc[names, names]
    matrix = np.atleast_2d(_numbers("cov", cov))
    if matrix.shape != (size, size):
        raise ValueError(
            f"params has {size} coefficient(s), so cov must be a {size} by {size} matrix, not "
            f"{matrix.shape}. For strata, give shares= as well."
        )
    return matrix
