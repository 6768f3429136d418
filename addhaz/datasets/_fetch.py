"""The prostate trial's causes of death, which the bundled copy lacks."""

from __future__ import annotations

import io
import os
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._support.files import write_atomically
from .._support.options import listing
from ._bundled import load_prostate
from ._prostate_coding import MEASUREMENTS, code_prostate

_ADDRESS = "https://hbiostat.org/data/repo/prostate.xls"
_TIMEOUT = 10
# The table is about 100 kB.
_LARGEST = 20_000_000
_NUMERIC = ["dtime", "hx", *MEASUREMENTS]
_TEXT = ["status", "rx", "pf"]
_CAUSES = {
    "alive": "alive",
    "dead - prostatic ca": "cancer",
    "dead - other ca": "cancer",
    "dead - heart or vascular": "cvd",
    "dead - cerebrovascular": "cvd",
    "dead - pulmonary embolus": "cvd",
    "dead - respiratory disease": "other",
    "dead - other specific non-ca": "other",
    "dead - unspecified non-ca": "other",
    "dead - unknown cause": "other",
}
# As published by Chong (2012), section 2.6.
_DEATHS = {"alive": 139, "cancer": 149, "cvd": 139, "other": 56}


def fetch_prostate(source: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """Return ``load_prostate``'s frame with the cause of death.

    The causes come from the public table of Byar and Green's (1980) trial, which the Vanderbilt
    Department of Biostatistics distributes. Its times, deaths and covariates must match the
    bundled rows, and its counts of each cause the published ones.

    Parameters
    ----------
    source : str or path, optional
        A path or an http(s) address of the table, as .csv or as .xls (which needs xlrd). By
        default it is downloaded once, into the folder that the environment variable
        ``ADDHAZ_DATA`` names, or else the user's cache folder. A ``prostate.csv`` or
        ``prostate.xls`` that is put in that folder is used without any download.

    Returns
    -------
    DataFrame
        With ``cause``: ``alive``, ``cancer`` (prostatic or other), ``cvd`` (heart or vascular,
        cerebrovascular, pulmonary embolus) or ``other``.

    Raises
    ------
    OSError
        If the table cannot be reached.
    ValueError
        If it is not the table of this trial.

    Examples
    --------
    >>> from addhaz import datasets
    >>> datasets.fetch_prostate().cause.value_counts(sort=False).to_dict()  # doctest: +SKIP
    {'alive': 139, 'cancer': 149, 'cvd': 139, 'other': 56}
    """
    if source is None:
        source = cached_copy()
    if source is None:
        # The download would be wasted without it.
        _xlrd()
        content = _download(_ADDRESS)
        frame = _with_causes(content, _ADDRESS)
        _cache_folder().mkdir(parents=True, exist_ok=True)
        write_atomically(_cache_folder() / "prostate.xls", content)
        return frame
    if re.match(r"(?i)https?://", str(source)):
        return _with_causes(_download(str(source)), str(source))
    with open(Path(source).expanduser(), "rb") as file:
        return _with_causes(file.read(_LARGEST + 1), str(source))


def _cache_folder() -> Path:
    if os.environ.get("ADDHAZ_DATA"):
        return Path(os.environ["ADDHAZ_DATA"]).expanduser()
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Caches" / "addhaz"
    root = os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME")
    return Path(root or Path.home() / ".cache") / "addhaz"


def cached_copy() -> Path | None:
    paths = (_cache_folder() / f"prostate.{kind}" for kind in ("csv", "xls"))
    return next((path for path in paths if path.is_file()), None)


def _xlrd() -> Any:
    try:
        import xlrd
    except ImportError:
        raise ImportError(
            "The prostate table is an .xls file, which needs xlrd (pip install xlrd). "
            "Or save it as CSV, and call fetch_prostate(path)."
        ) from None
    return xlrd


def _download(address: str) -> bytes:
    from http.client import HTTPException
    from urllib.request import urlopen

    try:
        with urlopen(address, timeout=_TIMEOUT) as response:
            return response.read(_LARGEST + 1)
    except (OSError, HTTPException) as error:
        if hasattr(error, "close"):
            error.close()
        raise OSError(
            f"Cannot download {address} ({error}). Get the file another way, then call "
            f"fetch_prostate(path), or put it in {_cache_folder()} as prostate.xls or prostate.csv."
        ) from None


def _parse(content: bytes) -> pd.DataFrame:
    """Read the table as text, whatever a spreadsheet has done to its form."""
    if len(content) > _LARGEST:
        raise ValueError("it is far too large")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        xlrd = _xlrd()
        try:
            sheet = xlrd.open_workbook(file_contents=content, logfile=io.StringIO()).sheet_by_index(
                0
            )
            header, *rows = (
                [str(v) or None for v in sheet.row_values(i)] for i in range(sheet.nrows)
            )
            table = pd.DataFrame(rows, columns=header)
        except Exception as error:  # xlrd has many ways to say that a file is cut short
            raise ValueError(f"the spreadsheet is damaged: {error}") from None
    else:
        # Only ASCII matters here, so any 8-bit encoding will do.
        wide = content[:2] in (b"\xff\xfe", b"\xfe\xff")
        lines = content.decode("utf-16" if wide else "utf-8-sig", errors="replace").splitlines()
        start = next((i for i, line in enumerate(lines) if "dtime" in line.lower()), None)
        if start is None:
            raise ValueError("it has no column 'dtime'")
        separator = max(",;\t|", key=lines[start].count)
        text = io.StringIO("\n".join(lines[start:]))
        table = pd.read_csv(text, sep=separator, dtype=str, skipinitialspace=True, index_col=False)
    table.columns = [str(name).strip().lower() for name in table.columns]
    absent = [name for name in _NUMERIC + _TEXT if list(table.columns).count(name) != 1]
    if absent:
        raise ValueError(f"it needs exactly one column each called {listing(absent)}")
    table = table[_NUMERIC + _TEXT].dropna(how="all").fillna("")
    for name in table:
        table[name] = table[name].str.split().str.join(" ").str.lower().str.replace(",", ".")
    table[_NUMERIC] = table[_NUMERIC].apply(pd.to_numeric, errors="coerce")
    return table


def _with_causes(content: bytes, source: str) -> pd.DataFrame:
    bundled = load_prostate()
    try:
        table = _parse(content)
        cause = table["status"].map(_CAUSES)
        if cause.isna().any():
            raise ValueError(f"its status has {listing(table['status'][cause.isna()].unique())}")
        coded = code_prostate(table.assign(death=cause != "alive"))
        if len(coded) != len(bundled):
            raise ValueError(f"it has {len(coded)} complete rows, not {len(bundled)}")
        # Matched by content, so that a table that was sorted gives each patient his own cause.
        keys = [name for name in bundled if name != "acid_phosphatase"]
        matched = bundled.merge(
            coded.assign(cause=cause), "left", keys, suffixes=("", "_read"), validate="1:1"
        )
        same = np.isclose(matched["acid_phosphatase"], matched["acid_phosphatase_read"], 2e-3)
        if not same.all():
            raise ValueError(
                f"the times, deaths or covariates of {(~same).sum()} patients differ from the "
                f"bundled ones, first in row {np.argmin(same)} of load_prostate()"
            )
        counts = matched["cause"].value_counts().to_dict()
        if counts != _DEATHS:
            raise ValueError(f"it counts {counts}, not the published {_DEATHS}")
    except ValueError as error:
        raise ValueError(
            f"{source} is not the prostate trial's table: {error}. Replace it with an unedited "
            f"copy of {_ADDRESS}."
        ) from None
    bundled.insert(2, "cause", pd.Categorical(matched["cause"], list(_DEATHS)))
    return bundled
