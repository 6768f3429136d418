"""Curves and tests by group, model checks, selection, and the results of tests."""

from .._inference.effect_tests import EffectTests
from .._inference.equivalence import EquivalenceResult
from ._aranda_ordaz import aranda_ordaz_test
from ._calibration import Calibration, calibration
from ._compare_survival import SurvivalComparison, compare_survival
from ._functional_form import FunctionalFormChecks, functional_form_test
from ._modified_residuals import modified_residuals
from ._stepwise import StepwiseResult, stepwise
from ._survival_curves import SurvivalCurves, survival_curves
from ._tests import ModelChecks
from ._time_effect import time_effect_test

__all__ = [
    "Calibration",
    "EffectTests",
    "EquivalenceResult",
    "FunctionalFormChecks",
    "ModelChecks",
    "StepwiseResult",
    "SurvivalComparison",
    "SurvivalCurves",
    "aranda_ordaz_test",
    "calibration",
    "compare_survival",
    "functional_form_test",
    "modified_residuals",
    "stepwise",
    "survival_curves",
    "time_effect_test",
]
