"""The results of ``PartlyAalen``: cumulative coefficients, their bands and their tests."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._base.term_labels import readable
from ..._data.new_rows import check_tau
from ..._engines.least_squares import supremum
from ..._inference.effect_tests import EffectTests
from ..._inference.equivalence import EquivalenceResult, varying_effect_test
from ..._inference.prediction import normal_quantile
from ..._output.plots.axes import outcome_title
from ..._output.plots.curves import coefficient_curves
from ..._output.summary import Table, amount, number, pvalue
from ..._support.options import TIE_TOLERANCE, listing, nearest
from ._partly_aalen_curves import PartlyAalenCurves
from ._results import LeastSquaresResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CumulativeResults(LeastSquaresResults):
    """Results that have cumulative coefficients."""

    _curves: PartlyAalenCurves
    _curves_type = PartlyAalenCurves

    def cumulative_coefficients(self, times: Any = None) -> pd.DataFrame:
        """Return the cumulative coefficients, whose slopes are the excess hazards.

        A coefficient is NaN, with a warning, from the first span in which those at risk cannot
        determine it, as when one of the levels that it compares is absent. The others go on.

        Parameters
        ----------
        times : array_like, optional
            By default, the event times, less the last few if rank is lost there.

        Returns
        -------
        DataFrame
            Times down the index; ``Intercept``, the baseline, then each time-varying column.
            NaN past the end of follow-up.
        """
        return self._curves.tabulate(times, False)[0]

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
        return self._curves.tabulate(times, True)[0]

    def _too_few(self) -> str:
        q = self._curves.solved[0].projection.q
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
        values, errors = self._curves.tabulate(times, False, True)
        if not simultaneous:
            return _interval(values, multiple * errors.to_numpy())
        drawn = self._curves.suprema(n_sim, rng, bands=True)
        if not drawn and not self._curves.lost:
            raise ValueError(self._too_few())
        return _interval(values, _band(drawn, errors, alpha))

    def test_effects(self, n_sim: int = 1000, *, rng: Any = 0) -> EffectTests:
        """Test each time-varying coefficient for no effect, and for a constant effect.

        The first statistic is the supremum of |A(t)| s / (se(t)^2 + s^2), where s is the last
        standard error; it rejects when the simultaneous band leaves out zero. The second is the
        largest distance of A(t) from the straight line through its ends. Both are taken while
        enough subjects are at risk, and referred to Gaussian multiplier resamples. Where rank is
        lost, A(t) sums the steps that can be estimated.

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
        drawn = self._curves.suprema(n_sim, rng, bands=False)
        if not drawn:
            return None
        statistic = pd.DataFrame(np.nan, self._curves.names, ["no_effect", "constant_effect"])
        pvalues = statistic.copy()
        for columns, one in drawn:
            statistic.iloc[columns], pvalues.iloc[columns] = one.observed.T, one.pvalues.T
        start, stop = min(one.start for _, one in drawn), max(one.stop for _, one in drawn)
        return EffectTests(statistic, pvalues, n_sim, start, stop)

    def _recorded_tests(self) -> dict[str, Any]:
        """Return what the summary says of the curves, resampling the first time only."""
        if self._record.tests is None:
            tests = self._effect_tests(1000, 0)
            if tests is None:
                self._record.tests = {"rows": [], "note": self._too_few()}
            else:
                rows = [
                    [str(name), number(a), pvalue(p), number(b), pvalue(r)]
                    for name, a, p, b, r in tests.summary_frame().itertuples()
                ]
                note = (
                    f"The supremum tests run from time {tests.start:.4g} to {tests.stop:.4g}, with "
                    f"{amount(tests.n_sim)} resamples. {self._curves.unequal_weights()}"
                ).strip()
                self._record.tests = {"rows": rows, "note": note}
            self._record.tests["rank_notes"] = self._curves.rank_notes()
        return self._record.tests

    def _tables(self, alpha: float, per: float) -> list[Table]:
        tables, rows = super()._tables(alpha, per), self._recorded_tests()["rows"]
        header = ["", "no effect: sup", "p", "constant effect: sup", "p"]
        return tables + [Table("Time-varying effects", header, rows)] * bool(rows)

    def _notes(self) -> list[str]:
        recorded = self._recorded_tests()
        return [recorded["note"], *recorded.get("rank_notes", []), *super()._notes()]

    def plot_cumulative(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        alpha: float | None = 0.05,
        bands: bool = True,
        n_sim: int = 1000,
        rng: Any = 0,
        xlabel: str | None = None,
        time_unit: str | None = None,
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
        xlabel : str, optional
            The label of the axis of time. By default, the time column's name or "Time".
        time_unit : str, optional
            Its unit, such as ``"year"``, which is added to the label. It converts nothing.

        Returns
        -------
        matplotlib.figure.Figure
        """
        known, block = self._curves.names, self._curves.sample.blocks["varying"]
        names = []
        for term in known if terms is None else [terms] if isinstance(terms, str) else terms:
            if term not in known and term not in block.terms:
                raise ValueError(
                    f"{term!r} is not a time-varying term. Use one of {listing(known)}."
                    + nearest(term, known)
                )
            names += [term] if term in known else [block.names[j] for j in block.terms[term]]
        times = self._curves.plot_times()
        times, pointwise, band = times[times <= self._curves.horizon], None, None
        if alpha is None:
            (values,) = self._curves.tabulate(times, False, names=names)
        else:
            values, errors = self._curves.tabulate(times, False, True, names=names)
            pointwise = _interval(values, normal_quantile(alpha) * errors.to_numpy())
            if bands and (drawn := self._curves.suprema(n_sim, rng, bands=True)):
                band = _interval(values, _band(drawn, errors, alpha))
        level = f"{100 * (1 - (alpha or 0)):g}%"
        time, titles = self._curves.time_axis(xlabel, time_unit), [readable(n, {}) for n in names]
        if (cause := self.model._outcomes[0]) is not None:
            titles = [f"{outcome_title(cause)}, {title}" for title in titles]
        return coefficient_curves(values[names], pointwise, band, titles, level, time, ax)


class PartlyAalenResults(CumulativeResults):
    """A fitted ``PartlyAalen`` model. ``params`` holds the constant effects only."""

    _title = "Partly Aalen additive hazards regression"

    @property
    def bandwidth(self) -> float | None:
        """The smoother's bandwidth, or None for an unweighted fit."""
        return self._record.bandwidth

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
        name = self._curve(term)
        if name is None:
            self._place(term, self.model.exog_names + self.model._sample.blocks["varying"].names)
            return super().equivalence_test(
                term, margin, tau=tau, alpha=alpha, alternative=alternative
            )
        curve = next(c for c in self._curves.coefficients() if c.name == name)
        curves, x, tau = curve.curves, curve.x[None], check_tau(tau, self._curves.sample)
        end, z = tau or min(curve.until, self._curves.horizon), np.zeros((1, len(self.params)))
        if curves.resumption(curve.x) is None:
            if end * (1 - TIE_TOLERANCE) > curve.until:
                raise ValueError(
                    f"The cumulative coefficient of {name!r} is estimated only up to time "
                    f"{curve.until:g}, so nothing can be shown up to tau={end:g}. Use an earlier "
                    "tau."
                )
        elif curve.until < (self._curves.horizon if tau is None else end * (1 - TIE_TOLERANCE)):
            self._curves.warn_of_loss(f"The cumulative coefficient of {name!r}", curve)
            end = end if curves.events[curves.right <= end].any() else tau or self._curves.horizon
        # The curve is straight between grid times, so its bounds peak on either side of one.
        corners = curves.right[curves.right <= end]
        times = np.unique(np.r_[corners, corners * (1 - 100 * TIE_TOLERANCE), end])
        at = curves.locate(times)
        if not curves.jumps[:, : at.done[-1]].any():
            raise ValueError(f"There are no events by tau={end:g} to test {name!r} with.")
        se = np.sqrt(curves.variances(x, z, at, self._curves.units_of(curves.fit))[0])
        estimate = curves.values(x, z, at)[0]
        test = varying_effect_test(name, times, estimate, se, margin, alpha, alternative)
        return replace(test, statistic=np.nan, pvalue=np.nan) if np.isnan(estimate[-1]) else test


def _band(
    drawn: list[tuple[np.ndarray, supremum.Suprema]], errors: pd.DataFrame, alpha: float
) -> np.ndarray:
    """Return the half-widths of the simultaneous bands, laid out as the standard ``errors``."""
    times, slack = errors.index.to_numpy(), 1 + TIE_TOLERANCE
    out = np.full(errors.shape, np.nan)
    for columns, one in drawn:
        inside = (times * slack >= one.start) & (times <= one.stop * slack)
        multiple = np.quantile(one.resampled[0], 1 - alpha, axis=-1, method="weibull")
        cells = np.ix_(inside, columns)
        out[cells] = multiple * supremum.band_shape(errors.to_numpy()[cells] ** 2, one.final)
    return out


def _interval(values: pd.DataFrame, half: np.ndarray) -> pd.DataFrame:
    limits = np.stack([values - half, values + half], axis=-1).reshape(len(values), -1)
    columns = pd.MultiIndex.from_product([values.columns, ["lower", "upper"]])
    return pd.DataFrame(limits, values.index, columns)
