"""The plots that check a model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..summary import pvalue
from .axes import TimeAxis, colour, curve, literal, panels

# The last few residuals make a curve jump about, which is no evidence against the model.
_SPARSE_SHARE = 0.05


def cox_snell(residuals: np.ndarray, hazard: np.ndarray, share: np.ndarray, ax: Any) -> Any:
    """Draw the residuals' cumulative hazard against the diagonal; ``share`` is still at risk."""
    figure, (axis,) = panels(ax)
    x, y, ample = np.r_[0.0, residuals], np.r_[0.0, hazard], int((share >= _SPARSE_SHARE).sum())
    axis.plot([0, x[-1]], [0, x[-1]], color="0.6", linewidth=0.8, label="if the model holds")
    (line,) = axis.step(x[: ample + 1], y[: ample + 1], where="post", label="observed", c=colour(0))
    if ample < len(residuals):
        label = f"under {_SPARSE_SHARE:.0%} still at risk"
        axis.step(x[ample:], y[ample:], ":", where="post", color=line.get_color(), label=label)
    axis.set(xlabel="Cox-Snell residual", ylabel="Cumulative hazard of the residuals")
    axis.set_xlim(left=0)
    axis.set_ylim(bottom=0)
    axis.legend(frameon=False)
    return figure


def strata_panels(curves: pd.DataFrame, scales: Sequence[str], time: TimeAxis, ax: Any) -> Any:
    """Draw cumulative hazards, a column for each stratum, as differences or as logs."""
    figure, axes = panels(ax, len(scales))
    times, values, names = curves.index.to_numpy(), curves.to_numpy(), list(curves.columns)
    for axis, scale in zip(axes, scales, strict=True):
        if scale == "log":
            shown, first = np.log(np.where(values > 0, values, np.nan)), 0
            axis.set(title="Parallel if proportional", ylabel="Log cumulative hazard")
        else:
            shown, first = values - values[:, :1], 1
            axis.axhline(0, color="0.6", linewidth=0.8)
            axis.set(title="Straight if additive", ylabel="Difference in cumulative hazard")
        for j in range(first, len(names)):
            label = f"{names[j]} less {names[0]}" if first else names[j]
            curve(axis, times, shown[:, j], label, j)
        time.apply(axis)
        axis.legend(frameon=False, fontsize="small")
    return figure


def residual_paths(paths: Mapping[str, pd.DataFrame], pvalues: pd.Series, ax: Any) -> Any:
    """Draw a panel for each covariate: the observed path, over those drawn under the model."""
    figure, axes = panels(ax, len(paths))
    for axis, (name, table) in zip(axes, paths.items(), strict=True):
        x, values, p = table.index.to_numpy(), table.to_numpy(), pvalue(pvalues[name])
        axis.step(x, values[:, 1:], where="post", color="0.78", linewidth=0.5)
        axis.step(x, values[:, 0], where="post", color=colour(0))
        title = f"p {p.replace('<', '< ') if '<' in p else f'= {p}'}"
        axis.set(title=title, xlabel=literal(name), ylabel="Cumulative residual")
    return figure
