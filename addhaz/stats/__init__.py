"""Hypothesis tests and their results."""

from ._compare_survival import SurvivalComparison, compare_survival
from ._effects import EffectTests
from ._equivalence import EquivalenceResult

__all__ = ["EffectTests", "EquivalenceResult", "SurvivalComparison", "compare_survival"]
