"""Data from published studies. Each loader returns a new DataFrame."""

from ._bundled import load_leukemia, load_melanoma, load_prostate
from ._fetch import fetch_prostate

__all__ = ["fetch_prostate", "load_leukemia", "load_melanoma", "load_prostate"]
