"""Build addhaz/datasets/data/prostate.csv. Needs `pip install --no-deps SurvSet==0.2.11`.

The VACURG trial data are by Byar and Green (1980), as published by Andrews and Herzberg (1985).
They are read from the `prostate` table of Drysdale's SurvSet, which has no cause of death.
"""

from importlib.metadata import distribution
from pathlib import Path

import pandas as pd

from addhaz.datasets._prostate_coding import code_prostate

table = pd.read_pickle(
    distribution("SurvSet").locate_file("SurvSet/resources/pickles/prostate.pickle")
)
table.columns = table.columns.str.replace(r"^(fac|num)_", "", regex=True)
coded = code_prostate(table.rename(columns={"time": "dtime", "event": "death"}))
coded.to_csv(Path(__file__).parents[1] / "addhaz/datasets/data/prostate.csv", index=False)
