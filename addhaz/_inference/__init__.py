"""Covariances, intervals, tests and their result objects. Nothing here knows a model."""
