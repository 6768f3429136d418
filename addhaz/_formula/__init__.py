"""Formulas, frames and arrays in, checked arrays out. The only code that imports patsy."""

from .._data.sample import Block, Sample
from .arrays import sample_from_arrays
from .constraints import linear_constraint
from .design import sample_from_formula
from .newdata import NewRows, new_rows, prediction_times

__all__ = [
    "Block",
    "NewRows",
    "Sample",
    "linear_constraint",
    "new_rows",
    "prediction_times",
    "sample_from_arrays",
    "sample_from_formula",
]
