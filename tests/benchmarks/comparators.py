"""Time Fine and Gray's model beside cmprsk's ``crr``, and the lasso beside scikit-learn's own.

    python -m tests.benchmarks.comparators [crr] [scale] [lasso]

Times are CPU seconds, on synthetic data. ``crr`` needs R with cmprsk.
"""

import resource
import subprocess
import sys
import tempfile
import time

import numpy as np

from addhaz import AdditiveHazards, CompetingRisksAH, ProportionalHazards
from tests.benchmarks import cases

CRR = """d <- read.csv(commandArgs(TRUE))
seconds <- system.time(fit <- cmprsk::crr(d$time, d$cause, as.matrix(d[grep("^z", names(d))])))
cat(sprintf("%.15g", c(seconds[1] + seconds[2], fit$coef, sqrt(diag(fit$var)))))"""


def timed(run, repeats=1):
    """Return the least time of some runs, and the answer."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        answer = run()
        seconds.append(time.process_time() - start)
    return min(seconds), answer


def subdistribution(frame, kind=ProportionalHazards, **options):
    formula = cases.formula(frame, status="cause")
    return lambda: kind.from_formula(
        formula, frame, hazard="subdistribution", cause=1, **options
    ).fit()


def crr():
    frame = cases.data(10_000)
    seconds, results = timed(subdistribution(frame), 5)
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        frame.to_csv(file.name, index=False)
        printed = subprocess.check_output(["Rscript", "-e", CRR, file.name], text=True)
    theirs, *answer = map(float, printed.split())
    gap = np.abs(np.r_[results.params, results.bse] - answer).max()
    print(
        f"Fine-Gray, 10,000 rows: {seconds:.3g} s; crr {theirs:.3g} s, {theirs / seconds:.0f} times; answers within {gap:.0e}"
    )


def scale():
    work = {
        "Fine-Gray": (ProportionalHazards, {}),
        "Fine-Gray, two censoring groups": (
            ProportionalHazards,
            {"censoring": "~ strata(z1 > 0.5)"},
        ),
        "additive, two censoring groups": (CompetingRisksAH, {"censoring": "~ strata(z1 > 0.5)"}),
    }
    frames = [cases.data(rows) for rows in (10_000, 100_000, 1_000_000)]
    for name, (kind, options) in work.items():
        seconds = [
            timed(subdistribution(f, kind, **options), n)[0]
            for f, n in zip(frames, (5, 3, 1), strict=True)
        ]
        print(
            f"{name}: "
            + ", ".join(f"{len(f):,} rows {s:.3g} s" for f, s in zip(frames, seconds, strict=True)),
            flush=True,
        )


def lasso():
    from sklearn.linear_model import lasso_path

    rng = np.random.default_rng(0)
    z = rng.random((500, 20_000))
    signal = z[:, :10].sum(axis=1)
    failure, lost = rng.exponential(1 / (signal - signal.min() + 0.1)), rng.exponential(2, 500)

    def fit(alpha):
        return AdditiveHazards(np.minimum(failure, lost), z, failure < lost).fit_regularized(
            alpha, rng=0
        )

    seconds, path = timed(lambda: fit(1e3).path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"lasso path: {seconds:.3g} s, {peak:.0f} MB for the process, {np.count_nonzero(path.iloc[-1])} terms at the end"
    )
    seconds = timed(lambda: fit(None))[0]
    print(
        f"with 10-fold CV: {seconds:.3g} s, {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB"
    )
    x, y = (
        np.asfortranarray((z - z.mean(axis=0)) / z.std(axis=0)),
        signal + rng.normal(size=500) * 3,
    )
    seconds, found = timed(lambda: lasso_path(x, y - y.mean(), eps=path.index[-1] / path.index[0]))
    print(
        f"scikit-learn, over the same range: {seconds:.3g} s, {np.count_nonzero(found[1][:, -1])} terms at the end"
    )


if __name__ == "__main__":
    for part in sys.argv[1:] or ["lasso", "crr", "scale"]:
        {"crr": crr, "scale": scale, "lasso": lasso}[part]()
