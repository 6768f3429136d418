"""Curves by group, with the numbers at risk, the censorings and a test."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .axes import SIZE, TimeAxis, band, curve, legend, literal, make_room, panels

# In lines of text: from the axis down to the heading of the numbers at risk, and between rows.
_BELOW, _SPACING = 4.6, 1.35


class Steps(NamedTuple):
    """One group's ``estimate`` and limits from each time in the index on, and its censorings."""

    label: str
    table: pd.DataFrame
    censored: np.ndarray


def step_curves(
    groups: Sequence[Steps],
    intervals: bool,
    time: TimeAxis,
    ylabel: str,
    *,
    at_risk: pd.DataFrame | None,
    remark: str,
    ax: Any,
) -> Any:
    """Draw each group's steps. ``at_risk`` has a row for each group, and a column for each tick."""
    below = 0 if at_risk is None else len(groups) + 1.3
    figure, (axis,) = panels(ax, 1, (SIZE[0], SIZE[1] + 0.19 * below))
    for label, table, censored in groups:
        # Both ends of every step are drawn, so that one followed by NaN keeps its length.
        times = np.repeat(table.index.to_numpy(), 2)[1:]
        value, lower, upper = (
            np.repeat(table[name].to_numpy(), 2)[:-1]
            for name in ("estimate", "ci_lower", "ci_upper")
        )
        line = curve(axis, times, value, label)
        if intervals:
            band(axis, line, times, lower, upper)
        if len(censored):
            heights = table["estimate"].to_numpy()[table.index.searchsorted(censored, "right") - 1]
            axis.plot(censored, heights, "|", color=line.get_color(), markersize=6, mew=0.7)
    time.apply(axis)
    falls = ylabel.startswith("Survival")
    top = 1.02 if falls else axis.get_ylim()[1]
    if ylabel.startswith("Hazard"):
        # The limit of a nearly empty interval would flatten everything else.
        top = min(top, 2.5 * max(group.table["estimate"].max() for group in groups) or top)
    axis.set(ylabel=literal(ylabel), ylim=(0, top))
    room = _write_test(axis, groups, remark, falls) if remark else None
    if len(groups) > 1:
        legend(axis, loc="best", bbox_to_anchor=room)
    if at_risk is not None:
        _numbers_at_risk(axis, at_risk)
        make_room(figure)
    return figure


def _write_test(
    axis: Any, groups: Sequence[Steps], text: str, falls: bool
) -> tuple[float, ...] | None:
    """Write in the corner that the curves leave empty, or else above; return the legend's room."""
    (start, end), top = axis.get_xlim(), axis.get_ylim()[1]
    early = pd.concat([g.table["estimate"].loc[: start + 0.65 * (end - start)] for g in groups])
    inside = early.min() > 0.12 if falls else early.max() < 0.85 * top
    height, edge = (1.01, "bottom") if not inside else (0.03, "bottom") if falls else (0.97, "top")
    axis.text(0.03, height, literal(text), transform=axis.transAxes, va=edge)
    return (0, 0.1 * falls, 1, 0.9) if inside else None


def _numbers_at_risk(axis: Any, counts: pd.DataFrame) -> None:
    ticks, size = counts.columns.to_numpy(dtype=float), axis.xaxis.label.get_fontsize()
    axis.set_xticks(ticks)
    axis.set_xlim(*np.sort(np.r_[ticks, axis.get_xlim()])[[0, -1]])
    cells = [[f"{count:,.0f}" for count in row] for row in counts.to_numpy()]
    # The names end clear of the first numbers, which are centred on the axis's start.
    indent = -size * (0.8 + 0.3 * max(len(row[0]) for row in cells))

    def write(text: str, x: float, line: int, shift: float = 0, **style: Any) -> None:
        where = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
        down = -size * (_BELOW + _SPACING * line)
        axis.annotate(text, (x, 0), (shift, down), **where, annotation_clip=False, **style)

    start = axis.get_xlim()[0]
    write("Number at risk", start, 0, indent - 2 * size, ha="left", weight="bold", size=0.9 * size)
    for line, (name, row) in enumerate(zip(counts.index, cells, strict=True), 1):
        write(literal(name), start, line, indent, ha="right", size=0.9 * size)
        for tick, text in zip(ticks, row, strict=True):
            write(text, tick, line, ha="center", size=0.9 * size)


def round_times(start: float, end: float) -> np.ndarray:
    """Return three to eight round times within a span, for the ticks of its axis."""
    unit = 10.0 ** np.floor(np.log10((end - start or 1.0) / 6))
    step = next(k * unit for k in (1, 2, 5, 10) if (end - start) / (k * unit) < 7.5)
    return step * np.arange(np.ceil(start / step), np.floor(end / step) + 1)
