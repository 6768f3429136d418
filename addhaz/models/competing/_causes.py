"""A least-squares model with a hazard for each cause, and its estimation."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.model import parameters_of
from ..._base.pipeline import Covariance
from ..._base.record import Note, ParameterInfo, caution
from ..._engines.least_squares.censoring import censoring_pvalues
from ..._engines.least_squares.estimator import Estimator
from ..._engines.least_squares.fine_gray import FineGrayFit
from ..._support.options import listing
from ..._support.warnings import DataWarning
from ..additive._least_squares import LeastSquaresEstimation, LeastSquaresModel

# The share of sound fits that may be told that their censoring depends on a covariate.
_FALSE_ALARMS = 0.001


class CauseModel(LeastSquaresModel):
    """A model whose options say which causes are ``fitted``, and on which ``hazard``."""

    @property
    def causes(self) -> list[Any]:
        """The causes whose coefficients are reported."""
        return [self._sample.outcome["cause_levels"][k - 1] for k in self._options["fitted"]]

    @property
    def _subdistribution(self) -> bool:
        return self._options["hazard"] == "subdistribution"

    @property
    def _outcomes(self) -> Sequence[str]:
        return [str(cause) for cause in self.causes]

    @cached_property
    def _parameters(self) -> list[ParameterInfo]:
        block, outcomes = self._sample.blocks["exog"], self._outcomes
        if self._options["alone"]:
            return parameters_of(block, "excess")
        return [p for cause in outcomes for p in parameters_of(block, "excess", cause)]

    def _cause_label(self, place: int) -> str:
        return f"cause {self.causes[place]!r}"

    def _status(self) -> np.ndarray:
        return self._sample.outcome["cause"]

    def _observed(self, tau: float | None) -> np.ndarray:
        observed = super()._observed(tau)
        if len(self._options["fitted"]) == len(self._sample.outcome["cause_levels"]):
            return observed
        return observed * np.logical_or.reduce([observed == k for k in self._options["fitted"]])

    def _estimator(self, bandwidth: float | None) -> Estimator:
        return Estimator(tuple(self._options["fitted"]), self._subdistribution)


class CauseEstimation(LeastSquaresEstimation):
    """The least-squares fit of each cause, with notes on any censoring weights."""

    def __init__(self, model: CauseModel, tau: float | None) -> None:
        observed = model._observed(tau)
        for cause, code in zip(model.causes, model._options["fitted"], strict=True):
            if code not in observed:
                raise ValueError(
                    f"There are no events of cause {cause!r} by tau={tau:g}. "
                    "Use a later tau, or choose the other causes with cause=."
                )
        super().__init__(model, tau)
        self.facts.append(["Hazard", model._options["hazard"]])
        if model._subdistribution:
            self.needs_robust = "censoring_time" not in self.sample.outcome
            how = "estimated weights" if self.needs_robust else "known times"
            self.facts.append(["Censoring", how])

    def diagnose(self, found: Covariance, by_unit: bool) -> list[Note]:
        known = [caution("This covariance treats the censoring weights as known.")]
        return known * (self.needs_robust and not by_unit) + super().diagnose(found, by_unit)

    def _describe(self) -> list[Note]:
        return super()._describe() + self._dependent_censoring()

    def _dependent_censoring(self) -> list[Note]:
        """Warn if the estimated weights, which only competing failures get, are clearly wrong."""
        block, fits = self.sample.blocks["exog"], self.solved
        weighted = [f.risk for f in fits if isinstance(f, FineGrayFit) and len(f.risk.others)]
        if not weighted or not block.names:
            return []
        level = _FALSE_ALARMS / len(block.names)
        pvalues = censoring_pvalues(weighted[0], self.sample.groups, level)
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
        return [caution(note, DataWarning)]
