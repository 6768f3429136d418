"""Find or make the axes to draw on. matplotlib is loaded here, and only when something is drawn."""

from __future__ import annotations

from typing import Any

import numpy as np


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
