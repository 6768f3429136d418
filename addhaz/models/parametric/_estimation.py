"""The maximum of the likelihood engine, its covariances, and the notes on it."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._base.pipeline import Covariance, Estimation
from ..._base.record import FitRecord, Note, caution, description
from ..._base.rows import copies_of
from ..._engines import likelihood as engine
from ..._engines.likelihood.baselines import Spline
from ..._engines.likelihood.model import narrow_root
from ..._inference.covariance import Resampling
from ..._inference.few_events import Outcome
from ..._output.summary import amount, number
from ..._support.options import count, listing
from ..._support.warnings import ConvergenceWarning, DataWarning, NegativeHazardWarning, warn
from . import _doubts
from ._likelihood import ROLES, LikelihoodModel
from ._wording import Wording


@dataclass(kw_only=True)
class LikelihoodRecord(FitRecord):
    """The record of a fit by the likelihood engine."""

    # The engine's ``FittedModel`` as plain data, and the names of all its parameters.
    fitted: dict[str, Any]
    names: list[str]


class LikelihoodEstimation(Estimation):
    """The maximum likelihood fit of a model's transitions."""

    record_type: ClassVar[type[LikelihoodRecord]] = LikelihoodRecord
    solved: engine.LikelihoodFit

    def __init__(self, model: LikelihoodModel, start_params: Any, maxiter: int) -> None:
        super().__init__(model)
        self.model, sample, copies = model, self.sample, copies_of(self.sample)
        transitions, rules = model._transitions()
        start = self._start(start_params)
        self.solved = fit = model._maximise(transitions, start, count("maxiter", maxiter))
        layout, self.converged = fit.layout, bool(fit.converged)
        self.names = model._all_names(layout)
        # What a constraint holds at 0 would otherwise be printed as rounding error.
        at_zero = fit.pinned & (np.abs(fit.solution.point.x) < 1e-10)
        self.params = np.where(at_zero, 0.0, fit.params)[: layout.n_main]
        self.n_baseline = layout.size - layout.n_main
        self.refit = functools.partial(_refit, fit, model._wording(layout), self.units.weights)
        self.events = [int(copies_of(self.units)[t.subject] @ t.event) for t in transitions]
        at_risk, self.end = model._follow_up(transitions)
        self.person_time = copies @ at_risk
        self.facts = [
            ["Baseline", model.baseline],
            ["Log-likelihood", f"{fit.llf:.3f}"],
            ["AIC", f"{2 * (layout.size - fit.llf):.1f}"],
            ["Converged", "yes" if fit.converged else "NO"],
        ]
        findings = engine.diagnose(fit)
        # A second peak that the intervals allow for is worth knowing of, but is no fault.
        remarks = [found for found in findings if found.kind == "peak within intervals"]
        doubts = self._doubts(fit, [found for found in findings if found not in remarks])
        self.outcomes = [] if doubts else [self._outcome(t) for t in transitions]
        self.doubts = [*doubts, *self._negative_hazards(fit)]
        self.notes = [
            *map(caution, map(model._wording(layout), remarks)),
            *map(caution, [*rules, *self._describe_origins(layout)]),
            *self._describe_intervals(transitions[0]),
            *_describe_baselines(fit, sample.strata_labels),
        ]

    def plain_covariance(self) -> Covariance:
        return Covariance(self.solved.model.cov)

    no_covariance = plain_covariance

    def robust_covariance(self) -> Covariance:
        return self._from_root(self.solved.sandwich_root(self.units.groups))

    def influences(self) -> np.ndarray:
        own, weights = self.solved.influences(), self.units.weights
        return own if weights is None else own * weights[:, None]

    def from_root(self, root: np.ndarray) -> Covariance:
        return self._from_root(narrow_root(root))

    def jackknife(self, resampling: Resampling) -> Covariance:
        if not (stuck := _stuck(self.solved)).any():
            return self._from_refits(super().jackknife(resampling))
        # One deletion seldom frees what a constraint holds, so its variance would be near 0.
        note = (
            "The jackknife fails where a constraint holds a parameter "
            f"({listing(np.array(self.names)[stuck])}), so the robust covariance is used in its "
            "place."
        )
        warn(note, DataWarning)
        return self.robust_covariance()._replace(notes=[note], fell_back=True)

    def bootstrap(self, resampling: Resampling) -> Covariance:
        found = super().bootstrap(resampling)
        extra = _shortfall(self.solved, self.units.groups, found.matrix, self._slopes())
        note = (
            "The bootstrap runs short at a bound, so the robust standard error is used for "
            f"{listing(np.array(self.names)[extra > 0])}."
        )
        notes = [*found.notes, note] if extra.any() else found.notes
        return self._from_refits(Covariance(found.matrix + np.diag(extra), notes))

    def _slopes(self) -> np.ndarray:
        return self.solved.scaling.to_user(self.solved.solution.point.x)[1]

    def _from_refits(self, found: Covariance) -> Covariance:
        # Refits are compared in the engine's centred parameters, and carried to the user's by
        # their slopes at the estimate. A baseline at covariates of 0 is exponential in the prop()
        # coefficients, so its own spread over resamples would ruin the delta method.
        fit = self.solved
        root = engine.FittedModel(fit.layout, fit.solution.point.x, found.matrix).root
        return self._from_root(self._slopes() @ root)._replace(notes=found.notes)

    def _from_root(self, root: np.ndarray) -> Covariance:
        return Covariance(self.solved.model.with_root(root).cov, root=root)

    def record(self, found: Covariance, **common: Any) -> FitRecord:
        fit = self.solved
        bound = {constraint.transition for constraint in fit.active}
        return self.record_type(
            **common,
            llf=float(fit.llf),
            restrained=[
                j
                for j, p in enumerate(fit.layout.parameters)
                if p.role == "additive" and p.transition in bound
            ],
            fitted=(fit.model if found.root is None else fit.model.with_root(found.root)).to_dict(),
            names=self.names,
        )

    def _doubts(self, fit: engine.LikelihoodFit, findings: Sequence[engine.Finding]) -> list[Note]:
        """Warn, once, of all that makes the estimates doubtful."""
        texts = list(map(self.model._wording(fit.layout), findings))
        if not fit.converged:
            texts[0] += " The estimates are not a maximum, and have no standard errors."
        texts += self._distortions(fit)
        if texts:
            warn(" ".join(texts), DataWarning if np.isfinite(fit.cov).all() else ConvergenceWarning)
        return [
            Note("caution" if i or fit.converged else "failure", t) for i, t in enumerate(texts)
        ]

    def _distortions(self, fit: engine.LikelihoodFit) -> list[str]:
        """Say which estimates the rounding of times, or the constraints, have moved."""
        # Hazard ratios alone are free of the constraints, and hardly feel the rounding of times.
        additive = any(t.additive.size for t in fit.transitions)
        if not fit.converged or not (additive or self.model._has_frailty):
            return []
        sample, names = self.sample, self.model.exog_names
        steps = {
            role: engine.coarse_times.grid_step(
                times, sample.outcome[role.replace("time", "event")] == 1, copies_of(sample)
            )
            for role, times in sorted(sample.outcome.items())
            if role.startswith("time")
        }
        if fit.transitions[0].bounds is not None:
            # The user has said where these events lie.
            steps[min(steps)] = 0.0
        refit = functools.partial(self.model._maximise_spread, steps)
        at_visits = steps.get("time1", 0.0) > 1.5 * steps.get("time2", 0.0)
        grids = {sample.labels[role]: step for role, step in steps.items() if step}
        return [
            *_doubts.moved_by_rounding(fit, names, grids, refit, at_visits),
            *_doubts.moved_by_constraints(fit, names),
        ]

    def _start(self, start_params: Any) -> Any:
        """Put labelled starting values in the order of ``params``."""
        if start_params is None:
            return None
        if hasattr(start_params, "keys"):
            given, names = pd.Series(start_params), self.model.exog_names
            if sorted(map(str, given.index)) != sorted(names):
                raise ValueError(
                    f"start_params must have a value for each of {listing(names, 20)}, and no "
                    "others. To start the baselines as well, pass an array."
                )
            start_params = given[names]
        try:
            return np.asarray(start_params, dtype=float)
        except (TypeError, ValueError):
            raise ValueError("start_params must be numbers, in the order of params.") from None

    def _outcome(self, transition: engine.Transition) -> Outcome:
        """Return the rows that make a transition, and those at risk of it."""
        failed, at_risk = np.zeros((2, len(self.sample)), dtype=bool)
        rows = transition.subject if self.units is self.sample else np.arange(len(self.sample))
        failed[rows[transition.event]] = True
        at_risk[rows[transition.stop > transition.entry]] = True
        keys = [key for role in ROLES if (key := self.model._key(transition.name, role))]
        if (coding := self.sample.coding) is not None:
            # A test between groups builds a block that its formula does not describe.
            keys = [key for key in keys if key in coding.blocks]
        label = repr(transition.name) * (len(self.model._transition_names) > 1)
        return Outcome(label, failed, keys, at_risk | failed)

    def _describe_intervals(self, transition: engine.Transition) -> list[Note]:
        if transition.bounds is None:
            return []
        (left, right), copies = transition.bounds, copies_of(self.sample)
        wide, found = left < right, transition.event
        several = len(self.model._transition_names) > 1
        text = (
            f"Of the {amount(copies @ found)} {'illnesses' if several else 'events'}, "
            f"{amount(copies @ (wide & found))} are known only to lie in an interval; person-time "
            "counts to its middle."
        )
        if unseen := copies @ (wide & ~found):
            text += (
                f" Another {amount(unseen)} subjects may have fallen ill unseen, after their last "
                "visit. The likelihood allows for that; the counts of events are as recorded."
            )
        return [description(text)]

    def _describe_origins(self, layout: engine.Layout) -> list[str]:
        notes, strata = [], self.sample.strata_labels
        for name, block in layout.blocks.items():
            alike = (block.origins == block.origins[0]).all()
            for code, origin in enumerate(block.origins[:1] if alike else block.origins):
                pairs = zip(self.model._block(name, "prop").names, origin, strict=True)
                if moved := [f"{term} = {value:.15g}" for term, value in pairs if value]:
                    whose = f" of {name}" * (len(layout.blocks) > 1)
                    whose += "" if alike else f" in stratum {strata[code]!r}"
                    notes.append(
                        f"The baseline{whose} is that at {', '.join(moved)}: at 0 it is too large "
                        "or too small to represent."
                    )
        return notes

    def _negative_hazards(self, fit: engine.LikelihoodFit) -> list[Note]:
        if not fit.converged:
            return []
        strata = self.sample.strata_labels
        spans = [
            f"from time {start:.4g} to {end:.4g}" + (f" in stratum {strata[s]!r}" if strata else "")
            for _, s, start, end in fit.negative_spans
        ]
        if not spans:
            return []
        message = (
            f"The fitted hazard of the lowest-risk subjects is negative {', and '.join(spans)}. "
            "Wald tests can then reject far too often. "
            "Take the group with the lowest hazard as the reference, or use a spline baseline."
        )
        return [caution(message, NegativeHazardWarning)]


def _stuck(fit: engine.LikelihoodFit) -> np.ndarray:
    """Flag the coefficients that a constraint sets, and a theta of 0."""
    stuck = fit.pinned.copy()
    if fit.layout.theta is not None:
        stuck[fit.layout.theta] = fit.model.theta == 0
    return stuck


def _shortfall(
    fit: engine.LikelihoodFit, groups: np.ndarray | None, cov: np.ndarray, slopes: np.ndarray
) -> np.ndarray:
    """Return how far bootstrap variances fall below the robust ones, for parameters at a bound.

    Resamples pile up on a bound that the estimate is on or near, and so vary too little.
    """
    robust, bounded = fit.sandwich(groups).diagonal(), _stuck(fit)
    if fit.layout.theta is not None:
        bounded[fit.layout.theta] = fit.model.theta**2 < 4 * robust[fit.layout.theta]
    extra = np.zeros(len(cov))
    extra[bounded] = robust[bounded] / slopes.diagonal()[bounded] ** 2 - cov.diagonal()[bounded]
    return np.maximum(extra, 0.0)


def _refit(
    fit: engine.LikelihoodFit, say: Wording, weights: np.ndarray | None, counts: np.ndarray
) -> np.ndarray:
    again = fit.refit(counts if weights is None else counts * weights)
    if again.failure:
        raise ValueError(say(again.failure))
    return again.solution.point.x


def _describe_baselines(fit: engine.LikelihoodFit, strata: Sequence[Any]) -> list[Note]:
    """Describe the knots, any late start, and the constraints that bind."""
    notes = []
    several = len(fit.layout.blocks) > 1
    for name, block in fit.layout.blocks.items():
        for code, baseline in enumerate(block.baselines):
            whose = f" of {name}" * several + (f" in stratum {strata[code]!r}" if strata else "")
            if baseline.knots:
                notes.append(
                    description(f"Knots{whose}: {', '.join(map(number, baseline.knots))}.")
                )
            elif isinstance(baseline, Spline) and baseline.kind != "exponential":
                shape = ("constant", "linear", "quadratic", "cubic")[baseline.degree]
                notes.append(description(f"The baseline{whose} has no knots, and is {shape}."))
            if baseline.span[0] > 0 and name == fit.transitions[0].name:
                notes.append(
                    caution(
                        f"Curves{whose * (not several)} are conditional on reaching the first "
                        f"entry, at time {baseline.span[0]:.4g}."
                    )
                )
    first = fit.transitions[0].entry.min()
    if first > 0 and fit.transitions[0].baselines[-1].span[0] == 0:
        notes.append(
            caution(
                f"Nobody is at risk before time {first:.4g}, but curves count from time 0: they "
                "extrapolate the baseline to it."
            )
        )
    held = Counter(c.transition for c in fit.active if c.kind != "theta")
    if held:
        where = ", ".join(f"{held[name]} in {name}" for name in fit.layout.blocks if held[name])
        where = where if several else amount(held.total())
        notes.append(description(f"Active constraints that keep the hazard non-negative: {where}."))
    return notes
