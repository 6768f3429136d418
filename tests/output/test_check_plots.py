"""The plots of groups and of model checks draw the numbers that they claim to."""

import numpy as np
import pytest
from matplotlib import pyplot

from addhaz import (
    AdditiveHazards,
    CompetingRisksAH,
    GroupedHazards,
    ParametricAdditiveHazards,
    PartlyAalen,
    ProportionalHazards,
    stats,
)
from tests.helpers import close, messy

MODELS = {
    "lin-ying": (AdditiveHazards, {}),
    "aalen": (PartlyAalen, {}),
    "parametric": (ParametricAdditiveHazards, {"baseline": "exponential"}),
    "cox": (ProportionalHazards, {}),
    "weibull": (ProportionalHazards, {"baseline": "weibull"}),
    "grouped": (GroupedHazards, {"breaks": [0.3, 0.6, 0.9, 1.2, 1.5]}),
}
each_model = pytest.mark.parametrize("name", MODELS)


def fit(name, terms):
    """Fit synthetic data with hazards 1 and 2, which are both additive and proportional."""
    rng, arm = np.random.default_rng(0), np.resize([0, 1], 6000)
    time = rng.exponential(1 / (1 + arm))
    data = {"time": np.minimum(time, 1.5), "event": time < 1.5, "arm": arm}
    kind, options = MODELS[name]
    return kind.from_formula(f"Surv(time, event) ~ {terms}", data, **options).fit()


@each_model
def test_a_true_model_follows_the_diagonal(name):
    x, y = fit(name, "arm").plot_cox_snell().axes[0].lines[1].get_data()
    assert x.max() > 1.5 and np.abs(y - x)[x < 1.5].max() < 0.06


def test_cox_snell_is_the_nelson_aalen_curve_of_the_residuals():
    data = messy(60)
    results = AdditiveHazards.from_formula("Surv(time, event) ~ a", data, weights="w").fit(tau=3)
    x, y = results.plot_cox_snell().axes[0].lines[1].get_data()
    data = data.assign(r=results.cox_snell_residuals.clip(0), event=data.event * (data.time <= 3))
    curves = stats.survival_curves("Surv(r, event) ~ 1", data, weights="w")
    close(y[1:], curves.cumulative_hazard(x[1:]).estimate)


@each_model
def test_strata_on_both_scales(name):
    difference, logs = fit(name, "strata(arm)").plot_strata().axes
    x, y = difference.lines[1].get_data()
    gap = logs.lines[1].get_ydata() - logs.lines[0].get_ydata()
    assert np.abs(y - x)[x < 1].max() < 0.1 and np.abs(gap - np.log(2))[x > 0.3].max() < 0.1


@pytest.mark.parametrize("kind", ["survival", "cumulative_hazard", "hazard"])
def test_curves_by_group(leukemia, kind):
    curves, (figure, ax) = (
        stats.survival_curves("Surv(time, event) ~ treated", leukemia),
        pyplot.subplots(),
    )
    assert curves.plot(kind, ax=ax) is figure and len(ax.collections) == 2
    assert set(getattr(curves, kind)().estimate[1]) <= set(ax.lines[1].get_ydata())
    assert ax.lines[1].get_label() == "treated = 1" and ax.lines[1].get_xdata()[-1] == 35


def test_residual_paths():
    results = AdditiveHazards.from_formula("Surv(time, event) ~ a + b + c", messy()).fit()
    test = stats.functional_form_test(results, n_sim=40)
    heights = [np.abs(axis.lines[-1].get_ydata()).max() for axis in test.plot().axes]
    close(heights, test.statistic)


def test_refusals():
    with pytest.raises(ValueError, match="as strata"):
        fit("cox", "arm").plot_strata()
    with pytest.raises(ValueError, match="models of one event"):
        CompetingRisksAH.from_formula("Surv(time, cause) ~ a", messy()).fit().plot_cox_snell()
