"""The results of ``AdditiveHazards.fit_regularized``, which predict and do not test."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..._base import predictions, saving
from ..._base.results import Results
from ..._engines.least_squares.fit import Fit
from ..._engines.least_squares.penalised import fit_of_predictor, spreads
from ..._inference.prediction import Request, Values
from ..._output.plots.path import coefficient_path
from ..._output.summary import Summary, Table, amount, number
from ..._support.options import positive
from ..._support.pickling import Public
from ..._support.warnings import ConvergenceWarning, warn
from ._curves import LeastSquaresCurves
from ._least_squares import LeastSquaresModel
from ._regularized import NOT_OPTIMAL, RegularizedRecord, in_words, penalised
from ._results import LeastSquaresResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_SHOWN = 50
_NO_INFERENCE = {"bse", "tvalues", "pvalues", "conf_int", "cov_params", "get_prediction"}
_SHRUNK = (
    "Penalised estimates are shrunk toward 0, and their terms were chosen from these data, so they "
    "have no standard errors or p-values."
)


class RegularizedCurves(LeastSquaresCurves):
    """Curves whose baseline goes with the penalised coefficients."""

    record: RegularizedRecord

    @cached_property
    def solved(self) -> list[Fit]:
        """The fit whose one column is the linear predictor."""
        return [fit_of_predictor(self.problem, self.record.params)]

    def cumulative_hazard(self, request: Request, monotone: bool, with_variance: bool) -> Values:
        rows = request.rows
        predictor = self.linear_predictor(rows).T[:, : self.solved[0].projection.p]
        own = Request(replace(rows, blocks={"exog": predictor}), request.times, given=request.given)
        return super().cumulative_hazard(own, monotone, with_variance)


class RegularizedResults(metaclass=Public):
    """A penalised fit of ``AdditiveHazards``, as ``fit_regularized`` returns it.

    It has estimates and predictions, but no standard errors, intervals or p-values.
    """

    def __init__(self, model: LeastSquaresModel, record: RegularizedRecord) -> None:
        self.model, self._record = model, record
        self._curves = RegularizedCurves(model, record)

    predict = Results.predict
    predict_survival = predictions.predict_survival
    predict_cumulative_hazard = predictions.predict_cumulative_hazard
    predict_quantiles = predictions.predict_quantiles
    baseline_cumulative_hazard = LeastSquaresResults.baseline_cumulative_hazard
    nobs, n_events, save = Results.nobs, Results.n_events, Results.save
    __getstate__, __repr__ = Results.__getstate__, Results.__repr__

    @property
    def params(self) -> pd.Series:
        """The estimates, as excess risks for one unit of each covariate. Many may be exactly 0."""
        return pd.Series(self._record.params.copy(), self.model.exog_names)

    @property
    def alpha(self) -> float:
        """The penalty: the one given, or the one with the least cross-validated loss."""
        return self._record.alpha

    @property
    def L1_wt(self) -> float:
        """The lasso's share of the penalty."""
        return self._record.l1

    @property
    def path(self) -> pd.DataFrame:
        """The estimates at each alpha tried; if one was given, at 100 found on first use."""
        record = self._record
        if record.path is None:
            with in_words(self._curves.sample, record.free):
                problem = penalised(self.model, record.l1, record.free, record.standardize)
                record.alphas = problem.alphas()
                record.path, optimal = problem.path(record.alphas)
            if not optimal.all():
                warn(NOT_OPTIMAL, ConvergenceWarning)
        index = pd.Index(record.alphas, name="alpha")
        return pd.DataFrame(record.path, index, self.model.exog_names, copy=True)

    @property
    def cv_loss(self) -> pd.DataFrame | None:
        """The held-out ``loss`` at each alpha, with its ``se``; None if alpha was given."""
        if self._record.loss is None:
            return None
        index = pd.Index(self._record.alphas, name="alpha")
        return pd.DataFrame(self._record.loss.T, index, ["loss", "se"], copy=True)

    def summary_frame(self, *, per: float = 1) -> pd.DataFrame:
        """Return the estimates that are not zero.

        Parameters
        ----------
        per : float, default 1
            Show excess events per this many units of person-time.

        Returns
        -------
        DataFrame
            ``coef``, and whether it was ``penalized``.
        """
        columns = {"coef": self.params * positive("per", per), "penalized": ~self._record.free}
        return pd.DataFrame(columns)[self._record.params != 0]

    def summary(self, *, per: float = 1) -> Summary:
        """Return the summary: the data used, the penalty, and the estimates that are not zero.

        Parameters
        ----------
        per : float, default 1
            Show excess events per this many units of person-time.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        frame = self.summary_frame(per=per)
        rows = [
            [str(name), number(coef), "yes" if shrunk else "no"]
            for name, coef, shrunk in frame[:_MOST_SHOWN].itertuples()
        ]
        notes = [_SHRUNK, *(note.text for note in self._record.notes)]
        if len(frame) > len(rows):
            notes.insert(0, f"These are the first {len(rows)}; summary_frame() has them all.")
        unit = "unit" if per == 1 else f"{amount(per)} units"
        table = Table(f"Excess events per {unit} of person-time", ["", "coef", "penalised"], rows)
        title = "Penalised additive hazards regression (Lin-Ying)"
        return Summary(title, self._record.facts, [table] * bool(rows), notes)

    def plot_path(self, *, ax: Axes | Sequence[Axes] | None = None) -> Figure:
        """Draw the estimates against alpha and, beside them, any cross-validated loss.

        Each estimate is for one standard deviation of its covariate, unless ``standardize`` was
        False. The legend names the largest at the fit's own alpha, which a vertical line marks.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or a pair of them, optional
            Where to draw. A single one gets the estimates alone.

        Returns
        -------
        matplotlib.figure.Figure
        """
        record = self._record
        label = "Excess risk" + " for one standard deviation" * record.standardize
        scale = spreads(self._curves.problem) if record.standardize else 1.0
        path, chosen = self.path * scale, self.params * scale
        return coefficient_path(path, chosen, record.alpha, self.cv_loss, label, ax)

    def remove_data(self) -> None:
        """Drop every row of data. The estimates, the summary and any path found so far remain."""
        sample, options = self.model._sample.without_rows(), self.model._options
        self.model = self.model._blank()._setup(sample, **options)
        self._curves = RegularizedCurves(self.model, self._record)

    @classmethod
    def load(cls, fname: Any) -> RegularizedResults:
        """Open saved results. The file is a pickle and can run code: open only one you trust.

        Parameters
        ----------
        fname : str, path or binary file
            What ``save`` wrote.

        Returns
        -------
        RegularizedResults
        """
        return saving.load(fname, cls)

    def __setstate__(self, state: dict[str, Any]) -> None:
        RegularizedResults.__init__(self, *saving.restored(state, RegularizedRecord))

    def __getattr__(self, name: str) -> Any:
        reason = f" {_SHRUNK}" * (name in _NO_INFERENCE)
        raise AttributeError(f"RegularizedResults has no attribute {name!r}.{reason}")
