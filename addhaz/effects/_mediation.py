"""Natural direct and indirect effects, in events per person-time."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._base.model import caller_variables
from .._data.columns import factorize, is_numeric, plain, tidy
from .._support.options import listing, one_of, probability
from .._support.warnings import noted
from ._cohort import shown
from ._effects import Effects
from ._first_stage import parse
from ._mediation_paths import Paths, by_products, by_weights
from ._origin import origin_of
from ._stages import Stages

_DRAWS = 100_000


class MediationEffects(Effects):
    """The ``Effects`` that ``mediation`` returns."""

    def summary_frame(self, alpha: float = 0.05, per: float = 1) -> pd.DataFrame:
        """Return the table of effects.

        The proportion's interval and p-value come from joint normal draws of the indirect and
        total effects, the same at every call. Its standard error is from the delta method.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals have level ``1 - alpha``.
        per : float, default 1
            Show excess events per this many units of person-time.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``pvalue``, ``ci_lower`` and ``ci_upper``.
        """
        frame, pair = super().summary_frame(alpha, per), ["indirect", "total"]
        values, vectors = np.linalg.eigh(self.cov_params().loc[pair, pair].to_numpy())
        # The symmetric root, unlike the eigenvectors, has no arbitrary signs.
        root = (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
        noise = np.random.default_rng(0).standard_normal((_DRAWS, 2)) @ root
        indirect, total = (self.params[pair].to_numpy() + np.vstack([noise, -noise])).T
        ratios, tail = indirect / total, probability("alpha", alpha) / 2
        beyond = min(np.count_nonzero(ratios <= 0), np.count_nonzero(ratios >= 0))
        frame.loc["proportion", ["ci_lower", "ci_upper"]] = np.quantile(ratios, [tail, 1 - tail])
        frame.loc["proportion", "pvalue"] = min(1.0, 2 * (beyond + 1) / (len(ratios) + 1))
        return frame


def mediation(
    formula: str,
    data: Any,
    *,
    exposure: str,
    mediators: Any,
    values: Any = None,
    method: str | None = None,
    weights: Any = None,
) -> MediationEffects:
    """Split an exposure's excess risk into what passes through some mediators, and the rest.

    The direct effect changes the exposure while the mediators stay as they would be at its
    reference value. The indirect effect then changes the mediators. The standard errors are
    robust, and allow for the mediators' models and for any ``cluster()``.

    Parameters
    ----------
    formula : str
        An ``AdditiveHazards`` formula with the exposure, the mediators and the confounders. Write
        ``exposure * mediator`` to let them interact.
    data : DataFrame or dict
        A row that is incomplete for any of the formulas is left out of all of them.
    exposure : str
        Its column.
    mediators : str or list of str
        A formula for each, as in ``"m ~ a + c"``. One may depend on those listed before it.
        ``C(m)`` marks a number as categorical.
    values : pair, optional
        The exposure's reference value, and the value compared with it. By default its two levels,
        or its mean and one unit more.
    method : {"product", "weighting"}, optional
        By default, products of coefficients for continuous mediators, and weights for categorical
        ones. Weighting replaces the mediators' terms in ``formula``, which may be left out.
    weights : str, array_like or weights, optional
        Sampling weights for every stage, or what ``sampling_weights`` or ``treatment_weights``
        returns.

    Returns
    -------
    MediationEffects
        The rows ``"direct"``, ``"indirect"``, ``"total"`` and ``"proportion"``. With several
        mediators, a row ``"via m"`` follows for the paths whose first mediator is ``m``.

    References
    ----------
    Lange, T. and Hansen, J. V. (2011). Direct and indirect effects in a survival context.
    Epidemiology 22, 575-581.

    Lange, T., Vansteelandt, S. and Bekaert, M. (2012). A simple unified approach for estimating
    natural direct and indirect effects. American Journal of Epidemiology 176, 190-195.

    Examples
    --------
    In these synthetic data the direct effect is 0.1, and the indirect effect 0.2.

    >>> import numpy as np
    >>> from addhaz.effects import mediation
    >>> rng = np.random.default_rng(1)
    >>> a = rng.binomial(1, 0.5, 20000)
    >>> m = rng.normal(4 + 2 * a)
    >>> data = {"time": rng.exponential(1 / (0.1 + 0.1 * a + 0.1 * m)), "a": a, "m": m}
    >>> found = mediation("Surv(time) ~ a + m", data, exposure="a", mediators=["m ~ a"])
    >>> found.params.round(1).to_dict()
    {'direct': 0.1, 'indirect': 0.2, 'total': 0.3, 'proportion': 0.7}
    """
    one_of("method", method, (None, "product", "weighting"))
    formulas = list(mediators) if isinstance(mediators, list | tuple) else [mediators]
    if not formulas:
        raise ValueError("mediators is empty. Give a formula for each, as in ['m ~ a + c'].")
    parsed = [parse(text, "Each of mediators", "m ~ a + c") for text in formulas]
    sides = [(name, right) for name, _, right in parsed]
    stages = Stages("mediation", formula, data, sides, caller_variables(), weights)
    _check_roles(stages, exposure)
    pair, notes = _values(stages, exposure, values)
    method = method or _method(stages, [marked for _, marked, _ in parsed])
    paths = (by_products if method == "product" else by_weights)(stages, exposure, pair)
    names = [name for name, _ in sides]
    params, influence = _effects(paths, names)
    cov = stages.covariance(influence)

    facts, described = stages.describe(paths.results)
    facts |= {f"Model of {r.name}": r.formula for r in stages.first}
    facts |= {"Exposure": f"{exposure} = {shown(pair[1])} against {shown(pair[0])}"}
    assumed = (
        "The covariates must remove all confounding between the exposure, the mediators and the "
        "outcome, and the exposure must not affect any confounder of a mediator and the outcome."
    )
    if len(names) > 1:
        assumed += " A mediator that affects another must be in that one's formula."
    return MediationEffects(
        f"Mediation, by {'products' if method == 'product' else 'weights'}",
        params,
        cov,
        ["proportion mediated" if name == "proportion" else "excess" for name in params.index],
        origin=origin_of(paths.results),
        facts=facts,
        notes=[*notes, *paths.notes, *_on_proportion(params, cov), assumed, *described],
    )


def _check_roles(stages: Stages, exposure: str) -> None:
    stages.require_term(exposure, "exposure")
    names = [regressors.name for regressors in stages.first]
    for j, regressors in enumerate(stages.first):
        name = regressors.name
        if name == exposure or name in names[:j]:
            raise ValueError(
                f"{name!r} is given twice, among the exposure and the mediators. Give it once."
            )
        stages.refuse_strata(name, "mediator")
        if later := [other for other in names[j:] if other in regressors.columns]:
            raise ValueError(
                f"{regressors.formula!r} uses {listing(later)}, which is listed after it. List the "
                "mediators in their causal order."
            )
        if not {exposure, *names[:j]} & set(regressors.columns):
            raise ValueError(
                f"{regressors.formula!r} lacks the exposure {exposure!r}, so nothing could pass "
                "through this mediator. Add it."
            )


def _values(stages: Stages, exposure: str, values: Any) -> tuple[list[Any], list[str]]:
    """Return the reference value and the one compared with it, and any warning of them."""
    if exposure not in stages.frame.columns:
        raise ValueError(f"The exposure {exposure!r} must be a column of the data.")
    observed = tidy(stages.frame[exposure])
    levels = factorize(observed)[1]
    factors = [f for f in stages.coding.factors.values() if f.expression.columns == [exposure]]
    coded = next((f.levels for f in factors if f.levels and set(f.levels) == set(levels)), None)
    continuous = is_numeric(observed) and len(levels) > 2 and coded is None
    if values is None:
        if continuous:
            mean = float(stages.share @ observed.to_numpy(dtype=float))
            return [mean, mean + 1], []
        if len(levels) > 2:
            raise ValueError(
                f"{exposure!r} has the levels {listing(levels)}. Choose two with values=, the "
                "reference first."
            )
        return _reference_first(stages, exposure, levels), []
    if np.ndim(values) != 1 or len(values) != 2 or len(set(values)) != 2:
        raise ValueError(f"values must be two different values of {exposure!r}, not {values!r}.")
    pair = [plain(value) for value in values]
    if not continuous:
        if unknown := [value for value in pair if value not in levels]:
            raise ValueError(
                f"{exposure!r} is never {listing(unknown)}. Choose values among {listing(levels)}."
            )
        return [levels[levels.index(value)] for value in pair], []
    if any(isinstance(value, str) or not np.isfinite(value) for value in pair):
        raise ValueError(f"{exposure!r} is a number, so values cannot be {listing(pair)}.")
    if levels[0] <= min(pair) and max(pair) <= levels[-1]:
        return pair, []
    return pair, noted(
        f"{exposure!r} runs from {levels[0]:g} to {levels[-1]:g} in the data, so the effects at "
        f"{listing(pair)} are extrapolations. Choose values within that range."
    )


def _reference_first(stages: Stages, exposure: str, levels: list[Any]) -> list[Any]:
    """Follow the outcome's formula, if it makes the second level its reference."""
    for key, matrix in (pair for product in stages.coding.blocks["exog"] for pair in product):
        own = stages.coding.factors[key]
        if (
            matrix is not None
            and own.expression.columns == [exposure]
            and {*own.levels} == {*levels}
        ):
            return [own.levels[k] for k in np.argsort(matrix.any(axis=1), kind="stable")]
    return levels


def _method(stages: Stages, marked: list[bool]) -> str:
    factors = [f for f in stages.coding.factors.values() if f.levels is not None]
    coded = {
        f.expression.columns[0]
        for f in factors
        if len(f.expression.columns) == 1
        and f.expression.columns[0] in stages.frame.columns
        and len(f.levels) == stages.frame[f.expression.columns[0]].nunique()
    }
    kinds = {
        r.name: mark or r.name in coded or r.is_categorical()
        for r, mark in zip(stages.first, marked, strict=True)
    }
    if len(set(kinds.values())) > 1:
        raise ValueError(
            f"Among the mediators, {listing(n for n in kinds if kinds[n])} is categorical and "
            f"{listing(n for n in kinds if not kinds[n])} is continuous. Group the continuous ones "
            "in new columns; or, if the others are coded 0/1, pass method='product'."
        )
    return "weighting" if all(kinds.values()) else "product"


def _effects(paths: Paths, names: list[str]) -> tuple[pd.Series, np.ndarray]:
    """Return the rows of the table, and the influences on them."""
    each = np.eye(len(names) + 1)
    indirect, total = each[1:].sum(axis=0), each.sum(axis=0)
    whole = total @ paths.estimates or np.nan
    proportion = indirect @ paths.estimates / whole
    lines = {"direct": each[0], "indirect": indirect, "total": total}
    lines["proportion"] = (indirect - proportion * total) / whole
    if len(names) > 1:
        lines |= {f"via {name}": line for name, line in zip(names, each[1:], strict=True)}
    gradient = np.array(list(lines.values()))
    params = pd.Series(gradient @ paths.estimates, list(lines))
    params["proportion"] = proportion
    return params, paths.influence @ gradient.T


def _on_proportion(params: pd.Series, cov: np.ndarray) -> list[str]:
    if not params["total"] ** 2 > 4 * cov[2, 2]:
        return ["The total effect may be zero, so the proportion mediated means little."]
    if params["direct"] * params["indirect"] < 0:
        return [
            "The direct and indirect effects have opposite signs, so the proportion is not a share."
        ]
    return []
