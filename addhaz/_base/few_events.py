"""Find the levels of factors, and the cells of their interactions, that have too few events.

The levels are read from the design matrix, so that arrays and formulas are treated alike.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._formula import Block, Sample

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
    counts = outcome.failed * (1 if sample.freq_weights is None else sample.freq_weights)
    rows = slice(None) if outcome.at_risk is None else outcome.at_risk
    found: dict[str, int] = {}
    for key in outcome.blocks:
        block = sample.blocks[key]
        if not len(probe) or not block.names:
            continue
        some, named = block.values[probe], set[int]()
        for grouping in _groupings(sample, key, some):
            columns = grouping.columns
            # A thin level makes its cells thin too, and a few events clear most terms.
            if named.intersection(columns) or _ample(some[:, columns], grouping.most):
                continue
            values = block.values[:, columns][rows]
            codes = pd.factorize(_keys(values))[0]
            if codes.max() >= grouping.most:
                continue
            totals = np.bincount(codes, counts[rows])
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
        out = out + values[:, j] * np.sin(j)
    return out


def _ample(values: np.ndarray, most: int) -> bool:
    """Say whether these events are enough for every level, or show that there are no levels."""
    counts = np.unique(_keys(values), return_counts=True)[1]
    return len(counts) > most or (len(counts) == most and counts.min() >= ENOUGH)


def _groupings(sample: Sample, key: str, some: np.ndarray) -> Iterator[_Grouping]:
    """Yield the terms that may have levels, judging by ``some`` rows; main effects come first."""
    block = sample.blocks[key]
    low, high = some.min(axis=0), some.max(axis=0)
    lows, highs = (some == low).sum(axis=0), (some == high).sum(axis=0)
    binary = lows + highs >= len(some)
    doubtful = binary & ((np.minimum(lows, highs) < ENOUGH) | (low == high))
    single = [at[0] for at in block.terms.values() if len(at) == 1 and binary[at[0]]]
    yield from _formula_terms(sample, key, doubtful)
    if sample.coding is None:
        yield from (_Grouping([j], 2, []) for j in single if doubtful[j])
    # Neighbouring indicators that never overlap are a factor that the user coded.
    run: list[int] = []
    for j in [*(j for j in single if low[j] == 0 and high[j] == 1), None]:
        if j is None or (run and (j != run[-1] + 1 or some[:, run][some[:, j] == 1].any())):
            if len(run) > 1:
                yield _Grouping(run, len(run) + 1, [])
            run = []
        run += [] if j is None else [j]


def _formula_terms(sample: Sample, key: str, doubtful: np.ndarray) -> Iterator[_Grouping]:
    if sample.coding is None:
        return
    coding, terms = sample.coding, sample.blocks[key].terms
    products, start = iter(coding.blocks[key]), 0
    parts: dict[str, dict[str, np.ndarray | None]] = {}
    for name, columns in terms.items():
        parts[name] = {}
        while start <= columns[-1]:
            product = next(products)
            start += math.prod(coding.shape(product))
            parts[name].update(product)
    for name, own in sorted(parts.items(), key=lambda item: len(item[1])):
        levels = [coding.factors[k].levels for k in own]
        if levels == [None]:
            yield from (_Grouping([j], 2, []) for j in terms[name] if doubtful[j])
            continue
        within = [other for other in terms if parts[other].keys() <= own.keys()]
        factors = [
            (other, terms[other], contrast, coding.factors[k].levels or [])
            for other in within
            for k, contrast in parts[other].items()
            if len(parts[other]) == 1 and contrast is not None
        ]
        most = math.prod(2 if known is None else len(known) for known in levels)
        yield _Grouping([j for other in within for j in terms[other]], most, factors)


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
