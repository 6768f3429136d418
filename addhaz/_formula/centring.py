"""Move the origin of a covariate that lies so far from 0 that its interactions are collinear.

With x near 1e9, x:g is 1e9 times g to all but its last digits. Measuring x from among its values
gives the same model, provided that the model also has g. Only the meaning of g's coefficient, and
of the baseline, changes.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np

from .._support.origins import round_origin
from .._support.warnings import DataWarning, warn
from .factors import Factor

# In standard deviations. Nearer than this, some models can still report their effects at 0.
_FAR = 1e6

# The terms that act on one scale, each by its factors' keys. A term gives the block that takes it,
# or None if the strata stand for it.
Group = Mapping[frozenset[str], str | None]


def centre_far_covariates(
    groups: Sequence[Group],
    factors: Mapping[str, Factor],
    encoded: dict[str, np.ndarray],
    absorbs: bool,
) -> list[str]:
    """Set the origins of `factors` and shift `encoded` to match; warn, and return notes.

    `absorbs` says whether the baseline can take up a constant added to the hazard.
    """
    absorbs = absorbs and not any("prop" in group.values() for group in groups)
    _refuse_uncentred_bases(groups, factors, encoded, absorbs)
    interacting = {key for group in groups for term in group if len(term) > 1 for key in term}
    notes = []
    for key, factor in factors.items():
        if key not in interacting or factor.levels is not None or factor.width > 1:
            continue
        mean, spread = encoded[key].mean(), encoded[key].std()
        # Below the lower limit the column is a constant with rounding error, and is refused.
        if not 1e-13 * abs(mean) < spread < abs(mean) / _FAR:
            continue
        if all(_is_same_model(key, group, absorbs) for group in groups):
            # From the range, which weights and split rows leave as it is.
            low, high = encoded[key].min(), encoded[key].max()
            factor.origin = round_origin((low + high) / 2, (high - low) / 2)
            encoded[key] = encoded[key] - factor.origin
            label = factor.expression.label
            notes.append(
                f"{label!r} is too far from 0 for an interaction, so it is measured from "
                f"{factor.origin:.15g}. The baseline, and the effects of the terms that it "
                "interacts with, are those at that value. To choose another, subtract it yourself."
            )
            warn(notes[-1], DataWarning)
    return notes


def _refuse_uncentred_bases(
    groups: Sequence[Group],
    factors: Mapping[str, Factor],
    encoded: Mapping[str, np.ndarray],
    absorbs: bool,
) -> None:
    """Refuse a spline whose columns add up to 1, where the model already has that constant."""
    for key, factor in factors.items():
        spline = factor.width > 1 and re.match(r"(cr|cc|te|bs)\(", factor.expression.code)
        if not spline or not np.allclose(encoded[key].sum(axis=0), 1, rtol=0, atol=1e-9):
            continue
        if any(
            term - {key} in group if len(term) > 1 else absorbs or block == "prop"
            for group in groups
            for term, block in group.items()
            if key in term
        ):
            remedy = (
                "Leave out its intercept"
                if spline[1] == "bs"
                else f"Add constraints='center' to {spline[1]}()"
            )
            raise ValueError(
                f"The columns of {factor.expression.label!r} add up to 1, so they are collinear "
                f"with the baseline hazard or a main effect. {remedy}, or use ns()."
            )


def _is_same_model(key: str, group: Group, absorbs: bool) -> bool:
    """Say whether other terms, or the baseline, take up all that a shift of one factor adds."""
    for term, block in group.items():
        if key not in term:
            continue
        rest = term - {key}
        # A time-varying effect can take up a constant one, but not the reverse.
        if rest and group.get(rest, "absent") not in (block, "varying", None):
            return False
        if block != "prop" and not absorbs:
            return False
    return True
