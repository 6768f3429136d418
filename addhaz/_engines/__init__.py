"""Estimators: arrays in, arrays out. Nothing here imports pandas or statsmodels."""
