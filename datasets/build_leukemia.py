"""Build addhaz/datasets/data/leukemia.csv.

The trial is by Freireich et al. (1963). The remission times, in weeks, are those in table 1 of
Chen, Xiong, Miller and Gao (2012), who take them from Gehan (1965). A plus marks censoring.
"""

from pathlib import Path

ARMS = {
    1: "6 6 6 6+ 7 9+ 10 10+ 11+ 13 16 17+ 19+ 20+ 22 23 25+ 32+ 32+ 34+ 35+",
    0: "1 1 2 2 3 4 4 5 5 8 8 8 8 11 11 12 12 15 17 22 23",
}

lines = ["time,event,treated"] + [
    f"{time.rstrip('+')},{int('+' not in time)},{treated}"
    for treated, times in ARMS.items()
    for time in times.split()
]
(Path(__file__).parents[1] / "addhaz/datasets/data/leukemia.csv").write_text(
    "\n".join(lines) + "\n"
)
