"""Every model class behind one call, for the tests that all of them must pass."""

import numpy as np
import pandas as pd
import pytest

import addhaz

SINGLE = "Surv(time, event)"
SEMI = "SemiCompeting(time1, event1, time, event)"
# For each class: its response, how its terms are written, and its options.
MODELS = {
    "AdditiveHazards": (SINGLE, "{}", {}),
    "PartlyAalen": (SINGLE, "b + const({})", {}),
    "CoxAalen": (SINGLE, "b + prop({})", {}),
    "CompetingRisksAH": ("Surv(time, cause)", "{}", {}),
    "ParametricAdditiveHazards": (SINGLE, "{}", {"baseline": "piecewise", "knots": 1}),
    "ProportionalHazards": (SINGLE, "prop({})", {}),
    "GroupedHazards": (SINGLE, "{}", {"breaks": [0, 0.25, 0.5, 1, 2]}),
    "FrailtySemiCompeting": (SEMI, "{}", {"baseline": "exponential"}),
    "AdditiveMultiplicativeFrailty": (
        SEMI,
        "prop({})",
        {"baseline": "weibull", "restricted": True},
    ),
    "SharedFrailty": (SINGLE, "{}", {"baseline": "piecewise", "knots": 1}),
    "FineGray": ("Surv(time, cause)", "prop({})", {"hazard": "subdistribution", "cause": 1}),
    "VaryingCompetingRisks": ("Surv(time, cause)", "b + const({})", {"time_varying": True}),
}
# The fits that an option makes of another class.
_CLASSES = {"FineGray": "ProportionalHazards", "VaryingCompetingRisks": "CompetingRisksAH"}
each_model = pytest.mark.parametrize("name", MODELS)
TIMES = np.array([0.25, 0.5, 1.0])


def clean(nobs=240):
    """Return synthetic rows that suit every model. All values are short decimals."""
    rng = np.random.default_rng(7)
    frailty = rng.gamma(2, 0.5, nobs)
    first, later = rng.exponential(size=(2, nobs)) / frailty * [[0.5], [1]]
    censored = rng.uniform(0.2, 3, nobs)
    ill = (rng.random(nobs) < 0.5) & (first < censored)
    death = first + later * ill
    time = np.round(np.minimum(death, censored) + 0.01 + 0.01 * ill, 2)
    event = (death <= censored).astype(int)
    return pd.DataFrame(
        {
            "time": time,
            "event": event,
            "cause": event * (1 + ill),
            "time1": np.where(ill, np.round(first + 0.01, 2), time),
            "event1": ill.astype(int),
            "a": np.round(rng.uniform(0, 2, nobs), 1),
            "b": rng.integers(2, size=nobs),
            "k": rng.integers(0, 120, nobs),
            "g": rng.choice(["x", "y", "z"], nobs),
            "id": np.arange(nobs) // 2,
            # Pairs with nearly the same frailty.
            "family": frailty.argsort().argsort() // 2,
        }
    )


def model_class(name):
    return getattr(addhaz, _CLASSES.get(name, name))


def required(name, extra=""):
    """Return the term that a formula cannot do without; a cluster must hold whole frailties."""
    return f" + frailty({'id' if 'cluster(' in extra else 'family'})" * (name == "SharedFrailty")


def build(name, data, terms=("a", "g"), extra="", unit=1, **options):
    """Build a model; `unit` says what the times have been multiplied by."""
    response, template, defaults = MODELS[name]
    if "breaks" in defaults:
        defaults = {**defaults, "breaks": np.multiply(defaults["breaks"], unit)}
    before, _, special = template.rpartition(" ")
    written = " + ".join(":".join(map(special.format, term.split(":"))) for term in terms)
    formula = f"{response} ~ {before} {written}{extra}{required(name, extra)}"
    return model_class(name).from_formula(formula, data, **defaults, **options)


def curves(results):
    """Return the method that predicts the model's own curves."""
    if isinstance(results, addhaz.FineGrayResults):
        return results.predict_cumulative_incidence
    return results.predict_survival


def answer(results, new, unit=1):
    """Return what must not change: the z values, and predictions with their errors."""
    curves = results.get_prediction(new, TIMES * unit)
    return np.r_[results.tvalues, curves.predicted.to_numpy().ravel(), curves.se.to_numpy().ravel()]
