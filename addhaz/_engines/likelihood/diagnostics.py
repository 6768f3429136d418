"""Sentences, for summaries and warnings, on what makes a fit doubtful."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from .fitting import LikelihoodFit

_FEW_EVENTS_PER_PARAMETER = 4
# How many times its range an additive term may lie from 0 before that is remarked on.
_RANGES_FROM_ZERO = 4
# Half the 95% point of chi-square(1): the data do not rule out a peak less than this far down.
_PLAUSIBLE = 1.92


def diagnose(fit: LikelihoodFit) -> list[str]:
    """Return a sentence for each doubt; none if there is none."""
    if not fit.converged:
        return [f"The fit did not converge: {fit.message}.", *_far_terms(fit), *_few_events(fit)]
    notes = [*_far_terms(fit), *_few_events(fit), *_constraints(fit), *_other_peaks(fit)]
    if np.isnan(fit.cov).any():
        notes.append("The information is singular, so there are no standard errors.")
    return notes


def _far_terms(fit: LikelihoodFit) -> Iterator[str]:
    """Name an additive term far from 0, where the baseline cannot take up its level."""
    for transition in fit.transitions:
        weibull = transition.baselines[0].kind == "weibull"
        if not transition.additive.size or not (weibull or transition.prop.size):
            continue
        low, high = transition.additive.min(axis=0), transition.additive.max(axis=0)
        far = np.flatnonzero(np.maximum(low, -high) > _RANGES_FROM_ZERO * (high - low))
        if far.size:
            term = fit.layout.parameters[fit.layout.blocks[transition.name].additive.start + far[0]]
            yield (
                f"All values of {term} lie far from 0. "
                + ("With a Weibull baseline" if weibull else "Beside multiplicative terms")
                + " its 0 is part of the model, which can distort every estimate. Subtract the "
                "value with the lowest risk, as in I(year - 1990)."
            )
            return


def _few_events(fit: LikelihoodFit) -> Iterator[str]:
    for transition in fit.transitions:
        events = fit.counts[transition.subject[transition.event]].sum()
        size = sum(parameter.transition == transition.name for parameter in fit.layout.parameters)
        if events < _FEW_EVENTS_PER_PARAMETER * size:
            yield (
                f"'{transition.name}' has {events:g} event(s) for {size} parameter(s), too few to "
                "trust their standard errors."
            )


def _constraints(fit: LikelihoodFit) -> Iterator[str]:
    for position in np.flatnonzero(fit.pinned):
        parameter = fit.layout.parameters[position]
        yield f"The need for a non-negative hazard, not the data alone, sets {parameter}."
    for name in dict.fromkeys(c.transition for c in fit.active if c.kind in ("excess", "shape")):
        yield (
            f"The Weibull baseline of '{name}' cannot rise from 0 while additive terms lower the "
            "hazard, and that restricts the fit. Use a spline baseline, or take the group with "
            "the lowest hazard as the reference."
        )
    for block in fit.layout.blocks.values():
        lowest = min(
            fit.params[own].min() / np.abs(fit.params[own]).max(initial=1e-300) for own in block.own
        )
        if block.prop.stop > block.prop.start and lowest < -1e-8:
            yield (
                f"The baseline of '{block.name}' has negative coefficients, which the additive "
                "terms make up for. Wherever it is negative, a positive prop coefficient lowers "
                "the hazard. Measure the additive terms from values of low risk."
            )


def _other_peaks(fit: LikelihoodFit) -> Iterator[str]:
    main = slice(fit.layout.n_main)
    errors = np.sqrt(fit.cov.diagonal()[main])
    for rival in fit.rivals:
        drop = fit.llf - rival.point.value * fit.objective.weight_unit
        with np.errstate(all="ignore"):
            params = fit.scaling.to_user(rival.point.x)[0]
        if drop < _PLAUSIBLE and np.any(np.abs(params - fit.params)[main] > errors):
            where = (
                "" if fit.layout.theta is None else f", at theta = {params[fit.layout.theta]:.3g}"
            )
            yield (
                f"The likelihood has another peak, only {drop:.2g} lower{where}. Standard errors "
                "describe the highest peak alone, and understate the uncertainty."
            )
            return
