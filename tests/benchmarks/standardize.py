"""Time ``effects.standardize`` beside the robust fit that it starts from, in CPU seconds.

    python -m tests.benchmarks.standardize

It finds risks and restricted means under two values of a binary exposure at 20 times, with their
standard errors, on the synthetic data of ``cases``.
"""

import time
import tracemalloc

import numpy as np

from addhaz import AdditiveHazards, CompetingRisksAH, PartlyAalen, ProportionalHazards
from addhaz.effects import standardize
from tests.benchmarks import cases

TIMES = np.linspace(0.1, 1.5, 20)
# The model, the arguments of its formula and of standardize, and the rows.
WORK = {
    "Lin-Ying": (AdditiveHazards, {}, {}, [10_000, 100_000, 1_000_000]),
    "partly Aalen": (PartlyAalen, {"varying": 2}, {}, [10_000, 100_000]),
    "Aalen": (PartlyAalen, {}, {}, [3_000, 30_000]),
    "cause-specific": (CompetingRisksAH, {"status": "cause"}, {"cause": 1}, [10_000, 100_000]),
    "Cox": (ProportionalHazards, {}, {}, [10_000, 100_000]),
}


def timed(run, *arguments, **options):
    start = time.process_time()
    answer = run(*arguments, **options)
    return time.process_time() - start, answer


def measure(model, written, options, rows):
    """Return the median seconds of the fit and of standardize, their ratio, and the peak MB."""
    frame = cases.data(rows)
    frame["z1"] = frame["z1"].round()
    formula, turns = cases.formula(frame, **written), []
    for _ in range(3):
        fitting, results = timed(lambda: model.from_formula(formula, frame).fit("robust"))
        seconds = timed(standardize, results, frame, "z1", TIMES, **options)[0]
        turns.append([fitting, seconds, seconds / fitting])
    tracemalloc.start()
    standardize(results, frame, "z1", TIMES, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return *np.median(turns, axis=0), peak / 1e6


if __name__ == "__main__":
    for name, (model, written, options, sizes) in WORK.items():
        for rows in sizes:
            fitting, seconds, ratio, memory = measure(model, written, options, rows)
            print(
                f"{name}, {rows:,} rows: {seconds:.3g} s, {memory:,.0f} MB; "
                f"{ratio:.1f} robust fits of {fitting:.3g} s",
                flush=True,
            )
