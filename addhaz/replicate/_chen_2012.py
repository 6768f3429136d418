"""Chen, Xiong, Miller and Gao (2012): the Weibull additive model and its power."""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Iterator
from typing import Any

from scipy import optimize, stats
from tqdm import tqdm

from .._support.warnings import ConvergenceWarning, DataWarning, NegativeHazardWarning, withheld
from ..datasets import load_leukemia
from ..models.parametric._model import ParametricAdditiveHazards
from ..power import AdditiveHazardsPower
from ..stats import aranda_ordaz_test
from . import _chen_2012_tables as printed
from ._figures import Figure, Known, Section, each_exact, exact, refused
from ._large_sample import event_share, logrank_power
from ._studies import TOO_FAR, Settings, judged, rate, too_many_failures

CITATION = "Chen, Xiong, Miller and Gao (2012)"

# Printed in sections 1 and 3, and in table 2.
_FIT = {"scale": "9.08", "shape": "1.21", "treated": "-0.11"}
_SCORES = {"proportional": "7.24", "additive": "-1.13"}
_BREAKS = (0, 5, 10, 15, 20, 25)
_EVENT_FRACTION, _CENSORING_RATE = "0.35", "0.0175"
_TABLE_2 = {"-0.10": "222", "-0.07": "384", "-0.05": "648"}
_REPLICATES = 500

# Powers of table 3 by shape, effect and size, from a separate integration of the information.
_CHECKED = {(1.0, 0.05, 1120): 0.743, (2.0, 0.10, 190): 0.827, (0.5, 0.15, 226): 0.770}
_QUICK = ("3", 1.0, 0.15, 196)
# How far a large-sample power may be from the true one in a trial of a few hundred.
_POWER_SLACK = 0.05

_FORMULA = "Surv(time, event) ~ treated"
_GROUPING = (
    "The paper does not say how it grouped times on a boundary, or censored ones, and we cannot "
    "obtain its scores. Ours reject neither model."
)
_NEGATIVE = (
    "The 6-MP hazard of this design is negative in the first weeks, where the information is "
    "undefined, so it is refused. Take the arm with the lower hazard as the baseline."
)
_WRONG_RATE = "The printed rate does not solve the paper's equation (3.1)."
_WRONG_POWER = "The paper's powers are off. Ours come from the expected information, integrated."
_WRONG_COX = "Ours agrees with the large-sample power of the logrank test; the printed is too low."
_WRONG_SIMULATION = "The paper's powers are off. Our simulation agrees with our calculated power."


def sections(settings: Settings) -> Iterator[Section]:
    """Yield the comparison of each table."""
    yield from _leukemia()
    yield _sample_sizes()
    tables = {
        "3": (printed.TABLE_3, stats.uniform(0, printed.CENSORING_END)),
        "4": (printed.TABLE_4, stats.expon(scale=1 / printed.CENSORING_RATE)),
    }
    for table, (designs, censoring) in tables.items():
        plans = {
            d: AdditiveHazardsPower(printed.SCALE, d.shape, censoring=censoring) for d in designs
        }
        yield _calculated(table, plans)
        chosen = [d for d in designs if settings.full or (table, *d[:3]) == _QUICK]
        if chosen:
            yield _simulated(table, {d: plans[d] for d in chosen}, censoring, settings)


def _leukemia() -> Iterator[Section]:
    data = load_leukemia()
    # The same words are in the test's notes.
    with withheld(NegativeHazardWarning):
        test = aranda_ordaz_test(_FORMULA, data, _BREAKS)
    yield Section(
        "Section 1: Aranda-Ordaz scores for departure from each model, leukemia",
        each_exact(_SCORES, test.statistic, dict.fromkeys(_SCORES, Known(_GROUPING))),
        test.notes,
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", NegativeHazardWarning)
        fit = ParametricAdditiveHazards.from_formula(_FORMULA, data).fit()
    yield Section(
        "Section 3: Weibull additive model, leukemia",
        each_exact(_FIT, {**fit.baseline_params, **fit.params}),
        [str(warning.message) for warning in caught],
    )


def _sample_sizes() -> Section:
    scale, shape, treated = map(float, _FIT.values())
    share, wanted = functools.partial(event_share, scale, shape, treated), float(_EVENT_FRACTION)
    figures = [
        exact(
            f"share with an event at censoring rate {_CENSORING_RATE}",
            _EVENT_FRACTION,
            share(float(_CENSORING_RATE)),
            Known(_WRONG_RATE, 0.005, 0.74),
        ),
        exact(
            f"censoring rate for a share of {_EVENT_FRACTION}",
            _CENSORING_RATE,
            optimize.brentq(lambda rate: share(rate) - wanted, 1e-3, 1),
            Known(_WRONG_RATE, 0.00005, 0.0813),
        ),
    ]
    plan = AdditiveHazardsPower(scale, shape, censoring="exponential", event_fraction=wanted)
    for effect, nobs in _TABLE_2.items():
        solve = functools.partial(plan.solve_power, float(effect), power=0.8)
        figures.append(refused(f"effect {effect}: subjects", nobs, solve, _NEGATIVE))
    return Section("Table 2: sample sizes for 80% power", figures)


def _name(design: printed.Scenario) -> str:
    return f"shape {design.shape:g}, effect {design.effect:g}"


def _power(plan: AdditiveHazardsPower, design: printed.Scenario) -> float:
    # The paper's smallest trials draw the warning that a large-sample power is rough.
    with withheld(DataWarning):
        return plan.power(design.effect, design.nobs, printed.ALPHA)


def _calculated(table: str, plans: dict[printed.Scenario, AdditiveHazardsPower]) -> Section:
    powers: list[Figure] = []
    shares: dict[str, Figure] = {}
    for design, plan in plans.items():
        checked = _CHECKED.get(design[:3]) if table == "3" else None
        known = Known(_WRONG_POWER) if checked is None else Known(_WRONG_POWER, 0.0005, checked)
        name = f"{_name(design)}, n {design.nobs}: power"
        powers.append(exact(name, f"{design.calculated:.3f}", _power(plan, design), known))
        if _name(design) not in shares:
            # The printed share is a mean over simulated trials, at least as large as this one.
            share = plan.expected_events(design.effect, 1)
            error = math.sqrt(share * (1 - share) / (_REPLICATES * design.nobs))
            name = f"{_name(design)}: share with an event"
            shares[_name(design)] = judged(name, f"{design.event_fraction:.3f}", share, error)
    return Section(f"Table {table}: calculated power", [*powers, *shares.values()])


def _simulated(
    table: str,
    plans: dict[printed.Scenario, AdditiveHazardsPower],
    censoring: Any,
    settings: Settings,
) -> Section:
    count, figures, failed = settings.count(_REPLICATES, 100), [], 0
    label = f"Chen et al., table {table}"
    for design in tqdm(plans, label, leave=False, disable=not settings.progress, delay=3):
        logrank = logrank_power(
            design.nobs, printed.SCALE, design.shape, design.effect, censoring, printed.ALPHA
        )
        for test, cell, expected, why in (
            ("weibull", design.empirical, _power(plans[design], design), _WRONG_SIMULATION),
            ("cox", design.cox, logrank, _WRONG_COX),
        ):
            # Failures are counted below.
            with withheld(ConvergenceWarning):
                ours = plans[design].simulate_power(
                    design.effect, design.nobs, printed.ALPHA, test=test, n_reps=count,
                    rng=settings.rng(label, *design[:3]), n_jobs=settings.n_jobs, progress=False,
                )  # fmt: skip
            failed += ours.n_failed
            slack = _POWER_SLACK + TOO_FAR * math.sqrt(expected * (1 - expected) / count)
            sound = abs(ours.power - expected) <= slack
            name = f"{_name(design)}, n {design.nobs}: {test.capitalize()}"
            hits = round(ours.power * count)
            figures.append(
                rate(name, f"{cell:.3f}", _REPLICATES, hits, count, why if sound else None)
            )
    notes = [f"Synthetic data, {count:,} replicates of each design."]
    if failed:
        notes.append(f"{failed:,} trials could not be analysed, and count as showing nothing.")
    figures += too_many_failures(failed, 2 * count * len(plans))
    return Section(f"Table {table}: simulated power", figures, notes)
