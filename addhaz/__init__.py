"""Additive hazards regression: survival models that report excess risk."""

__version__ = "0.1.0"
