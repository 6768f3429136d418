"""How often the predictions of a correct model warn of a negative hazard.

pytest -m slow -s tests/studies/test_clipping.py
"""

import warnings

import numpy as np
import pandas as pd
import pytest

from addhaz import (
    AdditiveHazards,
    CompetingRisksAH,
    DataWarning,
    NegativeHazardWarning,
    PartlyAalen,
)

# The lowest hazard, beside effects of 0.5 and 0.3, and whatever else is awkward about the rows.
DESIGNS = {
    "ordinary": (0.3, {}),
    "a hazard near zero": (0.01, {}),
    "delayed entry": (0.05, {"entry": True}),
    "tied times": (0.05, {"step": 0.25}),
    "weights and strata": (0.05, {"weights": True}),
}
CORNERS = pd.DataFrame({"x": [0.0, 0.0, 1.0], "z": [0, 1, 0], "s": 0})


def cohort(rng, nobs, lowest, entry=False, step=None, weights=False):
    x, z = rng.random(nobs), rng.integers(2, size=nobs)
    start = rng.uniform(0, 2, nobs) * entry
    failure, censoring = rng.exponential(1 / (lowest + 0.5 * x + 0.3 * z)), rng.uniform(1, 6, nobs)
    length = np.minimum(failure, censoring)
    return pd.DataFrame(
        {
            "start": start,
            "stop": start + (np.ceil(length / step) * step if step else length),
            "cause": (failure < censoring) * rng.integers(1, 3, nobs),
            "x": x,
            "z": z,
            "s": rng.integers(2, size=nobs) * weights,
            "w": rng.uniform(1, 5, nobs),
        }
    )


def predictions_warn(model, data, options):
    """Predict for the lowest risks at every event time, which is the hardest request to pass."""
    status = "cause" if model is CompetingRisksAH else "cause > 0"
    weighted = options.get("weights", False)
    formula = f"Surv(start, stop, {status}) ~ x + z" + " + strata(s)" * weighted
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", DataWarning)
        results = model.from_formula(formula, data, weights="w" if weighted else None).fit()
        if model is CompetingRisksAH:
            results.predict_cumulative_incidence(CORNERS, cause=1)
        else:
            results.predict_survival(CORNERS)
    return any(w.category is NegativeHazardWarning for w in caught)


def alarms(model, design, nobs, n_reps):
    lowest, options = DESIGNS[design]
    rng = np.random.default_rng(nobs)
    return sum(
        predictions_warn(model, cohort(rng, nobs, lowest, **options), options)
        for _ in range(n_reps)
    )


@pytest.mark.slow
@pytest.mark.parametrize("model", [AdditiveHazards, PartlyAalen, CompetingRisksAH])
@pytest.mark.parametrize("design", DESIGNS)
def test_false_alarms_are_rare(model, design):
    counts = {nobs: alarms(model, design, nobs, 100) for nobs in (60, 300, 2000)}
    print(f"\n{model.__name__}, {design}: alarms in 100 fits, by size: {counts}")
    assert sum(counts.values()) <= 6
