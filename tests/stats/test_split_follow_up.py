"""split_follow_up against R's survSplit, and what splitting must preserve."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from addhaz import AdditiveHazards
from addhaz.stats import split_follow_up
from tests.helpers import close, messy, reference, trace


def test_it_equals_survsplit():
    data, expected = trace().iloc[:25], pd.DataFrame(reference("cox_aalen")["split"])
    found = split_follow_up(
        data, [*np.arange(40, 96, 2.5), np.inf], time="exit", event="dead", start="age"
    )
    close(found[["age", "exit", "dead"]], expected[["age", "exit", "dead"]], 1e-14)
    assert (found.index + 1).tolist() == expected["id"].tolist()


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 60), min_size=1, max_size=8))
def test_it_changes_no_estimate_and_no_data(tenths):
    data = messy(120).assign(id=np.arange(120))
    before, formula = data.copy(), "Surv(start, stop, cause == 1) ~ a + offset(c / 9) + cluster(id)"
    # Such multiples miss the data's times by rounding error.
    pieces = split_follow_up(
        data, np.multiply(tenths, 0.1), time="stop", event="cause", start="start"
    )
    assert (pieces["stop"] - pieces["start"]).min() > 0.09
    split, whole = (AdditiveHazards.from_formula(formula, d).fit() for d in (pieces, data))
    close(split.summary_frame(), whole.summary_frame())
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize("dtype", ["boolean", "Int8", "float", "object"])
def test_types_and_missing_values(dtype):
    days = pd.to_timedelta([3, None, 3, 2], "D")
    data = pd.DataFrame({"t": days, "d": pd.array([1, 1, None, 0], dtype=dtype)}, list("abcd"))
    pieces = split_follow_up(data, pd.Timedelta(days=2), time="t", event="d")
    assert list(pieces.index) == list("aabcd")
    close(pieces[["start", "t"]].T, [[0, 2, 0, 0, 0], [2, 3, np.nan, 3, 2]], equal_nan=True)
    assert pieces["d"].dropna().tolist() == [0, 1, 1, 0]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"d": [1, 2]}, {}, "only 1 and 2"),
        ({"d": ["dead", "alive"]}, {}, "0 where censored"),
        ({"t": [0, 2]}, {}, "later than 0"),
        ({"t": [-1, 2]}, {}, "negative"),
        ({"start": [0, 1]}, {}, "already have a column 'start'"),
        ({"s": [0, 3]}, {"start": "s"}, "later than 's'"),
        ({}, {"start": "t"}, "different columns"),
        ({}, {"start": "tt"}, "'tt'"),
        ({}, {"at": []}, "non-empty"),
    ],
)
def test_refusals(columns, options, message):
    with pytest.raises(ValueError, match=message):
        split_follow_up(
            {"t": [1, 2], "d": [0, 1], **columns}, **{"at": 1, **options}, time="t", event="d"
        )
