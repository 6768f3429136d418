"""The illness-death models' rules for awkward rows, their errors and their invariants."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from addhaz import DataWarning, FrailtySemiCompeting
from tests.helpers import close
from tests.models.frailty.test_frailty import COLON, RESPONSE, UNTIED, model

NEW = pd.DataFrame({"node4": [0, 1], "age": [50, 70]})
EARLY = (UNTIED.relapse == 0) & (UNTIED.id % 5 == 0)
SHORT = UNTIED.assign(relapse_time=UNTIED.relapse_time / (1 + EARLY))


def quick(data, **options):
    return model("node4", data, baseline="exponential", **options).fit()


def test_an_illness_on_the_day_of_death_is_moved_earlier():
    same_day = (COLON.relapse * COLON.death == 1) & (COLON.relapse_time == COLON.death_time)
    for gap, options in (0.5 / 365.25, {}), (0.01, {"same_day_gap": 0.01}):
        results = quick(COLON, **options)
        close(
            results.llf, quick(COLON.assign(relapse_time=COLON.relapse_time - gap * same_day)).llf
        )
        assert "5 illness(es) recorded at the time of death" in results.summary().extra_txt


def test_an_illness_on_the_last_day_counts_with_no_time_after_it():
    last_day = (COLON.relapse > COLON.death) & (COLON.relapse_time == COLON.death_time)
    results = quick(COLON, same_day_gap=0.001)
    later = COLON.assign(death_time=COLON.death_time + 1e-9 * last_day)
    close(results.params, quick(later, same_day_gap=0.001).params, 1e-6)
    assert "2 illness(es) on the last day" in results.summary().extra_txt


def test_follow_up_for_illness_that_ends_early():
    with pytest.raises(ValueError, match=r"before 'death_time' in \d+ row\(s\): 9, .*early_end="):
        quick(SHORT)
    extended = quick(SHORT, early_end="extend")
    close(extended.params, quick(UNTIED).params)
    assert "free of illness until 'death_time'" in extended.summary().extra_txt
    cut = SHORT.assign(death_time=SHORT.relapse_time.where(EARLY, SHORT.death_time))
    censored, expected = (
        quick(SHORT, early_end="censor"),
        quick(cut.assign(death=cut.death * ~EARLY)),
    )
    close(censored.params, expected.params)
    # The header counts the events and the person-time that were used.
    assert str(censored.summary().tables[0]) == str(expected.summary().tables[0])


def test_few_events_warn():
    data = COLON.assign(death=COLON.death * ((COLON.relapse == 1) | (COLON.id < 150)))
    with pytest.warns(DataWarning, match=r"'death' has \d event\(s\) for 2 parameter"):
        results = model("node4", data).fit()
    assert "The baseline of death has no knots, and is constant." in results.summary().extra_txt


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"relapse_time": COLON.relapse_time + 9 * (COLON.id == 3)}, {}, r"'relapse_time' is after 'death_time' in 1 row\(s\): 2\."),
        ({"death": COLON.death * COLON.relapse}, {}, "'death' has no events.*restricted=True"),
        ({"relapse_time": COLON.relapse_time * (COLON.id != 3)}, {"baseline": "weibull"}, "event at time 0"),
        ({"death": COLON.death * 3}, {}, "'death' must be boolean"),
        ({}, {"restricted": True, "clock": "reset"}, "needs clock='forward'"),
        ({}, {"restricted": True, "transitions": {"death_after_illness": "~ 1"}}, "Each key"),
        ({}, {"transitions": {"death": None}}, "dict of formulas"),
        ({}, {"transitions": {"death": "death ~ age"}}, "one-sided"),
        ({}, {"transitions": {"death": "~ strata(sex)"}}, "does not take strata"),
        ({}, {"transitions": {"death_after_illness": "~ relapse"}}, "'relapse' is constant.*'death_after_illness'"),
        ({}, {"knots": {"deth": 1}}, "the transitions are"),
        ({}, {"frailty": "normal"}, "frailty must be"),
    ],
)  # fmt: skip
def test_errors(changes, options, message):
    with pytest.raises(ValueError, match=message):
        model("node4", COLON.assign(**changes), **options).fit()


def test_the_additive_model_refuses_multiplicative_terms():
    with pytest.raises(ValueError, match="AdditiveMultiplicativeFrailty"):
        FrailtySemiCompeting.from_formula(f"{RESPONSE} ~ prop(age)", COLON)


STRUCTURES = [
    {"baseline": "spline", "clock": "reset"},
    {"baseline": "piecewise"},
    {"baseline": "exponential", "restricted": True},
]
each_structure = pytest.mark.parametrize("options", STRUCTURES, ids=lambda o: o["baseline"])
# Shrinking a failure would take minutes of refits.
few = settings(max_examples=2, phases=[Phase.generate])
seeds, powers = st.integers(0, 10_000), st.floats(-6, 6)
# A subsample can give a doubtful fit; it must be the same doubtful fit.
doubtful = pytest.mark.filterwarnings("ignore::addhaz.DataWarning")


def answer(data, terms="node4 + prop(age)", new=NEW, unit=1, cov_type="robust", **options):
    results = model(terms, data, **options).fit(cov_type)
    factor = np.where(results.params.index.str.contains("prop|theta"), 1, unit)
    ill = results.get_prediction(new, [unit, 3 * unit], "ill").summary_frame()
    return [results.params * factor, results.bse * factor, ill]


def same(first, second):
    for a, b in zip(first, second, strict=True):
        close(a, b, 1e-5)


@each_structure
@doubtful
@few
@given(seeds, powers)
def test_row_order_and_time_unit(options, seed, power):
    data, unit = COLON.sample(600, random_state=seed), 10**power
    other = data.assign(relapse_time=data.relapse_time * unit, death_time=data.death_time * unit)
    same(answer(other[::-1], unit=unit, **options), answer(data, **options))


@each_structure
@doubtful
@few
@given(seeds, powers, st.floats(-1000, 1000))
def test_arm_coding_and_covariate_shift_and_scale(options, seed, power, shift):
    def moved(frame):
        return frame.assign(node4=1 - frame.node4, age=(frame.age + shift) * 10**power)

    data = COLON.sample(600, random_state=seed)
    own = {"transitions": {"death": "~ prop(age)"}, **options}
    got, expected = answer(moved(data), "node4", moved(NEW), **own), answer(data, "node4", **own)
    names = got[0].index
    factor = np.select([names.str.contains("age"), names.str.contains("node4")], [10**power, -1], 1)
    same([got[0] * factor, got[1] * np.abs(factor), got[2]], expected)


@each_structure
@doubtful
@few
@given(seeds, st.sampled_from(["information", "robust"]))
def test_frequency_weights_are_repeated_rows(options, seed, cov_type):
    data = COLON.sample(400, random_state=seed).assign(f=lambda frame: 1 + frame.id % 3)
    repeated = data.loc[data.index.repeat(data.f)]
    same(
        answer(data, "node4 + age", cov_type=cov_type, freq_weights="f", **options),
        answer(repeated, "node4 + age", cov_type=cov_type, **options),
    )
