"""The curves and residuals of a fit by the likelihood engine."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.curves import ModelCurves
from ..._base.rows import strata_of
from ..._data.new_rows import NewRows
from ..._engines import likelihood as engine
from ..._engines.likelihood.prediction import survival_and_gradient
from ..._engines.likelihood.quantiles import quantile_limit, quantiles
from ..._engines.standardised.mean_curve import MeanCurve
from ..._engines.standardised.smooth import mean_smooth_survival
from ..._inference import clipping
from ..._inference.prediction import PredictionResults, Request, Values, hazard_limits, plain_limits
from ..._support.warnings import NegativeHazardWarning, warn
from ._estimation import LikelihoodRecord
from ._likelihood import EVENT, LikelihoodModel


class TransitionCurves(ModelCurves):
    """The curves of each transition, taken alone."""

    model: LikelihoodModel
    record: LikelihoodRecord

    @cached_property
    def fitted(self) -> engine.FittedModel:
        """The estimates with their covariance, which need no data."""
        return engine.FittedModel.from_dict(self.record.fitted)

    @cached_property
    def transitions(self) -> Sequence[engine.Transition]:
        """The data of each transition."""
        if "solved" in vars(self):
            return self.solved.transitions
        self.model._sample.require_rows()
        # The default knots may differ from those that saved results were fitted with.
        blocks = self.fitted.layout.blocks
        return [
            dataclasses.replace(transition, baselines=blocks[transition.name].baselines)
            for transition in self.model._transitions()[0]
        ]

    @cached_property
    def solved(self) -> engine.LikelihoodFit:
        """The engine's fit, which loaded results find again from their estimates."""
        return self.model._maximise(self.transitions, self.fitted.params, 200)

    @property
    def has_excess(self) -> bool:
        """Whether there is an additive term, which can make a hazard negative."""
        return any(parameter.scale == "excess" for parameter in self.model._parameters)

    def event_times(self) -> np.ndarray:
        return np.unique(np.concatenate([t.recorded[t.event] for t in self.transitions]))

    def plot_times(self) -> np.ndarray:
        return np.linspace(self.sample.start, max(t.recorded.max() for t in self.transitions), 201)

    def _baselines(self) -> list[Any]:
        return [one for block in self.fitted.layout.blocks.values() for one in block.baselines]

    def _knots(self) -> np.ndarray:
        return np.concatenate([[one.span[0], *one.knots] for one in self._baselines()])

    def corners(self) -> tuple[np.ndarray, np.ndarray]:
        # The curves are smooth, so the times are close: more so near 0, and less past follow-up.
        end, ends = self.record.end, [one.span[1] for one in self._baselines()]
        shares = np.r_[np.geomspace(1e-9, 0.1, 2000), np.linspace(0, 1, 2049)]
        if max(ends) == np.inf:
            shares = np.r_[shares, np.geomspace(1, 1e4, 2000)]
        grid = np.unique(np.r_[end * shares, self._knots(), ends])
        return grid[np.isfinite(grid)], np.empty(0)

    def known_until(self, rows: NewRows, cause: Any, given: float | None) -> float:
        # A Weibull curve goes on for ever, but the data say nothing of it past their follow-up.
        blocks, ends = self.fitted.layout.blocks.values(), np.zeros(len(self._baselines()))
        np.maximum.at(ends, strata_of(self.sample), np.max(self.sample.times, axis=0))
        present = np.unique(rows.strata).tolist()
        return min(*ends[present], *(b.baselines[k].span[1] for b in blocks for k in present))

    def survival_and_gradient(
        self, blocks: Mapping[str, np.ndarray], stratum: int, times: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the raw (times, rows) survival, and its gradient in all the parameters."""
        design = self.model._design(EVENT, blocks)
        hazards = self.fitted.transition(EVENT, design["additive"], design["prop"], stratum)
        return survival_and_gradient(self.fitted, hazards, times)

    def standardised(
        self, rows: NewRows, share: np.ndarray, times: np.ndarray, cause: Any, given: float | None
    ) -> MeanCurve:
        def survival(times: np.ndarray, stratum: int, chosen: np.ndarray) -> tuple[Any, ...]:
            blocks = {key: values[chosen] for key, values in rows.blocks.items()}
            return *self.survival_and_gradient(blocks, stratum, times), slice(None)

        influence, design = (
            self.by_unit(self.solved.influences().T),
            np.hstack([*rows.blocks.values()]),
        )
        return mean_smooth_survival(
            survival, influence, design, rows.strata, share, times, self._knots(), given
        )

    def time_at_risk(self) -> np.ndarray:
        return np.array([t.stop - t.entry for t in self.transitions])

    def tabulate(
        self,
        request: Request,
        transition: str,
        curve: Callable[..., engine.Estimate],
        with_variance: bool,
        **options: Any,
    ) -> Values:
        """Return one of the engine's curves for a transition, stratum by stratum."""
        rows = request.rows
        design = self.model._design(transition, rows.blocks)
        values = np.empty((len(rows.strata), len(request.times)))
        variances = np.empty_like(values) if with_variance else None
        for stratum in np.unique(rows.strata):
            chosen = rows.strata == stratum
            hazards = self.fitted.transition(
                transition, design["additive"][chosen], design["prop"][chosen], int(stratum)
            )
            estimate = curve(self.fitted, hazards, request.times, se=with_variance, **options)
            values[chosen] = estimate.value.T
            if variances is None or estimate.se is None:
                continue
            errors, held = estimate.se, hazards.may_be_negative
            if options.get("monotone") and held.any():
                # A curve held at its start would have no error at all, so take the raw curve's.
                raw = {**options, "monotone": False}
                errors[:, held] = curve(self.fitted, hazards.take(held), request.times, **raw).se
            variances[chosen] = errors.T**2
        return values, variances

    def hazard_of(
        self, request: Request, transition: str, with_variance: bool, quiet: bool = False
    ) -> Values:
        """Return a transition's hazard at frailty 1, with a warning if it is negative."""
        values, variances = self.tabulate(request, transition, _hazard, with_variance)
        if (values < 0).any() and not quiet:
            times = request.times[(values < 0).any(axis=0)]
            warn(
                f"The predicted hazard is negative at some times from {times[0]:.4g} to "
                f"{times[-1]:.4g}: the model does not hold there.",
                NegativeHazardWarning,
            )
        return values, variances

    def linear_predictor(self, rows: NewRows, part: str = "additive") -> np.ndarray:
        params = self.fitted.params
        return np.array(
            [
                self.model._design(name, rows.blocks)[part] @ params[getattr(block, part)]
                for name, block in self.fitted.layout.blocks.items()
            ]
        )

    def observed_and_expected(self) -> tuple[np.ndarray, np.ndarray]:
        return engine.Subjects(self.fitted, self.transitions).observed_and_expected()

    def dfbeta(self) -> np.ndarray:
        return self.weighted(self.solved.influences()[:, : len(self.record.params)])


class ParametricCurves(TransitionCurves):
    """The curves of one event time, which has a smooth hazard, and so quantiles."""

    def cumulative_hazard(self, request: Request, monotone: bool, with_variance: bool) -> Values:
        values, variances = self.tabulate(
            request,
            EVENT,
            engine.cumulative_hazard,
            with_variance,
            monotone=monotone,
            start=request.given or 0.0,
        )
        if monotone and self.has_excess:
            raw = functools.partial(self.cumulative_hazard, request, False)
            clipping.check(request.times, values, raw(False)[0], lambda: raw(True)[1])
        return values, variances

    def quantile_times(self, request: Request, cause: Any = None) -> np.ndarray:
        if request.given:
            return super().quantile_times(request)
        return self.tabulate(request, EVENT, quantiles, False)[0]

    def hazard(self, request: Request, quiet: bool = False) -> PredictionResults:
        """Return the hazard with its intervals."""
        # This fit lets the hazard be negative, so limits cut at 0 would hide how far.
        signed = self.model.baseline == "weibull" and self.has_excess
        values = self.hazard_of(request, EVENT, True, quiet)
        return self.labelled("hazard", request, values, plain_limits if signed else hazard_limits)

    def quantiles(self, request: Request) -> Values:
        """Return the times of the request's shares, and their variances."""
        return self.tabulate(request, EVENT, quantiles, True)

    def quantile_limits(
        self, request: Request, value: np.ndarray, se: np.ndarray, z: float
    ) -> tuple[np.ndarray, ...]:
        """Return the times at which the limits of the cumulative hazard reach each share."""
        limits = (self.tabulate(request, EVENT, quantile_limit, False, z=k)[0] for k in (-z, z))
        return tuple(request.frame(limit).to_numpy() for limit in limits)


def _hazard(
    model: engine.FittedModel, hazards: Any, times: np.ndarray, *, se: bool
) -> engine.Estimate:
    """Return the engine's hazard, but 0 where one held at zero has rounded to just below it."""
    estimate = engine.hazard(model, hazards, times, se=se)
    for row in np.flatnonzero((estimate.value < 0).any(axis=0)).tolist():
        rounded = estimate.value[:, row] < 0
        for start, end in hazards.negative_spans(row):
            rounded &= (times < start) | (times > end)
        estimate.value[rounded, row] = 0.0
    return estimate
