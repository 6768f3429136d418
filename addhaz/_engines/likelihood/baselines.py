"""The baseline hazards: B-splines of any degree (which include steps and a constant), and Weibull.

Each has *user* parameters, which are reported and saved, and *working* parameters, in which its
curves are written. Working parameters describe the baseline divided by ``exp(log_factor)``,
which lets the optimiser see numbers near 1 whatever the time unit.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import BSpline, PPoly

from .curves import Array, Curve, LinearCurve, WeibullCumulative, WeibullHazard

KINDS = ("exponential", "weibull", "piecewise", "spline")

#: Times that differ by less than this, relatively, differ only by rounding and are tied.
TIE = 1e-12


@dataclass(frozen=True)
class Spline:
    """A baseline hazard that is a sum of B-splines; the user parameters are their coefficients.

    Attributes
    ----------
    kind : {"exponential", "piecewise", "spline"}
    lower, upper : float
        The span of follow-up. Only an exponential baseline is defined outside it.
    knots : tuple of float
        The interior knots. A step covers (left knot, right knot], as a row of data does.
    degree : int
    """

    kind: str
    lower: float
    upper: float
    knots: tuple[float, ...] = ()
    degree: int = 0

    @property
    def size(self) -> int:
        """The number of parameters."""
        return len(self.knots) + self.degree + 1

    @property
    def names(self) -> list[str]:
        """The names of the user parameters."""
        if self.kind == "exponential":
            return ["rate"]
        stem = "rate" if self.kind == "piecewise" else "spline"
        return [f"{stem}[{j}]" for j in range(self.size)]

    @property
    def span(self) -> tuple[float, float]:
        """The times between which the baseline is defined."""
        return (0.0, np.inf) if self.kind == "exponential" else (self.lower, self.upper)

    @cached_property
    def _breaks(self) -> Array:
        return np.array([self.span[0], *self.knots, self.span[1]])

    @cached_property
    def _basis(self) -> BSpline:
        knots = np.array([*[self.lower] * self.degree, *self._breaks, *[self.upper] * self.degree])
        return BSpline.construct_fast(knots, np.eye(self.size), self.degree)

    @cached_property
    def _integrated_basis(self) -> BSpline:
        # The integral of a B-spline is its area times the sum of the later B-splines of the next
        # degree (de Boor 1978).
        knots, order = self._basis.t, self.degree + 1
        areas = (knots[order:] - knots[:-order]) / order
        coefficients = np.tri(self.size + 1, self.size, -1) * areas
        return BSpline.construct_fast(np.array([knots[0], *knots, knots[-1]]), coefficients, order)

    def hazard(self, times: Array) -> Curve:
        """Return the hazard at `times`, which lie within `span`."""
        if self.degree:
            return LinearCurve(self._basis(times))
        step = np.searchsorted(np.array(self.knots) * (1 + TIE), times)
        return LinearCurve(np.eye(self.size)[step])

    def cumulative(self, entry: Array, stop: Array) -> Curve:
        """Return the integral of the hazard over each (entry, stop], within `span`."""
        if not self.degree:
            left = np.maximum(entry[:, None], self._breaks[:-1])
            return LinearCurve(np.maximum(np.minimum(stop[:, None], self._breaks[1:]) - left, 0))
        design = self._integrated_basis(stop)
        if np.any(entry > self.lower):
            design -= self._integrated_basis(entry)
        return LinearCurve(np.maximum(design, 0))

    def constant(self, level: float) -> Array:
        """Return the working parameters of a constant hazard."""
        return np.full(self.size, level)

    def to_user(self, working: Array, log_factor: float) -> tuple[Array, Array, Array]:
        """Return the user parameters, and their derivatives in `working` and in `log_factor`."""
        factor = np.exp(log_factor)
        return working * factor, np.eye(self.size) * factor, working * factor

    def to_working(self, user: Array, log_factor: float) -> Array:
        """Return the working parameters."""
        return user * np.exp(-log_factor)

    def crossings(self, user: Array, level: float) -> Array:
        """Return sorted times that include all those at which the baseline crosses `level`."""
        if not self.degree:
            return np.array(self.knots)
        shifted = user - level
        if shifted.min() >= 0 or shifted.max() <= 0:
            return np.empty(0)
        width = self.upper - self.lower
        relative = (self._basis.t - self.lower) / width
        pieces = PPoly.from_spline((relative, shifted / np.abs(shifted).max(), self.degree))
        roots = pieces.roots(extrapolate=False)
        return self.lower + width * np.unique(roots[(roots > 0) & (roots < 1)])

    def to_dict(self) -> dict[str, Any]:
        """Return plain data for `baseline_from_dict`."""
        span = {"kind": self.kind, "lower": self.lower, "upper": self.upper}
        return {**span, "knots": list(self.knots), "degree": self.degree}


@dataclass(frozen=True)
class Weibull:
    """A baseline with cumulative hazard ``(t / scale)**shape``, the two user parameters.

    The working parameters are the logs of the mean hazard over (0, `upper`] and of the shape.

    Attributes
    ----------
    upper : float
        The end of follow-up. The baseline is defined beyond it.
    """

    upper: float

    kind = "weibull"
    size = 2
    lower = 0.0
    knots = ()
    span = (0.0, np.inf)

    @property
    def names(self) -> list[str]:
        """The names of the user parameters."""
        return ["scale", "shape"]

    def hazard(self, times: Array) -> Curve:
        """Return the hazard at `times`."""
        return WeibullHazard(times / self.upper)

    def cumulative(self, entry: Array, stop: Array) -> Curve:
        """Return the integral of the hazard over each (entry, stop]."""
        return WeibullCumulative(entry, stop, self.upper)

    def constant(self, level: float) -> Array:
        """Return the working parameters of a constant hazard."""
        return np.array([np.log(level), 0.0])

    def to_user(self, working: Array, log_factor: float) -> tuple[Array, Array, Array]:
        """Return the user parameters, and their derivatives in `working` and in `log_factor`."""
        shape = np.exp(working[1])
        exponent = (working[0] + log_factor + np.log(self.upper)) / shape
        scale = self.upper * np.exp(-exponent)
        jacobian = np.array([[-scale / shape, scale * exponent], [0.0, shape]])
        return np.array([scale, shape]), jacobian, jacobian[:, 0]

    def to_working(self, user: Array, log_factor: float) -> Array:
        """Return the working parameters."""
        scale, shape = user
        log_mean = shape * np.log(self.upper / scale) - np.log(self.upper)
        return np.array([log_mean - log_factor, np.log(shape)])

    def crossings(self, user: Array, level: float) -> Array:
        """Return the time, if there is one, at which the baseline crosses `level`."""
        scale, shape = user
        if level <= 0 or shape == 1:
            return np.empty(0)
        with np.errstate(over="ignore", under="ignore"):
            time = scale * np.array([level * scale / shape]) ** (1 / (shape - 1))
        return time[(time > 0) & np.isfinite(time)]

    def to_dict(self) -> dict[str, Any]:
        """Return plain data for `baseline_from_dict`."""
        return {"kind": self.kind, "upper": self.upper}


Baseline = Spline | Weibull


def baseline_from_dict(data: Mapping[str, Any]) -> Baseline:
    """Rebuild a baseline from the output of its ``to_dict``."""
    if data["kind"] not in KINDS:
        raise ValueError(f"baseline must be one of {KINDS}, not {data['kind']!r}.")
    if data["kind"] == "weibull":
        return Weibull(float(data["upper"]))
    knots = tuple(float(knot) for knot in data["knots"])
    span = float(data["lower"]), float(data["upper"])
    return Spline(str(data["kind"]), *span, knots, int(data["degree"]))
