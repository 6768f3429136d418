"""The results of ``PartlyAalen``: cumulative coefficients, their bands and their tests."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._data.new_rows import check_tau, prediction_times
from ..._engines.least_squares import supremum
from ..._engines.least_squares.curves import Curves
from ..._inference.effect_tests import EffectTests
from ..._inference.equivalence import EquivalenceResult, varying_effect_test
from ..._inference.prediction import normal_quantile
from ..._output.plots.curves import coefficient_curves
from ..._output.summary import Table, amount, number, pvalue
from ..._support.options import TIE_TOLERANCE, count, listing, nearest
from ..._support.parallel import generator
from ..._support.warnings import DataWarning, warn
from ._results import LeastSquaresResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PartlyAalenResults(LeastSquaresResults):
    """A fitted ``PartlyAalen`` model. ``params`` holds the constant effects only."""

    _title = "Partly Aalen additive hazards regression"

    @property
    def bandwidth(self) -> float | None:
        """The smoother's bandwidth, or None for an unweighted fit."""
        return self._record.bandwidth

    @property
    def _curve_names(self) -> list[str]:
        sample = self._curves.sample
        intercepts = [f"Intercept[{label}]" for label in sample.strata_labels] or ["Intercept"]
        return intercepts + sample.blocks["varying"].names

    def _coefficient_rows(self) -> Iterator[tuple[Curves, np.ndarray, np.ndarray]]:
        """Yield curves, with the standardised x and z that pick out each of their coefficients."""
        fit = self._curves.solved[0]
        x = np.eye(1 + len(self._curves.sample.blocks["varying"].names))
        parts: list[tuple[int | None, np.ndarray]] = [(0, x)]
        if self._curves.sample.strata is not None:
            parts = [(s, x[:1]) for s in range(len(self._curves.sample.strata_levels))]
            parts += [(None, x[1:])] * (len(x) > 1)
        for stratum, rows in parts:
            curves = Curves(fit, stratum)
            yield curves, *curves.standardise(rows, np.zeros((len(rows), fit.projection.p)))

    def _cumulative(self, times: Any, standard_errors: bool) -> pd.DataFrame:
        projection = self._curves.solved[0].projection
        end = projection.grid.right[projection.full].max() * (1 + TIE_TOLERANCE)
        asked = (
            self._curves.event_times()
            if times is None
            else prediction_times(times, sample=self._curves.sample)
        )
        if times is None:
            asked = asked[asked <= end]
        elif ((asked > end) & (asked <= projection.grid.tau)).any():
            warn(
                f"The cumulative coefficients stop at time {end:g}, where rank is lost. Later "
                "values repeat the last one, and estimate nothing after it.",
                DataWarning,
            )
        in_order = (asked[1:] > asked[:-1]).all()
        times, place = (asked, slice(None)) if in_order else np.unique(asked, return_inverse=True)
        parts = []
        for curves, x, z in self._coefficient_rows():
            at = curves.locate(times)
            if standard_errors:
                values = curves.variances(x, z, at, self._curves.units_of(curves.fit))
                np.sqrt(values, out=values)
            else:
                values = curves.values(x, z, at)
            last = curves.right.max(initial=-np.inf, where=curves.occupied)
            values[:, times * (1 - TIE_TOLERANCE) > last] = np.nan
            parts.append(values)
        index = pd.Index(asked, name="time")
        table = np.vstack(parts) if len(parts) > 1 else parts[0]
        if standard_errors:
            table[self._curves.lone_strata] = np.nan
        return pd.DataFrame(table.T[place], index, self._curve_names, copy=False)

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
            if start not in self._curves.lone_strata and len(supremum.window(curves)):
                one = supremum.resample(curves, self._curves.units_of(curves.fit), x, z, n_sim, rng)
                drawn.append((slice(start, start + len(x)), one))
            start += len(x)
        return drawn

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
                    f"{amount(tests.n_sim)} resamples."
                )
                self._record.tests = {"rows": rows, "note": note}
        return self._record.tests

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
        name = self._curve(term)
        if name is None:
            self._place(term, self.model.exog_names + self.model._sample.blocks["varying"].names)
            return super().equivalence_test(
                term, margin, tau=tau, alpha=alpha, alternative=alternative
            )
        *_, (curves, x, z) = self._coefficient_rows()
        end = check_tau(tau, self._curves.sample) or curves.end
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
        se = np.sqrt(curves.variances(x[row], z[row], at, self._curves.units_of(curves.fit))[0])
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
        known, block = self._curve_names, self._curves.sample.blocks["varying"]
        names = []
        for term in known if terms is None else [terms] if isinstance(terms, str) else terms:
            if term not in known and term not in block.terms:
                raise ValueError(
                    f"{term!r} is not a time-varying term. Use one of {listing(known)}."
                    + nearest(term, known)
                )
            names += [term] if term in known else [block.names[j] for j in block.terms[term]]
        times = self._curves.plot_times()
        times = times[times <= max(curves.end for curves, _, _ in self._coefficient_rows())]
        values, pointwise, band = self.cumulative_coefficients(times), None, None
        if alpha is not None:
            errors = self.cumulative_bse(times)
            pointwise = _interval(values, normal_quantile(alpha) * errors.to_numpy())
            if bands and (drawn := self._suprema(n_sim, rng)):
                band = _interval(values, _band(drawn, errors, alpha))
        level = f"{100 * (1 - (alpha or 0)):g}%"
        return coefficient_curves(
            values[names], pointwise, band, level, self._curves.time_label, ax
        )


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
