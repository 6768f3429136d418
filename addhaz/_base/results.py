"""The base of every results class: estimates, tests, predictions, the summary, and saving."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import groupby
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from .._formula import in_order
from .._inference.contrasts import Contrasts, term_places, wald_table
from .._inference.prediction import normal_quantile
from .._inference.stages import whole_influence
from .._output.summary import Summary, Table, amount, coefficient_table, ratio_table
from .._support.options import listing, nearest, positive
from .._support.pickling import Public, public_name
from . import coefficient_plot, predictions, saving
from .curves import ModelCurves
from .model import Model
from .record import FitRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@lru_cache(maxsize=16)
def _labels(names: tuple[str, ...]) -> pd.Index:
    """Return an index; building one of text anew takes a tenth of the time of a small fit."""
    return pd.Index(names)


class Results(LikelihoodModelResults, metaclass=Public):
    """A model and the record of its fit, as labelled pandas objects."""

    _title: ClassVar[str]
    _record_type: ClassVar[type[FitRecord]] = FitRecord
    _curves_type: ClassVar[type[ModelCurves]]
    _curves: ModelCurves
    use_t = False
    scale = 1.0
    k_constant = 0

    def __init__(self, model: Model, record: FitRecord, solved: Any = None) -> None:
        self.model, self._record = model, record
        self._curves = self._curves_type(model, record, solved)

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
    def params(self) -> pd.Series:
        """The estimates."""
        return self._series(self._record.params)

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return self._series(np.sqrt(self._record.cov.diagonal()))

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
        return self._record.cov_type

    @property
    def nobs(self) -> int:
        """The number of rows used, each as many times as its frequency weight says."""
        return self._record.nobs

    @property
    def n_events(self) -> int:
        """The number of events used."""
        return sum(self._record.events)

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
        return self._record.cov.copy()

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
        names = self.model.exog_names
        try:
            r_matrix, other = in_order(r_matrix, names), in_order(other, names)
        except ValueError as error:
            raise ValueError(f"Cannot read the matrix: {error}, {listing(names, 20)}.") from None
        cov = super().cov_params(r_matrix, column, scale, self._given_cov(cov_p), other)
        whole = r_matrix is None and column is None
        return pd.DataFrame(np.asarray(cov), self._names, self._names) if whole else cov

    def _given_cov(self, cov_p: Any) -> Any:
        """Put a labelled covariance, such as another fit's, in the order of the parameters."""
        if not isinstance(cov_p, pd.DataFrame):
            return cov_p
        names = self.model.exog_names
        try:
            by_column = pd.DataFrame(in_order(cov_p, names), cov_p.index)
            return np.asarray(in_order(by_column.T, names)).T
        except ValueError as error:
            raise ValueError(f"Cannot read cov_p: {error}, {listing(names, 20)}.") from None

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
        names, terms = self.model.exog_names, self.model._terms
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
        return np.array([p.scale == "excess" for p in self.model._parameters], dtype=bool)

    def _contrasts(self) -> Contrasts:
        record = self._record
        record.require_converged("standard errors to test with")
        clusters = record.clusters if record.by_unit else None
        return Contrasts(self.model.exog_names, record.params, record.cov, self.df_resid, clusters)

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
            A covariance to use in place of the fitted one. A DataFrame is read by its labels.
        use_t : bool, optional
            Refer to the t distribution, not the normal. If the covariance allows for clusters,
            it has one degree of freedom fewer than there are clusters.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return self._contrasts().t_test(r_matrix, self._given_cov(cov_p), use_t)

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
        return self._contrasts().wald_test(
            r_matrix,
            self._given_cov(cov_p),
            invcov,
            use_f,
            df_constraints=df_constraints,
            scalar=scalar,
        )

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
        chosen = term_places(self.model._terms, skip_single, combine_terms or ())
        hypotheses = [(name, np.eye(self.df_model)[at]) for name, at in chosen]
        return wald_table(self.wald_test, [*hypotheses, *(extra_constraints or ())], scalar)

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> Any:
        """Not available: compare levels with ``t_test``, as in ``"C(g)[T.b] = C(g)[T.c]"``."""
        raise NotImplementedError('Compare levels with t_test, as in "C(g)[T.b] = C(g)[T.c]".')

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

    def _heading(self, outcome: str | None) -> str:
        """Return what goes before the title of an outcome's table of coefficients."""
        if outcome is None:
            return ""
        events = self._record.events[self.model._outcomes.index(outcome)]
        return f"{outcome} ({amount(events)} events): "

    def _tables(self, alpha: float, per: float) -> list[Table]:
        frame, tables = self.summary_frame(alpha, per), []
        kinds = [(p.outcome, p.scale) for p in self.model._parameters]
        for (outcome, scale), places in groupby(range(len(kinds)), kinds.__getitem__):
            if scale != "variance":
                title = (
                    self._unit(per) if scale == "excess" else f"Log {scale[4:]}s, and {scale[4:]}s"
                )
                if heading := self._heading(outcome):
                    title = heading + title[0].lower() + title[1:]
                layout = coefficient_table if scale == "excess" else ratio_table
                tables.append(layout(title, frame.iloc[list(places)], alpha))
        return tables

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
        facts = [*self._record.facts, ["Covariance", self.cov_type]]
        return Summary(self._title, facts, tables, self._notes())

    def _notes(self) -> list[str]:
        return [note.text for note in self._record.notes]

    plot_coefficients = coefficient_plot.plot_coefficients

    def predict(self, newdata: Any = None) -> Any:
        """Return the linear predictor z'b, which is not centred, plus any offset.

        In an additive model it is the constant excess hazard over the baseline.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            By default, the rows used in the fit.

        Returns
        -------
        Series
            NaN for a row with a missing covariate.
        """
        rows = self._curves.new_rows(newdata, None, need_strata=False)
        return self._curves.by_outcome(rows.spread(self._curves.linear_predictor(rows)), rows.index)

    predict_cumulative_hazard = predictions.predict_cumulative_hazard
    predict_survival = predictions.predict_survival
    get_prediction = predictions.get_prediction
    predict_quantiles = predictions.predict_quantiles

    def plot_survival(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        alpha: float | None = 0.05,
        labels: Sequence[str] | None = None,
        strata: Any = None,
        xlabel: str | None = None,
        time_unit: str | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw predicted survival curves with pointwise intervals.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            A row for each curve. By default, the distinct rows fitted, if there are at most ten.
        times : array_like, optional
            Where to evaluate the curves. By default, throughout follow-up.
        alpha : float or None, default 0.05
            The intervals have level ``1 - alpha``; None leaves them out.
        labels : list of str, optional
            The legend. By default, the covariates in which the rows differ.
        strata : array_like, optional
            As for ``predict_survival``.
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        xlabel : str, optional
            The label of the axis of time. By default, the time column's name or "Time".
        time_unit : str, optional
            Its unit, such as ``"year"``, which is added to the label. It converts nothing.

        Returns
        -------
        matplotlib.figure.Figure
        """
        request, names = self._curves.plot_request(newdata, times, strata, labels)
        prediction = self._curves.prediction("survival", request, True)
        time = self._curves.time_axis(xlabel, time_unit)
        return self._curves.draw({"": prediction}, names, alpha, "Survival", time, ax)

    @property
    def martingale_residuals(self) -> Any:
        """Each row's observed less expected events; a column for each cause or transition."""
        self._record.warn_unless_converged()
        observed, expected = self._curves.observed_and_expected()
        return self._curves.by_outcome(observed - expected, self._curves.sample.index)

    @property
    def cox_snell_residuals(self) -> Any:
        """Each row's fitted cumulative hazard over its time at risk, at any posterior frailty.

        With a frailty, or events in intervals, they are not exponential even if the model holds.
        """
        self._record.warn_unless_converged()
        expected = self._curves.observed_and_expected()[1]
        return self._curves.by_outcome(expected, self._curves.sample.index)

    @property
    def dfbeta(self) -> pd.DataFrame:
        """To first order, the estimates less those without the row (or one copy of it)."""
        self._record.require_converged("dfbeta")
        influence = whole_influence(self._curves.sample, self._curves.dfbeta())
        return pd.DataFrame(influence, self.model._units.index, self._names)

    def remove_data(self) -> None:
        """Drop every row of data. The estimates, their tests and the summary remain."""
        if len(self.model._sample):
            # Whatever the summary computes on demand must be recorded while it still can be.
            self.summary()
            model = type(self.model)._blank()
            model._setup(self.model._sample.without_rows(), **self.model._options)
            self.__dict__ = type(self)(model, self._record).__dict__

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
        return {
            "format": saving.FORMAT,
            "model_class": next(filter(public_name, type(self.model).__mro__)).__name__,
            "model": self.model.__getstate__(),
            "record": saving.record_state(self._record),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        Results.__init__(self, *saving.restored(state, self._record_type))

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {self.nobs:,} observations, {self.n_events:,} events; "
            "see summary()>"
        )
