"""What the Cox and the grouped-time models share: inference from one concave likelihood."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._base import nesting
from .._base.maximum import MaximumResults
from .._base.results import describe_sample
from .._engines.risk_sets.problem import Problem
from .._engines.solvers.linear import Unidentified
from .._formula import Sample
from .._inference import covariance
from .._inference import thin_data as sparsity
from .._inference.few_events import Outcome
from .._inference.hypothesis import HypothesisTest
from .._inference.identification import unidentified_column
from .._support.options import listing
from .._support.warnings import ConvergenceWarning, DataWarning, warn

_FEW_EVENTS_PER_PARAMETER = 4


def problem_of(sample: Sample, z: np.ndarray | None, strata: np.ndarray | None) -> Problem:
    """Return a sample's rows as the estimators take them; ``z`` is (rows, columns)."""
    nothing, outcome = np.empty((0, len(sample))), sample.outcome
    return Problem(
        outcome["time"],
        outcome["event"].view(np.int8),
        nothing if z is None else z.T,
        nothing,
        outcome.get("entry"),
        strata,
        sample.groups,
        sample.weights,
        sample.freq_weights,
    )


def starting_values(start_params: Any, names: Sequence[str]) -> np.ndarray | None:
    """Return the user's starting values in the order of ``params``."""
    if start_params is None:
        return None
    try:
        if hasattr(start_params, "keys") and len(start_params) == len(names):
            start_params = [start_params[name] for name in names]
        values = np.atleast_1d(np.asarray(start_params, dtype=float))
    except (KeyError, TypeError, ValueError):
        values = np.array([np.nan])
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise ValueError(f"start_params must have a finite value for each of {listing(names, 20)}.")
    return values


def unidentified(error: Unidentified, names: Sequence[str], sample: Sample) -> ValueError:
    """Name the column that the others, or the baseline, already stand for."""
    cause = "is constant among those at risk at each time"
    cause += ", given the strata" * (sample.strata is not None)
    if error.partners:
        cause = f"is collinear with {listing(names[j] for j in error.partners)}"
    return unidentified_column(sample, names[error.column], cause)


def failure(runaway: Sequence[str]) -> str:
    """Say why there is no maximum, given the coefficients that were heading for infinity."""
    if not runaway:
        return "The fit did not converge. Raise maxiter, or simplify the model."
    return (
        f"The fit did not converge: the events are separated perfectly by {listing(runaway)}, so "
        "there is no finite estimate. Merge levels that have no events, or remove the term."
    )


def inference(
    sample: Sample,
    cov_type: str | None,
    resampling: covariance.Resampling,
    *,
    params: np.ndarray,
    n_main: int,
    llf: float,
    trouble: str | None,
    events: float,
    person_time: float,
    information: Callable[[], np.ndarray],
    influence: Callable[[], np.ndarray],
    refit: covariance.Refit,
    facts: list[list[str]],
    notes: list[str],
    observed: np.ndarray | None = None,
) -> dict[str, Any]:
    """Choose the covariance, warn of a doubtful fit, and return the results' record.

    ``params`` holds the ``n_main`` coefficients, and then any parameters of the baseline.
    ``observed`` flags the rows whose events count, if not all do.
    """
    cov_type, size = covariance.choose(cov_type, sample, "information"), len(params)
    doubts: list[str] = []
    more: list[str] = []
    if trouble:
        doubts = [f"{trouble} The estimates are not a maximum, and have no standard errors."]
        warn(doubts[0], ConvergenceWarning)
    elif events < _FEW_EVENTS_PER_PARAMETER * n_main:
        doubts = [
            f"The model has {events:g} event(s) for {n_main} coefficient(s), too few to trust "
            "their standard errors."
        ]
        warn(doubts[0], DataWarning)
    if trouble or not size:
        cov = np.full((size, size), np.nan)
    elif cov_type == "information":
        cov = information()
    elif cov_type == "jackknife":
        cov = covariance.jackknife(sample, refit, resampling)
    elif cov_type == "bootstrap":
        cov, more = covariance.bootstrap(sample, refit, resampling)
    else:
        values = influence()
        cov = values @ values.T
    if cov_type != "information" or sample.groups is not None:
        more += covariance.cautions(sample, cov_type != "information", n_main)
    failed = sample.outcome["event"] if observed is None else observed
    outcomes = [] if doubts else [Outcome("", failed > 0, list(sample.blocks))]
    more += sparsity.doubts(sample, cov_type != "information", outcomes)
    if sample.weights is not None:
        if cov_type == "information":
            more.append("This covariance treats the sampling weights as counts of subjects.")
        more.append("The log-likelihood and AIC depend on the scale of the sampling weights.")
    cov = (cov + cov.T) / 2
    return {
        "params": params[:n_main],
        "cov": cov[:n_main, :n_main],
        "all_params": params,
        "all_cov": cov,
        "cov_type": cov_type,
        "nobs": int(sample.total(np.ones(len(sample)))),
        "n_events": int(events),
        "llf": float(llf),
        "converged": not trouble,
        "facts": [
            *describe_sample(sample, events, person_time),
            *facts,
            ["AIC", f"{2 * (size - llf):.1f}"],
            ["Converged", "NO" if trouble else "yes"],
        ],
        "notes": [*doubts, *sample.notes, *notes, *more],
    }


class ConcaveResults(MaximumResults):
    """Results whose record comes from ``inference``."""

    # The block of the sample that holds the covariates.
    _block: str

    @property
    def _n_params(self) -> int:
        return len(self._record["all_params"])

    def _obstacle(self, restricted: Any) -> str | None:
        """Say what, other than its terms, keeps a fit from being a special case of this one."""
        raise NotImplementedError

    def compare_lr_test(self, restricted: Any) -> HypothesisTest:
        """Test a nested model against this one by the likelihood ratio.

        Parameters
        ----------
        restricted : results
            A fit, to the same rows, of a special case of this model. Anything else is refused.

        Returns
        -------
        HypothesisTest
        """
        if type(restricted) is not type(self):
            raise ValueError("restricted must be the results of a model with the same likelihood.")
        wide, narrow = self._sample, restricted._sample
        nesting.require_same_rows(wide, narrow)
        if not (self.converged and restricted.converged):
            raise ValueError("One of the two fits did not converge, so they cannot be compared.")
        obstacle = self._obstacle(restricted)
        df = len(self._record["all_params"]) - len(restricted._record["all_params"])
        if df < 1 and not obstacle:
            raise ValueError(
                "restricted must have fewer parameters: call general.compare_lr_test(restricted)."
            )
        large, small = (sample.blocks[self._block].values for sample in (wide, narrow))
        if not obstacle and not nesting.spans(large, small, strata_of(wide)):
            obstacle = "the restricted one has terms that the general one lacks"
        if obstacle:
            raise ValueError(f"The models are not nested: {obstacle}.")
        statistic = max(2 * (self.llf - restricted.llf), 0.0)
        return HypothesisTest(
            "Likelihood-ratio test of the restricted model",
            statistic,
            float(special.chdtrc(df, statistic)),
            df,
            f"chi-square, {df} df",
        )

    def predict(self, newdata: Any = None) -> pd.Series:
        """Return the linear predictor z'b, which is not centred.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            By default, the rows used in the fit.

        Returns
        -------
        Series
            NaN for a row with a missing covariate.
        """
        rows = self._new_rows(newdata, None, need_strata=False)
        return pd.Series(rows.spread(rows.blocks[self._block] @ self._record["params"]), rows.index)

    def _counted(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's observed and expected events."""
        raise NotImplementedError

    def _row_influences(self) -> np.ndarray:
        """Return (rows, coefficients): the effect on the estimates of a unit of each weight."""
        raise NotImplementedError

    @property
    def martingale_residuals(self) -> pd.Series:
        """Each row's observed less expected events."""
        self._warn_unless_converged()
        observed, expected = self._counted()
        return pd.Series(observed - expected, self._sample.index)

    @property
    def cox_snell_residuals(self) -> pd.Series:
        """Each row's expected events: its fitted hazard, summed over its time at risk."""
        self._warn_unless_converged()
        return pd.Series(self._counted()[1], self._sample.index)

    @property
    def dfbeta(self) -> pd.DataFrame:
        """To first order, the estimates less those without the row (or one copy of it)."""
        self._require_maximum("dfbeta")
        values, weights = self._row_influences(), self._sample.weights
        values = values if weights is None else values * weights[:, None]
        return pd.DataFrame(values, self._sample.index, self._names)


def strata_of(sample: Sample) -> np.ndarray:
    """Return each row's stratum, which is 0 in a model without any."""
    return np.zeros(len(sample), np.intp) if sample.strata is None else sample.strata


def refines(fine: Sample, coarse: Sample) -> bool:
    """Say whether each stratum of ``fine`` lies within one of ``coarse``."""
    pairs = np.unique([strata_of(fine), strata_of(coarse)], axis=1)
    return len(set(pairs[0])) == pairs.shape[1]
