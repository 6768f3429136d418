"""Curves by group, without a model (Kay 1976, section 1.3)."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from .._base.legends import curve_labels
from .._base.model import caller_variables
from .._base.protocol import build, curves_of
from .._base.rows import mass_of, problem_of
from .._base.term_labels import variable_name
from .._data.new_rows import prediction_times
from .._engines.nonparametric.curves import GroupCurves
from .._engines.risk_sets.counting import ratio
from .._engines.risk_sets.grid import running_total
from .._inference.covariance import cautions
from .._inference.prediction import Request, incidence_limits, log_limits, normal_quantile
from .._output.plots.axes import TimeAxis, outcome_title
from .._output.plots.groups import Steps, step_curves
from .._support.options import one_of
from .._support.warnings import DataWarning, warn, withheld
from ..models.competing._model import CompetingRisksAH
from ..models.grouped._model import check_breaks
from ._compare_survival import cause_code
from ._curve_margins import censorings, numbers_at_risk, p_value_of
from ._groups import Groups, read_groups
from ._tests import notes_on

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LABELS = {
    "survival": "Survival",
    "cumulative_incidence": "Cumulative incidence",
    "cumulative_hazard": "Cumulative hazard",
    "hazard": "Hazard",
}
_MOST_CURVES = 12


def survival_curves(
    formula: str,
    data: Any,
    *,
    subset: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    missing: str = "drop",
    cause: Any = None,
    censored: Any = 0,
) -> SurvivalCurves:
    """Estimate each group's survival, cumulative hazard and hazard, without a model.

    Parameters
    ----------
    formula : str
        ``Surv(time, event) ~ group``, or ``~ 1`` for one curve. Each combination of the terms'
        values is a group. Delayed entry is allowed.
    data, subset, weights, freq_weights, missing
        As for ``AdditiveHazards.from_formula``. With sampling weights or ``cluster()``, the
        standard errors are robust.
    cause : optional
        With ``Surv(time, cause) ~ group``, the one of several causes whose cumulative incidence
        is wanted. Survival and the hazards are then those of failure from any cause.
    censored : default 0
        With ``cause``, the code of a censored row, or None if nobody is censored.

    Returns
    -------
    SurvivalCurves

    References
    ----------
    Kaplan, E. L. and Meier, P. (1958). Non-parametric estimation from incomplete observations.
    Journal of the American Statistical Association 53, 457-481.

    Examples
    --------
    >>> from addhaz import datasets, stats
    >>> curves = stats.survival_curves("Surv(time, event) ~ treated", datasets.load_leukemia())
    >>> curves.summary_frame()["median"].tolist()
    [8.0, 23.0]
    """
    options = {"subset": subset, "weights": weights, "freq_weights": freq_weights}
    if cause is None and not np.array_equal(censored, 0):
        raise ValueError("censored belongs with cause=, which names the cause of interest.")
    options.update(missing=missing, outcome="survival" if cause is None else "competing")
    groups = read_groups(formula, data, caller_variables(), "survival_curves", False, **options)
    if cause is None:
        return SurvivalCurves(groups)
    code = cause_code(groups, cause, censored)
    groups.sample.outcome["event"] = groups.sample.outcome["cause"] > 0
    return SurvivalCurves(groups, code)


class SurvivalCurves:
    """The curves of each group, as ``survival_curves`` returns them.

    Each table has the group as the first level of its index, and the columns ``estimate``,
    ``se``, ``ci_lower`` and ``ci_upper``. Intervals are pointwise, with level ``1 - alpha``.
    Counts are weighted if the rows are.
    """

    def __init__(self, groups: Groups, code: int | None = None) -> None:
        self._groups, self._code = groups, code
        sample, grid = groups.sample, self._curves.counts.grid
        self._notes = notes_on(sample)
        if self._curves.robust:
            self._notes += ["The standard errors are robust.", *cautions(sample, True, 1)]
        for group, label in enumerate(groups.labels.tolist()):
            if not self._curves.has_variance(group):
                self._notes.append(
                    f"Group {label!r} lies within one cluster, so it has no standard errors or "
                    "intervals. Merge it with another, or leave out cluster()."
                )
                warn(self._notes[-1], DataWarning)
            cells = grid.cells(group)
            emptied = grid.right[cells][:-1][self._curves.hazard[cells][:-1] == 1]
            if len(emptied):
                self._notes.append(
                    f"The survival of group {label!r} falls to 0 at time {emptied[0]:g}, before "
                    "others enter, so it ignores them. Count from a later time, when more are "
                    "at risk."
                )
                warn(self._notes[-1], DataWarning)

    @cached_property
    def _curves(self) -> GroupCurves:
        return GroupCurves(problem_of(self._groups.sample, None, self._groups.group))

    def __getstate__(self) -> dict[str, Any]:
        return {"_groups": self._groups, "_notes": self._notes, "_code": self._code}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._groups, self._notes = state["_groups"], state["_notes"]
        self._code = state.get("_code")

    def _stacked(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        labels = self._groups.labels
        return pd.concat(frames, keys=labels, names=[labels.name])

    def _one(self, kind: str, group: int, times: Any, alpha: float) -> pd.DataFrame:
        z = normal_quantile(alpha)
        if times is None:
            asked = times = self._curves.event_times(group)
        else:
            asked = prediction_times(times, sample=self._groups.sample)
            times = self._groups.sample.tied(asked)
        if kind == "cumulative_incidence" and self._code is None:
            table = self._one("survival", group, asked, alpha)
            risks = 1 - table[["estimate", "ci_upper", "ci_lower"]].to_numpy()
            table[["estimate", "ci_lower", "ci_upper"]] = risks
            return table
        at_risk, events = self._curves.size(group, times)
        if kind == "cumulative_incidence":
            value, se, events = self._aalen_johansen(group, times)
        else:
            value, se = getattr(self._curves, kind)(group, times)
        if kind == "cumulative_incidence":
            lower, upper = incidence_limits(value, se, z)
        elif kind == "survival":
            hazard = -np.log(np.where(value > 0, value, np.nan))
            upper, lower = np.exp(-np.array(log_limits(hazard, ratio(se, value), z)))
        else:
            lower, upper = log_limits(value, se, z)
        lower, upper = np.where(np.isnan(se), np.nan, [lower, upper])
        columns = {"at_risk": at_risk, "events": events, "estimate": value, "se": se}
        return pd.DataFrame(
            {**columns, "ci_lower": lower, "ci_upper": upper}, pd.Index(asked, name="time")
        )

    @cached_property
    def _causes(self) -> Any:
        """The curves of a competing-risks model whose strata are the groups."""
        options = {"hazard": "cause-specific", "fitted": [self._code], "alone": True}
        options |= {"time_effect": "constant", "time_scale": 1.0}
        # Whatever there is to say of the groups has been said.
        with withheld(DataWarning):
            return curves_of(build(CompetingRisksAH, self._groups.sample, **options).fit())

    def _aalen_johansen(self, group: int, times: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the incidence of the cause, its standard error, and its events so far."""
        sample = self._groups.sample
        row = self._causes.each_stratum(False).take(np.arange(len(self._groups.labels)) == group)
        value, variance = self._causes.incidence(Request(row, times), self._code, False, True)
        own = (self._groups.group == group) & (sample.outcome["cause"] == self._code)
        order = np.argsort(sample.outcome["time"][own])
        passed = np.searchsorted(sample.outcome["time"][own][order], times, "right")
        se = np.sqrt(variance[0]) + (0.0 if self._curves.has_variance(group) else np.nan)
        return value[0], se, running_total(mass_of(sample)[own][order])[passed]

    def _each(self, kind: str, times: Any, alpha: float) -> pd.DataFrame:
        groups = range(len(self._groups.labels))
        return self._stacked([self._one(kind, group, times, alpha) for group in groups])

    def survival(self, times: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return the Kaplan-Meier curves, with Greenwood's standard errors.

        Parameters
        ----------
        times : array_like, optional
            By default, each group's event times.
        alpha : float, default 0.05
            The intervals are symmetric for log(-log S), as R's ``conf.type="log-log"``.

        Returns
        -------
        DataFrame
            It also has those ``at_risk`` at each time and the ``events`` up to it. A curve is NaN
            past its group's follow-up, unless it has reached 0, where it has no interval.
        """
        return self._each("survival", times, alpha)

    def cumulative_hazard(self, times: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return the Nelson-Aalen (Altshuler) curves, with Aalen's standard errors.

        Parameters
        ----------
        times : array_like, optional
            By default, each group's event times.
        alpha : float, default 0.05
            The intervals are symmetric on the log scale.

        Returns
        -------
        DataFrame
            As for ``survival``.
        """
        return self._each("cumulative_hazard", times, alpha)

    def cumulative_incidence(self, times: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return the risk of the event by each time.

        With a ``cause`` this is the Aalen-Johansen estimate, and otherwise one less Kaplan and
        Meier's.

        Parameters
        ----------
        times : array_like, optional
            By default, each group's event times.
        alpha : float, default 0.05
            With a cause, the intervals are symmetric on the arcsine square-root scale.

        Returns
        -------
        DataFrame
            The columns of ``survival``, with the ``events`` of the cause alone.
        """
        return self._each("cumulative_incidence", times, alpha)

    def _breaks(self, breaks: Any) -> np.ndarray:
        sample = self._groups.sample
        if breaks is not None:
            return check_breaks(breaks, sample)
        events = sample.total(sample.outcome["event"]) / len(self._groups.labels)
        pieces = int(np.clip(np.sqrt(events / 2), 1, 10))
        return check_breaks(np.linspace(0, sample.outcome["time"].max(), pieces + 1), sample)

    def hazard(self, breaks: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return the hazard as a step function: events over person-time in each interval.

        Parameters
        ----------
        breaks : array_like, optional
            The ends of the intervals (0, b1], (b1, b2], ... By default, up to ten of one width.
        alpha : float, default 0.05
            The intervals are exact for a Poisson count, or symmetric on the log scale if the
            standard errors are robust.

        Returns
        -------
        DataFrame
            Indexed by group, ``start`` and ``stop``. It also has ``events`` and ``person_time``,
            and is NaN where there is none of the latter.
        """
        edges, z, frames = self._breaks(breaks), normal_quantile(alpha), []
        index = pd.MultiIndex.from_arrays([edges[:-1], edges[1:]], names=["start", "stop"])
        for group in range(len(self._groups.labels)):
            events, time, variance = self._curves.rates(group, self._groups.sample.tied(edges))
            if self._curves.robust:
                lower, upper = log_limits(events, np.sqrt(variance), z)
                upper = np.where(events > 0, upper, np.nan)
            else:
                lower = np.where(
                    events > 0, special.gammaincinv(np.maximum(events, 1), alpha / 2), 0
                )
                upper = special.gammainccinv(events + 1, alpha / 2)
            counts = {
                "estimate": events,
                "se": np.sqrt(variance),
                "ci_lower": lower,
                "ci_upper": upper,
            }
            rates = {name: v / np.where(time > 0, time, np.nan) for name, v in counts.items()}
            frames.append(pd.DataFrame({"events": events, "person_time": time, **rates}, index))
        return self._stacked(frames)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each group's size and median survival.

        Parameters
        ----------
        alpha : float, default 0.05
            The median's interval is where that of the Kaplan-Meier curve holds one half.

        Returns
        -------
        DataFrame
            ``n`` (rows), ``events``, ``median``, ``ci_lower`` and ``ci_upper``. A time that the
            curve or its limit does not reach is NaN.
        """
        groups, rows = self._groups, []
        sizes = np.bincount(groups.group, groups.sample.freq_weights).astype(int)
        for group, size in enumerate(sizes):
            table = self._one("survival", group, None, alpha)
            medians = [_median(table[name]) for name in ("estimate", "ci_lower", "ci_upper")]
            # A curve that drops to 0 has no limits there, but the median's lower one is no later.
            if self._curves.has_variance(group):
                medians[1] = np.fmin(medians[0], medians[1])
            rows.append([size, table["events"].to_numpy().max(initial=0), *medians])
        return pd.DataFrame(rows, groups.labels, ["n", "events", "median", "ci_lower", "ci_upper"])

    def plot(
        self,
        kind: str = "survival",
        *,
        breaks: Any = None,
        alpha: float | None = 0.05,
        at_risk: Any = False,
        censor_marks: bool = False,
        test: Any = None,
        labels: Sequence[str] | None = None,
        xlabel: str | None = None,
        time_unit: str | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw each group's curve with its pointwise intervals.

        Parameters
        ----------
        kind : {"survival", "cumulative_incidence", "cumulative_hazard", "hazard"}
            What to draw.
        breaks : array_like, optional
            The ends of the intervals of the hazard.
        alpha : float or None, default 0.05
            The intervals have level ``1 - alpha``; None leaves them out.
        at_risk : bool or array_like, default False
            Print the numbers at risk under the axis, at round times or at these. They are counts
            of rows, without any sampling weights.
        censor_marks : bool, default False
            Mark the times at which subjects were censored.
        test : bool, str or test result, optional
            Print a p-value: that of a test that ``compare_survival`` names or has returned. True
            stands for the logrank test, or for Gray's beside the incidence of a cause.
        labels : list of str, optional
            A name for each group. By default, its value.
        xlabel : str, optional
            The label of the axis of time. By default, the time column's name or "Time".
        time_unit : str, optional
            Its unit, such as ``"year"``, which is added to the label. It converts nothing.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        groups, level = self._groups, 0.05 if alpha is None else alpha
        sample, size = groups.sample, len(groups.labels)
        if one_of("kind", kind, _LABELS) != "hazard" and breaks is not None:
            raise ValueError("breaks is for kind='hazard' only.")
        if size > _MOST_CURVES:
            raise ValueError(f"There are {size:,} groups; draw at most {_MOST_CURVES}.")
        code, ylabel = self._code if kind == "cumulative_incidence" else None, _LABELS[kind]
        if code is not None:
            cause = outcome_title(sample.outcome["cause_levels"][code - 1])
            ylabel += f" of {cause.replace('Cause ', 'cause ')}"
        elif self._code is not None:
            ylabel += " (any cause)"
        name = variable_name(str(groups.labels.name))
        names = curve_labels(labels, [f"{name} = {label}" for label in groups.labels])
        lost = censorings(sample) & bool(one_of("censor_marks", censor_marks, (False, True)))
        steps = []
        for group, label in enumerate(names):
            own = groups.group == group
            table = self._steps(kind, group, breaks, level)
            marks = np.unique(sample.outcome["time"][own & lost])
            steps.append(Steps(label, table, marks[marks <= table.index[-1]]))
        named = labels is None and all(isinstance(label, str) for label in groups.labels)
        short = list(groups.labels) if named else names
        return step_curves(
            steps,
            alpha is not None,
            TimeAxis(sample.time_label, sample.start).named(xlabel, time_unit),
            ylabel,
            at_risk=None if at_risk is False else numbers_at_risk(groups, at_risk, short),
            remark=p_value_of(groups, test, code),
            ax=ax,
        )

    def _steps(self, kind: str, group: int, breaks: Any, alpha: float) -> pd.DataFrame:
        """Return a curve at each time from which it has a new value, and at its end."""
        if kind == "hazard":
            edges = self._breaks(breaks)
            places = np.minimum(np.arange(len(edges)), len(edges) - 2) + group * (len(edges) - 1)
            return self.hazard(breaks, alpha=alpha).iloc[places].set_axis(edges)
        outcome, own = self._groups.sample.outcome, self._groups.group == group
        span = [
            outcome["entry"][own].min() if "entry" in outcome else 0,
            outcome["time"][own].max(),
        ]
        return self._one(kind, group, np.union1d(span, self._curves.event_times(group)), alpha)

    def __repr__(self) -> str:
        table = self.summary_frame().to_string(float_format="{:.6g}".format)
        notes = [textwrap.fill(note, 78, subsequent_indent="  ") for note in self._notes]
        title = "Kaplan-Meier medians" + " of any cause" * bool(self._code) + ", with 95% intervals"
        return "\n".join([title, table, *notes])


def _median(curve: pd.Series) -> float:
    """Return the first time at or below one half; midway along a stretch that is exactly at it."""
    times, values = curve.index.to_numpy(), curve.to_numpy()
    reached, passed = (np.flatnonzero(values <= 0.5 + slack) for slack in (1e-9, -1e-9))
    if not len(reached):
        return np.nan
    return float(times[reached[0]] + times[passed[0] if len(passed) else reached[0]]) / 2
