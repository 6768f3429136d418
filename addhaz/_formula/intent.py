"""Terms that can be fitted, but give another model than their writer is likely to mean."""

from __future__ import annotations

import ast
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from .._data.sample import Sample
from .._support.options import listing
from .._support.warnings import DataWarning, warn
from .expressions import Expression
from .syntax import Piece

Terms = tuple[tuple[Piece, ...], ...]

# The role that says when each time starts to run, and so is known by then.
_STARTS = {"time": "entry", "time2": "time1"}
_AFTER_ILLNESS = "death_after_illness:"


def _say(sample: Sample, message: str) -> None:
    warn(message, DataWarning)
    sample.notes.append(message)


def _label(term: Iterable[Piece]) -> str:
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
            _say(
                sample,
                f"{model} holds the effect of {names} constant in time too, with or without "
                "const(). For effects that vary with time, use PartlyAalen. If all are meant to "
                "be constant, remove const().",
            )
        else:
            _say(
                sample,
                f"In {model} the effect of {names} multiplies the hazard too, with or without "
                "prop(). To add some effects and multiply by others, use "
                "ParametricAdditiveHazards or AdditiveMultiplicativeFrailty. If all are meant to "
                "multiply, remove prop().",
            )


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
    return [source for part in parts for source in _sources(part, known)]


def _outcome_columns(response: Mapping[str, Expression]) -> dict[str, list[set[str]]]:
    """Return, for each part of the outcome, the sets of columns that a term must not hold."""
    out = {}
    in_times = {
        c for r, e in response.items() if r.startswith(("time", "entry")) for c in e.columns
    }
    for role, expression in response.items():
        if role == "entry":
            continue
        if expression.bare_column is not None:
            out[role] = [{expression.bare_column}]
            continue
        tree = ast.parse(expression.code, mode="eval")
        if role.startswith("time"):
            start = response.get(_STARTS.get(role, ""))
            out[role] = _sources(tree, start.columns if start else ()) or _sources(tree, ())
        else:
            own = [{name} for name in expression.columns if name not in in_times]
            # In a product such as death * (arm == "a"), a factor may only select rows.
            product = isinstance(getattr(tree.body, "op", None), ast.Mult)
            out[role] = (_sources(tree, in_times) if product else own) or [set(expression.columns)]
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
        if _follows_illness(prefix, sides):
            harmless.add(response["time1"].code)
        for term in terms:
            used = [expressions[c] for p in term if p.special != "cluster" for c in p.codes]
            columns = {name for e in used if e.code not in harmless for name in e.columns}
            for role, sources in outcome.items():
                known = role in ("time1", "event1") and _follows_illness(prefix, sides)
                if not known and any(source <= columns for source in sources):
                    found[_label(term)] = role
    return found


def _follows_illness(prefix: str, prefixes: Collection[str]) -> bool:
    """Say whether a right-hand side serves only the hazard of death after illness."""
    return prefix == _AFTER_ILLNESS or (not prefix and {"illness:", "death:"} <= set(prefixes))


def outcome_in_columns(sample: Sample, events: bool) -> dict[str, str]:
    """Return the terms that are copies of a time, or if ``events`` of any part of the outcome."""
    outcome = {}
    for role, values in sample.outcome.items():
        if role.startswith("time"):
            outcome[role] = [values]
        elif events and role.startswith("event"):
            # As the indicator was given: 0/1, or R's 1/2.
            outcome[role] = [values, values + np.int8(1)]
        elif events and role == "cause":
            levels = np.array(sample.outcome["cause_levels"])
            outcome[role] = [levels[values]] if levels.dtype.kind in "biuf" else []
    prefixes = {key[: key.rfind(":") + 1] for key in sample.blocks}
    found = {}
    for key, block in sample.blocks.items():
        first = block.values[0].tolist()
        for role, forms in outcome.items():
            if role == "time1" and _follows_illness(key[: key.rfind(":") + 1], prefixes):
                continue
            for values in forms:
                # The first row clears nearly every column. The times have been tied since.
                start = float(values[0])
                for j in (j for j, x in enumerate(first) if abs(x - start) <= 1e-7 * abs(start)):
                    column = block.values[:, j]
                    if _same(column[:64], values[:64]) and _same(column, values):
                        found[next(t for t, own in block.terms.items() if j in own)] = role
    return found


def _same(column: np.ndarray, values: np.ndarray) -> bool:
    return bool(np.abs(column - values).max() <= 1e-10 * values.max())


def warn_of_outcome(sample: Sample, found: Mapping[str, str]) -> None:
    """Warn of the terms that were ``found`` to hold a part of the outcome."""
    if not found:
        return
    parts = listing(dict.fromkeys(sample.labels.get(role, role) for role in found.values()))
    message = (
        f"The outcome {parts} is also among the covariates, in {listing(found)}. It is not known "
        "while a subject is at risk, so the estimates and tests are not valid."
    )
    if "time1" in sample.outcome:
        message += (
            " The time of illness may enter only the hazard that follows it, as in "
            f"transitions={{'death_after_illness': '~ {sample.labels['time1']}'}}."
        )
    if any(role.startswith("time") for role in found.values()):
        message += (
            " For an effect that changes with time, use PartlyAalen, or time_effect= in "
            "AdditiveHazards. For a covariate that does, split the follow-up into (start, stop] "
            "rows and compute it from the start."
        )
    else:
        message += (
            " Remove it. For something that happens during follow-up, use (start, stop] rows with "
            "a covariate that changes then; for effects by cause, use CompetingRisksAH."
        )
    _say(sample, message)
