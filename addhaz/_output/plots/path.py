"""The path of a penalised fit."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from .axes import band, curve, legend, panels, plain_log_ticks

_NAMED = 6


def coefficient_path(
    path: pd.DataFrame,
    chosen: pd.Series,
    alpha: float,
    loss: pd.DataFrame | None,
    label: str,
    ax: Any,
) -> Any:
    """Draw every coefficient that leaves zero, and name the largest of those ``chosen``."""
    figure, axes = panels(ax, 1 if loss is None or (ax is not None and np.size(ax) == 1) else 2)
    alphas, values, size = path.index.to_numpy(), path.to_numpy(), np.abs(chosen.to_numpy())
    named = [j for j in np.argsort(-size, kind="stable")[:_NAMED] if size[j]]
    others = np.setdiff1d(np.flatnonzero(values.any(axis=0)), named)
    if len(others):
        # One broken line draws thousands of them in a moment.
        broken = np.vstack([values[:, others], np.full(len(others), np.nan)]).ravel("F")
        axes[0].plot(
            np.tile(np.r_[alphas, np.nan], len(others)), broken, color="0.8", linewidth=0.6
        )
    for j in named:
        curve(axes[0], alphas, values[:, j], path.columns[j])
    axes[0].set_ylabel(textwrap.fill(label, 24, break_on_hyphens=False))
    if named:
        legend(axes[0], fontsize="x-small", ncols=2, loc="upper right", columnspacing=0.8)
    if loss is not None and len(axes) > 1:
        mean, se = loss.to_numpy().T
        band(axes[1], curve(axes[1], alphas, mean), alphas, mean - se, mean + se)
        axes[1].set_ylabel("Cross-validated loss")
        # An overfitted model's loss can be huge, and would flatten the part that matters.
        low, high = (mean - se).min(), (mean + se)[: mean.argmin() + 1].max()
        if (mean + se).max() > high + 2 * (high - low) > low:
            axes[1].set_ylim(low - 0.1 * (high - low), high + 2 * (high - low))
    for axis in axes:
        axis.set(xscale="log", xlabel="alpha")
        plain_log_ticks(axis.xaxis, axis.get_xlim())
        if alpha > 0:
            axis.axvline(alpha, color="0.4", linewidth=0.8, linestyle="--")
    return figure
