"""Regression for survival times that are grouped into intervals."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..._base import pipeline
from ..._base.model import Model, caller_variables, parameters_of
from ..._base.record import ParameterInfo, Scale
from ..._data.arrays import matrix_columns, sample_from_arrays
from ..._data.frames import from_foreign
from ..._data.new_rows import prediction_times
from ..._data.sample import Sample
from ..._formula import sample_from_formula
from ..._inference.covariance import Resampling
from ..._support.options import TIE_TOLERANCE, count, one_of
from ._estimation import GroupedEstimation
from ._results import GroupedHazardsResults

_HIGHEST_DEGREE = 5
_SCALES: dict[str, Scale] = {
    "additive": "excess",
    "cloglog": "log hazard ratio",
    "logit": "log odds ratio",
}


def check_breaks(breaks: Any, sample: Sample) -> np.ndarray:
    """Return the ends of the intervals, from 0."""
    breaks = from_foreign(breaks)
    if np.ndim(breaks) == 0:
        raise ValueError(
            f"breaks must list the ends of the intervals, as in [5, 10], not {breaks}."
        )
    values = prediction_times(breaks, "breaks", sample)
    values = np.r_[0.0, values[1:] if values[0] == 0 else values]
    if len(values) < 2 or (np.diff(sample.tied(values)) <= TIE_TOLERANCE * values[1:]).any():
        raise ValueError("breaks must increase, and hold at least one time above 0.")
    return values


def grouped_options(
    sample: Sample, breaks: Any, link: str, time_degree: int | None
) -> dict[str, Any]:
    """Check the options that define the model, and return them as plain data."""
    values = check_breaks(breaks, sample)
    one_of("link", link, _SCALES)
    if time_degree is not None:
        time_degree, widths = count("time_degree", time_degree, 0), np.diff(values)
        if time_degree > _HIGHEST_DEGREE:
            raise ValueError(f"time_degree is at most {_HIGHEST_DEGREE}. Use None for a free one.")
        if link == "logit" and np.ptp(widths) > 1e-9 * widths.max():
            raise ValueError(
                "The odds of an event depend on an interval's width, so the logit link with a "
                "time_degree needs intervals of one width. Change breaks, or use link='cloglog'."
            )
    return {"breaks": values.tolist(), "link": link, "time_degree": time_degree}


def grouped_sample(
    formula: str, data: Any, caller: Mapping[str, Any], name: str, link: str, **options: Any
) -> Sample:
    """Evaluate a formula; a special is allowed where it says what the link does anyway."""
    roles: dict[str | None, str] = {
        None: "exog",
        **({"const": "exog"} if link == "additive" else {}),
    }
    return sample_from_formula(
        formula, data, caller=caller, model=name, outcome="survival", roles=roles, **options
    )


class GroupedHazards(Model):
    """Regression for times that are known only by interval.

    With p the probability of an event in interval k for someone who enters it, and
    ``h = -log(1 - p) / width`` the mean hazard there, ``a_k + z'b`` equals

    - h, for ``link="additive"``: b is the excess risk of the additive hazards model;
    - log h, for ``"cloglog"``: b is the log hazard ratio of the proportional hazards model;
    - log(p / (1 - p)), for ``"logit"``: b is a log odds ratio.

    A row that is censored inside an interval counts as that share of a survivor.

    Parameters
    ----------
    endog, exog, status, strata, groups, weights, freq_weights, missing
        As for ``AdditiveHazards``.
    breaks : array_like
        The ends of the intervals (0, b1], (b1, b2], ...; the first includes time 0. Follow-up
        after the last is left out. The last should not be later than the end of follow-up.
    entry : array_like, optional
        Each entry must be 0 or one of the breaks.
    link : {"additive", "cloglog", "logit"}
        The additive fit keeps the hazard of every row at or above zero.
    time_degree : int, optional
        Make a_k a polynomial of this degree in the interval's midpoint, and not free. With the
        logit link, 0 gives the logistic-exponential model (Kay 1976, section 3.2).

    References
    ----------
    Aranda-Ordaz, F. J. (1983). An extension of the proportional hazards model for grouped data.
    Biometrics 39, 109-117.

    Kay, R. (1976). Regression models and the analysis of censored survival data. PhD thesis,
    University of London, section 3.2.

    Examples
    --------
    >>> from addhaz import GroupedHazards, datasets
    >>> data = datasets.load_prostate()
    >>> model = GroupedHazards.from_formula("Surv(time, death) ~ hx", data, breaks=[12, 24, 36])
    >>> print(f"{1000 * model.fit().params['hx']:.1f} more deaths per 1,000 person-months")
    8.3 more deaths per 1,000 person-months
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: Any = None,
        *,
        breaks: Any,
        entry: Any = None,
        strata: Any = None,
        groups: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        missing: str = "drop",
        link: str = "additive",
        time_degree: int | None = None,
    ) -> None:
        sample = sample_from_arrays(
            {"time": ("endog", endog), "event": ("status", status), "entry": ("entry", entry)},
            {"exog": matrix_columns(exog, "exog")},
            strata=strata,
            groups=groups,
            weights=weights,
            freq_weights=freq_weights,
            missing=missing,
        )
        self._setup(sample, **grouped_options(sample, breaks, link, time_degree))

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        breaks: Any,
        weights: Any = None,
        freq_weights: Any = None,
        missing: str = "drop",
        link: str = "additive",
        time_degree: int | None = None,
    ) -> GroupedHazards:
        """Build the model from an R-style formula.

        Parameters
        ----------
        formula, data, subset, weights, freq_weights, missing
            As for ``AdditiveHazards.from_formula``.
        breaks, link, time_degree
            As for the class.

        Returns
        -------
        GroupedHazards
        """
        sample = grouped_sample(
            formula,
            data,
            caller_variables(),
            cls.__name__,
            link,
            subset=subset,
            weights=weights,
            freq_weights=freq_weights,
            missing=missing,
        )
        return cls._blank()._setup(sample, **grouped_options(sample, breaks, link, time_degree))

    @cached_property
    def _parameters(self) -> list[ParameterInfo]:
        return parameters_of(self._sample.blocks["exog"], _SCALES[self._options["link"]])

    def fit(
        self,
        cov_type: str | None = None,
        *,
        maxiter: int = 200,
        n_boot: int = 1000,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool = True,
        start_params: Any = None,
    ) -> GroupedHazardsResults:
        """Maximise the likelihood, which has one peak at most.

        Parameters
        ----------
        cov_type, maxiter, n_boot, rng, n_jobs, progress
            As for ``ParametricAdditiveHazards.fit``.
        start_params : array_like or Series, optional
            A starting value for each of ``params``. It can shorten the search, but does not
            change the estimates.

        Returns
        -------
        GroupedHazardsResults
        """
        resampling = Resampling(n_boot, rng, n_jobs, progress)
        options = {"maxiter": maxiter, "start_params": start_params}
        found = pipeline.fit(GroupedEstimation, self, cov_type, resampling, **options)
        return GroupedHazardsResults(self, *found)
