"""One frailty for the members of a cluster, or for a subject's recurrent events."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base import pipeline
from ..._base.model import caller_variables
from ..._data.arrays import matrix_columns, sample_from_arrays, split_columns
from ..._data.clusters import frailty_units, set_late_entry
from ..._data.sample import Sample
from ..._formula import sample_from_formula
from ..._inference.covariance import Resampling
from ..._support.options import one_of
from ..parametric._likelihood import baseline_options
from ._clusters import ClusterEstimation, ClusterModel
from ._shared_results import SharedFrailtyResults
from ._theta import DISTRIBUTIONS


def _options(baseline: str, knots: Any, frailty: str | None) -> dict[str, Any]:
    frailty = one_of("frailty", frailty, DISTRIBUTIONS)
    return {"frailty": frailty, **baseline_options(baseline, knots)}


def _as_column(late_entry: Any) -> dict[str, Any]:
    is_rule = late_entry is None or isinstance(late_entry, (bool, np.bool_))
    return {} if is_rule else {"late_entry": late_entry}


class SharedFrailty(ClusterModel):
    """Hazards that share a frailty: those of a cluster's members, or of recurrent events.

    A row's hazard is ``frailty * (h0(t) exp(w'a) + z'b)``, where w holds the ``prop()`` terms.
    The frailty has mean 1. The hazard is kept non-negative for every covariate row in the data.
    Most users build the model with ``from_formula``.

    Parameters
    ----------
    endog, exog, status, entry, strata, missing
        As for ``AdditiveHazards``.
    ids : array_like
        Rows with the same value share a frailty.
    prop : list of str or int, optional
        The names or positions of the columns of ``exog`` that multiply the baseline.
    groups : array_like, optional
        Larger clusters, such as the centres in which subjects have recurrent events, for the
        robust covariance. Each must hold whole values of ``ids``.
    weights, freq_weights : array_like, optional
        Those of whole clusters, so the same in all the rows that share a frailty.
    baseline : {"spline", "piecewise", "weibull", "exponential"}
        The family of the baseline hazard.
    knots : int or array_like, optional
        As for ``ParametricAdditiveHazards``.
    frailty : {"gamma", "lognormal", None}
        ``theta`` is the variance of a gamma frailty, and that of the log of a log-normal one.
        None fits no frailty, and makes the default covariance robust to the clusters.
    late_entry : bool or array_like of bool, optional
        Which rows that start after time 0 are in the data only because their subject had no event
        before. The frail are less likely to enter, so the cluster's frailty is conditioned on all
        of these rows reaching their start. By default the rows decide where they can:

        - If no cluster's rows overlap, each cluster is one subject. If any row follows an event,
          the events recur and no row is a late entry. Otherwise each subject's first row is one.
        - If they do overlap, clusters hold several subjects. Each row must then start at 0, or
          where another of its cluster stops. Otherwise you must choose.

        Choose False if subjects entered their clusters one by one, as in centres. Choose True only
        if a whole cluster was lost when any member had the event before entry.

    References
    ----------
    Duchateau, L. and Janssen, P. (2008). The Frailty Model. Springer.

    Examples
    --------
    >>> from addhaz import SharedFrailty, datasets
    >>> eyes = datasets.load_retinopathy()
    >>> model = SharedFrailty.from_formula("Surv(time, blind) ~ prop(treated) + frailty(id)", eyes)
    >>> model.fit().params.round(2).to_dict()
    {'prop(treated)': -0.93, 'theta': 0.91}
    """

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        status: Any = None,
        *,
        ids: Any,
        prop: Sequence[str | int] | None = None,
        entry: Any = None,
        strata: Any = None,
        groups: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        missing: str = "drop",
        baseline: str = "spline",
        knots: Any = None,
        frailty: str | None = "gamma",
        late_entry: Any = None,
    ) -> None:
        options = _options(baseline, knots, frailty)
        if ids is None:
            raise ValueError("ids must say which rows share a frailty.")
        columns = matrix_columns(exog, "exog")
        additive, multiplicative = split_columns(columns, prop, "prop")
        sample = sample_from_arrays(
            {"time": ("endog", endog), "event": ("status", status), "entry": ("entry", entry)},
            {"exog": additive, "prop": multiplicative},
            strata=strata,
            groups=groups,
            frailty=ids,
            weights=weights,
            freq_weights=freq_weights,
            missing=missing,
            extra_columns=_as_column(late_entry),
        )
        self._read(sample, late_entry, columns=list(columns), **options)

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
        baseline: str = "spline",
        knots: Any = None,
        frailty: str | None = "gamma",
        late_entry: Any = None,
    ) -> SharedFrailty:
        """Build the model from an R-style formula.

        Parameters
        ----------
        formula : str
            As for ``ParametricAdditiveHazards``. It must have one ``frailty(id)`` term, as in
            ``Surv(start, stop, event) ~ z + prop(w) + frailty(id)``.
        data, subset, weights, freq_weights, missing
            As for ``AdditiveHazards.from_formula``. Weights are those of whole clusters.
        baseline, knots, frailty, late_entry
            As for the class. ``late_entry`` may name a column.

        Returns
        -------
        SharedFrailty
        """
        options = _options(baseline, knots, frailty)
        sample = sample_from_formula(
            formula,
            data,
            caller=caller_variables(),
            model=cls.__name__,
            outcome="survival",
            roles={None: "exog", "const": "exog", "prop": "prop"},
            grouping=("strata", "cluster", "frailty"),
            subset=subset,
            weights=weights,
            freq_weights=freq_weights,
            missing=missing,
            extra_columns=_as_column(late_entry),
            absorbs=baseline != "weibull",
        )
        if "frailty" not in sample.outcome:
            raise ValueError(
                "The formula must say which rows share a frailty. Add a term such as frailty(id)."
            )
        return cls._blank()._read(sample, late_entry, **options)

    def _read(self, sample: Sample, late_entry: Any, **options: Any) -> SharedFrailty:
        # Weights that differ within a cluster are refused here, before any fitting.
        frailty_units(sample)
        recurrent = set_late_entry(sample, sample.outcome.get("late_entry", late_entry))
        return self._setup(sample, recurrent=recurrent, **options)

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
    ) -> SharedFrailtyResults:
        """Maximise the likelihood.

        Parameters
        ----------
        cov_type, start_params, maxiter, n_boot, rng, n_jobs, progress
            As for ``ParametricAdditiveHazards.fit``. Every covariance keeps together the rows that
            share a frailty.

        Returns
        -------
        SharedFrailtyResults
        """
        resampling = Resampling(n_boot, rng, n_jobs, progress)
        options = {"start_params": start_params, "maxiter": maxiter}
        return SharedFrailtyResults(
            self, *pipeline.fit(ClusterEstimation, self, cov_type, resampling, **options)
        )
