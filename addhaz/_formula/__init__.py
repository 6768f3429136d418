"""R's formulas in, a checked sample out. The only code that imports patsy."""

from .constraints import in_order, linear_constraint
from .design import response_columns, sample_from_formula
from .newdata import new_rows

__all__ = ["in_order", "linear_constraint", "new_rows", "response_columns", "sample_from_formula"]
