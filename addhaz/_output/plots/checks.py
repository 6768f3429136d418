"""Curves by group, and the plots that check a model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..summary import pvalue
from .axes import literal, panels

# The last few residuals make a curve jump about, which is no evidence against the model.
_SPARSE_SHARE = 0.05


def step_curves(
    tables: Sequence[pd.DataFrame],
    labels: Sequence[str],
    intervals: bool,
    xlabel: str,
    ylabel: str,
    ax: Any,
) -> Any:
    """Draw the ``estimate`` of each table as steps, over its interval."""
    figure, (axis,) = panels(ax)
    for table, label in zip(tables, labels, strict=True):
        # Both ends of every step are drawn, so that one followed by NaN keeps its length.
        times = np.repeat(table.index.to_numpy(), 2)[1:]
        value, lower, upper = (
            np.repeat(table[name].to_numpy(), 2)[:-1]
            for name in ("estimate", "ci_lower", "ci_upper")
        )
        (line,) = axis.plot(times, value, label=literal(label))
        if intervals:
            axis.fill_between(times, lower, upper, color=line.get_color(), alpha=0.18, lw=0)
    axis.set(xlabel=literal(xlabel), ylabel=ylabel)
    axis.set_xlim(left=0)
    top = 1.02 if ylabel == "Survival" else axis.get_ylim()[1]
    if ylabel == "Hazard":
        # The limit of a nearly empty interval would flatten everything else.
        top = min(top, 2.5 * max(table["estimate"].max() for table in tables) or top)
    axis.set_ylim(0, top)
    if len(tables) > 1:
        axis.legend(frameon=False)
    return figure


def cox_snell(residuals: np.ndarray, hazard: np.ndarray, share: np.ndarray, ax: Any) -> Any:
    """Draw the residuals' cumulative hazard against the diagonal; ``share`` is still at risk."""
    figure, (axis,) = panels(ax)
    x, y, ample = np.r_[0.0, residuals], np.r_[0.0, hazard], int((share >= _SPARSE_SHARE).sum())
    axis.plot([0, x[-1]], [0, x[-1]], color="0.6", linewidth=0.8, label="if the model holds")
    (line,) = axis.step(x[: ample + 1], y[: ample + 1], where="post", label="observed")
    if ample < len(residuals):
        label = f"under {_SPARSE_SHARE:.0%} still at risk"
        axis.step(x[ample:], y[ample:], ":", where="post", color=line.get_color(), label=label)
    axis.set(xlabel="Cox-Snell residual", ylabel="Cumulative hazard of the residuals")
    axis.set_xlim(left=0)
    axis.set_ylim(bottom=0)
    axis.legend(frameon=False)
    return figure


def strata_panels(curves: pd.DataFrame, scales: Sequence[str], xlabel: str, ax: Any) -> Any:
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
            axis.plot(times, shown[:, j], color=f"C{j}", label=literal(label))
        axis.set_xlabel(literal(xlabel))
        axis.set_xlim(left=0)
        axis.legend(frameon=False, fontsize="small")
    return figure


def residual_paths(paths: Mapping[str, pd.DataFrame], pvalues: pd.Series, ax: Any) -> Any:
    """Draw a panel for each covariate: the observed path, over those drawn under the model."""
    figure, axes = panels(ax, len(paths))
    for axis, (name, table) in zip(axes, paths.items(), strict=True):
        x, values, p = table.index.to_numpy(), table.to_numpy(), pvalue(pvalues[name])
        axis.step(x, values[:, 1:], where="post", color="0.78", linewidth=0.5)
        axis.step(x, values[:, 0], where="post", color="C0")
        title = f"p {p.replace('<', '< ') if '<' in p else f'= {p}'}"
        axis.set(title=title, xlabel=literal(name), ylabel="Cumulative residual")
    return figure
