"""What a figure of curves by group shows beside them: who is at risk or censored, and a test."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._base.fitted_rows import first_rows_if_known
from .._base.rows import copies_of
from .._data.new_rows import prediction_times
from .._data.sample import Sample
from .._inference.hypothesis import HypothesisTest
from .._output.plots.groups import round_times
from .._output.summary import p_equals
from ._compare_survival import compare_groups
from ._groups import Groups


def censorings(sample: Sample) -> np.ndarray:
    """Flag the rows that end in a censoring; one that a subject's next row continues does not."""
    lost, first = ~sample.outcome["event"], first_rows_if_known(sample)
    subject = sample.groups if first is None else first
    if subject is None:
        return lost
    last = np.zeros(subject.max() + 1)
    np.maximum.at(last, subject, sample.outcome["time"])
    return lost & (sample.outcome["time"] == last[subject])


def numbers_at_risk(groups: Groups, times: Any, names: Sequence[str]) -> pd.DataFrame:
    """Count each group's rows at risk, at some times or, for True, at round ones.

    Those who enter at a time count there only if it is the start of all follow-up.
    """
    sample, stop = groups.sample, groups.sample.outcome["time"]
    if np.ndim(times) == 0 and isinstance(times, bool | np.bool_):
        times = round_times(sample.start, float(stop.max()))
    times = np.unique(prediction_times(times, "at_risk", sample))
    entry = np.broadcast_to(sample.outcome.get("entry", 0.0), len(stop))
    counts = [
        np.bincount(
            groups.group,
            copies_of(sample) * (stop >= t) * ((entry < t) | ((entry == t) & (t == sample.start))),
            len(names),
        )
        for t in sample.tied(times)
    ]
    return pd.DataFrame(np.transpose(counts), list(names), times)


def p_value_of(groups: Groups, test: Any, code: int | None) -> str:
    """Return a test's name and p-value; ``code`` is the cause whose incidence is drawn, if any."""
    if test is None or test is False:
        return ""
    if not isinstance(test, HypothesisTest):
        name = ("logrank" if code is None else "gray") if test is True else test
        if (name == "gray") != (code is not None):
            raise ValueError(
                "Gray's test goes with the cumulative incidence of a cause=, and the other tests "
                "with the other curves. Use test=True, or pass what compare_survival returns."
            )
        test = compare_groups(groups, name, code)
    return f"{test.name.partition(' of equal')[0].partition(' (')[0]}, {p_equals(test.pvalue)}"
