"""What a summary says of weights that were estimated, or that come from a design."""

from __future__ import annotations

import numpy as np

from .._data.sample import Sample
from .._support.warnings import DataWarning
from .fitted_rows import first_rows_if_known
from .record import Note, caution, description


def weighting_notes(sample: Sample, cov_type: str, allowed: bool, in_curves: bool) -> list[Note]:
    """Return the notes, given whether the covariance ``allowed`` for the weights' making."""
    weighting = sample.weighting
    if weighting is None:
        return []
    notes = list(map(caution, weighting.cautions))
    if weighting.kind == "treatment" and not weighting.by_visit and _has_visits(sample):
        text = (
            "Subjects seem to have several rows, but each row was weighted as a subject of its "
            "own. Give treatment_weights the subject=."
        )
        notes.append(caution(text, DataWarning))
    if weighting.kind != "treatment" and weighting.unit is None and _are_pieces(sample):
        text = (
            "Many rows start when others stop. If subjects have several rows, the standard errors "
            "are wrong, because the design takes each row as sampled apart. Give sampling_weights "
            "the subjects as units=: an id column settles it, also if each has only one row."
        )
        notes.append(caution(text, DataWarning))
    if allowed:
        rest = "" if in_curves else " Predictions' intervals take the weights as known."
        return [*notes, description(f"The covariance allows for {weighting.source}.{rest}")]
    if cov_type in ("jackknife", "bootstrap"):
        text = (
            f"The {cov_type} holds each row's weight fixed and does not make the weights again, so "
            f"it does not allow for {weighting.source}."
        )
    else:
        text = f"This covariance does not allow for {weighting.source}."
    return [*notes, caution(text + " cov_type='robust' does." * (cov_type != "robust"))]


def _are_pieces(sample: Sample) -> bool:
    return first_rows_if_known(sample) is None


def _has_visits(sample: Sample) -> bool:
    assert sample.weighting is not None and sample.weighting.fitted is not None
    fitted = sample.weighting.fitted
    if (first := first_rows_if_known(sample)) is None:
        # They are pieces of follow-up without a cluster, or recurrent events.
        return len(np.unique(fitted)) == len(fitted)
    return bool((fitted[first] != fitted).any())
