"""Effects as curves or forests, standardised curves, and calibration."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .axes import legend, literal, panels

# For each title: the rows of a ``summary_frame``, their unit, and whether they are log ratios.
Panels = Mapping[str, tuple[pd.DataFrame, str, bool]]


def _lines(frame: pd.DataFrame, is_ratio: bool = False) -> np.ndarray:
    values = frame[["estimate", "ci_lower", "ci_upper"]].to_numpy(dtype=float).T
    return np.exp(np.minimum(values, 700)) if is_ratio else values


def _plain_log_ticks(axis: Any, limits: tuple[float, float]) -> None:
    """Label a logarithmic axis 0.5, 1, 2, as papers do, and not in powers of ten."""
    span = limits[1] / limits[0]
    steps = (1,) if span > 300 else (1, 2, 5) if span > 6 else (1, 1.2, 1.5, 2, 3, 4, 5, 6, 8)
    axis.get_major_locator().set_params(subs=steps)
    axis.set_major_formatter("{x:g}")
    axis.set_ticks([], minor=True)


def _band(axis: Any, along: np.ndarray, lines: np.ndarray, label: str | None = None) -> None:
    (line,) = axis.plot(along, lines[0], label=label)
    axis.fill_between(along, lines[1], lines[2], color=line.get_color(), alpha=0.18, lw=0)


def effect_curves(parts: Panels, along: str, ax: Any) -> Any:
    """Draw each panel's effects against the values in its index."""
    figure, axes = panels(ax, len(parts))
    for axis, (title, (frame, unit, is_ratio)) in zip(axes, parts.items(), strict=True):
        frame = frame.sort_index()
        axis.axhline(float(is_ratio), color="0.6", linewidth=0.8)
        _band(axis, frame.index.to_numpy(dtype=float), _lines(frame, is_ratio))
        axis.set(title=literal(title), xlabel=literal(along), ylabel=textwrap.fill(unit, 32))
        if is_ratio:
            axis.set_yscale("log")
            _plain_log_ticks(axis.yaxis, axis.get_ylim())
    return figure


def effect_forests(parts: Panels, ax: Any) -> Any:
    """Draw each panel's effects from the top down, with the column ``margin`` on their right."""
    height = 1.2 + 0.35 * max(len(frame) for frame, _, _ in parts.values())
    figure, axes = panels(ax, len(parts), height)
    if ax is None and len(parts) > 1:
        rows, columns = axes[0].get_gridspec().get_geometry()
        figure.set_size_inches(5.2 * columns, height * rows)
    for axis, (title, (frame, unit, is_ratio)) in zip(axes, parts.items(), strict=True):
        places, (estimate, lower, upper) = np.arange(len(frame)), _lines(frame, is_ratio)
        axis.axvline(float(is_ratio), color="0.6", linewidth=0.8)
        (points,) = axis.plot(estimate, places, "s", markersize=5)
        axis.hlines(places, lower, upper, color=points.get_color())
        axis.set_yticks(places, [literal(name) for name in frame.index])
        axis.set(title=literal(title), xlabel=unit, ylim=(len(frame) - 0.5, -0.5))
        for place, text in enumerate(frame["margin"]):
            if text:
                where = axis.get_yaxis_transform()
                axis.text(1.02, place, text, transform=where, va="center", fontsize="small")
                if place:
                    axis.axhline(place - 0.5, color="0.85", linewidth=0.6)
        if is_ratio:
            axis.set_xscale("log")
            _plain_log_ticks(axis.xaxis, axis.get_xlim())
    return figure


def standardised_curves(
    curves: Mapping[str, pd.DataFrame], xlabel: str, ylabel: str, ax: Any
) -> Any:
    """Draw each curve, whose index is the time, with its band."""
    figure, (axis,) = panels(ax)
    for label, frame in curves.items():
        _band(axis, frame.index.to_numpy(dtype=float), _lines(frame), literal(label))
    axis.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
    axis.set_xlim(left=frame.index[0])
    axis.set_ylim(bottom=min(0, axis.dataLim.y0))
    legend(axis)
    return figure


def calibration_plot(frame: pd.DataFrame, what: str, ax: Any) -> Any:
    """Draw each group's observed risk, with its interval, against the expected one."""
    figure, (axis,) = panels(ax)
    expected = frame["expected"].to_numpy()
    top = min(1.0, 1.05 * np.nanmax(frame[["expected", "ci_upper"]].to_numpy()))
    axis.plot([0, top], [0, top], color="0.6", linewidth=0.8)
    (points,) = axis.plot(expected, frame["observed"].to_numpy(), "o", markersize=5, clip_on=False)
    axis.vlines(expected, frame["ci_lower"], frame["ci_upper"], color=points.get_color())
    axis.set(xlim=(0, top), ylim=(0, top), aspect="equal")
    axis.set(xlabel=literal(f"Expected {what}"), ylabel=literal(f"Observed {what}"))
    return figure
