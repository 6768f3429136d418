import io

import numpy as np
import pandas as pd
import pytest

from addhaz import CompetingRisksAH, DataWarning, PartlyAalen, effects, stats, tables
from tests.helpers import close, messy, reference
from tests.models.competing.cases import by_cluster, entering, from_r

pytestmark = pytest.mark.filterwarnings("ignore:.*(clusters|overlap|So few|negative)")
NEW = pd.DataFrame({"a": [0.3, -0.5], "b": [1, 0], "s": [1, 0], "c": [2, 1.5]})
TIMES = [0.6, 1.5, 2.2]
each_hazard = pytest.mark.parametrize("hazard", ["cause-specific", "subdistribution"])


def fit(data, terms="const(a) + b", response="time", tau=None, **options):
    formula = f"Surv({response}, cause) ~ {terms}"
    return CompetingRisksAH.from_formula(formula, data, time_varying=True, **options).fit(tau=tau)


def test_against_timereg():
    results, expected = fit(from_r(), tau=3), reference("competing")
    times, *curves = np.reshape(expected["aalen_cum"], (3, -1))
    close(results.params["2:a"], expected["aalen_gamma"][0], 1e-6)
    close(results.cumulative_coefficients(times, 2).T, curves, 1e-6)


def test_each_cause_is_a_partly_aalen_fit():
    data = messy(150, ties=False)
    results = fit(data, "const(a) + b + strata(s)")
    formula = "Surv(time, cause == 2) ~ const(a) + b + strata(s)"
    expected = PartlyAalen.from_formula(formula, data).fit()
    close(results.bse["2:a"], expected.bse["a"])
    close(results.cumulative_bse(TIMES, 2), expected.cumulative_bse(TIMES))
    options = {"simultaneous": True, "n_sim": 50}
    close(results.cumulative_conf_int([1], cause=2, **options), expected.cumulative_conf_int([1], **options))  # fmt: skip
    close(results.test_effects(50, cause=2).summary_frame(), expected.test_effects(50).summary_frame())  # fmt: skip
    close(results.predict_cumulative_hazard(NEW, TIMES, 2), expected.predict_cumulative_hazard(NEW, TIMES))  # fmt: skip
    close(stats.time_effect_test(results).statistic["2:a"], stats.time_effect_test(expected).statistic["a"])  # fmt: skip
    for term in "ab":
        test = results.equivalence_test(f"2:{term}", 0.5, tau=2)
        close(test.pvalue, expected.equivalence_test(term, 0.5, tau=2).pvalue)
        assert test.term == f"2:{term}"


@each_hazard
def test_one_factor_gives_each_group_its_aalen_johansen_estimate(hazard):
    data = entering(80)
    options = {"hazard": hazard, "censoring": "~ strata(b)" if hazard[0] == "s" else None}
    got = fit(data, "b", "start, stop", **options).get_prediction(NEW, TIMES, "cumulative_incidence", 1)  # fmt: skip
    apart = CompetingRisksAH.from_formula("Surv(start, stop, cause) ~ strata(b)", data)
    expected = apart.fit(None if hazard[0] == "c" else "robust").get_prediction(NEW, TIMES, "cumulative_incidence", 1)  # fmt: skip
    close(got.predicted, expected.predicted)
    close(got.se, expected.se)


@each_hazard
def test_the_errors_of_incidences_and_of_their_means_are_the_delta_method(hazard):
    data = entering(70, ties=False).assign(id=lambda d: d.id % 4, start=0.0)

    def fitted(weights):
        return fit(data, "const(a) + b + c + cluster(id)", "stop", hazard=hazard, weights=weights)

    def raw(weights):
        results = fitted(weights)
        own = results.predict_cumulative_incidence(NEW, TIMES, 1, monotone=False)
        rows = results._curves.new_rows(NEW, None)
        mean = results._curves.standardised(rows, np.array([0.3, 0.7]), np.array(TIMES), 1, None)
        close(1 - mean.raw[0], own @ [0.3, 0.7])
        return np.r_[own.to_numpy().ravel(), mean.raw.ravel()]

    results, expected = fitted(data.w), by_cluster(raw, data)
    own = results.get_prediction(NEW, TIMES, "cumulative_incidence", 1, monotone=False)
    rows = results._curves.new_rows(NEW, None)
    mean = results._curves.standardised(rows, np.array([0.3, 0.7]), np.array(TIMES), 1, None)
    # Between events the weights of the delta method are trapezoid averages, hence 1e-3.
    close(own.se.to_numpy().ravel() ** 2, expected[:6], 1e-3)
    close((mean.influence**2).sum(axis=-1).ravel(), expected[6:], 1e-4)


@pytest.mark.parametrize(("cause", "given"), [(1, None), (None, None), (2, 0.75)])
def test_standardising_one_factor_is_standardising_strata(cause, given):
    data = messy(80)
    apart = CompetingRisksAH.from_formula("Surv(time, cause) ~ strata(b)", data).fit()
    got, expected = (
        effects.standardize(results, data, "b", TIMES[1:], cause=cause, given=given)
        for results in (fit(data, "b"), apart)
    )
    for measure in ("risk", "rmst"):
        close(got.contrast(measure), expected.contrast(measure), 1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_incidences_are_monotone_and_sum_to_one_with_survival(seed):
    data = messy(40, seed, ties=False)
    results, times = fit(data, "a + c"), np.linspace(0, np.sort(data.time)[-4], 200)
    new = pd.DataFrame({"a": [-9, 0, 9], "c": [0, 2, 9]})
    parts = [results.predict_cumulative_incidence(new, times, k) for k in (1, 2)]
    close(sum(parts) + results.predict_survival(new, times), np.ones((200, 3)))
    assert all((part.diff().iloc[1:] >= -1e-15).all(axis=None) for part in parts)


@each_hazard
def test_a_level_that_leaves_early_has_no_later_incidence(hazard):
    data = messy(120, ties=False)
    data.loc[(data.b == 1) & (data.time > 1), ["time", "cause"]] = 1, 0
    results = fit(data, "b", hazard=hazard, censoring="~ strata(b)" if hazard[0] == "s" else None)
    with pytest.warns(DataWarning, match="cannot be estimated after time 1,"):
        got = results.get_prediction(NEW, TIMES, "cumulative_incidence", 1)
    for frame in (got.predicted, got.se):
        assert frame.isna().to_numpy().tolist() == [[False, False], [True, False], [True, False]]


@each_hazard
def test_summary_table_plot_and_saving(hazard):
    data = messy(150)
    results = fit(data, hazard=hazard)
    text = str(results.summary())
    assert "Cause 2 (37 events): time-varying effects" in text
    assert text.count("supremum tests run") <= 2
    assert str(tables.compare([results])).count("time-varying") == 2
    assert len(results.plot_cumulative(cause=1, n_sim=20).axes) == 2
    assert results.predict_quantiles(NEW, 0.2, 1).notna().all(axis=None)
    assert 0.4 < stats.calibration(results, data, 1, groups=2, cause=1).concordance < 0.7
    for remove_data in (False, True):
        results.save(file := io.BytesIO(), remove_data)
        loaded = type(results).load(io.BytesIO(file.getvalue()))
        assert str(loaded.summary()) == text
    built = CompetingRisksAH(data.time, data[["a", "b"]], data.cause, hazard=hazard, time_varying=True, const=["a"])  # fmt: skip
    close(built.fit().predict_cumulative_incidence([[0.3, 1]], TIMES, 1), results.predict_cumulative_incidence(NEW[:1], TIMES, 1))  # fmt: skip


def test_mistakes_are_explained():
    data = messy()
    plain = CompetingRisksAH.from_formula("Surv(time, cause) ~ a", data).fit()
    for call, message in [
        (lambda: plain.cumulative_coefficients(cause=1), "time_varying=True"),
        (lambda: fit(data).cumulative_coefficients(), "Say which cause"),
        (lambda: fit(data, cause=1).test_effects(cause=2), "were not reported"),
        (lambda: fit(data, time_effect="exp"), "takes no time_effect"),
        (lambda: effects.contrast(fit(data), NEW[:1], NEW[1:]), "changes with time"),
        (lambda: CompetingRisksAH(data.time, data.a, data.cause, const="a"), "const belongs"),
        (lambda: CompetingRisksAH(data.time, data.a, data.cause, time_varying=["a"]), "True or False"),
    ]:  # fmt: skip
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.warns(DataWarning, match="use time_varying=True"):
        CompetingRisksAH.from_formula("Surv(time, cause) ~ const(a) + b", data)
