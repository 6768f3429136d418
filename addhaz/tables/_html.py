"""The HTML writer. Styles are inline, so that they survive a paste into a document or a mail."""

from __future__ import annotations

from .._output.escaping import NO_MATHJAX, to_html
from ._plain import starts_part
from ._sheet import Cell, Line, Sheet, margins

_TABLE = "border-collapse:collapse;font-variant-numeric:tabular-nums"
_CELL = "padding:0.15em 0.7em;white-space:nowrap"


def html(sheet: Sheet) -> str:
    """Return a table element, with the notes in its foot."""
    lines, n_columns = sheet.lines(), len(sheet.columns)
    sides = margins(lines, n_columns)
    rows = []
    for above, line in zip([None, *lines], lines, strict=False):
        rule = "2px" if above is None else "1px" if starts_part(above, line) else None
        rows.append(_row(line, sides, _CELL + (f";border-top:{rule} solid" if rule else "")))
    split = sum(line.role == "head" for line in lines)
    notes = "<br>".join(map(to_html, sheet.notes))
    # Without a width of its own, a long note would stretch the table instead of wrapping.
    style = "border-top:2px solid;text-align:left;font-size:smaller;max-width:0"
    out = [f'<table class="addhaz {NO_MATHJAX}" style="{_TABLE}">']
    out += [f"<caption>{to_html(sheet.title)}</caption>"] if sheet.title else []
    out += ["<thead>", *rows[:split], "</thead>", "<tbody>", *rows[split:], "</tbody>"]
    out.append(
        f'<tfoot><tr><td colspan="{n_columns + 1}" style="{style}">{notes}</td></tr></tfoot>'
    )
    return "\n".join([*out, "</table>"]) + "\n"


def _row(line: Line, sides: list[tuple[int, int]], style: str) -> str:
    label, left = to_html(line.label), f"{style};text-align:left;font-weight:normal"
    if line.role == "panel":
        return f'<tr><td colspan="{len(sides) + 1}" style="{left}"><em>{label}</em></td></tr>'
    left += ";padding-left:1.7em" * (line.role == "estimate")
    tag = "th" if line.role == "head" else "td"
    parts = [f'<th scope="row" style="{left}">' if label else f'<{tag} style="{left}">']
    parts += [label, "</th>" if label else f"</{tag}>"]
    for cell in line.cells:
        span = f' colspan="{cell.span}"' * (cell.span > 1)
        rule = ";border-bottom:1px solid" * (tag == "th" and cell.span > 1)
        content = _content(cell, sides[cell.column])
        parts.append(f'<{tag}{span} style="{style};text-align:center{rule}">{content}</{tag}>')
    return f"<tr>{''.join(parts)}</tr>"


def _content(cell: Cell, side: tuple[int, int]) -> str:
    if not cell.aligned:
        return to_html(cell.text)
    return "".join(
        f'<span style="display:inline-block;min-width:{size}ch;text-align:{edge}">'
        f"{to_html(half).replace(' ', '&nbsp;')}</span>"
        for half, size, edge in zip(cell.halves, side, ("right", "left"), strict=True)
    )
