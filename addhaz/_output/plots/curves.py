"""Curves over time, with their intervals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .axes import legend, literal, panels


def curve_panels(
    predictions: Mapping[str, tuple[pd.DataFrame, Sequence[np.ndarray] | None]],
    labels: Sequence[str],
    xlabel: str,
    ylabel: str,
    ax: Any,
) -> Any:
    """Draw a curve for each column of each prediction, with any limits, under its title.

    The predictions get a panel each, unless the user gave one set of axes for them all.
    """
    together = ax is not None and np.size(ax) == 1 and len(predictions) > 1
    figure, axes = panels(ax, 1 if together else len(predictions))
    for i, (title, (predicted, limits)) in enumerate(predictions.items()):
        axis = axes[0 if together else i]
        names = (
            [f"{title}: {n}" if len(labels) > 1 else title for n in labels] if together else labels
        )
        order = np.argsort(predicted.index.to_numpy())
        times, values = predicted.index.to_numpy()[order], predicted.to_numpy()
        for j, name in enumerate(names):
            (line,) = axis.plot(times, values[order, j], label=literal(name))
            if limits is not None:
                lower, upper = (limit[order, j] for limit in limits)
                axis.fill_between(times, lower, upper, color=line.get_color(), alpha=0.18, lw=0)
        axis.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
        if title and not together:
            axis.set_title(literal(title))
    emptiest = min(axes, key=lambda axis: axis.get_ylim()[1])
    top = max(axis.get_ylim()[1] for axis in axes)
    if ylabel == "Survival":
        # Net survival can pass 1.
        top = max(1.0, *(axis.dataLim.y1 for axis in axes)) + 0.02
    for axis in axes:
        axis.set_xlim(left=0)
        # Probabilities share a scale; hazards can differ a hundredfold, and be negative.
        if ylabel == "Hazard":
            axis.set_ylim(bottom=min(0, axis.dataLim.y0))
        else:
            axis.set_ylim(0, top)
    if 1 < len(emptiest.lines) <= 12:
        legend(emptiest)
    return figure


def coefficient_curves(
    values: pd.DataFrame,
    pointwise: pd.DataFrame | None,
    band: pd.DataFrame | None,
    level: str,
    xlabel: str,
    ax: Any,
) -> Any:
    """Draw a panel for each column; the intervals have a lower and an upper column for each."""
    figure, axes = panels(ax, values.shape[1])
    times = values.index.to_numpy()
    for axis, name in zip(axes, values.columns, strict=True):
        axis.axhline(0, color="0.6", linewidth=0.8)
        (line,) = axis.plot(times, values[name].to_numpy())
        colour = line.get_color()
        if pointwise is not None:
            lower, upper = pointwise[name].to_numpy().T
            axis.fill_between(
                times,
                lower,
                upper,
                color=colour,
                alpha=0.2,
                linewidth=0,
                label=f"{level} pointwise",
            )
        if band is not None:
            lines = axis.plot(times, band[name].to_numpy(), "--", color=colour, linewidth=0.8)
            lines[0].set_label(f"{level} simultaneous")
        axis.set(title=literal(name), xlabel=literal(xlabel), ylabel="Cumulative coefficient")
    if pointwise is not None:
        legend(axes[0], fontsize="small")
    return figure
