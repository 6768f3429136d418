"""Whether one model's rows, strata and terms make it a special case of another."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._data.sample import Sample
from .rows import offset_of, strata_of

_READINGS = {
    "frailty": "which rows share a frailty",
    "late_entry": "which rows are late entries",
    "last_free": "the intervals that hold their events",
}


def require_same_rows(general: Sample, restricted: Sample) -> None:
    """Refuse samples whose likelihoods cannot be compared by a chi-square."""
    if any(s.weights is not None or s.groups is not None for s in (general, restricted)):
        raise ValueError(
            "With sampling weights or clusters, a likelihood ratio has no chi-square "
            "distribution. Use wald_test."
        )
    for key, what in _READINGS.items() if len(general) == len(restricted) else ():
        own, other = general.outcome.get(key), restricted.outcome.get(key)
        if not np.array_equal(own, other):  # type: ignore[arg-type]
            raise ValueError(
                f"The two models differ in {what}, or in the order of their rows, so their "
                "likelihoods cannot be compared."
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


def refines(fine: Sample, coarse: Sample) -> bool:
    """Say whether each stratum of ``fine`` lies within one of ``coarse``."""
    pairs = np.unique([strata_of(fine), strata_of(coarse)], axis=1)
    return len(set(pairs[0])) == pairs.shape[1]


def extra_terms(general: Sample, restricted: Sample, block: str) -> str | None:
    """Return the obstacle to nesting, if the restricted model's terms are one."""
    if spans(general.blocks[block].values, restricted.blocks[block].values, strata_of(general)):
        return _other_offset(general, restricted, block)
    return "the restricted one has terms that the general one lacks"


def _other_offset(general: Sample, restricted: Sample, block: str) -> str | None:
    """Return the obstacle, unless the offsets differ by what the general model's terms can fit."""
    gap = np.zeros(len(general))
    for sign, sample in ((1, general), (-1, restricted)):
        gap += 0.0 if (offset := offset_of(sample)) is None else sign * offset
    if np.ptp(gap) < 1e-10 or spans(general.blocks[block].values, gap[:, None], strata_of(general)):
        return None
    return "their offsets differ by more than the general one's terms can fit"
