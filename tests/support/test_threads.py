"""Work in threads leaves the warnings of the process as it found them."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest

import addhaz as ah
from addhaz._support.warnings import withheld
from addhaz.simulate import monte_carlo
from addhaz.stats import stepwise

FORMULA = "Surv(time, event) ~ treated"


def state():
    return list(warnings.filters), warnings._showwarnmsg_impl, warnings.showwarning


def test_threads_leave_the_warnings_alone(leukemia):
    model, before = ah.AdditiveHazards.from_formula(FORMULA, leukemia), state()
    alone = model.fit("bootstrap", n_boot=200, rng=0).bse
    for _ in range(3):
        with joblib.parallel_backend("threading"):
            assert model.fit("bootstrap", n_boot=200, rng=0, n_jobs=2).bse.equals(alone)
        assert state() == before


def test_a_study_counts_the_same_warnings_in_threads(leukemia):
    def fit(draw):
        results = stepwise(ah.AdditiveHazards.from_formula(FORMULA, leukemia)).results
        if draw < 0.5:
            warnings.warn("ours", ah.DataWarning, stacklevel=1)
        if draw < 0.2:
            np.log(np.zeros(1))
        return results

    def study(n_jobs):
        return monte_carlo(lambda rng: rng.random(), fit, {"treated": 0}, 40, rng=0, n_jobs=n_jobs)

    alone, before = study(1), state()
    with joblib.parallel_backend("threading"):
        assert study(3).warnings == alone.warnings
    assert 0 < alone.warnings["RuntimeWarning"] < alone.warnings["DataWarning"] < 40
    assert state() == before


def test_other_threads_and_other_categories_still_warn():
    with withheld(ah.DataWarning) as met, ThreadPoolExecutor(1) as pool:
        with pytest.raises(ah.DataWarning):
            pool.submit(warnings.warn, "elsewhere", ah.DataWarning).result()
        with pytest.raises(RuntimeWarning):
            warnings.warn("another kind", RuntimeWarning, stacklevel=1)
        assert not met
