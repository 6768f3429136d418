"""Chen (2019): equivalence tests in the partly Aalen model. All its figures are simulated."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .. import simulate
from ..models.additive._partly_aalen import PartlyAalen
from . import _chen_2019_tables as printed
from ._figures import FAILED, Figure, Section, rows
from ._studies import TOO_FAR, Estimates, Settings, rate, run

CITATION = "Chen (2019), master's thesis, Tunghai University"

_QUICK = {("1", "0.2", "200"), ("1", "0.8", "200"), ("3", "0.7", "200")}
_TIMES = (0.7, 0.8, 0.9)
# The thesis does not say which effect tables 3 and 4 used. This is the first of its list.
_CURVE_EFFECT = 0.2
_SIZE = 0.05

_NO_SANDWICH = (
    "The thesis's variance lacks the sandwich, so its standard errors are too small and its test "
    "rejects 12% of the time at the margin. Ours is the sandwich."
)
_JACKKNIFE = (
    "The printed jackknife errors mostly exceed the printed spread. Ours is the exact "
    "delete-one jackknife, and matches the spread of ours."
)
_WEIGHTS = "The thesis does not give its smoother or bandwidth, so its weights are not ours."
_CURVES = (
    "The thesis gives neither the effect that these tables used nor its rule once the design loses "
    "rank. Our standard errors match the spread of our estimates."
)


def sections(settings: Settings) -> Iterator[Section]:
    """Yield every table in a full run, and otherwise a few designs."""
    for tables, compare in ((printed.EFFECTS, _effects), (printed.CURVES, _curves)):
        for table, text in tables.items():
            chosen = [row for row in rows(text) if settings.full or (table, *row[:2]) in _QUICK]
            if chosen:
                yield compare(table, chosen, settings)


def _model(table: str, effect: float, nobs: str, rng: np.random.Generator) -> PartlyAalen:
    mean = printed.CENSORING_MEANS[table]
    data = simulate.partly_aalen(int(nobs), effect, censoring_mean=mean, rng=rng)
    return PartlyAalen(data.time, data[["x", "z"]], data.event, const=["z"])


def _effect_trial(design: tuple[str, ...], rng: np.random.Generator) -> dict[str, float]:
    table, effect, nobs = design
    model, out = _model(table, float(effect), nobs, rng), {}
    fits = {"ols": model.fit(), "jackknife": model.fit("jackknife"), "wls": model.fit(method="wls")}
    for name, fit in fits.items():
        out[name], out[f"{name} se"] = fit.params["z"], fit.bse["z"]
        out[f"{name} test"] = fit.equivalence_test("z", printed.MARGIN, tau=1, alpha=_SIZE).reject
    return out


def _effects(table: str, chosen: list[list[str]], settings: Settings) -> Section:
    counts = {(table, *row[:2]): settings.count(printed.REPLICATES, 200) for row in chosen}
    study = run(f"Chen, table {table}", _effect_trial, counts, settings)
    figures: list[Figure] = []
    for effect, nobs, bias, se, se_j, sd, power, power_j, bias_w, se_w, sd_w, power_w in chosen:
        draws, truth, at = study.draws[table, effect, nobs], float(effect), f"b {effect}, n {nobs}:"
        ols, jackknife, wls = (
            Estimates(draws[name], draws[f"{name} se"], truth, printed.REPLICATES)
            for name in ("ols", "jackknife", "wls")
        )
        figures += [
            ols.mean(f"{at} bias", bias, bias=True),
            ols.sd(f"{at} SD", sd),
            ols.se(f"{at} mean SE", se, _NO_SANDWICH),
            _test(f"{at} rejection rate", power, draws["ols test"], truth, power_j, _NO_SANDWICH),
            jackknife.se(f"{at} jackknife, mean SE", se_j, _JACKKNIFE),
            _test(
                f"{at} jackknife, rejection rate",
                *(power_j, draws["jackknife test"], truth, power_j, _JACKKNIFE),
            ),
            wls.mean(f"{at} weighted, bias", bias_w, _WEIGHTS, bias=True),
            wls.sd(f"{at} weighted, SD", sd_w, _WEIGHTS),
            wls.se(f"{at} weighted, mean SE", se_w, _WEIGHTS),
            _test(
                f"{at} weighted, rejection rate",
                *(power_w, draws["wls test"], truth, power_w, _WEIGHTS),
            ),
        ]
    title = f"Table {table}: the constant effect b, with margin {printed.MARGIN}"
    return Section(title, figures + study.failures, study.notes)


def _test(name: str, cell: str, rejected: pd.Series, effect: float, floor: str, why: str) -> Figure:
    """Judge a rate; ``why`` needs our test to hold its size, or to have the power ``floor``."""
    hits, count = int(rejected.sum()), len(rejected)
    if effect >= printed.MARGIN:
        sound = stats.binom.sf(hits - 1, count, _SIZE) > stats.norm.sf(TOO_FAR)
    else:
        as_valid_test = rate(name, floor, printed.REPLICATES, hits, count)
        sound = hits / count > float(floor) or as_valid_test.verdict != FAILED
    return rate(name, cell, printed.REPLICATES, hits, count, why if sound else None)


def _curve_trial(design: tuple[str, ...], rng: np.random.Generator) -> dict[str, float]:
    model, out = _model(design[0], _CURVE_EFFECT, design[1], rng), {}
    for method in ("ols", "wls"):
        fit: Any = model.fit(method=method)
        for suffix, curve in (("", fit.cumulative_coefficients), (" se", fit.cumulative_bse)):
            for term, values in curve(_TIMES).items():
                out.update({f"{method} {term} {t}{suffix}": v for t, v in values.items()})
    return out


def _curves(table: str, chosen: list[list[str]], settings: Settings) -> Section:
    counts = {(table, row[1]): settings.count(printed.REPLICATES, 100) for row in chosen}
    study = run(f"Chen, table {table}", _curve_trial, counts, settings)
    figures: list[Figure] = []
    columns = [(method, term) for method in ("ols", "wls") for term in ("Intercept", "x")]
    for time, nobs, *cells in chosen:
        draws, t = study.draws[table, nobs], float(time)
        for (method, term), bias, sd in zip(columns, cells[::2], cells[1::2], strict=True):
            key, truth = f"{method} {term} {t}", t * t / 2 if term == "x" else t
            ours = Estimates(draws[key], draws[f"{key} se"], truth, printed.REPLICATES)
            name = f"t {time}, n {nobs}: {term}" + ", weighted" * (method == "wls")
            figures.append(ours.mean(f"{name}, bias", bias, _CURVES, bias=True))
            figures.append(ours.sd(f"{name}, SD", sd, _CURVES))
    note = f"The effect is {_CURVE_EFFECT}. A curve that ends before t is left out at t."
    title = f"Table {table}: cumulative coefficients"
    return Section(title, figures + study.failures, [*study.notes, note])
