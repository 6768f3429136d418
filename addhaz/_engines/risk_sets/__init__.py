"""Sums over risk sets, and the blocking and sorting that make them fast."""
