"""Read a formula as an R user writes it."""

from __future__ import annotations

import ast
import functools
import keyword
import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass

import patsy

from .terms import expand

SPECIALS = ("strata", "cluster", "const", "prop", "frailty", "offset")
# The specials that name groups of rows, and make no columns.
GROUPS = ("cluster", "frailty")
_UNSUPPORTED = ("tt", "pspline", "ridge")

_STRING = r"""(?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""
_TOKEN = re.compile(
    _STRING + r"|`(?P<quoted>[^`]+)`"
    r"|(?<=[(,=%])(?P<space>\s*)(?P<first>-?\d+)\s*:\s*(?P<last>\d+)(?![\w.]|\s*(?:\^|\*\*))"
    r"|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
    r"|(?P<attribute>(?<=[)\]`])(?:\.\w+)+)"
    r"|(?P<package>[^\W\d][\w.]*\s*:::?\s*(?=[^\W\d][\w.]*\s*\())?"
    r"(?P<name>[^\W\d]\w*(?:\.\w+)*)(?P<call>\s*\()?"
    r"|(?P<operator>%in%|%%|\^|&&?|\|\|?|!(?!=)|\.|\n)"
)
_BINARY = re.compile(r"%in%|%%|[<>=!]=|[-+*/<>=,&|:]")
_SCAN = re.compile(_STRING + r"|`[^`]*`|[\d.]+[eE][-+]\d+|\w+|\*\*|[][()^]|" + _BINARY.pattern)
# R ranks &, | and ! below the comparisons, as Python ranks and, or and not. Left as they are,
# `a > 1 & b` would silently mean `a > (1 & b)`.
_OPERATORS = {
    **dict.fromkeys(("&", "&&"), " and "),
    **dict.fromkeys(("|", "||"), " or "),
    **{"!": " not ", "%in%": " in ", "%%": "%", "^": "**", "\n": " "},
}
_R_NAMES = {"TRUE": "True", "FALSE": "False"}
_R_CALLS = {
    "as.factor": "factor",
    "as.ordered": "ordered",
    "as.numeric": "as_numeric",
    "is.na": "isna",
}
# R's names for options that Python cannot take as they are.
_DOTTED = ("Boundary.knots", "include.lowest", "dig.lab", "lex.order", "length.out", "na.rm")
_R_OPTIONS = {"from": "from_", **{name: name.replace(".", "_") for name in _DOTTED}}
_AS_TYPED = {python: r for r, python in _R_OPTIONS.items()}
_OFFSET = re.compile(r"(?<![\w.])offset\s*\(")
_ASSIGNS = re.compile(r"\s*=(?!=)")
# Marks a call written with a package prefix, which the caller's own functions do not replace.
PACKAGE = "_package_"
_STRUCTURAL = ("Surv", "SemiCompeting", *SPECIALS, *_UNSUPPORTED)
_SHOWN = re.compile(r"_column\((?P<column>'(?:[^'\\]|\\.)*'|\"(?:[^\"\\]|\\.)*\")\)|" + _STRING
                    + rf"|\b{PACKAGE}|\b(?P<option>{'|'.join(_AS_TYPED)})(?=\s*=[^=])"
                    + r"|\s*\b(?P<word>and|or)\b\s*")  # fmt: skip


@dataclass(frozen=True)
class TermPiece:
    """One factor of a term: Python expressions, and the special that wraps them, if any."""

    special: str | None
    codes: tuple[str, ...]

    @property
    def label(self) -> str:
        """The name that its parameters carry."""
        inner = ", ".join(shown(code) for code in self.codes)
        return inner if self.special in (None, "const") else f"{self.special}({inner})"


@functools.lru_cache(maxsize=4096)
def shown(code: str) -> str:
    """Return an expression as the user would recognise it."""

    def restore(match: re.Match[str]) -> str:
        if match["column"]:
            return ast.literal_eval(match["column"])
        if match["word"]:
            return " & " if match["word"] == "and" else " | "
        return match["string"] or _AS_TYPED.get(match["option"], "")

    return _SHOWN.sub(restore, code)


def _reference(name: str) -> str:
    """Write a column name so that Python reads it back unchanged."""
    ordinary = name.isidentifier() and unicodedata.normalize("NFKC", name) == name
    return name if ordinary and not keyword.iskeyword(name) else f"_column({name!r})"


def translate(text: str, columns: Collection[str], dot: Collection[str] = ()) -> str:
    """Rewrite R's operators and column names as Python; ``.`` becomes the columns in ``dot``."""

    def replace(match: re.Match[str]) -> str:
        if match["quoted"]:
            return _reference(match["quoted"])
        # R's 1:3, unless it is part of a slice or a dict.
        if match["first"] and not re.search(r"[\[{][^\]}]*$", text[: match.start()]):
            return f"{match['space']}{PACKAGE}seq({match['first']}, {match['last']})"
        if match["operator"] == ".":
            return f"({' + '.join(map(_reference, dot)) or '1'})"
        if match["operator"]:
            return _OPERATORS[match["operator"]]
        if not match["name"]:
            return match[0]
        name, call = match["name"], match["call"] or ""
        if match["package"]:
            return PACKAGE * (name not in _STRUCTURAL) + _R_CALLS.get(name, name) + call
        if name in _R_OPTIONS and _ASSIGNS.match(text, match.end()):
            return _R_OPTIONS[name]
        if call and name in _R_CALLS:
            return _R_CALLS[name] + call
        parts = name.split(".")
        # The longest column wins; what follows it is an attribute, as in ph.ecog.astype(str).
        for length in range(len(parts) - bool(call), 0, -1):
            head = ".".join(parts[:length])
            if head in columns:
                return ".".join([_reference(head), *parts[length:]]) + call
        return _R_NAMES.get(name, name) + call

    if "%" in text:
        _refuse_loose_operators(text.replace("::", "_"))
    return _TOKEN.sub(replace, text).strip()


def _refuse_loose_operators(text: str) -> None:
    """Refuse %in% and %% beside an operator that Python would apply first, and R second."""
    latest, after_operand = [""], False
    for token in (match[0] for match in _SCAN.finditer(text)):
        if token in ("(", "["):
            latest.append("")
        elif token in (")", "]"):
            latest = latest[:-1] or [""]
        elif _BINARY.fullmatch(token) and after_operand:
            pair = {latest[-1], token}
            loose = "%in%" in pair and pair & {"+", "-", "*", "/", "<", ">", "==", "!=", "<=", ">="}
            if loose or (token == "%%" and latest[-1] in ("*", "/")):
                raise ValueError(
                    f"{latest[-1]} beside {token} is ambiguous in {text!r}. Add brackets, as in "
                    "a + (b %in% c(1, 2)) or (a * b) %% 2."
                )
            latest[-1] = token
        after_operand = token not in ("(", "[", "^", "**") and not _BINARY.fullmatch(token)


def parse_expression(code: str) -> ast.expr:
    """Parse one Python expression."""
    try:
        return ast.parse(code.strip(), mode="eval").body
    except SyntaxError:
        hint = "Put back-quotes around a column name that holds spaces or symbols."
        if code.startswith(SPECIALS) and ":" in code:
            hint = "Repeat the special for each variable, as in const(a):const(b)."
        elif re.search(r"\b(?:as|is)\.\w+\(|% ?/ ?%|\d ?L\b|\d ?: ?\w", code):
            hint = "Not all of R is understood: write it in Python, or compute a column first."
        raise ValueError(f"Cannot read {shown(code)!r} in the formula. {hint}") from None


def split(formula: str) -> tuple[str, str]:
    """Return the text on each side of the first ``~`` outside brackets and quotes."""
    if not isinstance(formula, str):
        raise ValueError(f"The formula must be a string, not {type(formula).__name__}.")
    depth = 0
    for match in re.finditer(_STRING + r"|`[^`]*`|[~()]", formula):
        depth += (match[0] == "(") - (match[0] == ")")
        if match[0] == "~" and depth == 0:
            return formula[: match.start()].strip(), formula[match.end() :].strip()
    raise ValueError(
        f"The formula {formula!r} has no '~' outside brackets. "
        "Write it as 'Surv(time, event) ~ x1 + x2'."
    )


@functools.lru_cache(maxsize=64)
def parse_terms(text: str) -> tuple[tuple[TermPiece, ...], ...]:
    """Expand a translated right-hand side into terms, main effects first as in R."""
    try:
        expanded = expand(text or "1")
    except patsy.PatsyError as error:
        raise ValueError(f"Cannot read the terms {shown(text)!r}: {error.message}.") from None
    pieces = {code: _piece(code) for code in dict.fromkeys(c for term in expanded for c in term)}
    written = len(_OFFSET.findall(re.sub(_STRING, "", text))) if "offset" in text else 0
    if written > sum(piece.special == "offset" for piece in pieces.values()):
        raise ValueError(
            f"An offset() is subtracted or repeated in {shown(text)!r}. Add it once, with any sign "
            "or multiple inside, as in + offset(-2 * x)."
        )
    return tuple(sorted((tuple(pieces[code] for code in term) for term in expanded), key=len))


def _piece(code: str) -> TermPiece:
    node = parse_expression(code)
    if isinstance(node, ast.BoolOp) or (
        isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.In)
    ):
        raise ValueError(
            f"{shown(code)!r} is not a term. Wrap a logical expression in I(); for grouped "
            "data use cluster(id) or strata(x)."
        )
    name = node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None
    for inner in ast.walk(node):
        called = getattr(inner.func, "id", None) if isinstance(inner, ast.Call) else None
        if called in _UNSUPPORTED:
            raise ValueError(f"{called}() terms are not supported. Remove {shown(code)!r}.")
        if called in SPECIALS and inner is not node:
            raise ValueError(f"{called}() must be the outermost call of its term: {shown(code)!r}.")
    if name not in SPECIALS or not isinstance(node, ast.Call):
        return TermPiece(None, (code,))
    if node.keywords or not node.args or (len(node.args) > 1 and name != "strata"):
        count = "one or more variables" if name == "strata" else "one variable"
        raise ValueError(f"{name}() takes {count}, and no options: {shown(code)!r}.")
    for argument in node.args if name != "offset" else ():
        _refuse_sum(name, argument, code)
    return TermPiece(name, tuple(ast.get_source_segment(code, a) or "" for a in node.args))


def _refuse_sum(special: str, node: ast.expr, code: str) -> None:
    """Refuse ``const(a + b)``: R adds the two columns, and most who type it mean two terms."""
    if (
        isinstance(node, ast.BinOp)
        and isinstance(node.op, ast.Add)
        and not any(isinstance(side, ast.Constant) for side in (node.left, node.right))
    ):
        raise ValueError(
            f"{shown(code)!r} is ambiguous. Write {special}(a) + {special}(b) for two terms, "
            f"or {special}(I(a + b)) for their sum."
        )
