"""Inference on the frailty variance theta, and on coefficients that move with it."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from ..._engines import likelihood as engine
from ..._inference.hypothesis import HypothesisTest
from ..._inference.prediction import normal_quantile
from ..._output.summary import Table, number, pvalue
from ..._support.options import count, one_of
from ..._support.warnings import ConvergenceWarning, DataWarning, warn
from ..parametric._curves import LikelihoodResults, shifted
from . import _notes as _frailty_notes
from ._bootstrap import sequential_pvalue

if TYPE_CHECKING:
    from ._model import FrailtySemiCompeting

_MIXTURE = "equal mixture of 0 and chi-square, 1 df"
# Past this many subjects the bootstrap takes minutes, and the adjustment that it replaces is small.
_MOST_TO_BOOTSTRAP = 10_000


class FrailtyInference(LikelihoodResults):
    """Results whose last parameter may be theta, which is far from normal and can be 0."""

    model: FrailtySemiCompeting

    @property
    def _shift(self) -> float:
        """``engine.root_shift``. Results saved without one keep the tables that they printed."""
        return self._record.get("root_shift", 0.0)

    @property
    def _theta(self) -> float:
        if not self.model._has_frailty:
            raise ValueError("The model has no frailty. Refit with frailty='gamma'.")
        return self._fitted.theta

    @property
    def _theta_se(self) -> float:
        return float(np.sqrt(self._record["cov"][-1, -1]))

    @property
    def _profile_suffices(self) -> bool:
        """Whether the subjects are independent and the model trusted, as for the information."""
        plain = self.cov_type == "information" and self.model._sample.groups is None
        # Recorded, because remove_data() forgets the clusters.
        return self._record.setdefault("profile_suffices", plain)

    def _profiled(self, key: str, compute: Any) -> list[float] | None:
        """Return what the profile likelihood gives, computed once; None where there is none."""
        known = self._record.setdefault("profile", {})
        if key not in known:
            sample = self.model._sample
            if not len(sample) and known.get("test"):
                warn(
                    "remove_data() kept only the profile intervals already computed, so at this "
                    "level theta has a Wald interval, which can be much too short.",
                    DataWarning,
                )
            if sample.weights is not None or not len(sample) or not self.converged:
                return None
            try:
                known[key] = [float(value) for value in compute(self._fit)]
            except engine.ProfileError as error:
                known[key] = None
                message = (
                    f"The profile likelihood failed, so theta has a Wald {key.split()[0]}. "
                    + self.model._in_user_words(str(error), self._fitted.layout)
                )
                self._record["notes"] = [*self._record["notes"], message]
                warn(message, ConvergenceWarning)
        return known[key]

    def _theta_interval(self, alpha: float) -> tuple[list[float], str]:
        theta, half = self._theta, normal_quantile(alpha) * self._theta_se
        limits = self._profiled(
            f"interval {alpha:.12g}", lambda fit: engine.theta_interval(fit, alpha, self._shift)
        )
        if limits is not None and self._profile_suffices:
            return limits, "profile-likelihood"
        # Symmetric for the square root. Once that reaches 0 its upper limit would grow without
        # bound as theta shrinks, so it is continued by a line to the plain Wald limit at 0.
        if theta > half / 2:
            wald = [(theta - half / 2) ** 2 / theta, (theta + half / 2) ** 2 / theta]
        else:
            wald = [0 * half, 2 * theta + half]
        if limits is None:
            return wald, "Wald"
        # A standard error allows for clusters, but not for a likelihood that flattens or has
        # a second peak, where the Wald limit can be a tenth of the profile's.
        return [min(wald[0], limits[0]), max(wald[1], limits[1])], "profile and Wald"

    @cached_property
    def _ridge(self) -> engine.Ridge | None:
        """The coefficients along theta's profile; None where their inference is Wald's."""
        record = self._record
        if "root_shift" not in record or not self.converged:
            return None
        if "ridge" not in record and len(self.model._sample) and self._sample.weights is None:
            try:
                ridge = engine.follow_ridge(self._fit)
            except engine.ProfileError:
                record["ridge"] = None
                return None
            if self.cov_type != "information":
                # Distances from the estimates grow as their standard errors do.
                stretch = np.sqrt(
                    record["cov"].diagonal() / self._fit.cov.diagonal()[: self.df_model]
                )
                params, stretch = record["params"][:-1], stretch[:-1]
                ridge = ridge._replace(
                    params=params + (ridge.params - params) * stretch, bse=ridge.bse * stretch
                )
            record["ridge"] = np.column_stack(ridge)
        if record.get("ridge") is None:
            return None
        thetas, roots, *columns = record["ridge"].T
        params, bse = np.split(np.reshape(columns, (-1, len(thetas))).T, 2, axis=1)
        return engine.Ridge(thetas, roots, params, bse).smoothed(self._shift)

    def _likelihood_ratio(self) -> float | None:
        outcome = self._profiled("test", lambda fit: engine.frailty_test(fit)[:2])
        return None if outcome is None else outcome[0]

    def _or_wald(self, test: HypothesisTest | None) -> HypothesisTest:
        """Return the test, unless the covariance calls for Wald's and that has the larger p."""
        theta = self._theta
        z = theta / self._theta_se if theta or not self.converged else 0.0
        wald = 1.0 if z == 0 else float(special.ndtr(-z))
        if test is not None and (self._profile_suffices or test.pvalue >= wald):
            return test
        return HypothesisTest("Wald test of theta = 0", z * z, wald, 1, _MIXTURE)

    def _mixture_test(self, shift: float) -> HypothesisTest:
        _ = self._theta
        if (statistic := self._likelihood_ratio()) is None:
            return self._or_wald(None)
        root = np.sqrt(statistic) - shift
        p = float(special.ndtr(-root)) if root > 0 else 1.0
        liberal = not shift and self._flexible
        reference = (
            _MIXTURE + shifted(shift) + "; p is often too small with these baselines" * liberal
        )
        name = "Likelihood-ratio test of theta = 0"
        return self._or_wald(HypothesisTest(name, statistic, p, 1, reference))

    @property
    def _flexible(self) -> bool:
        return self.model.baseline in ("spline", "piecewise")

    def _why_no_bootstrap(self) -> str | None:
        sample = self.model._sample
        if not len(sample):
            return "remove_data() has dropped the subjects"
        if sample.weights is not None or sample.groups is not None:
            return "it cannot imitate sampling weights or clusters"
        if label := self.model._outcome_term():
            return f"{label!r} is part of the outcome"
        if self._likelihood_ratio() is None:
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
        """Test theta = 0: that the transitions share nothing beyond the covariates.

        With clusters or any covariance but the information, a one-sided Wald test is made too,
        and the one with the larger p-value is returned. With sampling weights there is only the
        Wald test.

        Parameters
        ----------
        method : {"bootstrap", "mixture"}, optional
            What the likelihood ratio is referred to: its values in data drawn from the fit
            without frailty, or an equal mixture of 0 and a chi-square with 1 degree of freedom.
            The mixture is the default for Weibull and exponential baselines. With the others it
            rejects far too often, and the default is the bootstrap. With clusters, over 10,000
            subjects, a term computed from the outcome, or after ``remove_data``, the default is
            the adjusted mixture of ``pvalues``.
        n_boot : int, default 199
            The most samples to draw; the p-value is at least ``1 / (n_boot + 1)``. Drawing stops
            once it is sure to be above 0.1 (Besag and Clifford 1991).
        rng : int or numpy.random.Generator, optional
            By default a fixed seed, so that the same data give the same p-value.
        n_jobs, progress
            As for ``fit``.

        Returns
        -------
        HypothesisTest
        """
        _ = self._theta
        one_of("method", method, (None, "mixture", "bootstrap"))
        n_boot = count("n_boot", n_boot)
        if method == "mixture" or (method is None and not self._flexible):
            return self._mixture_test(0.0)
        obstacle = self._why_no_bootstrap()
        if method is None and (obstacle or self.nobs > _MOST_TO_BOOTSTRAP):
            return self._mixture_test(self._shift)
        if obstacle:
            raise ValueError(f"There is no bootstrap test, because {obstacle}. Leave out method.")
        statistic, p, reference = self._likelihood_ratio() or 0.0, 1.0, "parametric bootstrap"
        if statistic > 0:
            try:
                null = engine.NullModel(self._fit, self.model._engine_options())
            except engine.ProfileError as error:
                cause = self.model._in_user_words(str(error), self._fitted.layout)
                warn(f"{cause} The mixture is used in place of the bootstrap.", ConvergenceWarning)
                return self._mixture_test(self._shift)
            p, used = sequential_pvalue(
                null.statistic,
                statistic,
                n_boot=n_boot,
                rng=0 if rng is None else rng,
                n_jobs=n_jobs,
                progress=progress,
            )
            reference += f", {used} samples" + ", none as large" * (p == 1 / (used + 1))
        name = "Likelihood-ratio test of theta = 0"
        return self._or_wald(HypothesisTest(name, statistic, p, None, reference))

    @property
    def kendalls_tau(self) -> float:
        """The rank correlation that the frailty induces, theta / (theta + 2)."""
        return self._theta / (self._theta + 2)

    @property
    def bse(self) -> pd.Series:
        """The standard errors; NaN for a theta of 0, whose estimate is not normal."""
        errors = super().bse
        if self.model._has_frailty and self._theta == 0:
            errors.iloc[-1] = np.nan
        return errors

    @property
    def pvalues(self) -> pd.Series:
        """The p-values that go with ``conf_int``; theta's is one-sided.

        With spline or piecewise baselines theta's likelihood ratio is adjusted for their bias.
        That is quick, and errs on the safe side of the bootstrap of ``frailty_test``.
        """
        values = super().pvalues
        if self.model._has_frailty:
            values.iloc[-1] = self._mixture_test(self._shift).pvalue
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
            limits.iloc[-1] = self._theta_interval(alpha)[0]
        if self._ridge is not None:
            limits.iloc[:-1] = self._ridge.limits(normal_quantile(alpha))
        return limits

    def _tables(self, alpha: float, per: float) -> list[Table]:
        tables = super()._tables(alpha, per)
        if not self.model._has_frailty:
            return tables
        limits, method = self._theta_interval(alpha)
        test = self._mixture_test(self._shift)
        kind = "Wald" if test.name.startswith("Wald") else "likelihood-ratio"
        taus = [1.0 if value == np.inf else value / (value + 2) for value in limits]
        rows = [
            [
                "theta",
                number(self._theta),
                number(self.bse.iloc[-1]),
                pvalue(test.pvalue),
                *map(number, limits),
            ],
            ["Kendall's tau", number(self.kendalls_tau), "", "", *map(number, taus)],
        ]
        header = [
            "",
            "estimate",
            "std err",
            "p-value",
            f"[{alpha / 2:g}",
            f"{1 - alpha / 2:g}]",
        ]
        title = f"Frailty variance: {method} interval, {kind} test of 0"
        return [*tables, Table(title, header, rows)]

    def _notes(self) -> list[str]:
        if not self.model._has_frailty or not self.converged:
            return super()._notes()
        notes = _frailty_notes.on_theta(
            self._theta,
            self._theta_interval(0.05)[0],
            self.model._options,
            weighted=not self._record.get("profile"),
            adjusted=self._shift > 0,
            along_ridge=self._ridge is not None and self.df_model > 1,
        )
        return notes + super()._notes()
