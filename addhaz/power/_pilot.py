"""The baseline of a trial, read from the fit of a pilot study."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.protocol import specification
from .._support.options import listing
from ..models.parametric._model import ParametricAdditiveHazardsResults


def pilot_baseline(pilot: Any) -> tuple[float, float]:
    """Return the scale and shape, if the fitted baseline is the hazard of one arm."""
    if not isinstance(pilot, ParametricAdditiveHazardsResults):
        raise ValueError(
            "pilot must be the results of ParametricAdditiveHazards(...).fit(), not "
            f"{type(pilot).__name__}."
        )
    kind = pilot.model.baseline
    if kind not in ("weibull", "exponential"):
        raise ValueError(
            f"The pilot has a {kind} baseline. Refit it with baseline='weibull' or 'exponential'."
        )
    if not pilot.converged:
        raise ValueError("The pilot's fit did not converge. See its summary, and refit it.")
    baseline = pilot.baseline_params
    if list(baseline.index) not in (["scale", "shape"], ["rate"]):
        raise ValueError(
            "The pilot has a baseline for each stratum, and a design has one. Refit it without "
            "strata, or on the stratum that the trial will recruit from."
        )
    arm = pilot.model.exog
    additive = all(p.scale == "excess" for p in specification(pilot.model).parameters)
    # With any other term, the baseline belongs to subjects such as those of age 0.
    if len(pilot.params) > 1 or not additive or not np.isin(arm, (0, 1)).all():
        raise ValueError(
            f"The pilot's baseline is the hazard at 0 of {listing(pilot.params.index)}, which "
            "need not be that of an arm. Refit it with one additive term, the arm coded 0 and 1, "
            "or with '~ 1' on one arm; or pass scale and shape yourself."
        )
    if len(pilot.params) and not len(arm):
        raise ValueError(
            "remove_data() has taken out the pilot's data, so the coding of its arms cannot be "
            "checked. Pass the scale and shape in its baseline_params yourself."
        )
    if kind == "exponential":
        if not baseline["rate"] > 0:
            raise ValueError("The pilot's arm 0 has a hazard of 0. Pass scale and shape yourself.")
        return 1 / float(baseline["rate"]), 1.0
    return float(baseline["scale"]), float(baseline["shape"])
