"""One extreme covariate value, in a row whose fate it makes certain, changes nothing."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from addhaz import GroupedHazards
from tests.models.proportional.test_proportional_extremes import ordinary


@pytest.mark.parametrize("link", ["cloglog", "logit"])
@pytest.mark.parametrize(
    ("x", "stop", "event"), [(1e9, 0.0, False), (999, 0.1, True), (-1e9, 2.0, False)]
)
def test_a_row_whose_fate_is_certain_changes_nothing(link, x, stop, event):
    data, formula = ordinary(), "Surv(stop, event) ~ x + z"
    both = pd.concat([data, data.iloc[:1].assign(x=x, stop=stop, event=event)], ignore_index=True)
    ours, without = (
        GroupedHazards.from_formula(formula, d, breaks=[0, 1.3, 2, 3], link=link).fit()
        for d in (both, data)
    )
    assert_allclose([ours.params, ours.bse], [without.params, without.bse], rtol=1e-6)
