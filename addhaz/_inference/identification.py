"""The error for a column whose effect the data cannot tell from the others'."""

from __future__ import annotations

from collections.abc import Sequence

from .._data.sample import Sample
from .._engines.solvers.linear import Unidentified
from .._support.options import listing


def unidentified(
    error: Unidentified, names: Sequence[str], sample: Sample, varying: bool = False
) -> ValueError:
    """Name the column that the others, the baseline or any ``varying`` terms already stand for."""
    given = ["the strata"] * (sample.strata is not None) + ["the time-varying terms"] * varying
    cause = "is constant among those at risk at each time"
    cause += f", given {' and '.join(given)}" * bool(given)
    if error.partners:
        cause = f"is collinear with {listing(dict.fromkeys(names[j] for j in error.partners))}"
    return unidentified_column(sample, names[error.column], cause)


def unidentified_column(sample: Sample, name: str, cause: str, remedy: str = "") -> ValueError:
    """Name the column, and the `cause` unless there are simply too few rows."""
    # A block named for a transition stands in for the shared one, so it is not counted beside it.
    own = [key for key in sample.blocks if ":" not in key and key != "offset"]
    columns = sum(len(sample.blocks[key].names) for key in own)
    if columns >= len(sample):
        return ValueError(
            f"The model has {columns} columns for {len(sample)} rows, more than the data can "
            f"identify: {name!r} is collinear with the rest. Use fewer terms."
        )
    centre = " If it is a power or an interaction of a variable far from 0, centre that."
    return ValueError(
        f"{name!r} {cause}, so its effect cannot be estimated. "
        + (remedy or "Remove it from the model.")
        + centre * ("collinear" in cause or ":" in name)
    )
