"""Find or make the axes to draw on. matplotlib is loaded here, and only when something is drawn."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

_UNLABELLED = re.compile(r"_(child\d+|line\d+|nolegend_?)")


def panels(ax: Any, count: int = 1, height: float | None = None) -> tuple[Any, list[Any]]:
    """Return the figure and ``count`` axes: the user's, or those of a new figure."""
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
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    size = (6.4, height or 4.2) if count == 1 else (3.8 * columns, 3.2 * rows)
    figure, grid = pyplot.subplots(rows, columns, figsize=size, squeeze=False, layout="constrained")
    for spare in grid.flat[count:]:
        spare.remove()
    for axis in grid.flat[:count]:
        axis.spines[["top", "right"]].set_visible(False)
    return figure, list(grid.flat[:count])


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
