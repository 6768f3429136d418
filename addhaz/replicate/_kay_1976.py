"""Kay (1976): proportional hazards, two-sample tests and efficiencies."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .. import simulate
from .._support.warnings import DataWarning, withheld
from ..datasets import load_leukemia
from ..models.proportional._model import ProportionalHazards
from ..power import relative_efficiency
from ..stats import compare_survival
from . import _kay_1976_tables as printed
from ._figures import FAILED, Figure, Known, Section, each_exact, exact, rows, unavailable
from ._studies import Settings, rate, run

CITATION = "Kay (1976), PhD thesis, University of London, as scanned"

_FORMULA = "Surv(time, event) ~ placebo"
_QUICK = ["0.4", "50"]
# Scanned as 0.649, which is all but the power with twice the subjects.
_MISREAD = {("0.6", "50", "Wald"): "0.449"}
_TESTS = ("Wald", "likelihood ratio", "F")
_EFFICIENCIES = {
    "cox_vs_exponential": "Cox / exponential",
    "cox_vs_weibull": "Cox / Weibull",
    "weibull_vs_exponential": "Weibull / exponential",
}

_ROOT = (
    "The printed ratio is the square root of ours, and lambda lies midway between the groups on "
    "the log scale, as if they were coded -1 and 1."
)
_BY_HAND = "The thesis has O - E as both 10.2545 and 10.2468. Ours lies between them."
_KNOWN = {
    "Weibull: hazard ratio": Known(_ROOT, 0.003, 2.376**2),
    "Weibull: lambda": Known(_ROOT, 0.0003, 0.020 / 2.376),
    "Weibull: variance of the ratio": Known(
        "This is the variance of neither our ratio nor its square root. The cause is not known."
    ),
    "Weibull: log-likelihood": Known(
        "A misprint or a misreading: the printed likelihood ratios imply -106.579.", 0.001, -106.579
    ),
    # Events over person-time in each group.
    "exponential: hazard ratio": Known(
        "The printed figure is cut short, not rounded.", 1e-5, (21 / 182) / (9 / 359)
    ),
    "likelihood ratio for the shape": Known(
        "The printed figure is twice the difference of the rounded log-likelihoods.", 0.002
    ),
    "Zelen's statistic": Known("The printed formula gives 38.29.", 0.005, 38.29),
    "Mantel's statistic": Known("A digit of 16.793 is missing from the scan.", 0.0005, 16.793),
    "Gehan's z": Known("The printed W and variance give 3.61.", 0.005, 3.61),
    "logrank score": Known(_BY_HAND, 0.005),
    "expected relapses with 6-MP": Known(_BY_HAND, 0.005),
    "sum of (O - E)^2 / E": Known(_BY_HAND, 0.02),
    "modified logrank score": Known("It is off by about as much as the logrank score.", 0.005),
}
_NO_CIRRHOSIS = (
    "The scan of the data, table 7.1, is corrupt. load_cirrhosis is a larger cohort of the same "
    "trial, and a fit to it is no replication."
)


def sections(settings: Settings) -> Iterator[Section]:
    """Yield the comparison of each table."""
    data = load_leukemia()
    data["placebo"] = 1 - data.treated
    yield Section("Table 2.1: leukemia", each_exact(printed.TABLE_2_1, _parametric(data), _KNOWN))
    yield Section(
        "Sections 2.3 to 2.5: two-sample tests, leukemia",
        each_exact(printed.TWO_SAMPLE, _two_sample(data), _KNOWN),
    )
    yield _small_samples(settings)
    yield from _efficiencies()
    for table, figures in printed.CIRRHOSIS.items():
        yield Section(f"Table {table}: cirrhosis trial", unavailable(figures, _NO_CIRRHOSIS))


def _parametric(data: pd.DataFrame) -> dict[str, float]:
    def fit(formula: str, baseline: str) -> Any:
        return ProportionalHazards.from_formula(formula, data, baseline=baseline).fit()

    weibull, exponential = fit(_FORMULA, "weibull"), fit(_FORMULA, "exponential")
    empty, ratio = fit("Surv(time, event) ~ 1", "weibull"), np.exp(weibull.params["placebo"])
    out = {
        "Weibull: hazard ratio": ratio,
        "Weibull: variance of the ratio": (ratio * weibull.bse["placebo"]) ** 2,
        "exponential: hazard ratio": np.exp(exponential.params["placebo"]),
        "exponential: lambda": exponential.baseline_params["rate"],
        "exponential: log-likelihood": exponential.llf,
        "likelihood ratio for the treatment": weibull.compare_lr_test(empty).statistic,
        "likelihood ratio for the shape": weibull.compare_lr_test(exponential).statistic,
    }
    for name, results in (("Weibull", weibull), ("Weibull, no covariate", empty)):
        scale, shape = results.baseline_params[["scale", "shape"]]
        out[f"{name}: lambda"], out[f"{name}: shape"] = scale**-shape, shape
        out[f"{name}: log-likelihood"] = results.llf
    return out


def _two_sample(data: pd.DataFrame) -> dict[str, Any]:
    def test(name: str) -> Any:
        return compare_survival(_FORMULA, data, name)

    # Its p-value is unreliable in tables this sparse, but only the statistic is compared.
    with withheld(DataWarning):
        zelen = test("zelen")
    logrank, gehan, modified = test("logrank"), test("gehan"), test("logrank-modified").table
    return {
        "Zelen's statistic": zelen.statistic,
        "Zelen's degrees of freedom": zelen.df,
        "Mantel's statistic": logrank.statistic,
        "Gehan's W": gehan.table.loc[1, "score"],
        "variance of W": gehan.table.loc[1, "variance"],
        "Gehan's z": gehan.statistic**0.5,
        "logrank score": logrank.table.loc[1, "score"],
        # The thesis does not centre these scores.
        "modified logrank score": (modified.observed - modified.expected).loc[1],
        "expected relapses with 6-MP": logrank.table.loc[0, "expected"],
        "sum of (O - E)^2 / E": test("logrank-approximate").statistic,
    }


def _trial(design: tuple[str, str], rng: np.random.Generator) -> dict[str, float]:
    second, nobs = design[0], int(design[1])
    data = simulate.additive_hazards(
        nobs,
        float(second) - 1,
        covariates={"z": np.arange(nobs) % 2},
        censoring=stats.uniform(0, printed.CENSORING_ENDS[second]),
        rng=rng,
    )
    fit = ProportionalHazards(data.time, data[["z"]], data.event, baseline="exponential").fit()
    # The thesis's Wald test is of the ratio itself, not of its log.
    z = -np.expm1(-fit.params["z"]) / fit.bse["z"]
    others = ("exponential-lr", "exponential-f")
    pvalues = [compare_survival("Surv(time, event) ~ z", data, name).pvalue for name in others]
    return dict(zip(_TESTS, [2 * stats.norm.sf(abs(z)), *pvalues], strict=True))


def _small_samples(settings: Settings) -> Section:
    chosen = [row for row in rows(printed.TABLE_2_2) if settings.full or row[:2] == _QUICK]
    counts = {(r[0], r[1]): settings.count(printed.REPLICATES[int(r[1])], 100) for r in chosen}
    study = run("Kay, table 2.2", _trial, counts, settings)
    figures = []
    for second, nobs, *cells in chosen:
        rejected = study.draws[second, nobs] < 0.05
        for test, cell in zip(_TESTS, cells, strict=True):
            name, theirs = f"rate {second}, n {nobs}: {test}", printed.REPLICATES[int(nobs)]
            counted = theirs, int(rejected[test].sum()), len(rejected)
            meant, why = _MISREAD.get((second, nobs, test)), None
            if meant and rate(name, meant, *counted).verdict != FAILED:
                why = f"The scan seems to have one wrong digit: ours fits {meant}."
            figures.append(rate(name, cell, *counted, why))
    title = "Table 2.2: power of the exponential tests"
    return Section(title, figures + study.failures, study.notes)


def _efficiency(name: str, cells: list[str], params: Any, cov: Any) -> list[Figure]:
    ours = relative_efficiency(params, cov).iloc[0]
    return [
        exact(f"{name}: {label}", cell, ours[column])
        for (column, label), cell in zip(_EFFICIENCIES.items(), cells, strict=True)
    ]


def _efficiencies() -> Iterator[Section]:
    table = rows(printed.TABLE_5_1)
    labels = [*(row[0] for row in table[1:]), printed.LAST_LOG_RATIO]
    figures: list[Figure] = []
    for label, (_, *cells) in zip(labels, table, strict=True):
        figures += _efficiency(f"b {label}", cells, float(label), 1)
    note = "The scan has each row beside the label of the row above. Here they are realigned."
    yield Section("Table 5.1: efficiencies with one covariate", figures, [note])
    figures = []
    for r, b, *cells in rows(printed.TABLE_5_6):
        cov = [[1, float(r)], [float(r), 1]]
        figures += _efficiency(f"correlation {r}, b {b}", cells, [float(b), 0], cov)
    yield Section("Table 5.6: efficiencies with two covariates", figures)
