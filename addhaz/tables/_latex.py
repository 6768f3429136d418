"""The LaTeX writer. Its output needs no package but booktabs."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable

from .._output.escaping import to_latex
from ._plain import starts_part
from ._sheet import Cell, Line, Sheet, aligned_halves


def latex(sheet: Sheet, label: str | None) -> str:
    """Return a tabular and its notes, in a float if there is a caption."""
    if label is not None and not sheet.title:
        raise ValueError("A label refers to a caption. Give the table a title.")
    if label is not None and not (isinstance(label, str) and re.fullmatch(r"[\w:./-]+", label)):
        raise ValueError(f"label may hold only letters, digits and _:./-, not {label!r}.")
    lines, n_columns = sheet.lines(), len(sheet.columns)
    halves = [aligned_halves(lines, j) for j in range(n_columns)]
    fullest = [(_union(a for a, _ in h), _union(b for _, b in h)) for h in halves]
    out = [rf"\begin{{tabular}}{{l{'c' * n_columns}}}", r"\toprule"]
    for above, line in zip([None, *lines], lines, strict=False):
        if above and above.role == line.role == "head":
            spans = [(c.column + 2, c.column + c.span + 1) for c in above.cells if c.text]
            out.append(" ".join(rf"\cmidrule(lr){{{a}-{b}}}" for a, b in spans))
        elif above and starts_part(above, line):
            out.append(r"\midrule")
        elif line.role == "panel":
            out.append(r"\addlinespace")
        out.append(_row(line, fullest) + r" \\")
    out += [r"\bottomrule", r"\end{tabular}", r"\par\smallskip", r"{\footnotesize"]
    out += [rf"\noindent {to_latex(note)}\par" for note in sheet.notes]
    out.append("}")
    if sheet.compact:
        out = [r"{\small\setlength{\tabcolsep}{3.5pt}", *out, "}"]
    if sheet.title:
        caption = rf"\caption{{{to_latex(sheet.title)}}}" + (rf"\label{{{label}}}" if label else "")
        out = [r"\begin{table}[htbp]", r"\centering", caption, r"\smallskip", *out, r"\end{table}"]
    return "\n".join(out) + "\n"


def _row(line: Line, fullest: list[tuple[Counter[str], Counter[str]]]) -> str:
    label = to_latex(line.label)
    if line.role == "panel":
        return rf"\multicolumn{{{len(fullest) + 1}}}{{l}}{{\textit{{{label}}}}}"
    cells = [_cell(cell, *fullest[cell.column]) for cell in line.cells]
    return " & ".join([r"\quad " * (line.role == "estimate") + label, *cells])


def _cell(cell: Cell, before: Counter[str], after: Counter[str]) -> str:
    text = _number(cell.text) if cell.numeric else to_latex(cell.text)
    if cell.aligned:
        # With the same glyphs on each side of the point, centred numbers line up exactly.
        left, right = cell.halves
        text = _phantom(before - _glyphs(left)) + text + _phantom(after - _glyphs(right))
    return text if cell.span == 1 else rf"\multicolumn{{{cell.span}}}{{c}}{{{text}}}"


def _number(text: str) -> str:
    text = re.sub(r"\*+", r"$^{\g<0>}$", text.replace("-", "$-$"))
    return text.replace("inf", r"$\infty$")


def _glyphs(text: str) -> Counter[str]:
    return Counter(re.sub(r"\d", "0", text))


def _union(texts: Iterable[str]) -> Counter[str]:
    out: Counter[str] = Counter()
    for text in texts:
        out |= _glyphs(text)
    return out


def _phantom(glyphs: Counter[str]) -> str:
    text = "".join(sorted(glyphs.elements())).replace(" ", "~")
    return rf"\phantom{{{_number(text)}}}" if text else ""
