"""The result of a test that gives one statistic."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from .._output.summary import number, pvalue
from .._support.pickling import Public


@dataclass(frozen=True, repr=False, eq=False)
class HypothesisTest(metaclass=Public):
    """A test's outcome. It unpacks as ``statistic, pvalue, df``, as statsmodels' tuples do.

    Attributes
    ----------
    name : str
        The test and its null hypothesis.
    statistic, pvalue : float
    df : int or None
        The degrees of freedom, if the reference distribution has any.
    distribution : str
        What the statistic was referred to.
    """

    name: str
    statistic: float
    pvalue: float
    df: int | None
    distribution: str

    def __iter__(self) -> Iterator[float | int | None]:
        return iter((self.statistic, self.pvalue, self.df))

    def __repr__(self) -> str:
        p = pvalue(self.pvalue)
        return (
            f"{self.name}\n  statistic = {number(self.statistic)} ({self.distribution}), "
            f"p {p.replace('<', '< ') if '<' in p else f'= {p}'}"
        )
