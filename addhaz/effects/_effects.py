"""Labelled estimates with their covariance: what most functions of this module return."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from .._base.term_labels import aliases_of, checked_labels, readable
from .._inference.prediction import normal_quantile
from .._output.plots.axes import outcome_title
from .._output.plots.effects import effect_curves
from .._output.plots.forest import Forest, ForestLine, forests
from .._output.summary import (
    Summary,
    Table,
    amount,
    coefficient_table,
    in_person_time,
    number,
    pvalue,
    ratio_table,
)
from .._support.options import positive
from .._support.pickling import Public
from ._origin import Origin

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A variable and its level, in a row such as "arm=B | sex=1" or "a=1, b=0".
_CELL = re.compile(r"(?:^|(?<=, )|(?<=\| ))([^=|,()]+)=(.+?)(?=$| \| |, [^=|,()]+=)")


def wald_frame(estimates: Any, errors: Any, index: pd.Index, alpha: float) -> pd.DataFrame:
    """Return estimates with p-values and limits; one without error has no p-value."""
    half = normal_quantile(alpha) * errors
    z = np.divide(estimates, errors, out=np.full(len(index), np.nan), where=errors > 0)
    columns = [estimates, errors, 2 * special.ndtr(-np.abs(z)), estimates - half, estimates + half]
    names = ["estimate", "se", "pvalue", "ci_lower", "ci_upper"]
    return pd.DataFrame(dict(zip(names, columns, strict=True)), index)


class Effects(metaclass=Public):
    """Effects with their covariance, as ``contrast``, ``interaction`` and others return them.

    With several causes or transitions, the first level of each index is the ``outcome``.

    Attributes
    ----------
    params : Series
        The estimates.
    scales : Series
        What each is: ``"excess"`` events per unit of person-time, a ``"log hazard ratio"``, a
        ``"log odds ratio"``, or a pure number such as the ``"relative excess risk"``.
    tests : DataFrame or None
        Joint Wald tests: ``statistic``, ``df`` and ``pvalue``.
    counts : DataFrame or None
        The ``rows``, ``events`` and ``person_time`` of each cell, without sampling weights.
    facts : dict
        The header of the summary.
    notes : list of str
        The notes under it.
    """

    def __init__(
        self,
        title: str,
        params: pd.Series,
        cov: np.ndarray,
        scales: Sequence[str],
        *,
        facts: Mapping[str, str],
        notes: Sequence[str] = (),
        tests: pd.DataFrame | None = None,
        counts: pd.DataFrame | None = None,
        along: str | None = None,
        margin: Sequence[str] | None = None,
        origin: Origin | None = None,
    ) -> None:
        self.params, self.scales = params, pd.Series(list(scales), params.index)
        self.tests, self.counts = tests, counts
        self.facts, self.notes = dict(facts), list(dict.fromkeys(notes))
        self._title, self._cov = title, cov
        # The variable along which the effects form a curve; or a text for each line of a forest.
        self._along, self._margin = along, margin
        # Plain data, so that a pickle names no private class.
        self._origin = None if origin is None else origin._asdict()

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return pd.Series(np.sqrt(np.maximum(self._cov.diagonal(), 0.0)), self.params.index)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of ``params``.

        Returns
        -------
        DataFrame
            NaN between estimates that come from different fits.
        """
        return pd.DataFrame(self._cov.copy(), self.params.index, self.params.index)

    def summary_frame(self, alpha: float = 0.05, per: float = 1) -> pd.DataFrame:
        """Return the table of effects. Ratios are on the log scale, as in a fit's ``params``.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals have level ``1 - alpha``.
        per : float, default 1
            Show excess events per this many units of person-time.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``pvalue``, ``ci_lower`` and ``ci_upper``.
        """
        factor = np.where(self.scales == "excess", positive("per", per), 1.0)
        estimates, errors = self.params.to_numpy() * factor, self.bse.to_numpy() * factor
        return wald_frame(estimates, errors, self.params.index, alpha)

    def _sections(self, per: float) -> Iterator[tuple[Any, str, str, np.ndarray]]:
        """Yield each outcome and scale, with the scale in words and the places of its rows."""
        outcomes = [outcome for outcome, _ in row_labels(self.params.index)]
        keys = list(zip(outcomes, self.scales, strict=True))
        for outcome, scale in dict.fromkeys(keys):
            words = scale.capitalize()
            if scale == "excess":
                unit = "unit" if per == 1 else f"{amount(per)} units"
                words = f"Excess events per {unit} of person-time"
            yield outcome, scale, words, np.flatnonzero([key == (outcome, scale) for key in keys])

    def summary(self, alpha: float = 0.05, per: float = 1) -> Summary:
        """Return the summary: the counts, the effects, the joint tests and any notes.

        Parameters
        ----------
        alpha, per
            As for ``summary_frame``.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        frame, tables = self.summary_frame(alpha, per), []
        if self.counts is not None:
            header = ["", "rows", "events", "person-time", f"rate per {amount(per)}"]
            rows = [
                [name, *map(amount, values), number(per * values[1] / (values[2] or np.nan))]
                for name, values in zip(_names(self.counts.index), self.counts.values, strict=True)
            ]
            tables.append(Table("Crude counts", header, rows))
        for outcome, scale, words, places in self._sections(per):
            part = _bare(frame.iloc[places]).rename(columns={"estimate": "coef"})
            part = part.assign(z=part["coef"] / part["se"].where(part["se"] > 0))
            part.index = pd.Index(_names(part.index))
            is_ratio = scale.startswith("log ")
            title = f"{words}s, and {scale[4:]}s" if is_ratio else words
            title = title if outcome is None else f"{outcome}: {title[0].lower()}{title[1:]}"
            table = (ratio_table if is_ratio else coefficient_table)(title, part, alpha)
            table.header[1] = "estimate"
            tables.append(table)
        if self.tests is not None:
            rows = [
                [name, number(statistic), f"{df:.0f}", pvalue(p)]
                for name, (statistic, df, p) in zip(
                    _names(self.tests.index), self.tests.values, strict=True
                )
            ]
            tables.append(Table("Wald tests", ["", "chi-square", "df", "P>chi2"], rows))
        return Summary(
            self._title, list(self.facts.items()), self._with_details(tables), self.notes
        )

    def _with_details(self, tables: list[Table]) -> list[Table]:
        """Return the summary's tables, with any that a subclass adds."""
        return tables

    def plot(
        self,
        *,
        alpha: float = 0.05,
        per: float = 1,
        labels: Mapping[str, str] | None = None,
        xlabel: str | None = None,
        time_unit: str | None = None,
        ax: Any = None,
    ) -> Figure:
        """Draw a dose-response curve with its pointwise band, or else a forest plot.

        Ratios are drawn on a logarithmic axis. A pure number beside them, as RERI is, is left out.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals have level ``1 - alpha``.
        per : float, default 1
            Show excess events per this many units of person-time.
        labels : dict, optional
            New names for a forest's variables or lines. Among subgroups a level keeps its
            variable's name, so ``{"sex": "Sex", "sex=0": "Women"}`` gives ``Sex: Women``.
        xlabel : str, optional
            The label of the horizontal axis.
        time_unit : str, optional
            The unit of the time column, such as ``"year"``, for the labels. It converts nothing.
        ax : matplotlib.axes.Axes or array of them, optional
            Where to draw; one for each cause or transition.

        Returns
        -------
        matplotlib.figure.Figure
        """
        frame = self.summary_frame(alpha, per)
        panels: dict[str, tuple[pd.DataFrame, str, bool]] = {}
        frame["margin"] = "" if self._margin is None else list(self._margin)
        for outcome, scale, words, places in self._sections(per):
            part, is_ratio = _bare(frame.iloc[places]), scale.startswith("log ")
            unit = scale[4:].capitalize() if is_ratio else in_person_time(words, time_unit)
            title = "" if outcome is None else outcome_title(outcome)
            panels.setdefault(title, (part, unit, is_ratio))
        if self._along is not None:
            return effect_curves(panels, self._along if xlabel is None else xlabel, ax)
        names = [name for _, name in row_labels(frame.index)]
        if self._margin is None:
            renamed = checked_labels(labels, [a for name in names for a in effect_aliases(name)])
        else:
            renamed = _subgroup_labels(names, labels)
        parts = {
            title: Forest(_lines(part, renamed), unit if xlabel is None else xlabel, is_ratio)
            for title, (part, unit, is_ratio) in panels.items()
        }
        return forests(parts, alpha, ax)

    def __repr__(self) -> str:
        return str(self.summary())


def row_labels(index: pd.Index) -> list[tuple[str | None, str]]:
    """Return each row's cause or transition, if it has one, and its name as text."""
    several, out = index.nlevels > 1 and index.names[0] == "outcome", []
    for label in index:
        parts = label if isinstance(label, tuple) else (label,)
        texts = [f"{part:.6g}" if isinstance(part, float) else str(part) for part in parts]
        out.append((texts[0] if several else None, ", ".join(texts[several:])))
    return out


def _bare(frame: pd.DataFrame) -> pd.DataFrame:
    several = frame.index.nlevels > 1 and frame.index.names[0] == "outcome"
    return frame.droplevel(0) if several else frame


def _names(index: pd.Index) -> list[str]:
    return [
        name if outcome is None else f"{outcome}: {name}" for outcome, name in row_labels(index)
    ]


def effect_aliases(name: str) -> list[str]:
    """Return every key by which a row can be renamed: itself, and its cells such as ``sex=0``."""
    cells = _CELL.findall(name)
    return [*aliases_of(name), *(v for v, _ in cells), *(f"{v}={level}" for v, level in cells)]


def effect_label(name: str, labels: Mapping[str, str]) -> str:
    """Return a row's name for a reader."""
    if name in labels or "[T." in name or not _CELL.search(name):
        return readable(name, labels)
    return _CELL.sub(lambda m: labels.get(m[0], f"{labels.get(m[1], m[1])}: {m[2]}"), name)


def _subgroup_labels(names: list[str], labels: Mapping[str, str] | None) -> dict[str, str]:
    """Name each line by its variable and its level, since a bare "No" would not say of what."""
    cells = {name: [cell.partition("=")[::2] for cell in name.split(" | ")] for name in names}
    # A level may also be spelt as it is shown, which is how the table of rates takes it.
    known = [k for own in cells.values() for v, at in own for k in (v, f"{v}={at}", f"{v}: {at}")]
    new, out = checked_labels(labels, known + names), {}
    for name, own in cells.items():
        out[name] = " | ".join(
            f"{new.get(v, v)}: {new.get(f'{v}={at}', new.get(f'{v}: {at}', at))}" for v, at in own
        )
        if len(own) > 1 and name in new:
            out[name] = new[name]
    return out


def _lines(frame: pd.DataFrame, labels: Mapping[str, str]) -> list[ForestLine]:
    """Return a forest's lines. A text in the margin opens a group, and is shown at its end."""
    margin = frame["margin"].to_numpy()
    starts, remarks = np.flatnonzero(margin != ""), np.full(len(frame), "", dtype=object)
    if len(starts):
        remarks[np.r_[starts[1:], len(frame)] - 1] = margin[starts]
    return [
        ForestLine(effect_label(name, labels), row.estimate, (row.ci_lower, row.ci_upper), remark)
        for name, row, remark in zip(_names(frame.index), frame.itertuples(), remarks, strict=True)
    ]
