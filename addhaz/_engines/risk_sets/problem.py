"""The input of the least-squares engine, and its rows arranged on the grid."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..._support.options import TIE_TOLERANCE
from .grid import Grid, build_grid
from .reordering import centred
from .time_effect import TimeEffect


@dataclass
class Problem:
    """Checked data, in the user's order and units.

    ``status`` is 0 where censored and 1, 2, ... for the causes. ``z`` is (p, rows) and has
    constant effects; ``x`` is (q - 1, rows) and has time-varying ones, beside the intercept.
    Without x each stratum has its own risk sets; with it they share them, and x's curves.
    ``offset`` is a known part of each row's linear predictor.
    """

    time: np.ndarray
    status: np.ndarray
    z: np.ndarray
    x: np.ndarray
    entry: np.ndarray | None = None
    strata: np.ndarray | None = None
    groups: np.ndarray | None = None
    weights: np.ndarray | None = None
    counts: np.ndarray | None = None
    effect: TimeEffect = field(default_factory=TimeEffect)
    tau: float | None = None
    censoring_time: np.ndarray | None = None
    offset: np.ndarray | None = None
    censoring_group: np.ndarray | None = None

    def recounted(self, counts: np.ndarray) -> Problem:
        """Return the data with each row present ``counts`` times, for a refit of the point."""
        keep = counts > 0
        names = ["time", "status", "z", "x", "entry", "strata", "weights"]
        names += ["censoring_time", "censoring_group", "offset"]
        kept = {k: v[..., keep] for k in names if (v := getattr(self, k)) is not None}
        if "strata" in kept:
            kept["strata"] = np.unique(kept["strata"], return_inverse=True)[1]
        return replace(self, groups=None, counts=counts[keep].astype(float), **kept)


@dataclass
class Rows:
    """Rows in order of exit, each at risk in the cells [lo, hi).

    ``z`` is centred, and ``x`` is centred and scaled, with ones as its first row; ``x`` is None
    when it would hold nothing else. ``source`` is each row's place in the problem.
    """

    source: np.ndarray
    lo: np.ndarray
    hi: np.ndarray
    status: np.ndarray
    z: np.ndarray
    x: np.ndarray | None
    # The weight of one copy of the row, and the number of copies.
    weights: np.ndarray | None
    counts: np.ndarray | None
    z_mean: np.ndarray
    # Turns (1, x) in the user's units into the rows of ``x``.
    x_map: np.ndarray
    # Strata that share risk sets: each row's, and how many of x's first rows stand for them.
    level: np.ndarray | None = None
    intercepts: int = 1
    offset: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.source)

    @property
    def mass(self) -> np.ndarray | None:
        """The weight of all copies of each row; None if every one is 1."""
        if self.weights is None or self.counts is None:
            return self.counts if self.weights is None else self.weights
        return self.weights * self.counts

    def leaving_in(self, cells: slice) -> slice:
        """Return the rows that leave in some consecutive cells, such as a stratum's."""
        return slice(*self.hi.searchsorted([cells.start, cells.stop], "right"))

    def take(self, chosen: np.ndarray) -> Rows:
        """Return some of the rows."""
        names = ("source", "lo", "hi", "status", "z", "x", "weights", "counts", "level", "offset")
        parts = {name: getattr(self, name) for name in names}
        return replace(
            self, **{k: v.take(chosen, axis=-1) for k, v in parts.items() if v is not None}
        )


def arrange(problem: Problem) -> tuple[Grid, Rows]:
    """Sort and centre the rows."""
    apart, varying, level, intercepts = problem.strata, problem.x, None, 1
    if problem.strata is not None and len(problem.x):
        apart, level, intercepts = None, problem.strata, int(problem.strata.max()) + 1
        varying = np.vstack([level == np.arange(1, intercepts)[:, None], problem.x])
    grid, order, lo, hi = build_grid(problem.time, problem.entry, apart, problem.tau)
    status = problem.status[order]
    if problem.tau is not None:
        status = status * (problem.time[order] * (1 - TIE_TOLERANCE) <= problem.tau)
    z = np.empty((len(problem.z), len(order)))
    z_mean = centred(problem.z, order, z)
    x, x_map = None, np.eye(len(varying) + 1)
    if len(varying):
        x = np.empty((len(x_map), len(order)))
        x[0] = 1.0
        mean = centred(varying, order, x[1:])
        spread = np.sqrt(np.einsum("ij,ij->i", x[1:], x[1:]) / len(order))
        spread[spread == 0] = 1.0
        x[1:] /= spread[:, None]
        x_map[1:, 0] = -mean
        x_map[1:] /= spread[:, None]
    weights, counts = (None if v is None else v[order] for v in (problem.weights, problem.counts))
    level = None if level is None else level[order]
    offset = None if problem.offset is None else problem.offset[order]
    return grid, Rows(
        order, lo, hi, status, z, x, weights, counts, z_mean, x_map, level, intercepts, offset
    )
