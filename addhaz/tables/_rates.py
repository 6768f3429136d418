"""The table of a cohort paper: events, person-time, rates and rate differences, by level."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._base.fitted_rows import first_rows_if_known
from .._base.model import caller_variables
from .._base.protocol import build, record_of
from .._base.term_labels import checked_labels, outside_brackets, variable_name
from .._data.frames import as_frame
from .._data.sample import Block, Sample
from .._formula.syntax import shown, split
from .._inference.prediction import log_limits, normal_quantile
from .._output.escaping import one_line
from .._output.summary import amount, in_person_time
from .._support.options import listing, one_of, positive
from ..effects._effects import wald_frame
from ..models.additive._lin_ying import AdditiveHazards
from ..stats._groups import Groups, read_groups, separate_terms
from ._comparison import Comparison
from ._footer import attributed, level
from ._numbers import REFERENCE, Style, places
from ._sheet import Entry, Row, Sheet

_MOST_LEVELS = 30


def rates(
    formula: str,
    data: Any,
    *,
    adjust: str | Sequence[str] = (),
    subset: Any = None,
    per: float = 1000,
    time_unit: str | None = None,
    labels: Mapping[str, str] | None = None,
    alpha: float = 0.05,
    digits: int = 3,
    decimals: int | None = None,
    inline: bool = False,
    title: str | None = None,
) -> Comparison:
    """Tabulate each level's subjects, events, person-time and rate, and the rate differences.

    A rate is events over person-time, with an exact Poisson interval. A crude difference is that
    between two such rates, with Wald's interval. An adjusted difference comes from
    ``AdditiveHazards``, which also allows for a baseline rate that changes with time. A difference
    has no interval if either of its levels has no events.

    Parameters
    ----------
    formula : str
        As in ``Surv(time, event) ~ smoking + cut(age, c(40, 60, 80))``. Each term gets a panel,
        whose first level is the reference; ``relevel()`` chooses another. With ``cluster(id)``
        every interval is robust, and ``strata()`` applies to the adjusted differences.
    data : DataFrame or dict
        A panel leaves out the rows that lack its variable or one of ``adjust``.
    adjust : str or list of str, optional
        The terms for which to adjust, as a formula would have them. The panels are not adjusted
        for one another, unless their variables are listed here too; none is adjusted for itself.
    subset : str or array_like, optional
        The rows to use: an expression such as ``"age >= 50"``, a boolean mask or index labels.
    per : float, default 1000
        Show events per this many units of person-time.
    time_unit : str, optional
        The unit of the time column, such as ``"year"``, for the headings. It converts nothing.
    labels : dict, optional
        New names for variables, and for levels as in ``{"sex: 0": "Women"}``.
    alpha : float, default 0.05
        The intervals have level ``1 - alpha``.
    digits : int, default 3
        Significant digits of the rates and their differences.
    decimals : int, optional
        Fixed decimal places instead.
    inline : bool, default False
        Put each interval beside its estimate, not under it.
    title : str, optional
        The caption.

    Returns
    -------
    Comparison
        It prints as text, and has a method for each other format.

    Examples
    --------
    >>> from addhaz import datasets
    >>> table = rates("Surv(time, event) ~ treated", datasets.load_leukemia(), per=100)
    >>> table.to_frame()["Crude difference"].tolist()
    ['Reference', '-9.03 (-14.2, -3.83)']
    """
    style = Style(*places(digits, decimals), "ci", ())
    per, caller = positive("per", per), caller_variables()
    one_of("inline", inline, (False, True))
    covariates, frame = _covariates(adjust), as_frame(data)
    exposures, shared = separate_terms(formula, data, "rates")
    adjusted = bool(covariates) or any(term.startswith("strata(") for term in shared)
    found, own_left_out = {}, False
    for term in exposures:
        # A variable is not adjusted for itself, in any form.
        itself = _columns(shown(term), frame)
        others = [text for text in covariates if not itself & _columns(text, frame)]
        own_left_out |= len(others) < len(covariates)
        own = f"{split(formula)[0]} ~ {' + '.join([term, *shared])}"
        groups = read_groups(own, data, caller, "rates", True, covariates=others, subset=subset)
        found[variable_name(shown(term))] = _Panel(groups, adjusted, alpha)
    if len(found) < len(exposures):
        raise ValueError("Two terms of the formula have one variable. Make a table for each.")

    known = [f"{name}: {at}" for name, panel in found.items() for at in panel.levels]
    renamed = checked_labels(labels, [*found, *known, *map(variable_name, covariates)])
    panels = {
        one_line(renamed.get(name, name)): [
            Row(one_line(renamed.get(f"{name}: {at}", at)), panel.entries(k, style, per))
            for k, at in enumerate(panel.levels)
        ]
        for name, panel in found.items()
    }
    if len(panels) < len(found):
        raise ValueError("labels gives two variables one name. Make them differ.")
    unit = in_person_time("unit of person-time" if per == 1 else "units of person-time", time_unit)
    heads = [
        "Subjects" if all(panel.knows_subjects for panel in found.values()) else "Rows",
        "Events",
        "Person-time" if time_unit is None else f"Person-{time_unit.removesuffix('s')}s",
        "Rate",
        "Crude difference",
        *["Adjusted difference"] * adjusted,
    ]
    notes = [
        f"Rates and their differences are events per {f'{amount(per)} ' * (per != 1)}{unit}, with "
        f"{level(alpha)} confidence intervals in parentheses."
    ]
    if adjusted:
        names = [renamed.get(variable_name(text), text) for text in covariates]
        names += [shown(term) for term in shared if term.startswith("strata(")]
        notes.append(
            f"The adjusted differences are from an additive hazards model with {_and(names)}."
            + " No variable is adjusted for itself." * own_left_out
        )
    notes += attributed({name: p.notes for name, p in zip(panels, found.values(), strict=True)})
    return Comparison(
        Sheet(
            None if title is None else one_line(str(title)),
            [(head, [""]) for head in heads],
            panels,
            [],
            [one_line(note) for note in notes],
            (f"{level(alpha)} lower", f"{level(alpha)} upper"),
            inline,
            compact=True,
        )
    )


def _covariates(adjust: Any) -> list[str]:
    terms = [adjust] if isinstance(adjust, str) else adjust
    if not isinstance(terms, list | tuple) or not all(isinstance(term, str) for term in terms):
        raise ValueError(f"adjust must be a list of terms, such as ['age', 'sex'], not {adjust!r}.")
    sides = (term.rpartition("~")[2] for term in terms)
    return [term.strip() for side in sides for term in outside_brackets(side, "+")]


def _columns(term: str, frame: pd.DataFrame) -> set[str]:
    words = re.findall(r"`([^`]+)`|([\w.]+)(?![\w.]|\s*\(|\s*=[^=])", term)
    return {quoted or bare for quoted, bare in words} & set(frame.columns)


def _and(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


class _Panel:
    """The counts, the rates and the differences of one variable's levels."""

    def __init__(self, groups: Groups, adjusted: bool, alpha: float) -> None:
        sample, group, name = groups.sample, groups.group, str(groups.labels.name)
        self.levels = [str(label) for label in groups.labels]
        if not 2 <= len(self.levels) <= _MOST_LEVELS:
            raise ValueError(
                f"{name!r} has {len(self.levels):,} value(s) in the rows used, and the table "
                f"needs from 2 to {_MOST_LEVELS} levels. Group a number, as with cut({name}, 4)."
            )
        failed, length = sample.outcome["event"], sample.outcome["time"].copy()
        length -= sample.outcome.get("entry", 0.0)
        self.events, self.time = np.bincount(group, failed), np.bincount(group, length)
        if not self.time.all():
            empty = listing(np.array(self.levels)[self.time == 0].tolist())
            raise ValueError(f"The level {empty} of {name!r} has no person-time. Merge it.")
        subject = first_rows_if_known(sample)
        subject = sample.groups if subject is None else subject
        self.knows_subjects = subject is not None
        subject = np.arange(len(sample)) if subject is None else subject
        size = len(self.levels)
        self.subjects = np.bincount(np.unique(subject * size + group) % size)
        self.rate, self.crude = self._crude(sample, group, length, alpha)

        # Without covariates the fit is still made, for its doubts about thin levels and clusters.
        fit = _fit(groups, [f"{variable_name(name)}[T.{at}]" for at in self.levels[1:]])
        self.adjusted = fit.summary_frame(alpha)[: size - 1] if adjusted else None
        self.notes = [note.text for note in record_of(fit).notes if note.kind != "description"]
        if not self.events.all():
            empty = _and(np.array(self.levels)[self.events == 0].tolist())
            self.notes.append(f"With no events at level {empty}, its differences have no interval.")
        if sample.groups is not None:
            self.notes.insert(0, "The intervals are robust to the clusters.")
        if sample.n_dropped:
            self.notes.append(f"{amount(sample.n_dropped)} incomplete row(s) are left out.")
        if self.subjects.sum() > len(np.unique(subject)):
            self.notes.append("A subject counts in each level in which they have follow-up.")

    def _crude(
        self, sample: Sample, group: np.ndarray, length: np.ndarray, alpha: float
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        events, time, size = self.events, self.time, len(self.levels)
        rate = events / time
        if sample.groups is None:
            cov: np.ndarray = np.diag(events / time**2)
            lower = special.gammaincinv(np.maximum(events, 1), alpha / 2) * (events > 0) / time
            upper = special.gammainccinv(events + 1, alpha / 2) / time
        else:
            residuals = (sample.outcome["event"] - rate[group] * length) / time[group]
            cells = (sample.groups.max() + 1) * size
            influence: np.ndarray = np.bincount(
                sample.groups * size + group, residuals, cells
            ).reshape(-1, size)
            cov = influence.T @ influence
            errors = np.sqrt(cov.diagonal())
            limits = log_limits(rate, errors, normal_quantile(alpha))
            # A level without events, or within one cluster, shows no variance.
            lower, upper = np.where(errors > 1e-9 * rate, limits, np.nan)
        errors = np.sqrt(np.maximum(cov.diagonal() - 2 * cov[0] + cov[0, 0], 0.0))
        crude = wald_frame(rate[1:] - rate[0], errors[1:], pd.RangeIndex(size - 1), alpha)
        own = pd.DataFrame({"coef": rate, "ci_lower": lower, "ci_upper": upper, "pvalue": np.nan})
        return own, crude.rename(columns={"estimate": "coef"})

    def entries(self, k: int, style: Style, per: float) -> list[Entry]:
        """Return the row of one level."""
        time = f"{self.time[k]:,.{0 if self.time.min() >= 100 else 1}f}"
        counts = [f"{self.subjects[k]:,}", f"{self.events[k]:,.0f}", time]
        out = [Entry(text, spread=()) for text in counts]
        out.append(style.entry(self.rate.iloc[k] * per, 1, False))
        for frame in (self.crude, self.adjusted):
            if frame is None:
                continue
            row = frame.iloc[k - 1] * per
            if not self.events[[0, k]].all():
                # Wald's interval would take the rate of a level without events as known to be 0.
                row[["ci_lower", "ci_upper", "pvalue"]] = np.nan
            out.append(style.entry(row, 1, False) if k else Entry(REFERENCE))
        return out


def _fit(groups: Groups, names: list[str]) -> Any:
    """Fit the levels against the first, before any covariates and within any strata."""
    sample, block = groups.sample, groups.sample.blocks["exog"]
    levels = groups.group == np.arange(1, len(names) + 1)[:, None]
    terms = {str(groups.labels.name): list(range(len(names)))}
    terms |= {term: [j + len(names) for j in at] for term, at in block.terms.items()}
    design = Block(np.vstack([levels, block.values.T]).T, names + block.names, terms)
    own = replace(sample, blocks={"exog": design}, coding=None)
    own.strata, own.strata_levels = groups.strata, groups.strata_levels
    return build(AdditiveHazards, own, time_effect="constant", time_scale=1.0).fit()
