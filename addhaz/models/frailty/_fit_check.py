"""The plot of a frailty model's fitted curves over the nonparametric ones, by group."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._base.rows import copies_of, mass_of, strata_of
from ..._data.columns import Variable, aligned, factorize
from ..._data.sample import Sample
from ..._engines.likelihood import fit_check
from ..._output.plots.axes import TimeAxis
from ..._output.plots.states import fitted_over_observed
from ..._support.options import listing, nearest
from ..parametric._curves import TransitionCurves

_MOST_GROUPS = 6


def plot_fit(
    curves: TransitionCurves,
    stays: Sequence[fit_check.Stays],
    names: Sequence[str],
    integrate: Callable[[np.ndarray], np.ndarray],
    by: Any,
    time: TimeAxis,
    ax: Any,
) -> Any:
    """Draw a panel for each of ``names``: the curves that ``integrate`` makes of increments."""
    curves.record.warn_unless_converged()
    sample = curves.sample
    groups, labels = _groups(sample, by)
    weights, start = mass_of(sample), fit_check.common_start(stays[0], copies_of(sample), groups)
    expected = fit_check.expected_increments(curves.fitted, stays, weights, groups, start)
    observed = [
        fit_check.observed_increments(stays, weights * (groups == group), start)
        for group in range(len(labels))
    ]
    fitted, seen = (
        [pd.DataFrame(integrate(rises).T, times, list(names)) for times, rises in increments]
        for increments in (expected, observed)
    )
    time = TimeAxis(time.label + f", from {start:.4g}" * (start > 0), start)
    return fitted_over_observed(fitted, seen, labels, time, ax)


def _groups(sample: Sample, by: Any) -> tuple[np.ndarray, list[str]]:
    """Return each row's group, and the groups' labels."""
    if by is None:
        few = 0 < len(sample.strata_labels) <= _MOST_GROUPS
        if few:
            return strata_of(sample), [str(label) for label in sample.strata_labels]
        return np.zeros(len(sample), np.intp), [""]
    name = by if isinstance(by, str) else str(getattr(by, "name", None) or "by")
    values = _covariate(sample, by) if isinstance(by, str) else aligned(by, sample.index, name)
    codes, levels = factorize(values)
    if (codes < 0).any():
        Variable(name, values, sample.index).refuse(codes < 0, "is missing", "Give each a group.")
    if len(levels) <= _MOST_GROUPS:
        return codes, [
            f"{name} = {v:g}" if isinstance(v, float) else f"{name} = {v}" for v in levels
        ]
    if any(isinstance(level, str) for level in levels):
        raise ValueError(f"{name!r} makes {len(levels):,} groups. Merge them into at most six.")
    numbers = np.array(levels)[codes]
    cuts = np.unique(np.quantile(numbers, [1 / 3, 2 / 3], method="lower"))
    cuts = cuts[cuts < numbers.max()] if cuts[0] < numbers.max() else np.array(levels[-2:-1])
    codes = np.searchsorted(cuts, numbers)
    thirds = [numbers[codes == code] for code in range(len(cuts) + 1)]
    return codes, [f"{name} {part.min():.3g} to {part.max():.3g}" for part in thirds]


def _covariate(sample: Sample, name: str) -> Any:
    """Return the values of a factor, or of a column of the design."""
    columns = {}
    for key, block in sample.blocks.items():
        for term, places in block.terms.items():
            bare = term[5:-1] if term.startswith("prop(") and term.endswith(")") else term
            if (levels := _levels(sample, key, bare, block.values[:, places])) is not None:
                columns[bare] = columns[term] = levels
            elif len(places) == 1:
                columns[bare] = columns[term] = block.values[:, places[0]]
    if name not in columns:
        known = [term for term in columns if not term.startswith("prop(")]
        raise ValueError(
            f"by must name a covariate of the model ({listing(known, 20) or 'it has none'}), and "
            f"{name!r} is not one.{nearest(name, known)} For any other grouping pass the values, "
            f"as in by=data[{name!r}]."
        )
    return columns[name]


def _levels(sample: Sample, key: str, label: str, values: np.ndarray) -> pd.Categorical | None:
    """Return the level that each row of a factor's columns stands for; None if it is no factor."""
    for product in sample.coding.blocks[key] if sample.coding else ():
        (code, contrast), *others = product
        factor = sample.coding.factors[code]
        if not others and contrast is not None and factor.expression.label == label:
            gaps = (contrast**2).sum(axis=1) - 2 * values @ contrast.T
            return pd.Categorical.from_codes(gaps.argmin(axis=1), factor.levels)
    return None
