"""A finished table of text, which every writer takes."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

_WHOLE_PART = re.compile(r"\([^,]*(?=,)|\(?-?\d+(?:,\d{3})*")


@dataclass(frozen=True)
class Entry:
    """What one fit shows in one row: rounded numbers, or else a ``value`` that is a word."""

    value: str = ""
    span: int = 1
    stars: str = ""
    # The standard error, or the two limits; None for anything but an estimate.
    spread: tuple[str, ...] | None = None
    pvalue: str = ""

    @property
    def bracket(self) -> str:
        """The standard error or the interval, as it is shown."""
        return f"({', '.join(self.spread)})" if self.spread else ""

    @property
    def text(self) -> str:
        """The whole entry on one line."""
        return f"{self.value}{self.stars} {self.bracket}".rstrip()


@dataclass(frozen=True)
class Row:
    """A label, and entries whose spans add up to the number of columns."""

    label: str
    entries: list[Entry]

    def by_column(self) -> list[Entry]:
        """Return an entry for each column, for the formats that cannot merge cells."""
        return [entry for entry in self.entries for _ in range(entry.span)]


@dataclass(frozen=True)
class Cell:
    """A piece of a printed line. An ``aligned`` one lines up on its first decimal point."""

    text: str
    column: int
    span: int = 1
    numeric: bool = False
    aligned: bool = False

    @property
    def halves(self) -> tuple[str, str]:
        """The text before the decimal point, or before an interval's comma, and the rest."""
        match = _WHOLE_PART.match(self.text)
        cut = match.end() if match else len(self.text)
        return self.text[:cut], self.text[cut:]


@dataclass(frozen=True)
class Line:
    """A printed line. Its ``role`` is head, panel, estimate, spread or footer."""

    role: str
    label: str
    cells: list[Cell] = field(default_factory=list)


@dataclass(frozen=True)
class Sheet:
    """Fits across the top, each with its outcomes; a panel of rows for each kind of estimate."""

    title: str | None
    fits: list[tuple[str, list[str]]]
    panels: dict[str, list[Row]]
    footer: list[Row]
    notes: list[str]
    spread_names: tuple[str, ...]
    inline: bool
    # Whether to set it tightly in LaTeX, for the many columns that a page must hold.
    compact: bool = False

    def with_pvalues(self) -> Sheet:
        """Return the table with a column of p-values after each column of estimates."""

        def widened(row: Row) -> Row:
            pairs = ((replace(e, span=2 * e.span - 1), Entry(e.pvalue)) for e in row.entries)
            return Row(row.label, [entry for pair in pairs for entry in pair])

        def heads(outcomes: list[str]) -> list[str]:
            if len(outcomes) == 1:
                return [outcomes[0] or "Estimate", "p"]
            return [head for outcome in outcomes for head in (outcome, f"p ({outcome})")]

        return replace(
            self,
            fits=[(name, heads(outcomes)) for name, outcomes in self.fits],
            panels={heading: list(map(widened, rows)) for heading, rows in self.panels.items()},
            footer=list(map(widened, self.footer)),
            compact=True,
        )

    @property
    def columns(self) -> list[tuple[str, str]]:
        """The fit and the outcome of each column."""
        return [(name, outcome) for name, outcomes in self.fits for outcome in outcomes]

    @property
    def flat_columns(self) -> list[str]:
        """A heading of one line for each column."""
        return [": ".join(filter(None, column)) for column in self.columns]

    def lines(self, merge: bool = True) -> list[Line]:
        """Lay the table out; without ``merge``, an entry is repeated in each of its columns."""
        names = [Entry(name, len(outcomes)) for name, outcomes in self.fits]
        outcomes = [Entry(outcome) for _, outcome in self.columns]
        lines = [
            Line("head", "", [Cell(e.value, j, e.span) for j, e in _placed(entries)])
            for entries in (names, outcomes)
            if any(entry.value for entry in entries)
        ]
        for heading, rows in self.panels.items():
            lines.append(Line("panel", heading))
            for row in rows:
                lines += self._estimates(row.label, row.entries if merge else row.by_column())
        for row in self.footer:
            placed = _placed(row.entries if merge else row.by_column())
            lines.append(Line("footer", row.label, [Cell(e.value, j, e.span) for j, e in placed]))
        return lines

    def _estimates(self, label: str, entries: list[Entry]) -> Iterator[Line]:
        upper, lower = [], []
        for j, entry in _placed(entries):
            numeric = entry.spread is not None
            aligned = numeric and entry.span == 1
            text = entry.text if self.inline else entry.value + entry.stars
            upper.append(Cell(text, j, entry.span, numeric, aligned))
            lower.append(Cell(entry.bracket, j, entry.span, numeric, aligned))
        yield Line("estimate", label, upper)
        if not self.inline and any(cell.text for cell in lower):
            yield Line("spread", "", lower)


def _placed(entries: list[Entry]) -> Iterator[tuple[int, Entry]]:
    column = 0
    for entry in entries:
        yield column, entry
        column += entry.span


def width(text: str) -> int:
    """Return how many places text takes in a terminal."""
    return sum(
        1 + (unicodedata.east_asian_width(c) in "WF") for c in text if not unicodedata.combining(c)
    )


def aligned_halves(lines: list[Line], column: int) -> list[tuple[str, str]]:
    """Return the halves of the numbers that line up in a column."""
    return [c.halves for line in lines for c in line.cells if c.aligned and c.column == column]


def margins(lines: list[Line], n_columns: int) -> list[tuple[int, int]]:
    """Return the characters that each column needs on either side of its decimal point."""
    columns = (aligned_halves(lines, j) or [("", "")] for j in range(n_columns))
    return [(max(len(a) for a, _ in c), max(len(b) for _, b in c)) for c in columns]


def widths(lines: list[Line], n_columns: int, gap: int) -> list[int]:
    """Return the characters that each column needs, when ``gap`` of them lie between columns."""
    out = [left + right for left, right in margins(lines, n_columns)]
    for cell in sorted((c for line in lines for c in line.cells), key=lambda c: c.span):
        under = range(cell.column, cell.column + cell.span)
        short = width(cell.text) - sum(out[j] + gap for j in under) + gap
        for j in under:
            out[j] += max(0, -(-short // cell.span))
    return out
