"""What all results of the likelihood engine offer, with one transition or several."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
import pandas as pd

from ..._base.nesting import spans
from ..._base.rows import strata_of
from ..._output.summary import Table, baseline_table
from ..._support.options import one_of
from ._curves import TransitionCurves
from ._likelihood import ROLES


class _HasTransitions(Protocol):
    @property
    def _curves(self) -> TransitionCurves: ...


def _of_baselines(curves: TransitionCurves, values: np.ndarray) -> pd.Series:
    main = len(curves.record.params)
    return pd.Series(values[main:], curves.record.names[main:], copy=True)


def baseline_params(self: _HasTransitions) -> pd.Series:
    """Parameters of the baselines; a Weibull cumulative hazard is ``(t / scale) ** shape``.

    They describe covariates of 0 or, if no float can hold that, those that the summary names.
    """
    return _of_baselines(self._curves, self._curves.fitted.params)


def baseline_bse(self: _HasTransitions) -> pd.Series:
    """The standard errors of ``baseline_params``."""  # noqa: D401 (a property)
    return _of_baselines(self._curves, np.sqrt(np.diag(self._curves.fitted.cov)))


def predict(self: _HasTransitions, newdata: Any = None, part: str | None = None) -> Any:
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
    curves = self._curves
    if part is None:
        ratios = any(p.scale == "log hazard ratio" for p in curves.model._parameters)
        part = "prop" if ratios and not curves.has_excess else "additive"
    one_of("part", part, list(ROLES))
    rows = curves.new_rows(newdata, None, need_strata=False)
    return curves.by_outcome(rows.spread(curves.linear_predictor(rows, part)), rows.index)


def baseline_tables(results: _HasTransitions) -> list[Table]:
    """Return the table of the baselines, unless they are splines, whose parameters say little."""
    kind = results._curves.model.baseline
    if kind == "spline":
        return []
    title = "events per unit of person-time"
    title = "cumulative hazard (t / scale) ** shape" if kind == "weibull" else title
    return [baseline_table(title, baseline_params(results), baseline_bse(results))]


def obstacle(general: _HasTransitions, restricted: _HasTransitions) -> str | None:
    """Say what keeps one fit from being a special case of the other."""
    found = _why_not_nested(general._curves, restricted._curves)
    return found and f"{found}. Otherwise compare their aic"


def _baseline_within(wide: Any, narrow: Any) -> bool:
    if narrow.size == 1 or narrow.kind == wide.kind == "weibull":
        return True
    if "weibull" in (narrow.kind, wide.kind):
        return False
    if not narrow.knots:
        return narrow.degree <= wide.degree
    return narrow.degree == wide.degree and set(narrow.knots) <= set(wide.knots)


def _why_not_nested(larger: TransitionCurves, smaller: TransitionCurves) -> str | None:
    general, wide = larger.model, larger.fitted.layout
    restricted, narrow = smaller.model, smaller.fitted.layout
    if restricted._has_frailty and not general._has_frailty:
        return "only the restricted one has a frailty"
    if restricted._has_frailty and wide.frailty != narrow.frailty:
        return "their frailties have different distributions"
    if len(narrow.blocks) > len(wide.blocks):
        return "the restricted one has more transitions"
    for option in ("clock", "same_day_gap", "early_end"):
        if general._options.get(option) != restricted._options.get(option):
            return f"they differ in {option}"
    strata = [strata_of(larger.sample), strata_of(smaller.sample)]
    pairs = np.unique(strata, axis=1)
    if len(set(pairs[0])) < pairs.shape[1]:
        return "the restricted one has strata that the general one lacks"
    for name, block in wide.blocks.items():
        # The restricted illness-death model has one hazard for both kinds of death.
        match = name if name in narrow.blocks else "death"
        own = narrow.blocks[match].baselines
        where = f" of {name!r}" * (len(wide.blocks) > 1)
        if not all(_baseline_within(block.baselines[i], own[j]) for i, j in pairs.T):
            return f"the baseline{where} differs in kind or knots; give both the same knots="
        large, small = general._training_design(name), restricted._training_design(match)
        # A constant added to the hazard stays within the model only if the baseline can take it.
        absorbs = block.baselines[0].kind != "weibull" and not large["prop"].shape[1]
        if not (
            spans(large["additive"], small["additive"], strata[0] if absorbs else None)
            and spans(large["prop"], small["prop"], strata[0])
        ):
            return f"the restricted one has terms{where} that the general one lacks"
    return None
