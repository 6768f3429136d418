"""Illness-death models with a shared gamma frailty."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, TypeVar

import numpy as np

from ..._base.model import caller_variables
from ..._engines import likelihood as engine
from ..._engines.likelihood.semi_competing import GAP_QUANTILE
from ..._formula import sample_from_arrays, sample_from_formula
from ..._formula.arrays import matrix_columns, split_columns
from ..._inference.covariance import Resampling
from ..._support.options import one_of, positive
from ..parametric._likelihood import ROLES, LikelihoodModel, baseline_options
from ._results import FrailtyResults

F = TypeVar("F", bound="FrailtySemiCompeting")
TRANSITIONS = ("illness", "death", "death_after_illness")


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
        "frailty": one_of("frailty", frailty, ("gamma", None)),
        "same_day_gap": None if same_day_gap is None else positive("same_day_gap", same_day_gap),
        "gap_quantile": GAP_QUANTILE,
        "early_end": one_of("early_end", early_end, ("error", "censor", "extend")),
        **baseline_options(baseline, knots),
    }


class FrailtySemiCompeting(LikelihoodModel):
    """Additive hazards for an illness, such as relapse, and for death before or after it.

    Each of the transitions ``illness``, ``death`` and ``death_after_illness`` has the hazard
    ``frailty * (h0(t) + z'b)``. A subject's frailty is gamma, with mean 1 and variance
    ``theta``. The whole hazard is kept non-negative for every covariate row in the data. Most
    users build the model with ``from_formula``.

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
    frailty : {"gamma", None}
        None fits the transitions without a frailty.
    same_day_gap : float, optional
        How long before a death an illness recorded at the same time is taken to have come. By
        default, half the 10th percentile of the steps between successive recorded times.
    early_end : {"error", "censor", "extend"}
        What to do if follow-up for the illness ends, without it, before follow-up for death:
        refuse, censor the subject then, or take them to have stayed free of it.

    References
    ----------
    Chong (2012), PhD thesis, National University of Singapore, chapter 3.
    """

    __module__ = "addhaz"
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
            terms apply to every transition, each with its own coefficients.
        data, subset, weights, freq_weights, missing
            As for ``AdditiveHazards.from_formula``.
        transitions : dict, optional
            Terms that replace the formula's for some transitions, as in ``{"death": "~ age"}``.
            A row that lacks a value for any transition is dropped from them all.
        restricted, clock, baseline, knots, frailty, same_day_gap, early_end
            As for the class.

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

    @property
    def _transition_names(self) -> Sequence[str]:
        return TRANSITIONS[: 3 - self._options["restricted"]]

    def _designs(self, blocks: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
        """Return every transition's covariates, as the engine's keyword arguments."""
        designs = {name: self._design(name, blocks) for name in self._transition_names}
        return {role: {name: design[role] for name, design in designs.items()} for role in ROLES}

    def _engine_options(self) -> dict[str, Any]:
        """Return the options of ``engine.illness_death``."""
        names = ("restricted", "clock", "baseline", "knots", "same_day_gap", "early_end")
        options = {name: self._options[name] for name in names}
        # Models saved without the quantile took the smallest step between times.
        return {**options, "gap_quantile": self._options.get("gap_quantile", 0.0)}

    def _spread_transitions(self, steps: Mapping[str, float]) -> Sequence[engine.Transition]:
        outcome, spread = self._sample.outcome, engine.coarse_times.spread
        time1, ill, time2, dead = (outcome[k] for k in ("time1", "event1", "time2", "event2"))
        illness = spread(time1, ill, steps["time1"])
        # A death cannot be moved back past an illness whose own time is exact.
        death = spread(time2, dead, steps["time2"], 0.0 if steps["time1"] else time1 * ill)
        blocks = {key: self._copies(block.values) for key, block in self._sample.blocks.items()}
        options = self._engine_options()
        options.update(self._designs(blocks))
        return engine.illness_death(
            np.minimum(illness, death),
            self._copies(ill),
            death,
            self._copies(dead),
            counts=self._shared_counts,
            **options,
        ).transitions

    def _transitions(self) -> tuple[Sequence[engine.Transition], Sequence[str]]:
        sample, options = self._sample, self._engine_options()
        options.update(self._designs({key: block.values for key, block in sample.blocks.items()}))
        try:
            data = engine.illness_death(
                **sample.outcome, **options, counts=sample.freq_weights, labels=sample.index
            )
        except ValueError as error:
            message = self._in_column_names(str(error))
            if "ends, without that event" in message:
                message += " early_end='extend' or early_end='censor' does this for you."
            raise ValueError(message) from None
        return data.transitions, [self._in_column_names(note) for note in data.notes]

    def _in_column_names(self, text: str) -> str:
        labels = self._sample.labels
        return re.sub(r"\b(time|event)[12]\b", lambda match: repr(labels[match[0]]), text)

    def _follow_up(self, transitions: Sequence[engine.Transition]) -> tuple[np.ndarray, float]:
        # From the hazards of death, not the columns: a rule may have shortened follow-up.
        at_risk = np.sum([t.stop - t.entry for t in transitions[1:]], axis=0)
        return at_risk, float(at_risk.max())

    def _require_baseline_covariates(self) -> None:
        """Refuse to predict from time 0 with terms, such as the time of illness, unknown then."""
        if label := self._outcome_term():
            raise ValueError(
                f"{label!r} is part of the outcome, so it is unknown at time 0 and the chances of "
                "the states cannot be computed. Predict one transition, or survival given "
                "illness_time, or refit without it."
            )

    def _outcome_term(self) -> str | None:
        """Return the first term that is computed from the outcome, if there is one."""
        coding, response = self._sample.coding, self._sample.labels.values()
        outcome = {*response, *re.findall(r"[\w.]+", " ".join(response))}
        for factor in coding.factors.values() if coding else ():
            if outcome & set(factor.expression.columns):
                return factor.expression.label
        return None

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
        record, fit = self._fit(
            cov_type, start_params, maxiter, Resampling(n_boot, rng, n_jobs, progress)
        )
        clock = "restricted" if self._options["restricted"] else f"{self._options['clock']} clock"
        record["facts"] += [["Model", clock], ["Frailty", self._options["frailty"] or "none"]]
        if self._has_frailty:
            record["root_shift"] = engine.root_shift(fit)
        return FrailtyResults(self, record, fit)


class AdditiveMultiplicativeFrailty(FrailtySemiCompeting):
    """``FrailtySemiCompeting`` with terms that multiply the baseline as well.

    Each transition has the hazard ``frailty * (h0(t) exp(w'a) + z'b)``, where w holds the
    ``prop()`` terms. A covariate may be in both parts. With only ``prop()`` terms it is the
    proportional hazards illness-death model. The arguments are those of
    ``FrailtySemiCompeting``.

    References
    ----------
    Chong (2012), PhD thesis, National University of Singapore, chapter 4.
    """

    __module__ = "addhaz"
    _roles: ClassVar[dict[str | None, str]] = {None: "exog", "const": "exog", "prop": "prop"}
