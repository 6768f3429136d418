"""The transition of a model whose rows share frailties, and its estimation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.pipeline import Covariance
from ..._base.record import Note, caution, description
from ..._base.rows import copies_of
from ..._data.clusters import frailty_units, previous_rows
from ..._data.sample import Sample
from ..._engines import likelihood as engine
from ..._inference import covariance
from ..._output.summary import amount
from ..._support.warnings import DataWarning
from ..parametric._likelihood import ParametricModel
from ._theta import FrailtyEstimation

# With fewer frailties than this, intervals for what differs between them run short.
_FEW = 20


class ClusterModel(ParametricModel):
    """One transition, in which the engine's subjects are the clusters."""

    @cached_property
    def _units(self) -> Sample:
        return frailty_units(self._sample.require_rows())

    def _transitions(self) -> tuple[Sequence[engine.Transition], Sequence[str]]:
        (rows,), notes = super()._transitions()
        outcome = self._sample.outcome
        return [replace(rows, subject=outcome["frailty"], truncated=outcome["late_entry"])], notes

    def _spread_transitions(self, steps: Mapping[str, float]) -> Sequence[engine.Transition]:
        (rows,), sample = super()._spread_transitions(steps), self._sample
        copy = np.arange(rows.stop.size) // len(sample)
        late, previous = map(self._copies, (sample.outcome["late_entry"], previous_rows(sample)))
        # A subject's next row starts at the event, wherever that has been moved to.
        moved = rows.stop[previous + copy * len(sample)]
        entry = np.where((previous >= 0) & ~late, moved, rows.entry)
        subject = self._copies(sample.outcome["frailty"]) + copy * len(self._units)
        return [replace(rows, subject=subject, entry=entry, truncated=late)]


class ClusterEstimation(FrailtyEstimation):
    """The maximum likelihood fit, with notes on how the rows were read."""

    model: ClusterModel

    def __init__(self, model: ClusterModel, start_params: Any, maxiter: int) -> None:
        super().__init__(model, start_params, maxiter)
        self.needs_robust = not model._has_frailty
        self.facts += [
            ["Frailty", model._options["frailty"] or "none"],
            ["Frailties", amount(copies_of(self.units).sum())],
        ]
        self.notes = [*self._reading(), *self.notes]

    def _reading(self) -> list[Note]:
        """Say which rows were taken for late entries."""
        outcome, label = self.sample.outcome, self.sample.labels["frailty"]
        notes = [f"The rows of each {label!r} are recurrent events."]
        notes *= self.model._options["recurrent"]
        if "entry" in outcome and outcome["entry"].any():
            late, starts = outcome["late_entry"].sum(), (outcome["entry"] > 0).sum()
            notes.append(
                f"Of the {amount(starts)} rows that start after time 0, {amount(late)} are late "
                f"entries. The fit assumes that each {label!r} is in the data only if all its late "
                "entries were reached without an event."
                if late
                else "No row is a late entry: starting late says nothing about the frailty."
            )
        return [description(" ".join(notes))] if notes else []

    def _distortions(self, fit: engine.LikelihoodFit) -> list[str]:
        outcome = self.sample.outcome
        if fit.converged or np.bincount(outcome["frailty"], outcome["late_entry"]).max() < 2:
            return super()._distortions(fit)
        return ["If subjects entered their clusters one by one, refit with late_entry=False."]

    def diagnose(self, found: Covariance, by_unit: bool) -> list[Note]:
        sample, size = self.sample, copies_of(self.units).sum()
        label, notes = sample.labels["frailty"], super().diagnose(found, by_unit)
        if not self.model._has_frailty or by_unit:
            if sample.groups is None and size == len(self.units):
                clusters = replace(sample, groups=sample.outcome["frailty"])
                notes += map(caution, covariance.cautions(clusters, by_unit, len(self.params)))
        elif size < _FEW:
            notes.append(
                caution(
                    f"With only {amount(size)} frailties, theta tends to be too small, and the "
                    "size of any excess risk hangs on their uncertain mean. To compare rows within "
                    f"each {label!r}, consider strata() in another model."
                )
            )
        if self.model._has_frailty and self.solved.objective.events.max() < 2:
            notes.append(
                caution(
                    f"No {label!r} has more than one event, so theta may rest on the shape of the "
                    "hazard alone, and its test and interval are not to be trusted. Check that "
                    "frailty() names the subject or cluster, and not the row.",
                    DataWarning,
                )
            )
        return notes
