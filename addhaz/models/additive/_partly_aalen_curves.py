"""The cumulative coefficients of ``PartlyAalen``, and what is said where they are not known."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._data.new_rows import prediction_times
from ..._engines.least_squares import supremum
from ..._engines.least_squares.curves import Curves
from ..._inference.prediction import Request, Values
from ..._support.options import TIE_TOLERANCE, count
from ..._support.parallel import generator
from ..._support.warnings import DataWarning, warn
from ._curves import LeastSquaresCurves, designs

# A 5% supremum test rejects 7 to 15% of the time once unequal weights leave less than this share
# of the events effective, and their variance fewer degrees of freedom (Satterthwaite) than this.
_EFFECTIVE_SHARE, _DEGREES = 0.5, 75


class Coefficient(NamedTuple):
    """A cumulative coefficient: its curves, its standardised x, and how long it is known."""

    name: str
    curves: Curves
    x: np.ndarray
    until: float


class PartlyAalenCurves(LeastSquaresCurves):
    """Curves that warn where a loss of rank leaves them unknown."""

    # What the user writes for a term whose effect does not change with time, and what that gives.
    constant_special, constant_name = "const()", "constant effects"

    @cached_property
    def names(self) -> list[str]:
        """The intercept of each stratum, and then the time-varying columns."""
        intercepts = [f"Intercept[{label}]" for label in self.sample.strata_labels]
        return (intercepts or ["Intercept"]) + self.sample.blocks["varying"].names

    @cached_property
    def horizon(self) -> float:
        """The time after which few are at risk, and rank is lost as it is in nearly every study."""
        return supremum.horizon(self.solved[0])

    @property
    def lost(self) -> list[Coefficient]:
        """The coefficients that a loss of rank ends before the ``horizon``."""
        return [c for c in self.coefficients() if c.until < min(self.horizon, c.curves.end)]

    def coefficients(self) -> Iterator[Coefficient]:
        """Yield the cumulative coefficients."""
        for columns, curves, x, _ in self._rows():
            for name, row, until in zip(self.names[columns], x, curves.known_until(x), strict=True):
                yield Coefficient(name, curves, row, float(until))

    def cumulative_hazard(self, request: Request, monotone: bool, with_variance: bool) -> Values:
        found, fit = super().cumulative_hazard(request, monotone, with_variance), self.solved[0]
        # A curve that is unknown at any time is so at the last.
        if fit.rows.x is None or not np.isnan(found[0][:, -1:]).any():
            return found
        usual = (self.event_times(), self.plot_times())
        chosen = not any(np.array_equal(request.asked, times) for times in usual)
        labels, lost = request.rows.index[request.rows.complete], []
        for stratum, places, x, z in designs(request.rows):
            curves = self.curves_type(fit, stratum)
            x = curves.standardise(x, z)[0]
            until = curves.known_until(x)
            i = until.argmin()
            lost.append(Coefficient(f"row {labels[places[i]]}", curves, x[i], until[i]))
        lost = [one for one in lost if self._is_missed(one, request.times, chosen)]
        if lost:
            first = min(lost, key=lambda one: one.until)
            self.warn_of_loss(
                f"The curves of some covariates, such as those of {first.name},", first
            )
        return found

    def _is_missed(self, curve: Coefficient, times: np.ndarray, chosen: bool) -> bool:
        """Say whether a curve is unknown within follow-up at times that the user will miss."""
        times = times * (1 - TIE_TOLERANCE)
        unknown = (curve.until < times) & (times <= curve.curves.end)
        return bool(unknown.any() and (chosen or curve.until < self.horizon))

    def tabulate(
        self, times: Any, *errors: bool, names: list[str] | None = None
    ) -> list[pd.DataFrame]:
        """Return the coefficients, or their standard errors, for each flag in ``errors``.

        Only the columns in ``names``, if given, are warned of.
        """
        if times is None:
            asked = self.event_times()
            asked = asked[asked * (1 - TIE_TOLERANCE) <= self.horizon]
        else:
            asked = prediction_times(times, sample=self.sample)
        in_order = (asked[1:] > asked[:-1]).all()
        times, place = (asked, slice(None)) if in_order else np.unique(asked, return_inverse=True)
        tables, lost = [np.empty((len(self.names), len(times))) for _ in errors], []
        for columns, curves, x, z in self._rows():
            at = curves.locate(times)
            for table, of_errors in zip(tables, errors, strict=True):
                if of_errors:
                    np.sqrt(curves.variances(x, z, at, self.units_of(curves.fit)), table[columns])
                    table[self.lone_strata] = np.nan
                else:
                    table[columns] = curves.values(x, z, at)
            for name, row, until in zip(self.names[columns], x, curves.known_until(x), strict=True):
                one = Coefficient(name, curves, row, until)
                if until < curves.end and name in (names or self.names):
                    lost += [one] * self._is_missed(one, times, True)
        if lost:
            first = min(lost, key=lambda one: one.until)
            more = " (and others)" * (len(lost) > 1)
            self.warn_of_loss(f"The cumulative coefficient of {first.name!r}{more}", first)
        index = pd.Index(asked, name="time")
        return [pd.DataFrame(table.T[place], index, self.names, copy=False) for table in tables]

    def suprema(self, n_sim: int, rng: Any, bands: bool) -> list[tuple[Any, supremum.Suprema]]:
        """Resample each set of curves that has enough data; return it with its columns."""
        n_sim, rng, drawn = count("n_sim", n_sim, 19), generator(rng), []
        for columns, whole, x, z in self._rows(None if bands else self._centre()):
            if columns.start not in self.lone_strata:
                units = self.units_of(whole.fit)
                for rows, curves in supremum.testable(whole, x, unbroken=bands):
                    one = supremum.resample(curves, units, x[rows], z[rows], n_sim, rng)
                    drawn.append((np.add(columns.start, rows), one))
        if drawn and (doubt := self.unequal_weights()):
            warn(doubt, DataWarning)
        return drawn

    def unequal_weights(self) -> str:
        """Say so, if the weights leave too few effective events (Kish 1965) for resampling."""
        sample, fit = self.sample, self.solved[0]
        if sample.weights is None:
            return ""
        weights = sample.weights[fit.rows.source[fit.events]]
        copies = np.ones(len(weights)) if fit.rows.counts is None else fit.rows.counts[fit.events]
        weights = weights / weights.max()
        effective = (copies @ weights) ** 2 / (copies @ weights**2)
        degrees = (copies @ weights**2) ** 2 / (copies @ weights**4)
        if effective >= _EFFECTIVE_SHARE * copies.sum() or degrees >= _DEGREES:
            return ""
        return (
            f"The weights are so unequal that the {copies.sum():,.0f} events count as about "
            f"{effective:.0f}. The supremum tests then reject too often, and the simultaneous "
            "bands are too narrow. Stabilise or truncate the weights, or test the term in "
            f"{self.constant_special}."
        )

    def rank_notes(self) -> list[str]:
        """Say where the cumulative coefficients start and stop."""
        fit, sample, texts = self.solved[0], self.sample, []
        staggered = sample.strata is not None and "entry" in sample.outcome
        if fit.rows.x is None or (fit.projection.full.all() and not staggered):
            return []
        shared, horizon = Curves(fit, None), self.horizon
        if staggered:
            texts.append("Each stratum's curves start at its own first entry.")
        if (skipped := shared.occupied & ~shared.moving).any():
            texts.append(
                f"The cumulative coefficients start at time {shared.right[skipped][-1]:g}: before "
                "it, the time-varying terms do not have full rank among those at risk."
            )
        if lost := self.lost:
            stops = [f"{c.name!r} after time {c.until:g}" for c in lost]
            texts.append(
                "Rank is lost among those at risk, so some curves cannot be estimated and are "
                f"NaN: {'; '.join(stops[:5])}{f'; and {len(stops) - 5} more' * (len(stops) > 5)}. "
                "Their supremum tests use the spans in which their slopes can be estimated."
            )
        elif horizon < shared.end:
            texts.append(
                f"After time {horizon:g} the time-varying terms lose rank among those at risk, "
                "and curves that cannot be estimated are NaN."
            )
        if len(fit.params) and (lost or horizon < shared.end):
            texts[-1] += f" The {self.constant_name} use all follow-up."
        return texts

    def _centre(self) -> np.ndarray | None:
        """Return the z at which the coefficients are tested, if it is not 0."""
        return None

    def _rows(self, origin: np.ndarray | None = None) -> Iterator[tuple[slice, Curves, Any, Any]]:
        """Yield columns with their curves, and the standardised x and z that pick out each."""
        fit, sample = self.solved[0], self.sample
        x, strata = np.eye(1 + len(sample.blocks["varying"].names)), len(sample.strata_levels)
        parts: list[tuple[int, int | None, np.ndarray]] = [(0, 0, x)]
        if sample.strata is not None:
            parts = [(s, s, x[:1]) for s in range(strata)]
            parts += [(strata, None, x[1:])] * (len(x) > 1)
        for start, stratum, rows in parts:
            curves, z = self.curves_type(fit, stratum), np.zeros((len(rows), len(fit.params)))
            z += 0.0 if origin is None else origin
            yield slice(start, start + len(rows)), curves, *curves.standardise(rows, z)

    def warn_of_loss(self, subject: str, lost: Coefficient) -> None:
        """Warn that a curve is NaN, and say how to estimate more of it."""
        again = lost.curves.resumption(lost.x)
        restart = (
            ""
            if again is None
            else f" To estimate the later course, start follow-up at time {again:.15g}: drop "
            "the rows that stop by then, and raise earlier start times to it."
        )
        warn(
            f"{subject} cannot be estimated after time {lost.until:g}, so later values are NaN. "
            "Those at risk then lack a level or a stratum, or are too few to tell the time-varying "
            f"terms apart.{restart} Merging levels, or putting a term in {self.constant_special}, "
            "may also help.",
            DataWarning,
        )
