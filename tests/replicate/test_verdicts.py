import numpy as np
import pytest
from scipy import stats

from addhaz.replicate import _chen_2019, _chen_2019_tables, _chong_2012_tables, _kay_1976_tables
from addhaz.replicate._figures import (
    DIFFERS,
    FAILED,
    REPRODUCED,
    WITHIN,
    Known,
    exact,
    refused,
    rows,
)
from addhaz.replicate._large_sample import competing_risks_se, event_share, logrank_power
from addhaz.replicate._studies import Estimates, Settings, judged, rate, run

NORMAL = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)


@pytest.mark.parametrize(
    ("printed", "ours", "known", "verdict"),
    [
        ("0.120", 0.1204, None, REPRODUCED),
        ("0.120", 0.1206, None, FAILED),
        ("0.12", 0.124, None, REPRODUCED),
        ("0.12", -0.12, None, FAILED),
        ("-0.0000", -0.00004, None, REPRODUCED),
        ("0.12", np.nan, Known("why"), FAILED),
        ("0.12", 0.13, Known("why", 0.02), DIFFERS),
        ("0.12", 0.15, Known("why", 0.02), FAILED),
        ("0.12", 0.5, Known("why", 0.001, 0.5), DIFFERS),
        ("0.12", 0.4, Known("why", 0.001, 0.5), FAILED),
    ],
)
def test_exact(printed, ours, known, verdict):
    assert exact("x", printed, ours, known).verdict == verdict


def test_a_design_must_be_refused_for_its_negative_hazard():
    def raises(message):
        raise ValueError(message)

    assert refused("x", "1", lambda: raises("hazard is negative"), "why").verdict == DIFFERS
    assert refused("x", "1", lambda: 1, "why").verdict == FAILED
    with pytest.raises(ValueError, match="something else"):
        refused("x", "1", lambda: raises("something else"), "why")


@pytest.mark.parametrize(
    ("ours", "why", "verdict"),
    [(1.29, None, WITHIN), (1.4, None, DIFFERS), (1.5, None, FAILED), (1.5, "why", DIFFERS), (np.nan, "why", FAILED)],
)  # fmt: skip
def test_gaps_in_standard_errors(ours, why, verdict):
    assert judged("x", "1.000", ours, 0.1, why).verdict == verdict


def test_rates():
    assert rate("x", "0.050", 1000, 60, 1000).verdict == WITHIN
    assert rate("x", "0.050", 1000, 120, 1000).verdict == FAILED
    assert rate("x", "0.120", 1000, 50, 1000).verdict == FAILED
    assert rate("x", "1.000", 1000, 20, 20).verdict == WITHIN
    assert rate("x", "0.006", 1000, 1, 20).verdict == WITHIN


def test_monte_carlo_errors_count_both_studies():
    ours = Estimates(1 + 0.3 * NORMAL, 0.3 + 0.02 * NORMAL, 1, 1000)
    assert ours.mean("x", "1.0").error == pytest.approx(0.3 * np.sqrt(2 / 1000), rel=0.01)
    assert ours.sd("x", "0.3").error == pytest.approx(0.3 * np.sqrt(1 / 1000), rel=0.01)
    assert ours.se("x", "0.3").error == pytest.approx(0.02 * np.sqrt(2 / 1000), rel=0.01)
    assert ours.mean("x", "0.000", bias=True).ours == pytest.approx(0)


def test_an_erratum_does_not_excuse_a_fault_of_ours():
    sound = Estimates(1 + 0.3 * NORMAL, 0.3 + 0.02 * NORMAL, 1, 1000)
    faulty = Estimates(1.3 + 0.3 * NORMAL, 0.2 + 0.02 * NORMAL, 1, 1000)
    for ours, verdict in ((sound, DIFFERS), (faulty, FAILED)):
        assert ours.mean("x", "1.100", "why").verdict == verdict
        assert ours.sd("x", "0.500", "why").verdict == verdict
        assert ours.se("x", "0.500", "why").verdict == verdict
        assert ours.se_is_near(0.3) == (ours is sound)
    for effect, printed, share, verdict in (
        (0.8, "0.127", 0.05, DIFFERS),
        (0.8, "0.127", 0.25, FAILED),
        (0.2, "0.715", 0.58, DIFFERS),
        (0.2, "0.715", 0.30, FAILED),
    ):
        rejected = np.arange(1000) < 1000 * share
        assert _chen_2019._test("x", printed, rejected, effect, "0.458", "why").verdict == verdict


def test_failed_fits_are_reported_and_too_many_fail_the_run():
    def trial(share, rng):
        if rng.random() < share:
            raise ValueError("no maximum")
        return {"value": 1.0}

    few, many = (run("study", trial, {share: 200}, Settings()) for share in (0.03, 0.3))
    assert f"{200 - len(few.draws[0.03])} of 200 replicates" in few.notes[1]
    assert not few.failures
    assert [figure.verdict for figure in many.failures] == [FAILED]


def test_large_sample_values_against_closed_forms():
    # With no effect on cause 1 and little censoring, the integrals are those of u^2/(1 + u) on (0, 1).
    assert competing_risks_se(200, None, 0, 300) == pytest.approx(
        (100 * (np.log(2) - 0.5)) ** -0.5, rel=1e-3
    )
    assert event_share(5, 1, 0.1, 0.25) == pytest.approx((0.2 / 0.45 + 0.3 / 0.55) / 2, rel=1e-5)
    censoring = stats.expon(scale=4)
    schoenfeld = np.log(1.25) * np.sqrt(1180 * event_share(5, 1, 0.05, 0.25) / 4) - 1.96
    assert logrank_power(1180, 5, 1, 0.05, censoring, 0.05) == pytest.approx(
        stats.norm.cdf(schoenfeld), abs=0.005
    )


def test_chongs_subdistribution_errors_are_those_of_p_equal_to_one():
    covariates = {"binary": None, "shifted": stats.norm(0.5, 0.25)}
    for table, text in _chong_2012_tables.SUBDISTRIBUTION.items():
        for covariate, effect, end, *_, printed in rows(text):
            design = 200, covariates[covariate], float(effect), float(end)
            assert competing_risks_se(*design, p=1) == pytest.approx(float(printed), rel=0.02)
            if _chong_2012_tables.SHARES[table] + float(effect) > 0:
                stated = competing_risks_se(*design, p=_chong_2012_tables.SHARES[table])
                assert stated < 0.95 * float(printed)


@pytest.mark.parametrize(
    ("tables", "n_rows", "n_cells"),
    [
        (_chong_2012_tables.CAUSE_SPECIFIC.values(), 18, 6),
        (_chong_2012_tables.SUBDISTRIBUTION.values(), 33, 6),
        (_chong_2012_tables.ADDITIVE.values(), 48, 6),
        (_chong_2012_tables.MIXED.values(), 60, 6),
        (_chen_2019_tables.EFFECTS.values(), 30, 12),
        (_chen_2019_tables.CURVES.values(), 18, 10),
        ([_kay_1976_tables.TABLE_2_2], 50, 5),
    ],
)
def test_printed_tables_are_whole(tables, n_rows, n_cells):
    assert [len(row) for text in tables for row in rows(text)] == [n_cells] * n_rows
