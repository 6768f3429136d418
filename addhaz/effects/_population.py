"""The rows that ``standardize`` averages over, their mean curves, and doubts about those."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._base.fitted_rows import first_rows
from .._base.follow_up import (
    COARSE_TIMES,
    FollowUp,
    first_entry,
    later_start,
    require_start,
    starts_late,
)
from .._base.protocol import curves_of, without_clusters
from .._base.rows import clusters_of, mass_of, strata_of, units_of
from .._data.columns import Variable, column, factorize, is_numeric, rows, tidy
from .._data.frames import as_frame
from .._data.new_rows import NewRows
from .._data.sample import Sample, check_weights
from .._engines.standardised.mean_curve import MeanCurve
from .._inference.stages import variance_root
from .._support.warnings import DataWarning, NegativeHazardWarning, noted, warn
from ._cohort import Cohort, extrapolation, shown
from ._standardized import Standardization

_ROUNDING = 1e-12
# The rows times the times times the values that are held at once. Each block of times is a pass
# over the rows, so fewer times a block for ever more rows would make the cost quadratic.
_BLOCK, _FEWEST_TIMES = 1 << 23, 26


class Population:
    """The rows to average over, coded under each value of the exposure."""

    def __init__(
        self,
        cohort: Cohort,
        exposure: str,
        values: list[Any],
        target: Any,
        cause: Any,
        given: Any = None,
    ) -> None:
        self._results, self._cause = cohort.results, cause
        # Estimated weights act through each row's influence, and have their own units.
        weighted = cohort.sample.weighting is not None
        self._source = without_clusters(cohort.results) if weighted else cohort.results
        self._labels = [f"{exposure} = {shown(value)}" for value in values]
        first, self._notes = first_rows(cohort.sample, "standardize")
        subjects = _subjects(cohort, first, exposure, target is None)
        self._chosen = given is not None
        self.given = self._curves.given_time(given) if self._chosen else None
        if target is None and self.given:
            subjects = subjects[_followed_past(cohort, first, cause, self.given)[subjects]]
        self._subjects = subjects if target is None else None
        if target is None:
            everyone = len(subjects) == len(cohort.frame)
            frame = cohort.frame if everyone else cohort.frame.iloc[subjects]
            self.share = cohort.mass[subjects] / cohort.mass[subjects].sum()
        else:
            frame = as_frame(target, "target")
            if not len(frame):
                raise ValueError("target has no rows. Give the population to average over.")
            mass, notes = _target_mass(cohort, frame)
            self.share, self._notes = mass / mass.sum(), self._notes + notes
        self._rows: list[NewRows] = []
        for value, label in zip(values, self._labels, strict=True):
            coded = cohort.with_values(frame, {exposure: value})
            if not coded.complete.all():
                raise ValueError(
                    f"With {label}, the model's terms are missing in "
                    f"{rows(coded.index, ~coded.complete)} of the population. Fill in or leave "
                    "out these rows, or choose another value."
                )
            self._rows.append(coded)
        if target is not None:
            self._notes += extrapolation(self._sample, self._rows[0], "target")
        self._notes += self._curves.offset_doubts(self._rows[0])
        # An excess over a known hazard may be negative, so its curves are not held level.
        self.net = all(self._curves.is_net(coded).all() for coded in self._rows)
        size = len(self._sample.strata_levels) or 1
        shares = [np.bincount(coded.strata, self.share, size) for coded in self._rows]
        self._by_stratum = np.mean(shares, axis=0)
        self._has_jumps = bool(len(self._curves.corners()[1]))
        if not self._chosen:
            self.given = first_entry(self._curves, self._by_stratum > 0) or None
            require_start(self._curves, cause, self._by_stratum > 0, self.given or 0.0)
        self._ends = [self._curves.known_until(coded, cause, self.given) for coded in self._rows]
        # A stratum within one cluster shows no variance of its own. Among the subjects fitted,
        # the differences between the strata stand in for it.
        own = target is None and all(
            np.array_equal(coded.strata, strata_of(self._sample)[subjects]) for coded in self._rows
        )
        lone = self._curves.lone_strata
        self._unmeasured = not own and any(np.isin(c.strata, lone).any() for c in self._rows)

    # The results are held, and not their curves, because only they can be pickled.
    @property
    def _curves(self) -> Any:
        return curves_of(self._results)

    @property
    def _sample(self) -> Sample:
        return self._curves.sample

    @property
    def state(self) -> str:
        """What ``given`` conditions on: the ill count too in an illness-death model."""
        return "alive" if "time2" in self._sample.outcome else "event-free"

    def plot_times(self, end: float) -> np.ndarray:
        """Return times that trace the curves: fewer if they have no jumps, as each can be dear."""
        start = self.given or 0.0
        end = max(start, min(end, max(self._ends)))
        return np.linspace(start, end, 101 if self._has_jumps else 26)

    def at(self, asked: np.ndarray) -> Standardization:
        """Return the estimates at any times."""
        times, back = np.unique(self._sample.tied(asked), return_inverse=True)
        size, start = len(self._rows), self.given or 0.0
        estimates, raw = np.full((2, 2, size, len(times)), np.nan)
        cov = np.full((2, size, size, len(times)), np.nan)
        step = max(_FEWEST_TIMES, _BLOCK // (size * max(len(self.share), len(self._sample))))
        for first_time in range(np.searchsorted(times, start), len(times), step):
            part = slice(first_time, first_time + step)
            influences = []
            for k, end in enumerate(self._ends):
                known = times[part][times[part] <= end]
                if len(known):
                    mean = self.mean_curve(k, known)
                    places = slice(part.start, part.start + len(known))
                    estimates[:, k, places] = mean.raw if self.net else mean.values
                    raw[:, k, places] = mean.raw
                    influences.append((k, mean.influence))
            for i, first in influences:
                for j, second in (pair for pair in influences if pair[0] >= i):
                    both = min(first.shape[1], second.shape[1])
                    products = np.einsum("mtu,mtu->mt", first[:, :both], second[:, :both])
                    places = slice(part.start, part.start + both)
                    cov[:, i, j, places] = cov[:, j, i, places] = products
        if self._unmeasured:
            cov[:] = np.nan
        estimates[1] -= start
        estimates[np.isnan(raw)] = np.nan
        # Before the first event there is no risk, though the shares sum to 1 only to rounding.
        whole = np.array([np.ones(len(times)), times])[:, None]
        most = whole - np.array([0.0, start])[:, None, None]
        estimates = np.where(np.abs(estimates - most) < _ROUNDING * whole, most, estimates)
        cov[np.abs(cov) < (_ROUNDING * whole[:, None]) ** 2] = 0.0
        return Standardization(estimates[..., back], raw[..., back], cov[..., back])

    def mean_curve(self, k: int, times: np.ndarray) -> MeanCurve:
        """Return the mean under value k, with influences whose summed squares are its variance."""
        mean = self._with_covariates(k, times)
        if self._sample.weighting is not None:
            lines = mean.influence.reshape(mean.raw.size, -1)
            mean.influence = variance_root(self._sample, lines.T).T.reshape(*mean.raw.shape, -1)
        return mean

    def _with_covariates(self, k: int, times: np.ndarray) -> MeanCurve:
        """Return the mean under value k, with the influence through the covariates added in."""
        curves = curves_of(self._source)
        mean = curves.standardised(self._rows[k], self.share, times, self._cause, self.given)
        if self._subjects is None:
            return mean
        sample, subjects = curves.sample, self._subjects
        unit, scale = units_of(sample)
        total = mass_of(sample)[subjects].sum()
        mean.by_row -= mean.raw[..., None]
        mean.by_row *= scale[subjects] / total
        if clusters_of(sample) is None:
            everyone = len(subjects) == len(sample)
            mean.influence[..., slice(None) if everyone else subjects] += mean.by_row
            return mean
        for line in np.ndindex(mean.raw.shape):
            mean.influence[line] += np.bincount(unit[subjects], mean.by_row[line], unit.max() + 1)
        return mean

    def doubts(self, found: Standardization, times: np.ndarray) -> list[str]:
        """Warn of estimates that are missing or doubtful, and return the notes on them."""
        notes = self._notes + self._follow_up_doubts(self._sample.tied(times))
        early = self._sample.tied(times) < (self.given or 0.0)
        beyond = self._sample.tied(times) > np.array(self._ends)[:, None]
        if beyond.any():
            late = [f"{time:g}" for time in np.sort(times[beyond.any(axis=0)])]
            notes.append(
                f"The fit gives curves for all of this population only up to time "
                f"{min(self._ends):g}, so there are no estimates at "
                f"{', '.join(late[:5])}{', ...' * (len(late) > 5)}. Choose earlier "
                "times, or merge any strata or levels whose follow-up ends early."
                + " If some enter late, choose a later given=."
                * ("entry" in self._sample.outcome)
            )
            warn(notes[-1], DataWarning)
        if self._unmeasured:
            notes.append(
                "A stratum lies within one cluster, so there are no standard errors. If its "
                "subjects are independent, refit without cluster()."
            )
            warn(notes[-1], DataWarning)
        rise = np.abs(found.raw[0] - found.estimates[0])
        errors = np.sqrt(np.einsum("kkt->kt", found.cov[0]))
        # A mean well above 1 is no probability, however large its standard error.
        negative = ((rise > 0.01) & (rise > 2 * errors)) | (found.raw[0] > 1.05)
        negative |= np.isnan(rise) & ~beyond & ~early
        if negative.any() and not self.net:
            label = self._labels[negative.any(axis=1).argmax()]
            notes.append(
                f"With {label}, the fitted hazard is so negative for some of the population that "
                "the estimates are not to be trusted. Let continuous covariates bend, add "
                "interactions or strata(), or standardise a ProportionalHazards fit."
            )
            warn(notes[-1], NegativeHazardWarning)
        return notes

    def _follow_up_doubts(self, times: np.ndarray) -> list[str]:
        sample, start, notes = self._sample, self.given or 0.0, []
        end, entry = min(times.max(), max(self._ends)), sample.outcome.get("entry", np.zeros(1))
        if start:
            notes.append(
                f"The curves are for those who are {self.state} at time {start:g}, and the "
                "restricted means count from then."
            )
            moved = not self._chosen and starts_late(entry.min(), start, end)
            if moved:
                notes[-1] += " Before then, a stratum has nobody at risk."
                notes[-1] += " Choose given= yourself." * (not self._curves.is_subdistribution)
            if times.min() < start:
                notes[-1] += " There are no estimates at earlier times."
            if moved or times.min() < start:
                warn(notes[-1], DataWarning)
        if self._subjects is not None and entry.any() and (entry[self._subjects] > start).any():
            notes.append(
                "With delayed entry, the average is over those who lived to enter. Give target= "
                "if they do not stand for the population at the start."
            )
        if not self._has_jumps or end <= start:
            return notes
        outcome = self._curves.outcome_of(sample, self._cause)
        tied = len(self._curves.event_times()) < int(np.count_nonzero(outcome[1]))
        tied = self._curves.biased_by_ties and (tied or sample.freq_weights is not None)
        if tied or entry.any():
            follow_up = FollowUp(sample, outcome, sample.strata, self._by_stratum, start, end)
            if entry.any() and (filled := follow_up.thin_start()) is not None:
                notes += noted(
                    f"So few are at risk at times before {filled:g} that the risks can be far too "
                    f"low, and their intervals too narrow. {later_start(self._curves)}"
                )
            if tied and follow_up.is_coarse():
                notes += noted(COARSE_TIMES)
        return notes


def _target_mass(cohort: Cohort, target: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
    """Weigh a target's rows by the columns, if it has them, that held the fit's weights."""
    sample, mass, notes = cohort.sample, np.ones(len(target)), []
    for weights in (sample.weights, sample.freq_weights):
        if weights is None or not np.ptp(weights) or len(target) == 1:
            continue
        names = [
            name
            for name, values in cohort.frame.items()
            if name in target.columns and is_numeric(values) and np.array_equal(values, weights)
        ]
        if names:
            values = Variable(str(names[0]), tidy(column(target, names[0])), target.index)
            mass = mass * check_weights(values, False)
            notes.append(f"The target's rows are weighted by {names[0]!r}.")
        else:
            notes.append(
                "The fit has weights, but each row of the target counts once. To weigh them, put "
                "the weights in a column of both data and target."
            )
            # A target with all the data's columns has most likely been cut from them.
            if cohort.frame.columns.isin(target.columns).all():
                warn(notes[-1], DataWarning)
    if not mass.any():
        raise ValueError("Every row of target has a weight of 0. Give some rows a weight.")
    return mass, notes


def _followed_past(cohort: Cohort, first: np.ndarray, cause: Any, time: float) -> np.ndarray:
    """Flag the first row of each subject who is still followed after a time."""
    later = cohort.curves.outcome_of(cohort.sample, cause)[0] > time
    if not later.any():
        raise ValueError(f"Nobody is followed past given={time:g}. Choose an earlier time.")
    return np.bincount(first, later, len(first)) > 0


def _subjects(cohort: Cohort, first: np.ndarray, exposure: str, averaged: bool) -> np.ndarray:
    """Return a row for each subject, refusing what varies between a subject's rows."""
    subjects = np.flatnonzero(first == np.arange(len(first)))
    if len(subjects) == len(first):
        return subjects
    offsets = [cohort.coding.factors[key] for ((key, _),) in cohort.coding.blocks.get("offset", ())]
    rates = {name for factor in offsets for name in factor.expression.columns} - {exposure}
    for name in dict.fromkeys([exposure, *(cohort.columns if averaged else [])]):
        codes = factorize(cohort.frame[name])[0]
        if (changes := codes != codes[first]).any():
            remedy = "Refit with its value at entry"
            remedy += "." if name == exposure else ", or give fixed covariates as target=."
            if name in rates and "exog" in cohort.sample.blocks:
                remedy = "For net risks, give target= a row for each subject, with an offset of 0."
            raise ValueError(
                f"{name!r} varies in time within a subject, as in "
                f"{rows(cohort.frame.index, changes)}, and standardize holds each covariate fixed "
                f"from time 0. {remedy}"
            )
    return subjects
