"""Power curves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .axes import curve, legend, panels


def power_curves(
    along: np.ndarray,
    powers: np.ndarray,
    rough: np.ndarray,
    names: Sequence[str],
    label: str,
    ax: Any,
) -> Any:
    """Draw a curve for each row of ``powers``, dotted where ``rough``."""
    figure, (axis,) = panels(ax)
    for power, doubtful, name in zip(powers, rough, names, strict=True):
        line = curve(axis, along, np.where(doubtful, np.nan, power), name, dots=False)
        if doubtful.any():
            # One point further on each side, to meet the solid part.
            reach = np.convolve(doubtful, np.ones(3))[1:-1] > 0
            axis.plot(along, np.where(reach, power, np.nan), ":", c=line.get_color(), lw=0.7)
    axis.set_ylim(0, 1.02)
    axis.set_xlabel(label)
    axis.set_ylabel("Power")
    axis.grid(axis="y", color="0.9")
    legend(axis)
    return figure
