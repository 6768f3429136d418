"""Weights for surveys, case-cohort studies and two-phase samples, with calibration."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._base.model import caller_variables
from .._data.columns import Variable, absent, aligned, column, factorize, numbers, plain, rows, tidy
from .._data.frames import as_frame, beside, has_labels
from .._data.sample import combine_strata
from .._data.weighting import Weighting, varies_within
from .._inference.stages import sizes_are_fixed
from .._output.summary import amount
from .._support.options import listing, positive
from .._support.warnings import noted
from ._first_stage import Regressors
from ._weights import Weights

_FEW_DEGREES = 30
_MOST_STEPS = 60


def sampling_weights(
    data: Any,
    *,
    probability: Any,
    selected: Any = None,
    strata: Any = None,
    units: Any = None,
    calibrate: Any = None,
) -> Weights:
    """Describe how the rows were sampled: by a survey, or from a cohort in a second phase.

    Pass the result as any model's ``weights=``. Its robust covariance is then that of the design.
    To study a subpopulation, make the weights from all the rows, and give the model ``subset=``.

    Parameters
    ----------
    data : DataFrame or dict
        A survey's sample, or the whole cohort of a two-phase study.
    probability : str, float, array_like or None
        Each row's probability of being sampled, which is 1 over a survey's weight. In a second
        phase, None stands for the fraction of its stratum that was selected.
    selected : str or array_like, optional
        True or 1 for the rows of a second phase, such as the cases and the subcohort. The others
        may lack covariates. Without it, ``data`` is a survey.
    strata : str, list of str or array_like, optional
        The groups that were sampled separately.
    units : str or array_like, optional
        What was sampled, if it was not the row: a survey's primary units, whose labels may repeat
        between strata, or the subject of several rows.
    calibrate : str, list of str or dict, optional
        Rake the weights to match totals. For a second phase, give a formula such as
        ``"~ age + event"``, or columns, that the whole cohort has. For a survey, give the
        population's totals, as in ``{"sex": {"f": 5100, "m": 4900}, "age": 451000}``.

    Returns
    -------
    Weights

    References
    ----------
    Binder, D. A. (1992). Fitting Cox's proportional hazards models from survey data. Biometrika
    79, 139-147.

    Kulich, M. and Lin, D. Y. (2000). Additive hazards regression for case-cohort studies.
    Biometrika 87, 73-87.

    Examples
    --------
    A case-cohort sample: every death, and a third of the rest.

    >>> from addhaz import AdditiveHazards, datasets
    >>> from addhaz.effects import sampling_weights
    >>> colon = datasets.load_colon()
    >>> chosen = (colon["death"] == 1) | (colon.index % 3 == 0)
    >>> weights = sampling_weights(colon, probability=None, selected=chosen, strata="death")
    >>> print(f"{weights.values.sum():.0f} of {len(colon)}")
    929 of 929
    """
    table = _DesignColumns(data)
    frame, two_phase = table.frame, selected is not None
    if not len(frame):
        raise ValueError("data has no rows.")
    drawn = table.flags(selected) if two_phase else np.ones(len(frame), dtype=bool)
    stratum, labels = table.strata(strata)
    unit = None if units is None else table.codes(units, "units")[0]
    if unit is not None and not two_phase:
        unit = np.unique(stratum * (unit.max() + 1) + unit, return_inverse=True)[1]
    # One row stands for each unit.
    lead = np.arange(len(frame)) if unit is None else np.unique(unit, return_index=True)[1]
    if probability is None:
        if not two_phase:
            raise ValueError("A survey needs each row's probability: 1 over its sampling weight.")
        chance = (np.bincount(stratum[lead], drawn[lead]) / np.bincount(stratum[lead]))[stratum]
    else:
        chance = table.probabilities(probability, drawn)
    # Outside the second phase a probability plays no part, and may be missing.
    chance = np.where(drawn, chance, 1.0)
    if two_phase:
        if unit is not None:
            _require_whole_units(frame, unit, stratum, drawn, chance)
        cautions = _check_second_phase(stratum[lead], labels, chance[lead], drawn[lead])
    else:
        cautions = _check_survey(stratum[lead], labels)

    values, nothing = drawn / chance, np.empty((len(frame), 0))
    source = "the two-phase design" if two_phase else "the survey's design"
    weighting = Weighting(
        "two-phase" if two_phase else "survey", source, cautions, nothing, nothing
    )
    weighting.unit, weighting.stratum = unit, stratum
    facts = {"Rows": amount(len(frame)), "Strata": amount(len(labels)), "Units": amount(len(lead))}
    notes = []
    if two_phase:
        weighting.probability, weighting.selected = chance, drawn
        facts["Rows selected"] = amount(drawn.sum())
        if not sizes_are_fixed(stratum[lead], chance[lead], drawn[lead]).all():
            notes.append(
                "Where the weights do not add up to the size of a stratum, the number selected is "
                "taken to be random. probability=None uses the observed fractions, and is more "
                "precise."
            )
    if calibrate is not None:
        if two_phase:
            x, names = _cohort_columns(frame, calibrate, caller_variables())
            totals = x.sum(axis=0)
        else:
            x, names, totals = _population_columns(table, calibrate)
        values, weighting.slopes, inverse = _rake(values, x, totals, names)
        weighting.influence = -(weighting.slopes * values[:, None]) @ inverse
        weighting.cohort_influence = weighting.slopes @ inverse if two_phase else None
        weighting.source += " and its calibration"
        facts["Calibrated to"] = ", ".join(names)
    title = "Two-phase sampling weights" if two_phase else "Survey weights"
    return Weights(title, frame, values, weighting, facts, notes)


class _DesignColumns:
    """Reads the arguments that name a column, or hold a value for each row."""

    def __init__(self, data: Any) -> None:
        self.frame, self._labelled = as_frame(data), has_labels(data)

    def variable(self, given: Any, role: str, needed: Any = True) -> Variable:
        index = self.frame.index
        label = given if isinstance(given, str) else role
        if isinstance(given, str):
            values = tidy(column(self.frame, given))
        else:
            values = tidy(aligned(beside(given, self._labelled), index, role))
        if (gaps := absent(values) & needed).any():
            raise ValueError(
                f"{label!r} is missing in {rows(index, gaps)}, and the design needs it. Fill it "
                "in, or leave out rows that were never part of the sample."
            )
        return Variable(label, values, index)

    def codes(self, given: Any, role: str) -> tuple[np.ndarray, list[Any]]:
        return factorize(self.variable(given, role).values)

    def strata(self, given: Any) -> tuple[np.ndarray, list[Any]]:
        if given is None:
            return np.zeros(len(self.frame), np.intp), [None]
        named = isinstance(given, list | tuple) and 0 < len(given) != len(self.frame)
        parts = [self.codes(one, "strata") for one in (given if named else [given])]
        codes, levels = combine_strata([c for c, _ in parts], [known for _, known in parts])
        return codes, [level[0] if len(level) == 1 else level for level in levels]

    def flags(self, given: Any) -> np.ndarray:
        variable = self.variable(given, "selected")
        values = numbers(variable)
        if (wrong := (values != 0) & (values != 1)).any():
            variable.refuse(wrong, "is neither 0 nor 1", "Flag the rows of the second phase.")
        if not values.any():
            raise ValueError(f"{variable.label!r} selects no row. Flag those of the second phase.")
        return values == 1

    def probabilities(self, given: Any, drawn: np.ndarray) -> np.ndarray:
        given = np.full(len(drawn), given) if isinstance(given, Real) else given
        whole = self.variable(given, "probability", drawn)
        variable = Variable(whole.label, tidy(whole.values[drawn]), whole.index[drawn])
        out = np.ones(len(drawn))
        out[drawn] = values = numbers(variable)
        if (wrong := (values <= 0) | (values > 1 + 1e-12)).any():
            variable.refuse(
                wrong,
                "is not a probability above 0",
                "For a sampling weight w, pass 1 / w; the weights of a survey may be rescaled.",
            )
        return np.minimum(out, 1.0)


def _require_whole_units(frame: pd.DataFrame, unit: np.ndarray, *design: np.ndarray) -> None:
    for what, values in zip(("stratum", "selection", "probability"), design, strict=True):
        if (wrong := varies_within(values, unit)).any():
            raise ValueError(
                f"The {what} varies within a unit, as in {rows(frame.index, wrong)}. A unit is "
                "selected whole, so give all its rows the same one."
            )


def _check_survey(stratum: np.ndarray, labels: list[Any]) -> list[str]:
    counts = np.bincount(stratum)
    if (counts == 1).any():
        lone = [labels[k] for k in np.flatnonzero(counts == 1)]
        where = "The survey" if lone == [None] else f"The stratum {listing(lone)}"
        raise ValueError(
            f"{where} has one unit, which shows no variance. Merge it with a similar stratum. For "
            "a subpopulation, make the weights from all the rows, and fit with subset=."
        )
    notes = ["The weights assume that everyone had a known chance of being sampled."]
    if (degrees := len(stratum) - len(counts)) < _FEW_DEGREES:
        notes.append(
            f"The design has only {degrees} degrees of freedom, its units less its strata, so "
            "intervals from the normal distribution are too narrow."
        )
    return notes


def _check_second_phase(
    stratum: np.ndarray, labels: list[Any], chance: np.ndarray, drawn: np.ndarray
) -> list[str]:
    size = len(labels)
    if len(empty := np.flatnonzero(np.bincount(stratum, drawn, size) == 0)):
        raise ValueError(
            f"Nobody is selected in the stratum {listing(labels[k] for k in empty)}, so no weight "
            "can stand in for it. Merge it with another, or leave it out of the cohort."
        )
    notes = ["The weights assume that, given its probability, selection was at random."]
    weights = drawn / chance
    excess = np.bincount(stratum, weights - 1)
    # With known probabilities the total errs by chance, and this estimates its variance.
    variance = np.bincount(stratum, weights * (weights - 1))
    sizes = np.bincount(stratum)
    if len(wrong := np.flatnonzero(np.abs(excess) > 5 * np.sqrt(variance) + 0.1 * sizes + 30)):
        k = wrong[0]
        where = "" if labels == [None] else f" in the stratum {labels[k]!r}"
        notes += noted(
            f"The weights{where} add up to {sizes[k] + excess[k]:,.0f}, but the cohort has "
            f"{sizes[k]:,}. Check the probabilities: that of a case is 1 if every case is selected."
        )
    return notes


def _cohort_columns(
    frame: pd.DataFrame, calibrate: Any, caller: Mapping[str, Any]
) -> tuple[np.ndarray, list[str]]:
    if isinstance(calibrate, list | tuple) and calibrate:
        calibrate = " + ".join(f"`{column(frame, name).name}`" for name in calibrate)
    if not isinstance(calibrate, str):
        raise ValueError(
            "A second phase is calibrated to its cohort, so calibrate must be a formula such as "
            "'~ age + event', or a list of columns."
        )
    everyone = np.ones(len(frame), dtype=bool)
    regressors = Regressors(None, calibrate.rpartition("~")[2], frame, caller, everyone)
    if len(regressors.places) < len(frame):
        everyone[regressors.places] = False
        names = [n for n in regressors.columns if n in frame.columns and absent(frame[n]).any()]
        raise ValueError(
            f"Calibration needs {listing(names)} for the whole cohort, but a value is missing in "
            f"{rows(frame.index, everyone)}. Calibrate to variables of the first phase."
        )
    return np.column_stack([everyone, regressors.x]), ["the size", *regressors.names]


def _population_columns(
    table: _DesignColumns, given: Any
) -> tuple[np.ndarray, list[str], np.ndarray]:
    if not isinstance(given, Mapping) or not given:
        raise ValueError(
            "A survey is calibrated to its population, so calibrate must give the totals, as in "
            "{'sex': {'f': 5100, 'm': 4900}}. For a second phase, pass selected= too."
        )
    columns, size = {}, None
    for name, total in given.items():
        if not isinstance(total, Mapping | pd.Series):
            if not isinstance(total, Real) or not np.isfinite(float(total)):
                raise ValueError(f"The total of {name!r} must be a number, or counts by level.")
            columns[str(name)] = numbers(table.variable(name, "calibrate")), float(total)
            continue
        codes, levels = table.codes(name, "calibrate")
        counts = {plain(k): positive(f"The count of {name} = {k}", v) for k, v in total.items()}
        if set(counts) != set(levels):
            raise ValueError(
                f"The sample has the levels {listing(levels)} of {name!r}, but the totals are for "
                f"{listing(counts)}. Merge levels until they are the same."
            )
        if size is not None and not np.isclose(sum(counts.values()), size, rtol=1e-6):
            raise ValueError(
                f"The counts of {name!r} add up to {sum(counts.values()):,.0f}, and those before "
                f"them to {size:,.0f}. Each factor must describe the same population."
            )
        # Once the size is fixed, one level of each further factor follows from the rest.
        for k in range(size is not None, len(levels)):
            columns[f"{name} = {levels[k]}"] = (codes == k).astype(float), counts[levels[k]]
        size = size or sum(counts.values())
    x, totals = zip(*columns.values(), strict=True)
    return np.column_stack(x), list(columns), np.array(totals)


def _rake(
    start: np.ndarray, x: np.ndarray, totals: np.ndarray, names: list[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the weights ``start * exp(x'g)`` that give the totals (Deville and Sarndal 1992).

    Beside them come x, in a basis of its own, and the inverse derivative of the totals in g.
    """
    used = start > 0
    scaled = x[used] * np.sqrt(start[used] / start.sum())[:, None]
    triangle = np.asarray(np.linalg.qr(scaled, mode="r"))
    lost = np.ones(len(names), dtype=bool)
    own = np.abs(triangle.diagonal())
    lost[: len(own)] = own <= 1e-9 * np.linalg.norm(scaled, axis=0)[: len(own)]
    if lost.any():
        raise ValueError(
            f"The weights cannot be calibrated to {names[lost.argmax()]!r}: in the sample it is "
            "constant, or collinear with the terms before it. Remove it, or merge its levels."
        )
    basis = np.linalg.inv(triangle)
    x, totals, weights = x @ basis, totals @ basis, start.copy()
    for _ in range(_MOST_STEPS):
        derivative = (x.T * weights) @ x
        if np.linalg.cond(derivative) > 1e12:
            break
        change = x[used] @ np.linalg.solve(derivative, totals - weights @ x)
        if (size := np.abs(change).max()) < 1e-10:
            return weights, x, np.linalg.inv(derivative)
        weights[used] *= np.exp(change / max(1.0, size))
    raise ValueError(
        f"No positive weights give the totals of {listing(names)}. Check the totals, or calibrate "
        "to fewer variables."
    )
