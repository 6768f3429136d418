"""Proportional hazards, as a comparator."""
