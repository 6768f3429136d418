import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from addhaz import AdditiveHazards, CompetingRisksAH, PartlyAalen
from tests.helpers import close


def legend(axis):
    return [text.get_text() for text in axis.get_legend().get_texts()]


def test_survival_curves(leukemia):
    results = AdditiveHazards.from_formula("Surv(time, event) ~ treated", leukemia).fit()
    (axis,) = results.plot_survival().axes
    assert legend(axis) == ["treated = 0", "treated = 1"]
    times, values = axis.lines[1].get_data()
    close(values, results.predict_survival({"treated": 1}, times)[0])
    assert len(axis.collections) == 2

    figure, axis = pyplot.subplots()
    new = pd.DataFrame({"treated": [0, 1]}, index=["placebo", "6-MP"])
    assert results.plot_survival(new, alpha=None, ax=axis) is figure
    assert legend(axis) == ["placebo", "6-MP"]
    assert not axis.collections


def test_forest_plot(prostate):
    results = AdditiveHazards.from_formula("Surv(time, death) ~ rx + age + hx", prostate).fit()
    (axis,) = results.plot_coefficients(["hx", "rx"], per=1000).axes
    assert [label.get_text() for label in axis.get_yticklabels()] == ["hx", "rx"]
    close(
        np.array(axis.collections[0].get_segments())[..., 0],
        1000 * results.conf_int().loc[["hx", "rx"]],
    )
    with pytest.raises(ValueError, match="Pass newdata"):
        results.plot_survival()


def test_cumulative_coefficients(prostate):
    results = PartlyAalen.from_formula("Surv(time, death) ~ C(ag) + const(rx)", prostate).fit()
    assert len(results.plot_cumulative().axes) == 3
    first, second = results.plot_cumulative("C(ag)").axes
    assert legend(first) == ["95% pointwise", "95% simultaneous"]
    times, values = second.lines[1].get_data()
    close(values, results.cumulative_coefficients(times)["C(ag)[T.2]"])
    with pytest.raises(ValueError, match="not a time-varying term"):
        results.plot_cumulative("rx")


def test_cumulative_incidence(melanoma):
    results = CompetingRisksAH.from_formula(
        "Surv(time, cause) ~ ulcer", melanoma, censored="alive"
    ).fit()
    first, second = results.plot_cumulative_incidence().axes
    assert (first.get_title(), second.get_title()) == ("melanoma", "other")
    times, values = second.lines[1].get_data()
    close(values, results.predict_cumulative_incidence({"ulcer": 1}, times, "other")[0])
    axis = pyplot.subplots()[1]
    results.plot_cumulative_incidence(ax=axis)
    assert legend(axis)[-1] == "other: ulcer = 1"


def test_matplotlib_is_loaded_only_to_plot():
    code = "import sys, addhaz; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
