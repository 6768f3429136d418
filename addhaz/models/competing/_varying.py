"""The cumulative coefficients of each cause. ``CompetingRisksAHResults`` takes each by name.

One cause's fit is a partly Aalen model on that hazard's risk sets, and is handed to those results.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol

import pandas as pd

from ..._inference.effect_tests import EffectTests
from ..additive._partly_aalen_results import PartlyAalenResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class HoldsCauses(Protocol):
    """Results, as far as the cumulative coefficients need them."""

    def _one_cause(self, cause: Any) -> PartlyAalenResults: ...


def cumulative_coefficients(
    self: HoldsCauses, times: Any = None, cause: Any = None
) -> pd.DataFrame:
    """Return one cause's cumulative coefficients, after a fit with ``time_varying=True``.

    Parameters
    ----------
    times : array_like, optional
        As for ``PartlyAalenResults.cumulative_coefficients``.
    cause
        The cause. It may be left out if only one was fitted.

    Returns
    -------
    DataFrame
        Times down the index; ``Intercept``, the baseline, then each time-varying column.
    """
    return self._one_cause(cause).cumulative_coefficients(times)


def cumulative_bse(self: HoldsCauses, times: Any = None, cause: Any = None) -> pd.DataFrame:
    """Return the standard errors of one cause's cumulative coefficients.

    Unless ``cov_type`` is ``"sandwich"``, they allow for any estimated censoring weights.

    Parameters
    ----------
    times, cause
        As for ``cumulative_coefficients``.

    Returns
    -------
    DataFrame
        Laid out as ``cumulative_coefficients``.
    """
    return self._one_cause(cause).cumulative_bse(times)


def cumulative_conf_int(
    self: HoldsCauses,
    times: Any = None,
    alpha: float = 0.05,
    *,
    cause: Any = None,
    simultaneous: bool = False,
    n_sim: int = 1000,
    rng: Any = 0,
) -> pd.DataFrame:
    """Return pointwise intervals, or simultaneous bands, for one cause's cumulative coefficients.

    Parameters
    ----------
    times, alpha, simultaneous, n_sim, rng
        As for ``PartlyAalenResults.cumulative_conf_int``.
    cause
        As for ``cumulative_coefficients``.

    Returns
    -------
    DataFrame
        Times down the index; under each coefficient, ``lower`` and ``upper``.
    """
    return self._one_cause(cause).cumulative_conf_int(
        times, alpha, simultaneous=simultaneous, n_sim=n_sim, rng=rng
    )


def test_effects(
    self: HoldsCauses, n_sim: int = 1000, *, cause: Any = None, rng: Any = 0
) -> EffectTests:
    """Test each of one cause's time-varying coefficients for no effect, and a constant effect.

    Parameters
    ----------
    n_sim, rng
        As for ``PartlyAalenResults.test_effects``.
    cause
        As for ``cumulative_coefficients``.

    Returns
    -------
    addhaz.stats.EffectTests
    """
    return self._one_cause(cause).test_effects(n_sim, rng=rng)


def plot_cumulative(
    self: HoldsCauses,
    terms: str | Sequence[str] | None = None,
    *,
    cause: Any = None,
    alpha: float | None = 0.05,
    bands: bool = True,
    n_sim: int = 1000,
    rng: Any = 0,
    xlabel: str | None = None,
    time_unit: str | None = None,
    ax: Any = None,
) -> Figure:
    """Draw one cause's cumulative coefficients. A straight line means a constant effect.

    Parameters
    ----------
    terms, alpha, bands, n_sim, rng, ax
        As for ``PartlyAalenResults.plot_cumulative``.
    cause
        As for ``cumulative_coefficients``.
    xlabel : str, optional
        The label of the axis of time. By default, the time column's name or "Time".
    time_unit : str, optional
        Its unit, such as ``"year"``, which is added to the label. It converts nothing.

    Returns
    -------
    matplotlib.figure.Figure
    """
    return self._one_cause(cause).plot_cumulative(
        terms,
        alpha=alpha,
        bands=bands,
        n_sim=n_sim,
        rng=rng,
        xlabel=xlabel,
        time_unit=time_unit,
        ax=ax,
    )
