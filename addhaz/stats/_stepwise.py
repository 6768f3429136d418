"""Stepwise selection of whole terms (Kay 1976, table 7.3)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._base.model import Model
from .._base.protocol import record_of, specification
from .._output.summary import number, pvalue
from .._support.options import one_of, probability
from .._support.warnings import ConvergenceWarning, DataWarning, NegativeHazardWarning, withheld
from ._submodels import Submodels

_COLUMNS = ["step", "action", "term", "terms", "llf", "statistic", "df", "pvalue", "chosen"]
_CAUTION = (
    "The terms were chosen stepwise from these data, so the p-values are too small, the intervals "
    "too narrow and the effects too large."
)


@dataclass(frozen=True, repr=False, eq=False)
class StepwiseResult:
    """The outcome of ``stepwise``.

    Attributes
    ----------
    results : results
        The fit of the final model, to the rows of the full one.
    terms : list of str
        Its terms.
    path : DataFrame
        A row for each model tried: the ``step``, the ``action`` (start, add or drop) and its
        ``term``, that model's ``terms`` and ``llf`` (NaN for Wald tests), the test's
        ``statistic``, ``df`` and ``pvalue``, and whether the move was ``chosen``.
    direction, test : str
        How the terms were selected.
    alpha : float
        The level of each test.
    """

    results: Any
    terms: list[str]
    path: pd.DataFrame
    direction: str
    test: str
    alpha: float

    def __repr__(self) -> str:
        path, start = self.path, self.path["action"] == "start"
        table = pd.DataFrame(
            {
                "step": path["step"],
                "move": (path["action"] + " " + path["term"]).str.strip(),
                "llf": path["llf"].map("{:.3f}".format),
                "statistic": path["statistic"].map(number),
                "df": path["df"].astype(str).mask(start, "-"),
                "pvalue": path["pvalue"].map(pvalue),
                "": np.where(path["chosen"] & ~start, "*", ""),
            }
        ).drop(columns=["llf"] * (self.test == "wald"))
        table["move"] = table["move"].str.ljust(table["move"].str.len().max())
        test = "likelihood ratio" if self.test == "lr" else "Wald test"
        lines = [
            f"{self.direction.capitalize()} selection by {test} at {self.alpha:g}",
            *(line.rstrip() for line in table.to_string(index=False).splitlines()),
            f"Selected: {' + '.join(self.terms) or 'no terms'}",
        ]
        return "\n".join(lines)


def stepwise(
    model: Any,
    direction: str = "backward",
    *,
    alpha: float = 0.05,
    keep: Sequence[str] | str = (),
    test: str | None = None,
    **fit_options: Any,
) -> StepwiseResult:
    """Select terms one at a time, on the rows that the full model uses.

    A factor or a spline moves whole. An interaction enters only after the terms that it contains,
    and leaves before them. Strata, clusters and the time-varying terms of ``PartlyAalen`` stay.
    With several causes or transitions, a term moves in all of them at once.

    Parameters
    ----------
    model : model
        The full model, not yet fitted.
    direction : {"backward", "forward"}
        Drop the term with the largest p-value while that exceeds ``alpha``, or add the one with
        the smallest while that is below it.
    alpha : float, default 0.05
        The level of each test.
    keep : list of str, optional
        Terms that stay in every model, as do those that they contain.
    test : {"lr", "wald"}, optional
        By default the likelihood ratio; or the Wald test if the model has no likelihood, or has
        clusters or sampling weights.
    **fit_options
        Passed to each ``fit``, which refuses any that it does not know.

    Returns
    -------
    StepwiseResult
        Inference from its ``results`` takes no account of the selection.

    Examples
    --------
    >>> from addhaz import ProportionalHazards, datasets, stats
    >>> formula = "Surv(time, death) ~ age + male + prednisone + prothrombin"
    >>> stats.stepwise(ProportionalHazards.from_formula(formula, datasets.load_cirrhosis())).terms
    ['age', 'male', 'prothrombin']
    """
    if not isinstance(model, Model):
        raise ValueError("model must be an addhaz model. If you have results, pass results.model.")
    sample = specification(model).sample
    if not len(sample):
        raise ValueError("This model's data were removed. Build it again.")
    forward = one_of("direction", direction, ("backward", "forward")) == "forward"
    alpha, submodels = probability("alpha", alpha), Submodels(model)
    kept = submodels.with_margins([keep] if isinstance(keep, str) else keep)
    one_of("test", test, (None, "lr", "wald"))

    def fit(terms: frozenset[str]) -> Any:
        # Only the final model is reported, and it is fitted again with its warnings.
        with withheld(ConvergenceWarning, DataWarning, NegativeHazardWarning):
            results = submodels.model(terms).fit(**fit_options)
        for note in record_of(results).notes:
            if note.kind == "failure":
                raise ValueError(
                    f"Selection stopped at the model with {submodels.listed(terms)}. {note.text}"
                )
        return results

    terms = kept if forward else frozenset(submodels.terms)
    current = fit(terms)
    has_likelihood = hasattr(current, "compare_lr_test")
    if test == "lr" and not has_likelihood:
        raise ValueError(f"{type(model).__name__} has no likelihood. Use test='wald'.")
    plain = sample.weights is None and sample.groups is None
    test = test or ("lr" if has_likelihood and plain else "wald")
    llf = current.llf if test == "lr" else np.nan
    path = [[0, "start", "", submodels.listed(terms), llf, np.nan, 0, np.nan, True]]
    for step in range(1, len(submodels.terms) + 1):
        tried: list[list[Any]] = []
        fits = {}
        for term in submodels.movable(terms, kept, forward):
            other = terms ^ {term}
            if forward or test == "lr":
                fits[term] = fit(other)
            large = fits[term] if forward else current
            if test == "lr":
                outcome = tuple(large.compare_lr_test(current if forward else fits[term]))
            else:
                outcome = _wald(large, submodels.places(large.model, term), term)
            statistic, p, df = outcome
            llf = fits[term].llf if test == "lr" else np.nan
            action = "add" if forward else "drop"
            tried.append(
                [step, action, term, submodels.listed(other), llf, statistic, df, p, False]
            )
        # P-values that underflow to 0 are told apart by their statistics.
        ranked = sorted(tried, key=lambda row: (row[7], -row[5]), reverse=not forward)
        path += tried
        if not ranked or (ranked[0][7] < alpha) != forward:
            break
        ranked[0][8], term = True, ranked[0][2]
        terms = terms ^ {term}
        current = fits[term] if term in fits else fit(terms)
    return StepwiseResult(
        submodels.model(terms, [_CAUTION]).fit(**fit_options),
        [term for term in submodels.terms if term in terms],
        pd.DataFrame(path, columns=_COLUMNS),
        direction,
        test,
        alpha,
    )


def _wald(results: Any, places: list[int], term: str) -> tuple[float, float, int]:
    if not (results.bse.iloc[places] > 0).all():
        raise ValueError(f"{term!r} has no standard error to test it with. Remove it, or keep it.")
    test = results.wald_test(np.eye(len(results.params))[places])
    return float(test.statistic), float(test.pvalue), len(places)
