"""Time addhaz beside its peers, on the same synthetic data in the same run. Linux only.

    python -m tests.benchmarks.run [peers] [registry] [scale] [large] [--python PATH]

The peers are R's timereg, mets and survival, and surpyval, survival and lifelines from PyPI.
--python names an interpreter that has the last three, since they hold pandas back. A peer that is
not installed is reported and left out. The exit status is 1 if any answers disagree.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from subprocess import PIPE
from typing import NamedTuple

import numpy as np

from tests.benchmarks import cases

ROOT = Path(__file__).parents[2]
# The work, our contestant, the rows, and each rival: where it runs, how closely its answer must
# match ours (relative to the largest number), and the speed-up that we aim for.
PEERS = [
    ("Lin-Ying", "lin_ying", 1_000_000, [("timereg_lin_ying", "R", 1e-4, 20), ("surpyval_lin_ying", "peer", 1e-6, 20)]),
    ("robust errors", "robust", 100_000, [("mets_robust", "R", 1e-3, 25), ("lin_ying", "own", None, 1 / 3)]),
    ("exact jackknife", "jackknife", 100_000, [("lin_ying", "own", None, 1 / 15)]),
    ("partly Aalen with inference", "partly", 10_000, [("timereg_partly", "R", 1e-6, 100)]),
    ("Aalen", "aalen", 100_000, [("timereg_aalen", "R", 1e-6, 2), ("survival_aalen", "peer", 1e-6, 2)]),
    # lifelines matches the others only on uncensored data, so it is timed but not compared.
    ("Aalen", "aalen", 10_000, [("lifelines_aalen", "peer", None, 2), ("survival_aalen_r", "R", 1e-6, 2)]),
    ("Weibull additive", "weibull", 10_000, [("surpyval_weibull", "peer", 1e-2, 10)]),
    ("Lin-Ying from arrays", "from_arrays", 200, [("bare_numpy", "own", 1e-9, 1 / 5)]),
    ("subdistribution", "subdistribution", 1_000_000, [("lin_ying", "own", None, 1 / 5)]),
]  # fmt: skip
# Each is run at these rows and at ten times as many.
SCALE = {
    "lin_ying": 100_000, "robust": 100_000, "jackknife": 30_000, "many_clusters": 100_000,
    "partly": 10_000, "wls": 10_000, "aalen": 30_000, "competing": 100_000,
    "subdistribution": 100_000, "weibull": 30_000, "spline": 30_000, "cox": 30_000,
    "grouped": 30_000, "frailty": 10_000, "prediction": 30_000, "incidence": 20_000,
    "registry_entry": 100_000, "registry_strata": 100_000, "registry_all": 100_000,
    "registry_partly": 100_000, "own_incidence": 20_000,
}  # fmt: skip
LARGE = [("robust", 10_000_000, 10), ("registry_all", 10_000_000, 10), ("robust", 100_000, 200)]
# The rows, and the most that each may take as a multiple of our plain fit of a million.
REGISTRY = {
    "registry_entry": (1_000_000, 2), "registry_strata": (1_000_000, 1.4),
    "registry_all": (1_000_000, 5), "registry_partly": (1_000_000, 6),
    "own_incidence": (20_000, 10), "registry_ties": (1_000_000, None),
    "registry_many_strata": (1_000_000, None),
}  # fmt: skip


class Run(NamedTuple):
    seconds: float
    memory: float
    answer: np.ndarray

    def __str__(self):
        return f"{self.seconds:.3g} s, {self.memory / 1e6:,.0f} MB"


@cache
def measure(name, rows, program=sys.executable, columns=cases.P):
    """Run one contestant in a fresh process; None if it cannot be run."""
    with tempfile.NamedTemporaryFile() as file:
        command = [program, "-m", "tests.benchmarks.worker", name, rows, columns]
        if program == "Rscript":
            cases.data(rows).to_numpy(dtype=float).T.tofile(file.name)
            command = [program, Path(__file__).with_name("peers.R"), name, file.name, rows]
        try:
            printed = subprocess.run(
                list(map(str, command)),
                cwd=ROOT,
                input="",
                capture_output=True,
                text=True,
                check=True,
            )
        except (OSError, subprocess.CalledProcessError) as error:
            reason = (getattr(error, "stderr", None) or str(error)).strip().splitlines()[-1]
            print(f"  {name}: not run ({reason})")
            return None
    return parse(printed.stdout.strip().splitlines()[-1])


def take_turns(*contestants):
    """Run two (name, rows) of our own; return their runs, and the first's time over the second's.

    A shared machine's speed drifts within seconds, so the ratio is the median over turns.
    """
    with ExitStack() as stack:
        workers, runs, ratios = [], [], []
        for name, rows in contestants:
            command = [
                sys.executable,
                "-m",
                "tests.benchmarks.worker",
                name,
                str(rows),
                str(cases.P),
            ]
            worker = subprocess.Popen(command, cwd=ROOT, stdin=PIPE, stdout=PIPE, text=True)
            workers.append(stack.enter_context(worker))
            runs.append(parse(worker.stdout.readline()))

        def turn(worker):
            print(file=worker.stdin, flush=True)
            return float(worker.stdout.readline())

        end = time.perf_counter() + 7
        while time.perf_counter() < end and runs[0].seconds < 20:
            ratios.append(turn(workers[0]) / turn(workers[1]))
    return *runs, np.median(ratios or [runs[0].seconds / runs[1].seconds])


def parse(line):
    seconds, memory, *answer = map(float, line.split())
    return Run(seconds, memory, np.array(answer))


def verdict(met):
    return "met" if met else "MISSED"


def peers(python):
    programs, agreed = {"R": "Rscript", "peer": python}, True
    for work, name, rows, rivals in PEERS:
        ours = measure(name, rows)
        size = 8 * rows * (cases.P + 2)
        print(
            f"{work}, {rows:,} rows: {ours} ({ours.memory / size:.2f} times the data)", flush=True
        )
        for rival, where, tolerance, target in rivals:
            if where == "own":
                theirs, _, ratio = take_turns((rival, rows), (name, rows))
            elif theirs := measure(rival, rows, programs[where]):
                ratio = theirs.seconds / ours.seconds
            else:
                continue
            speed = (
                f"{ratio:.1f} times faster (target {target:g}"
                if target > 1
                else f"{1 / ratio:.1f} times its time (target {1 / target:g}"
            )
            line = f"  {rival}: {theirs}; we are {speed}, {verdict(ratio >= target)})"
            if tolerance is not None:
                gap = (
                    np.abs(ours.answer[: len(theirs.answer)] - theirs.answer).max()
                    / np.abs(theirs.answer).max()
                )
                agreed &= bool(gap <= tolerance)
                line += f"; answers {'agree' if gap <= tolerance else 'DISAGREE'} to {gap:.0e}"
            print(line, flush=True)
    return agreed


def registry():
    for name, (rows, most) in REGISTRY.items():
        own, plain, ratio = take_turns((name, rows), ("lin_ying", 1_000_000))
        target = "" if most is None else f" (at most {most:g}, {verdict(ratio <= most)})"
        print(
            f"{name}, {rows:,} rows: {own}; {ratio:.2f} times {plain.seconds:.3g} s{target}",
            flush=True,
        )


def scale():
    print("Ten times the rows: at most 14 times the time and 11 times the memory")
    for name, rows in SCALE.items():
        large, small, slower = take_turns((name, 10 * rows), (name, rows))
        memory = large.memory / small.memory
        print(
            f"  {name}, {10 * rows:,} rows: {large}; time x {slower:.1f} ({verdict(slower <= 14)}), "
            f"memory x {memory:.1f} ({verdict(memory <= 11)})",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=["peers", "registry", "scale", "large"])
    parser.add_argument("--python", default=sys.executable)
    options = parser.parse_args()
    agreed = peers(options.python) if "peers" in options.parts else True
    if "registry" in options.parts:
        registry()
    if "scale" in options.parts:
        scale()
    for name, rows, columns in LARGE if "large" in options.parts else []:
        print(f"{name}, {rows:,} rows by {columns}: {measure(name, rows, columns=columns)}")
    sys.exit(0 if agreed else 1)
