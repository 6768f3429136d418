"""Chong (2012): the simulations of chapters 2, 3 and 4."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

from .. import simulate
from ..models.competing._model import CompetingRisksAH
from ..models.frailty._model import AdditiveMultiplicativeFrailty, FrailtySemiCompeting
from . import _chong_2012_tables as printed
from ._figures import Figure, Section, refused, rows
from ._large_sample import competing_risks_se
from ._studies import Estimates, Settings, run

# The designs that run without --full.
_QUICK = {
    ("2.1", "binary", "1", "1"),
    ("2.2", "binary", "-0.5", "1.49"),
    ("2.4", "binary", "1", "2.5"),
    ("3.1", "A", "2.4"),
    ("4.2", "B", "2.4"),
}
# Normal covariates are cut where a hazard would turn negative, which is beyond 3 SD.
_COVARIATES = {
    "binary": None,
    "centred": stats.truncnorm(-4, np.inf, 0, 0.25),
    "shifted": stats.truncnorm(-3.2, np.inf, 0.5, 0.25),
}
# The degrees of freedom of the thesis's tests imply 8 cubic B-splines.
_KNOTS = 4
_ADDITIVE = {"beta1": "illness:z", "beta2": "death:z", "beta3": "death_after_illness:z"}
_MIXED = {
    "alpha1": "illness:prop(w)",
    "alpha2": "death:prop(w)",
    "beta1": "illness:z",
    "beta2": "death:z",
}
_STATISTICS = ("mean", "SD", "mean SE")

_NEGATIVE = "With p = 0.3 and an effect of -0.5 the hazard is negative, so the design is refused."
_LOW = (
    "The printed mean lies several of its own standard errors below the true value. Ours is nearer."
)
_OFF = "Ours matches this design's large-sample standard error, which the printed figure misses."
_NO_COMPETITION = (
    "The printed spread is that of p = 1, where nobody fails of the other cause at z = 0, whatever "
    "p the table states. Ours matches the large-sample standard error of the stated design."
)
_BIASED = "The thesis's estimates are biased, most by about 10%. Ours is nearer the true value."
_OTHER_FIT = (
    "The thesis's biased spline fit is not ours. Our spread may be narrower or wider, and our "
    "standard errors match it."
)


def simulations(settings: Settings) -> Iterator[Section]:
    """Yield every table in a full run, and otherwise a few designs."""
    for tables, width, compare in (
        ({**printed.CAUSE_SPECIFIC, **printed.SUBDISTRIBUTION}, 3, _competing_risks),
        ({**printed.ADDITIVE, **printed.MIXED}, 2, _frailty),
    ):
        for table, text in tables.items():
            chosen = [r for r in rows(text) if settings.full or (table, *r[:width]) in _QUICK]
            if chosen:
                yield compare(table, chosen, settings)


@functools.cache
def _uniform(end: str) -> Any:
    """Return a frozen distribution, which takes as long to build as a fit."""
    return stats.uniform(0, float(end))


def _competing_trial(design: tuple[str, ...], rng: np.random.Generator) -> dict[str, float]:
    table, covariate, effect, end = design
    drawn = {"covariates": {"z": _COVARIATES[covariate]}, "censoring": _uniform(end), "rng": rng}
    options: dict[str, Any] = {"cause": 2 if table == "2.2" else 1}
    if table in printed.CAUSE_SPECIFIC:
        data = simulate.cause_specific(200, (float(effect), 1), **drawn)
    else:
        data = simulate.subdistribution(200, (float(effect), 1), p=printed.SHARES[table], **drawn)
        options.update(
            hazard="subdistribution", time_effect="exp", censoring_time=data.censoring_time
        )
    results = CompetingRisksAH(data.time, data[["z"]], data.cause, **options).fit()
    return {"estimate": results.params["z"], "se": results.bse["z"]}


def _competing_risks(table: str, chosen: list[list[str]], settings: Settings) -> Section:
    def negative(effect: str) -> bool:
        return printed.SHARES.get(table, 1) + float(effect) < 0

    count = settings.count(printed.REPLICATES, 200)
    counts = {(table, *row[:3]): count for row in chosen if not negative(row[1])}
    study = run(f"Chong, table {table}", _competing_trial, counts, settings)
    figures: list[Figure] = []
    for covariate, effect, end, *cells in chosen:
        design = (table, covariate, effect, end)
        kind = "binary" if covariate == "binary" else "normal"
        names = [f"{kind} z, b1 {effect}, censored by {end}: {s}" for s in _STATISTICS]
        if negative(effect):
            attempt = functools.partial(_competing_trial, design, settings.rng(design))
            figures += [
                refused(n, c, attempt, _NEGATIVE) for n, c in zip(names, cells, strict=True)
            ]
            continue
        draws, truth = study.draws[design], 1.0 if table == "2.2" else float(effect)
        ours = Estimates(draws.estimate, draws.se, truth, printed.REPLICATES)
        why = _spread_erratum(design, ours)
        figures += [
            ours.mean(names[0], cells[0], _LOW if table == "2.2" else None),
            ours.sd(names[1], cells[1], why),
            ours.se(names[2], cells[2], why),
        ]
    hazard = "cause-specific" if table in printed.CAUSE_SPECIFIC else "subdistribution"
    return Section(f"Table {table}: {hazard} hazards", figures + study.failures, study.notes)


def _spread_erratum(design: tuple[str, ...], ours: Estimates) -> str | None:
    """Say why a printed spread may differ, provided that ours is the design's true one."""
    table, covariate, effect, end = design
    expected = competing_risks_se(
        200, _COVARIATES[covariate], float(effect), float(end),
        cause=2 if table == "2.2" else 1, p=printed.SHARES.get(table),
    )  # fmt: skip
    if not ours.se_is_near(expected):
        return None
    return _OFF if table in printed.CAUSE_SPECIFIC else _NO_COMPETITION


def _truth(table: str, effects: str) -> dict[str, float]:
    names, values = (
        (_ADDITIVE, printed.ADDITIVE_EFFECTS)
        if table in printed.ADDITIVE
        else (_MIXED, printed.MIXED_EFFECTS)
    )
    return {**dict(zip(names, values[effects], strict=True)), "theta": printed.THETAS[table]}


def _frailty_trial(design: tuple[str, ...], rng: np.random.Generator) -> dict[str, float]:
    table, effects, end = design
    *values, theta = _truth(table, effects).values()
    drawn: dict[str, Any] = {"theta": theta, "censoring": _uniform(end), "rng": rng}
    formula = "SemiCompeting(time1, event1, time2, event2) ~ z"
    if table in printed.ADDITIVE:
        data, names = simulate.semi_competing(400, beta=values, **drawn), _ADDITIVE
        model = FrailtySemiCompeting.from_formula(formula, data, knots=_KNOTS)
    else:
        data = simulate.additive_multiplicative(400, alpha=values[:2], beta=values[2:], **drawn)
        names = _MIXED
        model = AdditiveMultiplicativeFrailty.from_formula(
            f"{formula} + prop(w)", data, restricted=True, knots=_KNOTS
        )
    results = model.fit()
    if not results.converged:
        raise ValueError("The fit did not converge.")
    names = {**names, "theta": "theta"}
    return {
        **{short: results.params[name] for short, name in names.items()},
        **{f"{short} se": results.bse[name] for short, name in names.items()},
    }


def _frailty(table: str, chosen: list[list[str]], settings: Settings) -> Section:
    counts = {(table, *row[:2]): settings.count(printed.REPLICATES, 40) for row in chosen}
    study = run(f"Chong, table {table}", _frailty_trial, counts, settings)
    figures: list[Figure] = []
    for effects, end, parameter, mean, sd, se in chosen:
        draws, truth = study.draws[table, effects, end], _truth(table, effects)[parameter]
        ours = Estimates(draws[parameter], draws[f"{parameter} se"], truth, printed.REPLICATES)
        name = f"set {effects}, censored by {end}: {parameter} = {truth:g}"
        figures += [
            ours.mean(f"{name}, mean", mean, _BIASED),
            ours.sd(f"{name}, SD", sd, _OTHER_FIT),
            ours.se(f"{name}, mean SE", se, _OTHER_FIT),
        ]
    model = "additive" if table in printed.ADDITIVE else "additive-multiplicative"
    return Section(f"Table {table}: {model} frailty model", figures + study.failures, study.notes)
