"""Hazards and cumulative hazards at fixed times, as smooth functions of the parameters."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class Curve(Protocol):
    """A vector of values, one for each time or interval, with two derivatives."""

    def value(self, params: Array) -> Array:
        """Return the values, shape (rows,)."""

    def jacobian(self, params: Array) -> Array:
        """Return the first derivatives, shape (rows, params)."""

    def curvature(self, params: Array, weights: Array) -> Array:
        """Return the weighted sum of the rows' second derivatives, shape (params, params)."""


class LinearCurve:
    """A design matrix times the parameters."""

    def __init__(self, design: Array) -> None:
        self.design = design

    def value(self, params: Array) -> Array:
        """Return the values."""
        return self.design.dot(params)

    def jacobian(self, params: Array) -> Array:
        """Return the first derivatives."""
        return self.design

    def curvature(self, params: Array, weights: Array) -> Array:
        """Return the weighted sum of second derivatives."""
        return np.zeros((params.size, params.size))


class WeibullHazard:
    """``exp(u) k s**(k - 1)`` at relative times ``s``, in the parameters ``(u, log k)``."""

    def __init__(self, relative_times: Array) -> None:
        self.times = relative_times
        self.logs = _log_or_zero(relative_times)
        # A Newton step asks for the value and both derivatives at one point.
        self._last: tuple[bytes, Array] = (b"", self.logs)

    def value(self, params: Array) -> Array:
        """Return the values; infinite at time 0 when the shape is below 1."""
        key, value = self._last
        if key != params.tobytes():
            with np.errstate(divide="ignore"):
                value = np.exp(params[0] + params[1]) * self.times ** (np.exp(params[1]) - 1)
            self._last = params.tobytes(), value
        return value

    def jacobian(self, params: Array) -> Array:
        """Return the first derivatives."""
        value = self.value(params)
        return np.array([value, value * (1 + np.exp(params[1]) * self.logs)]).T

    def curvature(self, params: Array, weights: Array) -> Array:
        """Return the weighted sum of second derivatives."""
        weighted = weights * self.value(params)
        power = np.exp(params[1]) * self.logs
        cross = weighted @ (1 + power)
        return np.array([[weighted.sum(), cross], [cross, weighted @ (1 + power * (3 + power))]])


class WeibullCumulative:
    """The integral of `WeibullHazard` over (entry, stop], times being relative to `unit`."""

    def __init__(self, entry: Array, stop: Array, unit: float) -> None:
        self.ends = [(unit * (stop > 0), _log_or_zero(stop / unit))]
        if entry.any():
            self.ends.append((-unit * (entry > 0), _log_or_zero(entry / unit)))
        self._last: tuple[bytes, Array] = (b"", np.empty(0))

    def _moments(self, params: Array) -> Array:
        """Return the curve with its terms multiplied by ``(k log s)**j``, for j = 0, 1, 2."""
        key, moments = self._last
        if key != params.tobytes():
            moments = np.zeros((3, self.ends[0][0].size))
            for factor, logs in self.ends:
                power = np.exp(params[1]) * logs
                term = factor * np.exp(params[0] + power)
                for moment in moments:
                    moment += term
                    term *= power
            self._last = params.tobytes(), moments
        return moments

    def value(self, params: Array) -> Array:
        """Return the values."""
        return self._moments(params)[0]

    def jacobian(self, params: Array) -> Array:
        """Return the first derivatives."""
        return self._moments(params)[:2].T

    def curvature(self, params: Array, weights: Array) -> Array:
        """Return the weighted sum of second derivatives."""
        zeroth, first, second = self._moments(params) @ weights
        return np.array([[zeroth, first], [first, first + second]])


class RegressionCurve:
    """``baseline x exp(prop @ a) + additive @ b``, in the parameters (baseline, b, a)."""

    def __init__(self, baseline: Curve, size: int, additive: Array, prop: Array) -> None:
        # By columns, which is how the Jacobian is put together.
        self.baseline = baseline
        self.additive, self.prop = np.asfortranarray(additive), np.asfortranarray(prop)
        self.own = slice(0, size)
        self.b = slice(size, size + additive.shape[1])
        self.a = slice(size + additive.shape[1], None)

    def ratio(self, params: Array) -> Array | float:
        """Return what multiplies the baseline."""
        return np.exp(self.prop @ params[self.a]) if self.prop.size else 1.0

    def value(self, params: Array) -> Array:
        """Return the values."""
        ratio = self.ratio(params)
        return self.baseline.value(params[self.own]) * ratio + self.additive @ params[self.b]

    def jacobian(self, params: Array) -> Array:
        """Return the first derivatives."""
        ratio = self.ratio(params)
        level = self.baseline.value(params[self.own]) * ratio
        own = self.baseline.jacobian(params[self.own]).T * ratio
        out = np.empty((params.size, level.size))
        out[self.own], out[self.b], out[self.a] = own, self.additive.T, level * self.prop.T
        return out.T

    def curvature(self, params: Array, weights: Array) -> Array:
        """Return the weighted sum of second derivatives."""
        own = params[self.own]
        weights = weights * self.ratio(params)
        weighted = self.prop.T * weights
        out = np.zeros((params.size, params.size))
        out[self.own, self.own] = self.baseline.curvature(own, weights)
        out[self.a, self.own] = weighted @ self.baseline.jacobian(own)
        out[self.own, self.a] = out[self.a, self.own].T
        out[self.a, self.a] = (weighted * self.baseline.value(own)) @ self.prop
        return out


def weighted_gradient(curve: Curve, params: Array, weights: Array) -> Array:
    """Return the weighted sum of the rows' first derivatives, without copying the covariates."""
    if not isinstance(curve, RegressionCurve):
        return weights @ curve.jacobian(params)
    own, scaled = params[curve.own], weights * curve.ratio(params)
    by_prop = (scaled * curve.baseline.value(own)) @ curve.prop
    return np.concatenate(
        [scaled @ curve.baseline.jacobian(own), weights @ curve.additive, by_prop]
    )


def with_covariates(baseline: Curve, size: int, additive: Array, prop: Array) -> Curve:
    """Add covariates to a baseline curve of `size` parameters, keeping it linear if it can be."""
    if isinstance(baseline, LinearCurve) and not prop.shape[1]:
        design = np.empty((len(additive), size + additive.shape[1]), order="F")
        design[:, :size], design[:, size:] = baseline.design, additive
        return LinearCurve(design)
    return RegressionCurve(baseline, size, additive, prop)


def _log_or_zero(values: Array) -> Array:
    return np.log(np.where(values > 0, values, 1.0))
