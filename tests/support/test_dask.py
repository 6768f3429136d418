"""Refits spread over a Dask cluster on loopback give what a serial run gives."""

from functools import partial

import joblib
import pandas as pd
import pytest

from addhaz import AdditiveHazards, ConvergenceWarning, simulate
from tests.every_model import build, clean
from tests.helpers import close

distributed = pytest.importorskip("distributed")


def run_everything(n_jobs):
    def fit(data):
        if data.time[0] > 1.5:
            raise ValueError("a failure on a worker")
        return AdditiveHazards(data.time, data[["z"]], data.event).fit()

    options = {"rng": 1, "n_jobs": n_jobs, "progress": False}
    with pytest.warns(ConvergenceWarning, match="a failure on a worker"):
        study = simulate.monte_carlo(
            partial(simulate.additive_hazards, 50), fit, {"z": 0.5}, 30, **options
        )
    errors = [
        build(name, clean(), ["a"]).fit("bootstrap", n_boot=8, **options).bse
        for name in ("AdditiveHazards", "FrailtySemiCompeting")
    ]
    return study, errors


def test_the_same_seed_gives_the_same_results():
    serial_study, serial_errors = run_everything(1)
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        ) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config("dask"),
    ):
        study, errors = run_everything(-1)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
    pd.testing.assert_frame_equal(study.estimates, serial_study.estimates)
    assert study.errors == serial_study.errors
    for got, expected in zip(errors, serial_errors, strict=True):
        close(got, expected)
