"""Terms that can be fitted, but give another model than their writer is likely to mean."""

from __future__ import annotations

import ast
from collections.abc import Collection, Iterable, Mapping

from .._data.leaks import follows_illness
from .._data.sample import Sample
from .._support.options import listing
from .._support.warnings import noted
from .expressions import Expression
from .syntax import GROUPS, TermPiece, shown
from .terms import lone_powers

Terms = tuple[tuple[TermPiece, ...], ...]

# The role that says when each time starts to run, and so is known by then.
_STARTS = {"time": "entry", "time2": "time1"}
_TIMES = ("time", "entry", "left", "right", "last_free")


def _label(term: Iterable[TermPiece]) -> str:
    return ":".join(piece.label for piece in term)


def check_mixed_terms(
    sample: Sample, sides: Mapping[str, Terms], roles: Mapping[str | None, str], model: str
) -> None:
    """Warn of a special beside bare terms, in a model that treats the two alike.

    Whoever marks only some terms expects the others to differ, as they do in R's timereg.
    """
    for special in ("const", "prop"):
        if roles.get(special) != roles[None]:
            continue
        bare: list[str] = []
        for terms in sides.values():
            marks = [{piece.special for piece in term} for term in terms]
            if any(special in mark for mark in marks):
                pairs = zip(terms, marks, strict=True)
                bare += [_label(t) for t, m in pairs if None in m and not m & {"const", "prop"}]
        if not bare:
            continue
        names = listing(dict.fromkeys(bare))
        if special == "const":
            instead = "time_varying=True" if "cause" in sample.outcome else "PartlyAalen"
            sample.notes += noted(
                f"{model} holds the effect of {names} constant in time too, with or without "
                f"const(). For effects that vary with time, use {instead}. If all are meant to "
                "be constant, remove const()."
            )
        else:
            sample.notes += noted(
                f"In {model} the effect of {names} multiplies the hazard too, with or without "
                "prop(). To add some effects and multiply by others, use "
                "ParametricAdditiveHazards or AdditiveMultiplicativeFrailty. If all are meant to "
                "multiply, remove prop()."
            )


def warn_of_powers(text: str) -> list[str]:
    """Warn of ``x^2`` outside ``I()``, which crosses x with itself and is x."""
    return [
        note
        for code, power in lone_powers(text)
        for note in noted(
            f"In a formula {shown(code)}^{power} is {shown(code)} itself, as in R. For the power, "
            f"write I({shown(code)}^{power})."
        )
    ]


def _sources(node: ast.AST, known: Collection[str]) -> list[set[str]]:
    """Return the sets of columns that each give away a time, beside those ``known`` at its start.

    What is subtracted is an origin, such as the age at diagnosis. So may either part of a sum be.
    """
    if isinstance(node, ast.BinOp):
        left, right = _sources(node.left, known), _sources(node.right, known)
        if isinstance(node.op, ast.Sub):
            return left or right
        return [a | b for a in left for b in right] or left or right
    parts = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call):
        called = getattr(node.func, "attr", getattr(node.func, "id", ""))
        if called == "_column":
            name = ast.literal_eval(node.args[0])
            return [] if name in known else [{name}]
        if called in ("ifelse", "where") and len(node.args) == 3:
            parts = list(node.args[1:])
        if called in ("pmin", "minimum"):
            # In pmin(time, 80 - age), the end of follow-up is known at its start.
            parts = [part for part in node.args if not _counts_down(part)]
    return [source for part in parts for source in _sources(part, known)]


def _counts_down(node: ast.AST) -> bool:
    """Say whether an expression is a constant less something else."""
    subtracts = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub)
    return subtracts and not _sources(node.left, ())  # type: ignore[attr-defined]


def _outcome_columns(response: Mapping[str, Expression]) -> dict[str, list[set[str]]]:
    """Return, for each part of the outcome, the sets of columns that a term must not hold."""
    out = {}
    in_times = {c for r, e in response.items() if r.startswith(_TIMES) for c in e.columns}
    for role, expression in response.items():
        if role == "entry":
            continue
        if expression.bare_column is not None:
            out[role] = [{expression.bare_column}]
            continue
        tree = ast.parse(expression.code, mode="eval")
        if role.startswith(_TIMES):
            starts = (response.get(_STARTS.get(role, "")), response.get("entry"))
            known = [name for start in starts if start for name in start.columns]
            out[role] = _sources(tree, known) or _sources(tree, ())
        else:
            own = [{name} for name in expression.columns if name not in in_times]
            # In death * (arm == "a") or ifelse(arm == "a", death, relapse), arm only selects rows.
            selects = isinstance(getattr(tree.body, "op", None), ast.Mult)
            selects |= expression.code.startswith("ifelse(")
            sources = _sources(tree, in_times) if selects else []
            out[role] = sources or own or [set(expression.columns)]
    return out


def outcome_in_terms(
    sides: Mapping[str, Terms],
    response: Mapping[str, Expression],
    expressions: Mapping[str, Expression],
) -> dict[str, str]:
    """Return the terms that are computed from the outcome, each with the part that it uses."""
    outcome, found = _outcome_columns(response), {}
    for prefix, terms in sides.items():
        harmless = {response["entry"].code} if "entry" in response else set()
        if follows_illness(prefix, sides):
            harmless.add(response["time1"].code)
        for term in terms:
            own = [p for p in term if p.special not in GROUPS]
            used = [expressions[c] for p in own for c in p.codes]
            columns = {name for e in used if e.code not in harmless for name in e.columns}
            for role, sources in outcome.items():
                known = role in ("time1", "event1") and follows_illness(prefix, sides)
                if not known and any(source <= columns for source in sources):
                    found[_label(term)] = role
    return found
