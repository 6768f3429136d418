"""All that `stats`, `effects`, `tables` and `power` may know beyond the public interface."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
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


def origin_kept_by(effects: Any) -> dict[str, Any] | None:
    """Return what ``Effects`` know of their fit; those that an earlier version pickled, nothing."""
    return getattr(effects, "_origin", None)


def title_of(effects: Any) -> str:
    """Return the title of ``Effects``, which says what they compare."""
    return effects._title


def require_results(results: Any) -> Results:
    """Return ``results`` if it is a fit."""
    if not isinstance(results, Results):
        hint = " Call its fit() first." * hasattr(results, "fit")
        hint += " A penalised fit has no covariance to work from." * hasattr(results, "L1_wt")
        raise ValueError(
            f"results must be a fitted addhaz model, not {type(results).__name__}.{hint}"
        )
    return results


def without_clusters(results: Results) -> Results:
    """Return the same fit with each row as its own unit, for the sake of the rows' influences."""
    model = results.model
    if model._sample.groups is None:
        return results
    apart = build(type(model), replace(model._sample, groups=None), **model._options)
    return type(results)(apart, results._record)


def refitted(results: Results, sample: Sample) -> Any:
    """Fit another sample in the same way, but with a robust covariance in place of refits."""
    cov_type = "robust" if results.cov_type in ("jackknife", "bootstrap") else results.cov_type
    model: Any = build(type(results.model), sample, **results.model._options)
    return model.fit(cov_type, **results._curves.fit_options())
