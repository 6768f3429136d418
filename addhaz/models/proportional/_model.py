"""Proportional hazards, with an unspecified or a parametric baseline."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._base import pipeline
from ..._base.model import caller_variables, read_only
from ..._data.arrays import matrix_columns, sample_from_arrays, survival_outcome
from ..._data.causes import check_censoring_groups, code_causes, find_cause
from ..._data.sample import Sample
from ..._formula import sample_from_formula
from ..._inference.covariance import Resampling
from ..._support.options import listing, one_of
from ..parametric._estimation import LikelihoodEstimation
from ..parametric._likelihood import BASELINES, ParametricModel, baseline_options
from ._cox import CoxEstimation
from ._fine_gray import FineGrayEstimation, FineGrayResults
from ._results import ParametricProportionalHazardsResults, ProportionalHazardsResults


def _options(baseline: str, ties: str, knots: Any) -> dict[str, Any]:
    one_of("ties", ties, ("efron", "breslow"))
    if one_of("baseline", baseline, ("cox", *BASELINES)) != "cox":
        return baseline_options(baseline, knots)
    if knots is not None:
        raise ValueError("Cox's baseline has no knots. Use baseline='piecewise' or 'spline'.")
    return {"baseline": baseline, "ties": ties}


def _is_fine_gray(hazard: Any, baseline: str, cause: Any, censored: Any, censoring: Any) -> bool:
    """Say whether the outcome has causes, and check the options that need them."""
    if hazard == "cause-specific":
        raise ValueError(
            "For a cause-specific hazard, leave out hazard= and make the one cause the event, as "
            "with Surv(time, cause == 1)."
        )
    if one_of("hazard", hazard, (None, "subdistribution")) is None:
        if cause is not None or censoring is not None or not np.array_equal(censored, 0):
            raise ValueError(
                "cause, censored and censoring belong to hazard='subdistribution'. For a "
                "cause-specific hazard, make the cause the event, as with Surv(time, cause == 1)."
            )
    elif baseline != "cox":
        raise ValueError("hazard='subdistribution' needs baseline='cox'.")
    return hazard is not None


def _fine_gray_options(sample: Sample, cause: Any, censored: Any) -> dict[str, Any]:
    """Code the sample's causes, and find the one to fit."""
    if "offset" in sample.blocks:
        raise ValueError("ProportionalHazards does not take offset() terms with a subdistribution.")
    levels = code_causes(sample, censored)
    if np.ndim(cause) or (cause is None and len(levels) > 1):
        raise ValueError(f"Say which one cause to model, with cause= one of {listing(levels)}.")
    check_censoring_groups(sample)
    code = 1 if cause is None else find_cause(cause, levels)
    return {"hazard": "subdistribution", "fitted": [code]}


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
        As for ``ParametricAdditiveHazards``. Cox's baseline does not take it.
    baseline : {"cox", "weibull", "exponential", "piecewise", "spline"}
        ``"cox"`` leaves it unspecified, and maximises the partial likelihood. Each stratum has
        its own baseline, and so its own Weibull shape.
    ties : {"efron", "breslow"}
        The approximation to the partial likelihood of tied events. Other baselines need none.
    knots : int or array_like, optional
        As for ``ParametricAdditiveHazards``.
    hazard : {None, "subdistribution"}
        ``"subdistribution"`` gives Fine and Gray's (1999) model for one of several competing
        causes, which ``status`` then holds. Its default covariance is the robust one.
    cause : optional
        For that model, the cause of interest.
    censored, censoring
        For that model, as for ``CompetingRisksAH``.

    References
    ----------
    Cox, D. R. (1972). Regression models and life tables. Journal of the Royal Statistical Society B
    34, 187-220.

    Fine, J. P. and Gray, R. J. (1999). A proportional hazards model for the subdistribution of a
    competing risk. Journal of the American Statistical Association 94, 496-509.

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
        hazard: str | None = None,
        cause: Any = None,
        censored: Any = 0,
        censoring: Any = None,
    ) -> None:
        options = _options(baseline, ties, knots)
        if left is not None and baseline == "cox":
            raise ValueError(
                "The partial likelihood needs exact times. With left, use baseline='spline', or "
                "another parametric baseline."
            )
        outcome = survival_outcome(endog, status, entry, left)
        if fine_gray := _is_fine_gray(hazard, baseline, cause, censored, censoring):
            if status is None:
                raise ValueError("status must hold each row's cause, or the censoring code.")
            outcome["cause"] = outcome.pop("event")
        sample = sample_from_arrays(
            outcome,
            {"prop": matrix_columns(exog, "exog")},
            strata=strata,
            groups=groups,
            weights=weights,
            freq_weights=freq_weights,
            missing=missing,
            extra_columns={"censoring": censoring},
        )
        options |= _fine_gray_options(sample, cause, censored) if fine_gray else {}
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
        hazard: str | None = None,
        cause: Any = None,
        censored: Any = 0,
        censoring: str | None = None,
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
        baseline, ties, knots, hazard, cause, censored
            As for the class.
        censoring : str, optional
            As for ``CompetingRisksAH.from_formula``.

        Returns
        -------
        ProportionalHazards
        """
        options = _options(baseline, ties, knots)
        fine_gray = _is_fine_gray(hazard, baseline, cause, censored, censoring)
        sample = sample_from_formula(
            formula,
            data,
            caller=caller_variables(),
            model=cls.__name__,
            outcome="competing" if fine_gray else "survival" if baseline == "cox" else "interval",
            roles={None: "prop", "prop": "prop"},
            grouping=("strata", "cluster", "offset"),
            subset=subset,
            weights=weights,
            freq_weights=freq_weights,
            missing=missing,
            extra_groups={"censoring": censoring},
        )
        if "offset" in sample.blocks and baseline != "cox":
            raise ValueError(
                f"{cls.__name__} does not take offset() terms with baseline={baseline!r}. "
                "Use baseline='cox'."
            )
        options |= _fine_gray_options(sample, cause, censored) if fine_gray else {}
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
    ) -> ProportionalHazardsResults | ParametricProportionalHazardsResults | FineGrayResults:
        """Maximise the likelihood, or the partial likelihood.

        Parameters
        ----------
        cov_type, start_params, maxiter, n_boot, rng, n_jobs, progress
            As for ``ParametricAdditiveHazards.fit``.

        Returns
        -------
        ProportionalHazardsResults, ParametricProportionalHazardsResults or FineGrayResults
            The first for Cox's baseline, the second for any other, and the third for
            ``hazard="subdistribution"``.
        """
        resampling = Resampling(n_boot, rng, n_jobs, progress)
        options = {"start_params": start_params, "maxiter": maxiter}
        if "hazard" in self._options:
            found = pipeline.fit(FineGrayEstimation, self, cov_type, resampling, **options)
            return FineGrayResults(self, *found)
        if self.baseline == "cox":
            found = pipeline.fit(CoxEstimation, self, cov_type, resampling, **options)
            return ProportionalHazardsResults(self, *found)
        found = pipeline.fit(LikelihoodEstimation, self, cov_type, resampling, **options)
        return ParametricProportionalHazardsResults(self, *found)
