"""Differences between covariate patterns, as linear combinations of a fit's coefficients."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._base.protocol import curves_of, specification
from .._base.rows import copies_of
from .._data.columns import tidy
from .._engines.risk_sets.blocks import slices
from .._support.options import listing
from ._cohort import Cohort, describe_fit
from ._effects import Effects
from ._origin import origin_of

# For each block of the design, a line for each covariate pattern or each difference of two.
Design = Mapping[str, np.ndarray]

_ROWS_AT_ONCE = 100_000


class Combination(NamedTuple):
    """One outcome's effects: ``matrix`` times ``params``, through one block of the design."""

    outcome: str | None
    scale: str
    block: str
    matrix: np.ndarray


def not_constant(what: str, why: str) -> ValueError:
    """Build the error for an effect that no one number describes."""
    return ValueError(
        f"The effect of {what} changes with time in this model, because {why}. Use standardize, "
        "which compares risks at chosen times, or refit with a constant effect."
    )


def _parts(results: Any) -> Iterator[tuple[str | None, str, str, list[int]]]:
    """Yield each outcome's scale, block and parameters, for its additive and its prop() part."""
    model = specification(results.model)
    places: dict[tuple[str | None, str], list[int]] = {}
    for j, parameter in enumerate(model.parameters):
        if parameter.scale != "variance":
            places.setdefault((parameter.outcome, parameter.scale), []).append(j)
    for (outcome, scale), own in places.items():
        role = "prop" if scale != "excess" and "prop" in model.sample.blocks else "exog"
        key = f"{outcome}:{role}"
        yield outcome, scale, key if key in model.sample.blocks else role, own


def combinations(results: Any, differences: Design, what: str) -> list[Combination]:
    """Return the effects of some differences on each outcome whose hazard they change."""
    if "varying" in differences and differences["varying"].any():
        special = "prop()" if "prop" in differences else "const()"
        raise not_constant(what, f"it is outside {special}")
    if "offset" in differences and differences["offset"].any():
        raise ValueError(
            f"The offset changes with {what}, and an effect compares rows whose offsets are equal. "
            "Give them one offset, or use standardize, whose risks include it."
        )
    found: dict[str | None, Combination] = {}
    for outcome, scale, block, own in _parts(results):
        if differences[block].any():
            if outcome in found:
                raise not_constant(what, "it both adds to the hazard and multiplies it")
            matrix = np.zeros((len(differences[block]), len(results.params)))
            matrix[:, own] = differences[block]
            found[outcome] = Combination(outcome, scale, block, matrix)
    if not found:
        raise ValueError(f"The model does not distinguish {what}, so there is nothing to compare.")
    return list(found.values())


def mean_designs(
    cohort: Cohort, settings: Sequence[Mapping[str, Any]], among: Any = slice(None)
) -> Design:
    """Return the design at each setting of some variables, averaged over those they interact with.

    All other columns keep one row's values, and cancel in a difference.
    """
    names, frame = list(settings[0]), cohort.frame.iloc[among]
    partners, mass = cohort.partners(names), cohort.mass[among]
    pattern = np.zeros(len(frame), dtype=np.intp)
    for name in partners:
        pattern = pd.factorize(pattern * (len(frame) + 1) + pd.factorize(tidy(frame[name]))[0])[0]
    frame = frame.iloc[np.unique(pattern, return_index=True)[1]]
    share = np.bincount(pattern, mass) / mass.sum()
    size, lines, first = len(frame), [], None
    for part in slices(len(settings), max(1, _ROWS_AT_ONCE // size)):
        some = settings[part]
        values = {name: pd.Series([one[name] for one in some]).array.repeat(size) for name in names}
        rows = cohort.with_values(frame.iloc[np.tile(np.arange(size), len(some))], values)
        if not rows.complete.all():
            setting = dict(some[int(rows.complete.argmin()) // size])
            raise ValueError(f"The formula has no value at {setting}. Choose another.")
        first = first or rows
        if (rows.strata.reshape(-1, size) != first.strata[:size]).any():
            raise not_constant(" and ".join(map(repr, names)), "of strata()")
        # Measured from the first setting, so that what does not change is exactly 0.
        lines.append(
            {
                key: share @ (v.reshape(len(some), size, v.shape[1]) - first.blocks[key][:size])
                for key, v in rows.blocks.items()
            }
        )
    return {key: np.vstack([line[key] for line in lines]) for key in lines[0]}


def averaging_note(cohort: Cohort, names: list[str], beside: Sequence[str] = ()) -> list[str]:
    """Say what ``mean_designs`` averages over."""
    partners = [name for name in cohort.partners(names) if name not in beside]
    text = f"The effects depend on {listing(partners)}, and are averaged over the rows used."
    return [text] if partners else []


def joint_test(results: Any, matrix: np.ndarray, size: np.ndarray) -> tuple[float, int, float]:
    """Return Wald's statistic, df and p-value for ``matrix @ params == 0``.

    Lines may repeat one another. Whatever is rounding error beside the matrix ``size`` is left out.
    """
    # In units that no column's scale alters.
    unit = np.linalg.norm(size, axis=0)
    used = np.flatnonzero(unit)
    if not matrix.any():
        return np.nan, 0, np.nan
    _, values, directions = np.linalg.svd(matrix[:, used] / unit[used], full_matrices=False)
    basis = np.zeros((np.count_nonzero(values > 1e-9), len(unit)))
    basis[:, used] = directions[: len(basis)] * unit[used]
    return chi_square(basis @ results.params.to_numpy(), covariance_of(results, basis))


def chi_square(estimates: np.ndarray, cov: np.ndarray) -> tuple[float, int, float]:
    """Return Wald's statistic, df and p-value; NaN if the covariance is singular."""
    spread, df = np.sqrt(np.maximum(cov.diagonal(), 0.0)), len(cov)
    if not df or not (spread > 0).all():
        return np.nan, df, np.nan
    z, correlation = estimates / spread, cov / spread / spread[:, None]
    if np.linalg.matrix_rank(correlation, hermitian=True) < df:
        return np.nan, df, np.nan
    statistic = float(z @ np.linalg.solve(correlation, z))
    return statistic, df, float(special.chdtrc(df, statistic))


def covariance_of(results: Any, gradient: np.ndarray) -> np.ndarray:
    """Apply the delta method. A parameter that is not used may lack a variance."""
    used = np.flatnonzero(gradient.any(axis=0))
    cov = results.cov_params().to_numpy()[np.ix_(used, used)]
    return gradient[:, used] @ cov @ gradient[:, used].T


def labelled(outcomes: Sequence[str | None], parts: Sequence[Any]) -> Any:
    """Join a Series or frame for each outcome; if there are several, they lead the index."""
    if outcomes[0] is None:
        return parts[0]
    return pd.concat(parts, keys=list(outcomes), names=["outcome"])


def table_of_tests(tests: Mapping[str, tuple[float, int, float]]) -> pd.DataFrame:
    """Label the results of ``joint_test``."""
    return pd.DataFrame(list(tests.values()), list(tests), ["statistic", "df", "pvalue"])


def events_and_time(
    cohort: Cohort, outcomes: Sequence[str | None], cells: Mapping[str, np.ndarray]
) -> pd.DataFrame:
    """Return the rows, events and person-time of each cell, without sampling weights."""
    every, curves = list(specification(cohort.results.model).outcomes), curves_of(cohort.results)
    events, time = np.rint(curves.observed_and_expected()[0]), curves.time_at_risk()
    copies, parts = copies_of(cohort.sample), []
    for k in (0 if outcome is None else every.index(outcome) for outcome in outcomes):
        values = np.array([copies, copies * events[k], copies * time[k]])
        totals = [values[:, rows].sum(axis=1) for rows in cells.values()]
        part = pd.DataFrame(totals, list(cells), ["rows", "events", "person_time"])
        parts.append(part.astype({"rows": int, "events": int}))
    return labelled(outcomes, parts)


def describe(results: Any) -> tuple[dict[str, str], list[str]]:
    """Return the header and the notes for effects that come from a fit's coefficients."""
    facts, notes = describe_fit(results)
    if specification(results.model).options.get("time_effect", "constant") != "constant":
        notes.append("The excess risk at time t is the estimate times the fit's time_effect.")
    if any(p.scale == "variance" for p in specification(results.model).parameters):
        notes.append(
            "The effects compare subjects who have the same frailty. Their intervals are Wald's, "
            "and so can be a little narrower than those in the fit's summary."
        )
    return {**facts, "Covariance": results.cov_type}, notes


def linear_effects(
    title: str,
    results: Any,
    found: Sequence[Combination],
    index: pd.Index,
    remarks: Sequence[str] = (),
    compared: Any = None,
    **options: Any,
) -> Effects:
    """Return the effects, with a row for each of ``index`` and each outcome."""
    outcomes, params = [one.outcome for one in found], results.params.to_numpy()
    facts, notes = describe(results)
    return Effects(
        title,
        labelled(outcomes, [pd.Series(one.matrix @ params, index) for one in found]),
        covariance_of(results, np.vstack([one.matrix for one in found])),
        [one.scale for one in found for _ in index],
        origin=origin_of(results, compared),
        facts=facts,
        notes=[*remarks, *notes],
        **options,
    )
