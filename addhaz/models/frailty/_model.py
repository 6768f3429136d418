"""Illness-death models with a shared frailty."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, TypeVar

from ..._base import pipeline
from ..._base.model import caller_variables
from ..._data.arrays import matrix_columns, sample_from_arrays, split_columns
from ..._engines.likelihood.semi_competing import GAP_QUANTILE
from ..._formula import sample_from_formula
from ..._inference.covariance import Resampling
from ..._support.options import one_of, positive
from ..parametric._likelihood import baseline_options
from ._illness_death import TRANSITIONS, IllnessDeathEstimation, IllnessDeathModel
from ._results import FrailtyResults
from ._theta import DISTRIBUTIONS

F = TypeVar("F", bound="FrailtySemiCompeting")


def _options(
    restricted: bool,
    clock: str,
    baseline: str,
    knots: Any,
    frailty: str | None,
    same_day_gap: float | None,
    early_end: str,
) -> dict[str, Any]:
    return {
        "restricted": one_of("restricted", restricted, (False, True)),
        "clock": one_of("clock", clock, ("forward", "reset")),
        "frailty": one_of("frailty", frailty, DISTRIBUTIONS),
        "same_day_gap": None if same_day_gap is None else positive("same_day_gap", same_day_gap),
        "gap_quantile": GAP_QUANTILE,
        "early_end": one_of("early_end", early_end, ("error", "censor", "extend")),
        **baseline_options(baseline, knots),
    }


class FrailtySemiCompeting(IllnessDeathModel):
    """Additive hazards for an illness, such as relapse, and for death before or after it.

    Each of the transitions ``illness``, ``death`` and ``death_after_illness`` has the hazard
    ``frailty * (h0(t) + z'b)``. A subject's frailty has mean 1, and by default is gamma with
    variance ``theta``. The whole hazard is kept non-negative for every covariate row in the data.
    Most users build the model with ``from_formula``.

    Parameters
    ----------
    time1, event1 : array_like
        The time of the illness, or the end of follow-up without it, and whether it occurred.
    time2, event2 : array_like
        The same for death, from the same origin.
    exog : array_like, optional
        The covariates of every transition.
    prop : list of str or int, optional
        For ``AdditiveMultiplicativeFrailty``, the columns of ``exog`` that multiply the baseline.
    entry : array_like, optional
        When each subject came under observation, alive and free of illness. The frailty is
        conditioned on reaching that time.
    last_free : array_like, optional
        For an illness seen only at visits, when each subject was last seen free of it. One found
        at ``time1`` began in (``last_free``, ``time1``]. A subject never found ill may have fallen
        ill unseen before ``time2``, and their ``time1`` is not used.
    groups, weights, freq_weights, missing
        As for ``AdditiveHazards``. The frailty belongs to the subject, not the cluster.
    restricted : bool, default False
        Give death one hazard, before and after the illness. It needs the forward clock.
    clock : {"forward", "reset"}
        Whether the hazard of death after illness runs on time since the origin or the illness.
    baseline : {"spline", "piecewise", "weibull", "exponential"}
        The family of the baseline hazards.
    knots : int, array_like or dict, optional
        The number of interior knots or their places; a dict gives them by transition. By
        default they lie at quantiles of the event times, and a spline has a coefficient for every
        eight events, up to 16 (12 knots). Chong (2012) has ``knots=4``.
    frailty : {"gamma", "lognormal", None}
        For a log-normal frailty, ``theta`` is the variance of its log.
        None fits the transitions without a frailty.
    same_day_gap : float, optional
        How long before a death an illness recorded at the same time is taken to have come. By
        default, half the 10th percentile of the steps between successive recorded times.
    early_end : {"error", "censor", "extend"}
        What to do if follow-up for the illness ends, without it, before follow-up for death:
        refuse, censor the subject then, or take them to have stayed free of it.

    References
    ----------
    Chong, Y.-C. E. (2012). Modelling multivariate failure time data using additive risk frailty
    model. PhD thesis, National University of Singapore, chapter 3.

    Xu, J., Kalbfleisch, J. D. and Tai, B. C. (2010). Statistical analysis of illness-death
    processes and semi-competing risks data. Biometrics 66, 716-725.

    Examples
    --------
    >>> from addhaz import FrailtySemiCompeting, simulate
    >>> data = simulate.semi_competing(500, beta=(1, 0.5, 0), theta=0.5, rng=1)
    >>> formula = "SemiCompeting(time1, event1, time2, event2) ~ z"
    >>> results = FrailtySemiCompeting.from_formula(formula, data, baseline="exponential").fit()
    >>> print(results.params.round(2).to_string())
    illness:z                1.05
    death:z                  0.55
    death_after_illness:z    0.42
    theta                    0.41
    """

    _roles: ClassVar[dict[str | None, str]] = {None: "exog", "const": "exog"}

    def __init__(
        self,
        time1: Any,
        event1: Any,
        time2: Any,
        event2: Any,
        exog: Any = None,
        *,
        prop: Sequence[str | int] | None = None,
        entry: Any = None,
        last_free: Any = None,
        groups: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        missing: str = "drop",
        restricted: bool = False,
        clock: str = "forward",
        baseline: str = "spline",
        knots: Any = None,
        frailty: str | None = "gamma",
        same_day_gap: float | None = None,
        early_end: str = "error",
    ) -> None:
        options = _options(restricted, clock, baseline, knots, frailty, same_day_gap, early_end)
        if prop is not None and "prop" not in self._roles:
            raise ValueError(
                "FrailtySemiCompeting is additive; use AdditiveMultiplicativeFrailty for prop."
            )
        outcome = {"time2": time2, "event2": event2, "time1": time1, "event1": event1}
        if any(values is None for values in outcome.values()):
            raise ValueError("time1, event1, time2 and event2 are all needed.")
        outcome.update(entry=entry, last_free=last_free)
        columns = matrix_columns(exog, "exog")
        additive, multiplicative = split_columns(columns, prop, "prop")
        sample = sample_from_arrays(
            {role: (role, values) for role, values in outcome.items()},
            {"exog": additive, "prop": multiplicative},
            groups=groups,
            weights=weights,
            freq_weights=freq_weights,
            missing=missing,
        )
        self._setup(sample, columns=list(columns), **options)._transitions()

    @classmethod
    def from_formula(
        cls: type[F],
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        weights: Any = None,
        freq_weights: Any = None,
        missing: str = "drop",
        restricted: bool = False,
        clock: str = "forward",
        baseline: str = "spline",
        knots: Any = None,
        frailty: str | None = "gamma",
        transitions: Mapping[str, str] | None = None,
        same_day_gap: float | None = None,
        early_end: str = "error",
    ) -> F:
        """Build the model from an R-style formula.

        Parameters
        ----------
        formula : str
            ``SemiCompeting(time1, event1, time2, event2) ~ ...``: the illness, then death. The
            terms apply to every transition, each with its own coefficients. It may also have
            ``entry=`` and ``last_free=``, which are as for the class.
        data, subset, weights, freq_weights, missing
            As for ``AdditiveHazards.from_formula``.
        transitions : dict, optional
            Terms that replace the formula's for some transitions, as in ``{"death": "~ age"}``.
            A row that lacks a value for any transition is dropped from them all.
        restricted, clock, baseline, knots, frailty, same_day_gap, early_end
            As for ``FrailtySemiCompeting``.

        Returns
        -------
        A model of this class.
        """
        options = _options(restricted, clock, baseline, knots, frailty, same_day_gap, early_end)
        own = {} if transitions is None else transitions
        if not isinstance(own, Mapping) or not all(isinstance(t, str) for t in own.values()):
            raise ValueError(
                "transitions must be a dict of formulas, as in {'death': '~ age'}; '~ 1' gives a "
                "transition no terms."
            )
        for name in own:
            one_of("Each key of transitions", name, TRANSITIONS[: 3 - restricted])
        sample = sample_from_formula(
            formula,
            data,
            caller=caller_variables(),
            model=cls.__name__,
            outcome="semi-competing",
            roles=cls._roles,
            grouping=("cluster",),
            subset=subset,
            weights=weights,
            freq_weights=freq_weights,
            missing=missing,
            extra_terms=transitions,
            absorbs=baseline != "weibull",
        )
        model = cls._blank()._setup(sample, **options)
        # Awkward rows are refused here, before any fitting.
        model._transitions()
        return model

    @property
    def endog(self) -> Any:
        """The time of death, or of censoring, of each row used."""
        return self._sample.outcome["time2"].copy()

    def fit(
        self,
        cov_type: str | None = None,
        *,
        start_params: Any = None,
        maxiter: int = 200,
        n_boot: int = 1000,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> FrailtyResults:
        """Maximise the likelihood.

        Parameters
        ----------
        cov_type, start_params, maxiter, n_boot, rng, n_jobs, progress
            As for ``ParametricAdditiveHazards.fit``.

        Returns
        -------
        FrailtyResults
        """
        resampling = Resampling(n_boot, rng, n_jobs, progress)
        found = pipeline.fit(
            IllnessDeathEstimation,
            self,
            cov_type,
            resampling,
            start_params=start_params,
            maxiter=maxiter,
        )
        return FrailtyResults(self, *found)


class AdditiveMultiplicativeFrailty(FrailtySemiCompeting):
    """``FrailtySemiCompeting`` with terms that multiply the baseline as well.

    Each transition has the hazard ``frailty * (h0(t) exp(w'a) + z'b)``, where w holds the
    ``prop()`` terms. A covariate may be in both parts. With only ``prop()`` terms it is the
    proportional hazards illness-death model. The arguments are those of
    ``FrailtySemiCompeting``.

    References
    ----------
    Chong, Y.-C. E. (2012). Modelling multivariate failure time data using additive risk frailty
    model. PhD thesis, National University of Singapore, chapter 4.

    Lin, D. Y. and Ying, Z. (1995). Semiparametric analysis of general additive-multiplicative
    hazard models for counting processes. Annals of Statistics 23, 1712-1734.

    Examples
    --------
    >>> from addhaz import AdditiveMultiplicativeFrailty, simulate
    >>> data = simulate.additive_multiplicative(500, alpha=(-0.5, 0), beta=(0.5, 1), rng=1)
    >>> formula = "SemiCompeting(time1, event1, time2, event2) ~ z + prop(w)"
    >>> model = AdditiveMultiplicativeFrailty.from_formula(
    ...     formula, data, baseline="exponential", restricted=True
    ... )
    >>> print(model.fit().params.round(2).to_string())
    illness:z          0.52
    illness:prop(w)   -0.69
    death:z            1.01
    death:prop(w)     -0.04
    theta              0.98
    """

    _roles: ClassVar[dict[str | None, str]] = {None: "exog", "const": "exog", "prop": "prop"}
