"""Changes to the data that must leave every least-squares model's answer as it was."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from addhaz import AdditiveHazards, CompetingRisksAH, PartlyAalen
from tests.helpers import close, messy

MODELS = {
    "lin-ying": (AdditiveHazards, "event", "a + b + strata(s)", {}, {}),
    "partly": (PartlyAalen, "event", "c + const(a) + const(b)", {}, {}),
    "wls": (PartlyAalen, "event", "c + const(a) + const(b)", {}, {"method": "wls"}),
    "cause-specific": (CompetingRisksAH, "cause", "a + b", {"cause": 1}, {}),
    "subdistribution": (
        CompetingRisksAH,
        "cause",
        "a + b + strata(s)",
        {"cause": 1, "hazard": "subdistribution"},
        {},
    ),
}
NEW = pd.DataFrame({"a": [0.5, -1.0], "b": [1, 0], "c": [2.0, 1.5], "s": [0, 1]})
TIMES = np.array([0.6, 1.0, 2.2])
each_model = pytest.mark.parametrize("name", MODELS)
seeds = st.integers(0, 10_000)
cov_types = st.sampled_from(["sandwich", "robust", "jackknife"])
powers = st.floats(-9, 9)


def answer(name, data, cov_type, new=NEW, unit=1, times="time", extra="", **options):
    """Return coefficients, their errors, predictions and theirs."""
    kind, status, terms, build, fit = MODELS[name]
    if name in ("wls", "subdistribution") and cov_type == "jackknife":
        cov_type = "robust"
    model = kind.from_formula(f"Surv({times}, {status}) ~ {terms}{extra}", data, **build, **options)
    results = model.fit(cov_type, **fit)
    what = "cumulative_incidence" if status == "cause" else "survival"
    curves = results.get_prediction(new, TIMES * unit, what)
    return [results.params * unit, results.bse * unit, curves.predicted, curves.se]


def same(first, second, rtol=1e-8):
    for a, b in zip(first, second, strict=True):
        close(a, b, rtol)


@each_model
@given(seeds, cov_types)
def test_row_order(name, seed, cov_type):
    data = messy(60, seed)
    same(
        answer(name, data.sample(frac=1, random_state=seed), cov_type), answer(name, data, cov_type)
    )


@each_model
@given(seeds, cov_types, powers)
def test_time_unit_and_rounding_error(name, seed, cov_type, power):
    data, unit = messy(60, seed), 10**power
    blurred = data.time * unit * (1 + 1e-14 * data.a)
    same(answer(name, data.assign(time=blurred), cov_type, unit=unit), answer(name, data, cov_type))


@each_model
@given(seeds, cov_types, powers, st.floats(-1e5, 1e5))
def test_covariate_shift_and_scale(name, seed, cov_type, power, shift):
    def moved(frame):
        return frame.assign(a=(frame.a + shift) * 10**power, c=(frame.c - shift) / 10**power)

    data = messy(60, seed)
    got, factor = answer(name, moved(data), cov_type, moved(NEW)), [10**power, 1]
    same([got[0] * factor, got[1] * factor, *got[2:]], answer(name, data, cov_type), 1e-6)


@pytest.mark.parametrize("name", list(MODELS)[:-1])
@given(seeds, cov_types, st.floats(0.1, 0.9))
def test_splitting_a_row_in_two(name, seed, cov_type, fraction):
    data = messy(60, seed)
    middle = data.start + fraction * (data.stop - data.start)
    split = pd.concat([data.assign(stop=middle, event=0, cause=0), data.assign(start=middle)])
    options = {"times": "start, stop", "extra": " + cluster(id)"}
    got, expected = (
        answer(name, split, cov_type, **options),
        answer(name, data, cov_type, **options),
    )
    # A finer grid refines the interpolation of an incidence curve between events.
    count = 2 if name == "cause-specific" else 4
    same(got[:count], expected[:count])


@each_model
@given(seeds, cov_types, st.sampled_from(["", " + cluster(id)"]), st.sampled_from([None, "w"]))
def test_frequency_weights_are_repeated_rows(name, seed, cov_type, extra, weights):
    data = messy(45, seed)
    repeated = data.loc[data.index.repeat(data.f)]
    options = {"extra": extra, "weights": weights}
    same(
        answer(name, data, cov_type, freq_weights="f", **options),
        answer(name, repeated, cov_type, **options),
    )


@each_model
@given(seeds, cov_types, powers)
def test_the_scale_of_sampling_weights(name, seed, cov_type, power):
    data = messy(60, seed)
    same(
        answer(name, data, cov_type, weights=data.w * 10**power),
        answer(name, data, cov_type, weights="w"),
    )
