"""Time mediation by weights, with robust errors, beside R's mets, in CPU seconds.

    python -m tests.benchmarks.mediation [ROWS ...]

Both get the same synthetic cohort with one binary mediator, and are timed from the frame to the
standard errors. First comes the peak memory of 200,000 subjects with three categorical mediators.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import special

from addhaz.effects import mediation
from tests.effects.staged import followed

CONFOUNDERS = "c1 + c2 + c3 + c4 + c5"
METS = f"""
suppressMessages(library(mets))
d <- transform(read.csv(commandArgs(TRUE)[1]), a = factor(a), m1 = factor(m1))
d$id <- seq_len(nrow(d))
used <- system.time({{
  model <- glm(m1 ~ a + {CONFOUNDERS}, binomial, d)
  w <- medweight(model, data = d)
  fit <- aalenMets(Surv(time, event) ~ a0 + a1 + {CONFOUNDERS} + cluster(id), w, weights = w$weights)
  found <- mediatorSurv(fit, model, data = d, wdata = w)
}})
cat(sum(used[1:2]), coef(fit)[2], sqrt(found$var[2, 2]))
"""


def cohort(rows):
    rng = np.random.default_rng(0)
    c = rng.uniform(0, 1, (5, rows))
    a = rng.binomial(1, special.expit(c[0] - 0.5))
    m = rng.binomial([[1], [2], [3]], special.expit(a + c[1:4] - 1))
    columns = {f"c{j + 1}": v for j, v in enumerate(c)} | {f"m{j + 1}": v for j, v in enumerate(m)}
    return followed(rng, 0.1 + 0.2 * a + 0.1 * m.sum(axis=0) + 0.1 * c[0], a=a, **columns)


def ours(data, count):
    models = [f"C(m{j + 1}) ~ a + {CONFOUNDERS}" for j in range(count)]
    start = time.process_time()
    found = mediation(
        f"Surv(time, event) ~ a + {CONFOUNDERS}", data, exposure="a", mediators=models
    )
    return time.process_time() - start, found.params["indirect"], found.bse["indirect"]


def mets(data):
    with tempfile.TemporaryDirectory() as folder:
        script, table = Path(folder, "mets.R"), Path(folder, "cohort.csv")
        script.write_text(METS, encoding="utf-8")
        data.to_csv(table, index=False)
        done = subprocess.run(
            ["Rscript", script, table], capture_output=True, text=True, check=True
        )
    return [float(word) for word in done.stdout.split()]


if __name__ == "__main__":
    seconds = ours(cohort(200_000), 3)[0]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"200,000 rows, three mediators: {seconds:.3g} s; the process peaks at {peak:,.0f} MB")
    for rows in map(int, sys.argv[1:] or [10_000, 100_000]):
        data = cohort(rows)
        own, other = min(ours(data, 1) for _ in range(3)), mets(data)
        for name, (seconds, estimate, se) in {"addhaz": own, "mets": other}.items():
            print(f"{rows:,} rows, {name}: {seconds:.3g} s; indirect {estimate:.5f} ({se:.5f})")
        print(f"{other[0] / own[0]:.1f} times as fast", flush=True)
