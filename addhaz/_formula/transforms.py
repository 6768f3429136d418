"""Functions that learn from the data: splines, polynomials, cut points and scales.

Each class follows patsy's protocol, and its attributes are saved with a result. An error completes
the sentence "Cannot evaluate this term: ...".
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy.interpolate import BSpline

from .._data.columns import factorize, tidy
from .._data.levels import rounding_error
from .._support.options import MAX_COLUMNS, MAX_LEVELS, check_cells, listing
from .._support.warnings import DataWarning, warn
from .functions import flag, level_text, operand, ordered

# Beyond this a polynomial is rounding error.
MAX_DEGREE = 25


def _numbers(x: Any) -> np.ndarray:
    if np.shape(x)[1:] == (1,):
        x = np.asarray(x)[:, 0]
    if np.ndim(x) != 1 or tidy(x).dtype.kind not in "biuf":
        raise ValueError(
            "it needs one numeric variable. Convert text or a factor with pandas.to_numeric."
        )
    return np.asarray(tidy(x), dtype=float)


def _finite(x: Any) -> np.ndarray:
    values = _numbers(x)
    if not np.isfinite(values).any():
        raise ValueError("its variable has no finite values.")
    return values[np.isfinite(values)]


def _vector(values: Any) -> np.ndarray:
    """Flatten numbers as R's c() does."""
    parts = values if isinstance(values, (list, tuple)) else [values]
    return np.concatenate([np.empty(0), *(np.ravel(np.asarray(p, dtype=float)) for p in parts)])


def _whole(name: str, value: Any, least: int, most: int) -> int:
    if not isinstance(value, Real) or not least <= float(value) < math.inf or float(value) % 1:
        raise ValueError(f"{name} must be a whole number, at least {least}.")
    if float(value) > most:
        raise ValueError(f"{name} is {float(value):,.0f}; the limit is {most:,}.")
    return int(float(value))


def _check_size(columns: Any, x: Any) -> None:
    """Refuse a basis that is too large, before any of it is computed."""
    if columns > MAX_COLUMNS:
        raise ValueError(f"it has {columns:,} columns; the limit is {MAX_COLUMNS:,}. Lower df.")
    check_cells("it", int(columns) * len(x), "Lower df.")


def _quantiles(values: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Hyndman and Fan's type 7, from ranks that count from 1, so that ties fall as in R."""
    values, rank = np.sort(values), 1 + (len(values) - 1) * probabilities
    low, high = (values[step(rank).astype(int) - 1] for step in (np.floor, np.ceil))
    return np.where(low == high, low, (1 - rank % 1) * low + rank % 1 * high)


class _Transform:
    """Learns all that it needs from one chunk."""

    def memorize_finish(self) -> None:
        pass


class _Scale(_Transform):
    """R's scale(): it divides by n - 1, unlike patsy's, and takes numbers for either step."""

    def memorize_chunk(self, x: Any, center: Any = True, scale: Any = True) -> None:
        values = np.asarray(x, dtype=float)
        self.centre = float(values.mean() if center is True else center)
        spread = np.sqrt(np.sum((values - self.centre) ** 2) / (len(values) - 1))
        self.spread = float(spread if scale is True else scale or 1.0)

    def transform(self, x: Any, center: Any = True, scale: Any = True) -> Any:
        return (operand(x) - self.centre) / self.spread


class _Quantile(_Transform):
    def memorize_chunk(
        self, x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), na_rm: Any = True, names: Any = True
    ) -> None:
        probabilities = _vector(probs)
        if not ((probabilities >= 0) & (probabilities <= 1)).all():
            raise ValueError("the probabilities must lie between 0 and 1.")
        self.values = _quantiles(_finite(x), probabilities)

    def transform(self, x: Any, *args: Any, **kwargs: Any) -> Any:
        return self.values if len(self.values) != 1 else float(self.values[0])


def _summary(statistic: Callable[[np.ndarray], Any]) -> type:
    """Return a transform that remembers one number about the values that are not missing."""

    class Statistic(_Transform):
        def memorize_chunk(self, x: Any, *, na_rm: Any = True) -> None:
            values = _numbers(x)
            self.value = float(statistic(values[~np.isnan(values)]))

        def transform(self, x: Any, **kwargs: Any) -> float:
            return self.value

    return Statistic


class _SortedValues(_Transform):
    """The levels that the labels of ``factor(x, labels=)`` stand for."""

    def memorize_chunk(self, x: Any) -> None:
        # R sorts text by the rules of its locale, so labels could go to other levels than here.
        kind = tidy(x).dtype if np.ndim(x) == 1 else np.dtype(object)
        if kind.kind not in "biuf" and not isinstance(kind, pd.CategoricalDtype):
            raise ValueError("labels= for text needs levels=, with one level for each label.")
        self.levels = factorize(x)[1]

    def transform(self, x: Any) -> list[Any]:
        return self.levels


class _NaturalSpline(_Transform):
    """Cubic B-splines, combined so that they are straight at and beyond the boundary knots."""

    def memorize_chunk(
        self,
        x: Any,
        df: Any = None,
        knots: Any = None,
        intercept: Any = False,
        Boundary_knots: Any = None,
    ) -> None:
        values, constant = _finite(x), flag("intercept", intercept)
        ends = np.sort(
            _vector([values.min(), values.max()] if Boundary_knots is None else Boundary_knots)
        )
        if len(ends) != 2 or not -np.inf < ends[0] < ends[1] < np.inf:
            raise ValueError("it needs a variable that varies, and two different Boundary.knots.")
        if knots is None and df is not None:
            pieces = _whole("df", df, 1 + constant, MAX_COLUMNS) - constant
            values = values[(values >= ends[0]) & (values <= ends[1])]
            if not len(values):
                raise ValueError("no value lies between its Boundary.knots.")
            knots = _quantiles(values, np.linspace(0, 1, pieces + 1)[1:-1])
        inner = np.sort(_vector([] if knots is None else knots))
        _check_size(len(inner) + 1, x)
        # Quantiles of a variable with many zeros fall on the lower boundary, which does no harm.
        if not ((inner >= ends[0]) & (inner < ends[1])).all():
            raise ValueError(
                f"its knots ({listing(inner)}) must lie inside its boundary ({listing(ends)}). "
                "Lower df, or choose knots= yourself."
            )
        self.knots = np.r_[[ends[0]] * 4, inner, [ends[1]] * 4]
        splines = np.eye(len(inner) + 4)[:, 1 - constant :]
        curvature = BSpline(self.knots, splines, 3)(ends, nu=2)
        # Adding 0 clears any negative zero, whose sign would turn a column of Q round.
        self.weights = splines @ np.linalg.qr(curvature.T + 0.0, mode="complete")[0][:, 2:]

    def transform(self, x: Any, *args: Any, **kwargs: Any) -> np.ndarray:
        values, spline = _numbers(x), BSpline(self.knots, self.weights, 3)
        inside = np.clip(values, self.knots[0], self.knots[-1])
        basis, beyond = spline(inside), values != inside
        basis[beyond] += (values - inside)[beyond, None] * spline(inside[beyond], nu=1)
        return basis


class _Polynomial(_Transform):
    """Polynomials that are orthonormal over the data, by their three-term recurrence."""

    def memorize_chunk(self, x: Any, *more: Any, degree: Any = 1, raw: Any = False) -> None:
        if len(more) > 1 or any(np.ndim(value) for value in more):
            raise ValueError(
                "it takes one variable and a degree, as in poly(x, 2, raw=TRUE). For two "
                "variables write poly(x, 2) * poly(z, 2)."
            )
        self.degree = _whole("the degree", more[0] if more else degree, 1, MAX_DEGREE)
        self.raw, values = flag("raw", raw), _finite(x)
        if self.raw:
            return
        if self.degree >= (distinct := len(np.unique(values))):
            raise ValueError(f"the degree must be less than the {distinct} distinct values.")
        self.centre = float(values.mean())
        values = values - self.centre
        self.shifts, self.norms = [], [math.sqrt(len(values))]
        before, latest = np.zeros(len(values)), np.full(len(values), 1 / self.norms[0])
        for _ in range(self.degree):
            self.shifts.append(float(values @ latest**2))
            following = (values - self.shifts[-1]) * latest - self.norms[-1] * before
            self.norms.append(float(np.linalg.norm(following)))
            before, latest = latest, following / self.norms[-1]

    def transform(self, x: Any, *args: Any, **kwargs: Any) -> np.ndarray:
        values = _numbers(x)
        if self.raw:
            return values[:, None] ** np.arange(1, self.degree + 1)
        columns = [np.zeros(len(values)), np.full(len(values), 1 / self.norms[0])]
        for k, shift in enumerate(self.shifts):
            following = (values - self.centre - shift) * columns[-1] - self.norms[k] * columns[-2]
            columns.append(following / self.norms[k + 1])
        return np.column_stack(columns[2:])


class _Cut(_Transform):
    """The interval that holds each value, missing where there is none."""

    def memorize_chunk(
        self,
        x: Any,
        breaks: Any,
        labels: Any = None,
        include_lowest: Any = False,
        right: Any = True,
        dig_lab: Any = 3,
        ordered_result: Any = False,
    ) -> None:
        self.closed, self.right = flag("include.lowest", include_lowest), flag("right", right)
        self.ordered = flag("ordered_result", ordered_result)
        self.breaks, values = np.sort(_vector(breaks)), _finite(x)
        if len(self.breaks) == 1:
            count = _whole("the number of intervals", self.breaks[0], 2, MAX_LEVELS)
            low, high = values.min(), values.max()
            if low == high:
                raise ValueError("its variable is constant.")
            self.breaks = low + np.arange(count + 1) * ((high - low) / count)
            self.breaks[[0, -1]] = low - (high - low) / 1000, high + (high - low) / 1000
        count = _whole("the number of intervals", len(self.breaks) - 1, 1, MAX_LEVELS)
        if not (self.breaks[1:] > self.breaks[:-1]).all():
            raise ValueError(f"its breaks must all differ, but are {listing(self.breaks)}.")
        self._warn_of_near_breaks(values)
        self.labels: list[str] | None = None
        if labels is None:
            self.labels = self._intervals(_whole("dig.lab", dig_lab, 1, 22))
        elif labels is not False:
            self.labels = [level_text(label) for label in np.atleast_1d(labels)]
            if len(self.labels) != count:
                raise ValueError(f"it has {count} intervals, but {len(self.labels)} labels.")

    def _warn_of_near_breaks(self, values: np.ndarray) -> None:
        """Warn of values that rounding error has carried across a break, as it would in R."""
        breaks = self.breaks[np.isfinite(self.breaks)]
        side: Any = "left" if self.right else "right"
        margin = rounding_error(breaks) * (1 if self.right else -1)
        places = np.searchsorted(breaks, values, side)
        crossed = places != np.searchsorted(np.sort(breaks + margin), values, side)
        if crossed.any():
            first = crossed.argmax()
            warn(
                f"In cut(), rounding error puts {crossed.sum():,} of the values on the other side "
                f"of a break, such as {float(values[first])!r} beside "
                f"{float(breaks[places[first] - self.right])!r}. Round the values and the breaks, "
                "as with round(x, 6).",
                DataWarning,
            )

    def _intervals(self, least: int) -> list[str]:
        """Name the intervals, with as many digits as it takes to tell their ends apart."""
        for digits in range(least, 23):
            ends = [f"{end + 0.0:.{digits}g}".replace("inf", "Inf") for end in self.breaks]
            if len(set(ends)) == len(ends):
                break
        if ends[0] == "-Inf" and ends[-1] == "Inf":
            # R pads the two to one width.
            ends[-1] = " Inf"
        opening, closing = "(]" if self.right else "[)"
        names = [f"{opening}{a},{b}{closing}" for a, b in pairwise(ends)]
        if self.closed:
            outermost = 0 if self.right else -1
            names[outermost] = f"[{names[outermost][1:-1]}]"
        return names

    def transform(self, x: Any, *args: Any, **kwargs: Any) -> Any:
        values, count = _numbers(x), len(self.breaks) - 1
        codes = np.searchsorted(self.breaks, values, "left" if self.right else "right") - 1
        if self.closed:
            codes[values == self.breaks[0]], codes[values == self.breaks[-1]] = 0, count - 1
        codes[codes == count] = -1
        if self.labels is None:
            return pd.Series(np.where(codes < 0, np.nan, codes + 1))
        # Intervals that share a label are one level.
        merged, levels = pd.factorize(np.array(self.labels, dtype=object))
        intervals = pd.Series(pd.Categorical.from_codes(np.r_[merged, -1][codes], levels))
        return ordered(intervals) if self.ordered else intervals


def _patsys(name: str) -> Any:
    return getattr(patsy, name).__patsy_stateful_transform__


class _BSpline(_patsys("bs")):  # type: ignore[misc]
    """patsy's bs(), which also takes R's names for its options."""

    def memorize_chunk(
        self, x: Any, df: Any = None, knots: Any = None, degree: Any = 3, *args: Any, **kwargs: Any
    ) -> None:
        degree = _whole("the degree", degree, 0, MAX_DEGREE)
        if "Boundary_knots" in kwargs:
            kwargs["lower_bound"], kwargs["upper_bound"] = np.sort(
                _vector(kwargs.pop("Boundary_knots"))
            )
        if "intercept" in kwargs:
            kwargs["include_intercept"] = kwargs.pop("intercept")
        if df is not None:
            df = _whole("df", df, 0, MAX_COLUMNS)
        elif knots is None:
            knots = []
        _check_size(df if knots is None else np.size(knots) + degree, x)
        super().memorize_chunk(x, df, knots, degree, *args, **kwargs)

    def transform(self, x: Any, *args: Any, **kwargs: Any) -> Any:
        values, (low, high) = np.asarray(x, dtype=float), self._all_knots[[0, -1]]
        if (outside := (values < low) | (values > high)).any():
            raise ValueError(
                f"the spline is defined from {low:g} to {high:g}, but is asked for at "
                f"{listing(np.unique(values[outside]), 5)}. Fit it with a wider lower_bound= and "
                "upper_bound=, or use ns(), which continues as a straight line."
            )
        # patsy learns the knots, but must be told again whether to keep the first column.
        intercept = args[3] if len(args) > 3 else kwargs.get("include_intercept", False)
        return super().transform(x, include_intercept=kwargs.get("intercept", intercept))


def _limited(name: str) -> type:
    """Return patsy's cr() or cc(), with a limit on its size."""

    class LimitedSpline(_patsys(name)):  # type: ignore[misc]
        def memorize_chunk(
            self, x: Any, df: Any = None, knots: Any = None, *args: Any, **kwargs: Any
        ) -> None:
            _check_size(max(df or 0, np.size(knots)), x)
            super().memorize_chunk(x, df, knots, *args, **kwargs)

    return LimitedSpline


class _Tensor(_patsys("te")):  # type: ignore[misc]
    def memorize_chunk(self, *bases: Any, **kwargs: Any) -> None:
        _check_size(math.prod(math.prod(np.shape(basis)[1:]) for basis in bases), bases[0])
        super().memorize_chunk(*bases, **kwargs)


# These describe a column, and have no value of their own in each row.
SUMMARIES: dict[str, Any] = {
    "quantile": _Quantile,
    "mean": _summary(np.mean),
    "median": _summary(np.median),
    "sd": _summary(lambda values: values.std(ddof=1)),
    "_levels": _SortedValues,
}

# As in R, these learn from the whole frame, before a subset or missing values remove any row.
FROM_EVERY_ROW: dict[str, Any] = {
    "ns": _NaturalSpline,
    "poly": _Polynomial,
    "cut": _Cut,
    **SUMMARIES,
}

STATEFUL: dict[str, Any] = {
    **{name: _patsys(name) for name in ("center", "standardize")},
    **{name: _limited(name) for name in ("cr", "cc")},
    "bs": _BSpline,
    "te": _Tensor,
    "scale": _Scale,
    **FROM_EVERY_ROW,
}


def apply_learned(name: str, state: dict[str, Any], *args: Any, **kwargs: Any) -> Any:
    """Apply a transform with what it has learned."""
    step = STATEFUL[name]()
    vars(step).update(state)
    return step.transform(*args, **kwargs)
