"""The data sets that are installed with the package."""

from __future__ import annotations

from importlib import resources

import pandas as pd


def _read(name: str) -> pd.DataFrame:
    with (resources.files(__package__) / "data" / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)


def load_leukemia() -> pd.DataFrame:
    """Load the remission times of 42 children with acute leukemia.

    The trial of 6-mercaptopurine (6-MP) against placebo is by Freireich et al. (1963). The
    times are those in table 1 of Chen, Xiong, Miller and Gao (2012), after Gehan (1965).

    Returns
    -------
    DataFrame
        ``time`` (weeks in remission), ``event`` (1 = relapse) and ``treated`` (1 = 6-MP).
    """
    return _read("leukemia")


def load_prostate() -> pd.DataFrame:
    """Load 483 men of the VACURG trial of oestrogen for prostate cancer.

    The data are by Byar and Green (1980), as published by Andrews and Herzberg (1985). These are
    the patients complete in age, weight, size and grade, coded as in table 2.8 of Chong (2012).

    Returns
    -------
    DataFrame
        ``time`` (months) and ``death``; the codes

        - ``rx``: 1 for 1.0 or 5.0 mg a day, 0 for placebo or 0.2 mg
        - ``ag``: age 0 under 75, 1 from 75 to 79, 2 from 80
        - ``wt``: weight index 0 from 100, 1 from 80 to 99, 2 under 80
        - ``pf``: 1 for limited activity
        - ``hx``: 1 for a history of cardiovascular disease
        - ``hg``: haemoglobin 0 from 12, 1 from 9 to 11.9, 2 under 9 g/100 ml
        - ``sz``: 1 for a primary lesion of 30 cm2 or more
        - ``sg``: 1 for a stage and grade index over 10

        and the measurements ``dose``, ``age``, ``weight_index``, ``activity``, ``haemoglobin``,
        ``tumour_size``, ``stage_grade``, ``stage``, ``systolic_bp`` and ``diastolic_bp`` (cm Hg),
        ``acid_phosphatase`` and ``bone_metastases``.
    """
    return _read("prostate")


def load_melanoma() -> pd.DataFrame:
    """Load 205 patients operated on for malignant melanoma in Odense, 1962 to 1977.

    The data were collected by Drzewiecki and published by Andersen, Borgan, Gill and Keiding
    (1993). This copy is built from R's boot package.

    Returns
    -------
    DataFrame
        ``time`` (years from the operation), ``cause`` (``alive``, ``melanoma`` or ``other``),
        ``male``, ``age`` (years), ``year`` of the operation, tumour ``thickness`` (mm) and
        ``ulcer`` (1 = ulcerated).
    """
    frame = _read("melanoma")
    frame.insert(0, "time", frame.pop("days") / 365.25)
    frame["cause"] = pd.Categorical(frame["cause"], ["alive", "melanoma", "other"])
    return frame
