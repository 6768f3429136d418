"""The joint effects of two exposures, laid out as by Knol and VanderWeele (2012)."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd

from .._base.protocol import specification
from .._data.columns import factorize
from .._support.warnings import noted
from ._cohort import MOST_LEVELS, Cohort, shown
from ._effects import Effects
from ._linear import (
    Combination,
    averaging_note,
    chi_square,
    combinations,
    covariance_of,
    describe,
    events_and_time,
    joint_test,
    labelled,
    mean_designs,
    table_of_tests,
)
from ._origin import origin_of


def interaction(results: Any, data: Any, first: str, second: str) -> Effects:
    """Lay out the interaction of two categorical variables, from a fit that has their product.

    In an additive model the interaction is the number of events that the two exposures cause
    together beyond the sum of their own (Rod et al. 2012). From hazard ratios, the relative
    excess risk due to interaction is HR11 - HR10 - HR01 + 1, with a delta-method interval.

    Parameters
    ----------
    results : results
        A fit of any model, from a formula with ``first * second``.
    data : DataFrame
        The frame that was fitted.
    first, second : str
        The columns. The reference levels are the model's.

    Returns
    -------
    Effects
        The rows are the joint effects against the reference cell, as in ``"a=1, b=1"``; each
        variable's effect within the levels of the other, as in ``"a=1 | b=0"``; and
        ``"interaction"``. From ratios, that is ``"multiplicative interaction"`` and ``"RERI"``.
        With more than two levels, these names are followed by their cell. Its ``counts`` are
        those of the cells, and its ``tests`` hold the joint test of no interaction.

    References
    ----------
    Knol and VanderWeele (2012). Recommendations for presenting analyses of effect modification
    and interaction. International Journal of Epidemiology 41, 514-520.

    Rod, Lange, Andersen, Marott and Diderichsen (2012). Additive interaction in survival
    analysis: use of the additive hazards model. Epidemiology 23, 733-737.

    Examples
    --------
    >>> from addhaz import AdditiveHazards, datasets
    >>> colon = datasets.load_colon()
    >>> fit = AdditiveHazards.from_formula("Surv(death_time, death) ~ lev5fu * node4", colon).fit()
    >>> table = interaction(fit, colon, "lev5fu", "node4").summary_frame(per=100)
    >>> table.loc["interaction", ["estimate", "se"]].round(1).tolist()
    [-4.4, 3.3]
    """
    cohort = Cohort(results, data, "interaction")
    ones, twos = _levels(cohort, first, "first"), _levels(cohort, second, "second")
    if first == second:
        raise ValueError("first and second must be different columns.")
    if second not in cohort.partners([first]):
        raise ValueError(
            f"The model has no term in both {first!r} and {second!r}, so it assumes that they do "
            f"not interact. Refit with {first} * {second}."
        )
    settings = [{first: a, second: b} for a, b in itertools.product(ones, twos)]
    found = combinations(results, mean_designs(cohort, settings), f"{first!r} and {second!r}")
    names = [f"{first}={shown(a)}" for a in ones], [f"{second}={shown(b)}" for b in twos]
    parts, gradients, scales, tests = [], [], [], []
    for one in found:
        lines, test = _lines(results, one, *names)
        parts.append(pd.Series({name: line[0] for name, line in lines.items()}))
        gradients += [line[1] for line in lines.values()]
        scales += [line[2] for line in lines.values()]
        tests.append(test)
    flags = [_flags(cohort.frame[first], ones), _flags(cohort.frame[second], twos)]
    cells = {
        ", ".join(cell): a & b
        for cell, (a, b) in zip(itertools.product(*names), itertools.product(*flags), strict=True)
    }
    outcomes, (facts, notes) = [one.outcome for one in found], describe(results)
    if empty := [cell for cell, rows in cells.items() if not rows.any()]:
        notes += noted(
            f"Nobody has {'; '.join(empty)}, so the effects there rest on the model's form alone. "
            "Merge levels."
        )
    return Effects(
        f"Interaction of {first} and {second}",
        labelled(outcomes, parts),
        covariance_of(results, np.array(gradients)),
        scales,
        origin=origin_of(results),
        facts=facts,
        notes=[
            f"Joint effects are against {names[0][0]}, {names[1][0]}. A row 'a | b' is the effect "
            "of a among those with b.",
            *averaging_note(cohort, [first, second]),
            *notes,
        ],
        tests=labelled(outcomes, tests),
        counts=events_and_time(cohort, outcomes, cells),
    )


def _levels(cohort: Cohort, name: str, role: str) -> list[Any]:
    if cohort.variable(name, role).nunique() > MOST_LEVELS:
        raise ValueError(
            f"{name!r} has more than {MOST_LEVELS} values, too many for a table of cells. Refit "
            "with a column that groups them, or use contrast for chosen values."
        )
    return cohort.levels(name)


def _flags(values: pd.Series, levels: list[Any]) -> list[np.ndarray]:
    codes, found = factorize(values)
    return [codes == found.index(level) for level in levels]


def _lines(
    results: Any, one: Combination, ones: list[str], twos: list[str]
) -> tuple[dict[str, tuple[float, np.ndarray, str]], pd.DataFrame]:
    """Return each row's estimate, gradient and scale; and the joint test."""
    params, cell = results.params.to_numpy(), one.matrix.reshape(len(ones), len(twos), -1)
    places = list(itertools.product(range(len(ones)), range(len(twos))))
    exposed = [(i, j) for i, j in places if i and j]
    linear = {f"{ones[i]}, {twos[j]}": cell[i, j] for i, j in places[1:]}
    linear |= {f"{ones[i]} | {twos[j]}": cell[i, j] - cell[0, j] for i, j in places if i}
    linear |= {f"{twos[j]} | {ones[i]}": cell[i, j] - cell[i, 0] for i, j in places if j}
    surplus = np.array([cell[i, j] - cell[i, 0] - cell[0, j] for i, j in exposed])
    suffixes = [f": {ones[i]}, {twos[j]}" * (len(exposed) > 1) for i, j in exposed]
    kind = "interaction" if one.scale == "excess" else "multiplicative interaction"
    linear |= {kind + suffix: line for suffix, line in zip(suffixes, surplus, strict=True)}
    lines = {name: (line @ params, line, one.scale) for name, line in linear.items()}
    tests = {kind: joint_test(results, surplus, one.matrix)}

    parameters = specification(results.model).parameters
    # Beside additive terms, a ratio multiplies only a part of the hazard.
    if not any(p.scale == "excess" and p.outcome == one.outcome for p in parameters):
        ratio = np.exp(cell @ params)
        reri = np.array([ratio[i, j] - ratio[i, 0] - ratio[0, j] + 1 for i, j in exposed])
        slope = ratio[..., None] * cell
        slopes = np.array([slope[i, j] - slope[i, 0] - slope[0, j] for i, j in exposed])
        for suffix, value, line in zip(suffixes, reri, slopes, strict=True):
            lines["RERI" + suffix] = value, line, "relative excess risk"
        tests["RERI"] = chi_square(reri, covariance_of(results, slopes))
    return lines, table_of_tests(tests)
