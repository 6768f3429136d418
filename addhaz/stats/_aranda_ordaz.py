"""Additive or proportional: the score tests of Aranda-Ordaz (1983)."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._base.model import caller_variables
from .._inference import covariance
from ..models.grouped._estimation import GroupedLikelihood
from ..models.grouped._model import grouped_options, grouped_sample
from ._tests import ModelChecks, notes_on


def aranda_ordaz_test(
    formula: str,
    data: Any,
    breaks: Any,
    *,
    subset: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    missing: str = "drop",
    time_degree: int | None = None,
) -> ModelChecks:
    """Test the additive and the proportional hazards models, each within a family that has both.

    With h the mean hazard of an interval, the family is ``(h ** power - 1) / power = a_k + z'b``.
    Power 1 is the additive model and power 0 the proportional one. Each is fitted as by
    ``GroupedHazards``, and gets the efficient score test of its power. With sampling weights or
    ``cluster()``, the variance of the score is robust.

    Parameters
    ----------
    formula, data, breaks, subset, weights, freq_weights, missing, time_degree
        As for ``GroupedHazards.from_formula``. Choose the breaks before looking at the scores.

    Returns
    -------
    ModelChecks
        The rows ``additive`` and ``proportional``, each with a standard normal score and its
        two-sided p-value. A positive score points to a higher power, so a negative one leads from
        the additive model toward the proportional, and a positive one back.

    References
    ----------
    Aranda-Ordaz, F. J. (1983). An extension of the proportional hazards model for grouped data.
    Biometrics 39, 109-117.

    Examples
    --------
    >>> from addhaz import datasets, stats
    >>> data = datasets.load_prostate()
    >>> tests = stats.aranda_ordaz_test("Surv(time, death) ~ hx + sz", data, breaks=[12, 24, 36])
    >>> tests.pvalue.round(2).to_dict()
    {'additive': 0.12, 'proportional': 0.28}
    """
    sample = grouped_sample(
        formula,
        data,
        caller_variables(),
        "aranda_ordaz_test",
        "additive",
        subset=subset,
        weights=weights,
        freq_weights=freq_weights,
        missing=missing,
    )
    options = grouped_options(sample, breaks, "additive", time_degree)
    robust = sample.weights is not None or sample.groups is not None
    scores, notes = {}, []
    for name, link in (("additive", "additive"), ("proportional", "cloglog")):
        likelihood = GroupedLikelihood(sample, {**options, "link": link})
        trials, _, trouble = likelihood.maximise(200)
        if trouble:
            raise ValueError(f"The {name} model cannot be tested. {trouble}")
        scores[name] = trials.power_score(robust)
        if np.isnan(scores[name]):
            raise ValueError(
                "Every power fits these data equally well, so there is nothing to test. The test "
                "needs a covariate that has an effect, and several intervals or covariate values."
            )
        notes += likelihood.held(trials)
    notes += likelihood.overhanging(trials.grouped)
    notes += notes_on(sample)
    notes += covariance.cautions(sample, True, 1) if robust else []
    statistic = pd.Series(scores)
    return ModelChecks(
        "Aranda-Ordaz score tests (z) of departure from each model",
        statistic,
        2 * special.ndtr(-statistic.abs()),
        None,
        tuple(notes),
    )
