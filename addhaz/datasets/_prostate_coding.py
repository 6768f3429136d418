"""The coding of the prostate trial, shared by the bundled copy and the public table."""

from __future__ import annotations

import pandas as pd

MEASUREMENTS = {
    "age": "age",
    "wt": "weight_index",
    "hg": "haemoglobin",
    "sz": "tumour_size",
    "sg": "stage_grade",
    "stage": "stage",
    "sbp": "systolic_bp",
    "dbp": "diastolic_bp",
    "ap": "acid_phosphatase",
    "bm": "bone_metastases",
}


def code_prostate(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows complete in age, weight, size and grade, coded as by Chong (2012).

    ``table`` has the published column names and ``death``. The result keeps its index.
    """
    table = table.dropna(subset=["age", "wt", "sz", "sg"])
    # The source holds single-precision values such as 13.798828 for 13.8.
    raw = table[list(MEASUREMENTS)].astype(float).round(1).rename(columns=MEASUREMENTS)
    raw["acid_phosphatase"] = [float(f"{value:.4g}") for value in raw["acid_phosphatase"]]
    whole = raw.columns.difference(["haemoglobin", "acid_phosphatase"])
    raw[whole] = raw[whole].astype("int64")
    dose = table["rx"].astype(str).str.split().str[0].replace("placebo", "0").astype(float)
    activity = table["pf"].astype(str)
    codes = {
        "time": table["dtime"],
        "death": table["death"],
        "rx": dose >= 1,
        "ag": (raw["age"] >= 75).astype(int) + (raw["age"] >= 80),
        "wt": (raw["weight_index"] < 100).astype(int) + (raw["weight_index"] < 80),
        "pf": activity != "normal activity",
        "hx": table["hx"],
        "hg": (raw["haemoglobin"] < 12).astype(int) + (raw["haemoglobin"] < 9),
        "sz": raw["tumour_size"] >= 30,
        "sg": raw["stage_grade"] > 10,
    }
    return pd.DataFrame(codes).astype("int64").assign(dose=dose, activity=activity).join(raw)
