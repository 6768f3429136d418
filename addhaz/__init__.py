"""Additive hazards regression: survival models that report excess risk."""

import importlib as _importlib
from typing import Any as _Any

from ._inference.hypothesis import HypothesisTest
from ._inference.prediction import PredictionResults
from ._support import moved as _moved  # noqa: F401
from ._support.warnings import ConvergenceWarning, DataWarning, NegativeHazardWarning
from .models.additive._cox_aalen import CoxAalen
from .models.additive._cox_aalen_results import CoxAalenResults
from .models.additive._lin_ying import AdditiveHazards, AdditiveHazardsResults
from .models.additive._partly_aalen import PartlyAalen, PartlyAalenResults
from .models.additive._regularized_results import RegularizedResults
from .models.competing._model import CompetingRisksAH, CompetingRisksAHResults
from .models.frailty._model import AdditiveMultiplicativeFrailty, FrailtySemiCompeting
from .models.frailty._results import FrailtyResults
from .models.frailty._shared import SharedFrailty
from .models.frailty._shared_results import SharedFrailtyResults
from .models.grouped._model import GroupedHazards
from .models.grouped._results import GroupedHazardsResults
from .models.parametric._model import ParametricAdditiveHazards, ParametricAdditiveHazardsResults
from .models.proportional._fine_gray import FineGrayResults
from .models.proportional._model import ProportionalHazards
from .models.proportional._results import (
    ParametricProportionalHazardsResults,
    ProportionalHazardsResults,
)

__version__ = "0.1.0"

__all__ = [
    "AdditiveHazards",
    "AdditiveHazardsResults",
    "AdditiveMultiplicativeFrailty",
    "CompetingRisksAH",
    "CompetingRisksAHResults",
    "ConvergenceWarning",
    "CoxAalen",
    "CoxAalenResults",
    "DataWarning",
    "FineGrayResults",
    "FrailtyResults",
    "FrailtySemiCompeting",
    "GroupedHazards",
    "GroupedHazardsResults",
    "HypothesisTest",
    "NegativeHazardWarning",
    "ParametricAdditiveHazards",
    "ParametricAdditiveHazardsResults",
    "ParametricProportionalHazardsResults",
    "PartlyAalen",
    "PartlyAalenResults",
    "PredictionResults",
    "ProportionalHazards",
    "ProportionalHazardsResults",
    "RegularizedResults",
    "SharedFrailty",
    "SharedFrailtyResults",
    "datasets",
    "effects",
    "power",
    "simulate",
    "stats",
    "tables",
]


def __getattr__(name: str) -> _Any:
    # The subpackages load on first use, so that a plain fit does not wait for them.
    # `sklearn` is kept out of `__all__`, because it needs an extra.
    if name in (*__all__, "sklearn"):
        return _importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
