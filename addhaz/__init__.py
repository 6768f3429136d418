"""Additive hazards regression: survival models that report excess risk."""

import importlib as _importlib
from typing import Any as _Any

from ._base.hypothesis import HypothesisTest
from ._base.prediction import PredictionResults
from ._warnings import ConvergenceWarning, DataWarning, NegativeHazardWarning
from .models._additive_hazards import AdditiveHazards, AdditiveHazardsResults
from .models._competing_risks import CompetingRisksAH, CompetingRisksAHResults
from .models._frailty import AdditiveMultiplicativeFrailty, FrailtySemiCompeting
from .models._frailty_results import FrailtyResults
from .models._grouped_hazards import GroupedHazards
from .models._grouped_results import GroupedHazardsResults
from .models._parametric_additive_hazards import (
    ParametricAdditiveHazards,
    ParametricAdditiveHazardsResults,
)
from .models._partly_aalen import PartlyAalen, PartlyAalenResults
from .models._proportional_hazards import ProportionalHazards
from .models._proportional_results import (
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
    "DataWarning",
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
    "datasets",
    "power",
    "simulate",
    "stats",
    "tables",
]


def __getattr__(name: str) -> _Any:
    # The subpackages load on first use, so that a plain fit does not wait for them.
    if name in __all__:
        return _importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
