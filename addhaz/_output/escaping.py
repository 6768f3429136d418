"""Keep a label as text in LaTeX, HTML, Markdown and spreadsheets."""

from __future__ import annotations

import html
import re
import unicodedata
from collections.abc import Iterable

# Notebooks would otherwise typeset whatever lies between two dollar signs.
NO_MATHJAX = "tex2jax_ignore mathjax_ignore"

_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]\d+)?", re.ASCII)
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_SYMBOLS = {
    "GREATER-THAN OR EQUAL TO": r"\geq",
    "LESS-THAN OR EQUAL TO": r"\leq",
    "NOT EQUAL TO": r"\neq",
    "ALMOST EQUAL TO": r"\approx",
    "MINUS SIGN": "-",
    "INFINITY": r"\infty",
    **{
        f"GREEK {'SMALL' if name.islower() else 'CAPITAL'} LETTER "
        + name.upper().replace("LAMBDA", "LAMDA"): f"\\{name}"
        for name in _GREEK.split()
    },
}
_LATEX = str.maketrans(
    {
        **{c: f"\\{c}" for c in "&%$#_{}"},
        # After the end of a row, these would be read as its options.
        **{c: f"{{{c}}}" for c in "[]*"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        # The default font encoding has other glyphs in these places.
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        '"': r"\texttt{\char34}",
        # pdfLaTeX stops at these, and clinical labels are full of them.
        **{unicodedata.lookup(name): f"${code}$" for name, code in _SYMBOLS.items()},
    }
)


def one_line(text: str) -> str:
    """Replace line breaks and control characters, which no table cell can hold, by a space."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]+", " ", text)


def to_latex(text: str) -> str:
    """Escape for LaTeX; a negative number gets a true minus sign."""
    if text.startswith("-") and _NUMBER.fullmatch(text):
        return f"$-${text[1:]}"
    return re.sub(r"-(?=-)", "-{}", one_line(text).translate(_LATEX))


def to_html(text: str) -> str:
    """Escape for HTML."""
    return html.escape(one_line(text))


def to_markdown(text: str) -> str:
    """Escape for Markdown, within a line."""
    # Not every dialect takes a backslash before these, but all of them pass entities on.
    entities = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "~": "&#126;", "$": "&#36;", "^": "&#94;"}
    # Pandoc would read a citation, and GitHub a mention.
    entities["@"] = "&#64;"
    escaped = re.sub(r"[\\`*_\[\]|#{}]", r"\\\g<0>", one_line(text))
    return escaped.translate(str.maketrans(entities))


def to_csv(rows: Iterable[Iterable[str]]) -> str:
    """Join rows as CSV, in which a spreadsheet finds numbers and text but never a formula."""
    return "".join(",".join(map(_field, row)) + "\n" for row in rows)


def _field(text: str) -> str:
    if not text or _NUMBER.fullmatch(text):
        return text
    text = one_line(text)
    start = unicodedata.normalize("NFKC", text).strip()
    if len(start) > 1 and start[0] in "=+-@":
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"'
