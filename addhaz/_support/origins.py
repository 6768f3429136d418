"""The value from which to measure a covariate that lies too far from 0."""

from __future__ import annotations

import math


def round_origin(centre: float, spread: float) -> float:
    """Return a number within half of `spread` from `centre` that can be printed exactly."""
    return round(float(centre), -math.floor(math.log10(spread)))
