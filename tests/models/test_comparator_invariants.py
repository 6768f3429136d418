"""Changes to the data that must leave the comparators' and the checks' answers as they were."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from addhaz import AdditiveHazards, GroupedHazards, ProportionalHazards, stats
from tests.helpers import close, messy

NEW = pd.DataFrame({"a": [0.5, -1.0], "b": [1, 0], "s": [0, 1]})
TIMES, BREAKS = np.array([1.0, 2.2]), np.array([1.0, 2.0, 3.0])
pytestmark = [
    pytest.mark.parametrize("name", ["cox", "weibull", "additive", "logit", "checks", "groups"]),
    # The constraint binds in some samples, and the answer must be invariant there too.
    pytest.mark.filterwarnings("ignore::addhaz.NegativeHazardWarning"),
    pytest.mark.filterwarnings("ignore:The .start, stop. intervals overlap"),
]
few = settings(max_examples=3)
seeds, powers = st.integers(0, 10_000), st.floats(-9, 9)
extras = st.sampled_from(["", " + cluster(id)"])


def sample(seed):
    data = messy(160, seed)
    return data.assign(
        start=np.floor(data.start / 1.5), stop=data.stop - data.start + np.floor(data.start / 1.5)
    )


def answer(name, data, extra="", new=NEW, unit=1, **options):
    formula = f"Surv(start, stop, event) ~ a + b + strata(s){extra}"
    if name == "groups":
        formula = formula.replace("a + ", "")
        curves = stats.survival_curves(formula, data, **options)
        tables = curves.survival(TIMES * unit), curves.cumulative_hazard(TIMES * unit)
        rates = curves.hazard(BREAKS * unit)[["estimate", "se"]] * unit
        test = stats.compare_survival(formula, data, **options)
        return [test.statistic, rates, *(table[["estimate", "se"]] for table in tables)]
    if name == "checks":
        fits = [
            kind.from_formula(formula, data, **options).fit()
            for kind in (AdditiveHazards, ProportionalHazards)
        ]
        out = [
            stats.time_effect_test(fit, how).statistic
            for fit in fits
            for how in ("km", "identity", "log")
        ]
        return [*out, stats.aranda_ordaz_test(formula, data, BREAKS * unit, **options).statistic]
    if name in ("cox", "weibull"):
        results = ProportionalHazards.from_formula(formula, data, baseline=name, **options).fit()
    else:
        results = GroupedHazards.from_formula(
            formula, data, breaks=BREAKS * unit, link=name, **options
        ).fit()
    curves = results.get_prediction(new, TIMES * unit)
    return [results.tvalues, curves.predicted, curves.se]


def same(first, second, rtol=1e-6):
    for a, b in zip(first, second, strict=True):
        close(a, b, rtol)


@few
@given(seeds, extras)
def test_row_order(name, seed, extra):
    data = sample(seed)
    same(answer(name, data.sample(frac=1, random_state=seed), extra), answer(name, data, extra))


@few
@given(seeds, powers)
def test_time_unit_and_rounding_error(name, seed, power):
    data, unit = sample(seed), 10**power
    blur = unit * (1 + 1e-14 * data.a)
    moved = data.assign(start=data.start * blur, stop=data.stop * blur)
    same(answer(name, moved, unit=unit), answer(name, data))


@few
@given(seeds, powers, st.floats(-100, 100))
def test_covariate_shift_and_scale(name, seed, power, shift):
    def moved(frame):
        return frame.assign(a=(frame.a + shift) * 10**power)

    data = sample(seed)
    same(answer(name, moved(data), new=moved(NEW)), answer(name, data))


@few
@given(seeds)
def test_splitting_a_row_in_two(name, seed):
    data = sample(seed)
    long = data[data.stop > data.start + 1]
    parts = long.assign(stop=long.start + 1, event=0), long.assign(start=long.start + 1)
    split = pd.concat([data.drop(long.index), *parts])
    same(answer(name, split, " + cluster(id)"), answer(name, data, " + cluster(id)"))


@few
@given(seeds, extras, st.sampled_from([None, "w"]))
def test_frequency_weights_are_repeated_rows(name, seed, extra, weights):
    data = sample(seed)
    repeated = data.loc[data.index.repeat(data.f)]
    same(
        answer(name, data, extra, weights=weights, freq_weights="f"),
        answer(name, repeated, extra, weights=weights),
    )


@few
@given(seeds, powers)
def test_the_scale_of_sampling_weights(name, seed, power):
    data = sample(seed)
    same(answer(name, data, weights=data.w * 10**power), answer(name, data, weights="w"))
