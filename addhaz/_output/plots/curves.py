"""Curves over time, with their intervals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .axes import TimeAxis, band, curve, legend, literal, outcome_title, panels


def curve_panels(
    predictions: Mapping[str, tuple[pd.DataFrame, Sequence[np.ndarray] | None]],
    labels: Sequence[str],
    time: TimeAxis,
    ylabel: str,
    ax: Any,
) -> Any:
    """Draw a curve for each column of each prediction, with any limits, under its title.

    The predictions get a panel each, unless the user gave one set of axes for them all.
    """
    together = ax is not None and np.size(ax) == 1 and len(predictions) > 1
    figure, axes = panels(ax, 1 if together else len(predictions))
    for i, (title, (predicted, limits)) in enumerate(predictions.items()):
        axis, title = axes[0 if together else i], outcome_title(title)
        names = (
            [f"{title}: {n}" if len(labels) > 1 else title for n in labels] if together else labels
        )
        order = np.argsort(predicted.index.to_numpy())
        times, values = predicted.index.to_numpy()[order], predicted.to_numpy()
        for j, name in enumerate(names):
            line = curve(axis, times, values[order, j], name)
            if limits is not None:
                band(axis, line, times, *(limit[order, j] for limit in limits))
        axis.set_ylabel(literal(ylabel))
        if title and not together:
            axis.set_title(literal(title))
    emptiest = min(axes, key=lambda axis: axis.get_ylim()[1])
    top = max(axis.get_ylim()[1] for axis in axes)
    if ylabel == "Survival":
        # Net survival can pass 1.
        top = max(1.0, *(axis.dataLim.y1 for axis in axes)) + 0.02
    for axis in axes:
        time.apply(axis)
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
    uniform: pd.DataFrame | None,
    titles: Sequence[str],
    level: str,
    time: TimeAxis,
    ax: Any,
) -> Any:
    """Draw a panel for each column; the intervals have a lower and an upper column for each."""
    figure, axes = panels(ax, values.shape[1])
    times = values.index.to_numpy()
    for axis, name, title in zip(axes, values.columns, titles, strict=True):
        axis.axhline(0, color="0.6", linewidth=0.8)
        line = curve(axis, times, values[name].to_numpy())
        if pointwise is not None:
            lower, upper = pointwise[name].to_numpy().T
            band(axis, line, times, lower, upper, f"{level} pointwise")
        if uniform is not None:
            limits = uniform[name].to_numpy()
            lines = axis.plot(times, limits, "--", color=line.get_color(), linewidth=0.8)
            lines[0].set_label(f"{level} simultaneous")
        axis.set(title=literal(title), ylabel="Cumulative coefficient")
        time.apply(axis)
    if pointwise is not None:
        legend(axes[0], fontsize="small")
    return figure
