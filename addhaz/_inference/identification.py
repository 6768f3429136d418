"""The error for a column whose effect the data cannot tell from the others'."""

from __future__ import annotations

from .._data.sample import Sample


def unidentified_column(sample: Sample, name: str, cause: str, remedy: str = "") -> ValueError:
    """Name the column, and the `cause` unless there are simply too few rows."""
    # A block named for a transition stands in for the shared one, so it is not counted beside it.
    columns = sum(len(block.names) for key, block in sample.blocks.items() if ":" not in key)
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
