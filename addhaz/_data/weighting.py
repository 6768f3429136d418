"""How weights were made: by a first model, or by a sampling design."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np


@dataclass
class Weighting:
    """How weights were made, as plain data. The arrays cover every row that they were made from.

    Attributes
    ----------
    slopes, influence : (rows, k)
        For the k parameters of a first stage: the derivative of each log weight in them, and each
        row's influence on them.
    unit : (rows,) or None
        The subjects or sampling units; None if each row is one.
    stratum, probability, selected : (rows,) or None
        The sampling design. Only a second phase has the last two.
    cohort_influence : (rows, k) or None
        The further influence that a row has through the totals of a first phase.
    fitted : (rows of a sample,)
        Where the rows of a fit lie among them.
    """

    kind: Literal["treatment", "survey", "two-phase"]
    # What the covariance allows for, and what the weights assume, in words.
    source: str
    cautions: list[str]
    slopes: np.ndarray
    influence: np.ndarray
    unit: np.ndarray | None = None
    by_visit: bool = False
    stratum: np.ndarray | None = None
    probability: np.ndarray | None = None
    selected: np.ndarray | None = None
    cohort_influence: np.ndarray | None = None
    fitted: np.ndarray | None = None

    def take(self, kept: np.ndarray) -> Weighting:
        """Return the weighting of some of a sample's rows."""
        assert self.fitted is not None
        return replace(self, fitted=self.fitted[kept])

    def survey_strata(self) -> int:
        """Count the strata of a survey in which the rows of a fit lie; 1 for other weights."""
        if self.kind != "survey" or self.stratum is None:
            return 1
        return len(np.unique(self.stratum[self.fitted]))


def varies_within(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Flag the rows whose value is not that of their group's last row."""
    last = np.empty(groups.max() + 1, values.dtype)
    last[groups] = values
    return last[groups] != values
