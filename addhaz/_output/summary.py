"""The printed summary."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary as statsmodels_summary
from statsmodels.iolib.table import SimpleTable

from . import escaping

_WIDTH = 78


def number(value: float, digits: int = 4) -> str:
    """Format with significant digits, since excess risks are often tiny."""
    if np.isnan(value):
        return "-"
    if value == 0:
        return "0"
    if 10 ** (digits - 1) <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value:#.{digits}g}".rstrip(".")


def pvalue(value: float) -> str:
    """Format a p-value, which is never shown as zero."""
    if np.isnan(value):
        return "-"
    return "<0.0001" if value < 1e-4 else f"{value:.4f}"


def p_equals(value: float) -> str:
    """Write a p-value in a sentence."""
    text = pvalue(value)
    return f"p {text.replace('<', '< ')}" if "<" in text else f"p = {text}"


def amount(value: float) -> str:
    """Format a count or a total."""
    return f"{value:,.0f}" if 1e5 <= value < 1e15 else f"{value:,.6g}"


def in_person_time(text: str, time_unit: str | None) -> str:
    """Name the unit in a text that speaks of units of person-time."""
    if time_unit is None:
        return text
    unit = f"person-{str(time_unit).removesuffix('s')}"
    return text.replace("units of person-time", f"{unit}s").replace("unit of person-time", unit)


@dataclass
class Table:
    """A table of text; the first cell of each row names it."""

    title: str
    header: list[str]
    rows: list[list[str]]


def coefficient_table(title: str, frame: pd.DataFrame, alpha: float) -> Table:
    """Lay out the rows of ``summary_frame``."""
    rows = [
        [str(name), number(r.coef), number(r.se), "-" if np.isnan(r.z) else f"{r.z:.2f}",
         pvalue(r.pvalue), number(r.ci_lower), number(r.ci_upper)]
        for name, r in frame.iterrows()
    ]  # fmt: skip
    header = ["", "coef", "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    return Table(title, header, rows)


def ratio_table(title: str, frame: pd.DataFrame, alpha: float) -> Table:
    """Lay out log ratios, with the ratios and their intervals."""
    table = coefficient_table(title, frame, alpha)
    with np.errstate(over="ignore"):
        ratios = np.exp(frame[["coef", "ci_lower", "ci_upper"]].to_numpy())
    rows = [[*row[:3], row[4], *map(number, r)] for row, r in zip(table.rows, ratios, strict=True)]
    return Table(title, [*table.header[:3], "P>|z|", "ratio", *table.header[-2:]], rows)


def baseline_table(title: str, params: pd.Series, errors: pd.Series) -> Table:
    """Lay out the parameters of a baseline."""
    rows = [
        [str(n), number(v), number(e)] for (n, v), e in zip(params.items(), errors, strict=True)
    ]
    return Table(f"Baseline: {title}", ["", "estimate", "std err"], rows)


class _EscapedTable(SimpleTable):
    """One of ``Summary.tables``; statsmodels' own writers let a label through as markup."""

    def _text(self) -> tuple[list[list[str]], list[list[str]]]:
        """Return the header, if there is one, and the body."""
        rows = [[str(cell.data) for cell in row] for row in self]
        split = int(self[0].datatype == "header")
        return rows[:split], rows[split:]

    def as_csv(self, **fmt_dict: Any) -> str:
        """Return the table as CSV."""
        head, body = self._text()
        return escaping.to_csv([[self.title], *head, *body])

    def as_html(self, **fmt_dict: Any) -> str:
        """Return the table as HTML."""
        head, body = ([[escaping.to_html(c) for c in row] for row in part] for part in self._text())
        lines = [f'<table class="simpletable {escaping.NO_MATHJAX}">']
        lines.append(f"<caption>{escaping.to_html(self.title)}</caption>")
        lines += ["<tr>" + "".join(f"<th>{c}</th>" for c in row) + "</tr>" for row in head]
        for name, *cells in body:
            lines.append(f"<tr><th>{name}</th>" + "".join(f"<td>{c}</td>" for c in cells) + "</tr>")
        return "\n".join([*lines, "</table>"])

    def as_latex_tabular(self, center: bool = True, **fmt_dict: Any) -> str:
        """Return the table as LaTeX, which needs booktabs."""
        head, body = (
            [" & ".join(map(escaping.to_latex, row)) + r" \\" for row in part]
            for part in self._text()
        )
        # A table without a header holds the formula, which may need several lines.
        columns = "r" * (len(self[0]) - 1) if head else r"p{0.6\linewidth}"
        lines = [
            escaping.to_latex(self.title) + r"\par\nopagebreak\smallskip",
            rf"\begin{{tabular}}{{l{columns}}}",
            r"\toprule",
            *head,
            *[r"\midrule"] * len(head),
            *body,
            r"\bottomrule",
            r"\end{tabular}",
        ]
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)


class Summary(statsmodels_summary.Summary):
    """A statsmodels summary, laid out for long names and small numbers."""

    def __init__(
        self,
        title: str,
        facts: Sequence[Sequence[str]],
        tables: Sequence[Table],
        notes: Sequence[str],
    ) -> None:
        super().__init__()
        self._title, self._facts, self._tables, self._notes = title, facts, tables, notes
        self.tables = [
            _EscapedTable([[v] for _, v in facts], None, [f"{k}:" for k, _ in facts], title)
        ]
        self.tables += [
            _EscapedTable([r[1:] for r in t.rows], t.header[1:], [r[0] for r in t.rows], t.title)
            for t in tables
        ]
        self.extra_txt = "\n".join(notes) or None

    def as_text(self) -> str:
        """Return the summary as plain text."""
        widths = [
            [max(map(len, c)) for c in zip(t.header, *t.rows, strict=True)] for t in self._tables
        ]
        width = max([_WIDTH, *(sum(w) + 2 * (len(w) - 1) for w in widths)])
        half = (width - 4) // 2
        lines = [self._title.center(width).rstrip(), "=" * width]
        short = [(k, v) for k, v in self._facts if len(k) + len(v) + 2 <= half and k != "Formula"]
        for key, value in self._facts:
            if (key, value) not in short:
                lines += textwrap.wrap(f"{key}: {value}", width, subsequent_indent="    ")
        cells = [f"{key}:{value:>{half - len(key) - 1}}" for key, value in short]
        middle = (len(cells) + 1) // 2
        for left, right in zip_longest(cells[:middle], cells[middle:], fillvalue=""):
            lines.append(f"{left}{right:>{width - half}}".rstrip())
        for table, columns in zip(self._tables, widths, strict=True):
            gap = min(6, (width - sum(columns)) // (len(columns) - 1))
            first = width - sum(columns[1:]) - gap * (len(columns) - 1)
            body = [
                row[0].ljust(first)
                + "".join(c.rjust(w + gap) for c, w in zip(row[1:], columns[1:], strict=True))
                for row in (table.header, *table.rows)
            ]
            lines += [
                "=" * width,
                *textwrap.wrap(table.title, width),
                body[0],
                "-" * width,
                *body[1:],
            ]
        lines.append("=" * width)
        for note in self._notes:
            lines += textwrap.wrap(note, width, subsequent_indent="  ")
        return "\n".join(lines)

    def _remarks(self) -> list[str]:
        return self.extra_txt.split("\n") if self.extra_txt else []

    def as_latex(self) -> str:
        """Return the summary as LaTeX, which needs booktabs."""
        notes = [rf"\noindent {escaping.to_latex(note)}" for note in self._remarks()]
        return "\n\n".join([*(table.as_latex_tabular() for table in self.tables), *notes]) + "\n"

    def as_html(self) -> str:
        """Return the summary as HTML."""
        notes = [
            f'<p class="{escaping.NO_MATHJAX}">{escaping.to_html(note)}</p>'
            for note in self._remarks()
        ]
        return "\n".join([*(table.as_html() for table in self.tables), *notes]) + "\n"

    def as_csv(self) -> str:
        """Return the summary as CSV, with an empty line between its tables."""
        notes = escaping.to_csv([note] for note in self._remarks())
        return "\n".join(filter(None, [*(table.as_csv() for table in self.tables), notes]))

    def __repr__(self) -> str:
        return self.as_text()
