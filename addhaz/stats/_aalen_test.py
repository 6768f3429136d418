"""The usual tests of Aalen's model: a weighted z for each coefficient, and chi-squares."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._base.protocol import curves_of, record_of
from .._base.rows import mass_of
from .._engines.least_squares.curves import Curves
from .._engines.least_squares.weighted_sums import weighted_sums
from .._engines.risk_sets.grid import range_sums
from .._engines.solvers.linear import chi_square
from .._output.summary import amount, number, pvalue
from .._support.options import count, one_of
from ..models.additive._partly_aalen_results import PartlyAalenResults
from ._tests import ModelChecks

_WEIGHTS = {"aalen": "Aalen's weights", "at_risk": "the number at risk as weight"}


@dataclass(frozen=True, repr=False, eq=False)
class AalenTests(ModelChecks):
    """The outcome of ``aalen_test``. Small p-values are evidence of an effect.

    Attributes
    ----------
    name, statistic, pvalue, df, notes
        Laid out as in ``ModelChecks``: a chi-square for each time-varying term, and one called
        ``GLOBAL`` for all of them together.
    coefficients : DataFrame
        For each cumulative coefficient, ``coef``, ``se``, ``z`` and ``pvalue``. ``coef`` is the
        weighted sum of its steps, scaled as in R. It has the sign of the effect, but is not an
        excess risk.
    """

    coefficients: pd.DataFrame

    def __repr__(self) -> str:
        columns, terms = self.coefficients.copy(), self.summary_frame()
        for table in (columns, terms):
            for key in table.columns.drop("df", errors="ignore"):
                table[key] = table[key].map(pvalue if key == "pvalue" else number)
        # The chi-square of a term with one column only repeats its z.
        terms = terms[(terms["df"] != 1) | (np.arange(len(terms)) == len(terms) - 1)]
        notes = [textwrap.fill(note, 78, subsequent_indent="  ") for note in self.notes]
        return "\n".join([self.name, columns.to_string(), "", terms.to_string(), *notes])


def aalen_test(
    results: Any, weight: str = "aalen", *, min_at_risk: int | None = None
) -> AalenTests:
    """Test that each time-varying term has no effect, by a weighted sum of its steps.

    These are the tests that R's ``aareg`` prints (Aalen 1989). They have most power against an
    effect that keeps its sign; one that changes sign can cancel, and needs the supremum tests of
    ``test_effects``. The variance is robust if that of the fit is, and allows for any constant
    effects.

    Parameters
    ----------
    results : PartlyAalenResults
        The tests run to the fit's ``tau``.
    weight : {"aalen", "at_risk"}
        One over each coefficient's diagonal element of the inverse of X'X, or the number at risk.
    min_at_risk : int, optional
        Use the times at which at least this many are at risk, and X has full rank. By default,
        three for each time-varying column.

    Returns
    -------
    AalenTests

    References
    ----------
    Aalen, O. O. (1989). A linear regression model for the analysis of life times. Statistics in
    Medicine 8, 907-925.

    Examples
    --------
    >>> from addhaz import PartlyAalen, datasets, stats
    >>> data = datasets.load_prostate()
    >>> results = PartlyAalen.from_formula("Surv(time, death) ~ rx + hx", data).fit()
    >>> stats.aalen_test(results).coefficients["z"].round(2).to_dict()
    {'Intercept': 9.64, 'rx': -1.23, 'hx': 3.84}
    """
    one_of("weight", weight, _WEIGHTS)
    if not isinstance(results, PartlyAalenResults):
        hint = "Call its fit() first." if hasattr(results, "fit") else "Pass a fit of PartlyAalen."
        hint = "Use its test_effects()." if hasattr(results, "test_effects") else hint
        raise ValueError(f"aalen_test does not take {type(results).__name__}. {hint}")
    curves, record = curves_of(results), record_of(results)
    block = curves.sample.blocks["varying"]
    if not block.names:
        raise ValueError("The model has no time-varying terms to test. See its summary().")
    least = 3 * len(block.names) if min_at_risk is None else count("min_at_risk", min_at_risk)
    fit = curves.solved[0]
    shared, rows = Curves(fit, None), fit.rows
    used = shared.full & (shared.at_risk >= least)
    times = shared.right[used & (shared.events > 0)]
    if len(times) < 2:
        raise ValueError(
            f"The tests need two event times at which at least {least:,} are at risk, and the "
            "time-varying terms have full rank. Lower min_at_risk, or use fewer terms."
        )
    at_risk = None
    if weight == "at_risk":
        at_risk = range_sums(rows.lo, rows.hi, mass_of(curves.sample)[rows.source], len(used))
    picks = [(one.curves.stratum, one.x) for one in curves.coefficients()]
    sums = weighted_sums(curves.units_of(fit), picks, used, at_risk)

    se = np.sqrt(sums.cov.diagonal())
    se[curves.lone_strata] = np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        z = sums.totals / se
        table = {"coef": sums.totals / sums.weight, "se": se / sums.weight, "z": z}
    table["pvalue"] = 2 * special.ndtr(-np.abs(z))
    first, scale = len(picks) - len(block.names), np.where(se > 0, se, 1.0)
    tests = []
    for columns in [*block.terms.values(), range(len(block.names))]:
        own = first + np.array(columns)
        found, rank = chi_square(sums.totals[own], sums.cov[np.ix_(own, own)], scale[own], 1e-10)
        tests.append((found if rank == len(own) else np.nan, len(own)))
    terms = pd.DataFrame(tests, [*block.terms, "GLOBAL"], ["statistic", "df"])
    notes = [
        f"The tests use {amount(shared.events[used].sum())} of the {amount(results.n_events)} "
        f"events, from time {times[0]:.4g} to {times[-1]:.4g}."
        + " The variance is robust."
        * record.by_unit,
        *(note.text for note in record.notes if note.kind != "description"),
    ]
    if terms["statistic"].isna().any():
        notes.append("A test without a statistic has more columns than the data can tell apart.")
    return AalenTests(
        f"Tests of no effect, with {_WEIGHTS[weight]}",
        terms["statistic"],
        pd.Series(special.chdtrc(terms["df"], terms["statistic"]), name="pvalue"),
        terms["df"],
        tuple(notes),
        pd.DataFrame(table, curves.names),
    )
