"""Notice a prediction that the running maximum of its cumulative hazard changes materially."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._support.warnings import NegativeHazardWarning, warn

# A change is material from this much of a probability, or this share of the prediction.
_PROBABILITY, _SHARE = 0.01, 0.1
# Noise explains a fall of this many standard errors, plus the steps of this many events.
_ERRORS, _EVENTS = 3.0, 5.0


def check(
    times: np.ndarray,
    kept: np.ndarray,
    raw: np.ndarray,
    variances: Callable[[], np.ndarray | None],
    step: np.ndarray | float = 0.0,
    *,
    hazard: str = "hazard",
    incidence: np.ndarray | None = None,
) -> bool:
    """Warn if ``kept`` exceeds ``raw`` by enough to matter, and by more than noise; say if so.

    Both are (rows, times) cumulative hazards, with and without the running maximum. ``variances``
    gives those of ``raw``, and is called only if needed. ``step`` is what one event adds to a curve
    that falls between events, which its standard error does not show until some have occurred.
    ``incidence`` is the prediction, if it is for a cause with which this hazard only competes.
    """
    fall = kept - raw
    if incidence is None:
        material = (fall > _SHARE * kept) | (fall * np.exp(-np.abs(kept)) > _PROBABILITY)
    else:
        material = (fall > _SHARE) | (fall * incidence > _PROBABILITY)
    # The constant keeps rounding error from counting where a curve and its variance are both 0.
    excess = fall - _EVENTS * step - 1e-9
    doubtful = material & (excess > 0)
    if not doubtful.any() or (variance := variances()) is None:
        return False
    doubtful &= excess**2 > _ERRORS**2 * variance
    if not doubtful.any():
        return False
    row, time = np.unravel_index(np.where(doubtful, fall, 0.0).argmax(), fall.shape)
    warn(
        f"The fitted {hazard} is clearly negative for some of these covariates, so their "
        "predictions are not to be trusted: the curves are held level there. At worst, the "
        f"cumulative {hazard} at time {times[time]:.4g} is raised from {raw[row, time]:.3g} to "
        f"{kept[row, time] + 0.0:.3g}. Keep to the range of the data, or predict from "
        "ProportionalHazards. To stay additive, put a strong risk factor's groups in strata(), or "
        "let its effect bend and change with time, as with bs(age, df=4) in PartlyAalen. "
        "monotone=False gives the raw curves.",
        NegativeHazardWarning,
    )
    return True
