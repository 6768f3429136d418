"""What the results of the three least-squares models share."""

from __future__ import annotations

from typing import Any

import pandas as pd

from ..._base import methods
from ..._base.results import Results
from ._curves import LeastSquaresCurves
from ._least_squares import LeastSquaresModel, LeastSquaresRecord


class LeastSquaresResults(Results):
    """Results of estimating equations, which have no likelihood."""

    model: LeastSquaresModel
    _record: LeastSquaresRecord
    _curves: LeastSquaresCurves
    _record_type = LeastSquaresRecord
    _curves_type = LeastSquaresCurves

    equivalence_test = methods.equivalence_test
    plot_cox_snell = methods.plot_cox_snell
    plot_strata = methods.plot_strata

    @property
    def tau(self) -> float:
        """The time at which follow-up was cut: the fit's ``tau``, or else the largest time."""
        return self._record.tau or self._record.end

    @property
    def llf(self) -> float:
        """Not available: least squares has no likelihood."""
        raise AttributeError(f"{type(self.model).__name__} is not fitted by likelihood.")

    def baseline_cumulative_hazard(
        self, times: Any = None, *, monotone: bool = False
    ) -> pd.DataFrame:
        """Return the cumulative hazard of a subject whose covariates are all zero.

        Parameters
        ----------
        times : array_like, optional
            By default, the event times.
        monotone : bool, default False
            Return the running maximum. The estimate itself, to which excess risks add, falls
            wherever zero lies well outside the data.

        Returns
        -------
        DataFrame
            Times down the index, and a column for each stratum, or one called ``baseline``.
        """
        request = self._curves.baseline_request(times)
        return request.frame(self._curves.cumulative_hazard(request, monotone, False)[0])
