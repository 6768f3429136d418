"""Bias and coverage of the likelihood models' estimates and predictions on synthetic data."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

from addhaz import (
    AdditiveMultiplicativeFrailty,
    FrailtySemiCompeting,
    ParametricAdditiveHazards,
    simulate,
)
from tests.studies.study import JOBS, show

# Failed replicates are counted, and held to a limit, by the tests themselves.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*replicates failed")]

REPLICATES = 1000
SHAPES = {"exponential": 1, "piecewise": 1, "weibull": 1.5, "spline": 2}
STATES = ["healthy", "ill", "dead_without_illness", "dead_after_illness"]
RESPONSE = "SemiCompeting(time1, event1, time2, event2)"


def gathered(frames):
    """Present named (estimate, se, lower, upper) tables as ``monte_carlo`` takes a fit."""
    values = np.vstack([frame.to_numpy() for frame in frames.values()])
    names = [f"{kind} {label}" for kind, frame in frames.items() for label in frame.index]
    return SimpleNamespace(
        params=pd.Series(values[:, 0], names),
        bse=pd.Series(values[:, 1], names),
        conf_int=lambda alpha: values[:, 2:],
    )


def coefficients(results):
    return results.summary_frame()[["coef", "se", "ci_lower", "ci_upper"]]


def study(title, generate, fit, truth, seed, replicates=REPLICATES):
    names = fit(generate(np.random.default_rng(0))).params.index
    truth = dict(zip(names, truth, strict=True))
    outcome = simulate.monte_carlo(
        generate, fit, truth, replicates, rng=seed, n_jobs=JOBS, progress=False
    )
    show(f"{title}; warnings {outcome.warnings}", outcome.summary_frame())
    return outcome.summary_frame()


@cache
def parametric_study(baseline):
    """Each baseline is given a true hazard that it can represent."""
    shape = SHAPES[baseline]
    new = pd.DataFrame({"z": [0, 1], "u": [0.5, 1.5]})
    times, shares, excesses = [0.3, 0.7, 1.2], [0.25, 0.5], 0.5 * new.z + 0.3 * new.u

    def generate(rng):
        return simulate.additive_hazards(
            400, {"z": 0.5, "u": 0.3}, shape=shape, covariates={"u": stats.uniform(0, 2)},
            censoring=stats.uniform(0, 3), rng=rng,
        )  # fmt: skip

    def fit(data):
        formula = "Surv(time, event) ~ z + u"
        results = ParametricAdditiveHazards.from_formula(formula, data, baseline=baseline).fit()
        return gathered(
            {
                "coef": coefficients(results),
                "survival": results.get_prediction(new, times).summary_frame(),
                "quantile": results.get_quantiles(new, shares).summary_frame(),
            }
        )

    def quantile(excess, share):
        return optimize.brentq(lambda t: t**shape + excess * t + np.log1p(-share), 0, 9)

    truth = [0.5, 0.3]
    truth += [np.exp(-(t**shape) - excess * t) for excess in excesses for t in times]
    truth += [quantile(excess, share) for excess in excesses for share in shares]
    return study(baseline, generate, fit, truth, 1)


@pytest.mark.parametrize("baseline", SHAPES)
def test_parametric_coverage(baseline):
    table = parametric_study(baseline)
    assert table.n_failed.max() <= 0.005 * REPLICATES
    assert table.coverage.between(0.93, 0.97).all()


@pytest.mark.parametrize("baseline", SHAPES)
def test_parametric_bias(baseline, request):
    if baseline == "spline":
        reason = "The true hazard starts at 0, on the constraint, which shrinks u's effect by 7%."
        request.applymarker(pytest.mark.xfail(reason=reason))
    table = parametric_study(baseline)
    assert (table.bias.abs() < 0.06 * table.truth).all()


def true_states(illness, death, after, theta, time):
    """Return the chances of the states under constant hazards and a gamma frailty."""
    healthy = (1 + theta * (illness + death) * time) ** (-1 / theta)
    ill = integrate.quad(
        lambda s: (
            illness * (1 + theta * ((illness + death) * s + after * (time - s))) ** (-1 / theta - 1)
        ),
        0,
        time,
    )[0]
    dead_without = (1 - healthy) * death / (illness + death)
    return [healthy, ill, dead_without, 1 - healthy - ill - dead_without]


@pytest.mark.parametrize("design", ["additive", "additive-multiplicative"])
def test_state_probabilities(design):
    """The second design takes the robust covariance."""
    new, times = pd.DataFrame({"z": [0, 1], "w": [0.0, 0.5]}), [0.3, 1.0]
    options = {"theta": 0.95, "censoring": stats.uniform(0, 2.4)}
    if design == "additive":
        draw, kind = simulate.semi_competing, FrailtySemiCompeting
        options["beta"], terms, build, cov_type = (0.5, 1, 2), "z", {}, "information"
        hazards = [(1, 1, 1), (1.5, 2, 3)]
    else:
        draw, kind = simulate.additive_multiplicative, AdditiveMultiplicativeFrailty
        options.update(alpha=(-0.5, 0), beta=(0.5, 1))
        terms, build, cov_type = "z + prop(w)", {"restricted": True}, "robust"
        hazards = [(1, 1, 1), (np.exp(-0.25) + 0.5, 2, 2)]

    def fit(data):
        results = kind.from_formula(f"{RESPONSE} ~ {terms}", data, **build).fit(cov_type)
        return gathered({s: results.get_prediction(new, times, s).summary_frame() for s in STATES})

    chances = [[true_states(*rates, 0.95, t) for t in times] for rates in hazards]
    truth = np.moveaxis(chances, 2, 0).ravel()
    table = study(design, lambda rng: draw(400, rng=rng, **options), fit, truth, 2, 500)
    assert table.n_failed.max() <= 2
    assert (table.bias.abs() < 0.06 * table.truth).all()
    # Three Monte Carlo errors either way, as 93% to 97% is for 1,000 replicates.
    assert table.coverage.between(0.92, 0.98).all()


@cache
def survey_study(design):
    """Clusters are pairs of identical subjects. Weights undo a sampling that depends on relapse."""

    def generate(rng):
        options = {"beta": (1, 1, 1), "theta": 0.95, "censoring": stats.uniform(0, 2.4), "rng": rng}
        if design == "clusters":
            data = simulate.semi_competing(400, **options).assign(pair=np.arange(400))
            return pd.concat([data, data], ignore_index=True)
        data = simulate.semi_competing(560, **options)
        data["w"] = 2.0 - data.event1
        return data[rng.random(len(data)) < 1 / data.w]

    def fit(data):
        terms, weights = ("z + cluster(pair)", None) if design == "clusters" else ("z", "w")
        model = FrailtySemiCompeting.from_formula(f"{RESPONSE} ~ {terms}", data, weights=weights)
        return gathered({"coef": coefficients(model.fit())})

    return study(design, generate, fit, [1, 1, 1, 0.95], 3)


@pytest.mark.parametrize("design", ["clusters", "weights"])
def test_frailty_under_clusters_or_sampling_weights(design):
    table = survey_study(design)
    assert table.n_failed.max() <= 0.005 * REPLICATES
    assert table.coverage.min() >= 0.93 and table.coverage.iloc[:-1].max() <= 0.97


@pytest.mark.xfail(reason="Theta's robust standard error runs about 30% large.")
@pytest.mark.parametrize("design", ["clusters", "weights"])
def test_theta_is_not_over_covered(design):
    assert survey_study(design).coverage.iloc[-1] <= 0.97
