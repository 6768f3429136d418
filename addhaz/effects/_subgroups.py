"""An exposure's effect within the levels of other variables, each from a fit of its own."""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from .._base.protocol import record_of, refitted
from .._base.rows import strata_of
from .._data.columns import column, factorize
from .._data.sample import Block, Sample
from .._output.summary import p_equals
from .._support.warnings import DataWarning, noted, warn
from ._cohort import MOST_LEVELS, Cohort, shown
from ._effects import Effects
from ._linear import (
    Design,
    averaging_note,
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


def subgroups(results: Any, data: Any, exposure: str, by: Any) -> Effects:
    """Estimate an exposure's effect in each level of other variables, and test that it differs.

    For each variable in turn, the model is fitted again with that variable and its product with
    the exposure, unless it has them already. The other terms and the baseline stay common to the
    levels. Rows in which the variable is missing are left out of its fit.

    Parameters
    ----------
    results : results
        A fit of any model, from a formula.
    data : DataFrame
        The frame that was fitted.
    exposure : str
        A categorical column, whose levels are compared with the model's reference; or a number
        with a straight-line effect, which is given per unit.
    by : list of str
        The categorical columns that make the subgroups. They need not be in the model.

    Returns
    -------
    Effects
        A row for each level, as in ``"sex=1"``, or ``"arm=B | sex=1"`` for an exposure of more
        than two levels. Its ``tests`` hold each variable's test of interaction, and ``plot()``
        draws the forest.

    Examples
    --------
    >>> from addhaz import AdditiveHazards, datasets
    >>> colon = datasets.load_colon()
    >>> fit = AdditiveHazards.from_formula("Surv(death_time, death) ~ lev5fu + node4", colon).fit()
    >>> subgroups(fit, colon, "lev5fu", ["sex"]).params.round(3).to_dict()
    {'sex=0': -0.009, 'sex=1': -0.063}
    """
    cohort = Cohort(results, data, "subgroups")
    cohort.variable(exposure, "exposure")
    names = [by] if isinstance(by, str) or not np.iterable(by) else list(by)
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(f"by must be a list of column names, not {by!r}.")
    if exposure in names or len(set(names)) < len(names):
        raise ValueError("by must name each column once, and not the exposure.")
    compared = _Exposure(cohort, exposure)
    fits = [_Within(cohort, compared, name) for name in names]

    outcomes = [one.outcome for one in compared.overall]
    pieces = [(fit, k) for k in range(len(outcomes)) for fit in fits]
    owner = np.repeat([fits.index(fit) for fit, _ in pieces], [len(f.labels) for f, _ in pieces])
    cov = np.full((len(owner),) * 2, np.nan)
    for place, fit in enumerate(fits):
        cov[np.ix_(owner == place, owner == place)] = fit.cov
    tests = [{f"interaction with {f.name}": f.tests[k] for f in fits} for k in range(len(outcomes))]
    margin = [
        _remark(fit.tests[k][2]) * (line == 0)
        for fit, k in pieces
        for line in range(len(fit.labels))
    ]
    facts, notes = describe(results)
    cells = {label: rows for fit in fits for label, rows in fit.cells.items()}
    return Effects(
        f"Effect of {compared.title}, by subgroup",
        labelled(outcomes, [pd.concat([f.estimates[k] for f in fits]) for k in range(len(tests))]),
        cov,
        [compared.overall[k].scale for fit, k in pieces for _ in fit.labels],
        origin=origin_of(results),
        facts={**facts, "Covariance": fits[0].cov_type},
        notes=[*notes, *(note for fit in fits for note in fit.notes)],
        tests=labelled(outcomes, [table_of_tests(own) for own in tests]),
        counts=events_and_time(cohort, outcomes, cells),
        margin=margin,
    )


def _remark(pvalue: float) -> str:
    return "no test of interaction" if np.isnan(pvalue) else f"interaction {p_equals(pvalue)}"


class _Exposure:
    """The comparisons to make, each with the column whose coefficient it would be."""

    def __init__(self, cohort: Cohort, name: str) -> None:
        self.name, self.categorical, self._unit = name, cohort.is_categorical(name), 1.0
        if self.categorical:
            values, (codes, found) = cohort.levels(name), factorize(cohort.frame[name])
            self.labels = [f"{name}={shown(value)}" for value in values[1:]]
            self.columns = np.array([codes == found.index(v) for v in values[1:]], dtype=float)
            self.title = (
                f"{self.labels[0] if len(values) == 2 else name} against {shown(values[0])}"
            )
        else:
            observed = cohort.frame[name].to_numpy(dtype=float)
            values, self._unit = [observed.min(), observed.max()], np.ptp(observed)
            self.labels, self.title = [name], f"one unit of {name}"
            self.columns = (observed - observed.mean())[None]
            _require_straight(cohort, name, np.unique(np.quantile(observed, np.linspace(0, 1, 9))))
        self._cohort, self._settings = cohort, [{name: value} for value in values]
        self.overall = combinations(cohort.results, self.differences(slice(None)), repr(name))

    def differences(self, among: Any) -> Design:
        """Return what each comparison changes in the model's own design, among some rows."""
        designs = mean_designs(self._cohort, self._settings, among)
        return {key: values[1:] / self._unit for key, values in designs.items()}

    def known(self, among: np.ndarray) -> np.ndarray:
        """Flag the comparisons that have both of their sides among some rows."""
        columns = self.columns[:, among]
        if not self.categorical:
            return np.ptp(columns, axis=1) > 0
        return np.asarray(columns.any(axis=1)) & (not columns.any(axis=0).all())


def _require_straight(cohort: Cohort, name: str, values: np.ndarray) -> None:
    values = np.union1d(values, (values[1:] + values[:-1]) / 2)
    design = np.hstack(list(mean_designs(cohort, [{name: value} for value in values]).values()))
    line = np.outer((values - values[0]) / np.ptp(values), design[-1])
    if (np.abs(design - line) > 1e-6 * np.abs(design).max(axis=0)).any():
        raise ValueError(
            f"The effect of {name!r} is not a straight line in this model, so no one number "
            "describes it. Refit with a column that holds its groups, or its transformed values."
        )


class _Within:
    """The fit in which the exposure's effect depends on one variable, and each outcome's part."""

    def __init__(self, cohort: Cohort, exposure: _Exposure, name: str) -> None:
        codes, levels = factorize(column(cohort.frame, name))
        if not 2 <= len(levels) <= MOST_LEVELS:
            raise ValueError(
                f"{name!r} has {len(levels):,} different values in the rows used, and subgroups "
                f"need from 2 to {MOST_LEVELS}. Group a continuous variable first, as with pd.cut."
            )
        self.name, self.notes = name, averaging_note(cohort, [exposure.name], [name])
        self.cells = {f"{name}={shown(level)}": codes == k for k, level in enumerate(levels)}
        several = len(exposure.labels) > 1
        self.labels = [f"{e} | " * several + cell for cell in self.cells for e in exposure.labels]
        if (codes < 0).any():
            self.notes.append(
                f"{name!r} is missing in {(codes < 0).sum():,} rows, which its fit omits."
            )
        spared = self._without_ratio(cohort, exposure)
        results, design = self._refit(cohort, exposure, (codes >= 0) & ~spared[codes])
        self.cov_type = results.cov_type
        self.notes += describe(results)[1]
        if self.cov_type != cohort.results.cov_type:
            self.notes.append(f"The {self.cov_type} covariance stands in for the fit's refits.")

        known = np.array([exposure.known(rows) for rows in self.cells.values()])
        if not known.all():
            lacking = [label for label, ok in zip(self.labels, known.flat, strict=True) if not ok]
            self.notes.append(
                f"There is nobody to compare in {'; '.join(lacking)}, so the effect there is NaN. "
                f"Merge levels of {name!r}."
            )
            warn(self.notes[-1], DataWarning)
        known[spared] = False
        if not record_of(results).converged:
            known[:] = False
            self.notes.append(
                f"The fit by {name!r} did not converge, so its effects are NaN. Merge levels of "
                f"{name!r} that have few events."
            )
        found = combinations(results, design, repr(exposure.name))
        blank, params = np.where(known.ravel(), 0.0, np.nan), results.params.to_numpy()
        self.estimates = [pd.Series(one.matrix @ params + blank, self.labels) for one in found]
        blank = np.tile(blank, len(found))
        self.cov = covariance_of(results, np.vstack([one.matrix for one in found]))
        self.cov += blank + blank[:, None]
        self.tests = []
        for one in found:
            lines = one.matrix.reshape(*known.shape, -1)
            steps = [np.diff(lines[ok, e], axis=0) for e, ok in enumerate(known.T)]
            self.tests.append(joint_test(results, np.vstack(steps), one.matrix))

    def _without_ratio(self, cohort: Cohort, exposure: _Exposure) -> np.ndarray:
        """Flag the levels in which a ratio is infinite, so that the fit of the rest converges."""
        spared = np.zeros(len(self.cells), dtype=bool)
        if len(exposure.overall) > 1 or exposure.overall[0].scale == "excess":
            return spared
        failed = cohort.curves.observed_and_expected()[0].sum(axis=0) > 0.5
        for k, rows in enumerate(self.cells.values()):
            events = rows & failed
            spared[k] = not events.any() or (exposure.known(rows) > exposure.known(events)).any()
        if spared.all():
            return ~spared
        if spared.any():
            self.notes += noted(
                f"One side of the comparison has no events in "
                f"{'; '.join(itertools.compress(self.cells, spared))}, so the ratio there is NaN "
                f"and those rows are left out. Merge levels of {self.name!r}."
            )
        return spared

    def _refit(self, cohort: Cohort, exposure: _Exposure, kept: np.ndarray) -> tuple[Any, Design]:
        """Return the larger fit, and the differences in its design for each level."""
        sample = cohort.sample if kept.all() else cohort.sample.take(kept)
        within = [exposure.differences(rows) for rows in self.cells.values()]
        design = {key: np.vstack([level[key] for level in within]) for key in sample.blocks}
        # Each candidate column, with what every comparison changes in it.
        size, candidates = (len(self.cells), len(exposure.labels)), {}
        for cell, rows in list(self.cells.items())[1:]:
            candidates[f"({cell})"] = rows[kept].astype(float), np.zeros(size)
        # The first level comes last: its products add nothing if the exposure has all its columns.
        levels = list(enumerate(self.cells.items()))
        for k, (cell, rows) in [*levels[1:], levels[0]]:
            for e, label in enumerate(exposure.labels):
                change = np.zeros(size)
                change[k, e] = 1.0
                candidates[f"({label} & {cell})"] = (exposure.columns[e] * rows)[kept], change
        blocks = dict(sample.blocks)
        for key in dict.fromkeys(one.block for one in exposure.overall):
            # The model's own columns come first. Leaving rows out can have made some redundant.
            block = blocks[key]
            own = zip(block.values.T, design[key].T, strict=True)
            columns = {**dict(zip(block.names, own, strict=True)), **candidates}
            names = _not_spanned(sample, {name: values for name, (values, _) in columns.items()})
            values = np.vstack([columns[name][0] for name in names]).T
            blocks[key] = Block(values, names, {name: [j] for j, name in enumerate(names)})
            design[key] = np.column_stack([columns[name][1].ravel() for name in names])
        same = all(block.names == sample.blocks[key].names for key, block in blocks.items())
        if same and kept.all() and cohort.results.cov_type not in ("bootstrap", "jackknife"):
            return cohort.results, design
        try:
            results = refitted(cohort.results, replace(sample, blocks=blocks, coding=None))
        except ValueError as error:
            raise ValueError(f"The model cannot be fitted by {self.name!r}. {error}") from None
        return results, design


def _not_spanned(sample: Sample, candidates: dict[str, np.ndarray]) -> list[str]:
    """Return the candidates that add to the strata, any time-varying terms, and those before."""
    own = [sample.blocks["varying"].values] if "varying" in sample.blocks else []
    columns, strata = np.column_stack([*own, *candidates.values()]), strata_of(sample)
    means = np.array([np.bincount(strata, values) for values in columns.T]) / np.bincount(strata)
    size = np.linalg.norm(columns - columns.mean(axis=0), axis=0)
    columns = (columns - means.T[strata]) / np.where(size > 0, size, 1.0)
    # The triangular factor has the same dependences, in as many rows as there are columns.
    columns, new = np.asarray(np.linalg.qr(columns, mode="r")), []
    first = columns.shape[1] - len(candidates)
    basis = linalg.orth(columns[:, :first]) if first else columns[:, :0]
    for name, values in zip(candidates, columns[:, first:].T, strict=True):
        rest = values - basis @ (basis.T @ values)
        if (length := np.linalg.norm(rest)) > 1e-7:
            basis = np.column_stack([basis, rest / length])
            new.append(name)
    return new
