"""Find the levels of factors, and the cells of their interactions, that have too few events.

The levels are read from the design matrix, so that arrays and formulas are treated alike.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._data.sample import Block, Sample

ENOUGH = 5
_PROBES = 512


@dataclass
class Outcome:
    """The rows that end in one cause or transition, and the blocks of terms that explain it."""

    label: str
    failed: np.ndarray
    blocks: list[str]
    at_risk: np.ndarray | None = None


@dataclass
class _Grouping:
    """The columns whose distinct rows are the levels of a term, of which there are ``most``."""

    columns: list[int]
    most: int
    # Each factor that has a main effect: its name, columns, contrast matrix and levels.
    factors: list[tuple[str, list[int], np.ndarray, list]]


def thin_levels(sample: Sample, outcome: Outcome) -> dict[str, int]:
    """Return the events of each level that has rows, but fewer than ``ENOUGH`` events."""
    events = outcome.failed.nonzero()[0]
    probe = events[:: len(events) // _PROBES + 1]
    rows = slice(None) if outcome.at_risk is None else outcome.at_risk
    found: dict[str, int] = {}
    for key in outcome.blocks:
        block = sample.blocks[key]
        if not len(probe) or not block.names or key == "offset":
            continue
        some = block.values[probe]
        named: set[int] = set()
        for grouping in _groupings(sample, key, some):
            columns = grouping.columns
            # A thin level makes its cells thin too, and a few events clear most terms.
            if named.intersection(columns) or _ample(some[:, columns], grouping.most):
                continue
            values = block.values[:, columns][rows]
            codes = pd.factorize(_keys(values))[0]
            if codes.max() >= grouping.most:
                continue
            copies = 1 if sample.freq_weights is None else sample.freq_weights
            totals = np.bincount(codes, (outcome.failed * copies)[rows])
            for code in (totals < ENOUGH).nonzero()[0]:
                row = dict(zip(columns, values[np.argmax(codes == code)], strict=True))
                found[_describe(row, grouping, block)] = int(totals[code])
                named.update(columns)
    return found


def _keys(values: np.ndarray) -> np.ndarray:
    """Return a number for each row, which only equal rows share."""
    out = values[:, 0]
    for j in range(1, values.shape[1]):
        # No combination of the sines of whole numbers, with weights like a contrast's, is zero.
        out = out + values[:, j] * math.sin(j)
    return out


def _ample(values: np.ndarray, most: int) -> bool:
    """Say whether these events are enough for every level, or show that there are no levels."""
    counts = Counter(_keys(values).tolist()).values()
    return len(counts) > most or (len(counts) == most and min(counts) >= ENOUGH)


def _groupings(sample: Sample, key: str, some: np.ndarray) -> Iterator[_Grouping]:
    """Yield the terms that may have a thin level among ``some`` events, main effects first."""
    terms = sample.blocks[key].terms
    # Each column's two extremes, and the fifth value from each end.
    places = 0, ENOUGH - 1, len(some) - ENOUGH, len(some) - 1
    ends = np.sort(some, axis=0).take(places, axis=0, mode="clip").T.tolist()
    products = _products(sample, key)
    # Factors and interactions; every other column stands alone.
    coded = {
        name: len(own)
        for name, own in products.items()
        if len(own) > 1 or next(iter(own.values())) is not None
    }
    run: list[int] = []
    for name, columns in terms.items():
        if name in coded:
            continue
        for j in columns:
            low, fifth, fifth_last, high = ends[j]
            if fifth >= fifth_last and fifth in (low, high):
                yield _Grouping([j], 2, [])
            # Neighbouring indicators that never overlap are a factor that the user coded.
            if (low, high) == (0, 1):
                if run and (j != run[-1] + 1 or (some[:, j] @ some[:, run]).any()):
                    yield from [_Grouping(run, len(run) + 1, [])] * (len(run) > 1)
                    run = []
                run.append(j)
    yield from [_Grouping(run, len(run) + 1, [])] * (len(run) > 1)
    for name in sorted(coded, key=coded.__getitem__):
        yield _cells(sample, key, products, name)


def _products(sample: Sample, key: str) -> dict[str, dict[str, np.ndarray | None]]:
    """Return the factors of each term of a formula, with their contrasts (None if numeric)."""
    if sample.coding is None:
        return {}
    products, start = iter(sample.coding.blocks[key]), 0
    out: dict[str, dict[str, np.ndarray | None]] = {}
    for name, columns in sample.blocks[key].terms.items():
        out[name] = {}
        while start <= columns[-1]:
            product = next(products)
            start += 1 if len(columns) == 1 else math.prod(sample.coding.shape(product))
            out[name].update(product)
    return out


def _cells(
    sample: Sample, key: str, products: Mapping[str, Mapping[str, np.ndarray | None]], name: str
) -> _Grouping:
    """Return the cells of a term, which its own columns and those of its margins tell apart."""
    assert sample.coding is not None
    terms, own = sample.blocks[key].terms, products[name]
    levels = {k: sample.coding.factors[k].levels or [] for k in own}
    within = [other for other in terms if products[other].keys() <= own.keys()]
    factors = [
        (other, terms[other], contrast, levels[k])
        for other in within
        for k, contrast in products[other].items()
        if len(products[other]) == 1 and contrast is not None
    ]
    most = math.prod(len(known) or 2 for known in levels.values())
    return _Grouping([j for other in within for j in terms[other]], most, factors)


def _describe(row: Mapping[int, float], grouping: _Grouping, block: Block) -> str:
    """Name the level that a row of the design stands for."""
    parts, left = [], dict(row)
    for name, columns, contrast, levels in grouping.factors:
        coded = [left.pop(j) for j in columns]
        parts.append(f"{name} = {levels[np.abs(contrast - coded).sum(axis=1).argmin()]}")
    # Products say nothing more where their factors have been named.
    plain = [j for j in left if ":" not in block.names[j]]
    if len(parts) + len(plain) < min(2, len(row)) and left:
        plain = [j for j in left if left[j] or j in plain] or list(left)
    parts += [f"{block.names[j]} = {left[j]:g}" for j in plain or ([] if parts else left)]
    return " and ".join(parts)
