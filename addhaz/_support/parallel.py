"""The one path by which the package repeats work: seeded, on joblib, with a progress bar."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .warnings import withheld

# Enough for an even load and a smooth bar, few enough that the data are not sent too often.
_BATCHES = 100
_SECONDS_BEFORE_BAR = 3.0


@dataclass
class Outcomes:
    """What each replicate returned (None if it failed), and what went wrong, counted by message."""

    values: list[Any]
    errors: Counter[str]
    warnings: Counter[str]

    @property
    def n_failed(self) -> int:
        """The number of replicates that raised an error."""
        return self.errors.total()

    @property
    def commonest_error(self) -> str:
        """The message seen most often."""
        return self.errors.most_common(1)[0][0]


def generator(rng: Any) -> np.random.Generator:
    """Return a generator for a seed, a generator or None."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a non-negative integer, a numpy Generator or None, not {rng!r}."
        ) from None


def seeds(rng: Any, count: int) -> list[np.random.SeedSequence]:
    """Return a seed for each replicate, so that no result depends on which worker ran it."""
    return np.random.SeedSequence(generator(rng).integers(2**63, size=2).tolist()).spawn(count)


def progress_bar(items: Sequence[Any], label: str, show: bool) -> Any:
    """Return a bar over ``items``, which appears only if they take a few seconds."""
    from tqdm import tqdm

    return tqdm(items, desc=label, disable=not show, delay=_SECONDS_BEFORE_BAR, leave=False)


def replicate(
    task: Callable[[Any], Any],
    inputs: Sequence[Any],
    *,
    n_jobs: int | None,
    progress: bool,
    label: str,
) -> Outcomes:
    """Run ``task`` on each input. A numerical failure is counted; any other error is raised."""
    # Imported here: most scripts never resample, and it is slow to load.
    from joblib import Parallel, delayed

    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be a whole number, or -1 for every core, not {n_jobs!r}.")
    size = -(-len(inputs) // _BATCHES)
    jobs = (delayed(_run)(task, inputs[i : i + size]) for i in range(0, len(inputs), size))
    try:
        runner = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:
        # Some backends can only return everything at once.
        runner = Parallel(n_jobs=n_jobs)
    out = Outcomes([], Counter(), Counter())
    # Kept open throughout, to undo whatever other libraries do to the filters in threads.
    with withheld(), progress_bar(inputs, label, progress) as bar:
        for batch in runner(jobs):
            out.values += batch.values
            out.errors += batch.errors
            out.warnings += batch.warnings
            bar.update(len(batch.values))
    return out


def _run(task: Callable[[Any], Any], inputs: Sequence[Any]) -> Outcomes:
    out = Outcomes([], Counter(), Counter())
    for item in inputs:
        # Recorded, so that the caller's warning filters, which workers lack, change nothing.
        with withheld(Warning) as met:
            try:
                out.values.append(task(item))
            except (ValueError, ArithmeticError, RuntimeError) as error:
                out.values.append(None)
                out.errors[str(error) or type(error).__name__] += 1
        out.warnings.update(sorted(met))
    return out
