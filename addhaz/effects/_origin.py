"""What effects remember of the fit behind them, so that they pool as the fits do."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.protocol import record_of, specification


def choices_of(results: Any) -> dict[str, Any]:
    """Return the choices, beside the formula, that decide what a fit estimates."""
    record, model = record_of(results), specification(results.model)
    levels = model.sample.outcome.get("cause_levels")
    choices = {
        "their model": type(results.model).__name__,
        "cause": levels and [levels[k - 1] for k in model.options["fitted"]],
        # A chosen tau moves to any observed time that only rounding error parts it from.
        "tau": None if record.tau is None or record.uncut else float(f"{record.tau:.7g}"),
    }
    for option in ("hazard", "link", "baseline", "time_effect", "time_scale", "frailty"):
        value = model.options.get(option)
        choices[option] = value if isinstance(value, str | float) else None
    return choices


def complete_df(results: Any) -> float:
    """Return the degrees of freedom that a fit would have if no value were missing."""
    record, design = record_of(results), specification(results.model).sample.weighting
    strata = 1
    if design is not None and design.kind == "survey" and design.stratum is not None:
        strata = len(np.unique(design.stratum[design.fitted]))
    spare = sum(record.events) - len(results.params)
    return max(min(spare, (record.clusters or np.inf) - strata), 1)


def origin_of(results: Any) -> tuple[dict[str, Any], float]:
    """Return both, as plain data for ``Effects`` to keep."""
    return choices_of(results), complete_df(results)
