"""Illness seen at visits, late entry and the log-normal frailty, through the public interface."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import quad

import addhaz
from addhaz import AdditiveMultiplicativeFrailty, FrailtySemiCompeting, datasets, simulate
from tests.helpers import close, reference
from tests.illness_death import draw

TIMES = "time1, event1, time2, event2"
BOTH = ", entry=entry, last_free=last_free"
DATA = simulate.semi_competing(250, entry=stats.uniform(0, 0.2), visits=0.2, theta=1.5, rng=3)
NEW = {"z": [0, 1]}


def build(more=BOTH, data=DATA, terms="z", baseline="exponential", **options):
    formula = f"SemiCompeting({TIMES}{more}) ~ {terms}"
    return FrailtySemiCompeting.from_formula(formula, data, baseline=baseline, **options)


def over_frailty(frailty, theta):
    """Return values of the frailty and their chances, by the trapezoidal rule on its log."""
    logs = np.linspace(-45, 7, 700)
    law = stats.gamma(1 / theta, scale=theta)
    if frailty == "lognormal":
        law = stats.lognorm(theta**0.5, scale=np.exp(-theta / 2))
    return np.exp(logs), law.pdf(np.exp(logs)) * np.exp(logs) * (logs[1] - logs[0])


def test_visits_without_a_frailty_equal_msm():
    expected = reference("follow_up")["visits"]
    results = AdditiveMultiplicativeFrailty.from_formula(
        "SemiCompeting(cav_time, cav, death_time, death, last_free=last_free) ~ prop(donor)",
        datasets.load_transplant().assign(donor=lambda d: d.donor_age / 10),
        baseline="exponential",
        frailty=None,
    ).fit()
    close(results.llf, expected["llf"], 1e-8)
    close(results.params, expected["estimate"], 1e-4)
    close(results.bse, expected["se"], 1e-3)
    close(results.baseline_params, expected["rates"], 1e-4)
    states = results.predict_state_probabilities({"donor": [3]}, [5]).to_numpy()[0]
    close([*states[:2], states[2:].sum()], expected["states"], 1e-5)


@pytest.mark.parametrize("frailty", ["gamma", "lognormal"])
def test_the_likelihood_residuals_and_curves_are_the_markov_model_over_the_frailty(frailty):
    results = build(frailty=frailty).fit()
    g, chances = over_frailty(frailty, results.params["theta"])
    rates = results.baseline_params.to_numpy() + np.outer(DATA.z, results.params.iloc[:3])
    ill, dies, later = (column[:, None] * g for column in rates.T)
    t1, e1, t2, e2, entry, seen = DATA.iloc[:, :6].to_numpy().T[..., None]

    def falls_ill(span):
        return ill * (np.exp(-later * span) - np.exp(-(ill + dies) * span)) / (ill + dies - later)

    with_illness = (
        np.exp(-(ill + dies) * seen - later * (t2 - t1)) * falls_ill(t1 - seen) * later**e2
    )
    joint = with_illness + (1 - e1) * np.exp(-(ill + dies) * t2) * dies**e2
    reached = np.exp(-(ill + dies) * entry) @ chances
    close(results.llf, np.log(joint @ chances / reached).sum(), 1e-6)
    close(results.predict_frailty(), joint @ (g * chances) / (joint @ chances), 1e-4)
    illnesses = results.martingale_residuals + results.cox_snell_residuals
    close(illnesses["illness"], with_illness @ chances / (joint @ chances), 1e-4)
    states = results.predict_state_probabilities(DATA, [0.7])
    close(states["ill"], falls_ill(0.7) @ chances, 1e-6)
    close(states["healthy"], np.exp(-(ill + dies) * 0.7) @ chances, 1e-6)


@pytest.mark.parametrize("options", [{}, {"clock": "reset"}, {"restricted": True}])
def test_intervals_that_shrink_to_points_give_the_fit_of_exact_times(options):
    data = simulate.semi_competing(300, rng=4)
    options = {"baseline": "spline", "knots": 1, **options}
    exact = build("", data, **options).fit()
    for width, error in (0, 1e-12), (1e-7, 1e-3):
        seen = data.assign(last_free=data.time1 * (1 - width), entry=0)
        results = build(BOTH, seen, **options).fit()
        close(results.params, exact.params, error)
        close(results.bse, exact.bse, error)


def test_dating_an_illness_at_its_scan_warns_and_last_free_mends_it():
    rows = draw(np.random.default_rng(1), 3000, b=(-0.07, 0, 0.1), scan_every=0.5)
    rows.columns = [*TIMES.split(", "), "z", "x", "last_free"]
    with pytest.warns(addhaz.DataWarning, match="last_free="):
        naive = build("", rows, baseline="spline").fit()
    mended = build(", last_free=last_free", rows, baseline="spline").fit()
    assert abs(mended.params["illness:z"] + 0.07) < 0.015 < abs(naive.params["illness:z"] + 0.07)


def scanned(nobs, every):
    rows = draw(np.random.default_rng(1), nobs, b=(-0.07, 0, 0.1), scan_every=every)
    rows.columns = [*TIMES.split(", "), "z", "x", "last_free"]
    return build(", last_free=last_free", rows, baseline="spline")


def test_yearly_visits_leave_the_spline_room_for_a_peak():
    assert abs(scanned(12_000, 1.0).fit().params["theta"] - 1) < 0.25


def test_visits_too_few_to_show_a_peak_warn():
    with pytest.warns(addhaz.DataWarning, match="visits fall at too few times"):
        scanned(500, 2.0).fit()


def test_the_time1_of_those_never_found_ill_is_not_used():
    early = DATA.assign(time1=DATA.time1.where(DATA.event1 == 1, DATA.last_free))
    expected = build().fit().params
    for data in (early, DATA.assign(time1=DATA.time1.where(DATA.event1 == 1))):
        close(build(data=data).fit().params, expected)


def test_selection_before_enough_are_at_risk_warns():
    rows = datasets.load_mgus().assign(
        time1=lambda d: d.age + d.progression_time, time2=lambda d: d.age + d.death_time,
        event1=lambda d: d.progression, event2=lambda d: d.death, entry=lambda d: d.age,
    )  # fmt: skip
    with pytest.warns(addhaz.DataWarning, match="Few are at risk before time 30"):
        first = build(", entry=entry", rows, "male", "spline").fit()
    # Nobody is seen ill before 60 in one group, but those whom the fit has ill must still die.
    assert max(curve.max() for curve in lines(first.plot_fit("male"))[1][2:4]) < 0.05


def test_arrays_counts_and_units_of_time_change_nothing():
    results = build().fit("robust")
    columns = (DATA[name] for name in (*TIMES.split(", "), "z"))
    arrays = FrailtySemiCompeting(
        *columns, entry=DATA.entry, last_free=DATA.last_free, baseline="exponential"
    )
    close(arrays.fit("robust").bse, results.bse)
    days = DATA.assign(**DATA[["time1", "time2", "entry", "last_free"]] * 365)
    close(build(data=days[::-1]).fit("robust").tvalues, results.tvalues, 1e-5)
    counted = build(freq_weights=np.full(250, 2)).fit("robust")
    close(counted.bse * 2**0.5, results.bse, 1e-3)


def test_results_resample_save_and_go_into_tables():
    plain = build(frailty=None)
    close(
        plain.fit("bootstrap", n_boot=40, rng=0, progress=False).bse, plain.fit("robust").bse, 0.3
    )
    results = build(frailty="lognormal").fit()
    results.save(file := io.BytesIO())
    loaded = type(results).load(io.BytesIO(file.getvalue()))
    close(loaded.summary_frame(), results.summary_frame(), 1e-4)
    close(loaded.get_prediction(NEW, [0.5]).se, results.get_prediction(NEW, [0.5]).se)
    text = " ".join(str(loaded.summary()).split())
    assert "may have fallen ill unseen" in text and "(start, stop]" not in text
    table = str(addhaz.tables.compare([gamma := build().fit(), loaded]))
    assert "Variance of the log frailty" in table and "Frailty variance" in table
    assert "Subjects" in table
    with pytest.raises(ValueError, match="different distributions"):
        loaded.compare_lr_test(build(terms="1").fit())
    with pytest.raises(ValueError, match="cannot imitate visits or late entry"):
        gamma.frailty_test("bootstrap")


def test_a_spline_starts_at_the_first_entry_and_age_at_entry_may_be_a_covariate():
    data = DATA.assign(age=50 + 10 * DATA.entry)
    results = AdditiveMultiplicativeFrailty.from_formula(
        "SemiCompeting(age + time1, event1, age + time2, event2, entry=age) ~ prop(age)",
        data,
        knots=0,
        frailty=None,
    ).fit()
    states = results.predict_state_probabilities({"age": [51]}, [40, data.age.min(), 51])
    close(states.healthy.iloc[:2], [1, 1])
    assert 0 < states.ill.iloc[2] < 1 - states.healthy.iloc[2]
    assert str(results.summary()).count("conditional on reaching the first entry") == 1
    with pytest.raises(ValueError, match="the first entry"):
        results.predict_survival({"age": [51]}, [52], illness_time=1)


def test_kendalls_tau_and_the_bootstrap_test_follow_the_distribution():
    data = simulate.semi_competing(300, frailty="lognormal", rng=5)
    results = build("", data, frailty="lognormal").fit()
    sd = (2 * results.params["theta"]) ** 0.5
    tau = quad(lambda x: np.tanh(x / 2) ** 2 * stats.norm.pdf(x, 0, sd), -30, 30)[0]
    close(results.kendalls_tau, tau, 1e-7)
    test = results.frailty_test("bootstrap", n_boot=9, progress=False)
    assert test.pvalue == 0.1
    close(test.statistic, 2 * (results.llf - build("", data, frailty=None).fit().llf), 1e-6)


ILL, WELL = DATA.event1.idxmax(), DATA.event1.idxmin()


@pytest.mark.parametrize(
    ("row", "column", "value", "message"),
    [
        (ILL, "last_free", DATA.time1[ILL] + 0.01, "'last_free' is after the illness at 'time1'"),
        (WELL, "last_free", 9, "'last_free' is after 'time2'"),
        (WELL, "last_free", 0, "'last_free' is before 'entry'"),
        (WELL, "last_free", np.nan, "'last_free' is missing .* also those never found ill"),
        (ILL, "time1", np.nan, "'time1' is missing .* where an illness was found"),
        (WELL, "entry", -1, "'entry' is negative"),
        (WELL, "entry", 9, "'entry' is not before"),
        (ILL, "entry", DATA.time1[ILL], "'entry' is not before"),
    ],
)
def test_impossible_rows_are_refused(row, column, value, message):
    data = DATA.copy()
    data.loc[row, column] = value
    with pytest.raises(ValueError, match=message) as error:
        build(data=data)
    assert f" {row}" in str(error.value)


def test_an_unknown_time_of_illness_cannot_be_a_covariate():
    with pytest.raises(ValueError, match="with last_free the time of illness is not known"):
        build(transitions={"death_after_illness": "~ time1"})


def lines(figure):
    """Return each panel's observed and fitted curves, as functions of time."""
    curves = [pd.Series(*line.get_data()[::-1]) for axis in figure.axes for line in axis.lines]
    return curves[::2], curves[1::2]


@pytest.mark.parametrize("options", [{}, {"clock": "reset"}, {"restricted": True}])
def test_plot_fit_shows_the_shares_in_each_state_and_the_predictions(options):
    data = simulate.semi_competing(2000, beta=(1, 1, 1), censoring=None, followup=2, rng=6)
    results = build("", data, **options).fit()
    observed, fitted = lines(results.plot_fit("z"))
    predicted = results.predict_state_probabilities(NEW, [0.8]).to_numpy().T.ravel()
    close([curve.asof(0.8) for curve in fitted], predicted, 0.02)
    ill, dead = data.event1 * (data.time1 <= 0.8), data.event2 * (data.time2 <= 0.8)
    shares = pd.crosstab(ill * (1 + 2 * dead) + 2 * dead * (1 - ill), data.z, normalize="columns")
    close([curve.asof(0.8) for curve in observed], shares.to_numpy().ravel())


def test_plot_fit_agrees_under_visits_and_late_entry_and_shows_a_missing_term():
    data = simulate.semi_competing(
        3000, beta=(3, 0, 0), entry=stats.uniform(0, 0.5), visits=0.2, rng=7
    )

    def largest_gap(terms):
        figure = build(data=data, terms=terms).fit().plot_fit(data.z)
        assert "from 0.0" in figure.axes[0].get_xlabel()
        return max(abs(a.asof(0.7) - b.asof(0.7)) for a, b in zip(*lines(figure), strict=True))

    assert largest_gap("z") < 0.04 < 0.1 < largest_gap("1")
