"""R's formulas in, a checked sample out. The only code that imports patsy."""

from .._data.arrays import sample_from_arrays
from .._data.new_rows import NewRows, prediction_times
from .._data.sample import Block, Sample
from .coding import Coding
from .constraints import linear_constraint
from .design import sample_from_formula
from .newdata import new_rows

Sample.read_coding = Coding.from_state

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
