"""What effects remember of the fit behind them, so that they pool as the fits do."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._base.protocol import record_of, specification


class Origin(NamedTuple):
    """The facts of a fit that ``pool`` compares between imputations."""

    # The choices, beside the formula and tau, that decide what the fit estimates.
    choices: dict[str, Any]
    tau: float | None
    # Whether the user gave no tau, so that it is only where the data end.
    uncut: bool
    nobs: int
    # The degrees of freedom that the fit would have if no value were missing.
    df: float
    # For a contrast, the values that were given and the combinations of parameters that they make.
    compared: tuple[Any, np.ndarray] | None = None


def origin_of(results: Any, compared: Any = None) -> Origin:
    """Return the origin of anything that is computed from these results."""
    record, model = record_of(results), specification(results.model)
    levels = model.sample.outcome.get("cause_levels")
    choices = {
        "their model": type(results.model).__name__,
        "cause": levels and [levels[k - 1] for k in model.options["fitted"]],
    }
    for option in ("hazard", "link", "baseline", "time_effect", "time_scale", "frailty"):
        value = model.options.get(option)
        choices[option] = value if isinstance(value, str | float) else None
    # A chosen tau moves to any observed time that only rounding error parts it from.
    tau = None if record.tau is None else float(f"{record.tau:.7g}")
    spare = sum(record.events) - len(results.params)
    df = max(min(spare, (record.clusters or np.inf) - record.survey_strata), 1)
    return Origin(choices, tau, record.uncut, record.nobs, df, compared=compared)
