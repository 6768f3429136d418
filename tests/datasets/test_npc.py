"""The synthetic stand-in agrees with the figures in section 3.5 of Chong (2012)."""

import runpy

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.survfunc import SurvfuncRight

from addhaz import FrailtySemiCompeting
from addhaz.datasets import load_npc
from tests.helpers import ROOT


def kaplan_meier(times, events, at):
    curve = SurvfuncRight(times, events)
    return np.r_[1, curve.surv_prob][np.searchsorted(curve.surv_times, at, "right")]


def test_it_says_that_it_is_synthetic():
    assert load_npc().attrs["synthetic"] is True
    assert "SYNTHETIC" in load_npc.__doc__.splitlines()[0]


def test_counts_and_follow_up():
    data = load_npc()
    assert list(data) == ["relapse_time", "relapse", "death_time", "death", "crt", "n3", "stage4"]
    counts = pd.crosstab(data.crt, [data.relapse, data.death])
    assert counts.to_numpy().tolist() == [[57, 5, 9, 39], [76, 8, 11, 16]]
    assert ((data.relapse_time < data.death_time) == (data.relapse == 1)).all()
    assert (data.relapse_time > 0).all()
    median = SurvfuncRight(data.death_time, 1 - data.death).quantile(0.5)
    assert median == pytest.approx(3.2, abs=0.2)


@pytest.mark.parametrize(
    ("crt", "printed"),
    [(0, [0.65, 0.58, 0.96, 0.95, 0.44, 0.16]), (1, [0.75, 0.73, 0.92, 0.90, 0.62, 0.36])],
)
def test_survival_rates(crt, printed):
    arm = load_npc().query(f"crt == {crt}")
    ill = arm[arm.relapse == 1]
    rates = [
        kaplan_meier(arm.relapse_time, arm.relapse, [2, 3]),
        kaplan_meier(arm.relapse_time, arm.death * (1 - arm.relapse), [2, 3]),
        kaplan_meier(ill.death_time - ill.relapse_time, ill.death, [1, 2]),
    ]
    np.testing.assert_allclose(np.ravel(rates), printed, atol=0.05)


def test_treatment_effects_are_within_half_a_printed_standard_error():
    formula = "SemiCompeting(relapse_time, relapse, death_time, death) ~ I(1 - crt)"
    effects = FrailtySemiCompeting.from_formula(formula, load_npc()).fit().params.iloc[:3]
    assert (np.abs(effects - [0.075, -0.013, 0.353]) < np.array([0.033, 0.021, 0.205]) / 2).all()


def test_the_script_builds_the_bundled_file():
    built = runpy.run_path(str(ROOT / "datasets" / "build_npc.py"))["build"]()
    pd.testing.assert_frame_equal(built, load_npc(), check_dtype=False, atol=1e-12)
