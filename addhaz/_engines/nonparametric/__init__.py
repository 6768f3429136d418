"""Curves and rank tests that assume no regression model."""
