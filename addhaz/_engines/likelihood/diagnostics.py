"""What makes a fit doubtful."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .curves import Array
from .findings import Finding, ProfileError
from .fitting import LikelihoodFit
from .ridge import follow_ridge

_FEW_EVENTS_PER_PARAMETER = 4
# How many times its range an additive term may lie from 0 before that is remarked on.
_RANGES_FROM_ZERO = 4
# Half the 95% point of chi-square(1): the data do not rule out a peak less than this far down.
_PLAUSIBLE = 1.92


def diagnose(fit: LikelihoodFit) -> list[Finding]:
    """Return a finding for each doubt; none if there is none."""
    if not fit.converged:
        return [Finding("not converged", cause=fit.failure), *_far_terms(fit), *_few_events(fit)]
    doubts = [*_far_terms(fit), *_few_events(fit), *_constraints(fit), *_other_peaks(fit)]
    if np.isnan(fit.cov).any():
        doubts.append(Finding("singular"))
    return doubts


def _far_terms(fit: LikelihoodFit) -> Iterator[Finding]:
    """Find an additive term far from 0, where the baseline cannot take up its level."""
    for transition in fit.transitions:
        weibull = transition.baselines[0].kind == "weibull"
        if not transition.additive.size or not (weibull or transition.prop.size):
            continue
        low, high = transition.additive.min(axis=0), transition.additive.max(axis=0)
        far = np.flatnonzero(np.maximum(low, -high) > _RANGES_FROM_ZERO * (high - low))
        if far.size:
            term = fit.layout.blocks[transition.name].additive.start + int(far[0])
            yield Finding("far from 0, Weibull" if weibull else "far from 0, prop", parameter=term)
            return


def _few_events(fit: LikelihoodFit) -> Iterator[Finding]:
    for transition in fit.transitions:
        events = fit.counts[transition.subject[transition.event]].sum()
        size = sum(parameter.transition == transition.name for parameter in fit.layout.parameters)
        if events < _FEW_EVENTS_PER_PARAMETER * size:
            yield Finding("few events", (events, size), transition.name)


def _constraints(fit: LikelihoodFit) -> Iterator[Finding]:
    for position in np.flatnonzero(fit.pinned).tolist():
        yield Finding("pinned", parameter=position)
    for name in dict.fromkeys(c.transition for c in fit.active if c.kind in ("excess", "shape")):
        yield Finding("Weibull cannot rise", transition=name)
    for block in fit.layout.blocks.values():
        lowest = min(
            fit.params[own].min() / np.abs(fit.params[own]).max(initial=1e-300) for own in block.own
        )
        if block.prop.stop > block.prop.start and lowest < -1e-8:
            yield Finding("negative baseline", transition=block.name)


def _other_peaks(fit: LikelihoodFit) -> list[Finding]:
    main = slice(fit.layout.n_main)
    errors = np.sqrt(fit.cov.diagonal()[main])
    found = []
    for rival in fit.rivals:
        drop = fit.llf - rival.point.value * fit.objective.weight_unit
        with np.errstate(all="ignore"):
            params = fit.scaling.to_user(rival.point.x)[0]
        if not (drop < _PLAUSIBLE and np.any(np.abs(params - fit.params)[main] > errors)):
            continue
        if fit.layout.theta is None:
            return [Finding("another peak", (drop,))]
        values = drop, params[fit.layout.theta]
        if not _within_intervals(fit, params[: fit.layout.theta]):
            return [Finding("another peak in theta", values)]
        found.append(Finding("peak within intervals", values))
    return found[:1]


def _within_intervals(fit: LikelihoodFit, coefficients: Array) -> bool:
    """Return whether the 95% intervals along theta's profile hold these coefficients."""
    if fit.sampling_weighted:
        return False
    try:
        ridge = follow_ridge(fit).smoothed(0.0)
    except ProfileError:
        return False
    return bool(np.all(ridge.statistics(coefficients) < 2 * _PLAUSIBLE))
