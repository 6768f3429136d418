"""What the models on the likelihood engine share: their parameters, and fitting them."""

from __future__ import annotations

import functools
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._base.model import Model
from ..._base.results import describe_sample
from ..._engines import likelihood as engine
from ..._engines.likelihood.baselines import Spline
from ..._formula import Block
from ..._formula.stored import without_long_doubles
from ..._inference import covariance
from ..._inference import thin_data as sparsity
from ..._inference.few_events import Outcome
from ..._inference.identification import unidentified_column
from ..._output.summary import amount, number
from ..._support.options import count, listing, one_of
from ..._support.warnings import ConvergenceWarning, DataWarning, NegativeHazardWarning, warn
from . import _doubts as likelihood_doubts

BASELINES = ("exponential", "weibull", "piecewise", "spline")
# The sample's block for each role that the engine knows.
ROLES = {"additive": "exog", "prop": "prop"}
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
    def _counts(self) -> np.ndarray:
        counts = self._sample.freq_weights
        return np.ones(len(self._sample)) if counts is None else counts

    @property
    def _shared_counts(self) -> np.ndarray:
        """The counts of ``_copies``, among which each row's own is shared."""
        return self._copies(self._counts) / len(engine.coarse_times.SHARES)

    def _distortions(self, fit: engine.Fit) -> list[str]:
        """Say which estimates the rounding of times, or the constraints, have moved."""
        # Hazard ratios alone are free of the constraints, and hardly feel the rounding of times.
        additive = any(t.additive.size for t in fit.transitions)
        if not fit.converged or not (additive or self._has_frailty):
            return []
        sample, names = self._sample, self.exog_names
        steps = {
            role: engine.coarse_times.grid_step(
                times, sample.outcome[role.replace("time", "event")] == 1, self._counts
            )
            for role, times in sorted(sample.outcome.items())
            if role.startswith("time")
        }

        def refit() -> engine.Fit:
            return engine.fit(
                self._spread_transitions(steps),
                frailty=self._has_frailty,
                weights=None if sample.weights is None else self._copies(sample.weights),
                counts=self._shared_counts,
            )

        at_visits = steps.get("time1", 0.0) > 1.5 * steps.get("time2", 0.0)
        grids = {sample.labels[role]: step for role, step in steps.items() if step}
        return [
            *likelihood_doubts.moved_by_rounding(fit, names, grids, refit, at_visits),
            *likelihood_doubts.moved_by_constraints(fit, names),
        ]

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

    def _sections(self) -> list[tuple[str | None, str]]:
        several = len(self._transition_names) > 1
        sections: list[tuple[str | None, str]] = [
            (transition if several else None, name)
            for transition in self._transition_names
            for role in ROLES
            for name in self._block(transition, role).names
        ]
        return sections + [(None, "theta")] * self._has_frailty

    def _parameters(self) -> tuple[list[str], dict[str, list[int]]]:
        names = [name if part is None else f"{part}:{name}" for part, name in self._sections()]
        terms, start = {}, 0
        for transition in self._transition_names:
            prefix = f"{transition}:" * (len(self._transition_names) > 1)
            for block in (self._block(transition, role) for role in ROLES):
                terms.update({prefix + t: [start + j for j in at] for t, at in block.terms.items()})
                start += len(block.names)
        return names, terms

    def _all_names(self, layout: engine.Layout) -> list[str]:
        """Name every parameter, those of the baselines last."""
        several, strata = len(layout.blocks) > 1, self._sample.strata_labels
        return self.exog_names + [
            f"{p.transition}:" * several
            + str(p.term)
            + (f"[{strata[p.stratum or 0]}]" if strata else "")
            for p in layout.parameters[layout.n_main :]
        ]

    def _in_user_words(self, text: str, layout: engine.Layout | None = None) -> str:
        """Replace the engine's numbered terms and strata by their names."""
        names = {}
        if layout is not None:
            pairs = zip(map(str, layout.parameters), self._all_names(layout), strict=True)
            names = {engines: repr(users) for engines, users in pairs if engines != "theta"}
        for code, label in enumerate(self._sample.strata_labels):
            names.update({f"{w} {code}": f"{w} {label!r}" for w in ("stratum", "Stratum")})
        if len(self._transition_names) == 1:
            names.update({" of 'event'": "", "'event' has": "The model has"})
        if not names:
            return text
        # One pass, so that a user's name is never mistaken for one of the engine's.
        pattern = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
        return re.sub(pattern, lambda match: names[match[0]], text)

    def _maximise(
        self, transitions: Sequence[engine.Transition], start: Any, maxiter: int
    ) -> engine.Fit:
        sample = self._sample
        try:
            return engine.fit(
                transitions,
                frailty=self._has_frailty,
                weights=sample.weights,
                counts=sample.freq_weights,
                start=start,
                maxiter=maxiter,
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
        except ValueError as error:
            raise ValueError(self._in_user_words(str(error))) from None

    def _start(self, start_params: Any) -> Any:
        """Put labelled starting values in the order of ``params``."""
        if start_params is None:
            return None
        if hasattr(start_params, "keys"):
            given, names = pd.Series(start_params), self.exog_names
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

    def _follow_up(self, transitions: Sequence[engine.Transition]) -> tuple[np.ndarray, float]:
        """Return each row's time at risk, and the end of follow-up."""
        (only,) = transitions
        return only.stop - only.entry, float(only.stop.max())

    def _fit(
        self,
        cov_type: str | None,
        start_params: Any,
        maxiter: int,
        resampling: covariance.Resampling,
    ) -> tuple[dict[str, Any], engine.Fit]:
        """Estimate; return the results' record and the engine's fit."""
        sample = self._sample
        cov_type = covariance.choose(cov_type, sample, "information")
        transitions, rules = self._transitions()
        fit = self._maximise(transitions, self._start(start_params), count("maxiter", maxiter))
        layout, main = fit.layout, slice(fit.layout.n_main)
        doubts = [self._in_user_words(note, layout) for note in fit.notes]
        if not fit.converged:
            doubts[0] += " The estimates are not a maximum, and have no standard errors."
        doubts += self._distortions(fit)
        if doubts:
            sound = np.isfinite(fit.cov).all()
            warn(" ".join(doubts), DataWarning if sound else ConvergenceWarning)
        notes = []
        if cov_type == "jackknife" and fit.converged and (stuck := _stuck(fit)).any():
            # One deletion seldom frees what a constraint holds, so its variance would be near 0.
            names = listing(np.array(self._all_names(layout))[stuck])
            notes.append(
                f"The jackknife fails where a constraint holds a parameter ({names}), so the "
                "robust covariance is used in its place."
            )
            warn(notes[0], DataWarning)
            cov_type = "robust"
        fitted, more = self._covariance(cov_type, fit, resampling)
        notes += more + covariance.cautions(sample, cov_type != "information", layout.n_main)
        outcomes = [] if doubts else [self._outcome(t) for t in transitions]
        notes += sparsity.doubts(sample, cov_type != "information", outcomes)
        if cov_type == "information" and sample.weights is not None:
            notes.append("This covariance treats the sampling weights as counts of subjects.")
        if sample.weights is not None:
            notes.append("The log-likelihood and AIC depend on the scale of the sampling weights.")

        copies = self._counts
        events = {t.name: int(copies[t.subject] @ t.event) for t in transitions}
        at_risk, end = self._follow_up(transitions)
        facts = describe_sample(sample, sum(events.values()), copies @ at_risk)
        nobs = int(copies.sum())
        bound = {constraint.transition for constraint in fit.active}
        # What a constraint holds at 0 would otherwise be printed as rounding error.
        at_zero = fit.pinned & (np.abs(fit.solution.point.x) < 1e-10)
        record = {
            "params": np.where(at_zero, 0.0, fit.params)[main],
            "restrained": [
                j
                for j, p in enumerate(layout.parameters)
                if p.role == "additive" and p.transition in bound
            ],
            "cov": fitted.cov[main, main].copy(),
            "cov_type": cov_type,
            "nobs": nobs,
            "n_events": sum(events.values()),
            "events": events,
            "end": end,
            "fitted": fitted.to_dict(),
            "names": self._all_names(layout),
            "llf": float(fit.llf),
            "converged": bool(fit.converged),
            "facts": [
                *facts,
                ["Baseline", self.baseline],
                ["Log-likelihood", f"{fit.llf:.3f}"],
                ["AIC", f"{2 * (layout.size - fit.llf):.1f}"],
                ["Converged", "yes" if fit.converged else "NO"],
            ],
            "notes": [
                *doubts,
                *self._negative_hazards(fit),
                *sample.notes,
                *rules,
                *self._describe_origins(layout),
                *_describe_baselines(fit, sample.strata_labels),
                *notes,
            ],
        }
        return record, fit

    def _outcome(self, transition: engine.Transition) -> Outcome:
        """Return the rows that make a transition, and those at risk of it."""
        failed, at_risk = np.zeros((2, len(self._sample)), dtype=bool)
        failed[transition.subject[transition.event]] = True
        at_risk[transition.subject[transition.stop > transition.entry]] = True
        keys = [key for role in ROLES if (key := self._key(transition.name, role))]
        if (coding := self._sample.coding) is not None:
            # A test between groups builds a block that its formula does not describe.
            keys = [key for key in keys if key in coding.blocks]
        label = repr(transition.name) * (len(self._transition_names) > 1)
        return Outcome(label, failed, keys, at_risk | failed)

    def _covariance(
        self, cov_type: str, fit: engine.Fit, resampling: covariance.Resampling
    ) -> tuple[engine.FittedModel, list[str]]:
        """Return the fitted model with the covariance of all its parameters, and notes on it."""
        if cov_type == "information" or not fit.converged:
            return fit.model, []
        sample = self._sample
        if cov_type in ("sandwich", "robust"):
            return fit.model.with_root(fit.sandwich_root(sample.groups)), []
        # Refits are compared in the engine's centred parameters, and carried to the user's by
        # their slopes at the estimate. A baseline at covariates of 0 is exponential in the prop()
        # coefficients, so its own spread over resamples would ruin the delta method.
        refit, working = functools.partial(_refit, fit, sample.weights), fit.solution.point.x
        slopes = fit.scaling.to_user(working)[1]
        notes: list[str] = []
        if cov_type == "jackknife":
            cov = covariance.jackknife(sample, refit, resampling)
        else:
            cov, notes = covariance.bootstrap(sample, refit, resampling)
            cov = cov + np.diag(extra := _shortfall(fit, sample.groups, cov, slopes))
            if extra.any():
                notes.append(
                    "The bootstrap runs short at a bound, so the robust standard error is used "
                    f"for {listing(np.array(self._all_names(fit.layout))[extra > 0])}."
                )
        root = engine.FittedModel(fit.layout, working, cov).root
        return fit.model.with_root(slopes @ root), notes

    def _describe_origins(self, layout: engine.Layout) -> list[str]:
        notes, strata = [], self._sample.strata_labels
        for name, block in layout.blocks.items():
            alike = (block.origins == block.origins[0]).all()
            for code, origin in enumerate(block.origins[:1] if alike else block.origins):
                pairs = zip(self._block(name, "prop").names, origin, strict=True)
                if moved := [f"{term} = {value:.15g}" for term, value in pairs if value]:
                    whose = f" of {name}" * (len(layout.blocks) > 1)
                    whose += "" if alike else f" in stratum {strata[code]!r}"
                    notes.append(
                        f"The baseline{whose} is that at {', '.join(moved)}: at 0 it is too large "
                        "or too small to represent."
                    )
        return notes

    def _negative_hazards(self, fit: engine.Fit) -> list[str]:
        if not fit.converged:
            return []
        strata = self._sample.strata_labels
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
        warn(message, NegativeHazardWarning)
        return [message]


def _stuck(fit: engine.Fit) -> np.ndarray:
    """Flag the coefficients that a constraint sets, and a theta of 0."""
    stuck = fit.pinned.copy()
    if fit.layout.theta is not None:
        stuck[fit.layout.theta] = fit.model.theta == 0
    return stuck


def _shortfall(
    fit: engine.Fit, groups: np.ndarray | None, cov: np.ndarray, slopes: np.ndarray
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


def _refit(fit: engine.Fit, weights: np.ndarray | None, counts: np.ndarray) -> np.ndarray:
    again = fit.refit(counts if weights is None else counts * weights)
    if not again.converged:
        raise ValueError(again.message)
    return again.solution.point.x


def _describe_baselines(fit: engine.Fit, strata: Sequence[Any]) -> list[str]:
    """Describe the knots, any late start, and the constraints that bind."""
    notes = []
    several = len(fit.layout.blocks) > 1
    for name, block in fit.layout.blocks.items():
        for code, baseline in enumerate(block.baselines):
            whose = f" of {name}" * several + (f" in stratum {strata[code]!r}" if strata else "")
            if baseline.knots:
                notes.append(f"Knots{whose}: {', '.join(map(number, baseline.knots))}.")
            elif isinstance(baseline, Spline) and baseline.kind != "exponential":
                shape = ("constant", "linear", "quadratic", "cubic")[baseline.degree]
                notes.append(f"The baseline{whose} has no knots, and is {shape}.")
            if baseline.span[0] > 0:
                notes.append(
                    f"Curves{whose} are conditional on reaching the first entry, at time "
                    f"{baseline.span[0]:.4g}."
                )
    first = min(t.entry.min() for t in fit.transitions)
    if first > 0 and baseline.span[0] == 0:
        notes.append(
            f"Nobody is at risk before time {first:.4g}, but curves count from time 0: they "
            "extrapolate the baseline to it."
        )
    held = Counter(c.transition for c in fit.active if c.kind != "theta")
    if held:
        where = ", ".join(f"{held[name]} in {name}" for name in fit.layout.blocks if held[name])
        where = where if several else amount(held.total())
        notes.append(f"Active constraints that keep the hazard non-negative: {where}.")
    return notes
