"""statsmodels' tests of linear hypotheses, on labelled estimates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from .._base.model import Model
from .._formula import linear_constraint
from .._support.options import listing
from . import thin_data as sparsity


class Contrasts(LikelihoodModelResults):
    """Tests of the ``params`` and ``cov`` in a record."""

    model: Model
    _record: dict[str, Any]

    @property
    def _by_unit(self) -> bool:
        """Whether the covariance sums over subjects or clusters, taken as independent."""
        return self.cov_type != "information"

    @property
    def _clusters(self) -> int | None:
        """The number of clusters, if the covariance allows for them."""
        # The header has the count even in the oldest files, and after remove_data().
        shown = dict(self._record["facts"]).get("Clusters")
        return int(shown.replace(",", "")) if shown and self._by_unit else None

    def _on_arrays(self, hypothesis: Any) -> tuple[LikelihoodModelResults, np.ndarray, np.ndarray]:
        """Return a plain statsmodels twin, since its tests index ``params`` as an array."""
        matrix, values = linear_constraint(hypothesis, self.model.exog_names)
        twin = LikelihoodModelResults(self.model, self._record["params"], self._record["cov"])
        twin.df_resid = self._clusters - 1 if self._clusters else self.df_resid
        return twin, matrix, values

    def t_test(
        self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear hypotheses one by one.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Hypotheses such as ``"a = b, c = 0"``, a matrix R, or (R, q) for R params = q.
            A name that could be read as a number or a sum goes in backticks.
        cov_p : array_like, optional
            A covariance to use in place of the fitted one.
        use_t : bool, optional
            Refer to the t distribution, not the normal. If the covariance allows for clusters,
            it has one degree of freedom fewer than there are clusters.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        twin, matrix, values = self._on_arrays(r_matrix)
        if use_t and self._clusters and cov_p is None:
            sparsity.check_test(np.nan, 1, self._clusters)
        return twin.t_test((matrix, values), cov_p=cov_p, use_t=use_t)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear hypotheses jointly.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As for ``t_test``.
        cov_p, invcov, use_f, df_constraints, scalar : optional
            As in statsmodels. An F test counts clusters in its degrees of freedom, as t does.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        twin, matrix, values = self._on_arrays(r_matrix)
        if invcov is None:
            # statsmodels' pseudo-inverse would drop a covariate whose units make it very small.
            spread = np.sqrt(np.diag(twin.cov_params(r_matrix=matrix, cov_p=cov_p)))
            spread[~(spread > 0)] = 1.0
            matrix, values = matrix / spread[:, None], values / spread
        test = twin.wald_test(
            (matrix, values), cov_p=cov_p, invcov=invcov, use_f=use_f,
            df_constraints=df_constraints, scalar=scalar,
        )  # fmt: skip
        df = int(test.df_num if use_f else test.df_denom)
        # One constraint on chi-square is the summary's own test, which has its note there.
        if self._clusters and cov_p is invcov is None and (use_f or df > 1):
            statistic = float(np.squeeze(test.statistic)) * (df if use_f else 1)
            sparsity.check_test(statistic, df, self._clusters)
        return test

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test each term of the formula, all its columns together.

        Parameters
        ----------
        skip_single : bool, default False
            Leave out terms with one column.
        extra_constraints : list of (str, hypothesis), optional
            More joint tests, each with its name.
        combine_terms : list of str, optional
            For each string, one test of all the terms whose name contains it.
        scalar : bool, default True
            As in statsmodels.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its ``table`` has ``statistic``, ``pvalue`` and ``df_constraint``.
        """
        terms = self.model._parameters()[1]
        chosen = [(name, at) for name, at in terms.items() if len(at) > 1 or not skip_single]
        for part in combine_terms or ():
            chosen.append((part, [j for name, at in terms.items() if part in name for j in at]))
            if not chosen[-1][1]:
                raise ValueError(f"No term contains {part!r}. The terms are {listing(terms, 20)}.")
        identity = np.eye(len(self._record["params"]))
        hypotheses = [(name, identity[at]) for name, at in chosen] + list(extra_constraints or ())
        tests = [self.wald_test(hypothesis, scalar=scalar) for _, hypothesis in hypotheses]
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

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> Any:
        """Not available: compare levels with ``t_test``, as in ``"C(g)[T.b] = C(g)[T.c]"``."""
        raise NotImplementedError('Compare levels with t_test, as in "C(g)[T.b] = C(g)[T.c]".')
