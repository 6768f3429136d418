"""Least squares over risk sets, for the hazard x'a(t) + g(t) z'b.

Arrays put the variable first and the row or cell last, so that every sum over rows or times
runs along contiguous memory.
"""
