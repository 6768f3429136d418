"""The map between user parameters and the unit-free working parameters of the optimiser."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence

import numpy as np

from ..._support.origins import round_origin
from .baselines import Spline
from .curves import Array
from .findings import Finding, UnfitDataError
from .layout import Layout
from .transitions import Transition

# A prop term stays measured from 0 if that multiplies the baseline by less than e to this power.
_NEAR = 10.0


class TransitionScale:
    """The crude rate of one transition and the centres and spreads of its covariates.

    Attributes
    ----------
    rate : float
        Events over time at risk: the unit of the working hazard.
    prop_centres : ndarray, shape (strata, terms)
        Each stratum has a baseline to take up its own centre. That matters for a term such as
        a calendar year in one stratum and 0 in the others.
    """

    def __init__(self, transition: Transition, weights: Array) -> None:
        weights = weights[transition.subject]
        exposure = weights * (transition.stop - transition.entry)
        name = transition.name
        if not weights[transition.event].any() or not exposure.any():
            raise UnfitDataError(Finding("nothing to fit", transition=name))
        self.rate = float(weights @ transition.event / exposure.sum())
        mean, self.additive_spread = _moments(transition, "additive", exposure)
        self.prop_mean, self.prop_spread = _moments(transition, "prop", exposure)
        self.prop_centres = np.tile(self.prop_mean, (len(transition.baselines), 1))
        if len(transition.baselines) > 1 and transition.prop.size:
            stratum, strata = transition.stratum, len(transition.baselines)
            totals = np.maximum(np.bincount(stratum, exposure, strata), 1e-300)
            for j, column in enumerate((transition.prop - self.prop_mean).T):
                self.prop_centres[:, j] += np.bincount(stratum, exposure * column, strata) / totals
            centred = transition.prop - self.prop_centres[stratum]
            self.prop_spread = centred[exposure > 0].std(axis=0)
        # Centring additive terms would change the model unless the baseline can absorb a constant.
        absorbs = not self.prop_spread.size and all(
            isinstance(baseline, Spline) for baseline in transition.baselines
        )
        self.additive_centre = mean if absorbs else np.zeros_like(mean)
        if not absorbs:
            self.additive_spread = np.hypot(mean, self.additive_spread)

    def standardise(self, additive: Array, prop: Array, stratum: int) -> tuple[Array, Array]:
        """Return one stratum's covariates in the working units."""
        additive = (additive - self.additive_centre) / self.additive_spread
        return additive, (prop - self.prop_centres[stratum]) / self.prop_spread


class Scaling:
    """The `TransitionScale` of every transition, and the change of parameters that they imply."""

    def __init__(self, transitions: Sequence[Transition], layout: Layout, weights: Array) -> None:
        self.units = [TransitionScale(transition, weights) for transition in transitions]
        self.layout = layout

    def choices(self, working: Array) -> Iterator[Scaling]:
        """Yield this scaling, then others that measure ever more prop terms from near their means.

        At prop terms of 0, a baseline is ``exp(-a'w)`` times that of a subject with the terms w,
        which a float may be unable to hold. Origins that are round, and the same in all strata,
        come first.
        """
        yield self
        for by_stratum, rounded in (False, True), (True, True), (True, False):
            origins = {}
            for block, units in zip(self.layout.blocks.values(), self.units, strict=True):
                centres, spread = units.prop_centres, units.prop_spread
                centres = centres if by_stratum else np.broadcast_to(units.prop_mean, centres.shape)
                if rounded:
                    far = np.abs(working[block.prop] * centres / spread) > _NEAR
                    centres = far * np.array([list(map(round_origin, c, spread)) for c in centres])
                origins[block.name] = centres
            scaling = copy.copy(self)
            scaling.layout = self.layout.with_origins(origins)
            yield scaling

    def holds(self, working: Array) -> bool:
        """Return whether floats can hold the user parameters, and their variances."""
        with np.errstate(all="ignore"):
            sizes = np.abs(self.to_user(working)[1]).max(axis=1)
        # A variance is a square, so it leaves the range of floats first.
        return bool(np.all((sizes > 1e-140) & (sizes < 1e140)))

    def to_user(self, working: Array) -> tuple[Array, Array]:
        """Return the user parameters and their derivatives in the working ones."""
        user, jacobian = working.copy(), np.eye(working.size)
        for block, units in zip(self.layout.blocks.values(), self.units, strict=True):
            b, a = block.additive, block.prop
            for part, factor in (b, units.rate / units.additive_spread), (a, 1 / units.prop_spread):
                user[part] *= factor
                jacobian[part] *= factor[:, None]
            shift = units.additive_centre / units.additive_spread
            centres = units.prop_centres - block.origins
            for baseline, own, centre in zip(block.baselines, block.own, centres, strict=True):
                log_factor = np.log(units.rate) - centre @ user[a]
                uncentred = working[own] - shift @ working[b]
                user[own], by_own, by_factor = baseline.to_user(uncentred, log_factor)
                jacobian[own, own] = by_own
                jacobian[own, b] = -by_own.sum(axis=1)[:, None] * shift
                jacobian[own, a] = -by_factor[:, None] * centre / units.prop_spread
        return user, jacobian

    def to_working(self, user: Array) -> Array:
        """Return the working parameters."""
        working = user.copy()
        for block, units in zip(self.layout.blocks.values(), self.units, strict=True):
            b, a = block.additive, block.prop
            working[b] *= units.additive_spread / units.rate
            working[a] *= units.prop_spread
            shift = units.additive_centre @ user[b] / units.rate
            centres = units.prop_centres - block.origins
            for baseline, own, centre in zip(block.baselines, block.own, centres, strict=True):
                log_factor = np.log(units.rate) - centre @ user[a]
                working[own] = baseline.to_working(user[own], log_factor) + shift
        return working


def _moments(transition: Transition, role: str, exposure: Array) -> tuple[Array, Array]:
    """Return the means and spreads of covariates, refusing any that the others determine."""
    values = getattr(transition, role)
    if not values.shape[1]:
        return np.empty(0), np.empty(0)
    at_risk = exposure > 0
    values = values if at_risk.all() else values[at_risk]
    # Over person-time, so that splitting or repeating rows leaves the centre where it is.
    mean = exposure[at_risk] @ values / exposure.sum()
    centred = values - values.mean(axis=0)
    spread = np.sqrt(np.einsum("ij,ij->j", centred, centred) / len(values))
    if len(transition.baselines) > 1:
        stratum = transition.stratum[at_risk]
        sizes = np.maximum(np.bincount(stratum), 1)
        for column in centred.T:
            column -= (np.bincount(stratum, column) / sizes)[stratum]
    # Elimination in the order of the columns blames the later of two that repeat each other.
    residual = centred.T @ centred / len(values)
    for j in range(len(mean)):
        if residual[j, j] <= 1e-11 * spread[j] ** 2 + (1e-11 * mean[j]) ** 2:
            raise CollinearTermError(transition.name, role, j)
        residual = residual - residual[:, j, None] * (residual[j] / residual[j, j])
    return mean, spread


class CollinearTermError(ValueError):
    """A covariate cannot be estimated; the attributes let a caller name it.

    Attributes
    ----------
    transition : str
    role : {"additive", "prop"}
    column : int
    """

    def __init__(self, transition: str, role: str, column: int) -> None:
        super().__init__(transition, role, column)
        self.transition, self.role, self.column = transition, role, column
