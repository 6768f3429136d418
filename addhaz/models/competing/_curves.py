"""The cumulative incidence of each cause, and survival free of them all."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ..._data.causes import find_cause, outcome_of_cause
from ..._data.new_rows import NewRows
from ..._data.sample import Sample
from ..._engines.least_squares.curves import Curves
from ..._engines.least_squares.fit import Fit
from ..._engines.least_squares.incidence import incidences
from ..._engines.standardised.additive import mean_incidence
from ..._engines.standardised.mean_curve import MeanCurve
from ..._engines.standardised.varying_incidence import mean_varying_incidence
from ..._inference.prediction import Request, Values
from ..._support.options import listing
from ..additive._curves import LeastSquaresCurves, designs, event_times_of, known_until, varying_of
from ..additive._least_squares import LeastSquaresRecord
from ..additive._partly_aalen_curves import PartlyAalenCurves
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

    def alone(self, place: int) -> tuple[CauseModel, LeastSquaresRecord, list[Fit]]:
        """Return the model, the record and the fit of one reported cause, as if it were alone."""
        model, record = self.model, self.record
        options = {**model._options, "fitted": [model._options["fitted"][place]], "alone": True}
        own = np.arange(len(record.params)).reshape(len(record.events), -1)[place]
        cov, events = record.cov[np.ix_(own, own)], [record.events[place]]
        record = replace(record, params=record.params[own], cov=cov, events=events, tests=None)
        return model._blank()._setup(self.sample, **options), record, [self.solved[place]]

    def hazard_of(self, fit: Fit, request: Request, monotone: bool, with_variance: bool) -> Values:
        found = super().hazard_of(fit, request, monotone, with_variance)
        self._warn_if_lost(fit, request, found[0])
        return found

    def _warn_if_lost(self, fit: Fit, request: Request, values: np.ndarray) -> None:
        """Warn, as a partly Aalen fit does, if a loss of rank has left some curves unknown."""
        if fit.rows.x is not None and np.isnan(values[:, -1:]).any():
            PartlyAalenCurves(self.model, self.record, [fit]).cumulative_hazard(
                request, False, False
            )

    def event_times(self) -> np.ndarray:
        return event_times_of(self.solved if self.model._subdistribution else [self._any_cause])

    def by_outcome(self, values: np.ndarray, index: pd.Index) -> Any:
        if self.model._options["alone"]:
            return pd.Series(values[0], index)
        return pd.DataFrame(values.T, index, self.model.causes)

    def given_time(self, given: Any) -> float | None:
        if given is not None and self.model._subdistribution:
            raise ValueError(
                "Subdistribution hazards do not determine who is free of every cause at a time, "
                "so they take no given=. Fit hazard='cause-specific'."
            )
        return super().given_time(given)

    def _risk_code(self, cause: Any) -> int | None:
        """Return the code of the cause whose risk is meant, or None for any cause."""
        return None if self.fit_of(cause) not in self._by_cause.values() else self.code(cause)

    def _involved(self, code: int | None) -> tuple[list[int], np.ndarray]:
        """Return the causes that an incidence depends on, and a 1 for those that it counts."""
        codes = [k for k in self._by_cause if k == code or not self.model._subdistribution]
        return codes, np.array([code in (k, None) for k in codes], dtype=float)

    def event_label(self, cause: Any) -> str:
        code = self._risk_code(cause)
        levels = self.sample.outcome["cause_levels"]
        return "any cause" if code is None else f"cause {levels[code - 1]}"

    def event_free(self, request: Request, cause: Any) -> np.ndarray:
        return 1 - self.incidence(request, self._risk_code(cause), True, False)[0]

    def outcome_of(self, sample: Sample, cause: Any) -> tuple[np.ndarray, np.ndarray]:
        return outcome_of_cause(sample, self.sample, self._risk_code(cause))

    def known_until(self, rows: NewRows, cause: Any, given: float | None) -> float:
        return known_until(self._leading(self._risk_code(cause)), rows, given)

    def _leading(self, code: int | None) -> Fit:
        """Return a fit that moves wherever any of the hazards behind an incidence does."""
        if self.model._subdistribution:
            return self._by_cause[code or 0]
        return self.solved[0] if self.solved[0].rows.x is None else self._any_cause

    def _in_stratum(self, code: int | None, given: float | None, stratum: int) -> list[Curves]:
        """Return the curves behind an incidence, all moving in the same cells."""
        leading = self._leading(code)
        within = None if leading.rows.x is None else Curves(leading, stratum).moving
        return [Curves(self._by_cause[k], stratum, within, given) for k in self._involved(code)[0]]

    def standardised(
        self, rows: NewRows, share: np.ndarray, times: np.ndarray, cause: Any, given: float | None
    ) -> MeanCurve:
        codes, target = self._involved(code := self._risk_code(cause))
        causes = [self.units_of(self._by_cause[k], robust=True) for k in codes]
        if self.solved[0].rows.x is not None:
            design = varying_of(rows), rows.blocks["exog"], rows.strata
            curves = partial(self._in_stratum, code, given)
            return mean_varying_incidence(causes, curves, target, design, share, times)
        return mean_incidence(causes, target, rows.blocks["exog"], rows.strata, share, times, given)

    def incidence(
        self, request: Request, code: int | None, monotone: bool, with_variance: bool
    ) -> Values:
        """Return the incidence of one cause, or of any if ``code`` is None."""
        codes, target = self._involved(code)
        values = np.empty((len(request.rows.strata), len(request.times)))
        variances = np.empty_like(values) if with_variance else None
        for stratum, chosen, x, z in designs(request.rows):
            curves = self._in_stratum(code, request.given, stratum)
            units = [self.units_of(curve.fit) for curve in curves] if with_variance else None
            at = curves[0].locate(request.times)
            x, z = curves[0].standardise(x, z)
            q = x.shape[1]
            distinct, back = np.unique(np.hstack([x, z]), axis=0, return_inverse=True)
            x, z = np.hsplit(distinct, [q])
            found = incidences(curves, target, x, z, at, monotone, units)
            found[..., curves[0].beyond(request.times)] = np.nan
            if q > 1:
                leading = Curves(self._leading(code), stratum, given=request.given)
                for part in found:
                    leading.blanked(part, x, at)
            values[chosen] = found[0, back.ravel()]
            if variances is not None:
                variances[chosen] = found[1, back.ravel()]
        self._warn_if_lost(self._leading(code), request, values)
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
