"""The data sets that are installed with the package."""

from __future__ import annotations

from importlib import resources

import pandas as pd


def read(name: str) -> pd.DataFrame:
    """Return an installed table."""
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

    Examples
    --------
    >>> from addhaz import datasets
    >>> data = datasets.load_leukemia()
    >>> data.groupby("treated").event.sum().to_dict()
    {0: 21, 1: 9}
    """
    return read("leukemia")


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

    Examples
    --------
    >>> from addhaz import datasets
    >>> data = datasets.load_prostate()
    >>> data.groupby("rx").death.sum().to_dict()
    {0: 184, 1: 160}
    """
    return read("prostate")


def load_colon() -> pd.DataFrame:
    """Load 929 patients of a trial of adjuvant chemotherapy for colon cancer.

    The data are by Laurie et al. (1989) and Moertel et al. (1990). This copy is built from R's
    survival package, with one row for each patient.

    Returns
    -------
    DataFrame
        ``relapse_time`` and ``death_time`` (years) with their indicators ``relapse`` and
        ``death``; ``id``; the arm ``rx`` (``Obs``, ``Lev`` or ``Lev+5FU``) and ``lev5fu`` (1 for
        the last); ``sex`` (1 = male) and ``age``; 1 for a tumour that did ``obstruct`` or
        ``perfor`` (perforate) the colon or ``adhere`` to other organs; positive ``nodes`` (18
        missing) and ``node4`` (1 = more than four); ``differ`` (1 well to 3 poorly
        differentiated, 23 missing); ``extent`` of spread (1 to 4); and ``surg`` (1 = a long wait
        from surgery to registration).

    Examples
    --------
    >>> from addhaz import datasets
    >>> data = datasets.load_colon()
    >>> data[["relapse", "death"]].sum().to_dict()
    {'relapse': 468, 'death': 452}
    """
    frame = read("colon")
    frame["rx"] = pd.Categorical(frame["rx"], ["Obs", "Lev", "Lev+5FU"])
    return frame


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

    Examples
    --------
    >>> from addhaz import datasets
    >>> data = datasets.load_melanoma()
    >>> data.cause.value_counts().to_dict()
    {'alive': 134, 'melanoma': 57, 'other': 14}
    """
    frame = read("melanoma")
    frame.insert(0, "time", frame.pop("days") / 365.25)
    frame["cause"] = pd.Categorical(frame["cause"], ["alive", "melanoma", "other"])
    return frame


def load_cirrhosis() -> pd.DataFrame:
    """Load 446 patients of the Copenhagen trial of prednisone for liver cirrhosis.

    The data are by the Copenhagen Study Group for Liver Diseases (Schlichting et al. 1983). This
    copy is built from R's timereg package, with one row for each patient. Kay (1976) analysed
    177 men of the same trial, with other covariates.

    Returns
    -------
    DataFrame
        ``id``, ``time`` (years of 365 days from entry), ``death``, ``prednisone`` (1, against 0
        for placebo), ``male``, and ``age`` (years) and the ``prothrombin`` index at entry.

    Examples
    --------
    >>> from addhaz import datasets
    >>> data = datasets.load_cirrhosis()
    >>> data.groupby("prednisone").death.sum().to_dict()
    {0: 139, 1: 131}
    """
    frame = read("cirrhosis")
    frame.insert(1, "time", frame.pop("days") / 365)
    return frame


def load_npc() -> pd.DataFrame:
    """Load SYNTHETIC data shaped like a trial of chemoradiotherapy for nasopharyngeal cancer.

    No row is a patient. The records of the trial of Wee et al. (2005) are not public, so these
    221 were simulated from the figures in section 3.5 of Chong (2012). The sizes of the arms and
    the counts of relapses and deaths are hers exactly; follow-up, survival rates and treatment
    effects are near hers. Nodal status and stage are invented, and unrelated to the outcomes.
    A fit to these data is not a replication, and is no evidence about the treatment.

    Returns
    -------
    DataFrame
        ``relapse_time`` and ``death_time`` (years) with their indicators ``relapse`` and
        ``death``; ``crt`` (1 = chemoradiotherapy, 0 = radiotherapy alone); ``n3`` (1 = nodal
        status N3) and ``stage4`` (1 = stage 4). Its ``attrs["synthetic"]`` is True.

    Examples
    --------
    >>> from addhaz import datasets
    >>> data = datasets.load_npc()
    >>> len(data), data.attrs["synthetic"]
    (221, True)
    """
    frame = read("npc")
    frame.attrs["synthetic"] = True
    return frame
