"""The effect of one covariate pattern against another, and of a variable along its range."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._base.protocol import curves_of, record_of, require_results
from .._data.columns import rows
from .._data.frames import as_frame
from ._cohort import Cohort, extrapolation, shown
from ._effects import Effects
from ._linear import (
    averaging_note,
    combinations,
    joint_test,
    labelled,
    linear_effects,
    mean_designs,
    not_constant,
    table_of_tests,
)

_POINTS = 50


def contrast(results: Any, newdata: Any, reference: Any) -> Effects:
    """Compare covariate patterns with a reference one, whatever terms they enter the model by.

    Parameters
    ----------
    results : results
        A fit of any model.
    newdata : DataFrame or dict
        A row for each pattern, with every column that the model uses. A column that interacts
        with none of those compared cancels, so any one value in its range will do.
    reference : DataFrame or dict
        One row, or one for each row of ``newdata``, taken in order.

    Returns
    -------
    Effects
        A row for each row of ``newdata``: the excess hazard, or the log of the ratio.

    Examples
    --------
    >>> from addhaz import AdditiveHazards, datasets
    >>> leukemia = datasets.load_leukemia()
    >>> fit = AdditiveHazards.from_formula("Surv(time, event) ~ treated", leukemia).fit()
    >>> contrast(fit, {"treated": 0}, {"treated": 1}).params.round(4).tolist()
    [0.0926]
    """
    record_of(require_results(results)).require_converged("effects")
    curves = curves_of(results)
    coding = curves.sample.coding
    if coding is not None:
        # None stands for the rows that were fitted.
        newdata = None if newdata is None else as_frame(newdata, "newdata")
        reference = None if reference is None else as_frame(reference, "reference")
    new, base = (curves.new_rows(given, None, False) for given in (newdata, reference))
    for name, coded in ("newdata", new), ("reference", base):
        if not len(coded.index):
            raise ValueError(f"{name} has no rows. Give a value for each of the model's columns.")
        if not coded.complete.all():
            raise ValueError(
                f"{name} has missing values in {rows(coded.index, ~coded.complete)}. Fill them in."
            )
    if len(base.index) not in (1, len(new.index)):
        raise ValueError(
            f"reference has {len(base.index):,} rows. Give one, or one for each of the "
            f"{len(new.index):,} rows of newdata."
        )
    if coding is not None and coding.strata:
        _require_same_strata(curves, coding, newdata, reference)
    differences = {key: values - base.blocks[key] for key, values in new.blocks.items()}
    found = combinations(results, differences, "the difference between newdata and reference")
    sample = curves.sample
    remarks = extrapolation(sample, new, "newdata") or extrapolation(sample, base, "reference")
    values = [_values(coding, given) for given in (newdata, reference)]
    compared = values, np.vstack([one.matrix for one in found])
    title = "Contrasts with the reference"
    return linear_effects(title, results, found, new.index, remarks, compared)


def _values(coding: Any, patterns: Any) -> dict[Any, list[Any]] | None:
    """Return the columns that a formula reads, with None for a gap, since that equals itself."""
    if coding is None or patterns is None:
        return None
    names = {name for factor in coding.factors.values() for name in factor.expression.columns}
    return {
        name: column.astype(object).where(column.notna(), None).tolist()
        for name, column in patterns.items()
        if name in names
    }


def _require_same_strata(curves: Any, coding: Any, newdata: Any, reference: Any) -> None:
    """Refuse patterns in different strata. They need not name a stratum at all."""
    frames = as_frame(newdata, "newdata"), as_frame(reference, "reference")
    names = [name for key in coding.strata for name in coding.factors[key].expression.columns]
    if any(name in frame.columns for name in names for frame in frames):
        new, base = (curves.new_rows(frame, None).strata for frame in frames)
        if len(base) not in (1, len(new)) or (new != base).any():
            raise not_constant("the stratum", "each has a baseline of its own")


def dose_response(
    results: Any, data: Any, variable: str, *, reference: float, values: Any = None
) -> Effects:
    """Trace the effect of a continuous variable, such as one in a spline or a polynomial.

    Parameters
    ----------
    results : results
        A fit of any model, from a formula.
    data : DataFrame
        The frame that was fitted.
    variable : str
        The column. If it interacts with others, its effect is averaged over them.
    reference : float
        The value at which the effect is 0.
    values : array_like, optional
        By default, 50 values from the 1st to the 99th percentile, and the reference.

    Returns
    -------
    Effects
        A row for each value. Its ``tests`` are of any ``"effect"`` and, if the model contains
        the straight line as a special case, of ``"non-linearity"``.

    Examples
    --------
    >>> from addhaz import AdditiveHazards, datasets
    >>> melanoma = datasets.load_melanoma()
    >>> formula = "Surv(time, cause == 'melanoma') ~ ns(thickness, df=3)"
    >>> fit = AdditiveHazards.from_formula(formula, melanoma).fit()
    >>> dose_response(fit, melanoma, "thickness", reference=1).tests["df"].to_dict()
    {'effect': 3, 'non-linearity': 2}
    """
    cohort = Cohort(results, data, "dose_response")
    observed = cohort.variable(variable, "variable")
    if observed.dtype.kind not in "iuf":
        raise ValueError(f"{variable!r} is not a number. To compare its levels, use contrast.")
    if np.ndim(reference):
        raise ValueError(f"reference must be one value of {variable!r}.")
    (reference,) = cohort.chosen(variable, reference, "reference")
    distinct = np.unique(observed.dropna().to_numpy(dtype=float))
    if values is None:
        low, high = np.quantile(observed.dropna().to_numpy(dtype=float), [0.01, 0.99])
        few = cohort.is_categorical(variable)
        values = np.union1d(
            distinct if few else np.linspace(low, high, _POINTS), reference
        ).tolist()
    else:
        values = cohort.chosen(variable, values, "values")
    # The tests concern the whole range of the data, whichever values are shown.
    probes = distinct[np.unique(np.linspace(0, len(distinct) - 1, _POINTS).round().astype(int))]
    settings = [{variable: value} for value in (reference, *values, *probes)]
    found = combinations(results, mean_designs(cohort, settings), repr(variable))
    tests = [_tests(results, one.matrix[-len(probes) :], probes) for one in found]
    remarks = averaging_note(cohort, [variable])
    if any(len(own) == 1 for own in tests):
        remarks.append(
            "Non-linearity is tested only in a model that holds the straight line and more, as "
            f"with ns({variable}, df=3)."
        )
    return linear_effects(
        f"Dose-response: {variable} against {shown(reference)}",
        results,
        [one._replace(matrix=one.matrix[1 : 1 + len(values)]) for one in found],
        pd.Index(values, dtype=float, name=variable),
        remarks,
        tests=labelled([one.outcome for one in found], tests),
        along=variable,
    )


def _tests(results: Any, curve: np.ndarray, values: np.ndarray) -> pd.DataFrame:
    """Test that the curve is level, and that it is straight."""
    curve, line = curve - curve.mean(axis=0), values - values.mean()
    tests = {"effect": joint_test(results, curve, curve)}
    bends = joint_test(results, curve - np.outer(line, line @ curve / (line @ line)), curve)
    # One degree of freedom is lost just if the line is among the curves that the model allows.
    if 0 < bends[1] < tests["effect"][1]:
        tests["non-linearity"] = bends
    return table_of_tests(tests)
