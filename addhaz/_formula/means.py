"""The design's row for the average subject, placed in each stratum in turn."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._data.sample import Sample
from .coding import Coding, Product


def means_by_stratum(sample: Sample, mass: np.ndarray) -> dict[str, np.ndarray]:
    """Return each block as (strata, columns), with the covariates at their overall means.

    A column such as ``x:strata(h)[T.b]`` is the mean of x in stratum b, and 0 in the others.
    """
    means = {key: mass @ block.values / mass.sum() for key, block in sample.blocks.items()}
    blocks = {k: np.tile(mean, (len(sample.strata_levels) or 1, 1)) for k, mean in means.items()}
    coding = sample.coding
    if coding is None or not coding.strata:
        return blocks
    # Each product's place in its block, and its means with an axis for each factor.
    tables = []
    for key, products in coding.blocks.items():
        start = 0
        for product in products:
            shape = coding.shape(product)
            place = slice(start, start := start + math.prod(shape))
            tables.append((product, means[key][place].reshape(shape, order="F"), key, place))
    for product, _, key, place in tables:
        rest = [part for part in product if part[0] not in coding.strata]
        if len(rest) == len(product):
            continue
        margin = _margin(rest, [table[:2] for table in tables])
        for row, levels in zip(blocks[key], sample.strata_levels, strict=True):
            row[place] = _in_stratum(coding, product, margin, levels).ravel(order="F")
    return blocks


def _margin(wanted: Product, tables: Sequence[tuple[Product, np.ndarray]]) -> np.ndarray:
    """Return the means of a product, by summing another over its extra factors' indicators."""
    for product, means in tables:
        own = dict(product)
        same = all(k in own and np.array_equal(own[k], c) for k, c in wanted)  # type: ignore[arg-type]
        extra = [c for k, c in product if k not in dict(wanted)]
        if same and all(c is not None and np.array_equal(c, np.eye(len(c))) for c in extra):
            keys = list(own)
            return np.einsum(means, list(range(len(keys))), [keys.index(k) for k, _ in wanted])
    raise ValueError(
        "The mean of a term that interacts with the strata cannot be found from this model. "
        "Draw predict_cumulative_hazard for rows of your own."
    )


def _in_stratum(
    coding: Coding, product: Product, margin: np.ndarray, levels: Sequence[object]
) -> np.ndarray:
    """Multiply the means of a product's other factors by one stratum's contrasts."""
    for axis, (key, contrast) in enumerate(product):
        if key in coding.strata and contrast is not None:
            code = (coding.factors[key].levels or []).index(levels[coding.strata.index(key)])
            margin = np.moveaxis(np.multiply.outer(contrast[code], margin), 0, axis)
    return margin
