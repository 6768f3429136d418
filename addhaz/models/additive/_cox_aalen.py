"""The Cox-Aalen model: Aalen's additive hazard, multiplied by Cox's risk score."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._base import pipeline
from ..._base.model import caller_variables, parameters_of, read_only
from ..._base.pipeline import Covariance
from ..._base.record import Note, ParameterInfo, caution, description
from ..._data.arrays import matrix_columns, sample_from_arrays, split_columns
from ..._data.new_rows import check_tau
from ..._data.sample import Block
from ..._engines.least_squares.cox_aalen import CoxAalenEstimator
from ..._engines.solvers.linear import Unidentified
from ..._formula import sample_from_formula
from ..._inference.covariance import Resampling
from ..._support.options import check_cells, count, listing
from ..._support.warnings import ConvergenceWarning, DataWarning, warn
from .._concave import failure, few_events_for, starting_values
from ._cox_aalen_results import CoxAalenResults
from ._least_squares import LeastSquaresEstimation, LeastSquaresModel

# Ties matter once they shrink an effect by this share, and by this many standard errors, at which
# a 95% interval covers 93%.
_SHRINKAGE, _BIAS = 0.025, 0.4


class CoxAalen(LeastSquaresModel):
    """Effects that add to the hazard and change with time, beside effects that multiply it.

    The hazard is ``x'a(t) exp(w'b)``, and the cumulative coefficients, the integrals of a(t), are
    left unspecified. Without w this is Aalen's model; with only an intercept in x it is Cox's,
    with Breslow's ties. Each stratum has its own intercept curve. Most users build the model with
    ``from_formula``.

    Parameters
    ----------
    endog, exog, status, entry, strata, groups, weights, freq_weights, missing
        As for ``AdditiveHazards``.
    prop : list of str or int, optional
        The names or positions of the columns of ``exog`` that multiply the hazard.

    References
    ----------
    Scheike, T. H. and Zhang, M.-J. (2002). An additive-multiplicative Cox-Aalen regression model.
    Scandinavian Journal of Statistics 29, 75-88.

    Examples
    --------
    >>> from addhaz import CoxAalen, datasets
    >>> data = datasets.load_prostate()
    >>> results = CoxAalen.from_formula("Surv(time, death) ~ hx + prop(rx)", data).fit()
    >>> results.params.round(3).to_dict()
    {'prop(rx)': -0.135}
    >>> results.cumulative_coefficients([12, 36])["hx"].round(3).tolist()
    [0.161, 0.291]
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: Any = None,
        *,
        prop: Sequence[str | int] | None = None,
        entry: Any = None,
        strata: Any = None,
        groups: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        missing: str = "drop",
    ) -> None:
        columns = matrix_columns(exog, "exog")
        varying, multiplying = split_columns(columns, prop, "prop")
        sample = sample_from_arrays(
            {"time": ("endog", endog), "event": ("status", status), "entry": ("entry", entry)},
            {"varying": varying, "prop": multiplying},
            strata=strata,
            groups=groups,
            weights=weights,
            freq_weights=freq_weights,
            missing=missing,
        )
        self._setup(sample, columns=list(columns))

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        weights: Any = None,
        freq_weights: Any = None,
        missing: str = "drop",
    ) -> CoxAalen:
        """Build the model from an R-style formula.

        Parameters
        ----------
        formula : str
            As in ``Surv(time, event) ~ stage + prop(treated)``. A term multiplies the hazard if
            one of its variables is in ``prop()``. Otherwise it adds, and varies with time.
        data, subset, weights, freq_weights, missing
            As for ``AdditiveHazards.from_formula``.

        Returns
        -------
        CoxAalen
        """
        sample = sample_from_formula(
            formula,
            data,
            caller=caller_variables(),
            model=cls.__name__,
            outcome="survival",
            roles={None: "varying", "prop": "prop"},
            subset=subset,
            weights=weights,
            freq_weights=freq_weights,
            missing=missing,
        )
        return cls._blank()._setup(sample)

    def _constant(self) -> Block:
        return self._sample.blocks["prop"]

    @cached_property
    def _parameters(self) -> list[ParameterInfo]:
        return parameters_of(self._constant(), "log hazard ratio")

    @property
    def exog(self) -> np.ndarray:
        """The design matrix of the rows used, for the terms that multiply the hazard."""
        return read_only(self._constant().values)

    def fit(
        self,
        cov_type: str | None = None,
        *,
        tau: float | None = None,
        start_params: Any = None,
        maxiter: int = 200,
        n_boot: int = 1000,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> CoxAalenResults:
        """Estimate the log hazard ratios and the cumulative coefficients.

        Parameters
        ----------
        cov_type, tau, n_boot, rng, n_jobs, progress
            As for ``AdditiveHazards.fit``. The jackknife refits.
        start_params : array_like or Series, optional
            Where to start the log hazard ratios. By default, and if it is absurdly far out, at 0.
        maxiter : int, default 200
            The most steps of Newton's method.

        Returns
        -------
        CoxAalenResults
        """
        tau, varying = check_tau(tau, self._sample), len(self._varying().names)
        q = varying + max(len(self._sample.strata_levels), 1) if varying else 1
        check_cells(
            "The time-varying part",
            q * (q + 2 * len(self.exog_names)) * len(self._sample) // 4,
            "Use fewer strata, or put more terms in prop().",
        )
        start = starting_values(start_params, self.exog_names)
        estimator = CoxAalenEstimator(start=start, maxiter=count("maxiter", maxiter))
        resampling = Resampling(n_boot, rng, n_jobs, progress)
        found = pipeline.fit(
            CoxAalenEstimation, self, cov_type, resampling, tau=tau, estimator=estimator
        )
        return CoxAalenResults(self, *found)


class CoxAalenEstimation(LeastSquaresEstimation):
    """The root of the estimating equations."""

    def __init__(self, model: CoxAalen, tau: float | None, estimator: CoxAalenEstimator) -> None:
        super().__init__(model, tau, estimator=estimator)
        fit = self.solved[0]
        self.converged = fit.converged
        self.refit = functools.partial(replace(estimator, start=self.params).refit, self.problem)
        self.facts.append(["Converged", "yes" if fit.converged else "NO"])
        if len(self.params):
            text = (
                "The cumulative coefficients are those where every prop() term is 0. The supremum "
                "tests are taken where those terms are at their mean over the events."
            )
            self.notes = [description(text), *self.notes]
        if fit.converged:
            self.doubts = few_events_for(self.events[0], len(self.params))
        else:
            text = failure([])
            if runaway := [model.exog_names[j] for j in np.flatnonzero(fit.runaway)]:
                text = (
                    f"The fit did not converge: the hazard ratios of {listing(runaway)} grow too "
                    "extreme to compute. Merge levels that have no events, transform a covariate "
                    "that has outliers, or use fewer time-varying terms."
                )
            text += " The estimates are not a solution, and have no standard errors."
            warn(text, ConvergenceWarning)
            self.doubts = [Note("failure", text)]
        if self.doubts:
            self.outcomes = []

    def _unidentified(self, error: Unidentified) -> ValueError:
        name = self.model.exog_names[error.column] if error.block == "z" else ""
        if not any(name.startswith(f"prop({t})") for t in self.model._varying().terms):
            return super()._unidentified(error)
        return ValueError(
            f"{name!r} is also a time-varying term, and the two cannot be told apart. A covariate "
            "either adds to the hazard or multiplies it: remove one of them."
        )

    def diagnose(self, found: Covariance, by_unit: bool) -> list[Note]:
        """Warn of heavy ties, and of a time-varying term that has a level without events."""
        return [*self._ties(found), *self._eventless()] if self.converged else []

    def _ties(self, found: Covariance) -> list[Note]:
        share, errors = self.solved[0].shrinkage(), np.sqrt(found.matrix.diagonal())
        if share < _SHRINKAGE or not (share * np.abs(self.params) > _BIAS * errors).any():
            return []
        text = (
            "So many events are tied that the log hazard ratios are too near 0, by roughly "
            f"{share:.0%} or more, as with Breslow's ties in Cox's model. Use finer times, or fit "
            "GroupedHazards with link='cloglog' and the time-varying terms in strata()."
        )
        return [caution(text, DataWarning)]

    def _eventless(self) -> list[Note]:
        column = self.solved[0].eventless()
        if column is None:
            return []
        self.outcomes = []
        text = (
            f"There are no events at some level of {self.model._varying().names[column]!r}, or in "
            "some combination with the terms before it. Its standard error leaves out that group, "
            "and may be far too small. Merge rare levels."
        )
        return [caution(text, DataWarning)]
