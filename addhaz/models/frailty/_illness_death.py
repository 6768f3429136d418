"""The transitions of an illness-death model, and its estimation."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._engines import likelihood as engine
from ..parametric._likelihood import ROLES, LikelihoodModel
from ._theta import FrailtyEstimation

TRANSITIONS = ("illness", "death", "death_after_illness")


class IllnessDeathModel(LikelihoodModel):
    """An illness, and death before or after it."""

    @property
    def _transition_names(self) -> Sequence[str]:
        return TRANSITIONS[: 3 - self._options["restricted"]]

    def _designs(self, blocks: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
        """Return every transition's covariates, as the engine's keyword arguments."""
        designs = {name: self._design(name, blocks) for name in self._transition_names}
        return {role: {name: design[role] for name, design in designs.items()} for role in ROLES}

    def _engine_options(self) -> dict[str, Any]:
        """Return the options of ``engine.illness_death``."""
        names = ("restricted", "clock", "baseline", "knots", "same_day_gap", "early_end")
        options = {name: self._options[name] for name in names}
        # Models saved without the quantile took the smallest step between times.
        return {**options, "gap_quantile": self._options.get("gap_quantile", 0.0)}

    def _spread_transitions(self, steps: Mapping[str, float]) -> Sequence[engine.Transition]:
        outcome, spread = self._sample.outcome, engine.coarse_times.spread
        time1, ill, time2, dead = (outcome[k] for k in ("time1", "event1", "time2", "event2"))
        entry, seen = outcome.get("entry", 0.0), 0.0
        if "last_free" in outcome and (outcome["last_free"] < time2 * ~ill + time1 * ill).any():
            seen = outcome["last_free"]
        illness = spread(time1, ill, steps["time1"], entry)
        # A death cannot be moved back past an illness whose own time is exact.
        earliest = entry if steps["time1"] else np.maximum(time1 * ill, entry)
        death = spread(time2, dead, steps["time2"], np.maximum(earliest, seen))
        blocks = {key: self._copies(block.values) for key, block in self._sample.blocks.items()}
        options = self._engine_options()
        options.update(self._designs(blocks))
        options["entry"] = self._copies(entry) if np.ndim(entry) else None
        options["last_free"] = self._copies(np.asarray(seen)) if np.ndim(seen) else None
        return engine.illness_death(
            np.minimum(illness, death),
            self._copies(ill),
            death,
            self._copies(dead),
            counts=self._shared_counts,
            **options,
        ).transitions

    def _transitions(self) -> tuple[Sequence[engine.Transition], Sequence[str]]:
        sample, options = self._sample, self._engine_options()
        options.update(self._designs({key: block.values for key, block in sample.blocks.items()}))
        try:
            data = engine.illness_death(
                **sample.outcome, **options, counts=sample.freq_weights, labels=sample.index
            )
        except engine.UnfitDataError as error:
            raise ValueError(self._wording()(error.finding)) from None
        if data.transitions[0].bounds is not None and (label := self._outcome_term()):
            raise ValueError(
                f"{label!r} is part of the outcome, and with last_free the time of illness is not "
                "known. Remove it. To let the hazard of death run from the illness, use "
                "clock='reset'."
            )
        return data.transitions, list(map(self._wording(), data.notes))

    def _follow_up(self, transitions: Sequence[engine.Transition]) -> tuple[np.ndarray, float]:
        # From the hazards of death, not the columns: a rule may have shortened follow-up.
        at_risk = np.sum([t.stop - t.entry for t in transitions[1:]], axis=0)
        return at_risk, float((at_risk + transitions[0].entry).max())

    def _require_baseline_covariates(self) -> None:
        """Refuse to predict from time 0 with terms, such as the time of illness, unknown then."""
        if label := self._outcome_term():
            raise ValueError(
                f"{label!r} is part of the outcome, so it is unknown at time 0 and the chances of "
                "the states cannot be computed. Predict one transition, or survival given "
                "illness_time, or refit without it."
            )

    def _outcome_term(self) -> str | None:
        """Return the first term that is computed from the outcome, if there is one."""
        coding, labels = self._sample.coding, self._sample.labels
        names = {role: {text, *re.findall(r"[\w.]+", text)} for role, text in labels.items()}
        # What the time of entry is computed from, such as an age, is known from the start.
        known = names.pop("entry", set())
        outcome = set().union(*names.values()) - known
        for factor in coding.factors.values() if coding else ():
            if outcome & set(factor.expression.columns):
                return factor.expression.label
        return None


class IllnessDeathEstimation(FrailtyEstimation):
    """The maximum likelihood fit, with the clock in its header."""

    def __init__(self, model: IllnessDeathModel, start_params: Any, maxiter: int) -> None:
        super().__init__(model, start_params, maxiter)
        options = model._options
        clock = "restricted" if options["restricted"] else f"{options['clock']} clock"
        self.facts += [["Model", clock], ["Frailty", options["frailty"] or "none"]]
