"""The results of ``CoxAalen``."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._engines.least_squares import supremum
from ..._engines.least_squares.cox_aalen import (
    LARGEST_EXPONENT,
    CoxAalenFit,
    CoxAalenRows,
    ScaledCurves,
)
from ..._inference.prediction import Request
from ..._support.warnings import DataWarning, warn
from ..proportional._results import equivalence_test
from ._partly_aalen_curves import PartlyAalenCurves
from ._partly_aalen_results import CumulativeResults

# An error of this size in the log of a factor makes a symmetric 95% interval cover about 93%.
_UNCERTAIN_LOG = 0.35
_RECENTRE = "Write prop(center(x)), or subtract a typical value, for a covariate with a large mean."


class CoxAalenCurves(PartlyAalenCurves):
    """Cumulative coefficients where the ``prop()`` terms are 0, and tests at their mean."""

    curves_type, constant_special, constant_name = ScaledCurves, "prop()", "hazard ratios"

    @cached_property
    def solved(self) -> list[Any]:
        """The fit at the estimates."""
        record = self.record
        return [CoxAalenFit(CoxAalenRows(self.problem), record.params, record.converged)]

    def _centre(self) -> np.ndarray:
        return self.solved[0].data.centre

    def _require_near_origin(self) -> None:
        if abs(self._centre() @ self.record.params) > LARGEST_EXPONENT:
            raise ValueError(
                "Covariates of zero are so far from the data that the hazard there is too large "
                f"or too small to hold. {_RECENTRE}"
            )

    def baseline_request(self, times: Any) -> Request:
        self._require_near_origin()
        return super().baseline_request(times)

    def tabulate(
        self, times: Any, *errors: bool, names: list[str] | None = None
    ) -> list[pd.DataFrame]:
        self.record.warn_unless_converged()
        self._require_near_origin()
        centre = self._centre()
        error = np.sqrt(centre @ self.record.cov @ centre)
        if any(errors) and error > _UNCERTAIN_LOG:
            warn(
                "The cumulative coefficients are those where every prop() term is 0. Reaching "
                f"there from the data multiplies them by a factor whose log has a standard error "
                f"of {error:.2g}, so their intervals and bands cover too rarely. {_RECENTRE}",
                DataWarning,
            )
        return super().tabulate(times, *errors, names=names)

    def suprema(self, n_sim: int, rng: Any, bands: bool) -> list[tuple[Any, supremum.Suprema]]:
        self.record.require_converged("tests or bands")
        return super().suprema(n_sim, rng, bands)


class CoxAalenResults(CumulativeResults):
    """A fitted ``CoxAalen`` model. ``params`` holds the log hazard ratios only.

    The cumulative coefficients and their bands are those where every ``prop()`` term is 0. The
    supremum tests are taken where those terms are at their mean over the events, so that they do
    not depend on any covariate's origin.
    """

    _title = "Cox-Aalen regression"
    _curves_type = CoxAalenCurves

    equivalence_test = equivalence_test  # type: ignore[assignment]

    @property
    def converged(self) -> bool:
        """Whether a finite solution of the estimating equations was found."""
        return self._record.converged

    def _recorded_tests(self) -> dict[str, Any]:
        if not self.converged:
            return {"rows": [], "note": "The time-varying effects are not tested."}
        return super()._recorded_tests()
