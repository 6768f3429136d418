"""Proportional hazards, with an unspecified or a parametric baseline."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._base import pipeline
from ..._base.model import caller_variables, read_only
from ..._data.arrays import matrix_columns, sample_from_arrays, survival_outcome
from ..._formula import sample_from_formula
from ..._inference.covariance import Resampling
from ..._support.options import one_of
from ..parametric._estimation import LikelihoodEstimation
from ..parametric._likelihood import BASELINES, ParametricModel, baseline_options
from ._cox import CoxEstimation
from ._results import ParametricProportionalHazardsResults, ProportionalHazardsResults


def _options(baseline: str, ties: str, knots: Any) -> dict[str, Any]:
    one_of("ties", ties, ("efron", "breslow"))
    if one_of("baseline", baseline, ("cox", *BASELINES)) != "cox":
        return baseline_options(baseline, knots)
    if knots is not None:
        raise ValueError("Cox's baseline has no knots. Use baseline='piecewise' or 'spline'.")
    return {"baseline": baseline, "ties": ties}


class ProportionalHazards(ParametricModel):
    """Proportional hazards, with the formulas and the results of the additive models.

    The hazard is ``h0(t) exp(z'b)``. The Cox, Weibull and exponential baselines are Kay's (1976)
    models I to III, and with strata his models IV to VI. Most users build the model with
    ``from_formula``.

    Parameters
    ----------
    endog, exog, status, entry, strata, groups, weights, freq_weights, missing
        As for ``AdditiveHazards``.
    left : array_like, optional
        As for ``ParametricAdditiveHazards``; not with Cox's baseline.
    baseline : {"cox", "weibull", "exponential", "piecewise", "spline"}
        ``"cox"`` leaves it unspecified, and maximises the partial likelihood. Each stratum has
        its own baseline, and so its own Weibull shape.
    ties : {"efron", "breslow"}
        The approximation to the partial likelihood of tied events. Other baselines need none.
    knots : int or array_like, optional
        As for ``ParametricAdditiveHazards``.

    References
    ----------
    Cox, D. R. (1972). Regression models and life tables. Journal of the Royal Statistical Society B
    34, 187-220.

    Kay, R. (1976). Regression models and the analysis of censored survival data. PhD thesis,
    University of London, chapters 3 and 4.

    Examples
    --------
    >>> from addhaz import ProportionalHazards, datasets
    >>> data = datasets.load_leukemia()
    >>> model = ProportionalHazards.from_formula("Surv(time, event) ~ treated", data)
    >>> print(f"{model.fit().params['treated']:.4f}")
    -1.5721
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: Any = None,
        *,
        left: Any = None,
        entry: Any = None,
        strata: Any = None,
        groups: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        missing: str = "drop",
        baseline: str = "cox",
        ties: str = "efron",
        knots: Any = None,
    ) -> None:
        options = _options(baseline, ties, knots)
        if left is not None and baseline == "cox":
            raise ValueError(
                "The partial likelihood needs exact times. With left, use baseline='spline', or "
                "another parametric baseline."
            )
        sample = sample_from_arrays(
            survival_outcome(endog, status, entry, left),
            {"prop": matrix_columns(exog, "exog")},
            strata=strata,
            groups=groups,
            weights=weights,
            freq_weights=freq_weights,
            missing=missing,
        )
        self._setup(sample, **options)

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
        baseline: str = "cox",
        ties: str = "efron",
        knots: Any = None,
    ) -> ProportionalHazards:
        """Build the model from an R-style formula.

        Parameters
        ----------
        formula : str
            As for ``AdditiveHazards``. Every term multiplies the baseline, in ``prop()`` or not.
            A parametric baseline also takes ``Surv(left, right, type="interval2")``.
            With Cox's baseline, ``offset(x)`` adds x to the log hazard ratio.
        data, subset, weights, freq_weights, missing
            As for ``AdditiveHazards.from_formula``.
        baseline, ties, knots
            As for the class.

        Returns
        -------
        ProportionalHazards
        """
        options = _options(baseline, ties, knots)
        sample = sample_from_formula(
            formula,
            data,
            caller=caller_variables(),
            model=cls.__name__,
            outcome="survival" if baseline == "cox" else "interval",
            roles={None: "prop", "prop": "prop"},
            grouping=("strata", "cluster", "offset"),
            subset=subset,
            weights=weights,
            freq_weights=freq_weights,
            missing=missing,
        )
        if "offset" in sample.blocks and baseline != "cox":
            raise ValueError(
                f"{cls.__name__} does not take offset() terms with baseline={baseline!r}. "
                "Use baseline='cox'."
            )
        return cls._blank()._setup(sample, **options)

    @property
    def exog(self) -> np.ndarray:
        """The design matrix of the rows used."""
        return read_only(self._sample.blocks["prop"].values)

    def fit(
        self,
        cov_type: str | None = None,
        *,
        start_params: Any = None,
        maxiter: int = 200,
        n_boot: int = 1000,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> ProportionalHazardsResults | ParametricProportionalHazardsResults:
        """Maximise the likelihood, or the partial likelihood.

        Parameters
        ----------
        cov_type, start_params, maxiter, n_boot, rng, n_jobs, progress
            As for ``ParametricAdditiveHazards.fit``.

        Returns
        -------
        ProportionalHazardsResults or ParametricProportionalHazardsResults
            The first for Cox's baseline, and the second for any other.
        """
        resampling = Resampling(n_boot, rng, n_jobs, progress)
        options = {"start_params": start_params, "maxiter": maxiter}
        if self.baseline == "cox":
            found = pipeline.fit(CoxEstimation, self, cov_type, resampling, **options)
            return ProportionalHazardsResults(self, *found)
        found = pipeline.fit(LikelihoodEstimation, self, cov_type, resampling, **options)
        return ParametricProportionalHazardsResults(self, *found)
