"""Additive cause-specific and subdistribution hazards."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._base import pipeline
from ..._base.model import caller_variables
from ..._data.arrays import matrix_columns, sample_from_arrays, split_columns
from ..._data.causes import check_censoring_groups, check_censoring_time, code_causes, find_cause
from ..._data.new_rows import check_tau
from ..._data.sample import Sample
from ..._formula import sample_from_formula
from ..._inference.covariance import Resampling
from ..._support.options import listing, one_of
from ..additive._least_squares import time_effect_options
from ..additive._partly_aalen import check_varying_size
from ._causes import CauseEstimation, CauseModel
from ._results import CompetingRisksAHResults


class CompetingRisksAH(CauseModel):
    """Additive hazards for competing causes of failure.

    Each cause's hazard is ``h0(t) + g(t) z'b``, with its own baseline and coefficients. With
    ``time_varying=True`` it is ``x'a(t) + z'b``, as in ``PartlyAalen``. Most users build the model
    with ``from_formula``.

    Parameters
    ----------
    endog, exog, entry, strata, groups, weights, freq_weights, missing, time_effect, time_scale
        As for ``AdditiveHazards``.
    status : array_like
        The cause of each failure, or the censoring code: numbers, strings or a Categorical.
    hazard : {"cause-specific", "subdistribution"}
        The cause-specific hazard is the rate among those still free of every event. The
        subdistribution hazard keeps those who failed of other causes at risk, and so maps
        directly to the cumulative incidence.
    cause : optional
        One cause, or a list of them. By default, all. Parameter names start with their cause,
        as in ``cancer:rx``, unless one cause is named alone.
    censored : default 0
        The code of a censored row, or None if nobody is censored.
    censoring_time : array_like, optional
        For the subdistribution hazard, when each subject's follow-up would have ended, if that
        is known. Otherwise Fine and Gray's weights are estimated, within each stratum. With
        delayed entry they are Geskus's (2011), which allow for that too.
    censoring : array_like, optional
        For the subdistribution hazard, groups that each get their own weights, because their
        censoring or entry differs. Unlike strata, they share the baseline.
    time_varying : bool, default False
        Let the effects change with time, but for those in ``const``.
    const : list of str or int, optional
        With ``time_varying``, the names or positions of the columns whose effects are constant.

    References
    ----------
    Chong, Y.-C. E. (2012). Modelling multivariate failure time data using additive risk frailty
    model. PhD thesis, National University of Singapore, chapter 2.

    Fine, J. P. and Gray, R. J. (1999). A proportional hazards model for the subdistribution of a
    competing risk. Journal of the American Statistical Association 94, 496-509.

    Geskus, R. B. (2011). Cause-specific cumulative incidence estimation and the Fine and Gray
    model under both left truncation and right censoring. Biometrics 67, 39-49.

    Lin, D. Y. and Ying, Z. (1994). Semiparametric analysis of the additive risk model. Biometrika
    81, 61-71.

    Examples
    --------
    >>> from addhaz import CompetingRisksAH, datasets
    >>> data = datasets.load_melanoma()
    >>> model = CompetingRisksAH.from_formula("Surv(time, cause) ~ ulcer", data, censored="alive")
    >>> results = model.fit()
    >>> results.params.round(4).to_dict()
    {'melanoma:ulcer': 0.0709, 'other:ulcer': 0.006}
    >>> risks = results.predict_cumulative_incidence({"ulcer": [0, 1]}, [5], cause="melanoma")
    >>> risks.iloc[0].round(3).tolist()
    [0.121, 0.367]
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: Any,
        *,
        entry: Any = None,
        strata: Any = None,
        groups: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        missing: str = "drop",
        hazard: str = "cause-specific",
        cause: Any = None,
        censored: Any = 0,
        censoring_time: Any = None,
        time_effect: str | Callable[[Any], Any] = "constant",
        time_scale: float = 1,
        censoring: Any = None,
        time_varying: bool = False,
        const: Sequence[str | int] | None = None,
    ) -> None:
        options = _time_options(time_effect, time_scale, time_varying)
        columns = matrix_columns(exog, "exog")
        blocks = {"exog": columns}
        if time_varying:
            blocks = dict(
                zip(("varying", "exog"), split_columns(columns, const, "const"), strict=True)
            )
            options["columns"] = list(columns)
        elif const is not None:
            raise ValueError("const belongs to time_varying=True; without it, all are constant.")
        if status is None:
            raise ValueError("status must hold the cause of each failure, or the censoring code.")
        sample = sample_from_arrays(
            {"time": ("endog", endog), "cause": ("status", status), "entry": ("entry", entry)},
            blocks,
            strata=strata,
            groups=groups,
            weights=weights,
            freq_weights=freq_weights,
            missing=missing,
            extra_columns={"censoring_time": censoring_time, "censoring": censoring},
        )
        self._setup(sample, **_cause_options(sample, hazard, cause, censored), **options)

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
        hazard: str = "cause-specific",
        cause: Any = None,
        censored: Any = 0,
        censoring_time: Any = None,
        time_effect: str | Callable[[Any], Any] = "constant",
        time_scale: float = 1,
        censoring: str | None = None,
        time_varying: bool = False,
    ) -> CompetingRisksAH:
        """Build the model from an R-style formula.

        Parameters
        ----------
        formula : str
            ``Surv(time, cause) ~ ...``, or ``Surv(start, stop, cause) ~ ...``.
        data, subset, weights, freq_weights, missing, time_effect, time_scale
            As for ``AdditiveHazards.from_formula``.
        hazard, cause, censored, censoring_time
            As for the class. ``censoring_time`` may name a column.
        censoring : str, optional
            For the subdistribution hazard, the groups that each get their own censoring weights,
            as in ``"~ strata(arm)"``.
        time_varying : bool, default False
            Let each term's effect change with time, unless one of its variables is in ``const()``.

        Returns
        -------
        CompetingRisksAH
        """
        options = _time_options(time_effect, time_scale, time_varying)
        sample = sample_from_formula(
            formula,
            data,
            caller=caller_variables(),
            model=cls.__name__,
            outcome="competing",
            roles={None: "varying" if time_varying else "exog", "const": "exog"},
            subset=subset,
            weights=weights,
            freq_weights=freq_weights,
            missing=missing,
            extra_columns={"censoring_time": censoring_time},
            extra_groups={"censoring": censoring},
        )
        options.update(_cause_options(sample, hazard, cause, censored))
        return cls._blank()._setup(sample, **options)

    def fit(
        self,
        cov_type: str | None = None,
        *,
        tau: float | None = None,
        n_boot: int = 1000,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool = True,
        start_params: Any = None,
    ) -> CompetingRisksAHResults:
        """Estimate the excess risks of each cause, and their joint covariance.

        Parameters
        ----------
        cov_type, tau, n_boot, rng, n_jobs, progress
            As for ``AdditiveHazards.fit``. With estimated censoring weights the default is
            ``"robust"``, which allows for estimating them, and the jackknife refits.
        start_params : optional
            Ignored, since the estimates have a closed form. statsmodels' MICE passes it.

        Returns
        -------
        CompetingRisksAHResults
        """
        tau = check_tau(tau, self._sample)
        check_varying_size(self)
        resampling = Resampling(n_boot, rng, n_jobs, progress)
        found = pipeline.fit(CauseEstimation, self, cov_type, resampling, tau=tau)
        return CompetingRisksAHResults(self, *found)


def _time_options(time_effect: Any, time_scale: Any, time_varying: Any) -> dict[str, Any]:
    """Check the options that say how the effects depend on time."""
    options = time_effect_options(time_effect, time_scale)
    if not isinstance(time_varying, bool | np.bool_):
        raise ValueError(
            f"time_varying must be True or False, not {time_varying!r}. Put the terms that stay "
            "constant in const()."
        )
    if time_varying and time_effect != "constant":
        raise ValueError("time_varying=True leaves the effects free, so it takes no time_effect.")
    return options


def _cause_options(sample: Sample, hazard: str, cause: Any, censored: Any) -> dict[str, Any]:
    """Code the sample's causes, and check the options that concern them."""
    one_of("hazard", hazard, ("cause-specific", "subdistribution"))
    check_censoring_groups(sample)
    if "censoring_group" in sample.outcome and hazard != "subdistribution":
        raise ValueError(
            "censoring belongs to hazard='subdistribution'. Cause-specific hazards need no weights."
        )
    levels = code_causes(sample, censored)
    alone = cause is not None and np.ndim(cause) == 0
    wanted = levels if cause is None else [cause] if alone else list(cause)
    fitted = list(dict.fromkeys(find_cause(item, levels) for item in wanted))
    if not fitted:
        raise ValueError(f"cause is empty. Choose from {listing(levels)}, or pass None for all.")
    if "censoring_time" in sample.outcome:
        if hazard != "subdistribution":
            raise ValueError("censoring_time belongs to hazard='subdistribution'.")
        if {"entry", "censoring_group"} & sample.outcome.keys():
            raise ValueError(
                "Delayed entry and censoring= need estimated weights. Leave out censoring_time."
            )
        check_censoring_time(sample, fitted)
    return {"hazard": hazard, "fitted": fitted, "alone": alone}
