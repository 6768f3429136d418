"""Generators of synthetic semi-competing risks data, after Chong (2012)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

from .._support.options import count
from .._support.parallel import generator
from ._draws import between_visits, draw_censoring, draw_entry, draw_frailty, observe, until_enough

Array = NDArray[np.float64]

# It censors about 30% in the default designs.
_CENSORING = stats.uniform(0, 2.4)


def semi_competing(
    nobs: int,
    *,
    beta: Sequence[float] = (1.0, 1.0, 1.0),
    theta: float = 0.95,
    baseline: float | Sequence[float] = 1.0,
    censoring: Any = _CENSORING,
    followup: float | None = None,
    frailty: str = "gamma",
    entry: Any = None,
    visits: Any = None,
    rng: Any = None,
) -> pd.DataFrame:
    """Draw synthetic data from the additive illness-death model with a frailty.

    The hazards of illness, of death, and of death after illness are
    ``frailty * (baseline[k] + beta[k] * z)``, with ``z`` Bernoulli(0.5). They are constant in
    time, so the forward and the reset clock both hold. The defaults are a design of table 3.1 of
    Chong (2012).

    Parameters
    ----------
    nobs : int
        The number of subjects.
    beta : sequence of 3 floats
        The additive effects of ``z``.
    theta : float
        The variance of the frailty, whose mean is 1; 0 for no frailty.
    baseline : float or sequence of 3 floats
        The baseline hazards.
    censoring : frozen scipy distribution or None
        The distribution of independent censoring times; by default uniform on (0, 2.4).
    followup : float, optional
        Everyone still at risk is censored at this time.
    frailty : {"gamma", "lognormal"}
        Its distribution. For the second, `theta` is the variance of its log.
    entry : frozen scipy distribution, optional
        The distribution of the times of entry, which adds the column ``entry``. Only those who
        are healthy and followed at theirs are kept, and subjects are drawn until there are enough.
    visits : float or frozen scipy distribution, optional
        The time between visits, from entry, if the illness is seen only at them. ``time1`` is then
        the visit that found it, and the column ``last_free`` the last that did not.
    rng : int or numpy.random.Generator, optional
        A seed or a generator.

    Returns
    -------
    pandas.DataFrame
        ``time1`` and ``event1`` (illness), ``time2`` and ``event2`` (death), and ``z``.

    References
    ----------
    Chong, Y.-C. E. (2012). Modelling multivariate failure time data using additive risk frailty
    model. PhD thesis, National University of Singapore, section 3.4.1.

    Examples
    --------
    >>> semi_competing(400, rng=0).columns.tolist()
    ['time1', 'event1', 'time2', 'event2', 'z']
    """
    rng, nobs = generator(rng), count("nobs", nobs)
    effects, rates = _vector(beta, "beta", 3), _baseline(baseline, 3)
    if np.any(rates + effects < 0):
        raise ValueError("baseline + beta is negative, which no hazard can be.")

    def subjects() -> tuple[Array, dict[str, Any]]:
        z = rng.integers(2, size=nobs)
        return rates[:, None] + effects[:, None] * z, {"z": z}

    return _Study(theta, frailty, censoring, followup, entry, visits, rng).follow(subjects, nobs)


def additive_multiplicative(
    nobs: int,
    *,
    alpha: Sequence[float] = (-0.5, 0.0),
    beta: Sequence[float] = (0.5, 1.0),
    theta: float = 0.95,
    baseline: float | Sequence[float] = 1.0,
    censoring: Any = _CENSORING,
    followup: float | None = None,
    frailty: str = "gamma",
    entry: Any = None,
    visits: Any = None,
    rng: Any = None,
) -> pd.DataFrame:
    """Draw synthetic data from the restricted additive-multiplicative frailty model.

    The hazards of illness and of death are
    ``frailty * (baseline[k] * exp(alpha[k] * w) + beta[k] * z)``, with ``w`` standard normal and
    ``z`` Bernoulli(0.5). Illness leaves the hazard of death as it was. The defaults are a design
    of table 4.2 of Chong (2012).

    Parameters
    ----------
    nobs : int
        The number of subjects.
    alpha : sequence of 2 floats
        The log hazard ratios of ``w``.
    beta : sequence of 2 floats
        The additive effects of ``z``. One cannot be negative unless its `alpha` is 0, since
        ``exp(alpha * w)`` comes arbitrarily near 0.
    theta : float
        The variance of the frailty, whose mean is 1; 0 for no frailty.
    baseline : float or sequence of 2 floats
        The baseline hazards.
    censoring : frozen scipy distribution or None
        The distribution of independent censoring times; by default uniform on (0, 2.4).
    followup : float, optional
        Everyone still at risk is censored at this time.
    frailty, entry, visits
        As for ``semi_competing``.
    rng : int or numpy.random.Generator, optional
        A seed or a generator.

    Returns
    -------
    pandas.DataFrame
        ``time1`` and ``event1`` (illness), ``time2`` and ``event2`` (death), ``z`` and ``w``.

    Notes
    -----
    The time of death is drawn afresh when the illness comes first. Step 2 of the thesis's
    algorithm prints that condition the other way round.

    References
    ----------
    Chong, Y.-C. E. (2012). Modelling multivariate failure time data using additive risk frailty
    model. PhD thesis, National University of Singapore, section 4.4.1.

    Examples
    --------
    >>> additive_multiplicative(400, rng=0).columns.tolist()
    ['time1', 'event1', 'time2', 'event2', 'z', 'w']
    """
    rng, nobs = generator(rng), count("nobs", nobs)
    ratios, effects = _vector(alpha, "alpha", 2), _vector(beta, "beta", 2)
    rates = _baseline(baseline, 2)
    if np.any(np.where(ratios == 0, rates, 0) + effects < 0):
        raise ValueError("beta makes the hazard negative for some values of w.")

    def subjects() -> tuple[Array, dict[str, Any]]:
        z, w = rng.integers(2, size=nobs), rng.standard_normal(nobs)
        hazards = rates[:, None] * np.exp(ratios[:, None] * w) + effects[:, None] * z
        return hazards[[0, 1, 1]], {"z": z, "w": w}

    return _Study(theta, frailty, censoring, followup, entry, visits, rng).follow(subjects, nobs)


class _Study(NamedTuple):
    """The frailty of a study's subjects, and how they are observed."""

    theta: float
    frailty: str
    censoring: Any
    followup: float | None
    entry: Any
    visits: Any
    rng: np.random.Generator

    def follow(
        self, subjects: Callable[[], tuple[Array, dict[str, Any]]], nobs: int
    ) -> pd.DataFrame:
        """Return the records of subjects, drawn as their three hazards and their covariates."""
        return until_enough(lambda: self._records(*subjects()), nobs)

    def _records(self, hazards: Array, covariates: dict[str, Any]) -> tuple[pd.DataFrame, Any]:
        nobs, rng = hazards.shape[1], self.rng
        frailty = draw_frailty(nobs, self.theta, self.frailty, rng)
        # A hazard of 0, or a frailty that underflows, means that the event never comes.
        with np.errstate(divide="ignore", over="ignore"):
            illness, death, sojourn = rng.standard_exponential((3, nobs)) / (frailty * hazards)
            ill = illness < death
            death = np.where(ill, illness + sojourn, death)
        time2, event2 = observe(death, draw_censoring(nobs, self.censoring, self.followup, rng))
        found, more = np.where(ill, illness, np.inf), draw_entry(nobs, self.entry, rng)
        present = more.get("entry", -1.0) < np.minimum(found, time2)
        if self.visits is not None:
            start = np.minimum(more.get("entry", 0.0), time2)
            more["last_free"], found = between_visits(found, start, time2, self.visits, rng)
        columns = {
            "time1": np.minimum(found, time2),
            "event1": (found <= time2).astype(np.int64),
            "time2": time2,
            "event2": event2.astype(np.int64),
        }
        return pd.DataFrame({**columns, **more, **covariates}), present


def _vector(values: Any, name: str, size: int) -> Array:
    out = np.asarray(values, dtype=float)
    if out.shape != (size,) or not np.isfinite(out).all():
        raise ValueError(f"{name} must hold {size} finite numbers, one for each hazard.")
    return out


def _baseline(values: Any, size: int) -> Array:
    rates = _vector([values] * size if np.ndim(values) == 0 else values, "baseline", size)
    if np.any(rates < 0):
        raise ValueError("baseline is a hazard and cannot be negative.")
    return rates
