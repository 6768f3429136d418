"""Observed against expected risk, with the concordance and the Brier score."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._base.fitted_rows import NotFitted, first_rows, fitted_rows, outcome_sample
from .._base.follow_up import (
    COARSE_TIMES,
    FollowUp,
    first_entry,
    later_start,
    require_start,
    starts_late,
)
from .._base.model import caller_variables
from .._base.protocol import curves_of, record_of, require_results
from .._base.rows import clusters_of, copies_of, mass_of, zero_offsets
from .._data.columns import rows
from .._data.frames import as_frame, has_labels
from .._data.intervals import in_intervals
from .._data.new_rows import NewRows, prediction_times
from .._data.sample import Sample
from .._engines.nonparametric.accuracy import brier_score, concordance, observed_risks
from .._engines.risk_sets.problem import Problem
from .._inference.prediction import Request, incidence_limits, normal_quantile
from .._output.plots.effects import calibration_plot
from .._output.summary import Summary, Table, amount, number
from .._support.options import count, listing
from .._support.pickling import Public
from .._support.warnings import DataWarning, NegativeHazardWarning, noted, warn, withheld

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Risks this close, relative to their size, come from equal covariates.
_ROUNDING = 1e-12


class Calibration(metaclass=Public):
    """How well a fit predicts the risk at one time, as ``calibration`` returns it.

    Attributes
    ----------
    time : float
    concordance : float
        Harrell's C for the predicted risks, over all follow-up and all strata together.
    brier : float
        The mean squared error of the risks at ``time``, weighted for censoring.
    """

    def __init__(
        self,
        time: float,
        table: pd.DataFrame,
        scores: tuple[float, float],
        what: str,
        facts: Sequence[Sequence[str]],
        notes: Sequence[str],
    ) -> None:
        self.time, (self.concordance, self.brier) = time, scores
        self._table, self._what, self._facts, self._notes = table, what, facts, notes

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a row for each group, from the lowest predicted risk to the highest.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The ``subjects`` and their ``events`` by the time; the mean ``expected`` risk; and the
            ``observed`` risk, with its ``se``, ``ci_lower`` and ``ci_upper``.
        """
        table, z = self._table, normal_quantile(alpha)
        observed, errors = table["observed"].to_numpy(), table["se"].to_numpy()
        lower, upper = incidence_limits(observed, errors, z)
        # A group with no events, or no survivors, has no standard error: take the exact limit.
        exact = (alpha / 2) ** (1 / table["known"].clip(lower=1e-9).to_numpy())
        lower = np.where((observed == 1) & (errors == 0), exact, lower)
        upper = np.where((observed == 0) & (errors == 0), 1 - exact, upper)
        return table.drop(columns="known").assign(ci_lower=lower, ci_upper=upper)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the table of groups, with the concordance and the Brier score.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals have level ``1 - alpha``.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        frame = self.summary_frame(alpha)
        header = ["", *frame.columns[:4], "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        lines = [
            [str(group), *map(amount, line[:2]), *(number(value, 3) for value in line[2:])]
            for group, line in zip(frame.index, frame.to_numpy(), strict=True)
        ]
        scores = [["Concordance", number(self.concordance)], ["Brier score", number(self.brier)]]
        table = Table(f"The {self._what}, by group of predicted risk", header, lines)
        return Summary("Calibration", [*self._facts, *scores], [table], self._notes)

    def plot(self, *, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Draw observed against expected risk. If the model holds, the groups follow the diagonal.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals have level ``1 - alpha``.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return calibration_plot(self.summary_frame(alpha), self._what, ax)

    def __repr__(self) -> str:
        return str(self.summary())


def calibration(
    results: Any, data: Any, time: Any, *, groups: int = 10, cause: Any = None, given: Any = None
) -> Calibration:
    """Compare the risks that a fit predicts with those observed, in groups of predicted risk.

    The observed risk is one less the Kaplan-Meier estimate or, with competing risks, the
    Aalen-Johansen estimate. It and the Brier score (Graf et al. 1999) assume that censoring and
    entry do not depend on the covariates. On the fitted data, all three measures flatter the fit.

    Parameters
    ----------
    results : results
        A fit of any model, from a formula. The illness-death models give the risk of death.
    data : DataFrame
        New data, with the outcome's columns too; incomplete rows are left out. A frame that holds
        all the fitted rows unchanged stands for those rows, with their weights and clusters.
    time : float
        The time by which the risk is predicted.
    groups : int, default 10
        The number of groups of about equal size. Equal risks stay together, so there may be fewer.
    cause : optional
        For ``CompetingRisksAH``, the cause whose cumulative incidence is the risk. By default
        the only cause fitted or, from cause-specific hazards of several, any cause.
    given : float, optional
        Count both risks from this time, among those followed past it. They never start before
        both the fit and ``data`` have someone at risk.

    Returns
    -------
    Calibration

    References
    ----------
    Graf, Schmoor, Sauerbrei and Schumacher (1999). Assessment and comparison of prognostic
    classification schemes for survival data. Statistics in Medicine 18, 2529-2545.

    Examples
    --------
    >>> from addhaz import AdditiveHazards, datasets
    >>> colon = datasets.load_colon()
    >>> fit = AdditiveHazards.from_formula("Surv(death_time, death) ~ rx + node4", colon).fit()
    >>> round(calibration(fit, colon, 5).concordance, 2)
    0.63
    """
    record_of(require_results(results)).require_converged("calibration")
    curves, groups = curves_of(results), count("groups", groups)
    if curves.sample.coding is None:
        raise ValueError(
            "calibration reads the outcome by the model's formula. Build the model with "
            "from_formula, not from arrays."
        )
    if np.ndim(time):
        raise ValueError("time must be one time; call calibration once for each.")
    event = curves.event_label(cause)
    sample, coded, notes = _read(curves, data, caller_variables())
    _require_observed_risks(curves.sample, sample)
    notes += _net_rows(curves.is_net(coded), copies_of(sample), zero_offsets(curves.sample))
    notes += curves.offset_doubts(coded)
    asked = float(prediction_times(time, "time", curves.sample)[0])
    is_fitted, (stop, status) = sample is curves.sample, curves.outcome_of(sample, cause)
    entry = sample.outcome.get("entry", np.zeros(len(sample)))
    start = _start(curves, coded, max(entry.min(), curves.given_time(given) or 0.0), asked, notes)
    require_start(curves, cause, coded.strata, start)
    if not len(curves.corners()[1]):
        for limit in [start] * (given is not None) + [asked]:
            notes += _off_the_grid(stop[status > 0], len(sample), limit)
    if start:
        if not (kept := stop > start).any():
            raise ValueError(f"Nobody in data is followed past time {start:g}, where risks start.")
        sample, coded = sample.take(kept), coded.take(kept)
        stop, status = stop[kept], status[kept]
        sample.outcome["entry"] = np.maximum(entry[kept], start)
    request = Request(coded, asked, sample=curves.sample, given=start or None)
    with withheld(NegativeHazardWarning) as met:
        risk = 1 - curves.event_free(request, cause)[:, 0]
    if np.isnan(risk).any():
        raise ValueError(
            f"The fit predicts no risk at time {asked:g} for {rows(sample.index, np.isnan(risk))}: "
            "their follow-up had ended, or their hazard is negative. Choose an earlier time."
        )
    if met:
        notes.append(
            "The fitted hazard is clearly negative for some of these rows, whose risk is held "
            "level there. Let continuous covariates bend, as with ns(age, df=4), or add "
            "interactions or strata()."
        )
        warn(notes[-1], NegativeHazardWarning)
    rank, subjects = _ranks(risk), _subjects(sample, risk, notes)
    mass = mass_of(sample) * subjects
    group, at = _groups(rank, mass, groups), float(sample.tied(np.array([asked]))[0])
    nothing, entry = np.empty((0, len(sample))), sample.outcome.get("entry")
    weights = sample.weights, sample.freq_weights
    problem = Problem(stop, status, nothing, nothing, entry, group, clusters_of(sample), *weights)
    table = _table(problem, sample, subjects, risk, at)
    if table["observed"].isna().any():
        notes.append(
            f"Nobody is followed until time {asked:g} in group "
            f"{listing(table.index[table['observed'].isna()])}, so no risk is observed there. "
            "Choose an earlier time, or fewer groups."
        )
        warn(notes[-1], DataWarning)
    notes += _follow_up_doubts(curves, sample, problem, np.bincount(group, mass) / mass.sum(), at)
    whole = replace(problem, strata=None)
    facts = [
        ["Formula", curves.sample.formula],
        ["Data", "fitted" if is_fitted else "new"],
        ["Rows used", amount(len(sample))],
    ]
    span = f"from time {start:g} to {asked:g}" if start else f"by time {asked:g}"
    what = f"risk of {event} {span}" if event else f"risk {span}"
    scores = concordance(whole, rank), brier_score(whole, risk, at)
    return Calibration(asked, table, scores, what, facts, notes)


def _read(curves: Any, data: Any, caller: Mapping[str, Any]) -> tuple[Sample, NewRows, list[str]]:
    """Return the outcomes and the covariates of the rows to assess, and notes on them."""
    fitted, frame, notes = curves.sample, as_frame(data), []
    try:
        fitted_rows(fitted, frame)
    except NotFitted:
        coded = curves.new_rows(frame, None)
    else:
        if others := len(frame) - len(fitted):
            notes.append(f"The {others:,} rows that the fit left out are left out here too.")
        if others > fitted.n_dropped:
            notes[-1] += " To assess other rows, pass them without the fitted ones."
            warn(notes[-1], DataWarning)
        return fitted, curves.new_rows(None, None), notes
    sample = outcome_sample(
        fitted,
        frame,
        caller,
        subset=coded.complete,
        extra_columns={"place": np.cumsum(coded.complete) - 1},
        labelled=has_labels(data),
    )
    kept = np.asarray(sample.outcome.pop("place").values)
    if others := len(frame) - len(sample):
        notes.append(f"{others:,} rows with missing values are left out.")
    if clusters_of(fitted) is not None:
        notes.append("The standard errors take the rows of new data as independent, not clustered.")
    if fitted.weights is not None or fitted.freq_weights is not None:
        notes.append(
            "The fit has weights, but each row of new data counts once. If the rows stand for "
            "different numbers of subjects, repeat them."
        )
        warn(notes[-1], DataWarning)
    return sample, coded.take(kept), notes


def _start(curves: Any, coded: NewRows, first: float, time: float, notes: list[str]) -> float:
    """Return when the risks start: at ``first``, unless the fit knows nothing of that time."""
    start = max(first_entry(curves, coded.strata), first)
    late = (
        f"The fit has nobody at risk before time {start:g}, in some or all of its strata. "
        f"{later_start(curves)} Or leave out the rows of any stratum that enters late."
    )
    if not time > start:
        reason = late if start > first else "Nobody has any risk until then."
        raise ValueError(f"time must be after {start:g}, where the risks start. {reason}")
    if starts_late(first, start, time):
        notes += noted(f"The risks count only from time {start:g}. {late}")
    return start


def _net_rows(net: np.ndarray, copies: np.ndarray, strays: float) -> list[str]:
    """Object to offsets of 0, beyond the share of ``strays`` among the rows fitted."""
    found, expected = copies @ net, strays * copies.sum()
    text = (
        "With an offset of 0 the predicted risks are net, but the observed ones count every event."
    )
    if found and (not strays or net.all()):
        raise ValueError(f"{text} Give each row its known hazard.")
    if found <= 1 + 2 * expected + 3 * np.sqrt(expected):
        return []
    # A life table rounds the rates of the young to 0, so a young sample may rightly have more.
    return noted(
        f"{text} It is 0 in {found / copies.sum():.1%} of these rows, against {strays:.1%} of "
        "those fitted. Check that 0 is their known hazard."
    )


def _require_observed_risks(fitted: Sample, sample: Sample) -> None:
    """Refuse follow-up from which Kaplan and Meier's method does not estimate the fitted risk."""
    outcome = sample.outcome
    if in_intervals(outcome):
        raise ValueError(
            "calibration needs exact times, and these events lie in intervals. Compare the fit "
            "with one that has a more flexible baseline, or more terms."
        )
    selects = "time2" in outcome or np.any(fitted.outcome.get("late_entry", False))
    if selects and np.any(outcome.get("entry", 0)):
        raise ValueError(
            "In a frailty model, late entrants are healthier than others alive at the time, "
            "so the observed risks would be too low. Use plot_fit, which allows for that."
        )


def _subjects(sample: Sample, risk: np.ndarray, notes: list[str]) -> np.ndarray:
    """Flag a row for each subject, refusing subjects whose risk differs from row to row."""
    first, doubts = first_rows(sample, "calibration")
    if not np.allclose(risk, risk[first], rtol=1e-9, atol=0):
        raise ValueError(
            "The covariates vary in time within a subject, but a risk is predicted from "
            "covariates that are fixed at time 0. Give one row for each subject."
        )
    notes += doubts
    return first == np.arange(len(first))


def _follow_up_doubts(
    curves: Any, sample: Sample, problem: Problem, share: np.ndarray, time: float
) -> list[str]:
    """Warn where the way of following the subjects would pass for a fault of the model."""
    notes, entry = [], sample.outcome.get("entry", np.zeros(1))
    outcome = problem.time, problem.status
    follow_up = FollowUp(sample, outcome, problem.strata, share, entry.min(), time)
    if entry.any() and (filled := follow_up.thin_start()) is not None:
        notes += noted(
            f"So few of a group are at risk at times before {filled:g} that the observed risks can "
            f"be far too low. {later_start(curves)} Or choose fewer groups."
        )
    if curves.biased_by_ties and FollowUp(sample, outcome, None, np.ones(1), 0, time).is_coarse():
        notes += noted(COARSE_TIMES)
    return notes


def _off_the_grid(events: np.ndarray, size: int, time: float) -> list[str]:
    """Warn of a time within a step of a grid, where only a smooth curve can rise."""
    last, later = events[events <= time].max(initial=0.0), events[events > time]
    tied = np.count_nonzero(later == later.min(initial=np.inf))
    if tied < 5 or tied * (time - last) / (later.min() - last) <= 0.02 * size:
        return []
    return noted(
        f"The times lie on a grid, so the risk observed by {time:g} is that by {last:g}. "
        f"Choose a time on the grid, such as {later.min():g}."
    )


def _ranks(risk: np.ndarray) -> np.ndarray:
    distinct, rank = np.unique(risk, return_inverse=True)
    return np.r_[0, np.cumsum(np.diff(distinct) > _ROUNDING * distinct[1:])][rank]


def _groups(rank: np.ndarray, mass: np.ndarray, groups: int) -> np.ndarray:
    """Put each distinct risk in the group where its middle subject falls."""
    if rank.max() < groups:
        return rank
    totals = np.bincount(rank, mass)
    middle = (np.cumsum(totals) - totals / 2) / totals.sum()
    return np.unique(np.floor(middle * groups * (1 - _ROUNDING)), return_inverse=True)[1][rank]


def _table(
    problem: Problem, sample: Sample, subjects: np.ndarray, risk: np.ndarray, time: float
) -> pd.DataFrame:
    group, copies, mass = problem.strata, copies_of(sample), mass_of(sample) * subjects
    assert group is not None
    observed, variance = observed_risks(problem, time)
    failed = (problem.status > 0) & (problem.time <= time)
    spans = (problem.time >= time) & (True if problem.entry is None else problem.entry < time)
    columns = {
        "subjects": np.bincount(group, copies * subjects).astype(int),
        "events": np.bincount(group, copies * (failed & (problem.status == 1))).astype(int),
        "expected": np.bincount(group, mass * risk) / np.bincount(group, mass),
        "observed": np.round(observed, 14),
        "se": np.round(np.sqrt(variance), 14),
        "known": np.bincount(group, copies * (failed | spans)),
    }
    return pd.DataFrame(columns, pd.RangeIndex(1, len(observed) + 1, name="group"))
