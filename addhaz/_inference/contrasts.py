"""statsmodels' tests of linear hypotheses, on labelled estimates."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from .._formula import linear_constraint
from .._support.options import listing
from . import thin_data


@dataclass
class Contrasts:
    """Estimates to test. ``clusters`` counts those that the covariance allows for, if any."""

    names: list[str]
    params: np.ndarray
    cov: np.ndarray
    df_resid: int
    clusters: int | None

    def _twin(self) -> LikelihoodModelResults:
        """Return plain statsmodels results, since its tests index ``params`` as an array."""
        labels = SimpleNamespace(param_names=self.names, cov_names=self.names)
        twin = LikelihoodModelResults(SimpleNamespace(data=labels), self.params, self.cov)
        twin.df_resid = self.clusters - 1 if self.clusters else self.df_resid
        return twin

    def t_test(self, hypothesis: Any, cov_p: Any, use_t: bool | None) -> ContrastResults:
        """Test hypotheses one by one."""
        constraints = linear_constraint(hypothesis, self.names)
        if use_t and self.clusters and cov_p is None:
            thin_data.check_test(np.nan, 1, self.clusters)
        return self._twin().t_test(tuple(constraints), cov_p=cov_p, use_t=use_t)

    def wald_test(
        self, hypothesis: Any, cov_p: Any, invcov: Any, use_f: bool | None, **options: Any
    ) -> ContrastResults:
        """Test hypotheses jointly; ``options`` are statsmodels'."""
        twin, (matrix, values) = self._twin(), linear_constraint(hypothesis, self.names)
        if invcov is None:
            # statsmodels' pseudo-inverse would drop a covariate whose units make it very small.
            spread = np.sqrt(np.diag(twin.cov_params(r_matrix=matrix, cov_p=cov_p)))
            spread[~(spread > 0)] = 1.0
            matrix, values = matrix / spread[:, None], values / spread
        test = twin.wald_test((matrix, values), cov_p=cov_p, invcov=invcov, use_f=use_f, **options)
        df = int(test.df_num if use_f else test.df_denom)
        # One constraint on chi-square is the summary's own test, which has its note there.
        if self.clusters and cov_p is invcov is None and (use_f or df > 1):
            statistic = float(np.squeeze(test.statistic)) * (df if use_f else 1)
            thin_data.check_test(statistic, df, self.clusters)
        return test


def term_places(
    terms: Mapping[str, list[int]], skip_single: bool, combine: Sequence[str]
) -> list[tuple[str, list[int]]]:
    """Return the terms to test, and then those whose names contain each of ``combine``."""
    chosen = [(name, at) for name, at in terms.items() if len(at) > 1 or not skip_single]
    for part in combine:
        chosen.append((part, [j for name, at in terms.items() if part in name for j in at]))
        if not chosen[-1][1]:
            raise ValueError(f"No term contains {part!r}. The terms are {listing(terms, 20)}.")
    return chosen


def wald_table(
    wald_test: Callable[..., ContrastResults], hypotheses: Sequence[tuple[str, Any]], scalar: bool
) -> WaldTestResults:
    """Return a joint test of each named hypothesis."""
    tests = [wald_test(hypothesis, scalar=scalar) for _, hypothesis in hypotheses]
    table = pd.DataFrame(
        [(test.statistic, test.pvalue, int(test.df_denom)) for test in tests],
        index=[name for name, _ in hypotheses],
        columns=["statistic", "pvalue", "df_constraint"],
    )
    out = WaldTestResults(
        None, "chi2", None, table=table.astype({"pvalue": float} if scalar else {})
    )
    out.pvalue = out.pvalues
    return out
