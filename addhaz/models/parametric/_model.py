"""Additive hazards over a parametric baseline."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..._base import methods, pipeline
from ..._base.model import caller_variables
from ..._data.arrays import matrix_columns, sample_from_arrays, split_columns, survival_outcome
from ..._formula import sample_from_formula
from ..._inference.covariance import Resampling
from ._estimation import LikelihoodEstimation
from ._likelihood import ParametricModel, baseline_options
from ._results import ParametricResults


class ParametricAdditiveHazards(ParametricModel):
    """Additive hazards with a smooth baseline, by maximum likelihood.

    The hazard is ``h0(t) exp(w'a) + z'b``, where w holds the ``prop()`` terms. Most users build
    the model with ``from_formula``.

    Parameters
    ----------
    endog, exog, status, entry, strata, groups, weights, freq_weights, missing
        As for ``AdditiveHazards``.
    prop : list of str or int, optional
        The names or positions of the columns of ``exog`` that multiply the baseline.
    left : array_like, optional
        For interval censoring: each event lies in (``left``, ``endog``], or is exact if the two
        are equal. A missing end is open, so leave out ``status``.
    baseline : {"weibull", "exponential", "piecewise", "spline"}
        The Weibull fit keeps the hazard positive at the event times only, and warns if it is
        negative elsewhere. The others keep it non-negative throughout follow-up.
    knots : int or array_like, optional
        For a piecewise or spline baseline, the number of interior knots or their places. By
        default they lie at quantiles of the event times, and are fewer when events are few.

    References
    ----------
    Chen, L., Xiong, C., Miller, J. P. and Gao, F. (2012). Power and sample size calculations with
    the additive hazards model.

    Examples
    --------
    >>> from addhaz import ParametricAdditiveHazards, datasets
    >>> data = datasets.load_leukemia().eval("placebo = 1 - treated")
    >>> results = ParametricAdditiveHazards.from_formula("Surv(time, event) ~ placebo", data).fit()
    >>> print(f"{results.params['placebo']:.3f} more relapses per person-week on placebo")
    0.092 more relapses per person-week on placebo
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: Any = None,
        *,
        prop: Sequence[str | int] | None = None,
        left: Any = None,
        entry: Any = None,
        strata: Any = None,
        groups: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        missing: str = "drop",
        baseline: str = "weibull",
        knots: Any = None,
    ) -> None:
        columns = matrix_columns(exog, "exog")
        additive, multiplicative = split_columns(columns, prop, "prop")
        sample = sample_from_arrays(
            survival_outcome(endog, status, entry, left),
            {"exog": additive, "prop": multiplicative},
            strata=strata,
            groups=groups,
            weights=weights,
            freq_weights=freq_weights,
            missing=missing,
        )
        self._setup(sample, columns=list(columns), **baseline_options(baseline, knots))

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
        baseline: str = "weibull",
        knots: Any = None,
    ) -> ParametricAdditiveHazards:
        """Build the model from an R-style formula.

        Parameters
        ----------
        formula : str
            As for ``AdditiveHazards``. Any ``prop()`` terms multiply the baseline.
            ``Surv(left, right, type="interval2")`` says that each event lies in (left, right],
            or is exact if the two are equal. A missing end is open.
        data, subset, weights, freq_weights, missing
            As for ``AdditiveHazards.from_formula``.
        baseline, knots
            As for the class.

        Returns
        -------
        ParametricAdditiveHazards
        """
        options = baseline_options(baseline, knots)
        sample = sample_from_formula(
            formula,
            data,
            caller=caller_variables(),
            model=cls.__name__,
            outcome="interval",
            roles={None: "exog", "const": "exog", "prop": "prop"},
            subset=subset,
            weights=weights,
            freq_weights=freq_weights,
            missing=missing,
            absorbs=baseline != "weibull",
        )
        return cls._blank()._setup(sample, **options)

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
    ) -> ParametricAdditiveHazardsResults:
        """Maximise the likelihood.

        Parameters
        ----------
        cov_type : {"information", "robust", "sandwich", "jackknife", "bootstrap"}, optional
            By default the inverse observed information, or ``"robust"`` with clusters or
            sampling weights. ``"sandwich"`` is the same as ``"robust"``.
        start_params : array_like or Series, optional
            Values of ``params``, and optionally then ``baseline_params``, to try as well as the
            model's own starting values.
        maxiter : int, default 200
            The most Newton steps from each start.
        n_boot, rng, n_jobs, progress
            As for ``AdditiveHazards.fit``.

        Returns
        -------
        ParametricAdditiveHazardsResults
        """
        resampling = Resampling(n_boot, rng, n_jobs, progress)
        found = pipeline.fit(
            LikelihoodEstimation,
            self,
            cov_type,
            resampling,
            start_params=start_params,
            maxiter=maxiter,
        )
        return ParametricAdditiveHazardsResults(self, *found)


class ParametricAdditiveHazardsResults(ParametricResults):
    """A fitted ``ParametricAdditiveHazards`` model, as its ``fit`` returns it."""

    _title = "Parametric additive hazards regression"

    equivalence_test = methods.equivalence_test
