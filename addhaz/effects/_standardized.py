"""Standardised risks and restricted means, and their differences and ratios."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from .._base.legends import curve_labels
from .._inference.prediction import incidence_limits, normal_quantile, plain_limits
from .._output.plots.axes import TimeAxis
from .._output.plots.effects import standardised_curves
from .._output.summary import Summary, Table, number, pvalue
from .._support.options import one_of
from .._support.pickling import Public
from ._cohort import shown
from ._effects import wald_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MEASURES = ("risk", "survival", "rmst")
_CONTRASTS = {
    "risk": {"difference": "Risk difference", "ratio": "Risk ratio"},
    "rmst": {"difference": "Difference in restricted mean"},
}


class Standardization(NamedTuple):
    """Survival and then its area: (2, values, times) twice, and (2, values, values, times)."""

    estimates: np.ndarray
    raw: np.ndarray
    cov: np.ndarray

    def of(self, measure: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the estimates of one measure, and their covariance at each time."""
        line = int(one_of("measure", measure, _MEASURES) == "rmst")
        estimates = self.estimates[line]
        return 1 - estimates if measure == "risk" else estimates, self.cov[line]


class Source(Protocol):
    """What gives the estimates at any times, and the times that trace them up to some end."""

    # Whether the risks are an excess over a known hazard, and so may be negative.
    net: bool

    def plot_times(self, end: float) -> np.ndarray: ...

    def at(self, asked: np.ndarray) -> Standardization: ...


class StandardizedCurves(metaclass=Public):
    """Adjusted curves under each value of an exposure, as ``standardize`` returns them.

    The measures are the ``"risk"`` of the event by a time; ``"survival"``, which is one less the
    risk; and ``"rmst"``, the restricted mean survival time, which is the area under that from 0,
    or from ``given``. For one of several causes, the rest of that span is the time lost to it.
    """

    def __init__(
        self,
        exposure: str,
        values: Sequence[Any],
        times: np.ndarray,
        found: Standardization,
        source: Source,
        *,
        start: float,
        event: str,
        time_label: str,
        facts: Mapping[str, str],
        notes: Sequence[str],
    ) -> None:
        self._exposure, self._values, self._times = exposure, list(values), times
        self._found, self._source, self._start = found, source, start
        self._event, self._time_label, self._facts, self._notes = event, time_label, facts, notes

    def _frame(
        self, found: Standardization, times: np.ndarray, measure: str, alpha: float
    ) -> pd.DataFrame:
        estimates, cov = found.of(measure)
        errors = np.sqrt(np.einsum("kkt->kt", cov))
        # A restricted mean is a share of its time, and has the limits of a probability.
        whole = (
            np.where(times > self._start, times - self._start, 1.0) if measure == "rmst" else 1.0
        )
        limits = plain_limits if self._source.net else incidence_limits
        lower, upper = limits(estimates / whole, errors / whole, normal_quantile(alpha))
        frame = wald_frame(estimates.ravel(), errors.ravel(), _index(self._values, times), alpha)
        return frame.assign(
            pvalue=np.nan, ci_lower=(lower * whole).ravel(), ci_upper=(upper * whole).ravel()
        )

    def summary_frame(self, measure: str = "risk", alpha: float = 0.05) -> pd.DataFrame:
        """Return the estimates under each value of the exposure.

        Parameters
        ----------
        measure : {"risk", "survival", "rmst"}
        alpha : float, default 0.05
            The intervals have level ``1 - alpha``, on the arcsine square-root scale.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``pvalue``, ``ci_lower`` and ``ci_upper``, indexed by ``value``
            and ``time``. Nothing is tested here, so ``pvalue`` is NaN.
        """
        return self._frame(self._found, self._times, measure, alpha)

    def contrast(
        self, measure: str = "risk", how: str = "difference", alpha: float = 0.05
    ) -> pd.DataFrame:
        """Compare each later value of the exposure with the first.

        Parameters
        ----------
        measure : {"risk", "survival", "rmst"}
        how : {"difference", "ratio"}
            A ratio's interval and p-value come from its log. It is NaN if either side is 0.
        alpha : float, default 0.05
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The columns of ``summary_frame``, for each value but the first.
        """
        estimates, cov = self._found.of(measure)
        one_of("how", how, ("difference", "ratio"))
        if len(self._values) < 2:
            raise ValueError("There is nothing to compare. Give standardize two or more values.")
        if how == "ratio":
            estimates = np.where(estimates > 0, estimates, np.nan)
            estimates, cov = np.log(estimates), cov / estimates / estimates[:, None]
        variances = np.einsum("kkt->kt", cov)[1:] - 2 * cov[0, 1:] + cov[0, 0]
        frame = wald_frame(
            (estimates[1:] - estimates[0]).ravel(),
            np.sqrt(np.maximum(variances, 0.0)).ravel(),
            _index(self._values[1:], self._times),
            alpha,
        )
        if how == "ratio":
            logs = ["estimate", "ci_lower", "ci_upper"]
            with np.errstate(over="ignore"):
                frame[logs] = np.exp(frame[logs])
            frame["se"] *= frame["estimate"]
        return frame

    def _title(self, measure: str) -> str:
        names = {"risk": "Risk", "survival": "Survival", "rmst": "Restricted mean survival time"}
        joint = " of " if measure == "risk" else " free of "
        start = f", from {self._start:g}" if self._start else ""
        return names[measure] + (joint + self._event if self._event else "") + start

    def summary_frames(self, alpha: float = 0.05) -> dict[str, pd.DataFrame]:
        """Return the risks and the restricted means, each followed by its contrasts.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals have level ``1 - alpha``.

        Returns
        -------
        dict of DataFrame
            ``"risk"``, ``"risk difference"``, ``"risk ratio"``, ``"rmst"`` and ``"rmst
            difference"``, labelled as in the summary. The name of each index is its title.
        """
        against, found = f"against {self._exposure}={shown(self._values[0])}", {}
        for measure, contrasts in _CONTRASTS.items():
            found[measure] = self._titled(self.summary_frame(measure, alpha), self._title(measure))
            for how, title in contrasts.items() if len(self._values) > 1 else ():
                frame = self.contrast(measure, how, alpha)
                found[f"{measure} {how}"] = self._titled(frame, f"{title}, {against}")
        return found

    def _titled(self, frame: pd.DataFrame, title: str) -> pd.DataFrame:
        labels = [f"{self._exposure}={shown(value)} at {time:g}" for value, time in frame.index]
        return frame.set_axis(pd.Index(labels, name=title))

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the risks and restricted means, their contrasts, and the number needed to treat.

        That number is one over the risk difference: so many must have the exposure's value in
        place of the first for one event fewer (to benefit) or one more (to harm). Where the
        difference's interval holds 0, its own runs from benefit through infinity to harm (Altman
        1998).

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals have level ``1 - alpha``.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        tables = []
        for name, frame in self.summary_frames(alpha).items():
            tables.append(_table(frame, alpha, name not in _CONTRASTS))
            if name == "risk ratio":
                limits = self.contrast(alpha=alpha)[["estimate", "ci_lower", "ci_upper"]].to_numpy()
                rows = [[k, *map(_needed, own)] for k, own in zip(frame.index, limits, strict=True)]
                header = ["", "estimate", *tables[-1].header[-2:]]
                tables.append(Table("Number needed to treat", header, rows))
        title = f"Standardised curves by {self._exposure}"
        return Summary(title, list(self._facts.items()), tables, self.notes)

    @property
    def facts(self) -> dict[str, str]:
        """The header of the summary."""
        return dict(self._facts)

    @property
    def notes(self) -> list[str]:
        """The notes under the summary."""
        causal = "The contrasts are causal only if the model holds and adjusts for all confounding."
        return [causal, *self._notes]

    def plot(
        self,
        measure: str = "risk",
        *,
        alpha: float = 0.05,
        labels: Sequence[str] | None = None,
        xlabel: str | None = None,
        time_unit: str | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw each value's curve up to the last of the times, with a pointwise band.

        Parameters
        ----------
        measure, alpha
            As for ``summary_frame``.
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        labels : list of str, optional
            The legend: a name for each value of the exposure.
        xlabel : str, optional
            The label of the axis of time. By default, the time column's name or "Time".
        time_unit : str, optional
            Its unit, such as ``"year"``, which is added to the label. It converts nothing.

        Returns
        -------
        matplotlib.figure.Figure
        """
        one_of("measure", measure, _MEASURES)
        times = self._source.plot_times(self._times.max())
        frame = self._frame(self._source.at(times), times, measure, alpha).droplevel(0)
        names = curve_labels(labels, [f"{self._exposure} = {shown(v)}" for v in self._values])
        curves = {n: frame.iloc[k * len(times) : (k + 1) * len(times)] for k, n in enumerate(names)}
        time = TimeAxis(self._time_label, self._start).named(xlabel, time_unit)
        return standardised_curves(curves, time, self._title(measure), ax)

    def __repr__(self) -> str:
        return str(self.summary())


def _table(frame: pd.DataFrame, alpha: float, tested: bool) -> Table:
    header = ["", "estimate", "std err", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    rows = [
        [key, number(b), number(se), pvalue(p), number(low), number(high)]
        for key, (b, se, p, low, high) in zip(frame.index, frame.to_numpy(), strict=True)
    ]
    header, *rows = (row if tested else row[:3] + row[4:] for row in (header, *rows))
    return Table(str(frame.index.name), header, rows)


def _index(values: Sequence[Any], times: np.ndarray) -> pd.MultiIndex:
    return pd.MultiIndex.from_product([values, times], names=["value", "time"])


def _needed(difference: float) -> str:
    if not abs(difference) > 0:
        return "-"
    return f"{number(1 / abs(difference), 3)} to {'harm' if difference > 0 else 'benefit'}"
