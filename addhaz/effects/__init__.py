"""From a fit to what papers report: risks, contrasts, mediation, weights and pooling."""

from ._contrasts import contrast, dose_response
from ._effects import Effects
from ._instrumental import InstrumentalEffects, instrumental
from ._interaction import interaction
from ._mediation import MediationEffects, mediation
from ._pool import PooledEffects, pool
from ._sampling_weights import sampling_weights
from ._standardize import standardize
from ._standardized import StandardizedCurves
from ._subgroups import subgroups
from ._treatment_weights import TreatmentWeights, treatment_weights
from ._weights import Weights

__all__ = [
    "Effects",
    "InstrumentalEffects",
    "MediationEffects",
    "PooledEffects",
    "StandardizedCurves",
    "TreatmentWeights",
    "Weights",
    "contrast",
    "dose_response",
    "instrumental",
    "interaction",
    "mediation",
    "pool",
    "sampling_weights",
    "standardize",
    "subgroups",
    "treatment_weights",
]
