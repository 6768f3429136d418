"""The engine's findings reach the user in sentences with their own names."""

from typing import get_args

import pandas as pd
import pytest

from addhaz import FrailtySemiCompeting, ParametricAdditiveHazards
from addhaz._engines.likelihood import Finding, Kind
from addhaz.models.parametric._wording import Wording


@pytest.mark.parametrize("kind", get_args(Kind))
def test_every_kind_has_a_sentence(kind):
    roles = ("time1", "event1", "time2", "event2", "entry", "last_free")
    say = Wording(["age"], ["men"], {role: role.upper() for role in roles}, ["first"], True)
    cause = Finding("overflow")
    assert len(say(Finding(kind, (1, 2), "death", 0, 0, (0,), cause)).split()) > 3


def test_a_name_is_never_taken_for_another():
    rows = pd.DataFrame({"time2": [1, 5, 2], "a": 1, "time1": [2, 4, 3], "b": 1}, list("xyz"))
    with pytest.raises(ValueError, match=r"^'time2' is after 'time1' in 1 row\(s\): y\. "):
        FrailtySemiCompeting.from_formula("SemiCompeting(time2, a, time1, b) ~ 1", rows).fit()


def test_a_stratum_is_named():
    rows = pd.DataFrame({"start": [0, 0, 0, 3], "stop": [4, 1, 2, 4], "s": list("abbb"), "e": 1})
    formula = "Surv(start, stop, e) ~ strata(s)"
    with pytest.raises(ValueError, match=r"^Nobody is at risk in stratum 'b' between some"):
        ParametricAdditiveHazards.from_formula(
            formula, rows, baseline="piecewise", knots=[2, 3]
        ).fit()
