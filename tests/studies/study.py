"""What the simulation studies share. `pytest -m slow -s` prints every figure that they check."""

import os
from types import SimpleNamespace

import numpy as np
import pandas as pd

from addhaz._support.parallel import replicate, seeds

JOBS = int(os.environ.get("ADDHAZ_JOBS", "-1"))


def rates(trial, n_reps, seed):
    """Return the mean of each thing that ``trial(generator)`` reports."""
    outcomes = replicate(
        lambda s: trial(np.random.default_rng(s)),
        seeds(seed, n_reps),
        n_jobs=JOBS,
        progress=False,
        label="",
    )
    assert not outcomes.errors
    return pd.DataFrame(outcomes.values).astype(float).mean()


def with_curve(results, prediction):
    """Present coefficients and predictions together, as ``monte_carlo`` takes them."""
    table = prediction.summary_frame()
    table.index = [f"row {row} at {time:g}" for row, time in table.index]
    limits = np.vstack([results.conf_int(), table[["ci_lower", "ci_upper"]]])
    return SimpleNamespace(
        params=pd.concat([results.params, table.predicted]),
        bse=pd.concat([results.bse, table.se]),
        conf_int=lambda alpha: limits,
    )


def show(title, table):
    print(f"\n{title}\n{table.round(4).to_string()}")
