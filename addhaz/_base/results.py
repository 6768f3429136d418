"""The base of every results class: the estimates and their intervals, the summary, saving."""

from __future__ import annotations

import copy
import importlib
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from .._formula import Sample
from .._inference.contrasts import Contrasts
from .._inference.prediction import normal_quantile
from .._output.summary import Summary, Table, amount, coefficient_table
from .._support.options import listing, nearest, positive
from . import saving
from .model import Model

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


class Results(Contrasts):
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

    @cached_property
    def _names(self) -> pd.Index:
        return _labels(tuple(self.model.exog_names)).view()

    @property
    def _results(self) -> Results:
        """What statsmodels' MICE expects to find inside a wrapper."""
        return self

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
        from .._output.plots.forest import forest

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
