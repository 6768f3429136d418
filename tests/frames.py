"""Each kind of frame, built from a pandas one, with the way to take a column from it."""

import importlib
import os

import pandas as pd
import pytest


def library(name):
    """Import an optional library; its tests skip without it, except in CI."""
    required = os.environ.get("ADDHAZ_ALL_FRAMES")
    return importlib.import_module(name) if required else pytest.importorskip(name)


def polars(data):
    # Column by column, so that pyarrow is not needed.
    pl = library("polars")
    return pl.DataFrame(
        pl.Series(
            name,
            [None if pd.isna(value) else value for value in values.tolist()],
            pl.Enum(list(values.cat.categories)) if values.dtype == "category" else None,
        )
        for name, values in data.items()
    )


def table(data):
    return (
        library("pyarrow").Table.from_pandas(data, preserve_index=False).replace_schema_metadata()
    )


def chunked(data):
    return library("pyarrow").concat_tables([table(data[:3]), table(data[3:])])


def batch(data):
    return table(data).combine_chunks().to_batches()[0]


FRAMES = {
    "polars": polars,
    "lazy polars": lambda data: polars(data).lazy(),
    "Arrow table": chunked,
    "Arrow batch": batch,
    "pandas on Arrow": lambda data: chunked(data).to_pandas(types_mapper=pd.ArrowDtype),
}
each_frame = pytest.mark.parametrize("kind", FRAMES)


def column(kind, values):
    """Return values as a column of that kind; a lazy frame has none, so it is a frame of one."""
    frame = FRAMES[kind](pd.DataFrame({"values": values}).reset_index(drop=True))
    return frame if kind == "lazy polars" else frame["values"]
