"""Aalen's model, and McKeague and Sasieni's, in which some effects are constant."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..._base import pipeline
from ..._base.model import caller_variables
from ..._base.record import Note, caution
from ..._data.arrays import matrix_columns, sample_from_arrays, split_columns
from ..._data.extremes import extreme_value
from ..._data.new_rows import check_tau
from ..._engines.least_squares.weighted import default_bandwidth
from ..._formula import sample_from_formula
from ..._inference.covariance import Resampling
from ..._output.summary import number
from ..._support.options import check_cells, one_of, positive
from ..._support.warnings import DataWarning
from ._least_squares import LeastSquaresEstimation, LeastSquaresModel
from ._partly_aalen_results import PartlyAalenResults


class PartlyAalen(LeastSquaresModel):
    """Additive hazards in which effects may change with time.

    The hazard is ``x'a(t) + z'b``. The cumulative coefficients, the integrals of a(t), are left
    unspecified. Without z this is Aalen's model; with only an intercept in x it is
    ``AdditiveHazards``. Each stratum has its own intercept curve. Most users build the model with
    ``from_formula``.

    Parameters
    ----------
    endog, exog, status, entry, strata, groups, weights, freq_weights, missing
        As for ``AdditiveHazards``.
    const : list of str or int, optional
        The names or positions of the columns of ``exog`` whose effects are constant.

    References
    ----------
    Aalen, O. O. (1989). A linear regression model for the analysis of life times. Statistics in
    Medicine 8, 907-925.

    Chen, P.-H. (2019). Equivalence tests for the difference of two cumulative hazard functions
    under partly Aalen's additive hazard model. Master's thesis, Tunghai University.

    McKeague, I. W. and Sasieni, P. D. (1994). A partly parametric additive risk model. Biometrika
    81, 501-514.

    Examples
    --------
    >>> from addhaz import PartlyAalen, datasets
    >>> data = datasets.load_prostate()
    >>> results = PartlyAalen.from_formula("Surv(time, death) ~ hx + const(rx)", data).fit()
    >>> results.params.round(4).to_dict()
    {'rx': -0.0027}
    >>> results.cumulative_coefficients([12, 36])["hx"].round(3).tolist()
    [0.151, 0.274]
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: Any = None,
        *,
        const: Sequence[str | int] | None = None,
        entry: Any = None,
        strata: Any = None,
        groups: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        missing: str = "drop",
    ) -> None:
        columns = matrix_columns(exog, "exog")
        varying, constant = split_columns(columns, const, "const")
        sample = sample_from_arrays(
            {"time": ("endog", endog), "event": ("status", status), "entry": ("entry", entry)},
            {"varying": varying, "exog": constant},
            strata=strata,
            groups=groups,
            weights=weights,
            freq_weights=freq_weights,
            missing=missing,
        )
        self._setup(sample, columns=list(columns))

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        weights: Any = None,
        freq_weights: Any = None,
        missing: str = "drop",
    ) -> PartlyAalen:
        """Build the model from an R-style formula.

        Parameters
        ----------
        formula : str
            As in ``Surv(time, event) ~ stage + const(treated)``. A term's effect varies with time
            unless one of its variables is in ``const()``. ``offset(rate)`` adds a known hazard.
        data, subset, weights, freq_weights, missing
            As for ``AdditiveHazards.from_formula``.

        Returns
        -------
        PartlyAalen
        """
        sample = sample_from_formula(
            formula,
            data,
            caller=caller_variables(),
            model=cls.__name__,
            outcome="survival",
            roles={None: "varying", "const": "exog"},
            grouping=("strata", "cluster", "offset"),
            subset=subset,
            weights=weights,
            freq_weights=freq_weights,
            missing=missing,
        )
        return cls._blank()._setup(sample)

    def fit(
        self,
        cov_type: str | None = None,
        *,
        tau: float | None = None,
        method: str = "ols",
        bandwidth: float | None = None,
        n_boot: int = 1000,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> PartlyAalenResults:
        """Estimate the constant effects and the cumulative coefficients.

        Parameters
        ----------
        cov_type, tau, n_boot, rng, n_jobs, progress
            As for ``AdditiveHazards.fit``. The jackknife is exact; it refits only for
            ``method="wls"``, an offset, or where a cluster has several rows at risk at once.
        method : {"ols", "wls"}
            ``"wls"`` weights each row by one over its hazard, as estimated from the unweighted
            fit over the preceding ``bandwidth`` of time. It is more efficient where hazards
            differ widely. The estimates are shrunk where events are few, and never taken
            to be below half the rate in that window.
        bandwidth : float, optional
            By default, half the span from the first event time to their 90th percentile.

        Returns
        -------
        PartlyAalenResults
        """
        tau = check_tau(tau, self._sample)
        if one_of("method", method, ("ols", "wls")) == "ols" and bandwidth is not None:
            raise ValueError("bandwidth belongs to method='wls'; the unweighted fit has none.")
        if bandwidth is not None:
            bandwidth = positive("bandwidth", bandwidth)
        elif method == "wls":
            bandwidth = default_bandwidth(self.endog[self._observed(tau) > 0])
        check_varying_size(self)
        resampling = Resampling(n_boot, rng, n_jobs, progress)
        found = pipeline.fit(
            PartlyAalenEstimation, self, cov_type, resampling, tau=tau, bandwidth=bandwidth
        )
        return PartlyAalenResults(self, *found)


def check_varying_size(model: LeastSquaresModel) -> None:
    """Refuse a time-varying part whose matrices, one for each time, would not fit in memory."""
    varying, sample = len(model._varying().names), model._sample
    check_cells(
        "The time-varying part",
        (varying + max(len(sample.strata_levels), 1) * bool(varying)) ** 2 * len(sample) // 4,
        "Use fewer strata, or put more terms in const().",
    )


class PartlyAalenEstimation(LeastSquaresEstimation):
    """The least-squares fit, with its method in the summary's header."""

    def __init__(self, model: PartlyAalen, tau: float | None, bandwidth: float | None) -> None:
        super().__init__(model, tau, bandwidth)
        self.facts.append(["Method", "OLS" if bandwidth is None else "WLS"])
        self.facts += [] if bandwidth is None else [["Bandwidth", number(bandwidth)]]

    def diagnose(self, found: pipeline.Covariance, by_unit: bool) -> list[Note]:
        """Warn also of a value so extreme that the rest of its column can pass for a constant."""
        notes, projection = super().diagnose(found, by_unit), self.solved[0].projection
        if not (projection.risk.size[~projection.full] > projection.q).any():
            return notes
        harm = (
            "can lose the differences among its other values to rounding error, and so make the "
            "constant effects and the curves wrong"
        )
        extreme = extreme_value(self.sample, [self.sample.blocks["varying"]], harm)
        return [*notes, caution(extreme, DataWarning)] if extreme else notes
