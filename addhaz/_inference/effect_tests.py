"""The result of the supremum tests of time-varying effects."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class EffectTests:
    """The outcome of ``test_effects``.

    Attributes
    ----------
    statistic, pvalue : DataFrame
        A row for each time-varying coefficient, and the columns ``no_effect`` and
        ``constant_effect``.
    n_sim : int
        The number of resamples.
    start, stop : float
        The times between which the suprema were taken.
    """

    statistic: pd.DataFrame
    pvalue: pd.DataFrame
    n_sim: int
    start: float
    stop: float

    def summary_frame(self) -> pd.DataFrame:
        """Return each test's statistic beside its p-value.

        Returns
        -------
        DataFrame
            ``no_effect_statistic``, ``no_effect_pvalue``, and the same for ``constant_effect``.
        """
        parts = {"statistic": self.statistic, "pvalue": self.pvalue}
        return pd.DataFrame(
            {f"{test}_{name}": part[test] for test in self.pvalue for name, part in parts.items()}
        )

    def __repr__(self) -> str:
        table = self.summary_frame()
        table.columns = pd.MultiIndex.from_product([["no effect", "constant effect"], ["sup", "p"]])
        return (
            f"Supremum tests from time {self.start:.4g} to {self.stop:.4g}, "
            f"{self.n_sim:,} resamples\n{table.to_string(float_format='{:.4f}'.format)}"
        )
