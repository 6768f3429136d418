"""The forest plot."""

from __future__ import annotations

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .axes import colour, literal, make_room, panels, plain_log_ticks

# In inches: a line of the plot, the axis under it, and the room for a character of a label.
_LINE, _AXIS, _LETTER = 0.26, 1.0, 0.075
# In inches: the width that the axes of a new figure have, and the margins beside their labels.
_WIDTH, _MARGINS = 2.1, 0.3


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
    texts = [_printed(part) for part in parts.values()]
    lines = [line for part in parts.values() for line in part.lines]
    depth = max(sum(1 + bool(line.remark) for line in part.lines) for part in parts.values())
    beside = [text for own in texts for text in own] + [line.remark for line in lines]
    letters = max(len(line.label) for line in lines) + max(map(len, beside))
    size = _WIDTH + _MARGINS + _LETTER * letters, _AXIS + _LINE * depth
    figure, axes = panels(ax, len(parts), size, 1)
    for axis, (title, part), own in zip(axes, parts.items(), texts, strict=True):
        _draw(axis, part, own, f"{100 * (1 - alpha):g}%")
        axis.set_title(literal(title))
        # The width of the user's own axes is not known until their figure is laid out.
        if ax is None and not part.is_ratio:
            _more_ticks(axis, _WIDTH)
    make_room(figure)
    return figure


def _draw(axis: Any, part: Forest, texts: list[str], level: str) -> None:
    steps = np.array([1 + bool(line.remark) for line in part.lines])
    places, shade = steps.cumsum() - steps, colour(0)
    value, lower, upper = _numbers(part)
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
    else:
        from matplotlib.ticker import AutoMinorLocator

        # Unlabelled ticks fit however narrow the axes are.
        axis.xaxis.set_minor_locator(AutoMinorLocator())


def _printed(part: Forest) -> list[str]:
    """Write each estimate with its limits."""
    numbers = _numbers(part).T
    wanted = [_decimals(values, part.is_ratio) for values in numbers]
    # Lines of like precision share their decimals. One on another scale, as an effect per year of
    # age is, would pad the rest with noise; and ratios already share the customary two.
    fixed = [] if part.is_ratio else [count for count in wanted if count is not None]
    alike = [count for count in fixed if abs(count - statistics.median_low(fixed)) <= 1]
    texts = []
    for line, values, count in zip(part.lines, numbers, wanted, strict=True):
        if not np.isfinite(values).all():
            texts.append("Reference" if line.limits is None else "n/a")
            continue
        style = ".2e" if count is None else f".{max(alike) if count in alike else count}f"
        value, lower, upper = (format(v, style).replace("-", "\N{MINUS SIGN}") for v in values)
        texts.append(f"{value} ({lower} to {upper})")
    return texts


def _decimals(values: np.ndarray, is_ratio: bool) -> int | None:
    """Return the decimals that an interval's width warrants, or None if no fixed number suits."""
    if not np.isfinite(values).all():
        return None
    size = min(values[2] - values[1], values[0] if is_ratio else np.inf) or abs(values[0]) or 1.0
    decimals = max(2 * is_ratio, (not is_ratio) - math.floor(math.log10(size / 2)))
    return decimals if decimals < 7 and np.abs(values).max() < 1e6 else None


def _numbers(part: Forest) -> np.ndarray:
    """Return the estimates, the lower limits and the upper ones, on the scale that is shown."""
    values = np.array([[line.value, *(line.limits or (np.nan,) * 2)] for line in part.lines]).T
    return np.exp(np.clip(values, -700, 700)) if part.is_ratio else values


def _more_ticks(axis: Any, inches: float) -> None:
    """Use the finest round ticks whose labels fit; matplotlib leaves narrow axes two or three."""
    from matplotlib.ticker import MaxNLocator

    low, high = axis.get_xlim()
    for bins in range(7, 2, -1):
        locator = MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3)
        ticks = locator.tick_values(low, high)
        step = ticks[1] - ticks[0]
        decimals = len(np.format_float_positional(step, 3, fractional=False).partition(".")[2])
        letters = max(len(f"{tick:.{decimals}f}") for tick in ticks if low <= tick <= high)
        if inches * step / (high - low) >= _LETTER * (letters + 1.5):
            axis.xaxis.set_major_locator(locator)
            return
