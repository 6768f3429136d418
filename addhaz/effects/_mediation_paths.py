"""The two estimators of the direct effect, and of the indirect effect through each mediator."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.protocol import curves_of
from .._base.rows import mass_of, problem_of
from .._data.sample import Block
from .._engines.least_squares.stages import CopiedFit
from .._engines.solvers.linear import Unidentified
from .._inference.stages import through_stage, through_weights
from .._output.summary import amount, number
from .._support.options import listing
from .._support.warnings import noted
from ._first_stage import LinearStage, LogisticStage, Regressors, design_at
from ._stages import Stages, require_linear, variables_by_column
from ._weights import effective_size

# Each mediator doubles the copies of a subject.
_MOST_WEIGHTED = 8
_LEAST_EFFECTIVE = 0.1
_LINEAR = (
    "Products need terms that are linear in the mediators, and no product of two. Make a "
    "transformed column the mediator, or use method='weighting' with categories."
)


class Paths(NamedTuple):
    """The direct effect and then one for each mediator, with the (rows, effects) influences."""

    estimates: np.ndarray
    influence: np.ndarray
    # The fit of the outcome, for its header and notes.
    results: Any
    notes: list[str]


class _World:
    """Each row's excess hazard at time 0, with the exposure set apart in every equation.

    ``exposures`` holds its value for each mediator and then for the outcome. The equations are
    linear in the mediators, so their means can stand in for them.
    """

    def __init__(
        self,
        stages: Stages,
        fits: list[LinearStage],
        params: np.ndarray,
        exposure: str,
        exposures: list[Any],
    ) -> None:
        frame, first = stages.frame, stages.first
        means: dict[str, np.ndarray] = {}

        def design(j: int, moved: Mapping[str, Any]) -> np.ndarray:
            sample = stages.sample if j == len(first) else first[j].sample
            return design_at(sample, frame, {**means, **moved, exposure: exposures[j]})

        designs = []
        for j, (regressors, fit) in enumerate(zip(first, fits, strict=True)):
            designs.append(design(j, {}))
            means[regressors.name] = fit.mean(designs[j])
        self.design = design(len(first), {})
        self.hazard = self.design @ params
        # The hazard's slope in each mediator, through the later ones too.
        self.slopes = np.zeros((len(first), len(frame)))
        for j, regressors in reversed(list(enumerate(first))):
            step = float(np.ptp(regressors.numbers()))
            moved = {regressors.name: means[regressors.name] + step}
            change = (design(len(first), moved) - self.design) @ params
            for k in range(j + 1, len(first)):
                if regressors.name in first[k].columns:
                    change += self.slopes[k] * (
                        fits[k].mean(design(k, moved)) - means[first[k].name]
                    )
            self.slopes[j] = change / step
        self.gradients = [
            (stages.share * slope) @ fit.standard(x)
            for slope, fit, x in zip(self.slopes, fits, designs, strict=True)
        ]


def by_products(stages: Stages, exposure: str, pair: list[Any]) -> Paths:
    """Multiply the slopes of linear models (Lange and Hansen 2011)."""
    names, notes = [regressors.name for regressors in stages.first], []
    for regressors in stages.first:
        stages.require_term(regressors.name, "mediator")
    for sample in (stages.sample, *(regressors.sample for regressors in stages.first)):
        require_linear(sample, stages.frame, names, _LINEAR)
    fits = [LinearStage(r, r.numbers(), stages.mass) for r in stages.first]
    results = stages.fit()
    params, own = results.params.to_numpy(), curves_of(results).dfbeta()

    # From the reference everywhere, the outcome's exposure is changed, and then each mediator's.
    settings = [[pair[0]] * (len(fits) + 1)]
    settings += [[pair[j < k] for j in range(len(fits))] + [pair[1]] for k in range(len(fits) + 1)]
    means, influences, variances = [], [], []
    residuals = np.array([fit.residuals for fit in fits])
    spread = (residuals * stages.share) @ residuals.T
    for setting in settings:
        world = _World(stages, fits, params, exposure, setting)
        means.append(stages.share @ world.hazard)
        influence = own @ (stages.share @ world.design) + stages.share * (world.hazard - means[-1])
        for fit, gradient in zip(fits, world.gradients, strict=True):
            influence += through_stage(fit.influence, gradient)
        influences.append(influence)
        variances.append(stages.share @ (world.slopes * (spread @ world.slopes)).sum(axis=0))
    if abs(drift := variances[0] - variances[-1]) > 1e-9 * max(variances):
        direct = means[1] - means[0]
        end = curves_of(results).record.end
        notes.append(
            "With an interaction the direct and total effects change with time, and are shown at "
            f"time 0. For normal mediators they change by {number(drift)} per unit of time, which "
            f"takes the direct effect from {number(direct)} to {number(direct + drift * end)} "
            f"events per unit of person-time by time {amount(end)}."
        )
    if coarse := [r.name for r in stages.first if r.is_categorical()]:
        notes.append(
            f"{listing(coarse)} takes two values, so its product holds only early in follow-up, or "
            "while events are rare."
        )
    return Paths(np.diff(means), np.diff(influences, axis=0).T, results, notes)


class _Ratio:
    """For one mediator, P(M | a*) / P(M | A) at each of the two values a*."""

    def __init__(
        self, stages: Stages, regressors: Regressors, exposure: str, pair: list[Any]
    ) -> None:
        self._codes, self._own = regressors.categories()[0], regressors.x
        self.fit = LogisticStage(
            regressors.formula, regressors.x, regressors.names, self._codes, stages.mass
        )
        self._designs = [design_at(regressors.sample, stages.frame, {exposure: a}) for a in pair]
        observed = self.fit.log_probability(self._own, self._codes)
        self.logs = [self.fit.log_probability(x, self._codes) - observed for x in self._designs]

    def slopes(self, side: int) -> np.ndarray:
        """Return the derivative of one of ``logs`` in the parameters."""
        scores = self.fit.scores
        return scores(self._designs[side], self._codes) - scores(self._own, self._codes)


def by_weights(stages: Stages, exposure: str, pair: list[Any]) -> Paths:
    """Fit a natural effects model to weighted copies (Lange, Vansteelandt and Bekaert 2012).

    Each mediator has its own a*, as in Lange, Rasmussen and Thygesen (2014).
    """
    names, reads, block = [r.name for r in stages.first], stages.reads(), stages.block
    if len(names) > _MOST_WEIGHTED:
        raise ValueError(
            f"Weighting takes at most {_MOST_WEIGHTED} mediators. Combine some into one factor."
        )
    kept = [j for j, own in enumerate(reads) if not own & set(names)]
    if {exposure} not in reads:
        raise ValueError(f"Give the exposure {exposure!r} a term of its own in the formula.")
    terms = {t: [kept.index(j) for j in js] for t, js in block.terms.items() if js[0] in kept}
    shared = Block(block.values.T[kept].T, [block.names[j] for j in kept], terms)
    # The same checks and notes as for any fit of these rows.
    results = stages.fit(shared)
    ratios = [_Ratio(stages, regressors, exposure, pair) for regressors in stages.first]
    sides = np.array(list(itertools.product((0, 1), repeat=len(names))))
    weights = mass_of(stages.sample) * np.exp(
        [sum(r.logs[s] for r, s in zip(ratios, side, strict=True)) for side in sides]
    )

    # A mediator's columns are the indicator of its a*, and that times what modifies its effect.
    modifiers = [_modifiers(stages, regressors, exposure, kept) for regressors in stages.first]
    owner = np.repeat(np.arange(len(names)), [1 + len(own) for own in modifiers])
    centre = stages.share @ block.values

    def extra(design: np.ndarray) -> np.ndarray:
        ones = np.ones(len(design))
        return np.vstack([line for own in modifiers for line in (ones, *(design - centre).T[own])])

    columns = extra(block.values)
    problem = problem_of(stages.sample, shared.values, stages.sample.strata)
    try:
        fit = CopiedFit(problem, weights, lambda k: columns * sides[k, owner, None])
    except Unidentified:
        raise ValueError(
            "The weights leave too little of the data to tell the direct effect from the indirect. "
            "Merge rare levels of the mediators, or choose values closer together."
        ) from None

    low, high = (stages.design({exposure: value}) for value in pair)
    change, exposed = (high - low)[:, kept], extra(high)
    gradient = np.zeros((len(names) + 1, len(fit.params)))
    gradient[0, : len(kept)] = stages.share @ change
    gradient[1 + owner, len(kept) + np.arange(len(owner))] = exposed @ stages.share
    estimates = gradient @ fit.params
    by_side = np.zeros((len(names), 2, len(change), len(estimates)))
    for side, own in zip(sides, fit.influences(), strict=True):
        own = (gradient @ own).T
        for j, s in enumerate(side):
            by_side[j, s] += own
    influence = by_side[0].sum(axis=0)
    # The effects are means over the subjects, who influence them by their covariates too.
    parts = exposed * fit.params[len(kept) :, None]
    each = [
        change @ fit.params[: len(kept)],
        *(parts[owner == j].sum(0) for j in range(len(names))),
    ]
    influence += stages.share[:, None] * (np.transpose(each) - estimates)
    for ratio, halves in zip(ratios, by_side, strict=True):
        for s, part in enumerate(halves):
            influence += through_weights(ratio.fit.influence, ratio.slopes(s), part)
    return Paths(estimates, influence, results, _on_weights(stages, exposure, weights))


def _modifiers(stages: Stages, regressors: Regressors, exposure: str, kept: list[int]) -> list[int]:
    """Return the outcome's columns with which the effect through a mediator is allowed to vary.

    They are those of whatever interacts with the mediator in any formula, or with the exposure
    in the mediator's own. One coefficient for all would favour those who live longest.
    """
    reads, mediators = stages.reads(), {r.name for r in stages.first}
    terms = {r.name: variables_by_column(r.sample.coding) for r in stages.first}
    every = itertools.chain(reads, *terms.values())
    names = {n for own in every if regressors.name in own for n in own}
    names |= {n for own in terms[regressors.name] if exposure in own for n in own} - {exposure}
    names -= mediators
    if lacking := sorted(names - {n for j in kept for n in reads[j]}):
        raise ValueError(
            f"The effect through {regressors.name!r} varies with {listing(lacking)}, which needs a "
            "term of its own in the outcome's formula. Add it there."
        )
    return [j for j in kept if reads[j] <= names]


def _on_weights(stages: Stages, exposure: str, weights: np.ndarray) -> list[str]:
    names, notes = [r.name for r in stages.first], []
    once = stages.mass > 0
    least = min(map(effective_size, weights[:, once])) / effective_size(stages.mass)
    if least < _LEAST_EFFECTIVE:
        notes += noted(
            f"The exposure all but decides {listing(names)}: the weights leave an effective "
            f"{least:.1%} of the sample, and the intervals may be too narrow. Merge rare levels of "
            "the mediators, or choose values closer together."
        )
    used = {name for regressors in stages.first for name in regressors.columns}
    adjusted = {n for own in stages.reads() if not own & set(names) for n in own}
    adjusted |= stages.strata()
    weighting = stages.sample.weighting
    lacking = sorted(used - adjusted - set(names))
    if lacking and (weighting is None or weighting.kind != "treatment"):
        notes.append(
            f"The outcome is not adjusted for {listing(lacking)}, which must therefore be "
            f"unrelated to {exposure}."
        )
    return notes
