"""Time the frailty fit and its test of theta, in processor time.

    OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 python -m tests.benchmarks.frailty [--against SOURCE]

SOURCE is a folder that holds another version of the package. The two versions take turns, each in
a process of its own, on the same data, so other load barely moves their ratio.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from addhaz import AdditiveMultiplicativeFrailty, FrailtySemiCompeting
from addhaz.simulate._semi_competing import semi_competing
from tests.helpers import ROOT
from tests.illness_death import SHAPES, draw

TRIAL = "SemiCompeting(t1, e1, t2, e2) ~ trt"
THESIS = "SemiCompeting(time1, event1, time2, event2) ~ z"
# Run by either version, so it uses only the public interface. The first fit warms the caches.
TIMER = """
import json, sys, time, warnings
import pandas as pd
from addhaz import FrailtySemiCompeting

warnings.simplefilter("ignore")
formula, samples = pd.read_pickle(sys.argv[1])
times = []
for rows in [samples[0], *samples]:
    start = time.process_time()
    results = FrailtySemiCompeting.from_formula(formula, rows).fit()
    results.bse
    fitted = time.process_time()
    results.summary_frame()
    times.append([fitted - start, time.process_time() - start])
print(json.dumps(times[1:]))
"""


def default_fits(formula, samples, sources, rounds=3):
    """Return each source's mean milliseconds to standard errors, and to intervals."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "samples.pickle")
        pd.to_pickle((formula, samples), file)

        def run(source):
            command = [sys.executable, "-c", TIMER, file]
            env = {**os.environ, "PYTHONPATH": str(source)}
            return json.loads(subprocess.check_output(command, cwd=folder, env=env))

        times = np.array([[run(source) for source in sources] for _ in range(rounds)])
    return 1000 * times.min(axis=0).mean(axis=1)


def seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def longest_test(shape, mixed=False):
    """Time all 199 bootstrap samples, on the first data set whose test does not stop early."""
    for seed in range(1000):
        rows = draw(np.random.default_rng(seed), 300, shape, 1.5, a=(0.25 * mixed,) * 3)
        formula = TRIAL + " + prop(x)" * mixed
        results = AdditiveMultiplicativeFrailty.from_formula(formula, rows).fit()
        if results.pvalues["theta"] < 0.01:
            return seconds(lambda: results.frailty_test(progress=False))  # noqa: B023
    raise AssertionError("No data set shows a frailty.")


def large_fit(nobs, seed):
    rows = semi_competing(nobs, rng=seed)
    return seconds(lambda: FrailtySemiCompeting.from_formula(THESIS, rows).fit().bse)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--against", type=Path)
    other = parser.parse_args().against
    warnings.simplefilter("ignore")
    designs = {
        "the thesis's design": (THESIS, [semi_competing(400, rng=seed) for seed in range(40)]),
        "a cancer trial": (TRIAL, [draw(np.random.default_rng(seed), 400) for seed in range(40)]),
    }
    print("A default fit of 400 subjects (target: at most 5 times the version with four knots)")
    for name, (formula, samples) in designs.items():
        times = default_fits(formula, samples, [ROOT, *([other.resolve()] if other else [])])
        for k, what in enumerate(["standard errors", "intervals"]):
            ratio = f", {times[0, k] / times[1, k]:.2f} times {times[1, k]:.1f} ms" if other else ""
            print(f"  {name}, to {what}: {times[0, k]:.1f} ms{ratio}")
    print("frailty_test() of 300 subjects, all 199 samples (target: under 15 s)")
    for shape in SHAPES:
        print(f"  {shape}: {longest_test(shape):.1f} s")
    print(f"  high peak, with a prop() term: {longest_test('high peak', mixed=True):.1f} s")
    small, large = (np.median([large_fit(n, seed) for seed in range(3)]) for n in (10_000, 100_000))
    print(
        f"10,000 subjects {small:.3f} s; 100,000 {large:.3f} s; "
        f"ratio {large / small:.1f} (target: at most 12)"
    )


if __name__ == "__main__":
    main()
