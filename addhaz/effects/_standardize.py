"""Standardisation: the mean of everyone's fitted curve, with an exposure set to each value."""

from __future__ import annotations

from typing import Any

import pandas as pd

from .._data.new_rows import prediction_times
from .._output.summary import amount
from ._cohort import Cohort, describe_fit
from ._population import Population
from ._standardized import StandardizedCurves

_MOST_VALUES = 10


def standardize(
    results: Any,
    data: Any,
    exposure: str,
    times: Any,
    *,
    values: Any = None,
    target: Any = None,
    cause: Any = None,
    given: Any = None,
) -> StandardizedCurves:
    """Estimate the risk that a population would have under each value of an exposure.

    Every subject's curve is predicted with the exposure set to the value, and the curves are
    averaged (Robins 1986). Only the average is kept from rising. Standard errors come from the
    influence of each subject or cluster on the baseline, on the coefficients and on the
    distribution of the covariates, whatever the fit's ``cov_type``.

    Parameters
    ----------
    results : results
        A fit of any model, from a formula. The illness-death models give overall survival.
    data : DataFrame
        The frame that was fitted.
    exposure : str
        A column that the model uses, in any terms or as ``strata()``.
    times : float or array_like
        Past follow-up the estimates are NaN, with a warning.
    values : list, optional
        The values to set; the first is the reference. By default, the exposure's levels. A
        number that takes more than ten values has no default.
    target : DataFrame, optional
        The population to average over, taken as fixed. By default, the subjects fitted, with
        their weights. If it has the columns that held those weights, they are used.
    cause : optional
        For ``CompetingRisksAH``, the cause whose cumulative incidence is the risk. By default
        the only cause fitted or, from cause-specific hazards of several, any cause.
    given : float, optional
        Start the curves at this time, as an age scale needs, and count the restricted mean from
        it. Without a ``target``, the average is over the subjects followed past it. By default,
        the curves start when every stratum in the population has someone at risk.

    Returns
    -------
    StandardizedCurves

    References
    ----------
    Robins (1986). A new approach to causal inference in mortality studies with a sustained
    exposure period. Mathematical Modelling 7, 1393-1512.

    Examples
    --------
    >>> from addhaz import AdditiveHazards, datasets
    >>> colon = datasets.load_colon()
    >>> fit = AdditiveHazards.from_formula("Surv(death_time, death) ~ lev5fu + node4", colon).fit()
    >>> risks = standardize(fit, colon, "lev5fu", 5)
    >>> risks.contrast()[["estimate", "se"]].round(2).to_numpy().tolist()
    [[-0.11, 0.03]]
    """
    cohort = Cohort(results, data, "standardize")
    observed = cohort.variable(exposure, "exposure")
    if values is not None:
        values = cohort.chosen(exposure, values, "values")
    elif cohort.is_categorical(exposure) or observed.nunique() <= _MOST_VALUES:
        values = cohort.levels(exposure)
    else:
        raise ValueError(
            f"{exposure!r} takes {observed.nunique():,} values. Say which to compare, as in "
            f"values={observed.quantile([0.25, 0.75], interpolation='nearest').tolist()}."
        )
    event = cohort.curves.event_label(cause)
    asked = pd.unique(prediction_times(times, sample=cohort.sample))
    population = Population(cohort, exposure, values, target, cause, given)
    found = population.at(asked)
    facts, notes = describe_fit(results)
    who = "the subjects fitted" if target is None else "the target"
    facts["Standardised to"] = f"{who} ({amount(len(population.share))} rows)"
    if "Offset" in facts:
        facts["Offset in the risks"] = "no: they are net" if population.net else "yes"
    if population.given:
        facts[f"{population.state.capitalize()} at"] = f"{population.given:g}"
    remarks = population.doubts(found, asked)
    return StandardizedCurves(
        exposure,
        values,
        asked,
        found,
        population,
        start=population.given or 0.0,
        event=event,
        time_label=cohort.curves.time_label,
        facts=facts,
        notes=[*remarks, *notes],
    )
