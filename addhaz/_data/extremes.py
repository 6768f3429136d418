"""Covariate values so far from the rest that they can defeat a fit."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .columns import rows
from .sample import Block, Sample

# In units of the range of the middle half of a column's distinct values.
_FAR = 1e4


def extreme_value(sample: Sample, blocks: Iterable[Block], harm: str) -> str | None:
    """Name the first column that has such a value. It sorts each column, so ask only at need."""
    for block in blocks:
        for name, values in zip(block.names, block.values.T, strict=True):
            low, high = np.quantile(np.unique(values), [0.25, 0.75], method="nearest")
            far = np.maximum(values - high, low - values) > _FAR * (high - low)
            if high > low and far.any():
                return (
                    f"{name!r} is extreme in {rows(sample.index, far)}, as far as "
                    f"{values[far][np.abs(values[far]).argmax()]:.6g}, which {harm}. If it is a "
                    "code for a missing value, set it to NaN; if not, transform the covariate."
                )
    return None
