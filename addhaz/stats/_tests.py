"""The result of several tests of one model."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass

import pandas as pd

from .._data.sample import Sample
from .._output.summary import number, pvalue


def notes_on(sample: Sample) -> list[str]:
    """Return what an analysis without a summary says of its data."""
    dropped = [f"{sample.n_dropped:,} row(s) were dropped."] * bool(sample.n_dropped)
    return dropped + sample.remarks + sample.notes


@dataclass(frozen=True, repr=False, eq=False)
class ModelChecks:
    """Several tests of a model. Small p-values are evidence against it.

    Attributes
    ----------
    name : str
        The tests and their null hypothesis.
    statistic, pvalue : Series
        A value for each test.
    df : Series or None
        The degrees of freedom, if the statistics are chi-squares.
    notes : tuple of str
        How to read the table, and anything doubtful.
    """

    name: str
    statistic: pd.Series
    pvalue: pd.Series
    df: pd.Series | None
    notes: tuple[str, ...]

    def summary_frame(self) -> pd.DataFrame:
        """Return the tests as a table.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` if there is one, and ``pvalue``.
        """
        columns = {"statistic": self.statistic, "df": self.df, "pvalue": self.pvalue}
        return pd.DataFrame({k: v for k, v in columns.items() if v is not None})

    def __repr__(self) -> str:
        table = self.summary_frame()
        table["statistic"], table["pvalue"] = self.statistic.map(number), self.pvalue.map(pvalue)
        notes = [textwrap.fill(note, 78, subsequent_indent="  ") for note in self.notes]
        return "\n".join([self.name, table.to_string(), *notes])
