"""Tests that two or more groups have the same survival (Kay 1976, chapter 2)."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._base.model import caller_variables
from .._base.protocol import build
from .._base.rows import problem_of
from .._data.causes import code_causes, find_cause
from .._data.sample import Block
from .._engines.nonparametric.gray import gray_scores
from .._engines.nonparametric.rank_tests import Scores, Tables
from .._inference import covariance
from .._inference.hypothesis import HypothesisTest
from .._support.options import check_cells, listing, one_of
from .._support.warnings import DataWarning, warn
from ..models.proportional._model import ProportionalHazards
from ._groups import Groups, read_groups
from ._tests import notes_on

_TESTS = {
    "logrank": "Logrank test (Mantel)",
    "logrank-peto": "Logrank test (Peto's permutation variance)",
    "logrank-modified": "Modified logrank test (permutation variance)",
    "logrank-approximate": "Logrank test (sum of (O - E)^2 / E)",
    "gehan": "Gehan's test (permutation variance)",
    "gehan-breslow": "Gehan's test (Breslow's variance)",
    "zelen": "Zelen's test",
    "gray": "Gray's test",
    "exponential-f": "Exponential F test",
    "exponential-lr": "Exponential likelihood-ratio test",
    "weibull-lr": "Weibull likelihood-ratio test",
}
_PERMUTATION = ("logrank-peto", "logrank-modified", "gehan")
_MOST_GROUPS = 200


@dataclass(frozen=True, repr=False, eq=False)
class SurvivalComparison(HypothesisTest):
    """The outcome of ``compare_survival``.

    Attributes
    ----------
    name, statistic, pvalue, df, distribution
        As for ``HypothesisTest``.
    table : DataFrame
        For each group, its rows ``n`` and ``observed`` events. The rank tests add the
        ``expected`` events and, if they have them, the ``score`` (positive for too many events)
        and its ``variance``. The parametric tests add ``person_time`` and the ``rate``.
    notes : tuple of str
        What the reader should know before trusting the p-value.
    """

    table: pd.DataFrame
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        table = self.table.to_string(float_format="{:.6g}".format)
        notes = [textwrap.fill(note, 78, subsequent_indent="  ") for note in self.notes]
        return "\n".join([super().__repr__(), table, *notes])


def compare_survival(
    formula: str,
    data: Any,
    test: str = "logrank",
    *,
    subset: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    missing: str = "drop",
    cause: Any = None,
    censored: Any = 0,
) -> SurvivalComparison:
    """Test that two or more groups have the same survival.

    Parameters
    ----------
    formula : str
        ``Surv(time, event) ~ group``. Each combination of the terms' values is a group;
        ``strata()`` compares them within strata. Delayed entry is allowed, except in the
        permutation tests.
    data, subset, freq_weights, missing
        As for ``AdditiveHazards.from_formula``.
    test : str, default "logrank"
        - ``"logrank"``: Mantel's test, with the hypergeometric variance, as R's ``survdiff``.
        - ``"logrank-peto"``: the same score with Peto's permutation variance. It is not the
          Peto-Peto form of Wilcoxon's test.
        - ``"logrank-modified"``: as the last, with scores from the Kaplan-Meier curve.
        - ``"logrank-approximate"``: the sum of (O - E)^2 / E, which is conservative.
        - ``"gehan"``: the generalised Wilcoxon test, with the permutation variance.
        - ``"gehan-breslow"``: the same score with the hypergeometric variance.
        - ``"zelen"``: the sum of the chi-squares of the tables at the event times. It needs
          times that are grouped, so that each table has several events.
        - ``"gray"``: Gray's (1988) test that one cause has the same cumulative incidence in each
          group, as R's ``cuminc``. The formula is ``Surv(time, cause) ~ group``.
        - ``"exponential-f"``: the ratio of two constant rates, against an F distribution.
        - ``"exponential-lr"``, ``"weibull-lr"``: likelihood ratios under proportional hazards.

        The three permutation variances assume that the groups are censored alike.
    weights : str or array_like, optional
        Sampling weights. With these or ``cluster()``, only the logrank test is available, and
        it has a robust variance.
    cause : optional
        For Gray's test, the cause whose incidence is compared.
    censored : default 0
        For Gray's test, the code of a censored row, or None if nobody is censored.

    Returns
    -------
    SurvivalComparison
        Every p-value is two-sided.

    References
    ----------
    Gray, R. J. (1988). A class of K-sample tests for comparing the cumulative incidence of a
    competing risk. Annals of Statistics 16, 1141-1154.

    Kay, R. (1976). Regression models and the analysis of censored survival data. PhD thesis,
    University of London, chapter 2.

    Examples
    --------
    >>> from addhaz import datasets, stats
    >>> test = stats.compare_survival("Surv(time, event) ~ treated", datasets.load_leukemia())
    >>> print(f"{test.statistic:.3f}")
    16.793
    """
    one_of("test", test, _TESTS)
    options = {"subset": subset, "weights": weights, "freq_weights": freq_weights}
    if test != "gray" and (cause is not None or not np.array_equal(censored, 0)):
        raise ValueError(
            "cause and censored belong to test='gray'. To compare cause-specific hazards, make the "
            "cause the event, as with Surv(time, cause == 1)."
        )
    options.update(missing=missing, outcome="competing" if test == "gray" else "survival")
    groups = read_groups(formula, data, caller_variables(), "compare_survival", True, **options)
    code = cause_code(groups, cause, censored) if test == "gray" else None
    return compare_groups(groups, test, code)


def compare_groups(groups: Groups, test: str, code: int | None) -> SurvivalComparison:
    """Make one of the tests; ``code`` is that of the cause, for Gray's."""
    one_of("test", test, _TESTS)
    sample, size = groups.sample, len(groups.labels)
    if not 2 <= size <= _MOST_GROUPS:
        raise ValueError(
            f"The right-hand side makes {size:,} group(s), and the test needs from 2 to "
            f"{_MOST_GROUPS}. Name a variable with a few values, as in 'Surv(time, event) ~ arm'."
        )
    check_cells("The tables of those at risk", 8 * size * len(sample), "Use fewer groups.")
    robust = sample.weights is not None or sample.groups is not None
    if test == "gray" and (robust or "entry" in sample.outcome):
        raise ValueError(
            "Gray's test does not allow for sampling weights, clusters or delayed entry. Fit "
            "ProportionalHazards with hazard='subdistribution', and use wald_test_terms()."
        )
    if robust and test != "logrank":
        raise ValueError(
            f"test={test!r} does not allow for sampling weights or clusters. Use test='logrank'."
        )
    copies = np.ones(len(sample)) if sample.freq_weights is None else sample.freq_weights
    table = pd.DataFrame({"n": np.bincount(groups.group, copies).astype(int)}, groups.labels)
    notes = notes_on(sample)
    name = "Logrank test (robust variance)" if robust else _TESTS[test]
    what = f"incidence of cause {sample.outcome['cause_levels'][code - 1]}" if code else "survival"
    name += f" of equal {what}" + ", within strata" * (groups.strata is not None)
    if test.endswith(("-f", "-lr")):
        found = _parametric(groups, test, table, copies)
        return SurvivalComparison(
            name, found.statistic, found.pvalue, found.df, found.distribution, table, tuple(notes)
        )
    if robust:
        notes += covariance.cautions(sample, True, size - 1)
    statistic, df = (
        _gray(groups, code, table) if code else _ranks(groups, test, robust, table, notes)
    )
    if not df:
        raise ValueError(
            "The groups cannot be compared: at no event time are two of them at risk in one "
            "stratum, with a survivor among them. Check the times, and any strata."
        )
    p = float(special.chdtrc(df, statistic))
    return SurvivalComparison(name, statistic, p, df, f"chi-square, {df} df", table, tuple(notes))


def cause_code(groups: Groups, cause: Any, censored: Any) -> int:
    """Code the sample's causes, and find the one to compare."""
    levels = code_causes(groups.sample, censored)
    if cause is None and len(levels) > 1:
        raise ValueError(f"Say which cause to compare, with cause= one of {listing(levels)}.")
    return 1 if cause is None else find_cause(cause, levels)


def _gray(groups: Groups, code: int, table: pd.DataFrame) -> tuple[float, int]:
    """Return Gray's chi-square and its df, and add to the table."""
    tables = Tables(problem_of(groups.sample, None, groups.strata, code), groups.group)
    observed, scores = gray_scores(tables)
    table["observed"], table["expected"] = observed, observed - scores.score
    table["score"], table["variance"] = scores.score, scores.cov.diagonal()
    # Variances that are rounding error alone would pass for information.
    return scores.chi_square() if scores.cov.max() > 1e-12 else (0.0, 0)


def _ranks(
    groups: Groups, test: str, robust: bool, table: pd.DataFrame, notes: list[str]
) -> tuple[float, int]:
    """Return the chi-square and its df, and add to the table and the notes."""
    if test in _PERMUTATION and "entry" in groups.sample.outcome:
        instead = "gehan-breslow" if test == "gehan" else "logrank"
        raise ValueError(
            f"test={test!r} permutes subjects who are all followed from time 0, so it does not "
            f"take (start, stop] rows. Use test={instead!r}."
        )
    tables = Tables(problem_of(groups.sample, None, groups.strata), groups.group)
    table["observed"], table["expected"] = tables.observed, tables.expected
    weight = tables.n if test.startswith("gehan") else np.ones(len(tables.n))
    if test == "zelen":
        statistic, df, sparse = tables.zelen()
        if sparse > 0.2:
            notes.append(
                f"In {sparse:.0%} of the tables a group expects fewer than 2 events, so the "
                "p-value is unreliable. Round the times up to wider intervals, or use the "
                "logrank test."
            )
            warn(notes[-1], DataWarning)
        return statistic, df
    scores: Scores
    if test in _PERMUTATION:
        steps = weight * tables.hazard
        if test == "logrank-modified":
            steps = tables.product_limit_steps()
            table["expected"] = tables.at_risk @ steps
        scores = tables.permutation(weight, steps)
        notes.append("This variance assumes that the groups are censored alike.")
    else:
        scores = tables.robust() if robust else tables.hypergeometric(weight)
    if test == "logrank-approximate":
        used = tables.expected > 0
        statistic = ((scores.score[used]) ** 2 / tables.expected[used]).sum()
        return float(statistic), scores.chi_square()[1]
    table["score"], table["variance"] = scores.score, scores.cov.diagonal()
    # Scores that differ by rounding error alone would pass for information.
    mixed = (tables.at_risk > 0).sum(axis=0) > 1
    if not (mixed & (tables.hazard > 0) & (tables.hazard < 1 - 1e-12)).any():
        return 0.0, 0
    return scores.chi_square()


def _parametric(
    groups: Groups, test: str, table: pd.DataFrame, copies: np.ndarray
) -> HypothesisTest:
    """Return the F or the likelihood-ratio test, and add to the table."""
    sample, outcome = groups.sample, groups.sample.outcome
    events = np.bincount(groups.group, copies * outcome["event"])
    time = np.bincount(groups.group, copies * (outcome["time"] - outcome.get("entry", 0.0)))
    for what, values in (("events", events), ("person-time", time)):
        if not values.all():
            raise ValueError(
                f"Group {groups.labels.tolist()[values.argmin()]!r} has no {what}, so its rate "
                "cannot be estimated. Use test='logrank'."
            )
    table["observed"], table["person_time"], table["rate"] = events, time, events / time
    if test == "exponential-f":
        if len(events) > 2 or groups.strata is not None:
            raise ValueError(
                "The F test is for two groups without strata. Use test='exponential-lr'."
            )
        ratio, df = events[1] / time[1] * time[0] / events[0], (2 * events).astype(int)
        p = 2 * min(special.fdtr(*df, ratio), special.fdtrc(*df, ratio))
        return HypothesisTest("", float(ratio), float(p), None, f"F, {df[0]} and {df[1]} df")
    sample, fits = replace(sample, strata=groups.strata, strata_levels=groups.strata_levels), []
    for size in (len(events) - 1, 0):
        values = 1.0 * (groups.group[:, None] == 1 + np.arange(size))
        names = [f"group {label}" for label in groups.labels[1 : size + 1]]
        block = Block(values, names, {name: [j] for j, name in enumerate(names)})
        rows = replace(sample, blocks={"prop": block})
        model = build(ProportionalHazards, rows, baseline=test[:-3], knots=None)
        fits.append(model.fit())
        if not fits[-1].converged:
            raise ValueError(
                f"The {test[:-3]} likelihood has no maximum in these data. Use test='logrank'."
            )
    return fits[0].compare_lr_test(fits[1])
