"""The frailty models, with default options, on synthetic data like a cancer trial's.

As a script, it appends a line for each replicate to a file, resumes from it, and prints the table:

    python -m tests.studies.test_realistic_frailty FILE [--replicates 400] [--cells 0 3] [--table]
"""

import argparse
import json
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from addhaz import AdditiveMultiplicativeFrailty, FrailtySemiCompeting
from tests.illness_death import draw

REPLICATES, SEED = 400, 777
TRANSITIONS = ("illness", "death", "death_after_illness")
MONTH = 1 / 12


class Cell(NamedTuple):
    """A design, with `idle` more additive covariates that have no effect.

    Death after illness is constant in all shapes but "falling", so either clock holds.
    """

    shape: str
    theta: float
    n: int
    clock: str = "forward"
    mixed: bool = False
    effect: float = -0.04
    times: str = "exact"
    idle: int = 0

    def __str__(self):
        terms = "mixed" if self.mixed else "additive"
        times = f", {self.times}" * (self.times != "exact")
        terms += f" with {self.idle} more terms" * bool(self.idle)
        return f"{self.shape}, theta {self.theta:g}, n {self.n}, {self.clock}, {terms}{times}"


CELLS = [
    Cell("flat", 0, 300),
    Cell("falling", 0, 300),
    Cell("peak", 0, 300, "reset", mixed=True),
    Cell("sharp", 0.5, 300, "reset"),
    Cell("high peak", 0.5, 300, mixed=True, effect=-0.08),
    Cell("sharp", 1.5, 300),
    Cell("falling", 1.5, 300),
    Cell("falling", 0, 3000),
    Cell("flat", 0.5, 3000),
    Cell("sharp", 1.5, 3000),
    Cell("high peak", 1.5, 3000, "reset", mixed=True),
    Cell("peak", 0.5, 300, effect=-0.07, times="scans"),
    Cell("peak", 0.5, 3000, "reset", effect=-0.07, times="months"),
    Cell("falling", 0, 300, idle=4),
]


def sample(cell, replicate):
    """Return the data, and the true parameters. Scans are 6-monthly, and months are rounded up."""
    rng = np.random.default_rng([SEED, replicate, *str(cell).encode()])
    b, a = (cell.effect, 0, 0.1), (0.25 * cell.mixed,) * 3
    rows = draw(rng, cell.n, cell.shape, cell.theta, b, a, 0.5 if cell.times == "scans" else None)
    if cell.times == "months":
        rows[["t1", "t2"]] = np.ceil(rows[["t1", "t2"]] / MONTH) * MONTH
    truth = {f"{name}:trt": value for name, value in zip(TRANSITIONS, b, strict=True)}
    for k in range(cell.idle):
        rows[f"z{k}"] = rng.integers(0, 2, cell.n) if k % 2 else rng.normal(size=cell.n)
        truth.update({f"{name}:z{k}": 0 for name in TRANSITIONS})
    if cell.mixed:
        truth.update({f"{name}:prop(x)": a[0] for name in TRANSITIONS})
    return rows, {**truth, "theta": cell.theta}


def is_about(message, name):
    """Say whether a warning names this coefficient, its transition, or the times behind them all."""
    general = ("lie on a grid", "did not converge")
    return any(part in message for part in (f"'{name}'", f"'{name.split(':')[0]}'", *general))


def trial(cell, replicate):
    """Return what one replicate shows."""
    started = time.process_time()
    rows, truth = sample(cell, replicate)
    model = AdditiveMultiplicativeFrailty if cell.mixed else FrailtySemiCompeting
    formula = "SemiCompeting(t1, e1, t2, e2) ~ trt" + " + prop(x)" * cell.mixed
    formula += "".join(f" + z{k}" for k in range(cell.idle))
    out = {"cell": str(cell), "replicate": replicate}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = model.from_formula(formula, rows, clock=cell.clock).fit()
        table = results.summary_frame()
        messages = [str(warning.message) for warning in caught]
        if cell.theta == 0:
            # The test rejects only if the table does. With 19 samples, the bootstrap's p is 0.05
            # exactly when none reaches the statistic.
            out["size"] = bool(
                table.pvalue["theta"] <= 0.05
                and results.frailty_test(n_boot=19, rng=replicate, progress=False).pvalue <= 0.05
            )
    covered = {k: bool(table.ci_lower[k] <= v <= table.ci_upper[k]) for k, v in truth.items()}
    return {
        **out,
        "theta": table.coef["theta"],
        "effect": table.coef["illness:trt"],
        "quick": bool(table.pvalue["theta"] <= 0.05),
        "theta_covered": covered.pop("theta"),
        "covered": covered,
        "silent": {
            name: not hit and not any(is_about(message, name) for message in messages)
            for name, hit in covered.items()
        },
        "warned": bool(messages),
        "warnings": messages,
        "seconds": time.process_time() - started,
    }


def rates(trials):
    """Return one cell's rates; those of the coefficients are the worst coefficient's."""
    frame = pd.DataFrame(trials)
    shares = frame.reindex(columns=["size", "quick", "theta_covered", "warned"])
    return {
        **shares.astype(float).mean(),
        "covered": pd.DataFrame(list(frame.covered)).mean().min(),
        "silent": pd.DataFrame(list(frame.silent)).mean().max(),
    }


def table(trials):
    """Return each cell's percentages, with their Monte Carlo errors."""
    rows = {}
    for cell in map(str, CELLS):
        if own := [t for t in trials if t["cell"] == cell]:
            rows[cell] = {"runs": len(own)}
            for name, p in rates(own).items():
                error = np.sqrt(p * (1 - p) / len(own))
                rows[cell][name] = "" if np.isnan(p) else f"{100 * p:.1f} ({100 * error:.1f})"
            rows[cell]["median theta"] = round(np.median([t["theta"] for t in own]), 2)
            rows[cell]["median effect"] = round(np.median([t["effect"] for t in own]), 3)
            rows[cell]["CPU s"] = round(sum(t["seconds"] for t in own), 1)
    return pd.DataFrame(rows).T.to_string()


@pytest.mark.slow
@pytest.mark.parametrize("cell", CELLS, ids=str)
def test_tests_and_intervals_hold_or_the_fit_warns(cell):
    trials = [trial(cell, replicate) for replicate in range(REPLICATES)]
    print(f"\n{table(trials)}")
    found = rates(trials)
    assert found["silent"] <= 0.08
    if cell.times == "exact":
        assert found["theta_covered"] >= 0.92
        assert cell.n < 3000 or found["warned"] <= 0.15
    if cell.theta == 0:
        assert found["size"] <= 0.075 and found["quick"] <= 0.075


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", type=Path)
    parser.add_argument("--replicates", type=int, default=REPLICATES)
    parser.add_argument("--cells", type=int, nargs="+", default=range(len(CELLS)))
    parser.add_argument("--table", action="store_true", help="only print what the file holds")
    options = parser.parse_args()
    text = options.file.read_text() if options.file.exists() else ""
    # A run that was killed may have left half a line.
    trials = [
        json.loads(line)
        for line in text.splitlines()
        if line.endswith("}") and line.count("{") == line.count("}")
    ]
    done = {(t["cell"], t["replicate"]) for t in trials}
    with options.file.open("a") as file:
        file.write("\n" * (text[-1:] not in ("", "\n") and not options.table))
        # The cells take turns, so that a run cut short still has a whole table.
        for replicate in range(0 if options.table else options.replicates):
            for cell in (CELLS[k] for k in options.cells):
                if (str(cell), replicate) not in done:
                    trials.append(trial(cell, replicate))
                    print(json.dumps(trials[-1]), file=file, flush=True)
    print(table(trials))


if __name__ == "__main__":
    main()
