"""Predicted curves: the request, and the result with its intervals."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._data.new_rows import NewRows, prediction_times
from .._data.sample import Sample
from .._support.options import check_cells, probability
from .._support.pickling import Public

# (complete rows, times) values, and their variances if they were asked for.
Values = tuple[np.ndarray, Any]


def normal_quantile(alpha: float) -> float:
    """Return the half-width, in standard errors, of a two-sided interval."""
    return float(-special.ndtri(probability("alpha", alpha) / 2))


class Request:
    """Rows and times to predict at. Models see the times once each, in increasing order.

    ``given`` is the time, if any, at which the rows are known to be free of the event.
    """

    def __init__(
        self,
        rows: NewRows,
        times: Any,
        name: str = "time",
        sample: Sample | None = None,
        given: float | None = None,
    ) -> None:
        self.rows, self._name, self.given = rows, name, given
        self.asked = prediction_times(times, sample=sample)
        check_cells(
            "The prediction",
            len(rows.index) * len(self.asked),
            "Ask for fewer rows or fewer times at once.",
        )
        tied = self.asked if sample is None else sample.tied(self.asked)
        self.times, self._place = np.unique(tied, return_inverse=True)

    def frame(self, values: np.ndarray, copy: bool = True) -> pd.DataFrame:
        """Label (complete rows, times) values: times down the index, a column for each row.

        Without ``copy``, the frame may take over the memory of the values.
        """
        if copy or not np.array_equal(self.asked, self.times):
            values = values.take(self._place, axis=1)
        return pd.DataFrame(
            self.rows.spread(values.T),
            index=pd.Index(self.asked, name=self._name),
            columns=self.rows.index,
            copy=False,
        )

    def long(self, columns: Mapping[str, np.ndarray]) -> pd.DataFrame:
        """Label several sets of values, with a line for each row at each time."""
        return _long({name: self.frame(values) for name, values in columns.items()})


def _long(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    first = next(iter(frames.values()))
    index = pd.MultiIndex.from_product(
        [first.columns.to_flat_index(), first.index], names=["row", first.index.name]
    )
    return pd.DataFrame({name: frame.to_numpy().T.ravel() for name, frame in frames.items()}, index)


class PredictionResults(metaclass=Public):
    """Predicted curves with their standard errors, as ``get_prediction`` returns them.

    Attributes
    ----------
    kind : str
        What was predicted.
    predicted, se : DataFrame
        Times down the index, and a column for each row of the new data.
    """

    def __init__(
        self,
        kind: str,
        predicted: pd.DataFrame,
        se: pd.DataFrame,
        limits: Callable[[np.ndarray, np.ndarray, float], tuple[np.ndarray, np.ndarray]],
    ) -> None:
        self.kind = kind
        self.predicted = predicted
        self.se = se
        self._limits = limits

    def _interval(self, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        return self._limits(self.predicted.to_numpy(), self.se.to_numpy(), normal_quantile(alpha))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the predictions with standard errors and pointwise intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``, indexed by ``row`` and ``time``.
        """
        lower, upper = map(pd.DataFrame, self._interval(alpha))
        return _long(
            {"predicted": self.predicted, "se": self.se, "ci_lower": lower, "ci_upper": upper}
        )

    def __repr__(self) -> str:
        return f"Predicted {self.kind.replace('_', ' ')}\n{self.summary_frame()}"


def plain_limits(value: np.ndarray, se: np.ndarray, z: float) -> tuple[np.ndarray, np.ndarray]:
    """Return symmetric limits."""
    return value - z * se, value + z * se


def non_negative_limits(
    value: np.ndarray, se: np.ndarray, z: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return symmetric limits, cut at 0.

    An additive cumulative hazard can be near 0 with a standard error that is not, where limits
    on the log scale would explode.
    """
    return np.maximum(value - z * se, np.minimum(value, 0.0)), value + z * se


def hazard_limits(value: np.ndarray, se: np.ndarray, z: float) -> tuple[np.ndarray, np.ndarray]:
    """Return symmetric limits, cut at 0 unless the hazard itself is negative."""
    lower = value - z * se
    return np.where(value < 0, lower, np.maximum(lower, 0.0)), value + z * se


def log_limits(value: np.ndarray, se: np.ndarray, z: float) -> tuple[np.ndarray, np.ndarray]:
    """Return limits that are symmetric on the log scale."""
    with np.errstate(over="ignore"):
        factor = np.exp(z * np.divide(se, value, out=np.zeros(se.shape), where=value > 0))
    return value / factor, value * factor


def survival_limits(value: np.ndarray, se: np.ndarray, z: float) -> tuple[np.ndarray, np.ndarray]:
    """Return limits that are symmetric for the cumulative hazard, and at most 1 if the value is."""
    lower, upper = log_limits(value, se, z)
    return lower, np.minimum(upper, np.maximum(value, 1.0))


def either_limits(
    chosen: np.ndarray, own: Any, other: Any, value: np.ndarray, se: np.ndarray, z: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return one kind of limits for the ``chosen`` columns, and another for the rest."""
    lower, upper = np.where(chosen, own(value, se, z), other(value, se, z))
    return lower, upper


def incidence_limits(value: np.ndarray, se: np.ndarray, z: float) -> tuple[np.ndarray, np.ndarray]:
    """Return limits that are symmetric on the arcsine square-root scale, so within [0, 1]."""
    inside = (value > 0) & (value < 1)
    safe = np.where(inside, value, 0.5)
    angle, half = np.arcsin(np.sqrt(safe)), z * se / (2 * np.sqrt(safe * (1 - safe)))
    lower, upper = (np.sin(np.clip(angle + sign * half, 0, np.pi / 2)) ** 2 for sign in (-1, 1))
    # Close to a bound the transformation stretches without limit, so the far side is held to
    # twice its symmetric length.
    lower, upper = np.maximum(lower, value - 2 * z * se), np.minimum(upper, value + 2 * z * se)
    return (
        np.where(inside, lower, np.maximum(value - z * se, np.minimum(value, 0))),
        np.where(inside, upper, np.minimum(value + z * se, np.maximum(value, 1))),
    )
