"""The one way in which a model is fitted: sample, engine, covariance, diagnostics, record."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._data.extremes import extreme_value
from .._data.sample import Sample
from .._inference import covariance, stages, thin_data
from .._inference.covariance import Refit, Resampling
from .._inference.few_events import Outcome
from .._output.summary import amount
from .._support.options import one_of
from .._support.warnings import ConvergenceWarning
from .model import Model
from .record import FitRecord, Note, caution, description
from .weighted import weighting_notes


class Covariance(NamedTuple):
    """The covariance of every parameter, the coefficients first, and notes on how it was found."""

    matrix: np.ndarray
    notes: Sequence[str] = ()
    # A square root of the matrix, from an engine whose predictions need one.
    root: np.ndarray | None = None
    # Whether the robust covariance stands in for a jackknife that cannot be trusted.
    fell_back: bool = False
    # Whether it allows for how the weights were made.
    of_weighting: bool = False


class Estimation:
    """What a model's engine found. A subclass runs the engine when it is built, and sets these."""

    # The covariance that trusts the model, and is the default for independent subjects.
    plain: ClassVar[str] = "information"

    # The engine's own fit, which spares fresh results from solving again.
    solved: Any
    params: np.ndarray
    refit: Refit
    events: list[int]
    person_time: float
    end: float
    # The summary's header, after the lines that every model has.
    facts: list[list[str]]
    # The notes that go before those on the data, and after them.
    doubts: Sequence[Note] = ()
    notes: Sequence[Note] = ()
    # The outcomes whose levels need their events counted; none, after a warning that says enough.
    outcomes: Sequence[Outcome] = ()
    n_baseline = 0
    converged = True
    # Whether the default must be robust even for independent subjects.
    needs_robust = False
    # Whether, under the plain covariance too, to say that each (start, stop] row is a subject.
    notes_split_rows = True

    def __init__(self, model: Model) -> None:
        self.sample, self.units = model._sample, model._units

    def plain_covariance(self) -> Covariance:
        """Return the covariance that trusts the model."""
        raise NotImplementedError

    def robust_covariance(self) -> Covariance:
        """Return the sum of the squared influences of the subjects, or of the clusters."""
        raise NotImplementedError

    def influences(self) -> np.ndarray:
        """Return (rows, every parameter): each row's weight times the derivative in that weight."""
        raise NotImplementedError

    def from_root(self, root: np.ndarray) -> Covariance:
        """Return the covariance ``root @ root.T``."""
        return Covariance(root @ root.T)

    def weighted_covariance(self) -> Covariance:
        """Return the robust covariance, allowing for how any weights were made."""
        if self.sample.weighting is None:
            return self.robust_covariance()
        root = stages.variance_root(self.sample, self.influences())
        return self.from_root(root.T)._replace(of_weighting=True)

    def jackknife(self, resampling: Resampling) -> Covariance:
        """Return the delete-one covariance."""
        return Covariance(covariance.jackknife(self.units, self.refit, resampling))

    def bootstrap(self, resampling: Resampling) -> Covariance:
        """Return the covariance over resamples."""
        return Covariance(*covariance.bootstrap(self.units, self.refit, resampling))

    def no_covariance(self) -> Covariance:
        """Return the covariance of a fit that did not converge, or has no parameters."""
        return Covariance(np.full((len(self.params) + self.n_baseline,) * 2, np.nan))

    def diagnose(self, found: Covariance, by_unit: bool) -> list[Note]:
        """Return the notes that need the covariance."""
        return []

    def record(self, found: Covariance, **common: Any) -> FitRecord:
        """Return the record, from the fields that every one has."""
        return FitRecord(**common)


def fit(
    kind: type[Estimation],
    model: Model,
    cov_type: str | None,
    resampling: Resampling,
    **options: Any,
) -> tuple[Any, Any]:
    """Return the record and the engine's fit; ``options`` are those of this ``kind``."""
    sample = model._sample.require_rows()
    if cov_type is not None:
        one_of("cov_type", cov_type, covariance.COV_TYPES)
    if cov_type == "information" != kind.plain:
        raise ValueError(
            f"{type(model).__name__} is fitted by least squares, so it has no information "
            "matrix. Use cov_type='sandwich', 'robust', 'jackknife' or 'bootstrap'."
        )
    estimation = kind(model, **options)
    dependent = sample.groups is not None or sample.weights is not None
    cov_type = cov_type or ("robust" if dependent or estimation.needs_robust else kind.plain)
    found, by_unit = _covariance(estimation, cov_type, resampling), cov_type != kind.plain
    notes = _notes(estimation, found, by_unit)
    notes += weighting_notes(sample, cov_type, found.of_weighting, estimation.n_baseline > 0)
    size = len(estimation.params)
    cov = found.matrix[:size, :size]
    record = estimation.record(
        found,
        params=estimation.params,
        cov=(cov + cov.T) / 2,
        cov_type="robust" if found.fell_back else cov_type,
        by_unit=by_unit,
        nobs=len(sample) if sample.freq_weights is None else int(sample.freq_weights.sum()),
        clusters=None if sample.groups is None else int(sample.groups.max()) + 1,
        survey_strata=1 if sample.weighting is None else sample.weighting.survey_strata(),
        events=estimation.events,
        end=estimation.end,
        n_params=size + estimation.n_baseline,
        converged=estimation.converged,
        facts=header_of(sample, sum(estimation.events), estimation.person_time) + estimation.facts,
        notes=notes,
    )
    return record, estimation.solved


def _covariance(estimation: Estimation, cov_type: str, resampling: Resampling) -> Covariance:
    if not estimation.converged or not len(estimation.params) + estimation.n_baseline:
        return estimation.no_covariance()
    if cov_type == estimation.plain:
        return estimation.plain_covariance()
    if cov_type == "jackknife":
        return estimation.jackknife(resampling)
    if cov_type == "bootstrap":
        return estimation.bootstrap(resampling)
    return estimation.weighted_covariance()


def _notes(estimation: Estimation, found: Covariance, by_unit: bool) -> list[Note]:
    """Return the summary's notes, and warn of data too thin for the covariance."""
    sample, assumed = estimation.sample, list(found.notes)
    if by_unit or sample.groups is not None or estimation.notes_split_rows:
        assumed += covariance.cautions(sample, by_unit, len(estimation.params))
    diagnosed = estimation.diagnose(found, by_unit)
    harm = "may be the real reason why the fit did not converge"
    if not estimation.converged and (
        extreme := extreme_value(sample, sample.blocks.values(), harm)
    ):
        diagnosed = [*diagnosed, caution(extreme, ConvergenceWarning)]
    last = thin_data.doubts(sample, by_unit, estimation.outcomes)
    if sample.weights is not None and estimation.plain == "information":
        if not by_unit:
            last.append("This covariance treats the sampling weights as counts of subjects.")
        if "AIC" in dict(estimation.facts):
            last.append("The log-likelihood and AIC depend on the scale of the sampling weights.")
    return [
        *estimation.doubts,
        *map(description, sample.remarks),
        *map(caution, sample.notes),
        *estimation.notes,
        *map(caution, assumed),
        *diagnosed,
        *map(caution, last),
    ]


def header_of(sample: Sample, events: int, person_time: float) -> list[list[str]]:
    """Return the lines of the summary's header that every model has."""
    facts = [["Formula", sample.formula]] if sample.formula else []
    facts += [["Rows used", amount(len(sample))], ["Rows dropped", amount(sample.n_dropped)]]
    if sample.freq_weights is not None:
        facts.append(["Sum of frequencies", amount(sample.freq_weights.sum())])
    if sample.weights is not None:
        facts.append(["Sum of weights", amount(sample.total(sample.weights))])
    if sample.groups is not None:
        facts.append(["Clusters", amount(sample.groups.max() + 1)])
    if sample.strata is not None:
        facts.append(["Strata", amount(len(sample.strata_levels))])
    if "offset" in sample.blocks:
        facts.append(["Offset", " + ".join(name[7:-1] for name in sample.blocks["offset"].names)])
    facts.append(["Events", amount(events)])
    return [*facts, ["Person-time", amount(person_time)]]
