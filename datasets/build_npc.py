"""Build addhaz/datasets/data/npc.csv, which is SYNTHETIC: no row is a patient.

The records of the trial of Wee et al. (2005) are not public. This stand-in uses only the figures
that Chong (2012) prints in section 3.5. Each arm is simulated, with no frailty and with stepwise
hazards through her survival rates, until it has the counts of her table 3.4. Of many such draws,
the pair nearest to her rates, median follow-up and treatment effects is kept. Nodal status and
stage are invented, and are unrelated to the outcomes.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

Array = np.ndarray
# One arm's relapse times, relapses, death times and deaths.
Draw = tuple[Array, Array, Array, Array]

SEED = 2005
# Counts are of relapse without death, death without relapse, and relapse with death. The rest
# are survival rates by year, which for "after" count from the relapse.
ARMS = {
    0: {
        "size": 110,
        "counts": (9, 5, 39),
        "relapse": {2: 0.65, 3: 0.58},
        "death": {2: 0.96, 3: 0.95},
        "after": {1: 0.44, 2: 0.16},
    },
    1: {
        "size": 111,
        "counts": (11, 8, 16),
        "relapse": {2: 0.75, 3: 0.73},
        "death": {2: 0.92, 3: 0.90},
        "after": {1: 0.62, 2: 0.36},
    },
}
# Table 3.5: the excess hazards of radiotherapy alone, and their standard errors.
EFFECTS, ERRORS = (0.075, -0.013, 0.353), (0.033, 0.021, 0.205)
# A standard error of an effect weighs as much as this gap in a survival rate.
GAP_PER_ERROR = 0.15
MEDIAN_FOLLOW_UP = 3.2
# September 1997 to May 2003.
YEARS_OF_ACCRUAL = 5.67
DRAWS = 100_000
BATCH = 5_000


def event_times(rates: dict[int, float], uniforms: Array) -> Array:
    """Invert a cumulative hazard that is linear through the rates, and keeps its last slope."""
    (first, early), (second, late) = ((year, -np.log(rate)) for year, rate in rates.items())
    target = -np.log1p(-uniforms)
    beyond = first + (target - early) * (second - first) / (late - early)
    return np.where(target < early, target * first / early, beyond)


def candidates(arm: dict[str, Any], rng: np.random.Generator) -> Iterator[Draw]:
    """Yield the simulated arms that have the printed counts."""
    for _ in range(DRAWS // BATCH):
        *uniforms, entry = rng.random((4, BATCH, arm["size"]))
        relapse, death, after = map(
            event_times, (arm["relapse"], arm["death"], arm["after"]), uniforms
        )
        end = MEDIAN_FOLLOW_UP + YEARS_OF_ACCRUAL * (entry - 0.5)
        relapsed = relapse < np.minimum(death, end)
        death = np.where(relapsed, relapse + after, death)
        died, death_time = death < end, np.minimum(death, end)
        relapse_time = np.where(relapsed, relapse, death_time)
        counts = np.sum([relapsed & ~died, died & ~relapsed, relapsed & died], axis=2)
        for i in np.flatnonzero(np.equal(counts.T, arm["counts"]).all(axis=1)):
            yield relapse_time[i], relapsed[i], death_time[i], died[i]


def kaplan_meier(times: Array, events: Array, at: list[float]) -> Array:
    """Return the estimate at the times ``at``, for data without ties."""
    order = np.argsort(times)
    steps = np.cumprod(1 - events[order] / np.arange(len(times), 0, -1))
    return np.r_[1, steps][np.searchsorted(times[order], at, "right")]


def distance(arm: dict[str, Any], draw: Draw) -> float:
    """Return the sum of squared gaps to the printed rates."""
    relapse_time, relapsed, death_time, died = draw
    curves = [
        (relapse_time, relapsed, arm["relapse"]),
        (relapse_time, died & ~relapsed, arm["death"]),
        ((death_time - relapse_time)[relapsed], died[relapsed], arm["after"]),
        # Median follow-up is where the curve of the censoring times reaches a half.
        (death_time, ~died, {MEDIAN_FOLLOW_UP: 0.5}),
    ]
    return sum(
        np.sum((kaplan_meier(times, events, list(rates)) - list(rates.values())) ** 2)
        for times, events, rates in curves
    )


def crude_hazards(draw: Draw) -> Array:
    """Return the events per person-year of the three transitions."""
    relapse_time, relapsed, death_time, died = draw
    healthy, ill = relapse_time.sum(), (death_time - relapse_time).sum()
    return np.sum([relapsed, died & ~relapsed, died & relapsed], axis=1) / [healthy, healthy, ill]


def nearest_pair(draws: list[list[Draw]]) -> list[Draw]:
    """Return the draw of each arm that together come nearest to the printed figures."""
    gaps = [np.array([distance(ARMS[crt], draw) for draw in draws[crt]]) for crt in ARMS]
    hazards = [np.array([crude_hazards(draw) for draw in draws[crt]]) for crt in ARMS]
    misses = (hazards[0][:, None] - hazards[1] - EFFECTS) / ERRORS * GAP_PER_ERROR
    total = gaps[0][:, None] + gaps[1] + (misses**2).sum(axis=2)
    return [draws[crt][i] for crt, i in enumerate(np.unravel_index(total.argmin(), total.shape))]


def build() -> pd.DataFrame:
    """Return the synthetic trial."""
    rng, parts = np.random.default_rng(SEED), []
    chosen = nearest_pair([list(candidates(arm, rng)) for arm in ARMS.values()])
    for crt, arm in ARMS.items():
        relapse_time, relapsed, death_time, died = chosen[crt]
        columns = {
            "relapse_time": relapse_time.round(4),
            "relapse": relapsed.astype(int),
            "death_time": death_time.round(4),
            "death": died.astype(int),
            "crt": crt,
            "n3": (rng.random(arm["size"]) < 0.3).astype(int),
            "stage4": (rng.random(arm["size"]) < 0.5).astype(int),
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


if __name__ == "__main__":
    target = Path(__file__).parents[1] / "addhaz/datasets/data/npc.csv"
    build().to_csv(target, index=False, lineterminator="\n")
