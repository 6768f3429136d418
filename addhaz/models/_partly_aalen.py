"""Aalen's model, and McKeague and Sasieni's, in which some effects are constant."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._base.covariance import Resampling
from .._base.least_squares import LeastSquaresModel, LeastSquaresResults
from .._base.model import caller_variables
from .._base.prediction import normal_quantile
from .._base.summary import Table, amount, number, pvalue
from .._estimation.least_squares import supremum
from .._estimation.least_squares.curves import Curves
from .._estimation.least_squares.fit import Fit
from .._estimation.least_squares.weighted import default_bandwidth
from .._formula import prediction_times, sample_from_arrays, sample_from_formula
from .._formula.arrays import matrix_columns, split_columns
from .._formula.newdata import check_tau
from .._options import TIE_TOLERANCE, check_cells, count, listing, nearest, one_of, positive
from .._parallel import generator
from .._warnings import DataWarning, warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..stats import EffectTests, EquivalenceResult


class PartlyAalen(LeastSquaresModel):
    """Additive hazards in which effects may change with time.

    The hazard is ``x'a(t) + z'b``. The cumulative coefficients, the integrals of a(t), are left
    unspecified. Without z this is Aalen's model; with only an intercept in x it is
    ``AdditiveHazards``. Most users build the model with ``from_formula``.

    Parameters
    ----------
    endog, exog, status, entry, strata, groups, weights, freq_weights, missing
        As for ``AdditiveHazards``. Each stratum has its own intercept curve.
    const : list of str or int, optional
        The names or positions of the columns of ``exog`` whose effects are constant.

    References
    ----------
    McKeague, I. W. and Sasieni, P. D. (1994). A partly parametric additive risk model.
    Biometrika 81, 501-514.
    """

    __module__ = "addhaz"

    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: Any = None,
        *,
        const: Sequence[str | int] | None = None,
        entry: Any = None,
        strata: Any = None,
        groups: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        missing: str = "drop",
    ) -> None:
        columns = matrix_columns(exog, "exog")
        varying, constant = split_columns(columns, const, "const")
        sample = sample_from_arrays(
            {"time": ("endog", endog), "event": ("status", status), "entry": ("entry", entry)},
            {"varying": varying, "exog": constant},
            strata=strata,
            groups=groups,
            weights=weights,
            freq_weights=freq_weights,
            missing=missing,
        )
        self._setup(sample, columns=list(columns))

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        weights: Any = None,
        freq_weights: Any = None,
        missing: str = "drop",
    ) -> PartlyAalen:
        """Build the model from an R-style formula.

        Parameters
        ----------
        formula : str
            As in ``Surv(time, event) ~ stage + const(treated)``. A term's effect varies with time
            unless one of its variables is in ``const()``.
        data, subset, weights, freq_weights, missing
            As for ``AdditiveHazards.from_formula``.

        Returns
        -------
        PartlyAalen
        """
        sample = sample_from_formula(
            formula,
            data,
            caller=caller_variables(),
            model=cls.__name__,
            outcome="survival",
            roles={None: "varying", "const": "exog"},
            subset=subset,
            weights=weights,
            freq_weights=freq_weights,
            missing=missing,
        )
        return cls._blank()._setup(sample)

    def fit(
        self,
        cov_type: str | None = None,
        *,
        tau: float | None = None,
        method: str = "ols",
        bandwidth: float | None = None,
        n_boot: int = 1000,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> PartlyAalenResults:
        """Estimate the constant effects and the cumulative coefficients.

        Parameters
        ----------
        cov_type, tau, n_boot, rng, n_jobs, progress
            As for ``AdditiveHazards.fit``. The jackknife is exact; it refits only for
            ``method="wls"``, or where a cluster has several rows at risk at once.
        method : {"ols", "wls"}
            ``"wls"`` weights each row by one over its hazard, as estimated from the unweighted
            fit over the preceding ``bandwidth`` of time. It is more efficient where hazards
            differ widely. The estimates are shrunk where events are few, and never taken
            to be below half the rate in that window.
        bandwidth : float, optional
            By default, half the span from the first event time to their 90th percentile.

        Returns
        -------
        PartlyAalenResults
        """
        tau = check_tau(tau)
        if one_of("method", method, ("ols", "wls")) == "ols" and bandwidth is not None:
            raise ValueError("bandwidth belongs to method='wls'; the unweighted fit has none.")
        if bandwidth is not None:
            bandwidth = positive("bandwidth", bandwidth)
        elif method == "wls":
            bandwidth = default_bandwidth(self.endog[self._observed(tau) > 0])
        varying = len(self._varying().names)
        check_cells(
            "The time-varying part",
            (varying + max(len(self._sample.strata_levels), 1) * bool(varying)) ** 2
            * len(self._sample)
            // 4,
            "Use fewer strata, or put more terms in const().",
        )
        resampling = Resampling(n_boot, rng, n_jobs, progress)
        record, fits = self._fit(cov_type, tau, resampling, bandwidth=bandwidth)
        record["facts"].append(["Method", method.upper()])
        record["facts"] += [] if bandwidth is None else [["Bandwidth", number(bandwidth)]]
        return PartlyAalenResults(self, record, fits)

    def _fit_notes(self, fits: list[Fit]) -> list[str]:
        """Say where the time-varying columns lose rank."""
        notes = super()._fit_notes(fits)
        projection = fits[0].projection
        if projection.rows.level is not None and "entry" in self._sample.outcome:
            notes.append("Each stratum's curves leave out any span in which it has nobody at risk.")
        if projection.q == 1:
            return notes
        grid, full = projection.grid, np.flatnonzero(projection.full)
        short = ~projection.full & (projection.risk.size > 0)
        if short[: full[0]].any():
            notes.append(
                f"The cumulative coefficients start at time {grid.left[full[0]]:g}: before it, "
                "the time-varying terms do not have full rank among those at risk."
            )
        gaps = np.flatnonzero(short[full[0] : full[-1]]) + full[0]
        if len(gaps):
            notes.append(
                f"Rank is lost in parts of the span from {grid.left[gaps[0]]:g} to "
                f"{grid.right[gaps[-1]]:g}. The curves leave out the hazard in those parts."
            )
        if short[full[-1] :].any():
            notes.append(
                f"The cumulative coefficients stop at time {grid.right[full[-1]]:g}, where the "
                "time-varying terms lose rank among those at risk; later predictions are NaN."
                + " The constant effects use all follow-up."
                * bool(projection.p)
            )
        return notes


class PartlyAalenResults(LeastSquaresResults):
    """A fitted ``PartlyAalen`` model. ``params`` holds the constant effects only."""

    __module__ = "addhaz"
    _title = "Partly Aalen additive hazards regression"
    model: PartlyAalen

    @property
    def bandwidth(self) -> float | None:
        """The smoother's bandwidth, or None for an unweighted fit."""
        return self._record["bandwidth"]

    @property
    def _curve_names(self) -> list[str]:
        sample = self._sample
        intercepts = [f"Intercept[{label}]" for label in sample.strata_labels] or ["Intercept"]
        return intercepts + sample.blocks["varying"].names

    def _coefficient_rows(self) -> Iterator[tuple[Curves, np.ndarray, np.ndarray]]:
        """Yield curves, with the standardised x and z that pick out each of their coefficients."""
        fit = self._fits[0]
        x = np.eye(1 + len(self._sample.blocks["varying"].names))
        parts: list[tuple[int | None, np.ndarray]] = [(0, x)]
        if self._sample.strata is not None:
            parts = [(s, x[:1]) for s in range(len(self._sample.strata_levels))]
            parts += [(None, x[1:])] * (len(x) > 1)
        for stratum, rows in parts:
            curves = Curves(fit, stratum)
            yield curves, *curves.standardise(rows, np.zeros((len(rows), fit.projection.p)))

    def _cumulative(self, times: Any, standard_errors: bool) -> pd.DataFrame:
        projection = self._fits[0].projection
        end = projection.grid.right[projection.full].max() * (1 + TIE_TOLERANCE)
        asked = self._event_times() if times is None else prediction_times(times)
        if times is None:
            asked = asked[asked <= end]
        elif ((asked > end) & (asked <= projection.grid.tau)).any():
            warn(
                f"The cumulative coefficients stop at time {end:g}, where rank is lost. Later "
                "values repeat the last one, and estimate nothing after it.",
                DataWarning,
            )
        times, place = np.unique(asked, return_inverse=True)
        parts = []
        for curves, x, z in self._coefficient_rows():
            at = curves.locate(times)
            if standard_errors:
                values = np.sqrt(curves.variances(x, z, at, self._units_of(curves.fit)))
            else:
                values = curves.values(x, z, at)
            last = curves.right[curves.occupied].max(initial=-np.inf)
            parts.append(np.where(times * (1 - TIE_TOLERANCE) > last, np.nan, values))
        index = pd.Index(asked, name="time")
        return pd.DataFrame(np.vstack(parts).T[place], index, self._curve_names)

    def cumulative_coefficients(self, times: Any = None) -> pd.DataFrame:
        """Return the cumulative coefficients, whose slopes are the excess hazards.

        They move only while the time-varying terms have full rank among those at risk; asking
        for a later time gives a warning.

        Parameters
        ----------
        times : array_like, optional
            By default, the event times.

        Returns
        -------
        DataFrame
            Times down the index; ``Intercept``, the baseline, then each time-varying column.
            NaN past the end of follow-up.
        """
        return self._cumulative(times, False)

    def cumulative_bse(self, times: Any = None) -> pd.DataFrame:
        """Return the standard errors of the cumulative coefficients.

        They include the uncertainty of the constant effects. They are martingale-based if
        ``cov_type`` is ``"sandwich"``, and otherwise robust.

        Parameters
        ----------
        times : array_like, optional
            By default, the event times.

        Returns
        -------
        DataFrame
            Laid out as ``cumulative_coefficients``.
        """
        return self._cumulative(times, True)

    def _suprema(self, n_sim: int, rng: Any) -> list[tuple[slice, supremum.Suprema]]:
        """Resample each set of curves that has enough data; return it with its columns."""
        n_sim, rng = count("n_sim", n_sim, 19), generator(rng)
        drawn, start = [], 0
        for curves, x, z in self._coefficient_rows():
            if len(supremum.window(curves)):
                one = supremum.resample(curves, self._units_of(curves.fit), x, z, n_sim, rng)
                drawn.append((slice(start, start + len(x)), one))
            start += len(x)
        return drawn

    def _too_few(self) -> str:
        q = self._fits[0].projection.q
        return (
            "There are too few data for supremum tests or simultaneous bands: they need "
            f"{supremum.LEAST_EVENTS} events while at least "
            f"{supremum.LEAST_AT_RISK * q} subjects are at risk. Use fewer time-varying terms."
        )

    def cumulative_conf_int(
        self,
        times: Any = None,
        alpha: float = 0.05,
        *,
        simultaneous: bool = False,
        n_sim: int = 1000,
        rng: Any = 0,
    ) -> pd.DataFrame:
        """Return pointwise intervals, or simultaneous bands, for the cumulative coefficients.

        Parameters
        ----------
        times : array_like, optional
            By default, the event times.
        alpha : float, default 0.05
            The level is ``1 - alpha``.
        simultaneous : bool, default False
            Return Hall-Wellner bands, each of which holds its whole curve. They are NaN outside
            the span that ``test_effects`` reports, where too few are at risk.
        n_sim, rng
            As for ``test_effects``.

        Returns
        -------
        DataFrame
            Times down the index; under each coefficient, ``lower`` and ``upper``.
        """
        multiple = normal_quantile(alpha)
        values, errors = self.cumulative_coefficients(times), self.cumulative_bse(times)
        if not simultaneous:
            return _interval(values, multiple * errors.to_numpy())
        drawn = self._suprema(n_sim, rng)
        if not drawn:
            raise ValueError(self._too_few())
        return _interval(values, _band(drawn, errors, alpha))

    def test_effects(self, n_sim: int = 1000, *, rng: Any = 0) -> EffectTests:
        """Test each time-varying coefficient for no effect, and for a constant effect.

        The first statistic is the supremum of |A(t)| s / (se(t)^2 + s^2), where s is the last
        standard error; it rejects when the simultaneous band leaves out zero. The second is the
        largest distance of A(t) from the straight line through its ends. Both are taken while
        enough subjects are at risk, and referred to Gaussian multiplier resamples.

        Parameters
        ----------
        n_sim : int, default 1000
            The number of resamples.
        rng : int or numpy.random.Generator, default 0
            The seed. It is fixed by default, so that these tests match the summary's.

        Returns
        -------
        addhaz.stats.EffectTests
        """
        tests = self._effect_tests(n_sim, rng)
        if tests is None:
            raise ValueError(self._too_few())
        return tests

    def _effect_tests(self, n_sim: int, rng: Any) -> EffectTests | None:
        from ..stats import EffectTests

        drawn = self._suprema(n_sim, rng)
        if not drawn:
            return None
        statistic = pd.DataFrame(np.nan, self._curve_names, ["no_effect", "constant_effect"])
        pvalues = statistic.copy()
        for columns, one in drawn:
            statistic.iloc[columns], pvalues.iloc[columns] = one.observed.T, one.pvalues.T
        start, stop = min(one.start for _, one in drawn), max(one.stop for _, one in drawn)
        return EffectTests(statistic, pvalues, n_sim, start, stop)

    def _recorded_tests(self) -> dict[str, Any]:
        """Return the summary's tests as text, resampling the first time only."""
        if "tests" not in self._record:
            tests = self._effect_tests(1000, 0)
            if tests is None:
                self._record["tests"] = {"rows": [], "note": self._too_few()}
            else:
                rows = [
                    [str(name), number(a), pvalue(p), number(b), pvalue(r)]
                    for name, a, p, b, r in tests.summary_frame().itertuples()
                ]
                note = (
                    f"The supremum tests run from time {tests.start:.4g} to {tests.stop:.4g}, with "
                    f"{amount(tests.n_sim)} resamples."
                )
                self._record["tests"] = {"rows": rows, "note": note}
        return self._record["tests"]

    def _tables(self, alpha: float, per: float) -> list[Table]:
        tables, rows = super()._tables(alpha, per), self._recorded_tests()["rows"]
        header = ["", "no effect: sup", "p", "constant effect: sup", "p"]
        return tables + [Table("Time-varying effects", header, rows)] * bool(rows)

    def _notes(self) -> list[str]:
        return [self._recorded_tests()["note"], *super()._notes()]

    def _unit(self, per: float) -> str:
        return f"Constant effects: e{super()._unit(per)[1:]}"

    def _curve(self, term: str) -> str | None:
        """Return the curve that a column, or a term of one column, is called by."""
        block = self.model._sample.blocks["varying"]
        columns = [block.names[j] for j in block.terms.get(term, ())]
        if len(columns) > 1:
            raise ValueError(f"{term!r} has several columns. Name one of {listing(columns)}.")
        return columns[0] if columns else term if term in block.names else None

    def equivalence_test(
        self,
        term: str,
        margin: float,
        *,
        tau: float | None = None,
        alpha: float = 0.05,
        alternative: str = "equivalence",
    ) -> EquivalenceResult:
        from ..stats._equivalence import varying_effect_test

        name = self._curve(term)
        if name is None:
            self._place(term, self.model.exog_names + self.model._sample.blocks["varying"].names)
            return super().equivalence_test(
                term, margin, tau=tau, alpha=alpha, alternative=alternative
            )
        *_, (curves, x, z) = self._coefficient_rows()
        end = check_tau(tau) or curves.end
        if curves.beyond(np.array(end)):
            raise ValueError(
                f"The cumulative coefficient of {name!r} is estimated only up to time "
                f"{curves.end:g}, so nothing can be shown up to tau={end:g}. Use an earlier tau."
            )
        skipped = (
            curves.occupied & ~curves.full & (curves.left < end) & (curves.right > curves.left)
        )
        if skipped.any():
            warn(
                f"The effect of {name!r} is not estimated in parts of the span from "
                f"{curves.left[skipped][0]:g} to {curves.right[skipped][-1]:g}, where rank is "
                "lacking. The test says nothing about them.",
                DataWarning,
            )
        # The curve is straight between grid times, so its bounds peak on either side of one.
        corners = curves.right[curves.right <= end]
        times = np.unique(np.r_[corners, corners * (1 - 100 * TIE_TOLERANCE), end])
        at, row = curves.locate(times), [self._curve_names.index(name) - len(self._curve_names)]
        se = np.sqrt(curves.variances(x[row], z[row], at, self._units_of(curves.fit))[0])
        if not curves.jumps[:, : at.done[-1]].any():
            raise ValueError(f"There are no events by tau={end:g} to test {name!r} with.")
        estimate = curves.values(x[row], z[row], at)[0]
        return varying_effect_test(name, times, estimate, se, margin, alpha, alternative)

    def plot_cumulative(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        alpha: float | None = 0.05,
        bands: bool = True,
        n_sim: int = 1000,
        rng: Any = 0,
        ax: Any = None,
    ) -> Figure:
        """Draw the cumulative coefficients. A straight line means a constant effect.

        Parameters
        ----------
        terms : str or list of str, optional
            The terms or columns to draw, a panel for each column. By default, all.
        alpha : float or None, default 0.05
            The intervals have level ``1 - alpha``; None leaves them out.
        bands : bool, default True
            Add simultaneous bands, where the data allow them.
        n_sim, rng
            As for ``test_effects``.
        ax : matplotlib.axes.Axes or array of them, optional
            Where to draw; one for each panel.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..graphics._curves import coefficient_curves

        known, block = self._curve_names, self._sample.blocks["varying"]
        names = []
        for term in known if terms is None else [terms] if isinstance(terms, str) else terms:
            if term not in known and term not in block.terms:
                raise ValueError(
                    f"{term!r} is not a time-varying term. Use one of {listing(known)}."
                    + nearest(term, known)
                )
            names += [term] if term in known else [block.names[j] for j in block.terms[term]]
        times = self._plot_times()
        times = times[times <= max(curves.end for curves, _, _ in self._coefficient_rows())]
        values, pointwise, band = self.cumulative_coefficients(times), None, None
        if alpha is not None:
            errors = self.cumulative_bse(times)
            pointwise = _interval(values, normal_quantile(alpha) * errors.to_numpy())
            if bands and (drawn := self._suprema(n_sim, rng)):
                band = _interval(values, _band(drawn, errors, alpha))
        level = f"{100 * (1 - (alpha or 0)):g}%"
        return coefficient_curves(values[names], pointwise, band, level, self._time_label, ax)


def _band(
    drawn: list[tuple[slice, supremum.Suprema]], errors: pd.DataFrame, alpha: float
) -> np.ndarray:
    """Return the half-widths of the simultaneous bands, laid out as the standard ``errors``."""
    times, slack = errors.index.to_numpy(), 1 + TIE_TOLERANCE
    out = np.full(errors.shape, np.nan)
    for columns, one in drawn:
        inside = (times * slack >= one.start) & (times <= one.stop * slack)
        multiple = np.quantile(one.resampled[0], 1 - alpha, axis=-1, method="weibull")
        variances = errors.to_numpy()[inside, columns] ** 2
        out[inside, columns] = multiple * supremum.band_shape(variances, one.final)
    return out


def _interval(values: pd.DataFrame, half: np.ndarray) -> pd.DataFrame:
    limits = np.stack([values - half, values + half], axis=-1).reshape(len(values), -1)
    columns = pd.MultiIndex.from_product([values.columns, ["lower", "upper"]])
    return pd.DataFrame(limits, values.index, columns)
