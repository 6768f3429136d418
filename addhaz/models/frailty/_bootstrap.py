"""The parametric bootstrap test of theta = 0, which stops once its answer is plain."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import Any

from ..._engines import likelihood as engine
from ..._support.parallel import progress_bar, replicate, seeds
from ..._support.warnings import ConvergenceWarning, warn
from ..parametric._wording import Wording

# How many draws the workers are handed between looks at the count.
_ROUND = 16


def in_words(draw: Callable[[Any], float], say: Wording, seed: Any) -> float:
    """Return the statistic of one draw, or fail with a cause that the user can read."""
    try:
        return draw(seed)
    except (engine.ProfileError, engine.UnfitDataError) as error:
        raise ValueError(say(error.finding)) from None


def sequential_pvalue(
    draw: Callable[[Any], float],
    observed: float,
    *,
    n_boot: int,
    rng: Any,
    n_jobs: int | None,
    progress: bool,
) -> tuple[float, int]:
    """Return the p-value of Besag and Clifford (1991), and the number of draws behind it.

    Drawing stops once so many statistics have reached ``observed`` that p must exceed 0.1. The
    draws are read in order, so any that workers made past that point change nothing.
    """
    enough, pending = -(-(n_boot + 1) // 10), seeds(rng, n_boot)
    size = 1 if n_jobs in (None, 1) else _ROUND
    used = reached = failed = 0
    errors: Counter[str] = Counter()
    with progress_bar(pending, "bootstrap", progress) as bar:
        while pending and reached < enough:
            batch, pending = pending[:size], pending[size:]
            outcomes = replicate(draw, batch, n_jobs=n_jobs, progress=False, label="")
            errors += outcomes.errors
            for value in outcomes.values:
                if reached < enough:
                    failed += value is None
                    used += value is not None
                    reached += value is not None and value >= observed
            bar.update(len(batch))
    if failed > max(used / 10, 1) or not used:
        warn(
            f"{failed} of {failed + used} bootstrap samples could not be fitted and were left out, "
            f"so the p-value is doubtful. Use fewer knots or terms. The commonest cause: "
            f"{errors.most_common(1)[0][0]}",
            ConvergenceWarning,
        )
    return (reached / used if reached == enough else (reached + 1) / (used + 1)), used
