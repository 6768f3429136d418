"""Hypothesis tests and their results."""

from ._effects import EffectTests
from ._equivalence import EquivalenceResult

__all__ = ["EffectTests", "EquivalenceResult"]
