"""Python contestants in a process of their own. Linux only.

    python -m tests.benchmarks.worker NAME ROWS COLUMNS [NAME ROWS COLUMNS]

For one, it prints the best time in seconds, the peak extra memory in bytes, then the answer. For
two, it prints the first one's time over the second's.
"""

import re
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

from tests.benchmarks import cases


def resident(field):
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def prepare(name, rows, columns):
    """Return the contestant with its data, after a small fit so that imports are not timed."""
    rows, columns, contestant = int(rows), int(columns), getattr(cases, name)
    frame = cases.data(rows, columns)
    if name in ("from_arrays", "bare_numpy"):
        arrays = frame.time.to_numpy(), cases.covariates(frame).copy(), frame.event.to_numpy()
        contestant(*arrays)
        return partial(contestant, *arrays)
    contestant(cases.data(max(1000, 10 * columns), columns))
    return partial(contestant, frame)


def timed(run):
    start = time.perf_counter()
    answer = run()
    return time.perf_counter() - start, answer


def best_time(run, seconds):
    end, best = time.perf_counter() + seconds, timed(run)[0]
    while time.perf_counter() < end:
        best = min(best, timed(run)[0])
    return best


def measure(run):
    Path("/proc/self/clear_refs").write_text("5")
    before = resident("VmRSS")
    seconds, answer = timed(run)
    memory = resident("VmHWM") - before
    if seconds < 10:
        seconds = min(seconds, best_time(run, 2))
    return seconds, memory, *np.ravel(answer).astype(float)


def time_ratio(first, second):
    """Return the median ratio over turns, since a shared machine's speed drifts within seconds."""
    end, ratios = time.perf_counter() + 8, []
    while time.perf_counter() < end:
        ratios.append(best_time(first, 0.2) / best_time(second, 0.2))
    return np.median(ratios)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    runs = [prepare(*sys.argv[k : k + 3]) for k in range(1, len(sys.argv), 3)]
    print(*(measure(*runs) if len(runs) == 1 else [time_ratio(*runs)]))
