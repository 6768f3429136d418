"""ParametricAdditiveHazards: its constructors, comparisons, errors, files and plots."""

import io

import numpy as np
import pytest
from scipy import stats

from addhaz import ConvergenceWarning, DataWarning, ParametricAdditiveHazards
from tests.helpers import close
from tests.models.parametric.test_parametric import COLON, DEATH, NEW, fit

PIECEWISE, SPLINE = {"baseline": "piecewise"}, {"baseline": "spline"}
EXPONENTIAL = {"baseline": "exponential"}


def test_arrays_give_the_formulas_fit():
    expected = fit(f"{DEATH} ~ node4 + prop(lev5fu) + strata(sex)")
    exog = COLON[["lev5fu", "node4"]]
    results = ParametricAdditiveHazards(
        COLON.death_time, exog, COLON.death, prop="lev5fu", strata=COLON.sex
    ).fit()
    assert results.params.to_dict() == pytest.approx(expected.params.to_dict())
    found = results.get_prediction([[0, 1], [1, 0]], [1, 5], strata=[1, 0]).summary_frame()
    close(found, expected.get_prediction(NEW.assign(sex=[1, 0]), [1, 5]).summary_frame())


def test_starting_values_by_name_or_position():
    results = fit(f"{DEATH} ~ node4 + prop(lev5fu)")
    for start in results.params[::-1], [0, 0], np.r_[results.params, results.baseline_params]:
        close(results.model.fit(start_params=start).params, results.params, 1e-6)
    for start in {"node4": 1}, "a", [1, 2, 3]:
        with pytest.raises(ValueError, match="start_params must"):
            results.model.fit(start_params=start)


@pytest.mark.parametrize(
    ("wide", "narrow", "df"),
    [
        (("node4 + age", {}), ("node4", {}), 1),
        (("node4", {}), ("1", EXPONENTIAL), 2),
        (("rx", PIECEWISE), ("I(1 - lev5fu)", PIECEWISE), 1),
        (("node4", {**SPLINE, "knots": [1, 3]}), ("node4", {**SPLINE, "knots": [3]}), 1),
        (("node4 + strata(sex)", {}), ("node4 + prop(sex)", {}), 1),
    ],
)
def test_nested_models(wide, narrow, df):
    general, restricted = (fit(f"{DEATH} ~ {terms}", **more) for terms, more in (wide, narrow))
    statistic = 2 * (general.llf - restricted.llf)
    close(list(general.compare_lr_test(restricted)), [statistic, stats.chi2.sf(statistic, df), df])


@pytest.mark.parametrize(
    ("wide", "narrow", "message"),
    [
        (("node4 + age", {}), ("sex", {}), "terms that the general one lacks"),
        (("node4 + age", {}), ("prop(node4)", {}), "terms that the general one lacks"),
        (("node4 + sex", {}), ("I(1 - sex)", {}), "terms that the general one lacks"),
        (("node4", SPLINE), ("node4", {}), "differs in kind or knots"),
        (("node4", {**SPLINE, "knots": 2}), ("node4", {**SPLINE, "knots": 1}), "kind or knots"),
        (("node4 + prop(rx)", {}), ("strata(sex)", {}), "has strata"),
        (("node4", {}), ("node4 + age", {}), "fewer parameters"),
        (("node4 + prop(differ)", {}), ("node4", {}), r"same rows \(906 and 929\)"),
        (("node4 + cluster(id)", {}), ("1", {}), "Use wald_test"),
    ],
)
def test_models_that_cannot_be_compared(wide, narrow, message):
    general, restricted = (fit(f"{DEATH} ~ {terms}", **more) for terms, more in (wide, narrow))
    with pytest.raises(ValueError, match=message):
        general.compare_lr_test(restricted)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Surv(death_time * (id != 3), death) ~ age", {}, r"event at time 0 in 1 row\(s\): 2\."),
        (f"{DEATH} ~ age + I(2 * age)", {}, r"'I\(2 \* age\)' is constant, or collinear"),
        (f"{DEATH} ~ prop(sex) + strata(sex)", {}, r"'prop\(sex\)' .* and the strata"),
        ("Surv(death_time, death * (rx != 'Lev')) ~ strata(rx)", {}, "'Lev' has no events"),
        ("Surv(death_time * (rx != 'Lev'), death) ~ strata(rx)", SPLINE, "Stratum 'Lev' has no time"),
        (f"{DEATH} ~ age", {"knots": 3}, "has no knots"),
        (f"{DEATH} ~ age", {**SPLINE, "knots": [1, 50]}, "end of follow-up"),
        (f"{DEATH} ~ age", {**SPLINE, "knots": ["a"]}, "knots must be"),
        (f"{DEATH} ~ age", {**SPLINE, "knots": [[1], [2, 3]]}, "knots must be"),
        (f"{DEATH} ~ age", {**SPLINE, "knots": 10**9}, "at most 200"),
        (f"{DEATH} ~ age", {"baseline": "weibul"}, "Did you mean 'weibull'"),
    ],
)  # fmt: skip
def test_errors(formula, options, message):
    with pytest.raises(ValueError, match=message):
        fit(formula, **options)


def test_a_gap_in_follow_up_names_its_stratum():
    data = COLON.assign(entry=20 * (COLON.id % 2))
    with pytest.raises(ValueError, match="Nobody is at risk in stratum 'Obs' between"):
        fit(
            "Surv(entry, entry + death_time, death) ~ strata(rx)", data, knots=[12, 15], **PIECEWISE
        )


@pytest.mark.parametrize("q", [0, 1, 50, [], "half"])
def test_bad_shares(q):
    with pytest.raises(ValueError, match="q must"):
        fit(f"{DEATH} ~ node4").predict_quantiles(NEW, q)


def test_a_doubtful_fit_warns_and_says_so(leukemia):
    with pytest.warns(DataWarning, match="The model has 30 event"):
        results = fit("Surv(time, event) ~ treated", leukemia, knots=6, **PIECEWISE)
    assert "too few" in results.summary().extra_txt


def saved(results, **options):
    file = io.BytesIO()
    results.save(file, **options)
    assert b"addhaz._" not in file.getvalue() and b"addhaz.models" not in file.getvalue()
    return type(results).load(io.BytesIO(file.getvalue()))


def test_a_fit_without_a_maximum_gives_no_inference(leukemia):
    data = leukemia.assign(event=leukemia.event * (1 - leukemia.treated))
    with pytest.warns(ConvergenceWarning, match=r"'prop\(treated\)' may be infinite"):
        results = fit("Surv(time, event) ~ prop(treated)", data, "jackknife")
    for copy in results, saved(results):
        assert not copy.converged and copy.summary_frame().drop(columns="coef").isna().all(
            axis=None
        )
        with pytest.warns(ConvergenceWarning):
            copy.predict_survival({"treated": [0]}, 5)
        with pytest.raises(ValueError, match="did not converge"):
            _ = copy.dfbeta


def test_saving():
    results = fit(f"{DEATH} ~ lev5fu + prop(node4) + strata(sex)", cov_type="robust", **PIECEWISE)
    loaded, bare, new = saved(results), saved(results, remove_data=True), NEW.assign(sex=1)
    assert str(loaded.summary()) == str(bare.summary()) == str(results.summary())
    close(
        loaded.get_quantiles(new, 0.2).summary_frame(),
        results.get_quantiles(new, 0.2).summary_frame(),
    )
    close(loaded.dfbeta, results.dfbeta, 1e-6)
    assert bare.baseline_bse.equals(results.baseline_bse) and bare.aic == results.aic
    for name in "dfbeta", "martingale_residuals":
        with pytest.raises(ValueError, match="remove_data"):
            getattr(bare, name)


def test_equivalence_applies_to_excess_risks_only():
    results = fit(f"{DEATH} ~ sex + prop(node4)")
    test = results.equivalence_test("sex", 0.3)
    close([test.tau, test.estimate], [COLON.death_time.max(), results.params["sex"]])
    with pytest.raises(ValueError, match="not an excess risk"):
        results.equivalence_test("prop(node4)", 0.3)


@pytest.mark.parametrize("kind", ["survival", "hazard"])
def test_plots_draw_the_predictions(kind):
    results = fit(f"{DEATH} ~ node4", **SPLINE)
    (axis,) = getattr(results, f"plot_{kind}")().axes
    assert [line.get_label() for line in axis.lines] == ["node4 = 0", "node4 = 1"]
    times, values = axis.lines[1].get_data()
    close(values, getattr(results, f"predict_{kind}")({"node4": [1]}, times)[0])
    assert len(axis.collections) == 2 and axis.get_xlabel() == "death_time"
