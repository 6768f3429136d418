"""Sentences on estimates that the constraints, or the rounding of times, have moved."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..._engines import likelihood as engine
from ..._output.summary import number
from ..._support.options import listing

# Least squares differs from the likelihood by chance too. So the gap must be two standard errors,
# or one if the effect has also been halved.
_FAR, _FAR_IF_HALVED = 2.0, 1.0
# A bias of this many standard errors takes a 95% interval's coverage to 93%.
_BY_ROUNDING = 0.4


def _errors(fit: engine.LikelihoodFit) -> np.ndarray:
    """Return standard errors that do not depend on the scale of any sampling weights."""
    cov = fit.sandwich() if fit.sampling_weighted else fit.cov
    return np.sqrt(cov.diagonal()[: fit.layout.n_main])


def moved_by_constraints(fit: engine.LikelihoodFit, names: Sequence[str]) -> list[str]:
    """Name the additive coefficients that lie far from their unconstrained estimates."""
    free, main = engine.least_squares(fit), slice(fit.layout.n_main)
    params = np.where(fit.pinned & (np.abs(fit.solution.point.x) < 1e-10), 0.0, fit.params)[main]
    gap, errors = np.abs(free.params - params), np.maximum(_errors(fit), free.bse)
    far = gap > np.where(np.abs(params) < np.abs(free.params) / 2, _FAR_IF_HALVED, _FAR) * errors
    if not far.any():
        return []
    moves = "; ".join(
        f"{names[j]!r} is {number(params[j])}, where unconstrained least squares gives "
        f"{number(free.params[j])} (standard error {number(free.bse[j])})"
        for j in np.flatnonzero(far).tolist()
    )
    stiff = fit.transitions[0].baselines[0].kind in ("exponential", "weibull")
    return [
        f"Keeping the hazard non-negative has moved estimates, so their intervals may miss: "
        f"{moves}, per unit of person-time. A constant excess risk does not fit where the hazard "
        "is near 0. Move such a term into prop(), or report least squares from AdditiveHazards."
        + " A baseline of the wrong shape can do the same, so try baseline='spline' too."
        * stiff
    ]


def moved_by_rounding(
    fit: engine.LikelihoodFit,
    names: Sequence[str],
    steps: Mapping[str, float],
    refit: Callable[[], engine.LikelihoodFit],
    at_visits: bool,
) -> list[str]:
    """Name the estimates that change when times on a grid are spread over their intervals.

    ``steps`` has the grid of each column that lies on one, and ``refit`` fits the spread times.
    ``at_visits`` says that an illness is dated more coarsely than death.
    """
    if not steps:
        return []
    try:
        other = refit()
    except ValueError:
        return []
    if not other.converged:
        return []
    main = slice(fit.layout.n_main)
    errors = np.fmin(_errors(fit), _errors(other))
    far = np.abs(other.params[main] - fit.params[main]) > _BY_ROUNDING * errors
    if not far.any():
        return []
    grids = " and ".join(f"{label!r} (steps of {step:.4g})" for label, step in steps.items())
    remedy = (
        "Move each event back to a time drawn uniformly from the interval in which it happened, "
        "and refit."
    )
    if at_visits:
        remedy = (
            "Give the time at which each subject was last seen free of illness, as last_free= in "
            "SemiCompeting(), and refit."
        )
    elif fit.layout.theta is None and len(fit.transitions) == 1:
        remedy += ' Or give those intervals, as Surv(left, right, type="interval2").'
    return [
        f"The event times in {grids} lie on a grid. If they were rounded up, or dated at the visit "
        f"that found the event, that distorts the fit, most clearly "
        f"{listing(np.array(names)[far], 20)}. {remedy}"
    ]
