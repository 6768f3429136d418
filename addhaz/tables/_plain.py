"""Writers of text, Markdown, CSV and DataFrames."""

from __future__ import annotations

import re
import textwrap

import pandas as pd

from .._output import escaping
from ._numbers import MISSING
from ._sheet import Cell, Line, Sheet, margins, width, widths

_GAP = 3
_NARROWEST_NOTE = 88


def _padded(cell: Cell, room: int, margin: tuple[int, int]) -> str:
    text = cell.text
    if cell.aligned:
        left, right = cell.halves
        text = left.rjust(margin[0]) + right.ljust(margin[1])
    spare = room - width(text)
    return " " * (spare // 2) + text + " " * (spare - spare // 2)


def text(sheet: Sheet) -> str:
    """Return the table for a fixed-width font."""
    lines, n_columns = sheet.lines(), len(sheet.columns)
    sizes, sides = widths(lines, n_columns, _GAP), margins(lines, n_columns)
    labels = ["  " * (line.role == "estimate") + line.label for line in lines]
    body = sum(sizes) + _GAP * n_columns
    # A panel's heading runs on across the columns.
    first = max(
        width(label) - body * (line.role == "panel")
        for line, label in zip(lines, labels, strict=True)
    )
    total = first + body

    def room(cell: Cell) -> int:
        return sum(sizes[cell.column : cell.column + cell.span]) + _GAP * (cell.span - 1)

    def joined(label: str, parts: list[str]) -> str:
        return (" " * _GAP).join([label + " " * (first - width(label)), *parts]).rstrip()

    measure = max(total, _NARROWEST_NOTE)
    out = [*textwrap.wrap(sheet.title or "", measure), "=" * total]
    for above, line, label in zip([None, *lines], lines, labels, strict=False):
        if above and above.role == line.role == "head":
            out.append(joined("", [("-" if c.text else " ") * room(c) for c in above.cells]))
        elif above and starts_part(above, line):
            out.append("-" * total)
        out.append(joined(label, [_padded(c, room(c), sides[c.column]) for c in line.cells]))
    out.append("=" * total)
    for note in sheet.notes:
        out += textwrap.wrap(note, measure, subsequent_indent="  ")
    return "\n".join(out)


def starts_part(above: Line, line: Line) -> bool:
    """Whether a rule lies between two lines: under the head, and over the footer."""
    return above.role != line.role and (above.role == "head" or line.role == "footer")


def markdown(sheet: Sheet) -> str:
    """Return a pipe table, which has one line of headings and no merged cells."""
    escape = escaping.to_markdown
    rows = [["", *map(escape, sheet.flat_columns)]]
    for line in sheet.lines(merge=False):
        if line.role == "panel":
            rows.append([f"*{escape(line.label)}*", *[""] * len(sheet.columns)])
        elif line.role != "head":
            rows.append([escape(line.label), *(escape(cell.text) for cell in line.cells)])
    sizes = [max(3, *map(width, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, [":" + "-" * (sizes[0] - 1), *(f":{'-' * (n - 2)}:" for n in sizes[1:])])
    table = "\n".join(
        "| " + " | ".join(c + " " * (n - width(c)) for c, n in zip(row, sizes, strict=True)) + " |"
        for row in rows
    )
    title = [_paragraph(sheet.title)] if sheet.title else []
    return "\n\n".join([*title, table, *map(_paragraph, sheet.notes)]) + "\n"


def _paragraph(words: str) -> str:
    """Escape a line of its own, whose start could otherwise open a list, a rule or code."""
    escaped = escaping.to_markdown(words.strip())
    return re.sub(r"^(\d*)((?<=\d)[.)]|(?<!\d)[-+])", r"\1\\\2", escaped)


def csv(sheet: Sheet) -> str:
    """Return one number a cell: a spreadsheet would read (0.25) as minus 0.25."""
    rows = [["quantity", "term", "statistic", *sheet.flat_columns]]
    for heading, panel in sheet.panels.items():
        for row in panel:
            entries = row.by_column()
            parts = {"estimate": [entry.value.replace(",", "") for entry in entries]}
            for k, name in enumerate(sheet.spread_names):
                parts[name] = [entry.spread[k] if entry.spread else "" for entry in entries]
            parts["stars"] = [entry.stars for entry in entries]
            rows += [
                [heading, row.label, name, *("" if v == MISSING else v for v in values)]
                for name, values in parts.items()
                if any(values)
            ]
    for row in sheet.footer:
        rows.append(["", row.label, "", *(e.value.replace(",", "") for e in row.by_column())])
    remarks = [("title", sheet.title)] if sheet.title else []
    remarks += [("note", note) for note in sheet.notes]
    rows += [[kind, words, *[""] * (len(sheet.columns) + 1)] for kind, words in remarks]
    return escaping.to_csv(rows)


def frame(sheet: Sheet) -> pd.DataFrame:
    """Return each entry as one string."""
    rows = [(heading, row) for heading, panel in sheet.panels.items() for row in panel]
    rows += [("", row) for row in sheet.footer]
    columns = pd.MultiIndex.from_tuples(sheet.columns, names=["model", "outcome"])
    several = any(outcome for _, outcome in sheet.columns)
    return pd.DataFrame(
        [[entry.text for entry in row.by_column()] for _, row in rows],
        pd.MultiIndex.from_tuples([(h, row.label) for h, row in rows], names=["quantity", "term"]),
        columns if several else columns.droplevel("outcome"),
    )
