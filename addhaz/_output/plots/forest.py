"""The forest plot."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .axes import colour, literal, make_room, panels, plain_log_ticks

# In inches: a line of the plot, the axis under it, and the room for a character of a label.
_LINE, _AXIS, _LETTER = 0.26, 1.0, 0.075


class ForestLine(NamedTuple):
    """One line. Ratios are given as logs, and a reference level has no limits."""

    label: str
    value: float = 0.0
    limits: tuple[float, float] | None = None
    # Printed on a line of its own after this one, as a group's test is.
    remark: str = ""


class Forest(NamedTuple):
    """The lines of one panel, what their axis measures, and whether that is a ratio."""

    lines: Sequence[ForestLine]
    xlabel: str
    is_ratio: bool


def forests(parts: Mapping[str, Forest], alpha: float, ax: Any) -> Any:
    """Draw each panel under its title, with every estimate and interval printed beside its line."""
    texts = [[_printed(line, part.is_ratio) for line in part.lines] for part in parts.values()]
    lines = [line for part in parts.values() for line in part.lines]
    depth = max(sum(1 + bool(line.remark) for line in part.lines) for part in parts.values())
    beside = [text for own in texts for text in own] + [line.remark for line in lines]
    letters = max(len(line.label) for line in lines) + max(map(len, beside))
    figure, axes = panels(ax, len(parts), (2.1 + _LETTER * letters, _AXIS + _LINE * depth), 1)
    for axis, (title, part), own in zip(axes, parts.items(), texts, strict=True):
        _draw(axis, part, own, f"{100 * (1 - alpha):g}%")
        axis.set_title(literal(title))
    make_room(figure)
    return figure


def _draw(axis: Any, part: Forest, texts: list[str], level: str) -> None:
    steps = np.array([1 + bool(line.remark) for line in part.lines])
    places, shade = steps.cumsum() - steps, colour(0)
    values = np.array([[line.value, *(line.limits or (np.nan,) * 2)] for line in part.lines]).T
    value, lower, upper = np.exp(np.clip(values, -700, 700)) if part.is_ratio else values
    reference = np.array([line.limits is None for line in part.lines])
    axis.axvline(float(part.is_ratio), color="0.6", linewidth=0.8)
    axis.plot(value[~reference], places[~reference], "s", markersize=5, color=shade)
    axis.hlines(places[~reference], lower[~reference], upper[~reference], color=shade)
    if reference.any():
        axis.plot(value[reference], places[reference], "s", markersize=5, color=shade, mfc="white")
    axis.set_yticks(places, [literal(line.label) for line in part.lines])
    axis.tick_params(axis="y", length=0)
    axis.spines["left"].set_visible(False)
    axis.set_ylim(steps.sum() - 0.5, -0.6)
    axis.set_xlabel(literal(part.xlabel), wrap=True)

    def write(text: str, place: float, **style: Any) -> None:
        where = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points"}
        axis.annotate(
            text, (1, place), (6, 0), **where, va="center", annotation_clip=False, **style
        )

    write(f"Estimate ({level} CI)", -1.1, weight="bold", size="small")
    for line, place, text in zip(part.lines, places, texts, strict=True):
        write(text, place)
        if line.remark:
            write(line.remark, place + 0.8, size="small", style="italic")
    if part.is_ratio:
        axis.set_xscale("log")
        plain_log_ticks(axis.xaxis, axis.get_xlim())


def _printed(line: ForestLine, is_ratio: bool) -> str:
    """Write an estimate and its limits to the decimals that the interval's width warrants."""
    if line.limits is None:
        return "Reference"
    values = np.array([line.value, *line.limits])
    values = np.exp(np.clip(values, -700, 700)) if is_ratio else values
    if not np.isfinite(values).all():
        return "n/a"
    size = min(values[2] - values[1], values[0] if is_ratio else np.inf) or abs(values[0]) or 1.0
    decimals = max(2 * is_ratio, (not is_ratio) - math.floor(math.log10(size / 2)))
    style = f".{decimals}f" if decimals < 7 and np.abs(values).max() < 1e6 else ".2e"
    value, lower, upper = (format(v, style).replace("-", "\N{MINUS SIGN}") for v in values)
    return f"{value} ({lower} to {upper})"
