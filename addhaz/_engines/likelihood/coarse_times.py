"""Event times that lie on a grid, and the same times spread over the intervals before them."""

from __future__ import annotations

import numpy as np

from .curves import Array

#: How far back through its interval each copy of a row is moved.
SHARES = np.array([1, 3, 5, 7]) / 8
# Below this chance that two events are tied, a grid is too fine for a baseline to notice. Over a
# few years of follow-up it is about 0.02 for months, 0.004 for weeks and 0.0006 for days.
_TIED = 0.002


def grid_step(times: Array, events: Array, counts: Array) -> float:
    """Return the usual step up to an event time, or 0 unless the times may have been rounded up."""
    used = events & (counts > 0)
    if not used.any() or times[used].min() <= 0:
        return 0.0
    # Ten digits, so that times are tied however they were converted from other units.
    scale = times[used].max()
    distinct, places = np.unique(np.round(times[used] / scale, 10), return_inverse=True)
    tied = np.bincount(places, counts[used])
    pairs, total = tied * (tied - 1), tied.sum()
    if pairs.sum() <= _TIED * total * (total - 1) or tied[tied > 1].sum() < total / 2:
        return 0.0
    # The median over tied pairs: where events are sparse, most points of the grid are empty.
    steps = np.diff(distinct, prepend=0.0) * scale
    order = np.argsort(steps)
    step = steps[order[np.searchsorted(pairs[order].cumsum(), pairs.sum() / 2)]]
    # Counts tie continuous times too, but leave their steps all different.
    multiples = steps / step
    regular = np.abs(multiples - np.maximum(np.rint(multiples), 1)) < 0.1
    return float(step) if tied[regular].sum() > total / 2 else 0.0


def spread(times: Array, events: Array, step: float, earliest: Array | float = 0.0) -> Array:
    """Return a copy of `times` for each of `SHARES`, end to end, with the events moved back."""
    room = np.where(events, np.clip(times - earliest, 0, step), 0.0)
    return (times - SHARES[:, None] * room).ravel()
