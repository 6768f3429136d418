"""Covariates that give away the outcome."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np

from .._support.options import listing
from .._support.warnings import noted
from .sample import Block, Sample

_AFTER_ILLNESS = "death_after_illness:"
# Chance puts eleven values in the order of the times once in twenty million.
_CONVINCING = 10
# Two sets of weights with no pattern that data could share: for 1, the time and its log.
_PROBES = np.tile(2 + np.sin(np.arange(128.0) ** 2).reshape(2, 64), (3, 1))


def follows_illness(prefix: str, prefixes: Collection[str]) -> bool:
    """Say whether a right-hand side serves only the hazard of death after illness."""
    return prefix == _AFTER_ILLNESS or (not prefix and {"illness:", "death:"} <= set(prefixes))


def outcome_in_columns(sample: Sample, events: bool) -> dict[str, str]:
    """Return the terms that repeat a time, or if ``events`` any part of the outcome."""
    outcome = {}
    # In a handful of rows, an indicator can equal the events by chance.
    events = events and len(sample) >= 10
    for role, values in sample.outcome.items():
        if role.startswith("time"):
            outcome[role] = [values]
        elif events and role.startswith("event"):
            # As the indicator was given: 0/1, or R's 1/2.
            outcome[role] = [values, values + np.int8(1)]
        elif events and role == "cause":
            levels = np.array(sample.outcome["cause_levels"])
            outcome[role] = [levels[values]] if levels.dtype.kind in "biuf" else []
    prefixes = {key[: key.rfind(":") + 1] for key in sample.blocks}
    found: dict[str, str] = {}
    for key, block in sample.blocks.items():
        first = block.values[0].tolist()
        for role, forms in outcome.items():
            if role == "time1" and follows_illness(key[: key.rfind(":") + 1], prefixes):
                continue
            # After a delayed entry, the start time and its functions may rise with the stop time.
            if role.startswith("time") and "entry" not in sample.outcome:
                timed = _in_step(block.values, forms[0]) + _products(block.values, forms[0])
                found |= {_term(block, j): role for j in timed}
            for values in forms:
                # The first row clears nearly every column. The times have been tied since.
                start = float(values[0])
                for j in (j for j, x in enumerate(first) if abs(x - start) <= 1e-7 * abs(start)):
                    column = block.values[:, j]
                    if _same(column[:64], values[:64]) and _same(column, values):
                        found[_term(block, j)] = role
    for role in sample.outcome.keys() & {"event", "cause"}:
        failed = sample.outcome[role] > 0
        censored = (~failed).nonzero()[0]
        if not _CONVINCING <= len(censored) <= len(failed) - _CONVINCING:
            continue
        for block in sample.blocks.values():
            found = {_term(block, j): role for j in _causes(block.values, censored)} | found
        if events and sample.strata is not None and _sorts_by_fate(sample.strata, failed):
            found["strata"] = role
    return found


def _term(block: Block, column: int) -> str:
    return next(term for term, own in block.terms.items() if column in own)


def _in_step(values: np.ndarray, time: np.ndarray) -> list[int]:
    """Return the columns that rise or fall with the time, as it does in other units or as a log."""
    # A few rows clear nearly every column.
    some = slice(None, None, len(time) // 32 + 1)
    ranked = values[some][time[some].argsort()]
    signs = np.sign(ranked[1:] - ranked[:-1])
    found = []
    for j in (np.abs(signs.sum(axis=0)) >= _CONVINCING).nonzero()[0]:
        if signs[:, j].min() * signs[:, j].max() >= 0:
            steps = np.diff(values[time.argsort(), j])
            found += [j] * bool(steps.min() >= 0 or steps.max() <= 0)
    return found


def _products(values: np.ndarray, time: np.ndarray) -> list[int]:
    """Return the columns that are another one times the time, or its log, in any unit."""
    if values.shape[1] < 2:
        return []
    some = slice(None, None, len(time) // _PROBES.shape[1] + 1)
    t = time[some]
    weights = _PROBES[:, : len(t)].copy()
    weights[2:4] *= t
    weights[4:] *= _log(t)
    # Proportional columns share the ratio of any two weighted sums, so a few rows pair them.
    sums = (values[some].T @ weights.T).tolist()
    columns = {round(own[0] / own[1], 8): j for j, own in enumerate(sums) if own[1]}
    found = []
    for k, own in enumerate(sums):
        for place in (2, 4):
            j = columns.get(round(own[place] / own[place + 1], 8)) if own[place + 1] else None
            # A column whose few rows have one time is proportional to its own product.
            if j is not None and not np.isclose(
                own[0] * own[place + 1], own[1] * own[place], 1e-7, 0
            ):
                product = values[:, k] * (time if place == 2 else _log(time))
                product *= (values[:, j] @ product) / (product @ product)
                close = np.allclose(values[:, j], product, 1e-6, 0)
                found += [j] * (close and len(np.unique(product)) > _CONVINCING)
    return found


def _log(time: np.ndarray) -> np.ndarray:
    return np.log(time + 1e-300)


def _causes(values: np.ndarray, censored: np.ndarray) -> list[int]:
    """Return the columns that have one value for the censored, and several others for the rest.

    With only one other, it is a level without events, which has its own warning.
    """
    few, found = values[censored[:_CONVINCING]], []
    for j in (few == few[0]).all(axis=0).nonzero()[0]:
        same = values[:, j] == few[0, j]
        if np.count_nonzero(same) == len(censored) and same[censored].all():
            found += [j] * bool(np.ptp(values[~same, j]))
    return found


def _sorts_by_fate(strata: np.ndarray, failed: np.ndarray) -> bool:
    """Say whether every stratum has only events or none, with too many rows for chance."""
    sizes, events = np.bincount(strata), np.bincount(strata, failed)
    return len(strata) >= _CONVINCING * len(sizes) and bool(
        ((events == 0) | (events == sizes)).all()
    )


def _same(column: np.ndarray, values: np.ndarray) -> bool:
    return bool(np.abs(column - values).max() <= 1e-10 * values.max())


def warn_of_outcome(sample: Sample, found: Mapping[str, str]) -> None:
    """Warn of the terms that were ``found`` to hold a part of the outcome."""
    if found and "entry" in sample.outcome and "time" in sample.outcome:
        lengths = sample.outcome["time"] - sample.outcome["entry"]
        # Where every period has one length, its stop time is known at its start.
        if np.ptp(lengths) <= 1e-9 * lengths.max():
            found = {term: role for term, role in found.items() if role != "time"}
    if not found:
        return
    parts = listing(dict.fromkeys(sample.labels.get(role, role) for role in found.values()))
    message = (
        f"The outcome {parts} is also among the covariates, in {listing(found)}. It is not known "
        "while a subject is at risk, so the estimates and tests are not valid."
    )
    if "time1" in sample.outcome:
        message += (
            " The time of illness may enter only the hazard that follows it, as in "
            f"transitions={{'death_after_illness': '~ {sample.labels['time1']}'}}."
        )
    if any(role.startswith("time") for role in found.values()):
        message += (
            " For an effect that changes with time, use PartlyAalen, or time_effect= in "
            "AdditiveHazards. For a covariate that does, split the follow-up into (start, stop] "
            "rows and compute it from the start."
        )
    else:
        message += (
            " Remove it. For something that happens during follow-up, use (start, stop] rows with "
            "a covariate that changes then; for effects by cause, use CompetingRisksAH."
        )
    sample.notes += noted(message)
