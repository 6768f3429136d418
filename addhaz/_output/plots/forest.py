"""The forest plot."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .axes import literal, panels


def forest(frame: pd.DataFrame, label: str, ax: Any) -> Any:
    """Draw the rows of a ``summary_frame`` from the top down."""
    figure, (axis,) = panels(ax, height=1.2 + 0.35 * len(frame))
    places = np.arange(len(frame))
    axis.axvline(0, color="0.6", linewidth=0.8)
    (points,) = axis.plot(frame["coef"].to_numpy(), places, "s", markersize=5)
    axis.hlines(places, frame["ci_lower"], frame["ci_upper"], color=points.get_color())
    axis.set_yticks(places, [literal(name) for name in frame.index])
    axis.set_ylim(len(frame) - 0.5, -0.5)
    axis.set_xlabel(label)
    return figure
