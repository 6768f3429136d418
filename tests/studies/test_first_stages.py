"""Bias and coverage of the analyses in two stages, in synthetic cohorts of 1,000 subjects."""

import numpy as np
import pandas as pd
import pytest
from scipy import special
from statsmodels.imputation.mice import MICEData

from addhaz import AdditiveHazards, DataWarning
from addhaz._support.warnings import withheld
from addhaz.effects import instrumental, mediation, pool, sampling_weights, treatment_weights
from tests.effects.staged import followed, visits
from tests.studies.study import rates, show

pytestmark = pytest.mark.slow
NOBS, SURV = 1000, "Surv(time, event) ~ "


def confounded(rng, nobs=NOBS):
    c = rng.uniform(0, 2, nobs)
    return c, rng.binomial(1, special.expit(1.2 * (c - 1)))


def fit(right, data, weights=None, left=SURV):
    return AdditiveHazards.from_formula(left + right, data, weights=weights).fit()


def products(rng):
    c, a = confounded(rng)
    m = rng.normal(4 + 1.5 * a + c / 2)
    data = followed(rng, 0.1 + 0.3 * a + 0.1 * m + 0.1 * c, a=a, m=m, c=c)
    found = mediation(SURV + "a + m + c", data, exposure="a", mediators="m ~ a + c")
    return found, {"direct": 0.3, "indirect": 0.15, "proportion": 1 / 3}


def products_with_interaction(rng):
    c, a = confounded(rng)
    m = rng.normal(4 + 1.5 * a)
    data = followed(rng, 0.1 + 0.1 * a + (0.1 + 0.05 * a) * m + 0.1 * c, a=a, m=m, c=c)
    found = mediation(SURV + "a * m + c", data, exposure="a", mediators="m ~ a")
    return found, {"direct": 0.3, "indirect": 0.225}


def weighting(rng):
    """The truth is the effect at time 0; selection changes it a little afterwards."""
    c, a = confounded(rng)
    m = rng.binomial(1, special.expit(1.6 * a + c / 2 - 1.1))
    k = rng.binomial(2, special.expit(a - 0.4))
    data = followed(rng, 0.1 + 0.3 * a + 0.3 * m + 0.2 * k + 0.1 * c, a=a, m=m, k=k, c=c)
    models = ["m ~ a + c", "C(k) ~ a"]
    found = mediation(SURV + "a + m + k + c", data, exposure="a", mediators=models)
    grid = np.linspace(0, 1, 201)
    via_m = 0.3 * np.mean(special.expit(grid + 0.5) - special.expit(grid - 1.1))
    via_k = 0.4 * (special.expit(0.6) - special.expit(-0.4))
    return found, {"direct": 0.3, "indirect": via_m + via_k, "via m": via_m, "via k": via_k}


def weighting_with_a_modifier(rng):
    """Only the frail half, who leave sooner, have an indirect effect."""
    a, c = rng.binomial(1, 0.5, (2, NOBS))
    m = rng.binomial(1, 0.2 + 0.6 * a * c)
    data = followed(rng, 0.1 + 0.3 * a + 0.4 * m + 0.8 * c, a=a, m=m, c=c)
    found = mediation(SURV + "a + m + c", data, exposure="a", mediators="m ~ a * c")
    return found, {"direct": 0.3, "indirect": 0.12}


def baseline_weights(rng):
    c, a = confounded(rng)
    data = followed(rng, 0.1 + 0.3 * a + 0.8 * c, a=a, c=c)
    return fit("a", data, treatment_weights("a ~ c", data)), {"a": 0.3}


def weights_for_the_treated(rng):
    c, a = confounded(rng)
    data = followed(rng, 0.1 + 0.3 * a + 0.8 * c, a=a, c=c)
    return fit("a", data, treatment_weights("a ~ c", data, target="treated")), {"a": 0.3}


def weights_over_visits(rng):
    data = visits(rng, NOBS)
    weights = treatment_weights("a ~ previous + marker", data, stabilize="~ previous", subject="id")
    return fit("a", data, weights, "Surv(start, stop, event) ~ "), {"a": 0.2}


def mendelian_randomisation(rng, method="residual"):
    g, c, u = rng.binomial(2, 0.4, NOBS), rng.uniform(0, 2, NOBS), rng.normal(size=NOBS)
    x = 3 + 0.9 * g + c / 2 + 0.6 * u + rng.normal(0, 0.5, NOBS)
    data = followed(rng, np.maximum(0.3 + 0.15 * x + 0.1 * u, 1e-9), x=x, g=g, c=c)
    return instrumental(SURV + "x + c", data, first_stage="x ~ g + c", method=method), {"x": 0.15}


def fitted_exposure(rng):
    return mendelian_randomisation(rng, "fitted")


def non_compliance(rng, crossing=0.0):
    arm, u = rng.binomial(1, 0.5, NOBS), rng.uniform(0, 1, NOBS)
    taken = rng.binomial(1, np.where(arm, 0.95 - 0.5 * u, crossing * u))
    data = followed(rng, 0.4 - 0.2 * taken + 0.4 * u, taken=taken, arm=arm)
    found = instrumental(SURV + "taken", data, first_stage="taken ~ arm")
    return found, {"taken": -0.2}


def crossing_both_ways(rng):
    return non_compliance(rng, 0.3)


def survey(rng):
    """100 units of 10 in 5 strata. Units share a frailty and an exposure; the frail are favoured."""
    unit = np.arange(NOBS) // 10
    stratum, shared = unit % 5, rng.uniform(0, 0.6, 100)[unit]
    a = rng.binomial(1, rng.uniform(0.1, 0.9, 100)[unit])
    chance = np.where(a == 1, 0.75, 0.25)
    frail = rng.binomial(1, chance)
    # Half of the population is frail, whatever its exposure.
    p = 0.01 * np.where(frail == 1, chance, 1 - chance)
    data = followed(rng, 0.1 + 0.3 * a + 0.4 * frail + shared + 0.05 * stratum, a=a)
    return fit("a", data, sampling_weights(data, probability=p, strata=stratum, units=unit)), {
        "a": 0.3
    }


def second_phase(rng, **design):
    c, a = confounded(rng)
    data = followed(rng, 0.02 + 0.1 * a + 0.05 * c, a=a, c=c)
    drawn = (data["event"] == 1) | (rng.random(NOBS) < 0.3)
    data["proxy"] = np.where(rng.random(NOBS) < 0.85, a, 1 - a)
    data["a"] = data["a"].where(drawn)
    design = design or {"probability": np.where(data["event"], 1, 0.3)}
    return fit("a + c", data, sampling_weights(data, selected=drawn, **design)), {"a": 0.1}


def case_cohort(rng):
    return second_phase(rng)


def calibrated_two_phase(rng):
    calibrate = "~ event + time * proxy + c"
    return second_phase(rng, probability=None, strata="event", calibrate=calibrate)


def imputation(rng):
    """Two in five lack x, more often if they failed. The recipe is the manual's."""
    c = rng.uniform(0, 2, NOBS)
    x = rng.uniform(0, 2, NOBS) + c / 2
    data = followed(rng, 0.1 + 0.3 * x + 0.1 * c, x=x, c=c)
    data["x"] = data["x"].mask(rng.random(NOBS) < 0.25 + 0.25 * data["event"])
    imputer = seeded_imputer(data, rng)
    imputer.set_imputer("x", "c + time * event")
    fits = []
    for _ in range(10):
        imputer.update_all()
        fits.append(fit("x + c", imputer.data))
    return pool(fits), {"x": 0.3}


def seeded_imputer(data, rng):
    # statsmodels 0.14 draws from numpy's global generator.
    np.random.seed(rng.integers(2**32))  # noqa: NPY002
    takes_rng = "rng" in MICEData.__init__.__code__.co_varnames
    return MICEData(data, **({"rng": rng} if takes_rng else {}))


REPLICATES = {
    products: 1000,
    products_with_interaction: 1000,
    weighting: 1000,
    weighting_with_a_modifier: 1000,
    baseline_weights: 1000,
    weights_for_the_treated: 1000,
    weights_over_visits: 1000,
    mendelian_randomisation: 1000,
    fitted_exposure: 1000,
    non_compliance: 1000,
    crossing_both_ways: 1000,
    survey: 1000,
    case_cohort: 1000,
    calibrated_two_phase: 1000,
    imputation: 400,
}


@pytest.mark.parametrize("analysis", REPLICATES, ids=lambda analysis: analysis.__name__)
def test_bias_and_coverage(analysis):
    def trial(rng):
        with withheld(DataWarning) as met:
            found, truth = analysis(rng)
        frame, out = found.summary_frame(), {}
        for name, value in truth.items():
            estimate, se, lower, upper = frame.loc[name].iloc[[0, 1, -2, -1]]
            error = estimate / value - 1
            figures = {"bias": error, "square": error**2, "se": se / abs(value)}
            figures |= {"coverage": lower <= value <= upper, "warned": bool(met)}
            out |= {(name, key): figure for key, figure in figures.items()}
        return out

    count = REPLICATES[analysis]
    means = rates(trial, count, 19)
    table = means.set_axis(pd.MultiIndex.from_tuples(means.index)).unstack()
    table["sd"] = np.sqrt(table.pop("square") - table["bias"] ** 2)
    table["bias_mc"] = table["sd"] / np.sqrt(count)
    table["coverage_mc"] = np.sqrt(table["coverage"] * (1 - table["coverage"]) / count)
    show(f"{analysis.__name__}, relative to the truth, in {count} cohorts", table)
    assert (table["bias"].abs() < 0.05).all()
    assert table["coverage"].between(0.93, 0.97).all()
    # An exposure of two values warns where events are common, though the bias here is slight.
    expected = analysis in (non_compliance, crossing_both_ways)
    assert ((table["warned"] - expected).abs() < 0.01).all()
