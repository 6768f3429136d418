"""All that `stats`, `effects`, `tables` and `power` may know beyond the public interface."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .._data.sample import Sample
from .model import M, Model
from .record import FitRecord, ParameterInfo
from .results import Results


class Specification(NamedTuple):
    """What defines a model. After ``remove_data`` the sample has names, but no rows."""

    sample: Sample
    options: Mapping[str, Any]
    parameters: Sequence[ParameterInfo]
    terms: Mapping[str, list[int]]
    outcomes: Sequence[str | None]


def specification(model: Model) -> Specification:
    """Return what defines a model."""
    return Specification(
        model._sample, model._options, model._parameters, model._terms, model._outcomes
    )


def build(kind: type[M], sample: Sample, **options: Any) -> M:
    """Return a model of a checked sample, with options such as ``specification`` gives."""
    return kind._blank()._setup(sample, **options)


def record_of(results: Results) -> FitRecord:
    """Return the record of a fit."""
    return results._record


def curves_of(results: Results) -> Any:
    """Return a fit's ``ModelCurves``, of the subclass that its model has."""
    return results._curves
