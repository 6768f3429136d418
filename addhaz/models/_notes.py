"""Notes that models on different engines share."""

from __future__ import annotations

import numpy as np

from .._base.record import Note, caution
from .._engines.risk_sets.grid import Grid


def empty_risk_sets(grid: Grid, at_risk: np.ndarray) -> list[Note]:
    """Say where delayed entry leaves the risk set empty."""
    empty = np.flatnonzero((at_risk == 0) & (grid.right > grid.left))
    if not len(empty):
        return []
    text = (
        f"Nobody is at risk{' in a stratum' * (len(grid.offsets) > 2)} from "
        f"{grid.left[empty[0]]:g} to {grid.right[empty[0]]:g}"
        f"{' and in other spans' * (len(empty) > 1)}. Predicted curves leave out the hazard there."
    )
    return [caution(text)]
