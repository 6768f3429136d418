"""Plots of the frailty models: their states, their frailties, and their fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .axes import TimeAxis, colour, literal, panels

_COLOURS = ("#deebf7", "#fdae6b", "#969696", "#404040")
# Dashes mark the fitted curves, so in greyscale it takes markers to tell the groups apart.
_MARKERS = "os^Dv<>"


def stacked_states(
    states: Mapping[str, pd.DataFrame], labels: Sequence[str], time: TimeAxis, ax: Any
) -> Any:
    """Draw a panel for each column, with the states stacked to one."""
    figure, axes = panels(ax, len(labels))
    frames = [frame.sort_index() for frame in states.values()]
    times = frames[0].index.to_numpy()
    names = [name.replace("_", " ") for name in states]
    for j, (axis, label) in enumerate(zip(axes, labels, strict=True)):
        shares = np.array([frame.iloc[:, j].to_numpy() for frame in frames])
        # The states can end at different times, and part of a stack would mislead.
        known = ~np.isnan(shares).any(axis=0)
        if known.any():
            axis.stackplot(times[known], shares[:, known], labels=names, colors=_COLOURS)
        axis.set(
            title=literal(label) * (len(labels) > 1),
            ylabel="Probability",
            ylim=(0, 1),
        )
        axis.margins(x=0)
        time.apply(axis)
    handles, names = axes[0].get_legend_handles_labels()
    axes[0].legend(handles[::-1], names[::-1], loc="lower left", fontsize="small")
    return figure


def caterpillar(frame: pd.DataFrame, units: str, ax: Any) -> Any:
    """Draw posterior frailties in increasing order."""
    figure, (axis,) = panels(ax)
    frame = frame.sort_values("frailty")
    ranks = np.arange(1, len(frame) + 1)
    (line,) = axis.plot(ranks, frame["frailty"].to_numpy(), color=colour(0))
    axis.vlines(ranks, frame["lower"], frame["upper"], color=line.get_color(), alpha=0.15)
    axis.axhline(1, color="0.6", linewidth=0.8)
    axis.set(xlabel=f"{units}, from the least frail", ylabel="Posterior frailty")
    return figure


def fitted_over_observed(
    fitted: Sequence[pd.DataFrame],
    observed: Sequence[pd.DataFrame],
    labels: Sequence[str],
    time: TimeAxis,
    ax: Any,
) -> Any:
    """Draw a panel for each column, with every group's fitted curve over its observed steps."""
    figure, axes = panels(ax, fitted[0].shape[1])
    for axis, name in zip(axes, fitted[0].columns, strict=True):
        for j, (smooth, steps, label) in enumerate(zip(fitted, observed, labels, strict=True)):
            prefix = f"{literal(label)}: " * bool(label)
            (line,) = axis.plot(
                steps.index, steps[name], drawstyle="steps-post", alpha=0.55, linewidth=1,
                label=f"{prefix}observed", color=colour(j),
            )  # fmt: skip
            axis.plot(
                smooth.index, smooth[name], "--", c=line.get_color(), label=f"{prefix}fitted",
                marker=_MARKERS[j % len(_MARKERS)], markevery=0.2, markersize=4,
            )  # fmt: skip
        axis.set_ylabel(name.replace("_", " ").capitalize())
        time.apply(axis)
        axis.set_ylim(bottom=0)
    axes[0].legend(
        axes[0].lines[1::2],
        [literal(label) or "all" for label in labels],
        title="Dashes: fitted. Steps: observed.",
        frameon=False,
        fontsize="small",
        title_fontsize="small",
    )
    return figure
