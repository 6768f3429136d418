"""The comparison as text, and as CSV."""

from __future__ import annotations

import textwrap
from collections import Counter
from collections.abc import Iterable

from .._output import escaping
from ._figures import FAILED, VERDICTS, Figure, Section, decimals

_WIDTH = 100


def _shown(figure: Figure, value: float | None) -> str:
    """Round to one more decimal than was printed, so that a near miss can be seen."""
    if value is None:
        return "-"
    places = decimals(figure.printed)
    return f"{value:.{places + 1}f}" if places else f"{value:.6g}"


def _wrapped(words: str) -> list[str]:
    return textwrap.wrap(words, _WIDTH, initial_indent="  ", subsequent_indent="      ")


def text(section: Section) -> str:
    """Return a section, with each reason once at its foot."""
    figures = section.figures
    reasons = list(dict.fromkeys(figure.why for figure in figures if figure.why))
    columns = [
        ["printed", *(f.printed for f in figures)],
        ["ours", *(_shown(f, f.ours) for f in figures)],
    ]
    if any(figure.error is not None for figure in figures):
        columns.append(["MC error", *(_shown(f, f.error) for f in figures)])
    names = ["", *(f.name for f in figures)]
    verdicts = [f.verdict + (f" [{reasons.index(f.why) + 1}]" if f.why else "") for f in figures]
    first, sizes = max(map(len, names)), [max(map(len, column)) for column in columns]
    lines = [section.title]
    for name, verdict, *cells in zip(names, ["verdict", *verdicts], *columns, strict=True):
        numbers = "  ".join(cell.rjust(size) for cell, size in zip(cells, sizes, strict=True))
        lines.append(f"  {name:<{first}}  {numbers}  {verdict}")
    for words in (*(f"[{k}] {why}" for k, why in enumerate(reasons, 1)), *section.notes):
        lines += _wrapped(words)
    return "\n".join(lines) + "\n"


def tally(sections: Iterable[Section]) -> str:
    """Count the verdicts."""
    counts = Counter(figure.verdict for section in sections for figure in section.figures)
    return ", ".join(
        f"{counts[v]:,} {v.lower() if not counts[v] else v}"
        for v in VERDICTS
        if counts[v] or v == FAILED
    )


def csv(sections: Iterable[Section]) -> str:
    """Return a row for each figure, with ours unrounded."""
    rows = [["table", "figure", "printed", "ours", "monte_carlo_error", "verdict", "why"]]
    for section in sections:
        for f in section.figures:
            numbers = ["" if value is None else repr(float(value)) for value in (f.ours, f.error)]
            rows.append([section.title, f.name, f.printed, *numbers, f.verdict, f.why])
    return escaping.to_csv(rows)
