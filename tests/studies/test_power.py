"""Calculated against simulated power: tables 3 and 4 of Chen et al. (2012), and harder designs."""

import math

import pytest
from scipy import stats

from addhaz.power import AdditiveHazardsPower
from addhaz.replicate import _chen_2012_tables as paper
from tests.studies.study import JOBS

pytestmark = [
    pytest.mark.slow,
    # A failed trial counts against the power, and the number is printed and checked.
    pytest.mark.filterwarnings("ignore::addhaz.ConvergenceWarning"),
]

N_REPS = 4000
TOLERANCE = 0.025
CENSORING = {
    3: stats.uniform(0, paper.CENSORING_END),
    4: stats.expon(scale=1 / paper.CENSORING_RATE),
}
CELLS = [(3, cell) for cell in paper.TABLE_3] + [(4, cell) for cell in paper.TABLE_4]
# (table, shape, effect, nobs) of the smaller trials whose real power is above the calculated by
# more than the tolerance.
EXCEPTIONS = {
    "weibull": {
        (3, 0.5, 0.15, 226), (3, 0.5, 0.15, 330), (3, 2, 0.1, 146), (3, 2, 0.1, 190),
        (3, 2, 0.15, 84), (3, 2, 0.15, 110), (4, 0.5, 0.1, 310), (4, 0.5, 0.1, 600),
        (4, 0.5, 0.15, 186), (4, 0.5, 0.15, 240), (4, 0.5, 0.15, 344), (4, 1, 0.15, 144),
        (4, 2, 0.05, 410), (4, 2, 0.05, 550), (4, 2, 0.1, 194), (4, 2, 0.15, 82),
        (4, 2, 0.15, 110), (4, 2, 0.15, 156),
    },
    "lin-ying": {
        (3, 2, 0.15, 110), (3, 2, 0.15, 156), (4, 2, 0.1, 194), (4, 2, 0.15, 82),
        (4, 2, 0.15, 110), (4, 2, 0.15, 156),
    },
}  # fmt: skip


def design(table, shape, **options):
    return AdditiveHazardsPower(paper.SCALE, shape, censoring=CENSORING[table], **options)


def simulated(plan, effect, nobs, seed, **options):
    return plan.simulate_power(
        effect, nobs, n_reps=N_REPS, rng=seed, n_jobs=JOBS, progress=False, **options
    )


def report(**figures):
    print("\n" + " ".join(f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v}" for k, v in figures.items()))  # fmt: skip


each_cell = pytest.mark.parametrize(
    ("seed", "table", "cell"),
    [
        pytest.param(seed, table, cell, id=f"table{table}-{cell.shape:g}-{cell.effect:g}-{cell.nobs}")
        for seed, (table, cell) in enumerate(CELLS)
    ],
)  # fmt: skip


@each_cell
@pytest.mark.parametrize("test", ["lin-ying", "weibull"])
def test_tables(test, seed, table, cell):
    plan = design(table, cell.shape, test=test)
    calculated = plan.power(cell.effect, cell.nobs)
    found = simulated(plan, cell.effect, cell.nobs, seed)
    key = table, cell.shape, cell.effect, cell.nobs
    report(
        test=test, table=table, shape=cell.shape, effect=cell.effect, nobs=cell.nobs,
        printed=cell.calculated, calculated=calculated, simulated=found.power, failed=found.n_failed,
    )  # fmt: skip
    assert found.n_failed <= N_REPS / 200
    # Four standard errors of a mean of binomial counts, at their widest.
    error = 4 * (cell.nobs / 4 / N_REPS) ** 0.5
    assert found.events == pytest.approx(plan.expected_events(cell.effect, cell.nobs), abs=error)
    if key in EXCEPTIONS[test]:
        assert TOLERANCE < found.power - calculated < 2 * TOLERANCE
    else:
        assert abs(found.power - calculated) <= TOLERANCE


@each_cell
def test_cox_analysis(seed, table, cell):
    plan = design(table, cell.shape)
    calculated = plan.power(cell.effect, cell.nobs)
    found = simulated(plan, cell.effect, cell.nobs, seed, test="cox")
    report(
        test="cox", table=table, shape=cell.shape, effect=cell.effect, nobs=cell.nobs,
        printed=cell.cox, calculated=calculated, simulated=found.power, failed=found.n_failed,
    )  # fmt: skip
    assert found.n_failed == 0
    if cell.shape == 1:
        # Constant hazards are proportional as well, so Schoenfeld's formula applies.
        z = math.log1p(cell.effect * paper.SCALE) * math.sqrt(found.events / 4)
        assert found.power == pytest.approx(stats.norm.cdf(z - 1.96), abs=TOLERANCE)
    else:
        assert found.power < calculated - 2 * found.se


@pytest.mark.filterwarnings("ignore::addhaz.DataWarning")
@pytest.mark.parametrize(
    ("test", "shape", "effect", "ratio", "claim", "worst"),
    [
        ("lin-ying", 1, -0.06, 1, {"alternative": "less", "alpha": 0.025}, TOLERANCE),
        ("lin-ying", 2, 0, 1, {"margin": 0.49}, TOLERANCE),
        ("lin-ying", 0.5, 0.02, 2, {"margin": 0.7, "alternative": "less"}, TOLERANCE),
        # Where the normal approximation is known to be rough: very unequal arms, few events,
        # and a Weibull test that leans on the first events of a rising hazard.
        ("lin-ying", 1, 0.1, 5, {}, 0.06),
        ("lin-ying", 1, 0.1, 0.2, {}, 0.06),
        ("lin-ying", 1, 0.3, 1, {}, 0.1),
        ("lin-ying", 1, 0, 1, {"margin": 1.05}, 0.1),
        ("weibull", 3, 0.1, 1, {}, 0.1),
        ("weibull", 1.4, 0, 1, {"margin": 0.49}, 0.1),
    ],
)
def test_other_designs(test, shape, effect, ratio, claim, worst):
    plan = design(3, shape, ratio=ratio, test=test)
    row = plan.summary_frame(effect, power=0.8, **claim).iloc[0]
    found = simulated(plan, effect, row.nobs, 100, **claim)
    report(
        test=test, shape=shape, effect=effect, ratio=ratio, **claim, nobs=found.nobs0 + found.nobs1,
        events=row.events, calculated=row.power, simulated=found.power, failed=found.n_failed,
    )  # fmt: skip
    assert abs(found.power - row.power) <= worst


@pytest.mark.parametrize(("test", "shape"), [("weibull", 0.5), ("lin-ying", 2)])
def test_size(test, shape):
    found = simulated(design(3, shape, test=test), 0, 200, 101)
    report(test=test, shape=shape, nobs=200, size=found.power, failed=found.n_failed)
    assert found.power == pytest.approx(0.05, abs=0.012)


@pytest.mark.parametrize("shape", [2, 3])
def test_a_rising_hazard_inflates_the_two_sided_weibull_test(shape):
    found = simulated(design(3, shape), 0, 200, 101)
    report(test="weibull", shape=shape, nobs=200, size=found.power, failed=found.n_failed)
    assert found.power > 0.05 + 4 * found.se


def test_the_upper_side_of_the_weibull_test_keeps_its_size():
    found = simulated(design(3, 2), 0, 200, 101, alpha=0.025, alternative="greater")
    report(test="weibull", shape=2, alternative="greater", size=found.power, failed=found.n_failed)
    assert found.power <= 0.025
