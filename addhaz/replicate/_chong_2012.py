"""Chong (2012): the prostate trial, and the tables whose data are not public."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ..datasets import load_prostate
from ..models.additive._lin_ying import AdditiveHazards
from ..models.competing._model import CompetingRisksAH
from . import _chong_2012_tables as printed
from ._chong_2012_studies import simulations
from ._figures import Figure, Known, Section, each_exact, exact, rows, unavailable
from ._studies import Settings

CITATION = "Chong (2012), PhD thesis, National University of Singapore"

_TERMS = "rx + ag + wt + pf + hx + hg + sz + sg"
_NO_CAUSES = (
    "The bundled data lack the causes of death. Run with --fetch to download them once, or put "
    "the table where fetch_prostate looks for it."
)
_NO_NPC = (
    "The trial's data are not public. load_npc is synthetic, and a fit to it is no replication."
)
_NEAR = (
    "The estimates agree within 0.002 and the standard errors within 0.0004, but not to the last "
    "digit. The cause is not known."
)


def sections(settings: Settings) -> Iterator[Section]:
    """Yield the comparison of each table."""
    yield from _prostate(settings.prostate)
    for table, figures in printed.NPC.items():
        yield Section(f"Table {table}: nasopharyngeal cancer trial", unavailable(figures, _NO_NPC))
    yield from simulations(settings)


def _prostate(causes: Any) -> Iterator[Section]:
    data = load_prostate()
    counts = {
        "patients": len(data),
        "low dose": (data.rx == 0).sum(),
        "high dose": (data.rx == 1).sum(),
        "deaths": data.death.sum(),
    }
    figures = each_exact(printed.PROSTATE_COUNTS, counts)
    if causes is None:
        figures += unavailable(printed.CAUSE_COUNTS, _NO_CAUSES)
    else:
        figures += each_exact(printed.CAUSE_COUNTS, causes.cause.value_counts())
    yield Section("Section 2.6: prostate trial", figures)

    def fit(**options: Any) -> Any:
        if causes is None:
            return None
        formula = f"Surv(time, cause) ~ {_TERMS}"
        model = CompetingRisksAH.from_formula(formula, causes, censored="alive", **options)
        return model.fit("sandwich")

    overall = AdditiveHazards.from_formula(f"Surv(time, death) ~ {_TERMS}", data).fit()
    table = rows(printed.TABLE_2_9)
    yield Section("Table 2.9: overall survival", _coefficients(table, [""], overall))
    by_cause = [[row[0], *row[3:]] for row in table]
    prefixes = [f"{cause}:" for cause in printed.CAUSE_COUNTS]
    yield Section("Table 2.9: cause-specific hazards", _coefficients(by_cause, prefixes, fit()))
    results = fit(hazard="subdistribution", time_effect="exp")
    known = Known(_NEAR, 0.002), Known(_NEAR, 0.0004)
    yield Section(
        "Table 2.10: subdistribution hazards",
        _coefficients(rows(printed.TABLE_2_10), prefixes, results, known),
        ["The effects fade as exp(-t) in months, so only the first three months carry weight."],
    )


def _coefficients(
    table: list[list[str]],
    prefixes: list[str],
    results: Any,
    known: tuple[Known | None, Known | None] = (None, None),
) -> list[Figure]:
    figures = []
    for k, prefix in enumerate(prefixes):
        for term, *cells in table:
            name, estimate, se = prefix + term, cells[2 * k], cells[2 * k + 1]
            if results is None:
                figures += unavailable({name: estimate, f"{name}, SE": se}, _NO_CAUSES)
            else:
                figures.append(exact(name, estimate, results.params[name], known[0]))
                figures.append(exact(f"{name}, SE", se, results.bse[name], known[1]))
    return figures
