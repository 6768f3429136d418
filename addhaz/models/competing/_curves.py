"""The cumulative incidence of each cause, and survival free of them all."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._data.causes import find_cause
from ..._engines.least_squares.curves import Curves
from ..._engines.least_squares.fit import Fit
from ..._engines.least_squares.incidence import Incidence
from ..._inference.prediction import Request, Values
from ..._support.options import listing
from ..additive._curves import LeastSquaresCurves, designs, event_times_of
from ._causes import CauseModel


class CauseCurves(LeastSquaresCurves):
    """Curves that join the fits of several causes."""

    model: CauseModel

    @cached_property
    def _by_cause(self) -> dict[int, Fit]:
        """The fit of each cause. Incidence needs all cause-specific ones, reported or not."""
        fits = dict(zip(self.model._options["fitted"], self.solved, strict=True))
        if self.model._subdistribution:
            return fits
        every = range(1, len(self.sample.outcome["cause_levels"]) + 1)
        return {k: fits.get(k) or Fit(self.solved[0].projection, k) for k in every}

    @cached_property
    def _any_cause(self) -> Fit:
        return Fit(self.solved[0].projection, None)

    def code(self, cause: Any) -> int:
        """Return the code of the cause that the user means."""
        fitted = self.model._options["fitted"]
        if cause is None and len(fitted) > 1:
            raise ValueError(
                f"Say which cause is meant, with cause= one of {listing(self.model.causes)}."
            )
        code = (
            fitted[0] if cause is None else find_cause(cause, self.sample.outcome["cause_levels"])
        )
        if code not in self._by_cause:
            raise ValueError(
                f"The subdistribution of {cause!r} was not fitted. Refit with that cause."
            )
        return code

    def fit_of(self, cause: Any) -> Fit:
        """Return the fit of the hazard that the user means."""
        if cause is None and len(self.solved) > 1 and not self.model._subdistribution:
            return self._any_cause
        return self._by_cause[self.code(cause)]

    def event_times(self) -> np.ndarray:
        return event_times_of(self.solved if self.model._subdistribution else [self._any_cause])

    def by_outcome(self, values: np.ndarray, index: pd.Index) -> Any:
        if self.model._options["alone"]:
            return pd.Series(values[0], index)
        return pd.DataFrame(values.T, index, self.model.causes)

    def incidence(
        self, request: Request, code: int | None, monotone: bool, with_variance: bool
    ) -> Values:
        """Return the incidence of one cause, or of any if ``code`` is None."""
        codes = [k for k in self._by_cause if k == code or not self.model._subdistribution]
        target = np.array([code in (k, None) for k in codes], dtype=float)
        values = np.empty((len(request.rows.strata), len(request.times)))
        variances = np.empty_like(values) if with_variance else None
        for stratum, chosen, _, z in designs(request.rows):
            curves = [Curves(self._by_cause[k], stratum) for k in codes]
            units = [self.units_of(curve.fit) for curve in curves]
            at = curves[0].locate(request.times)
            unknown = np.where(curves[0].beyond(request.times), np.nan, 0.0)
            distinct, back = np.unique(z, axis=0, return_inverse=True)
            found = np.empty((2, len(distinct), len(request.times)))
            for i, row in enumerate(distinct):
                path = Incidence(curves, row, monotone)
                found[0, i] = target @ path.at(at) + unknown
                if with_variance:
                    found[1, i] = path.variance(target, at, units) + unknown
            values[chosen] = found[0, back.ravel()]
            if variances is not None:
                variances[chosen] = found[1, back.ravel()]
        if not monotone:
            return values, variances
        for k in sorted(codes, key=lambda k: k != code):
            hazard = f"hazard of cause {self.sample.outcome['cause_levels'][k - 1]!r}"
            competing = None if code in (k, None) else values
            if self.check_clipping(self._by_cause[k], request, None, hazard, competing):
                break
        return np.clip(values, 0, 1), variances

    def survival(self, request: Request, monotone: bool, with_variance: bool) -> Values:
        if self.model._subdistribution:
            raise ValueError(
                "Subdistribution hazards do not determine survival free of every cause. Use "
                "predict_cumulative_incidence, or fit hazard='cause-specific'."
            )
        incidence, variances = self.incidence(request, None, monotone, with_variance)
        return 1 - incidence, variances
