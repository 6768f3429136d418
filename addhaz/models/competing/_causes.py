"""A least-squares model with a hazard for each cause, and its estimation."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.model import parameters_of
from ..._base.pipeline import Covariance
from ..._base.record import Note, ParameterInfo, caution, description
from ..._engines.least_squares.estimator import Estimator
from ..._engines.least_squares.fine_gray import FineGrayFit
from ..._engines.risk_sets.subdistribution import Emptied
from .._subdistribution import KNOWN_WEIGHTS, doubts_on_weights, emptied, weights_fact
from ..additive._least_squares import LeastSquaresEstimation, LeastSquaresModel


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
        try:
            super().__init__(model, tau)
        except Emptied as error:
            raise emptied(error) from None
        self.facts.append(["Hazard", model._options["hazard"]])
        if model._subdistribution:
            self.needs_robust = "censoring_time" not in self.sample.outcome
            self.facts.append(weights_fact(self.sample))

    def diagnose(self, found: Covariance, by_unit: bool) -> list[Note]:
        known = [caution(KNOWN_WEIGHTS)]
        return known * (self.needs_robust and not by_unit) + super().diagnose(found, by_unit)

    def _describe(self) -> list[Note]:
        notes = super()._describe()
        if self.estimator.subdistribution and len(self.params):
            text = (
                f"A constant subdistribution effect is an average up to tau = {self.end:g}, and "
                "can change much with tau. Choose it in advance, with fit(tau=), and report it."
            )
            notes.append(description(text))
        otherwise = "Or use hazard='cause-specific', which also predicts cumulative incidence"
        otherwise += "; or pass censoring_time if it is known" * (self.problem.entry is None) + "."
        risks = [fit.risk for fit in self.solved if isinstance(fit, FineGrayFit)]
        return notes + doubts_on_weights(self.sample, self.problem, risks, otherwise)
