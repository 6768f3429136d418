"""What every model's standardisation returns, and the joining of its strata."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


@dataclass
class MeanCurve:
    """The weighted mean of some rows' survival curves, at T increasing times.

    Along the first axis of each array come the survival and then the area under it from 0.

    Attributes
    ----------
    values : (2, T)
        From the mean curve's running minimum, within [0, 1].
    raw : (2, T)
        From the mean curve as it is. The rest describe this one.
    by_row : (2, T, rows)
    influence : (2, T, units)
        Through the fit, with the rows and their weights held fixed.
    """

    values: np.ndarray
    raw: np.ndarray
    by_row: np.ndarray
    influence: np.ndarray


class Path(NamedTuple):
    """A curve that is straight between its ``edges``, which start at 0, and may jump at them."""

    edges: np.ndarray
    before: np.ndarray
    after: np.ndarray


def each_stratum(strata: np.ndarray) -> Iterator[tuple[int, np.ndarray | slice]]:
    """Yield each stratum that occurs, with the places of its rows."""
    if not np.ptp(strata):
        yield int(strata[0]), slice(None)
        return
    order = np.argsort(strata, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(strata[order])) + 1):
        yield int(strata[rows[0]]), rows


def summed(paths: list[Path]) -> Path:
    """Add curves that end at the same time, at a cost that is linear in all their edges."""
    if len(paths) == 1:
        return paths[0]
    edges = np.unique(np.concatenate([path.edges for path in paths]))
    jumps, turns = np.zeros((2, len(edges)))
    for path in paths:
        places = np.searchsorted(edges, path.edges)
        slopes = (path.before[1:] - path.after[:-1]) / np.diff(path.edges)
        jumps[places] += path.after - path.before
        turns[places[:-1]] += np.diff(slopes, prepend=0.0)
    start = sum(path.before[0] for path in paths)
    after = start + np.cumsum(jumps + np.r_[0.0, np.cumsum(turns)[:-1] * np.diff(edges)])
    return Path(edges, after - jumps, after)


def mean_curve(
    paths: list[Path], times: np.ndarray, by_row: np.ndarray, influence: np.ndarray
) -> MeanCurve:
    """Read the sum of the strata's weighted curves at ``times``, which are among their edges."""
    path = summed(paths)
    places, widths = np.searchsorted(path.edges, times), np.diff(path.edges)

    def read(before: np.ndarray, after: np.ndarray) -> np.ndarray:
        area = np.r_[0.0, np.cumsum(widths * (after[:-1] + before[1:]) / 2)]
        return np.array([after[places], area[places]])

    corners = np.column_stack([path.before, path.after]).ravel()
    lowest = np.clip(np.minimum.accumulate(corners), 0.0, 1.0)
    values = read(lowest[0::2], lowest[1::2])
    return MeanCurve(values, read(path.before, path.after), by_row, influence)
