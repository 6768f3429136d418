from types import SimpleNamespace

import pandas as pd
import pytest

from addhaz import ConvergenceWarning, simulate


def generate(rng):
    return rng.normal(3, 2, 25)


def mean(sample):
    return SimpleNamespace(params={"mu": sample.mean()}, bse={"mu": 0.4})


def test_the_figures_for_a_normal_mean():
    row = (
        simulate.monte_carlo(generate, mean, {"mu": 3}, 2000, alpha=0.2, rng=1)
        .summary_frame()
        .loc["mu"]
    )
    assert abs(row.bias) < 3 * row.bias_se
    assert row.empirical_sd == pytest.approx(0.4, rel=0.05)
    assert row.mean_se == pytest.approx(0.4)
    assert row.coverage == pytest.approx(0.8, abs=0.025)
    assert row.n_failed == 0


def test_any_n_jobs_gives_the_same_replicates():
    serial, parallel = (
        simulate.monte_carlo(generate, lambda s: mean(s), {"mu": 3}, 20, rng=1, n_jobs=n)
        for n in (1, 2)
    )
    pd.testing.assert_frame_equal(serial.estimates, parallel.estimates)


def test_failures_are_counted_and_reported():
    def fragile(sample):
        if sample[0] > 5:
            raise ValueError("too high")
        return SimpleNamespace(**vars(mean(sample)), converged=sample[0] > 1)

    with pytest.warns(ConvergenceWarning, match="of 200 replicates failed"):
        study = simulate.monte_carlo(generate, fragile, {"mu": 3}, 200, rng=1)
    assert set(study.errors) == {"too high", "the fit did not converge"}
    assert study.n_failed == sum(study.errors.values()) == 200 - len(study.estimates)
    assert "failed: too high" in repr(study)


def test_mistakes_are_raised():
    with pytest.raises(ValueError, match="no parameter 'm', only 'mu'"):
        simulate.monte_carlo(generate, mean, {"m": 3}, 5)
    with pytest.raises(AttributeError):
        simulate.monte_carlo(generate, lambda sample: sample.fit(), {"mu": 3}, 5)


@pytest.mark.parametrize("progress", [True, False])
def test_the_progress_bar(progress, capsys, monkeypatch):
    monkeypatch.setattr("addhaz._support.parallel._SECONDS_BEFORE_BAR", 0)
    simulate.monte_carlo(generate, mean, {"mu": 3}, 5, progress=progress)
    assert ("Monte Carlo" in capsys.readouterr().err) == progress
