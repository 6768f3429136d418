"""Matches weights that remember how they were made to the rows of a fit."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._support.sorting import order_within
from .._support.warnings import noted
from .columns import aligned, rows, tidy
from .frames import beside
from .sample import Sample
from .weighting import Weighting, varies_within

_WITNESSES = 11
_FEW_CODES = 5


def _floats(values: Any) -> np.ndarray | None:
    """Return a column of numbers in any of pandas' storages, and None for anything else."""
    if not isinstance(values, pd.Series) or getattr(values.dtype, "kind", "O") not in "biuf":
        return None
    return values.to_numpy(dtype=float, na_value=np.nan, copy=True)


def witnesses(frame: pd.DataFrame) -> dict[str, np.ndarray]:
    """Copy a few numeric columns, by which to know the frame's rows again."""
    columns = ((str(name), _floats(values)) for name, values in frame.items())
    varied = ((name, v) for name, v in columns if v is not None and (v != v[0]).any())
    return dict(itertools.islice(varied, _WITNESSES))


def _is_recoded(before: np.ndarray, now: np.ndarray) -> bool:
    """Say whether each old value has one new value, as after ``status == 2`` or ``days // 30``."""
    pairs = pd.DataFrame({"before": before, "now": now}).dropna().drop_duplicates()
    # Moving or resampling the rows maps distinct values too, so many values must also have merged
    # and kept their order.
    new = pairs.sort_values("before")["now"]
    grouped = not new.is_unique and (new.is_monotonic_increasing or new.is_monotonic_decreasing)
    return pairs["before"].is_unique and (len(pairs) <= _FEW_CODES or grouped)


class MadeWeights:
    """What ``weights=`` recognises."""

    values: pd.Series
    _weighting: Weighting
    _witnesses: dict[str, np.ndarray]


class WeightsDoor:
    """Matches the argument ``weights`` to the rows of the data; plain weights pass untouched."""

    def __init__(self, weights: Any) -> None:
        self._made = weights if isinstance(weights, MadeWeights) else None
        self.values = weights if self._made is None else weights.values

    def sampled(self, index: pd.Index, columns: Any, labelled: bool = True) -> np.ndarray | bool:
        """Find the rows of some named columns, and flag all but those a second phase left out."""
        if self._made is None:
            return True
        places = pd.Series(np.arange(len(self.values)), self.values.index)
        self._places = np.asarray(aligned(beside(places, labelled), index, "weights"))
        self._require_same_rows(index, columns, self._made._witnesses)
        selected = self._made._weighting.selected
        return True if selected is None else selected[self._places]

    def _require_same_rows(
        self, index: pd.Index, columns: Any, copies: Mapping[str, np.ndarray]
    ) -> None:
        """Refuse labels that have passed to other rows, as after sorting and ``reset_index``.

        A column may have been recoded or imputed since, so most of them must have moved.
        """
        moved = {}
        for name, own in copies.items():
            if (now := _floats(columns.get(name))) is not None:
                before = own[self._places]
                differs = np.abs(before - now) > 0
                if not differs.any() or (
                    np.isin(now[differs], own).all() and not _is_recoded(before, now)
                ):
                    moved[name] = differs
        if 2 * sum(flags.any() for flags in moved.values()) > len(moved):
            name = max(moved, key=lambda name: moved[name].sum())
            raise ValueError(
                f"The weights were made from other rows: {name!r} differs in "
                f"{rows(index, moved[name])}. Make them from this frame, and keep its index."
            )

    def attach(
        self, sample: Sample, keep: np.ndarray, clusters: Any, events: Mapping[str, Any]
    ) -> None:
        """Give a sample its weighting, and the independent units that this implies.

        ``clusters``, if known, and the columns of ``events`` cover every row of the data.
        """
        if self._made is None:
            return
        if sample.freq_weights is not None:
            raise ValueError(
                "These weights were made with each row as one subject, so they cannot be combined "
                "with freq_weights. Repeat the rows first, or pass their .values as known weights."
            )
        weighting = replace(self._made._weighting, fitted=self._places[keep])
        own = np.arange(len(self.values)) if weighting.unit is None else weighting.unit
        units = own[self._places[keep]]
        if weighting.by_visit and "entry" in sample.outcome:
            _require_order(sample, units, self._places[keep])
        groups = sample.outcome.get("frailty") if sample.groups is None else sample.groups
        if groups is not None:
            if weighting.kind == "treatment" or weighting.unit is None:
                weighting.unit = self._widened(sample, groups, own, keep, clusters)
                _require_nested(weighting)
                units = weighting.unit[self._places[keep]]
            elif (split := varies_within(units, groups)).any():
                raise ValueError(
                    f"A cluster lies in several of the design's units, as in "
                    f"{rows(sample.index, split)}. Remove cluster(), or make it the units."
                )
        present, codes = np.unique(units, return_inverse=True)
        if len(present) < 2:
            raise ValueError("The rows used lie in one subject or unit, which shows no variance.")
        if len(present) < len(units):
            sample.groups = codes
        sample.weighting = weighting
        if weighting.selected is not None:
            for name, status in events.items():
                sample.notes += self._warn_unless_representative(name, status)

    def _warn_unless_representative(self, name: str, status: Any) -> list[str]:
        """Warn if a second phase favours some outcome, and its weights do not undo that."""
        assert self._made is not None
        codes, levels = pd.factorize(tidy(status))
        weights, known = self.values.to_numpy()[self._places], codes >= 0
        count, total, variance = (
            np.bincount(codes[known], values[known], len(levels))
            for values in (np.ones(len(codes)), weights, weights * np.abs(weights - 1))
        )
        excess = total - count
        wrong = np.flatnonzero(excess > np.maximum(4 * np.sqrt(variance), 0.1 * count))
        if not len(wrong):
            return []
        k = wrong[0]
        return noted(
            f"The cohort has {count[k]:,.0f} rows with {name} = {levels[k]}, but the weights of "
            f"those selected add up to {total[k]:,.0f}, so the estimates are biased. If selection "
            f"depended on the outcome, as in a case-cohort study, add {name!r} to the strata= of "
            "sampling_weights, or give the cases their own probability."
        )

    def _widened(
        self, sample: Sample, codes: np.ndarray, own: np.ndarray, keep: np.ndarray, clusters: Any
    ) -> np.ndarray:
        """Return the fit's clusters for all the rows; a subject in none of them stands alone."""
        places = self._places[keep]
        if (split := varies_within(codes, own[places])).any():
            raise ValueError(
                f"A subject of the weights lies in several clusters, as in "
                f"{rows(sample.index, split)}. Cluster by the subject, or by groups of subjects."
            )
        if clusters is not None:
            codes = pd.factorize(tidy(clusters))[0]
            places, codes = self._places[codes >= 0], codes[codes >= 0]
        cluster = codes.max() + 1 + np.arange(own.max() + 1)
        cluster[own[places]] = codes
        return np.unique(cluster[own], return_inverse=True)[1]


def _require_nested(weighting: Weighting) -> None:
    assert weighting.unit is not None
    design = (weighting.stratum, weighting.probability, weighting.selected)
    if any(v is not None and varies_within(v, weighting.unit).any() for v in design):
        raise ValueError(
            "The rows of a cluster differ in their stratum, or in their chance of selection, so "
            "the clusters are not what was sampled. Give sampling_weights the units=, or pass the "
            "weights' .values, which are then taken as known."
        )


def _require_order(sample: Sample, subjects: np.ndarray, places: np.ndarray) -> None:
    order = order_within(subjects, sample.outcome["entry"])
    wrong = np.zeros(len(order), dtype=bool)
    wrong[order[1:]] = (np.diff(subjects[order]) == 0) & (np.diff(places[order]) < 0)
    if wrong.any():
        raise ValueError(
            f"The weights multiply over each subject's rows in their order, but "
            f"{rows(sample.index, wrong)} came before an earlier visit. Sort the data by time, and "
            "make the weights again."
        )
