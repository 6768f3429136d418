"""Data from published studies, and one synthetic set. Each loader returns a new DataFrame."""

from ._bundled import (
    load_cirrhosis,
    load_colon,
    load_leukemia,
    load_melanoma,
    load_npc,
    load_prostate,
)
from ._fetch import fetch_prostate

__all__ = [
    "fetch_prostate",
    "load_cirrhosis",
    "load_colon",
    "load_leukemia",
    "load_melanoma",
    "load_npc",
    "load_prostate",
]
