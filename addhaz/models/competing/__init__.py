"""Additive hazards for competing risks."""
