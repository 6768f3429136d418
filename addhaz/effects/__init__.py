"""From a fit to what papers report: standardised risks, contrasts, interaction and subgroups."""

from ._contrasts import contrast, dose_response
from ._effects import Effects
from ._interaction import interaction
from ._standardize import standardize
from ._standardized import StandardizedCurves
from ._subgroups import subgroups

__all__ = [
    "Effects",
    "StandardizedCurves",
    "contrast",
    "dose_response",
    "interaction",
    "standardize",
    "subgroups",
]
