"""The base of every results class: inference on the coefficients, the summary, saving."""

from __future__ import annotations

import copy
import importlib
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from .._formula import Sample, linear_constraint
from .._options import listing, nearest, positive
from . import saving, sparsity
from .model import Model
from .prediction import normal_quantile
from .summary import Summary, Table, amount, coefficient_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@lru_cache(maxsize=16)
def _labels(names: tuple[str, ...]) -> pd.Index:
    """Return an index; building one of text anew takes a tenth of the time of a small fit."""
    return pd.Index(names)


def describe_sample(sample: Sample, events: float, person_time: float) -> list[list[str]]:
    """Return the lines of the summary's header that every model has."""
    facts = [["Formula", sample.formula]] if sample.formula else []
    facts += [["Rows used", amount(len(sample))], ["Rows dropped", amount(sample.n_dropped)]]
    if sample.freq_weights is not None:
        facts.append(["Sum of frequencies", amount(sample.freq_weights.sum())])
    if sample.weights is not None:
        facts.append(["Sum of weights", amount(sample.total(sample.weights))])
    if sample.groups is not None:
        facts.append(["Clusters", amount(sample.groups.max() + 1)])
    if sample.strata is not None:
        facts.append(["Strata", amount(len(sample.strata_levels))])
    return [*facts, ["Events", amount(events)], ["Person-time", amount(person_time)]]


class Results(LikelihoodModelResults):
    """Estimates and their covariance, as labelled pandas objects.

    ``record`` is the plain data that is saved beside the model. It has at least ``params``,
    ``cov``, ``cov_type``, ``nobs``, ``n_events``, ``facts`` (the summary's header) and ``notes``.
    """

    _title: str
    # What a coefficient is, if it is not an excess risk.
    _ratio = "Log hazard ratio"
    use_t = False
    scale = 1.0
    k_constant = 0

    def __init__(self, model: Model, record: dict[str, Any]) -> None:
        self.model = model
        self._record = record
        # Joint tests need the count after remove_data().
        if model._sample.groups is not None:
            record["clusters"] = int(model._sample.groups.max()) + 1

    @property
    def _by_unit(self) -> bool:
        """Whether the covariance sums over subjects or clusters, taken as independent."""
        return self.cov_type != "information"

    @cached_property
    def _names(self) -> pd.Index:
        return _labels(tuple(self.model.exog_names)).view()

    def _series(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values.copy(), self._names, copy=False)

    @property
    def _sample(self) -> Sample:
        return self.model._sample.require_rows()

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self._series(self._record["params"])

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return self._series(np.sqrt(self._record["cov"].diagonal()))

    @property
    def tvalues(self) -> pd.Series:
        """The estimates over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, from the normal distribution."""
        return self._series(2 * special.ndtr(-np.abs(self.tvalues.to_numpy())))

    @property
    def cov_type(self) -> str:
        """The kind of covariance."""
        return self._record["cov_type"]

    @property
    def nobs(self) -> int:
        """The number of rows used, each as many times as its frequency weight says."""
        return self._record["nobs"]

    @property
    def n_events(self) -> int:
        """The number of events used."""
        return self._record["n_events"]

    @property
    def df_model(self) -> int:
        """The number of parameters."""
        return len(self._names)

    @property
    def df_resid(self) -> int:
        """``nobs`` less the number of parameters."""
        return self.nobs - self.df_model

    @property
    def normalized_cov_params(self) -> np.ndarray:
        """The covariance as an array, under the name that statsmodels uses."""
        return self._record["cov"].copy()

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """Return the covariance of ``params``.

        Parameters
        ----------
        r_matrix, column, scale, cov_p, other : optional
            As in statsmodels, to select or combine entries.

        Returns
        -------
        DataFrame
            Or an array, if entries were selected or combined.
        """
        cov = super().cov_params(r_matrix, column, scale, cov_p, other)
        whole = r_matrix is None and column is None
        return pd.DataFrame(np.asarray(cov), self._names, self._names) if whole else cov

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return Wald confidence intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The lower limits in column 0 and the upper in column 1, as in statsmodels.
        """
        half = normal_quantile(alpha) * self.bse
        return pd.DataFrame({0: self.params - half, 1: self.params + half})

    def _on_arrays(self, hypothesis: Any) -> tuple[LikelihoodModelResults, np.ndarray, np.ndarray]:
        """Return a plain statsmodels twin, since its tests index ``params`` as an array."""
        matrix, values = linear_constraint(hypothesis, self.model.exog_names)
        twin = LikelihoodModelResults(self.model, self._record["params"], self._record["cov"])
        twin.df_resid = self.df_resid
        return twin, matrix, values

    def t_test(
        self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear hypotheses one by one.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Hypotheses such as ``"a = b, c = 0"``, a matrix R, or (R, q) for R params = q.
        cov_p : array_like, optional
            A covariance to use in place of the fitted one.
        use_t : bool, optional
            Refer to the t distribution, not the normal.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        twin, matrix, values = self._on_arrays(r_matrix)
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
            As in statsmodels.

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
        if self._by_unit and "clusters" in self._record and cov_p is invcov is None and not use_f:
            statistic = float(np.squeeze(test.statistic))
            sparsity.check_joint_test(statistic, len(matrix), self._record["clusters"])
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
        identity = np.eye(len(self._names))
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

    def _place(self, name: str, known: Sequence[str] | None = None) -> int:
        """Return the position of a parameter, given its name or that of a one-column term."""
        names, terms = self.model._parameters()
        name = name[6:-1] if str(name).startswith("const(") and name.endswith(")") else name
        if name in names:
            return names.index(name)
        if len(terms.get(name, ())) == 1:
            return terms[name][0]
        known = [names[j] for j in terms[name]] if name in terms else known or names
        raise ValueError(
            f"{name!r} is not a parameter. Use one of {listing(known, 20)}.{nearest(name, known)}"
        )

    def _is_rate(self) -> np.ndarray:
        """Flag the parameters that are excess risks, which ``per`` scales."""
        return np.ones(len(self._names), dtype=bool)

    def summary_frame(self, alpha: float = 0.05, per: float = 1) -> pd.DataFrame:
        """Return the table of estimates.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals have level ``1 - alpha``.
        per : float, default 1
            Show excess events per this many units of person-time.

        Returns
        -------
        DataFrame
            ``coef``, ``se``, ``z``, ``pvalue``, ``ci_lower`` and ``ci_upper``.
        """
        factor = np.where(self._is_rate(), positive("per", per), 1.0)
        limits = self.conf_int(alpha)
        return pd.DataFrame(
            {
                "coef": self.params * factor,
                "se": self.bse * factor,
                "z": self.tvalues,
                "pvalue": self.pvalues,
                "ci_lower": limits[0] * factor,
                "ci_upper": limits[1] * factor,
            }
        )

    def _unit(self, per: float) -> str:
        """Say what an additive coefficient measures."""
        amounts = "unit" if per == 1 else f"{amount(per)} units"
        return f"Excess events per {amounts} of person-time"

    def _tables(self, alpha: float, per: float) -> list[Table]:
        frame = self.summary_frame(alpha, per)
        return [coefficient_table(self._unit(per), frame, alpha)] if len(frame) else []

    def summary(self, alpha: float = 0.05, per: float = 1) -> Summary:
        """Return the summary: the data used, the estimates, and notes on anything doubtful.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals have level ``1 - alpha``.
        per : float, default 1
            Show excess events per this many units of person-time.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        tables = self._tables(alpha, per)
        facts = [*self._record["facts"], ["Covariance", self.cov_type]]
        return Summary(self._title, facts, tables, self._notes())

    def _notes(self) -> list[str]:
        return self._record["notes"]

    def plot_coefficients(
        self,
        terms: Sequence[str] | None = None,
        *,
        alpha: float = 0.05,
        per: float = 1,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw a forest plot of the coefficients.

        Parameters
        ----------
        terms : list of str, optional
            The parameters to show, from the top down. By default every excess risk or, if there
            is none, every log ratio.
        alpha : float, default 0.05
            The intervals have level ``1 - alpha``.
        per : float, default 1
            Show excess events per this many units of person-time.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..graphics._forest import forest

        rates = self._is_rate()
        if terms is None:
            places = np.flatnonzero(rates if rates.any() else self._names != "theta").tolist()
        else:
            places = [self._place(name) for name in ([terms] if isinstance(terms, str) else terms)]
        if not places:
            raise ValueError("The model has no constant effects to plot.")
        label = self._unit(per) if rates[places].all() else "Estimate"
        if not rates[places].any() and "theta" not in self._names[places]:
            label = self._ratio
        return forest(self.summary_frame(alpha, per).iloc[places], label, ax)

    def remove_data(self) -> None:
        """Drop every row of data. The estimates, their tests and the summary remain."""
        if len(self.model._sample):
            # Whatever the summary computes on demand must be recorded while it still can be.
            self.summary()
            model = type(self.model)._blank()
            model._setup(self.model._sample.without_rows(), **self.model._options)
            self.__dict__ = {"model": model, "_record": self._record}

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Save the results, in a form that every later release opens.

        Parameters
        ----------
        fname : str, path or binary file
            A path is written whole or not at all.
        remove_data : bool, default False
            Leave every row of data out of the file. These results themselves keep theirs.
        """
        results = self
        if remove_data:
            results = type(self)(self.model, self._record)
            results.remove_data()
        saving.save(results, fname)

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Open saved results. The file is a pickle and can run code: open only one you trust.

        Parameters
        ----------
        fname : str, path or binary file
            What ``save`` wrote.

        Returns
        -------
        Results of the class that was saved.
        """
        return saving.load(fname, Results)

    def __getstate__(self) -> dict[str, Any]:
        public = next(c for c in type(self.model).__mro__ if c.__module__ == "addhaz")
        return {
            "format": saving.FORMAT,
            "model_class": public.__name__,
            "model": self.model.__getstate__(),
            "record": copy.copy(self._record),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = saving.upgraded(state)
        self.model = getattr(importlib.import_module("addhaz"), state["model_class"])._blank()
        self.model.__setstate__(state["model"])
        self._record = state["record"]

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {self.nobs:,} observations, {self.n_events:,} events; "
            "see summary()>"
        )
