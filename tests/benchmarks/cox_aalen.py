"""Time ``CoxAalen`` with robust errors, in CPU seconds, beside timereg and as the rows grow.

    python -m tests.benchmarks.cox_aalen

Two of the ten covariates of ``cases`` add to the hazard, and the rest multiply it. Both programs
find the robust errors of the coefficients, and of the curves at 100 times, which is timereg's
default. Neither resamples, and neither pools the subjects.
"""

import subprocess
import tempfile
import time
import tracemalloc

import numpy as np

from addhaz import CoxAalen
from tests.benchmarks import cases

TAU = 1.5
TIMEREG = """suppressMessages(library(timereg)); data <- read.csv("{path}")
took <- system.time(fit <- cox.aalen({formula}, data, max.time = {tau}, n.sim = 0, max.clust = NULL))
cat(format(c(sum(took[1:2]), fit$gamma, sqrt(colSums(fit$gamma.iid^2))), digits = 15))"""


def formula(frame):
    return cases.formula(frame, 2).replace("const", "prop")


def ours(frame):
    start = time.process_time()
    results = CoxAalen.from_formula(formula(frame), frame).fit("robust", tau=TAU)
    results.cumulative_bse(np.linspace(0, TAU, 100))
    return time.process_time() - start, np.r_[results.params, results.bse]


def timereg(frame):
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        frame.to_csv(file.name)
        script = TIMEREG.format(path=file.name, formula=formula(frame), tau=TAU)
        printed = subprocess.run(["Rscript", "-e", script], capture_output=True, check=True).stdout
    seconds, *answer = map(float, printed.split())
    return seconds, np.array(answer)


if __name__ == "__main__":
    for rows in (10_000, 100_000, 1_000_000):
        frame = cases.data(rows)
        seconds = min(ours(frame)[0] for _ in range(2 if rows > 100_000 else 5))
        tracemalloc.start()
        answer = ours(frame)[1]
        print(f"{rows:,} rows: {seconds:.3g} s, {tracemalloc.get_traced_memory()[1] / 1e6:,.0f} MB")
        tracemalloc.stop()
        if rows == 10_000:
            theirs, expected = timereg(frame)
            gap = np.abs(answer - expected).max() / np.abs(expected).max()
            print(f"  timereg: {theirs:.3g} s, {theirs / seconds:.0f} times; agrees to {gap:.0e}")
