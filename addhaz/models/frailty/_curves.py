"""The curves of an illness-death model, which join its transitions."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ..._data.new_rows import prediction_times
from ..._data.sample import Sample
from ..._engines import likelihood as engine
from ..._inference import clipping
from ..._inference.prediction import Request, Values
from ..._support.options import one_of, positive
from ..._support.warnings import NegativeHazardWarning, warn
from ..parametric._curves import TransitionCurves
from ._illness_death import IllnessDeathModel


class IllnessDeathCurves(TransitionCurves):
    """Curves that are averaged over the frailty, unless its value is given."""

    model: IllnessDeathModel
    time_label = "time"

    def request(self, newdata: Any, times: Any, strata: Any = None, given: Any = None) -> Request:
        return super().request(newdata, times, strata, given)

    def default_times(self) -> np.ndarray:
        return self.plot_times()

    def event_label(self, cause: Any) -> str:
        super().event_label(cause)
        self.model._require_baseline_covariates()
        return "death"

    def outcome_of(self, sample: Sample, cause: Any) -> tuple[np.ndarray, np.ndarray]:
        return sample.outcome["time2"], sample.outcome["event2"].view(np.int8)

    def survival_and_gradient(
        self, blocks: Mapping[str, np.ndarray], stratum: int, times: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        clock, designs = self.model._options["clock"], self.model._designs(blocks)
        return engine.overall_survival(self.fitted, times, clock=clock, frailty=None, **designs)

    def cumulative_hazard(self, request: Request, monotone: bool, with_variance: bool) -> Values:
        return minus_log(self.chance(request, None, None, None, monotone, with_variance))

    def _joint(self, request: Request, curve: Any, *args: Any, **options: Any) -> Any:
        """Call one of the engine's predictions that use every transition."""
        # Each row costs a quadrature at each time, and most designs repeat their rows.
        blocks = request.rows.blocks
        columns = np.column_stack([request.rows.strata, *blocks.values()])
        _, first, places = np.unique(columns, axis=0, return_index=True, return_inverse=True)
        designs = self.model._designs({key: values[first] for key, values in blocks.items()})
        clock = self.model._options["clock"]
        found = curve(self.fitted, request.times, *args, clock=clock, **designs, **options)

        def spread(estimate: engine.Estimate) -> engine.Estimate:
            value, se, at = *estimate, places.ravel()
            return engine.Estimate(value[:, at], None if se is None else se[:, at])

        return (
            {k: spread(e) for k, e in found.items()} if isinstance(found, dict) else spread(found)
        )

    def values(self, request: Request, estimate: engine.Estimate) -> Values:
        """Return a probability and its variance, with a warning where a hazard is negative."""
        # Up to the end of the shortest baseline, only a negative hazard can give a NaN.
        end = min(block.baselines[0].span[1] for block in self.fitted.layout.blocks.values())
        if np.isnan(estimate.value[np.maximum(request.times, request.given or 0) <= end]).any():
            warn(
                "A hazard turns negative for some of these covariates, so their probabilities "
                "are NaN from then on. Predict for rows and times within the range of the data.",
                NegativeHazardWarning,
            )
        return estimate.value.T, None if estimate.se is None else estimate.se.T**2

    def transition(self, name: Any) -> str:
        """Check the name of a transition."""
        return one_of("transition", name, self.model._transition_names)

    def chance(
        self,
        request: Request,
        transition: str | None,
        frailty: float | None,
        illness_time: Any,
        monotone: bool,
        se: bool,
    ) -> Values:
        """Return overall survival, that given a time of illness, or that of one transition."""
        frailty = None if frailty is None else positive("frailty", frailty)
        if request.given is not None:
            if transition is not None or illness_time is not None:
                raise ValueError(
                    "given is for overall survival, without transition or illness_time."
                )
            self.model._require_baseline_covariates()
            alive = self._joint(
                request, engine.survival_given_alive, request.given, frailty=frailty, se=se
            )
            return self.values(request, alive)
        if transition is not None:
            if illness_time is not None:
                raise ValueError("Give transition or illness_time, not both.")
            name = self.transition(transition)
            return transition_survival(self, request, name, frailty, monotone, se)
        if illness_time is None:
            return self.values(request, self.states(request, frailty, se)["alive"])
        if np.ndim(illness_time):
            raise ValueError("illness_time must be one time; predict once for each.")
        onset = prediction_times(illness_time, "illness_time", self.sample)[0]
        first, end = self.fitted.layout.blocks["illness"].baselines[0].span
        if onset < first:
            raise ValueError(f"illness_time must be at least {first:.6g}, the first entry.")
        if onset > end:
            raise ValueError(
                f"illness_time must be at most {end:.6g}, where follow-up for the illness ends."
            )
        return self.values(
            request,
            self._joint(request, engine.survival_after_illness, onset, frailty=frailty, se=se),
        )

    def states(
        self, request: Request, frailty: float | None, se: bool
    ) -> dict[str, engine.Estimate]:
        """Return the chance of each state."""
        frailty = None if frailty is None else positive("frailty", frailty)
        self.model._require_baseline_covariates()
        return self._joint(request, engine.state_probabilities, frailty=frailty, se=se)

    def panel(self, transition: str) -> str:
        """Return the title of a transition's panel."""
        reset = transition == "death_after_illness" and self.model._options["clock"] == "reset"
        return "death, by time since illness" if reset else transition.replace("_", " ")


def transition_survival(
    curves: TransitionCurves,
    request: Request,
    name: str,
    frailty: float | None,
    monotone: bool,
    se: bool,
) -> Values:
    """Return the survival that one hazard implies, at a frailty or averaged over it."""
    frailty = None if frailty is None else positive("frailty", frailty)
    if monotone:
        check_clipping(curves, request, name)
    options = {"frailty": frailty, "monotone": monotone, "start": request.given or 0.0}
    return curves.tabulate(request, name, engine.survival, se, **options)


def check_clipping(curves: TransitionCurves, request: Request, name: str) -> None:
    """Warn if a transition's curves are held level because its hazard is clearly negative."""
    if curves.has_excess:
        # At a frailty of 1: the average over frailties need not exist below 0.
        one = partial(
            curves.tabulate, request, name, engine.cumulative_hazard, start=request.given or 0.0
        )
        clipping.check(
            request.times,
            one(False, monotone=True)[0],
            one(False, monotone=False)[0],
            lambda: one(True, monotone=False)[1],
            hazard="hazard" + f" of {name!r}" * (len(curves.model._transition_names) > 1),
        )


def minus_log(curve: Values) -> Values:
    """Turn survival into a cumulative hazard."""
    value, variance = curve
    with np.errstate(divide="ignore", invalid="ignore"):
        return 0.0 - np.log(value), None if variance is None else variance / value**2
