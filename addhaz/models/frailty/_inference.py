"""What the results of any frailty model offer: inference on theta, and posterior frailties."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.stats.contrast import ContrastResults

from ..._base import methods
from ..._base.maximum import MaximumResults
from ..._engines import likelihood as engine
from ..._formula import linear_constraint
from ..._inference.hypothesis import HypothesisTest
from ..._inference.prediction import normal_quantile
from ..._output.plots.states import caterpillar
from ..._output.summary import Table
from ..._support.options import count, one_of, probability
from ..._support.warnings import ConvergenceWarning, DataWarning, warn
from ..parametric import _methods
from ..parametric._curves import TransitionCurves
from ..parametric._likelihood import LikelihoodModel
from . import _notes
from ._bootstrap import in_words, sequential_pvalue
from ._theta import FrailtyRecord, ThetaInference, shifted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Past this many subjects the bootstrap takes minutes, and the adjustment that it replaces is small.
_MOST_TO_BOOTSTRAP = 10_000


class FrailtyInference(MaximumResults):
    """Results whose last parameter may be theta."""

    model: LikelihoodModel
    _record: FrailtyRecord
    _curves: TransitionCurves
    _record_type = FrailtyRecord

    baseline_params = property(_methods.baseline_params)
    baseline_bse = property(_methods.baseline_bse)
    predict = _methods.predict
    _obstacle = _methods.obstacle
    equivalence_test = methods.equivalence_test

    @cached_property
    def _theta(self) -> ThetaInference:
        return ThetaInference(self._curves, self._record)

    @property
    def _ridge(self) -> engine.Ridge | None:
        return self._theta.ridge if self.model._has_frailty else None

    def _null_statistic(self) -> Callable[[Any], float]:
        """Return what gives, for a seed, the likelihood ratio of data drawn without frailty."""
        raise NotImplementedError

    def _why_no_bootstrap(self) -> str | None:
        sample = self.model._sample
        if not len(sample):
            return "remove_data() has dropped the subjects"
        if sample.weights is not None or sample.groups is not None:
            return "it cannot imitate sampling weights or clusters"
        if self._theta.likelihood_ratio() is None:
            return "the fit, or that without frailty, did not converge"
        return None

    def frailty_test(
        self,
        method: str | None = None,
        *,
        n_boot: int = 199,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> HypothesisTest:
        """Test theta = 0: that the transitions, or rows, share nothing beyond the covariates.

        With clusters or any covariance but the information, a one-sided Wald test is made too,
        and the one with the larger p-value is returned. With sampling weights there is only the
        Wald test.

        Parameters
        ----------
        method : {"bootstrap", "mixture"}, optional
            What the likelihood ratio is referred to: its values in data drawn from the fit
            without frailty, or an equal mixture of 0 and a chi-square with 1 degree of freedom.
            Either alone can reject too often. The default is the adjusted mixture of ``pvalues``
            or, with spline or piecewise baselines, the bootstrap if its p-value is larger. That
            is skipped with clusters, over 10,000 subjects, a term computed from the outcome,
            ``entry`` or ``last_free``, and after ``remove_data``. ``SharedFrailty`` needs only
            the plain mixture, with any baseline.
        n_boot : int, default 199
            The most samples to draw; the p-value is at least ``1 / (n_boot + 1)``. Drawing stops
            once it is sure to be above 0.1 (Besag and Clifford 1991).
        rng : int or numpy.random.Generator, optional
            By default a fixed seed, so that the same data give the same p-value.
        n_jobs, progress
            As for ``AdditiveHazards.fit``.

        Returns
        -------
        HypothesisTest
        """
        one_of("method", method, (None, "mixture", "bootstrap"))
        n_boot = count("n_boot", n_boot)
        if method == "mixture":
            return self._theta.mixture_test(0.0)
        adjusted, obstacle = self._theta.mixture_test(self._theta.shift), self._why_no_bootstrap()
        if method is None and (
            obstacle or not self._theta.flexible or self.nobs > _MOST_TO_BOOTSTRAP
        ):
            return adjusted
        if obstacle:
            raise ValueError(f"There is no bootstrap test, because {obstacle}. Leave out method.")
        statistic, p, reference = self._theta.likelihood_ratio() or 0.0, 1.0, "parametric bootstrap"
        if statistic > 0:
            say = self.model._wording(self._curves.fitted.layout)
            try:
                draw = self._null_statistic()
            except engine.ProfileError as error:
                instead = " The mixture is used in place of the bootstrap."
                warn(say(error.finding) + instead, ConvergenceWarning)
                return adjusted
            p, used = sequential_pvalue(
                partial(in_words, draw, say),
                statistic,
                n_boot=n_boot,
                rng=0 if rng is None else rng,
                n_jobs=n_jobs,
                progress=progress,
            )
            reference += f", {used} samples" + ", none as large" * (p == 1 / (used + 1))
        if method is None and adjusted.pvalue > p:
            return adjusted
        name = "Likelihood-ratio test of theta = 0"
        return self._theta.or_wald(HypothesisTest(name, statistic, p, None, reference))

    @property
    def kendalls_tau(self) -> float:
        """The rank correlation that the frailty induces; theta / (theta + 2) if it is gamma."""
        return self._theta.tau(self._theta.estimate)

    @property
    def bse(self) -> pd.Series:
        """The standard errors; NaN for a theta of 0, whose estimate is not normal."""
        errors = super().bse
        if self.model._has_frailty and self._theta.estimate == 0:
            errors.iloc[-1] = np.nan
        return errors

    @property
    def pvalues(self) -> pd.Series:
        """The p-values that go with ``conf_int``; theta's is one-sided.

        In an illness-death model theta's likelihood ratio is adjusted for its bias. With spline or
        piecewise baselines its p-value can still be too small, so report ``frailty_test``.
        """
        values = super().pvalues
        if self.model._has_frailty:
            values.iloc[-1] = self._theta.mixture_test(self._theta.shift).pvalue
        if self._ridge is not None:
            values.iloc[:-1] = special.chdtrc(1, self._ridge.statistics(np.zeros(1)))
        return values

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals from the profile likelihood of theta.

        A coefficient's interval allows for how it and its standard error change with theta, so
        it is not symmetric. Without a frailty, or with sampling weights, it is Wald's.

        With clusters or any covariance but the information, theta's is widened to hold a Wald
        interval for its square root. With sampling weights it is that interval alone.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The lower limits in column 0 and the upper in column 1.
        """
        limits = super().conf_int(alpha)
        if self.model._has_frailty:
            limits.iloc[-1] = self._theta.interval(alpha)[0]
        if self._ridge is not None:
            limits.iloc[:-1] = self._ridge.limits(normal_quantile(alpha))
        return limits

    def _refer(self, statistic: float, df: int, restricted: Any) -> tuple[float, str]:
        if restricted.model._has_frailty or not self.model._has_frailty:
            return super()._refer(statistic, df, restricted)
        shift = engine.root_shift(self._curves.solved)
        less = max(np.sqrt(statistic) - shift, 0.0) ** 2
        fewer = special.chdtrc(df - 1, less) if df > 1 else less < 1e-9
        mixture = f"equal mixture of chi-squares, {df - 1} and {df} df{shifted(shift)}"
        return float(special.chdtrc(df, less) + fewer) / 2, mixture

    def _single_parameters(self, hypothesis: Any) -> dict[int, tuple[int, float, float]]:
        """Return the place, multiplier and value of each row that is about one parameter."""
        matrix, values = linear_constraint(hypothesis, self.model.exog_names)
        values = np.broadcast_to(np.ravel(values), len(matrix))
        rows, places = np.nonzero(matrix * (np.count_nonzero(matrix, axis=1) == 1)[:, None])
        return {
            i: (j, matrix[i, j], values[i] / matrix[i, j])
            for i, j in zip(rows.tolist(), places.tolist(), strict=True)
        }

    def t_test(
        self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear hypotheses one by one.

        One about a single parameter has the p-value and interval of ``pvalues`` and ``conf_int``.
        Any other, or any with ``cov_p`` or ``use_t``, has Wald's.

        Parameters
        ----------
        r_matrix, cov_p, use_t
            As for ``AdditiveHazardsResults.t_test``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        test = super().t_test(r_matrix, cov_p, use_t)
        if not self.model._has_frailty or cov_p is not None or use_t:
            return test
        rows, pvalues = self._single_parameters(r_matrix), np.array(test.pvalue, ndmin=1)
        for row, (place, _, value) in rows.items():
            p = self._theta.pvalue_at(place, value) if value else self.pvalues.iloc[place]
            if p is not None:
                pvalues[row] = p
        test.pvalue = np.squeeze(pvalues)
        test.conf_int = partial(self._contrast_limits, copy.copy(test), rows)
        return test

    def _contrast_limits(
        self, wald: ContrastResults, rows: dict[int, tuple[int, float, float]], alpha: float = 0.05
    ) -> np.ndarray:
        limits = wald.conf_int(alpha)
        for row, (place, multiplier, _) in rows.items():
            limits[row] = np.sort(multiplier * self.conf_int(alpha).to_numpy()[place])
        return limits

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

        A lone hypothesis about one parameter has the p-value of ``t_test``, which does not follow
        from Wald's statistic. A joint one that fixes theta gives a warning, since its estimate is
        far from normal.

        Parameters
        ----------
        r_matrix, cov_p, invcov, use_f, df_constraints, scalar
            As for ``AdditiveHazardsResults.wald_test``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        test = super().wald_test(r_matrix, cov_p, invcov, use_f, df_constraints, scalar)
        if not self.model._has_frailty or cov_p is not None or invcov is not None:
            return test
        matrix = linear_constraint(r_matrix, self.model.exog_names)[0]
        if len(matrix) == 1:
            test.pvalue = self.t_test(r_matrix).pvalue[()]
        elif matrix[:, -1].any():
            warn(
                "The estimate of theta is far from normal, so a joint Wald test of it is "
                "unreliable. Use frailty_test or compare_lr_test.",
                DataWarning,
            )
        return test

    def predict_frailty(self) -> pd.Series:
        """Return each subject's or cluster's expected frailty, given their own follow-up.

        Returns
        -------
        Series
            On the index of the rows used, or by the values of ``frailty()``. Above 1 is frailer
            than the covariates suggest.
        """
        return pd.Series(self._subjects().mean(), self.model._units.index, name="frailty")

    def _subjects(self) -> engine.Subjects:
        curves = self._theta.curves
        self._record.warn_unless_converged()
        return engine.Subjects(curves.fitted, curves.transitions)

    def frailty_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each subject's posterior frailty, at the estimated parameters.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals hold ``1 - alpha`` of each posterior distribution.

        Returns
        -------
        DataFrame
            ``frailty`` (the mean), ``sd``, ``lower`` and ``upper``.
        """
        probability("alpha", alpha)
        subjects = self._subjects()
        columns = {"frailty": subjects.mean(), "sd": subjects.sd()}
        columns.update(lower=subjects.quantile(alpha / 2), upper=subjects.quantile(1 - alpha / 2))
        return pd.DataFrame(columns, self.model._units.index)

    def plot_frailty(self, *, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Draw the subjects' posterior frailties in increasing order, with their intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            As for ``frailty_frame``.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        clusters = self.model._options.get("recurrent") is False
        return caterpillar(self.frailty_frame(alpha), "Clusters" if clusters else "Subjects", ax)

    def _baseline_tables(self) -> list[Table]:
        return _methods.baseline_tables(self)

    def _tables(self, alpha: float, per: float) -> list[Table]:
        tables = super()._tables(alpha, per) + self._baseline_tables()
        return (
            [*tables, _notes.theta_table(self._theta, alpha)] if self.model._has_frailty else tables
        )

    def _notes(self) -> list[str]:
        shown = self.model._has_frailty and self.converged
        return (_notes.on_theta(self._theta) if shown else []) + super()._notes()
