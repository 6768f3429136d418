"""Inference on the frailty: its variance theta, and each subject's own value."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from .._base.hypothesis import HypothesisTest
from .._base.likelihood_results import LikelihoodResults
from .._base.prediction import normal_quantile
from .._base.summary import Table, number, pvalue
from .._estimation import likelihood as engine
from .._options import probability
from .._warnings import ConvergenceWarning, DataWarning, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class FrailtyInference(LikelihoodResults):
    """Results whose last parameter may be theta, which is far from normal and can be 0."""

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
            f"interval {alpha:.12g}", lambda fit: engine.theta_interval(fit, alpha)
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

    def frailty_test(self) -> HypothesisTest:
        """Test theta = 0: that the transitions share nothing beyond the covariates.

        The likelihood ratio is referred to an equal mixture of 0 and a chi-square with 1 degree
        of freedom. With clusters or any covariance but the information, a one-sided Wald test
        is made too, and the one with the larger p-value is returned. With sampling weights there
        is only the Wald test.

        Returns
        -------
        HypothesisTest
        """
        theta = self._theta
        outcome = self._profiled("test", lambda fit: engine.frailty_test(fit)[:2])
        mixture = "equal mixture of 0 and chi-square, 1 df"
        z = theta / self._theta_se if theta or not self.converged else 0.0
        wald = 1.0 if z == 0 else float(special.ndtr(-z))
        if outcome is not None and (self._profile_suffices or outcome[1] >= wald):
            return HypothesisTest(
                "Likelihood-ratio test of theta = 0", outcome[0], outcome[1], 1, mixture
            )
        return HypothesisTest("Wald test of theta = 0", z * z, wald, 1, mixture)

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
        """Two-sided Wald p-values; for theta, that of ``frailty_test``."""
        values = super().pvalues
        if self.model._has_frailty:
            values.iloc[-1] = self.frailty_test().pvalue
        return values

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return Wald confidence intervals, and for theta the profile-likelihood interval.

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
        return limits

    def _tables(self, alpha: float, per: float) -> list[Table]:
        tables = super()._tables(alpha, per)
        if not self.model._has_frailty:
            return tables
        limits, method = self._theta_interval(alpha)
        test = self.frailty_test()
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
        at_zero = self.model._has_frailty and self._theta == 0
        note = "theta is estimated as 0, its lower limit, where it has no standard error."
        notes = [note] * at_zero
        if self.model._has_frailty and self.converged and not self._record.get("profile"):
            notes.append("With sampling weights theta has a Wald interval, which can run short.")
        return notes + super()._notes()

    def predict_frailty(self) -> pd.Series:
        """Return each subject's expected frailty, given their own follow-up.

        Returns
        -------
        Series
            On the index of the rows used. Above 1 is frailer than the covariates suggest.
        """
        return self.frailty_frame()["frailty"]

    def frailty_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each subject's posterior frailty, at the estimated parameters.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals hold ``1 - alpha`` of each posterior gamma distribution.

        Returns
        -------
        DataFrame
            ``frailty`` (the mean), ``sd``, ``lower`` and ``upper``.
        """
        theta = self._theta
        probability("alpha", alpha)
        self._warn_unless_converged()
        mean, sd, _ = engine.posterior_frailty(self._fitted, self._transitions)
        shape = (mean / sd) ** 2 if theta else None
        lower, upper = (
            mean if shape is None else mean / shape * special.gammaincinv(shape, level)
            for level in (alpha / 2, 1 - alpha / 2)
        )
        return pd.DataFrame(
            {"frailty": mean, "sd": sd, "lower": lower, "upper": upper}, self._sample.index
        )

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
        from ..graphics._states import caterpillar

        return caterpillar(self.frailty_frame(alpha), ax)
