"""Rubin's rules for fits to multiply imputed data."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._base.protocol import origin_kept_by, record_of, require_results, specification, title_of
from .._output.summary import Table, amount, number
from .._support.options import listing, probability
from .._support.warnings import noted
from ._effects import Effects, row_labels
from ._linear import describe
from ._origin import Origin, origin_of


class PooledEffects(Effects):
    """The ``Effects`` that ``pool`` returns.

    Attributes
    ----------
    frac_miss_info : Series
        The fraction of the information on each parameter that is missing.
    df : Series
        Barnard and Rubin's degrees of freedom.
    """

    frac_miss_info: pd.Series
    df: pd.Series

    def summary_frame(self, alpha: float = 0.05, per: float = 1) -> pd.DataFrame:
        """Return the pooled estimates, with p-values and intervals from the t distribution.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals have level ``1 - alpha``.
        per : float, default 1
            Show excess events per this many units of person-time.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``pvalue``, ``ci_lower`` and ``ci_upper``.
        """
        frame, df = super().summary_frame(alpha, per), self.df.to_numpy()
        estimate, error = frame["estimate"], frame["se"]
        half = special.stdtrit(df, 1 - probability("alpha", alpha) / 2) * error
        pvalues = 2 * special.stdtr(df, -(estimate / error.where(error > 0)).abs())
        # A variance cannot be negative, and Wald's test of 0 does not hold at that bound.
        bounded = (self.scales == "variance").to_numpy()
        lower = np.where(bounded, np.maximum(estimate - half, 0.0), estimate - half)
        pvalues = np.where(bounded, np.nan, pvalues)
        return frame.assign(pvalue=pvalues, ci_lower=lower, ci_upper=estimate + half)

    def _with_details(self, tables: list[Table]) -> list[Table]:
        for table in tables:
            table.header = [{"z": "t", "P>|z|": "P>|t|"}.get(cell, cell) for cell in table.header]
        names = [": ".join(filter(None, label)) for label in row_labels(self.params.index)]
        rows = [
            [name, f"{share:.3f}", number(df)]
            for name, share, df in zip(names, self.frac_miss_info, self.df, strict=True)
        ]
        return [*tables, Table("Missing information", ["", "fraction", "df"], rows)]


def pool(results: Any) -> PooledEffects:
    """Combine the fits of one model to several imputations of the data, by Rubin's rules.

    Parameters
    ----------
    results : list of results
        A fit of any addhaz model for each imputation, or the ``Effects`` from each. The imputation
        model should hold the time, the event and their product.

    Returns
    -------
    PooledEffects
        A row for each parameter.

    References
    ----------
    Rubin, D. B. (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.

    Barnard, J. and Rubin, D. B. (1999). Small-sample degrees of freedom with multiple imputation.
    Biometrika 86, 948-955.

    Examples
    --------
    Three stand-ins for the imputations that the manual makes with statsmodels' ``MICEData``:

    >>> from addhaz import AdditiveHazards, datasets
    >>> from addhaz.effects import pool
    >>> data = datasets.load_leukemia()
    >>> copies = [data.assign(treated=data["treated"].mask(data.index == k, 1)) for k in (0, 1, 40)]
    >>> formula = "Surv(time, event) ~ treated"
    >>> fits = [AdditiveHazards.from_formula(formula, copy).fit() for copy in copies]
    >>> print(f"{pool(fits).params['treated']:.2f}")
    -0.10
    """
    several = isinstance(results, Iterable) and not isinstance(results, str | pd.DataFrame)
    fits = list(results.values() if isinstance(results, Mapping) else results) if several else []
    if len(fits) < 2:
        raise ValueError("results must be a list of at least two fits, one for each imputation.")
    read = _read_effects if isinstance(fits[0], Effects) else _read_fits
    scales, full_df, facts, notes = read(fits)
    index, count = scales.index, len(fits)
    estimates = np.array([fit.params[index] for fit in fits])
    within = np.mean([fit.cov_params().loc[index, index] for fit in fits], axis=0)
    mean = estimates.mean(axis=0)
    between = (1 + 1 / count) * (estimates - mean).T @ (estimates - mean) / (count - 1)
    total = within + between
    variance = total.diagonal()
    share = np.divide(between.diagonal(), variance, out=np.zeros(len(mean)), where=variance > 0)
    with np.errstate(divide="ignore"):
        observed_df = full_df * (1 - 2 / (full_df + 3)) * (1 - share)
        df = 1 / (share**2 / (count - 1) + 1 / observed_df)
    missing = share + (1 - share) * 2 / (df + 3)

    if (estimates == estimates[0]).all():
        notes += noted(
            "All the fits are the same, so the standard errors leave out the imputation. Fit a "
            "different imputation each time; MICEData changes one frame in place, so copy it."
        )
    elif count < (wanted := int(np.ceil(100 * np.nanmax(share)))):
        notes.append(
            f"With this much missing information, about {wanted} imputations would make the "
            "standard errors repeatable."
        )
    notes.append(
        "Pooling assumes that values are missing at random, and that the imputation model holds "
        "the outcome and every term of this model."
    )
    found = PooledEffects(
        "Multiple imputation, pooled by Rubin's rules",
        pd.Series(mean, index),
        total,
        list(scales),
        facts={**facts, "Imputations": amount(count)},
        notes=notes,
    )
    found.frac_miss_info, found.df = pd.Series(missing, index), pd.Series(df, index)
    return found


def _require_alike(what: str, values: list[Any]) -> None:
    for j, value in enumerate(values):
        if value != values[0]:
            raise ValueError(
                f"The fits differ in {what}: results[0] has {values[0]!r}, and results[{j}] has "
                f"{value!r}. Fit one model to every imputation, with the same levels of factors."
            )


def _compare_origins(origins: list[Origin]) -> list[str]:
    """Refuse fits that estimate different things, and warn of those that use different rows."""
    for what in origins[0].choices:
        _require_alike(what, [origin.choices[what] for origin in origins])
    if not all(origin.uncut for origin in origins):
        _require_alike("tau", [origin.tau for origin in origins])
    if len({origin.nobs for origin in origins}) == 1:
        return []
    return noted(
        "The fits use different numbers of rows, so they may not describe one population. "
        "Impute every missing value, and choose the rows by complete variables."
    )


def _compare_contrasts(origins: list[Origin]) -> list[str]:
    """Warn unless contrasts make the same combinations, or are given the same values.

    The second is for splines, whose knots come from each imputation.
    """
    if not (compared := [origin.compared for origin in origins if origin.compared]):
        return []
    values, matrix = compared[0]
    if None not in values and all(own == values for own, _ in compared):
        return []
    rounding = 1e-8 * np.abs(matrix).max(axis=0, initial=0)
    if all(m.shape == matrix.shape and (abs(m - matrix) <= rounding).all() for _, m in compared):
        return []
    return noted(
        "The contrasts are made at different values, so the pooled effect mixes them. Give every "
        "analysis the same newdata and reference, as fixed numbers."
    )


def _shared(described: list[tuple[dict[str, str], list[str]]]) -> tuple[dict[str, str], list[str]]:
    """Return the lines of the header that all the fits share, and the notes on any of them."""
    headers = [facts for facts, _ in described]
    facts = {k: v for k, v in headers[0].items() if all(own.get(k) == v for own in headers)}
    every = [note for _, notes in described for note in dict.fromkeys(notes)]
    notes = [note for note in described[0][1] if every.count(note) == len(described)]
    if others := [note for note in dict.fromkeys(every) if note not in notes]:
        more = f" There are {len(others) - 1} more such notes." * (len(others) > 1)
        notes.append(f"In some of the imputations: {others[0]}{more}")
    return facts, notes


def _read_effects(fits: list[Any]) -> tuple[pd.Series, float, dict[str, str], list[str]]:
    _require_alike("their kind", [type(fit).__name__ for fit in fits])
    _require_alike("their rows", [list(fit.params.index) for fit in fits])
    _require_alike("their scales", [list(fit.scales) for fit in fits])
    if len({fit.facts.get("Exposure") for fit in fits}) > 1:
        raise ValueError(
            "The effects compare different values of the exposure, as they do by default if it is "
            "continuous and imputed. Give every analysis the same values=."
        )
    if len(titles := list(dict.fromkeys(map(title_of, fits)))) > 1:
        raise ValueError(
            f"The effects differ in what they compare: {titles[0]!r}, and {titles[1]!r}. Give "
            "every analysis the same arguments, with any reference= as a fixed number."
        )
    origins = [Origin(**kept) for fit in fits if (kept := origin_kept_by(fit))]
    _require_alike("their formula", [fit.facts.get("Formula") for fit in fits])
    facts, notes = _shared([(fit.facts, fit.notes) for fit in fits])
    notes += _compare_origins(origins) + _compare_contrasts(origins) if origins else []
    scales = fits[0].scales
    if (ratio := scales == "proportion mediated").any():
        notes.append("The proportion mediated is too skewed to pool: divide the pooled effects.")
    return scales[~ratio], origins[0].df if origins else np.inf, facts, notes


def _read_fits(fits: list[Any]) -> tuple[pd.Series, float, dict[str, str], list[str]]:
    records = [record_of(require_results(fit)) for fit in fits]
    models = [specification(fit.model) for fit in fits]
    origins = [origin_of(fit) for fit in fits]
    doubts = _compare_origins(origins)
    _require_alike("their parameters", [list(fit.params.index) for fit in fits])
    _require_alike("their formula", [(m.sample.formula or "").replace(" ", "") for m in models])
    if failed := [j for j, record in enumerate(records) if not record.converged]:
        raise ValueError(
            f"The fit did not converge for the imputation(s) at {listing(failed)}. Simplify the "
            "model: leaving these out would bias the rest."
        )
    if not len(index := fits[0].params.index):
        raise ValueError("The model has no constant effects to pool. Put its terms in const().")
    facts, notes = _shared([describe(fit) for fit in fits])
    notes += doubts
    if moved := _recoded(models):
        notes += noted(
            f"{listing(moved)} took its knots, centre or scale from each imputation, so its "
            "coefficients do not mean quite the same in all. Give these as fixed numbers."
        )
    scales = pd.Series([parameter.scale for parameter in models[0].parameters], index)
    if (scales == "variance").any():
        notes.append("The frailty variance has Wald's interval, which is poor near 0, and no test.")
    return scales, origins[0].df, facts, notes


def _recoded(models: list[Any]) -> list[str]:
    """Name the terms whose columns were defined by data that differ between the imputations."""
    states = [
        {
            f.expression.label: repr((f.expression.learned, f.origin))
            for f in coding.factors.values()
        }
        for coding in (model.sample.coding for model in models)
        if coding is not None
    ]
    first = states[0] if states else {}
    return [name for name, own in first.items() if any(s.get(name, own) != own for s in states)]
