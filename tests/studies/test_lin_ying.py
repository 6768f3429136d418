"""Bias and coverage of AdditiveHazards on synthetic data."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from addhaz import AdditiveHazards, simulate
from tests.studies.study import JOBS, show, with_curve

EFFECTS = {"z": 0.5, "u": 0.3}
NEW = pd.DataFrame({"z": [0, 1], "u": [0.5, 1.5]})
TIMES = [0.3, 0.7, 1.2]
TRUTH = EFFECTS | {
    f"row {i} at {t:g}": np.exp(-(t**1.5) - t * (0.5 * row.z + 0.3 * row.u))
    for i, row in NEW.iterrows()
    for t in TIMES
}
draw = partial(
    simulate.additive_hazards, effects=EFFECTS, shape=1.5,
    covariates={"u": stats.uniform(0, 2)}, censoring=stats.uniform(0, 3),
)  # fmt: skip


def study(generate, formula, cov_type, n_reps, n_jobs=JOBS, **options):
    def fit(data):
        results = AdditiveHazards.from_formula(formula, data, **options).fit(
            cov_type, n_boot=200, rng=0
        )
        return with_curve(results, results.get_prediction(NEW, TIMES))

    table = simulate.monte_carlo(generate, fit, TRUTH, n_reps, rng=2, n_jobs=n_jobs, progress=False)
    show(f"{formula}, {cov_type}", table.summary_frame())
    return table.summary_frame()


def test_a_short_study():
    table = study(partial(draw, 300), "Surv(time, event) ~ z + u", "sandwich", 200, n_jobs=1)
    assert (table.bias.abs() < 3.5 * table.bias_se).all()
    assert table.coverage.between(0.90, 0.99).all()


@pytest.mark.slow
@pytest.mark.parametrize("cov_type", ["sandwich", "robust", "jackknife", "bootstrap"])
def test_coverage(cov_type):
    table = study(partial(draw, 400), "Surv(time, event) ~ z + u", cov_type, 2000)
    assert table.coverage.between(0.93, 0.97).all()
    assert (table.bias.abs() < 0.15 * table.empirical_sd).all()


@pytest.mark.slow
def test_coverage_with_entry_clusters_and_sampling_weights():
    def generate(rng):
        data = draw(900, rng=rng)
        data["entry"] = rng.uniform(0, 0.5, 900) * rng.integers(2, size=900)
        # Half of the censored are sampled, and a third of the subjects are recorded twice.
        data = data[(data.time > data.entry) & ((data.event == 1) | (rng.random(900) < 0.5))]
        data = data.assign(w=2 - data.event, id=data.index)
        return pd.concat([data, data[data.id % 3 == 0]])

    table = study(
        generate, "Surv(entry, time, event) ~ z + u + cluster(id)", None, 2000, weights="w"
    )
    assert table.coverage.between(0.93, 0.97).all()
