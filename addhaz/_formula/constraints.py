"""Linear hypotheses written as text, such as ``"a = b"``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import patsy

from .._options import listing


def linear_constraint(hypothesis: Any, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return ``R`` and ``q`` of the hypothesis ``R params = q``."""
    if not names:
        raise ValueError("The model has no coefficients to test.")
    try:
        constraint = patsy.DesignInfo(list(names)).linear_constraint(hypothesis)
    except (patsy.PatsyError, ValueError) as error:
        raise ValueError(
            f"Cannot read the hypothesis {hypothesis!r}: {getattr(error, 'message', error)}. "
            f"The parameters are {listing(names, 20)}."
        ) from None
    return constraint.coefs, constraint.constants.ravel()
