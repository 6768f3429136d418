"""Methods that some results classes offer and others do not. A class takes each one by name."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._data.intervals import in_intervals
from .._data.new_rows import check_tau
from .._engines.nonparametric.curves import residual_hazard
from .._inference.equivalence import EquivalenceResult, constant_effect_test
from .._inference.prediction import Request
from .._output.plots.checks import cox_snell, strata_panels
from .._support.options import TIE_TOLERANCE, one_of
from .._support.warnings import DataWarning, NegativeHazardWarning, warn
from .legends import MOST_CURVES
from .results import Results
from .rows import mass_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def equivalence_test(
    self: Results,
    term: str,
    margin: float,
    *,
    tau: float | None = None,
    alpha: float = 0.05,
    alternative: str = "equivalence",
) -> EquivalenceResult:
    """Test that a term changes the cumulative hazard by less than ``margin`` up to ``tau``.

    A constant effect b gets the Wald test of Chen (2019), with ``eta = margin / tau`` and
    p = Phi((|b| - eta) / se) - Phi((-|b| - eta) / se). A time-varying effect gets the
    intersection-union test: both one-sided pointwise bounds must lie within the margin at
    every time. An effect that a non-negative hazard restrains gets a warning, and must pass
    both one-sided tests.

    Parameters
    ----------
    term : str
        The name of one coefficient. The test is for one unit of its covariate.
    margin : float
        The largest difference in cumulative hazard that counts as equivalent.
    tau : float, optional
        The time up to which the margin must hold. By default, the end of the fit.
    alpha : float, default 0.05
        The size of the test.
    alternative : {"equivalence", "less", "greater"}
        ``"less"`` shows that the difference stays below ``margin``: non-inferiority, when
        the event is harmful. ``"greater"`` shows that it stays above ``-margin``.

    Returns
    -------
    addhaz.stats.EquivalenceResult

    References
    ----------
    Chen, P.-H. (2019). Equivalence tests for the difference of two cumulative hazard functions
    under partly Aalen's additive hazard model. Master's thesis, Tunghai University.
    """
    place, horizon = self._place(term), self._record.end
    end = check_tau(tau, self.model._sample) or self._record.tau or horizon
    if not self._is_rate()[place]:
        raise ValueError(
            f"{term!r} is not an excess risk, so a margin on the cumulative hazard does not "
            "apply to it."
        )
    if end > horizon * (1 + TIE_TOLERANCE):
        warn(
            f"tau={end:g} is past the follow-up that was analysed, which ends at "
            f"{horizon:g}. The test assumes that the effect stays constant beyond it.",
            DataWarning,
        )
    restrained = int(place) in self._record.restrained
    if restrained:
        warn(
            f"The need for a non-negative hazard restrains {term!r}. That can pull it toward "
            "0, and so favour equivalence. Confirm the result with AdditiveHazards, which has "
            "no such constraint.",
            NegativeHazardWarning,
        )
    reach = self._curves.reach(end, alternative != "equivalence")
    estimate, se = self._record.params[place], self.bse.iloc[place]
    return constant_effect_test(
        self._names[place], estimate, se, margin, end, reach, alpha, alternative, restrained
    )


def baseline_cumulative_hazard(self: Results, times: Any = None) -> pd.DataFrame:
    """Return the cumulative hazard of a subject whose covariates are all zero.

    Parameters
    ----------
    times : array_like, optional
        By default, the event times.

    Returns
    -------
    DataFrame
        Times down the index, and a column for each stratum, or one called ``baseline``.
    """
    request = self._curves.baseline_request(times)
    return request.frame(self._curves.cumulative_hazard(request, False, False)[0])


def plot_cox_snell(self: Results, *, ax: Axes | None = None) -> Figure:
    """Draw the cumulative hazard of the Cox-Snell residuals, for a model of one event.

    If the model holds, the residuals are a censored unit exponential sample, and the curve
    follows the diagonal. A negative residual counts as 0. A nonparametric baseline pulls the
    curve toward the diagonal, so there a good plot is weak evidence.

    Parameters
    ----------
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure
    """
    _require_one_event(self, "plot_cox_snell")
    if in_intervals(self._curves.sample.outcome):
        raise ValueError(
            "plot_cox_snell needs exact times: events in intervals would bend the curve of a true "
            "model. Compare the fit with one that has a more flexible baseline, or more terms."
        )
    expected = np.maximum(self.cox_snell_residuals.to_numpy(), 0.0)
    events = self._curves.cox_snell_events(expected)
    return cox_snell(*residual_hazard(expected, mass_of(self._curves.sample), *events), ax)


def plot_strata(
    self: Results,
    scale: str | None = None,
    *,
    xlabel: str | None = None,
    time_unit: str | None = None,
    ax: Axes | Sequence[Axes] | None = None,
) -> Figure:
    """Draw each stratum's cumulative hazard, at the mean of the covariates.

    To see how a variable acts, fit it as ``strata()`` (Kay 1976, section 6.1). A constant
    excess risk makes the differences straight lines from 0, whose slopes are the excess
    risks. Proportional hazards make the logs parallel.

    Parameters
    ----------
    scale : {"difference", "log"}, optional
        Differences from the first stratum, or logs. By default, a panel for each.
    ax : matplotlib.axes.Axes or a pair of them, optional
        Where to draw.
    xlabel : str, optional
        The label of the axis of time. By default, the time column's name or "Time".
    time_unit : str, optional
        Its unit, such as ``"year"``, which is added to the label. It converts nothing.

    Returns
    -------
    matplotlib.figure.Figure
    """
    _require_one_event(self, "plot_strata")
    one_of("scale", scale, (None, "difference", "log"))
    sample = self._curves.sample
    if not 2 <= len(sample.strata_levels) <= MOST_CURVES:
        raise ValueError(
            f"plot_strata needs from 2 to {MOST_CURVES} strata, and the model has "
            f"{len(sample.strata_levels)}. Fit the variable to check as strata(), cut into a "
            "few groups if it is continuous."
        )
    request = Request(self._curves.each_stratum(at_mean=True), self._curves.plot_times())
    curves = request.frame(self._curves.cumulative_hazard(request, False, False)[0])
    if sample.coding is not None:
        name = ", ".join(sample.coding.factors[k].expression.label for k in sample.coding.strata)
        curves.columns = [f"{name} = {label}" for label in curves.columns]
    scales = [scale] if scale else ["difference", "log"]
    return strata_panels(curves, scales, self._curves.time_axis(xlabel, time_unit), ax)


def _require_one_event(results: Results, method: str) -> None:
    if "event" not in results._curves.sample.outcome:
        raise ValueError(
            f"{method} is for models of one event. To check one cause or transition, fit it "
            "alone, as with Surv(time, cause == 1)."
        )
