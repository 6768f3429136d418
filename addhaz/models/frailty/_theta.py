"""Inference on the frailty variance theta, from its profile likelihood."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ..._base.pipeline import Covariance
from ..._base.record import FitRecord, caution
from ..._engines import likelihood as engine
from ..._engines.likelihood.fit_check import unseen_selection
from ..._engines.likelihood.knots import flexible_size
from ..._engines.likelihood.resolution import FEWEST_FOR_A_PEAK
from ..._inference.hypothesis import HypothesisTest
from ..._inference.prediction import normal_quantile
from ..._support.warnings import ConvergenceWarning, DataWarning, warn
from ..parametric._curves import TransitionCurves
from ..parametric._estimation import LikelihoodEstimation, LikelihoodRecord

DISTRIBUTIONS = ("gamma", "lognormal", None)
# A fall in the mean frailty scales the excess risks, so this much is a bias that matters.
_UNSEEN_FALL = 0.15
_MIXTURE = "equal mixture of 0 and chi-square, 1 df"


@dataclass(kw_only=True)
class FrailtyRecord(LikelihoodRecord):
    """The record of a frailty fit, which gains what its profile likelihood gives on demand."""

    # ``engine.root_shift``. Results saved without one keep the tables that they printed.
    root_shift: float | None = None
    # The test and each interval that has been asked for; None where the profile failed.
    profile: dict[str, list[float] | None] = field(default_factory=dict)
    # The columns of ``engine.Ridge``, side by side; without rows if the profile failed.
    ridge: np.ndarray | None = None
    # What the ridge's roots were divided by.
    allowance: float = 1.0


class FrailtyEstimation(LikelihoodEstimation):
    """The maximum likelihood fit of a model that may have a frailty."""

    record_type = FrailtyRecord

    def _distortions(self, fit: engine.LikelihoodFit) -> list[str]:
        texts = super()._distortions(fit)
        flexible = self.model.baseline in ("spline", "piecewise")
        if not (flexible and fit.converged and self.model._has_frailty):
            return texts
        return [*texts, *_thin_start(fit), *self._few_visits(fit)]

    def _few_visits(self, fit: engine.LikelihoodFit) -> list[str]:
        illness, knots = fit.transitions[0], self.model._options["knots"]
        chosen = knots.get(illness.name) if isinstance(knots, dict) else knots
        if not fit.objective.at_visits or self.model.baseline != "spline" or chosen is not None:
            return []
        events = fit.counts[illness.subject] @ illness.event
        if illness.baselines[0].size >= min(FEWEST_FOR_A_PEAK, flexible_size(events)):
            return []
        return [
            "The visits fall at too few times to show the shape of the hazard of illness. What its "
            "baseline misses is taken for frailty, so the intervals of theta and the coefficients "
            "may miss. Compare the fit with other knots, and with frailty=None."
        ]

    def record(self, found: Covariance, **common: Any) -> FitRecord:
        shift = engine.root_shift(self.solved) if self.model._has_frailty else None
        return super().record(found, **common, root_shift=shift)


def _thin_start(fit: engine.LikelihoodFit) -> list[str]:
    late = fit.transitions[0].truncated
    if not (fit.model.theta and late is not None and late.any()):
        return []
    filled, fall = unseen_selection(fit.model, fit.transitions, fit.counts)
    return [
        f"Few are at risk before time {filled:.4g}, yet the fit has the entrants' mean frailty "
        f"fall by {fall:.0%} until then, which can distort every estimate. Start follow-up there: "
        "leave out those who stop earlier, and raise earlier entries to it. Compare the fit with "
        "frailty=None."
    ] * bool(fall > _UNSEEN_FALL)


def shifted(shift: float) -> str:
    """Return what a test's distribution adds about ``engine.root_shift``."""
    return f", after taking {shift:.2f} off its root" if shift else ""


class ThetaInference:
    """The tests and intervals of theta, which is far from normal and can be 0."""

    def __init__(self, curves: TransitionCurves, record: FrailtyRecord) -> None:
        if not curves.model._has_frailty:
            raise ValueError("The model has no frailty. Refit with frailty='gamma'.")
        self.curves, self.model, self.record = curves, curves.model, record
        self.estimate, self.se = curves.fitted.theta, float(np.sqrt(record.cov[-1, -1]))
        self.shift = record.root_shift or 0.0
        # Whether the baselines can mimic a frailty, which they cannot if it is shared by rows.
        several = len(self.model._transition_names) > 1
        self.flexible = several and self.model.baseline in ("spline", "piecewise")
        # Whether the subjects are independent and the model trusted, as for the information.
        self.profile_suffices = not record.by_unit and record.clusters is None

    def tau(self, theta: float) -> float:
        """Return the Kendall's tau that a value of theta implies."""
        return engine.kendalls_tau(self.model._options["frailty"], theta)

    def _profiled(self, key: str, compute: Any) -> list[float] | None:
        """Return what the profile likelihood gives, computed once; None where there is none."""
        known = self.record.profile
        if key not in known:
            sample = self.model._sample
            if not len(sample) and known.get("test"):
                warn(
                    "remove_data() kept only the profile intervals already computed, so at this "
                    "level theta has a Wald interval, which can be much too short.",
                    DataWarning,
                )
            if sample.weights is not None or not len(sample) or not self.record.converged:
                return None
            try:
                known[key] = [float(value) for value in compute(self.curves.solved)]
            except engine.ProfileError as error:
                known[key] = None
                message = (
                    f"The profile likelihood failed, so theta has a Wald {key.split()[0]}. "
                    + self.model._wording(self.curves.fitted.layout)(error.finding)
                )
                if error.finding.kind == "higher peak":
                    self.record.facts = [
                        [name, "to a LOWER peak" if name == "Converged" else value]
                        for name, value in self.record.facts
                    ]
                self.record.notes.append(caution(message, ConvergenceWarning))
        return known[key]

    def limits(self, alpha: float) -> list[float] | None:
        """Return the limits from the profile likelihood, if there is one."""
        return self._profiled(
            f"interval {alpha:.12g}", lambda fit: engine.theta_interval(fit, alpha, self.shift)
        )

    def interval(self, alpha: float) -> tuple[list[float], str]:
        """Return the limits, and the name of their method."""
        theta, half = self.estimate, normal_quantile(alpha) * self.se
        limits = self.limits(alpha)
        if limits is not None and self.profile_suffices:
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
    def ridge(self) -> engine.Ridge | None:
        """The coefficients along theta's profile; None where their inference is Wald's."""
        record = self.record
        if record.root_shift is None or not record.converged:
            return None
        if record.ridge is None and len(self.model._sample) and self.model._sample.weights is None:
            try:
                ridge = engine.follow_ridge(self.curves.solved)
            except engine.ProfileError:
                record.ridge = np.empty((0, 0))
                return None
            if self.record.cov_type != "information":
                # Distances from the estimates grow as their standard errors do.
                stretch = np.sqrt(
                    record.cov.diagonal()
                    / self.curves.solved.cov.diagonal()[: len(self.record.params)]
                )
                params, stretch = record.params[:-1], stretch[:-1]
                ridge = ridge._replace(
                    params=params + (ridge.params - params) * stretch, bse=ridge.bse * stretch
                )
            record.ridge = np.column_stack(ridge)
            record.allowance = engine.small_sample_allowance(self.curves.solved)
        if record.ridge is None or not len(record.ridge):
            return None
        thetas, roots, *columns = record.ridge.T
        params, bse = np.split(np.reshape(columns, (-1, len(thetas))).T, 2, axis=1)
        return engine.Ridge(thetas, roots, params, bse).smoothed(self.shift)

    def likelihood_ratio(self) -> float | None:
        """Return the statistic for theta = 0, if there is a profile likelihood."""
        outcome = self._profiled("test", lambda fit: engine.frailty_test(fit)[:2])
        return None if outcome is None else outcome[0]

    @cached_property
    def wald_test(self) -> HypothesisTest:
        """The one-sided Wald test."""
        z = self.estimate / self.se if self.estimate or not self.record.converged else 0.0
        p = 1.0 if z == 0 else float(special.ndtr(-z))
        return HypothesisTest("Wald test of theta = 0", z * z, p, 1, _MIXTURE)

    def or_wald(self, test: HypothesisTest) -> HypothesisTest:
        """Return the test, unless the covariance calls for Wald's and that has the larger p."""
        wald = self.wald_test
        return test if self.profile_suffices or test.pvalue >= wald.pvalue else wald

    def mixture_test(self, shift: float) -> HypothesisTest:
        """Refer the root of the likelihood ratio, less ``shift``, to the mixture."""
        if (statistic := self.likelihood_ratio()) is None:
            return self.wald_test
        root = np.sqrt(statistic) - shift
        p = float(special.ndtr(-root)) if root > 0 else 1.0
        liberal = not shift and self.flexible
        reference = (
            _MIXTURE + shifted(shift) + "; p is often too small with these baselines" * liberal
        )
        name = "Likelihood-ratio test of theta = 0"
        return self.or_wald(HypothesisTest(name, statistic, p, 1, reference))

    def pvalue_at(self, place: int, value: float) -> float | None:
        """Return the p-value for a value, other than 0, of one parameter; None if it is Wald's."""
        ridge, theta = self.ridge, self.estimate
        if place < len(self.record.params) - 1:
            if ridge is None:
                return None
            return float(special.chdtrc(1, ridge.statistics(np.array([value]))[place]))
        # The inverse of the Wald limits of ``interval``.
        near = 2 * abs(np.sqrt(theta * max(value, 0.0)) - theta) - min(value, 0.0)
        wald = (near if value < 4 * theta else value - 2 * theta) / self.se
        if ridge is None:
            return float(2 * special.ndtr(-wald)) if self.limits(0.05) is None else None
        root = abs(float(np.interp(value, ridge.thetas, ridge.roots)))
        if value < theta and root:
            # The ridge has both the allowance and the shift, and the interval only the larger.
            root = min(root + self.shift, (root + self.shift) * self.record.allowance - self.shift)
        if not 0 < value <= ridge.thetas[-1]:
            root = max(root, abs(value - theta) / self.se)
        return float(2 * special.ndtr(-(root if self.profile_suffices else min(root, wald))))
