"""The columns of an array constructor's arguments."""

from .._data.arrays import matrix_columns, split_columns

__all__ = ["matrix_columns", "split_columns"]
