"""Effects as curves, standardised curves, and calibration."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .axes import TimeAxis, band, colour, curve, legend, literal, panels, plain_log_ticks

# For each title: the rows of a ``summary_frame``, their unit, and whether they are log ratios.
Panels = Mapping[str, tuple[pd.DataFrame, str, bool]]


def _lines(frame: pd.DataFrame, is_ratio: bool = False) -> np.ndarray:
    values = frame[["estimate", "ci_lower", "ci_upper"]].to_numpy(dtype=float).T
    return np.exp(np.minimum(values, 700)) if is_ratio else values


def _band(axis: Any, along: np.ndarray, lines: np.ndarray, label: str | None = None) -> None:
    band(axis, curve(axis, along, lines[0], label), along, lines[1], lines[2])


def effect_curves(parts: Panels, along: str, ax: Any) -> Any:
    """Draw each panel's effects against the values in its index."""
    figure, axes = panels(ax, len(parts))
    for axis, (title, (frame, unit, is_ratio)) in zip(axes, parts.items(), strict=True):
        frame = frame.sort_index()
        axis.axhline(float(is_ratio), color="0.6", linewidth=0.8)
        _band(axis, frame.index.to_numpy(dtype=float), _lines(frame, is_ratio))
        ylabel = textwrap.fill(unit, 32, break_on_hyphens=False)
        axis.set(title=literal(title), xlabel=literal(along), ylabel=ylabel)
        if is_ratio:
            axis.set_yscale("log")
            plain_log_ticks(axis.yaxis, axis.get_ylim())
    return figure


def standardised_curves(
    curves: Mapping[str, pd.DataFrame], time: TimeAxis, ylabel: str, ax: Any
) -> Any:
    """Draw each curve, whose index is the time, with its band."""
    figure, (axis,) = panels(ax)
    for label, frame in curves.items():
        _band(axis, frame.index.to_numpy(dtype=float), _lines(frame), label)
    axis.set_ylabel(literal(ylabel))
    time.apply(axis)
    axis.set_ylim(bottom=min(0, axis.dataLim.y0))
    legend(axis)
    return figure


def calibration_plot(frame: pd.DataFrame, what: str, ax: Any) -> Any:
    """Draw each group's observed risk, with its interval, against the expected one."""
    figure, (axis,) = panels(ax)
    expected = frame["expected"].to_numpy()
    top = min(1.0, 1.05 * np.nanmax(frame[["expected", "ci_upper"]].to_numpy()))
    axis.plot([0, top], [0, top], color="0.6", linewidth=0.8)
    (points,) = axis.plot(
        expected, frame["observed"].to_numpy(), "o", ms=5, c=colour(0), clip_on=False
    )
    axis.vlines(expected, frame["ci_lower"], frame["ci_upper"], color=points.get_color())
    axis.set(xlim=(0, top), ylim=(0, top), aspect="equal")
    axis.set(xlabel=literal(f"Expected {what}"), ylabel=literal(f"Observed {what}"))
    return figure
