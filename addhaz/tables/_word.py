"""The Word writer: a native table that a journal's staff can edit."""

from __future__ import annotations

import io
import re
from typing import Any

from ._plain import starts_part
from ._sheet import Line, Sheet, margins, width, widths

_POINTS = 10.0
_SMALLEST_POINTS = 6.0
# In ems: a digit of Times, and the room for a character, enough for a wider font in its place.
_DIGIT, _LETTER = 0.5, 0.64
# In points: Word's default margins of a cell, together.
_PADDING = 11.0
_LONGEST_LABEL = 28


def word(sheet: Sheet) -> bytes:
    """Return a document that holds the table, turned sideways if it is wide."""
    try:
        import docx
    except ImportError:
        raise ImportError(
            "Writing Word files needs python-docx: pip install python-docx."
        ) from None
    from docx.shared import Pt

    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    lines, n_columns = sheet.lines(), len(sheet.columns)
    longest = max(width(line.label) + 2 for line in lines if line.role != "panel")
    characters = [min(longest, _LONGEST_LABEL), *widths(lines, n_columns, 2)]
    points, sizes = _fit_page(document.sections[0], characters, max(map(width, sheet.panels)))
    normal = document.styles["Normal"]
    normal.font.name, normal.font.size = "Times New Roman", Pt(points)
    normal.paragraph_format.space_before = normal.paragraph_format.space_after = Pt(1)
    normal.paragraph_format.line_spacing = 1

    if sheet.title:
        caption = document.add_paragraph()
        caption.add_run(sheet.title).bold = True
        caption.paragraph_format.keep_with_next = True
        caption.paragraph_format.space_after = Pt(4)
    table = document.add_table(0, n_columns + 1)
    table.autofit = False
    for column, size in zip(table.columns, sizes, strict=True):
        column.width = Pt(size)
    stops = [
        (size - _PADDING + (left - right) * _DIGIT * points) / 2
        for size, (left, right) in zip(sizes[1:], margins(lines, n_columns), strict=True)
    ]
    for above, line, below in zip([None, *lines], lines, [*lines[1:], None], strict=False):
        cells = _fill(table.add_row(), line, stops, points)
        # Weights are in eighths of a point.
        top = 8 if above is None else 4 if starts_part(above, line) else 0
        for k, cell in enumerate(cells):
            spanner = k and line.role == "head" and line.cells[k - 1].span > 1
            _rules(cell, top=top, bottom=8 if below is None else 4 if spanner else 0)
            if below is not None and (below.role == "spread" or line.role in ("head", "panel")):
                cell.paragraphs[0].paragraph_format.keep_with_next = True
    for note in sheet.notes:
        document.add_paragraph().add_run(note).font.size = Pt(points - 1)
    content = io.BytesIO()
    document.save(content)
    return content.getvalue()


def _fit_page(section: Any, characters: list[int], heading: int) -> tuple[float, list[float]]:
    """Set up the page; return the size of the type and the width of each column, in points."""
    from docx.enum.section import WD_ORIENT
    from docx.shared import Pt

    section.left_margin = section.right_margin = Pt(72)
    padding, ems = _PADDING * len(characters), _LETTER * sum(characters)
    if padding + ems * (_POINTS - 1) > section.page_width.pt - 144:
        section.orientation = WD_ORIENT.LANDSCAPE
        section.page_width, section.page_height = section.page_height, section.page_width
    room = section.page_width.pt - 144
    points = min(_POINTS, int(2 * (room - padding) / ems) / 2)
    if points < _SMALLEST_POINTS:
        # Word would break numbers across lines, or push columns off the page.
        raise ValueError(
            "The table is too wide for a page. Split the fits between tables, shorten the "
            "names, or use inline=False."
        )
    sizes = [_PADDING + n * _LETTER * points for n in characters]
    sizes[0] += max(0, min(room, _PADDING + heading * _DIGIT * points) - sum(sizes))
    return points, sizes


def _fill(row: Any, line: Line, stops: list[float], points: float) -> list[Any]:
    """Write a line into a row, and return the cells that are left after merging."""
    from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_TAB_ALIGNMENT
    from docx.oxml import OxmlElement
    from docx.shared import Pt

    slots = row.cells
    if line.role == "panel":
        heading = slots[0].merge(slots[-1])
        heading.paragraphs[0].add_run(line.label).italic = True
        return [heading]
    if line.role == "head":
        # Repeated on each page.
        row._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
    slots[0].paragraphs[0].add_run(line.label)
    if line.role == "estimate":
        slots[0].paragraphs[0].paragraph_format.left_indent = Pt(points)
    cells = [slots[0]]
    for cell in line.cells:
        slot = slots[cell.column + 1]
        cells.append(slot.merge(slots[cell.column + cell.span]) if cell.span > 1 else slot)
        paragraph = cells[-1].paragraphs[0]
        # A line may break after a hyphen, which would part a number from its sign.
        text = re.sub(r"(?<![^( e])-(?=\d|inf)", "\N{MINUS SIGN}", cell.text)
        paragraph.add_run(cell.text if line.role == "head" else text)
        if cell.aligned and not (line.role == "spread" and "," in text):
            # In a cell, Word aligns on a decimal stop without a tab character.
            stop = Pt(stops[cell.column])
            paragraph.paragraph_format.tab_stops.add_tab_stop(stop, WD_TAB_ALIGNMENT.DECIMAL)
        else:
            paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
    return cells


def _rules(cell: Any, **weights: int) -> None:
    """Draw a cell's borders, for which python-docx has no interface."""
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    borders = OxmlElement("w:tcBorders")
    for edge, weight in weights.items():
        if weight:
            style = {qn("w:val"): "single", qn("w:sz"): str(weight), qn("w:color"): "auto"}
            borders.append(OxmlElement(f"w:{edge}", style))
    if len(borders):
        cell._tc.get_or_add_tcPr().append(borders)
