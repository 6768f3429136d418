"""One Python contestant in a process of its own: `python -m tests.benchmarks.worker NAME ROWS COLUMNS`.

Prints the best time in seconds, the peak extra memory in bytes, then the answer. Linux only.
"""

import re
import sys
import time
import timeit
import warnings
from pathlib import Path

import numpy as np

from tests.benchmarks import cases


def resident(field):
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def measure(name, rows, columns):
    contestant, frame = getattr(cases, name), cases.data(rows, columns)
    if name in ("from_arrays", "bare_numpy"):
        arrays = frame.time.to_numpy(), cases.covariates(frame).copy(), frame.event.to_numpy()
        seconds = min(timeit.repeat(lambda: contestant(*arrays), number=200, repeat=50)) / 200
        return seconds, 0, np.concatenate(contestant(*arrays))
    # A small fit first, so that imports are not timed.
    contestant(cases.data(max(1000, 10 * columns), columns))
    Path("/proc/self/clear_refs").write_text("5")
    before, times, memory = resident("VmRSS"), [], None
    while len(times) < 25 and sum(times) < 3:
        start = time.perf_counter()
        answer = contestant(frame)
        times.append(time.perf_counter() - start)
        memory = resident("VmHWM") - before if memory is None else memory
    return min(times), memory, np.asarray(answer, dtype=float)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    seconds, memory, answer = measure(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
    print(seconds, memory, *answer)
