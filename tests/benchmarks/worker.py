"""A Python contestant in a process of its own. Linux only.

    python -m tests.benchmarks.worker NAME ROWS COLUMNS

It prints the best time in seconds, the peak extra memory in bytes, then the answer. After that,
each line of input asks for another timing.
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
    shaped = cases.registry if name.startswith("registry") else lambda frame: frame
    frame = shaped(cases.data(rows, columns))
    if name in ("from_arrays", "bare_numpy"):
        arrays = frame.time.to_numpy(), cases.covariates(frame).copy(), frame.event.to_numpy()
        contestant(*arrays)
        return partial(contestant, *arrays)
    contestant(shaped(cases.data(max(20_000 * ("many" in name), 1000, 10 * columns), columns)))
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
        seconds = min(seconds, best_time(run, 1.5))
    return seconds, memory, *np.ravel(answer).astype(float)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run = prepare(*sys.argv[1:])
    print(*measure(run), flush=True)
    for _ in sys.stdin:
        print(best_time(run, 0.3), flush=True)
