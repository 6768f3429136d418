"""Size, power and coverage of the comparators and the model checks, on synthetic trials.

A size or a coverage passes within 3.3 Monte Carlo standard errors of its nominal value.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from addhaz import (
    AdditiveHazards,
    GroupedHazards,
    ParametricAdditiveHazards,
    PartlyAalen,
    ProportionalHazards,
    stats,
)
from tests.studies.study import rates, show

pytestmark = pytest.mark.slow
REPS = 1000
BREAKS = [0.4, 0.8, 1.2, 1.6, 2.0]
FORMULA = "Surv(time, event) ~ arm + x"


def nominal(figures, level=0.05, reps=REPS):
    return (np.abs(figures - level) < 3.3 * np.sqrt(level * (1 - level) / reps)).all()


def trial(rng, nobs, level, slope, pairs=False):
    """Draw times with hazard level + slope t, both functions of the arm and of x."""
    arm, x = np.resize([0, 1], nobs), rng.uniform(size=nobs)
    a, b, e = level(arm, x), slope(arm, x), rng.exponential(size=nobs)
    time, limit = 2 * e / (a + np.sqrt(a**2 + 2 * b * e)), np.minimum(rng.uniform(0, 6, nobs), 2)
    data = pd.DataFrame(
        {"time": np.minimum(time, limit), "event": time < limit, "arm": arm, "x": x}
    )
    # Twins are the extreme of clustering: a variance that ignores them is half too small.
    return pd.concat([data, data]).reset_index(names="id") if pairs else data


def additive(rng, nobs, start=0.2, form=lambda x: 0.4 * x, **options):
    return trial(
        rng, nobs, lambda arm, x: start + 0.5 * arm + form(x), lambda arm, x: 0.8, **options
    )


def proportional(rng, nobs, **options):
    def risk(arm, x):
        return np.exp(0.8 * arm + 0.6 * x)

    return trial(rng, nobs, lambda *z: 0.15 * risk(*z), lambda *z: 0.5 * risk(*z), **options)


def at_the_boundary(rng, nobs):
    """Some rows have almost no hazard in the first interval, so the constraint often binds."""
    return trial(rng, nobs, lambda arm, x: 0.5 * arm + 0.4 * x, lambda arm, x: 0.1)


def study(title, designs, tests, seed, reps=REPS):
    table = pd.DataFrame(
        {
            name: rates(lambda rng, draw=draw: tests(draw(rng)), reps, seed + j)
            for j, (name, draw) in enumerate(designs.items())
        }
    ).T
    show(title, table)
    return table


def clustered(data, formula=FORMULA):
    return formula + " + cluster(id)" * ("id" in data)


def test_aranda_ordaz():
    designs = {
        "additive 200": lambda rng: additive(rng, 200),
        "additive 1000": lambda rng: additive(rng, 1000),
        "additive twins": lambda rng: additive(rng, 500, pairs=True),
        "additive boundary": lambda rng: at_the_boundary(rng, 400),
        "proportional 200": lambda rng: proportional(rng, 200),
        "proportional 1000": lambda rng: proportional(rng, 1000),
        "proportional twins": lambda rng: proportional(rng, 500, pairs=True),
        "additive 2400": lambda rng: additive(rng, 2400),
    }
    table = study(
        "Aranda-Ordaz: rejections",
        designs,
        lambda data: stats.aranda_ordaz_test(clustered(data), data, BREAKS).pvalue < 0.05,
        100,
        600,
    )
    assert nominal(table["additive"].filter(like="additive"), reps=600)
    assert nominal(table["proportional"].filter(like="proportional"), reps=600)
    assert table.loc["additive 2400", "proportional"] > 0.7
    assert table.loc["proportional 1000", "additive"] > 0.7


def test_time_effect():
    def tests(data):
        fits = {
            "additive": AdditiveHazards.from_formula(clustered(data), data).fit(),
            "cox": ProportionalHazards.from_formula(clustered(data), data).fit(),
        }
        return {
            f"{name} {transform}": stats.time_effect_test(fit, transform).pvalue["GLOBAL"] < 0.05
            for name, fit in fits.items()
            for transform in ("km", "identity", "log")
        }

    designs = {
        "additive 150": lambda rng: additive(rng, 150),
        "additive 600": lambda rng: additive(rng, 600),
        "additive twins": lambda rng: additive(rng, 400, pairs=True),
        "proportional 150": lambda rng: proportional(rng, 150),
        "proportional 600": lambda rng: proportional(rng, 600),
        "proportional twins": lambda rng: proportional(rng, 400, pairs=True),
        "additive 2400": lambda rng: additive(rng, 2400),
    }
    table = study("Time-dependent effect: rejections", designs, tests, 200)
    assert nominal(table.filter(like="additive").filter(like="additive", axis=0).to_numpy())
    assert nominal(table.filter(like="cox").filter(like="proportional", axis=0).to_numpy())
    assert table.loc["proportional 600", "additive km"] > 0.6
    assert table.loc["additive 2400", "cox km"] > 0.6


def test_functional_form():
    def tests(data):
        partly = clustered(data, "Surv(time, event) ~ arm + const(x)")
        fits = {
            "lin-ying": AdditiveHazards.from_formula(clustered(data), data).fit(),
            "partly": PartlyAalen.from_formula(partly, data).fit(),
            "weibull": ParametricAdditiveHazards.from_formula(clustered(data), data).fit(),
        }
        return {
            name: stats.functional_form_test(fit, n_sim=99, rng=int(1e9 * data.x[0])).pvalue["x"]
            <= 0.05
            for name, fit in fits.items()
        }

    def weibull(rng, nobs, **options):
        return additive(rng, nobs, start=0.0, **options)

    designs = {
        "linear 200": lambda rng: weibull(rng, 200),
        "linear twins": lambda rng: weibull(rng, 200, pairs=True),
        "curved 400": lambda rng: weibull(rng, 400, form=lambda x: 5 * (x - 0.5) ** 2),
    }
    table = study("Functional form: rejections", designs, tests, 300, 400)
    assert nominal(table.iloc[:2].to_numpy(), reps=400)
    assert (table.iloc[2] > 0.7).all()


def test_coverage():
    new, truth = {"arm": [1], "x": [0.5]}, {"additive": 0.5, "proportional": 0.8}
    survival = {"additive": np.exp(-0.9 - 0.4), "proportional": np.exp(-0.4 * np.exp(1.1))}

    def covers(model, kind):
        results = model.fit()
        lower, upper = results.conf_int().loc["arm"]
        curve = results.get_prediction(new, [1.0]).summary_frame().iloc[0]
        return lower < truth[kind] < upper, curve.ci_lower < survival[kind] < curve.ci_upper

    def one(rng):
        breaks, twins = [0.5, 1, 1.5, 2], proportional(rng, 300, pairs=True)
        data, excess = proportional(rng, 300), additive(rng, 300)
        models = {
            "cox": ProportionalHazards.from_formula(FORMULA, data),
            "cox twins": ProportionalHazards.from_formula(clustered(twins), twins),
            "cloglog": GroupedHazards.from_formula(FORMULA, data, breaks=breaks, link="cloglog"),
            "additive": GroupedHazards.from_formula(FORMULA, excess, breaks=breaks),
        }
        out = {}
        for name, model in models.items():
            kind = name if name == "additive" else "proportional"
            out[f"{name} effect"], out[f"{name} survival"] = covers(model, kind)
        model = GroupedHazards.from_formula(FORMULA, at_the_boundary(rng, 300), breaks=breaks)
        out["boundary effect"] = covers(model, "additive")[0]
        two = trial(rng, 200, lambda arm, x: 0.5 + 0 * x, lambda arm, x: 0, pairs=True)
        for name, frame in (("", two[:200].drop(columns="id")), (" twins", two)):
            curves = stats.survival_curves(clustered(frame, "Surv(time, event) ~ 1"), frame)
            tables = curves.survival(1), curves.cumulative_hazard(1), curves.hazard([1])
            for label, table, value in zip(
                ("km", "na", "rate"), tables, (np.exp(-0.5), 0.5, 0.5), strict=True
            ):
                out[label + name] = table.ci_lower.iloc[0] < value < table.ci_upper.iloc[0]
        return out

    table = rates(one, 600, 400)
    show("Coverage", table)
    assert nominal(table, 0.95, 600)


def test_group_comparisons():
    names = ["logrank", "logrank-peto", "logrank-modified", "gehan", "gehan-breslow"]
    names += ["exponential-f", "exponential-lr", "weibull-lr", "logrank-approximate"]

    def tests(data):
        def rejects(test, frame=data, formula="Surv(time, event) ~ arm"):
            return stats.compare_survival(formula, frame, test).pvalue < 0.05

        twins = pd.concat([data, data]).reset_index(names="id")
        return {
            **{test: rejects(test) for test in names},
            "zelen, grouped": rejects("zelen", data.assign(time=np.ceil(data.time * 2))),
            "zelen, ungrouped": rejects("zelen"),
            "logrank, twins": rejects("logrank", twins, "Surv(time, event) ~ arm + cluster(id)"),
        }

    designs = {
        f"ratio {ratio}": lambda rng, r=ratio: trial(
            rng, 150, lambda arm, x: 0.6 * r**arm, lambda *z: 0
        )
        for ratio in (1.0, 2.0)
    }
    table = study("Two groups: rejections", designs, tests, 500, 500).T
    conservative = ["logrank-approximate", "zelen, ungrouped"]
    assert nominal(table["ratio 1.0"].drop(conservative), reps=500)
    assert (table["ratio 1.0"][conservative] < 0.08).all()
    assert (table["ratio 2.0"].drop("zelen, ungrouped") > 0.6).all()


def test_wellek_at_its_margin():
    def gap(ratio):
        return -optimize.minimize_scalar(lambda s: s**ratio - s, bounds=(0, 1)).fun

    def tests(data):
        results = ProportionalHazards(data.time, data[["arm"]], data.event).fit()
        return {
            side: results.equivalence_test("arm", 0.15, alternative=side).reject
            for side in ("equivalence", "less")
        }

    designs = {
        name: lambda rng, r=ratio: trial(rng, 400, lambda arm, x: 0.6 * r**arm, lambda *z: 0)
        for name, ratio in (
            ("margin", optimize.brentq(lambda r: gap(r) - 0.15, 1.01, 5)),
            ("equal", 1.0),
        )
    }
    table = study("Wellek: rejections", designs, tests, 600)
    assert nominal(table.loc["margin"])
    assert (table.loc["equal"] > 0.8).all()


def test_modified_residuals_are_nearer_unit_exponential():
    x = np.r_[np.linspace(-1, 1, 14), 2.0]

    def one(rng):
        results = ProportionalHazards(
            rng.exponential(np.exp(-0.5 * x)), x, baseline="exponential"
        ).fit()
        both = {"crude": results.cox_snell_residuals, "modified": stats.modified_residuals(results)}
        return {f"{name} {k}": r.iloc[-1] ** k for name, r in both.items() for k in (1, 2)}

    table = rates(one, 2000, 700)
    show("Moments of the residual of highest leverage, which should be 1 and 2", table)
    assert abs(table["modified 1"] - 1) < abs(table["crude 1"] - 1)
    assert abs(table["modified 2"] - 2) < abs(table["crude 2"] - 2) / 2
