"""The illness-death models' predictions, against their definitions, and their plots."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from addhaz import NegativeHazardWarning
from tests.helpers import close
from tests.models.frailty.test_frailty import COLON, UNTIED, colon, model

STATES = ["healthy", "ill", "dead_without_illness", "dead_after_illness"]
NEW = pd.DataFrame({"lev5fu": [1, 0, 1], "node4": [1, 0, 1]}, index=["a", "b", "c"])
ONE = NEW.iloc[:1]
STRUCTURES = {"forward": {}, "reset": {"clock": "reset"}, "restricted": {"restricted": True}}


@cache
def weibull(structure, cluster="", raised=None):
    """Fit a model in which no constraint binds; ``raised`` is a cluster to weigh a little more."""
    return model(
        f"node4 + prop(lev5fu){cluster}",
        baseline="weibull",
        transitions={"death": "~ prop(lev5fu)"},
        weights=None if raised is None else 1 + 1e-3 * (COLON.id % 3 == raised),
        **STRUCTURES[structure],
    ).fit()


def cumulative(results, name):
    """Return the cumulative hazard of the row ONE, from the reported parameters alone."""
    name = name if f"{name}:prop(lev5fu)" in results.params else "death"
    scale, shape = results.baseline_params[[f"{name}:scale", f"{name}:shape"]]
    excess, log_ratio = (
        results.params.get(f"{name}:node4", 0),
        results.params[f"{name}:prop(lev5fu)"],
    )
    return lambda t: (t / scale) ** shape * np.exp(log_ratio) + excess * t


@pytest.mark.parametrize("frailty", [None, 0.5])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_states_against_simulated_lives(structure, frailty):
    results, rng, size = weibull(structure), np.random.default_rng(0), 200_000
    theta, grid = results.params["theta"], np.linspace(0, 2, 4001) ** 2
    factor = frailty or np.maximum(rng.gamma(1 / theta, theta, size), 1e-200)
    curves = [cumulative(results, name) for name in ("illness", "death", "death_after_illness")]

    def draw(curve, start=0.0):
        return np.interp(curve(start) + rng.exponential(size=size) / factor, curve(grid), grid)

    illness, death = draw(curves[0]), draw(curves[1])
    later = illness + draw(curves[2]) if structure == "reset" else draw(curves[2], illness)
    found = results.predict_state_probabilities(ONE, [0.5, 3], frailty=frailty).loc["a"]
    for time, chances in found.iterrows():
        ill = (illness < death) & (illness < time)
        states = [
            ~ill & (death > time),
            ill & (later > time),
            ~ill & (death < time),
            ill & (later < time),
        ]
        assert (np.abs(np.mean(states, axis=1) - chances) < 4 * np.sqrt(chances / size)).all()
    close(found.sum(axis=1), [1, 1])
    close(results.predict_survival(ONE, [0.5, 3], frailty=frailty).a, found.healthy + found.ill)
    ever = results.get_prediction(ONE, [0.5, 3], "ever_ill", frailty=frailty).predicted.a
    close(ever, found.ill + found.dead_after_illness)


def over_frailty(results, function):
    theta = results.params["theta"]
    # Quantiles of the frailty, whose density is infinite at 0.
    return integrate.quad(lambda u: function(stats.gamma.ppf(u, 1 / theta, scale=theta)), 0, 1)[0]


@pytest.mark.parametrize("structure", STRUCTURES)
def test_survival_after_illness_and_of_one_transition_by_quadrature(structure):
    results = weibull(structure)
    first, second, third = (
        cumulative(results, n) for n in ("illness", "death", "death_after_illness")
    )
    before, onward = first(1) + second(1), third(2) if structure == "reset" else third(3) - third(1)
    alive, ill = (
        over_frailty(results, lambda g, h=h: g * np.exp(-g * h)) for h in (before + onward, before)
    )
    close(results.predict_survival(ONE, [0.5, 1, 3], illness_time=1).a, [1, 1, alive / ill], 1e-6)
    close(results.predict_survival(ONE, 3, illness_time=1, frailty=2), [[np.exp(-2 * onward)]])
    marginal = over_frailty(results, lambda g: np.exp(-g * first(3)))
    close(results.predict_survival(ONE, 3, "illness"), [[marginal]], 1e-6)
    close(results.predict_cumulative_hazard(ONE, 3, "death", frailty=1), [[second(3)]])
    slope = (first(3.0001) - first(2.9999)) / 0.0002
    close(results.predict_hazard(ONE, 3), [[slope]], 1e-7)
    close(results.get_prediction(ONE, 3, "hazard").predicted, [[slope]], 1e-7)


def test_posterior_frailty_by_bayes_rule():
    results = weibull("forward")
    rows = UNTIED.query("lev5fu == 1 and node4 == 1").groupby(["relapse", "death"]).head(1)
    first, second, third = (
        cumulative(results, n) for n in ("illness", "death", "death_after_illness")
    )
    theta, frame = results.params["theta"], results.frailty_frame(0.1)
    for label, row in rows.iterrows():
        onset = row.relapse_time
        parts = np.array([first(onset), second(onset), third(row.death_time) - third(onset)])
        law = stats.gamma(1 / theta + row.relapse + row.death, scale=1 / (1 / theta + parts.sum()))
        close(frame.loc[label], [law.mean(), law.std(), *law.interval(0.9)])
        close(results.cox_snell_residuals.loc[label], law.mean() * parts)
    assert results.predict_frailty().equals(frame.frailty)


@pytest.mark.parametrize(
    "options",
    [
        {"kind": "ill"},
        {},
        {"illness_time": 1},
        {"kind": "cumulative_hazard", "transition": "death"},
    ],
)
def test_standard_errors_are_those_of_the_subjects_influences(options):
    """A robust variance is the sum of squared derivatives in the clusters' weights."""
    base, *nudged = (
        weibull("reset", " + cluster(id % 3)", raised).get_prediction(ONE, 3, **options)
        for raised in (None, 0, 1, 2)
    )
    changes = [other.predicted - base.predicted for other in nudged]
    assert_allclose(base.se, np.linalg.norm(changes) / 1e-3, 5e-3)


def test_a_prediction_does_not_depend_on_what_else_is_asked():
    results, new = colon(), pd.concat([NEW, pd.DataFrame({"lev5fu": [np.nan], "node4": [0]})])
    together = results.get_prediction(new, [5, 0, 1, 50], "ill").summary_frame()
    for row in "abc":
        alone = results.get_prediction(NEW.loc[[row]], 1, "ill").summary_frame()
        close(together.loc[(row, 1.0)], alone.iloc[0])
    assert together.loc[0].isna().all(axis=None) and together.xs(50, level="time").isna().all(
        axis=None
    )
    known = together.dropna()
    assert (np.diff(known[["ci_lower", "predicted", "ci_upper"]], prepend=0, append=1) >= 0).all()
    assert results.predict_survival().shape == (201, 929)


def test_covariates_that_make_a_hazard_negative():
    far = {"lev5fu": [5], "node4": [0]}
    with pytest.warns(NegativeHazardWarning, match="NaN from then on"):
        assert colon().predict_state_probabilities(far, 5).isna().all(axis=None)
    with pytest.warns(NegativeHazardWarning, match="hazard is negative"):
        hazard = colon().get_prediction(far, 5, "hazard").summary_frame().iloc[0]
    assert hazard.ci_lower < hazard.predicted < 0
    held = colon().get_prediction(far, 1, transition="illness")
    assert held.predicted.iloc[0, 0] == 1 and held.se.iloc[0, 0] > 0
    # The fit holds this arm's hazard at 0 in places, which is no cause for a warning.
    assert colon().predict_hazard({"lev5fu": [1], "node4": [0]}, 0).iloc[0, 0] >= 0


def test_the_time_of_illness_cannot_predict_from_time_zero():
    own = {"death_after_illness": "~ prop(relapse_time)"}
    results, new = model("1", transitions=own, clock="reset").fit(), {"relapse_time": [1.0]}
    with pytest.raises(ValueError, match="'relapse_time' is part of the outcome"):
        results.predict_state_probabilities(new, 3)
    assert 0 < results.predict_survival(new, 3, illness_time=1).iloc[0, 0] < 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transition": "relapse"}, "transition must be one of"),
        ({"transition": "death", "illness_time": 1}, "not both"),
        ({"illness_time": [1, 2]}, "one time"),
        ({"illness_time": 50}, "at most 9.11"),
        ({"frailty": 0}, "frailty must be a positive"),
        ({"kind": "ill", "transition": "death"}, "takes only frailty"),
        ({"kind": "hazard", "frailty": 2}, "takes only transition"),
    ],
)
def test_errors(options, message):
    with pytest.raises(ValueError, match=message):
        colon().get_prediction(ONE, 3, **options)


def test_plots_draw_the_predictions():
    results, times = colon(clock="reset"), [0, 1, 4]
    (axis,) = results.plot_survival(ONE, times, illness_time=0.5).axes
    close(axis.lines[0].get_ydata(), results.predict_survival(ONE, times, illness_time=0.5).a)
    axes = results.plot_baseline_hazards(times).axes
    assert [a.get_title() for a in axes] == ["illness", "death", "death, by time since illness"]
    close(axes[1].lines[0].get_ydata(), results.predict_hazard(NEW, times, "death").b)
    close(results.plot_frailty().axes[0].lines[0].get_ydata(), np.sort(results.predict_frailty()))
    assert len(results.plot_coefficients().axes[0].get_yticklabels()) == 6


def test_the_stack_of_states_ends_with_the_first_state_to_end():
    results = colon(clock="reset")
    assert results.predict_state_probabilities(ONE, 8).iloc[0].isna().tolist() == [0, 1, 0, 1]
    axes = results.plot_state_probabilities(NEW[:2], [0, 4, 8]).axes
    assert [axis.get_title() for axis in axes] == ["a", "b"]
    corners = [area.get_paths()[0].vertices for area in axes[0].collections]
    tops = [points[points[:, 0] == 4, 1].max() for points in corners]
    close(tops, results.predict_state_probabilities(ONE, 4)[STATES].iloc[0].cumsum())
    assert max(points[:, 0].max() for points in corners) == 4
