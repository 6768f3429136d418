"""The installed data sets that have visits, late entry, clusters or recurrent events."""

from __future__ import annotations

import pandas as pd

from ._bundled import read


def load_cosmesis() -> pd.DataFrame:
    """Load 95 women with early breast cancer, examined at visits for cosmetic deterioration.

    The data are by Beadle et al. (1984), as published by Klein and Moeschberger (1997). This copy
    is built from R's KMsurv package.

    Returns
    -------
    DataFrame
        ``left`` and ``right``, the months between which the deterioration began (``right`` is
        missing if it was never seen), and ``chemotherapy`` (1 = added to radiotherapy).

    Examples
    --------
    >>> from addhaz import datasets
    >>> int(datasets.load_cosmesis().right.count())
    58
    """
    return read("cosmesis")


def load_transplant() -> pd.DataFrame:
    """Load 622 heart transplant recipients, who had angiograms for vasculopathy (CAV).

    The data are from Papworth Hospital (Sharples et al. 2003). This copy is built from ``cav`` in
    R's msm package, with one row for each patient, who is ill from the first angiogram that shows
    any CAV. The living are censored at their last angiogram.

    Returns
    -------
    DataFrame
        ``id``; in years from the transplant, ``last_free`` (the last angiogram before any CAV, or
        0), ``cav_time`` and ``death_time``, with the indicators ``cav`` and ``death``; ``age`` and
        ``donor_age`` (years); ``female``; and ``ischaemic`` (1 = transplanted for ischaemic heart
        disease; 8 missing).

    Examples
    --------
    >>> from addhaz import datasets
    >>> datasets.load_transplant()[["cav", "death"]].sum().to_dict()
    {'cav': 225, 'death': 251}
    """
    frame = read("transplant")
    return frame.assign(**frame[["last_free", "cav_time", "death_time"]] / 365)


def load_mgus() -> pd.DataFrame:
    """Load 1,384 patients with monoclonal gammopathy of undetermined significance.

    The data are from the Mayo Clinic (Kyle et al. 2002). This copy is built from ``mgus2`` in R's
    survival package.

    Returns
    -------
    DataFrame
        ``id``; ``progression_time`` (to a plasma cell malignancy) and ``death_time``, in years
        from diagnosis and recorded in whole months, with the indicators ``progression`` and
        ``death``; ``age`` at diagnosis (years); ``male``; ``haemoglobin`` (13 missing); and the
        size of the monoclonal ``spike`` (11 missing).

    Examples
    --------
    >>> from addhaz import datasets
    >>> datasets.load_mgus()[["progression", "death"]].sum().to_dict()
    {'progression': 115, 'death': 963}
    """
    frame = read("mgus")
    return frame.assign(**frame[["progression_time", "death_time"]] / 12)


def load_retinopathy() -> pd.DataFrame:
    """Load both eyes of 197 patients, one of which had laser treatment for diabetic retinopathy.

    The data are from the Diabetic Retinopathy Study, as analysed by Huster, Brookmeyer and Self
    (1989). This copy is built from R's survival package.

    Returns
    -------
    DataFrame
        The patient's ``id``; ``time`` (years, less the 6.5 months that a loss of vision took to
        confirm) and ``blind``; ``treated``; ``adult`` (1 = diabetes diagnosed from the age of
        20); and the eye's ``risk`` score.

    Examples
    --------
    >>> from addhaz import datasets
    >>> datasets.load_retinopathy().groupby("treated").blind.sum().to_dict()
    {0: 101, 1: 54}
    """
    frame = read("retinopathy")
    return frame.assign(time=frame["time"] / 12)


def load_cgd() -> pd.DataFrame:
    """Load the serious infections of 128 patients with chronic granulomatous disease.

    The trial of gamma interferon against placebo is in Fleming and Harrington (1991), appendix
    D.2. This copy is built from R's survival package, with a row for each time at risk.

    Returns
    -------
    DataFrame
        ``id``; ``start`` and ``stop`` (years) and ``infection`` (1 = at ``stop``);
        ``interferon``; ``age`` (years); ``female``; ``autosomal`` (1, against 0 for X-linked
        inheritance); and the number of the ``centre``.

    Examples
    --------
    >>> from addhaz import datasets
    >>> datasets.load_cgd().groupby("interferon").infection.sum().to_dict()
    {0: 56, 1: 20}
    """
    frame = read("cgd")
    return frame.assign(**frame[["start", "stop"]] / 365.25)
