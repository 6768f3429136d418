"""The spread of weights, and the balance that they bring."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .axes import SIZE, colour, legend, literal, panels


def weight_histogram(weights: np.ndarray, ax: Any) -> Any:
    """Draw how many rows have each weight."""
    figure, (axis,) = panels(ax)
    axis.hist(weights, bins=40, range=(0, 1.05 * weights.max()), color=colour(0))
    axis.set(xlabel="Weight", ylabel="Rows")
    return figure


def balance_plot(balance: pd.DataFrame, ax: Any) -> Any:
    """Draw each covariate's standardised difference, before and after weighting."""
    figure, (axis,) = panels(ax, 1, (SIZE[0], max(2.4, 1.2 + 0.26 * len(balance))))
    places = np.arange(len(balance))
    axis.axvspan(-0.1, 0.1, color="0.92", linewidth=0)
    axis.axvline(0, color="0.6", linewidth=0.8)
    axis.plot(
        balance["before"].to_numpy(), places, "o", fillstyle="none", c=colour(1), label="unweighted"
    )
    axis.plot(balance["after"].to_numpy(), places, "s", ms=5, c=colour(0), label="weighted")
    axis.set_yticks(places, [literal(name) for name in balance.index])
    axis.set(xlabel="Standardised mean difference", ylim=(max(len(balance), 1) - 0.5, -0.5))
    legend(axis)
    return figure
