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
from ._follow_up import load_cgd, load_cosmesis, load_mgus, load_retinopathy, load_transplant

__all__ = [
    "fetch_prostate",
    "load_cgd",
    "load_cirrhosis",
    "load_colon",
    "load_cosmesis",
    "load_leukemia",
    "load_melanoma",
    "load_mgus",
    "load_npc",
    "load_prostate",
    "load_retinopathy",
    "load_transplant",
]
