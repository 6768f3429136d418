"""The known function g(t) that multiplies the constant effects, and its integrals."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

Fault = Literal["shape", "infinite", "rough"]


@dataclass(frozen=True)
class TimeEffect:
    """g(t) = shape(t / scale), where the shape is "constant", "exp" or a function.

    A function can fail whenever it is called, in a fit or long after. So its owner supplies
    ``refusal``, which makes the error from the kind of fault and its time.
    """

    shape: str | Callable[[Any], Any] = "constant"
    scale: float = 1.0
    refusal: Callable[[Fault, float], Exception] = ValueError

    def __call__(self, times: np.ndarray) -> np.ndarray:
        if isinstance(self.shape, str):
            return np.exp(-times / self.scale) if self.shape == "exp" else np.ones(times.shape)
        scaled = times.ravel() / self.scale
        with np.errstate(all="ignore"):
            try:
                values = np.asarray(self.shape(scaled), dtype=float)
            except (TypeError, ValueError):
                # A function written for one number at a time, such as math.exp.
                values = np.array([self.shape(t) for t in scaled.tolist()], dtype=float)
        if values.shape not in ((), scaled.shape):
            raise self.refusal("shape", np.nan)
        values = np.broadcast_to(values, scaled.shape)
        if not np.isfinite(values).all():
            raise self.refusal("infinite", times.ravel()[~np.isfinite(values)][0])
        return values.reshape(times.shape)

    def integral(self, left: np.ndarray, right: np.ndarray, power: int = 1) -> np.ndarray:
        """Return the integral of g ** power over each interval."""
        if self.shape == "constant":
            return right - left
        if self.shape == "exp":
            rate = power / self.scale
            return -np.exp(-rate * left) * np.expm1(-rate * (right - left)) / rate
        out = np.zeros(len(left))
        wide = np.flatnonzero(right > left)
        for start in range(0, len(wide), 50_000):
            part = wide[start : start + 50_000]
            out[part] = _adaptive(self, power, left[part], right[part])
        return out


# Five-point Lobatto. Its end nodes see a step anywhere in the interval, which Gauss nodes can
# miss; they are moved a hair inward so that g may be infinite at 0 or jump at a data time.
_NODES = 0.5 + 0.5 * np.array([-1 + 1e-13, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1 - 1e-13])
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180


def _adaptive(effect: TimeEffect, power: int, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Integrate over many intervals at once, halving those whose two estimates disagree."""

    def rule(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return (b - a) * (_WEIGHTS @ effect(a + (b - a) * _NODES[:, None]) ** power)

    out = np.zeros(len(left))
    owner = np.arange(len(left))
    whole = rule(left, right)
    inner = np.abs(effect(left + (right - left) * _NODES[1:-1, None]) ** power).max(axis=0)
    tolerance = 1e-13 * (right - left) * (inner + inner.mean())
    for _ in range(200):
        middle = (left + right) / 2
        halves = rule(left, middle), rule(middle, right)
        both = halves[0] + halves[1]
        rough = np.abs(both - whole) > tolerance[owner] + 1e-13 * np.abs(both)
        out += np.bincount(owner[~rough], both[~rough], len(out))
        if not rough.any():
            return out
        if rough.sum() > 1_000_000:
            break
        owner = np.tile(owner[rough], 2)
        whole = np.concatenate([half[rough] for half in halves])
        left = np.concatenate([left[rough], middle[rough]])
        right = np.concatenate([middle[rough], right[rough]])
    raise effect.refusal("rough", left[0])
