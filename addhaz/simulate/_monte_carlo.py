"""Bias, standard errors and coverage of any fit on any generator."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._inference.prediction import normal_quantile
from .._support.options import count, listing
from .._support.parallel import replicate, seeds
from .._support.warnings import ConvergenceWarning, warn


@dataclass(frozen=True, repr=False, eq=False)
class MonteCarloResults:
    """The outcome of ``monte_carlo``.

    Attributes
    ----------
    truth : Series
        The true values.
    estimates, standard_errors, covered : DataFrame
        A row for each replicate that was fitted, indexed by its number.
    n_reps, n_failed : int
        The replicates drawn, and those of them that could not be fitted.
    errors, warnings : dict
        How many replicates failed with each message, and gave each class of warning.
    """

    truth: pd.Series
    estimates: pd.DataFrame
    standard_errors: pd.DataFrame
    covered: pd.DataFrame
    n_reps: int
    n_failed: int
    errors: dict[str, int]
    warnings: dict[str, int]

    def summary_frame(self) -> pd.DataFrame:
        """Return the performance of each parameter, over the replicates that were fitted.

        Returns
        -------
        DataFrame
            ``truth``, ``mean``, ``bias`` and its Monte Carlo error ``bias_se``,
            ``empirical_sd``, ``mean_se``, ``coverage`` and ``n_failed``.
        """
        mean, spread = self.estimates.mean(), self.estimates.std()
        return pd.DataFrame(
            {
                "truth": self.truth,
                "mean": mean,
                "bias": mean - self.truth,
                "bias_se": spread / np.sqrt(len(self.estimates)),
                "empirical_sd": spread,
                "mean_se": self.standard_errors.mean(),
                "coverage": self.covered.mean(),
                "n_failed": self.n_failed,
            }
        )

    def __repr__(self) -> str:
        table = self.summary_frame().drop(columns="n_failed")
        lines = [f"Monte Carlo study: {self.n_reps:,} replicates, {self.n_failed:,} failed"]
        lines.append(table.to_string(float_format="{:.4g}".format))
        lines += [f"{n:,} failed: {message}" for message, n in list(self.errors.items())[:5]]
        lines += [f"{n:,} gave a {name}" for name, n in self.warnings.items()]
        return "\n".join(lines)


def monte_carlo(
    generate: Callable[..., Any],
    fit: Callable[[Any], Any],
    truth: Mapping[str, float],
    n_reps: int = 1000,
    *,
    alpha: float = 0.05,
    rng: Any = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> MonteCarloResults:
    """Fit many synthetic data sets, and compare the estimates with the truth.

    Parameters
    ----------
    generate : callable
        Called as ``generate(rng=generator)``; returns one data set.
    fit : callable
        Takes a data set, and returns anything with labelled ``params`` and ``bse``. Its
        ``conf_int(alpha)`` is used if it has one. A replicate fails if ``fit`` raises a
        ``ValueError``, ``ArithmeticError`` or ``RuntimeError``, reports ``converged=False``,
        or gives an estimate or interval that is NaN.
    truth : dict or Series
        The true value of each parameter to study.
    n_reps : int, default 1000
        The number of replicates.
    alpha : float, default 0.05
        Coverage is that of intervals of level ``1 - alpha``.
    rng : int or numpy.random.Generator, optional
        The seed.
    n_jobs : int, optional
        The number of processes; -1 uses every core. It never changes the result.
    progress : bool, default True
        Show a progress bar once the study has run for a few seconds.

    Returns
    -------
    MonteCarloResults

    Warns
    -----
    ConvergenceWarning
        If any replicate failed.

    Examples
    --------
    >>> from functools import partial
    >>> from addhaz import AdditiveHazards, simulate
    >>> generate = partial(simulate.additive_hazards, 200, {"z": 0.5}, followup=2)
    >>> def fit(data):
    ...     return AdditiveHazards.from_formula("Surv(time, event) ~ z", data).fit()
    >>> study = simulate.monte_carlo(generate, fit, {"z": 0.5}, n_reps=20, rng=0)
    >>> study.summary_frame().loc["z", ["truth", "mean", "bias_se"]].round(2).to_dict()
    {'truth': 0.5, 'mean': 0.57, 'bias_se': 0.04}
    """
    true = pd.Series(truth, dtype=float)
    normal_quantile(alpha)
    task = functools.partial(_one_replicate, generate, fit, list(true.index), alpha)
    inputs = seeds(rng, count("n_reps", n_reps, 2))
    outcomes = replicate(task, inputs, n_jobs=n_jobs, progress=progress, label="Monte Carlo")
    fitted = {i: value for i, value in enumerate(outcomes.values) if value is not None}
    if not fitted:
        raise ValueError(f"Every replicate failed: {outcomes.commonest_error}")
    if outcomes.n_failed:
        warn(
            f"{outcomes.n_failed:,} of {n_reps:,} replicates failed, and the figures describe the "
            f"rest. The commonest reason: {outcomes.commonest_error}",
            ConvergenceWarning,
        )
    estimates, errors, lower, upper = (
        pd.DataFrame(part, list(fitted), true.index) for part in np.stack(list(fitted.values()), 1)
    )
    return MonteCarloResults(
        true,
        estimates,
        errors,
        (lower <= true) & (upper >= true),
        n_reps,
        outcomes.n_failed,
        dict(outcomes.errors.most_common()),
        dict(outcomes.warnings.most_common()),
    )


def _one_replicate(
    generate: Callable[..., Any],
    fit: Callable[[Any], Any],
    names: list[Any],
    alpha: float,
    seed: Any,
) -> np.ndarray:
    """Return the estimates, standard errors and both limits."""
    results = fit(generate(rng=np.random.default_rng(seed)))
    if not getattr(results, "converged", True):
        raise ValueError("the fit did not converge")
    params = pd.Series(results.params)
    places = params.index.get_indexer(names)
    if (places < 0).any():
        absent = [name for name, place in zip(names, places, strict=True) if place < 0]
        raise ValueError(
            f"the fit has no parameter {listing(absent)}, only {listing(params.index)}"
        )
    estimate, se = params.to_numpy(dtype=float), np.asarray(pd.Series(results.bse), dtype=float)
    if hasattr(results, "conf_int"):
        limits = np.asarray(results.conf_int(alpha), dtype=float).T
    else:
        limits = estimate + normal_quantile(alpha) * np.array([-se, se])
    out = np.vstack([estimate, se, limits])[:, places]
    if np.isnan(out[[0, 2, 3]]).any():
        raise ValueError("an estimate or its interval is not a number")
    return out
