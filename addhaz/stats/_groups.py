"""Read a formula whose right-hand side names groups, not covariates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._data.frames import as_frame, has_labels
from .._data.sample import Sample
from .._formula import sample_from_formula
from .._formula.syntax import parse_terms, shown, split, translate

_DOT = "_every_other_column"


@dataclass
class Groups:
    """A sample, with each row's group and stratum. The last two fields name them."""

    sample: Sample
    group: np.ndarray
    strata: np.ndarray | None
    labels: pd.Index
    strata_levels: list[tuple[Any, ...]]


def read_groups(
    formula: str,
    data: Any,
    caller: Mapping[str, Any],
    function: str,
    stratified: bool,
    outcome: str = "survival",
    covariates: Sequence[str] = (),
    **options: Any,
) -> Groups:
    """Make a group of each combination of the terms' values that occurs.

    Unless the analysis is ``stratified``, a ``strata()`` term makes groups like any other. Any
    ``covariates`` make the sample's design.
    """
    frame, left = as_frame(data), split(formula)[0]
    codes = _codes(formula, frame, function, stratified)
    grouping = list(dict.fromkeys(codes["group"]))
    for code in set(grouping) & set(codes["strata"]):
        raise ValueError(f"{shown(code)!r} makes both the groups and the strata. Keep one of them.")
    # The formula layer already labels each combination of strata, whatever the columns hold.
    terms = [f"strata({code})" for code in grouping + codes["strata"]]
    terms += [f"cluster({code})" for code in codes["cluster"]] + list(covariates)
    sample = sample_from_formula(
        f"{left} ~ {' + '.join(terms) or 1}",
        frame,
        caller=caller,
        model=function,
        outcome=outcome,
        roles={None: "exog"},
        labelled=has_labels(data),
        **options,
    )
    sample.formula = " ".join(formula.split())
    combined = np.zeros(len(sample), np.intp) if sample.strata is None else sample.strata
    levels, k = sample.strata_levels or [()], len(grouping)
    group, labels = _number([level[:k] for level in levels])
    names = [(level[0] if k == 1 else ", ".join(map(str, level)) or "all") for level in labels]
    strata, strata_levels = _number([level[k:] for level in levels])
    return Groups(
        sample,
        group[combined],
        strata[combined] if strata_levels[0] else None,
        pd.Index(names, name=", ".join(map(shown, grouping)) or "group"),
        strata_levels if strata_levels[0] else [],
    )


def separate_terms(formula: str, data: Any, function: str) -> tuple[list[str], list[str]]:
    """Return the terms that each make their own groups, and the strata and clusters of them all."""
    frame = as_frame(data)
    codes = _codes(formula, frame, function, True)
    known = [name for name in frame.columns if isinstance(name, str)]
    if any(len(term) > 1 for term in parse_terms(translate(split(formula)[1], known))):
        raise ValueError(
            f"{function} takes no : or *. For the cells of two, write interaction(a, b)."
        )
    if not codes["group"]:
        raise ValueError(
            f"{function} needs a variable to compare, as in 'Surv(time, event) ~ arm'."
        )
    shared = [f"{role}({code})" for role in ("strata", "cluster") for code in codes[role]]
    return list(dict.fromkeys(codes["group"])), shared


def _codes(
    formula: str, frame: pd.DataFrame, function: str, stratified: bool
) -> dict[str, list[str]]:
    """Return the expressions that make the groups, the strata and the clusters."""
    right = split(formula)[1]
    known = [name for name in frame.columns if isinstance(name, str)]
    right = translate(right, known, [_DOT])
    if _DOT in right:
        raise ValueError(f"{function} does not take '.'. Name the variable that makes the groups.")
    codes: dict[str, list[str]] = {"group": [], "strata": [], "cluster": []}
    for piece in dict.fromkeys(p for term in parse_terms(right) for p in term):
        if piece.special in ("const", "prop", "frailty"):
            raise ValueError(f"{function} does not take {piece.special}() terms. Write it bare.")
        if piece.special == "offset":
            raise ValueError(f"{function} does not take offset() terms. Remove {piece.label!r}.")
        role = "group" if piece.special == "strata" and not stratified else piece.special
        codes[role or "group"] += piece.codes
    return codes


def _number(values: list[tuple[Any, ...]]) -> tuple[np.ndarray, list[tuple[Any, ...]]]:
    places = {value: place for place, value in enumerate(dict.fromkeys(values))}
    return np.array([places[value] for value in values]), list(places)
