"""A test that each effect is constant in time."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._base.model import Model
from .._base.protocol import Specification, curves_of, record_of, specification
from .._base.rows import problem_of
from .._engines.cox.fine_gray import SubdistributionCounts
from .._engines.least_squares.residual_tests import trend_scores
from .._engines.risk_sets import residual_tests
from .._engines.risk_sets.counting import Counts
from .._inference.covariance import cautions
from .._support.options import one_of
from ..models.additive._cox_aalen_results import CoxAalenResults
from ..models.additive._lin_ying import AdditiveHazardsResults
from ..models.additive._partly_aalen_results import PartlyAalenResults
from ..models.competing._results import CompetingRisksAHResults
from ..models.grouped._results import GroupedHazardsResults
from ..models.parametric._model import ParametricAdditiveHazardsResults
from ..models.proportional._fine_gray import FineGrayResults
from ..models.proportional._results import (
    ParametricProportionalHazardsResults,
    ProportionalHazardsResults,
)
from ._tests import ModelChecks

_ADDITIVE = AdditiveHazardsResults, PartlyAalenResults, CompetingRisksAHResults
_TRANSFORMS = {"km": "1 - KM(t)", "identity": "t", "log": "log t"}


def time_effect_test(results: Any, transform: str = "km") -> ModelChecks:
    """Test that each term's effect is constant, against one that changes as g(t).

    This is the score test for adding the covariates z g(t) (Cox 1972; Kay 1976, section 6.2).
    For a Cox fit it tests proportional hazards, and equals R's ``cox.zph``. For an additive fit
    it tests constant excess risks. Its variance is robust if that of the fit is.

    Parameters
    ----------
    results : results
        A fit of ``ProportionalHazards`` with Cox's baseline, of ``AdditiveHazards``, of
        ``CompetingRisksAH`` with either hazard, or of ``PartlyAalen``. Terms that already vary
        with time are not tested.
    transform : {"km", "identity", "log"}
        g(t) is one less the pooled Kaplan-Meier curve, which a few late events cannot dominate;
        or t; or log t. For a subdistribution hazard, the first is the cumulative incidence.

    Returns
    -------
    ModelChecks
        A chi-square for each term, and one called ``GLOBAL`` for all of them together; with
        several causes, for each cause.

    References
    ----------
    Cox, D. R. (1972). Regression models and life tables. Journal of the Royal Statistical Society B
    34, 187-220.

    Grambsch, P. and Therneau, T. (1994). Proportional hazards tests and diagnostics based on
    weighted residuals. Biometrika 81, 515-526.

    Kay, R. (1976). Regression models and the analysis of censored survival data. PhD thesis,
    University of London, section 6.2.

    Examples
    --------
    >>> from addhaz import AdditiveHazards, datasets, stats
    >>> data = datasets.load_cirrhosis()
    >>> results = AdditiveHazards.from_formula("Surv(time, death) ~ age + prothrombin", data).fit()
    >>> stats.time_effect_test(results).pvalue.round(3).to_dict()
    {'age': 0.182, 'prothrombin': 0.009, 'GLOBAL': 0.023}
    """
    one_of("transform", transform, _TRANSFORMS)
    proportional = isinstance(results, ProportionalHazardsResults | FineGrayResults)
    if not proportional and not isinstance(results, _ADDITIVE):
        raise ValueError(
            f"time_effect_test does not take {type(results).__name__}. {_instead(results)}"
        )
    curves, record, model = curves_of(results), record_of(results), specification(results.model)
    sample, robust = curves.sample, record.by_unit
    if not model.terms:
        raise ValueError("The model has no constant effects to test.")
    record.require_converged("score test")
    codes, rows = model.options.get("fitted", [None]), {}
    size = len(results.params) // len(codes)
    for place, code in enumerate(codes):
        scores = _scores(results, place, _pooled(model, code, transform), transform, proportional)
        own = {
            t: np.mod(at, size).tolist() for t, at in model.terms.items() if at[0] // size == place
        }
        own[model.parameters[place * size].labelled("GLOBAL")] = list(range(size))
        rows.update({term: scores.chi_square(columns) for term, columns in own.items()})
    table = pd.DataFrame(rows.values(), list(rows), ["statistic", "df"])
    notes = ["The variance is robust."] * robust
    if sample.groups is not None:
        notes += cautions(sample, robust, len(results.params))
    if table["statistic"].isna().any():
        notes.append("A term without a statistic varies in the risk set at one event time only.")
    what, trend = "hazard ratios" if proportional else "excess risks", _TRANSFORMS[transform]
    if model.options.get("hazard") == "subdistribution":
        what, trend = f"subdistribution {what}", "the incidence" if transform == "km" else trend
    return ModelChecks(
        f"Score tests of constant {what}, against a trend in {trend}",
        table["statistic"],
        pd.Series(special.chdtrc(np.maximum(table["df"], 1), table["statistic"]), name="pvalue"),
        table["df"],
        tuple(notes),
    )


def _pooled(model: Specification, code: int | None, transform: str) -> Counts:
    """Return the risk sets of the hazard that is tested, without strata or groups."""
    problem = replace(problem_of(model.sample, None, None, code), censoring_group=None)
    failed = problem.status == 1
    if transform == "log" and not problem.time[failed].all():
        raise ValueError("There are events at time 0, which has no log. Use transform='km'.")
    if "censoring_time" in model.sample.outcome:
        problem.time = np.where(failed, problem.time, model.sample.outcome["censoring_time"])
    elif model.options.get("hazard") == "subdistribution":
        return SubdistributionCounts(problem)
    return Counts(replace(problem, status=failed.view(np.int8)))


def _scores(
    results: Any, place: int, pooled: Counts, transform: str, proportional: bool
) -> residual_tests.AddedScores:
    """Return the scores of z g(t) in the fit of one outcome."""
    curves = curves_of(results)
    try:
        if proportional:
            end, _ = residual_tests.time_function(transform, curves.solved.counts.grid, pooled)
            return curves.solved.trend_scores(end, record_of(results).by_unit)
        fit = curves.solved[place]
        if fit.projection.effect.shape != "constant":
            raise ValueError(
                "The effects of this model already change with time. Test the fit with "
                "time_effect='constant'."
            )
        end, mean = residual_tests.time_function(transform, fit.projection.grid, pooled)
        return trend_scores(fit, curves.units_of(fit), end, mean)
    except residual_tests.NoSurvivors as error:
        raise ValueError(
            f"The Kaplan-Meier curve falls to 0 at time {error.args[0]:g}, before others enter, so "
            "it cannot tell later times apart. Use transform='identity'."
        ) from None
    except residual_tests.OneEventTime:
        text = "The events are all at one time, so no effect can be seen to change."
        raise ValueError(text) from None


def _instead(results: Any) -> str:
    """Say which fit asks the same question of the data as one that cannot be tested."""
    cox = "ProportionalHazards with baseline='cox'"
    parametric = ParametricProportionalHazardsResults, ParametricAdditiveHazardsResults
    if (
        isinstance(results, parametric)
        and "last_free" in specification(results.model).sample.outcome
    ):
        return (
            "There is no such test for events in intervals. Fit the covariate as strata(), and "
            "look at plot_strata()."
        )
    if isinstance(results, ParametricProportionalHazardsResults):
        return f"The test needs no baseline: pass the fit of the same formula by {cox}."
    if isinstance(results, ParametricAdditiveHazardsResults):
        return (
            "The test needs no baseline: pass the fit of the same formula by AdditiveHazards. Test "
            f"any prop() terms in a fit by {cox}."
        )
    if isinstance(results, CoxAalenResults):
        return (
            "Its test_effects() tests the time-varying terms. Test the prop() terms in a fit by "
            f"{cox}, with the others in strata()."
        )
    if isinstance(results, GroupedHazardsResults):
        link = specification(results.model).options["link"]
        model = "AdditiveHazards" if link == "additive" else cox
        return f"Pass the fit of the same formula by {model}, which allows for tied times."
    if isinstance(results, Model):
        return "Call its fit() first."
    return (
        f"Pass a fit of one event by AdditiveHazards, PartlyAalen or {cox}. For semi-competing "
        "risks, fit each transition alone; a frailty can then make a constant effect seem to fade."
    )
