"""Warning classes, so that users can filter them."""

from __future__ import annotations

import sys
import warnings
from types import FrameType

from statsmodels.tools import sm_exceptions


class ConvergenceWarning(sm_exceptions.ConvergenceWarning):
    """A fit, or some of its refits, did not reach a solution."""


class NegativeHazardWarning(UserWarning):
    """The fitted hazard is negative over part of the follow-up."""


class DataWarning(UserWarning):
    """The data can be fitted, but may not mean what was intended."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the user's line however deep in the package the call is."""
    level = 2
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and frame.f_globals.get("__name__", "").startswith("addhaz."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
