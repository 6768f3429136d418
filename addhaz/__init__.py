"""Additive hazards regression: survival models that report excess risk."""

from . import datasets, simulate, stats
from ._base.prediction import PredictionResults
from ._warnings import ConvergenceWarning, DataWarning, NegativeHazardWarning
from .models._additive_hazards import AdditiveHazards, AdditiveHazardsResults
from .models._competing_risks import CompetingRisksAH, CompetingRisksAHResults
from .models._partly_aalen import PartlyAalen, PartlyAalenResults

__version__ = "0.1.0"

__all__ = [
    "AdditiveHazards",
    "AdditiveHazardsResults",
    "CompetingRisksAH",
    "CompetingRisksAHResults",
    "ConvergenceWarning",
    "DataWarning",
    "NegativeHazardWarning",
    "PartlyAalen",
    "PartlyAalenResults",
    "PredictionResults",
    "datasets",
    "simulate",
    "stats",
]
