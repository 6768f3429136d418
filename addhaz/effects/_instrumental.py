"""Instrumental variables: two-stage fits of the additive hazards model."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._base.model import caller_variables
from .._base.protocol import curves_of
from .._base.rows import mass_of
from .._data.sample import Block
from .._engines.least_squares.stages import covariate_derivative
from .._inference.stages import through_stage
from .._output.summary import Table, number
from .._support.options import listing, one_of
from .._support.warnings import noted
from ._effects import Effects
from ._first_stage import LinearStage, Regressors, parse
from ._linear import chi_square
from ._origin import origin_of
from ._stages import Stages, require_linear, variables_by_column

# Staiger and Stock's (1997) rule.
_WEAK = 10
# Up to this risk, few enough leave for a first stage of two values to hold among the rest.
_RARE = 0.2
# The instruments change the spread if they explain this share of it, with a p-value below chance.
_SPREAD, _CHANCE = 0.01, 1e-4


class InstrumentalEffects(Effects):
    """The ``Effects`` that ``instrumental`` returns.

    Attributes
    ----------
    strength : Series
        The instruments' ``F`` in the first stage; their ``robust_F``, which allows for unequal
        variances, weights and clusters; its ``df``; and their ``partial_r2``.
    """

    strength: pd.Series

    def _with_details(self, tables: list[Table]) -> list[Table]:
        f, robust, df, share = self.strength
        row = [self.facts["Instruments"], number(f), number(robust), f"{df:.0f}", number(share)]
        header = ["", "F", "robust F", "df", "partial R2"]
        return [*tables, Table("Strength of the instruments", header, [row])]


def instrumental(
    formula: str, data: Any, *, first_stage: str, method: str = "residual", weights: Any = None
) -> InstrumentalEffects:
    """Estimate the excess risk of a confounded exposure by instrumental variables.

    The exposure is regressed on the instruments and covariates by least squares, also if it takes
    two values. The standard errors allow for that first stage. An F below 10 gives a warning.

    Parameters
    ----------
    formula : str
        An ``AdditiveHazards`` formula with the exposure and the covariates, but no instrument.
    data : DataFrame or dict
        A row that is incomplete for either stage is left out of both.
    first_stage : str
        ``"exposure ~ instruments + covariates"``. Whatever ``formula`` lacks is an instrument.
    method : {"residual", "fitted"}
        Add the first stage's residual to the hazard, or put its fitted value in the place of the
        exposure. The second needs censoring that does not depend on the exposure. If that takes
        two values, both need rare events, though the second's test of no effect does not.
    weights : str, array_like or weights, optional
        Sampling weights for both stages, or what ``sampling_weights`` returns.

    Returns
    -------
    InstrumentalEffects
        A row for each term. The row ``"residual"`` tests for confounding.

    References
    ----------
    Tchetgen Tchetgen, E. J., Walter, S., Vansteelandt, S., Martinussen, T. and Glymour, M. (2015).
    Instrumental variable estimation in a survival context. Epidemiology 26, 402-410.

    Examples
    --------
    In these synthetic data ``u`` is not observed, and the true excess risk is 0.1.

    >>> import numpy as np
    >>> from addhaz.effects import instrumental
    >>> rng = np.random.default_rng(1)
    >>> gene, u = rng.binomial(2, 0.4, 5000), rng.uniform(0, 2, 5000)
    >>> x = gene + u + rng.uniform(0, 1, 5000)
    >>> data = {"time": rng.exponential(1 / (0.2 + 0.1 * x + 0.3 * u)), "x": x, "gene": gene}
    >>> found = instrumental("Surv(time) ~ x", data, first_stage="x ~ gene")
    >>> print(f"{found.params['x']:.2f}")
    0.11
    """
    one_of("method", method, ("residual", "fitted"))
    exposure, _, right = parse(first_stage, "first_stage", "x ~ gene + age")
    stages = Stages("instrumental", formula, data, [(exposure, right)], caller_variables(), weights)
    stages.require_term(exposure, "exposure")
    regressors = stages.first[0]
    instruments, notes = _instruments(stages, regressors)
    binary = regressors.is_categorical()
    y = _indicator(regressors) if binary else regressors.numbers()
    stage = LinearStage(regressors, y, stages.mass)
    if stage.residuals.std() < 1e-7 * y.std():
        raise ValueError(
            f"{regressors.formula!r} predicts {exposure!r} exactly, as under perfect compliance, "
            "so nothing is left to be confounded. Fit AdditiveHazards to the exposure itself."
        )
    strength = _strength(stages, stage, instruments)
    # How each row's covariates move with its fitted exposure.
    own = stages.block
    if method == "residual":
        name = "residual" if "residual" not in own.names else f"residual of {exposure}"
        values = np.vstack([own.values.T, stage.residuals]).T
        block = Block(values, [*own.names, name], {**own.terms, name: [len(own.names)]})
        direction = np.zeros(values.shape)
        direction[:, -1] = -1.0
    else:
        direction = _slopes(stages, regressors, y, binary)
        block = Block(own.values - direction * stage.residuals[:, None], own.names, own.terms)
    if strength["partial_r2"] < 1e-12:
        raise ValueError(f"The instruments do not predict {exposure!r} at all. Choose others.")
    results = stages.fit(block)
    curves = curves_of(results)
    derivative = covariate_derivative(curves.solved[0], direction.T) @ stage.design
    influence = curves.dfbeta() + through_stage(stage.influence, derivative.T)

    facts, described = stages.describe(results)
    names = ", ".join(np.array(regressors.names)[instruments])
    facts |= {"First stage": regressors.formula, "Instruments": names, "Method": method}
    notes += _warn_if_weak(stages, strength)
    notes += _warn_unless_shifted(stages, stage, instruments, binary)
    assumed = (
        f"The instruments must affect the hazard only through {exposure}, and share no unmeasured "
        "cause with the outcome. "
    ) + (
        "The confounding must be linear in the residual."
        if method == "residual"
        else "Given them and the covariates, censoring must not depend on the exposure."
    )
    found = InstrumentalEffects(
        "Instrumental variables, in two stages",
        results.params,
        stages.covariance(influence),
        ["excess"] * len(block.names),
        origin=origin_of(results),
        facts=facts,
        notes=[*notes, assumed, *described],
    )
    found.strength = strength
    return found


def _indicator(regressors: Regressors) -> np.ndarray:
    codes, levels = regressors.categories()
    if len(levels) > 2:
        raise ValueError(
            f"The exposure {regressors.name!r} has the levels {listing(levels)}, but must be a "
            "number or take two values. Merge levels, or give them scores."
        )
    is_number = not isinstance(levels[0], str)
    return np.array(levels, dtype=float)[codes] if is_number else codes.astype(float)


def _instruments(stages: Stages, regressors: Regressors) -> tuple[np.ndarray, list[str]]:
    """Flag the first stage's columns that are instruments, and warn of covariates that it lacks."""
    reads = variables_by_column(regressors.sample.coding)
    flags = np.array([bool(own - set(stages.columns)) for own in reads], dtype=bool)
    outcome = set().union(*stages.response.values()) - set(stages.columns)
    if times := sorted(outcome & set(regressors.columns)):
        raise ValueError(
            f"{listing(times)} is part of the outcome, so it cannot be an instrument. To adjust "
            "for the time of entry, add it as a term to the outcome's formula too."
        )
    if not flags.any():
        raise ValueError(
            f"{regressors.formula!r} has no instrument: all its variables are in the outcome's "
            "formula too. Put the instrument in first_stage, and only there."
        )
    lacking = sorted(
        stages.strata().union(*stages.reads()) - {regressors.name, *regressors.columns}
    )
    text = (
        f"The outcome's formula has {listing(lacking)}, but the first stage does not, which can "
        "bias the estimates. Put every covariate in both, and a stratum as a factor."
    )
    return flags, noted(text) if lacking else []


def _slopes(stages: Stages, regressors: Regressors, y: np.ndarray, binary: bool) -> np.ndarray:
    """Return the derivative of the outcome's design in the exposure."""
    name = regressors.name
    if not binary:
        require_linear(stages.sample, stages.frame, [name], "Use method='residual'.")
    low, high = (stages.frame[name].iloc[j] for j in (y.argmin(), y.argmax()))
    return (stages.design({name: high}) - stages.design({name: low})) / np.ptp(y)


def _strength(stages: Stages, stage: LinearStage, instruments: np.ndarray) -> pd.Series:
    places = 1 + np.flatnonzero(instruments)
    params, spare = stage.params[places], np.count_nonzero(stages.mass) - len(stage.params)
    explained = params @ np.linalg.solve(stage.bread[np.ix_(places, places)], params)
    robust = chi_square(params, stages.covariance(stage.influence[:, places]))[0]
    return pd.Series(
        {
            "F": explained / len(places) / (stage.residual_squares / spare),
            "robust_F": robust / len(places),
            "df": len(places),
            "partial_r2": explained / (explained + stage.residual_squares),
        }
    )


def _warn_if_weak(stages: Stages, strength: pd.Series) -> list[str]:
    independent = stages.sample.groups is None and stages.sample.weights is None
    f = strength[["F", "robust_F"] if independent else ["robust_F"]].min(skipna=False)
    if f >= _WEAK:
        return []
    size = "cannot be estimated from so few clusters" if np.isnan(f) else f"is {f:.3g}"
    return noted(
        f"The instruments are weak: their F in the first stage {size}, where {_WEAK} is the least "
        "to trust. The estimate leans toward the confounded one, and its interval is unreliable. "
        "Combine several instruments into one score, or report their own effect on the hazard."
    )


def _warn_unless_shifted(
    stages: Stages, stage: LinearStage, instruments: np.ndarray, binary: bool
) -> list[str]:
    """Warn if events are common, and the instruments do more to the exposure than shift it."""
    regressors = stages.first[0]
    risk = mass_of(stages.sample) @ stages.sample.outcome["event"] / stages.mass.sum()
    if risk <= _RARE:
        return []
    fault = f"{regressors.name!r} takes two values"
    if not binary:
        sizes = LinearStage(regressors, np.abs(stage.residuals), stages.mass)
        spread = _strength(stages, sizes, instruments)
        is_clear = stats.chi2.sf(spread["robust_F"] * spread["df"], spread["df"]) < _CHANCE
        if not (is_clear and spread["partial_r2"] > _SPREAD):
            return []
        fault = f"The spread of {regressors.name!r} changes with the instruments,"
    return noted(
        f"{fault} and {risk:.0%} of the subjects have the event, so the first stage soon ceases to "
        "describe those at risk, and either method's estimate can be biased. The test of no "
        "effect stays valid with method='fitted', but not with method='residual'. For an "
        "estimate, censor follow-up while events are still rare."
    )
