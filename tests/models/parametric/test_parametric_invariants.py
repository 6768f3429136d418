"""Changes to the data that must leave ParametricAdditiveHazards' answer as it was."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from addhaz import ParametricAdditiveHazards
from tests.helpers import close, messy

NEW = pd.DataFrame({"a": [0.5, -1.0], "b": [1, 0], "s": [0, 1]})
TIMES = np.array([0.6, 2.2])
FLEXIBLE = ["exponential", "piecewise", "spline"]
each_baseline = pytest.mark.parametrize("baseline", [*FLEXIBLE, "weibull"])
# Shrinking a failure would take minutes of refits.
few = settings(max_examples=3, phases=[Phase.generate])
seeds, cov_types = st.integers(0, 10_000), st.sampled_from(["information", "robust"])
powers = st.floats(-6, 6)
# Random data can give a doubtful fit; it must be the same doubtful fit.
pytestmark = pytest.mark.filterwarnings(
    "ignore::addhaz.NegativeHazardWarning", "ignore::addhaz.DataWarning"
)


def trial(nobs, seed):
    """Return synthetic rows in which ``b`` raises the hazard."""
    data = messy(nobs, seed)
    return data.assign(stop=data.start + (data.time + 0.25) / (1 + 2 * data.b))


def answer(baseline, data, cov_type, new=NEW, unit=1, terms="b + prop(a)", **options):
    """Return coefficients, their errors, and predictions with theirs, in the first time unit."""
    formula = f"Surv(start, stop, event) ~ {terms} + strata(s)"
    model = ParametricAdditiveHazards.from_formula(formula, data, baseline=baseline, **options)
    results = model.fit(cov_type)
    factor = np.where(results.params.index.str.startswith("prop"), 1, unit)
    curves = results.get_prediction(new, TIMES * unit).summary_frame()
    medians = results.get_quantiles(new).summary_frame() / unit
    return [results.params * factor, results.bse * factor, curves, medians]


def same(first, second):
    for a, b in zip(first, second, strict=True):
        close(a, b, 1e-5)


@each_baseline
@few
@given(seeds, cov_types, powers)
def test_row_order_and_time_unit(baseline, seed, cov_type, power):
    data, unit = trial(150, seed), 10**power
    other = data.assign(start=data.start * unit, stop=data.stop * unit).sample(
        frac=1, random_state=seed
    )
    same(answer(baseline, other, cov_type, unit=unit), answer(baseline, data, cov_type))


@each_baseline
@few
@given(seeds, cov_types, powers, st.floats(-100, 100))
def test_shift_and_scale_of_a_multiplicative_term(baseline, seed, cov_type, power, shift):
    def moved(frame):
        return frame.assign(a=(frame.a + shift) * 10**power, b=frame.b / 10**power)

    data, factor = trial(150, seed), [10**-power, 10**power]
    got = answer(baseline, moved(data), cov_type, moved(NEW))
    same([got[0] * factor, got[1] * factor, *got[2:]], answer(baseline, data, cov_type))


@pytest.mark.parametrize("baseline", FLEXIBLE)
@few
@given(seeds, cov_types, st.floats(-1000, 1000))
def test_arm_coding_and_shift_of_an_additive_term(baseline, seed, cov_type, shift):
    """A Weibull hazard plus a constant is not Weibull, so there the coding is part of the model."""

    def moved(frame):
        return frame.assign(a=frame.a + shift, b=1 - frame.b)

    data = trial(150, seed)
    got = answer(baseline, moved(data), cov_type, moved(NEW), terms="a + b")
    same([got[0] * [1, -1], *got[1:]], answer(baseline, data, cov_type, terms="a + b"))


def split_and_whole(baseline, seed, fraction):
    data = trial(150, seed)
    middle = data.start + fraction * (data.stop - data.start)
    split = pd.concat([data.assign(stop=middle, event=0), data.assign(start=middle)])
    return [answer(baseline, d, None, terms="b + prop(a) + cluster(id)") for d in (split, data)]


def counted_and_repeated(baseline, seed, cov_type, terms):
    data = trial(100, seed)
    return [
        answer(baseline, data, cov_type, terms=terms, freq_weights="f"),
        answer(baseline, data.loc[data.index.repeat(data.f)], cov_type, terms=terms),
    ]


def estimates(found):
    return [found[0], found[2].predicted, found[3].predicted]


@each_baseline
@few
@given(seeds, st.floats(0.1, 0.9))
def test_splitting_a_row_in_two(baseline, seed, fraction):
    both = split_and_whole(baseline, seed, fraction)
    # The errors of the other two baselines, whose constraints bind, are tested at the end.
    same(*(both if baseline in ("exponential", "weibull") else map(estimates, both)))


@each_baseline
@few
@given(seeds, cov_types)
def test_frequency_weights_are_repeated_rows(baseline, seed, cov_type):
    same(*counted_and_repeated(baseline, seed, cov_type, "b + a"))
    same(*counted_and_repeated(baseline, seed, cov_type, "b + prop(a)"))


@each_baseline
@few
@given(seeds, powers)
def test_the_scale_of_sampling_weights(baseline, seed, power):
    data = trial(150, seed)
    same(
        answer(baseline, data, None, weights=data.w * 10**power),
        answer(baseline, data, None, weights="w"),
    )


def test_row_order_where_a_constraint_sets_a_coefficient():
    data = messy(150, 106)
    same(answer("spline", data[::-1], None), answer("spline", data, None))


def test_errors_after_splitting_rows_where_a_constraint_binds():
    same(*split_and_whole("piecewise", 3586, 0.76))


def test_errors_with_frequency_weights_where_a_constraint_binds():
    same(*counted_and_repeated("piecewise", 9, "information", "b + prop(a)"))
