"""Events that are known only to lie in intervals."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import addhaz
from addhaz import ParametricAdditiveHazards, ProportionalHazards, datasets, simulate
from tests.helpers import close, reference

INTERVAL = 'Surv(left, right, type="interval2")'
BASELINES = ("exponential", "weibull", "piecewise", "spline")
COSMESIS = datasets.load_cosmesis()


def fit(data=COSMESIS, terms="chemotherapy", cov_type=None, **options):
    model = ParametricAdditiveHazards.from_formula(f"{INTERVAL} ~ {terms}", data, **options)
    return model.fit(cov_type)


@pytest.mark.parametrize("cov_type", ["information", "robust"])
@pytest.mark.parametrize("baseline", ["weibull", "exponential"])
def test_fits_equal_survreg(baseline, cov_type):
    expected, formula = (
        reference("follow_up")[f"{baseline} {cov_type}"],
        f"{INTERVAL} ~ chemotherapy",
    )
    results = ProportionalHazards.from_formula(formula, COSMESIS, baseline=baseline).fit(cov_type)
    medians = results.get_quantiles({"chemotherapy": [0, 1]})
    found = results.params.iloc[0], results.bse.iloc[0], results.llf, medians.predicted, medians.se
    for value, key in zip(found, ("estimate", "se", "llf", "median", "median_se"), strict=True):
        close(np.ravel(value), np.ravel(expected[key]), 1e-6)


@pytest.mark.parametrize("baseline", BASELINES)
def test_the_likelihood_is_that_of_the_predicted_curves(baseline):
    data = simulate.additive_hazards(80, followup=2, visits=stats.uniform(0.1, 0.6), rng=1)
    results = fit(data, "z", baseline=baseline)
    before, after = (
        np.diag(results.predict_survival(data, times, monotone=False))
        for times in (data.left, data.right.fillna(0))
    )
    close(results.llf, np.log(before - after * data.right.notna()).sum())
    assert abs(results.martingale_residuals.sum()) < 0.1


@pytest.mark.parametrize("baseline", BASELINES)
def test_intervals_that_shrink_to_points_give_the_fit_of_exact_times(baseline):
    data = simulate.additive_hazards(150, shape=0.8, followup=2, rng=2)
    formula, options = "Surv(time, event) ~ z", {"baseline": baseline}
    exact = ParametricAdditiveHazards.from_formula(formula, data, **options).fit()
    for width, error in (0, 1e-12), (1e-7, 1e-5):
        ends = {"left": data.time * (1 - width * data.event), "right": data.time[data.event == 1]}
        results = fit(data.assign(**ends), "z", **options)
        close(results.summary_frame(), exact.summary_frame(), error)


def test_every_way_of_writing_an_open_end_is_the_same():
    expected = fit().summary_frame()
    left, right = COSMESIS.left.where(COSMESIS.left > 0), COSMESIS.right
    for ends in (
        {"left": left},
        {"left": left.fillna(-np.inf), "right": right.fillna(np.inf)},
        {"left": left.astype("Int64"), "right": right.astype("Float64")},
        {"left": pd.to_timedelta(left, "D"), "right": pd.to_timedelta(right, "D")},
    ):
        close(fit(COSMESIS.assign(**ends)).summary_frame(), expected)
    arrays = ParametricAdditiveHazards(right, COSMESIS.chemotherapy, left=left).fit()
    close(arrays.summary_frame(), expected)
    years = 'Surv(time=left / 12, time2=right / 12, type="interval2") ~ chemotherapy'
    results = ParametricAdditiveHazards.from_formula(years, COSMESIS.assign(left=left)).fit()
    close(results.params, 12 * expected.coef, 1e-6)


def test_a_row_without_either_end_is_missing():
    data = pd.concat([COSMESIS, pd.DataFrame({"chemotherapy": [1]})], ignore_index=True)
    assert fit(data).nobs == 95
    assert ParametricAdditiveHazards(data.right, data.chemotherapy, left=data.left).fit().nobs == 95
    with pytest.raises(ValueError, match="is missing in row 95"):
        fit(data, missing="raise")


def test_delayed_entry_divides_by_survival_to_it():
    entry = COSMESIS.left / 2
    results = ProportionalHazards(
        COSMESIS.right, COSMESIS[["chemotherapy"]], left=COSMESIS.left, entry=entry,
        baseline="weibull",
    ).fit()  # fmt: skip
    start, before, after = (
        np.diag(results.predict_survival(None, times))
        for times in (entry, COSMESIS.left, COSMESIS.right.fillna(0))
    )
    density = np.diag(results.predict_hazard(None, COSMESIS.left + 1e-12)) * before
    chance = before - after * COSMESIS.right.notna()
    close(results.llf, np.log(chance.where(COSMESIS.left != COSMESIS.right, density) / start).sum())


def test_counts_stand_for_rows_in_strata():
    data = COSMESIS.assign(count=np.arange(95) % 3 + 1, half=np.arange(95) % 2)
    terms, options = "chemotherapy + strata(half)", {"baseline": "piecewise", "cov_type": "robust"}
    counted = fit(data, terms, freq_weights="count", **options)
    repeated = fit(data.loc[data.index.repeat(data["count"])], terms, **options)
    close(counted.summary_frame(), repeated.summary_frame(), 1e-6)


def test_a_default_baseline_has_no_more_shapes_than_fixed_visits_reveal():
    data = simulate.additive_hazards(3000, followup=3, visits=1.0, rng=3)
    for baseline in ("piecewise", "spline"):
        results = fit(data, "z", baseline=baseline)
        assert len(results.baseline_params) == 3
        assert abs(results.params["z"] - 0.5) < 3 * results.bse["z"] < 0.2


def test_an_effect_that_the_constraints_have_moved_is_named():
    rows = datasets.load_mgus().assign(decade=lambda d: d.age / 10)
    found = np.ceil(rows.death_time)
    rows = rows.assign(left=(found - 1).where(rows.death == 1, rows.death_time))
    with pytest.warns(addhaz.DataWarning, match=r"'decade' is 0.01.* least squares gives 0.0[34]"):
        fit(rows.assign(right=found[rows.death == 1]), "decade", baseline="spline")


def test_results_resample_save_and_go_into_tables():
    results = fit(terms="prop(chemotherapy)")
    for cov_type in ("jackknife", "bootstrap"):
        other = results.model.fit(cov_type, n_boot=60, rng=0, progress=False)
        close(other.bse, results.bse, 0.25)
    results.save(file := io.BytesIO())
    loaded = type(results).load(io.BytesIO(file.getvalue()))
    assert "56 are known only to lie in an interval" in " ".join(str(loaded.summary()).split())
    close(loaded.dfbeta, results.dfbeta, 1e-5)
    close(loaded.predict_survival(), results.predict_survival())
    assert "chemotherapy" in str(addhaz.tables.compare([loaded]))
    with pytest.raises(ValueError, match="needs exact times"):
        results.plot_cox_snell()
    with pytest.raises(ValueError, match="no such test for events in intervals"):
        addhaz.stats.time_effect_test(results)
    assert "(intervals)" in str(addhaz.tables.compare([loaded], footer=["aic"]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"left": COSMESIS.left.mask(COSMESIS.index == 1, 9)}, "'left' is after 'right' in row 1"),
        ({"left": COSMESIS.left - 1}, "'left' is negative in rows 0"),
        ({"left": np.inf}, "'left' is infinite"),
        ({"right": np.nan}, "There are no events: 'right'"),
        ({"right": "soon"}, "'right' must be numeric"),
    ],
)
def test_impossible_rows_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        fit(COSMESIS.assign(**change))


def test_models_that_need_exact_times_name_those_that_do_not():
    for model in (addhaz.AdditiveHazards, ProportionalHazards, addhaz.SharedFrailty):
        with pytest.raises(ValueError, match="ParametricAdditiveHazards or in Proportional"):
            model.from_formula(f"{INTERVAL} ~ chemotherapy", COSMESIS)
    with pytest.raises(ValueError, match=r'write Surv\(left, right, type="interval2"\)'):
        ParametricAdditiveHazards.from_formula("Surv(left, right) ~ chemotherapy", COSMESIS)
    right, z, left = COSMESIS.right, COSMESIS.chemotherapy, COSMESIS.left
    with pytest.raises(ValueError, match="needs exact times"):
        ProportionalHazards(right, z, left=left)
    with pytest.raises(ValueError, match="Leave out status"):
        ParametricAdditiveHazards(right, z, z, left=left)
    with pytest.raises(ValueError, match="is not before the interval in rows 0"):
        ParametricAdditiveHazards(right, z, left=left, entry=np.ones(95))
