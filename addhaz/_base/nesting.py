"""Whether one likelihood model is a special case of another."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._formula import Sample
from ..models.parametric._likelihood import LikelihoodModel


def require_same_rows(general: Sample, restricted: Sample) -> None:
    """Refuse samples whose likelihoods cannot be compared by a chi-square."""
    if any(s.weights is not None or s.groups is not None for s in (general, restricted)):
        raise ValueError(
            "With sampling weights or clusters, a likelihood ratio has no chi-square "
            "distribution. Use wald_test."
        )
    same = general.outcome.keys() == restricted.outcome.keys() and all(
        np.array_equal(values, restricted.outcome[key]) for key, values in general.outcome.items()
    )
    if not same or not np.array_equal(general.freq_weights, restricted.freq_weights):  # type: ignore[arg-type]
        raise ValueError(
            f"The two models were not fitted to the same rows ({len(general):,} and "
            f"{len(restricted):,}). Refit both to one frame, in one order, without the "
            "rows that missing values drop from either."
        )


def spans(wide: np.ndarray, narrow: np.ndarray, strata: np.ndarray | None) -> bool:
    """Say whether ``wide``, with a constant for each of any ``strata``, spans ``narrow``."""
    size = np.linalg.norm(narrow if strata is None else narrow - narrow.mean(axis=0), axis=0)
    if strata is not None:
        wide, narrow = (
            (values - pd.DataFrame(values).groupby(strata).transform("mean").to_numpy(float))
            for values in (wide, narrow)
        )
    basis = np.linalg.qr(wide)[0]
    left = narrow - basis @ (basis.T @ narrow)
    return bool((np.linalg.norm(left, axis=0) <= 1e-7 * size).all())


def _baseline_within(wide: Any, narrow: Any) -> bool:
    if narrow.size == 1 or narrow.kind == wide.kind == "weibull":
        return True
    if "weibull" in (narrow.kind, wide.kind):
        return False
    if not narrow.knots:
        return narrow.degree <= wide.degree
    return narrow.degree == wide.degree and set(narrow.knots) <= set(wide.knots)


def why_not_nested(
    general: LikelihoodModel, wide: Any, restricted: LikelihoodModel, narrow: Any
) -> str | None:
    """Return the obstacle, if any; ``wide`` and ``narrow`` are the two fits' layouts."""
    if restricted._has_frailty and not general._has_frailty:
        return "only the restricted one has a frailty"
    if len(narrow.blocks) > len(wide.blocks):
        return "the restricted one has more transitions"
    for option in ("clock", "same_day_gap", "early_end"):
        if general._options.get(option) != restricted._options.get(option):
            return f"they differ in {option}"
    strata = [
        np.zeros(len(m._sample), int) if m._sample.strata is None else m._sample.strata
        for m in (general, restricted)
    ]
    pairs = np.unique(strata, axis=1)
    if len(set(pairs[0])) < pairs.shape[1]:
        return "the restricted one has strata that the general one lacks"
    for name, block in wide.blocks.items():
        # The restricted illness-death model has one hazard for both kinds of death.
        match = name if name in narrow.blocks else "death"
        own = narrow.blocks[match].baselines
        where = f" of {name!r}" * (len(wide.blocks) > 1)
        if not all(_baseline_within(block.baselines[i], own[j]) for i, j in pairs.T):
            return f"the baseline{where} differs in kind or knots; give both the same knots="
        large, small = general._training_design(name), restricted._training_design(match)
        # A constant added to the hazard stays within the model only if the baseline can take it.
        absorbs = block.baselines[0].kind != "weibull" and not large["prop"].shape[1]
        if not (
            spans(large["additive"], small["additive"], strata[0] if absorbs else None)
            and spans(large["prop"], small["prop"], strata[0])
        ):
            return f"the restricted one has terms{where} that the general one lacks"
    return None
