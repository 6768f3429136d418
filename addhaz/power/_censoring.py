"""Checks on how a trial is censored, and censoring that gives a chosen share of events."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize, stats

from .._support.options import listing, one_of
from ._trial import Trial

FAMILIES = ("exponential", "uniform", "weibull")
# How far, on the log scale, the censoring times may lie from the baseline's scale.
_WIDEST = 256.0


def check_censoring(censoring: Any, event_fraction: float | None) -> None:
    """Refuse anything but no censoring, a distribution, or a family with an event fraction."""
    if isinstance(censoring, str):
        one_of("censoring (or a frozen scipy distribution)", censoring, FAMILIES)
        if event_fraction is None:
            raise ValueError(
                f"censoring={censoring!r} names only a family. Give event_fraction= to calibrate "
                "it, or pass a frozen scipy distribution."
            )
    elif event_fraction is not None:
        raise ValueError(
            f"event_fraction needs a family to calibrate: set censoring to one of "
            f"{listing(FAMILIES)}. With a distribution or followup= alone, the share of events "
            "is already decided; leave event_fraction out."
        )
    elif censoring is not None:
        if not all(hasattr(censoring, name) for name in ("dist", "sf", "isf", "rvs", "support")):
            raise ValueError(
                "censoring must be a frozen scipy distribution, such as "
                "scipy.stats.uniform(0, 5), or the name of a family. For a fixed end of "
                "follow-up, use followup=."
            )
        first = censoring.support()[0]
        if np.ndim(first) or np.isnan(first):
            raise ValueError(
                "The censoring distribution has invalid parameters, or arrays of them. Give it "
                "one valid value for each."
            )
        if first < 0 or not censoring.sf(0) > 0:
            raise ValueError(
                "The censoring distribution gives negative times, or only time 0. Shift or "
                "truncate it."
            )


def calibrate(uncensored: Trial, family: str, target: float) -> Trial:
    """Return the trial with the member of ``family`` that gives a ``target`` share of events."""
    limit = uncensored.positive_until
    cut_short = limit < uncensored.end
    # Only uniform censoring can end follow-up before a falling hazard turns negative.
    if cut_short and (family != "uniform" or limit == 0):
        uncensored.refuse_hazard()
    usable = replace(uncensored, followup=limit) if cut_short else uncensored

    def member(log_stretch: float) -> Any:
        scale = uncensored.scale * math.exp(log_stretch)
        if family == "uniform":
            return stats.uniform(0, scale)
        if family == "exponential":
            return stats.expon(scale=scale)
        return stats.weibull_min(uncensored.shape, scale=scale)

    def gap(log_stretch: float) -> float:
        return replace(usable, censoring=member(log_stretch)).event_fraction() - target

    most = usable.event_fraction()
    if target < most * (1 - 1e-9):
        near, below = 0.0, gap(0.0) < 0
        far = 1.0 if below else -1.0
        while abs(far) <= _WIDEST:
            if (gap(far) < 0) != below:
                found = optimize.brentq(gap, near, far, xtol=1e-11)
                return replace(uncensored, censoring=member(found)).check()
            near, far = far, 2 * far
    if cut_short:
        uncensored.refuse_hazard()
    if uncensored.followup is None or target < most / 2:
        raise ValueError(
            f"event_fraction={target!r} is too close to 0 or 1 to calibrate. For no censoring, "
            "leave out censoring and event_fraction."
        )
    raise ValueError(
        f"event_fraction={target:g} cannot be reached: with effect={uncensored.effect:g} and no "
        f"other censoring, {most:.4g} of subjects have an event by "
        f"followup={uncensored.followup:g}. Lower event_fraction, or lengthen followup."
    )
