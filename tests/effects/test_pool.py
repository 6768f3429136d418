"""Rubin's rules."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from addhaz import AdditiveHazards, CompetingRisksAH, DataWarning, ProportionalHazards, tables
from addhaz.effects import contrast, dose_response, mediation, pool, sampling_weights, subgroups
from tests import every_model
from tests.effects import staged

DATA = staged.cohort(200)
SURV = "Surv(time, event) ~ "


def imputations(data, name, count=3):
    """Return copies in which a third of one column is drawn from the rest of it."""
    rng, gaps = np.random.default_rng(0), data.index % 3 == 0
    draws = (rng.choice(data[name], len(data)) for _ in range(count))
    return [data.assign(**{name: data[name].mask(gaps, values)}) for values in draws]


def fits(right="a + m", frames=None, kind=AdditiveHazards):
    return [kind.from_formula(SURV + right, d).fit() for d in frames or imputations(DATA, "m")]


def test_rubins_rules_with_barnard_and_rubins_degrees_of_freedom():
    each = fits()
    found, estimates = pool(each), np.array([fit.params for fit in each])
    within, between = np.mean([fit.bse**2 for fit in each], axis=0), estimates.var(axis=0, ddof=1)
    ratio, total = 4 / 3 * between / within, within + 4 / 3 * between
    complete = DATA["event"].sum() - 2
    observed = (complete + 1) / (complete + 3) * complete * within / total
    df = 1 / (1 / (2 * (1 + 1 / ratio) ** 2) + 1 / observed)
    law = stats.t(df, estimates.mean(axis=0), np.sqrt(total))
    pvalues = 2 * np.minimum(law.cdf(0), law.sf(0))
    expected = [estimates.mean(axis=0), np.sqrt(total), pvalues, *law.interval(0.9)]
    assert_allclose(found.summary_frame(0.1).T, expected)
    assert_allclose(found.frac_miss_info, (ratio + 2 / (df + 3)) / (ratio + 1))
    assert "P>|t|" in repr(pickle.loads(pickle.dumps(found)))


@every_model.each_model
@pytest.mark.filterwarnings("ignore::addhaz.NegativeHazardWarning")
def test_every_model_pools(name):
    frames = imputations(every_model.clean(), "a", 2)
    each = [every_model.build(name, frame, ["a"]).fit() for frame in frames]
    found = pool(each)
    assert found.params.index.equals(each[0].params.index)
    assert_allclose(found.params, (each[0].params + each[1].params) / 2)
    assert (found.bse > (each[0].bse + each[1].bse) / 2).all()
    assert found.params.index[0] in str(tables.compare([found])) and found.plot().axes


def test_effects_pool_but_a_proportion_does_not():
    options = {"exposure": "a", "mediators": "m ~ a"}
    each = [mediation(SURV + "a + m", frame, **options) for frame in imputations(DATA, "m")]
    found = pool(each)
    assert list(found.params.index) == ["direct", "indirect", "total"]
    assert_allclose(found.params, np.mean([one.params[:3] for one in each], axis=0))
    assert np.isfinite(found.summary_frame()).all(axis=None)


def test_doubtful_imputations_warn():
    with pytest.warns(DataWarning, match="All the fits are the same"):
        pool(fits(frames=[DATA, DATA]))
    with pytest.warns(DataWarning, match="different numbers of rows"):
        pool(fits(frames=[DATA, DATA[1:]]))
    with pytest.warns(DataWarning, match=r"'scale\(m\)' took its knots, centre or scale"):
        pool(fits("scale(c) + scale(m)"))


def test_pool_refuses():
    first = fits()[0]
    for results, message in [
        (first, "at least two fits"),
        ([first], "at least two fits"),
        ([first, first.model], r"Call its fit\(\)"),
        ([first, fits("a")[0]], "differ in their parameters"),
        ([first, fits(kind=ProportionalHazards)[0]], "differ in their model"),
        (fits("1"), "no constant effects"),
    ]:
        with pytest.raises(ValueError, match=message):
            pool(results)


def test_fits_of_different_outcomes_are_refused():
    data = every_model.clean()
    formulas = ["Surv(time, event) ~ a", "Surv(time1, event1) ~ a"]
    with pytest.raises(ValueError, match="differ in their formula"):
        pool([AdditiveHazards.from_formula(formula, data).fit() for formula in formulas])


@pytest.mark.parametrize(
    ("kind", "hazard"),
    [
        (CompetingRisksAH, "cause-specific"),
        (CompetingRisksAH, "subdistribution"),
        (ProportionalHazards, "subdistribution"),
    ],
)
def test_fits_of_different_causes_are_refused(kind, hazard):
    data = DATA.assign(cause=DATA["event"] * (1 + DATA.index % 2))
    formula = "Surv(time, cause) ~ a * b"
    each = [kind.from_formula(formula, data, hazard=hazard, cause=k).fit() for k in (1, 2)]
    with pytest.raises(ValueError, match="differ in cause"):
        pool([subgroups(fit, data, "a", "b") for fit in each])
    for fit in each:
        fit.remove_data()
    with pytest.raises(ValueError, match="differ in cause"):
        pool(each)


def test_only_a_chosen_tau_must_agree():
    frames = [DATA.assign(time=DATA["time"] * k) for k in (1, 1.01)]
    each = fits("a * b", frames)
    assert_allclose(pool(each).params, (each[0].params + each[1].params) / 2)
    pool([subgroups(fit, frame, "a", "b") for fit, frame in zip(each, frames, strict=True)])
    cut = [each[0].model.fit(tau=tau) for tau in (1, 2)]
    for results in (cut, [each[0], cut[0]], [subgroups(fit, DATA, "a", "b") for fit in cut]):
        with pytest.raises(ValueError, match="differ in tau"):
            pool(results)


@pytest.mark.filterwarnings("ignore::addhaz.DataWarning")
def test_effects_keep_a_surveys_degrees_of_freedom():
    data = DATA.assign(s=DATA.index % 5, unit=DATA.index % 10, p=0.1)
    weights = sampling_weights(data, probability="p", strata="s", units="unit")
    frames = imputations(data, "a")
    each = [AdditiveHazards.from_formula(SURV + "a * b", d, weights=weights).fit() for d in frames]
    found = pool([subgroups(fit, d, "a", "b") for fit, d in zip(each, frames, strict=True)])
    assert_allclose(found.summary_frame().iloc[0], pool(each).summary_frame().loc["a"])
    assert found.df.max() < 5
    before = pool(each).df
    for fit in each:
        fit.remove_data()
    assert_allclose(pool(each).df, before)


def test_effects_against_different_references_do_not_pool():
    frames = imputations(DATA, "m", 2)
    each = zip(fits("a + m", frames), frames, (3, 4), strict=True)
    found = [dose_response(fit, d, "m", reference=value, values=[5]) for fit, d, value in each]
    with pytest.raises(ValueError, match="differ in what they compare"):
        pool(found)


def contrasts_at(terms, new, base):
    """Pool contrasts of two imputations, whose patterns depend on a number that differs."""
    each = zip(fits(terms), (3.1, 3.9), strict=False)
    return pool([contrast(fit, new(m), base(m)) for fit, m in each])


def test_contrasts_at_different_values_warn():
    with pytest.warns(DataWarning, match="made at different values"):
        contrasts_at("a + m", lambda _: {"a": 1, "m": 5}, lambda m: {"a": 0, "m": m})
    with pytest.warns(DataWarning, match="made at different values"):
        contrasts_at("a * m", lambda m: {"a": 1, "m": m}, lambda m: {"a": 0, "m": m})


def test_the_same_contrast_from_different_values_pools():
    found = contrasts_at("a + m", lambda m: {"a": 0, "m": m + 1}, lambda m: {"a": 0, "m": m})
    assert_allclose(found.params, pool(fits("a + m")[:2]).params["m"])


def test_contrasts_of_splines_pool_though_their_knots_differ():
    each = fits("ns(m, df=3)", imputations(DATA, "m", 2))
    found = [contrast(fit, {"m": 5}, {"m": 3}) for fit in each]
    assert_allclose(pool(found).params, np.mean([one.params for one in found]))
    assert b"Origin" not in pickle.dumps(found)


def test_effects_from_different_rows_warn():
    each = fits("a", [DATA, DATA[:150]])
    with pytest.warns(DataWarning, match="different numbers of rows"):
        pool([contrast(fit, {"a": 1}, {"a": 0}) for fit in each])


def test_a_tau_at_the_end_of_the_data_pools_with_none():
    first, second = fits()[:2]
    cut = second.model.fit(tau=DATA["time"].max())
    assert_allclose(pool([first, cut]).params, pool([first, second]).params)
