"""Time the fits with visits, late entry or a log-normal frailty against the plain gamma fit.

    OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 python -m tests.benchmarks.follow_up

Each goes from a data frame to standard errors, with the default spline baselines. Times are
processor times, summed over data sets on which the fits take turns. Memory is the peak that
tracemalloc sees.
"""

import time
import tracemalloc

import numpy as np
from scipy import stats

from addhaz import FrailtySemiCompeting, ParametricAdditiveHazards, SharedFrailty, simulate
from tests.illness_death import draw

SIZES, SEEDS = (3_000, 30_000), range(3)


def illness_death(nobs, seed, more="", scan_every=None, **options):
    rng = np.random.default_rng(seed)
    rows = draw(rng, 2 * nobs, b=(-0.07, 0, 0.1), scan_every=scan_every)
    rows["entry"] = rng.uniform(-1, 2, len(rows)).clip(0) * ("entry" in more)
    rows = rows[rows.entry < rows.t1].iloc[:nobs]
    formula = f"SemiCompeting(t1, e1, t2, e2{more}) ~ trt"
    return lambda: FrailtySemiCompeting.from_formula(formula, rows, **options).fit()


def pairs(nobs, seed, **options):
    rows = simulate.shared_frailty(nobs // 2, followup=2, rng=seed)
    formula = "Surv(time, event) ~ z + frailty(id)"
    return lambda: SharedFrailty.from_formula(formula, rows, **options).fit()


def intervals(nobs, seed):
    rows = simulate.additive_hazards(nobs, followup=2, visits=stats.uniform(0.1, 0.2), rng=seed)
    formula = 'Surv(left, right, type="interval2") ~ z'
    return lambda: ParametricAdditiveHazards.from_formula(formula, rows, baseline="spline").fit()


VISITS = {"more": ", last_free=clear", "scan_every": 0.5}
# Each case: its builder and options, and the case that it is compared with.
CASES = {
    "gamma": (illness_death, {}, "gamma"),
    "visits": (illness_death, VISITS, "gamma"),
    "log-normal": (illness_death, {"frailty": "lognormal"}, "gamma"),
    "late entry": (illness_death, {"more": ", entry=entry"}, "gamma"),
    "gamma, reset clock": (illness_death, {"clock": "reset"}, "gamma, reset clock"),
    "visits, reset clock": (illness_death, {**VISITS, "clock": "reset"}, "gamma, reset clock"),
    "pairs": (pairs, {}, "pairs"),
    "pairs, log-normal": (pairs, {"frailty": "lognormal"}, "pairs"),
    "one event in intervals": (intervals, {}, "one event in intervals"),
}


def seconds(fit):
    start = time.process_time()
    assert fit().converged
    return time.process_time() - start


def megabytes(fit):
    tracemalloc.start()
    fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main():
    times, memory = ({name: np.zeros(len(SIZES)) for name in CASES} for _ in range(2))
    for k, nobs in enumerate(SIZES):
        for seed in SEEDS:
            for name, (build, options, _) in CASES.items():
                fit = build(nobs, seed, **options)
                times[name][k] += seconds(fit) / len(SEEDS)
                memory[name][k] += 0 if seed else megabytes(fit)
    print(f"At {SIZES[0]:,} and {SIZES[1]:,} subjects")
    for name, (*_, plain) in CASES.items():
        (small, large), ratios, (low, high) = times[name], times[name] / times[plain], memory[name]
        print(
            f"  {name:23} {small:6.3f} s {large:6.2f} s  over gamma {ratios[0]:4.1f} "
            f"{ratios[1]:4.1f}  growth in time {large / small:4.1f}, in memory {high / low:4.1f} "
            f"(to {high:.0f} MB)"
        )


if __name__ == "__main__":
    main()
