"""Time the frailty fit against plain SLSQP, and against itself on ten times the subjects.

    OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 python -m tests.benchmarks.frailty

Both sides go from arrays to standard errors, with the same knots and the same code for the
likelihood and its analytic gradient; SLSQP also gets the engine's rescaling. Times are processor
times, and the contenders take turns on each data set, so other load barely moves the ratios.

The target is judged against "SLSQP, one start", which does less than the engine: it looks for no
second peak in theta, stops at SciPy's default tolerance, verifies nothing, and inverts the Hessian
as if no constraint were active. The other rows show what the starts cost on each side. A shaped
start is the engine's: flat baselines after two steps of EM.
"""

import time

import numpy as np
from scipy.optimize import minimize

from addhaz._engines.likelihood import LikelihoodFit, fit, illness_death
from addhaz._engines.likelihood.objective import Objective
from addhaz._engines.likelihood.search import climb, cold_start, shaped_start
from addhaz.simulate._semi_competing import semi_competing

COLUMNS = ["time1", "event1", "time2", "event2", "z"]


def draw(nobs, seed):
    return semi_competing(nobs, rng=seed)[COLUMNS].to_numpy(float).T.copy()


def engine(columns):
    data = illness_death(*columns[:4], additive=columns[4], knots=4)
    result = fit(data.transitions, frailty=True)
    assert result.converged
    return result.llf, result.bse


def one_climb(columns):
    """The engine without its search for a second peak in theta."""
    transitions = illness_death(*columns[:4], additive=columns[4], knots=4).transitions
    ones = np.ones(columns.shape[1])
    objective = Objective(transitions, True, ones)
    found = climb(objective, [shaped_start(objective, 1.0)], True, maxiter=200)
    result = LikelihoodFit(transitions, objective, found, ones, True, 200)
    return result.llf, result.bse


def slsqp(columns, thetas=(1.0,), start=cold_start):
    data = illness_death(*columns[:4], additive=columns[4], knots=4)
    objective = Objective(data.transitions, True, np.ones(columns.shape[1]))
    size = objective.layout.size
    rows = [np.eye(size)[objective.layout.theta]]
    for piece in objective.pieces:
        for z in np.unique(piece.additive):
            for unit in np.eye(piece.baseline.size):
                rows.append(np.zeros(size))
                rows[-1][piece.index] = *unit, z
    matrix = np.array(rows)

    def negative(x):
        point = objective.evaluate(x)
        if point.value == -np.inf:
            return 1e10, np.zeros(size)
        return -point.value, -objective.derivatives(point, second=False)[0]

    constraint = {"type": "ineq", "fun": lambda x: matrix @ x, "jac": lambda x: matrix}
    options = {"maxiter": 1000}
    runs = [
        minimize(
            negative, start(objective, theta), jac=True, method="SLSQP",
            constraints=constraint, options=options,
        )
        for theta in thetas
    ]  # fmt: skip
    found = min(runs, key=lambda run: run.fun)
    hessian = objective.derivatives(objective.evaluate(found.x))[1]
    return -found.fun, np.sqrt(np.abs(np.linalg.pinv(-hessian).diagonal()))


def timed(function, *args):
    start = time.process_time()
    result = function(*args)
    return time.process_time() - start, result[0]


def main():
    samples = [draw(400, seed) for seed in range(100)]
    contenders = {
        "engine": engine,
        "engine, one start": one_climb,
        "SLSQP, one start": slsqp,
        "SLSQP, one shaped start": lambda columns: slsqp(columns, start=shaped_start),
        "SLSQP, the engine's two starts": lambda columns: slsqp(columns, (0.0, 6.0), shaped_start),
    }
    runs = np.array([[timed(run, columns) for run in contenders.values()] for columns in samples])
    seconds, llf = runs[..., 0].mean(axis=0), runs[..., 1]
    print("400 subjects, 4 knots, 100 data sets (target: SLSQP takes at least twice as long)")
    for k, name in enumerate(contenders):
        gap = llf[:, k] - llf[:, 0]
        print(
            f"  {name:31} {1000 * seconds[k]:6.1f} ms  ratio {seconds[k] / seconds[0]:4.2f}  "
            f"log-likelihood over 0.001 lower in {np.sum(gap < -1e-3)}, "
            f"higher in {np.sum(gap > 1e-3)}"
        )
    small, large = (
        np.median([timed(engine, draw(nobs, seed))[0] for seed in range(7)])
        for nobs in (10_000, 100_000)
    )
    print(
        f"10,000 subjects {small:.3f} s; 100,000 {large:.3f} s; "
        f"ratio {large / small:.1f} (target: at most 12)"
    )


if __name__ == "__main__":
    main()
