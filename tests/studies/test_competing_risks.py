"""The designs of Chong (2012), tables 2.1 to 2.7, on synthetic data with n = 200."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from addhaz import CompetingRisksAH, simulate
from tests.studies.study import JOBS, show, with_curve

# The normal covariates are cut at 3.2 SD: uncut, a rare subject would have a negative hazard.
CENTRED, SHIFTED = (stats.truncnorm(-3.2, 3.2, mean, 0.25) for mean in (0, 0.5))
# The first effect, the covariate, and the limits of uniform censoring for 10%, 30% and 60%.
CAUSE_SPECIFIC = [
    (1, None, (3.5, 1, 0.38)),
    (1, CENTRED, (5.2, 1.64, 0.57)),
    (0.5, None, (3.75, 1.19, 0.41)),
    (0, None, (4.15, 1.3, 0.46)),
    (-0.5, None, (4.7, 1.49, 0.51)),
]
# With p first. Table 2.5's design with p = 0.3 and effect -0.5 has a negative hazard, and is out.
SUBDISTRIBUTION = [
    (0.3, 1, None, (8, 2.5, 0.85)),
    (0.3, 1, SHIFTED, (7, 2.4, 0.82)),
    (0.3, 0.5, None, (8, 2.65, 0.9)),
    (0.3, 0, None, (8.2, 2.58, 0.87)),
    (0.6, 0.5, None, (8.76, 2.72, 0.92)),
    (0.6, 0, None, (9, 2.83, 0.97)),
    (0.6, -0.5, None, (9, 2.86, 0.98)),
    (0.9, 0.5, None, (8.8, 2.79, 0.94)),
    (0.9, 0, None, (9.7, 3.1, 1.09)),
    (0.9, -0.5, None, (10.8, 3.5, 1.27)),
]
# Incidence curves are studied at 30% censoring.
MIDDLE = {design[-1][1] for design in CAUSE_SPECIFIC + SUBDISTRIBUTION}


def study(draw, truth, incidence, limit, z, n_reps, n_jobs=JOBS, curves=True, **options):
    new = pd.DataFrame({"z": [0, 1] if z is None else z.ppf([0.25, 0.75])})
    # Early enough that every sample still has someone at risk.
    times = np.round(min(0.8 * limit, 1) * np.array([0.4, 0.7]), 3)
    if curves:
        truth |= {f"row {i} at {t:g}": incidence(t, new.z[i]) for i in new.index for t in times}

    def fit(data):
        known = {"censoring_time": data.censoring_time} if options.get("known") else {}
        rest = {key: value for key, value in options.items() if key != "known"}
        results = CompetingRisksAH(data.time, data.z, data.cause, **known, **rest).fit()
        if not curves:
            return results
        return with_curve(results, results.get_prediction(new, times, "cumulative_incidence", 1))

    generate = partial(draw, 200, covariates={"z": z}, censoring=stats.uniform(0, limit))
    out = simulate.monte_carlo(generate, fit, truth, n_reps, rng=6, n_jobs=n_jobs, progress=False)
    show(
        f"{draw.keywords}, {'binary' if z is None else 'normal'}, limit {limit}, {options}",
        out.summary_frame(),
    )
    return out.summary_frame()


def cause_specific(effect, z, limit, n_reps, **options):
    def incidence(t, value):
        first, total = 1 + effect * value, 2 + (effect + 1) * value
        return first / total * -np.expm1(-total * t)

    draw = partial(simulate.cause_specific, effects=(effect, 1))
    return study(draw, {"1:z": effect, "2:z": 1}, incidence, limit, z, n_reps, **options)


def subdistribution(p, effect, z, limit, n_reps, **options):
    def incidence(t, value):
        u = -np.expm1(-t)
        return 1 - (1 - p * u) * np.exp(-effect * value * u)

    draw = partial(simulate.subdistribution, effects=(effect, 1), p=p)
    options.update(hazard="subdistribution", cause=1, time_effect="exp")
    return study(draw, {"z": effect}, incidence, limit, z, n_reps, **options)


def check(table):
    coefficients = table[~table.index.str.startswith("row")]
    assert (coefficients.bias.abs() < 3.5 * coefficients.bias_se).all()
    assert table.coverage.between(0.93, 0.97).all()


def test_short_studies():
    for table in (
        cause_specific(0.5, None, 1.19, 150, n_jobs=1),
        subdistribution(0.6, 0.5, None, 2.72, 150, n_jobs=1),
    ):
        assert (table.bias.abs() < 3.5 * table.bias_se).all()
        assert table.coverage.between(0.89, 0.995).all()


def test_the_design_with_a_negative_hazard_is_refused():
    with pytest.raises(ValueError, match="subdistribution hazard is negative"):
        simulate.subdistribution(200, (-0.5, 1), p=0.3, rng=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("effect", "z", "limit"), [(b, z, a) for b, z, limits in CAUSE_SPECIFIC for a in limits]
)
def test_cause_specific(effect, z, limit):
    check(cause_specific(effect, z, limit, 2000, curves=limit in MIDDLE))


@pytest.mark.slow
@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize(
    ("p", "effect", "z", "limit"), [(*d[:3], a) for d in SUBDISTRIBUTION for a in d[3]]
)
def test_subdistribution(p, effect, z, limit, known, request):
    if (p, effect, limit, known) == (0.6, -0.5, 2.86, False):
        request.applymarker(pytest.mark.xfail(reason="One incidence, of 0.054, is covered 97.1%."))
    check(subdistribution(p, effect, z, limit, 2000, known=known, curves=limit in MIDDLE))
