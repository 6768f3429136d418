"""What the results of the likelihood engine share: the likelihood, baselines and summary."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._base import nesting
from ..._base.maximum import MaximumResults
from ..._engines import likelihood as engine
from ..._formula import NewRows
from ..._inference.hypothesis import HypothesisTest
from ..._inference.prediction import Request
from ..._output.summary import Table, amount, coefficient_table, number, ratio_table
from ..._support.options import one_of
from ..._support.warnings import NegativeHazardWarning, warn
from ._likelihood import ROLES, LikelihoodModel


class LikelihoodResults(MaximumResults):
    """Results of maximum likelihood."""

    model: LikelihoodModel

    def __init__(
        self, model: LikelihoodModel, record: dict[str, Any], fit: engine.Fit | None = None
    ) -> None:
        super().__init__(model, record)
        if fit is not None:
            self.__dict__.update(_fit=fit, _transitions=fit.transitions)

    @cached_property
    def _fitted(self) -> engine.FittedModel:
        return engine.FittedModel.from_dict(self._record["fitted"])

    @cached_property
    def _transitions(self) -> Sequence[engine.Transition]:
        # Reading the sample refuses results whose data were removed.
        _ = self._sample
        # The default knots may differ from those that saved results were fitted with.
        blocks = self._fitted.layout.blocks
        return [
            dataclasses.replace(transition, baselines=blocks[transition.name].baselines)
            for transition in self.model._transitions()[0]
        ]

    @cached_property
    def _fit(self) -> engine.Fit:
        """The engine's fit, which loaded results find again from their estimates."""
        return self.model._maximise(self._transitions, self._fitted.params, 200)

    @property
    def _n_params(self) -> int:
        return self._fitted.layout.size

    def _of_baselines(self, values: np.ndarray) -> pd.Series:
        main = self._fitted.layout.n_main
        return pd.Series(values[main:], self._record["names"][main:], copy=True)

    @property
    def baseline_params(self) -> pd.Series:
        """The baselines' parameters; a Weibull cumulative hazard is ``(t / scale) ** shape``.

        They describe covariates of 0 or, if no float can hold that, those that the summary names.
        """
        return self._of_baselines(self._fitted.params)

    @property
    def baseline_bse(self) -> pd.Series:
        """The standard errors of ``baseline_params``."""
        return self._of_baselines(np.sqrt(np.diag(self._fitted.cov)))

    def _roles(self) -> np.ndarray:
        layout = self._fitted.layout
        return np.array([p.role for p in layout.parameters[: layout.n_main]], dtype=str)

    def _is_rate(self) -> np.ndarray:
        return self._roles() == "additive"

    def compare_lr_test(self, restricted: LikelihoodResults) -> HypothesisTest:
        """Test a nested model against this one by the likelihood ratio.

        If only this model has a frailty, the reference is an equal mixture of chi-squares with
        ``df - 1`` and ``df`` degrees of freedom. With spline or piecewise baselines that rejects
        too often, so the statistic is first reduced as it is for theta's entry in ``pvalues``.

        Parameters
        ----------
        restricted : results
            A fit, to the same rows, of a special case of this model. Anything else is refused.

        Returns
        -------
        HypothesisTest
        """
        if not isinstance(restricted, LikelihoodResults):
            raise ValueError("restricted must be the results of a model with the same likelihood.")
        nesting.require_same_rows(self._sample, restricted._sample)
        if not (self.converged and restricted.converged):
            raise ValueError("One of the two fits did not converge, so they cannot be compared.")
        wide, narrow = self._fitted.layout, restricted._fitted.layout
        df = wide.size - narrow.size
        if df < 1:
            raise ValueError(
                "restricted must have fewer parameters: call general.compare_lr_test(restricted)."
            )
        obstacle = nesting.why_not_nested(self.model, wide, restricted.model, narrow)
        if obstacle:
            raise ValueError(f"The models are not nested: {obstacle}. Otherwise compare their aic.")
        statistic = 2 * (self.llf - restricted.llf)
        if statistic < -1e-5:
            raise ValueError(
                "The restricted model has the higher likelihood, so the general fit is only a "
                "local maximum or is held by its constraints. Refit it with start_params."
            )
        statistic = max(statistic, 0.0)
        p, distribution = special.chdtrc(df, statistic), f"chi-square, {df} df"
        if self.model._has_frailty and not restricted.model._has_frailty:
            shift = engine.root_shift(self._fit)
            less = max(np.sqrt(statistic) - shift, 0.0) ** 2
            fewer = special.chdtrc(df - 1, less) if df > 1 else less < 1e-9
            p = (special.chdtrc(df, less) + fewer) / 2
            distribution = f"equal mixture of chi-squares, {df - 1} and {df} df{shifted(shift)}"
        return HypothesisTest(
            "Likelihood-ratio test of the restricted model", statistic, float(p), df, distribution
        )

    def _event_times(self) -> np.ndarray:
        return np.unique(np.concatenate([t.stop[t.event] for t in self._transitions]))

    def _plot_times(self) -> np.ndarray:
        return np.linspace(0, max(t.stop.max() for t in self._transitions), 201)

    def _tabulate(
        self,
        request: Request,
        transition: str,
        curve: Callable[..., engine.Estimate],
        with_variance: bool,
        **options: Any,
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Return one of the engine's curves for a transition, stratum by stratum."""
        rows = request.rows
        design = self.model._design(transition, rows.blocks)
        values = np.empty((len(rows.strata), len(request.times)))
        variances = np.empty_like(values) if with_variance else None
        for stratum in np.unique(rows.strata):
            chosen = rows.strata == stratum
            hazards = self._fitted.transition(
                transition, design["additive"][chosen], design["prop"][chosen], int(stratum)
            )
            estimate = curve(self._fitted, hazards, request.times, se=with_variance, **options)
            values[chosen] = estimate.value.T
            if variances is None or estimate.se is None:
                continue
            errors, held = estimate.se, hazards.may_be_negative
            if options.get("monotone") and held.any():
                # A curve held at its start would have no error at all, so take the raw curve's.
                raw = {**options, "monotone": False}
                errors[:, held] = curve(self._fitted, hazards.take(held), request.times, **raw).se
            variances[chosen] = errors.T**2
        return values, variances

    def _hazard_of(
        self, request: Request, transition: str, with_variance: bool, quiet: bool = False
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Return a transition's hazard at frailty 1, with a warning if it is negative."""
        values, variances = self._tabulate(request, transition, _hazard, with_variance)
        if (values < 0).any() and not quiet:
            times = request.times[(values < 0).any(axis=0)]
            warn(
                f"The predicted hazard is negative at some times from {times[0]:.4g} to "
                f"{times[-1]:.4g}: the model does not hold there.",
                NegativeHazardWarning,
            )
        return values, variances

    def predict(self, newdata: Any = None, part: str | None = None) -> Any:
        """Return a linear predictor.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            By default, the rows used in the fit.
        part : {"additive", "prop"}, optional
            The excess hazard, or the log hazard ratio. By default the first, unless the model
            has only multiplicative terms.

        Returns
        -------
        Series or DataFrame
            With several transitions, a column for each. NaN for a row with a missing covariate.
        """
        if part is None:
            part = (
                "prop"
                if "prop" in self._roles() and "additive" not in self._roles()
                else "additive"
            )
        one_of("part", part, list(ROLES))
        rows: NewRows = self._new_rows(newdata, None, need_strata=False)
        values = [
            self.model._design(name, rows.blocks)[part] @ self._fitted.params[getattr(block, part)]
            for name, block in self._fitted.layout.blocks.items()
        ]
        return self._by_transition(rows.spread(np.array(values)), rows.index)

    def _by_transition(self, values: np.ndarray, index: pd.Index) -> Any:
        names = list(self.model._transition_names)
        return (
            pd.DataFrame(values.T, index, names) if len(names) > 1 else pd.Series(values[0], index)
        )

    def _expected(self) -> np.ndarray:
        """Return (transitions, rows) cumulative hazards over the time at risk."""
        self._warn_unless_converged()
        out = np.array([engine.row_cumulative_hazards(self._fitted, t) for t in self._transitions])
        if self.model._has_frailty:
            out *= engine.posterior_frailty(self._fitted, self._transitions).mean
        return out

    @property
    def martingale_residuals(self) -> Any:
        """Each row's observed less expected events; with several transitions, a column for each."""
        observed = np.array([t.event for t in self._transitions])
        return self._by_transition(observed - self._expected(), self._sample.index)

    @property
    def cox_snell_residuals(self) -> Any:
        """Each row's fitted cumulative hazard over its time at risk, at its posterior frailty."""
        return self._by_transition(self._expected(), self._sample.index)

    @property
    def dfbeta(self) -> pd.DataFrame:
        """To first order, the estimates less those without the row (or one copy of it)."""
        if not self.converged:
            raise ValueError("The fit did not converge, so it has no dfbeta. See its summary.")
        values = self._fit.influences()[:, : len(self._names)]
        weights = self._sample.weights
        return pd.DataFrame(
            values if weights is None else values * weights[:, None],
            self._sample.index,
            self._names,
        )

    def _tables(self, alpha: float, per: float) -> list[Table]:
        frame, tables = self.summary_frame(alpha, per), []
        blocks = self._fitted.layout.blocks
        for name, block in blocks.items():
            lead = f"{name} ({amount(self._record['events'][name])} events): " * (len(blocks) > 1)
            for part, layout, title in (
                (block.additive, coefficient_table, self._unit(per)),
                (block.prop, ratio_table, "Log hazard ratios, and hazard ratios"),
            ):
                if part.stop > part.start:
                    title = lead + title[0].lower() + title[1:] if lead else title
                    tables.append(layout(title, frame.iloc[part], alpha))
        bare = [
            [n, amount(self._record["events"][n])]
            for n, b in blocks.items()
            if b.prop.stop == b.additive.start
        ]
        if bare and len(blocks) > 1:
            tables.append(Table("Transitions without covariates", ["", "events"], bare))
        if self.model.baseline != "spline":
            weibull = self.model.baseline == "weibull"
            title = "Baseline: " + (
                "cumulative hazard (t / scale) ** shape"
                if weibull
                else "events per unit of person-time"
            )
            errors = self.baseline_bse
            rows = [
                [str(n), number(v), number(e)]
                for (n, v), e in zip(self.baseline_params.items(), errors, strict=True)
            ]
            tables.append(Table(title, ["", "estimate", "std err"], rows))
        return tables


def shifted(shift: float) -> str:
    """Return what a test's distribution adds about ``engine.root_shift``."""
    return f", after taking {shift:.2f} off its root" if shift else ""


def hazard_limits(value: np.ndarray, se: np.ndarray, z: float) -> tuple[np.ndarray, np.ndarray]:
    """Return symmetric limits, cut at 0 unless the hazard itself is negative."""
    lower = value - z * se
    return np.where(value < 0, lower, np.maximum(lower, 0.0)), value + z * se


def _hazard(
    model: engine.FittedModel, hazards: Any, times: np.ndarray, *, se: bool
) -> engine.Estimate:
    """Return the engine's hazard, but 0 where one held at zero has rounded to just below it."""
    estimate = engine.hazard(model, hazards, times, se=se)
    for row in np.flatnonzero((estimate.value < 0).any(axis=0)).tolist():
        rounded = estimate.value[:, row] < 0
        for start, end in hazards.negative_spans(row):
            rounded &= (times < start) | (times > end)
        estimate.value[rounded, row] = 0.0
    return estimate
