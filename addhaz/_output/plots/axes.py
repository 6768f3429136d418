"""Find or make the axes to draw on. matplotlib is loaded here, and only when something is drawn."""

from __future__ import annotations

import re
import weakref
from typing import Any, NamedTuple

import numpy as np

_UNLABELLED = re.compile(r"_(child\d+|line\d+|nolegend_?)")
#: In inches. Shrunk to a journal's column, ten-point type is still seven points high.
SIZE = (4.8, 3.4)
_PANEL = (3.3, 2.8)
# From Okabe and Ito's palette for colour-blind readers, in an order that also differs in greyscale.
_COLOURS = ("#0072B2", "#D55E00", "#000000", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5)), (0, (8, 2)), (0, (2, 1, 2, 3)))
_LONG_DASHES = ("-", (0, (4, 1.5)), (0, (5, 1.5, 1, 1.5)), (0, (10, 2)), (0, (8, 1.5, 3, 1.5)))
_CURVES: weakref.WeakSet[Any] = weakref.WeakSet()


class TimeAxis(NamedTuple):
    """What the axis of time is called, and where follow-up starts."""

    label: str
    start: float = 0.0

    def named(self, xlabel: str | None, time_unit: str | None) -> TimeAxis:
        """Return it with the user's label and unit."""
        label = self.label if xlabel is None else str(xlabel)
        unit = "" if time_unit is None else f"{str(time_unit).removesuffix('s')}s"
        if xlabel is None and unit and f"{label.removesuffix('s')}s".lower() == unit.lower():
            # A column named after its unit would give "years (years)".
            label = "Time"
        return self._replace(label=f"{label} ({unit})" if label and unit else label or unit)

    def apply(self, axis: Any) -> None:
        """Label some axes that have been drawn on, and start them."""
        axis.set_xlabel(literal(self.label))
        axis.set_xlim(left=self.start if self.start < axis.get_xlim()[1] else 0)


def panels(
    ax: Any, count: int = 1, size: tuple[float, float] | None = None, columns: int | None = None
) -> tuple[Any, list[Any]]:
    """Return the figure and ``count`` axes: the user's, or new ones of this ``size`` each."""
    if ax is not None:
        axes = list(np.ravel(ax))
        if len(axes) < count:
            raise ValueError(
                f"This plot has {count} panels; pass {count} axes, or choose one panel."
            )
        return axes[0].figure.figure, axes[:count]
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError(
            "Plots need matplotlib. Install it with: pip install matplotlib"
        ) from None
    columns = columns or (2 if count == 4 else min(count, 3))
    rows, (width, height) = -(-count // columns), size or (SIZE if count == 1 else _PANEL)
    figure, grid = pyplot.subplots(
        rows, columns, figsize=(width * columns, height * rows), squeeze=False, layout="constrained"
    )
    for spare in grid.flat[count:]:
        spare.remove()
    for axis in grid.flat[:count]:
        axis.spines[["top", "right"]].set_visible(False)
    return figure, list(grid.flat[:count])


def make_room(figure: Any) -> None:
    """Keep text that hangs outside the axes within a figure that the user made."""
    if figure.get_layout_engine() is None:
        figure.set_layout_engine("tight")


def colour(number: int) -> str:
    """Return a curve's colour: from the user's own style, if they have set one."""
    from matplotlib import rcParams, rcParamsDefault

    styled = rcParams["axes.prop_cycle"] != rcParamsDefault["axes.prop_cycle"]
    return f"C{number}" if styled else _COLOURS[number % len(_COLOURS)]


def curve(
    axis: Any, x: Any, y: Any, label: Any = None, number: int | None = None, *, dots: bool = True
) -> Any:
    """Draw a line that differs in both colour and dashes from the curves already on the axes.

    A plot in which a dotted line has a meaning of its own passes ``dots=False``.
    """
    number = sum(line in _CURVES for line in axis.lines) if number is None else number
    dashes = _DASHES if dots else _LONG_DASHES
    style = {"color": colour(number), "linestyle": dashes[number % len(dashes)]}
    label = None if label is None else literal(label)
    (line,) = axis.plot(x, y, label=label, **style)
    _CURVES.add(line)
    return line


def band(axis: Any, line: Any, x: Any, lower: Any, upper: Any, label: str | None = None) -> None:
    """Shade the interval of a line."""
    axis.fill_between(x, lower, upper, color=line.get_color(), alpha=0.16, lw=0, label=label)


def plain_log_ticks(axis: Any, limits: tuple[float, float]) -> None:
    """Label a logarithmic axis 0.5, 1, 2, as papers do, and not in powers of ten."""
    span = limits[1] / limits[0]
    if span < 2.5:
        from matplotlib.ticker import MaxNLocator

        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    else:
        steps = (1,) if span > 100 else (1, 2, 5) if span > 9 else (1, 1.5, 2, 3, 5, 7)
        axis.get_major_locator().set_params(subs=steps)
    axis.set_major_formatter("{x:g}")
    axis.set_ticks([], minor=True)


def outcome_title(outcome: Any) -> str:
    """Name a cause or a transition; a bare number would not say what it is."""
    text = str(outcome)
    if re.fullmatch(r"-?[\d.]+", text):
        return f"Cause {text}"
    return "death after illness" if text == "death_after_illness" else text


def literal(text: Any) -> str:
    """Keep a label as text: matplotlib reads what lies between dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def legend(axis: Any, **options: Any) -> None:
    """Draw the legend of the labelled lines and areas, even if a label starts with ``_``."""
    # matplotlib skips such labels, and gives names of its own in that form to what has no label.
    hidden = [
        line
        for line in axis.lines
        if line.get_label().startswith("_") and not _UNLABELLED.fullmatch(line.get_label())
    ]
    for line in hidden:
        line.set_label(f" {line.get_label()}")
    drawn = axis.legend(**{"frameon": False, **options})
    for line in hidden:
        line.set_label(line.get_label()[1:])
    for text in drawn.get_texts():
        if text.get_text().startswith(" _"):
            text.set_text(text.get_text()[1:])
