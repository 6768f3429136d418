"""Additive cause-specific and subdistribution hazards."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.model import caller_variables
from ..._data.causes import check_censoring_time, code_causes, find_cause
from ..._engines.least_squares.censoring import censoring_pvalues
from ..._engines.least_squares.estimator import Estimator
from ..._engines.least_squares.fine_gray import FineGrayFit
from ..._engines.least_squares.fit import Fit
from ..._formula import Sample, sample_from_arrays, sample_from_formula
from ..._formula.arrays import matrix_columns
from ..._formula.newdata import check_tau
from ..._inference.covariance import Resampling
from ..._support.options import listing, one_of
from ..._support.warnings import DataWarning, warn
from ..additive._least_squares import LeastSquaresModel, time_effect_options
from ._results import CompetingRisksAHResults

# The share of sound fits that may be told that their censoring depends on a covariate.
_FALSE_ALARMS = 0.001


class CompetingRisksAH(LeastSquaresModel):
    """Additive hazards for competing causes of failure.

    Each cause's hazard is ``h0(t) + g(t) z'b``, with its own baseline and coefficients. Most
    users build the model with ``from_formula``.

    Parameters
    ----------
    endog, exog, entry, strata, groups, weights, freq_weights, missing, time_effect, time_scale
        As for ``AdditiveHazards``. The subdistribution hazard takes no ``entry``.
    status : array_like
        The cause of each failure, or the censoring code: numbers, strings or a Categorical.
    hazard : {"cause-specific", "subdistribution"}
        The cause-specific hazard is the rate among those still free of every event. The
        subdistribution hazard keeps those who failed of other causes at risk, and so maps
        directly to the cumulative incidence.
    cause : optional
        One cause, or a list of them. By default, all. Parameter names start with their cause,
        as in ``cancer:rx``, unless one cause is named alone.
    censored : default 0
        The code of a censored row, or None if nobody is censored.
    censoring_time : array_like, optional
        For the subdistribution hazard, when each subject's follow-up would have ended, if that
        is known. Otherwise Fine and Gray's weights are estimated, within each stratum.

    References
    ----------
    Chong (2012), PhD thesis, National University of Singapore, chapter 2.
    """

    __module__ = "addhaz"

    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: Any,
        *,
        entry: Any = None,
        strata: Any = None,
        groups: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        missing: str = "drop",
        hazard: str = "cause-specific",
        cause: Any = None,
        censored: Any = 0,
        censoring_time: Any = None,
        time_effect: str | Callable[[Any], Any] = "constant",
        time_scale: float = 1,
    ) -> None:
        options = time_effect_options(time_effect, time_scale)
        if status is None:
            raise ValueError("status must hold the cause of each failure, or the censoring code.")
        sample = sample_from_arrays(
            {"time": ("endog", endog), "cause": ("status", status), "entry": ("entry", entry)},
            {"exog": matrix_columns(exog, "exog")},
            strata=strata,
            groups=groups,
            weights=weights,
            freq_weights=freq_weights,
            missing=missing,
            extra_columns={"censoring_time": censoring_time},
        )
        self._setup(sample, **_cause_options(sample, hazard, cause, censored), **options)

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
        hazard: str = "cause-specific",
        cause: Any = None,
        censored: Any = 0,
        censoring_time: Any = None,
        time_effect: str | Callable[[Any], Any] = "constant",
        time_scale: float = 1,
    ) -> CompetingRisksAH:
        """Build the model from an R-style formula.

        Parameters
        ----------
        formula : str
            ``Surv(time, cause) ~ ...``, or ``Surv(start, stop, cause) ~ ...`` for cause-specific
            hazards.
        data, subset, weights, freq_weights, missing, time_effect, time_scale
            As for ``AdditiveHazards.from_formula``.
        hazard, cause, censored, censoring_time
            As for the class; ``censoring_time`` may name a column.

        Returns
        -------
        CompetingRisksAH
        """
        options = time_effect_options(time_effect, time_scale)
        sample = sample_from_formula(
            formula,
            data,
            caller=caller_variables(),
            model=cls.__name__,
            outcome="competing",
            roles={None: "exog", "const": "exog"},
            subset=subset,
            weights=weights,
            freq_weights=freq_weights,
            missing=missing,
            extra_columns={"censoring_time": censoring_time},
        )
        options.update(_cause_options(sample, hazard, cause, censored))
        return cls._blank()._setup(sample, **options)

    @property
    def causes(self) -> list[Any]:
        """The causes whose coefficients are reported."""
        return [self._sample.outcome["cause_levels"][k - 1] for k in self._options["fitted"]]

    def _parameters(self) -> tuple[list[str], dict[str, list[int]]]:
        names, terms = super()._parameters()
        if self._options["alone"]:
            return names, terms
        return [f"{cause}:{name}" for cause in self.causes for name in names], {
            f"{cause}:{term}": [i * len(names) + j for j in places]
            for i, cause in enumerate(self.causes)
            for term, places in terms.items()
        }

    def _sections(self) -> list[tuple[str | None, str]]:
        if self._options["alone"]:
            return super()._sections()
        names = self._sample.blocks["exog"].names
        return [(str(cause), name) for cause in self.causes for name in names]

    def _cause_label(self, place: int) -> str:
        return f"cause {self.causes[place]!r}"

    def _status(self) -> np.ndarray:
        return self._sample.outcome["cause"]

    def _observed(self, tau: float | None) -> np.ndarray:
        observed = super()._observed(tau)
        if len(self._options["fitted"]) == len(self._sample.outcome["cause_levels"]):
            return observed
        return observed * np.logical_or.reduce([observed == k for k in self._options["fitted"]])

    def _estimator(self, record: dict[str, Any]) -> Estimator:
        subdistribution = self._options["hazard"] == "subdistribution"
        return Estimator(tuple(self._options["fitted"]), subdistribution)

    def _fit_notes(self, fits: list[Fit]) -> list[str]:
        return super()._fit_notes(fits) + self._dependent_censoring(fits)

    def _dependent_censoring(self, fits: list[Fit]) -> list[str]:
        """Warn if the estimated weights, which only competing failures get, are clearly wrong."""
        block = self._sample.blocks["exog"]
        weighted = [f.risk for f in fits if isinstance(f, FineGrayFit) and len(f.risk.others)]
        if not weighted or not block.names:
            return []
        level = _FALSE_ALARMS / len(block.names)
        pvalues = censoring_pvalues(weighted[0], self._sample.groups, level)
        least = {term: pvalues[at].min() for term, at in block.terms.items()}
        terms = sorted((term for term in least if least[term] < level), key=least.__getitem__)
        if not terms:
            return []
        note = (
            f"The censoring depends on {listing(terms, 3)} (p < {_FALSE_ALARMS:g}), but the "
            "censoring weights assume that it does not, so the estimates can be biased. Use "
            "hazard='cause-specific', which also predicts cumulative incidence; or pass "
            "censoring_time if it is known; or, if you only adjust for the term, put its groups in "
            "strata(), which get their own weights."
        )
        warn(note, DataWarning)
        return [note]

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
    ) -> CompetingRisksAHResults:
        """Estimate the excess risks of each cause, and their joint covariance.

        Parameters
        ----------
        cov_type, tau, n_boot, rng, n_jobs, progress
            As for ``AdditiveHazards.fit``. With estimated censoring weights the default is
            ``"robust"``, which allows for estimating them, and the jackknife refits.
        start_params : optional
            Ignored, since the estimates have a closed form. statsmodels' MICE passes it.

        Returns
        -------
        CompetingRisksAHResults
        """
        tau = check_tau(tau, self._sample)
        observed = self._observed(tau)
        events = [int(self._sample.total(observed == k)) for k in self._options["fitted"]]
        if 0 in events:
            raise ValueError(
                f"There are no events of cause {self.causes[events.index(0)]!r} by tau={tau:g}. "
                "Use a later tau, or choose the other causes with cause=."
            )
        resampling = Resampling(n_boot, rng, n_jobs, progress)
        record, fits = self._fit(cov_type, tau, resampling, events=events)
        record["facts"].append(["Hazard", self._options["hazard"]])
        if self._options["hazard"] == "subdistribution":
            known = "censoring_time" in self._sample.outcome
            record["facts"].append(["Censoring", "known times" if known else "estimated weights"])
        return CompetingRisksAHResults(self, record, fits)


def _cause_options(sample: Sample, hazard: str, cause: Any, censored: Any) -> dict[str, Any]:
    """Code the sample's causes, and check the options that concern them."""
    one_of("hazard", hazard, ("cause-specific", "subdistribution"))
    if hazard == "subdistribution" and "entry" in sample.outcome:
        raise ValueError(
            "The subdistribution hazard does not take delayed entry, or (start, stop] rows. "
            "Use hazard='cause-specific', which also predicts cumulative incidence."
        )
    levels = code_causes(sample, censored)
    alone = cause is not None and np.ndim(cause) == 0
    wanted = levels if cause is None else [cause] if alone else list(cause)
    fitted = list(dict.fromkeys(find_cause(item, levels) for item in wanted))
    if not fitted:
        raise ValueError(f"cause is empty. Choose from {listing(levels)}, or pass None for all.")
    if "censoring_time" in sample.outcome:
        if hazard != "subdistribution":
            raise ValueError("censoring_time belongs to hazard='subdistribution'.")
        check_censoring_time(sample, fitted)
    return {"hazard": hazard, "fitted": fitted, "alone": alone}
