"""The Lin-Ying model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from ..._base import pipeline
from ..._base.model import caller_variables
from ..._data.arrays import matrix_columns, sample_from_arrays
from ..._data.new_rows import check_tau
from ..._formula import sample_from_formula
from ..._inference.covariance import Resampling
from ._least_squares import LeastSquaresEstimation, LeastSquaresModel, time_effect_options
from ._regularized import estimate
from ._regularized_results import RegularizedResults
from ._results import LeastSquaresResults


class AdditiveHazards(LeastSquaresModel):
    """Additive hazards with constant effects and an unspecified baseline.

    The hazard is ``h0(t) + g(t) z'b``, where g is 1 unless ``time_effect`` says otherwise. Each
    coefficient is an excess risk: events per unit of person-time, for one unit of its covariate.
    Most users build the model with ``from_formula``.

    Parameters
    ----------
    endog : array_like
        The time of the event or of censoring.
    exog : array_like or None
        The covariates, without a constant column.
    status : array_like, optional
        True or 1 for an event; R's 1/2 coding is also read. By default, every time is an event.
    entry : array_like, optional
        A row is at risk on (entry, endog]. Without it, a row is at risk from time 0 inclusive.
    strata : array_like, optional
        Each stratum has its own baseline hazard.
    groups : array_like, optional
        Rows with the same label form one independent cluster or subject.
    weights, freq_weights : array_like, optional
        Sampling or inverse-probability weights, and counts of identical rows.
    missing : {"drop", "raise"}
        What to do with a row that lacks a value.
    time_effect : {"constant", "exp"} or callable
        g(t) is 1, ``exp(-t / time_scale)``, or ``time_effect(t / time_scale)``.
    time_scale : float, default 1
        The unit of time for ``time_effect``.

    References
    ----------
    Lin, D. Y. and Ying, Z. (1994). Semiparametric analysis of the additive risk model.
    Biometrika 81, 61-71.

    Examples
    --------
    >>> from addhaz import AdditiveHazards, datasets
    >>> data = datasets.load_leukemia()
    >>> model = AdditiveHazards.from_formula("Surv(time, event) ~ treated", data)
    >>> print(f"{model.fit().params['treated']:.4f}")
    -0.0926
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: Any = None,
        *,
        entry: Any = None,
        strata: Any = None,
        groups: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        missing: str = "drop",
        time_effect: str | Callable[[Any], Any] = "constant",
        time_scale: float = 1,
    ) -> None:
        options = time_effect_options(time_effect, time_scale)
        sample = sample_from_arrays(
            {"time": ("endog", endog), "event": ("status", status), "entry": ("entry", entry)},
            {"exog": matrix_columns(exog, "exog", wide_beside=endog)},
            strata=strata,
            groups=groups,
            weights=weights,
            freq_weights=freq_weights,
            missing=missing,
        )
        self._setup(sample, **options)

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
        time_effect: str | Callable[[Any], Any] = "constant",
        time_scale: float = 1,
    ) -> AdditiveHazards:
        """Build the model from an R-style formula.

        Parameters
        ----------
        formula : str
            ``Surv(time, event) ~ ...`` or ``Surv(start, stop, event) ~ ...``. It may hold
            ``strata()`` and ``cluster()``; ``const()`` is allowed and changes nothing.
            ``offset(rate)`` adds a known hazard, such as a population's. A formula runs code, so
            it must come from someone you trust.
        data : DataFrame or dict
            The columns. They are never changed.
        subset : array_like or str, optional
            The rows to use: a boolean mask, index labels, or an expression such as
            ``"age > 60"``.
        weights, freq_weights : str or array_like, optional
            Sampling or inverse-probability weights, and counts of identical rows.
        missing : {"drop", "raise"}
            What to do with a row that lacks a value which the model uses.
        time_effect, time_scale
            As for the class.

        Returns
        -------
        AdditiveHazards
        """
        options = time_effect_options(time_effect, time_scale)
        sample = sample_from_formula(
            formula,
            data,
            caller=caller_variables(),
            model=cls.__name__,
            outcome="survival",
            roles={None: "exog", "const": "exog"},
            grouping=("strata", "cluster", "offset"),
            subset=subset,
            weights=weights,
            freq_weights=freq_weights,
            missing=missing,
        )
        if "offset" in sample.blocks and time_effect != "constant":
            raise ValueError(
                f"{cls.__name__} does not take offset() terms with a time_effect. Use "
                "time_effect='constant', or let effects vary with time in PartlyAalen."
            )
        return cls._blank()._setup(sample, **options)

    def fit(
        self,
        cov_type: str | None = None,
        *,
        tau: float | None = None,
        n_boot: int = 1000,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool = True,
        start_params: Any = None,
    ) -> AdditiveHazardsResults:
        """Estimate the excess risks.

        Parameters
        ----------
        cov_type : {"sandwich", "robust", "jackknife", "bootstrap"}, optional
            By default Lin and Ying's martingale sandwich, or ``"robust"`` with clusters or
            sampling weights. The jackknife is exact, and refits only with an offset.
        tau : float, optional
            Censor all follow-up at this time. By default, the largest time.
        n_boot : int, default 1000
            The number of bootstrap resamples.
        rng : int or numpy.random.Generator, optional
            The seed of the bootstrap.
        n_jobs : int, optional
            The number of processes for refits; -1 uses every core. It never changes the result.
        progress : bool, default True
            Show a progress bar once refits have run for a few seconds.
        start_params : optional
            Ignored, since the estimates have a closed form. statsmodels' MICE passes it.

        Returns
        -------
        AdditiveHazardsResults
        """
        resampling = Resampling(n_boot, rng, n_jobs, progress)
        tau = check_tau(tau, self._sample)
        self._refuse_wide()
        found = pipeline.fit(LeastSquaresEstimation, self, cov_type, resampling, tau=tau)
        return AdditiveHazardsResults(self, *found)

    def fit_regularized(
        self,
        alpha: Any = None,
        L1_wt: float = 1.0,
        *,
        unpenalized: str | Sequence[str] = (),
        standardize: bool = True,
        cv: Any = 10,
        rng: Any = None,
    ) -> RegularizedResults:
        """Estimate the excess risks with a lasso, elastic net or ridge penalty.

        With Lin and Ying's equation ``A b = U`` and n rows, this minimises
        ``(b'Ab / 2 - U'b) / n + alpha (L1_wt sum|b| + (1 - L1_wt) sum(b^2) / 2)``. There may be
        more covariates than rows; give more than 2,000 to the array constructor. It needs
        scikit-learn.

        Parameters
        ----------
        alpha : float or array_like, optional
            The penalty, or several from which cross-validation chooses. By default it chooses
            among 100, starting from the least that leaves out every penalised term.
        L1_wt : float, default 1
            1 is the lasso, and 0 is ridge regression. Below 1, the estimates depend on the unit
            of time.
        unpenalized : list of str, optional
            The terms or columns that are spared the penalty.
        standardize : bool, default True
            Penalise each coefficient as if its covariate had variance 1. The estimates are always
            given in the covariates' own units.
        cv : int or array_like, default 10
            The number of folds, which keep clusters and small strata whole; or the fold of each
            row used.
        rng : int or numpy.random.Generator, optional
            The seed of the folds.

        Returns
        -------
        RegularizedResults

        References
        ----------
        Martinussen, T. and Scheike, T. H. (2009). Covariate selection for the semiparametric
        additive risk model. Scandinavian Journal of Statistics 36, 602-619.
        """
        record = estimate(self, alpha, L1_wt, unpenalized, standardize, cv, rng)
        return RegularizedResults(self, record)


class AdditiveHazardsResults(LeastSquaresResults):
    """A fitted ``AdditiveHazards`` model, as its ``fit`` returns it."""

    _title = "Additive hazards regression (Lin-Ying)"
