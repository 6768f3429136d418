"""Where each parameter sits in the parameter vector."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .baselines import Baseline
from .curves import Array
from .frailty import POSTERIORS


class Parameter(NamedTuple):
    """What one element of the parameter vector is.

    `role` is "additive", "prop", "theta" or "baseline". `term` is the covariate's column, or the
    baseline parameter's name. `transition` is None for theta; `stratum` is None outside baselines.
    """

    transition: str | None
    role: str
    term: int | str
    stratum: int | None = None


@dataclass(frozen=True, eq=False)
class TransitionLayout:
    """The positions of one transition's parameters; `own` has a slice for each baseline.

    Each baseline describes a subject whose prop terms equal its row of `origins`. That is 0,
    unless a float could not hold such a baseline.
    """

    name: str
    baselines: tuple[Baseline, ...]
    additive: slice
    prop: slice
    own: tuple[slice, ...]
    origins: Array

    def index(self, stratum: int) -> Array:
        """Return the positions of a stratum's baseline, additive and prop parameters."""
        own = self.own[stratum]
        return np.array([*range(own.start, own.stop), *range(self.additive.start, self.prop.stop)])


class Layout:
    """The order of the parameters.

    First each transition's additive and then prop coefficients; then theta, if there is a
    frailty; then each transition's baselines, by stratum.

    Parameters
    ----------
    shapes : sequence of (name, baselines, number of additive terms, number of prop terms)
    frailty : str, bool or None
        The name of the frailty's distribution, if there is one; True is "gamma".

    Attributes
    ----------
    blocks : dict of str to TransitionLayout
    parameters : list of Parameter
    theta : int or None
        The position of the frailty variance.
    n_main : int
        How many parameters precede the baselines.
    size : int
    """

    def __init__(
        self, shapes: Sequence[tuple[str, tuple[Baseline, ...], int, int]], frailty: Any
    ) -> None:
        self.frailty: str | None = "gamma" if frailty is True else frailty or None
        if self.frailty not in POSTERIORS:
            raise ValueError(f"The distribution of the frailty is unknown: {frailty!r}.")
        self.parameters: list[Parameter] = []
        terms = [
            (self._add(name, "additive", range(additive)), self._add(name, "prop", range(prop)))
            for name, _, additive, prop in shapes
        ]
        self.theta = self._add(None, "theta", ["theta"]).start if frailty else None
        self.n_main = len(self.parameters)
        self.blocks: dict[str, TransitionLayout] = {}
        for (name, baselines, _, prop), slices in zip(shapes, terms, strict=True):
            own = tuple(self._add(name, "baseline", b.names, s) for s, b in enumerate(baselines))
            origins = np.zeros((len(own), prop))
            self.blocks[name] = TransitionLayout(name, baselines, *slices, own, origins)
        if len(self.blocks) < len(shapes):
            raise ValueError("Each transition needs a name of its own.")
        self.size = len(self.parameters)

    def with_origins(self, origins: Mapping[str, Any]) -> Layout:
        """Return the layout with each transition's `TransitionLayout.origins` replaced."""
        other = copy.copy(self)
        other.blocks = {
            name: replace(block, origins=np.array(origins[name], dtype=float))
            for name, block in self.blocks.items()
        }
        return other

    def _add(
        self, name: str | None, role: str, terms: Sequence[int | str], stratum: int | None = None
    ) -> slice:
        start = len(self.parameters)
        self.parameters.extend(Parameter(name, role, term, stratum) for term in terms)
        return slice(start, len(self.parameters))
