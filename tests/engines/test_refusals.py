"""What an engine cannot do reaches the user in the model's words, with a remedy."""

import numpy as np
import pytest

from addhaz import AdditiveHazards, GroupedHazards, ProportionalHazards
from tests.helpers import messy

FORMULA = "Surv(time, event) ~ a + b"


@pytest.mark.parametrize(
    ("effect", "message"),
    [
        (lambda t: np.ones(2), "one number for each time"),
        (lambda t: np.where(t > 0.5, np.inf, 1.0), r"not finite at time .* log\(1 \+ t\)"),
        (lambda t: 1 / t, "cannot be integrated near time .* piecewise smooth"),
    ],
)
def test_a_time_effect_that_cannot_be_used(effect, message):
    with pytest.raises(ValueError, match=message):
        AdditiveHazards.from_formula(FORMULA, messy(30), time_effect=effect).fit()


def test_too_many_ties_for_efron():
    data = messy(30).assign(f=10**7)
    with pytest.raises(ValueError, match=f"stand for {data.event.sum() * 10**7:,} events"):
        ProportionalHazards.from_formula(FORMULA, data, freq_weights="f").fit()


def test_a_start_with_no_likelihood():
    with pytest.raises(ValueError, match="zero at start_params"):
        ProportionalHazards.from_formula(FORMULA, messy(30)).fit(start_params=[1e308, 1e308])


def test_too_many_person_intervals():
    time = np.r_[0.5, np.ones(100_000)]
    with pytest.raises(ValueError, match=r"person-intervals would hold .* fewer breaks"):
        GroupedHazards(time, np.arange(len(time)) % 2, breaks=np.linspace(0, 1, 451)).fit()
