"""What treatment weights and sampling weights share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._data.weighting import Weighting
from .._data.weights_door import MadeWeights, witnesses
from .._output.plots.weights import weight_histogram
from .._output.summary import Summary, Table, amount, number
from .._support.pickling import Public

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def effective_size(weights: np.ndarray) -> float:
    """Return Kish's effective sample size."""
    scaled = weights / weights.max()
    return float(scaled.sum() ** 2 / (scaled @ scaled))


class Weights(MadeWeights, metaclass=Public):
    """Weights that any model takes as ``weights=``, as ``sampling_weights`` returns them.

    Pass the object itself, so that the robust covariance can allow for how it was made.

    Attributes
    ----------
    values : Series
        The weights, with the index of the data. They are 0 outside a second phase, and NaN where
        a value that they need is missing.
    effective_size : float
        Kish's effective sample size: the squared sum of the weights over their sum of squares.
    facts : dict
        The header of the summary.
    notes : list of str
        The notes under it.
    """

    def __init__(
        self,
        title: str,
        frame: pd.DataFrame,
        values: np.ndarray,
        weighting: Weighting,
        facts: Mapping[str, str],
        notes: Sequence[str] = (),
    ) -> None:
        self._title, self._weighting, self._witnesses = title, weighting, witnesses(frame)
        self._values = pd.Series(values, frame.index, name="weights")
        self.facts, self.notes = dict(facts), [*weighting.cautions, *notes]
        self.effective_size = effective_size(values[values > 0])

    @property
    def values(self) -> pd.Series:  # type: ignore[override]
        """A copy of the weights."""
        return self._values.copy()

    def _groups(self) -> dict[str, np.ndarray]:
        """Return the masks of any groups that the summary describes apart."""
        return {}

    def _details(self) -> list[Table]:
        return []

    def _tables(self) -> list[Table]:
        values = self._values.to_numpy()
        masks = {
            name: mask & (values > 0) for name, mask in {**self._groups(), "all": True}.items()
        }
        rows = [
            [name, amount(len(w)), *map(number, (effective_size(w), w.mean(), w.min(), w.max()))]
            for name, mask in masks.items()
            if len(w := values[mask])
        ]
        return [
            Table("Weights", ["", "rows", "effective size", "mean", "min", "max"], rows),
            *self._details(),
        ]

    def summary(self) -> Summary:
        """Return the summary: the size and spread of the weights, and what they assume.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        return Summary(self._title, list(self.facts.items()), self._tables(), self.notes)

    def plot(self, *, ax: Any = None) -> Figure:
        """Draw a histogram of the weights.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return weight_histogram(self._values[self._values > 0].to_numpy(), ax)

    def __repr__(self) -> str:
        return str(self.summary())
