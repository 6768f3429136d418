"""A level with under five events is named, once, in every model."""

import numpy as np
import pandas as pd
import pytest

import addhaz as ah

pytestmark = pytest.mark.filterwarnings("error")
S = "Surv(time, event) ~ "


@pytest.fixture
def data():
    rng, n = np.random.default_rng(0), 1200
    k = np.arange(n)
    return pd.DataFrame(
        {"time": rng.exponential(size=n), "event": (rng.random(n) < 0.8) * 1, "x": rng.random(n)}
    ).assign(g=np.array(list("abc"))[k % 3], u=k // 3 % 2, v=k // 6 % 2 + 1)


def thinned(data, where, events=3):
    """Keep just enough of some rows to hold this many events."""
    chosen = data.eval(where)
    return data[~chosen | ((data.event * chosen).cumsum() <= events)]


def warned(model, **options):
    with pytest.warns(ah.DataWarning, match="Fewer than five") as caught:
        results = model.fit(**options)
    (warning,) = caught
    assert str(warning.message) in results._notes()
    return str(warning.message).removeprefix("Fewer than five events occur at ").split(". ")[0]


@pytest.mark.parametrize(
    ("terms", "where", "named"),
    [
        ("x + g", "g == 'a'", "g = a"),
        ("x + g", "g == 'c'", "g = c"),
        ("C(g, Sum)", "g == 'c'", "C(g, Sum) = c"),
        ("C(g, Poly)", "g == 'b'", "C(g, Poly) = b"),
        ("u + x", "u == 0", "u = 0"),
        ("v", "v == 2", "v = 2"),
        ("g * u", "g == 'a' and u == 0", "g = a and u = 0"),
        ("u * v", "u == 0 and v == 1", "u = 0 and v = 1"),
        ("g * C(v)", "g == 'b' and v == 1", "g = b and C(v) = 1"),
        ("g + g:u", "g == 'b' and u == 1", "g = b and g[b]:u = 1"),
    ],
)
def test_the_level_is_named(data, terms, where, named):
    build = ah.AdditiveHazards.from_formula
    assert warned(build(S + terms, thinned(data, where, 4))) == f"{named} (4)"
    build(S + terms, thinned(data, where, 5)).fit()


@pytest.mark.parametrize(
    ("model", "terms", "options"),
    [
        (ah.PartlyAalen, "const(g)", {}),
        (ah.ProportionalHazards, "g", {}),
        (ah.GroupedHazards, "g", {"breaks": [0, 1, 1.5], "link": "cloglog"}),
    ],
)
def test_every_model(data, model, terms, options):
    rows = data.assign(time=data.time.clip(upper=1.5))
    rows["event"] *= (rows.g != "a") | ((rows.event * (rows.g == "a")).cumsum() <= 3)
    assert warned(model.from_formula(S + terms, rows, **options)).startswith("g = a (")


def test_the_cells_of_a_thin_level_are_not_listed_too(data):
    rows = thinned(data, "g == 'a'", 4)
    assert warned(ah.AdditiveHazards.from_formula(S + "g * u", rows)) == "g = a (4)"


def test_indicators_have_a_reference_level_too(data):
    rows = thinned(data, "g == 'a'")
    exog = pd.get_dummies(rows[["x", "g"]], drop_first=True, dtype=float)
    assert warned(ah.AdditiveHazards(rows.time, exog, rows.event)) == "g_b = 0 and g_c = 0 (3)"


def test_each_cause_is_counted(data):
    second = (data.x > 0.5) & (data.event == 1)
    data["event"] += second & ((data.u == 0) | ((second * data.u).cumsum() <= 2))
    assert warned(ah.CompetingRisksAH.from_formula(S + "u", data)) == "u = 1 (2 of cause 2)"
    ah.CompetingRisksAH.from_formula(S + "u", data, cause=1).fit()


def test_copies_and_tau_count_but_sampling_weights_do_not(data):
    rows, build = thinned(data, "u == 1").assign(w=2), ah.AdditiveHazards.from_formula
    build(S + "u", rows, freq_weights="w").fit()
    assert warned(build(S + "u", rows, weights="w")) == "u = 1 (3)"
    data["time"] += data.u
    tau = data.query("u == 1 and event == 1").time.nsmallest(2).max()
    assert warned(build(S + "u", data), tau=tau) == "u = 1 (2)"


def test_measurements_have_no_levels(data):
    data["count"] = np.random.default_rng(0).poisson(0.3, len(data))
    ah.AdditiveHazards.from_formula(S + "count * g + bs(x, df=4) + u + u:x", data).fit()


@pytest.mark.parametrize("model", [ah.AdditiveHazards, ah.ProportionalHazards])
def test_no_events_at_all_has_its_own_warning(data, model):
    data["event"] *= data.u
    with pytest.warns((ah.DataWarning, ah.ConvergenceWarning), match="no events") as caught:
        model.from_formula(S + "u", data).fit()
    assert len(caught) == 1


@pytest.mark.parametrize("events", [(1, 1), (2, 4), (4, 4), (4, 5), (9, 1), (3, 40)])
def test_both_levels_can_be_thin(data, events):
    rows = thinned(thinned(data, "u == 0", events[0]), "u == 1", events[1])
    rows = pd.concat([rows, data.iloc[:12].assign(event=0, time=9.0)])
    named = warned(ah.AdditiveHazards(rows.time, rows[["u"]], rows.event)).split("; ")
    assert sorted(named) == [f"u = {u} ({n})" for u, n in enumerate(events) if n < 5]
