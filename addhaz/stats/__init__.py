"""Curves and tests by group, model checks, selection, and the results of tests."""

from .._inference.effect_tests import EffectTests
from .._inference.equivalence import EquivalenceResult
from ._aalen_test import AalenTests, aalen_test
from ._aranda_ordaz import aranda_ordaz_test
from ._calibration import Calibration, calibration
from ._compare_survival import SurvivalComparison, compare_survival
from ._functional_form import FunctionalFormChecks, functional_form_test
from ._modified_residuals import modified_residuals
from ._split import split_follow_up
from ._stepwise import StepwiseResult, stepwise
from ._survival_curves import SurvivalCurves, survival_curves
from ._tests import ModelChecks
from ._time_effect import time_effect_test

__all__ = [
    "AalenTests",
    "Calibration",
    "EffectTests",
    "EquivalenceResult",
    "FunctionalFormChecks",
    "ModelChecks",
    "StepwiseResult",
    "SurvivalComparison",
    "SurvivalCurves",
    "aalen_test",
    "aranda_ordaz_test",
    "calibration",
    "compare_survival",
    "functional_form_test",
    "modified_residuals",
    "split_follow_up",
    "stepwise",
    "survival_curves",
    "time_effect_test",
]
