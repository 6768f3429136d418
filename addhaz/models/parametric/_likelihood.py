"""What the models on the likelihood engine share: their transitions and parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.model import Model, parameters_of
from ..._base.record import ParameterInfo, Scale
from ..._base.rows import copies_of
from ..._data.sample import Block
from ..._engines import likelihood as engine
from ..._formula.stored import without_long_doubles
from ..._inference.identification import unidentified_column
from ..._support.options import one_of
from ._wording import Wording

BASELINES = ("exponential", "weibull", "piecewise", "spline")
# The sample's block, and the scale, for each role that the engine knows.
ROLES = {"additive": "exog", "prop": "prop"}
SCALES: dict[str, Scale] = {"additive": "excess", "prop": "log hazard ratio"}
EVENT = "event"
_MOST_KNOTS = 200


def baseline_options(baseline: str, knots: Any) -> dict[str, Any]:
    """Return the two options that define a baseline, as plain data."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {name: plain(item) for name, item in value.items()}
        try:
            numeric = value is None or np.asarray(value).dtype.kind in "iuf"
        except ValueError:
            numeric = False
        if not numeric:
            raise ValueError(f"knots must be a whole number or a list of times, not {value!r}.")
        value = without_long_doubles(np.asarray(value)).tolist()
        if np.size(value) > _MOST_KNOTS or (isinstance(value, int) and value > _MOST_KNOTS):
            raise ValueError(f"A baseline takes at most {_MOST_KNOTS} knots. Use fewer.")
        return value

    return {"baseline": one_of("baseline", baseline, BASELINES), "knots": plain(knots)}


class LikelihoodModel(Model):
    """A model that the likelihood engine fits, as one or more transitions."""

    @property
    def baseline(self) -> str:
        """The kind of baseline hazard."""
        return self._options["baseline"]

    @property
    def _transition_names(self) -> Sequence[str]:
        raise NotImplementedError

    def _transitions(self) -> tuple[Sequence[engine.Transition], Sequence[str]]:
        """Return the engine's transitions, and notes on any rows that a rule was applied to."""
        raise NotImplementedError

    def _spread_transitions(self, steps: Mapping[str, float]) -> Sequence[engine.Transition]:
        """Return the transitions of ``_copies``, with each column's events spread over its step."""
        raise NotImplementedError

    def _copies(self, values: np.ndarray) -> np.ndarray:
        """Repeat the rows, once for each place in its interval that an event is moved to."""
        return np.concatenate([values] * len(engine.coarse_times.SHARES))

    @property
    def _shared_counts(self) -> np.ndarray:
        """The counts of ``_copies``, among which each row's own is shared."""
        return self._copies(copies_of(self._sample)) / len(engine.coarse_times.SHARES)

    def _maximise_spread(self, steps: Mapping[str, float]) -> engine.LikelihoodFit:
        """Fit the ``_spread_transitions``."""
        units = self._units
        return engine.fit(
            self._spread_transitions(steps),
            weights=None if units.weights is None else self._copies(units.weights),
            counts=self._copies(copies_of(units)) / len(engine.coarse_times.SHARES),
            **self._frailty_options(),
        )

    def _frailty_options(self) -> dict[str, Any]:
        """Return those of ``engine.fit``. A frailty model keeps its constraints without one."""
        if "frailty" not in self._options:
            return {}
        return {"frailty": self._options["frailty"], "nonnegative": True}

    @property
    def _has_frailty(self) -> bool:
        return self._options.get("frailty") is not None

    def _key(self, transition: str, role: str) -> str | None:
        """Return the block of a transition's terms: its own, the shared one, or None."""
        keys = (f"{transition}:{ROLES[role]}", ROLES[role])
        return next((key for key in keys if key in self._sample.blocks), None)

    def _design(self, transition: str, blocks: Mapping[str, np.ndarray]) -> dict[str, Any]:
        """Return a transition's covariates, as the engine's keyword arguments."""
        rows = len(next(iter(blocks.values())))
        keys = {role: self._key(transition, role) for role in ROLES}
        return {role: np.empty((rows, 0)) if k is None else blocks[k] for role, k in keys.items()}

    def _training_design(self, transition: str) -> dict[str, Any]:
        return self._design(transition, {k: b.values for k, b in self._sample.blocks.items()})

    def _block(self, transition: str, role: str) -> Block:
        """Return the names of a transition's terms, in ``prop()`` where that tells them apart."""
        key = self._key(transition, role)
        if key is None:
            return Block(np.empty(0), [], {})
        block = self._sample.blocks[key]
        if role == "prop" and self.formula is None and "exog" in self._sample.blocks:
            names = [f"prop({name})" for name in block.names]
            return Block(block.values, names, {name: [j] for j, name in enumerate(names)})
        return block

    @property
    def _outcomes(self) -> Sequence[str | None]:
        names = self._transition_names
        return names if len(names) > 1 else [None]

    @cached_property
    def _parameters(self) -> list[ParameterInfo]:
        return [
            parameter
            for transition, outcome in zip(self._transition_names, self._outcomes, strict=True)
            for role, scale in SCALES.items()
            for parameter in parameters_of(self._block(transition, role), scale, outcome)
        ] + [ParameterInfo("theta", None, None, "variance")] * self._has_frailty

    def _all_names(self, layout: engine.Layout) -> list[str]:
        """Name every parameter, those of the baselines last."""
        several, strata = len(layout.blocks) > 1, self._sample.strata_labels
        return self.exog_names + [
            f"{p.transition}:" * several
            + str(p.term)
            + (f"[{strata[p.stratum or 0]}]" if strata else "")
            for p in layout.parameters[layout.n_main :]
        ]

    def _wording(self, layout: engine.Layout | None = None) -> Wording:
        """Return what words the engine's findings; those about parameters need their layout."""
        sample, several = self._sample, len(self._transition_names) > 1
        names = [] if layout is None else self._all_names(layout)
        return Wording(names, sample.strata_labels, sample.labels, sample.index, several)

    def _maximise(
        self, transitions: Sequence[engine.Transition], start: Any, maxiter: int
    ) -> engine.LikelihoodFit:
        sample = self._sample
        try:
            return engine.fit(
                transitions,
                weights=self._units.weights,
                counts=self._units.freq_weights,
                start=start,
                maxiter=maxiter,
                **self._frailty_options(),
            )
        except engine.CollinearTermError as error:
            name = self._block(error.transition, error.role).names[error.column]
            several = len(transitions) > 1
            cause = (
                "is constant, or collinear with the terms before it"
                + " and the strata" * (sample.strata is not None)
                + f", among those at risk of {error.transition!r}" * several
            )
            remedy = "Remove it from that transition with transitions=." * several
            raise unidentified_column(sample, name, cause, remedy) from None
        except engine.UnfitDataError as error:
            raise ValueError(self._wording()(error.finding)) from None

    def _follow_up(self, transitions: Sequence[engine.Transition]) -> tuple[np.ndarray, float]:
        """Return each row's time at risk, and the end of follow-up."""
        (only,) = transitions
        return only.stop - only.entry, float(only.recorded.max())


class ParametricModel(LikelihoodModel):
    """One transition."""

    @property
    def _transition_names(self) -> Sequence[str]:
        return (EVENT,)

    def _transitions(self) -> tuple[Sequence[engine.Transition], Sequence[str]]:
        sample = self._sample
        event = sample.outcome["event"]
        if sample.strata is not None:
            events = np.bincount(sample.strata, event)
            if not events.all():
                raise ValueError(
                    f"Stratum {sample.strata_labels[events.argmin()]!r} has no events, so its "
                    "baseline cannot be estimated. Merge it with another, or leave it out."
                )
        try:
            transition = engine.single_transition(
                sample.outcome["time"],
                event,
                entry=sample.outcome.get("entry"),
                left=sample.outcome.get("last_free"),
                strata=sample.strata,
                baseline=self.baseline,
                knots=self._options["knots"],
                counts=sample.freq_weights,
                labels=sample.index,
                **self._training_design(EVENT),
            )
        except engine.UnfitDataError as error:
            raise ValueError(self._wording()(error.finding)) from None
        return [transition], []

    def _spread_transitions(self, steps: Mapping[str, float]) -> Sequence[engine.Transition]:
        sample = self._sample
        time, event = sample.outcome["time"], sample.outcome["event"]
        entry = sample.outcome.get("entry", np.zeros(len(sample)))
        transition = engine.single_transition(
            engine.coarse_times.spread(time, event, steps["time"], entry),
            self._copies(event),
            entry=self._copies(entry),
            strata=None if sample.strata is None else self._copies(sample.strata),
            baseline=self.baseline,
            knots=self._options["knots"],
            counts=self._shared_counts,
            **{role: self._copies(z) for role, z in self._training_design(EVENT).items()},
        )
        return [transition]
