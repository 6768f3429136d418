"""Expand the operators of a right-hand side into terms, stopping as soon as there are too many."""

from __future__ import annotations

from typing import Any

import patsy
from patsy.parse_formula import parse_formula

from .._support.options import MAX_COLUMNS

# Each term's factors in the order written, keyed by the bits that stand for them. The key 0 is the
# intercept.
Terms = dict[int, tuple[str, ...]]

# Terms may still be subtracted, so those on the way have a looser limit than the columns.
_MOST_TERMS = 5 * MAX_COLUMNS
_MOST_PRODUCTS = 2_000_000


def expand(text: str) -> list[tuple[str, ...]]:
    """Return the code of each term's factors, in patsy's order."""
    tree = parse_formula(text)
    if len(tree.args) > 1:
        raise ValueError("The formula has more than one '~'.")
    terms = [term for term in _Expansion().of(tree.args[0]).values() if term]
    _check(len(terms) > MAX_COLUMNS)
    return terms


def lone_powers(text: str) -> list[tuple[str, str]]:
    """Return the code and the power of each single term that is raised, and so left as it is."""
    found, nodes = [], [parse_formula(text)] if "**" in text else []
    while nodes:
        node = nodes.pop()
        nodes += node.args
        if node.type == "**" and [part.type for part in node.args] == ["PYTHON_EXPR", "NUMBER"]:
            found.append((node.args[0].token.extra, node.args[1].token.extra))
    return found


def _check(too_many: bool) -> None:
    if too_many:
        raise ValueError(
            f"The formula expands to too many terms; the limit is {MAX_COLUMNS:,}. Use fewer "
            "interactions: (a + b + c)^2 stops at those of two variables."
        )


class _Expansion:
    def __init__(self) -> None:
        self.bits: dict[str, int] = {}
        self.products = 0

    def of(self, node: Any) -> Terms:
        # A long sum leans to the left, and would exhaust the stack if that side recursed.
        pending = []
        while len(node.args) == 2:
            pending.append(node)
            node = node.args[0]
        terms = self._operand(node)
        for step in reversed(pending):
            terms = self._apply(step.type, terms, step.args[1])
            _check(len(terms) > _MOST_TERMS)
        return terms

    def _operand(self, node: Any) -> Terms:
        if node.type == "PYTHON_EXPR":
            code = patsy.EvalFactor(node.token.extra).code
            return {self.bits.setdefault(code, 1 << len(self.bits)): (code,)}
        if node.type == "+":
            return self.of(node.args[0])
        if node.type == "-" and node.args[0].type in ("ZERO", "ONE"):
            return {0: ()} if node.args[0].type == "ZERO" else {}
        if node.type in ("ZERO", "ONE"):
            return {0: ()} if node.type == "ONE" else {}
        raise patsy.PatsyError(
            {
                "NUMBER": "a number other than 0 or 1 belongs in I(), or after ^",
                "-": "a minus sign needs terms to its left",
            }.get(node.type, "there is more than one '~'")
        )

    def _apply(self, operator: str, left: Terms, node: Any) -> Terms:
        if operator == "**":
            return self._power(left, node)
        if operator == "~":
            raise ValueError("The formula has more than one '~'.")
        right = self.of(node)
        if operator in ("+", "-") and node.type == "ZERO":
            return {k: v for k, v in left.items() if k} if operator == "+" else left
        if operator == "+":
            return _union(left, right)
        if operator == "-":
            return {key: term for key, term in left.items() if key not in right}
        if operator == ":":
            return self._cross(left, right)
        if operator == "*":
            crossed = self._cross(left, right)
            return _union(_union(left, right), crossed)
        if not left:
            return right
        # In (a + b) / c, c is nested in a:b.
        whole = tuple(dict.fromkeys(code for term in left.values() for code in term))
        return _union(left, self._cross({sum(self.bits[code] for code in whole): whole}, right))

    def _power(self, base: Terms, node: Any) -> Terms:
        text = node.token.extra if node.type in ("ONE", "NUMBER") else ""
        if not text.isdigit() or int(text) < 1:
            raise patsy.PatsyError("a power must be a positive whole number")
        terms, latest = dict(base), base
        for _ in range(1, min(int(text), len(base))):
            latest, before = self._cross(base, latest), len(terms)
            if len(_union(terms, latest)) == before:
                break
        return terms

    def _cross(self, left: Terms, right: Terms) -> Terms:
        if 0 in left or 0 in right:
            raise patsy.PatsyError("the intercept cannot interact with anything")
        self.products += len(left) * len(right)
        _check(self.products > _MOST_PRODUCTS)
        terms: Terms = {}
        for a, first in left.items():
            for b, second in right.items():
                if a | b not in terms:
                    terms[a | b] = tuple(dict.fromkeys(first + second))
            _check(len(terms) > _MOST_TERMS)
        return terms


def _union(terms: Terms, more: Terms) -> Terms:
    """Add to ``terms`` those that it lacks."""
    for key, term in more.items():
        terms.setdefault(key, term)
    return terms
